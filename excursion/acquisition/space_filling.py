"""Distances between designs, and runs that fill the space before there is a model."""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree, distance

from excursion._core.arguments import Array

# Closer than this, two designs are one that was rounded on its way through a file.
SAME = 1e-5

_OPTIMISED_UP_TO = 200


class RankDistance:
    """Measures each input by its rank among a domain's `points`, so units and skew drop out."""

    def __init__(self, points: Array) -> None:
        self._points = points
        levels = (np.unique(column, return_counts=True) for column in points.T)
        self._ranks = [(at, (np.cumsum(count) - count / 2) / len(points)) for at, count in levels]

    def unit(self, points: Array) -> Array:
        """Map the domain into the unit cube, and what is outside it to outside."""
        columns = []
        for column, (at, ranks) in zip(points.T, self._ranks, strict=True):
            beyond = (column - np.clip(column, at[0], at[-1])) / (np.ptp(at) or abs(at[0]) or 1)
            columns.append(np.interp(column, at, ranks) + beyond)
        return np.column_stack(columns)

    def gaps(self, points: Array, others: Array) -> Array:
        """The distance from each of `points` to the nearest of `others`; infinite if none."""
        return KDTree(self.unit(others)).query(self.unit(points))[0]

    def promise(self, points: Array, good: Array, failed: Array) -> Array:
        """From 1 far from any failed run to 0 where the nearest run failed."""
        if not len(failed):
            return np.ones(len(points))
        ratio = self.gaps(points, good) / np.maximum(self.gaps(points, failed), SAME)
        return 1 - np.minimum(ratio, 1) ** 4

    def spread(self, n: int, points: Array, density: Array, taken: Array) -> list[int]:
        """Up to `n` rows of `points`, apart from those `taken`, and as crowded as `density` is.

        Each goes where the empty ball around it holds the most density.
        """
        unit, gaps, rows = self.unit(points), self.gaps(points, taken), list[int]()
        reach = density ** (1 / points.shape[1])
        while len(rows) < n and (worth := reach * gaps * (gaps > SAME)).max() > 0:
            rows.append(int(worth.argmax()))
            gaps = np.minimum(gaps, distance.cdist(unit[rows[-1:]], unit)[0])
        return rows

    def fill(self, n: int, taken: Array, rng: np.random.Generator, last: Any = False) -> Array:
        """`n` points of the domain that spread out with those `taken`; fewer if it runs out.

        They are the nearest to a Latin hypercube, less the places that `taken` already fill.
        Points in the mask `last` are used only when no other is left.
        """
        from scipy.stats import qmc

        total, dim = n + len(taken), self._points.shape[1]
        polish = "random-cd" if dim > 1 and 2 < total <= _OPTIMISED_UP_TO else None
        targets = qmc.LatinHypercube(dim, optimization=polish, rng=rng).random(total)
        _, filled = linear_sum_assignment(distance.cdist(self.unit(taken), targets, "sqeuclidean"))
        unit, free, rows = self.unit(self._points), self.gaps(self._points, taken) > SAME, []
        for target in np.delete(targets, filled, axis=0):
            if free.any():
                cost = distance.cdist([target], unit)[0] + dim * last
                rows.append(np.where(free, cost, np.inf).argmin())
                free &= distance.cdist(unit[rows[-1:]], unit)[0] > SAME
        return self._points[rows]
