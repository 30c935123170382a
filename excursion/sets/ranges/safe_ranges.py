"""A box of input ranges inside the conservative set, with a guarantee of its own.

`box_search.py` proposes boxes, and nothing that it does can make one wrong: a box is returned only
if it passes the joint test here, on a dense design of its own.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import special

from excursion._core.arguments import Array, frozen
from excursion._core.parallel import serial_blas
from excursion.problem.space import Space, coordinates
from excursion.problem.variables import Choice
from excursion.sets.conservative import search
from excursion.sets.constraint_tree import ConstraintTree
from excursion.sets.domain import Domain
from excursion.sets.pointwise import Pointwise
from excursion.sets.question import Question
from excursion.sets.ranges.box_constraints import BoxConstraints
from excursion.sets.ranges.box_optimizer import box_design, within
from excursion.sets.ranges.box_search import BoxSearch
from excursion.sets.ranges.categories import choose_levels, combinations, with_each
from excursion.sets.ranges.unit_cube import UnitCube

DETAIL = 1e-3  # the chance that fine detail at any one design outgrows the margin kept for it
_RESERVE = 0.2  # the share of 1 - alpha that is held back for what lies between checked points
_ATTEMPTS = 8  # each asks for twice the extra margin of the last, so few are needed

# Points checked, for each pair of inputs and within these bounds. A smooth field's extremes are on
# the corners and faces, where most of them lie.
_FOR_A_PAIR, _CHECKED = 64, (512, 2048)
_COMBINATIONS = 64  # of levels, under each of which the worst points are checked

# The share by which the level rises after a box fails at one point, and after it fails as a whole.
_AFTER_POINT, _AFTER_JOINT = 0.01, 0.02


@dataclass(frozen=True, eq=False, repr=False)
class SafeRanges:
    """A range for each input, as a tolerance on every combination that can be built.

    With probability `alpha`, the smooth part of every output meets its limits throughout the box.
    Detail finer than the runs has no largest value, so it gets a margin: one that it outgrows,
    at any design of the box, with a chance of under one in a thousand.

    Attributes
    ----------
    bounds : array of shape (dim, 2)
        The low and high ends, rounded inward before they were checked.
    by_name : mapping
        The same by input; for a choice, the levels that the box holds.
    volume : float
        The box's share of the domain's bounds.
    alpha : float
        The probability asked for.
    probability, std_error : float
        That the claim holds at all the points checked, which errs low, and its error. It exceeds
        `alpha` by a reserve for what lies between them.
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
    levels: dict[int, Array] = field(default_factory=dict)  # by input, a choice's coordinates

    @property
    def by_name(self) -> dict[str, tuple[Any, ...]]:
        """Each input's (low, high), or the levels of a choice."""
        space = self.space or Space.of(f"x{k + 1}" for k in range(len(self.bounds)))
        return {
            name: tuple(
                (kind.values(self.levels[k]) if isinstance(kind, Choice) else ends).tolist()
            )
            for k, (name, kind, ends) in enumerate(
                zip(space.names, space.variables, self.bounds, strict=True)
            )
        }

    def contains(self, points: Any) -> Array:
        """Whether each of `points` (n, dim) is in the box, and can be built."""
        points = coordinates(points, self.space, len(self.bounds))
        inside = within(self.bounds, points) & (self.space is None or self.space.allows(points))
        return np.all([inside, *(np.isin(points[:, k], v) for k, v in self.levels.items())], axis=0)

    def __repr__(self) -> str:
        words = [
            f"{name} " * bool(self.space)
            + (
                " or ".join(map(str, ends))
                if k in self.levels
                else "{:.15g} to {:.15g}".format(*ends)
            )
            for k, (name, ends) in enumerate(self.by_name.items())
        ]
        return f"SafeRanges({', '.join(words)}; probability={self.probability:.5g})"


def _smooth(condition: ConstraintTree) -> ConstraintTree:
    """The condition on the outputs' smooth parts, with the margin for their detail."""
    deviations = -special.ndtri(DETAIL / len(condition.sides))
    models = {
        gp: replace(gp, components=tuple(field.smooth_part(deviations) for field in gp.components))
        for gp in condition.outputs
    }
    return condition.with_models(models)


def _dense_design(
    cube: UnitCube, bounds: Array, levels: list[Array], worst: Array, rng: np.random.Generator
) -> Array:
    """The buildable points to check: a design of the box, and the `worst` of its unit cube."""
    count = int(np.clip(_FOR_A_PAIR * cube.dim**2, *_CHECKED))
    spread = cube.spread(
        bounds, box_design(cube.dim, count, rng) if cube.dim else np.empty((count, 0))
    )
    for k, own in zip(np.flatnonzero(cube.choices), levels, strict=True):
        spread[:, k] = rng.choice(own, len(spread))
    rows = combinations(levels, _COMBINATIONS, rng)
    points = np.vstack([spread, with_each(cube.spread(bounds, worst), cube.choices, rows)])
    points = cube.space.solve(np.clip(np.where(cube.whole, points.round(), points), *bounds.T))
    return np.unique(points[cube.space.allows(points)], axis=0)


def _joint(dense: Question, allowed: float, rng: np.random.Generator) -> tuple[float, float] | None:
    """The probability that the whole design is in the set and its error, if it is high enough."""
    if (risk := float(dense.chances.risk.sum())) <= allowed:
        return 1 - risk, 0.0  # Bonferroni's bound, which needs no sampling
    (kept,) = search.search(dense.ranking, 1 - allowed, rng)
    return (kept.probability, kept.std_error) if kept.size == len(dense.domain) else None


def find_ranges(
    gamma: Question,
    mask: Array,
    cutoff: float,
    alpha: float,
    wishes: BoxConstraints,
    rng: np.random.Generator,
) -> SafeRanges | None:
    """Search for a large box in the set `mask`, then shrink it until it passes."""
    whole, allowed, points = UnitCube(gamma), (1 - _RESERVE) * (1 - alpha), gamma.domain.points
    if not mask.any() or not (whole.dim or whole.choices.any()):
        return None
    # A set that is the whole domain has no edge, and its lowest coverage is no limit.
    cutoff = max(-np.inf if mask.all() else cutoff, -special.logit(allowed), 1)
    # A run can be a spike that no design would hit, so those that fail are kept out one by one.
    runs = gamma.condition.runs
    barred = np.vstack([runs[gamma.coverage_at(runs) < 0.5], points[~mask]])
    smooth, places = _smooth(gamma.condition), np.flatnonzero(whole.choices).tolist()
    with serial_blas():
        levels, rows = choose_levels(gamma, mask, cutoff, wishes, rng)
        found = SafeRanges(
            whole.bounds, 0, alpha, 0, 0, 0, gamma.space, dict(zip(places, levels, strict=True))
        )
        search = BoxSearch(gamma, mask, cutoff, wishes, rows, barred[found.contains(barred)], rng)
        for attempt in range(_ATTEMPTS):
            bounds, worst = search.propose(hurry=attempt >= _ATTEMPTS // 2)
            bounds[whole.choices] = np.reshape([own[[0, -1]] for own in levels], (-1, 2))
            found = replace(found, bounds=frozen(bounds))
            dense = _dense_design(search.cube, bounds, levels, worst, rng)
            if not len(dense) or found.contains(barred).any():
                return None  # the wishes leave no room
            merit = Pointwise.at(gamma.condition, dense).rank_score
            if merit.min() < cutoff:
                search.tighten(_AFTER_POINT * 2**attempt, dense[merit.argmin()])
            elif chance := _joint(Question(smooth, Domain(dense)), allowed, rng):
                shares = (
                    len(own) / len(np.unique(points[:, k])) for k, own in found.levels.items()
                )
                volume = whole.share(bounds) * math.prod(shares)
                return replace(
                    found,
                    volume=volume,
                    probability=chance[0],
                    std_error=chance[1],
                    n_checked=len(dense),
                )
            else:
                search.tighten(_AFTER_JOINT * 2**attempt, dense[merit.argmin()])
    return None
