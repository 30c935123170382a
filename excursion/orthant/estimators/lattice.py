"""Genz's integrand in float64 on randomly shifted rank-1 lattices, for many digits.

Point k of n is frac(k g / n + shift), folded by the baker's transform |2u − 1|. The spread between
independent shifts gives the standard error.
"""

import math
from functools import cache, partial

import numpy as np

from excursion._core.arguments import Array
from excursion._core.parallel import compiled, thread_map
from excursion.orthant.box.standardize import Box
from excursion.orthant.estimators.base import LogEstimate, Target, log
from excursion.orthant.simd import tables

MOST_VARIABLES = 40  # a lattice's advantage fades with the dimension

_SHIFTS = 16  # few, since points gain more in a larger lattice than in another shift
_MOST_SHIFTS = 40
_ERROR_INFLATION = (
    1.45  # the shifts' values are few and skewed; this keeps ± 2 standard errors honest
)
# Primes, each one more than a product of 2, 3, 5 and 7, so that their FFTs are quick.
_SIZES = (
    433, 769, 1297, 2161, 3457, 5881, 10369, 18433, 32401, 65537, 147457, 331777, 786433, 2752513,
)  # fmt: skip

# The weights fall, since the ordering puts the variables that matter most first.
_WEIGHT = 0.1
_DECAY = 0.8
_TIE = 1e-9  # symmetric choices tie, and rounding must not be what decides between them

_BLOCK = 64  # points at a time, so that the inner loops vectorise
_VARIABLE_COST = 2500.0  # flops in the time of one float64 Φ and Φ⁻¹
_FLOAT64_ERROR = 1e-13  # float64's fraction of the value, which the shifts' spread does not show
_NEXT_SIZE = 3  # about the most that one size exceeds the last by
_UNDERSHOOT = 0.7  # of the size that seems needed, since a near miss costs little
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
def _means(matrix: Array, limits: Array, step: Array, size: int, shifts: Array) -> Array:
    """The rule's value under each shift. Rows of `matrix` and `limits` are over their diagonal."""
    last, out = len(matrix) - 1, np.zeros(len(shifts))
    z, weight, c = np.zeros((last, _BLOCK)), np.empty(_BLOCK), np.empty(_BLOCK)
    for s in range(len(shifts)):
        for first in range(0, size, _BLOCK):
            for j in range(_BLOCK):
                weight[j] = (first + j < size) / size
            for i in range(last + 1):
                for j in range(_BLOCK):
                    c[j] = 0.0
                for k in range(i):
                    for j in range(_BLOCK):
                        c[j] += matrix[i, k] * z[k, j]
                lower, upper = limits[i, 0], limits[i, 1]
                stride, shift = (step[i], shifts[s, i]) if i < last else (0.0, 0.0)
                for j in range(_BLOCK):
                    below = tables.cdf(lower - c[j]) if lower > -np.inf else 0.0
                    mass = tables.cdf(upper - c[j]) - below
                    u = (first + j) * stride + shift
                    u = abs(2 * (u - np.floor(u)) - 1)  # folding makes it periodic
                    weight[j] *= mass
                    if i < last:
                        z[i, j] = tables.quantile(below + u * mass)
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
        step = _generator(size, dim)
        rule = partial(_means, matrix, limits, step, size)
        means, count = np.empty(0), _SHIFTS
        while count:
            shifts = rng.random((count, dim))
            means = np.append(means, np.hstack(thread_map(rule, np.array_split(shifts, 2))))
            value, spent = float(means.mean()), spent + size * count
            spread = _ERROR_INFLATION * means.std(ddof=1) / math.sqrt(len(means))
            estimate = LogEstimate(
                log(min(value, 1)), log(math.hypot(spread, _FLOAT64_ERROR * value)), spent
            )
            excess = target.excess(estimate)
            # A near miss is mended more cheaply by further shifts than by the next lattice.
            count = 2 * math.ceil(len(means) * (excess**2 - 1) / 2)
            if excess <= 1 or len(means) + count > _MOST_SHIFTS or spent + size * count > most:
                count = 0
        if excess <= 1 or final:
            break
        wanted = size * min(excess * math.sqrt(len(means) / _SHIFTS), _MOST_GROWTH) * _UNDERSHOOT
    return estimate
