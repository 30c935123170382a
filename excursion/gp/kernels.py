"""Tensor-product covariance kernels: a product of one-dimensional kernels, one for each input."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numba
import numpy as np

from excursion._core.arguments import Array, as_array, as_number
from excursion._core.labels import labelled
from excursion._core.parallel import compiled
from excursion.errors import InputError

MAX_INPUTS = 100  # the most runs that a model takes would say little of more


class Covariance(Protocol):
    """What a field needs of its prior covariance."""

    def __call__(self, a: Array, b: Array) -> Array: ...

    def diagonal(self, points: Array) -> Array: ...


# exp(t) is 2 to a whole power times a Taylor series of the rest, in a form that vectorises. The
# logarithm of 2 comes in two parts, of which the first is exact under any such power.
_LOG_2 = (6.93147180369123816490e-01, 1.90821492927058770002e-10)
_SERIES = tuple(1 / math.factorial(k) for k in range(14))
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves that power, as an exponent, in the lowest bits

# Beyond the first a Matérn factor is cut off, which keeps products finite. Under the second in
# logarithm a correlation is 0, since subnormal numbers would slow every later product.
_FARTHEST, _NEGLIGIBLE = 60.0, -200.0
_LARGEST = 1e100  # a larger product belongs to a negligible correlation, and might have overflowed


@numba.njit(inline="always")
def _exp_near_zero(t: float) -> float:
    """To the last digit within ±0.35. In Estrin's order, whose products need not wait in line."""
    c, t2 = _SERIES, t * t
    t4 = t2 * t2
    low = (c[2] + c[3] * t) * t2 + (c[4] + c[5] * t + (c[6] + c[7] * t) * t2) * t4
    high = c[8] + c[9] * t + (c[10] + c[11] * t) * t2 + (c[12] + c[13] * t) * t4
    return 1 + (t + (low + high * (t4 * t4)))


@compiled
def correlations(point: Array, others: Array, nu: float, out: Array, work: Array) -> None:
    """Of `point` with as many columns of `others` as fit `out`. `work` has two rows that long."""
    root, square = np.sqrt(2 * nu), 1 / 3 if nu == 2.5 else 0.0
    total, power = work[0], work[1]
    bits = power.view(np.int64)
    for j in range(len(out)):
        out[j], total[j] = 1.0, 0.0
    for k in range(len(point)):
        here = point[k]
        if nu == np.inf:
            for j in range(len(out)):
                total[j] -= (here - others[k, j]) ** 2 / 2
        else:
            for j in range(len(out)):
                h = min(abs(here - others[k, j]) * root, _FARTHEST)
                out[j] *= 1 + h * (1 + h * square)
                total[j] -= h
    for j in range(len(out)):
        exponent = max(total[j], _NEGLIGIBLE)
        power[j] = shifted = exponent * (1 / _LOG_2[0]) + _ROUNDER
        whole = shifted - _ROUNDER
        series = _exp_near_zero(exponent - whole * _LOG_2[0] - whole * _LOG_2[1])
        out[j] = min(out[j], _LARGEST) * series
    for j in range(len(out)):
        bits[j] = (bits[j] << 52) * (total[j] > _NEGLIGIBLE)
    for j in range(len(out)):
        out[j] *= power[j]


@compiled
def _covariances(a: Array, b: Array, nu: float, variance: float, out: Array) -> None:
    work = np.zeros((2, b.shape[1]))
    for i in range(len(a)):
        correlations(a[i], b, nu, out[i], work)
        for j in range(b.shape[1]):
            out[i, j] *= variance


@dataclass(frozen=True, init=False)
class Kernel:
    """A tensor-product kernel.

    Parameters
    ----------
    lengthscales : float or sequence of float
        One for each input, or one for all, in the inputs' units; or a mapping by name.
    variance : float
        The prior variance, in the output's units squared.
    """

    lengthscales: tuple[float, ...]
    variance: float
    smoothness: ClassVar[float]
    labels: ClassVar[tuple[str, ...]] = ()  # an instance's own, if its length scales had names

    def __init__(self, lengthscales: Any, variance: float = 1.0) -> None:
        if entries := labelled(lengthscales, "lengthscales"):
            object.__setattr__(self, "labels", tuple(entries))
            lengthscales = np.ravel([*entries.values()])
        scales, variance = as_array(lengthscales, "lengthscales"), as_number(variance, "variance")
        if scales.ndim > 1 or not scales.size or scales.min() <= 0 or variance <= 0:
            raise InputError(
                f"lengthscales = {scales.tolist()} and variance = {variance:g} must be positive, "
                "with one length scale for each input or one for all"
            )
        object.__setattr__(self, "lengthscales", tuple(scales.ravel().tolist()))
        object.__setattr__(self, "variance", variance)

    def __call__(self, a: Array, b: Array) -> Array:
        """The covariances (len(a), len(b)) between two arrays of points."""
        a, b = np.asarray(a, float), np.asarray(b, float)
        if len(a) > len(b):  # the compiled loop is vectorised along b
            return self(b, a).T
        origin, scales = b[0] if len(b) else 0.0, self.lengthscales  # offsets would cost digits
        left = np.ascontiguousarray((a - origin) / scales)
        right = np.ascontiguousarray(((b - origin) / scales).T)
        out = np.empty((len(a), len(b)))
        _covariances(left, right, self.smoothness, self.variance, out)
        return out

    def diagonal(self, points: Array) -> Array:
        """The prior variance at each point."""
        return np.full(len(points), self.variance)


class Matern52(Kernel):
    """The product of (1 + h + h²/3) exp(-h) over the inputs, with h = √5 |x - x'| / lengthscale.

    Examples
    --------
    >>> Matern52(lengthscales=[1, 1], variance=1)([[0, 0]], [[1, 1]]).round(6)
    array([[0.27457]])
    """

    smoothness = 2.5


class Matern32(Kernel):
    """The product of (1 + h) exp(-h) over the inputs, with h = √3 |x - x'| / lengthscale."""

    smoothness = 1.5


class Gaussian(Kernel):
    """The product of exp(-h²/2) over the inputs, with h = |x - x'| / lengthscale."""

    smoothness = np.inf


FAMILIES = (Matern32, Matern52, Gaussian)
