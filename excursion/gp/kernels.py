"""Covariance kernels: tensor products of one-dimensional kernels, with a length scale each (ARD).

k(x, x') = variance · Π_j ρ(|x_j - x'_j| / lengthscale_j)
"""

import copy
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol, Self, TypeGuard

import numpy as np

from excursion._core.arguments import Array, as_array, as_number
from excursion._core.labels import labelled
from excursion._core.parallel import chunks
from excursion.errors import InputError
from excursion.gp.compiled.correlations import covariances

MAX_INPUTS = 100  # the most runs that a model takes would say little of more
_DIAGONAL_BLOCK = 64  # points at a time, where a diagonal must be read off the whole matrix


class Covariance(Protocol):
    """What a Gaussian process needs of its kernel."""

    def __call__(self, a: Array, b: Array) -> Array: ...

    def diagonal(self, points: Array) -> Array: ...


@dataclass(frozen=True, init=False)
class Kernel:
    """A tensor-product kernel. A subclass may override `__call__`, which is then always used.

    Parameters
    ----------
    lengthscales : float or sequence of float
        One for each input, or one for all, in the inputs' units; or a mapping by name.
    variance : float
        The prior variance, in the output's units squared.

    Attributes
    ----------
    smoothness : float
        Matérn's ν; infinite for the Gaussian kernel.
    labels : tuple of str
        The names of the length scales, if they were given any.
    """

    lengthscales: tuple[float, ...]
    variance: float
    smoothness: ClassVar[float]
    labels: ClassVar[tuple[str, ...]] = ()

    def __init__(self, lengthscales: Any, variance: float = 1.0) -> None:
        by_name = labelled(lengthscales, "lengthscales")
        if by_name:
            object.__setattr__(self, "labels", tuple(by_name))
            lengthscales = np.ravel([*by_name.values()])
        scales = as_array(lengthscales, "lengthscales")
        variance = as_number(variance, "variance")
        if scales.ndim > 1 or scales.size == 0 or scales.min() <= 0 or variance <= 0:
            raise InputError(
                f"lengthscales = {scales.tolist()} and variance = {variance:g} must be positive, "
                "with one length scale for each input or one for all"
            )
        object.__setattr__(self, "lengthscales", tuple(scales.ravel().tolist()))
        object.__setattr__(self, "variance", variance)

    def __call__(self, a: Array, b: Array) -> Array:
        """The covariances (len(a), len(b)) between two arrays of points."""
        a = np.asarray(a, float)
        b = np.asarray(b, float)
        # The compiled loop is vectorised along its second argument, so that one is the longer.
        return self._covariances(b, a).T if len(a) > len(b) else self._covariances(a, b)

    def _covariances(self, a: Array, b: Array) -> Array:
        origin = b[0] if len(b) else 0.0  # a large offset would cost digits
        rows = np.ascontiguousarray((a - origin) / self.lengthscales)
        columns = np.ascontiguousarray(((b - origin) / self.lengthscales).T)
        out = np.empty((len(a), len(b)))
        covariances(rows, columns, self.smoothness, self.variance, out)
        return out

    def diagonal(self, points: Array) -> Array:
        """The prior variance at each point."""
        variances = np.full(len(points), self.variance)
        if type(self).__call__ is not Kernel.__call__:
            for part in chunks(len(points), _DIAGONAL_BLOCK):
                variances[part] = np.diagonal(self(points[part], points[part]))
        return variances

    def _with_lengthscales(self, lengthscales: Any) -> Self:
        """A copy, which keeps whatever else a subclass holds."""
        kernel = copy.copy(self)
        object.__setattr__(kernel, "lengthscales", tuple(lengthscales))
        object.__setattr__(kernel, "labels", ())
        return kernel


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
    """The squared exponential (RBF): the product of exp(-h²/2), with h = |x - x'| / lengthscale."""

    smoothness = np.inf


BUILT_IN_KERNELS = (Matern32, Matern52, Gaussian)


def is_built_in(kernel: Covariance) -> TypeGuard[Kernel]:
    """Whether its length scales and variance say all about it, as they need not for a subclass."""
    return type(kernel) in BUILT_IN_KERNELS


@dataclass(frozen=True, repr=False)
class _ScaledKernel:
    kernel: Covariance
    factor: float

    def __call__(self, a: Array, b: Array) -> Array:
        return self.factor * self.kernel(a, b)

    def diagonal(self, points: Array) -> Array:
        return self.factor * self.kernel.diagonal(points)

    def __repr__(self) -> str:
        return f"{self.factor:.3g} × {self.kernel!r}"


def scale_kernel(kernel: Covariance, factor: float) -> Covariance:
    """The kernel times `factor`."""
    if is_built_in(kernel):
        return replace(kernel, variance=kernel.variance * factor)
    return _ScaledKernel(kernel, factor)
