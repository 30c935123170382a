"""The model check: does the model predict its own runs as well as it claims to?"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from excursion._inputs import Array
from excursion._parallel import thread_map
from excursion.gp.field import Field
from excursion.gp.posterior import Posterior, mixture_quantile
from excursion.gp.warps import Asinh

# How often each test would fail a model that is right.
_FALSE_ALARM = 0.02


@dataclass(frozen=True, eq=False, repr=False)
class ModelCheck:
    """The verdict on a model, and each run as predicted from all the others.

    Attributes
    ----------
    passed : bool
    findings : tuple of str
        What is wrong and what to try, in plain words; empty if the check passed.
    observed, predicted, lower, upper : arrays of shape (n,)
        Each run's output, and the median and 95 % interval of its leave-one-out prediction.
    residuals : array of shape (n,)
        Leave-one-out normal scores, standard normal if the model is right.
    coverage : float
        The share of runs inside their interval.
    """

    findings: tuple[str, ...]
    observed: Array
    predicted: Array
    lower: Array
    upper: Array
    residuals: Array
    coverage: float

    @property
    def passed(self) -> bool:
        return not self.findings

    def __repr__(self) -> str:
        verdict = "passed" if self.passed else "FAILED: " + " ".join(self.findings)
        return f"ModelCheck({verdict})"


class LeftOut(NamedTuple):
    """Each run's predictive mixture given the others, and the run's normal score under it."""

    weights: Array  # (fields, n), like the latent means and standard deviations
    means: Array
    stds: Array
    residuals: Array


def leave_one_out(gp: Posterior) -> LeftOut:
    """Predict each run from the others."""
    return _mix(gp, *np.array(thread_map(Field.leave_one_out, gp.fields)).swapaxes(0, 1))


def _mix(gp: Posterior, means: Array, stds: Array) -> LeftOut:
    scores = (np.array([field.latent for field in gp.fields]) - means) / stds
    # Without run i, each field is as likely as before, over its density at that run.
    log_density = -(scores**2) / 2 - np.log(stds)
    for row, field in zip(log_density, gp.fields, strict=True):
        if isinstance(field.warp, Asinh):
            row += np.log(field.warp.slope(gp.y))
    log_weights = special.log_softmax(np.log(gp.weights)[:, None] - log_density, axis=0)
    below, above = (
        special.logsumexp(log_weights + special.log_ndtr(s), axis=0) for s in (scores, -scores)
    )
    residuals = special.ndtri_exp(np.minimum(below, above)) * np.where(below < above, 1, -1)
    return LeftOut(np.exp(log_weights), means, stds, residuals)


def check_runs(gp: Posterior) -> ModelCheck:
    """Leave each run out in turn."""
    weights, means, stds, residuals = leave_one_out(gp)
    predicted, lower, upper = (
        mixture_quantile(gp.fields, weights, means, stds, level) for level in (0.5, 0.025, 0.975)
    )
    inside = np.abs(residuals) <= special.ndtri(0.975)
    # A spike widens the error bars, and would hide behind that; a miss too small to see is none.
    visible = np.abs(gp.y - predicted) > 0.02 * gp.y.std()
    strict = np.where(visible, _mix(gp, means, stds / gp.widening).residuals, residuals)
    findings = _findings(gp, strict, predicted, int(inside.sum()))
    return ModelCheck(findings, gp.y, predicted, lower, upper, residuals, float(inside.mean()))


def _findings(gp: Posterior, residuals: Array, predicted: Array, n_inside: int) -> tuple[str, ...]:
    n, found = len(residuals), []
    if n < gp.dim + 3:
        found.append(
            f"{n} runs are too few to test a model of {gp.dim} input{'s' * (gp.dim > 1)}. "
            "Add runs: ten for each input is usual."
        )
    if special.bdtr(n_inside, n, 0.95) < _FALSE_ALARM:
        found.append(
            f"Only {n_inside} of {n} runs fall in the 95 % interval predicted from the others, so "
            "the model is overconfident. Add runs, or allow for noise or a transform of the output."
        )
    outliers = np.flatnonzero(np.abs(residuals) > -special.ndtri(_FALSE_ALARM / (2 * n)))
    if len(outliers):
        worst = outliers[np.argmax(np.abs(residuals[outliers]))]
        where = ", ".join(f"{value:.4g}" for value in gp.x[worst])
        others = f" So do {len(outliers) - 1} more." if len(outliers) > 1 else ""
        found.append(
            f"The run at ({where}) gave {gp.y[worst]:.4g} where the others predict "
            f"{predicted[worst]:.4g}, a far larger miss than the model expects.{others} The "
            "output may have spikes or jumps that the model cannot foresee elsewhere. Check that "
            "run for a solver fault, and add runs around it."
        )
    if not gp.converged:
        found.append(
            "The sampler of the model's parameters did not settle. Try another seed and compare, "
            "or leave out inputs that have no effect."
        )
    return tuple(found)


def check_question(
    check: ModelCheck, gp: Posterior, threshold: float, points: Array, weights: Array
) -> ModelCheck:
    """Add what is wrong with asking this model about this threshold and these points."""
    found = []
    if not gp.y.min() <= threshold <= gp.y.max():
        found.append(
            f"The threshold {threshold:g} is outside the outputs seen ({gp.y.min():.4g} to "
            f"{gp.y.max():.4g}), so no run shows where it is crossed. Check its units, and add "
            "runs where the output should come nearest to it."
        )
    low, high = gp.x.min(axis=0), gp.x.max(axis=0)
    far = ((points < low - (high - low) / 2) | (points > high + (high - low) / 2)).any(axis=1)
    if (share := weights @ far) > 0.01:
        found.append(
            f"{share:.0%} of the domain is far outside the range of the runs, where the model can "
            "only guess. Check the units, narrow the bounds, or add runs there."
        )
    return replace(check, findings=check.findings + tuple(found))
