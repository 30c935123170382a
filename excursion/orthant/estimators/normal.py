"""The standard normal restricted to an interval, in float64 and safe in the far tails."""

import numpy as np
from scipy import special

from excursion._core.arguments import Array

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
REACH = 40  # standard deviations: the tail beyond them underflows

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)  # exact to rounding on a narrow interval
_NARROW = 0.1  # an interval's width times the log density's slope, below which Φ cancels
_FAR_TAIL = 100  # standard deviations, past which the variance's terms cancel
_LEAST_VARIANCE = 1e-30  # callers divide by it


def _leftward(lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """Mirror the intervals that lie to the right, since Φ is precise on the left."""
    mirrored = lower > -upper
    return np.where(mirrored, -upper, lower), np.where(mirrored, -lower, upper), mirrored


def _narrow(lower: Array, upper: Array) -> Array:
    """Where a difference of Φ would cancel, and quadrature is exact instead."""
    with np.errstate(invalid="ignore", over="ignore"):
        return (upper > lower) & ((upper - lower) * (1 + np.abs(upper)) < _NARROW)


def log_mass(lower: Array, upper: Array) -> Array:
    """log P(lower < Z < upper)."""
    lower, upper, _ = _leftward(lower, upper)
    top = special.log_ndtr(upper)
    if np.isneginf(lower).all():
        return top
    with np.errstate(divide="ignore", invalid="ignore"):
        mass = top + np.log1p(-np.exp(special.log_ndtr(lower) - top))
    mass = np.where(lower < upper, mass, -np.inf)
    narrow = _narrow(lower, upper)
    if narrow.any():
        centre, half = (upper[narrow] + lower[narrow]) / 2, (upper[narrow] - lower[narrow]) / 2
        offset = half[:, None] * _NODES
        area = np.exp(-offset * (centre[:, None] + offset / 2)) @ _WEIGHTS * half
        mass[narrow] = np.log(area) - centre**2 / 2 - LOG_ROOT_TWO_PI
    return mass


def moments(lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """The log mass, mean and variance of Z given lower < Z < upper."""
    mass = log_mass(lower, upper)
    lower, upper, mirrored = _leftward(lower, upper)
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        left, right = (np.exp(-(x**2) / 2 - LOG_ROOT_TWO_PI - mass) for x in (lower, upper))
        mean = left - right
        ends = np.where(left > 0, lower * left, 0) - np.where(right > 0, upper * right, 0)
        variance = 1 + ends - mean**2
        # Where those cancel, the distribution is close to a uniform or an exponential one.
        narrow, far = _narrow(lower, upper), upper < -_FAR_TAIL
        mean = np.where(far, np.maximum(upper + 1 / upper, (lower + upper) / 2), mean)
        mean = np.where(narrow, (lower + upper) / 2, mean)
        plain = np.minimum((upper - lower) ** 2 / 12, np.where(far, upper**-2.0, np.inf))
    variance = np.clip(np.where(narrow | far, plain, variance), _LEAST_VARIANCE, 1)
    return mass, np.where(mirrored, -mean, mean), variance


def quantile(lower: Array, upper: Array, u: Array) -> tuple[Array, Array]:
    """The `u` quantile of Z given lower < Z < upper, and the log mass of the interval."""
    mass = log_mass(lower, upper)
    lower, upper, mirrored = _leftward(lower, upper)
    level = np.log(np.where(mirrored, 1 - u, u)) + mass
    if not np.isneginf(lower).all():
        level = np.logaddexp(special.log_ndtr(lower), level)
    z = np.clip(special.ndtri_exp(np.minimum(level, -1e-300)), lower, upper)
    return np.where(mirrored, -z, z), mass
