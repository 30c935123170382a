"""Which levels of the choices a box of safe ranges should hold."""

import itertools
import math

import numpy as np

from excursion._core.arguments import Array
from excursion.sets.pointwise import Pointwise
from excursion.sets.question import Question
from excursion.sets.ranges.box_constraints import BoxConstraints
from excursion.sets.ranges.unit_cube import UnitCube

_PROBES, _COMBINATIONS = 128, 48  # safe designs, and combinations of levels tried at each


def combinations(levels: list[Array], most: int, rng: np.random.Generator) -> Array:
    """Rows with one of each choice's `levels`: all there are, or a sample that has every level."""
    if math.prod(map(len, levels)) <= most:
        return np.array([*itertools.product(*levels)], float)
    most = max(most, *map(len, levels))
    return np.column_stack([rng.permutation(np.resize(own, most)) for own in levels])


def with_each(points: Array, choices: Array, rows: Array) -> Array:
    """The `points` under each of the `rows` of levels in turn, of shape (rows × n, dim)."""
    copies = np.tile(points, (len(rows), 1))
    copies[:, choices] = np.repeat(rows, len(points), axis=0)
    return copies


def choose_levels(
    gamma: Question, mask: Array, cutoff: float, wishes: BoxConstraints, rng: np.random.Generator
) -> tuple[list[Array], Array]:
    """The levels of each choice, and combinations of them, the least safe first.

    Levels are dropped one by one, keeping the step at which most designs are safe under all that
    remain.
    """
    choices, points = UnitCube(gamma).choices, gamma.domain.points
    places = np.flatnonzero(choices).tolist()
    levels = [wishes.fixed.get(k, np.unique(points[mask, k])) for k in places]
    if wishes.nominal is not None:
        levels = [np.union1d(own, wishes.nominal[k]) for k, own in zip(places, levels, strict=True)]
    rows = combinations(levels, _COMBINATIONS, rng)
    if len(rows) == 1:
        return levels, rows

    def merit_at(probes: Array) -> Array:
        designs = with_each(probes, choices, rows)
        return Pointwise.at(gamma.condition, designs).rank_score.reshape(len(rows), -1)

    # A level is of use only where it is also safe at the ends that are fixed, and at the nominal.
    ends = np.array([rng.choice(points[mask], _PROBES)] * 2)
    for k in wishes.fixed.keys() - set(places):
        ends[..., k] = rng.permuted(np.tile(wishes.fixed[k], (_PROBES, 1)), axis=1).T
    merit = np.minimum(*map(merit_at, ends))
    if wishes.nominal is not None:
        merit = np.minimum(merit, merit_at(wishes.nominal[None]))
    # A design that is safe under many combinations was that much likelier to be drawn.
    weights = 1 / np.maximum((merit >= cutoff).sum(axis=0), 1)

    def held(levels: list[Array]) -> Array:
        return np.all([np.isin(rows[:, j], own) for j, own in enumerate(levels)], axis=0)

    def size(levels: list[Array]) -> tuple[float, float]:
        safe = (merit >= cutoff)[held(levels)]
        if not len(safe):
            return -1.0, 0.0
        return math.prod(map(len, levels)) * (weights @ safe.all(axis=0)), safe.mean()

    path = [levels]
    while options := [
        [*path[-1][:j], own[own != level], *path[-1][j + 1 :]]
        for j, (k, own) in enumerate(zip(places, path[-1], strict=True))
        if len(own) > 1 and k not in wishes.fixed
        for level in own
        if wishes.nominal is None or level != wishes.nominal[k]
    ]:
        path.append(max(options, key=size))
    kept = held(levels := max(path, key=size))
    return levels, rows[kept][np.argsort(np.median(merit[kept], axis=1))]
