"""The fast conservative estimate: one factor and one batch of paths for all the nested sets.

For each field, points of negligible risk are set aside and their risk is added to the failure
probability. The rest get a truncated factor, whose remainder `Union` bounds from the safe side.
A cheap pilot finds roughly where the answer lies and how much each field matters.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from excursion._factor import VARIANCE, factorize
from excursion._inputs import Array
from excursion._parallel import serial_blas, thread_map
from excursion.gp.field import Values
from excursion.orthant.estimate import REPLICATES, WIDENING
from excursion.orthant.probability import set_aside
from excursion.orthant.union import Union
from excursion.orthant.vector import lanes
from excursion.orthant.vector.streams import BATCH, new_stream
from excursion.sets.ranking import MARGIN, Ranking, Step

# As shares of 1 - alpha: the standard error aimed for, and the risk that may be set aside.
_ERROR, _SET_ASIDE = 0.008, 0.001

_WORK = 1.6e12  # flops of sampling; past it the error is left larger, and the set smaller
_FACTOR_ENTRIES = 5e7


@dataclass(frozen=True)
class _Effort:
    """How well to estimate one field."""

    failure: float  # a guess at its failure probability
    set_aside: float
    rank: int
    left_out: float  # the factor may stop at this risk-weighted mean standard deviation
    variance: float = np.inf
    work: float = 0.0


@dataclass(frozen=True)
class _Curve:
    """Failure probabilities at each size: estimates of an upper and a lower bound."""

    upper: Array
    lower: Array
    variance: Array  # of `upper`


def _union(values: Values, margins: Array, emphasis: Array, effort: _Effort) -> Union:
    # A certain failure has no variance to scale by; it fails whatever its row says.
    free = np.flatnonzero(values.variance > 0)
    risk = special.ndtr(-margins) * emphasis
    weights = np.minimum(risk, 0.1)[free]
    own = values.own / np.maximum(values.variance, 1e-300)
    varying = values if len(free) == len(margins) else values[free]

    def enough(index: Array, residual: Array) -> bool:
        return weights[index] @ np.sqrt(np.abs(residual)) < effort.left_out * weights.sum()

    factor = factorize(
        varying.correlation,
        len(free),
        VARIANCE,
        weights=weights / weights.max(initial=1e-300),
        variance=1 - own[free],
        max_rank=min(effort.rank, max(16, int(_FACTOR_ENTRIES / len(margins)))),
        enough=enough,
        negligible=max(
            1e-10, (varying.rounding / varying.variance) @ weights / (weights.sum() or 1)
        ),
    )
    # Rounding can leave a row longer than its variance allows.
    over = np.flatnonzero(factor.residual < -1e-7)
    allowed = 1 - own[free][factor.order[over]]
    factor.matrix[over] *= np.sqrt(allowed / (allowed - factor.residual[over]))[:, None]
    rows, left_out = np.full(len(margins), -1), np.ones(len(margins))
    rows[free[factor.order]] = np.arange(len(free))
    left_out[free[factor.order]] = factor.residual
    tiles = lanes.pack(factor.matrix, rows)
    plain = min(effort.failure, 0.9)
    return Union.build(tiles, margins, plain=plain, left_out=left_out, own=own, emphasis=emphasis)


def _field_curve(
    ranking: Ranking, c: int, sizes: Array, focus: int, effort: _Effort, rng: np.random.Generator
) -> _Curve:
    """One field's failure probabilities, with paths spent mostly on the sizes up to `focus`."""
    field, points = ranking.gp.fields[c], ranking.points[ranking.order[: sizes[-1]]]
    margins = ranking.event.margins_at(field, points)
    risk = special.ndtr(-margins)
    kept, _ = set_aside(risk, effort.set_aside)
    summed = np.append(0, np.cumsum(risk))
    risk[kept] = 0
    charged = np.append(0, np.cumsum(risk))[sizes]
    if not len(kept):
        return _Curve(charged, 0 * charged, 0 * charged)

    # On a dense domain the points fail in crowds, and paths are best aimed at the set's edge.
    place = summed[kept + 1] / max(summed[focus], effort.set_aside)
    crowding = np.clip(np.log(summed[focus] / effort.failure / 8 + 1e-9), 0, 2)
    emphasis = np.minimum(place**crowding + 1e-3, 1 / place)
    union = _union(field.at(points[kept]), margins[kept], emphasis, effort)
    counts = np.searchsorted(kept, sizes)
    ends, places = np.unique(np.maximum(counts, 1), return_inverse=True)
    watched = places[np.searchsorted(sizes, focus)]
    replicates = REPLICATES if len(ranking.gp.fields) == 1 else 8
    stream, n, size = new_stream(rng, replicates), 0, BATCH
    sums = np.zeros((replicates, 2, len(ends)))
    while size > 0:
        sums += union.sums(stream, n, size, ends)
        n += size
        # The last term stands for joint failures too rare to have been seen.
        mean = sums.mean(axis=0) / n
        variance = WIDENING**2 * sums[:, 0].var(axis=0, ddof=1) / (n**2 * replicates)
        variance += (mean[0] / (n * replicates)) ** 2
        wanted = min(n * variance[watched] / effort.variance, 3 * n)
        size = (
            int(np.ceil(min(wanted, effort.work / (union.cost * replicates)) / BATCH)) * BATCH - n
        )
    upper, lower, variance = np.vstack([mean, variance])[:, places] * (counts > 0)
    return _Curve(upper + charged, lower, variance)


def _curves(
    ranking: Ranking, sizes: Array, focus: int, efforts: list[_Effort], rng: np.random.Generator
) -> _Curve:
    """The curves of all the fields, stacked."""
    jobs = list(enumerate(zip(efforts, rng.spawn(len(efforts)), strict=True)))
    curves = thread_map(
        lambda job: _field_curve(ranking, job[0], sizes, focus, *job[1]), jobs, "Sampling paths"
    )
    return _Curve(*np.array([(c.upper, c.lower, c.variance) for c in curves]).swapaxes(0, 1))


def _thin(sizes: Array, count: int) -> Array:
    """At most `count` of the sizes, ends included."""
    return sizes[
        np.unique(np.linspace(0, len(sizes) - 1, min(count, len(sizes))).round().astype(int))
    ]


def _efforts(weights: Array, failures: Array, allowed: float, size: int) -> list[_Effort]:
    """Share the error and the work among the fields, by how much of the failure each causes."""
    failures = np.clip(failures, 0.02 * allowed, 1)
    shares = weights * failures / (weights @ failures)
    single = len(weights) == 1
    return [
        _Effort(
            failure=failure,
            set_aside=_SET_ASIDE * (1 if single else 3) * (failure + allowed) / 2,
            rank=int(np.clip(np.sqrt(2e10 * share / size) * (1 if single else 1.5), 48, 2000))
            if size < 2e4
            else 400,
            left_out=0.002 if single else 0.004 / np.sqrt(share * len(weights)),
            variance=(_ERROR * allowed / weight) ** 2 * share,
            work=_WORK * share,
        )
        for weight, failure, share in zip(weights, failures, shares, strict=True)
    ]


def search(ranking: Ranking, alpha: float, rng: np.random.Generator) -> tuple[Step, ...]:
    """The largest quantile that is inside the set with probability `alpha`, as the only step."""
    candidates, weights, allowed = ranking.candidates(alpha), ranking.gp.weights, 1 - alpha
    best = ranking.bonferroni(candidates[0])
    if ranking.summed_risk[candidates[-1]] <= _SET_ASIDE * allowed:
        return (best,)
    with serial_blas():
        sizes = _thin(candidates, 128)
        rough = _Effort(
            allowed, 0.02 * allowed, rank=64 if len(weights) == 1 else 32, left_out=0.05
        )
        pilot = _curves(ranking, sizes, sizes[0], [rough] * len(weights), rng)
        upper, lower = weights @ pilot.upper, weights @ pilot.lower
        # The truth lies between the pilot's bounds, and nearer the upper one.
        guess = np.maximum(upper**0.6 * lower**0.4, upper / 3)
        near, far = np.minimum(np.searchsorted(guess, [allowed, 1.2 * allowed]), len(sizes) - 1)
        first = sizes[max(int(np.searchsorted(upper, 0.7 * allowed)) - 1, 0)]
        failures = pilot.upper[:, near] * min(allowed / max(upper[near], 1e-300), 1)
        focus, last = sizes[near], sizes[far]
        while True:
            window = _thin(candidates[(candidates >= first) & (candidates <= last)], 600)
            tried = np.unique(np.concatenate([sizes[sizes < first], window, [focus]]))
            curve = _curves(ranking, tried, focus, _efforts(weights, failures, allowed, last), rng)
            failure, error = weights @ curve.upper, np.sqrt(weights**2 @ curve.variance)
            # Stop at the first set that fails: later ones could pass only by luck.
            passed = np.logical_and.accumulate(failure + MARGIN * error <= allowed)
            if passed[0] and tried[k := passed.sum() - 1] >= best.size:
                level = ranking.level(tried[k])
                best = Step(int(tried[k]), level, 1 - float(failure[k]), float(error[k]))
            if not passed[-1] or last == candidates[-1]:
                return (best,)
            # The pilot was too gloomy: look further, by what the failure has still to grow.
            growth = (allowed / max(failure[-1], 0.1 * allowed)) ** 1.5
            risks = ranking.summed_risk[last] * growth * np.array([1, 1.3])
            places = np.searchsorted(ranking.summed_risk[candidates], risks, "right")
            first, (focus, last) = last, candidates[np.minimum(places, len(candidates) - 1)]
