"""Which limit keeps designs out of a set, and where in the domain it does."""

from dataclasses import dataclass

import numpy as np

from excursion.problem.variables import Choice
from excursion.sets.estimates import Estimate

# An input locates a limit's designs if their mean rank in it differs from the domain's by this
# much: as it would if all of them lay in its lowest or highest four fifths. Two are enough to read.
_SHIFT, _MOST_INPUTS = 0.1, 2
_MOSTLY = 0.2  # a level locates them if it is commoner among them by this share


@dataclass(frozen=True)
class Binding:
    """What one side of a limit costs.

    Attributes
    ----------
    limit : str
    points : int
    volume : float
        The designs outside the conservative set at which it is the likeliest to break, and their
        share of the domain.
    where : mapping
        For the inputs that set those designs apart: "low", "high", or a level.
    """

    limit: str
    points: int
    volume: float
    where: dict[str, str]


def bindings(estimate: Estimate) -> tuple[Binding, ...]:
    """One for each of the set's `limits`."""
    gamma, found = estimate.excursion_set, []
    space, points = gamma.space, gamma.domain.points
    ordered = np.sort(points, axis=0)
    for place, limit in enumerate(gamma.limits):
        rows, shifts = ~estimate.mask & (gamma.binding == place), []
        for k in range(points.shape[1] if rows.any() else 0):
            if isinstance(kind := space.variables[k], Choice):
                here, all_ = (
                    np.bincount(c.astype(int), minlength=len(kind.levels)) / len(c)
                    for c in (points[rows, k], points[:, k])
                )
                level = int(np.argmax(here - all_))
                shifts.append(((here - all_)[level] / _MOSTLY, k, str(kind.levels[level])))
            else:
                ranks = [
                    np.searchsorted(ordered[:, k], points[rows, k], s) for s in ("left", "right")
                ]
                shift = np.mean(ranks) / len(points) - 0.5
                shifts.append((abs(shift) / _SHIFT, k, "high" if shift > 0 else "low"))
        strongest = sorted(shifts, reverse=True)[:_MOST_INPUTS]
        where = {space.names[k]: word for strength, k, word in strongest if strength >= 1}
        found.append(Binding(limit, int(rows.sum()), float(gamma.domain.weights @ rows), where))
    return tuple(found)
