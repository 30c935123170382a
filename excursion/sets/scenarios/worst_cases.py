"""The worst scenarios of one limit, for many designs at once.

For each design, it minimises the limit's margin over positions w in [0, 1] and scores u with
|u| ≤ β. With scores this is inverse FORM, or the performance measure approach (Tu, Choi and Park
1999), and the minimum is the design point at the reliability index β.

A fixed list of scenarios is screened first. The worst of them, and the worst that lie apart from
it, are then polished: parabolas along each coordinate give a Newton step for w, and a step of the
advanced mean value method for u.
"""

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion.problem.scenarios import Scenarios
from excursion.sets.domain import unit_sobol
from excursion.sets.scenarios.guide import Gap, Guide

# The list of positions is a grid, as fine as fits. Its step is a fraction of the runs' range.
_RESOLUTIONS = (16, 8, 4)
_MAX_GRID = 130
_MAX_LEVELS = 64  # an integer with more values is searched as if it were real
_INNER_SCORES = 8  # directions off the axes, inside the ball

_MAX_ROUNDS = 12
_SHRINK = 0.4  # of the probes' step, each round
_SCORE_STEP = 0.5  # wide, since a design point only centres a sample
_STEP_FRACTIONS = (1, 0.4, 0.15)
_SETTLED_STDS = 0.02  # a round that gains less than so many of the model's deviations is the last;
_SETTLED_DROP = 0.005  # or, if a sample follows, less than this part of the fall from the nominal

# A design is far from a limit if its margin is beyond both of these together.
_FAR_SPREADS = 2  # of the margins on the list
_FAR_STDS = 8

# Another case lies apart from those found if it differs by either of these.
_APART_SCORES = 1.1  # radii: an angle of 67°
_APART_POSITIONS = 0.2
_RIVAL = 0.4  # it is polished if it falls by this part of the worst's fall from the best


class WorstCases(NamedTuple):
    """Arrays over (designs, cases), the worst case first.

    Attributes
    ----------
    is_rival : boolean array
        Whether a case is bad enough to matter beside the first.
    nominal : array of shape (designs,)
        The margin at the nominal scenario.
    listed : Gap
        At each of `listed_positions`, for the worst scores.
    """

    scores: Array
    positions: Array
    margin: Array
    is_rival: Array
    nominal: Array
    listed: Gap

    def of(self, rows: Array) -> "WorstCases":
        """Of some of the designs."""
        scores, positions, margin, is_rival, nominal = (each[rows] for each in self[:5])
        listed = Gap(self.listed.mean[rows], self.listed.std[rows])
        return WorstCases(scores, positions, margin, is_rival, nominal, listed)

    def slope(self, radius: float) -> Array:
        """The mean fall of the margin for each standard deviation toward each case."""
        return np.maximum(self.nominal[:, None] - self.margin, np.finfo(float).eps) / radius


def _level_positions(count: float) -> Array:
    return (np.arange(count) + 0.5) / count


def _grid_steps(scenarios: Scenarios, resolution: int) -> Array:
    """How many positions along each range. A narrow tolerance needs only its ends."""
    fractions = np.ones(len(scenarios.ranged))
    for j, k in enumerate(scenarios.ranged):
        if k < scenarios.n_design:
            ends = np.array(scenarios.space.variables[k].bounds)
            fractions[j] = 2 * scenarios.tolerances[k].at(ends).max() / (np.ptp(ends) or 1)
    steps = np.ceil(resolution * np.minimum(fractions, 1)) + 1
    return np.where(_is_swept(scenarios), scenarios.levels, steps).astype(int)


def _is_swept(scenarios: Scenarios) -> Array:
    """The positions whose values are all tried."""
    return scenarios.space.is_categorical[scenarios.ranged] | (scenarios.levels <= _MAX_LEVELS)


@lru_cache(maxsize=8)
def listed_positions(scenarios: Scenarios) -> Array:
    """The middle, and a grid; or if that is too large, corners, faces and inner points."""
    dim = len(scenarios.ranged)
    middle = np.full((1, dim), 0.5)
    if dim == 0:
        return middle
    for resolution in _RESOLUTIONS:
        steps = _grid_steps(scenarios, resolution).tolist()
        if math.prod(steps) <= _MAX_GRID:
            axes = [
                _level_positions(count) if is_swept else np.linspace(0, 1, count)
                for count, is_swept in zip(steps, _is_swept(scenarios), strict=True)
            ]
            return np.vstack([middle, list(itertools.product(*axes))])
    rng = np.random.default_rng(0)
    unit = unit_sobol(dim, _MAX_GRID - 1, rng)
    is_at_end = rng.random(unit.shape) < np.linspace(-0.3, 1.3, len(unit))[:, None]
    return np.vstack([middle, np.where(is_at_end, unit.round(), unit)])


@lru_cache(maxsize=8)
def _listed_directions(dim: int) -> Array:
    """In the unit ball: the origin, both ends of each axis, and inner points."""
    normal = special.ndtri(unit_sobol(dim, _INNER_SCORES, np.random.default_rng(0)))
    inner = _scaled_to(normal, np.linspace(0.3, 1, _INNER_SCORES)[:, None])
    return np.vstack([np.zeros(dim), np.eye(dim), -np.eye(dim), inner])


def _scaled_to(vectors: Array, length: Array | float) -> Array:
    return length * vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def _pick(values: Array, columns: Array) -> Array:
    return values[np.arange(len(values)), columns]


class _Search:
    """A case is a row (u, w). Arrays of cases have the shape (designs, any, scores + positions)."""

    def __init__(self, guide: Guide, scenarios: Scenarios, radius: float, z: float) -> None:
        self._guide = guide
        self._scenarios = scenarios
        self._radius = radius
        self._z = z
        self._k = len(scenarios.random)
        self._is_swept = _is_swept(scenarios)
        steps = _grid_steps(scenarios, _RESOLUTIONS[0])
        self._first_step = 0.5 / np.maximum(steps - 1, 1)

    def gap(self, designs: Array, cases: Array) -> Gap:
        scores, positions = cases[..., : self._k], cases[..., self._k :]
        return self._guide(self._scenarios.points(designs[:, None], scores, positions))

    def screen(self, designs: Array) -> tuple[Array, Gap]:
        """The scores at the middle of the ranges, and then the positions at the worst scores."""
        k, positions = self._k, listed_positions(self._scenarios)
        middle = np.tile(np.append(np.zeros(k), positions[0]), (len(designs), 1, 1))
        parts, gaps, worst = [], [], middle
        if k:
            directions = _listed_directions(k)
            listed = np.repeat(middle, len(directions), axis=1)
            listed[..., :k] = self._radius * directions
            gap = self.gap(designs, listed)
            forward, backward = np.split(gap.margin(self._z)[:, 1 : 2 * k + 1], 2, axis=1)
            downhill = middle.copy()
            downhill[:, 0, :k] = _scaled_to(backward - forward, self._radius)
            parts = [listed, downhill]
            gaps = [gap, self.gap(designs, downhill)]
            margins = np.hstack([each.margin(self._z) for each in gaps])
            worst = _pick(np.hstack(parts), margins.argmin(axis=1))[:, None]
        parts.append(np.repeat(worst, len(positions), axis=1))
        parts[-1][..., k:] = positions
        gaps.append(self.gap(designs, parts[-1]))
        return np.hstack(parts), Gap(*map(np.hstack, zip(*gaps, strict=True)))

    def _probes(self, cases: Array, round_: int) -> tuple[Array, Array]:
        """Two offsets along each coordinate; at the end of a range, both go inward."""
        k = self._k
        step = np.maximum(self._first_step * _SHRINK**round_, 1 / self._scenarios.levels)
        first = np.tile(np.append(np.full(k, _SCORE_STEP), step), (len(cases), 1))
        second = -first
        is_low, is_high = cases[:, k:] < step, cases[:, k:] > 1 - step
        first[:, k:] = np.where(is_high, -2 * step, step)
        second[:, k:] = np.where(is_low & ~is_high, 2 * step, -step)
        return first, second

    def _steps(self, cases: Array, gradient: Array, curvature: Array) -> Array:
        """Candidates from a parabola along each coordinate."""
        k, radius = self._k, self._radius
        is_convex = curvature > 0
        to_edge = -np.sign(gradient) * np.append(np.full(k, radius), np.ones(len(self._is_swept)))
        newton = np.where(is_convex, -gradient / np.where(is_convex, curvature, 1), to_edge)
        newton[:, k:] = np.where(self._is_swept, 0, np.clip(newton[:, k:], -1, 1))
        candidates = []
        for fraction in _STEP_FRACTIONS:
            moved = cases + fraction * newton
            on_sphere = _scaled_to(-gradient[:, :k], radius)
            moved[:, :k] = _scaled_to(fraction * on_sphere + (1 - fraction) * cases[:, :k], radius)
            candidates.append(moved)
        if k:  # the worst case may lie inside the ball
            moved = cases + np.clip(newton, -radius, radius)
            length = np.linalg.norm(moved[:, :k], axis=1, keepdims=True)
            moved[:, :k] = _scaled_to(moved[:, :k], np.minimum(length, radius))
            candidates.append(moved)
        for j in np.flatnonzero(self._is_swept):
            for position in _level_positions(self._scenarios.levels[j]):
                candidates.append(cases.copy())
                candidates[-1][:, k + j] = position
        return np.stack(candidates, axis=1)

    def _round(
        self, designs: Array, cases: Array, margin: Array, round_: int
    ) -> tuple[Array, Array]:
        """The cases and their margins after one round of polishing."""
        k, dim = self._k, cases.shape[1]
        a, b = self._probes(cases, round_)
        probes = cases[:, None] + np.hstack([each[:, None] * np.eye(dim) for each in (a, b)])
        probes[..., k:] = np.clip(probes[..., k:], 0, 1)
        at_probes = self.gap(designs, probes).margin(self._z)
        slope_a = (at_probes[:, :dim] - margin[:, None]) / a
        slope_b = (at_probes[:, dim:] - margin[:, None]) / b
        curvature = 2 * (slope_b - slope_a) / (b - a)
        steps = self._steps(cases, slope_a - curvature * a / 2, curvature)
        steps[..., k:] = np.clip(steps[..., k:], 0, 1)

        is_outside = np.linalg.norm(probes[..., :k], axis=2) > self._radius * (1 + 1e-9)
        at_probes[is_outside] = np.inf
        tried = np.hstack([cases[:, None], probes, steps])
        margins = np.hstack([margin[:, None], at_probes, self.gap(designs, steps).margin(self._z)])
        worst = margins.argmin(axis=1)
        return _pick(tried, worst), _pick(margins, worst)

    def polish(
        self, designs: Array, cases: Array, margin: Array, tolerance: Array, rows: Array
    ) -> None:
        """Improve some `rows` of one case for each design, in place."""
        for round_ in range(_MAX_ROUNDS):
            if len(rows) == 0:
                return
            before = margin[rows]
            cases[rows], margin[rows] = self._round(designs[rows], cases[rows], before, round_)
            goes_on = before - margin[rows] > tolerance[rows]
            if round_ == 0:  # the first probes are too wide to show a peak that is near
                positions = cases[rows, self._k :]
                goes_on |= ((positions > 0) & (positions < 1) & ~self._is_swept).any(axis=1)
            rows = rows[goes_on]

    def is_near(self, listed: Array, case: Array) -> Array:
        offsets = listed - case[:, None]
        is_near = np.abs(offsets[..., self._k :]).max(axis=2, initial=0) <= _APART_POSITIONS
        distance = np.linalg.norm(offsets[..., : self._k], axis=2)
        return np.asarray(is_near & (distance <= _APART_SCORES * self._radius))


def worst_cases(
    guide: Guide,
    scenarios: Scenarios,
    designs: Array,
    *,
    radius: float,
    z: float,
    count: int,
    polish: bool = True,
) -> WorstCases:
    """`count` cases for each design, of the margin that is left after `z` standard deviations."""
    k = len(scenarios.random)
    search = _Search(guide, scenarios, radius, z)
    listed, gap = search.screen(designs)
    margins = gap.margin(z)
    nominal, best = margins[:, 0], margins.max(axis=1)
    spread = np.ptp(margins, axis=1)
    std = _pick(gap.std, margins.argmin(axis=1))
    tolerance = _SETTLED_STDS * std
    if k:
        tolerance = np.maximum(tolerance, _SETTLED_DROP * spread)
    is_far = np.abs(margins.min(axis=1)) > _FAR_SPREADS * spread + _FAR_STDS * std

    found: list[tuple[Array, Array, Array]] = []
    remaining = margins.copy()
    for _ in range(count):
        start = remaining.argmin(axis=1)
        case, margin = _pick(listed, start), _pick(margins, start)
        is_rival = np.isfinite(_pick(remaining, start))
        if found:
            base = nominal if k else best
            is_rival &= base - margin >= _RIVAL * (base - found[0][1])
        remaining[search.is_near(listed, case)] = np.inf
        if polish:
            search.polish(designs, case, margin, tolerance, np.flatnonzero(is_rival & ~is_far))
        remaining[search.is_near(listed, case)] = np.inf
        found.append((case, margin, is_rival))

    cases, margin, is_rival = (np.stack(each, axis=1) for each in zip(*found, strict=True))
    order = (np.arange(len(designs))[:, None], np.argsort(margin, axis=1, kind="stable"))
    is_rival = is_rival[order]
    is_rival[:, 0] = True
    n_listed = len(listed_positions(scenarios))
    return WorstCases(
        scores=cases[order][..., :k],
        positions=cases[order][..., k:],
        margin=margin[order],
        is_rival=is_rival,
        nominal=nominal,
        listed=Gap(gap.mean[:, -n_listed:], gap.std[:, -n_listed:]),
    )
