"""An input as the axis of a picture: on its own scale, in whole values, or by its levels."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from excursion._core.arguments import Array
from excursion.plot.style import literal
from excursion.sets.ranges.unit_cube import UnitCube

_CELL = 0.499  # half the width of a whole value's strip, so that neighbours do not blend
STRIP = 0.42  # half the width of a box around a whole value, inside that value's strip
_TICKS = 5
_EVERY_VALUE = 12  # an axis with no more whole values than this names each
_LEVEL_WIDTH = 12  # letters in a line of a level's name
_LETTERS_PER_INCH = 11
_MAX_LEVELS = 25  # that are named; more would run into each other


def is_stepped(cube: UnitCube, k: int) -> bool:
    return bool(cube.space.is_discrete[k])


def positions(cube: UnitCube, k: int, steps: int) -> Array:
    """Where to draw along input `k`: about `steps` places, or both edges of each value's strip."""
    low, high = cube.bounds[k]
    if is_stepped(cube, k):
        values = np.unique(np.linspace(low, high, 2 * steps).round())
        return np.add.outer(values, [-_CELL, _CELL]).ravel()
    return (np.geomspace if cube.is_logarithmic[k] else np.linspace)(low, high, steps)


def along(cube: UnitCube, through: Array, columns: list[int], places: list[Array]) -> Array:
    """The designs that are drawn at `places` in the `columns`, and are otherwise `through`."""
    points = np.tile(through, (places[0].size, 1))
    points[:, columns] = np.column_stack([place.ravel() for place in places])
    return cube.to_designs(points)


def value_text(cube: UnitCube, k: int, value: float) -> str:
    return cube.space.label(k, value) if cube.space.is_categorical[k] else f"{value:.4g}"


def _log_ticks(low: float, high: float) -> Array:
    """Round values that are about evenly spread on a logarithmic scale."""
    powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    for digits in ([1], [1, 3], [1, 2, 5]):
        ticks = np.outer(powers, digits).ravel()
        ticks = ticks[(ticks >= low * (1 - 1e-9)) & (ticks <= high * (1 + 1e-9))]
        if len(ticks) >= 3:
            return ticks[:: (len(ticks) - 1) // _TICKS + 1]
    ticks = np.asarray(MaxNLocator(_TICKS - 1, steps=[1, 2, 5, 10]).tick_values(low, high))
    return ticks[(ticks >= low) & (ticks <= high)]


def _name_levels(ax: Axes, side: str, cube: UnitCube, k: int) -> None:
    low, high = cube.bounds[k]
    ticks = np.arange(low, high + 1, (high - low) // _MAX_LEVELS + 1)
    names = [value_text(cube, k, tick) for tick in ticks]
    widest = min(max(map(len, names)), _LEVEL_WIDTH)
    inches = ax.bbox.width / ax.figure.dpi
    upright = side == "x" and (widest + 1) * len(names) > _LETTERS_PER_INCH * inches
    # Many names on top of each other have room for one long line, and not for two short ones.
    stacked = (upright or side == "y") and len(names) > _EVERY_VALUE / 2
    shape = (2 * _LEVEL_WIDTH, 1) if stacked else (_LEVEL_WIDTH, 2)
    texts = [literal(name, *shape) for name in names]
    getattr(ax, f"{side}axis").set_ticks(ticks, texts, rotation=90 if upright else 0)


def dress(ax: Axes, side: str, cube: UnitCube, k: int, name: str, padding: float = 0.0) -> None:
    """Give the axis on `side`, "x" or "y", its scale, range, ticks and name."""
    axis = ax.xaxis if side == "x" else ax.yaxis
    low, high = cube.bounds[k]
    ax.set(**{f"{side}label": name})
    if cube.is_logarithmic[k] and low < high:
        spare = (high / low) ** padding
        ticks = _log_ticks(low, high)
        ax.set(**{f"{side}scale": "log"})
        # Plain numbers, since Matplotlib's powers of ten collide on a short range, and are slow.
        axis.set_ticks(ticks, [f"{tick:.12g}" if tick < 1e6 else f"{tick:g}" for tick in ticks])
        axis.set_minor_locator(NullLocator())
        ax.set(**{f"{side}lim": (low / spare, high * spare)})
        return
    spare = _CELL if is_stepped(cube, k) or low == high else padding * (high - low)
    if cube.space.is_categorical[k]:
        _name_levels(ax, side, cube, k)
    elif cube.space.is_integer[k] and high - low < _EVERY_VALUE and max(-low, high) < 100:
        axis.set_ticks(np.arange(low, high + 1))
    else:
        steps = [1, 2, 5, 10] if cube.space.is_integer[k] else [1, 2, 2.5, 5, 10]
        whole = {"integer": True, "min_n_ticks": 1} if cube.space.is_integer[k] else {}
        axis.set_major_locator(MaxNLocator(_TICKS, steps=steps, **whole))
    ax.set(**{f"{side}lim": (low - spare, high + spare)})
