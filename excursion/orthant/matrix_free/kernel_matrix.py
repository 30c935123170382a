"""A covariance matrix that is read a block at a time, and never formed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from excursion._core.arguments import Array, as_array, as_points
from excursion._core.parallel import chunks
from excursion.errors import InputError
from excursion.orthant.box.covariance import refuse_too_large
from excursion.orthant.box.labels import Labels

_DIAGONAL_BLOCK = 64  # points at a time, for a kernel that cannot give its diagonal alone


class Blocks(Protocol):
    """A covariance at fixed points. A model offers one by a method `covariance_blocks(points)`."""

    variance: Array
    places: Array  # (n, dim): coordinates in which near points are the most correlated

    def __call__(self, rows: Array, columns: Array) -> Array:
        """That block of the matrix, as a new array, for arrays of indices."""


class _OfKernel:
    def __init__(self, kernel: Callable[[Array, Array], Array], points: Any) -> None:
        scales = np.array(getattr(kernel, "lengthscales", 1.0), ndmin=1)
        names = list(getattr(kernel, "labels", ()))
        if names and hasattr(points, "columns"):
            if set(names) != set(points.columns):
                raise InputError(
                    f"the kernel's length scales are for {names} but points has the columns "
                    f"{list(points.columns)}; give both the same names"
                )
            points = points[names]
        self._kernel = kernel
        self._points = points = as_points(points, dim=len(scales) if len(scales) > 1 else None)
        self.places = points / scales
        if hasattr(kernel, "diagonal"):
            self.variance = as_array(kernel.diagonal(points), "the kernel's diagonal")
        else:
            parts = [np.arange(p.start, p.stop) for p in chunks(len(points), _DIAGONAL_BLOCK)]
            self.variance = np.hstack([[], *(self(part, part).diagonal() for part in parts)])

    def __call__(self, rows: Array, columns: Array) -> Array:
        block = np.asarray(self._kernel(self._points[rows], self._points[columns]), float)
        if block.shape != (len(rows), len(columns)) or not np.isfinite(block.sum()):
            raise InputError(
                f"the kernel returned shape {block.shape} or a value that is not finite; "
                f"kernel(a, b) must give finite covariances, here {(len(rows), len(columns))}"
            )
        return block


@dataclass(frozen=True, eq=False, repr=False, init=False)
class KernelMatrix:
    """The covariance of a field at `points`, to pass as `cov` where it is too large to form.

    Parameters
    ----------
    kernel : kernel, Posterior or callable
        One of `Matern52`, `Matern32` and `Gaussian`; a posterior, which stands for its
        `covariance(points)`; or any `kernel(a, b)` that gives the covariances (len(a), len(b)).
    points : array of shape (n, dim)
        Anywhere: they need not lie on a grid. The rows of a pandas object carry their labels.

    Examples
    --------
    >>> import excursion as ex
    >>> points = np.random.default_rng(0).random((20_000, 2))
    >>> cov = KernelMatrix(ex.Matern52(0.5), points)
    >>> p = ex.orthant_probability(0, cov, upper=3, rtol=1e-3, rng=0)
    >>> round(p.value, 2), p.converged
    (0.98, True)
    """

    kernel: Any
    points: Any
    _blocks: Blocks
    ndim: ClassVar[int] = 2

    def __init__(self, kernel: Any, points: Any) -> None:
        if hasattr(kernel, "covariance_blocks"):
            blocks = kernel.covariance_blocks(points)
        elif callable(kernel):
            blocks = _OfKernel(kernel, points)
        else:
            raise InputError(
                f"kernel is a {type(kernel).__name__}; give a kernel such as Matern52(0.2), a "
                "posterior, or a function of two arrays of points"
            )
        if blocks.variance.min(initial=0) < 0:
            raise InputError("the kernel gives a negative variance; check how it is computed")
        for name, value in (("kernel", kernel), ("points", points), ("_blocks", blocks)):
            object.__setattr__(self, name, value)

    def __len__(self) -> int:
        return len(self._blocks.variance)

    @property
    def shape(self) -> tuple[int, int]:
        """That of the matrix."""
        return len(self), len(self)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        refuse_too_large(len(self))
        everything = np.arange(len(self))
        return self._blocks(everything, everything).astype(dtype or float, copy=False)

    def __repr__(self) -> str:
        return f"KernelMatrix({self.kernel!r} at {len(self):,} points)"

    def _aligned(self, labels: Labels) -> "KernelMatrix":
        points = labels.rows(self.points, "cov.points")
        return self if points is self.points else KernelMatrix(self.kernel, points)
