"""Descent to the cheapest design whose limits hold by a number of standard deviations.

Real inputs move by sequential quadratic programming (Kraft's SLSQP). Integers are first relaxed and
then rounded. After that, integers and levels change one at a time while that pays.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

import numpy as np

from excursion._core.arguments import Array
from excursion.optimum.goal import Goal

_ITERATIONS = 20  # of SLSQP: it needs about ten, unless rounding error keeps it from stopping
_MAX_EVALUATIONS = 30
_STEP = 1e-6  # of a range, for differences
_PRECISION = 1e-7  # of the cost
_RULE_SLACK = 1e-9  # of a rule's spread, so that rounding error breaks none
_MET = 1e-5  # a smaller violation is none
_PROBES = 256  # points of the domain, which give each rule its scale


class Cube:
    """The inputs' ranges as a unit cube. Positive ones go by ratio, which suits power laws."""

    def __init__(self, goal: Goal) -> None:
        self.bounds = goal.domain.bounds
        self._is_log = (self.bounds[:, 0] > 0) & ~goal.space.is_categorical
        self._low, high = self._scaled(self.bounds.T)
        self.varies = high > self._low
        self._width = np.where(self.varies, high - self._low, 1)

    def _scaled(self, points: Array) -> Array:
        return np.where(self._is_log, np.log(np.where(self._is_log, points, 1)), points)

    def to_unit(self, points: Array) -> Array:
        return (self._scaled(np.clip(points, *self.bounds.T)) - self._low) / self._width

    def move(self, start: Array, unit: Array, free: Array) -> Array:
        """`start` with its `free` inputs at `unit` (n, dim). An end of a range is met exactly."""
        scaled = self._low + unit * self._width
        points = np.where(self._is_log, np.exp(np.where(self._is_log, scaled, 0)), scaled)
        points = np.where(
            unit <= 0, self.bounds[:, 0], np.where(unit >= 1, self.bounds[:, 1], points)
        )
        return np.where(free, np.clip(points, *self.bounds.T), start)


class _Exhausted(Exception):
    """A descent has used its evaluations."""


class LocalSearch:
    """The limits must hold by `z` standard deviations. With z < 0 the cost is optimistic too."""

    def __init__(self, goal: Goal, z: float) -> None:
        self._goal = goal
        self._z = z
        self._cube = Cube(goal)
        space = goal.space
        self._real = self._cube.varies & ~space.is_discrete
        unit = np.random.default_rng(0).random((_PROBES, goal.domain.dim))
        probes = space.from_unit(unit)
        self._rules = [(each, np.nanstd(each.residual(probes)) or 1) for each in space.constraints]

    def _evaluate(self, points: Array) -> Array:
        """Of shape (1 + constraints, n): the cost, and then what must not be negative."""
        goal = self._goal
        rows = [goal.cost(points, min(self._z, 0)), *np.arcsinh(goal.margins(points, self._z))]
        for rule, scale in self._rules:
            residual = rule.residual(points) / scale
            rows += (
                [residual, -residual] if rule.is_equation else [-rule.sign * residual - _RULE_SLACK]
            )
        values = np.array(rows)
        values[0] = np.nan_to_num(values[0], nan=1e300, posinf=1e300, neginf=1e300)
        return np.nan_to_num(values, nan=-1)

    @staticmethod
    def _rank(values: Array) -> tuple[float, float]:
        """Less is better: by the violation, and then by the cost."""
        violation = float(np.maximum(-values[1:], 0).sum())
        return (violation if violation > _MET else 0.0, float(values[0]))

    def rank(self, point: Array) -> tuple[float, float]:
        return self._rank(self._evaluate(point[None])[:, 0])

    def _descend(self, start: Array, free: Array) -> Array:
        from scipy.optimize import minimize  # slow to load

        if not free.any():
            return start
        origin = self._cube.to_unit(start)
        visited: list[tuple[tuple[float, float], Array]] = []

        @lru_cache(maxsize=2)
        def linearise(position: tuple[float, ...]) -> tuple[Array, Array]:
            if len(visited) >= _MAX_EVALUATIONS:
                raise _Exhausted
            unit = np.tile(origin, (len(position) + 1, 1))
            centre = np.clip(position, 0, 1)
            steps = np.where(centre > 0.5, -_STEP, _STEP)
            unit[:, free] = centre + np.vstack([0 * steps, np.diag(steps)])
            points = self._cube.move(start, unit, free)
            values = self._evaluate(points)
            visited.append((self._rank(values[:, 0]), points[0]))
            return values[:, 0], (values[:, 1:] - values[:, :1]) / steps

        # Beside the start: if that is a run, the nugget makes it unlike its neighbours.
        first = np.clip(origin[free], 10 * _STEP, 1 - 10 * _STEP) + 2 * _STEP
        values, slopes = linearise(tuple(first))
        scale = np.linalg.norm(slopes[0]) or self._goal.cost_spread
        if not np.isfinite(scale):
            return start
        limits = {
            "type": "ineq",
            "fun": lambda u: linearise(tuple(u))[0][1:],
            "jac": lambda u: linearise(tuple(u))[1][1:],
        }
        with suppress(_Exhausted):
            minimize(
                lambda u: (linearise(tuple(u))[0][0] - values[0]) / scale,
                first,
                jac=lambda u: linearise(tuple(u))[1][0] / scale,
                method="SLSQP",
                bounds=[(0, 1)] * len(first),
                constraints=limits,
                options={"maxiter": _ITERATIONS, "ftol": _PRECISION},
            )
        return min(visited, key=lambda each: each[0])[1]

    def _neighbours(self, point: Array) -> Iterator[Array]:
        space, bounds = self._goal.space, self._cube.bounds
        for k in np.flatnonzero(space.is_discrete & self._cube.varies):
            values = (
                np.arange(space.counts[k])
                if space.is_categorical[k]
                else point[k] + np.array([-1, 1])
            )
            for value in values[
                (values != point[k]) & (values >= bounds[k, 0]) & (values <= bounds[k, 1])
            ]:
                yield np.where(np.arange(len(point)) == k, value, point)

    def refine(self, start: Array) -> Array:
        """The best design near `start` that has its integers and levels."""
        return self._descend(start, self._real)

    def solve(self, start: Array, max_moves: int = 0) -> Array:
        """The best design near `start`, after trying so many other integers and levels."""
        integers = self._goal.space.is_integer & self._cube.varies
        if integers.any():
            relaxed = self._descend(start, self._real | integers)
            start = np.where(integers, relaxed.round(), relaxed)
        best = self.refine(start)
        discrete = self._goal.space.is_discrete
        tried = {tuple(best[discrete])}
        while len(tried) <= max_moves:
            untried = [
                each for each in self._neighbours(best) if tuple(each[discrete]) not in tried
            ]
            if not untried:
                break
            tried.add(tuple(untried[0][discrete]))
            best = min(best, self.refine(untried[0]), key=self.rank)
        return best
