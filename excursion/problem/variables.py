"""The types of input. Each has one numeric coordinate: its value, or its level's index.

A variable owns its scale. `from_unit` carries the uniform distribution on [0, 1] to coordinates
that are evenly spread on that scale, and `to_unit` is its inverse.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real as Number
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from excursion._core.arguments import Array, as_number
from excursion._core.names import listing
from excursion.errors import InputError
from excursion.problem.deviations import Deviation
from excursion.problem.distributions import (
    TABLE_SCORES,
    describe_distribution,
    is_discrete,
    is_distribution,
    is_slow,
    quantiles,
)
from excursion.problem.families import parse_distribution

_PLAIN_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]\d+)?")


def _to_equal_bins(index: Array, count: float) -> Array:
    return (index + 0.5) / count


def _from_equal_bins(unit: Array, count: float) -> Array:
    return np.minimum(np.floor(unit * count), count - 1)


@dataclass(frozen=True)
class Range:
    """An input whose type is left to the runs. An end that is None is left to them too."""

    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        for end in ("low", "high"):
            value = getattr(self, end)
            if value is not None:
                object.__setattr__(self, end, as_number(value, end))
        if self.low is not None and self.high is not None and self.low > self.high:
            raise InputError(
                f"the range from {self.low:g} to {self.high:g} runs downward; "
                "were the ends swapped?"
            )

    @property
    def bounds(self) -> tuple[float, float]:
        """The low and the high end."""
        assert self.low is not None and self.high is not None
        return self.low, self.high

    @property
    def _count(self) -> float:
        """How many values it can take."""
        return 1 if self.low is not None and self.low == self.high else math.inf

    def to_unit(self, values: Array) -> Array:
        """Where `values` lie in the range, from 0 to 1 on the input's own scale."""
        low, high = self.bounds
        return (values - low) / ((high - low) or 1)

    def from_unit(self, unit: Array) -> Array:
        """The values at these fractions of the range, on the input's own scale."""
        low, high = self.bounds
        return self._with_exact_ends(low + unit * (high - low), unit)

    def _with_exact_ends(self, values: Array, unit: Array) -> Array:
        """Rounding must not carry a value past an end, or leave it just short of one."""
        low, high = self.bounds
        return np.where(unit == 1, high, np.clip(values, low, high))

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
        Model, grid, suggest and draw it on a logarithmic scale, as if its logarithm were the input.
    tolerance : float or str, optional
        It is built within ± this of the design's value, and must be safe throughout. Text such as
        "2%" is relative to that value.
    std : float or str, optional
        It is built with normal scatter of this standard deviation, which counts toward the
        problem's `max_failure`.
    """

    log: bool = False
    tolerance: float | str | None = field(default=None, kw_only=True, repr=False)
    std: float | str | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.log and any(end is not None and end <= 0 for end in (self.low, self.high)):
            raise InputError(f"{self!r} reaches 0, which has no logarithm; give a positive range")
        tolerance, _ = self._tolerance, self._std  # bad ones are refused now
        if self.low is None or self.high is None or self.low == self.high:
            return  # an input that is held fixed may have any tolerance
        if 2 * tolerance.at((self.low + self.high) / 2) > self.high - self.low:
            raise InputError(
                f"the tolerance ±{tolerance} is wider than the range from {self.low:g} to "
                f"{self.high:g}; check its units, or hold the input fixed at one value"
            )

    @property
    def _tolerance(self) -> Deviation:
        return Deviation.of(self.tolerance, "tolerance")

    @property
    def _std(self) -> Deviation:
        return Deviation.of(self.std, "std")

    def to_unit(self, values: Array) -> Array:
        """Where `values` lie in the range, from 0 to 1 on the input's own scale."""
        if not self.log:
            return super().to_unit(values)
        log_low, log_high = np.log(self.bounds)
        logs = np.log(np.maximum(values, np.finfo(float).tiny))
        return (logs - log_low) / ((log_high - log_low) or 1)

    def from_unit(self, unit: Array) -> Array:
        """The values at these fractions of the range, on the input's own scale."""
        if not self.log:
            return super().from_unit(unit)
        low, high = self.bounds
        return self._with_exact_ends(low * (high / low) ** unit, unit)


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

    @property
    def _count(self) -> float:
        low, high = self.bounds
        return int(high - low) + 1

    def to_unit(self, values: Array) -> Array:
        """The middle of each value's part of [0, 1], of which all have an equal one."""
        return _to_equal_bins(values - self.bounds[0], self._count)

    def from_unit(self, unit: Array) -> Array:
        """The whole values in whose parts of [0, 1] these numbers lie."""
        return self.bounds[0] + _from_equal_bins(unit, self._count)


def label(value: Any) -> str:
    """A level as text, under which 2, 2.0 and "2" are the same."""
    if isinstance(value, bool | np.bool_):
        value = int(value)
    text = str(value).strip()
    return f"{float(text):.15g}" if _PLAIN_NUMBER.fullmatch(text) else text


def _is_valid_level(value: Any) -> bool:
    return isinstance(value, str) or (isinstance(value, Number) and math.isfinite(value))


@dataclass(frozen=True, init=False)
class Choice:
    """A categorical input: one of a few levels with no order, such as a material.

    Parameters
    ----------
    levels : sequence of str or of numbers, optional
        The candidates; by default the levels of the runs.
    others : sequence, optional
        Levels that occur in the runs, and are not candidates. They are found from the runs.
    """

    levels: tuple[Any, ...]
    others: tuple[Any, ...] = field(repr=False)

    def __init__(self, levels: Iterable[Any] = (), *, others: Iterable[Any] = ()) -> None:
        if isinstance(levels, str) or not isinstance(levels, Iterable):
            raise InputError(f"levels = {levels!r} must be a list, such as ['steel', 'brass']")
        if isinstance(levels, set | frozenset):
            levels = sorted(levels, key=label)
        plain = tuple(level.item() if isinstance(level, np.generic) else level for level in levels)
        distinct = set(map(label, plain)) - {""}
        if not all(map(_is_valid_level, plain)) or len(distinct) < len(plain):
            raise InputError(f"the levels {listing(plain)} must be distinct words or numbers")
        object.__setattr__(self, "levels", plain)
        object.__setattr__(self, "others", tuple(others))

    @property
    def bounds(self) -> tuple[float, float]:
        """The coordinates of the first and the last level."""
        return 0.0, len(self.levels) - 1.0

    @property
    def _count(self) -> float:
        return len(self.levels)

    def places(self, values: Iterable[Any]) -> Array:
        """The coordinate of each value; -1 for one that is not a level."""
        index = {label(level): k for k, level in enumerate(self.levels + self.others)}
        return np.array([index.get(label(value), -1) for value in values], float)

    def values(self, places: Array) -> Array:
        """The level at each coordinate."""
        return np.array([*self.levels, *self.others, "?"], object)[places.astype(int)]

    def to_unit(self, places: Array) -> Array:
        """The middle of each level's part of [0, 1], of which all have an equal one."""
        return _to_equal_bins(places, self._count)

    def from_unit(self, unit: Array) -> Array:
        """The coordinates of the levels in whose parts of [0, 1] these numbers lie."""
        return _from_equal_bins(unit, self._count)

    def __str__(self) -> str:
        return ",".join(map(label, self.levels))


@dataclass(frozen=True)
class Random:
    """An input drawn from a SciPy `distribution`, which was written as `text`.

    `log` is the scale on which it is modelled and drawn. It never changes the distribution.
    """

    distribution: Any = field(repr=False)
    text: str
    log: bool = False

    @property
    def bounds(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @property
    def _count(self) -> float:
        return math.inf

    def to_unit(self, values: Array) -> Array:
        return self.distribution.cdf(values)

    def from_unit(self, unit: Array) -> Array:
        return self.from_scores(special.ndtri(unit))

    def from_scores(self, scores: Array, name: str = "the distribution") -> Array:
        """`from_unit` of Φ(scores), which keeps its digits in the upper tail too."""
        if len(scores) > len(TABLE_SCORES) and is_slow(self.distribution):
            return self._interpolated(np.clip(scores, TABLE_SCORES[0], TABLE_SCORES[-1]))
        return quantiles(self.distribution, scores, name)

    @cached_property
    def _interpolated(self) -> Any:
        from scipy.interpolate import PchipInterpolator  # slow to load, and seldom needed

        return PchipInterpolator(TABLE_SCORES, self.from_scores(TABLE_SCORES))

    @property
    def is_count(self) -> bool:
        return is_discrete(self.distribution)

    def __str__(self) -> str:
        return self.text


Variable: TypeAlias = Range | Choice | Random


def has_open_end(variable: Variable) -> bool:
    """Whether an end of its range is left to the runs."""
    return isinstance(variable, Range) and None in (variable.low, variable.high)


def is_numeric(variable: Variable) -> bool:
    """Whether it is declared to be an amount."""
    return not isinstance(variable, Choice) and variable != Range()


def variable_of_type(type_name: str, low: Any = None, high: Any = None) -> Range | Choice:
    """The variable that a word of `--kind`, or of a problem's file, stands for."""
    match type_name:
        case "real" | "log":
            return Real(low, high, log=type_name == "log")
        case "integer":
            return Integer(low, high)
        case "choice" if low is None and high is None:
            return Choice()
    raise InputError(
        f"the kind {type_name!r} is not known here; choose from real, log, integer or, with no "
        "range, choice"
    )


def with_deviations(variable: Variable, **deviations: Any) -> Variable:
    """The input with a `tolerance` or a `std`, which make it real."""
    if not deviations:
        return variable
    if isinstance(variable, Real):
        return replace(variable, **deviations)
    if type(variable) is Range:
        return Real(variable.low, variable.high, **deviations)
    raise InputError(f"only a real input can have a {next(iter(deviations))}; drop it")


def as_variable(value: Any) -> Variable:
    """The variable that `value` stands for in a problem's inputs."""
    if isinstance(value, Range | Choice | Random):
        return value
    if value is None:
        return Range()
    if isinstance(value, str):
        return Random(parse_distribution(value), value)
    if is_distribution(value):
        quantiles(value, np.array([-1.0, 1.0]), "the distribution")  # refuses bad parameters now
        return Random(value, describe_distribution(value))
    if isinstance(value, Number):
        return Real(float(value), float(value))
    if isinstance(value, tuple | list | np.ndarray):
        if len(value) and all(isinstance(item, str) for item in value):
            return Choice(value)
        if len(value) == 2:
            return Range(*value)
    raise InputError(
        f"{value!r} is not a valid input type; give (low, high), a number to hold it fixed, "
        "a distribution, Real, Integer or Choice"
    )
