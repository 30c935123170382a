"""Repairing a covariance that rounding has made indefinite or asymmetric.

The defect is judged against the precision in which the matrix was computed or printed. One that
no such precision explains is a mistake, and is refused.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from excursion._core.arguments import Array
from excursion.errors import InputError
from excursion.orthant.box.covariance import COVARIANCE_ROUNDING, InvalidCovariance

_MOST_REPAIRED = 4000  # variables: the eigenvectors of more would take minutes
_DIGITS = range(2, 7)  # one digit is a figure chosen, not rounded; seven are within the checks
_PRINT_SLACK = 1e-7  # of an entry, so that a printed number may have passed through float32
_SAMPLE = 64  # rows that are read to find how a matrix was printed

# A posterior covariance is a small difference of large terms, whose size it no longer shows. These
# fractions of its variances, and of the squared distances to the limits, stand for their rounding.
_SINGLE_ROUNDING = 1e-3
_MEAN_ROUNDING = 1e-13  # of the squared mean, in float64, for a posterior that is all rounding

# Independent errors of up to half a unit move an eigenvalue by about 0.6 √size units. Those of a
# matrix with repeated entries are not independent.
_EIGENVALUE_UNITS = 1.5
_NOISE_DEFECTS = 1.5  # the largest eigenvalue that rounding made, as a multiple of the defect
# A variable with less of its variance in the kept eigenvalues gets the rest as independent noise.
_MIN_EXPLAINED = 0.5

DOUBLE = "float64"
REMEDY = "compute it in float64, and keep all its digits"


@dataclass(frozen=True)
class Repair:
    """A rounded matrix, and the covariances that it may have come from."""

    given: Array
    unit: Array  # of rounding, for each variable
    cause: str  # what it was rounded to
    floor: float  # a variance no larger is taken for rounding

    @cached_property
    def _spectrum(self) -> tuple[Array, Array, float]:
        """In units of rounding: the eigenvalues, the eigenvectors and the asymmetry."""
        scaled = self.given / np.outer(self.unit**0.5, self.unit**0.5)
        values, vectors = np.linalg.eigh((scaled + scaled.T) / 2)
        return values, vectors, np.linalg.norm(scaled - scaled.T, axis=1).max() / 2

    @property
    def defect(self) -> float:
        """How far the matrix is from any covariance, in units of rounding."""
        values, _, skew = self._spectrum
        return max(-values[0], skew, np.finfo(float).eps * values[-1])

    def _keeping(self, least: float, variance: Array) -> Array:
        """The covariance with these variances, made of the eigenvalues above `least`."""
        values, vectors, _ = self._spectrum
        root = vectors[:, values > least] * np.sqrt(values[values > least])
        explained = (root**2).sum(axis=1) * self.unit
        explained = np.maximum(explained, _MIN_EXPLAINED * variance + 1e-300)
        root *= np.sqrt(self.unit * variance / explained)[:, None]
        cov = root @ root.T
        np.fill_diagonal(cov, variance)
        return cov

    @property
    def _significant(self) -> Array:
        """The variables whose variance is more than rounding."""
        return np.diagonal(self.given) > np.maximum(self.defect * self.unit, self.floor)

    @property
    def cov(self) -> Array:
        """The best guess. Rounding made about as many small eigenvalues as negative ones."""
        return self._keeping(
            _NOISE_DEFECTS * self.defect, np.diagonal(self.given) * self._significant
        )

    def alternatives(self, rng: np.random.Generator) -> Iterator[Array]:
        """Other guesses: that all the small parts are real, and after as much rounding again."""
        uncertainty = self.defect * self.unit
        yield self._keeping(0, np.abs(np.diagonal(self.given))) + np.diag(
            uncertainty * ~self._significant
        )
        noise = rng.standard_normal(self.given.shape) * np.outer(uncertainty**0.5, uncertainty**0.5)
        noise = (noise + noise.T) / np.sqrt(2 * len(noise))  # its eigenvalues reach ± 2 defects
        yield replace(self, given=self.given + noise).cov


def _multiples(entries: Array, unit: Array | float) -> bool:
    units = entries / unit
    return bool((np.abs(units - np.round(units)) <= _PRINT_SLACK * np.abs(units)).all())


def _printed(cov: Array) -> Iterator[tuple[str, Array]]:
    """Each way in which `cov` may have been printed, with every variable's last unit."""
    variance = np.diagonal(cov)
    if variance.max() <= 0:
        return
    std = np.sqrt(np.where(variance > 0, variance, variance.max()))
    rows = slice(None, None, -(-len(cov) // _SAMPLE))
    used = cov[rows] != 0
    entries, correlations = cov[rows][used], (cov[rows] / np.outer(std[rows], std))[used]
    top, decades = np.ceil(np.log10(variance.max())), np.ceil(np.log10(np.abs(entries)))
    # Each way gives the unit of its entries, and of its variables, if no digit were kept.
    for cause, values, units, scale in (
        ("{} digits", entries, 10**top, np.full(len(cov), 10**top)),
        ("correlations of {} decimals", correlations, 1.0, std**2),
        ("{} significant digits", entries, 10**decades, 10 * std**2),
    ):
        digits = next((n for n in range(_DIGITS.stop) if _multiples(values, units / 10**n)), 0)
        if digits in _DIGITS:
            yield cause.format(digits), scale / 10**digits


def _precisions(cov: Array, mean: Array, lower: Array, upper: Array) -> Iterator[tuple[str, Array]]:
    """What `cov` may have been rounded to, with the unit of rounding for each variable."""
    yield from _printed(cov)
    gaps = np.abs([lower - mean, upper - mean])
    nearest = gaps.min() if np.isfinite(gaps.min()) else 0.0
    largest, ones = np.abs(np.diagonal(cov)).max(), np.ones(len(cov))
    size = max(largest, nearest**2)
    if unit := max(COVARIANCE_ROUNDING * size, _MEAN_ROUNDING * np.abs(mean).max() ** 2):
        yield DOUBLE, unit * ones
    if largest and np.array_equal(cov, cov.astype(np.float32)):
        yield "float32", _SINGLE_ROUNDING * max(largest, _SINGLE_ROUNDING * size) * ones


def repair(cov: Array, mean: Array, lower: Array, upper: Array, fault: InvalidCovariance) -> Repair:
    """Repair the matrix in which `fault` was found, or refuse it."""
    allowed = min(len(cov) / 2, _EIGENVALUE_UNITS * np.sqrt(len(cov)))
    with np.errstate(over="ignore"):
        precisions = [(c, u) for c, u in _precisions(cov, mean, lower, upper) if u.max() < np.inf]
        floor = _MEAN_ROUNDING * np.abs(mean).max() ** 2
    for cause, unit in precisions:
        repaired = Repair(cov, unit, cause, floor)
        if len(cov) <= _MOST_REPAIRED and repaired.defect <= allowed:
            return repaired
    suspect = next((f"rounding to {c}" for c, _ in precisions if c != DOUBLE), "rounding")
    raise InputError(f"{fault}. If {suspect} is the cause, {REMEDY}") from None
