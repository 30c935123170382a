"""The runs that a study has so far, from the caller, from its journal and from the simulator."""

import os
import tempfile
import threading
from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

import numpy as np

from excursion._inputs import Array, frozen
from excursion._matching import Matcher
from excursion.design.journal import Journal, Run
from excursion.design.screening import Screen
from excursion.problem.failures import spell
from excursion.problem.space import Space


def earlier_runs(x: Array, y: Array, lines: Sequence[int] | Array) -> list[Run]:
    """The caller's runs, with outputs `y` (n, outputs). Each is numbered by its line, negated."""
    runs = []
    for line, point, values in zip(lines, x.tolist(), y.tolist(), strict=True):
        error = "failed before this study" if np.isnan(values).any() else None
        runs.append(Run(-int(line), tuple(point), tuple(values), error))
    return runs


class Ledger:
    """Runs in the order in which they were planned, whatever the order in which they ended."""

    def __init__(
        self,
        dim: int,
        earlier: list[Run],
        journal: Any,
        label: str | None = None,
        space: Space | None = None,
        outputs: Sequence[str] = (),
        real: Collection[float] = (),
    ) -> None:
        self._dim, self._width, self._lock = dim, len(outputs) or 1, threading.Lock()
        self._open = partial(Journal, dim=dim, label=label, space=space, outputs=outputs)
        self._journal = None if journal is None else self._open(journal)
        self.runs = earlier
        if self._journal and (kept := self._journal.runs):
            again = Matcher(self._inputs(kept))(self._inputs(earlier)) >= 0
            self.runs = [run for run, known in zip(earlier, again, strict=True) if not known]
            self.runs += sorted(kept, key=lambda run: run.number)
        self._screen = Screen(outputs, real)
        self._screen.tell(*self._results())

    def __len__(self) -> int:
        return len(self.runs)

    def _inputs(self, runs: list[Run]) -> Array:
        return frozen(np.array([run.x for run in runs], float).reshape(-1, self._dim))

    @property
    def points(self) -> Array:
        """The coordinates of every run."""
        return self._inputs(self.runs)

    def _results(self) -> tuple[Array, Array]:
        """What each run returned, and whether it is one of the caller's."""
        runs = self.runs
        table = np.full((len(runs), self._width), np.nan)
        for row, run in zip(table, runs, strict=True):
            row[:] = np.nan if run.y is None else run.y
        return table, np.array([run.number < 0 for run in runs], bool)

    @property
    def outputs(self) -> Array:
        """Those of every run, of shape (n, outputs); NaN where it gave none, or a failure code."""
        table, given = self._results()
        return frozen(np.where(self._screen.codes(table, given), np.nan, table))

    @property
    def finished(self) -> Array:
        ended = np.array([run.error is None for run in self.runs], bool)
        return ended & ~np.isnan(self.outputs).any(axis=1)

    @property
    def failed(self) -> Array:
        return frozen(self.points[~self.finished])

    @property
    def errors(self) -> tuple[str, ...]:
        return tuple(
            run.error
            or f"returned {spell(np.ravel(run.y or np.nan).tolist())}, with a failure code"
            for run, finished in zip(self.runs, self.finished, strict=True)
            if not finished
        )

    def plan(self, points: Array) -> list[Run]:
        """Number the runs to be made at `points`."""
        first = max([-1, *(run.number for run in self.runs)]) + 1
        return [Run(first + k, tuple(row), None) for k, row in enumerate(points.tolist())]

    def record(self, run: Run) -> None:
        with self._lock:
            self.runs = sorted([*self.runs, run], key=lambda run: max(run.number, -1))
            if self._journal is not None:
                self._journal.append(run)
            self._screen.tell(*self._results())

    def rescue(self) -> str | None:
        """Put the runs in a temporary journal if no other holds them all, and say where."""
        with self._lock:
            made = [run for run in self.runs if run.number >= 0]
            if not made or (self._journal and len(self._journal.runs) == len(made)):
                return None
            handle, path = tempfile.mkstemp(prefix="excursion-", suffix=".jsonl")
            os.close(handle)
            self._journal = self._open(path)
            for run in made:
                self._journal.append(run)
        return f"The {len(made)} finished runs are saved; to resume, pass journal={path!r}."
