"""The probability that a Gaussian vector lies in a box."""

import math
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from excursion._core.arguments import Array, Seed, as_choice, as_count, as_generator, as_number
from excursion._core.parallel import serial_blas
from excursion.errors import InputError, warn
from excursion.orthant.box import psd_repair, student
from excursion.orthant.box.covariance import InvalidCovariance, as_matrix
from excursion.orthant.box.labels import Labels
from excursion.orthant.box.standardize import Box, EmptyBox, standardise, vectors
from excursion.orthant.estimators.auto import Auto
from excursion.orthant.estimators.base import Estimator, LogEstimate, Target, log
from excursion.orthant.estimators.methods import GHK, Genz, MonteCarlo, Tilting
from excursion.orthant.ganmc.estimator import GanMC
from excursion.orthant.matrix_free import lazy_box
from excursion.orthant.matrix_free.kernel_matrix import KernelMatrix

_METHODS = {
    method.name: method
    for method in (Auto(), GanMC(), GanMC(n_inner=1), Genz(), GHK(), Tilting(), MonteCarlo())
}

_DEFAULT_RTOL = 1e-3  # about three digits

# Variables are dropped only where that saves work, and only while the bias stays slight.
_MOST_KEPT_WHOLE = 100  # variables
_TOLERANCE_PARTS = 20  # their summed risk is at most one such part of the tolerance
_RISK_PARTS = 200  # and of the largest risk

_SAMPLING_FRACTION = 0.5  # of the tolerance, where the rest is kept for a repair of the matrix
_LEAST_COUNTED = 1e-3  # about the smallest value that a large field's paths can show
_ZERO = LogEstimate(-math.inf, details={"method": "exact"})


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
        What ran. "auto" reports "exact", "genz", "lattice", "guided", "tilting" or "union";
        and for a large `KernelMatrix`, "screened" or "neighbours".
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


def drop_negligible(risk: Array, allowance: float) -> tuple[Array, float]:
    """Drop the least risky variables, up to a summed risk. Returns the others, and that sum."""
    order = np.argsort(risk, kind="stable")
    total = np.cumsum(risk[order])
    count = int(np.searchsorted(total, allowance, side="right"))
    return np.sort(order[count:]), float(total[count - 1]) if count else 0.0


def _allowance(risk: Array, target: Target, least: float = 0.0) -> float:
    """The risk that may be dropped, where no value below `least` could be resolved anyway."""
    # Near one it is the small complement that matters, so the allowance shrinks with it.
    tolerance = max(target.atol, target.rtol * max(1 - risk.sum(), least))
    return min(tolerance / _TOLERANCE_PARTS, risk.max(initial=0) / _RISK_PARTS)


def estimate_box(
    box: Box, method: Estimator, target: Target, rng: np.random.Generator
) -> LogEstimate:
    """Run an estimator on the variables that matter, and add the others' risk to the error."""
    box, bias = box.constrained(), 0.0
    if not len(box):
        return LogEstimate(0.0, details={"method": "exact"})
    if len(box) > _MOST_KEPT_WHOLE:
        keep, bias = drop_negligible(box.risk, _allowance(box.risk, target))
        if bias and (not isinstance(method, Auto) or max(map(len, box.blocks())) > 2):
            box = box.subset(keep)
        else:
            bias = 0.0
    # Plain Monte Carlo spends its time in BLAS; the others in our own threads.
    with nullcontext() if isinstance(method, MonteCarlo) else serial_blas():
        try:
            estimate = method._estimate(box, target.with_bias(bias), rng)
        except EmptyBox:
            return _ZERO
    return estimate.plus_bias(log(bias))


def _of_matrix(
    problem: tuple[Array, Array, Array, Array],
    df: float,
    method: Estimator,
    target: Target,
    rng: np.random.Generator,
) -> LogEstimate:
    """For a mean, a formed matrix and limits. The effect of a repair is added to the error."""
    mean, cov, lower, upper = problem

    def solve(cov: Array, target: Target) -> LogEstimate:
        try:
            return estimate_box(standardise(mean, cov, lower, upper, df)[0], method, target, rng)
        except EmptyBox:
            return _ZERO

    try:
        return solve(cov, target)
    except InvalidCovariance as fault:
        repaired, refusal = psd_repair.repair(cov, mean, lower, upper, fault), str(fault)
    part = replace(
        target, atol=_SAMPLING_FRACTION * target.atol, rtol=_SAMPLING_FRACTION * target.rtol
    )
    sampled = solve(repaired.cov, part)
    alike = replace(part, max_samples=max(sampled.n_samples, 1))
    log_move = max(sampled.log_gap(solve(other, alike)) for other in repaired.alternatives(rng))
    if sampled.log_value == -math.inf and not math.exp(log_move):
        return sampled
    estimate = sampled.plus_bias(log_move)
    repair_breaks_tolerance = target.excess(sampled) <= 1 < target.excess(estimate)
    if not repair_breaks_tolerance:
        return estimate
    if repaired.cause == psd_repair.DOUBLE:
        raise InputError(
            f"{refusal}. Rounding may be the cause, but some limits lie within that rounding of "
            "the mean; move those limits, or leave their variables out"
        )
    trouble = f"rounding to {repaired.cause} has left cov indefinite, and the value"
    return replace(estimate, shortfall=(trouble, f"{psd_repair.REMEDY}, or raise atol or rtol"))


def _of_kernel_matrix(
    box: lazy_box.LazyBox, method: Estimator, target: Target, rng: np.random.Generator
) -> LogEstimate:
    """For a `KernelMatrix`, which is formed only if few of its variables matter."""
    least = _LEAST_COUNTED if len(box) > lazy_box.MOST_FORMED else 0.0
    keep, bias = drop_negligible(box.risk, _allowance(box.risk, target, least))
    box, target, estimate = box.subset(keep), target.with_bias(bias), None
    if isinstance(method, Auto):
        with serial_blas():
            estimate = lazy_box.estimate(box, target, rng)
    elif isinstance(method, GanMC):
        method = method._among(box.index, len(box.blocks.variance))
    if estimate is None:
        problem = np.zeros(len(box)), box.formed(), box.lower, box.upper
        estimate = _of_matrix(problem, box.df, method, target, rng)
    return estimate if estimate is _ZERO else estimate.plus_bias(log(bias))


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
    cov : array of shape (d, d), or KernelMatrix
        Positive semi-definite; it may be singular. An array has at most 20,000 variables. One
        that rounding has made indefinite is repaired, and the effect is added to the error.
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
    default_rtol = _DEFAULT_RTOL if atol is None else 0.0
    target = Target(
        atol=0.0 if atol is None else as_number(atol, "atol"),
        rtol=default_rtol if rtol is None else as_number(rtol, "rtol"),
        max_samples=None if max_samples is None else as_count(max_samples, "max_samples"),
    )
    if min(target.atol, target.rtol) < 0:
        raise InputError(f"atol = {atol} and rtol = {rtol} must not be negative")
    generator, degrees = as_generator(rng), student.as_df(df)
    labels = Labels()
    mean, cov, lower, upper = labels.problem(mean, cov, lower, upper)
    method = method._aligned(labels)
    cov = cov if isinstance(cov, KernelMatrix) else as_matrix(cov)
    mean, lower, upper = vectors(mean, lower, upper, len(cov))
    try:
        if isinstance(cov, KernelMatrix):
            box = lazy_box.LazyBox.of(cov._blocks, mean, lower, upper, degrees)
            estimate = _of_kernel_matrix(box, method, target, generator)
        else:
            estimate = _of_matrix((mean, cov, lower, upper), degrees, method, target, generator)
    except EmptyBox:
        estimate = _ZERO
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
    if not result.converged:
        cause, remedy = estimate.shortfall or (
            f"the budget ended after {result.n_samples:,} samples",
            "raise max_samples, atol or rtol"
            + ("" if isinstance(method, Auto) else ', or use method="auto"'),
        )
        warn(
            f"{cause} with a standard error of {result.std_error:.2g}, "
            f"above the tolerance; {remedy}"
        )
    return result
