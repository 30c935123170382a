"""The domain in order of coverage: the nested sets among which an estimate is chosen."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from excursion._inputs import Array
from excursion.gp.posterior import Posterior
from excursion.sets.event import Event

# Log odds this close, relative to their size, differ only by rounding.
TIE = 1e-9

# A set is kept when its estimated probability, less this many standard errors, reaches alpha.
MARGIN = 2.5


@dataclass(frozen=True)
class Step:
    """One set that was tried: its size, its lowest coverage and its inclusion probability."""

    size: int
    level: float
    probability: float
    std_error: float


@dataclass(frozen=True, eq=False)
class Ranking:
    """Points of a domain, and their log odds of being in `event`."""

    gp: Posterior
    event: Event
    points: Array
    log_odds: Array

    @cached_property
    def order(self) -> Array:
        return np.argsort(-self.log_odds, kind="stable")

    @cached_property
    def sorted(self) -> Array:
        return self.log_odds[self.order]

    @cached_property
    def sizes(self) -> Array:
        """The sizes of the quantiles, from 0: tied points enter together or not at all."""
        odds = np.clip(self.sorted, -1e300, 1e300)
        apart = odds[:-1] - odds[1:] > TIE * (1 + np.abs(odds[1:]))
        return np.concatenate([[0], np.flatnonzero(apart) + 1, [len(odds)]])

    @cached_property
    def summed_risk(self) -> Array:
        """For each size from 0, Bonferroni's bound on the probability that the set fails."""
        return np.append(0, np.cumsum(special.expit(-self.sorted)))

    def complement(self) -> "Ranking":
        return Ranking(self.gp, self.event.complement(), self.points, -self.log_odds)

    def level(self, size: int) -> float:
        """The lowest coverage among the first `size` points."""
        return float(special.expit(self.sorted[size - 1])) if size else 1.0

    def candidates(self, alpha: float) -> Array:
        """The sizes from the last that Bonferroni certifies to the last that is not ruled out.

        The paper starts from the product of the marginals, which is no bound where correlations
        are negative.
        """
        sure = np.count_nonzero(self.summed_risk[self.sizes] <= 1 - alpha)
        possible = np.count_nonzero(self.sorted >= special.logit(alpha))
        return self.sizes[sure - 1 : max(np.searchsorted(self.sizes, possible, "right"), sure)]

    def bonferroni(self, size: int) -> Step:
        return Step(int(size), self.level(size), 1 - float(self.summed_risk[size]), 0.0)
