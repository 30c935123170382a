"""Designs that may improve on the best run: local optima of the models, and clouds around them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.spatial import distance

from excursion._core.arguments import Array
from excursion.optimum.goal import Goal
from excursion.optimum.local_search import Cube, LocalSearch

_SCREENED = 1000  # points of the domain: the local searches do the rest
_GUIDE_COMPONENTS = 3  # for a descent, whose time is in calls and not in points
_APART = 0.25  # of the cube's side, between the starts
_CLOUD = 200  # points
_CLOUD_WIDTHS = (1e-4, 0.3)  # of the cube's side
_BETWEEN = 16  # points from one optimum to the next


class Search:
    """Proposes designs. Those from `optima` may break a rule; the goal allows all the others."""

    def __init__(self, goal: Goal, rng: np.random.Generator) -> None:
        self.goal = goal
        self.guide = goal.thinned(_GUIDE_COMPONENTS)
        self._rng = rng
        self._cube = Cube(goal)
        self._real = self._cube.varies & ~goal.space.is_discrete
        points = goal.domain.points
        if len(points) > _SCREENED and not goal.is_listed and self._real.any():
            points = points[rng.choice(len(points), _SCREENED, replace=False)]
        self.screened = points[goal.allows(points)]

    def allowed(self, points: Array) -> Array:
        points = points if self.goal.is_listed else self.goal.space.solve(points)
        return points[self.goal.allows(points)]

    def cloud(self, centres: Array) -> Array:
        """At every scale. Each point moves some of the inputs, so that many stay on a face."""
        if self.goal.is_listed or not len(centres):
            return centres[:0]
        rng = self._rng
        starts = centres[np.arange(_CLOUD) % len(centres)]
        widths = rng.permutation(np.geomspace(*_CLOUD_WIDTHS, _CLOUD))[:, None]
        moves = self._real & (rng.random(starts.shape) < rng.uniform(0.3, 1.5, (_CLOUD, 1)))
        unit = self._cube.to_unit(starts) + widths * rng.standard_normal(starts.shape)
        return self.allowed(self._cube.move(starts, unit, moves))

    def between(self, optima: Sequence[Array]) -> Array:
        """Along the line from each to the next. They share their integers and levels."""
        fractions = np.linspace(0, 1, _BETWEEN)[:, None]
        lines = [a + fractions * (b - a) for a, b in pairwise(optima)]
        return self.allowed(np.vstack([*optima, *lines]))

    def starts(self, count: int) -> Array:
        """The best run, and then designs of high expected improvement that lie apart."""
        goal = self.goal
        if goal.is_listed:
            return goal.runs[:0]
        points = np.vstack([self.screened, self.cloud(goal.best_run)])
        log_coverage = goal.log_coverage(points)
        scores = goal.log_improvement(points, goal.incumbent) + log_coverage
        points = points[np.lexsort((-log_coverage, -scores))]
        chosen = list(goal.best_run) or list(points[:1])
        while len(points) and len(chosen) < count:
            gaps = distance.cdist(self._cube.to_unit(points), self._cube.to_unit(chosen[-1][None]))
            points = points[gaps[:, 0] > _APART]
            chosen += list(points[:1])
        return np.array(chosen).reshape(-1, goal.domain.dim)

    def optima(self, starts: Array, z: float, max_moves: int = 0) -> Array:
        """A local optimum from each start, the best first. Some may not be allowed."""
        local = LocalSearch(self.guide, z)
        found = sorted((local.solve(start) for start in starts), key=local.rank)
        if found and max_moves and self.goal.space.is_discrete.any():
            found.insert(0, local.solve(found[0], max_moves))
        return np.array(found).reshape(-1, self.goal.domain.dim)

    def path(self, start: Array, z_values: Sequence[float]) -> Array:
        """How an optimum moves as the limits must hold by each number of standard deviations."""
        optima = [start]
        for z in z_values:
            optima.append(LocalSearch(self.guide, z).refine(optima[-1]))
        return self.between(optima)
