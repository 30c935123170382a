"""A cost that, with probability alpha, no safe design undercuts.

It is the lower of two. One is the 1 - alpha quantile of the least cost of a safe design, over joint
draws of the outputs at the designs likeliest to improve. The other covers what lies between those:
the optimum when every output errs favourably, each by its share of 1 - alpha.
"""

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion.optimum.best import certified_designs
from excursion.optimum.goal import Goal
from excursion.optimum.local_search import LocalSearch
from excursion.optimum.search import Search

_COMPONENTS = 16
_STARTS = 4
_MOVES = 8  # of integers and levels
_POINTS = 150  # of each sort: near an optimum, and anywhere
_DRAWS = 1000
_SAMPLING_ALLOWANCE = 2.5  # standard errors of the quantile's rank


def _likeliest(goal: Goal, points: Array, count: int) -> Array:
    return points[np.argsort(-goal.log_expected_improvement(points))[:count]]


def lower_bound(goal: Goal, alpha: float, rng: np.random.Generator) -> float:
    """Infinite if, with that probability, no design is safe."""
    goal = goal.thinned(_COMPONENTS)
    search = Search(goal, rng)
    z = float(special.ndtri((1 - alpha) / (len(goal.tree.leaves) + 1)))
    optima = search.optima(search.starts(_STARTS), z, _MOVES)
    ranks = map(LocalSearch(search.guide, z).rank, optima)
    optimistic = min((cost for violation, cost in ranks if not violation), default=np.inf)

    paths = [search.path(each, [z / 2, 0]) for each in optima[:1]]
    near = np.vstack([search.allowed(optima), *paths, search.cloud(optima)])
    anywhere = _likeliest(goal, search.screened, 4 * _POINTS if goal.is_listed else _POINTS)
    points = np.vstack([goal.best_run, _likeliest(goal, near, _POINTS), anywhere])
    if not len(points):
        return optimistic
    least = np.sort(goal.sample_costs(points, _DRAWS, rng).min(axis=1))
    rank = _DRAWS * (1 - alpha) - _SAMPLING_ALLOWANCE * np.sqrt(_DRAWS * alpha * (1 - alpha))
    return min(float(least[max(int(rank), 0)]), optimistic)


def rough_costs(goal: Goal, alpha: float, rng: np.random.Generator) -> tuple[float, float]:
    """The best design's cost and the bound, for a study's history. Infinite if there is none."""
    cost = goal.median_cost(certified_designs(goal, alpha, rng)[:1]).min(initial=np.inf)
    return float(cost), lower_bound(goal, alpha, rng)
