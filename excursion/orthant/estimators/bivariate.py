"""Box probabilities of two variables by quadrature, to full relative precision in any tail.

P = ∫ φ(x) [Φ((b₂ − ρx) / s) − Φ((a₂ − ρx) / s)] dx over [a₁, b₁], with s = √(1 − ρ²).
"""

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion.orthant.estimators import normal

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)  # for each panel
_GRADED = 2.0 ** np.arange(-40, 5)  # panel edges around a feature, however sharp it is
# Each zoom keeps two cells, so the peak is placed to 32⁻⁸ of the range.
_ZOOMS = 8
_CELLS = 64
_SPAN = 12  # this far from its peak, the integrand is lost in rounding


def log_probability(lower: Array, upper: Array, correlation: float) -> float:
    """log P(lower ≤ Z ≤ upper) for a standard normal pair with |correlation| < 1."""
    spread = np.sqrt((1 - correlation) * (1 + correlation))

    def log_density(x: Array) -> Array:
        given = correlation * x
        return normal.log_mass((lower[1] - given) / spread, (upper[1] - given) / spread) - x**2 / 2

    # The integrand is log-concave, so a shrinking grid finds its peak, and it falls at least as
    # fast as the normal density from there.
    limits = np.concatenate([lower, upper])
    reach = normal.REACH + 2 * np.abs(np.clip(0, lower, upper)).max()
    left, right = max(lower[0], -reach), min(upper[0], reach)
    for _ in range(_ZOOMS):
        grid = np.linspace(left, right, _CELLS + 1)
        best = int(np.argmax(log_density(grid)))
        left, right = grid[max(best - 1, 0)], grid[min(best + 1, _CELLS)]

    # Panels shrink towards the peak and towards the steps at the other variable's limits.
    with np.errstate(over="ignore"):
        features = np.append(limits[[1, 3]] / (correlation or 1), grid[best])
    features = features[np.abs(features - grid[best]) < _SPAN]
    edges = (features[:, None] + np.concatenate([-_GRADED, _GRADED])).ravel()
    edges = np.append(edges, grid[best] + np.arange(-_SPAN, _SPAN + 1))
    edges = np.unique(np.clip(edges, lower[0], upper[0]))
    if len(edges) < 2:  # so far out that a unit step is lost in rounding
        return float(log_density(edges)[0])
    half = np.diff(edges)[:, None] / 2
    values = log_density(edges[:-1, None] + half * (1 + _NODES))
    return min(0.0, special.logsumexp(values, b=half * _WEIGHTS) - normal.LOG_ROOT_TWO_PI)
