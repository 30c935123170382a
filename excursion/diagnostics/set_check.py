"""The model check of one set: `gp/loo/model_check.py`, plus what its limits and its domain ask."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion.diagnostics.design_diagnostics import is_extrapolation, untested_effects
from excursion.gp.loo.model_check import (
    FALSE_ALARM,
    INTERVAL_Z,
    CrossValidation,
    ModelCheck,
    cross_validate,
    describe_run,
)
from excursion.gp.posterior import Posterior
from excursion.problem.limits import Inequality

_MAX_EXTRAPOLATED = 0.01  # the fraction of a domain that may be far outside the runs
_MAX_NAMED_EFFECTS = 3  # the rest are counted

# In a run's own standard deviations.
_NEAR_LIMIT_Z = 3.0
_TOLERATED_Z = 2.33  # the last design that a 95 % set takes in has about this much to spare


def is_crossed(gp: Posterior, inequality: Inequality) -> bool:
    """Whether the runs' outputs reach both sides of the threshold."""
    return bool(gp.y.min() <= inequality.threshold <= gp.y.max())


def _outlier_near_limit(gp: Posterior, cv: CrossValidation, inequality: Inequality) -> list[str]:
    """A miss of the sort that would spoil the set: large, near the limit, and on its bad side."""
    loo, sign = cv.loo, inequality.sign
    thresholds = np.array([[each.latent_threshold(inequality)] for each in gp.components])
    p_fail = (loo.weights * special.ndtr(sign * (loo.means - thresholds) / loo.stds)).sum(axis=0)
    predicted_z = -special.ndtri(np.clip(p_fail, 0, 1))  # how far inside the others put each run
    worse_by = sign * loo.residuals

    could_be_safe = predicted_z > -_NEAR_LIMIT_Z
    came_close = (predicted_z - worse_by < _NEAR_LIMIT_Z) | ~inequality.holds(gp.y)
    is_near = could_be_safe & came_close
    critical_z = -special.ndtri(FALSE_ALARM / max(is_near.sum(), 1))
    is_outlier = is_near & (sign * cv.uninflated_residuals > critical_z) & (worse_by > _TOLERATED_Z)
    if not is_outlier.any():
        return []
    run = int(np.where(is_outlier, worse_by, 0).argmax())
    return [
        f"Near the limit {inequality}, the run at ({describe_run(gp, run)}) gave {gp.y[run]:.4g} "
        f"where the others predict {cv.check.predicted[run]:.4g}, which is worse than the error "
        "bars allow for. The set may hide more such spikes or jumps. Check that run for a solver "
        "fault, and add runs around it."
    ]


def check_limits(
    gp: Posterior, inequalities: Sequence[Inequality], *, any_crossed: bool
) -> ModelCheck:
    """The check of one model for its limits. `any_crossed` is about all the limits of the set."""
    cv = cross_validate(gp)
    outliers = [text for each in inequalities for text in _outlier_near_limit(gp, cv, each)]
    findings = [*cv.check.findings, *outliers]
    remarks = [] if outliers else list(cv.check.remarks)

    uncrossed = [
        f"The threshold {inequality.threshold:g} is outside the outputs seen ({gp.y.min():.4g} to "
        f"{gp.y.max():.4g}), so no run shows where it is crossed. Check its units, and add "
        "runs where the output should come nearest to it."
        for inequality in inequalities
        if not is_crossed(gp, inequality)
    ]
    # A limit that never binds is usual among several, and alone is more often a slip of units.
    if any_crossed:
        remarks += uncrossed
    else:
        findings += uncrossed
    return replace(cv.check, findings=tuple(findings), remarks=tuple(remarks))


def check_design(gp: Posterior, points: Array, weights: Array) -> tuple[str, ...]:
    """What a domain asks that these runs cannot show, whatever their outputs."""
    findings = []
    # Far on the input's own scale, or on the scale along which the model extrapolates.
    own_scale = gp.space.is_logarithmic if gp.space else np.zeros(gp.dim, bool)
    model_scale = gp._favours_log
    is_far = is_extrapolation(gp.x, points, own_scale) | is_extrapolation(gp.x, points, model_scale)
    if weights @ is_far > _MAX_EXTRAPOLATED:
        findings.append(
            f"{weights @ is_far:.0%} of the domain is far outside the range of the runs, where the "
            "model can only guess. Check the units, narrow the bounds, or add runs there."
        )

    effects = untested_effects(gp.x, points, gp.space).descriptions
    if effects:
        named = effects[:_MAX_NAMED_EFFECTS]
        if len(effects) > len(named):
            named.append(f"and {len(effects) - len(named)} more of the kind")
        findings.append(
            f"The runs cannot show what is asked: in them, {'; '.join(named)}. "
            "Add the runs that suggest gives, which supply what is missing."
        )
    return tuple(findings)


def _with_names(texts: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
    """Each distinct text, after the names of the outputs that have it."""
    outputs: dict[str, list[str]] = {}
    for name, own in texts.items():
        for text in own:
            outputs.setdefault(text, []).append(name)
    return tuple(f"{', '.join(names)}: {text}" for text, names in outputs.items())


def join_checks(checks: Mapping[str, ModelCheck]) -> ModelCheck:
    """One verdict on several outputs."""
    if len(checks) == 1:
        return next(iter(checks.values()))
    arrays = {
        name: np.concatenate([getattr(check, name) for check in checks.values()])
        for name in ("observed", "predicted", "lower", "upper", "residuals")
    }
    return ModelCheck(
        findings=_with_names({name: check.findings for name, check in checks.items()}),
        remarks=_with_names({name: check.remarks for name, check in checks.items()}),
        coverage=float(np.mean(np.abs(arrays["residuals"]) <= INTERVAL_Z)),
        outputs=checks,
        **arrays,
    )
