"""A Gaussian vector and its limits, checked and brought to zero mean and unit variance."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from excursion._factor import GENZ, Factor, factorize
from excursion._inputs import Array, as_array
from excursion._parallel import compiled
from excursion.errors import InputError

MAX_DIMENSION = 20_000
_GB_PER_ENTRY = 28e-9  # the matrix, its factor and their working copies
_FAR = 1e150  # past it a limit's square overflows, and even the log mass is out of range

# A covariance computed by subtraction carries rounding error: this share of its largest variance.
_ROUNDING = 1e-8
_CORRELATION_SLACK = 1e-6  # admits a matrix that was stored in float32
_COPY_SLACK = 1e-15  # a correlation this near ±1 marks a repeated variable
_TILE = 32  # keeps the transposed reads in cache

# Larger matrices are checked as they are factored, on the variables that matter.
_MOST_CHECKED = 300
_CHECK_JITTER = 1e-5  # of each variance, so that a singular matrix passes

# (stability, negligible) for `factorize`. Rounding error in a singular matrix can swamp small
# pivots; the second try avoids them.
_TRIES = ((1e-3, 1e-12), (0.2, 1e-7))
_LEFTOVER_MARGIN = 100  # times `negligible`: a factor that leaves out more has failed
_LEFTOVER_COLUMNS = 128  # a sample, since the whole leftover would cost another factor

_INDEFINITE = (
    "cov is not positive semi-definite{}; check how it was computed "
    "(a singular matrix is fine, and needs no jitter)"
)


@dataclass(frozen=True)
class Box:
    """The event lower ≤ Z ≤ upper, where Z is `cov`'s variables `index`, each over its `std`."""

    cov: Array
    index: Array
    std: Array
    lower: Array
    upper: Array

    def __len__(self) -> int:
        return len(self.index)

    def subset(self, keep: Array) -> "Box":
        return Box(self.cov, self.index[keep], self.std[keep], self.lower[keep], self.upper[keep])

    def correlation(self, rows: Array, columns: Array) -> Array:
        return _gather(self.cov, self.index, self.std, rows, columns).T

    @cached_property
    def risk(self) -> Array:
        """For each variable, the probability that it breaks its limits."""
        return special.ndtr(self.lower) + special.ndtr(-self.upper)

    def constrained(self) -> "Box":
        """Without the variables whose limits cannot be reached."""
        return self.subset(np.flatnonzero(self.risk > 0))

    def blocks(self) -> list[Array]:
        """The groups of variables that are independent of each other."""
        labels = _components(self.cov, self.index)
        order = np.argsort(labels, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)

    def factor(self, rule: int = GENZ, weights: Array | None = None) -> tuple["Box", Array]:
        """The box in pivot order, and the lower-triangular (size, rank) root of its correlation."""
        for stability, negligible in _TRIES:
            factor = factorize(
                self.correlation,
                len(self),
                rule,
                weights=weights,
                limits=(self.lower, self.upper),
                stability=stability,
                negligible=negligible,
            )
            if self._leftover(factor) < _LEFTOVER_MARGIN * negligible:
                return self.subset(factor.order), factor.matrix
        raise InputError(_INDEFINITE.format(""))

    def _leftover(self, factor: Factor) -> float:
        """The largest entry found in what the factor leaves out."""
        if factor.rank == len(self):
            return 0.0
        rest, matrix = factor.order[factor.rank :], factor.matrix[factor.rank :]
        some = slice(None, None, -(-len(rest) // _LEFTOVER_COLUMNS))
        left = self.correlation(rest, rest[some]) - matrix @ matrix[some].T
        return max(np.abs(left).max(), np.abs(factor.residual).max())


@compiled
def _gather(cov: Array, index: Array, std: Array, rows: Array, columns: Array) -> Array:
    out, places, scales = np.empty((len(columns), len(rows))), index[rows], 1 / std[rows]
    for j in range(len(columns)):
        source, scale = cov[index[columns[j]]], 1 / std[columns[j]]
        for i in range(len(rows)):
            out[j, i] = source[places[i]] * scale * scales[i]
    return out


@compiled
def _components(cov: Array, index: Array) -> Array:
    labels, queue = np.full(len(index), -1), np.empty(len(index), np.int64)
    head = tail = 0
    for seed in range(len(index)):
        if labels[seed] < 0:
            labels[seed], queue[tail] = seed, seed
            tail += 1
        while head < tail < len(index):
            for j in range(len(index)):
                if labels[j] < 0 and cov[index[queue[head]], index[j]] != 0:
                    labels[j], queue[tail] = seed, j
                    tail += 1
            head += 1
    return labels


@compiled
def _scan(cov: Array, std: Array, slack: float) -> tuple[int, int, Array]:
    """The first pair that is asymmetric or over-correlated, and each variable's first copy."""
    size = len(cov)
    original = np.arange(size)
    for top in range(0, size, _TILE):
        for left in range(0, top + 1, _TILE):
            for i in range(top, min(top + _TILE, size)):
                for j in range(left, min(left + _TILE, i)):
                    scale, entry = std[i] * std[j], abs(cov[i, j])
                    allowed = _CORRELATION_SLACK * scale + slack
                    if abs(cov[i, j] - cov[j, i]) > allowed or entry > scale + allowed:
                        return j, i, original
                    if abs(entry - scale) < _COPY_SLACK * scale:
                        original[i] = min(original[i], original[j])
    return -1, -1, original


def _vector(values: Any, name: str, size: int, *, infinite: bool) -> Array:
    vector = as_array(values, name, infinite=infinite)
    if vector.shape not in ((), (size,)):
        raise InputError(
            f"{name} has shape {vector.shape} but cov is {size} × {size}; "
            f"give one number or {size} of them"
        )
    return vector if vector.ndim else np.full(size, vector)


def _covariance(values: Any) -> tuple[Array, Array, Array]:
    """The checked matrix, its standard deviations, and the first copy of each variable."""
    size = len(values) if getattr(values, "ndim", 0) or isinstance(values, list | tuple) else 1
    if size > MAX_DIMENSION:
        raise InputError(
            f"dimension {size:,} is past the limit of {MAX_DIMENSION:,} and would need about "
            f"{_GB_PER_ENTRY * size**2:,.0f} GB of memory; leave out variables that are far from "
            "their limits, or use ExcursionSet for a field on a large domain"
        )
    cov = np.atleast_2d(as_array(values, "cov", copy=False))
    if cov.shape != (size, size):
        raise InputError(f"cov has shape {np.shape(values)}; give a square (d, d) matrix")
    variance = np.diagonal(cov)
    slack = _ROUNDING * max(variance.max(initial=0), 0)
    if variance.min(initial=0) < -slack:
        i = variance.argmin()
        raise InputError(_INDEFINITE.format(f": the variance cov[{i}, {i}] is {variance[i]:g}"))
    std = np.sqrt(np.maximum(variance, 0))
    i, j, original = _scan(cov, std, slack)
    if i >= 0 and abs(cov[i, j] - cov[j, i]) > _CORRELATION_SLACK * std[i] * std[j] + slack:
        raise InputError(
            f"cov is not symmetric: cov[{i}, {j}] = {cov[i, j]:g} but cov[{j}, {i}] = "
            f"{cov[j, i]:g}; pass the covariance itself, not a triangle or a factor of it"
        )
    if i >= 0:
        pair = f": cov[{i}, {j}] = {cov[i, j]:g} implies a correlation beyond ±1"
        raise InputError(_INDEFINITE.format(pair))
    if 2 < size <= _MOST_CHECKED and slack > 0:
        try:
            np.linalg.cholesky(cov + np.diag(_CHECK_JITTER * variance + 2 * slack))
        except np.linalg.LinAlgError:
            raise InputError(_INDEFINITE.format("")) from None
    return cov, std, original


def standardise(mean: Any, cov: Any, lower: Any, upper: Any) -> tuple[Box | None, Array]:
    """Check a caller's problem. Returns its box (None if it has no mass) and its mean.

    Variables of zero variance are left out, and repeated ones pass their limits to the first copy.
    """
    cov, std, original = _covariance(cov)
    mean = _vector(mean, "mean", len(cov), infinite=False)
    lower = _vector(lower, "lower", len(cov), infinite=True)
    upper = _vector(upper, "upper", len(cov), infinite=True)
    if (lower > upper).any():
        i = np.argmax(lower > upper)
        raise InputError(
            f"lower[{i}] = {lower[i]} exceeds upper[{i}] = {upper[i]}; were the limits swapped?"
        )
    fixed = std == 0
    if (fixed & ((mean < lower) | (mean > upper))).any():
        return None, mean
    scale = np.where(fixed, 1, std)
    with np.errstate(over="ignore"):
        lower, upper = (lower - mean) / scale, (upper - mean) / scale
    for i in np.flatnonzero(original != np.arange(len(cov))):
        j = original[i]
        low, high = (lower[i], upper[i]) if cov[i, j] > 0 else (-upper[i], -lower[i])
        lower[j], upper[j] = max(lower[j], low), min(upper[j], high)
        lower[i], upper[i] = -np.inf, np.inf
    box = Box(cov, np.arange(len(cov)), std, lower, upper).subset(~fixed)
    if ((box.lower >= box.upper) | (box.lower > _FAR) | (box.upper < -_FAR)).any():
        return None, mean
    lower, upper = (
        np.where(abs(x) > _FAR, np.copysign(np.inf, x), x) for x in (box.lower, box.upper)
    )
    return replace(box, lower=lower, upper=upper), mean
