"""The tensor-product kernels of `gp/kernels.py`, with an exponential that vectorises."""

import math

import numba
import numpy as np

from excursion._core.arguments import Array
from excursion._core.parallel import compiled

# exp(t) = 2ᵏ exp(t - k log 2), where k is whole and the second factor is a Taylor series.
_LOG_2_HIGH = 6.93147180369123816490e-01  # has so few bits that k times it is exact
_LOG_2_LOW = 1.90821492927058770002e-10
_SERIES = tuple(1 / math.factorial(k) for k in range(14))
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves k, as a biased exponent, in the lowest bits

_MAX_DISTANCE = 60.0  # a Matérn factor is cut off here, which keeps products finite
_MIN_EXPONENT = -200.0  # below it a correlation is 0: subnormal numbers would slow later products
_MAX_POLYNOMIAL = 1e100  # a larger one belongs to a negligible correlation, and may have overflowed


@numba.njit(inline="always")
def _exp_near_zero(t: float) -> float:
    """To the last digit within ±0.35. In Estrin's order, whose products need not wait in line."""
    c = _SERIES
    t2 = t * t
    t4 = t2 * t2
    low = (c[2] + c[3] * t) * t2 + (c[4] + c[5] * t + (c[6] + c[7] * t) * t2) * t4
    high = c[8] + c[9] * t + (c[10] + c[11] * t) * t2 + (c[12] + c[13] * t) * t4
    return 1 + (t + (low + high * (t4 * t4)))


@compiled
def correlations(point: Array, others: Array, nu: float, out: Array, work: Array) -> None:
    """Of `point` with as many columns of `others` as fit `out`, at unit length scales.

    Each is a product of polynomials times one exponential. `work` has two rows as long as `out`.
    """
    distance_scale = np.sqrt(2 * nu)
    quadratic = 1 / 3 if nu == 2.5 else 0.0
    exponents = work[0]
    powers_of_2 = work[1]
    bits = powers_of_2.view(np.int64)
    for j in range(len(out)):
        out[j] = 1.0
        exponents[j] = 0.0
    for k in range(len(point)):
        here = point[k]
        if nu == np.inf:
            for j in range(len(out)):
                exponents[j] -= (here - others[k, j]) ** 2 / 2
        else:
            for j in range(len(out)):
                h = min(abs(here - others[k, j]) * distance_scale, _MAX_DISTANCE)
                out[j] *= 1 + h * (1 + h * quadratic)
                exponents[j] -= h
    for j in range(len(out)):
        exponent = max(exponents[j], _MIN_EXPONENT)
        shifted = exponent * (1 / _LOG_2_HIGH) + _ROUNDER
        powers_of_2[j] = shifted
        whole = shifted - _ROUNDER
        series = _exp_near_zero(exponent - whole * _LOG_2_HIGH - whole * _LOG_2_LOW)
        out[j] = min(out[j], _MAX_POLYNOMIAL) * series
    for j in range(len(out)):
        bits[j] = (bits[j] << 52) * (exponents[j] > _MIN_EXPONENT)  # no branch, so it vectorises
    for j in range(len(out)):
        out[j] *= powers_of_2[j]


@compiled
def covariances(a: Array, b: Array, nu: float, variance: float, out: Array) -> None:
    """Between the rows of `a` and the columns of `b`, at unit length scales."""
    work = np.zeros((2, b.shape[1]))
    for i in range(len(a)):
        correlations(a[i], b, nu, out[i], work)
        for j in range(b.shape[1]):
            out[i, j] *= variance
