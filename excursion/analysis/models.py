"""From named runs to a model of each output, and the set where all the limits are met."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from excursion._core.arguments import Array
from excursion.analysis.domains import SIZE, Sample, sample_inputs
from excursion.analysis.resolved_problem import ResolvedProblem
from excursion.errors import InputError
from excursion.gp.conditioning import ConflictError
from excursion.gp.fit import fit_binary, fit_on
from excursion.gp.inference.regression import FitOptions
from excursion.gp.likelihoods.noise import Replicates
from excursion.gp.posterior import Posterior
from excursion.gp.warps import Censoring
from excursion.problem.limits import Inequality
from excursion.problem.runs import Runs
from excursion.problem.variables import Choice, count_of, label
from excursion.reliability.sequential_is import fit_failure_proposal
from excursion.sets.constraint_tree import ConstraintTree
from excursion.sets.excursion_set import ExcursionSet

# Finishing becomes a limit when the inputs explain the crashes this many times better than chance
# does. Scattered crashes then pass for a region in at most one table of five, and seldom in fact.
_PREDICTED = 5
_MOST_CODES = 10  # distinct values of an output that is compared by ==

FINISHED = "finished"


class Fitted(NamedTuple):
    """The set, what was made of the crashes, and the sentences that say what else was taken."""

    gamma: ExcursionSet
    crashes: str
    notices: tuple[str, ...]


def bears_a_model(x: Array, y: Array) -> bool:
    """Whether the runs are enough for a fit, and vary the output and every input."""
    return bool(len(y) > 2 and np.ptp(y) > 1e-14 * np.abs(y).max() and np.ptp(x, axis=0).all())


def _must_vary(setting: ResolvedProblem) -> Array:
    """The inputs of which the model needs more than one value; it copes with a choice's one."""
    return np.array(
        [count_of(k) > 1 and not isinstance(k, Choice) for k in setting.space.variables]
    )


def _flag(setting: ResolvedProblem, name: str) -> Inequality | None:
    inequalities = [
        e for limit in setting.problem.limits if limit.output == name for e in limit.inequalities
    ]
    if len(inequalities) > 1 and any(inequality.binary for inequality in inequalities):
        raise InputError(f"{name!r} must equal one value, and has another limit too; keep one")
    return inequalities[0] if inequalities[0].binary else None


def can_model(setting: ResolvedProblem, runs: Runs) -> bool:
    """Whether the runs bear a model of every output."""
    x = setting.space.encode(runs.inputs, "runs")
    for name, y in runs.outputs.items():
        given = np.isfinite(y)
        spread = np.arange(given.sum()) if _flag(setting, name) else y[given]  # one class will do
        if (
            not bears_a_model(x[given][:, _must_vary(setting)], spread)
            or not np.ptp(x[given], axis=0).any()
        ):
            return False
    return True


def _noise(setting: ResolvedProblem, runs: Runs, name: str, x: Array, notices: list[str]) -> Any:
    """The keyword of `fit` for the runs that gave output `name`, whose coordinates are `x`."""
    given, noise = np.isfinite(runs.outputs[name]), setting.problem.noise[name]
    if name in runs.errors:
        if (wrong := ~(runs.errors[name][given] >= 0)).any():
            raise InputError(
                f"line {runs.all_lines[given][wrong][0]} has {name!r} but no standard error of 0 "
                "or more; correct it, or remove the run"
            )
        return runs.errors[name][given]
    if noise is None and Replicates.of(x, runs.outputs[name][given]).show_noise:
        notices.append(
            f"Took {name!r} for noisy, since runs with the same inputs differ; the limits are on "
            "its mean. If an input is missing that tells those runs apart, add it."
        )
        return "fit"
    return noise


def _describe(clip: Censoring, name: str) -> str:
    if clip.binary:
        return f"Took {name!r} for a flag of {clip.floor:g} or {clip.cap:g}, and classified it."
    ends = (("floor", clip.floor), ("cap", clip.cap))
    bounds = " and ".join(f"a {word} at {end:g}" for word, end in ends if np.isfinite(end))
    return (
        f"Took {name!r} to have {bounds}, where many runs sit; to undo, set the transform to none."
    )


def _fit(setting: ResolvedProblem, runs: Runs, name: str, notices: list[str]) -> Posterior:
    """One output's model. Its complaints speak of the runs' own names and lines."""
    space, given = setting.space, np.isfinite(runs.outputs[name])
    x, y = space.encode(runs.inputs, "runs")[given], runs.outputs[name][given]
    varies, rng = np.ptp(x, axis=0) > 0, np.random.default_rng(setting.seed)
    if (constant := np.flatnonzero(~varies & (_must_vary(setting) | ~varies.any()))).size:
        column = space.names[constant[0]]
        raise InputError(
            f"{column!r} is {label(runs.inputs[column][given][0])} in every run, which says "
            "nothing of its effect; leave it out, hold it fixed, or add runs that vary it"
        )
    if setting.model["transform"] == "log" and y.min() < 0:
        raise InputError(
            f"--transform log needs outputs of at least 0, and {name!r} is {y.min():g} in one "
            "run; use auto"
        )
    options, noise = FitOptions.of(**setting.model), _noise(setting, runs, name, x, notices)
    try:
        if inequality := _flag(setting, name):
            gp = _fit_equal(x, y, inequality, setting, rng)
        elif (gp := fit_on(x, y, space, noise, options, rng)).censoring:
            notices.append(_describe(gp.censoring, name))
    except ConflictError as error:
        (first, second), (a, b) = runs.all_lines[given][[*error.rows]], y[[*error.rows]]
        raise InputError(
            f"lines {first} and {second} have the same inputs, but {name!r} is {a} and {b}; if the "
            "simulator is noisy give its noise (--noise SD or --noise fit), and otherwise remove "
            "one of them or add the input that differs"
        ) from None
    except InputError as error:
        raise InputError(f"{name!r}: {error}") from None
    return replace(gp, name=name)


def _fit_equal(
    x: Array, y: Array, inequality: Inequality, setting: ResolvedProblem, rng: np.random.Generator
) -> Posterior:
    """The model of whether `y` equals the event's value."""
    if len(np.unique(y)) > _MOST_CODES:
        raise InputError("== is for a flag or a code, and this output has many values; give a band")
    value, other = inequality.threshold, inequality.threshold + inequality.sign
    clip = Censoring(min(value, other), max(value, other), binary=True)
    return fit_binary(x, inequality.coded(y), clip, setting.space, rng)[0]


def _finishing(
    setting: ResolvedProblem, runs: Runs, notices: list[str]
) -> tuple[str, Posterior | None]:
    """What is made of the crashes, and the model of finishing if that is to be a limit."""
    policy, count = setting.problem.crashes, int((~runs.finished).sum())
    if not count or policy == "ignore":
        return "ignored" if count else "none", None
    x, rng = setting.space.encode(runs.inputs, "runs"), np.random.default_rng(setting.seed)
    gp, log_odds = fit_binary(
        x, runs.finished + 0.0, Censoring(0, 1, True), setting.space, rng, slips=True
    )
    if policy == "auto" and log_odds < np.log(_PREDICTED):
        notices.append(
            "The inputs do not predict the crashes, so they were taken for chance, and the "
            "guarantee is about runs that finish; to avoid them, set crashes to limit (--crashes)."
        )
        return "chance", None
    if policy == "auto":
        notices.append(
            "The inputs predict the crashes, so finishing is one more limit; to leave them out, "
            "set crashes to ignore (--crashes)."
        )
    taken = {*setting.problem.outputs, *setting.space.names}
    return "limit", replace(gp, name=f"run {FINISHED}" if FINISHED in taken else FINISHED)


def fit_models(setting: ResolvedProblem, runs: Runs) -> Fitted:
    """Where every limit is met. The runs have the problem's names."""
    notices: list[str] = []
    models = {name: _fit(setting, runs, name, notices) for name in setting.problem.outputs}
    limits = [
        ConstraintTree.of(models[lim.output], lim.inequalities) for lim in setting.problem.limits
    ]
    crashes, finishing = _finishing(setting, runs, notices)
    if finishing is not None:
        limits.append(ConstraintTree.of(finishing, (Inequality(1, -1, binary=True),)))
    condition = limits[0] if len(limits) == 1 else ConstraintTree(tuple(limits))
    if isinstance(domain := setting.domain, Sample):  # its points are ours to choose
        aimed = fit_failure_proposal(
            condition, domain.scatter, np.random.default_rng([setting.seed, 1])
        )
        domain = sample_inputs(domain.scatter, aimed, setting.size or SIZE, setting.seed)
    return Fitted(ExcursionSet.of(condition, domain), crashes, tuple(notices))
