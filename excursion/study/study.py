"""Ask and tell: a problem, its runs so far, and the designs that are out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from excursion._core.arguments import Seed, as_choice, frozen
from excursion.acquisition.batch import as_designs, suggest
from excursion.acquisition.criteria import CRITERIA
from excursion.acquisition.space_filling import SAME, RankDistance
from excursion.analysis.models import Fitted, can_model, fit_models
from excursion.analysis.resolved_problem import ResolvedProblem
from excursion.errors import InputError
from excursion.execution.simulator import Run, Simulator, read_result
from excursion.problem.runs import Runs
from excursion.sets.excursion_set import ExcursionSet
from excursion.study.history import RunHistory, earlier_runs
from excursion.study.loop import Plan, drive, usual_initial
from excursion.study.outcome import Round


class Search:
    """The workings of a `Study`, which documents them. The runs have the problem's names."""

    def __init__(
        self,
        setting: ResolvedProblem,
        given: Runs,
        journal: Any,
        label: str | None,
        criterion: str,
        real: list[float],
    ) -> None:
        self.setting, self._given = setting, given
        self.domain, self.alpha, space = setting.domain, setting.alpha, setting.space
        self.criterion = as_choice(criterion, "criterion", CRITERIA)
        # A run reports its standard errors as further outputs.
        named = {
            name: setting.problem.error_columns.get(name, f"{name}_error") for name in given.errors
        }
        self._errors = named
        self._outputs = (*given.outputs, *named.values())
        x, y = (
            space.encode(given.inputs, "runs"),
            np.column_stack([*given.outputs.values(), *given.errors.values()]),
        )
        earlier = earlier_runs(x, y, given.all_lines)
        limits = [str(limit) for limit in setting.problem.limits]
        self.run_history = RunHistory(
            self.domain, limits, earlier, journal, label, self._outputs, real
        )
        self._pending = x[:0]
        self._judged: tuple[int, Fitted | None] = (0, None)
        self.history: tuple[Round, ...] = ()
        self.stopped: str | None = None

    @property
    def runs(self) -> Runs:
        """Every run so far, by name."""
        run_history, space = self.run_history, self.setting.space
        if len(run_history) == len(self._given.all_lines) and all(
            r.number < 0 for r in run_history.runs
        ):
            return self._given
        lines = [-run.number for run in run_history.runs if run.number < 0]
        lines += range(
            max(lines, default=0) + 1, max(lines, default=0) + 1 + len(run_history) - len(lines)
        )
        outputs = dict(zip(self._outputs, run_history.outputs.T, strict=True))
        errors = {name: outputs.pop(column) for name, column in self._errors.items()}
        return replace(
            self._given, inputs=space.decode(run_history.points, whole=False), outputs=outputs,
            errors=errors, all_lines=frozen(np.array(lines, int)), sha256="", source=None,
        )  # fmt: skip

    @property
    def pending(self) -> list[dict[str, Any]]:
        """The designs that were asked for, and of which nothing has been told."""
        return self.setting.space.designs(self._pending)

    @property
    def errors(self) -> tuple[str, ...]:
        """Why each crashed run did."""
        return self.run_history.errors

    def stream(self, count: int) -> Seed:
        return self.setting.seed

    def judge(self, rng: Seed = None) -> ExcursionSet | None:
        if self._judged[0] != (count := len(self.run_history)):
            able = can_model(self.setting, runs := self.runs)
            self._judged = (count, fit_models(self.setting, runs) if able else None)
        return self._judged[1] and self._judged[1].gamma

    @property
    def excursion_set(self) -> ExcursionSet:
        """Where every limit is met, given all the runs."""
        return self.fitted.gamma

    @property
    def fitted(self) -> Fitted:
        self.judge()
        if (fitted := self._judged[1]) is None:
            raise InputError(
                f"the {len(self.runs)} results are too few or too alike for a model; "
                "add runs, or widen the inputs' ranges"
            )
        return fitted

    def ask(self, n: int = 1, *, pending: Any = None) -> list[dict[str, Any]]:
        """The `n` designs to run next, allowing for those still out and any others `pending`."""
        domain, run_history = self.domain, self.run_history
        run_history.check()
        out = np.vstack([self._pending, as_designs(pending, "pending", domain.dim, domain.space)])
        starting = not len(self._given) and len(run_history) < usual_initial(domain.dim)
        if (gamma := None if starting else self.judge()) is None:
            out = np.vstack([run_history.points[run_history.finished], out])
        points = suggest(
            gamma or domain, n, self.criterion, pending=out, failed=run_history.failed,
            alpha=self.alpha, rng=self.setting.seed,
        )  # fmt: skip
        self._pending = np.vstack([self._pending, points])
        return self.setting.space.designs(points)

    def tell(self, design: Mapping[str, Any], outputs: Any) -> None:
        """Record a run: its `outputs` by name, a number if there is one, or None for a crash."""
        space = self.setting.space
        point = as_designs(design, "design", self.domain.dim, space)
        if len(point) != 1 or not space.knows(point).all():
            raise InputError(f"{design!r} is not one design of this problem; tell each run in turn")
        if (outcome := read_result(outputs, self._outputs)).remedy:
            raise InputError(f"the run {outcome.error}; {outcome.remedy}")
        (run,) = self.run_history.plan(point)
        with self.run_history.held():
            self.run_history.record(Run(run.number, run.x, outcome.y, outcome.error))
        if len(self._pending):
            gaps = RankDistance(self.domain.points).gaps(self._pending, point)
            self._pending = np.delete(self._pending, [gaps.argmin()] * int(gaps.min() <= SAME), 0)

    def drive(self, function: Any, plan: Plan) -> None:
        """Ask, run `function` and tell, until the plan is carried out."""
        simulator = Simulator(function, self.setting.space, self._outputs)
        self.history, self.stopped, _ = drive(self, simulator, plan)
