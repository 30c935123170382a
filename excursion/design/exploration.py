"""The whole loop: run, fit, choose, and run again."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from excursion._inputs import Seed, as_choice, as_count, as_generator, as_number, as_probability
from excursion._parallel import progress
from excursion.design.criteria import CRITERIA
from excursion.design.journal import Journal, Run
from excursion.design.outcome import Exploration, Round
from excursion.design.running import Simulator, as_executor, run_batch
from excursion.design.spacing import Spacing
from excursion.design.study import Study
from excursion.design.suggestion import bears_a_model, choose, survey_for
from excursion.errors import InputError, warn
from excursion.gp.conditioning import MAX_RUNS
from excursion.gp.fitting import fit
from excursion.gp.posterior import Posterior
from excursion.sets.domain import Domain
from excursion.sets.event import Event
from excursion.sets.excursion_set import ExcursionSet

# With this many failures and no result, the fault is in the simulator and not in its inputs.
_HOPELESS = 10


@dataclass(frozen=True)
class _Plan:
    """The checked settings of a study."""

    domain: Domain
    limit: dict[str, Any]
    initial: int
    budget: int
    batch: int
    criterion: str
    alpha: float
    tolerance: float
    model: Callable[..., Posterior]
    entropy: int


def _positive(value: Any, name: str) -> float:
    if (number := as_number(value, name)) <= 0:
        raise InputError(f"{name} = {number:g} must be positive; leave it out to have none")
    return number


def _estimate(plan: _Plan, study: Study, rng: np.random.Generator) -> ExcursionSet | None:
    """The set given the runs, or None while they cannot bear a model."""
    x, y = study.x, study.y
    if not bears_a_model(x, y):
        return None
    return ExcursionSet(plan.model(x, y, rng=rng), plan.domain, **plan.limit)


def _exact_round(runs: int, gamma: ExcursionSet) -> Round:
    doubt = np.minimum(gamma.coverage, 1 - gamma.coverage)
    return Round(runs, gamma.expected_volume, float(gamma.domain.weights @ doubt))


def _settled(history: list[Round], tolerance: float) -> bool:
    # Twice running, so that a run has had the chance to prove the model wrong.
    return len(history) > 1 and all(step.uncertainty < tolerance for step in history[-2:])


def _loop(plan: _Plan, study: Study, run: Callable[[list[Run]], None], bar: Any) -> Exploration:
    history: list[Round] = []
    gamma, stopped = None, "budget"
    while True:
        done, starting = len(study), len(study) < plan.initial
        # A stream for each count of runs lets a resumed study go on as it would have.
        rng = np.random.default_rng([plan.entropy, 0 if starting else done])
        gamma = None if starting else _estimate(plan, study, rng)
        if done >= plan.budget:
            break
        n = plan.initial - done if starting else min(plan.batch, plan.budget - done)
        if gamma is None:
            points = Spacing(plan.domain.points).fill(n, np.vstack([study.x, study.failed]), rng)
        else:
            survey, cutoff = survey_for(gamma, plan.criterion, n, plan.alpha, rng)
            history.append(Round(done, survey.volume, float(survey.weights @ survey.doubt)))
            bar.set_postfix_str(f"uncertainty {history[-1].uncertainty:.2g}", refresh=False)
            if _settled(history, plan.tolerance):
                history[-1] = _exact_round(done, gamma)
                if _settled(history, plan.tolerance):
                    stopped = "tolerance"
                    break
            points = choose(survey, cutoff, plan.criterion, n, study.x[:0], study.failed, rng)
        if not len(points):
            gamma, stopped = gamma or _estimate(plan, study, rng), "domain"
            break
        run(study.plan(points))
        if not len(study.y) and len(study) >= min(_HOPELESS, plan.budget):
            raise InputError(
                f"all {len(study)} runs failed (the last: {study.errors[-1]}); mend the "
                "simulator, and start a new journal so that they are tried again"
            )
    if gamma is not None:
        history = [*(step for step in history if step.runs < done), _exact_round(done, gamma)]
    return Exploration(study.x, study.y, study.failed, study.errors, tuple(history), stopped, gamma)


def explore(
    simulator: Simulator,
    domain: Domain,
    *,
    below: float | None = None,
    above: float | None = None,
    initial: int | None = None,
    budget: int = 30,
    batch: int = 1,
    criterion: str = "sur",
    alpha: float = 0.95,
    tolerance: float | None = None,
    runs: Any = None,
    model: Callable[..., Posterior] = fit,
    journal: str | os.PathLike[str] | Journal | None = None,
    timeout: float | None = None,
    executor: Any = None,
    rng: Seed = None,
) -> Exploration:
    """Run a simulator where it tells the most about the set on one side of a threshold.

    A run that raises, times out or returns no finite number is recorded and avoided.

    Parameters
    ----------
    simulator : callable
        Takes a point of shape (dim,) and returns a number.
    domain : Domain
        Runs are made at its points.
    below, above : float
        The limit on the output; give one of them.
    initial : int, optional
        How many runs fill the space first; by default 10, or 2 (dim + 1) if that is more.
    budget : int
        The most runs in all: initial, failed and earlier ones count.
    batch : int
        How many runs are chosen, and handed to the executor, at a time.
    criterion, alpha
        As for `suggest`.
    tolerance : float, optional
        Stop once the expected misclassified volume is under this share of the set's volume
        (or of its complement's, if that is less) in two rounds running.
    runs : (x, y), or the result of `read_runs` or `explore`, optional
        Earlier runs to start from.
    model : callable
        Called as ``model(x, y, rng=rng)``; say, ``functools.partial(fit, noise="fit")``.
    journal : path, optional
        Each run is written here as it finishes, and a later call resumes from it. Without one,
        a study that an exception ends saves its runs to a temporary journal and names it.
    timeout : float, optional
        Seconds allowed to a run, from its start. A late run is abandoned, not killed.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Runs the initial design, and then each batch, in parallel.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    Exploration

    Examples
    --------
    >>> import excursion as ex
    >>> line = ex.grid([(0, 2)], 200)
    >>> study = explore(lambda x: x[0] ** 2, line, below=1, initial=5, budget=8, rng=0)
    >>> round(study.excursion_set.expected_volume, 2)
    0.5
    """
    for name, function in (("simulator", simulator), ("model", model)):
        if not callable(function):
            raise InputError(f"{name} is a {type(function).__name__}; give a function")
    if not isinstance(domain, Domain):
        raise InputError(f"domain is a {type(domain).__name__}; make one by grid, sobol or Domain")
    Event.of(below, above)
    if (budget := as_count(budget, "budget")) > MAX_RUNS:
        raise InputError(
            f"budget = {budget:,} is past the model's limit; give at most {MAX_RUNS:,}"
        )
    if initial is None:
        initial = min(max(10, 2 * domain.dim + 2), budget)
    if (initial := as_count(initial, "initial", 0)) > budget:
        raise InputError(
            f"initial = {initial} exceeds budget = {budget}, which counts every run; raise it"
        )
    plan = _Plan(
        domain,
        {"below": below, "above": above},
        initial,
        budget,
        as_count(batch, "batch"),
        as_choice(criterion, "criterion", CRITERIA),
        as_probability(alpha),
        0.0 if tolerance is None else as_probability(tolerance, "tolerance"),
        model,
        int(as_generator(rng).integers(2**63)),
    )
    timeout = None if timeout is None else _positive(timeout, "timeout")
    executor, study = as_executor(executor), Study(domain.dim, runs, journal)
    if (fixed := np.flatnonzero(np.ptp(np.vstack([domain.points, study.x]), axis=0) == 0)).size:
        raise InputError(
            f"input {fixed[0]} has one value throughout the domain; set it inside the simulator"
        )

    with progress(None, "Running the simulator", budget) as bar:

        def record(run: Run) -> None:
            study.record(run)
            bar.update()

        bar.update(len(study))
        try:
            result = _loop(
                plan, study, lambda new: run_batch(simulator, new, executor, timeout, record), bar
            )
        except BaseException as error:
            if note := study.rescue():
                error.add_note(note)
            raise
    if result.errors:
        warn(
            f"{len(result.errors)} of {len(study)} runs failed (the first: {result.errors[0]}). "
            "The model knows nothing of them, and a failure may itself mark an unsafe region."
        )
    return result
