"""The linear algebra of the evidence, for a batch of hyperparameters. Fitting's time goes here."""

import ctypes
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from excursion._inputs import Array
from excursion._parallel import chunks, compiled, n_threads, thread_map
from excursion.gp.kernels import row_terms

# LAPACK's own routine works in place and off the GIL; NumPy's wrapper takes three times as long.
_POTRF = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5)(
    get_cython_function_address("scipy.linalg.cython_lapack", "dpotrf")
)


@compiled
def _whiten(
    x: Array, sites: Array, shape: Array, diagonal: Array, border: Array, potrf: Any
) -> Array:
    """Overwrite `border` with L⁻¹ times it, where LLᵀ = K, and return log |L|."""
    (n, dim), size = x.shape, len(x) + border.shape[1]
    matrix, total, log_root = np.empty((size, size)), np.empty(n), np.empty(len(shape))
    point, columns, flags = np.empty(dim), np.empty((dim, n)), np.empty(3, np.int32)
    flags[0], flags[1] = 0x55555555, size  # "U" in any byte order, then the order and the status
    for b in range(len(shape)):
        for i in range(n):
            for k in range(dim):
                point[k] = columns[k, i] = x[i, k] / shape[b, 2 + k]
            row = matrix[i]
            row_terms(point, columns, shape[b, 0], row[:i], total[:i])
            for j in range(i):
                row[j] = row[j] * np.exp(total[j]) + shape[b, 1] * (sites[i] == sites[j])
            row[i] = 1 + shape[b, 1] + diagonal[b, i]
        # Bordering K makes one Cholesky factor do the solves too.
        for i in range(n, size):
            for j in range(size):
                matrix[i, j] = border[b, i - n, j] if j < n else 1e100 * (i == j)
        potrf(flags.ctypes, flags[1:].ctypes, matrix.ctypes, flags[1:].ctypes, flags[2:].ctypes)
        log_root[b] = np.inf if flags[2] else 0.0
        for j in range(n):
            log_root[b] += 0.0 if flags[2] else np.log(matrix[j, j])
            for i in range(n, size):
                border[b, i - n, j] = matrix[i, j]
    return log_root


def statistics(x: Array, sites: Array, shape: Array, diagonal: Array, border: Array) -> Array:
    """Rows: log |K| / 2, log |HᵀK⁻¹H| / 2, and the generalised residual sum of squares.

    Parameters
    ----------
    x, sites : arrays of shape (n, dim) and (n,)
        The runs, and a label that runs at one point share.
    shape : array of shape (batch, 2 + dim)
        The smoothness, the roughness and the length scales.
    diagonal : array of shape (batch, n)
        Added to that of K.
    border : array of shape (batch, p + 1, n)
        The mean's basis Hᵀ, then the outputs. It is overwritten.
    """
    x = np.ascontiguousarray(x - x[0])

    def run(part: slice) -> Array:
        return _whiten(x, sites, shape[part], diagonal[part], border[part], _POTRF)

    log_root = np.hstack(thread_map(run, chunks(len(shape), -(-len(shape) // n_threads()))))
    corner = np.linalg.qr(border.swapaxes(1, 2), mode="r")
    pivots = np.maximum(np.abs(np.einsum("bii->bi", corner)), 1e-100)
    return np.array([log_root, np.log(pivots[:, :-1]).sum(axis=1), pivots[:, -1] ** 2])
