"""Φ and Φ⁻¹ to float64's rounding, by a polynomial for each short cell: quicker than libm."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit
from scipy import special

from excursion._core.arguments import Array

_CELLS = 512  # short enough for `_TERMS` to reach float64's rounding
_TERMS = 8  # a cell's coefficients fill one cache line
_LOWEST = -7.0  # of Φ's table; below it, erfc keeps the relative precision
_HIGHEST = 9.0  # above it, Φ rounds to one
_TAIL = 1 / 64  # further out, Φ⁻¹ is smooth only in the root of the level's logarithm
_LEAST_LEVEL = 1e-300

inlined = njit(forceinline=True, error_model="numpy", fastmath={"contract"})


def _tabulated(function: Callable[[Array], Array], low: float, high: float) -> Any:
    nodes, width = np.polynomial.chebyshev.chebpts1(_TERMS) / 2, (high - low) / _CELLS
    values = function(low + width * (np.arange(_CELLS) + 0.5 + nodes[:, None]))
    table = np.linalg.solve(np.vander(nodes, increasing=True), values).T.copy()

    @inlined
    def evaluate(x: float) -> float:
        place = (x - low) * (1 / width)
        cell = min(np.uint64(np.int64(place)), np.uint64(_CELLS - 1))  # unsigned, so no wrapping
        x = place - np.int64(cell) - 0.5
        even, odd = table[cell, _TERMS - 2], table[cell, _TERMS - 1]
        for k in range(_TERMS - 4, -1, -2):  # two short chains are quicker than one long one
            even, odd = even * (x * x) + table[cell, k], odd * (x * x) + table[cell, k + 1]
        return even + x * odd

    return evaluate


_cdf = _tabulated(special.ndtr, _LOWEST, _HIGHEST)
_central = _tabulated(special.ndtri, _TAIL, 0.5)
_outer = _tabulated(lambda r: special.ndtri_exp(-(r**2)), *np.sqrt(-np.log([_TAIL, _LEAST_LEVEL])))


@inlined
def cdf(x: float) -> float:
    return _cdf(min(x, _HIGHEST)) if x > _LOWEST else 0.5 * math.erfc(-x * 0.5**0.5)


@inlined
def quantile(level: float) -> float:
    """Finite even at 0 and 1."""
    tail = max(min(level, 1 - level), _LEAST_LEVEL)
    z = _central(tail) if tail > _TAIL else _outer(math.sqrt(-math.log(tail)))
    return math.copysign(z, level - 0.5)
