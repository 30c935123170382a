"""`gram_terms.py` for few runs, with a member of the batch in each lane of a vector.

On a small matrix LAPACK spends most of its time between its steps. Here the plain algorithms run
on `LANES` matrices at once. An array of vectors has the lanes as its last axis.
"""

import numpy as np

from excursion._core.arguments import Array
from excursion._core.parallel import compiled, inlined
from excursion.gp.compiled.correlations import times_exp
from excursion.gp.compiled.vectors import LANES, absolute, fma, load, spread, sqrt, store, where

_ROWS = 4  # that are eliminated together, and share each load of the pivot's row
_LEAST_LENGTH = 1e-200  # squared


@inlined
def _row_start(i: int, n: int) -> int:
    """The first `n` rows are those of a triangle, and the others are `n` long."""
    in_triangle = min(i, n)
    return LANES * (in_triangle * (in_triangle + 1) // 2 + (i - in_triangle) * n)


@inlined
def _fill_correlations(
    scaled: Array, shape: Array, locations: Array, nugget: Array, matrix: Array
) -> None:
    """Under the diagonal. Along an input, ρ = (1 + c₀h + c₁h²) exp(c₂h + c₃h²), for `shape` c."""
    n, dim, _ = scaled.shape
    c0, c1 = load(shape, 0), load(shape, LANES)
    c2, c3 = load(shape, 2 * LANES), load(shape, 3 * LANES)
    for i in range(n):
        for j in range(i):
            polynomial = spread(1.0)
            exponent = spread(0.0)
            for k in range(dim):
                here = load(scaled, (i * dim + k) * LANES)
                h = absolute(here - load(scaled, (j * dim + k) * LANES))
                polynomial = polynomial * fma(fma(h, c1, c0), h, 1.0)
                exponent = fma(fma(h, c3, c2), h, exponent)
            value = times_exp(polynomial, exponent)
            if locations[i] == locations[j]:
                value = value + load(nugget, 0)
            store(matrix, _row_start(i, n) + j * LANES, value)


@inlined
def _cholesky(matrix: Array, n: int, n_rows: int) -> None:
    """In place, by columns. Rows past `n` become L⁻¹ times themselves. A bad pivot leaves NaN."""
    for j in range(n):
        pivot_row = _row_start(j, n)
        column = j * LANES
        inverse = spread(0.0)
        for i in range(j, n_rows, _ROWS):
            r0, r1 = _row_start(i, n), _row_start(i + 1, n)
            r2, r3 = _row_start(i + 2, n), _row_start(i + 3, n)
            s0 = s1 = s2 = s3 = spread(0.0)
            for k in range(0, column, LANES):
                above = load(matrix, pivot_row + k)
                s0 = fma(load(matrix, r0 + k), above, s0)
                s1 = fma(load(matrix, r1 + k), above, s1)
                s2 = fma(load(matrix, r2 + k), above, s2)
                s3 = fma(load(matrix, r3 + k), above, s3)
            if i == j:
                inverse = 1.0 / sqrt(load(matrix, r0 + column) - s0)
            store(matrix, r0 + column, (load(matrix, r0 + column) - s0) * inverse)
            store(matrix, r1 + column, (load(matrix, r1 + column) - s1) * inverse)
            store(matrix, r2 + column, (load(matrix, r2 + column) - s2) * inverse)
            store(matrix, r3 + column, (load(matrix, r3 + column) - s3) * inverse)


@inlined
def _gram_schmidt(rows: Array, squared_lengths: Array) -> None:
    """In place, and each row's squared length once the earlier ones are taken out of it."""
    width = rows.shape[1] * LANES
    for i in range(len(rows)):
        squared = spread(0.0)
        for j in range(i, len(rows)):
            product = spread(0.0)
            for k in range(0, width, LANES):
                product = fma(load(rows, i * width + k), load(rows, j * width + k), product)
            if j == i:
                squared = where(product > _LEAST_LENGTH, product, _LEAST_LENGTH)
                store(squared_lengths, i * LANES, squared)
                continue
            factor = (0.0 - product) / squared
            for k in range(0, width, LANES):
                reduced = fma(load(rows, i * width + k), factor, load(rows, j * width + k))
                store(rows, j * width + k, reduced)


@compiled
def gram_terms_in_lanes(
    features: Array,
    basis: Array,
    locations: Array,
    transform: Array,
    smoothness: Array,
    lengthscales: Array,
    nugget: Array,
    noise: Array,
    latent: Array,
    penalty: Array,
) -> Array:
    n, dim = features.shape[1:]
    p = penalty.shape[1]
    out = np.empty((3, len(transform)))
    scaled = np.empty((n, dim, LANES))
    shape = np.empty((4, LANES))
    nuggets = np.empty(LANES)
    matrix = np.zeros(_row_start(n + p + _ROWS, n))  # K, and then H and y as further rows
    whitened = np.empty((p + 1, n + p, LANES))
    squared_lengths = np.empty((p + 1, LANES))
    for first in range(0, len(transform), LANES):
        for lane in range(LANES):
            b = min(first + lane, len(transform) - 1)  # spare lanes repeat the last
            is_matern = smoothness[b] < np.inf
            shape[0, lane] = 1.0 if is_matern else 0.0
            shape[1, lane] = 1 / 3 if smoothness[b] == 2.5 else 0.0
            shape[2, lane] = -1.0 if is_matern else 0.0
            shape[3, lane] = 0.0 if is_matern else -0.5
            nuggets[lane] = nugget[b]
            for k in range(dim):
                scale = (np.sqrt(2 * smoothness[b]) if is_matern else 1.0) / lengthscales[b, k]
                for i in range(n):
                    scaled[i, k, lane] = features[transform[b], i, k] * scale
            for i in range(n):
                matrix[_row_start(i, n) + i * LANES + lane] = 1 + nugget[b] + noise[b, i]
            for i in range(p + 1):
                start = _row_start(n + i, n) + lane
                for j in range(n):
                    matrix[start + j * LANES] = basis[transform[b], j, i] if i < p else latent[b, j]
                # A coefficient's prior is one more observation of it, of 0.
                for j in range(p):
                    whitened[i, n + j, lane] = penalty[b, j] if i == j else 0.0

        _fill_correlations(scaled, shape, locations, nuggets, matrix)
        _cholesky(matrix, n, n + p + 1)
        for i in range(p + 1):
            for k in range(0, n * LANES, LANES):
                store(whitened, i * (n + p) * LANES + k, load(matrix, _row_start(n + i, n) + k))
        _gram_schmidt(whitened, squared_lengths)

        for lane in range(min(LANES, len(transform) - first)):
            half_log_det = 0.0
            for j in range(n):
                half_log_det += np.log(matrix[_row_start(j, n) + j * LANES + lane])
            half_log_det_basis = 0.0
            for i in range(p):
                half_log_det_basis += np.log(squared_lengths[i, lane]) / 2
            is_definite = np.isfinite(half_log_det)
            out[0, first + lane] = half_log_det if is_definite else np.inf
            out[1, first + lane] = half_log_det_basis if is_definite else 0.0
            out[2, first + lane] = squared_lengths[p, lane] if is_definite else 1.0
    return out
