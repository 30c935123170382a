"""The runs that a study has so far, from the caller, from its journal and from the simulator."""

import os
import tempfile
import threading
from typing import Any

import numpy as np

from excursion._inputs import Array, as_array, frozen
from excursion._matching import Matcher
from excursion.design.journal import Journal, Run
from excursion.design.suggestion import as_designs
from excursion.errors import InputError


def _given(runs: Any, dim: int) -> list[Run]:
    """The caller's earlier runs, numbered to come before all others."""
    if runs is None:
        return []
    if hasattr(runs, "x") and hasattr(runs, "y"):
        lost = getattr(runs, "crashed", getattr(runs, "failed", None))
        runs = (runs.x, runs.y)
    elif isinstance(runs, tuple | list) and len(runs) == 2:
        lost = None
    else:
        raise InputError("runs must be a pair (x, y), or the result of read_runs or of explore")
    x, y = as_designs(runs[0], "runs: x", dim), as_array(runs[1], "runs: y").ravel()
    if len(x) != len(y):
        raise InputError(f"runs has {len(x)} rows of x and {len(y)} of y; give one y for each row")
    good = [Run(-1, tuple(row), value) for row, value in zip(x.tolist(), y.tolist(), strict=True)]
    failed = as_designs(lost, "runs", dim).tolist()
    return good + [Run(-1, tuple(row), None, "failed before this study") for row in failed]


class Study:
    """Runs in the order in which they were planned, whatever the order in which they ended."""

    def __init__(self, dim: int, given: Any, journal: Any) -> None:
        self._dim, self._lock, self._runs = dim, threading.Lock(), _given(given, dim)
        if journal is not None and not isinstance(journal, Journal):
            journal = Journal(journal, dim)
        self._journal: Journal | None = journal
        if journal and journal.runs:
            again = Matcher(self._inputs(journal.runs))(self._inputs(self._runs)) >= 0
            self._runs = [run for run, known in zip(self._runs, again, strict=True) if not known]
            self._runs += sorted(journal.runs, key=lambda run: run.number)

    def __len__(self) -> int:
        return len(self._runs)

    def _inputs(self, runs: list[Run]) -> Array:
        return frozen(np.array([run.x for run in runs], float).reshape(-1, self._dim))

    @property
    def x(self) -> Array:
        return self._inputs([run for run in self._runs if run.y is not None])

    @property
    def y(self) -> Array:
        return frozen(np.array([run.y for run in self._runs if run.y is not None]))

    @property
    def failed(self) -> Array:
        return self._inputs([run for run in self._runs if run.y is None])

    @property
    def errors(self) -> tuple[str, ...]:
        return tuple(run.error for run in self._runs if run.error is not None)

    def plan(self, points: Array) -> list[Run]:
        """Number the runs to be made at `points`."""
        first = max((run.number for run in self._runs), default=-1) + 1
        return [Run(first + k, tuple(row), None) for k, row in enumerate(points.tolist())]

    def record(self, run: Run) -> None:
        with self._lock:
            self._runs = sorted([*self._runs, run], key=lambda run: run.number)
            if self._journal is not None:
                self._journal.append(run)

    def rescue(self) -> str | None:
        """Put the runs in a temporary journal if no other holds them all, and say where."""
        with self._lock:
            made = [run for run in self._runs if run.number >= 0]
            if not made or (self._journal and len(self._journal.runs) == len(made)):
                return None
            handle, path = tempfile.mkstemp(prefix="excursion-", suffix=".jsonl")
            os.close(handle)
            self._journal = Journal(path, self._dim)
            for run in made:
                self._journal.append(run)
        return f"The {len(made)} finished runs are saved; to resume, pass journal={path!r}."
