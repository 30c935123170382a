"""The model check: does the model predict its own runs as well as it claims to?"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion.diagnostics.design_diagnostics import is_far, untested_effects
from excursion.gp.loo.predictions import LeaveOneOut, Mixture, leave_one_out, mix, mixture_quantile
from excursion.problem.limits import Inequality

_FALSE_ALARM = 0.02  # how often each test would fail a model that is right
_VISIBLE = 0.02  # of the outputs' standard deviation: a smaller miss would not show on a plot
_SPARE_RUNS = 3  # beyond one for each input, for the mean, the variance and the run left out
_FAR_SHARE = 0.01  # of a domain may be far outside the runs
_TOLD = 3  # blind spots are named, and the rest counted
_FLAT = 1e-3  # of the outputs' standard deviation: predictions that differ by less are one value
_BETWEEN = 0.382  # of the way from one run to the next: no simple share, which a grid would hit

# In a run's standard deviations: within the first a limit is near it, and the error bars allow for
# a miss of the second, since the last design that a 95 % set takes in has about that to spare.
_NEAR, _ALLOWED_FOR = 3.0, 2.33


@dataclass(frozen=True, eq=False, repr=False)
class ModelCheck:
    """The verdict on a model, and each run as predicted from all the others.

    Attributes
    ----------
    passed : bool
    findings : tuple of str
        What is wrong and what to try, in plain words; empty if the check passed.
    remarks : tuple of str
        What is odd about the model, and does not put the set in doubt.
    observed, predicted, lower, upper : arrays of shape (n,)
        Each run's output, and the median and 95 % interval of its leave-one-out prediction.
    residuals : array of shape (n,)
        Leave-one-out normal scores, standard normal if the model is right.
    coverage : float
        The share of runs inside their interval.
    outputs : mapping from names to ModelCheck
        With several outputs, the check of each; the arrays above then follow one another.
    """

    findings: tuple[str, ...]
    observed: Array
    predicted: Array
    lower: Array
    upper: Array
    residuals: Array
    coverage: float
    outputs: Mapping[str, "ModelCheck"] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        return not self.findings

    def __repr__(self) -> str:
        verdict = "passed" if self.passed else "FAILED: " + " ".join(self.findings)
        return f"ModelCheck({verdict})"


def _where(gp: Mixture, run: int) -> str:
    values = gp.space.designs(gp.x[[run]])[0].values() if gp.space else gp.x[run]
    return ", ".join(v if isinstance(v, str) else f"{v:.4g}" for v in values)


class _Misses(NamedTuple):
    """The runs left out in turn, and their normal scores before the error bars were widened."""

    left_out: LeaveOneOut
    strict: Array


def _examine(gp: Mixture) -> tuple[ModelCheck, _Misses]:
    """The check, with a large miss as a remark: whether it matters depends on the question."""
    weights, means, stds, residuals = left_out = leave_one_out(gp)
    predicted, lower, upper = (
        mixture_quantile(gp.components, weights, means, stds, level)
        for level in (0.5, 0.025, 0.975)
    )
    inside = np.abs(residuals) <= special.ndtri(0.975)
    # A spike widens the error bars, and would hide behind that; a miss too small to see is none.
    visible = np.abs(gp.y - predicted) > _VISIBLE * gp.y.std()
    narrow = [
        std / gp.widening / f.local_scale() for f, std in zip(gp.components, stds, strict=True)
    ]
    strict = np.where(visible, mix(gp, means, np.array(narrow)).residuals, residuals)
    findings = _findings(gp, int(inside.sum()))
    check = ModelCheck(findings, gp.y, predicted, lower, upper, residuals, float(inside.mean()))
    return replace(check, remarks=_spikes(gp, strict, predicted)), _Misses(left_out, strict)


def _learns_nothing(gp: Mixture) -> bool:
    """Whether the runs differ, and yet the model predicts one value between them."""
    between = gp.x[1:] + _BETWEEN * (gp.x[:-1] - gp.x[1:])
    if len(gp.components) > 1 or gp.is_noisy or len(between) < _SPARE_RUNS:
        return False
    mean = gp.components[0].marginals(between)[0]
    return bool(np.median(np.abs(mean - np.median(mean))) < _FLAT * gp.components[0].latent.std())


def _findings(gp: Mixture, n_inside: int) -> tuple[str, ...]:
    n, found = len(gp.y), []
    if n < gp.dim + _SPARE_RUNS:
        found.append(
            f"{n} runs are too few to test a model of {gp.dim} input{'s' * (gp.dim > 1)}. "
            "Add runs: ten for each input is usual."
        )
    if special.bdtr(n_inside, n, 0.95) < _FALSE_ALARM:
        found.append(
            f"Only {n_inside} of {n} runs fall in the 95 % interval predicted from the others, so "
            "the model is overconfident. Add runs, or allow for noise or a transform of the output."
        )
    if not gp.converged:
        found.append(
            "The sampler of the model's parameters did not settle. Try another seed and compare, "
            "or leave out inputs that have no effect."
        )
    if _learns_nothing(gp):
        found.append(
            "The model predicts its prior mean between the runs, and so has learnt nothing from "
            "them: its length scales are too short. Scale the inputs and train again, or use fit."
        )
    return tuple(found)


def _spikes(gp: Mixture, residuals: Array, predicted: Array) -> tuple[str, ...]:
    outliers = np.abs(residuals) > -special.ndtri(_FALSE_ALARM / (2 * len(residuals)))
    if not outliers.any():
        return ()
    worst = int(np.abs(residuals).argmax())
    others = f" So do {outliers.sum() - 1} more." if outliers.sum() > 1 else ""
    return (
        f"The run at ({_where(gp, worst)}) gave {gp.y[worst]:.4g} where the others predict "
        f"{predicted[worst]:.4g}, a far larger miss than the model expects.{others} The "
        "output may have spikes or jumps that the model cannot foresee elsewhere. Check that "
        "run for a solver fault, and add runs around it.",
    )


def check_runs(gp: Mixture) -> ModelCheck:
    """Leave each run out in turn. With no limit to go by, any large miss fails the model."""
    check, _ = _examine(gp)
    return replace(check, findings=check.findings + check.remarks, remarks=())


def _surprise(gp: Mixture, check: ModelCheck, misses: _Misses, inequality: Inequality) -> list[str]:
    """A miss of the kind that would spoil the set: large, near the limit, and on its bad side."""
    weights, means, stds, residuals = misses.left_out
    edges = np.array([[f.latent_threshold(inequality)] for f in gp.components])
    breaks = (weights * special.ndtr(inequality.sign * (means - edges) / stds)).sum(axis=0)
    expected, miss = -special.ndtri(np.clip(breaks, 0, 1)), inequality.sign * residuals
    near = (expected > -_NEAR) & ((expected < miss + _NEAR) | ~inequality.holds(gp.y))
    unlikely = inequality.sign * misses.strict > -special.ndtri(_FALSE_ALARM / max(near.sum(), 1))
    if not (grave := near & unlikely & (miss > _ALLOWED_FOR)).any():
        return []
    run = int(np.where(grave, miss, 0).argmax())
    return [
        f"Near the limit {inequality}, the run at ({_where(gp, run)}) gave {gp.y[run]:.4g} where "
        f"the others predict {check.predicted[run]:.4g}, which is worse than the error bars allow "
        "for. The set may hide more such spikes or jumps. Check that run for a solver fault, and "
        "add runs around it."
    ]


def check_limits(gp: Mixture, inequalities: Sequence[Inequality], *, crossed: bool) -> ModelCheck:
    """The check of a model for these limits. `crossed`: whether the runs cross any of a set's."""
    check, misses = _examine(gp)
    unseen = tuple(
        f"The threshold {inequality.threshold:g} is outside the outputs seen ({gp.y.min():.4g} to "
        f"{gp.y.max():.4g}), so no run shows where it is crossed. Check its units, and add "
        "runs where the output should come nearest to it."
        for inequality in inequalities
        if not spans(gp, inequality)
    )
    surprises = [
        text for inequality in inequalities for text in _surprise(gp, check, misses, inequality)
    ]
    # A limit that never binds is usual among several, and alone is more often a slip of units.
    findings = (*check.findings, *surprises, *(() if crossed else unseen))
    remarks = (*(() if surprises else check.remarks), *(unseen if crossed else ()))
    return replace(check, findings=findings, remarks=remarks)


def spans(gp: Mixture, inequality: Inequality) -> bool:
    return bool(gp.y.min() <= inequality.threshold <= gp.y.max())


def check_design(gp: Mixture, points: Array, weights: Array) -> tuple[str, ...]:
    """What is asked at `points` that these runs cannot show, whatever their outputs."""
    found = []
    if (share := weights @ is_far(gp.x, points)) > _FAR_SHARE:
        found.append(
            f"{share:.0%} of the domain is far outside the range of the runs, where the model can "
            "only guess. Check the units, narrow the bounds, or add runs there."
        )
    if blind := untested_effects(gp.x, points, gp.space)[0]:
        more = f"; and {len(blind) - _TOLD} more of the kind" * (len(blind) > _TOLD)
        found.append(
            f"The runs cannot show what is asked: in them, {'; '.join(blind[:_TOLD])}{more}. "
            "Add the runs that suggest gives, which supply what is missing."
        )
    return tuple(found)


def join_checks(checks: Mapping[str, ModelCheck]) -> ModelCheck:
    """One verdict on several outputs, whose findings each name theirs."""
    if len(checks) == 1:
        return next(iter(checks.values()))

    def named(part: str) -> tuple[str, ...]:
        outputs: dict[str, list[str]] = {}
        for name, check in checks.items():
            for text in getattr(check, part):
                outputs.setdefault(text, []).append(name)
        return tuple(f"{', '.join(names)}: {text}" for text, names in outputs.items())

    observed, predicted, lower, upper, residuals = (
        np.concatenate([getattr(check, part) for check in checks.values()])
        for part in ("observed", "predicted", "lower", "upper", "residuals")
    )
    coverage = float(np.mean(np.abs(residuals) <= special.ndtri(0.975)))
    arrays = (observed, predicted, lower, upper, residuals)
    return ModelCheck(named("findings"), *arrays, coverage, checks, named("remarks"))
