"""A box of input ranges inside the conservative set, with a guarantee of its own.

`box_search.py` proposes boxes, and nothing that it does can make one wrong: a box is returned only
if it passes the joint test here, on a dense design of its own.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from excursion._inputs import Array, frozen
from excursion._parallel import serial_blas
from excursion.problem.space import Space, coordinates
from excursion.sets import inclusion
from excursion.sets.box_search import BoxSearch
from excursion.sets.boxes import box_design, within
from excursion.sets.cube import Cube
from excursion.sets.domain import Domain
from excursion.sets.question import Question

_RESERVE = 0.2  # the share of 1 - alpha that is held back for what lies between checked points
_ATTEMPTS = 8  # each asks for twice the extra margin of the last, so few are needed

# Each point adds the risk of its own roughness, so a small box must not be given too many. It gets
# this many times the density of a domain of at least so many points, within these counts.
_DENSER, _USUAL_DOMAIN = 3, 10_000
_LEAST_FOR_A_PAIR, _MOST = 32, 4096  # the first for each pair of inputs

# The share by which the level rises after a box fails at one point, and after it fails as a whole.
_AFTER_POINT, _AFTER_JOINT = 0.01, 0.02


@dataclass(frozen=True, eq=False, repr=False)
class SafeRanges:
    """A range for each input, within which every combination is safe.

    Attributes
    ----------
    bounds : array of shape (dim, 2)
        The low and high ends, rounded inward before they were checked.
    volume : float
        The box's share of the domain's bounds.
    alpha : float
        The probability asked for.
    probability, std_error : float
        That the limits are met at all the points checked, which errs low, and its error.
    n_checked : int
        The number of those points: corners, edges, faces, the inside and the worst found.
    """

    bounds: Array
    volume: float
    alpha: float
    probability: float
    std_error: float
    n_checked: int
    space: Space | None = None

    def contains(self, points: Any) -> Array:
        """Whether each of `points` (n, dim) is in the box."""
        return within(self.bounds, coordinates(points, self.space, len(self.bounds)))

    def __repr__(self) -> str:
        names = [f"{name} " for name in self.space.names] if self.space else [""] * len(self.bounds)
        ranges = ", ".join(
            f"{name}{low:.15g} to {high:.15g}"
            for name, (low, high) in zip(names, self.bounds, strict=True)
        )
        return f"SafeRanges({ranges}; probability={self.probability:.5g})"


def _dense_design(
    gamma: Question, cube: Cube, box: Array, worst: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The rounded box, and the points to check: its design, the `worst` and the runs in it."""
    matching = float(np.prod(np.diff(box))) * max(len(gamma.domain), _USUAL_DOMAIN)
    count = int(min(max(_DENSER * matching, _LEAST_FOR_A_PAIR * len(box) ** 2), _MOST))
    bounds, unit = cube.rounded(box), np.vstack([box_design(len(box), count, rng), worst])
    runs = gamma.condition.runs
    points = np.vstack([np.clip(cube.spread(bounds, unit), *bounds.T), runs[within(bounds, runs)]])
    return bounds, np.unique(points, axis=0)


def _joint(dense: Question, allowed: float, rng: np.random.Generator) -> tuple[float, float] | None:
    """The probability that the whole design is in the set and its error, if it is high enough."""
    if (risk := float(dense.chances.risk.sum())) <= allowed:
        return 1 - risk, 0.0  # Bonferroni's bound, which needs no sampling
    (kept,) = inclusion.search(dense.ranking, 1 - allowed, rng)
    return (kept.probability, kept.std_error) if kept.size == len(dense.domain) else None


def find_ranges(
    gamma: Question, mask: Array, cutoff: float, alpha: float, rng: np.random.Generator
) -> SafeRanges | None:
    """Search for a large box in the set `mask`, then shrink it until it passes."""
    cube, allowed = Cube(gamma.domain), (1 - _RESERVE) * (1 - alpha)
    if not mask.any() or not cube.dim:
        return None
    # A set that is the whole domain has no edge, and its lowest coverage is no limit.
    cutoff = max(-np.inf if mask.all() else cutoff, -special.logit(allowed), 1)
    with serial_blas():
        search = BoxSearch(gamma, mask, cutoff, rng)
        for attempt in range(_ATTEMPTS):
            box, worst = search.propose(hurry=attempt >= _ATTEMPTS // 2)
            bounds, points = _dense_design(gamma, cube, box, worst, rng)
            dense = Question(gamma.condition, Domain(points))
            merit = dense.chances.merit
            if merit.min() < cutoff:
                search.tighten(_AFTER_POINT * 2**attempt, points[merit.argmin()])
            elif chance := _joint(dense, allowed, rng):
                volume = float(np.prod(np.diff(cube.unit(bounds.T).T)))
                return SafeRanges(frozen(bounds), volume, alpha, *chance, len(points), gamma.space)
            else:
                search.tighten(_AFTER_JOINT * 2**attempt, points[merit.argmin()])
    return None
