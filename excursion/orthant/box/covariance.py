"""Checking a caller's covariance matrix."""

from typing import Any

import numpy as np

from excursion._core.arguments import Array, as_array
from excursion._core.parallel import chunks, compiled, thread_map
from excursion.errors import InputError

MAX_DIMENSION = 20_000
_GB_PER_ENTRY = 28e-9  # the matrix, its factor and their working copies

# The rounding error of a covariance computed by subtraction, over its largest variance.
COVARIANCE_ROUNDING = 1e-8
_CORRELATION_SLACK = 1e-6  # admits a matrix that was stored in float32
_COPY_SLACK = 1e-15  # a correlation this near ±1 marks a repeated variable
_TILE = 32  # keeps the transposed reads in cache
_JOB_ROWS = 16 * _TILE  # enough to repay handing them to a thread

# Larger matrices are checked as they are factored, on the variables that matter.
_MOST_CHECKED = 300
_CHECK_JITTER = 1e-5  # of each variance, so that a singular matrix passes


class InvalidCovariance(InputError):
    """A square matrix that is not a covariance as it stands, though rounding may be to blame."""


def indefinite(detail: str = "") -> InvalidCovariance:
    return InvalidCovariance(
        f"cov is not positive semi-definite{detail}; check how it was computed "
        "(a singular matrix is fine, and needs no jitter)"
    )


@compiled
def _scan(cov: Array, std: Array, slack: float, original: Array, start: int, stop: int) -> Any:
    """The first pair in these rows that is asymmetric or over-correlated. Notes first copies."""
    for top in range(start, stop, _TILE):
        for left in range(0, top + 1, _TILE):
            for i in range(top, min(top + _TILE, stop)):
                for j in range(left, min(left + _TILE, i)):
                    scale, entry = std[i] * std[j], abs(cov[i, j])
                    allowed = _CORRELATION_SLACK * scale + slack
                    if abs(cov[i, j] - cov[j, i]) > allowed or entry > scale + allowed:
                        return j, i
                    if abs(entry - scale) < _COPY_SLACK * scale:
                        original[i] = min(original[i], j)
    return -1, -1


def refuse_too_large(size: int) -> None:
    if size > MAX_DIMENSION:
        raise InputError(
            f"dimension {size:,} is past the limit of {MAX_DIMENSION:,} for a formed matrix, and "
            f"would need about {_GB_PER_ENTRY * size**2:,.0f} GB of memory; leave out variables "
            "that are far from their limits, or give orthant_probability a KernelMatrix with "
            'method="auto"'
        )


def as_matrix(values: Any) -> Array:
    """A square matrix of a size that can be factored."""
    size = len(values) if getattr(values, "ndim", 0) or isinstance(values, list | tuple) else 1
    refuse_too_large(size)
    cov = np.atleast_2d(as_array(values, "cov", copy=False))
    if cov.shape != (size, size):
        raise InputError(f"cov has shape {np.shape(values)}; give a square (d, d) matrix")
    return cov


def check(cov: Array) -> tuple[Array, Array]:
    """The standard deviations, and the first copy of each variable."""
    variance = np.diagonal(cov)
    slack = COVARIANCE_ROUNDING * max(variance.max(initial=0), 0)
    if variance.min(initial=0) < -slack:
        i = int(variance.argmin())
        raise indefinite(f": the variance cov[{i}, {i}] is {variance[i]:g}")
    std = np.sqrt(np.maximum(variance, 0))
    original, parts = np.arange(len(cov)), chunks(len(cov), _JOB_ROWS)
    faults = thread_map(lambda rows: _scan(cov, std, slack, original, rows.start, rows.stop), parts)
    i, j = next((pair for pair in faults if pair[0] >= 0), (-1, -1))
    while (original != original[original]).any():  # rounding may link a copy only to another
        original = original[original]
    if i >= 0 and abs(cov[i, j] - cov[j, i]) > _CORRELATION_SLACK * std[i] * std[j] + slack:
        raise InvalidCovariance(
            f"cov is not symmetric: cov[{i}, {j}] = {cov[i, j]:g} but cov[{j}, {i}] = "
            f"{cov[j, i]:g}; pass the covariance itself, not a triangle or a factor of it"
        )
    if i >= 0:
        raise indefinite(f": cov[{i}, {j}] = {cov[i, j]:g} implies a correlation beyond ±1")
    if 2 < len(cov) <= _MOST_CHECKED and slack > 0:
        try:
            np.linalg.cholesky(cov + np.diag(_CHECK_JITTER * variance + 2 * slack))
        except np.linalg.LinAlgError:
            raise indefinite() from None
    return std, original
