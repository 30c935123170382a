"""Which limit keeps designs out of a set, and where in the domain it does."""

from dataclasses import dataclass

import numpy as np

from excursion._core.arguments import Array
from excursion.problem.space import Space
from excursion.sets.estimates import Estimate

# An input locates a limit's designs if their mean rank in it differs from the domain's by this
# much: as it would if all of them lay in its lowest or highest four fifths.
_MIN_RANK_SHIFT = 0.1
_MIN_LEVEL_EXCESS = 0.2  # a level locates them if it is commoner among them by this fraction
_MAX_NAMED_INPUTS = 2  # more are hard to read


@dataclass(frozen=True)
class Binding:
    """What one side of a limit costs.

    Attributes
    ----------
    limit : str
    points : int
    volume : float
        The designs outside the conservative set at which it is the likeliest to break, and their
        fraction of the domain.
    where : mapping
        For the inputs that set those designs apart: "low", "high", or a level.
    """

    limit: str
    points: int
    volume: float
    where: dict[str, str]


def _locate(space: Space, k: int, values: Array, is_kept_out: Array) -> tuple[float, str]:
    """How well input `k` sets some designs apart, which is enough from 1; and a word for where."""
    own = values[is_kept_out]
    if space.is_categorical[k]:
        n_levels = int(space.counts[k])
        among_own = np.bincount(own.astype(int), minlength=n_levels) / len(own)
        among_all = np.bincount(values.astype(int), minlength=n_levels) / len(values)
        excess = among_own - among_all
        return excess.max() / _MIN_LEVEL_EXCESS, str(space.decode_column(k, [excess.argmax()])[0])
    ascending = np.sort(values)
    midranks = (
        np.searchsorted(ascending, own, "left") + np.searchsorted(ascending, own, "right")
    ) / 2
    shift = midranks.mean() / len(values) - 0.5
    return abs(shift) / _MIN_RANK_SHIFT, "high" if shift > 0 else "low"


def _where(space: Space, points: Array, is_kept_out: Array) -> dict[str, str]:
    if not is_kept_out.any():
        return {}
    located = {
        name: _locate(space, k, points[:, k], is_kept_out) for k, name in enumerate(space.names)
    }
    strongest = sorted(located.items(), key=lambda item: -item[1][0])[:_MAX_NAMED_INPUTS]
    return {name: word for name, (strength, word) in strongest if strength >= 1}


def bindings(estimate: Estimate) -> tuple[Binding, ...]:
    """One for each of the set's `limits`."""
    excursion_set = estimate.excursion_set
    domain = excursion_set.domain
    found = []
    for k, limit in enumerate(excursion_set.limits):
        is_kept_out = ~estimate.mask & (excursion_set.binding == k)
        where = _where(excursion_set._named_space, domain.points, is_kept_out)
        found.append(
            Binding(limit, int(is_kept_out.sum()), float(domain.weights @ is_kept_out), where)
        )
    return tuple(found)
