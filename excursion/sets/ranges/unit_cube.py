"""A domain's bounds as a unit cube, in which boxes are searched for and depth is measured."""

import math

import numpy as np
from scipy.spatial import KDTree

from excursion._core.arguments import Array
from excursion.problem.space import Space
from excursion.problem.variables import Choice, Integer
from excursion.sets.question import Question

_DIGITS = 2  # past the first that tells a third of the range: about 1 % of it is rounded away
_SAMPLE = 1500  # points on each side of a set's edge, enough to find its middle
_FACE = 0.5  # how much less deep a point counts on the domain's face than at its centre


class UnitCube:
    """The numeric inputs that can be set freely, each from 0 to 1 on its own scale."""

    def __init__(self, gamma: Question, bounds: Array | None = None) -> None:
        self.bounds = gamma.domain.bounds if bounds is None else bounds
        self.space = space = gamma.space or Space.of(map(str, range(len(self.bounds))))
        self.choices = np.array([isinstance(kind, Choice) for kind in space.variables])
        self.whole = np.array([isinstance(kind, Integer) for kind in space.variables])
        self.log = np.array([getattr(k, "log", False) for k in space.variables]) & (
            self.bounds[:, 0] > 0
        )
        self.free = (self.bounds[:, 0] < self.bounds[:, 1]) & ~self.choices
        self.free[list(space.solved)] = False
        self.dim = int(self.free.sum())

    def scaled(self, points: Array) -> Array:
        return np.where(self.log, np.log(np.maximum(points, 1e-300)), points)

    def unit(self, points: Array) -> Array:
        low, high = self.scaled(self.bounds.T)[:, self.free]
        return (self.scaled(points)[:, self.free] - low) / (high - low)

    def spread(self, box: Array, unit: Array) -> Array:
        """Unit points of the free inputs, carried into a box in the inputs' own units."""
        full, (low, high) = np.zeros((len(unit), len(box))), self.scaled(box.T)
        full[:, self.free] = unit
        points = low * (1 - full) + high * full
        points[:, self.log] = np.exp(points[:, self.log])
        return np.where(full == 0, box[:, 0], np.where(full == 1, box[:, 1], points))

    def rounded(self, box: Array) -> Array:
        """A unit box in the inputs' units, rounded inward so that it can be quoted as it is."""
        ends = self.bounds.copy()
        ends[self.free] = self.spread(self.bounds, box.T).T[self.free]
        for k in np.flatnonzero(self.free):
            width = np.diff(ends[k]).item()
            for side, inward in enumerate((math.ceil, math.floor)):
                size = min(width, ends[k, side]) if self.log[k] else width
                digits = 0 if self.whole[k] else _DIGITS - math.floor(math.log10(size / 3))
                steps = inward(ends[k, side] * 10.0**digits + (2 * side - 1) * 1e-9)
                ends[k, side] = np.clip(float(f"{steps}e{-digits}"), *self.bounds[k])
        return ends

    def share(self, box: Array) -> float:
        """The share of the free inputs' bounds that a box holds; whole values are counted."""
        counted = (np.diff(box).ravel() + 1) / (np.diff(self.bounds).ravel() + 1)
        measured = np.diff(self.unit(box.T), axis=0).ravel()
        return float(np.prod(np.where(self.whole[self.free], counted[self.free], measured)))


def deepest(gamma: Question, mask: Array, count: int = 1) -> Array:
    """Up to `count` points well inside a set and apart; for an empty set, the likeliest."""
    cube, points = UnitCube(gamma), gamma.domain.points
    inside, outside = (
        rows[:: len(rows) // _SAMPLE + 1] for rows in (np.flatnonzero(mask), np.flatnonzero(~mask))
    )
    if not len(inside) or not cube.dim:
        return points[[gamma.coverage.argmax()]]
    # Designs of different levels are as far apart as the ends of a range.
    both = np.hstack([cube.unit(points), points[:, cube.choices]])
    unit, gap = both[inside, : cube.dim], np.ones(len(inside))
    if len(outside):
        gap = KDTree(both[outside]).query(both[inside])[0]
    # A face of the domain limits a box on one side only, so it counts for less than the set's edge.
    depth = gap * (1 - _FACE * np.abs(unit - 0.5).mean(axis=1))
    chosen: list[int] = []
    while len(chosen) < count and depth.max() > 0:
        chosen.append(best := int(depth.argmax()))
        depth[np.linalg.norm(unit - unit[best], axis=1) <= 2 * gap[best]] = 0
    return points[inside[chosen or [0]]]
