"""Acquisition functions: the objects behind the strings of `criterion=`.

The integral ones are stepwise uncertainty reduction (SUR; Bect et al. 2012): they choose the run
that most lowers an expected loss over the domain. The pointwise ones look only at the run's own
point, as AK-MCS (Echard, Gayton and Lemaire 2011) and EGRA (Bichon et al. 2008) do.
"""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from scipy import special

from excursion._core.arguments import Array, as_choice
from excursion._core.resampling import subsample
from excursion.acquisition import losses
from excursion.acquisition.integration_points import (
    DEFAULT_SIZE,
    IntegrationPoints,
    LeafValues,
    sample_integration_points,
)
from excursion.acquisition.scores import Candidates, Scores, integral_scores, pointwise_scores
from excursion.sets.excursion_set import ExcursionSet

_CANDIDATES = 256  # at which a run is scored: more seldom change the choice

# At least so many for each run of a large batch.
_INTEGRATION_POINTS_PER_RUN = 8
_CANDIDATES_PER_RUN = 4

_MIN_LEVEL_TAIL = 1e-6  # a level nearer than this to 0 or 1 is taken at this distance


def _z_score_of(level: float) -> float:
    return float(special.ndtri(np.clip(level, _MIN_LEVEL_TAIL, 1 - _MIN_LEVEL_TAIL)))


class Criterion(ABC):
    """How to choose `n` runs for a set whose conservative estimate has probability `alpha`."""

    def integration_points(
        self, excursion_set: ExcursionSet, n: int, alpha: float, rng: np.random.Generator
    ) -> IntegrationPoints:
        """The points that matter to it."""
        cutoff = self._cutoff(excursion_set, alpha, rng)
        size = max(DEFAULT_SIZE, _INTEGRATION_POINTS_PER_RUN * n)
        return sample_integration_points(excursion_set, rng, cutoff, size)

    def _cutoff(self, excursion_set: ExcursionSet, alpha: float, rng: np.random.Generator) -> float:
        return 0.0

    @abstractmethod
    def candidates(
        self, integration: IntegrationPoints, is_free: Array, n: int, rng: np.random.Generator
    ) -> Array:
        """The indices of the free integration points at which to score a run."""

    @abstractmethod
    def scores(self, candidates: Candidates, rng: np.random.Generator) -> Scores: ...


class IntegralCriterion(Criterion):
    def __init__(self, loss: losses.Loss) -> None:
        self.loss = loss

    def candidates(
        self, integration: IntegrationPoints, is_free: Array, n: int, rng: np.random.Generator
    ) -> Array:
        # The root spreads the candidates: the best run is often beside the uncertain points.
        importance = np.where(is_free, np.sqrt(integration.potential_gains), 0)
        index, _ = subsample(importance, max(_CANDIDATES, _CANDIDATES_PER_RUN * n), rng)
        return index

    def scores(self, candidates: Candidates, rng: np.random.Generator) -> Scores:
        return integral_scores(candidates, self.loss, rng)


class VorobevDeviation(IntegralCriterion):
    """Misclassification by the Vorob'ev expectation, at today's level."""

    def integration_points(
        self, excursion_set: ExcursionSet, n: int, alpha: float, rng: np.random.Generator
    ) -> IntegrationPoints:
        integration = super().integration_points(excursion_set, n, alpha, rng)
        return replace(integration, cutoff=_z_score_of(integration.vorobev_level))


class ConservativeTypeII(IntegralCriterion):
    """The volume that the conservative estimate wrongly leaves out, at today's level."""

    def _cutoff(self, excursion_set: ExcursionSet, alpha: float, rng: np.random.Generator) -> float:
        # The best point left out marks the level even when the set is empty or all certain.
        outside = ~excursion_set.conservative(alpha, rng=rng).mask
        return _z_score_of(excursion_set.coverage[outside].max(initial=alpha))


class PointwiseCriterion(Criterion):
    @abstractmethod
    def _at_leaf(self, leaf: LeafValues) -> Array:
        """Its value at each integration point, for one inequality."""

    def values(self, integration: IntegrationPoints) -> Array:
        """Of shape (leaves, size), times each point's weight in the domain."""
        each = [leaf.birnbaum * self._at_leaf(leaf) for leaf in integration.leaves]
        return integration.own_weights * np.array(each)

    def candidates(
        self, integration: IntegrationPoints, is_free: Array, n: int, rng: np.random.Generator
    ) -> Array:
        return np.flatnonzero(is_free & self.values(integration).any(axis=0))

    def scores(self, candidates: Candidates, rng: np.random.Generator) -> Scores:
        return pointwise_scores(candidates, self.values(candidates.integration), rng)


class UFunction(PointwiseCriterion):
    """The misclassification probability. For one component, the largest is at the least U = |z|."""

    def _at_leaf(self, leaf: LeafValues) -> Array:
        return np.minimum(*(leaf.gp.weights @ special.ndtr([leaf.z, -leaf.z])))


class ExpectedFeasibility(PointwiseCriterion):
    """The expected feasibility function (EFF)."""

    def _at_leaf(self, leaf: LeafValues) -> Array:
        # Each component has its own warp, so each is measured against its own spread of the runs.
        spreads = np.array([component.latent_spread for component in leaf.gp.components])
        return (leaf.gp.weights / spreads) @ (leaf.stds * losses.expected_feasibility(leaf.z))


CRITERIA: dict[str, Criterion] = {
    "sur": IntegralCriterion(losses.indicator_variance),
    "vorobev": VorobevDeviation(losses.misclassification),
    "conservative": ConservativeTypeII(losses.false_exclusion),
    "u": UFunction(),
    "eff": ExpectedFeasibility(),
}


def as_criterion(name: str) -> Criterion:
    return CRITERIA[as_choice(name, "criterion", CRITERIA)]
