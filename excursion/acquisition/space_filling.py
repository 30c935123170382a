"""Distances between designs, and space-filling designs: Latin hypercubes and maximin."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree, distance

from excursion._core.arguments import Array

# Closer than this, two designs are one that was rounded on its way through a file.
SAME_DESIGN = 1e-5

_MAX_OPTIMISED = 200  # points: a larger Latin hypercube takes seconds to optimise, and gains little
_CRASH_AVOIDANCE_POWER = 4  # only designs nearly as close to a crash as to a result are penalised


class RankDistance:
    """Measures each input by its rank among a domain's `points`, so units and skew drop out."""

    def __init__(self, points: Array) -> None:
        self._points = points
        self._ranks = []
        for column in points.T:
            values, counts = np.unique(column, return_counts=True)
            self._ranks.append((values, (np.cumsum(counts) - counts / 2) / len(points)))

    def unit(self, points: Array) -> Array:
        """Map the domain into the unit cube, and what is outside it to outside."""
        columns = []
        for column, (values, ranks) in zip(points.T, self._ranks, strict=True):
            scale = np.ptp(values) or abs(values[0]) or 1
            beyond = (column - np.clip(column, values[0], values[-1])) / scale
            columns.append(np.interp(column, values, ranks) + beyond)
        return np.column_stack(columns)

    def gaps(self, points: Array, others: Array) -> Array:
        """The distance from each of `points` to the nearest of `others`; infinite if none."""
        return KDTree(self.unit(others)).query(self.unit(points))[0]

    def crash_penalty(self, points: Array, finished: Array, failed: Array) -> Array:
        """A factor from 1 far from any failed run, to 0 where the nearest run failed."""
        if len(failed) == 0:
            return np.ones(len(points))
        ratio = self.gaps(points, finished) / np.maximum(self.gaps(points, failed), SAME_DESIGN)
        return 1 - np.minimum(ratio, 1) ** _CRASH_AVOIDANCE_POWER

    def weighted_maximin(self, n: int, points: Array, density: Array, taken: Array) -> list[int]:
        """Up to `n` rows of `points`, apart from those `taken`, and as crowded as `density` is.

        Each goes where the empty ball around it holds the most density.
        """
        unit = self.unit(points)
        gaps = self.gaps(points, taken)
        per_length = density ** (1 / points.shape[1])
        rows: list[int] = []
        while len(rows) < n:
            scaled_gaps = np.where(gaps > SAME_DESIGN, per_length * gaps, 0)
            if scaled_gaps.max() <= 0:
                break
            rows.append(int(scaled_gaps.argmax()))
            gaps = np.minimum(gaps, distance.cdist(unit[rows[-1:]], unit)[0])
        return rows

    def fill(
        self, n: int, taken: Array, rng: np.random.Generator, is_last_resort: Array | bool = False
    ) -> Array:
        """`n` points of the domain that spread out with those `taken`; fewer if it runs out.

        They are the nearest to a Latin hypercube, less the places that `taken` already fill.
        Points in the mask `is_last_resort` are used only when no other is left.
        """
        from scipy.stats import qmc  # slow to load

        total = n + len(taken)
        dim = self._points.shape[1]
        optimization = "random-cd" if dim > 1 and 2 < total <= _MAX_OPTIMISED else None
        targets = qmc.LatinHypercube(dim, optimization=optimization, rng=rng).random(total)
        _, filled = linear_sum_assignment(distance.cdist(self.unit(taken), targets, "sqeuclidean"))

        unit = self.unit(self._points)
        is_free = self.gaps(self._points, taken) > SAME_DESIGN
        handicap = np.where(is_last_resort, dim, 0)  # more than any distance in the cube
        rows = []
        for target in np.delete(targets, filled, axis=0):
            if not is_free.any():
                break
            cost = distance.cdist([target], unit)[0] + handicap
            rows.append(np.where(is_free, cost, np.inf).argmin())
            is_free &= distance.cdist(unit[rows[-1:]], unit)[0] > SAME_DESIGN
        return self._points[rows]
