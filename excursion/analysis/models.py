"""From named runs to a model of each output, and the set where all the limits are met."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from excursion._core.arguments import Array
from excursion.analysis.domains import sample_inputs
from excursion.analysis.exact_outputs import ExactOutputs
from excursion.analysis.output_model import OutputModel
from excursion.analysis.resolved_problem import ResolvedProblem
from excursion.errors import InputError
from excursion.gp.adapters.factory import adopt, as_posterior
from excursion.gp.conditioning import ConflictError, prepare_runs
from excursion.gp.fit import fit_binary, fit_output
from excursion.gp.inference.regression import Regression, varies
from excursion.gp.likelihoods.noise import Replicates
from excursion.gp.posterior import Posterior
from excursion.gp.warps import Censoring
from excursion.problem.assumptions import Assumption
from excursion.problem.limits import Inequality
from excursion.problem.runs import Runs
from excursion.reliability.sequential_is import fit_failure_proposal
from excursion.sets.constraint_tree import ConstraintTree
from excursion.sets.excursion_set import FINISHED, NO_CLIFF, ExcursionSet
from excursion.sets.scenarios.design_set import DesignSet

# Crashes count, unless chance explains them this many times better than the inputs do. Scattered
# crashes then pass for a region in about one table of eight.
_CHANCE_BAYES_FACTOR = 2
_MAX_CODES = 10  # distinct values of an output that is compared by ==
_MIN_RUNS = 3  # for a study's first model

_FLAG = Censoring(0, 1, binary=True)


@dataclass(frozen=True, eq=False)
class Fitted:
    """What the runs give for a resolved problem.

    Attributes
    ----------
    models : mapping
        By output; then those of staying off a cliff and of finishing, if they are limits.
    user_models : mapping
        For the outputs whose model came from a factory, whether it is calibrated.
    finished : boolean array
        The runs that gave every output, and no value that is taken for a crash.
    crashes, notices
        As in `Result`.
    """

    excursion_set: ExcursionSet
    models: Mapping[str, Posterior]
    user_models: Mapping[str, bool]
    finished: Array
    crashes: str
    cliff: Posterior | None
    notices: tuple[str, ...]


class _Fitter:
    """Fits the models of one table of runs, which have the problem's names."""

    def __init__(self, resolved: ResolvedProblem, runs: Runs) -> None:
        self.resolved = resolved
        self.problem = resolved.problem
        self.space = resolved.run_space
        self.runs = runs
        self.x = self.space.encode(runs.inputs, "runs")
        # A model copes with one value of a categorical or a fixed input, and of no other.
        self.must_vary = (self.space.counts > 1) & ~self.space.is_categorical
        self.notices: list[str] = []
        self.user_models: dict[str, bool] = {}

    def _regression(self) -> Regression:
        resolved = self.resolved
        rng = np.random.default_rng(resolved.seed)
        return Regression(self.space, resolved.run_domain._bulk_bounds, resolved.model.fit, rng)

    def _equality(self, name: str) -> Inequality | None:
        """The output's limit, if that is written with ==."""
        return next((each for each in self.problem._inequalities_on(name) if each.binary), None)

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
                Assumption(
                    f"Treating {name!r} as noisy, with the limits on its mean",
                    "runs with the same inputs differ",
                    "add the input that tells those runs apart (--inputs)",
                )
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

    def model(self, name: str) -> Posterior | OutputModel:
        """An output's model; or, if it is the default one of exact runs, what is to be fitted."""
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
                return self._classify(x, y, equality, name)
        gp = self._from_factory(x, y, name, is_noisy=bool(np.any(noise)))
        if gp is not None:
            return gp
        with self._in_users_terms(name, rows):
            adapts = self.resolved.model.fit.adapts and self.problem._inequalities_on(name)
            if np.any(noise) or not adapts or not varies(y):
                return fit_output(x, y, noise, self._regression())
            x, y, _ = prepare_runs(x, y, None)
        return OutputModel.of(x, y, self.problem._inequalities_on(name), self._regression())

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

    def _free_name(self, name: str) -> str:
        is_taken = name in (*self.problem.outputs, *self.space.names)
        return f"run {name}" if is_taken else name

    def cliff_model(self, is_off_cliff: Array, has_result: Array) -> dict[str, Posterior]:
        """The model of staying in the usual regime, if some run left it."""
        if not is_off_cliff.any():
            return {}
        x = self.x[has_result | is_off_cliff]
        is_regular = ~is_off_cliff[has_result | is_off_cliff]
        found = fit_binary(x, is_regular.astype(float), _FLAG, self._regression())
        return {self._free_name(NO_CLIFF): found.posterior}

    def crash_model(self, finished: Array) -> tuple[str, dict[str, Posterior]]:
        """What is made of the crashes, and the model of finishing if that is to be a limit."""
        policy = self.problem.crashes
        if finished.all():
            return "none", {}
        if policy == "ignore":
            return "ignored", {}
        gp, log_bayes_factor = fit_binary(
            self.x, finished.astype(float), _FLAG, self._regression(), label_noise=True
        )
        if policy == "auto" and log_bayes_factor < -np.log(_CHANCE_BAYES_FACTOR):
            statement = "Treating the crashes as chance, so the guarantee is about runs that finish"
            reason = "chance explains them clearly better than the inputs do"
            self.notices.append(Assumption(statement, reason, "--crashes limit"))
            return "chance", {}
        if policy == "auto":
            statement = "Treating finishing as one more limit"
            reason = "the crashes may depend on the inputs"
            self.notices.append(Assumption(statement, reason, "--crashes ignore"))
        return "limit", {self._free_name(FINISHED): gp}


def can_fit(resolved: ResolvedProblem, runs: Runs) -> bool:
    """Whether the runs are enough for a model of every output."""
    return all(map(_Fitter(resolved, runs).can_fit, resolved.problem.outputs))


def _set_of(tree: ConstraintTree, resolved: ResolvedProblem) -> ExcursionSet:
    """Random inputs get a fresh sample, which goes where these models put failure."""
    if resolved.scenarios:
        return DesignSet(tree, resolved.domain, resolved.scenarios, resolved.seed)
    distribution = resolved.domain._distribution
    if distribution is None:
        return ExcursionSet.of(tree, resolved.domain)
    proposal = fit_failure_proposal(tree, distribution, np.random.default_rng([resolved.seed, 1]))
    domain = sample_inputs(distribution, proposal, resolved.size, resolved.seed)
    return ExcursionSet.of(tree, domain)


def fit_models(resolved: ResolvedProblem, runs: Runs, *, compare: bool = True) -> Fitted:
    """The models, and where every limit is met. The runs have the problem's names.

    Without `compare`, other models of an output are not tried, which is enough to choose a run.
    """
    problem = resolved.problem
    fitter = _Fitter(resolved, runs)
    first = {name: fitter.model(name) for name in problem.outputs}
    to_fit = {name: each for name, each in first.items() if isinstance(each, OutputModel)}
    exact = ExactOutputs(to_fit, fitter.x, runs.all_lines, runs._valid, resolved.seed)
    if compare:
        exact.compare_models()
    fitter.notices += exact.notices

    finished = runs.finished & ~exact.is_code
    crashes, flags = fitter.crash_model(finished)
    cliff = fitter.cliff_model(exact.is_off_cliff, finished)
    flags = cliff | flags
    fitted: dict[str, Any] = first | exact.posteriors | flags
    models = {name: replace(gp, name=name) for name, gp in fitted.items()}

    limits = [
        ConstraintTree.of(models[limit.output], limit.inequalities) for limit in problem.limits
    ]
    limits += [ConstraintTree.of(models[name], (Inequality(1, -1, binary=True),)) for name in flags]
    tree = limits[0] if len(limits) == 1 else ConstraintTree(tuple(limits))
    return Fitted(
        excursion_set=_set_of(tree, resolved),
        models=models,
        user_models=fitter.user_models,
        finished=finished,
        crashes=crashes,
        cliff=next((models[name] for name in cliff), None),
        notices=tuple(fitter.notices),
    )
