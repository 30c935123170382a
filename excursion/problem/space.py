"""Named inputs and their numeric coordinates: the one place where one becomes the other."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from excursion._core.arguments import Array, as_array, as_points
from excursion._core.labels import columns, labelled
from excursion._core.names import find_columns, listing
from excursion.errors import InputError, warn
from excursion.problem.constraints import InputConstraint, parse_constraints
from excursion.problem.variables import Choice, Integer, Real, Variable, count_of

_BISECTIONS = 60  # leave nothing of a range in double precision


@dataclass(frozen=True)
class Space:
    """The inputs in the order of their coordinates."""

    names: tuple[str, ...]
    variables: tuple[Variable, ...]
    rules: tuple[str, ...] = ()

    @classmethod
    def of(cls, names: Iterable[str]) -> "Space":
        """Real inputs of which only the names are known."""
        names = tuple(names)
        return cls(names, (Real(),) * len(names))

    def encode(self, table: Mapping[str, Any], name: str) -> Array:
        """The coordinates (n, dim) of a table's rows. Its other columns are passed over."""
        keys = list(table)
        places, coordinates = find_columns(self.names, keys, f"the labels of {name}"), []
        for k, kind in zip(places, self.variables, strict=True):
            column = table[keys[k]]
            if isinstance(kind, Choice):
                coordinates.append(kind.places(column))
            else:
                coordinates.append(as_array(column, f"{name}[{keys[k]!r}]"))
        return np.column_stack(coordinates)

    @property
    def choices(self) -> list[str]:
        return [
            n
            for n, kind in zip(self.names, self.variables, strict=True)
            if isinstance(kind, Choice)
        ]

    @cached_property
    def comparisons(self) -> list[InputConstraint]:
        found = [rule for text in self.rules for rule in parse_constraints(text, self.names)]
        for rule in found:
            if levels := [
                self.names[k] for k in rule.inputs if isinstance(self.variables[k], Choice)
            ]:
                raise InputError(
                    f"the rule {rule.text!r} counts with the choice {levels[0]!r}; "
                    "list the designs instead"
                )
        return found

    def allows(self, points: Array, exactly: bool = False) -> Array:
        """Whether each of `points` can be built: its counts are whole, and it keeps the rules.

        Unless `exactly`, an equation may be off by the rounding of a file with few digits.
        """
        whole = [isinstance(kind, Integer | Choice) for kind in self.variables]
        checks = [rule.holds(points, exactly) for rule in self.comparisons]
        return np.all([~(points[:, whole] % 1).any(axis=1), *checks], axis=0)

    @cached_property
    def solved(self) -> dict[int, InputConstraint]:
        """For each equation on real inputs, the input that follows from the others.

        It is the widest of those that no earlier equation holds, so that fewest designs are lost.
        """
        found: dict[int, InputConstraint] = {}
        for rule in (rule for rule in self.comparisons if not rule.sign):
            real = [k for k in rule.inputs if count_of(self.variables[k]) == np.inf]
            free = [k for k in real if not any(k in other.inputs for other in found.values())]
            widths = {
                k: np.diff(kind.bounds)[0]
                for k in free
                if isinstance(kind := self.variables[k], Real)
            }
            if real and not widths:
                raise InputError(
                    f"the rule {rule.text!r} has no real input of its own to be solved for; put "
                    "it first, or list the designs instead"
                )
            if widths:
                found[max(reversed(widths), key=widths.__getitem__)] = rule
        return found

    def solve(self, points: Array) -> Array:
        """The points with each `solved` input set, by bisection, as near as its range allows."""
        points = points.copy()
        for k, rule in self.solved.items():

            def gap(values: Any, k: int = k, rule: InputConstraint = rule) -> Array:
                points[:, k] = values
                return np.subtract(*rule.sides(points))

            low, high = np.tile(self.variables[k].bounds, (len(points), 1)).T  # type: ignore[union-attr]
            start, first, last = low, gap(low), gap(high)
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                stays = gap(middle) * first > 0
                low, high = np.where(stays, middle, low), np.where(stays, high, middle)
            points[:, k] = np.where((first * last > 0) & (abs(first) < abs(last)), start, high)
        return points

    def knows(self, points: Array) -> Array:
        """Whether each of `points` is free of levels that were never heard of."""
        choices = points[:, [isinstance(kind, Choice) for kind in self.variables]]
        return choices.min(axis=1, initial=0) >= 0

    def decode(self, points: Array, whole: bool = True) -> dict[str, Array]:
        """The columns of `points` (n, dim) by name, with levels restored, and `whole` numbers."""
        table = {}
        for name, kind, column in zip(self.names, self.variables, points.T, strict=True):
            if isinstance(kind, Choice):
                column = kind.values(column)
            elif whole and isinstance(kind, Integer) and not (column % 1).any():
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
