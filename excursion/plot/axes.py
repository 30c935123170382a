"""An input as the axis of a picture: on its own scale, in whole values, or by its levels."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from excursion._inputs import Array
from excursion.plot.style import literal
from excursion.problem.kinds import Choice, label
from excursion.sets.cube import Cube

_CELL = 0.499  # half the width of a whole value's strip, so that neighbours do not blend
_TICKS = 5


def is_stepped(cube: Cube, k: int) -> bool:
    return bool(cube.whole[k] or cube.choices[k])


def positions(cube: Cube, k: int, steps: int) -> Array:
    """Where to draw along input `k`: about `steps` places, or both edges of each value's strip."""
    low, high = cube.bounds[k]
    if is_stepped(cube, k):
        values = np.unique(np.linspace(low, high, 2 * steps).round())
        return np.add.outer(values, [-_CELL, _CELL]).ravel()
    return (np.geomspace if cube.log[k] else np.linspace)(low, high, steps)


def along(cube: Cube, through: Array, columns: list[int], places: list[Array]) -> Array:
    """The designs that are drawn at `places` in the `columns`, and are otherwise `through`."""
    points = np.tile(through, (places[0].size, 1))
    points[:, columns] = np.column_stack([place.ravel() for place in places])
    return cube.space.solve(np.where(cube.whole | cube.choices, points.round(), points))


def value_text(cube: Cube, k: int, value: float) -> str:
    if isinstance(kind := cube.space.kinds[k], Choice):
        return label(kind.values(np.array([value]))[0])
    return f"{value:.4g}"


def dress(ax: Axes, side: str, cube: Cube, k: int, name: str, margin: float = 0.0) -> None:
    """Give the axis on `side`, "x" or "y", its scale, range, ticks and name."""
    axis, (low, high) = ax.xaxis if side == "x" else ax.yaxis, cube.bounds[k]
    ax.set(**{f"{side}label": name})
    if cube.log[k]:
        spare = (high / low) ** margin
        ax.set(**{f"{side}scale": "log", f"{side}lim": (low / spare, high * spare)})
        return
    spare = _CELL if is_stepped(cube, k) or low == high else margin * (high - low)
    if cube.choices[k]:
        ticks = np.arange(low, high + 1)
        axis.set_ticks(ticks, [literal(value_text(cube, k, tick), 12) for tick in ticks])
    else:
        axis.set_major_locator(
            MaxNLocator(_TICKS, integer=bool(cube.whole[k]), steps=[1, 2, 2.5, 5, 10])
        )
    ax.set(**{f"{side}lim": (low - spare, high + spare)})
