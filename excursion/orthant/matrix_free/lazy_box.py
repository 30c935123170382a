"""Box probabilities for a `KernelMatrix`: choosing a rank and a sampler, and bounding the bias."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from excursion._core.arguments import Array
from excursion._core.cholesky import VARIANCE, Factor, rounds
from excursion._core.parallel import chunks
from excursion.orthant.box import student
from excursion.orthant.box.covariance import indefinite, refuse_too_large
from excursion.orthant.box.standardize import drop_far_limits, standardise_limits
from excursion.orthant.estimators.base import REPLICATES, LogEstimate, Replicates, Target, log
from excursion.orthant.estimators.union import LEAST_RISK
from excursion.orthant.estimators.union_numpy import MixtureProposal, batches, complement
from excursion.orthant.matrix_free.kernel_matrix import Blocks
from excursion.orthant.matrix_free.low_rank import LowRankSampler
from excursion.orthant.matrix_free.vecchia import VecchiaSampler

# The dense estimators are exact and reach small probabilities, so they serve where they can.
_ALWAYS_FORMED = 2000  # variables
MOST_FORMED = 10_000  # 3 GB: for a field that is rough, or that hardly ever holds
_HARDLY_HOLDS = 0.9  # a probability of failure past which counting is poor
_FORMED_ROWS = 1024  # at a time, to bound the kernel's working copies

# The rank grows in stages, until the near variables are too small a fraction to repay another.
_FIRST_RANK = 64
_RANK_GROWTH = 1.4
_NEAR_COST_FRACTION = 0.4

_FACTOR_ENTRIES = 2e8  # with its float32 copy, a factor stays under 2.4 GB
_MOST_RANK = 2000  # past it, a path costs more than under Vecchia's approximation
_STABILITY = (
    0.05  # a pivot may be this fraction of the largest, so that blocks of them can be taken
)
_LEAST_WEIGHT = 1e-3  # of a variable in the choice of pivots, so that none is quite neglected
_EXCESS = 1e-3  # a row of the factor that is longer than its variance by more is no rounding
_TRIAL_PATHS = 48  # paths that judge a rank
_HOPELESS = 0.15  # the variance that the highest rank would leave, at the rate seen so far

_NEGLECT_PARTS = 8  # the risk that paths neglect is at most one such part of the tolerance
_MOST_NEGLECT = 0.02  # and at most this fraction of a path's risk
_TYPICAL = 0.5  # stands for the value and its complement until a pilot has been drawn
_PILOT = 64  # paths that guess at the probability of failure
_PILOT_UNCONDITIONED = 0.5  # the fraction of them that suits any probability
_LIKELY = 0.5  # from this probability of failure on, conditioning on it only adds noise
_UNSEEN = 1.5  # paths: two standard errors then make the rule of three
_BIAS_MULTIPLE = 1.5  # sampling stops at this multiple of a bias that is past the tolerance
_NOISE_ERRORS = 2  # standard errors of a measured bias that may be chance

_FEWER = f"raise atol, or use at most {MOST_FORMED:,} points"
_TOO_RARE = "no path of the field stayed within the limits, which leaves the value", _FEWER
_BIASED = "approximating so rough a field leaves the value", _FEWER


@dataclass(frozen=True)
class LazyBox:
    """The variables `index` of a covariance, with limits in their standard deviations."""

    blocks: Blocks
    index: Array
    lower: Array
    upper: Array
    df: float

    @classmethod
    def of(cls, blocks: Blocks, mean: Array, lower: Array, upper: Array, df: float) -> "LazyBox":
        """The variables that can break their limits. Raises `EmptyBox` if one must."""
        std = np.sqrt(blocks.variance)
        free = np.flatnonzero(std)
        limits = standardise_limits(mean, std, lower, upper)
        lower, upper = drop_far_limits(limits[0][free], limits[1][free])
        box = cls(blocks, free, lower, upper, df)
        return box.subset(np.flatnonzero(box.risk))

    def __len__(self) -> int:
        return len(self.index)

    def subset(self, keep: Array) -> "LazyBox":
        return replace(self, index=self.index[keep], lower=self.lower[keep], upper=self.upper[keep])

    @cached_property
    def risk(self) -> Array:
        return student.cdf(self.lower, self.df) + student.cdf(-self.upper, self.df)

    @cached_property
    def _scale(self) -> Array:
        return self.blocks.variance[self.index] ** -0.5

    def correlation(self, rows: Array, columns: Array) -> Array:
        block = self.blocks(self.index[rows], self.index[columns]) * self._scale[columns]
        block *= self._scale[rows, None]
        return block

    def formed(self) -> Array:
        """The whole correlation matrix."""
        refuse_too_large(len(self))
        everything, out = np.arange(len(self)), np.empty((len(self), len(self)))
        for rows in chunks(len(self), _FORMED_ROWS):
            out[rows] = self.correlation(everything[rows], everything)
        return out

    def proposal(self, unconditioned: float) -> MixtureProposal:
        return MixtureProposal(self.lower, self.upper, self.df, max(unconditioned, LEAST_RISK))


class _Sampler(NamedTuple):
    name: str
    box: LazyBox  # in the factor's order
    draw: Callable[[MixtureProposal, int, np.random.Generator], Array]
    cost: float  # flops for one path


def _choose(box: LazyBox, target: Target, rng: np.random.Generator) -> _Sampler | None:
    """Grow a factor until its paths are cheap. Failing that, Vecchia; or None, to form it."""
    tolerance = math.exp(target.log_tolerance(log(_TYPICAL)))
    neglect = min(tolerance / min(box.risk.sum(), _TYPICAL) / _NEGLECT_PARTS, _MOST_NEGLECT)
    weights = np.maximum(box.risk / box.risk.max(), _LEAST_WEIGHT)
    most = int(np.clip(_FACTOR_ENTRIES / len(box), _FIRST_RANK, _MOST_RANK))

    def low_rank(factor: Factor) -> tuple[_Sampler, float]:
        if factor.residual.min() < -_EXCESS:
            raise indefinite()
        ordered = box.subset(factor.order)
        paths = LowRankSampler(ordered.correlation, factor.matrix, factor.residual, neglect)
        near = paths.near_cost(ordered.proposal(_PILOT_UNCONDITIONED), _TRIAL_PATHS, rng)
        return _Sampler("screened", ordered, paths.draw, paths.shape_cost + near), near

    next_rank = float(_FIRST_RANK)
    options: dict[str, Any] = {"weights": weights, "max_rank": most, "stability": _STABILITY}
    for factor in rounds(box.correlation, len(box), VARIANCE, **options):
        if factor.rank < next_rank:
            continue
        next_rank = factor.rank * _RANK_GROWTH
        sampler, near = low_rank(factor)
        if near < _NEAR_COST_FRACTION * sampler.cost:
            return sampler
        del sampler  # and its copy of the factor
        left = np.average(factor.residual, weights=weights[factor.order])
        if near == math.inf and left ** (most / factor.rank) > _HOPELESS:
            break
    sampler, near = low_rank(factor)
    if near < math.inf:
        return sampler
    if len(box) <= MOST_FORMED:
        return None
    box = sampler.box
    del sampler
    try:
        paths = VecchiaSampler(box.correlation, factor.matrix, box.blocks.places[box.index])
    except np.linalg.LinAlgError:
        raise indefinite() from None
    return _Sampler("neighbours", box, paths.draw, paths.cost)


def _run(
    sampler: _Sampler, unconditioned: float, target: Target, rng: np.random.Generator
) -> LogEstimate:
    """Average the failures, and add the mean of what they miss to the error."""
    proposal = sampler.box.proposal(unconditioned)
    missed = np.zeros(REPLICATES)
    log_bias = -math.inf

    def sample(start: int, size: int) -> Array:
        sums = batches(partial(sampler.draw, proposal), proposal, size, rng)
        missed[:] += sums[:, 1]
        with np.errstate(divide="ignore"):
            return np.log(sums[:, 0])

    def finish(log_failure: float, log_error: float, n: int) -> LogEstimate:
        nonlocal log_bias
        log_bias = log(abs(missed.sum()) / n)
        # Either outcome may be too rare to have been seen.
        unseen = log(_UNSEEN * min(unconditioned, 1) / n)
        log_error = float(np.logaddexp(2 * log_error, 2 * unseen)) / 2
        return complement(proposal.risk, log_failure, log_error, n).plus_bias(log_bias)

    # More paths would not cure a bias, and could not show a value that none has reached.
    paths, drawn = Replicates(sample, finish, sampler.cost), 0
    shortfall: tuple[str, str] | None = _TOO_RARE
    while paths.estimate.log_value > -math.inf and paths.estimate.n_samples > drawn:
        drawn = paths.estimate.n_samples
        noise = missed.std() * math.sqrt(REPLICATES) / drawn
        bias_tolerance = _BIAS_MULTIPLE * (math.exp(log_bias) - _NOISE_ERRORS * noise)
        shortfall = (
            _BIASED
            if log(bias_tolerance) > target.log_tolerance(paths.estimate.log_value)
            else None
        )
        paths.refine(
            replace(target, atol=max(target.atol, bias_tolerance)), 2 * drawn * sampler.cost
        )
    return replace(paths.estimate, details={"method": sampler.name}, shortfall=shortfall)


def estimate(box: LazyBox, target: Target, rng: np.random.Generator) -> LogEstimate | None:
    """The probability of the field's box, or None if it is better to form the matrix."""
    if len(box) <= _ALWAYS_FORMED or (sampler := _choose(box, target, rng)) is None:
        return None
    guess = min(box.risk.sum(), _PILOT_UNCONDITIONED)
    failure = sampler.draw(sampler.box.proposal(guess), _PILOT, rng)[0].mean()
    if failure > _HARDLY_HOLDS and len(box) <= MOST_FORMED:
        return None
    unconditioned = max(failure, box.risk.max()) if failure < _LIKELY else 1
    return _run(sampler, unconditioned, target, rng)
