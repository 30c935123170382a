"""Calling the user's function at a point, and making sense of what it returns."""

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from excursion._core.arguments import Array, as_number
from excursion._core.labels import labelled
from excursion._core.names import find_columns, is_error_of, listing
from excursion.errors import InputError
from excursion.execution.timeout import TimedOut, within
from excursion.problem.space import Space

_MAX_ERROR_LENGTH = 300  # characters of an error that are kept: a traceback would swamp the journal


class RunError(Exception):
    """A run gave no result, for the reason in the message. With a `remedy`, the study stops."""

    def __init__(self, message: str, remedy: str | None = None) -> None:
        super().__init__(message)
        self.remedy = remedy


class Stopped(CancelledError):
    """The study ended a run. That is no fault of the design, and must not be recorded as one."""


class Outcome(NamedTuple):
    """A run's outputs, and why it lacks some."""

    y: float | tuple[float, ...] | None
    error: str | None = None
    remedy: str | None = None  # if the result has the wrong shape, which no design can explain
    fatal: bool = False  # the fault is in the set-up, even if earlier runs went well


def describe(error: BaseException) -> str:
    prefix = "" if isinstance(error, RunError) else f"{type(error).__name__}: "
    return " ".join(f"{prefix}{error}".split())[:_MAX_ERROR_LENGTH]


def _number(value: Any) -> float:
    with suppress(InputError, OverflowError):
        return math.nan if np.ma.is_masked(value) else as_number(value, "the result")
    return math.nan


def _several(result: Any) -> list[Any] | None:
    with suppress(TypeError):
        return None if isinstance(result, str | bytes) or len(result) < 2 else list(result)
    return None


def _by_name(
    entries: Mapping[str, Any], outputs: Sequence[str], error_columns: Mapping[str, str]
) -> list[Any]:
    """The values of the `outputs`. A standard error may be named as it would be in a table."""
    keys = list(entries)
    wanted = list(outputs)
    is_alone = len(outputs) - len(error_columns) == 1
    for output, column in error_columns.items():
        usual_names = [key for key in keys if is_error_of(key, output, is_alone)]
        if column not in keys and len(usual_names) == 1:
            wanted[wanted.index(column)] = usual_names[0]
    return [entries[keys[k]] for k in find_columns(wanted, keys, "its names")]


def read_result(
    result: Any, outputs: Sequence[str], error_columns: Mapping[str, str] | None = None
) -> Outcome:
    """The `outputs` in a result: by name, or else in order. With no names, one number.

    `error_columns` says which of the `outputs` holds the standard error of which other.
    """
    returned = describe(RunError(f"returned {result!r}"))
    try:
        entries = labelled(result, "the result") if outputs else None
        if entries is None:
            values = _several(result) or [result]
        else:
            values = _by_name(entries, outputs, error_columns or {})
    except InputError as error:
        return Outcome(None, returned, str(error))

    y = tuple(map(_number, values))
    if not outputs and (len(y) > 1 or isinstance(result, dict)):
        return Outcome(None, returned, "for several or named outputs, give explore a Problem")
    if len(y) != (len(outputs) or 1) and any(map(math.isfinite, y)):
        return Outcome(None, returned, f"return a dict with {listing(outputs)}")
    if all(map(math.isnan, y)):
        return Outcome(None, f"{returned}, which is not one finite number")
    missing = [name for name, value in zip(outputs, y, strict=False) if math.isnan(value)]
    if missing:
        return Outcome(y, f"gave no number for {listing(missing)}")
    return Outcome(y if len(y) > 1 else y[0])


@dataclass(frozen=True)
class Simulator:
    """The user's `function`. It takes a dict if there is a `space`, and otherwise an array."""

    function: Callable[[Any], Any]
    space: Space | None = None
    outputs: tuple[str, ...] = ()
    error_columns: Mapping[str, str] | None = None

    def run(self, point: Array, timeout: float | None = None) -> Outcome:
        def call() -> Any:
            return self.function(self.space.designs(point[None])[0] if self.space else point.copy())

        try:
            result = call() if timeout is None else within(call, timeout)
        except Stopped:
            raise
        except TimedOut:
            return Outcome(None, f"timed out after {timeout:g} s")
        except RunError as error:
            return Outcome(None, describe(error), error.remedy, fatal=bool(error.remedy))
        except (Exception, SystemExit) as error:
            return Outcome(None, describe(error))
        return read_result(result, self.outputs, self.error_columns)


@dataclass(frozen=True)
class Run:
    """One run: its place in the study, its coordinates, and its outputs or why it lacks some."""

    number: int
    x: tuple[float, ...]
    y: float | tuple[float, ...] | None  # of several, those that it did not give are NaN
    error: str | None = None
