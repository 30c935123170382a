"""The model check: does the model predict its own runs as well as it claims to?"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from excursion._inputs import Array
from excursion.gp.mixture import Mixture, leave_one_out, mix, mixture_quantile

_FALSE_ALARM = 0.02  # how often each test would fail a model that is right
_VISIBLE = 0.02  # of the outputs' standard deviation: a smaller miss would not show on a plot
_SPARE_RUNS = 3  # beyond one for each input, for the mean, the variance and the run left out
_FAR, _FAR_SHARE = 0.5, 0.01  # in ranges of the runs; and the share of a domain that may be so far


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

    @property
    def passed(self) -> bool:
        return not self.findings

    def __repr__(self) -> str:
        verdict = "passed" if self.passed else "FAILED: " + " ".join(self.findings)
        return f"ModelCheck({verdict})"


def check_runs(gp: Mixture) -> ModelCheck:
    """Leave each run out in turn."""
    weights, means, stds, residuals = leave_one_out(gp)
    predicted, lower, upper = (
        mixture_quantile(gp.fields, weights, means, stds, level) for level in (0.5, 0.025, 0.975)
    )
    inside = np.abs(residuals) <= special.ndtri(0.975)
    # A spike widens the error bars, and would hide behind that; a miss too small to see is none.
    visible = np.abs(gp.y - predicted) > _VISIBLE * gp.y.std()
    strict = np.where(visible, mix(gp, means, stds / gp.widening).residuals, residuals)
    findings = _findings(gp, strict, predicted, int(inside.sum()))
    return ModelCheck(findings, gp.y, predicted, lower, upper, residuals, float(inside.mean()))


def _findings(gp: Mixture, residuals: Array, predicted: Array, n_inside: int) -> tuple[str, ...]:
    n, found = len(residuals), []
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
    check: ModelCheck, gp: Mixture, thresholds: Sequence[float], points: Array, weights: Array
) -> ModelCheck:
    """Add what is wrong with asking this model about this threshold and these points."""
    found = []
    for threshold in (t for t in thresholds if not gp.y.min() <= t <= gp.y.max()):
        found.append(
            f"The threshold {threshold:g} is outside the outputs seen ({gp.y.min():.4g} to "
            f"{gp.y.max():.4g}), so no run shows where it is crossed. Check its units, and add "
            "runs where the output should come nearest to it."
        )
    low, high = gp.x.min(axis=0), gp.x.max(axis=0)
    reach = _FAR * (high - low)
    far = ((points < low - reach) | (points > high + reach)).any(axis=1)
    if (share := weights @ far) > _FAR_SHARE:
        found.append(
            f"{share:.0%} of the domain is far outside the range of the runs, where the model can "
            "only guess. Check the units, narrow the bounds, or add runs there."
        )
    return replace(check, findings=check.findings + tuple(found))


def join_checks(checks: Mapping[str, ModelCheck]) -> ModelCheck:
    """One verdict on several outputs, whose findings each name theirs."""
    if len(checks) == 1:
        return next(iter(checks.values()))
    outputs: dict[str, list[str]] = {}
    for name, check in checks.items():
        for finding in check.findings:
            outputs.setdefault(finding, []).append(name)
    findings = tuple(f"{', '.join(names)}: {finding}" for finding, names in outputs.items())
    observed, predicted, lower, upper, residuals = (
        np.concatenate([getattr(check, part) for check in checks.values()])
        for part in ("observed", "predicted", "lower", "upper", "residuals")
    )
    coverage = float(np.mean(np.abs(residuals) <= special.ndtri(0.975)))
    return ModelCheck(findings, observed, predicted, lower, upper, residuals, coverage, checks)
