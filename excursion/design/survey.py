"""A weighted sample of the domain's doubtful points, which stands for the whole of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from excursion._inputs import Array
from excursion._parallel import thread_map
from excursion.design.criteria import CERTAIN, stake
from excursion.sets.excursion_set import ExcursionSet
from excursion.sets.subsample import subsample

SIZE = 1200
_SCOUTS = 4


@dataclass(frozen=True, eq=False)
class Survey:
    """Every field's view of some points of the domain.

    Attributes
    ----------
    index, weights : arrays of shape (size,)
        Rows of the domain, and weights under which sums over them stand for sums over it.
    margins, stds : arrays of shape (fields, size)
    offset : float
        What makes `weights @ coverage` a precise estimate of the expected volume.
    """

    gamma: ExcursionSet
    index: Array
    weights: Array
    margins: Array
    stds: Array
    offset: float

    @cached_property
    def coverage(self) -> Array:
        return self.gamma.gp.weights @ special.ndtr(self.margins)

    @cached_property
    def doubt(self) -> Array:
        """The probability that each point is not on its likelier side."""
        return np.minimum(self.coverage, self.gamma.gp.weights @ special.ndtr(-self.margins))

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


def take_survey(
    gamma: ExcursionSet, rng: np.random.Generator, cutoff: float = 0.0, size: int = SIZE
) -> Survey:
    """Let a few fields scout the whole domain, then ask all of them about the doubtful points."""
    gp, domain, event = gamma.gp, gamma.domain, gamma.event
    scouts, _ = subsample(gp.weights, _SCOUTS, rng)
    rough = np.array(thread_map(lambda c: event.margins_at(gp.fields[c], domain.points), scouts))
    # Other fields are less sure than the scouts, so margins are halved and no point is ruled out.
    importance = domain.weights * np.sqrt(stake(rough / 2, cutoff).mean(axis=0))
    importance += (0.1 * importance.sum() or 1.0) * (domain.weights + 1 / len(domain)) / 2
    index, chance = subsample(importance, size, rng)

    marginals = thread_map(lambda field: field.marginals(domain.points[index]), gp.fields)
    margins = [event.margins(f, *pair) for f, pair in zip(gp.fields, marginals, strict=True)]
    weights, guess = domain.weights[index] / chance, special.ndtr(rough).mean(axis=0)
    return Survey(
        gamma,
        index,
        weights,
        np.clip(margins, -CERTAIN, CERTAIN),
        np.array([std for _, std in marginals]),
        float(domain.weights @ guess - weights @ guess[index]),
    )
