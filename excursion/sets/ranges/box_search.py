"""Proposing large boxes inside a set. A proposal carries no guarantee: `ranges.py` tests it."""

from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy import special
from scipy.interpolate import RegularGridInterpolator

from excursion._core.arguments import Array
from excursion._core.parallel import thread_map
from excursion.gp.posterior import Posterior
from excursion.sets.constraint_tree import ConstraintTree
from excursion.sets.domain import grid
from excursion.sets.output_constraint import z_scores_at
from excursion.sets.pointwise import Pointwise
from excursion.sets.question import Question
from excursion.sets.ranges.box_constraints import BoxConstraints
from excursion.sets.ranges.box_optimizer import (
    Score,
    box_design,
    descend,
    exclude,
    grow,
    place,
    within,
)
from excursion.sets.ranges.categories import with_each
from excursion.sets.ranges.unit_cube import UnitCube, deepest

_HEADROOM = 1.008  # over the set's own level, so that the first box seldom just fails

# The stand-in: the steps of a table in one and in two inputs; else so many fields of each model,
# picked by their risk at so many points of the set's edge, with this share spread over all.
_TABLE_STEPS, _FEW, _EDGE, _SPREAD = {1: 512, 2: 64}, 3, 128, 0.1

# Starts: deep ones, and random ones where they are cheap and where they are not.
_DEEP, _CHEAP_STARTS, _STARTS, _SEED_WIDTH = 3, 8, 4, 0.01
_FIRST_STEPS, _SECOND_STEPS, _LATER_STEPS = 7, 16, 6  # most starts are dropped after the first
_RADIUS = 0.1  # the first step of a face

# Points watched on a box, as (for each input, at most): on the stand-in, on the model, and as
# probes, from the worst few of which the true worst points are sought.
_ROUGH, _WATCHED, _PROBES, _WORST = (32, 160), (64, 256), (256, 1024), 8

# A late box that keeps this share of the last one's volume is stuck. Its faces then move in by the
# least of these multiples of the retreat that suffices, and by at most this share of each width.
_STUCK, _CUTS, _DEEPEST_CUT = 0.6, np.array([4, 8, 16, 64]), 0.15

# Where most designs are this sure, in log odds, the merit is a gap over a tiny standard deviation,
# and leaps near each run. Scaled back to the gap it has the same edge, and slopes that lead there.
_SHARP = 1e4
_FAR = 1e3  # in standard deviations of the runs: stands for a limit that cannot be reached
_CERTAIN = 1e9  # stands for the infinite log odds at a run

_LEAST_SAFE = 2  # combinations of levels watched at first; one that fails a box joins them
_RETREAT = 0.05  # the share of a width given up, for each share by which the level rises
_HAIR = 1e-4  # around a single whole value, since a box must have a width

_Start: TypeAlias = tuple[Array, Array, np.random.Generator]  # a box, and the core that it keeps


def _straighten(odds: Any) -> Array:
    """Log odds grow as the square of the margin, and their root is nearer to linear."""
    odds = np.clip(odds, -_CERTAIN, _CERTAIN)
    return odds / (1 + odds**2) ** 0.25


def _few_fields(condition: ConstraintTree, edge: Array) -> dict[Posterior, Posterior]:
    """For each model, a small mixture of the fields that cause the risk at the points `edge`."""
    models = {}
    for gp, sides in condition.outputs.items():
        inequalities = [side.inequality for side in sides]
        risks = special.log_ndtr([-z_scores_at(inequalities, f, edge) for f in gp.components])
        # Each point counts alike, since the surest are as much the edge as the others.
        risks = np.maximum(np.logaddexp.reduce(risks, axis=1), -_CERTAIN)
        shares = special.softmax(risks + np.log(gp.weights)[:, None], axis=0)
        blame = shares.mean(axis=1) + _SPREAD * gp.weights
        blame /= blame.sum()
        picks = np.searchsorted(np.cumsum(blame), (np.arange(_FEW) + 0.5) / _FEW)
        kept, times = np.unique(picks, return_counts=True)
        weights = times * gp.weights[kept] / blame[kept]
        components = tuple(gp.components[c] for c in kept)
        models[gp] = replace(gp, components=components, weights=weights / weights.sum())
    return models


def _reach(condition: ConstraintTree, points: Array) -> Array:
    """How far the likeliest fields put `points` from the edge, and at least their own doubt."""
    gaps, doubts = {}, []
    for gp, sides in condition.outputs.items():
        component = gp.components[int(gp.weights.argmax())]
        (mean, std), spread = component.marginals(points), component.latent.std() or 1
        doubts.append(std / spread)
        for side in sides:
            gaps[side] = (
                side.inequality.sign * (component.latent_threshold(side.inequality) - mean) / spread
            )
    return np.hypot(np.clip(condition.combine(gaps), -_FAR, _FAR), np.min(doubts, axis=0))


class BoxSearch:
    """Boxes in which the merit stays above a level, which can be raised.

    They keep the `wishes`, hold none of the points `barred`, and are judged under the least safe of
    the `rows` of levels.
    """

    def __init__(
        self,
        gamma: Question,
        mask: Array,
        cutoff: float,
        wishes: BoxConstraints,
        rows: Array,
        barred: Array,
        rng: np.random.Generator,
    ) -> None:
        self._gamma, self._mask, self._rng, self._rows = gamma, mask, rng, rows[:_LEAST_SAFE]
        self._level = float(_straighten(min(cutoff, _CERTAIN / 10))) * _HEADROOM
        self._score: Score = partial(self._slack, gamma.condition)
        self._sharp = np.median(np.abs(gamma.chances.rank_score)) > _SHARP
        bounds = gamma.domain.bounds.copy()
        fixed = [k for k in wishes.fixed if not UnitCube(gamma).choices[k]]
        bounds[fixed] = np.reshape([wishes.fixed[k] for k in fixed], (-1, 2))
        self.cube = cube = UnitCube(gamma, bounds)
        self._barred = cube.unit(barred[within(bounds, barred)])
        # What every box must hold, in the inputs' units; NaN where nothing.
        self._held = np.full(bounds.shape, np.nan)
        if wishes.nominal is not None:
            self._held[:] = wishes.nominal[:, None]
        self._held[fixed] = bounds[fixed]
        self._limits, self._retreat = np.tile([0.0, 1.0], (cube.dim, 1)), 0.0
        if cube.dim:
            self._guide = self._stand_in()
            self._box, self._watched = self._first_box(), self._design(*_WATCHED)

    def _design(self, each: int, most: int) -> Array:
        return box_design(self.cube.dim, min(each * self.cube.dim, most), self._rng)

    def _slack(self, condition: ConstraintTree, unit: Array, bias: float = 0.0) -> Array:
        """Positive where the merit, less `bias`, reaches the level under all the rows of levels."""
        cube = self.cube
        points = with_each(
            cube.space.solve(cube.spread(cube.bounds, unit)), cube.choices, self._rows
        )
        merit = _straighten(Pointwise.at(condition, points).rank_score)
        slack = merit - bias - self._level
        if self._sharp:
            slack *= _reach(condition, points) / np.hypot(merit, 1)
        return slack.reshape(len(self._rows), -1).min(axis=0)

    def _core(self, start: Array | None = None) -> Array:
        """The box that no face may pass; it is inside out where a face is free to.

        An integer must keep a whole value: that of the unit point `start`, if none is wished for.
        """
        held = self._held
        if start is not None:
            whole = np.isnan(held) & self.cube.whole[:, None]
            held = np.where(whole, self.cube.spread(self.cube.bounds, start[None]).T.round(), held)
        core = self.cube.unit(held.T).T
        return np.where(np.isnan(core), [1.0, 0.0], core)

    def _grow(
        self, score: Score, design: Array, radius: float, steps: int, start: _Start
    ) -> tuple[Array, float]:
        box, core, rng = start
        (low, high), (first, last) = self._limits.T, core.T
        room = np.array([[low, np.minimum(first, high)], [np.maximum(last, low), high]])
        room = room.transpose(2, 0, 1)
        box = np.clip(box, room[..., 0], room[..., 1])
        return grow(score, self._guide, box, room, design, radius, steps, rng)

    def _stand_in(self) -> Score:
        """A cheap score: a table, or above two inputs a few of the fields."""
        gamma, dim, rows = self._gamma, self.cube.dim, np.flatnonzero(self._mask)
        if steps := _TABLE_STEPS.get(dim):
            table = self._score(grid([(0, 1)] * dim, steps).points).reshape([steps] * dim)
            axes = [np.linspace(0, 1, steps)] * dim
            return RegularGridInterpolator(axes, table, bounds_error=False, fill_value=None)
        edge = gamma.domain.points[rows[np.argsort(gamma.chances.rank_score[rows])[:_EDGE]]]
        few = gamma.condition.with_models(_few_fields(gamma.condition, edge))
        rough, exact = (
            _straighten(Pointwise.at(c, edge).rank_score) for c in (few, gamma.condition)
        )
        return partial(self._slack, few, bias=float(np.median(rough - exact)))

    def _first_box(self) -> Array:
        """The best of the boxes grown from a few starts, on the cheap stand-in."""
        score, gamma, cube = self._guide, self._gamma, self.cube
        count = _CHEAP_STARTS if (tabled := cube.dim in _TABLE_STEPS) else _STARTS
        anywhere = self._rng.choice(gamma.domain.points[self._mask], count)
        starts = np.vstack([deepest(gamma, self._mask, _DEEP), anywhere])
        middle = self._held.mean(axis=1)
        starts = np.unique(cube.unit(np.where(np.isnan(middle), starts, middle)), axis=0)
        design, seed = self._design(*_ROUGH), [-_SEED_WIDTH / 2, _SEED_WIDTH / 2]
        tries = [
            (np.clip(start[:, None] + seed, 0, 1), self._core(start), rng)
            for start, rng in zip(starts, self._rng.spawn(len(starts)), strict=True)
        ]
        for steps, kept in ((_FIRST_STEPS, 1 + count // 4), (_SECOND_STEPS, 1)):
            advance = partial(self._grow, score, design, _RADIUS, steps)
            # A table's score is all Python, which threads would only slow.
            grown = [*map(advance, tries)] if tabled else thread_map(advance, tries)
            best = np.argsort([-merit for _, merit in grown], kind="stable")[:kept]
            tries = [(grown[k][0], *tries[k][1:]) for k in best]
        box, self._inner, _ = tries[0]
        # An integer's range ends at whole values, and what that frees goes to the other inputs.
        whole, snapped = cube.whole[cube.free], cube.unit(cube.rounded(box).T).T
        self._limits[whole] = np.clip(snapped[whole] + [-_HAIR, _HAIR], 0, 1)
        return box

    def _cut(self, box: Array) -> Array:
        for share in np.unique(np.minimum(_CUTS * self._retreat, _DEEPEST_CUT)):
            (low, high), (first, last) = place(box, np.array([[share], [1 - share]])), self._inner.T
            inner = np.transpose([np.minimum(low, first), np.maximum(high, last)])
            if self._score(place(inner, self._watched)).min() > 0:
                break
        return inner

    def propose(self, hurry: bool) -> tuple[Array, Array]:
        """The next box in the inputs' units, and its worst points in its own unit cube."""
        if not self.cube.dim:
            return self.cube.bounds.copy(), np.empty((1, 0))
        score, last, core = self._score, self._box, self._inner
        radius = _RADIUS * np.diff(last).mean()
        box, _ = self._grow(score, self._watched, radius, _LATER_STEPS, (last, core, self._rng))
        if hurry and np.prod(np.diff(box)) > _STUCK * np.prod(np.diff(last)):
            self._limits = box = self._cut(box)
        self._box = exclude(box, self._barred, core)
        self._limits = np.where(self._box != box, self._box, self._limits)
        probes = self._design(*_PROBES)
        starts = probes[np.argsort(self._guide(place(self._box, probes)))[:_WORST]]
        worst = descend(score, self._box, starts, 2, self._rng)
        self._watched = np.vstack([self._watched, worst])
        # Where the merit falls like a cliff, a higher level moves no face, so they also step back.
        moving = (self._box != np.array([0, 1])) & ~self.cube.whole[self.cube.free, None]
        inner = self._box + moving * self._retreat * np.diff(self._box) * [1, -1]
        (low, high), (first, last) = self.cube.rounded(inner).T, self._held.T
        return np.column_stack([np.fmin(low, first), np.fmax(high, last)]), worst

    def tighten(self, share: float, lowest: Array) -> None:
        """Raise the level by a `share`, and watch the point `lowest`, in the inputs' units."""
        self._level, self._retreat = self._level * (1 + share), _RETREAT * share
        self._rows = np.unique(np.vstack([self._rows, lowest[self.cube.choices]]), axis=0)
        if self.cube.dim:
            unit = (self.cube.unit(lowest[None]) - self._box[:, 0]) / np.diff(self._box).T
            self._watched = np.vstack([self._watched, np.clip(unit, 0, 1)])
