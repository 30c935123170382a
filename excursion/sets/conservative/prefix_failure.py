"""One field's probability of breaking a limit within the first k points, for every k at once.

Each short cut raises the estimate. Rows of negligible risk are set aside, and their risk is added
in full. The rest get a truncated factor, whose remainder `Union` bounds from above.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion._core.cholesky import VARIANCE, factorize
from excursion.gp.component import Predictive
from excursion.orthant.estimators.base import WIDENING
from excursion.orthant.estimators.union import Union
from excursion.orthant.probability import set_aside
from excursion.orthant.simd import lanes
from excursion.orthant.simd.streams import BATCH, new_stream
from excursion.sets.conservative.budget import Budget, Term
from excursion.sets.conservative.ranking import ConstraintRows

_FACTOR_ENTRIES, _LEAST_RANK = 5e7, 16  # 400 MB for a factor, unless that would leave it useless
_MOST_WEIGHT = 0.1  # of a row in the choice of pivots: a likely failure needs no finer factor
_ROUNDING = 1e-10  # of a correlation, at the least
_TOO_LONG = 1e-7  # a row's excess variance that float32 would notice
_MOST_PLAIN = 0.9  # of the paths, so that some are always conditioned to fail
_MOST_GROWTH = 3  # of the paths in one round, since an early variance may be far too high

# Points fail in crowds of about Bonferroni's sum over the failure probability. Past crowds of this
# size, paths are aimed at the set's edge, by at most this power; no row is ever quite neglected.
_CROWD, _MOST_AIM, _LEAST_EMPHASIS = 8, 2, 1e-3


class Curve(NamedTuple):
    """Failure probabilities at each size: estimates of an upper and a lower bound."""

    upper: Array
    lower: Array
    variance: Array  # of `upper`


def prefix_failure(
    demands: ConstraintRows,
    sizes: Array,
    focus: int,
    term: Term,
    effort: Budget,
    rng: np.random.Generator,
) -> Curve:
    """The curve at `sizes`, with paths spent mostly on the sizes up to `focus`."""
    margins = demands.margins(term.component)
    risk = special.ndtr(-margins)
    kept, _ = set_aside(risk, effort.set_aside)
    summed = np.append(0, np.cumsum(risk))
    risk[kept] = 0
    charged = np.append(0, np.cumsum(risk))[np.searchsorted(demands.rank, sizes)]
    if not len(kept):
        return Curve(charged, 0 * charged, 0 * charged)

    at_focus = summed[np.searchsorted(demands.rank, focus)]
    place = summed[kept + 1] / max(at_focus, effort.set_aside)
    aim = np.clip(np.log(at_focus / effort.failure / _CROWD + 1e-9), 0, _MOST_AIM)
    emphasis = np.minimum(place**aim + _LEAST_EMPHASIS, 1 / place)
    ranks, point = np.unique(demands.rank[kept], return_inverse=True)
    values = term.gp.components[term.component].at(demands.points[ranks])
    union = _union(values, point, demands.signs[kept], margins[kept], emphasis, effort)

    counts = np.searchsorted(demands.rank[kept], sizes)
    ends, places = np.unique(np.maximum(counts, 1), return_inverse=True)
    sampled = _sample(union, ends, places[np.searchsorted(sizes, focus)], effort, rng)
    upper, lower, variance = sampled[:, places] * (counts > 0)
    return Curve(upper + charged, lower, variance)


def _factor(values: Predictive, weights: Array, effort: Budget) -> tuple[Array, Array, Array]:
    """A root of the correlations, each point's row in it, and the variance that the row lacks."""
    # A certain value has no variance to scale by; it holds or fails whatever its row says.
    count, free = len(weights), np.flatnonzero(values.variance > 0)
    varying, weights = values if len(free) == count else values[free], weights[free]
    shared = 1 - varying.own / varying.variance
    rounding = float((varying.rounding / varying.variance) @ weights / (weights.sum() or 1))

    def enough(index: Array, residual: Array) -> bool:
        return weights[index] @ np.sqrt(np.abs(residual)) < effort.left_out * weights.sum()

    factor = factorize(
        varying.correlation,
        len(free),
        VARIANCE,
        weights=weights / weights.max(initial=1e-300),
        variance=shared,
        max_rank=min(effort.rank, max(_LEAST_RANK, int(_FACTOR_ENTRIES / count))),
        enough=enough,
        negligible=max(_ROUNDING, rounding),
    )
    # Rounding can leave a row longer than its variance allows.
    over = np.flatnonzero(factor.residual < -_TOO_LONG)
    allowed = shared[factor.order[over]]
    factor.matrix[over] *= np.sqrt(allowed / (allowed - factor.residual[over]))[:, None]
    rows, left_out = np.full(count, -1), np.ones(count)
    rows[free[factor.order]] = np.arange(len(free))
    left_out[free[factor.order]] = factor.residual
    return factor.matrix, rows, left_out


def _union(
    values: Predictive, point: Array, signs: Array, margins: Array, emphasis: Array, effort: Budget
) -> Union:
    """The sampler of rows, each a `point` of `values` that must stay within its margin."""
    weights = np.minimum(np.bincount(point, special.ndtr(-margins) * emphasis), _MOST_WEIGHT)
    matrix, rows, left_out = _factor(values, weights, effort)
    rows, left_out = rows[point], left_out[point]
    own = (values.own / np.maximum(values.variance, 1e-300))[point]
    if np.ptp(signs):  # a lower limit is an upper limit on the same path, negated
        rows = np.where((signs < 0) & (rows >= 0), rows + len(matrix), rows)
        matrix = np.vstack([matrix, -matrix])
    # Rows at one point share their roughness. For all of them it counts as left out, which is
    # bounded whatever its correlation, so long as it is independent of all that is drawn.
    again = np.bincount(point)[point] > 1
    left_out[again], own[again] = np.maximum(left_out[again], 0) + own[again], 0
    tiles, plain = lanes.pack(matrix, rows), min(effort.failure, _MOST_PLAIN)
    return Union.build(tiles, margins, plain=plain, left_out=left_out, own=own, emphasis=emphasis)


def _sample(
    union: Union, ends: Array, watched: int, effort: Budget, rng: np.random.Generator
) -> Array:
    """A `Curve` (3, ends), drawn until its variance at `ends[watched]` is small enough."""
    replicates = effort.replicates
    stream, n, size = new_stream(rng, replicates), 0, BATCH
    sums = np.zeros((replicates, 2, len(ends)))
    while size > 0:
        sums += union.sums(stream, n, size, ends)
        n += size
        mean = sums.mean(axis=0) / n
        variance = WIDENING**2 * sums[:, 0].var(axis=0, ddof=1) / (n**2 * replicates)
        variance += (mean[0] / (n * replicates)) ** 2  # joint failures too rare to have been seen
        wanted = min(n * variance[watched] / effort.variance, _MOST_GROWTH * n)
        affordable = effort.work / (union.cost * replicates)
        size = int(np.ceil(min(wanted, affordable) / BATCH)) * BATCH - n
    return np.vstack([mean, variance])
