"""What each criterion counts as loss at one point, and its expected value after further runs.

A point has a z-score: the standard deviations by which it is inside the set. Runs to come will
explain a fraction ρ² of its variance, and its z-score will then be (z + ρU) / √(1 - ρ²) for a
standard normal U. Nothing else about them matters, so every expectation is in closed form
(Chevalier et al. 2014; Azzimonti et al. 2021). The `cutoff` is the z-score at which a point
enters the estimate of the set.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import special

from excursion._core.arguments import Array

Loss: TypeAlias = Callable[[Array, Array, float], Array]  # of z, ρ² and the cutoff

MAX_Z = 36.0  # beyond it the losses underflow, and infinities would turn to NaN
_EFF_HALF_WIDTH = 2.0  # in standard deviations, as in Bichon et al. (2008)


def indicator_variance(z: Array, explained: Array, cutoff: float) -> Array:
    """The expected p(1 - p), where p is the coverage to come. It has no use for the cutoff."""
    return 2 * special.owens_t(z, np.sqrt((1 - explained) / (1 + explained)))


def _nonzero(values: Array) -> Array:
    return np.where(values == 0, 1e-30, values)


def _error_probabilities(z: Array, explained: Array, cutoff: float) -> tuple[Array, Array]:
    """Of being wrongly included in, and wrongly left out of, the next estimate."""
    rho = np.sqrt(np.maximum(explained, 1e-20))
    rest = np.sqrt(np.maximum(1 - explained, 1e-20))
    a = _nonzero(z)  # the point is in the set with probability Φ(a),
    b = _nonzero((a - cutoff * rest) / rho)  # and in the next estimate with probability Φ(b)
    # Owen's formula for the bivariate normal Φ₂(a, b; ρ), less (Φ(a) + Φ(b)) / 2.
    excess = -special.owens_t(a, (b - rho * a) / (a * rest)) - np.where(a * b < 0, 0.5, 0)
    excess -= special.owens_t(b, (a - rho * b) / (b * rest))
    half_gap = (special.ndtr(b) - special.ndtr(a)) / 2
    return half_gap - excess, -half_gap - excess


def misclassification(z: Array, explained: Array, cutoff: float) -> Array:
    """The probability that the next estimate gets the point wrong, either way."""
    return np.add(*_error_probabilities(z, explained, cutoff))


def false_exclusion(z: Array, explained: Array, cutoff: float) -> Array:
    """The probability that the point is in the set and not in the next estimate (type II error)."""
    return _error_probabilities(z, explained, cutoff)[1]


def potential_gain(z: Array, cutoff: float) -> Array:
    """Roughly how much further runs could change a point's loss. It only guides sampling."""
    return special.ndtr(np.minimum(z - min(cutoff, 0), max(cutoff, 0) - z))


def expected_feasibility(z: Array) -> Array:
    """E max(2 - |z + U|, 0): the expected feasibility function, in standard deviations."""
    shifted = np.add.outer([_EFF_HALF_WIDTH, 0.0, -_EFF_HALF_WIDTH], -np.abs(z))
    ramps = shifted * special.ndtr(shifted) + np.exp(-(shifted**2) / 2) / np.sqrt(2 * np.pi)
    return ramps[0] - 2 * ramps[1] + ramps[2]
