"""A cheap limit state, from a few components of a model. It finds scenarios, and certifies none."""

from typing import NamedTuple

import numpy as np

from excursion._core.arguments import Array
from excursion.gp.update import thinned
from excursion.sets.output_constraint import OutputConstraint, latent_gap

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

    def __call__(self, points: Array) -> Gap:
        """At `points` (..., dim)."""
        flat = points.reshape(-1, points.shape[-1])
        total = np.zeros((2, len(flat)))
        for component, weight in zip(self._gp.components, self._gp.weights, strict=True):
            mean, std = component.marginals(flat)
            gap = latent_gap(self._inequality, component, mean) / component.latent_spread
            total[0] += weight * np.clip(gap, -_MAX_GAP, _MAX_GAP)
            total[1] += weight * np.maximum(std / component.latent_spread, _MIN_STD)
        return Gap(*total.reshape(2, *points.shape[:-1]))
