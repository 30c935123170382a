"""Tensor-product covariance kernels: a product of one-dimensional kernels, one for each input."""

from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from excursion._inputs import Array, as_array, as_number
from excursion._parallel import chunks, compiled
from excursion.errors import InputError

MAX_INPUTS = 50


class Covariance(Protocol):
    """What a field needs of its prior covariance."""

    def __call__(self, a: Array, b: Array) -> Array: ...

    def diagonal(self, points: Array) -> Array: ...


@compiled
def _terms(a: Array, b: Array, smoothness: Array) -> tuple[Array, Array]:
    """The product of the kernels' polynomials and the sum of their exponents."""
    shape = (len(a), a.shape[1], b.shape[2])
    factor, exponent = np.ones(shape), np.zeros(shape)
    for batch in range(len(a)):
        nu = smoothness[batch]
        root, square = np.sqrt(2 * nu), 1 / 3 if nu == 2.5 else 0.0
        for i in range(shape[1]):
            product, total = factor[batch, i], exponent[batch, i]
            for k in range(a.shape[2]):
                here, there = a[batch, i, k], b[batch, k]
                if nu == np.inf:
                    for j in range(len(there)):
                        total[j] -= (here - there[j]) ** 2 / 2
                else:
                    for j in range(len(there)):
                        h = min(abs(here - there[j]) * root, 60.0)  # keeps the product finite
                        product[j] *= 1 + h * (1 + h * square)
                        total[j] -= h
            for j in range(len(total)):
                # Subnormal results would slow every later product many times over.
                product[j] = product[j] if total[j] > -200 else 0.0
                total[j] = max(total[j], -200.0)
    return factor, exponent


def correlations(a: Array, b: Array, lengthscales: Array, smoothness: Array) -> Array:
    """Correlation matrices (batch, len(a), len(b)) for length scales of shape (batch, dim)."""
    origin = b[0] if len(b) else 0.0  # large offsets would cost digits
    left = np.ascontiguousarray((a - origin) / lengthscales[:, None, :])
    right = np.ascontiguousarray((b - origin).T / lengthscales[:, :, None])
    out = np.empty((len(smoothness), len(a), len(b)))
    for rows in chunks(len(a), 2**15 // max(len(b), 1)):
        factor, exponent = _terms(np.ascontiguousarray(left[:, rows]), right, smoothness)
        np.multiply(factor, np.exp(exponent, out=exponent), out=out[:, rows])
    return out


@dataclass(frozen=True, init=False)
class Kernel:
    """A tensor-product kernel.

    Parameters
    ----------
    lengthscales : float or sequence of float
        One for each input, or one for all, in the inputs' units.
    variance : float
        The prior variance, in the output's units squared.
    """

    lengthscales: tuple[float, ...]
    variance: float
    smoothness: ClassVar[float]

    def __init__(self, lengthscales: Any, variance: float = 1.0) -> None:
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
        out = correlations(a, b, np.array([self.lengthscales]), np.array([self.smoothness]))[0]
        out *= self.variance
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
