"""The whole loop: run, fit, choose, and run again."""

import math
import time
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from excursion._core.arguments import Array, Seed, as_count, as_generator, as_number, as_probability
from excursion._core.parallel import progress
from excursion.acquisition.batch import SETTLED, choose, survey_for
from excursion.acquisition.exploration import tail_probes
from excursion.acquisition.space_filling import RankDistance
from excursion.errors import InputError, warn
from excursion.execution.runner import Runner, as_executor, tells_its_workers
from excursion.execution.simulator import Outcome, Run, Simulator
from excursion.gp.conditioning import MAX_RUNS
from excursion.sets.domain import Domain
from excursion.sets.excursion_set import ExcursionSet
from excursion.sets.volume import sampling_error
from excursion.study.history import RunHistory
from excursion.study.outcome import Round

# With this many failures and no result, the fault is in the simulator and not in its inputs.
_HOPELESS = 10
_LEAST_INITIAL = 10  # runs before the first model: with fewer, its doubt guides poorly
_LEAST_BACK = 0.5  # of the initial runs must have ended before a model chooses for an idle worker
# Fewer new runs than this share of the old seldom move a probability of failure. Once the doubt is
# settled, runs are mostly tests of the model, which need not wait for each other.
_GROWTH = (0.12, 0.5)
_IDLE = 0.03  # the share of its time that a worker may spend waiting for the model's choice


def usual_initial(dim: int) -> int:
    """How many runs fill the space before a model chooses."""
    return max(_LEAST_INITIAL, 2 * dim + 2)


class Subject(Protocol):
    """What the loop studies."""

    run_history: RunHistory
    domain: Domain
    criterion: str
    alpha: float

    def stream(self, count: int) -> Seed:
        """The randomness after so many runs, the same in a resumed study."""

    def judge(self, rng: Seed) -> ExcursionSet | None:
        """The set given the runs, or None while they cannot bear a model."""


@dataclass(frozen=True)
class Plan:
    """The checked settings of a loop, as `explore` documents them."""

    initial: int
    budget: int
    batch: int | None  # None: as many as the executor has workers
    tolerance: float
    timeout: float | None
    executor: Any
    in_step: bool  # whether each batch waits for the whole of the last
    grows: bool  # whether a batch is a share of the runs so far

    @classmethod
    def of(
        cls,
        dim: int,
        initial: int | None,
        budget: int,
        batch: int | None,
        tolerance: float | None = None,
        timeout: float | None = None,
        executor: Any = None,
        *,
        in_step: bool,
        grows: bool = False,
    ) -> "Plan":
        if (budget := as_count(budget, "budget")) > MAX_RUNS:
            raise InputError(
                f"budget = {budget:,} is past the model's limit; give at most {MAX_RUNS:,}"
            )
        if initial is None:
            initial = min(usual_initial(dim), budget)
        if (initial := as_count(initial, "initial", 0)) > budget:
            raise InputError(
                f"initial = {initial} exceeds budget = {budget}, which counts every run; raise it"
            )
        if timeout is not None and (timeout := as_number(timeout, "timeout")) <= 0:
            raise InputError(f"timeout = {timeout:g} must be positive; leave it out to have none")
        tolerance = 0.0 if tolerance is None else as_probability(tolerance, "tolerance")
        batch, executor = None if batch is None else as_count(batch, "batch"), as_executor(executor)
        grows = grows and batch is None and executor is None
        in_step = in_step or executor is None or not (batch or tells_its_workers(executor))
        batch = batch or (1 if in_step else None)
        return cls(initial, budget, batch, tolerance, timeout, executor, in_step, grows)


class Ending(NamedTuple):
    history: tuple[Round, ...]
    stopped: str
    gamma: ExcursionSet | None


def _exact_round(runs: int, gamma: ExcursionSet) -> Round:
    doubt = np.minimum(gamma.coverage, 1 - gamma.coverage)
    return Round(runs, gamma.expected_volume, float(gamma.domain.weights @ doubt))


def _may_stop(history: list[Round], gamma: ExcursionSet, tried: Array, tolerance: float) -> bool:
    """The stopping rule. A last round that passes on a sample is redone on the whole domain."""
    # Twice running, so that a run has had the chance to prove the model wrong.
    if len(history) < 2 or any(step.uncertainty >= tolerance for step in history[-2:]):
        return False
    history[-1] = _exact_round(history[-1].runs, gamma)
    rarer = min(history[-1].volume, 1 - history[-1].volume)
    return (
        history[-1].uncertainty < tolerance
        and sampling_error(gamma.chances, gamma.domain) <= tolerance * rarer
        and not len(tail_probes(gamma, 1, tried, tolerance))
    )


class _Loop:
    """Chooses runs whenever the runner has room: after each run, or in step after each batch."""

    def __init__(self, subject: Subject, plan: Plan, runner: Runner, bar: Any) -> None:
        self._subject, self._plan, self._runner, self._bar = subject, plan, runner, bar
        self._ledger, self._history = subject.run_history, list[Round]()
        self._initial, self._spare = plan.initial, 0

    def _count(self, made: int) -> int:
        """How many runs to choose. It is asked after fitting, during which some may have ended."""
        if made < self._initial:
            return self._initial - made
        room = self._plan.batch if self._plan.in_step else self._runner.room(self._spare)
        if self._plan.grows:
            settled = bool(self._history) and self._history[-1].uncertainty < SETTLED
            room = int(_GROWTH[settled and not self._plan.tolerance] * made)
        return min(max(room or 1, 1), self._plan.budget - made)

    def _choose(self, pending: list[Run]) -> tuple[Array, ExcursionSet | None, str]:
        """The next points, the set if it was judged, and why to stop if there are no points."""
        subject, run_history, done = self._subject, self._ledger, len(self._ledger)
        out = np.array([run.x for run in pending], float).reshape(-1, subject.domain.dim)
        made = done + len(out)
        if made >= self._plan.budget:
            return out[:0], None, "budget"
        seed = subject.stream(0 if made < self._initial else done)
        early = made < self._initial or done < _LEAST_BACK * self._initial
        gamma, rng = None if early else subject.judge(seed), as_generator(seed)
        n = self._count(made)
        if gamma is None:
            taken = np.vstack([run_history.points, out])
            return RankDistance(subject.domain.points).fill(n, taken, rng), None, "domain"
        survey, cutoff = survey_for(gamma, subject.criterion, n, subject.alpha, rng)
        self._note(Round(done, survey.volume, survey.misclassified))
        if _may_stop(self._history, gamma, run_history.failed, self._plan.tolerance):
            return out[:0], gamma, "tolerance"
        n = self._count(made) if self._plan.grows else n  # by the doubt that was just measured
        points = choose(
            survey, cutoff, subject.criterion, n, out, run_history.failed, rng, self._plan.tolerance
        )
        return points, gamma, "domain"

    def _note(self, state: Round) -> None:
        self._history = [*(step for step in self._history if step.runs < state.runs), state]
        self._bar.set_postfix_str(f"uncertainty {state.uncertainty:.2g}", refresh=False)

    def _wait(self, thought: float) -> None:
        """Until it is time to choose again, which last took `thought` seconds."""
        runner = self._runner
        if self._plan.in_step:
            runner.finish()
            return
        # A design kept ready lacks one result, so it is worth it only if workers would be idle.
        usual = np.mean(runner.durations) if runner.durations else 0.0
        self._spare = int(runner.width() > 1 and _IDLE * usual < thought < usual)
        runner.make_room(self._spare)

    def _require_hope(self) -> None:
        run_history = self._ledger
        if not run_history.finished.any() and len(run_history) >= min(_HOPELESS, self._plan.budget):
            raise InputError(
                f"all {len(run_history)} runs failed (the last: {run_history.errors[-1]}); mend "
                "the simulator, and start a new journal so that they are tried again"
            )

    def run(self) -> Ending:
        run_history, runner = self._ledger, self._runner
        while True:
            start, pending = time.monotonic(), runner.pending
            points, gamma, stopped = self._choose(pending)
            if len(points):
                runner.add(run_history.plan(points, pending))
                self._wait(time.monotonic() - start)
            elif len(run_history) + len(pending) < self._initial:
                # The domain is full, but noisy runs may be repeated.
                self._initial = len(run_history) + len(pending)
                continue
            elif pending:  # these are paid for, and may yet overturn the reason to stop
                if stopped == "tolerance":
                    runner.withdraw()
                runner.finish()
            else:
                break
            self._require_hope()
        gamma = gamma or self._subject.judge(self._subject.stream(len(run_history)))
        if gamma is not None:
            self._note(_exact_round(len(run_history), gamma))
        return Ending(tuple(self._history), stopped, gamma)


def drive(subject: Subject, simulator: Simulator, plan: Plan) -> Ending:
    """Run the simulator until the plan is carried out. No finished run is ever lost."""
    run_history, before = subject.run_history, subject.run_history.finished.sum()
    with run_history.held(), progress(None, "Running the simulator", plan.budget) as bar:

        def record(run: Run, outcome: Outcome) -> None:
            # Once a run has gone well, the simulator knows the form, and this design is at fault.
            if outcome.fatal or (outcome.remedy and run_history.finished.sum() == before):
                raise InputError(f"the simulator {outcome.error}; {outcome.remedy}")
            run_history.record(Run(run.number, run.x, outcome.y, outcome.error))
            bar.update()

        bar.update(len(run_history))
        width = math.inf if plan.in_step else plan.batch
        try:
            with Runner(simulator, plan.executor, plan.timeout, record, width) as runner:
                ending = _Loop(subject, plan, runner, bar).run()
        except BaseException as error:
            if note := run_history.rescue():
                error.add_note(note)
            raise
    if errors := run_history.errors:
        warn(
            f"{len(errors)} of {len(run_history)} runs failed (the first: {errors[0]}). "
            "A failure may itself mark an unsafe region."
        )
    return ending
