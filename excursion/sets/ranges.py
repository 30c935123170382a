"""A box of input ranges inside the conservative set, with a guarantee of its own."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial import KDTree

from excursion._inputs import Array, as_points, frozen
from excursion._parallel import serial_blas
from excursion.gp.posterior import Posterior
from excursion.sets.boxes import Score, box_design, descend, exclude, grow, place, within
from excursion.sets.domain import Domain, grid
from excursion.sets.estimates import Estimate
from excursion.sets.excursion_set import ExcursionSet

_DENSE = 4096
_RESERVE = 0.2  # the share of 1 - alpha that is held back for what lies between checked points
_ATTEMPTS = 8
_FEW = 5  # fields in the stand-in


@dataclass(frozen=True, eq=False, repr=False)
class SafeRanges:
    """A range for each input, within which every combination is safe.

    Attributes
    ----------
    bounds : array of shape (dim, 2)
        The low and high ends, rounded inward before they were checked.
    volume : float
        The box's share of the domain's bounds.
    alpha : float
        The probability asked for.
    probability, std_error : float
        That the limit is met at all the points checked, which errs low, and its error.
    n_checked : int
        The number of those points: corners, edges, faces, the inside and the worst found.
    """

    bounds: Array
    volume: float
    alpha: float
    probability: float
    std_error: float
    n_checked: int

    def contains(self, points: Any) -> Array:
        """Whether each of `points` (n, dim) is in the box."""
        return within(self.bounds, as_points(points, dim=len(self.bounds)))

    def __repr__(self) -> str:
        ranges = ", ".join(f"{low:.15g} to {high:.15g}" for low, high in self.bounds)
        return f"SafeRanges({ranges}; probability={self.probability:.5g})"


def asked_on(gamma: ExcursionSet, points: Array) -> ExcursionSet:
    """The same question of the same model, on other points."""
    side = "below" if gamma.event.sign > 0 else "above"
    return ExcursionSet(gamma.gp, Domain(points), **{side: gamma.event.threshold})


def _straighten(odds: Any) -> Array:
    """Log odds grow as the square of the margin, and their root is nearer to linear."""
    odds = np.clip(odds, -1e9, 1e9)
    return odds / (1 + odds**2) ** 0.25


class _Cube:
    """The domain's bounds as a unit cube, without the inputs that are held fixed."""

    def __init__(self, gamma: ExcursionSet) -> None:
        self.event, self.bounds = gamma.event, gamma.domain.bounds
        self.free = self.bounds[:, 0] < self.bounds[:, 1]

    def unit(self, points: Array) -> Array:
        low, high = self.bounds[self.free].T
        return (points[:, self.free] - low) / (high - low)

    def spread(self, box: Array, unit: Array) -> Array:
        """Unit points of the free inputs, carried into a box in the inputs' own units."""
        full = np.zeros((len(unit), len(box)))
        full[:, self.free] = unit
        return box[:, 0] * (1 - full) + box[:, 1] * full

    def score(self, gp: Posterior, unit: Array) -> Array:
        return _straighten(self.event.log_odds(gp, self.spread(self.bounds, unit)))

    def rounded(self, box: Array) -> Array:
        """A unit box in the inputs' units, rounded inward so that it can be quoted as it is."""
        ends = self.spread(self.bounds, box.T).T
        for k in np.flatnonzero(self.free):
            digits = 2 - int(np.floor(np.log10(np.diff(ends[k]).item() / 3)))
            scaled = ends[k] * 10.0**digits
            steps = np.ceil(scaled[0] - 1e-9), np.floor(scaled[1] + 1e-9)
            ends[k] = np.clip([float(f"{int(n)}e{-digits}") for n in steps], *self.bounds[k])
        return ends


def deepest(estimate: Estimate, count: int = 1) -> Array:
    """Up to `count` points well inside the set and apart; for an empty set, the likeliest."""
    gamma = estimate.excursion_set
    cube, points = _Cube(gamma), gamma.domain.points
    inside, outside = (
        rows[:: len(rows) // 1500 + 1]
        for rows in (np.flatnonzero(estimate.mask), np.flatnonzero(~estimate.mask))
    )
    if not len(inside) or not cube.free.any():
        return points[[gamma.coverage.argmax()]]
    unit = cube.unit(points[inside])
    gap = KDTree(cube.unit(points[outside])).query(unit)[0] if len(outside) else np.ones(len(unit))
    # A face of the domain limits a box on one side only, so it counts for less than the set's edge.
    depth = gap * (1 - 0.5 * np.abs(unit - 0.5).mean(axis=1))
    chosen: list[int] = []
    while len(chosen) < count and depth.max() > 0:
        chosen.append(best := int(depth.argmax()))
        depth[np.linalg.norm(unit - unit[best], axis=1) <= 2 * gap[best]] = 0
    return points[inside[chosen or [0]]]


def _stand_in(estimate: Estimate, cube: _Cube) -> Score:
    """A cheap score: a table, or above two inputs the fields that cause the risk at the edge."""
    gamma, dim = estimate.excursion_set, int(cube.free.sum())
    gp, rows = gamma.gp, np.flatnonzero(estimate.mask)
    if dim <= 2:
        steps = 64 if dim == 2 else 512
        table = cube.score(gp, grid([(0, 1)] * dim, steps).points).reshape([steps] * dim)
        axes = [np.linspace(0, 1, steps)] * dim
        return RegularGridInterpolator(axes, table, bounds_error=False, fill_value=None)
    edge = gamma.domain.points[rows[np.argsort(gamma.coverage[rows])[:128]]]
    risk = np.array([special.ndtr(-gamma.event.margins_at(f, edge)).sum() for f in gp.fields])
    blame = gp.weights * (risk + 0.1 * (gp.weights @ risk) + 1e-200)
    blame /= blame.sum()
    picks = np.searchsorted(np.cumsum(blame), (np.arange(_FEW) + 0.5) / _FEW)
    kept, times = np.unique(picks, return_counts=True)
    weights = times * gp.weights[kept] / blame[kept]
    few = replace(gp, fields=tuple(gp.fields[c] for c in kept), weights=weights / weights.sum())
    bias = np.median(cube.score(few, cube.unit(edge)) - cube.score(gp, cube.unit(edge)))
    return lambda unit: cube.score(few, unit) - bias


def _first_box(estimate: Estimate, cube: _Cube, level: float, rng: np.random.Generator) -> Array:
    """The best of the boxes grown from a few starts, on the cheap stand-in."""
    score = _stand_in(estimate, cube)
    count = 16 if cube.free.sum() <= 2 else 4
    anywhere = rng.choice(estimate.excursion_set.domain.points[estimate.mask], count)
    starts = cube.unit(np.vstack([deepest(estimate, 3), anywhere]))
    dim = starts.shape[1]
    limits, design = np.tile([0.0, 1.0], (dim, 1)), box_design(dim, min(64 * dim, 320), rng)
    boxes = list(np.clip(starts[..., None] + [-0.005, 0.005], 0, 1))
    for steps, kept in ((10, 1 + count // 4), (16, 1)):
        grown = [grow(score, level, box, limits, design, 0.1, steps, rng) for box in boxes]
        boxes = [box for box, _ in sorted(grown, key=lambda pair: -pair[1])[:kept]]
    return boxes[0]


def _dense_design(
    gamma: ExcursionSet, cube: _Cube, box: Array, worst: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The rounded box, and the points to check: its design, the `worst` and the runs in it."""
    # Each point adds the risk of its own roughness, so a small box must not be given too many.
    matching = float(np.prod(np.diff(box))) * max(len(gamma.domain), 10_000)
    count = int(min(max(3 * matching, 32 * len(box) ** 2), _DENSE))
    bounds, unit = cube.rounded(box), np.vstack([box_design(len(box), count, rng), worst])
    runs = gamma.gp.x[within(bounds, gamma.gp.x)]
    points = np.vstack([np.clip(cube.spread(bounds, unit), *bounds.T), runs])
    return bounds, np.unique(points, axis=0)


def _joint(
    dense: ExcursionSet, allowed: float, rng: np.random.Generator
) -> tuple[float, float] | None:
    """The probability that the whole design is in the set and its error, if it is high enough."""
    if (risk := float(np.sum(1 - dense.coverage))) <= allowed:
        return 1 - risk, 0.0  # Bonferroni's bound, which needs no sampling
    joint = dense.conservative(1 - allowed, rng=rng)
    return (joint.probability, joint.std_error) if joint.mask.all() else None


def find_ranges(estimate: Estimate, rng: np.random.Generator) -> SafeRanges | None:
    """Search for a large box, then shrink it until it passes on a dense design of its own."""
    gamma = estimate.excursion_set
    gp, cube = gamma.gp, _Cube(gamma)
    if not estimate.mask.any() or not (dim := int(cube.free.sum())):
        return None
    allowed = (1 - _RESERVE) * (1 - estimate.alpha)
    # A set that is the whole domain has no edge, and its lowest coverage is no limit.
    cutoff = max(-np.inf if estimate.mask.all() else estimate.cutoff, -special.logit(allowed), 1)
    level = float(_straighten(min(cutoff, 1e8))) * 1.008
    score: Score = partial(cube.score, gp)
    # A run can be a spike that no design would hit, so those that fail are cut out one by one.
    failing = gp.x[(gamma.coverage_at(gp.x) < 0.5) & within(cube.bounds, gp.x)]
    barred = cube.unit(np.vstack([failing, gamma.domain.points[~estimate.mask]]))

    with serial_blas():
        box = _first_box(estimate, cube, level, rng)
        limits, watched = np.tile([0.0, 1.0], (dim, 1)), box_design(dim, min(64 * dim, 256), rng)
        for attempt in range(_ATTEMPTS):
            before = np.prod(np.diff(box))
            box, _ = grow(score, level, box, limits, watched, 0.1 * np.diff(box).mean(), 6, rng)
            if attempt > 3 and np.prod(np.diff(box)) > 0.6 * before:  # the search is stuck
                box = place(box, np.array([[0.15], [0.85]])).T
                limits = box
            cut = exclude(box, barred)
            limits, box = np.where(cut != box, cut, limits), cut
            probes = box_design(dim, min(256 * dim, 1024), rng)
            worst = descend(score, box, probes[np.argsort(score(place(box, probes)))[:8]], 2, rng)
            bounds, points = _dense_design(gamma, cube, box, worst, rng)
            dense = asked_on(gamma, points)
            lowest = (cube.unit(points[[dense.coverage.argmin()]]) - box[:, 0]) / np.diff(box).T
            watched = np.vstack([watched, worst, np.clip(lowest, 0, 1)])
            if dense.coverage.min() < special.expit(cutoff):
                level += 0.01 * level * 2**attempt
            elif chance := _joint(dense, allowed, rng):
                volume = np.prod(np.diff(bounds)[cube.free] / np.diff(cube.bounds)[cube.free])
                return SafeRanges(
                    frozen(bounds), float(volume), estimate.alpha, *chance, len(points)
                )
            else:
                level += 0.02 * level * 2**attempt
    return None
