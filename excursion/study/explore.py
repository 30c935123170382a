"""Studies: choosing runs where they tell the most, by ask and tell or in a loop."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from excursion._core.arguments import Seed, as_choice, as_generator, as_probability
from excursion.acquisition.criteria import CRITERIA
from excursion.analysis.domains import size_for
from excursion.analysis.resolved_problem import ResolvedProblem
from excursion.errors import InputError
from excursion.execution.simulator import Simulator
from excursion.gp.fit import fit
from excursion.gp.posterior import Posterior
from excursion.io.loading import points_for, runs_for
from excursion.problem.failure_codes import as_real
from excursion.problem.limits import Limit
from excursion.problem.problem import Problem
from excursion.result import Result
from excursion.sets.domain import Domain
from excursion.sets.excursion_set import as_inequalities
from excursion.study.array_study import Unnamed, fit_admitted, given_runs
from excursion.study.history import RunHistory
from excursion.study.loop import Plan, drive
from excursion.study.study import Search


class Study(Search):
    """Ask for designs, run them as you like, and tell their outputs.

    With no earlier runs, the first ten or more designs fill the space.

    Parameters
    ----------
    problem : Problem
    runs : path, DataFrame, mapping or Runs, optional
        Earlier runs to start from.
    points, alpha, rng, size, model, real
        As for `estimate`.
    criterion : str
        As for `suggest`.
    journal : path, optional
        Each run is written here as it is told, and a later study resumes from it.
    label : str, optional
        What was run, such as the solver's version. A journal with another label is refused.

    Attributes
    ----------
    result : Result
        What `estimate` gives on the runs so far.
    runs : Runs
    pending : list of dict
    errors : tuple of str
    history, stopped
        After `explore`, as in an `Exploration`.

    Examples
    --------
    >>> study = Study(Problem({"gap": (0, 2)}, "heat <= 1"))
    >>> for design in study.ask(6):
    ...     study.tell(design, {"heat": design["gap"] ** 2})
    >>> round(study.result.volume.value, 1)
    0.5
    """

    def __init__(
        self,
        problem: Problem,
        runs: Any = None,
        points: Any = None,
        alpha: float = 0.95,
        rng: Seed = 0,
        *,
        size: int | None = None,
        model: Mapping[str, Any] | None = None,
        criterion: str = "sur",
        journal: str | os.PathLike[str] | None = None,
        label: str | None = None,
        real: Any = (),
    ) -> None:
        problem, runs = runs_for(problem, runs, real := as_real(real))
        setting = ResolvedProblem.of(
            problem, runs, points_for(problem, runs, points), size=size, alpha=alpha, model=model,
            rng=rng,
        )  # fmt: skip
        super().__init__(setting, runs, journal, label, criterion, real)
        self._result: Result | None = None

    @property
    def result(self) -> Result:
        if self._result is None or self._result.excursion_set is not self.excursion_set:
            self._result = Result(self.setting, self.runs, *self.fitted)
        return self._result

    def __repr__(self) -> str:
        counts = {"crashed": len(self.errors), "pending": len(self.pending)}
        state = "".join(f", {count} {word}" for word, count in counts.items() if count)
        ending = f", stopped by the {self.stopped}" if self.stopped else ""
        return f"Study({len(self.runs)} runs{state}{ending})"


def explore(
    simulator: Callable[[Any], Any],
    domain: Problem | Domain,
    *,
    below: float | None = None,
    above: float | None = None,
    initial: int | None = None,
    budget: int = 30,
    batch: int | None = None,
    criterion: str = "sur",
    alpha: float = 0.95,
    tolerance: float | None = None,
    runs: Any = None,
    model: Callable[..., Posterior] | Mapping[str, Any] = fit,
    journal: str | os.PathLike[str] | None = None,
    timeout: float | None = None,
    executor: Any = None,
    rng: Seed = None,
    size: int | None = None,
    real: Any = (),
) -> Any:
    """Run a simulator where it tells the most about the designs that meet the limits.

    A run that raises, times out, or returns a failure code or no finite number, is recorded and
    avoided.

    Parameters
    ----------
    simulator : callable
        With a problem, it takes a dict of inputs and returns a dict of outputs, or a number if
        there is one. With a domain, it takes a point of shape (dim,) and returns a number.
    domain : Problem or Domain
        Runs are made at a domain's points.
    below, above : float
        With a domain, the limit on the output; both make a band.
    initial : int, optional
        How many runs fill the space first; by default 10, or 2 (dim + 1) if that is more.
    budget : int
        The most runs in all: initial, failed and earlier ones count.
    batch : int, optional
        How many runs are out at a time. With a problem and an executor, a new design goes out as
        each run ends, and the default is one for each worker. Otherwise each batch waits for the
        last, and the default is 1; or, with random inputs, a share of the runs so far.
    criterion, alpha
        As for `suggest`.
    tolerance : float, optional
        Stop once the expected misclassified volume is under this share of the set's volume
        (or of its complement's, if that is less) in two rounds running. The sampling error must
        be within it too, and the tails of random inputs must have been searched.
    runs : optional
        Earlier runs to start from: with a problem, as for `estimate`; with a domain, (x, y) or the
        result of `read_runs` or `explore`.
    model : mapping or callable
        With a problem, keywords of `fit`. With a domain, called as ``model(x, y, rng=rng)``.
    journal : path, optional
        Each run is written here as it finishes, and a later call resumes from it; one study at a
        time. Without one, a study that an exception ends saves its runs to a temporary journal.
    timeout : float, optional
        Seconds allowed to a run, from its start. A late run is interrupted or, in a worker that
        cannot be, left behind. On Linux the processes that it started are ended.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Makes the runs in parallel.
    rng : int or numpy.random.Generator, optional
        Under one seed a study repeats, unless designs go out as runs end. Then the initial
        designs repeat, and so does the result given the runs.
    size : int, optional
        With a problem, about how many designs to choose among.
    real : float or several, optional
        Values that are true, though they look like failure codes, as -9999 does.

    Returns
    -------
    A `Study` for a problem, and an `Exploration` for a domain.

    Examples
    --------
    >>> import excursion as ex
    >>> line = ex.grid([(0, 2)], 200)
    >>> study = explore(lambda x: x[0] ** 2, line, below=1, initial=5, budget=8, rng=0)
    >>> round(study.excursion_set.expected_volume, 2)
    0.5
    """
    if not callable(simulator):
        raise InputError(f"simulator is a {type(simulator).__name__}; give a function")
    options = (initial, budget, batch, tolerance, timeout, executor)
    if isinstance(domain, Problem):
        if below is not None or above is not None:
            raise InputError("a Problem holds its own limits; drop below= and above=")
        if domain.is_random and tolerance is not None and size is None:
            size = size_for(as_probability(tolerance, "tolerance"))
        study = Study(
            domain, runs.runs if isinstance(runs, Study) else runs, None, alpha, rng, size=size,
            real=real,
            model=None if model is fit else model, criterion=criterion, journal=journal,  # type: ignore[arg-type]
        )  # fmt: skip
        plan = Plan.of(study.domain.dim, *options, in_step=False, grows=domain.is_random)
        study.drive(simulator, plan)
        return study
    if not isinstance(domain, Domain):
        raise InputError(
            f"domain is a {type(domain).__name__}; give a Problem, or make one by grid, sobol or "
            "Domain"
        )
    if not callable(model) or size is not None:
        raise InputError("with a Domain, size has no use, and for model you give a function")
    plan, inequalities = Plan.of(domain.dim, *options, in_step=True), as_inequalities(below, above)
    criterion, alpha = as_choice(criterion, "criterion", CRITERIA), as_probability(alpha)
    entropy = int(as_generator(rng).integers(2**63))
    given = given_runs(runs, domain, real := as_real(real))
    run_history = RunHistory(domain, [str(Limit("y", inequalities))], given, journal, real=real)
    model = fit_admitted if model is fit else model
    spans = np.ptp(np.vstack([domain.points, run_history.points[run_history.finished]]), axis=0)
    if (fixed := np.flatnonzero(spans == 0)).size:
        raise InputError(
            f"input {fixed[0]} has one value throughout the domain; set it inside the simulator"
        )
    subject = Unnamed(run_history, domain, criterion, alpha, inequalities, model, entropy)
    return subject.outcome(drive(subject, Simulator(simulator), plan))
