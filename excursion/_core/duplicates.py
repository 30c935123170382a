"""Finding which points are, up to rounding, among a set of known points."""

import numpy as np
from scipy.spatial import KDTree

from excursion._core.arguments import Array

_TOLERANCE = 1e-12  # of each input's range
_LEAST_SCALE = 1e-100  # stands for the range of an input that is always zero


class Matcher:
    """Looks points up among `known`, of shape (n, dim)."""

    def __init__(self, known: Array) -> None:
        self._origin = known.min(axis=0)
        span = np.ptp(known, axis=0)
        self._scale = np.where(span > 0, span, np.maximum(np.abs(self._origin), _LEAST_SCALE))
        self._known = known
        self._tree: KDTree | None = None
        # Irrational slopes, so that the points of a grid seldom project to one place.
        self._direction = np.sqrt(np.arange(2.5, known.shape[1] + 2)) % 1 + 0.5
        self._line = np.sort(self._unit(known) @ self._direction)

    def _unit(self, points: Array) -> Array:
        return (points - self._origin) / self._scale

    def __call__(self, points: Array) -> Array:
        """For each point, the row of an equal known point, or -1. Equal points get the same row."""
        unit, found = self._unit(points), np.full(len(points), -1)
        # A projection rules out nearly every point far faster than the tree would.
        along, slack = unit @ self._direction, 2 * _TOLERANCE * len(self._direction)
        nearest = np.minimum(np.searchsorted(self._line, along - slack), len(self._line) - 1)
        maybe = np.flatnonzero(np.abs(self._line[nearest] - along) <= slack)
        if len(maybe):
            if self._tree is None:
                self._tree = KDTree(self._unit(self._known))
            distance, row = self._tree.query(unit[maybe], p=np.inf)
            found[maybe] = np.where(distance <= _TOLERANCE, row, -1)
        return found
