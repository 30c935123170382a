"""A field's means and variances at many points, in one compiled pass. Most waiting is for these."""

import ctypes
from typing import Any, NamedTuple

import numpy as np
from numba.extending import get_cython_function_address

from excursion._core.arguments import Array
from excursion._core.parallel import compiled, inlined
from excursion.gp.kernels import correlations
from excursion.gp.local_scale import local_factors

_GEMM = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 13)(
    get_cython_function_address("scipy.linalg.cython_blas", "dgemm")
)
# Rows solved at a time. The rest is a product, which BLAS does thrice as fast as a solve.
_PANEL = 12
_BLOCK = 256  # points at a time, whose covariances with the runs then stay in cache
_TOUCHING = 1 - 1e-12  # a point so correlated with a run may be that run


class Predictor(NamedTuple):
    """A field of unit prior variance, on features that are centred and over their length scales.

    With v the whitened correlations of a point z, `weights` carries (1, z, v) to the parts of the
    unknown mean's doubt, and then to the mean. For a curved mean, z is followed by its products.
    """

    smoothness: float
    runs: Array
    root: Array
    weights: Array
    loo_z2: Array  # as in `LocalScale`, with `reach`; empty if there are none
    reach: float

    def __call__(self, features: Array) -> tuple[Array, Array, Array, Array]:
        """The mean, the variance less the prior's, the local factor, and if a point is on a run."""
        out = np.zeros((4, len(features)))
        _predict(np.ascontiguousarray(features), *self, out, _GEMM)
        return out[0], out[1], out[2], out[3] > _TOUCHING


@inlined
def _add_product(
    gemm: Any, sign: float, left: Array, right: Array, kept: float, out: Array, count: int
) -> None:
    """out = sign · left @ right + kept · out, in `count` columns. `left` may be too wide."""
    sizes, numbers = np.empty(6, np.int32), np.empty(2)
    sizes[0], sizes[1], sizes[2], sizes[3] = count, len(out), len(right), _BLOCK
    sizes[4], sizes[5], numbers[0], numbers[1] = left.shape[1], 0x4E4E4E4E, sign, kept
    plain, block = sizes[5:].ctypes, sizes[3:].ctypes  # "N" in any byte order
    # To BLAS these arrays are transposed, so they change places.
    gemm(
        plain, plain, sizes.ctypes, sizes[1:].ctypes, sizes[2:].ctypes, numbers.ctypes,
        right.ctypes, block, left.ctypes, sizes[4:].ctypes, numbers[1:].ctypes, out.ctypes, block,
    )  # fmt: skip


@compiled
def _predict(
    features: Array,
    smoothness: float,
    runs: Array,
    root: Array,
    weights: Array,
    loo_z2: Array,
    reach: float,
    out: Array,
    gemm: Any,
) -> None:
    (n, dim), (parts, rows) = runs.shape, weights.shape
    stack, moved = np.zeros((rows, _BLOCK)), np.zeros((parts, _BLOCK))
    columns, cross, work = stack[1 : 1 + dim], stack[rows - n :], np.zeros((3, _BLOCK))
    for start in range(0, len(features), _BLOCK):
        m = min(_BLOCK, len(features) - start)
        mean, change = out[0, start : start + m], out[1, start : start + m]
        factor, closest = out[2, start : start + m], out[3, start : start + m]
        for j in range(m):
            stack[0, j] = factor[j] = 1.0
            for k in range(dim):
                columns[k, j] = features[start + j, k]
        place = 1 + dim
        for k in range(dim if rows - n > place else 0):
            for i in range(k + 1):
                for j in range(m):
                    stack[place, j] = columns[i, j] * columns[k, j]
                place += 1
        for i in range(n):
            row = cross[i, :m]
            correlations(runs[i], columns, smoothness, row, work)
            for j in range(m):
                closest[j] = max(closest[j], row[j])
        if len(loo_z2):
            local_factors(cross, reach, loo_z2, factor, work)
        for first in range(0, n, _PANEL):
            last = min(first + _PANEL, n)
            _add_product(gemm, -1.0, root[first:last], cross[:first], 1.0, cross[first:last], m)
            for i in range(first, last):
                row, pivot = cross[i], 1 / root[i, i]
                for k in range(first, i):
                    above, share = cross[k], root[i, k]
                    for j in range(m):
                        row[j] -= share * above[j]
                for j in range(m):
                    row[j] *= pivot
        _add_product(gemm, 1.0, weights, stack, 0.0, moved, m)
        for i in range(n):
            for j in range(m):
                change[j] -= cross[i, j] * cross[i, j]
        for i in range(parts - 1):
            for j in range(m):
                change[j] += moved[i, j] * moved[i, j]
        for j in range(m):
            mean[j] = moved[parts - 1, j]
