"""How near the conservative set comes to each limit, in the units of the output: its margin."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from excursion._core.arguments import Array
from excursion.problem.limits import Inequality
from excursion.sets.estimates import Estimate
from excursion.sets.excursion_set import ExcursionSet
from excursion.sets.output_constraint import OutputConstraint, log_probabilities_at
from excursion.sets.pointwise import HOLDS
from excursion.sets.ranges.safe_ranges import SafeRanges
from excursion.sets.ranges.unit_cube import UnitCube

# A quantile is costly, so it is first taken at about this many of the riskiest designs and as many
# of the others. Few of the rest can then be worse, and a cheap pass finds those.
_FIRST_PASS = 64
_MAX_COMBINATIONS = 1024  # of levels: about a second's worth of quantiles


@dataclass(frozen=True)
class Margin:
    """One side of a limit, at the design of the conservative set that comes nearest to it.

    If the set is empty, the design is the one likeliest to meet all the limits. Under uncertainty
    the output is that of the design's critical scenario.

    Attributes
    ----------
    limit : str
    sign : int
        1 for an upper limit, and -1 for a lower.
    design : dict
    bound : float or None
        The value that the output stays within there, with probability alpha. None for a flag.
    margin : float or None
        From that bound to the limit; negative if the bound is past it.
    central : float or None
        The same margin at the middle of the safe ranges, at the worst of their levels.
    probability : float
        The least probability, at any one design of the set, that this limit holds.
    """

    limit: str
    sign: int
    design: dict[str, Any]
    bound: float | None
    margin: float | None
    central: float | None
    probability: float


def middle_of(excursion_set: ExcursionSet, ranges: SafeRanges) -> Array:
    """The design at the middle of a box, on each input's own scale. It may break a rule."""
    cube = UnitCube.of(excursion_set)
    return cube.to_designs(cube.from_unit(np.full((1, cube.dim), 0.5), ranges.bounds))[0]


def _middles(excursion_set: ExcursionSet, ranges: SafeRanges) -> Array | None:
    """The middle under each combination of the box's levels, unless they are too many."""
    middle = middle_of(excursion_set, ranges)
    levels = ranges.levels
    if not ranges.contains(middle)[0] or math.prod(map(len, levels.values())) > _MAX_COMBINATIONS:
        return None
    combinations = list(itertools.product(*levels.values()))
    points = np.tile(middle, (len(combinations), 1))
    points[:, list(levels)] = combinations
    return points


def _worst(
    leaf: OutputConstraint, points: Array, log_risk: Array, alpha: float
) -> tuple[int, float]:
    """The row of `points` whose bound is farthest toward the limit, and that bound."""
    sign = leaf.inequality.sign

    def worst_among(rows: Array) -> tuple[int, float]:
        bounds = leaf.bounds(points[rows], alpha)
        k = np.argmax(sign * bounds)
        return int(rows[k]), float(bounds[k])

    riskiest_first = np.argsort(-log_risk)
    stride = len(points) // _FIRST_PASS + 1
    first_pass = np.union1d(riskiest_first[:_FIRST_PASS], riskiest_first[::stride])
    row, bound = worst_among(first_pass)

    rest = np.setdiff1d(riskiest_first, first_pass)
    (logs,), _ = log_probabilities_at(leaf.gp, [Inequality(bound, sign)], points[rest])
    worse = rest[logs[HOLDS] < np.log(alpha)]
    return worst_among(np.append(worse, row)) if len(worse) else (row, bound)


def margins(estimate: Estimate, ranges: SafeRanges | None = None) -> tuple[Margin, ...]:
    """One for each of the set's `limits`."""
    excursion_set, alpha = estimate.excursion_set, estimate.alpha
    pointwise = excursion_set._pointwise
    rows = np.flatnonzero(estimate.mask)
    if len(rows) == 0:
        rows = np.array([pointwise.rank_score.argmax()])
    points = excursion_set.domain.points[rows]
    middles = _middles(excursion_set, ranges) if ranges else None
    at_middles = None if middles is None else excursion_set._worst_scenarios(middles)

    found = []
    for k, leaf in enumerate(excursion_set._tree.leaves):
        log_holds, log_risk = pointwise.logs[leaf][:, rows]
        row = int(log_risk.argmax())
        bound = margin = central = None
        if not leaf.gp._is_binary:
            row, bound = _worst(leaf, excursion_set._tested(k, rows), log_risk, alpha)
            margin = leaf.margin(bound)
            if at_middles is not None:
                central = min(map(leaf.margin, leaf.bounds(at_middles[k], alpha)))
        found.append(
            Margin(
                limit=excursion_set.limits[k],
                sign=leaf.inequality.sign,
                design=excursion_set._named_space.designs(points[[row]])[0],
                bound=bound,
                margin=margin,
                central=central,
                probability=float(np.exp(log_holds.min())),
            )
        )
    return tuple(found)
