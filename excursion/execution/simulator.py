"""Calling the user's function at a point, and making sense of what it returns."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from excursion._core.arguments import Array, as_number
from excursion._core.labels import labelled
from excursion._core.names import find_columns, listing
from excursion.errors import InputError
from excursion.execution.timeout import TimedOut, within
from excursion.problem.space import Space

_LONGEST = 300  # characters of an error that are kept: a traceback would swamp the journal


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
    kind = "" if isinstance(error, RunError) else f"{type(error).__name__}: "
    return " ".join(f"{kind}{error}".split())[:_LONGEST]


def _number(value: Any) -> float:
    with suppress(InputError, OverflowError):
        return math.nan if np.ma.is_masked(value) else as_number(value, "the result")
    return math.nan


def _several(result: Any) -> list[Any] | None:
    with suppress(TypeError):
        return None if isinstance(result, str | bytes) or len(result) < 2 else list(result)
    return None


def read_result(result: Any, outputs: Sequence[str]) -> Outcome:
    """The `outputs` in a result: by name, or else in order. With no names, one number."""
    said, values = describe(RunError(f"returned {result!r}")), _several(result) or [result]
    try:
        entries = labelled(result, "the result") if outputs else None
        if entries is not None:
            found = list(entries.values())
            values = [found[k] for k in find_columns(outputs, list(entries), "its names")]
    except InputError as error:
        return Outcome(None, said, str(error))
    y = tuple(map(_number, values))
    if not outputs and (len(y) > 1 or isinstance(result, dict)):
        return Outcome(None, said, "for several or named outputs, give explore a Problem")
    if len(y) != (len(outputs) or 1) and any(map(math.isfinite, y)):
        return Outcome(None, said, f"return a dict with {listing(outputs)}")
    if all(map(math.isnan, y)):
        return Outcome(None, f"{said}, which is not one finite number")
    if lacking := [name for name, value in zip(outputs, y, strict=False) if math.isnan(value)]:
        return Outcome(y, f"gave no number for {listing(lacking)}")
    return Outcome(y if len(y) > 1 else y[0])


@dataclass(frozen=True)
class Simulator:
    """The user's `function`. It takes a dict if there is a `space`, and otherwise an array."""

    function: Callable[[Any], Any]
    space: Space | None = None
    outputs: tuple[str, ...] = ()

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
        return read_result(result, self.outputs)


@dataclass(frozen=True)
class Run:
    """One run: its place in the study, its coordinates, and its outputs or why it lacks some."""

    number: int
    x: tuple[float, ...]
    y: float | tuple[float, ...] | None  # of several, those that it did not give are NaN
    error: str | None = None
