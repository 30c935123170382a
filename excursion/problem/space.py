"""Named inputs and their numeric coordinates: the one place where one becomes the other."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from excursion._inputs import Array, as_array, as_points
from excursion.errors import InputError, warn
from excursion.problem.kinds import Choice, Integer, Kind, Real
from excursion.problem.labels import columns, labelled
from excursion.problem.names import find_columns, listing


@dataclass(frozen=True)
class Space:
    """The inputs in the order of their coordinates."""

    names: tuple[str, ...]
    kinds: tuple[Kind, ...]

    @classmethod
    def of(cls, names: Iterable[str]) -> "Space":
        """Real inputs of which only the names are known."""
        names = tuple(names)
        return cls(names, (Real(),) * len(names))

    def encode(self, table: Mapping[str, Any], name: str) -> Array:
        """The coordinates (n, dim) of a table's rows. Its other columns are passed over."""
        keys = list(table)
        places, coordinates = find_columns(self.names, keys, f"the labels of {name}"), []
        for k, kind in zip(places, self.kinds, strict=True):
            column = table[keys[k]]
            if isinstance(kind, Choice):
                coordinates.append(kind.places(column))
            else:
                coordinates.append(as_array(column, f"{name}[{keys[k]!r}]"))
        return np.column_stack(coordinates)

    def knows(self, points: Array) -> Array:
        """Whether each of `points` is free of levels that were never heard of."""
        choices = points[:, [isinstance(kind, Choice) for kind in self.kinds]]
        return choices.min(axis=1, initial=0) >= 0

    def decode(self, points: Array) -> dict[str, Array]:
        """The columns of `points` (n, dim) by name, with levels and whole numbers restored."""
        table = {}
        for name, kind, column in zip(self.names, self.kinds, points.T, strict=True):
            if isinstance(kind, Choice):
                column = kind.values(column)
            elif isinstance(kind, Integer) and not (column % 1).any():
                column = column.astype(int)
            table[name] = column
        return table

    def designs(self, points: Array) -> list[dict[str, Any]]:
        """Each row of `points` as a dict of plain values."""
        rows = zip(*(column.tolist() for column in self.decode(points).values()), strict=True)
        return [dict(zip(self.names, row, strict=True)) for row in rows]


def named_points(values: Any, name: str = "points") -> tuple[Array, Space | None]:
    """Points that come first, and so set the names of the inputs if they carry any."""
    if getattr(values, "ndim", None) == 1 and hasattr(values, "iloc"):
        values = values.to_frame()  # here a Series is one input, whatever its index
    if (table := columns(values, name)) is None:
        return as_points(values, name), None
    space = Space.of(table)
    return space.encode(table, name), space


def coordinates(values: Any, space: Space | None, dim: int, name: str = "points") -> Array:
    """Points of known inputs as an (n, dim) array, by their labels if they carry any."""
    if isinstance(values, list | tuple) and values and all(isinstance(v, Mapping) for v in values):
        return np.vstack([coordinates(design, space, dim, name) for design in values])
    if (table := columns(values, name)) is None:
        return as_points(values, name, dim)
    if space is not None:
        return space.encode(table, name)
    points = as_points(Space.of(table).encode(table, name), name, dim)
    tell_unnamed(list(table), name)
    return points


def tell_unnamed(names: Sequence[str], name: str) -> None:
    """Warn that labels meet inputs that have none, where the order could matter."""
    if len(names) > 1:
        warn(
            f"the labels of {name} ({listing(names)}) were taken in this order, since the inputs "
            "have no names to match; give labelled runs too, or a plain array here"
        )


def in_order(values: Any, space: Space | None, name: str) -> Any:
    """Values given for each input, such as length scales, in the order of the coordinates."""
    if (entries := labelled(values, name)) is None or np.ndim(next(iter(entries.values()), 0)):
        return values
    keys = list(entries)
    if space is None:
        tell_unnamed(keys, name)
        return list(entries.values())
    if len(keys) != len(space.names):
        raise InputError(f"{name} names {listing(keys)}; give each of {listing(space.names)}")
    return [entries[keys[k]] for k in find_columns(space.names, keys, f"the labels of {name}")]
