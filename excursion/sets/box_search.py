"""Proposing large boxes inside a set. A proposal carries no guarantee: `ranges.py` tests it."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special
from scipy.interpolate import RegularGridInterpolator

from excursion._inputs import Array
from excursion.gp.posterior import Posterior
from excursion.sets.boxes import Score, box_design, descend, exclude, grow, place, within
from excursion.sets.chances import Chances
from excursion.sets.condition import Condition
from excursion.sets.cube import Cube, deepest
from excursion.sets.domain import grid
from excursion.sets.question import Question
from excursion.sets.sides import margins_at

_HEADROOM = 1.008  # over the set's own level, so that the first box seldom just fails

# The stand-in: the steps of a table in one and in two inputs; else so many fields of each model,
# picked by their risk at so many points of the set's edge, with this share spread over all.
_TABLE_STEPS, _FEW, _EDGE, _SPREAD = {1: 512, 2: 64}, 5, 128, 0.1

# Starts: deep ones, and random ones where they are cheap and where they are not.
_DEEP, _CHEAP_STARTS, _STARTS, _SEED_WIDTH = 3, 16, 4, 0.01
_FIRST_STEPS, _SECOND_STEPS, _LATER_STEPS = 10, 16, 6  # most starts are dropped after the first
_RADIUS = 0.1  # the first step of a face

# Points watched on a box, as (for each input, at most): on the stand-in, on the model, and as
# probes, from the worst few of which the true worst points are sought.
_ROUGH, _WATCHED, _PROBES, _WORST = (64, 320), (64, 256), (256, 1024), 8

# A late box that keeps this share of the last one's volume is stuck, and is cut to this part.
_STUCK, _CORE = 0.6, np.array([[0.15], [0.85]])


def _straighten(odds: Any) -> Array:
    """Log odds grow as the square of the margin, and their root is nearer to linear."""
    odds = np.clip(odds, -1e9, 1e9)
    return odds / (1 + odds**2) ** 0.25


def _few_fields(gp: Posterior, condition: Condition, edge: Array) -> Posterior:
    """A small mixture of the fields that cause the risk at the points `edge`."""
    events = [side.event for side in condition.outputs[gp]]
    risk = np.array([special.ndtr(-margins_at(events, f, edge)).sum() for f in gp.fields])
    blame = gp.weights * (risk + _SPREAD * (gp.weights @ risk) + 1e-200)
    blame /= blame.sum()
    picks = np.searchsorted(np.cumsum(blame), (np.arange(_FEW) + 0.5) / _FEW)
    kept, times = np.unique(picks, return_counts=True)
    weights = times * gp.weights[kept] / blame[kept]
    return replace(gp, fields=tuple(gp.fields[c] for c in kept), weights=weights / weights.sum())


class BoxSearch:
    """Boxes of the unit cube in which the merit stays above a level, which can be raised."""

    def __init__(
        self, gamma: Question, mask: Array, cutoff: float, rng: np.random.Generator
    ) -> None:
        self._gamma, self._mask, self._rng = gamma, mask, rng
        self._cube = cube = Cube(gamma.domain)
        self._level = float(_straighten(min(cutoff, 1e8))) * _HEADROOM
        self._score: Score = partial(self._merit, gamma.condition)
        # A run can be a spike that no design would hit, so those that fail are cut out one by one.
        runs = gamma.condition.runs
        failing = runs[(gamma.coverage_at(runs) < 0.5) & within(cube.bounds, runs)]
        self._barred = cube.unit(np.vstack([failing, gamma.domain.points[~mask]]))
        self._limits = np.tile([0.0, 1.0], (cube.dim, 1))
        self._box = self._first_box()
        self._watched = self._design(*_WATCHED)

    def _design(self, each: int, most: int) -> Array:
        return box_design(self._cube.dim, min(each * self._cube.dim, most), self._rng)

    def _merit(self, condition: Condition, unit: Array) -> Array:
        points = self._cube.spread(self._cube.bounds, unit)
        return _straighten(Chances.at(condition, points).merit)

    def _stand_in(self) -> Score:
        """A cheap score: a table, or above two inputs a few of the fields."""
        gamma, dim, rows = self._gamma, self._cube.dim, np.flatnonzero(self._mask)
        if steps := _TABLE_STEPS.get(dim):
            table = self._score(grid([(0, 1)] * dim, steps).points).reshape([steps] * dim)
            axes = [np.linspace(0, 1, steps)] * dim
            return RegularGridInterpolator(axes, table, bounds_error=False, fill_value=None)
        edge = gamma.domain.points[rows[np.argsort(gamma.chances.merit[rows])[:_EDGE]]]
        models = {gp: _few_fields(gp, gamma.condition, edge) for gp in gamma.condition.outputs}
        few, unit = partial(self._merit, gamma.condition.with_models(models)), self._cube.unit(edge)
        bias = np.median(few(unit) - self._score(unit))
        return lambda unit: few(unit) - bias

    def _first_box(self) -> Array:
        """The best of the boxes grown from a few starts, on the cheap stand-in."""
        score, gamma, rng = self._stand_in(), self._gamma, self._rng
        count = _CHEAP_STARTS if self._cube.dim in _TABLE_STEPS else _STARTS
        anywhere = rng.choice(gamma.domain.points[self._mask], count)
        starts = self._cube.unit(np.vstack([deepest(gamma, self._mask, _DEEP), anywhere]))
        design = self._design(*_ROUGH)
        boxes = list(np.clip(starts[..., None] + [-_SEED_WIDTH / 2, _SEED_WIDTH / 2], 0, 1))
        for steps, kept in ((_FIRST_STEPS, 1 + count // 4), (_SECOND_STEPS, 1)):
            grown = [
                grow(score, self._level, box, self._limits, design, _RADIUS, steps, rng)
                for box in boxes
            ]
            boxes = [box for box, _ in sorted(grown, key=lambda pair: -pair[1])[:kept]]
        return boxes[0]

    def propose(self, hurry: bool) -> tuple[Array, Array]:
        """The next box, and its worst points in its own unit cube."""
        score, rng, last = self._score, self._rng, self._box
        radius = _RADIUS * np.diff(last).mean()
        box, _ = grow(
            score, self._level, last, self._limits, self._watched, radius, _LATER_STEPS, rng
        )
        if hurry and np.prod(np.diff(box)) > _STUCK * np.prod(np.diff(last)):
            self._limits = box = place(box, _CORE).T
        self._box = exclude(box, self._barred)
        self._limits = np.where(self._box != box, self._box, self._limits)
        probes = self._design(*_PROBES)
        starts = probes[np.argsort(score(place(self._box, probes)))[:_WORST]]
        worst = descend(score, self._box, starts, 2, rng)
        self._watched = np.vstack([self._watched, worst])
        return self._box, worst

    def tighten(self, share: float, lowest: Array) -> None:
        """Raise the level by a `share`, and watch the point `lowest`, in the inputs' units."""
        unit = (self._cube.unit(lowest[None]) - self._box[:, 0]) / np.diff(self._box).T
        self._watched = np.vstack([self._watched, np.clip(unit, 0, 1)])
        self._level *= 1 + share
