"""The linear algebra of the evidence, for a batch of hyperparameters. Fitting's time goes here."""

import ctypes
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from excursion._core.arguments import Array
from excursion._core.parallel import chunks, compiled, inlined, n_threads, thread_map
from excursion.gp.kernels import correlations

# LAPACK's own routine works in place and off the GIL; NumPy's wrapper takes three times as long.
_POTRF = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5)(
    get_cython_function_address("scipy.linalg.cython_lapack", "dpotrf")
)
# Rows are padded to a multiple of this, since a vector loop's remainder costs more than its body.
_LANES = 16


@inlined
def _log_pivots(rows: Array) -> tuple[float, float]:
    """Gram-Schmidt in place: the log volume of all rows but the last, and what that has left."""
    volume, length = 0.0, 1.0
    for i in range(len(rows)):
        volume += np.log(length) / 2
        length = max(np.dot(rows[i], rows[i]), 1e-200)
        for j in range(i + 1, len(rows)):
            share = np.dot(rows[i], rows[j]) / length
            for k in range(rows.shape[1]):
                rows[j, k] -= share * rows[i, k]
    return volume, length


@compiled
def _statistics(
    features: Array,
    basis: Array,
    view: Array,
    sites: Array,
    shape: Array,
    diagonal: Array,
    latent: Array,
    penalty: Array,
    potrf: Any,
) -> Array:
    (n, dim), count = features.shape[1:], penalty.shape[1]
    size, out = n + count + 1, np.empty((3, len(shape)))
    matrix, work, white = (
        np.empty((size, size)),
        np.empty((3, n + _LANES)),
        np.empty((count + 1, n + count)),
    )
    point, columns, flags = np.empty(dim), np.zeros((dim, n + _LANES)), np.empty(3, np.int32)
    flags[0], flags[1] = 0x55555555, size  # "U" in any byte order, then the order and the status
    for b in range(len(shape)):
        for i in range(n):
            for k in range(dim):
                point[k] = columns[k, i] = features[view[b], i, k] / shape[b, 2 + k]
            row, found = matrix[i], work[2, : -(-i // _LANES) * _LANES]
            correlations(point, columns, shape[b, 0], found, work)
            for j in range(i):
                row[j] = found[j] + shape[b, 1] * (sites[i] == sites[j])
            row[i] = 1 + shape[b, 1] + diagonal[b, i]
        # Bordering K makes one Cholesky factor do the solves too.
        for i in range(count + 1):
            for j in range(n):
                matrix[n + i, j] = basis[view[b], j, i] if i < count else latent[b, j]
            for j in range(count + 1):
                matrix[n + i, n + j] = 1e100 * (i == j)
        potrf(flags.ctypes, flags[1:].ctypes, matrix.ctypes, flags[1:].ctypes, flags[2:].ctypes)
        if flags[2]:
            out[0, b], out[1, b], out[2, b] = np.inf, 0.0, 1.0
            continue
        out[0, b] = 0.0
        for j in range(n):
            out[0, b] += np.log(matrix[j, j])
        # A coefficient's prior is one more observation of it, of 0.
        for i in range(count + 1):
            for j in range(n):
                white[i, j] = matrix[n + i, j]
            for j in range(count):
                white[i, n + j] = penalty[b, j] * (i == j)
        out[1, b], out[2, b] = _log_pivots(white)
    return out


def statistics(
    features: Array,
    basis: Array,
    view: Array,
    sites: Array,
    shape: Array,
    diagonal: Array,
    latent: Array,
    penalty: Array,
) -> Array:
    """Rows: log |K| / 2, log |HᵀK⁻¹H + P²| / 2, and the generalised residual sum of squares.

    Parameters
    ----------
    features, basis : arrays of shape (views, n, dim) and (views, n, p)
        For each way to view the runs, their features from 0 to 1, and the mean's functions H.
    view, sites : arrays of shape (batch,) and (n,)
        Which view each row takes, and a label that runs at one point share.
    shape : array of shape (batch, 2 + dim)
        The smoothness, the roughness and the length scales.
    diagonal, latent : arrays of shape (batch, n)
        What is added to the diagonal of K, and the outputs.
    penalty : array of shape (batch, p)
        P: one over the prior standard deviation of each coefficient.
    """

    def run(part: slice) -> Array:
        rows = (np.ascontiguousarray(a[part]) for a in (shape, diagonal, latent, penalty))
        return _statistics(features, basis, view[part], sites, *rows, _POTRF)

    return np.hstack(thread_map(run, chunks(len(shape), -(-len(shape) // n_threads()))))
