"""Arithmetic on vectors of paths: the normal distribution in float32, and a matrix tile.

The polynomials are Chebyshev interpolants of SciPy's functions, good to float32 rounding.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion._core.parallel import compiled, inlined
from excursion.orthant.simd.vectors import (
    LANES,
    ROWS,
    absolute,
    bits_of,
    fma,
    from_bits,
    load,
    reals,
    sqrt,
    store,
    to_real,
    where,
)

Lanes = Any

# Beyond this many standard deviations a tail (2e-28) counts as zero. Stopping well short of
# float32's range keeps products clear of subnormal numbers, which are slow.
REACH = 11.0
_LEAST_TAIL = 2e-38  # just above the subnormal numbers, which `log` does not take
_LEAST_ENTRY = 1e-20  # smaller entries change no sum, and their products would be subnormal


def _polynomial(function: Callable[[Array], Array], low: float, high: float, degree: int) -> Any:
    series = np.polynomial.Chebyshev.interpolate(function, degree, (low, high))
    centre = float(np.float32((low + high) / 2))
    shifted = series.convert(domain=(centre - 1, centre + 1), kind=np.polynomial.Polynomial)
    coefficients = shifted.coef[::-1].astype(np.float32)

    @inlined
    def evaluate(x: Lanes) -> Lanes:
        x = x - centre
        total = reals(coefficients[0])
        for k in range(1, degree + 1):
            total = fma(total, x, coefficients[k])
        return total

    return evaluate


_exp2 = _polynomial(np.exp2, -0.5, 0.5, 6)
_log_ratio = _polynomial(lambda x: np.log1p(x) / x, -0.3, 0.42, 9)
_mills = _polynomial(lambda t: special.erfcx((3 / t - 3) / 2**0.5) / (2 * t), 0.21, 1.0, 10)
_quantile_gap = _polynomial(
    lambda t: 1 / t - 2 + special.ndtri_exp(-((1 / t - 2) ** 2) / 2), 1 / 15.3, 1 / 3.17, 11
)


@inlined
def minimum(a: Lanes, b: Lanes) -> Lanes:
    return where(a < b, a, b)


@inlined
def maximum(a: Lanes, b: Lanes) -> Lanes:
    return where(a > b, a, b)


@inlined
def log(x: Lanes) -> Lanes:
    """The logarithm of a positive, normal float32."""
    # The offset puts the mantissa in [√½, √2), where the polynomial holds.
    biased = (bits_of(x) + (0x3F800000 - 0x3F3504F3)) >> 23
    excess = from_bits(bits_of(x) - ((biased - 127) << 23)) - 1.0
    return fma(to_real(biased) - 127.0, 0.6931471805599453, excess * _log_ratio(excess))


@inlined
def tail(x: Lanes) -> Lanes:
    """P(Z > |x|), to a small relative error."""
    size = minimum(absolute(x), REACH)
    power = size * size * -0.7213475204444817
    rounded = power + 12582912.0  # adding 1.5 · 2²³ leaves the nearest integer in the low bits
    density = _exp2(power - (rounded - 12582912.0))
    density = from_bits(bits_of(density) + (bits_of(rounded) << 23))
    t = 3.0 / (size + 3.0)
    return where(size < REACH, density * t * _mills(t), 0.0)


@inlined
def quantile(below: Lanes, above: Lanes) -> Lanes:
    """The z with P(Z < z) = below and P(Z > z) = above; the smaller one keeps the precision."""
    radius = sqrt(log(maximum(minimum(below, above), _LEAST_TAIL)) * -2.0)
    size = radius - _quantile_gap(1.0 / (radius + 2.0))
    return where(below < above, 0.0 - size, size)


@inlined
def uniforms(word: Lanes) -> tuple[Lanes, Lanes]:
    """A uniform number and its complement, each exact near zero, from 32 random bits."""
    half = word >> 1
    below, above = to_real(half), to_real(half ^ 0x7FFFFFFF)
    return fma(below, 2.0**-31, 2.0**-32), fma(above, 2.0**-31, 2.0**-32)


@inlined
def normals(word: Lanes) -> Lanes:
    below, above = uniforms(word)
    return quantile(below, above)


@inlined
def workspace(rows: int) -> Array:
    """Zeroed (rows, LANES) float32, aligned so that no vector straddles a cache line."""
    raw = np.zeros(rows * LANES + 16, np.float32)
    start = (16 - np.int64(raw.ctypes.data % 64) // 4) % 16
    return raw[start : start + rows * LANES].reshape(rows, LANES)


@inlined
def multiply_tile(tiles: Array, tile: int, z: Array, width: int, out: Array) -> None:
    """out[r] = Σ tiles[tile, k, r] · z[k] over k < width, for the six rows of one tile."""
    a = b = c = d = e = f = reals(0.0)
    for k in range(width):
        column = load(z, k)
        a = fma(column, tiles[tile, k, 0], a)
        b = fma(column, tiles[tile, k, 1], b)
        c = fma(column, tiles[tile, k, 2], c)
        d = fma(column, tiles[tile, k, 3], d)
        e = fma(column, tiles[tile, k, 4], e)
        f = fma(column, tiles[tile, k, 5], f)
    store(out, 0, a)
    store(out, 1, b)
    store(out, 2, c)
    store(out, 3, d)
    store(out, 4, e)
    store(out, 5, f)


@compiled
def pack(matrix: Array, rows: Array) -> Array:
    """`matrix[rows]` as float32 tiles of shape (tiles, rank, ROWS), the order it is read in.

    A row number of -1 gives zeros.
    """
    tiles = np.zeros((-(-len(rows) // ROWS), matrix.shape[1], ROWS), np.float32)
    for i in range(len(rows)):
        for k in range(matrix.shape[1]):
            if rows[i] >= 0 and abs(matrix[rows[i], k]) > _LEAST_ENTRY:
                tiles[i // ROWS, k, i % ROWS] = matrix[rows[i], k]
    return tiles
