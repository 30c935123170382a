"""From named runs to a model of each output, and the set where all the limits are met."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from excursion._core.arguments import Array
from excursion.analysis.domains import sample_inputs
from excursion.analysis.resolved_problem import ResolvedProblem
from excursion.errors import InputError
from excursion.gp.adapters.factory import adopt, as_posterior
from excursion.gp.conditioning import ConflictError
from excursion.gp.fit import fit_binary, fit_output
from excursion.gp.inference.regression import Regression, varies
from excursion.gp.likelihoods.noise import Replicates
from excursion.gp.posterior import Posterior
from excursion.gp.warps import Censoring
from excursion.problem.limits import Inequality
from excursion.problem.runs import Runs
from excursion.reliability.sequential_is import fit_failure_proposal
from excursion.sets.constraint_tree import ConstraintTree
from excursion.sets.domain import Domain
from excursion.sets.excursion_set import ExcursionSet

# Finishing becomes a limit when the inputs explain the crashes this many times better than chance
# does. Scattered crashes then pass for a region in at most one table of five, and seldom in fact.
_CRASH_BAYES_FACTOR = 5
_MAX_CODES = 10  # distinct values of an output that is compared by ==
_MIN_RUNS = 3  # for a study's first model

_FINISHED = "finished"


@dataclass(frozen=True, eq=False)
class Fitted:
    """What the runs give for a resolved problem.

    Attributes
    ----------
    models : mapping
        By output; that of finishing comes last, if it is a limit.
    user_models : mapping
        For the outputs whose model came from a factory, whether it is calibrated.
    crashes, notices
        As in `Result`.
    """

    excursion_set: ExcursionSet
    models: Mapping[str, Posterior]
    user_models: Mapping[str, bool]
    crashes: str
    notices: tuple[str, ...]


def _describe(censoring: Censoring, name: str) -> str:
    if censoring.binary:
        return (
            f"Treating {name!r} as a flag of {censoring.floor:g} or {censoring.cap:g}, which is "
            "classified."
        )
    ends = {"floor": censoring.floor, "cap": censoring.cap}
    bounds = " and ".join(f"a {word} at {end:g}" for word, end in ends.items() if np.isfinite(end))
    return (
        f"Treating {name!r} as having {bounds}, where many runs sit; to undo, set the transform "
        "to none."
    )


class _Fitter:
    """Fits the models of one table of runs, which have the problem's names."""

    def __init__(self, resolved: ResolvedProblem, runs: Runs) -> None:
        self.resolved = resolved
        self.problem = resolved.problem
        self.space = resolved.space
        self.runs = runs
        self.x = self.space.encode(runs.inputs, "runs")
        # A model copes with one value of a categorical or a fixed input, and of no other.
        self.must_vary = (self.space.counts > 1) & ~self.space.is_categorical
        self.notices: list[str] = []
        self.user_models: dict[str, bool] = {}

    def _regression(self) -> Regression:
        resolved = self.resolved
        rng = np.random.default_rng(resolved.seed)
        return Regression(self.space, resolved.domain._bulk_bounds, resolved.model.fit, rng)

    def _equality(self, name: str) -> Inequality | None:
        """The output's limit, if that is written with ==."""
        limits = [limit for limit in self.problem.limits if limit.output == name]
        inequalities = [inequality for limit in limits for inequality in limit.inequalities]
        equalities = [inequality for inequality in inequalities if inequality.binary]
        if equalities and len(inequalities) > 1:
            raise InputError(f"{name!r} must equal one value, and has another limit too; keep one")
        return equalities[0] if equalities else None

    def _constant_inputs(self, x: Array) -> Array:
        """Those that stop a fit: one that must vary, or all if none does."""
        is_constant = np.ptp(x, axis=0) == 0
        return np.flatnonzero(is_constant & (self.must_vary | is_constant.all()))

    def can_fit(self, name: str) -> bool:
        rows = np.isfinite(self.runs.outputs[name])
        if rows.sum() < _MIN_RUNS or len(self._constant_inputs(self.x[rows])):
            return False
        return self._equality(name) is not None or varies(self.runs.outputs[name][rows])

    def _noise(self, name: str, rows: Array) -> Any:
        """The keyword of `fit`, for the runs that gave this output."""
        if name in self.runs.errors:
            errors = self.runs.errors[name][rows]
            is_invalid = ~(errors >= 0)
            if is_invalid.any():
                raise InputError(
                    f"line {self.runs.all_lines[rows][is_invalid][0]} has {name!r} but no standard "
                    "error of 0 or more; correct it, or remove the run"
                )
            return errors
        noise = self.problem.noise[name]
        if noise is None and Replicates.of(self.x[rows], self.runs.outputs[name][rows]).show_noise:
            self.notices.append(
                f"Treating {name!r} as noisy, since runs with the same inputs differ; the limits "
                "are on its mean. If an input is missing that tells those runs apart, add it."
            )
            return "fit"
        return noise

    @contextmanager
    def _in_users_terms(self, name: str, rows: Array) -> Iterator[None]:
        """Make a model's errors speak of the output's name and the file's lines."""
        try:
            yield
        except ConflictError as error:
            pair = np.flatnonzero(rows)[list(error.rows)]
            first, second = self.runs.all_lines[pair]
            a, b = self.runs.outputs[name][pair]
            raise InputError(
                f"lines {first} and {second} have the same inputs, but {name!r} is {a} and {b}; if "
                "the simulator is noisy give its noise (--noise SD or --noise fit), and otherwise "
                "remove one of them or add the input that differs"
            ) from None
        except InputError as error:
            raise InputError(f"{name!r}: {error}") from None

    def model(self, name: str) -> Posterior:
        rows = np.isfinite(self.runs.outputs[name])
        x = self.x[rows]
        y = self.runs.outputs[name][rows]
        constant = self._constant_inputs(x)
        if len(constant):
            k = constant[0]
            raise InputError(
                f"{self.space.names[k]!r} is {self.space.label(k, x[0, k])} in every run, which "
                "says nothing of its effect; leave it out, hold it fixed, or add runs that vary it"
            )
        if self.resolved.model.fit.transform == "log" and y.min() < 0:
            raise InputError(
                f"--transform log needs outputs of at least 0, and {name!r} is {y.min():g} in one "
                "run; use auto"
            )
        noise = self._noise(name, rows)
        equality = self._equality(name)
        if equality:
            with self._in_users_terms(name, rows):
                return replace(self._classify(x, y, equality, name), name=name)
        gp = self._from_factory(x, y, name, is_noisy=bool(np.any(noise)))
        if gp is None:
            with self._in_users_terms(name, rows):
                gp = fit_output(x, y, noise, self._regression())
            if gp._censoring:
                self.notices.append(_describe(gp._censoring, name))
        return replace(gp, name=name)

    def _from_factory(self, x: Array, y: Array, name: str, is_noisy: bool) -> Posterior | None:
        options = self.resolved.model
        model = options.factory(x.copy(), y.copy(), name) if options.factory else None
        if model is None:
            return None
        try:
            if not options.checks_factory:
                return replace(as_posterior(model, x), space=self.space)
            gp, self.user_models[name], notices = adopt(model, x, y, name, self.space)
        except InputError as error:
            raise InputError(f"{name!r}: {error}") from error
        self.notices += notices
        if is_noisy:
            self.notices.append(
                f"The runs of {name!r} are noisy, and only your model can allow for that."
            )
        return gp

    def _classify(self, x: Array, y: Array, equality: Inequality, name: str) -> Posterior:
        """The model of whether `y` equals the limit's value."""
        if len(np.unique(y)) > _MAX_CODES:
            raise InputError(
                "== is for a flag or a code, and this output has many values; give a band"
            )
        if self.resolved.model.factory:
            self.notices.append(
                f"The limit on {name!r} uses ==, so it gets the default classifier."
            )
        floor, cap = sorted([equality.threshold, equality.threshold + equality.sign])
        censoring = Censoring(floor, cap, binary=True)
        return fit_binary(x, equality.coded(y), censoring, self._regression()).posterior

    def crash_model(self) -> tuple[str, Posterior | None]:
        """What is made of the crashes, and the model of finishing if that is to be a limit."""
        policy = self.problem.crashes
        if self.runs.finished.all():
            return "none", None
        if policy == "ignore":
            return "ignored", None
        finished = self.runs.finished.astype(float)
        gp, log_bayes_factor = fit_binary(
            self.x, finished, Censoring(0, 1, binary=True), self._regression(), label_noise=True
        )
        if policy == "auto":
            if log_bayes_factor < np.log(_CRASH_BAYES_FACTOR):
                self.notices.append(
                    "The inputs do not predict the crashes, so they were taken for chance, and the "
                    "guarantee is about runs that finish; to avoid them, set crashes to limit "
                    "(--crashes)."
                )
                return "chance", None
            self.notices.append(
                "The inputs predict the crashes, so finishing is one more limit; to leave them "
                "out, set crashes to ignore (--crashes)."
            )
        is_taken = _FINISHED in (*self.problem.outputs, *self.space.names)
        return "limit", replace(gp, name=f"run {_FINISHED}" if is_taken else _FINISHED)


def can_fit(resolved: ResolvedProblem, runs: Runs) -> bool:
    """Whether the runs are enough for a model of every output."""
    return all(map(_Fitter(resolved, runs).can_fit, resolved.problem.outputs))


def _domain_for(tree: ConstraintTree, resolved: ResolvedProblem) -> Domain:
    """For random inputs, a fresh sample that goes where these models put failure."""
    distribution = resolved.domain._distribution
    if distribution is None:
        return resolved.domain
    proposal = fit_failure_proposal(tree, distribution, np.random.default_rng([resolved.seed, 1]))
    return sample_inputs(distribution, proposal, resolved.size, resolved.seed)


def fit_models(resolved: ResolvedProblem, runs: Runs) -> Fitted:
    """The models, and where every limit is met. The runs have the problem's names."""
    problem = resolved.problem
    fitter = _Fitter(resolved, runs)
    models = {name: fitter.model(name) for name in problem.outputs}
    limits = [
        ConstraintTree.of(models[limit.output], limit.inequalities) for limit in problem.limits
    ]
    crashes, finishing = fitter.crash_model()
    if finishing is not None:
        models[str(finishing.name)] = finishing
        limits.append(ConstraintTree.of(finishing, (Inequality(1, -1, binary=True),)))
    tree = limits[0] if len(limits) == 1 else ConstraintTree(tuple(limits))
    excursion_set = ExcursionSet.of(tree, _domain_for(tree, resolved))
    return Fitted(excursion_set, models, fitter.user_models, crashes, tuple(fitter.notices))
