"""A Gaussian vector and its limits, checked and brought to zero mean and unit variance."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from excursion._core.arguments import Array, as_array
from excursion._core.cholesky import GENZ, VARIANCE, Factor, factorize
from excursion._core.parallel import compiled
from excursion.errors import InputError
from excursion.orthant.box import student
from excursion.orthant.box.covariance import as_matrix, check, indefinite
from excursion.orthant.box.feasibility import is_feasible

_LARGEST_LIMIT = 1e150  # past it a limit's square overflows, and even the log mass is out of range

# Genz's order judges each variable along the typical path. Where the box mostly holds, failures
# come from other paths, and an order by marginal risk leaves a half or a third of the variance.
_MOSTLY_HOLDS = 2.0  # summed risk
_FEW = 40  # variables, for which the order matters little
_RISK_POWER = 2  # against the residual variance, which keeps near copies from following each other

# (stability, negligible) for `factorize`. Rounding error in a singular matrix can swamp small
# pivots; the second try avoids them.
_TRIES = ((1e-3, 1e-12), (0.2, 1e-7))
_LEFTOVER_FACTOR = 100  # times `negligible`: a factor that leaves out more has failed
_LEFTOVER_COLUMNS = 128  # a sample, since the whole leftover would cost another factor


class EmptyBox(InputError):
    """The limits have probability exactly zero."""

    def __init__(self, *_: object) -> None:
        super().__init__(
            "the limits leave no room, given the variables that are fixed or determine each "
            "other: they have probability zero, so nothing can be drawn; widen them"
        )


@dataclass(frozen=True)
class Box:
    """The event lower ≤ Z ≤ upper, where Z is `cov`'s variables `index`, each over its `std`."""

    cov: Array
    index: Array
    std: Array
    lower: Array
    upper: Array
    df: float = math.inf  # if finite, Z is Student's t and `cov` its scale matrix

    def __len__(self) -> int:
        return len(self.index)

    def subset(self, keep: Array) -> "Box":
        parts = (self.index, self.std, self.lower, self.upper)
        index, std, lower, upper = (part[keep] for part in parts)
        return Box(self.cov, index, std, lower, upper, self.df)

    @property
    def is_gaussian(self) -> bool:
        return self.df == math.inf

    def correlation(self, rows: Array, columns: Array) -> Array:
        return _gather(self.cov, self.index, self.std, rows, columns).T

    @cached_property
    def risk(self) -> Array:
        """For each variable, the probability that it breaks its limits."""
        return student.cdf(self.lower, self.df) + student.cdf(-self.upper, self.df)

    def constrained(self) -> "Box":
        """Without the variables whose limits cannot be reached."""
        return self.subset(np.flatnonzero(self.risk > 0))

    def blocks(self) -> list[Array]:
        """The groups of variables that are independent of each other."""
        if not self.is_gaussian:  # they share their radius
            return [np.arange(len(self))]
        labels = _components(self.cov, self.index)
        order = np.argsort(labels, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)

    def factor(self, rule: int | None = None, weights: Array | None = None) -> tuple["Box", Array]:
        """The box in pivot order, and the lower-triangular (size, rank) root of its correlation.

        With no `rule`, the order is the one that suits weighted paths.
        """
        return self._for_paths if rule is None else self._factor(rule, weights)

    @cached_property
    def _for_paths(self) -> tuple["Box", Array]:
        if len(self) > _FEW and self.risk.sum() < _MOSTLY_HOLDS:
            return self._factor(VARIANCE, (self.risk / (self.risk.max() or 1)) ** _RISK_POWER)
        return self._factor(GENZ, None)

    def _factor(self, rule: int, weights: Array | None) -> tuple["Box", Array]:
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
            if self._leftover(factor) < _LEFTOVER_FACTOR * negligible:
                return self.subset(factor.order), factor.matrix
        raise indefinite()

    def require_feasible(self) -> None:
        """Raise `EmptyBox` if the limits contradict each other. For when no draw has met them."""
        if not self._is_feasible:
            raise EmptyBox

    @cached_property
    def _is_feasible(self) -> bool:
        box, matrix = self.factor()
        return is_feasible(matrix, box.lower, box.upper)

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


def _vector(values: Any, name: str, size: int, *, infinite: bool) -> Array:
    vector = as_array(values, name, infinite=infinite)
    if vector.shape not in ((), (size,)):
        raise InputError(
            f"{name} has shape {vector.shape} but cov is {size} × {size}; "
            f"give one number or {size} of them"
        )
    return vector if vector.ndim else np.full(size, vector)


def vectors(mean: Any, lower: Any, upper: Any, size: int) -> tuple[Array, Array, Array]:
    """A caller's mean and limits, checked, each of length `size`."""
    mean = _vector(mean, "mean", size, infinite=False)
    lower = _vector(lower, "lower", size, infinite=True)
    upper = _vector(upper, "upper", size, infinite=True)
    if (lower > upper).any():
        i = np.argmax(lower > upper)
        raise InputError(
            f"lower[{i}] = {lower[i]} exceeds upper[{i}] = {upper[i]}; were the limits swapped?"
        )
    return mean, lower, upper


def standardise_limits(mean: Array, std: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The limits in standard deviations. Raises `EmptyBox` if a fixed variable breaks its own."""
    if ((std == 0) & ((mean < lower) | (mean > upper))).any():
        raise EmptyBox
    scale = np.where(std, std, 1)
    with np.errstate(over="ignore"):
        return (lower - mean) / scale, (upper - mean) / scale


def drop_far_limits(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Standardised limits, with far ones infinite. Raises `EmptyBox` if an interval has no mass."""
    if ((lower >= upper) | (lower > _LARGEST_LIMIT) | (upper < -_LARGEST_LIMIT)).any():
        raise EmptyBox
    return np.where(lower < -_LARGEST_LIMIT, -np.inf, lower), np.where(
        upper > _LARGEST_LIMIT, np.inf, upper
    )


def standardise(
    mean: Any, cov: Any, lower: Any, upper: Any, df: float = math.inf
) -> tuple[Box, Array]:
    """Check a caller's problem. Returns its box and its mean, or raises `EmptyBox`.

    Variables of zero variance are left out, and repeated ones pass their limits to the first copy.
    """
    cov = as_matrix(cov)
    std, original = check(cov)
    mean, lower, upper = vectors(mean, lower, upper, len(cov))
    lower, upper = standardise_limits(mean, std, lower, upper)
    for i in np.flatnonzero(original != np.arange(len(cov))):
        j = original[i]
        low, high = (lower[i], upper[i]) if cov[i, j] > 0 else (-upper[i], -lower[i])
        lower[j], upper[j] = max(lower[j], low), min(upper[j], high)
        lower[i], upper[i] = -np.inf, np.inf
    free = np.flatnonzero(std)
    lower, upper = drop_far_limits(lower[free], upper[free])
    return Box(cov, free, std[free], lower, upper, df), mean
