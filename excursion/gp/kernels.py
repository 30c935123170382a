"""Tensor-product covariance kernels: a product of one-dimensional kernels, one for each input."""

from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from excursion._inputs import Array, as_array, as_number
from excursion._parallel import chunks, compiled
from excursion.errors import InputError
from excursion.problem.labels import labelled

MAX_INPUTS = 100  # the most runs that a model takes would say little of more


class Covariance(Protocol):
    """What a field needs of its prior covariance."""

    def __call__(self, a: Array, b: Array) -> Array: ...

    def diagonal(self, points: Array) -> Array: ...


@compiled
def row_terms(point: Array, others: Array, nu: float, product: Array, total: Array) -> None:
    """Write the correlations as `product` exp(`total`), for as many columns of `others` as fit."""
    root, square = np.sqrt(2 * nu), 1 / 3 if nu == 2.5 else 0.0
    for j in range(len(total)):
        product[j], total[j] = 1.0, 0.0
    for k in range(len(point)):
        here, there = point[k], others[k]
        if nu == np.inf:
            for j in range(len(total)):
                total[j] -= (here - there[j]) ** 2 / 2
        else:
            for j in range(len(total)):
                h = min(abs(here - there[j]) * root, 60.0)  # keeps the product finite
                product[j] *= 1 + h * (1 + h * square)
                total[j] -= h
    for j in range(len(total)):
        # Subnormal results would slow every later product many times over.
        product[j] = product[j] if total[j] > -200 else 0.0
        total[j] = max(total[j], -200.0)


@compiled
def _terms(a: Array, b: Array, nu: float, product: Array, total: Array) -> None:
    for i in range(len(a)):
        row_terms(a[i], b, nu, product[i], total[i])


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
        out, step = np.empty((len(a), len(b))), max(2**14 // max(len(b), 1), 1)
        scratch = np.empty((min(step, len(a)), len(b)))
        for rows in chunks(len(a), step):
            total = scratch[: rows.stop - rows.start]
            _terms(left[rows], right, self.smoothness, out[rows], total)
            out[rows] *= np.exp(total, out=total)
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
