"""The kinds of input. Each has one numeric coordinate: its value, or its level's place."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Real as Number
from typing import Any, TypeAlias

import numpy as np

from excursion._core.arguments import Array, as_number
from excursion._core.names import listing
from excursion.errors import InputError
from excursion.problem.distributions import (
    describe_distribution,
    is_distribution,
    parse_distribution,
    quantiles,
)

_PLAIN_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]\d+)?")


@dataclass(frozen=True)
class Range:
    """An input whose kind is left to the runs. An end that is None is left to them too."""

    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        for end in ("low", "high"):
            if (value := getattr(self, end)) is not None:
                object.__setattr__(self, end, as_number(value, end))
        if self.low is not None and self.high is not None and self.low > self.high:
            raise InputError(
                f"the range from {self.low:g} to {self.high:g} runs downward; "
                "were the ends swapped?"
            )

    @property
    def bounds(self) -> tuple[float, float]:
        assert self.low is not None and self.high is not None
        return self.low, self.high

    def __str__(self) -> str:
        return ":".join(f"{end:.15g}" for end in dict.fromkeys(self.bounds))


@dataclass(frozen=True)
class Real(Range):
    """An input that takes any value in a range.

    Parameters
    ----------
    low, high : float, optional
        By default the range of the runs. Equal ends hold the input fixed.
    log : bool
        Model, grid, suggest and draw it on a logarithmic scale.
    """

    log: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.log and any(end is not None and end <= 0 for end in (self.low, self.high)):
            raise InputError(f"{self!r} reaches 0, which has no logarithm; give a positive range")


@dataclass(frozen=True)
class Integer(Range):
    """An input that takes whole values only, such as a count.

    Parameters
    ----------
    low, high : int, optional
        Both included; by default the range of the runs.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if any(end is not None and end % 1 for end in (self.low, self.high)):
            raise InputError(f"{self!r} has an end that is not whole; round it, or use Real")


def label(value: Any) -> str:
    """A level as text, under which 2, 2.0 and "2" are one."""
    if isinstance(value, bool | np.bool_):
        value = int(value)
    text = str(value).strip()
    return f"{float(text):.15g}" if _PLAIN_NUMBER.fullmatch(text) else text


@dataclass(frozen=True, init=False)
class Choice:
    """An input that takes one of a few levels with no order, such as a material.

    Parameters
    ----------
    levels : sequence of str or of numbers, optional
        Those to judge; by default those of the runs.
    """

    levels: tuple[Any, ...]
    others: tuple[Any, ...] = field(repr=False)  # met in the runs, and not judged

    def __init__(self, levels: Iterable[Any] = (), *, others: Iterable[Any] = ()) -> None:
        if isinstance(levels, str) or not isinstance(levels, Iterable):
            raise InputError(f"levels = {levels!r} must be a list, such as ['steel', 'brass']")
        ordered = sorted(levels, key=label) if isinstance(levels, set | frozenset) else levels
        plain = tuple(v.item() if isinstance(v, np.generic) else v for v in ordered)
        usable = all(
            isinstance(v, str) or (isinstance(v, Number) and math.isfinite(v)) for v in plain
        )
        if not usable or len({label(v) for v in plain} - {""}) < len(plain):
            raise InputError(f"the levels {listing(plain)} must be distinct words or numbers")
        object.__setattr__(self, "levels", plain)
        object.__setattr__(self, "others", tuple(others))

    @property
    def bounds(self) -> tuple[float, float]:
        return 0.0, len(self.levels) - 1.0

    def places(self, values: Iterable[Any]) -> Array:
        """The coordinate of each value; -1 for one that is no level."""
        known = {label(level): k for k, level in enumerate(self.levels + self.others)}
        return np.array([known.get(label(value), -1) for value in values], float)

    def values(self, places: Array) -> Array:
        """The level at each coordinate."""
        return np.array([*self.levels, *self.others, "?"], object)[places.astype(int)]

    def __str__(self) -> str:
        return ",".join(map(label, self.levels))


@dataclass(frozen=True)
class Random:
    """An input drawn from a law."""

    law: Any = field(repr=False)
    text: str
    log: bool = False

    def __str__(self) -> str:
        return self.text


Variable: TypeAlias = Range | Choice | Random


def count_of(kind: Variable) -> float:
    """How many values an input of a settled kind can take."""
    if isinstance(kind, Random):
        return math.inf
    low, high = kind.bounds
    return int(high - low) + 1 if isinstance(kind, Integer | Choice) or low == high else math.inf


def from_unit(kind: Variable, unit: Array) -> Array:
    """Coordinates that are even on the kind's own scale. A law's values pass as they are."""
    if isinstance(kind, Random):
        return unit
    (low, high), count = kind.bounds, count_of(kind)
    if count < math.inf:
        return low + np.minimum(np.floor(unit * count), count - 1)
    log = isinstance(kind, Real) and kind.log
    values = low * (high / low) ** unit if log else low + unit * (high - low)
    return np.where(unit < 1, np.clip(values, low, high), high)


def as_variable(value: Any) -> Variable:
    """The kind that `value` stands for in a problem's inputs."""
    if isinstance(value, Range | Choice | Random):
        return value
    if value is None:
        return Range()
    if isinstance(value, str):
        return Random(parse_distribution(value), value)
    if is_distribution(value):
        quantiles(value, np.array([-1.0, 1.0]), "the law")
        return Random(value, describe_distribution(value))
    if isinstance(value, Number):
        return Real(float(value), float(value))
    if isinstance(value, tuple | list | np.ndarray):
        if len(value) and all(isinstance(item, str) for item in value):
            return Choice(value)
        if len(value) == 2:
            return Range(*value)
    raise InputError(
        f"{value!r} is no kind of input; give (low, high), a number to hold it fixed, a law, "
        "Real, Integer or Choice"
    )
