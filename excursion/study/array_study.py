"""A study of one output on plain arrays, with a model of the caller's choice."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from excursion._core.arguments import Array, Seed, as_array, frozen
from excursion._core.labels import check_rows
from excursion._core.names import listing
from excursion.acquisition.batch import as_designs
from excursion.analysis.models import bears_a_model
from excursion.errors import InputError, warn
from excursion.execution.simulator import Run
from excursion.gp.fit import fit
from excursion.gp.posterior import Posterior
from excursion.problem.limits import Inequality
from excursion.problem.runs import Runs
from excursion.problem.validation import refuse_codes, unmask
from excursion.sets.constraint_tree import ConstraintTree
from excursion.sets.domain import Domain
from excursion.sets.excursion_set import ExcursionSet
from excursion.study.history import RunHistory, earlier_runs
from excursion.study.loop import Ending
from excursion.study.outcome import Exploration


def given_runs(runs: Any, domain: Domain, real: list[float]) -> list[Run]:
    """The caller's earlier runs, those with a result first."""
    if runs is None:
        return []
    checked = isinstance(runs, Runs | Exploration)
    lost = getattr(runs, "crashed", getattr(runs, "failed", None))
    if isinstance(runs, Runs) and domain.space is not None:
        lost = {name: column[~runs.finished] for name, column in runs.inputs.items()}
        runs = {name: column[runs.finished] for name, column in runs.inputs.items()}, runs.y
    elif hasattr(runs, "x") and hasattr(runs, "y"):
        runs = (runs.x, runs.y)
    elif not isinstance(runs, tuple | list) or len(runs) != 2:
        raise InputError("runs must be a pair (x, y), or the result of read_runs or of explore")
    check_rows(x=runs[0], y=runs[1])
    (x, no_input), (y, no_result) = unmask(runs[0], "runs: x"), unmask(runs[1], "runs: y")
    x, lost = (as_designs(part, "runs", domain.dim, domain.space) for part in (x, lost))
    if len(x) != len(y := as_array(y, "runs: y").ravel()):
        raise InputError(f"runs has {len(x)} rows of x and {len(y)} of y; give one y for each row")
    if no_input:
        warn(f"Left out the runs with a masked input (row {listing(no_input)}).")
    rows = np.setdiff1d(np.arange(len(y)), no_input + no_result)
    if not checked:
        refuse_codes(x[rows], y[rows], real, rows)
    x, lost = x[rows], np.vstack([x[sorted({*no_result} - {*no_input})], lost])
    y = np.append(y[rows], np.full(len(lost), np.nan))
    return earlier_runs(np.vstack([x, lost]), y[:, None], range(1, len(y) + 1))


def fit_admitted(x: Array, y: Array, rng: Seed) -> Posterior:
    """`fit`, for runs whose failure codes the ledger has already seen to."""
    return fit(x, y, real=np.append(x, y), rng=rng)


@dataclass
class Unnamed:
    """The loop's subject when `explore` is given a domain."""

    run_history: RunHistory
    domain: Domain
    criterion: str
    alpha: float
    inequalities: tuple[Inequality, ...]
    model: Callable[..., Posterior]
    entropy: int

    def stream(self, count: int) -> Seed:
        return np.random.default_rng([self.entropy, count])

    def _results(self) -> tuple[Any, Any]:
        rows = self.run_history.finished
        return self.run_history.points[rows], self.run_history.outputs[rows, 0]

    def judge(self, rng: Seed) -> ExcursionSet | None:
        if not bears_a_model(*self._results()):
            return None
        if not isinstance(gp := self.model(*self._results(), rng=rng), Posterior):
            raise InputError(f"model returned a {type(gp).__name__}; return what fit does")
        gp = replace(gp, space=self.domain.space) if self.domain.space else gp
        return ExcursionSet.of(ConstraintTree.of(gp, self.inequalities), self.domain)

    def outcome(self, ending: Ending) -> Exploration:
        x, y = map(frozen, self._results())
        return Exploration(x, y, self.run_history.failed, self.run_history.errors, *ending)
