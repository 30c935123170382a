"""The array form of `explore`: a `Domain`, one unnamed output, and points as plain arrays.

It is a `Study` of a problem whose inputs are all real, and whose crashes are avoided but not
modelled. This module translates on the way in and on the way out.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from excursion._core.arguments import Array, Seed, as_array, as_probability, frozen
from excursion._core.labels import check_rows
from excursion._core.names import listing
from excursion.analysis.resolved_problem import ModelOptions, ResolvedProblem, as_seed
from excursion.errors import InputError, warn
from excursion.gp.adapters.factory import accepts
from excursion.gp.kernels import MAX_INPUTS
from excursion.gp.posterior import Posterior
from excursion.problem.failure_codes import refuse_codes
from excursion.problem.limits import Inequality, Limit
from excursion.problem.problem import Problem
from excursion.problem.runs import Runs
from excursion.problem.space import Space, optional_coordinates
from excursion.problem.validation import unmask
from excursion.sets.domain import Domain
from excursion.sets.excursion_set import ExcursionSet
from excursion.study.outcome import Exploration
from excursion.study.study import Study

_OUTPUT = "y"


def _unpack(runs: Any, domain: Domain) -> tuple[Any, Any, Any]:
    """The inputs and the output of the runs that finished, and the inputs of the others."""
    if isinstance(runs, Runs) and domain.space is not None:
        finished = {name: column[runs.finished] for name, column in runs.inputs.items()}
        crashed = {name: column[~runs.finished] for name, column in runs.inputs.items()}
        return finished, runs.y, crashed
    if hasattr(runs, "x") and hasattr(runs, "y"):
        return runs.x, runs.y, getattr(runs, "crashed", getattr(runs, "failed", None))
    if not isinstance(runs, tuple | list) or len(runs) != 2:
        raise InputError("runs must be a pair (x, y), or the result of read_runs or of explore")
    return runs[0], runs[1], None


def _given_runs(runs: Any, domain: Domain, valid: Collection[float]) -> tuple[Array, Array]:
    """The caller's earlier runs: those with a result, and then those whose output is NaN."""
    if runs is None:
        return np.empty((0, domain.dim)), np.empty(0)
    x, y, crashed = _unpack(runs, domain)
    check_rows(x=x, y=y)
    x, masked_in_x = unmask(x, "runs: x")
    y, masked_in_y = unmask(y, "runs: y")
    x = optional_coordinates(x, domain.space, domain.dim, "runs")
    crashed = optional_coordinates(crashed, domain.space, domain.dim, "runs")
    y = as_array(y, "runs: y").ravel()
    if len(x) != len(y):
        raise InputError(f"runs has {len(x)} rows of x and {len(y)} of y; give one y for each row")
    if masked_in_x:
        warn(f"Left out the runs with a masked input (row {listing(masked_in_x)}).")

    finished = np.setdiff1d(np.arange(len(y)), masked_in_x + masked_in_y)
    if not isinstance(runs, Runs | Exploration):  # those have been validated
        refuse_codes(x[finished], y[finished], valid, finished)
    crashed = np.vstack([x[sorted(set(masked_in_y) - set(masked_in_x))], crashed])
    return np.vstack([x[finished], crashed]), np.append(y[finished], np.full(len(crashed), np.nan))


def _model_options(model: Any, seed: int) -> ModelOptions:
    if not (callable(model) and accepts(model, "x", "y", rng=seed)):
        return ModelOptions.of(model)

    def factory(x: Array, y: Array, name: str) -> Posterior:
        gp = model(x, y, rng=np.random.default_rng([seed, len(y)]))
        if not isinstance(gp, Posterior):
            raise InputError(f"model returned a {type(gp).__name__}; return what fit does")
        return gp

    return ModelOptions(factory=factory, checks_factory=False)


def array_study(
    domain: Domain,
    inequalities: tuple[Inequality, ...],
    runs: Any,
    *,
    alpha: float,
    rng: Seed,
    model: Any,
    criterion: str,
    journal: Any,
    valid: Collection[float],
) -> Study:
    """The `Study` behind the array form, whose keywords `explore` documents."""
    if domain.dim > MAX_INPUTS:
        raise InputError(
            f"the domain has {domain.dim} inputs and the model takes at most {MAX_INPUTS}; keep "
            "those that matter"
        )
    space = Space.numbered(domain.dim).relaxed(domain.bounds)
    inputs = dict(zip(space.names, space.variables, strict=True))
    seed = as_seed(rng)
    resolved = ResolvedProblem(
        problem=Problem(inputs, [Limit(_OUTPUT, inequalities)], crashes="ignore"),
        domain=Domain(
            domain.points, domain.weights, bounds=domain.bounds, sampled=domain.sampled, space=space
        ),
        alpha=as_probability(alpha),
        model=_model_options(model, seed),
        seed=seed,
    )
    x, y = _given_runs(runs, domain, valid)
    given = Runs(space.decode(x), {_OUTPUT: y}, np.arange(1, len(y) + 1), _valid=tuple(valid))
    study = Study.__new__(Study)
    study._begin(resolved, given, criterion, journal, label=None, valid=valid, is_named=False)

    fixed = np.flatnonzero(np.ptp(np.vstack([domain.points, study.runs.x]), axis=0) == 0)
    if len(fixed):
        raise InputError(
            f"input {fixed[0]} has one value throughout the domain; set it inside the simulator"
        )
    return study


def as_exploration(study: Study, domain: Domain) -> Exploration:
    """What an `array_study` found, on the caller's own domain and without the made-up names."""
    result = study._current(compare=True)
    excursion_set = None
    if result is not None:
        unnamed = {
            gp: replace(gp, space=domain.space, name=None if name == _OUTPUT else name)
            for name, gp in result.models.items()
        }
        excursion_set = ExcursionSet.of(result.excursion_set._tree.with_models(unnamed), domain)
    runs = study.runs
    return Exploration(
        x=runs.x,
        y=runs.y,
        failed=frozen(runs.crashed),
        errors=study.errors,
        history=study.history,
        stopped=str(study.stopped),
        _excursion_set=excursion_set,
    )
