"""The next runs of a study with an objective: where the best design can improve the most.

One run maximises the constrained expected improvement. In a batch, each maximises what it adds to
the others and to the pending runs, over joint draws of the outputs (Ginsbourger and others 2010).
"""

import numpy as np

from excursion._core.arguments import Array
from excursion._core.duplicates import Matcher
from excursion.acquisition.space_filling import RankDistance
from excursion.optimum.goal import Goal
from excursion.optimum.rounding import DIGITS, rounded
from excursion.optimum.search import Search

_COMPONENTS = 12
_STARTS = 3
_MOVES = 4  # of integers and levels
_OPTIMISM = -1.0  # standard deviations, for the local optima
_SAFER = (0.5, 2.0)  # likewise, for the way from there to safe designs
_REFINED = 4  # of the best candidates get a cloud
_REFINEMENTS = 2
_SHORTLIST = 100  # of each sort: near an optimum, and anywhere
_DRAWS = 256


class _Scorer:
    def __init__(self, goal: Goal, pending: Array) -> None:
        self._goal = goal
        self._pending = pending
        self._ranks = RankDistance(goal.domain.points) if len(goal.crashed) else None

    def crash_penalty(self, points: Array) -> Array:
        if self._ranks is None:
            return np.ones(len(points))
        return self._ranks.crash_penalty(points, self._goal.tree.runs, self._goal.crashed)

    def ranked(self, points: Array) -> Array:
        """The new designs among `points`, as they would be run, the most promising first."""
        goal = self._goal
        if not goal.is_listed:
            points = rounded(goal, points, DIGITS[-1])
        points = np.unique(points[goal.allows(points)], axis=0)
        if goal.is_exact:
            points = points[Matcher(np.vstack([goal.tree.runs, self._pending]))(points) < 0]
        log_coverage = goal.log_coverage(points)
        log_penalty = np.log(np.maximum(self.crash_penalty(points), 1e-300))
        scores = goal.log_improvement(points, goal.incumbent) + log_coverage + log_penalty
        return points[np.lexsort((-log_coverage, -scores))]


def _batch(
    goal: Goal, points: Array, weights: Array, n: int, pending: Array, rng: np.random.Generator
) -> Array:
    """Greedily. Once no draw can improve, the designs farthest from all others come next."""
    costs = goal.sample_costs(np.vstack([pending, points]), _DRAWS, rng)
    least = np.minimum(costs[:, : len(pending)].min(axis=1, initial=np.inf), goal.incumbent)
    costs = costs[:, len(pending) :]
    ranks = RankDistance(goal.domain.points)
    rows = [] if len(pending) else [0]
    while len(rows) < min(n, len(points)):
        if rows:
            least = np.minimum(least, costs[:, rows[-1]])
        gains = weights * np.maximum(least[:, None] - costs, 0).mean(axis=0)
        if not gains.max() > 0:
            taken = np.vstack([goal.tree.runs, goal.crashed, pending, points[rows]])
            gains = weights * ranks.gaps(points, taken)
        gains[rows] = -np.inf
        rows.append(int(gains.argmax()))
    return points[rows]


def choose_improving(goal: Goal, n: int, pending: Array, rng: np.random.Generator) -> Array:
    """Up to `n` designs; fewer only if the runs are exact and there are no more."""
    goal = goal.thinned(_COMPONENTS)
    search = Search(goal, rng)
    scorer = _Scorer(goal, pending)
    optima = search.optima(search.starts(_STARTS), _OPTIMISM, _MOVES)
    paths = [search.path(each, _SAFER) for each in optima[:1]]
    near = scorer.ranked(np.vstack([optima, *paths, search.cloud(optima)]))
    anywhere = scorer.ranked(search.screened)[: max(_SHORTLIST, n)]
    points = scorer.ranked(np.vstack([near[:_SHORTLIST], anywhere]))
    for _ in range(_REFINEMENTS):
        points = scorer.ranked(np.vstack([points, search.cloud(points[:_REFINED])]))
    if not len(points) or (n == 1 and not len(pending)):
        return points[:1]
    points = scorer.ranked(np.vstack([points[:_SHORTLIST], near[:_SHORTLIST], anywhere]))
    return _batch(goal, points, scorer.crash_penalty(points), n, pending, rng)
