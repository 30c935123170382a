"""A domain's bounds as a unit cube, in which boxes are searched for and depth is measured."""

import numpy as np
from scipy.spatial import KDTree

from excursion._inputs import Array
from excursion.sets.domain import Domain
from excursion.sets.question import Question

_DIGITS = 2  # past the first that tells a third of the range: about 1 % of it is rounded away
_SAMPLE = 1500  # points on each side of a set's edge, enough to find its middle
_FACE = 0.5  # how much less deep a point counts on the domain's face than at its centre


class Cube:
    """The inputs that are not held fixed, each from 0 to 1."""

    def __init__(self, domain: Domain) -> None:
        self.bounds = domain.bounds
        self.free = self.bounds[:, 0] < self.bounds[:, 1]
        self.dim = int(self.free.sum())

    def unit(self, points: Array) -> Array:
        low, high = self.bounds[self.free].T
        return (points[:, self.free] - low) / (high - low)

    def spread(self, box: Array, unit: Array) -> Array:
        """Unit points of the free inputs, carried into a box in the inputs' own units."""
        full = np.zeros((len(unit), len(box)))
        full[:, self.free] = unit
        return box[:, 0] * (1 - full) + box[:, 1] * full

    def rounded(self, box: Array) -> Array:
        """A unit box in the inputs' units, rounded inward so that it can be quoted as it is."""
        ends = self.spread(self.bounds, box.T).T
        for k in np.flatnonzero(self.free):
            digits = _DIGITS - int(np.floor(np.log10(np.diff(ends[k]).item() / 3)))
            scaled = ends[k] * 10.0**digits
            steps = np.ceil(scaled[0] - 1e-9), np.floor(scaled[1] + 1e-9)
            ends[k] = np.clip([float(f"{int(n)}e{-digits}") for n in steps], *self.bounds[k])
        return ends


def deepest(gamma: Question, mask: Array, count: int = 1) -> Array:
    """Up to `count` points well inside a set and apart; for an empty set, the likeliest."""
    cube, points = Cube(gamma.domain), gamma.domain.points
    inside, outside = (
        rows[:: len(rows) // _SAMPLE + 1] for rows in (np.flatnonzero(mask), np.flatnonzero(~mask))
    )
    if not len(inside) or not cube.dim:
        return points[[gamma.coverage.argmax()]]
    unit = cube.unit(points[inside])
    gap = KDTree(cube.unit(points[outside])).query(unit)[0] if len(outside) else np.ones(len(unit))
    # A face of the domain limits a box on one side only, so it counts for less than the set's edge.
    depth = gap * (1 - _FACE * np.abs(unit - 0.5).mean(axis=1))
    chosen: list[int] = []
    while len(chosen) < count and depth.max() > 0:
        chosen.append(best := int(depth.argmax()))
        depth[np.linalg.norm(unit - unit[best], axis=1) <= 2 * gap[best]] = 0
    return points[inside[chosen or [0]]]
