"""The worth of a run at each candidate, over the mixture, given the runs already planned.

A run tells of every output, so its worth is the sum over the limits' sides, each counted at a
point as far as the other outputs leave the decision to it.
"""

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion._core.parallel import thread_map
from excursion._core.resampling import subsample
from excursion.acquisition.criteria import LOSSES, Loss, feasibility, stake
from excursion.acquisition.integration_points import IntegrationPoints, View
from excursion.acquisition.lookahead import Lookahead, LossTable

# For each side: the fields that look ahead, and the points over which each sums its gain.
_FIELDS, _NODES = 20, 128


class _Gain:
    """One field's expected fall in the loss, summed over a sample of nodes of its own."""

    def __init__(
        self,
        survey: IntegrationPoints,
        view: View,
        c: int,
        loss: Loss,
        cutoff: float,
        candidates: Array,
        sites: Array,
        n_nodes: int,
        rng: np.random.Generator,
    ) -> None:
        domain, margins = survey.gamma.domain, view.margins[c]
        weights = survey.weights * view.birnbaum
        nodes, chance = subsample(weights * stake(margins, cutoff), n_nodes, rng)
        points = np.vstack([sites, domain.points[survey.index[nodes]]])
        self.ahead = Lookahead(view.gp.components[c], points)
        self._runs, self._nodes = np.arange(len(candidates)), np.arange(len(sites), len(points))
        # A run settles its own point. That is counted apart and exactly, since a node's weight
        # is that of all the points for which it stands.
        self._weights = (weights[nodes] / chance)[:, None] * (nodes[:, None] != candidates)
        self._own_weights = domain.weights[survey.index[candidates]] * view.birnbaum[candidates]
        self._table = LossTable(loss, margins[nodes], cutoff)
        self._own_loss = lambda explained: loss(margins[candidates], explained, cutoff)

    def __call__(self) -> Array:
        ahead, runs, nodes = self.ahead, self._runs, self._nodes
        fall = self._table(ahead.explained[nodes, None])
        fall = fall - self._table(ahead.explained_with(nodes, runs))
        own = self._own_loss(ahead.explained[runs])
        own -= self._own_loss(ahead.explained_by_itself(runs))
        return np.einsum("ij,ij->j", self._weights, fall) + self._own_weights * own


def pointwise(survey: IntegrationPoints, criterion: str) -> Array:
    """The "u" or "eff" score (views, size) of each surveyed point, times its weight in the domain.

    For one field, the largest probability of a wrong side is the least U = |margin|.
    """

    def score(view: View) -> Array:
        weights = view.gp.weights
        if criterion == "u":
            return np.minimum(*(weights @ special.ndtr([view.margins, -view.margins])))
        # Each field has its own warp, so each is measured against its own spread of the runs.
        spreads = np.array([component.latent.std() or 1.0 for component in view.gp.components])
        return (weights / spreads) @ (view.stds * feasibility(view.margins))

    weights = survey.gamma.domain.weights[survey.index]
    return np.array([weights * view.birnbaum * score(view) for view in survey.views])


class Scores:
    """A criterion at `candidates`, which are places in the survey. Larger is better.

    An integral criterion scores the fall in the expected loss, averaged over the fields. A
    pointwise one shrinks with the share of the standard deviation that planned runs remove.
    """

    def __init__(
        self,
        survey: IntegrationPoints,
        criterion: str,
        cutoff: float,
        candidates: Array,
        pending: Array,
        rng: np.random.Generator,
    ) -> None:
        sites = np.vstack([survey.gamma.domain.points[survey.index[candidates]], pending])
        self._count, self._gains, self._aheads, weights = len(candidates), [], [], []
        if criterion in LOSSES:
            for view in survey.views:
                stakes = stake(view.margins, cutoff) @ (survey.weights * view.birnbaum)
                components, chance = subsample(view.gp.weights * stakes + 1e-300, _FIELDS, rng)
                shared = (
                    LOSSES[criterion],
                    cutoff,
                    candidates,
                    sites,
                    _NODES * _FIELDS // len(components),
                )
                jobs = zip(components, rng.spawn(len(components)), strict=True)
                self._gains += thread_map(
                    lambda job: _Gain(*job), [(survey, view, c, *shared, own) for c, own in jobs]
                )
                weights += list((view.gp.weights[components] / chance)[:, None])
            self._aheads = [gain.ahead for gain in self._gains]
        else:
            for view, base in zip(survey.views, pointwise(survey, criterion), strict=True):
                components, chance = subsample(view.gp.weights, _FIELDS, rng)
                self._aheads += [Lookahead(view.gp.components[c], sites) for c in components]
                weights += list(np.outer(view.gp.weights[components] / chance, base[candidates]))
        self._weights = np.array(weights)
        for run in range(self._count, len(sites)):
            self.plan(run)

    def plan(self, candidate: int) -> None:
        """Account for a run at one of the candidates."""
        for ahead in self._aheads:
            ahead.plan(candidate)

    def __call__(self) -> Array:
        if self._gains:
            return np.sum(self._weights * thread_map(_Gain.__call__, self._gains), axis=0)
        left = np.sqrt([1 - ahead.explained[: self._count] for ahead in self._aheads])
        return np.sum(self._weights * left, axis=0)
