"""The domain in order of coverage: the nested sets among which an estimate is chosen."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion.gp.posterior import Posterior
from excursion.problem.limits import Inequality
from excursion.sets.pointwise import Pointwise

# Log odds this close, relative to their size, differ only by rounding.
TIE = 1e-9

# A set is kept when its estimated probability, less this many standard errors, reaches alpha:
# sampling error then lets through a set that falls short in under 1 % of calls.
MARGIN = 2.5


@dataclass(frozen=True)
class Step:
    """One set that was tried: its size, its lowest coverage and its inclusion probability."""

    size: int
    level: float
    probability: float
    std_error: float

    def passes(self, alpha: float) -> bool:
        return self.probability - MARGIN * self.std_error >= alpha


@dataclass(frozen=True, eq=False)
class Order:
    """Points by falling log odds."""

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

    def level(self, size: int) -> float:
        """The lowest coverage among the first `size` points."""
        return float(special.expit(self.sorted[size - 1])) if size else 1.0

    def mask(self, size: int) -> Array:
        mask = np.zeros(len(self.order), bool)
        mask[self.order[:size]] = True
        return mask

    def cutoff(self, size: int) -> float:
        """The log odds that the first `size` points reach, and any that tie with them."""
        last = float(self.sorted[size - 1]) if size else np.inf
        return last - TIE / 2 * (1 + abs(last)) if np.isfinite(last) else last


@dataclass(frozen=True, eq=False)
class ConstraintRows:
    """What the first points ask of one output: a row for each point and side needed there."""

    points: Array  # the first points, in order
    inequalities: list[Inequality]
    scores: Callable[[int], Array]  # a field's margins (events, points)
    rank: Array  # of each row's point; rising
    side: Array  # each row's place in `inequalities`

    def margins(self, component: int) -> Array:
        return self.scores(component)[self.side, self.rank]

    @property
    def signs(self) -> Array:
        return np.array([inequality.sign for inequality in self.inequalities])[self.side]


@dataclass(frozen=True, eq=False)
class Ranking(Order):
    """The points of a domain in the order in which they enter a guaranteed set."""

    chances: Pointwise
    points: Array

    @classmethod
    def of(cls, chances: Pointwise, points: Array) -> "Ranking":
        return cls(chances.rank_score, chances, points)

    @property
    def models(self) -> list[Posterior]:
        return list(self.chances.condition.outputs)

    def demands(self, gp: Posterior, size: int) -> ConstraintRows:
        sides, first = self.chances.condition.outputs[gp], self.order[:size]
        rank, side = np.nonzero(np.transpose([self.chances.active[s][first] for s in sides]))
        scores = partial(self.chances.margins, sides, points=self.points, rows=first)
        return ConstraintRows(self.points[first], [s.inequality for s in sides], scores, rank, side)

    @cached_property
    def union_bound(self) -> Array:
        """For each size from 0, Bonferroni's bound on the probability that the set fails."""
        return np.append(0, np.cumsum(self.chances.risk[self.order]))

    def candidates(self, alpha: float) -> Array:
        """The sizes from the last that Bonferroni certifies to the last that is not ruled out.

        The paper starts from the product of the marginals, which is no bound where correlations
        are negative.
        """
        sure = np.count_nonzero(self.union_bound[self.sizes] <= 1 - alpha)
        possible = np.count_nonzero(self.sorted >= special.logit(alpha))
        return self.sizes[sure - 1 : max(np.searchsorted(self.sizes, possible, "right"), sure)]

    def step(self, size: int, failure: float, std_error: float) -> Step:
        return Step(int(size), self.level(size), 1 - float(failure), float(std_error))

    def bonferroni(self, size: int) -> Step:
        return self.step(size, self.union_bound[size], 0.0)
