"""Which levels of the categorical inputs a box of safe ranges should hold: backward elimination."""

import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from excursion._core.arguments import Array
from excursion.sets.ranges.box_constraints import BoxConstraints

if TYPE_CHECKING:
    from excursion.sets.estimates import Estimate

Levels: TypeAlias = dict[int, Array]  # by categorical input, the coordinates of some of its levels

# Their product bounds the predictions that the choice costs.
_PROBES = 128  # safe designs
_COMBINATIONS = 48  # of levels, tried at each


def combinations(levels: Levels, most: int, rng: np.random.Generator) -> Array:
    """Rows with one level of each input: all there are, or a sample that has every level."""
    counts = [len(own) for own in levels.values()]
    if math.prod(counts) <= most:
        return np.array([*itertools.product(*levels.values())], float)
    size = max(most, *counts)
    return np.column_stack([rng.permutation(np.resize(own, size)) for own in levels.values()])


def with_each(points: Array, is_categorical: Array, rows: Array) -> Array:
    """The `points` under each of the `rows` of levels in turn, of shape (rows × n, dim)."""
    copies = np.tile(points, (len(rows), 1))
    copies[:, is_categorical] = np.repeat(rows, len(points), axis=0)
    return copies


def _probe_scores(
    estimate: "Estimate", constraints: BoxConstraints, rows: Array, rng: np.random.Generator
) -> Array:
    """The rank score (rows, probes) of some safe designs, under each combination of levels.

    A level is of use only where it is also safe at the ends that are fixed, and at the nominal.
    """
    excursion_set = estimate.excursion_set
    is_categorical = excursion_set._named_space.is_categorical

    def scores_at(probes: Array) -> Array:
        designs = with_each(probes, is_categorical, rows)
        return excursion_set._rough_scores(designs, excursion_set._tree).reshape(len(rows), -1)

    probes = rng.choice(excursion_set.domain.points[estimate.mask], _PROBES)
    opposite = probes.copy()
    for k, ends in constraints.fixed.items():
        if not is_categorical[k]:
            probes[:, k], opposite[:, k] = rng.permuted(np.tile(ends, (_PROBES, 1)), axis=1).T
    scores = np.minimum(scores_at(probes), scores_at(opposite))
    if constraints.nominal is not None:
        scores = np.minimum(scores, scores_at(constraints.nominal[None]))
    return scores


def _without_one(levels: Levels, constraints: BoxConstraints) -> Iterator[Levels]:
    for k, own in levels.items():
        if len(own) == 1 or k in constraints.fixed:
            continue
        for level in own:
            if constraints.nominal is None or level != constraints.nominal[k]:
                yield levels | {k: own[own != level]}


def choose_levels(
    estimate: "Estimate", cutoff: float, constraints: BoxConstraints, rng: np.random.Generator
) -> tuple[Levels, Array]:
    """The levels of each categorical input, and combinations of them, the least safe first.

    Levels are dropped one by one, keeping the step at which most designs reach the `cutoff` under
    all that remain.
    """
    safe_points = estimate.excursion_set.domain.points[estimate.mask]
    levels: Levels = {}
    for k in np.flatnonzero(estimate.excursion_set._named_space.is_categorical).tolist():
        levels[k] = constraints.fixed.get(k, np.unique(safe_points[:, k]))
        if constraints.nominal is not None:
            levels[k] = np.union1d(levels[k], constraints.nominal[k])
    rows = combinations(levels, _COMBINATIONS, rng)
    if len(rows) == 1:
        return levels, rows

    scores = _probe_scores(estimate, constraints, rows, rng)
    is_safe = scores >= cutoff
    # A design that is safe under many combinations was that much likelier to be drawn.
    weights = 1 / np.maximum(is_safe.sum(axis=0), 1)

    def rows_within(levels: Levels) -> Array:
        return np.all([np.isin(rows[:, j], own) for j, own in enumerate(levels.values())], axis=0)

    def size(levels: Levels) -> tuple[float, float]:
        """The box's volume, roughly; and to break ties, how safe its combinations are."""
        safe = is_safe[rows_within(levels)]
        if len(safe) == 0:
            return -1.0, 0.0
        return math.prod(map(len, levels.values())) * (weights @ safe.all(axis=0)), safe.mean()

    path = [levels]
    while smaller := list(_without_one(path[-1], constraints)):
        path.append(max(smaller, key=size))
    best = max(path, key=size)
    kept = rows_within(best)
    return best, rows[kept][np.argsort(np.median(scores[kept], axis=1))]
