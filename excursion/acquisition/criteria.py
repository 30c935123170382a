"""What each criterion counts as loss at one point, and its expected value after further runs.

A point has a `margin`: the standard deviations by which it is inside the set. Runs to come will
explain a share ρ² of its variance, and its margin will then be (margin + ρZ) / √(1 - ρ²) for a
standard normal Z. Nothing else about them matters, so every expectation is in closed form
(Chevalier et al. 2014; Azzimonti et al. 2021). The `cutoff` is the margin at which a point
enters the estimate of the set.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import special

from excursion._core.arguments import Array

Loss: TypeAlias = Callable[[Array, Array, float], Array]

CRITERIA = ("sur", "vorobev", "conservative", "u", "eff")

# Beyond this margin the losses underflow, and infinities would turn to NaN.
CERTAIN = 36.0


def indicator_variance(margin: Array, explained: Array, cutoff: float) -> Array:
    """The expected p(1 - p), where p is the coverage to come. It has no use for the cutoff."""
    return 2 * special.owens_t(margin, np.sqrt((1 - explained) / (1 + explained)))


def _errors(margin: Array, explained: Array, cutoff: float) -> tuple[Array, Array]:
    """The chances of being wrongly included in, and wrongly left out of, the next estimate."""
    rho, rest = np.sqrt(np.maximum(explained, 1e-20)), np.sqrt(np.maximum(1 - explained, 1e-20))
    a = np.where(margin == 0, 1e-30, margin)
    b = (a - cutoff * rest) / rho
    b = np.where(b == 0, 1e-30, b)
    # Owen's formula for the bivariate normal Φ₂(a, b; ρ), less (Φ(a) + Φ(b)) / 2.
    excess = -special.owens_t(a, (b - rho * a) / (a * rest)) - (a * b < 0) / 2
    excess -= special.owens_t(b, (a - rho * b) / (b * rest))
    half_gap = (special.ndtr(b) - special.ndtr(a)) / 2
    return half_gap - excess, -half_gap - excess


def deviation(margin: Array, explained: Array, cutoff: float) -> Array:
    """The probability that the next estimate gets the point wrong, either way."""
    return np.add(*_errors(margin, explained, cutoff))


def left_out(margin: Array, explained: Array, cutoff: float) -> Array:
    """The probability that the point is in the set and not in the next estimate."""
    return _errors(margin, explained, cutoff)[1]


LOSSES: dict[str, Loss] = {
    "sur": indicator_variance,
    "vorobev": deviation,
    "conservative": left_out,
}


def stake(margin: Array, cutoff: float) -> Array:
    """Roughly how much further runs could change a point's loss; it guides the sampling."""
    return special.ndtr(np.minimum(margin - min(cutoff, 0), max(cutoff, 0) - margin))


def feasibility(margin: Array) -> Array:
    """E max(2 - |margin + Z|, 0): Bichon's expected feasibility, in standard deviations."""
    shifted = np.add.outer([2.0, 0.0, -2.0], -np.abs(margin))
    ramps = shifted * special.ndtr(shifted) + np.exp(-(shifted**2) / 2) / np.sqrt(2 * np.pi)
    return ramps[0] - 2 * ramps[1] + ramps[2]
