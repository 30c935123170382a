"""A weighted sample of the domain's doubtful points, which stands for the whole of it."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion._core.parallel import thread_map
from excursion._core.resampling import subsample
from excursion.acquisition.criteria import CERTAIN, stake
from excursion.gp.posterior import Posterior
from excursion.sets.output_constraint import (
    OutputConstraint,
    log_probabilities,
    margins,
    z_scores_at,
)
from excursion.sets.pointwise import Pointwise
from excursion.sets.question import Question

SIZE = 1200  # points: sums over them are then right to a few per cent
_SCOUTS = 4  # fields of each model that look at the whole domain
_BLIND = 0.1  # of the sample is spread over all points, for the doubt that the scouts miss


@dataclass(frozen=True, eq=False)
class View:
    """One side of a limit at the surveyed points.

    Attributes
    ----------
    margins, stds : arrays of shape (fields, size)
    leverage : array of shape (size,)
        The chance that the other outputs leave the decision to this side.
    """

    gp: Posterior
    margins: Array
    stds: Array
    birnbaum: Array


@dataclass(frozen=True, eq=False)
class IntegrationPoints:
    """Every field's view of some points of the domain.

    Attributes
    ----------
    index, weights, log_odds : arrays of shape (size,)
        Rows of the domain, weights under which sums over them stand for sums over it, and their
        odds of being in the set.
    offset : float
        What makes `weights @ coverage` a precise estimate of the expected volume.
    """

    gamma: Question
    index: Array
    weights: Array
    log_odds: Array
    views: list[View]
    offset: float

    @cached_property
    def coverage(self) -> Array:
        return special.expit(self.log_odds)

    @cached_property
    def doubt(self) -> Array:
        """The probability that each point is not on its likelier side."""
        return special.expit(-np.abs(self.log_odds))

    @property
    def misclassified(self) -> float:
        return float(self.weights @ self.doubt)

    @property
    def volume(self) -> float:
        return float(np.clip(self.offset + self.weights @ self.coverage, 0, 1))

    @property
    def vorobev_level(self) -> float:
        """The level at which a quantile's two kinds of error balance."""
        order = np.argsort(-self.coverage)
        volumes = np.cumsum(self.weights[order])
        last = np.searchsorted(volumes[:-1], self.weights @ self.coverage)
        return float(self.coverage[order[last]])


def _even(gamma: Question, scores: dict[OutputConstraint, Array]) -> Pointwise:
    """The chances if the fields whose margins are `scores` were equally likely."""
    table = {s: log_probabilities(m, np.full(len(m), 1 / len(m))) for s, m in scores.items()}
    return Pointwise(gamma.condition, table)


def _scout(gamma: Question, cutoff: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Roughly, at every point of the domain: what is at stake there, and the coverage."""
    rough: dict[OutputConstraint, Array] = {}
    for gp, sides in gamma.condition.outputs.items():
        look = partial(z_scores_at, [side.inequality for side in sides], points=gamma.domain.points)
        scouts = [gp.components[c] for c in subsample(gp.weights, _SCOUTS, rng)[0]]
        rough.update(zip(sides, np.swapaxes(thread_map(look, scouts), 0, 1), strict=True))
    # Other fields are less sure than the scouts, so margins are halved and no point is ruled out.
    unsure = _even(gamma, {side: scores / 2 for side, scores in rough.items()})
    stakes = [
        birnbaum * stake(rough[side] / 2, cutoff).mean(axis=0)
        for gp in gamma.condition.outputs
        for side, birnbaum in unsure.birnbaum(gp).items()
    ]
    return np.sum(stakes, axis=0), _even(gamma, rough).coverage


def take_survey(
    gamma: Question, rng: np.random.Generator, cutoff: float = 0.0, size: int = SIZE
) -> IntegrationPoints:
    """Let a few fields scout the whole domain, then ask all of them about the doubtful points."""
    domain, (stakes, guess) = gamma.domain, _scout(gamma, cutoff, rng)
    importance = domain.weights * np.sqrt(stakes)
    importance += (_BLIND * importance.sum() or 1.0) * (domain.weights + 1 / len(domain)) / 2
    index, chance = subsample(importance, size, rng)

    scores, stds = {}, {}
    for gp, sides in gamma.condition.outputs.items():
        marginals = thread_map(
            lambda component: component.marginals(domain.points[index]), gp.components
        )
        stds[gp] = np.array([std for _, std in marginals])
        for side in sides:
            each = [
                margins(side.inequality, f, *m)
                for f, m in zip(gp.components, marginals, strict=True)
            ]
            scores[side] = np.clip(each, -CERTAIN, CERTAIN)
    chances = Pointwise(
        gamma.condition, {s: log_probabilities(m, s.gp.weights) for s, m in scores.items()}
    )
    views = [
        View(gp, scores[side], stds[gp], birnbaum)
        for gp in stds
        for side, birnbaum in chances.birnbaum(gp).items()
    ]
    weights = domain.weights[index] / chance
    offset = float(domain.weights @ guess - weights @ guess[index])
    return IntegrationPoints(gamma, index, weights, chances.log_odds, views, offset)
