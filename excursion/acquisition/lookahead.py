"""Kriging updates: what one field will know once some runs are made, whatever they return."""

import numpy as np

from excursion._core.arguments import Array
from excursion._core.duplicates import Matcher
from excursion.acquisition.criteria import Loss
from excursion.gp.component import ConditionedGP

# A loss is tabulated at even steps of √(arcsin ρ). It is smooth in arcsin ρ up to ρ = 1, and the
# root crowds the steps near 0, where the loss of a point on the estimate's edge leaps.
_STEPS = 48
_SHARES = np.sin(np.linspace(0, 1, _STEPS + 1) ** 2 * np.pi / 2) ** 2


class Lookahead:
    """A field at `points`, whose variance falls as runs at some of them are planned."""

    def __init__(self, component: ConditionedGP, points: Array) -> None:
        self._values, self._sites = component.at(points), Matcher(points)(points)
        self._noise = float(np.median(component.noise))
        self._factor = np.empty((len(points), 0))
        self._precision = 1 / np.where(self._values.variance > 0, self._values.variance, np.inf)
        self.explained = np.zeros(len(points))  # the share of each point's variance

    def _innovations(self, rows: Array, runs: Array) -> Array:
        """Covariances of the `rows` with each of the `runs`' outcomes, standardised."""
        values = self._values
        cov = values[rows].covariance(values[runs]) - self._factor[rows] @ self._factor[runs].T
        cov += values.own[runs] * (self._sites[rows, None] == self._sites[runs])
        left = values.variance[runs] * (1 - self.explained[runs]) + self._noise
        # Dividing by a variance that is mere rounding would invent information.
        return cov / np.sqrt(np.where(left > values.rounding[runs], left, np.inf))

    def plan(self, run: int) -> None:
        """Account for a run at one of the points."""
        column = self._innovations(np.arange(len(self.explained)), np.array([run]))
        self._factor = np.hstack([self._factor, column])
        self.explained = np.minimum(self.explained + column[:, 0] ** 2 * self._precision, 1)

    def explained_with(self, rows: Array, runs: Array) -> Array:
        """The share explained at each of the `rows` if one of the `runs` were planned as well."""
        added = self._innovations(rows, runs) ** 2 * self._precision[rows, None]
        return np.minimum(self.explained[rows, None] + added, 1)

    def explained_by_itself(self, runs: Array) -> Array:
        """The diagonal of `explained_with(runs, runs)`."""
        rest = 1 - self.explained[runs]
        left = rest * self._values.variance[runs]
        return 1 - rest * self._noise / np.maximum(left + self._noise, 1e-300)


class LossTable:
    """Each point's expected loss against the share explained, for millions of look-ups."""

    def __init__(self, loss: Loss, margins: Array, cutoff: float) -> None:
        self._table = loss(margins[:, None], _SHARES, cutoff).ravel()
        self._starts = np.arange(len(margins))[:, None] * len(_SHARES)

    def __call__(self, explained: Array) -> Array:
        """The losses for shares of shape (points, any)."""
        position = np.sqrt(np.arcsin(np.sqrt(explained)) * (2 / np.pi)) * _STEPS
        cell = np.minimum(position.astype(int), _STEPS - 1)
        low, high = self._table[self._starts + cell], self._table[self._starts + cell + 1]
        return low + (high - low) * (position - cell)
