"""One component's probability of breaking a limit within the first k points, for every k at once.

It is the probability of a union of events, and is estimated by importance sampling on that union
(Owen, Maximov and Chertkov 2019; see `orthant/estimators/union.py`). Each short cut raises the
estimate. Rows of negligible risk are not sampled, and their risk is added in full. The others get
a truncated Cholesky factor, whose remainder `Union` bounds from above.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion._core.cholesky import VARIANCE, factorize
from excursion.gp.predictive import Predictive
from excursion.orthant.estimators.base import ERROR_INFLATION
from excursion.orthant.estimators.union import Union
from excursion.orthant.probability import drop_negligible
from excursion.orthant.simd import lanes
from excursion.orthant.simd.streams import BATCH, new_stream
from excursion.sets.conservative.budget import Budget, Term
from excursion.sets.conservative.ranking import ConstraintRows, prefix_sums

_MAX_FACTOR_ENTRIES = 5e7  # 400 MB,
_MIN_RANK = 16  # unless that would leave the factor useless
_MAX_PIVOT_WEIGHT = 0.1  # of a point: a likely failure needs no finer factor
_MIN_CORRELATION_ROUNDING = 1e-10
_VISIBLE_EXCESS = 1e-7  # a row's excess variance that float32 would notice
_MAX_PLAIN_FRACTION = 0.9  # of the paths, so that some are always conditioned to fail
_MAX_PATH_GROWTH = 3  # in one round, since an early variance may be far too high

# Points fail in clusters, of about Bonferroni's sum over the failure probability. Where those are
# large, paths are concentrated on the rows at the set's edge.
_LARGE_CLUSTER = 8
_MAX_EMPHASIS_POWER = 2
_MIN_EMPHASIS = 1e-3  # no row is ever quite neglected


class Curve(NamedTuple):
    """Failure probabilities at each size: estimates of an upper and a lower bound."""

    upper: Array
    lower: Array
    variance: Array  # of `upper`


def prefix_failure(
    constraints: ConstraintRows,
    sizes: Array,
    focus: int,
    term: Term,
    budget: Budget,
    rng: np.random.Generator,
) -> Curve:
    """The curve at `sizes`, with paths spent mostly on the sizes up to `focus`."""
    z = constraints.z_scores(term.c)
    p_fail = special.ndtr(-z)
    sampled, _ = drop_negligible(p_fail, budget.negligible_risk)

    # Rows that are not sampled add their whole probability, so the result can only be too high.
    p_dropped = p_fail.copy()
    p_dropped[sampled] = 0
    dropped_risk = prefix_sums(p_dropped)[np.searchsorted(constraints.rank, sizes)]
    if len(sampled) == 0:
        zeros = np.zeros_like(dropped_risk)
        return Curve(upper=dropped_risk, lower=zeros, variance=zeros)

    rows_in_focus = int(np.searchsorted(constraints.rank, focus))
    emphasis = _emphasis(p_fail, rows_in_focus, budget)[sampled]
    ranks, point_of_row = np.unique(constraints.rank[sampled], return_inverse=True)
    predictive = term.component.predictive(constraints.points(ranks))
    signs = constraints.signs[sampled]
    union = _union(predictive, point_of_row, signs, z[sampled], emphasis, budget)

    rows_per_size = np.searchsorted(constraints.rank[sampled], sizes)
    ends, end_of_size = np.unique(np.maximum(rows_per_size, 1), return_inverse=True)
    at_ends = _sample(union, ends, end_of_size[np.searchsorted(sizes, focus)], budget, rng)
    upper, lower, variance = np.where(rows_per_size > 0, np.array(at_ends)[:, end_of_size], 0)
    return Curve(upper + dropped_risk, lower, variance)


def _emphasis(p_fail: Array, rows_in_focus: int, budget: Budget) -> Array:
    """How much more often than its own risk suggests a path is made to fail at each row."""
    union_bound = prefix_sums(p_fail)
    at_focus = union_bound[rows_in_focus]
    position = np.maximum(union_bound[1:] / max(at_focus, budget.negligible_risk), 1e-300)
    cluster_size = at_focus / budget.expected_failure
    power = np.clip(np.log(cluster_size / _LARGE_CLUSTER + 1e-9), 0, _MAX_EMPHASIS_POWER)
    # It rises to 1 at the focus, and falls beyond.
    return np.minimum(position**power + _MIN_EMPHASIS, 1 / position)


def _factor(predictive: Predictive, weights: Array, budget: Budget) -> tuple[Array, Array, Array]:
    """A factor of the correlations, each point's row in it, and the variance that the row lacks.

    A certain value has no row (-1): it holds or fails whatever is drawn.
    """
    count = len(weights)
    uncertain = np.flatnonzero(predictive.variance > 0)
    if len(uncertain) < count:
        predictive = predictive[uncertain]
        weights = weights[uncertain]
    correlated = 1 - predictive.independent_variance / predictive.variance
    rounding = float((predictive.rounding / predictive.variance) @ weights / (weights.sum() or 1))

    def is_enough(index: Array, residual: Array) -> bool:
        return weights[index] @ np.sqrt(np.abs(residual)) < budget.residual_std * weights.sum()

    factor = factorize(
        predictive.correlation,
        len(uncertain),
        VARIANCE,
        weights=weights / weights.max(initial=1e-300),
        variance=correlated,
        max_rank=min(budget.max_rank, max(_MIN_RANK, int(_MAX_FACTOR_ENTRIES / count))),
        enough=is_enough,
        negligible=max(_MIN_CORRELATION_ROUNDING, rounding),
    )
    # Rounding can leave a row longer than its variance allows.
    too_long = np.flatnonzero(factor.residual < -_VISIBLE_EXCESS)
    allowed = correlated[factor.order[too_long]]
    factor.matrix[too_long] *= np.sqrt(allowed / (allowed - factor.residual[too_long]))[:, None]

    factor_rows = np.full(count, -1)
    factor_rows[uncertain[factor.order]] = np.arange(len(uncertain))
    residual = np.ones(count)
    residual[uncertain[factor.order]] = factor.residual
    return factor.matrix, factor_rows, residual


def _union(
    predictive: Predictive, point: Array, signs: Array, z: Array, emphasis: Array, budget: Budget
) -> Union:
    """The sampler of rows, each a `point` of `predictive` that must stay within its z-score."""
    weights = np.minimum(np.bincount(point, special.ndtr(-z) * emphasis), _MAX_PIVOT_WEIGHT)
    matrix, factor_rows, residual = _factor(predictive, weights, budget)
    factor_rows = factor_rows[point]
    residual = residual[point]
    independent = (predictive.independent_variance / np.maximum(predictive.variance, 1e-300))[point]
    if np.ptp(signs):  # a lower limit is an upper limit on the same path, negated
        is_negated = (signs < 0) & (factor_rows >= 0)
        factor_rows = np.where(is_negated, factor_rows + len(matrix), factor_rows)
        matrix = np.vstack([matrix, -matrix])

    # Rows at one point share their nugget, so for them it joins the factor's remainder. That is
    # bounded whatever its correlation, so long as it is independent of all that is drawn.
    shares_point = np.bincount(point)[point] > 1
    residual[shares_point] = np.maximum(residual[shares_point], 0) + independent[shares_point]
    independent[shares_point] = 0
    return Union.build(
        lanes.pack(matrix, factor_rows),
        z,
        unconditioned=min(budget.expected_failure, _MAX_PLAIN_FRACTION),
        residual=residual,
        independent=independent,
        emphasis=emphasis,
    )


def _sample(
    union: Union, ends: Array, watched: int, budget: Budget, rng: np.random.Generator
) -> Curve:
    """The curve at these counts of rows, drawn until it is precise enough at `ends[watched]`."""
    replicates = budget.replicates
    stream = new_stream(rng, replicates)
    affordable = budget.max_flops / (union.cost * replicates)
    sums = np.zeros((replicates, 2, len(ends)))
    n = 0
    more = BATCH
    while more > 0:
        sums += union.sums(stream, n, more, ends)
        n += more
        upper, lower = sums.mean(axis=0) / n
        variance = ERROR_INFLATION**2 * sums[:, 0].var(axis=0, ddof=1) / (n**2 * replicates)
        variance += (upper / (n * replicates)) ** 2  # joint failures too rare to have been seen
        needed = n * variance[watched] / budget.target_variance
        total = min(needed, _MAX_PATH_GROWTH * n, affordable)
        more = int(np.ceil(total / BATCH)) * BATCH - n
    return Curve(upper, lower, variance)
