"""Box probabilities for a `KernelMatrix`: choosing a rank and a sampler, and charging both."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from excursion._core.arguments import Array
from excursion._core.cholesky import VARIANCE, Factor, rounds
from excursion._core.parallel import chunks
from excursion.orthant.box.covariance import indefinite, refuse_too_large
from excursion.orthant.box.standardize import in_deviations, within_reach
from excursion.orthant.estimators import student
from excursion.orthant.estimators.base import REPLICATES, LogEstimate, Replicates, Target, log
from excursion.orthant.estimators.union import LEAST_RISK
from excursion.orthant.estimators.union_numpy import Aim, batches, complement
from excursion.orthant.matrix_free.kernel_matrix import Blocks
from excursion.orthant.matrix_free.low_rank import Screened
from excursion.orthant.matrix_free.vecchia import Neighbours

# The dense estimators are exact and reach small probabilities, so they serve where they can.
_ALWAYS_FORMED = 2000  # variables
MOST_FORMED = 10_000  # 3 GB: for a field that is rough, or that hardly ever holds
_HARDLY_HOLDS = 0.9  # a chance of failure past which counting is poor
_FORMED_ROWS = 1024  # at a time, to bound the kernel's working copies

# The rank grows in stages, until the near variables are too small a share to repay another.
_FIRST_RANK, _RANK_GROWTH, _NEAR_SHARE = 64, 1.4, 0.4
_FACTOR_ENTRIES, _MOST_RANK = 2e8, 2000  # with its float32 copy, a factor stays under 2.4 GB
_STABILITY = 0.05  # a pivot may be this share of the largest, so that blocks of them can be taken
_LEAST_WEIGHT = 1e-3  # of a variable in the choice of pivots, so that none is quite neglected
_EXCESS = 1e-3  # a row of the factor that is longer than its variance by more is no rounding
_SURVEY = 48  # paths that judge a rank
_HOPELESS = 0.15  # the variance that the highest rank would leave, at the rate seen so far

_NEGLECT_PARTS, _MOST_NEGLECT = 8, 0.02  # of the tolerance, and of a path's risk
_TYPICAL = 0.5  # stands for the value and its complement until a pilot has been drawn
_PILOT, _PILOT_PLAIN = 64, 0.5  # paths that guess at the chance of failure
_LIKELY = 0.5  # from this chance of failure on, aiming at it only adds noise
_UNSEEN = 1.5  # paths: two standard errors then make the rule of three
_BIAS_ROOM = 1.5  # sampling stops at this multiple of a bias that is past the tolerance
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
        """The variables that can break their limits. Raises `Empty` if one must."""
        std = np.sqrt(blocks.variance)
        free = np.flatnonzero(std)
        limits = in_deviations(mean, std, lower, upper)
        lower, upper = within_reach(limits[0][free], limits[1][free])
        field = cls(blocks, free, lower, upper, df)
        return field.subset(np.flatnonzero(field.risk))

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

    def aim(self, plain: float) -> Aim:
        return Aim(self.lower, self.upper, self.df, max(plain, LEAST_RISK))


class _Sampler(NamedTuple):
    name: str
    field: LazyBox  # in the factor's order
    draw: Callable[[Aim, int, np.random.Generator], Array]
    cost: float  # flops for one path


def _choose(field: LazyBox, target: Target, rng: np.random.Generator) -> _Sampler | None:
    """Grow a factor until screening is cheap. Failing that, neighbours; or None, to form it."""
    tolerance = math.exp(target.log_tolerance(log(_TYPICAL)))
    neglect = min(tolerance / min(field.risk.sum(), _TYPICAL) / _NEGLECT_PARTS, _MOST_NEGLECT)
    weights = np.maximum(field.risk / field.risk.max(), _LEAST_WEIGHT)
    most = int(np.clip(_FACTOR_ENTRIES / len(field), _FIRST_RANK, _MOST_RANK))

    def screened(factor: Factor) -> tuple[_Sampler, float]:
        if factor.residual.min() < -_EXCESS:
            raise indefinite()
        ordered = field.subset(factor.order)
        paths = Screened(ordered.correlation, factor.matrix, factor.residual, neglect)
        near = paths.near_cost(ordered.aim(_PILOT_PLAIN), _SURVEY, rng)
        return _Sampler("screened", ordered, paths.draw, paths.shape_cost + near), near

    due = float(_FIRST_RANK)
    options: dict[str, Any] = {"weights": weights, "max_rank": most, "stability": _STABILITY}
    for factor in rounds(field.correlation, len(field), VARIANCE, **options):
        if factor.rank < due:
            continue
        due = factor.rank * _RANK_GROWTH
        sampler, near = screened(factor)
        if near < _NEAR_SHARE * sampler.cost:
            return sampler
        del sampler  # and its copy of the factor
        left = np.average(factor.residual, weights=weights[factor.order])
        if near == math.inf and left ** (most / factor.rank) > _HOPELESS:
            break
    sampler, near = screened(factor)
    if near < math.inf:
        return sampler
    if len(field) <= MOST_FORMED:
        return None
    field = sampler.field
    del sampler
    try:
        paths = Neighbours(field.correlation, factor.matrix, field.blocks.places[field.index])
    except np.linalg.LinAlgError:
        raise indefinite() from None
    return _Sampler("neighbours", field, paths.draw, paths.cost)


def _run(sampler: _Sampler, plain: float, target: Target, rng: np.random.Generator) -> LogEstimate:
    """Average the failures, and charge the mean of what they miss."""
    aimed, missed, log_bias = sampler.field.aim(plain), np.zeros(REPLICATES), -math.inf

    def sample(start: int, size: int) -> Array:
        sums = batches(partial(sampler.draw, aimed), aimed, size, rng)
        missed[:] += sums[:, 1]
        with np.errstate(divide="ignore"):
            return np.log(sums[:, 0])

    def finish(log_failure: float, log_error: float, n: int) -> LogEstimate:
        nonlocal log_bias
        log_bias = log(abs(missed.sum()) / n)
        # Either outcome may be too rare to have been seen.
        unseen = log(_UNSEEN * min(plain, 1) / n)
        log_error = float(np.logaddexp(2 * log_error, 2 * unseen)) / 2
        return complement(aimed.risk, log_failure, log_error, n).charged(log_bias)

    # More paths would not cure a bias, and could not show a value that none has reached.
    paths, drawn = Replicates(sample, finish, sampler.cost), 0
    shortfall: tuple[str, str] | None = _TOO_RARE
    while paths.estimate.log_value > -math.inf and drawn < (drawn := paths.estimate.n_samples):
        noise = missed.std() * math.sqrt(REPLICATES) / drawn
        room = _BIAS_ROOM * (math.exp(log_bias) - _NOISE_ERRORS * noise)
        shortfall = _BIASED if log(room) > target.log_tolerance(paths.estimate.log_value) else None
        paths.refine(replace(target, atol=max(target.atol, room)), 2 * drawn * sampler.cost)
    return replace(paths.estimate, details={"method": sampler.name}, shortfall=shortfall)


def estimate(field: LazyBox, target: Target, rng: np.random.Generator) -> LogEstimate | None:
    """The probability of the field's box, or None if it is better to form the matrix."""
    if len(field) <= _ALWAYS_FORMED or (sampler := _choose(field, target, rng)) is None:
        return None
    guess = min(field.risk.sum(), _PILOT_PLAIN)
    failure = sampler.draw(sampler.field.aim(guess), _PILOT, rng)[0].mean()
    if failure > _HARDLY_HOLDS and len(field) <= MOST_FORMED:
        return None
    return _run(sampler, max(failure, field.risk.max()) if failure < _LIKELY else 1, target, rng)
