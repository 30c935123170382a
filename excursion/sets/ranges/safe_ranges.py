"""A box of input ranges inside the conservative set, with a guarantee of its own.

`box_search.py` proposes boxes, and nothing that it does can make one wrong: a box is returned only
if it passes the joint test here, on a dense design of its own.
"""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from excursion._core.arguments import Array, frozen
from excursion._core.parallel import serial_blas
from excursion.problem.space import Space, coordinates
from excursion.sets.conservative.ranking import Ranking, Step
from excursion.sets.conservative.search import search
from excursion.sets.constraint_tree import ConstraintTree
from excursion.sets.domain import within
from excursion.sets.pointwise import Pointwise
from excursion.sets.ranges.box_constraints import BoxConstraints
from excursion.sets.ranges.box_optimizer import box_design
from excursion.sets.ranges.box_search import BoxSearch
from excursion.sets.ranges.categories import Levels, choose_levels, combinations, with_each
from excursion.sets.ranges.unit_cube import UnitCube

if TYPE_CHECKING:
    from excursion.sets.estimates import Estimate

_NUGGET_RISK = 1e-3  # the probability that the nugget at any one design exceeds its reserve
RISK_BETWEEN_POINTS = 0.2  # the fraction of 1 - alpha kept for what lies between tested points
_ATTEMPTS = 8  # each asks much more than the last, so few are needed

# The points tested. A smooth function's extremes are on corners and faces, where most of them lie.
_POINTS_PER_PAIR = 64  # of inputs
_MIN_POINTS = 512
_MAX_POINTS = 2048
_COMBINATIONS = 64  # of levels, under each of which the worst points are tested


@dataclass(frozen=True, eq=False, repr=False)
class SafeRanges:
    """A range for each input, as a tolerance on every combination that keeps the rules.

    With probability `alpha`, the smooth part of every output meets its limits throughout the box.
    The nugget (variation finer than the runs) has no largest value, so the limits are drawn inward
    for it: far enough that it breaks one at any given design with a probability under 0.001.

    Attributes
    ----------
    bounds : array of shape (dim, 2)
        The low and high ends, rounded inward before they were checked.
    volume : float
        The box's fraction of the domain's bounds.
    alpha : float
        The probability asked for.
    probability, std_error : float
        That the claim holds at all the points checked, which errs low, and its error. It exceeds
        `alpha` by a reserve for what lies between them.
    n_checked : int
        The number of those points: corners, edges, faces, the inside and the worst found.
    space, levels
        The inputs' names and types; and by index, the coordinates of a choice's levels in the box.
    """

    bounds: Array
    volume: float
    alpha: float
    probability: float
    std_error: float
    n_checked: int
    space: Space | None = None
    levels: Levels = field(default_factory=dict)

    @property
    def by_name(self) -> dict[str, tuple[Any, ...]]:
        """Each input's (low, high), or the levels of a choice."""
        space = self.space or Space.numbered(len(self.bounds))
        return {
            name: tuple(space.decode_column(k, self.levels.get(k, self.bounds[k])).tolist())
            for k, name in enumerate(space.names)
        }

    def contains(self, points: Any) -> Array:
        """Whether each of `points` (n, dim) is in the box, and satisfies the input constraints."""
        points = coordinates(points, self.space, len(self.bounds))
        inside = within(self.bounds, points)
        if self.space is not None:
            inside &= self.space.is_feasible(points)
        for k, levels in self.levels.items():
            inside &= np.isin(points[:, k], levels)
        return inside

    def __repr__(self) -> str:
        phrases = []
        for k, (name, values) in enumerate(self.by_name.items()):
            is_choice = k in self.levels
            text = (
                " or ".join(map(str, values)) if is_choice else "{:.15g} to {:.15g}".format(*values)
            )
            phrases.append(f"{name} {text}" if self.space else text)
        return f"SafeRanges({', '.join(phrases)}; probability={self.probability:.5g})"


def without_nuggets(tree: ConstraintTree) -> ConstraintTree:
    """The limits on the outputs' smooth parts, with a reserve for their nuggets."""
    z_score = -special.ndtri(_NUGGET_RISK / len(tree.leaves))
    models = {
        gp: replace(gp, components=tuple(each.smooth_part(z_score) for each in gp.components))
        for gp in tree.by_model
    }
    return tree.with_models(models)


def _test_points(
    cube: UnitCube, box: Array, levels: Levels, worst: Array, rng: np.random.Generator
) -> Array:
    """The feasible points among a dense design of the box, and the `worst` of its unit cube."""
    count = int(np.clip(_POINTS_PER_PAIR * cube.dim**2, _MIN_POINTS, _MAX_POINTS))
    unit = box_design(cube.dim, count, rng) if cube.dim else np.empty((count, 0))
    dense = cube.from_unit(unit, box)
    for k, own in levels.items():
        dense[:, k] = rng.choice(own, len(dense))
    rows = combinations(levels, _COMBINATIONS, rng)
    worst = with_each(cube.from_unit(worst, box), cube.space.is_categorical, rows)
    points = cube.to_designs(np.vstack([dense, worst]))
    return np.unique(points[cube.space.is_feasible(points)], axis=0)


def joint_test(
    tree: ConstraintTree, points: Array, alpha: float, rng: np.random.Generator
) -> Step | None:
    """The probability that all the `points` meet the limits, if it leaves both reserves."""
    allowed = (1 - RISK_BETWEEN_POINTS) * (1 - alpha)
    ranking = Ranking.of(Pointwise.at(without_nuggets(tree), points), points)
    if ranking.union_bound[-1] <= allowed:
        return ranking.bonferroni(len(points))  # which needs no sampling
    (kept,) = search(ranking, 1 - allowed, rng)
    return kept if kept.size == len(points) else None


def _volume(cube: UnitCube, ranges: SafeRanges, points: Array) -> float:
    of_levels = [len(own) / len(np.unique(points[:, k])) for k, own in ranges.levels.items()]
    return cube.volume(ranges.bounds) * math.prod(of_levels)


def find_ranges(
    estimate: "Estimate", constraints: BoxConstraints, rng: np.random.Generator
) -> SafeRanges | None:
    """Search for a large box in the estimate, then shrink it until it passes."""
    excursion_set, mask = estimate.excursion_set, estimate.mask
    points = excursion_set.domain.points
    cube = UnitCube.of(excursion_set)
    if not mask.any() or not (cube.dim or cube.space.is_categorical.any()):
        return None

    allowed = (1 - RISK_BETWEEN_POINTS) * (1 - estimate.alpha)
    cutoff = max(-special.logit(allowed), 1)
    if not mask.all():  # a set that is the whole domain has no edge, and so no cutoff of its own
        cutoff = max(cutoff, estimate.cutoff)
    # A run can be a spike that no design would hit, so those that fail are kept out one by one.
    excluded = np.vstack([excursion_set._failing_runs, points[~mask]])

    with serial_blas():
        levels, rows = choose_levels(estimate, cutoff, constraints, rng)
        ranges = SafeRanges(
            bounds=cube.bounds,
            volume=0,
            alpha=estimate.alpha,
            probability=0,
            std_error=0,
            n_checked=0,
            space=excursion_set.space,
            levels=levels,
        )
        excluded = excluded[ranges.contains(excluded)]
        proposals = BoxSearch(estimate, cutoff, constraints, rows, excluded, rng)
        for _ in range(_ATTEMPTS):
            box, worst = proposals.propose()
            for k, own in levels.items():
                box[k] = own[[0, -1]]
            ranges = replace(ranges, bounds=frozen(box))
            tested = _test_points(proposals.cube, box, levels, worst, rng)
            if len(tested) == 0 or ranges.contains(excluded).any():
                return None  # the user's constraints cannot be met

            rank_score = excursion_set._rough_scores(tested, excursion_set._tree)
            passed = None
            if rank_score.min() >= cutoff:
                passed = excursion_set._joint_test(tested, estimate.alpha, rng)
            if passed:
                return replace(
                    ranges,
                    volume=_volume(cube, ranges, points),
                    probability=passed.probability,
                    std_error=passed.std_error,
                    n_checked=len(tested),
                )
            proposals.tighten(tested[rank_score.argmin()])
    return None
