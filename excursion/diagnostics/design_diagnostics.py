"""What the design of the runs cannot show, whatever their outputs were.

Leaving a run out tests the model only in directions that the other runs explore. So the effects
that any simulator may have (a slope, a curve, an interaction of two inputs) are looked for in the
design itself. One is *blind* if the runs cannot tell it from simpler ones and the domain can.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from excursion._core.arguments import Array
from excursion.gp.input_transform import InputTransform
from excursion.problem.space import Space

# An effect is blind if the domain shows so many times more of it than the runs do. Random runs
# stay under a fifth of that, and a sweep whose settings were rounded is far over it.
_RATIO = 25
_VISIBLE = 0.01  # with each input's range as 1: less of an effect in the domain does not matter
_SPARE = 3  # runs beyond a regression's terms, without which anything fits
_POINTS = 1000  # of the domain are enough to measure a spread
_FAR = 0.5  # in ranges of the runs
_NAMED = 0.25  # of the largest part in a direction: an input with less is not named

# Many runs at a few values of an input all confirm one curve through those, so the model grows sure
# of it, though nothing has tested it in between. It keeps its doubt with fewer runs at each than
# the second number, or if the third, as a share of the runs, are at other values.
_FEW_VALUES, _RUNS_AT_EACH, _ELSEWHERE = 4, 6, 0.08
_DIGITS = 2  # of an input's range: settings that agree so far are one value


def values_taken(unit: Array) -> tuple[Array, Array]:
    """The distinct settings of one feature that runs from 0 to 1, and how many runs have each."""
    return np.unique(unit.round(_DIGITS), return_counts=True)


class _Spot(NamedTuple):
    """An effect that no run shows, and how much of it a run at each point would."""

    words: str
    exposure: Array


def _rms(values: Array) -> Array:
    return np.sqrt(np.mean(values**2, axis=0))


def _slopes(runs: Array, points: Array, names: list[str]) -> Iterator[_Spot]:
    centre = runs.mean(axis=0)
    for direction in np.linalg.svd(runs - centre, full_matrices=False)[2]:
        seen, asked = (runs - centre) @ direction, (points - centre) @ direction
        if _rms(asked) > max(_RATIO * _rms(seen), _VISIBLE):
            parts = np.flatnonzero(np.abs(direction) > _NAMED * np.abs(direction).max())
            tied = " and ".join(dict.fromkeys(names[k] for k in parts))
            yield _Spot(f"{tied} move together, so their effects cannot be told apart", asked)


def _products(runs: Array, points: Array, names: list[str], numbers: int) -> Iterator[_Spot]:
    """Curves and interactions. The first `numbers` features are numbers, and the rest levels."""

    def terms(z: Array, j: int, k: int) -> tuple[Array, Array]:
        return np.column_stack([np.ones(len(z)), z[:, sorted({j, k})]]), z[:, j] * z[:, k]

    for j, k in combinations_with_replacement(range(runs.shape[1]), 2):
        simpler, effect = terms(runs, j, k)
        # Few tables have every pair of two choices' levels, and the error bars allow for that.
        if j >= numbers or len(runs) < simpler.shape[1] + _SPARE:
            continue
        fit, (there, wanted) = np.linalg.lstsq(simpler, effect)[0], terms(points, j, k)
        asked = wanted - there @ fit
        if _rms(asked) > max(_RATIO * _rms(effect - simpler @ fit), _VISIBLE):
            yield _Spot(
                f"{names[j]} takes only two values, so nothing shows a curve between them"
                if j == k
                else f"{names[j]} and {names[k]} never vary at once, so nothing shows how they "
                "act together",
                asked,
            )


def _gaps(runs: Array, points: Array, names: list[str]) -> Iterator[_Spot]:
    for own, asked, name in zip(runs.T, points.T, names, strict=False):
        values, counts = values_taken(own)
        usual, gaps = np.sort(counts)[-_FEW_VALUES:], np.abs(asked[:, None] - values).min(axis=1)
        crowded = usual.sum() > max(_RUNS_AT_EACH * len(usual), (1 - _ELSEWHERE) * len(own))
        if len(values) > 2 and crowded and _rms(gaps) > _VISIBLE:
            yield _Spot(
                f"{name} keeps to a few values, so little tests the curve between them", gaps
            )


def untested_effects(x: Array, points: Array, space: Space | None) -> tuple[list[str], Array]:
    """What runs at `x` cannot show among `points`; and the point (0 or 1, dim) that would."""
    embedding = InputTransform.of(x, space)
    columns = [k for k, _ in (*embedding.numbers, *embedding.one_hot)]
    if not columns or len(x) < len(columns) + _SPARE:
        return [], points[:0]
    names = [repr(space.names[k]) if space else f"input {k + 1}" for k in columns]
    # Shuffled, since even steps through a grid would fall on a few lines.
    points = points[np.random.default_rng(0).permutation(len(points))[:_POINTS]]
    # The check speaks of far points apart, and a level that no run had is never certified.
    points, runs = (
        points[~is_far(x, points) & ~embedding.is_unseen(points).any(axis=1)],
        embedding(x),
    )
    if not len(points):
        return [], points
    low, span = runs.min(axis=0), np.ptp(runs, axis=0)
    runs, asked = (runs - low) / span, (embedding(points) - low) / span
    spots = [*_slopes(runs, asked, names)]
    numbers = len(embedding.numbers)
    spots = spots or [*_products(runs, asked, names, numbers), *_gaps(runs, asked, names[:numbers])]
    exposure = sum((np.abs(spot.exposure) for spot in spots), np.zeros(len(points)))
    return list(dict.fromkeys(spot.words for spot in spots)), points[
        [exposure.argmax()] * bool(spots)
    ]


def is_far(x: Array, points: Array) -> Array:
    """Whether each of `points` is well outside the range of the runs `x`, in an input they vary."""
    low, high = x.min(axis=0), x.max(axis=0)
    reach = np.where(high > low, _FAR * (high - low), np.inf)
    return np.asarray(((points < low - reach) | (points > high + reach)).any(axis=1))
