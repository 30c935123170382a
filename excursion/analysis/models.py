"""From named runs to a model of each output, and the set where all the limits are met."""

from dataclasses import replace

import numpy as np

from excursion._inputs import Array
from excursion.analysis.setting import Setting
from excursion.errors import InputError
from excursion.gp.conditioning import ConflictError
from excursion.gp.fitting import fit
from excursion.gp.posterior import Posterior
from excursion.problem.runs import Runs
from excursion.sets.condition import Condition
from excursion.sets.excursion_set import ExcursionSet


def bears_a_model(x: Array, y: Array) -> bool:
    """Whether the runs are enough for a fit, and vary the output and every input."""
    return bool(len(y) > 2 and np.ptp(y) > 1e-14 * np.abs(y).max() and np.ptp(x, axis=0).all())


def can_model(setting: Setting, runs: Runs) -> bool:
    """Whether the runs bear a model of every output."""
    x = setting.space.encode(runs.inputs, "runs")
    return all(bears_a_model(x[np.isfinite(y)], y[np.isfinite(y)]) for y in runs.outputs.values())


def _fit(setting: Setting, runs: Runs, name: str) -> Posterior:
    """One output's model. Its complaints speak of the runs' own names and lines."""
    space, given = setting.space, np.isfinite(runs.outputs[name])
    x, y = space.encode(runs.inputs, "runs")[given], runs.outputs[name][given]
    if (constant := np.flatnonzero(np.ptp(x, axis=0) == 0)).size:
        raise InputError(
            f"{space.names[constant[0]]!r} is {x[0, constant[0]]:g} in every run, which says "
            "nothing of its effect; leave it out, or add runs that vary it"
        )
    if setting.model["transform"] == "log" and y.min() < 0:
        raise InputError(
            f"--transform log needs outputs of at least 0, and {name!r} is {y.min():g} in one "
            "run; use auto"
        )
    try:
        gp = fit(x, y, noise=setting.problem.noise[name], rng=setting.seed, **setting.model)
    except ConflictError as error:
        (first, second), (a, b) = runs.all_lines[given][[*error.rows]], y[[*error.rows]]
        raise InputError(
            f"lines {first} and {second} have the same inputs, but {name!r} is {a} and {b}; if the "
            "simulator is noisy give its noise (--noise SD or --noise fit), and otherwise remove "
            "one of them or add the input that differs"
        ) from None
    except InputError as error:
        raise InputError(f"{name!r}: {error}") from None
    return replace(gp, space=space, name=name)


def excursion_set(setting: Setting, runs: Runs) -> ExcursionSet:
    """Where every limit is met. The runs have the problem's names."""
    models = {name: _fit(setting, runs, name) for name in setting.problem.outputs}
    limits = [Condition.of(models[lim.output], lim.events) for lim in setting.problem.limits]
    condition = limits[0] if len(limits) == 1 else Condition(tuple(limits))
    return ExcursionSet.of(condition, setting.domain)
