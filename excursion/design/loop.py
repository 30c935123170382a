"""The whole loop: run, fit, choose, and run again."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from excursion._inputs import Seed, as_count, as_generator, as_number, as_probability
from excursion._parallel import progress
from excursion.design.journal import Run
from excursion.design.ledger import Ledger
from excursion.design.outcome import Round
from excursion.design.running import as_executor, run_batch
from excursion.design.simulator import Outcome, Simulator
from excursion.design.spacing import Spacing
from excursion.design.suggestion import choose, survey_for
from excursion.errors import InputError, warn
from excursion.gp.conditioning import MAX_RUNS
from excursion.sets.domain import Domain
from excursion.sets.excursion_set import ExcursionSet

# With this many failures and no result, the fault is in the simulator and not in its inputs.
_HOPELESS = 10
_LEAST_INITIAL = 10  # runs before the first model: with fewer, its doubt guides poorly


def usual_initial(dim: int) -> int:
    """How many runs fill the space before a model chooses."""
    return max(_LEAST_INITIAL, 2 * dim + 2)


class Subject(Protocol):
    """What the loop studies."""

    ledger: Ledger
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
    batch: int
    tolerance: float
    timeout: float | None
    executor: Any

    @classmethod
    def of(
        cls,
        dim: int,
        initial: int | None,
        budget: int,
        batch: int,
        tolerance: float | None = None,
        timeout: float | None = None,
        executor: Any = None,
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
        return cls(
            initial, budget, as_count(batch, "batch"), tolerance, timeout, as_executor(executor)
        )


class Ending(NamedTuple):
    history: tuple[Round, ...]
    stopped: str
    gamma: ExcursionSet | None


def _exact_round(runs: int, gamma: ExcursionSet) -> Round:
    doubt = np.minimum(gamma.coverage, 1 - gamma.coverage)
    return Round(runs, gamma.expected_volume, float(gamma.domain.weights @ doubt))


def _settled(history: list[Round], tolerance: float) -> bool:
    # Twice running, so that a run has had the chance to prove the model wrong.
    return len(history) > 1 and all(step.uncertainty < tolerance for step in history[-2:])


def _loop(subject: Subject, plan: Plan, run: Callable[[list[Run]], None], bar: Any) -> Ending:
    history: list[Round] = []
    ledger, criterion, stopped = subject.ledger, subject.criterion, "budget"
    while True:
        done, starting = len(ledger), len(ledger) < plan.initial
        seed = subject.stream(0 if starting else done)
        gamma, rng = None if starting else subject.judge(seed), as_generator(seed)
        if done >= plan.budget:
            break
        n = plan.initial - done if starting else min(plan.batch, plan.budget - done)
        if gamma is None:
            points = Spacing(subject.domain.points).fill(n, ledger.points, rng)
        else:
            survey, cutoff = survey_for(gamma, criterion, n, subject.alpha, rng)
            history.append(Round(done, survey.volume, float(survey.weights @ survey.doubt)))
            bar.set_postfix_str(f"uncertainty {history[-1].uncertainty:.2g}", refresh=False)
            if _settled(history, plan.tolerance):
                history[-1] = _exact_round(done, gamma)
                if _settled(history, plan.tolerance):
                    stopped = "tolerance"
                    break
            points = choose(survey, cutoff, criterion, n, ledger.points[:0], ledger.failed, rng)
        if not len(points) and starting:  # the domain is full, but noisy runs may be repeated
            plan = replace(plan, initial=done)
            continue
        if not len(points):
            gamma, stopped = gamma or subject.judge(seed), "domain"
            break
        run(ledger.plan(points))
        if not ledger.finished.any() and len(ledger) >= min(_HOPELESS, plan.budget):
            raise InputError(
                f"all {len(ledger)} runs failed (the last: {ledger.errors[-1]}); mend the "
                "simulator, and start a new journal so that they are tried again"
            )
    if gamma is not None:
        history = [*(step for step in history if step.runs < done), _exact_round(done, gamma)]
    return Ending(tuple(history), stopped, gamma)


def drive(subject: Subject, simulator: Simulator, plan: Plan) -> Ending:
    """Run the simulator until the plan is carried out. No finished run is ever lost."""
    ledger, before = subject.ledger, subject.ledger.finished.sum()
    with ledger.held(), progress(None, "Running the simulator", plan.budget) as bar:

        def record(run: Run, outcome: Outcome) -> None:
            # Once a run has gone well, the simulator knows the form, and this design is at fault.
            if outcome.remedy and ledger.finished.sum() == before:
                raise InputError(f"the simulator {outcome.error}; {outcome.remedy}")
            ledger.record(Run(run.number, run.x, outcome.y, outcome.error))
            bar.update()

        def run(planned: list[Run]) -> None:
            run_batch(simulator, planned, plan.executor, plan.timeout, record)

        bar.update(len(ledger))
        try:
            ending = _loop(subject, plan, run, bar)
        except BaseException as error:
            if note := ledger.rescue():
                error.add_note(note)
            raise
    if errors := ledger.errors:
        warn(
            f"{len(errors)} of {len(ledger)} runs failed (the first: {errors[0]}). "
            "A failure may itself mark an unsafe region."
        )
    return ending
