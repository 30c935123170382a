"""How near the conservative set comes to each limit, in the units of the output."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from excursion._core.arguments import Array
from excursion.problem.limits import Inequality
from excursion.sets.estimates import Estimate
from excursion.sets.output_constraint import OutputConstraint, log_probabilities_at
from excursion.sets.question import Question
from excursion.sets.ranges.safe_ranges import SafeRanges
from excursion.sets.ranges.unit_cube import UnitCube

# A quantile is costly, so it is first taken at about this many of the riskiest designs and as many
# of the others. Few of the rest can then be worse, and a cheap pass finds those.
_FIRST = 64
_COMBINATIONS = 1024  # of levels: about a second's worth of quantiles


@dataclass(frozen=True)
class Margin:
    """One side of a limit, at the design of the conservative set that comes nearest to it.

    If the set is empty, the design is the one likeliest to meet all the limits.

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
        The least chance, at any one design of the set, that this limit holds.
    """

    limit: str
    sign: int
    design: dict[str, Any]
    bound: float | None
    margin: float | None
    central: float | None
    probability: float


def middle_of(gamma: Question, ranges: SafeRanges) -> Array:
    """The design at the middle of a box, on each input's own scale. It may break a rule."""
    cube = UnitCube(gamma)
    middle = cube.spread(ranges.bounds, np.full((1, cube.dim), 0.5))
    return cube.space.solve(np.where(cube.whole, middle.round(), middle))[0]


def _middles(gamma: Question, ranges: SafeRanges) -> Array | None:
    """The middle under each combination of the box's levels, unless they are too many."""
    middle, levels = middle_of(gamma, ranges), ranges.levels
    if not ranges.contains(middle)[0] or math.prod(map(len, levels.values())) > _COMBINATIONS:
        return None
    combinations = list(itertools.product(*levels.values()))
    points = np.tile(middle, (len(combinations), 1))
    points[:, list(levels)] = combinations
    return points


def _bounds(side: OutputConstraint, points: Array, alpha: float) -> Array:
    return side.gp.quantile(points, alpha if side.inequality.sign > 0 else 1 - alpha)


def _spare(inequality: Inequality, bound: float) -> float:
    return float(inequality.sign * (inequality.threshold - bound)) + 0.0  # never -0


def _worst(
    side: OutputConstraint, points: Array, log_risk: Array, alpha: float
) -> tuple[int, float]:
    """The row of `points` whose bound is farthest toward the limit, and that bound."""
    sign = side.inequality.sign

    def among(rows: Array) -> tuple[int, float]:
        bounds = _bounds(side, points[rows], alpha)
        k = np.argmax(sign * bounds)
        return int(rows[k]), float(bounds[k])

    order = np.argsort(-log_risk)
    first = np.union1d(order[:_FIRST], order[:: len(order) // _FIRST + 1])
    row, bound = among(first)
    rest = np.setdiff1d(order, first)
    chances, _ = log_probabilities_at(side.gp, [Inequality(bound, sign)], points[rest])
    beyond = rest[chances[0, 0] < np.log(alpha)]
    return among(np.append(beyond, row)) if len(beyond) else (row, bound)


def margins(estimate: Estimate, ranges: SafeRanges | None = None) -> tuple[Margin, ...]:
    """One for each of the set's `limits`."""
    gamma, found = estimate.excursion_set, []
    rows = (
        np.flatnonzero(estimate.mask)
        if estimate.mask.any()
        else [gamma.chances.rank_score.argmax()]
    )
    points = gamma.domain.points[rows]
    middles = _middles(gamma, ranges) if ranges else None
    for limit, side in zip(gamma.limits, gamma.condition.sides, strict=True):
        log_holds, log_risk = gamma.chances.table[side][:, rows]
        row, bound, margin, central = int(log_risk.argmax()), None, None, None
        if not (side.gp.censoring and side.gp.censoring.binary):
            row, bound = _worst(side, points, log_risk, estimate.alpha)
            margin = _spare(side.inequality, bound)
            if middles is not None:
                central = min(
                    _spare(side.inequality, b) for b in _bounds(side, middles, estimate.alpha)
                )
        nearest = gamma.space.designs(points[[row]])[0]
        least = float(np.exp(log_holds.min()))
        found.append(Margin(limit, side.inequality.sign, nearest, bound, margin, central, least))
    return tuple(found)
