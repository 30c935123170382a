"""The worth of a run at each candidate, over the mixture, given the runs already planned."""

import numpy as np

from excursion._inputs import Array
from excursion._parallel import thread_map
from excursion.design.criteria import LOSSES, Loss, feasibility, stake
from excursion.design.lookahead import Lookahead, LossTable
from excursion.design.survey import Survey
from excursion.sets.subsample import subsample

_FIELDS, _NODES = 20, 128


class _Gain:
    """One field's expected fall in the loss, summed over a sample of nodes of its own."""

    def __init__(
        self,
        survey: Survey,
        c: int,
        loss: Loss,
        cutoff: float,
        candidates: Array,
        sites: Array,
        n_nodes: int,
        rng: np.random.Generator,
    ) -> None:
        domain, margins = survey.gamma.domain, survey.margins[c]
        nodes, chance = subsample(survey.weights * stake(margins, cutoff), n_nodes, rng)
        points = np.vstack([sites, domain.points[survey.index[nodes]]])
        self.ahead = Lookahead(survey.gamma.gp.fields[c], points)
        self._runs, self._nodes = np.arange(len(candidates)), np.arange(len(sites), len(points))
        # A run settles its own point. That is counted apart and exactly, since a node's weight
        # is that of all the points for which it stands.
        self._weights = (survey.weights[nodes] / chance)[:, None] * (nodes[:, None] != candidates)
        self._own_weights = domain.weights[survey.index[candidates]]
        self._table = LossTable(loss, margins[nodes], cutoff)
        self._own_loss = lambda explained: loss(margins[candidates], explained, cutoff)

    def __call__(self) -> Array:
        ahead, runs, nodes = self.ahead, self._runs, self._nodes
        fall = self._table(ahead.explained[nodes, None])
        fall = fall - self._table(ahead.explained_with(nodes, runs))
        own = self._own_loss(ahead.explained[runs])
        own -= self._own_loss(ahead.explained_by_itself(runs))
        return np.einsum("ij,ij->j", self._weights, fall) + self._own_weights * own


def pointwise(survey: Survey, criterion: str) -> Array:
    """The "u" or "eff" score of each surveyed point, times its weight in the domain.

    For one field, the largest probability of a wrong side is the least U = |margin|.
    """
    gp, weights = survey.gamma.gp, survey.gamma.domain.weights[survey.index]
    if criterion == "u":
        return weights * survey.doubt
    # Each field has its own warp, so each is measured against its own spread of the runs.
    spreads = np.array([field.latent.std() or 1.0 for field in gp.fields])
    return weights * ((gp.weights / spreads) @ (survey.stds * feasibility(survey.margins)))


class Scores:
    """A criterion at `candidates`, which are places in the survey. Larger is better.

    An integral criterion scores the fall in the expected loss, averaged over the fields. A
    pointwise one shrinks with the share of the standard deviation that planned runs remove.
    """

    def __init__(
        self,
        survey: Survey,
        criterion: str,
        cutoff: float,
        candidates: Array,
        pending: Array,
        rng: np.random.Generator,
    ) -> None:
        gp, self._count = survey.gamma.gp, len(candidates)
        sites = np.vstack([survey.gamma.domain.points[survey.index[candidates]], pending])
        if criterion in LOSSES:
            stakes = stake(survey.margins, cutoff) @ survey.weights
            fields, chance = subsample(gp.weights * stakes + 1e-300, _FIELDS, rng)
            n_nodes, loss = _NODES * _FIELDS // len(fields), LOSSES[criterion]
            self._base, self._gains = (
                None,
                thread_map(
                    lambda job: _Gain(
                        survey, job[0], loss, cutoff, candidates, sites, n_nodes, job[1]
                    ),
                    zip(fields, rng.spawn(len(fields)), strict=True),
                ),
            )
            self._aheads = [gain.ahead for gain in self._gains]
        else:
            fields, chance = subsample(gp.weights, _FIELDS, rng)
            self._base = pointwise(survey, criterion)[candidates]
            self._aheads = [Lookahead(gp.fields[c], sites) for c in fields]
        self._weights = gp.weights[fields] / chance
        for run in range(self._count, len(sites)):
            self.plan(run)

    def plan(self, candidate: int) -> None:
        """Account for a run at one of the candidates."""
        for ahead in self._aheads:
            ahead.plan(candidate)

    def __call__(self) -> Array:
        if self._base is None:
            return self._weights @ np.array(thread_map(_Gain.__call__, self._gains))
        left = np.sqrt([1 - ahead.explained[: self._count] for ahead in self._aheads])
        return self._base * (self._weights @ left)
