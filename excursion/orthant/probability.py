"""The probability that a Gaussian vector lies in a box."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from excursion._inputs import Array, Seed, as_choice, as_count, as_generator, as_number
from excursion._parallel import serial_blas
from excursion.errors import InputError, warn
from excursion.orthant import rounding, student
from excursion.orthant.auto import Auto
from excursion.orthant.box import Box, Empty, standardise, vectors
from excursion.orthant.covariance import NoCovariance, as_matrix
from excursion.orthant.estimate import Estimator, LogEstimate, Target, log
from excursion.orthant.ganmc import GanMC
from excursion.orthant.labels import Labels
from excursion.orthant.methods import GHK, Genz, MonteCarlo, Tilting

_METHODS = {
    method.name: method
    for method in (Auto(), GanMC(), GanMC(n_inner=1), Genz(), GHK(), Tilting(), MonteCarlo())
}

_DEFAULT_RTOL = 1e-3  # about three digits

# Variables are set aside only where that saves work, and only while the bias stays slight.
_MOST_KEPT_WHOLE = 100  # variables
_TOLERANCE_PARTS = 20  # their summed risk is at most one such part of the tolerance
_RISK_PARTS = 200  # and of the largest risk

_SAMPLED_SHARE = 0.5  # of the tolerance, where the rest is kept for a repair of the matrix
_NOTHING = LogEstimate(-math.inf, details={"method": "exact"})


@dataclass(frozen=True, repr=False)
class Probability:
    """An estimated box probability.

    Attributes
    ----------
    value, std_error : float
    log_value, rel_error : float
        The logarithm and std_error / value, which stay meaningful when `value` underflows.
    converged : bool
        Whether the tolerance was met.
    method : str
        What ran. "auto" reports "exact", "genz", "lattice", "guided", "tilting" or "union".
    n_samples : int
    n_active, p_active, remainder, n_inner, acceptance_rate : optional
        For GMC and GanMC: the paper's q, p_q, R_q and m*, and the truncated sampler's rate.
    """

    value: float
    std_error: float
    log_value: float
    rel_error: float
    converged: bool
    method: str
    n_samples: int
    n_active: int | None = None
    p_active: float | None = None
    remainder: float | None = None
    n_inner: int | None = None
    acceptance_rate: float | None = None

    def __repr__(self) -> str:
        value = f"{self.value:.10g} ± {self.std_error:.2g}"
        if self.value == 0 and self.log_value > -math.inf:
            value = f"exp({self.log_value:.9g} ± {self.rel_error:.2g})"
        state = "" if self.converged else ", not converged"
        return f"Probability({value}, method={self.method!r}{state})"


def set_aside(risk: Array, allowance: float) -> tuple[Array, float]:
    """Drop the least risky variables, up to a summed risk. Returns the others, and that sum."""
    order = np.argsort(risk, kind="stable")
    total = np.cumsum(risk[order])
    count = int(np.searchsorted(total, allowance, side="right"))
    return np.sort(order[count:]), float(total[count - 1]) if count else 0.0


def estimate_box(
    box: Box, method: Estimator, target: Target, rng: np.random.Generator
) -> LogEstimate:
    """Run an estimator on the variables that matter, and charge the others to the error."""
    box, charged = box.constrained(), 0.0
    if not len(box):
        return LogEstimate(0.0, details={"method": "exact"})
    if len(box) > _MOST_KEPT_WHOLE:
        # Near one it is the small complement that matters, so the allowance shrinks with it.
        tolerance = max(target.atol, target.rtol * (1 - box.risk.sum()))
        allowance = min(tolerance / _TOLERANCE_PARTS, box.risk.max() / _RISK_PARTS)
        keep, charged = set_aside(box.risk, allowance)
        if charged and (not isinstance(method, Auto) or max(map(len, box.blocks())) > 2):
            box = box.subset(keep)
        else:
            charged = 0.0
    # Plain Monte Carlo spends its time in BLAS; the others in our own threads.
    with nullcontext() if isinstance(method, MonteCarlo) else serial_blas():
        try:
            estimate = method._estimate(box, replace(target, charged=charged), rng)
        except Empty:
            return _NOTHING
    return estimate.charged(log(charged))


def _despite_rounding(
    solve: Callable[[Array, Target], LogEstimate],
    mended: rounding.Repair,
    target: Target,
    rng: np.random.Generator,
) -> tuple[LogEstimate, bool]:
    """The estimate, charged with how far rounding moves it; and whether that alone is too far."""
    part = replace(target, atol=_SAMPLED_SHARE * target.atol, rtol=_SAMPLED_SHARE * target.rtol)
    sampled = solve(mended.cov, part)
    alike = replace(part, max_samples=max(sampled.n_samples, 1))
    log_move = max(sampled.log_gap(solve(cov, alike)) for cov in mended.rivals(rng))
    if sampled.log_value == -math.inf and not math.exp(log_move):
        return sampled, False
    estimate = sampled.charged(log_move)
    return estimate, target.excess(sampled) <= 1 < target.excess(estimate)


def orthant_probability(
    mean: Any,
    cov: Any,
    lower: Any = -np.inf,
    upper: Any = np.inf,
    *,
    df: float | None = None,
    method: str | Estimator = "auto",
    atol: float | None = None,
    rtol: float | None = None,
    max_samples: int | None = None,
    rng: Seed = None,
) -> Probability:
    """Estimate P(lower ≤ X ≤ upper) for X ~ N(mean, cov).

    Parameters
    ----------
    mean, lower, upper : float or array of shape (d,)
    cov : array of shape (d, d)
        Positive semi-definite; it may be singular. At most 20,000 variables. One that rounding
        has made indefinite is repaired, and the effect is charged to the error.
    df : float, optional
        Makes X Student's t with these degrees of freedom, centre `mean` and scale matrix `cov`.
    method : str or Estimator
        "auto", "ganmc", "gmc", "genz", "ghk", "tilting", "mc", or a configured `GanMC`.
    atol, rtol : float, optional
        Sampling stops once std_error ≤ max(atol, rtol * value). One that is left out counts as
        zero; with neither, rtol is 1e-3.
    max_samples : int, optional
        The budget, though a first batch of about 2,000 is always drawn. The default allows some
        tens of seconds. If it ends first, `converged` is false and a warning says so.
    rng : int or numpy.random.Generator, optional

    Notes
    -----
    pandas arguments are aligned by label to the first labelled one, and arguments with no labels
    (or a default RangeIndex) are taken to be in its order.

    Examples
    --------
    >>> cov = 0.5 + 0.5 * np.eye(99)
    >>> p = orthant_probability(0, cov, upper=0, rng=0)
    >>> round(p.value, 3), p.converged
    (0.01, True)
    """
    if not isinstance(method, Estimator):
        method = _METHODS[as_choice(method, "method", _METHODS)]
    target = Target(
        0.0 if atol is None else as_number(atol, "atol"),
        (_DEFAULT_RTOL if atol is None else 0.0) if rtol is None else as_number(rtol, "rtol"),
        None if max_samples is None else as_count(max_samples, "max_samples"),
    )
    if min(target.atol, target.rtol) < 0:
        raise InputError(f"atol = {atol} and rtol = {rtol} must not be negative")
    generator, freedom = as_generator(rng), student.as_df(df)
    labels = Labels()
    mean, cov, lower, upper = labels.problem(mean, cov, lower, upper)
    estimator, cov = method._aligned(labels), as_matrix(cov)
    mean, lower, upper = vectors(mean, lower, upper, len(cov))

    def solve(cov: Array, target: Target) -> LogEstimate:
        try:
            box, _ = standardise(mean, cov, lower, upper, freedom)
        except Empty:
            return _NOTHING
        return estimate_box(box, estimator, target, generator)

    blamed = ""
    try:
        estimate = solve(cov, target)
    except NoCovariance as fault:
        mended = rounding.repair(cov, mean, lower, upper, fault)
        estimate, too_coarse = _despite_rounding(solve, mended, target, generator)
        blamed = mended.cause if too_coarse else ""
        if blamed == rounding.DOUBLE:
            raise InputError(
                f"{fault}. Rounding may be the cause, but some limits lie within that rounding "
                "of the mean; move those limits, or leave their variables out"
            ) from None
    details: dict[str, Any] = {"method": method.name} | estimate.details
    result = Probability(
        value=math.exp(estimate.log_value),
        std_error=math.exp(estimate.log_error),
        log_value=float(estimate.log_value),
        rel_error=estimate.rel_error,
        converged=target.excess(estimate) <= 1,
        n_samples=estimate.n_samples,
        **details,
    )
    if blamed:
        warn(
            f"rounding to {blamed} has left cov indefinite, and the value uncertain by "
            f"{result.std_error:.2g}, above the tolerance; {rounding.REMEDY}, or raise atol or rtol"
        )
    elif not result.converged:
        warn(
            f"the budget ended after {result.n_samples:,} samples with a standard error of "
            f"{result.std_error:.2g}, above the tolerance; raise max_samples, atol or rtol"
            + ("" if isinstance(method, Auto) else ', or use method="auto"')
        )
    return result
