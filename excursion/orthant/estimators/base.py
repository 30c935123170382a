"""What an estimator is asked for, what it returns, and the loop that samples until they meet."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from excursion._core.arguments import Array
from excursion.orthant.box.labels import Labels
from excursion.orthant.box.standardize import Box
from excursion.orthant.simd.streams import BATCH

REPLICATES = 32  # enough for their spread to give a standard error

# The spread of a few replicates is itself uncertain, and a rule that stops when it is small picks
# the lucky ones. Multiplying it by this much restores the coverage of ± 2 standard errors.
ERROR_INFLATION = 1.1

# Costs count flops of the vector kernels. One entry of a NumPy matrix product is worth:
SINGLE_COST = 4.0  # in float32
DOUBLE_COST = 8.0  # in float64

# Without `max_samples`, sampling ends after this many flops: some tens of seconds.
_BUDGET = 6e12
_PATH_OVERHEAD = 2e4  # flops, so that cheap paths do not get an endless budget
_LEAST_BUDGET = 4096  # samples, however costly

# Short rounds keep memory small and let Ctrl-C through.
_ROUND_WORK = 2e11  # flops
_MOST_DOUBLINGS = 9  # of `BATCH`, in one round
_UNIT_BITS = 3  # rounds come in eighths of the next power of two, to limit the overshoot

_EXPLAINED = 2  # standard errors of a difference that may be chance
_CLEARLY = 6  # standard errors from `against`; many, since every round takes a look
_MOST_LOG_RATIO = 700  # exp overflows soon after
_MOST_LOG_EXCESS = 50  # leaves room to square the excess


def log(x: float) -> float:
    return math.log(x) if x > 0 else -math.inf


@dataclass(frozen=True)
class LogEstimate:
    """A probability and its standard error, both as logarithms so that neither underflows."""

    log_value: float
    log_error: float = -math.inf
    n_samples: int = 0
    details: dict[str, Any] = field(default_factory=dict)
    shortfall: tuple[str, str] | None = None  # a cause and a remedy, if more samples would not help

    @property
    def rel_error(self) -> float:
        if self.log_error == -math.inf:
            return 0.0
        return math.exp(min(self.log_error - self.log_value, _MOST_LOG_RATIO))

    def plus_bias(self, log_bias: float) -> "LogEstimate":
        """With a bound on a bias added to the error."""
        return replace(self, log_error=float(np.logaddexp(self.log_error, log_bias)))

    def log_gap(self, other: "LogEstimate") -> float:
        """The logarithm of the distance to another estimate, less what their errors explain."""
        logs = np.array([self.log_value, other.log_value, self.log_error, other.log_error])
        if (top := logs.max()) == -np.inf:
            return top
        first, second, *errors = np.exp(logs - top)
        return top + log(abs(first - second) - _EXPLAINED * math.hypot(*errors))


@dataclass(frozen=True)
class Target:
    """When to stop."""

    atol: float = 0.0
    rtol: float = 0.0
    max_samples: int | None = None
    against: float | None = None  # stop too once the value is clearly on one side of this
    bias: float = 0.0  # the part of the tolerance that dropped variables have used up

    def with_bias(self, error: float) -> "Target":
        return replace(self, bias=self.bias + error)

    def log_tolerance(self, log_value: float) -> float:
        """The logarithm of the standard error that sampling may leave."""
        atol = self.atol
        if self.against is not None:
            atol = max(atol, abs(math.exp(min(log_value, 0)) - self.against) / _CLEARLY)
        tolerance = max(log(atol), log(self.rtol) + log_value)
        return log(math.exp(tolerance) - self.bias) if self.bias else tolerance

    def excess(self, estimate: LogEstimate) -> float:
        """The standard error as a multiple of the tolerance."""
        if estimate.log_error == -math.inf:
            return 0.0
        log_excess = estimate.log_error - self.log_tolerance(estimate.log_value)
        return math.exp(min(log_excess, _MOST_LOG_EXCESS))

    def budget(self, cost: float) -> int:
        """The most samples to draw when each takes `cost` flops."""
        return self.max_samples or max(_LEAST_BUDGET, int(_BUDGET / (cost + _PATH_OVERHEAD)))


class Estimator(ABC):
    """A way to estimate a box probability. Pass an instance as `method`."""

    @property
    def name(self) -> str:
        """Its word for `method=`."""
        return type(self).__name__.lower()

    def _aligned(self, labels: Labels) -> "Estimator":
        """With any options that have a row for each variable in the order of `labels`."""
        return self

    @abstractmethod
    def _estimate(self, box: Box, target: Target, rng: np.random.Generator) -> LogEstimate: ...


class Replicates:
    """Independent running means, extended until their spread meets a target.

    `sample(start, size)` returns each replicate's log sum over those paths, and
    `finish(log mean, log error, paths)` turns their summary into the estimate.
    """

    def __init__(
        self,
        sample: Callable[[int, int], Array],
        finish: Callable[[float, float, int], LogEstimate],
        cost: float,
    ) -> None:
        self._sample, self._finish, self.cost = sample, finish, cost
        self._sums, self._size = np.full(REPLICATES, -np.inf), 0
        self._extend(BATCH)

    def _extend(self, size: int) -> None:
        self._sums = np.logaddexp(self._sums, self._sample(self._size, size))
        self._size += size
        top, log_mean, log_error = self._sums.max(), -math.inf, -math.inf
        if top > -np.inf:
            sums = np.exp(self._sums - top)
            mean = sums.sum() / REPLICATES
            variance = (sums - mean) @ (sums - mean) / (REPLICATES * (REPLICATES - 1))
            log_mean = top + log(mean / self._size)
            log_error = top + log(ERROR_INFLATION * math.sqrt(variance) / self._size)
        self.estimate = self._finish(log_mean, log_error, REPLICATES * self._size)

    def refine(self, target: Target, work: float = math.inf) -> LogEstimate:
        """Sample until the target is met, its budget is spent, or `work` flops are."""
        most = min(target.budget(self.cost), work / self.cost) // (REPLICATES * BATCH) * BATCH
        doublings = np.log2(_ROUND_WORK / (self.cost * REPLICATES * BATCH))
        longest = BATCH << int(np.clip(doublings, 0, _MOST_DOUBLINGS))
        while (excess := target.excess(self.estimate)) > 1 and self._size < most:
            # Sobol' points balance in runs of a power of two.
            unit = max(BATCH, 1 << self._size.bit_length() >> _UNIT_BITS)
            wanted = math.ceil(self._size * (excess**2 - 1) / unit) * unit
            self._extend(int(min(wanted, self._size, longest, most - self._size)))
        return self.estimate
