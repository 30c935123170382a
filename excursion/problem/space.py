"""Named inputs and their numeric coordinates: the one place where one becomes the other.

Other layers never test an input's type. They ask a `Space`, whose masks and transforms act on
whole arrays of points.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from excursion._core.arguments import Array, as_array, as_points, frozen
from excursion._core.labels import columns, labelled
from excursion._core.names import find_columns, listing, matching_columns
from excursion.errors import InputError, warn
from excursion.problem.constraints import InputConstraint, parse_constraints, parse_expression
from excursion.problem.equations import Equations
from excursion.problem.variables import Choice, Integer, Random, Real, Variable, label

_PROBES = 200  # designs, at which the form of an equation is found
_UNSTATED = ("", "nan", "none")  # a blank cell, as text


@dataclass(frozen=True)
class Space:
    """The inputs, in the order of their coordinates.

    Attributes
    ----------
    rules : tuple of str
        The input constraints.
    inferred : frozenset of str
        The inputs whose type or scale was read off the runs, and not declared.
    constants : mapping
        The settings that are no inputs, and the values that they had in the runs. A claim about
        the inputs holds only at these.
    """

    names: tuple[str, ...]
    variables: tuple[Variable, ...]
    rules: tuple[str, ...] = ()
    inferred: frozenset[str] = field(default=frozenset(), compare=False)
    constants: Mapping[str, tuple[str, ...]] = field(default_factory=dict, compare=False)

    @classmethod
    def of(cls, names: Iterable[str]) -> "Space":
        """Real inputs of which only the names are known."""
        names = tuple(names)
        return cls(names, (Real(),) * len(names))

    @classmethod
    def numbered(cls, dim: int) -> "Space":
        """Real inputs named x1, x2, ..."""
        return cls.of(f"x{k + 1}" for k in range(dim))

    # The inputs' types, as arrays of shape (dim,).

    def _is_a(self, variable_type: type) -> Array:
        return frozen(np.array([isinstance(each, variable_type) for each in self.variables]))

    @cached_property
    def is_categorical(self) -> Array:
        return self._is_a(Choice)

    @cached_property
    def is_integer(self) -> Array:
        return self._is_a(Integer)

    @cached_property
    def is_discrete(self) -> Array:
        return frozen(self.is_categorical | self.is_integer)

    @cached_property
    def is_random(self) -> Array:
        return self._is_a(Random)

    @cached_property
    def is_logarithmic(self) -> Array:
        return frozen(np.array([getattr(each, "log", False) for each in self.variables]))

    @property
    def counts(self) -> Array:
        """How many values each input can take; infinite for a continuous one."""
        return np.array([each._count for each in self.variables], float)

    @property
    def bounds(self) -> Array:
        """The ends (dim, 2) of each coordinate; infinite for a random input."""
        return np.array([each.bounds for each in self.variables])

    @property
    def type_names(self) -> list[str]:
        """For each input, its word for `--kind`."""
        masks = [self.is_categorical, self.is_integer, self.is_logarithmic]
        return np.select(masks, ["choice", "integer", "log"], "real").tolist()

    @property
    def choices(self) -> list[str]:
        """The names of the categorical inputs."""
        return [self.names[k] for k in np.flatnonzero(self.is_categorical)]

    # Scales.

    def to_unit(self, points: Array) -> Array:
        """Points (n, dim) in the unit cube, each input on its own scale."""
        pairs = zip(self.variables, points.T, strict=True)
        return np.column_stack([variable.to_unit(column) for variable, column in pairs])

    def from_unit(self, unit: Array) -> Array:
        """The inverse of `to_unit`: uniform points become evenly spread designs."""
        pairs = zip(self.variables, unit.T, strict=True)
        return np.column_stack([variable.from_unit(column) for variable, column in pairs])

    def relaxed(self, bounds: Array) -> "Space":
        """The continuous relaxation: every input real, on its own scale, over `bounds` (dim, 2)."""
        is_log = self.is_logarithmic & (bounds[:, 0] > 0)
        return Space(self.names, tuple(map(Real, *bounds.T, is_log.tolist())))

    def first(self, count: int) -> "Space":
        """Of its first inputs alone."""
        return replace(self, names=self.names[:count], variables=self.variables[:count])

    # Names and levels to coordinates, and back.

    def encode_column(self, k: int, values: Any, name: str) -> Array:
        """The coordinates of input `k` at `values`. An unknown level gets -1."""
        variable = self.variables[k]
        return variable.places(values) if isinstance(variable, Choice) else as_array(values, name)

    def decode_column(self, k: int, coordinates: Any) -> Array:
        """The values of input `k` at `coordinates`: its levels, if it is categorical."""
        variable = self.variables[k]
        coordinates = np.asarray(coordinates)
        return variable.values(coordinates) if isinstance(variable, Choice) else coordinates

    def label(self, k: int, coordinate: float) -> str:
        """One value of input `k` as text."""
        return label(self.decode_column(k, [coordinate])[0])

    def encode(self, table: Mapping[str, Any], name: str) -> Array:
        """The coordinates (n, dim) of a table's rows. Its other columns are ignored."""
        keys = list(table)
        found = [keys[place] for place in find_columns(self.names, keys, f"the labels of {name}")]
        return np.column_stack(
            [self.encode_column(k, table[key], f"{name}[{key!r}]") for k, key in enumerate(found)]
        )

    def decode(self, points: Array, whole: bool = True) -> dict[str, Array]:
        """The columns of `points` (n, dim) by name; if `whole`, integer inputs as integers."""
        table = {}
        for k, name in enumerate(self.names):
            column = self.decode_column(k, points[:, k])
            is_count = self.is_integer[k] or getattr(self.variables[k], "is_count", False)
            if whole and is_count and not (column % 1).any():
                column = column.astype(int)
            table[name] = column
        return table

    def designs(self, points: Array) -> list[dict[str, Any]]:
        """Each row of `points` as a dict of plain values."""
        plain_columns = [column.tolist() for column in self.decode(points).values()]
        return [dict(zip(self.names, row, strict=True)) for row in zip(*plain_columns, strict=True)]

    def has_known_levels(self, points: Array) -> Array:
        """Whether each of `points` holds only levels that the space knows."""
        return points[:, self.is_categorical].min(axis=1, initial=0) >= 0

    def keeps_constants(self, table: Mapping[str, Any]) -> Array | bool:
        """Whether each row of a table has the `constants` at the values that the runs had."""
        keeps: Any = True
        for name, allowed in self.constants.items():
            for key in matching_columns(name, table):
                cells = [label(cell).casefold() for cell in table[key]]
                keeps &= np.isin(cells, [*_UNSTATED, *(label(each).casefold() for each in allowed)])
        return keeps

    # Input constraints.

    @cached_property
    def constraints(self) -> list[InputConstraint]:
        parsed = [each for text in self.rules for each in parse_constraints(text, self.names)]
        return [replace(each, levels=self._numeric_levels(each)) for each in parsed]

    def formula(self, text: str) -> Callable[[Array], Array]:
        """Arithmetic on the inputs, as a function of points (n, dim)."""
        parsed = replace(parse_expression(text, self.names), text=text)
        return replace(parsed, levels=self._numeric_levels(parsed)).residual

    def _numeric_levels(self, constraint: InputConstraint) -> dict[int, Array]:
        """The value of each level of the choices in a rule, and last NaN for an unknown level."""
        found = {}
        for k in constraint.inputs:
            variable = self.variables[k]
            if isinstance(variable, Choice):
                try:
                    found[k] = np.array([*variable.levels, *variable.others, np.nan], float)
                except ValueError:
                    raise InputError(
                        f"{constraint.text!r} does arithmetic on the choice "
                        f"{self.names[k]!r}, whose levels are not numbers; list the designs instead"
                    ) from None
        return found

    def is_feasible(self, points: Array, exactly: bool = False) -> Array:
        """Whether each of `points` satisfies the input constraints, with whole integers.

        Unless `exactly`, an equation may be off by the rounding of a file with few digits.
        """
        is_whole = ~(points[:, self.is_discrete] % 1).any(axis=1)
        satisfied = [constraint.holds(points, exactly) for constraint in self.constraints]
        return np.all([is_whole, *satisfied], axis=0)

    @cached_property
    def _equations(self) -> Equations | None:
        equations = [each for each in self.constraints if each.is_equation]
        if not equations:
            return None
        probes = self.from_unit(np.random.default_rng(0).random((_PROBES, len(self.names))))
        continuous = np.flatnonzero(np.isinf(self.counts)).tolist()
        return Equations.of(equations, continuous, self.is_random, self.bounds, probes)

    @property
    def solved(self) -> list[int]:
        """The inputs that follow from the others, by an equation."""
        try:
            return self._equations.solved if self._equations else []
        except InputError:  # listed designs may keep an equation that cannot be solved
            return []

    def require_solvable(self) -> None:
        """Raise unless designs that keep the equations can be made."""
        _ = self._equations

    def solve(self, points: Array) -> Array:
        """The points with each `solved` input set as near to its equation as its range allows."""
        return self._equations.solve(points) if self.solved and self._equations else points.copy()


def named_points(values: Any, name: str = "points") -> tuple[Array, Space | None]:
    """Points that come first, and so set the names of the inputs if they carry any."""
    if getattr(values, "ndim", None) == 1 and hasattr(values, "iloc"):
        values = values.to_frame()  # here a Series is one input, whatever its index
    table = columns(values, name)
    if table is None:
        return as_points(values, name), None
    space = Space.of(table)
    return space.encode(table, name), space


def coordinates(values: Any, space: Space | None, dim: int, name: str = "points") -> Array:
    """Points of known inputs as an (n, dim) array, by their labels if they carry any."""
    if isinstance(values, list | tuple) and values and all(isinstance(v, Mapping) for v in values):
        return np.vstack([coordinates(design, space, dim, name) for design in values])
    table = columns(values, name)
    if table is None:
        return as_points(values, name, dim)
    if space is not None:
        return space.encode(table, name)
    points = as_points(Space.of(table).encode(table, name), name, dim)
    warn_unnamed(list(table), name)
    return points


def optional_coordinates(values: Any, space: Space | None, dim: int, name: str) -> Array:
    """As `coordinates`, with no rows for None or an empty list."""
    if values is None or (hasattr(values, "__len__") and len(values) == 0):
        return np.empty((0, dim))
    return coordinates(values, space, dim, name)


def warn_unnamed(names: Sequence[str], name: str) -> None:
    """Warn that labels meet inputs that have none, where the order could matter."""
    if len(names) > 1:
        warn(
            f"the labels of {name} ({listing(names)}) were taken in this order, since the inputs "
            "have no names to match; give labelled runs too, or a plain array here"
        )


def in_order(values: Any, space: Space | None, name: str) -> Any:
    """Values given for each input, such as length scales, in the order of the coordinates."""
    entries = labelled(values, name)
    if entries is None or np.ndim(next(iter(entries.values()), 0)) > 0:
        return values
    keys = list(entries)
    if space is None:
        warn_unnamed(keys, name)
        return list(entries.values())
    if len(keys) != len(space.names):
        raise InputError(f"{name} names {listing(keys)}; give each of {listing(space.names)}")
    return [entries[keys[k]] for k in find_columns(space.names, keys, f"the labels of {name}")]
