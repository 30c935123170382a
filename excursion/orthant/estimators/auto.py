"""The default estimator: exact where it can be, and otherwise the best of its samplers."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from excursion._core.arguments import Array
from excursion.orthant.box import student
from excursion.orthant.box.standardize import Box
from excursion.orthant.estimators import bivariate, lattice, normal, tilting, union_numpy
from excursion.orthant.estimators.base import (
    REPLICATES,
    Estimator,
    LogEstimate,
    Replicates,
    Target,
    log,
)
from excursion.orthant.estimators.methods import weighted_paths
from excursion.orthant.estimators.sov import MIN_TOLERANCE_OVER_BIAS, Proposal, float32_bias
from excursion.orthant.estimators.union import LEAST_RISK, Union
from excursion.orthant.simd import lanes
from excursion.orthant.simd.streams import new_stream

_CANCELLED = 1e-5  # a difference below this fraction of its terms has lost too many digits

# Independent blocks share the tolerance, less a little for the cross terms of their product.
_CROSS_TERMS = 1.01
_RTOL_FRACTION = 0.9

# The union sampler is at its best when exceedances are rare.
_UNION_RISK = 0.02  # below this summed risk it needs no pilot
_UNION_FAILURE = 0.2  # below this probability of failure it competes with Genz
_MIN_RISK_FOR_EP = 1.0  # below this summed risk, the later limits are too slack for EP to help

# Few effective paths make the pilot's own error bar untrustworthy.
_TRUSTED_ERROR = 0.02
_TRUSTED_FAILURE = 0.005

# The set-up of another proposal, in flops: a fixed part, and a cube in EP's variables.
_SETUP_COST = 6e8
_SETUP_CUBE_COST = 400.0

# Minimax tilting has a dearer set-up, so it is tried only where EP does badly.
_POOR_EP_ERROR = 0.05  # relative error
_MOST_TILTED = 1000  # variables
_TILTING_GAIN = 2  # pilots are noisy, so it must win by this factor

# The lattice rule is for probabilities that are neither all but one nor tiny.
_LATTICE_LEAST_RISK = 1e-3
_LATTICE_LEAST_LOG = -7


@dataclass(frozen=True)
class Auto(Estimator):
    """Splits independent blocks, integrates small ones, and picks a sampler by a pilot."""

    def _estimate(self, box: Box, target: Target, rng: np.random.Generator) -> LogEstimate:
        if not box.is_gaussian:
            return _student(box, target, rng)
        blocks = box.blocks()
        log_value = 0.0
        if singles := [block[0] for block in blocks if len(block) == 1]:
            log_value += normal.log_mass(box.lower[singles], box.upper[singles]).sum()
        for block in blocks:
            if len(block) == 2:
                log_value += _pair(box.subset(block))
        large = [block for block in blocks if len(block) > 2]
        if not large or log_value == -math.inf:
            return LogEstimate(log_value, details={"method": "exact"})
        if len(blocks) == 1:
            return _sample(box, target, rng)

        divisor = _CROSS_TERMS * math.sqrt(len(large))
        atol = math.exp(min(log(max(target.atol - target.bias, 0)) - log_value, 0))
        samples = target.max_samples and max(1, target.max_samples // len(large))
        part = Target(atol / divisor, _RTOL_FRACTION * target.rtol / divisor, samples)
        parts = [_sample(box.subset(block), part, rng) for block in large]
        total = log_value + sum(p.log_value for p in parts)
        if total == -math.inf:
            log_error = log_value + sum(np.logaddexp(p.log_value, p.log_error) for p in parts)
        else:
            log_error = total + log(math.expm1(sum(math.log1p(p.rel_error**2) for p in parts))) / 2
        method = "+".join(sorted({p.details["method"] for p in parts}))
        return LogEstimate(total, log_error, sum(p.n_samples for p in parts), {"method": method})


def _student(box: Box, target: Target, rng: np.random.Generator) -> LogEstimate:
    if len(box) == 1:
        ends = np.append(box.lower, box.upper)
        below, above = student.cdf(-ends[::-1] if ends[0] > -ends[1] else ends, box.df)
        if above - below > _CANCELLED * above:
            risk = box.risk[0]
            value = math.log1p(-risk) if risk < above - below else math.log(above - below)
            return LogEstimate(value, details={"method": "exact"})
    return _sample(box, target, rng)


def _pair(box: Box) -> float:
    correlation = box.correlation(np.array([0]), np.array([1])).item()
    if abs(correlation) >= 1:
        box.factor()  # refuses more than rounding error
        correlation = math.copysign(1 - 1e-16, correlation)
    return bivariate.log_probability(box.lower, box.upper, correlation)


def _sample(box: Box, target: Target, rng: np.random.Generator) -> LogEstimate:
    box, matrix = box.factor()
    total_risk = float(box.risk.sum())
    if _needs_digits(box, matrix, target):
        return _with_method("lattice", lattice.integrate(box, matrix, target, rng))
    if total_risk < _UNION_RISK:
        return _with_method("union", _exceedances(box, matrix, total_risk, rng).refine(target))

    genz = weighted_paths(box, Proposal.of(box, matrix), target, rng)
    pilot = genz.estimate
    failure = -math.expm1(pilot.log_value)
    trusted = pilot.rel_error < _TRUSTED_ERROR and failure > _TRUSTED_FAILURE
    if trusted and failure > _UNION_FAILURE and total_risk < _MIN_RISK_FOR_EP:
        return _with_method("genz", genz.refine(target))
    if trusted:
        # Another proposal has a set-up of its own, so first spend about that much on this one.
        setup = _SETUP_COST + _SETUP_CUBE_COST * min(len(box), tilting.EP_VARIABLES) ** 3
        pilot = genz.refine(target, work=setup)
        if target.excess(pilot) <= 1:
            return _with_method("genz", pilot)

    # For Student's t the union's draws are slower and not quasi-random, so they are a last resort.
    if failure < _UNION_FAILURE and (box.is_gaussian or not trusted):
        if trusted and target.log_tolerance(0) < log(
            MIN_TOLERANCE_OVER_BIAS * union_numpy.FLOAT32_ERROR * failure
        ):
            return _with_method("genz", genz.refine(target))
        name, alternative = "union", _exceedances(box, matrix, failure, rng)
    elif not box.is_gaussian:
        name, alternative = (
            "tilting",
            weighted_paths(box, tilting.minimax(box, matrix)[0], target, rng),
        )
    else:
        name, alternative = (
            "guided",
            weighted_paths(box, tilting.ep_tilted(box, matrix), target, rng),
        )
        if alternative.estimate.rel_error > _POOR_EP_ERROR and len(box) <= _MOST_TILTED:
            tilted = weighted_paths(box, tilting.minimax(box, matrix)[0], target, rng)
            if tilted.estimate.rel_error < alternative.estimate.rel_error / _TILTING_GAIN:
                name, alternative = "tilting", tilted
    if trusted:
        alternative.refine(
            replace(target, max_samples=min(pilot.n_samples, target.budget(alternative.cost)))
        )
        if (
            _inefficiency(genz) < _inefficiency(alternative)
            and target.excess(alternative.estimate) > 1
        ):
            name, alternative = "genz", genz
    return _with_method(name, alternative.refine(target))


def _needs_digits(box: Box, matrix: Array, target: Target) -> bool:
    """Whether a small problem, far from 0 and 1, asks for more than float32 can give."""
    if not len(box) == matrix.shape[1] <= lattice.MOST_VARIABLES:
        return False
    if box.risk.max() < _LATTICE_LEAST_RISK or not box.is_gaussian:
        return False
    log_guess = float(np.log1p(-np.minimum(box.risk, 1 - 1e-16)).sum())
    floor = MIN_TOLERANCE_OVER_BIAS * float32_bias(abs(log_guess))
    too_fine = target.log_tolerance(log_guess) < log_guess + log(floor)
    return log_guess > _LATTICE_LEAST_LOG and too_fine


def _inefficiency(paths: Replicates) -> float:
    return paths.estimate.rel_error**2 * paths.estimate.n_samples * paths.cost


def _with_method(name: str, estimate: LogEstimate) -> LogEstimate:
    return replace(estimate, details={"method": name})


def _exceedances(box: Box, matrix: Array, failure: float, rng: np.random.Generator) -> Replicates:
    """Estimate the complement, with a lower limit as an upper limit on the variable's negative."""
    unconditioned = max(failure, LEAST_RISK)
    if not box.is_gaussian:
        return union_numpy.exceedances(
            union_numpy.MixtureProposal(box.lower, box.upper, box.df, unconditioned), matrix, rng
        )
    above = np.flatnonzero(box.upper < normal.REACH)
    below = np.flatnonzero(box.lower > -normal.REACH)
    tiles = lanes.pack(
        np.vstack([matrix[above], -matrix[below]]), np.arange(len(above) + len(below))
    )
    limits = np.append(box.upper[above], -box.lower[below])
    union = Union.build(tiles, limits, unconditioned=unconditioned)
    stream, ends = new_stream(rng, REPLICATES), np.array([len(limits)])

    def sample(start: int, size: int) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(union.sums(stream, start, size, ends)[:, 0, 0])

    return Replicates(sample, partial(union_numpy.complement, box.risk), union.cost)
