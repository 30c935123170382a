"""What an estimator is asked for, what it returns, and the loop that samples until they meet."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from excursion._inputs import Array
from excursion.orthant.box import Box
from excursion.orthant.vector.streams import BATCH

REPLICATES = 32

# The spread of a few replicates is itself uncertain, and a rule that stops when it is small picks
# the lucky ones. Widening it by this much restores the coverage of ± 2 standard errors.
WIDENING = 1.1

# Without `max_samples`, sampling ends after this many flops: some tens of seconds.
_BUDGET = 6e12


def log(x: float) -> float:
    return math.log(x) if x > 0 else -math.inf


@dataclass(frozen=True)
class LogEstimate:
    """A probability and its standard error, both as logarithms so that neither underflows."""

    log_value: float
    log_error: float = -math.inf
    n_samples: int = 0
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def rel_error(self) -> float:
        if self.log_error == -math.inf:
            return 0.0
        return math.exp(min(self.log_error - self.log_value, 700))


@dataclass(frozen=True)
class Target:
    """When to stop."""

    atol: float = 0.0
    rtol: float = 0.0
    max_samples: int | None = None
    against: float | None = None  # stop too once the value is clearly on one side of this
    charged: float = 0.0  # error already spent on variables that were left out

    def log_tolerance(self, log_value: float) -> float:
        """The logarithm of the standard error that sampling may leave."""
        atol = self.atol
        if self.against is not None:
            atol = max(atol, abs(math.exp(min(log_value, 0)) - self.against) / 6)
        tolerance = max(log(atol), log(self.rtol) + log_value)
        return log(math.exp(tolerance) - self.charged) if self.charged else tolerance

    def excess(self, estimate: LogEstimate) -> float:
        """The standard error as a multiple of the tolerance."""
        if estimate.log_error == -math.inf:
            return 0.0
        return math.exp(min(estimate.log_error - self.log_tolerance(estimate.log_value), 50))

    def budget(self, cost: float) -> int:
        """The most samples to draw when each takes `cost` flops."""
        return self.max_samples or max(4096, int(_BUDGET / (cost + 2e4)))


class Estimator(ABC):
    """A way to estimate a box probability. Pass an instance as `method`."""

    @property
    def name(self) -> str:
        return type(self).__name__.lower()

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
            log_error = top + log(WIDENING * math.sqrt(variance) / self._size)
        self.estimate = self._finish(log_mean, log_error, REPLICATES * self._size)

    def refine(self, target: Target, work: float = math.inf) -> LogEstimate:
        """Sample until the target is met, its budget is spent, or `work` flops are."""
        most = min(target.budget(self.cost), work / self.cost) // (REPLICATES * BATCH) * BATCH
        # Short rounds keep memory small and let Ctrl-C through.
        longest = BATCH << int(np.clip(np.log2(2e11 / (self.cost * REPLICATES * BATCH)), 0, 9))
        while (excess := target.excess(self.estimate)) > 1 and self._size < most:
            # Sobol' points balance in runs of a power of two.
            unit = max(BATCH, 1 << self._size.bit_length() >> 3)
            wanted = math.ceil(self._size * (excess**2 - 1) / unit) * unit
            self._extend(int(min(wanted, self._size, longest, most - self._size)))
        return self.estimate
