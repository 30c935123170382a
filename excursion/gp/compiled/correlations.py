"""The tensor-product kernels of `gp/kernels.py`, with an exponential that vectorises."""

import math
from typing import Any

import numpy as np

from excursion._core.arguments import Array
from excursion._core.parallel import compiled, inlined
from excursion.gp.compiled.vectors import (
    LANES,
    absolute,
    fma,
    from_exponent_bits,
    load,
    spread,
    store,
    where,
)

# exp(t) = 2ᵏ exp(t - k log 2), where k is whole and the second factor is a Taylor series.
_LOG_2_HIGH = 6.93147180369123816490e-01  # has so few bits that k times it is exact
_LOG_2_LOW = 1.90821492927058770002e-10
_SERIES = tuple(1 / math.factorial(k) for k in range(14))
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves k, as a biased exponent, in the lowest bits

_MIN_EXPONENT = -200.0  # below it a correlation is 0: subnormal numbers would slow later products
_TILE = 512  # columns at a time, which stay in cache


@inlined
def padded(count: int) -> int:
    """Rounded up to whole vectors."""
    return (count + LANES - 1) // LANES * LANES


@inlined
def times_exp(polynomial: Any, exponent: Any) -> Any:
    """polynomial · exp(exponent) for vectors, to the last digit. The exponent is not positive."""
    is_visible = exponent > _MIN_EXPONENT
    exponent = where(is_visible, exponent, _MIN_EXPONENT)
    shifted = fma(exponent, 1 / _LOG_2_HIGH, _ROUNDER)
    whole = shifted - _ROUNDER
    t = fma(whole, -_LOG_2_LOW, fma(whole, -_LOG_2_HIGH, exponent))
    # The series in Estrin's order, whose products need not wait in line.
    c = _SERIES
    t2 = t * t
    t4 = t2 * t2
    middle = fma(fma(t, c[7], c[6]), t2, fma(t, c[5], c[4]))
    high = fma(fma(t, c[13], c[12]), t4, fma(fma(t, c[11], c[10]), t2, fma(t, c[9], c[8])))
    series = 1 + fma(fma(high, t4, middle), t4, fma(fma(t, c[3], c[2]), t2, t))
    return where(is_visible, polynomial * series * from_exponent_bits(shifted), 0.0)


@compiled
def correlations(point: Array, others: Array, nu: float, out: Array) -> None:
    """Of `point` with the first columns of `others`, at unit length scales.

    They fill `out`, whose length is a multiple of `LANES`. Each is a product of polynomials times
    one exponential.
    """
    distance_scale = np.sqrt(2 * nu)
    quadratic = 1 / 3 if nu == 2.5 else 0.0
    for start in range(0, len(out), LANES):
        polynomial = spread(1.0)
        exponent = spread(0.0)
        for k in range(len(point)):
            difference = load(others, k * others.shape[1] + start) - point[k]
            if nu == np.inf:
                exponent = fma(difference, difference * -0.5, exponent)
            else:
                h = absolute(difference) * distance_scale
                polynomial = polynomial * fma(fma(h, quadratic, 1.0), h, 1.0)
                exponent = exponent - h
        store(out, start, times_exp(polynomial, exponent))


@compiled
def covariances(a: Array, b: Array, nu: float, variance: float, out: Array) -> None:
    """Between the rows of `a` and the columns of `b`, at unit length scales."""
    tile = np.zeros((len(b), _TILE))
    row = np.empty(_TILE)
    for start in range(0, b.shape[1], _TILE):
        count = min(_TILE, b.shape[1] - start)
        for k in range(len(b)):
            for j in range(count):
                tile[k, j] = b[k, start + j]
        for i in range(len(a)):
            correlations(a[i], tile, nu, row[: padded(count)])
            own = out[i, start : start + count]
            for j in range(count):
                own[j] = variance * row[j]
