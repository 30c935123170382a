"""Many digits for a few variables: Genz's integrand in float64, on shifted and folded lattices."""

import ctypes
import math
from functools import cache, partial
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from excursion._inputs import Array
from excursion._parallel import chunks, compiled, thread_map
from excursion.orthant.box import Box
from excursion.orthant.estimate import LogEstimate, Target, log

MOST_VARIABLES = 40  # a lattice's advantage fades with the dimension

_SHIFTS = 16  # few, since points gain more in a larger lattice than in another shift
_WIDENING = 1.45  # the shifts' values are few and skewed; this keeps ± 2 standard errors honest
# Primes, each one more than a product of 2, 3, 5 and 7, so that their FFTs are quick.
_SIZES = (
    433, 769, 1297, 2161, 3457, 5881, 10369, 18433, 32401, 65537, 147457, 331777, 786433, 2752513,
)  # fmt: skip
_NDTRI = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_int)(
    get_cython_function_address("scipy.special.cython_special", "ndtri")
)

# The weights fall, since the ordering puts the variables that matter most first.
_WEIGHT, _DECAY = 0.1, 0.8
_TIE = 1e-9  # symmetric choices tie, and rounding must not be what decides between them

_BLOCK = 64  # points at a time, so that the inner loops vectorise
_VARIABLE_COST = 8000.0  # flops in the time of one float64 Φ and Φ⁻¹
_ROUNDING = 1e-13  # float64's share of the value, which the shifts' spread does not show
_NEXT_SIZE = 3  # about the most that one size exceeds the last by
_MOST_GROWTH = 30  # in one round, since the error may fall faster than 1 / size


@cache
def _generator(size: int, dim: int) -> Array:
    """A rank-1 lattice's generating vector, component by component (Nuyens and Cools 2006)."""
    orders = [(size - 1) // prime for prime in (2, 3, 5, 7) if (size - 1) % prime == 0]
    root = next(g for g in range(2, size) if all(pow(g, order, size) > 1 for order in orders))
    powers = np.ones(1, np.int64)
    while len(powers) < size - 1:
        powers = np.append(powers, powers * pow(root, len(powers), size) % size)[: size - 1]
    x = powers / size
    kernel = 2 * np.pi**2 * (x * (x - 1) + 1 / 6)
    spectrum, product, chosen = np.fft.rfft(kernel), np.ones(size - 1), [0]
    for k in range(1, dim):
        product *= 1 + _WEIGHT * _DECAY**k * np.roll(kernel, -chosen[-1])
        errors = np.fft.irfft(spectrum * np.fft.rfft(product).conj(), size - 1)
        chosen.append(int(np.argmax(errors <= errors.min() + _TIE * np.ptp(errors))))
    return powers[chosen] / size


@compiled
def _means(
    matrix: Array, limits: Array, step: Array, size: int, ndtri: Any, shifts: Array
) -> Array:
    """The rule's value under each shift. Rows of `matrix` and `limits` are over their diagonal."""
    last, out = len(matrix) - 1, np.zeros(len(shifts))
    z, weight, c = np.zeros((last, _BLOCK)), np.empty(_BLOCK), np.empty(_BLOCK)
    for s in range(len(shifts)):
        for first in range(0, size, _BLOCK):
            weight[:] = 0
            weight[: size - first] = 1 / size
            for i in range(last + 1):
                c[:] = 0
                for k in range(i):
                    for j in range(_BLOCK):
                        c[j] += matrix[i, k] * z[k, j]
                for j in range(min(_BLOCK, size - first)):
                    below = 0.0
                    if limits[i, 0] > -np.inf:
                        below = 0.5 * math.erfc((c[j] - limits[i, 0]) * 0.5**0.5)
                    mass = 0.5 * math.erfc((c[j] - limits[i, 1]) * 0.5**0.5) - below
                    weight[j] *= mass
                    if i < last:
                        u = (first + j) * step[i] + shifts[s, i]
                        u = abs(2 * (u - math.floor(u)) - 1)  # folding makes it periodic
                        z[i, j] = ndtri(min(max(below + u * mass, 1e-300), 1 - 1e-16), 0)
            out[s] += weight.sum()
    return out


def integrate(box: Box, matrix: Array, target: Target, rng: np.random.Generator) -> LogEstimate:
    """For a factor of full rank, and a probability that is neither tiny nor all but one."""
    # Φ is precise on the left, so a variable whose interval lies to the right is mirrored.
    sign = np.where(box.lower > -box.upper, -1.0, 1.0)
    scale = np.diagonal(matrix)[:, None]
    limits = np.sort(np.column_stack([box.lower, box.upper]) * sign[:, None], axis=1) / scale
    matrix = matrix * np.outer(sign, sign) / scale
    dim, most, wanted, spent = len(box) - 1, target.budget(_VARIABLE_COST * len(box)), 0.0, 0
    for size in _SIZES:
        final = size == _SIZES[-1] or spent + _NEXT_SIZE * size * _SHIFTS > most
        if size < wanted and not final:
            continue
        rule = partial(_means, matrix, limits, _generator(size, dim), size, _NDTRI)
        shifts = rng.random((_SHIFTS, dim))
        means = np.concatenate(thread_map(rule, [shifts[p] for p in chunks(_SHIFTS, _SHIFTS // 2)]))
        value, spent = float(means.mean()), spent + size * _SHIFTS
        error = math.hypot(_WIDENING * means.std(ddof=1) / math.sqrt(_SHIFTS), _ROUNDING * value)
        estimate = LogEstimate(log(min(value, 1)), log(error), spent)
        if (excess := target.excess(estimate)) <= 1 or final:
            break
        wanted = size * min(excess, _MOST_GROWTH)
    return estimate
