"""The runs that a study has so far, from the caller, from its journal and from the simulator."""

import os
import tempfile
import threading
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np

from excursion._core.arguments import Array, frozen
from excursion._core.duplicates import Matcher
from excursion.errors import warn
from excursion.execution.simulator import Run
from excursion.problem.failure_codes import spell
from excursion.problem.variables import Range, Variable
from excursion.sets.domain import Domain
from excursion.study.journal import Journal
from excursion.study.screening import Screen

_PRINTED = 1e-5  # the relative error of an output that went through a file with six digits


def earlier_runs(x: Array, y: Array, lines: Sequence[int] | Array) -> list[Run]:
    """The caller's runs, with outputs `y` (n, outputs). Each is numbered by its line, negated."""
    runs = []
    for line, point, values in zip(lines, x.tolist(), y.tolist(), strict=True):
        error = "failed before this study" if np.isnan(values).any() else None
        runs.append(Run(-int(line), tuple(point), tuple(values), error))
    return runs


def _kinds(domain: Domain) -> list[Variable]:
    """What each input may be: as declared, since a sample's own range varies with its seed."""
    spans = [Range(*ends) for ends in domain.bounds.tolist()]
    return [
        span if isinstance(kind, Range) and None in (kind.low, kind.high) else kind
        for kind, span in zip(domain.space.variables if domain.space else spans, spans, strict=True)
    ]


def _difference(journal: Journal, ours: dict[str, Any], domain: Domain) -> str | None:
    """How the journal's domain differs. Limits may change freely, since no run depends on them."""
    names = domain.space.names if domain.space else range(domain.dim)
    if not isinstance(theirs := journal.problem, dict):  # an older one, where only the runs tell
        ends = [k.bounds if isinstance(k, Range) else (-np.inf, np.inf) for k in _kinds(domain)]
        x, (low, high) = np.array([run.x for run in journal.runs]), np.transpose(ends)
        outside = ((x < low) | (x > high)).any(axis=1).sum()
        return f"{outside} of its runs lie outside this one" if outside else None
    for name, then, now in zip(names, theirs.get("domain") or (), ours["domain"], strict=False):
        if then != now:
            return f"input {name!r} was {then}, and is now {now}"
    if theirs.get("rules") != ours["rules"]:
        return f"its rules were {theirs.get('rules') or 'none'}"
    return None


class RunHistory:
    """Runs in the order in which they were planned, whatever the order in which they ended."""

    def __init__(
        self,
        domain: Domain,
        limits: Sequence[str],
        earlier: list[Run],
        journal: Any,
        label: str | None = None,
        outputs: Sequence[str] = (),
        real: Collection[float] = (),
    ) -> None:
        self._dim, self._width, self._lock = domain.dim, len(outputs) or 1, threading.Lock()
        space = domain.space if outputs else None
        rules = list(space.rules if space else ())
        problem = {"domain": list(map(str, _kinds(domain))), "rules": rules, "limits": list(limits)}
        self._open = partial(
            Journal, dim=domain.dim, label=label, space=space, outputs=outputs, problem=problem
        )
        self._journal = None if journal is None else self._open(journal)
        self.runs = earlier
        if self._journal and (kept := self._journal.runs):
            if change := _difference(self._journal, problem, domain):
                warn(
                    f"{self._journal.path} is the journal of a study on another domain: {change}. "
                    "Its runs are used; if they are another simulator's, give another journal."
                )
            self.runs = self._not_among(kept, earlier) + sorted(kept, key=lambda run: run.number)
        self._screen = Screen(outputs, real)
        self._screen.tell(*self._results())

    def _not_among(self, kept: list[Run], earlier: list[Run]) -> list[Run]:
        """The `earlier` runs that are no copies of `kept` ones. A noisy repeat is no copy."""
        site, unmatched, own = Matcher(self._inputs(kept)), defaultdict(list), []
        for place, y in zip(site(self._inputs(kept)), self._outputs(kept), strict=True):
            unmatched[place].append(y)
        places, outputs = site(self._inputs(earlier)), self._outputs(earlier)
        for run, place, y in zip(earlier, places, outputs, strict=True):
            given = ~np.isnan(y)  # where a copy has NaN, the journal may have a failure code
            same = [np.allclose(y[given], other[given], _PRINTED, 0) for other in unmatched[place]]
            if any(same):
                del unmatched[place][same.index(True)]
            else:
                own.append(run)
        return own

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other studies off the journal, or raise if one is or has been on it."""
        stack = ExitStack()
        with self._lock:
            if self._journal is not None:
                stack.enter_context(self._journal.held())
        try:
            yield
        finally:
            with self._lock:  # a late run may be on its way to the disk
                stack.close()

    def check(self) -> None:
        """Raise if another study is on the journal, or has added to it."""
        with self.held():
            pass

    def __len__(self) -> int:
        return len(self.runs)

    def _inputs(self, runs: list[Run]) -> Array:
        return frozen(np.array([run.x for run in runs], float).reshape(-1, self._dim))

    def _outputs(self, runs: list[Run]) -> Array:
        table = np.full((len(runs), self._width), np.nan)
        for row, run in zip(table, runs, strict=True):
            row[:] = np.nan if run.y is None else run.y
        return frozen(table)

    @property
    def points(self) -> Array:
        """The coordinates of every run."""
        return self._inputs(self.runs)

    def _results(self) -> tuple[Array, Array]:
        """What each run returned, and whether it is one of the caller's."""
        runs = self.runs
        return self._outputs(runs), np.array([run.number < 0 for run in runs], bool)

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

    def plan(self, points: Array, pending: Sequence[Run] = ()) -> list[Run]:
        """Number the runs to be made at `points`, after those made and those `pending`."""
        first = max([-1, *(run.number for run in (*self.runs, *pending))]) + 1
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
