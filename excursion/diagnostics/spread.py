"""Whether runs crowd together and leave much of the domain unvisited, as an optimiser's trace does.

Leaving out a run of a crowd tests the model at short range only. Two things are compared with
random designs in the same box: how near the runs are to each other, and how far the domain is from
them. A study's runs crowd too, but its first ones fill the space.
"""

import numpy as np
from scipy.spatial import distance

from excursion._core.arguments import Array
from excursion.problem.space import Space

_MIN_RUNS = 10  # fewer cannot be told from a random design
_CROWDED = 0.5  # the runs' median distance to a neighbour, over that of a random design
_REFERENCE_RUNS = 10  # of a random design that fills the space as well as a study's first runs do
_REFERENCE_DESIGNS = 8
_FAR_QUANTILE = 0.9  # of a point's distance to that design, beyond which it is unvisited
_MAX_UNVISITED = 0.12  # of the domain: a space-filling start leaves under a quarter of that
_SAMPLED_POINTS = 500
_SAMPLED_RUNS = 300


def _neighbour_distance(points: Array) -> float:
    distances = distance.cdist(points[:_SAMPLED_RUNS], points)
    return float(np.median(np.partition(distances, 1, axis=1)[:, 1]))


def unvisited_fraction(x: Array, points: Array, weights: Array, space: Space | None) -> float:
    """The fraction of the domain that crowded runs leave unvisited; 0 if there is no fault."""
    space = space or Space.numbered(x.shape[1])
    rng = np.random.default_rng(0)
    points = points[rng.choice(len(points), _SAMPLED_POINTS, p=weights)]
    runs = np.unique(x, axis=0)
    both = np.vstack([runs, points])
    bounds = np.column_stack([both.min(axis=0), both.max(axis=0)])
    varies = (np.ptp(points, axis=0) > 0) & ~space.is_categorical
    if not varies.any():
        return 0.0
    unit = space.relaxed(bounds).to_unit(both)[:, varies]
    domain = unit[len(runs) :]
    runs = rng.permutation(np.unique(unit[: len(runs)], axis=0))
    if len(runs) < _MIN_RUNS:
        return 0.0
    if _neighbour_distance(runs) > _CROWDED * _neighbour_distance(rng.random(runs.shape)):
        return 0.0

    designs = rng.random((_REFERENCE_DESIGNS, _REFERENCE_RUNS, runs.shape[1]))
    usual = [distance.cdist(domain, design).min(axis=1) for design in designs]
    is_far = distance.cdist(domain, runs).min(axis=1) > np.quantile(usual, _FAR_QUANTILE)
    return float(is_far.mean()) if is_far.mean() > _MAX_UNVISITED else 0.0
