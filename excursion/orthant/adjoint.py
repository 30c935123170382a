"""Tilted separation of variables for a batch of small boxes, with reverse-mode derivatives.

The boxes are lower ≤ unit @ z ≤ upper, with a unit lower-triangular matrix. Arrays have the
problems on their first axis and the paths on their last.
"""

import numpy as np

from excursion._core.arguments import Array
from excursion.orthant.estimators import normal, tilting

# Any order and any tilt give an unbiased estimate. Rounding them makes both constant near a
# problem, so that the derivative is exactly that of the value under its seed.
_TILT_STEP = 1 / 32
_SCORE_STEP = 1 / 64  # of the logarithm of -log mass
_LEAST_VARIANCE = 1e-30  # a divisor; the factor that follows refuses a matrix that needs it
_LEAST_SCORE = 1e-300


def genz_order(correlation: Array, lower: Array, upper: Array) -> Array:
    """For each problem, the variables in Genz's order: the least likely first."""
    (count, size), each = lower.shape, np.arange(len(lower))
    order, taken = np.empty((count, size), int), np.zeros((count, size), bool)
    root, variance, mean = np.zeros((count, size, size)), np.ones(lower.shape), 0.0
    for i in range(size):
        std = np.sqrt(np.maximum(variance, _LEAST_VARIANCE))
        mass, expected, _ = normal.moments((lower - mean) / std, (upper - mean) / std)
        scores = np.round(np.log(np.maximum(-mass, _LEAST_SCORE)) / _SCORE_STEP)
        order[:, i] = best = np.where(taken, -np.inf, scores).argmax(axis=1)
        known = np.vecdot(root[:, :, :i], root[each, None, best, :i])
        root[:, :, i] = column = (correlation[each, best] - known) / std[each, best, None]
        variance, mean = variance - column**2, mean + column * expected[each, best, None]
        taken[each, best] = True
    return order


class Paths:
    """The paths with uniforms `u` (variables, n), and what their derivatives need."""

    def __init__(self, unit: Array, lower: Array, upper: Array, u: Array) -> None:
        tilt = np.round(tilting.saddle(unit, lower, upper).tilt / _TILT_STEP) * _TILT_STEP
        self._unit, self._tilt = unit, tilt[..., None]
        self._z = np.zeros((*lower.shape, u.shape[1]))
        self.log_weights = np.zeros((len(lower), u.shape[1]))
        # For each variable and finite side: how the log mass and the draw move with that limit.
        self._slopes: list[list[tuple[int, Array, Array]]] = []
        for i, level in enumerate(u):
            shift = self._tilt[:, i]
            offset = (unit[:, i, None, :i] @ self._z[:, :i])[:, 0] + shift
            ends = lower[:, i, None] - offset, upper[:, i, None] - offset
            e, mass = normal.quantile(*ends, level)
            self._z[:, i] = shift + e
            self.log_weights += mass - shift * (e + shift / 2)
            self._slopes.append([])
            for side, sign, fraction in ((0, -1, 1 - level), (1, 1, level)):
                if np.isfinite(end := ends[side])[:, 0].any():
                    of_mass = sign * np.exp(-(end**2) / 2 - normal.LOG_ROOT_TWO_PI - mass)
                    of_draw = fraction * np.exp((e - end) * (e + end) / 2)
                    self._slopes[i].append((side, of_mass, of_draw))

    def gradients(self, weights: Array) -> tuple[Array, Array, Array]:
        """Of Σ weights · log_weights, in `unit`, `lower` and `upper`."""
        of_offsets, of_limits = np.zeros_like(self._z), np.zeros((2, *self._z.shape[:2]))
        for i in reversed(range(len(self._slopes))):
            later = self._unit[:, None, i + 1 :, i] @ of_offsets[:, i + 1 :]
            of_z = later[:, 0] - self._tilt[:, i] * weights
            for side, of_mass, of_draw in self._slopes[i]:
                of_end = weights * of_mass + of_z * of_draw
                of_limits[side, :, i] = of_end.sum(axis=1)
                of_offsets[:, i] -= of_end
        return np.tril(of_offsets @ self._z.mT, -1), of_limits[0], of_limits[1]
