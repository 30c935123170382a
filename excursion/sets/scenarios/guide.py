"""A cheap limit state, from a few components of a model. It finds scenarios, and certifies none."""

from typing import NamedTuple

import numpy as np

from excursion._core.arguments import Array
from excursion.gp.update import thinned
from excursion.sets.output_constraint import OutputConstraint, latent_gap

FAR_Z = 15  # of one component: no other is so much wider that the side is in doubt
_MAX_GAP = 1e3  # in spreads of the runs: a threshold that no output can cross is infinitely far
_MIN_STD = 1e-12  # likewise: keeps the z-score at a run finite


class Gap(NamedTuple):
    """How far the output is inside its limit, in spreads of the runs, and how uncertain that is."""

    mean: Array
    std: Array

    @property
    def z(self) -> Array:
        return self.mean / self.std

    def margin(self, z: float) -> Array:
        """Positive where the limit holds by `z` standard deviations."""
        return self.mean - z * self.std


class Guide:
    """One inequality, averaged over so many components."""

    def __init__(self, leaf: OutputConstraint, n_components: int) -> None:
        self._inequality = leaf.inequality
        self._gp = thinned(leaf.gp, n_components)

    def _of_component(self, c: int, points: Array) -> Array:
        component = self._gp.components[c]
        mean, std = component.marginals(points)
        gap = latent_gap(self._inequality, component, mean) / component.latent_spread
        std = np.maximum(std / component.latent_spread, _MIN_STD)
        return np.array([np.clip(gap, -_MAX_GAP, _MAX_GAP), std])

    def __call__(self, points: Array, near_limit_only: bool = False) -> Gap:
        """At `points` (..., dim). With `near_limit_only`, one component serves far from it."""
        flat = points.reshape(-1, points.shape[-1])
        weights = self._gp.weights
        middle = len(weights) // 2
        found = self._of_component(middle, flat)
        if len(weights) > 1:
            rows = np.abs(found[0]) < FAR_Z * found[1] if near_limit_only else slice(None)
            near = flat[rows]
            total = weights[middle] * found[:, rows]
            for c in np.delete(np.arange(len(weights)), middle).tolist():
                total += weights[c] * self._of_component(c, near)
            found[:, rows] = total
        return Gap(*found.reshape(2, *points.shape[:-1]))
