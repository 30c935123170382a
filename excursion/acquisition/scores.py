"""A criterion's value at each candidate, over the mixture, given the runs already planned.

A run tells of every output, so its value is a sum over the inequalities, each weighted at a point
by its Birnbaum importance. Larger is better.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from excursion._core.arguments import Array
from excursion._core.parallel import thread_map
from excursion._core.resampling import subsample
from excursion.acquisition.integration_points import IntegrationPoints, LeafValues
from excursion.acquisition.lookahead import Lookahead, LossTable
from excursion.acquisition.losses import Loss, potential_gain

# For each inequality. Their product bounds the cost of scoring one candidate.
_COMPONENTS = 20  # that look ahead
_NODES = 128  # over which each sums its gain


@dataclass(frozen=True, eq=False)
class Candidates:
    """Where a run may be made: `index` into the integration points. Some runs are `pending`."""

    integration: IntegrationPoints
    index: Array
    pending: Array

    @property
    def run_points(self) -> Array:
        """The candidates, and then the pending runs."""
        return np.vstack([self.integration.points[self.index], self.pending])


class Scores:
    """Calling it gives a value for each candidate, which changes as runs are planned."""

    def __init__(
        self, candidates: Candidates, lookaheads: list[Lookahead], evaluate: Callable[[], Array]
    ) -> None:
        self._lookaheads = lookaheads
        self._evaluate = evaluate
        for k in range(len(candidates.pending)):
            self.plan(len(candidates.index) + k)

    def plan(self, candidate: int) -> None:
        """Account for a run at one of the candidates."""
        for lookahead in self._lookaheads:
            lookahead.plan(candidate)

    def __call__(self) -> Array:
        return self._evaluate()


class _LossReduction:
    """One component's expected fall in the loss, summed over a sample of nodes of its own."""

    def __init__(
        self,
        candidates: Candidates,
        leaf: LeafValues,
        c: int,
        loss: Loss,
        n_nodes: int,
        rng: np.random.Generator,
    ) -> None:
        integration, index = candidates.integration, candidates.index
        z = leaf.z[c]
        cutoff = integration.cutoff
        weights = integration.weights * leaf.birnbaum
        nodes, inclusion = subsample(weights * potential_gain(z, cutoff), n_nodes, rng)

        run_points = candidates.run_points
        points = np.vstack([run_points, integration.points[nodes]])
        self.lookahead = Lookahead(leaf.gp.components[c], points)
        self._runs = np.arange(len(index))
        self._nodes = np.arange(len(run_points), len(points))

        # A run decides its own point. That is counted apart and exactly, since a node's weight
        # is that of all the points for which it stands.
        self._node_weights = np.where(
            nodes[:, None] == index, 0, (weights[nodes] / inclusion)[:, None]
        )
        self._node_loss = LossTable(loss, z[nodes], cutoff)
        self._own_weights = integration.own_weights[index] * leaf.birnbaum[index]
        self._own_loss = lambda explained: loss(z[index], explained, cutoff)

    def __call__(self) -> Array:
        ahead = self.lookahead
        before = self._node_loss(ahead.explained[self._nodes, None])
        after = self._node_loss(ahead.explained_with(self._nodes, self._runs))
        own_before = self._own_loss(ahead.explained[self._runs])
        own_after = self._own_loss(ahead.explained_by_itself(self._runs))
        at_nodes = np.einsum("ij,ij->j", self._node_weights, before - after)
        return at_nodes + self._own_weights * (own_before - own_after)


def integral_scores(candidates: Candidates, loss: Loss, rng: np.random.Generator) -> Scores:
    """The expected fall in the `loss` over the domain, averaged over a sample of the components."""
    integration = candidates.integration
    jobs = []
    weights: list[float] = []
    for leaf in integration.leaves:
        gains = potential_gain(leaf.z, integration.cutoff) @ (integration.weights * leaf.birnbaum)
        picked, inclusion = subsample(leaf.gp.weights * gains + 1e-300, _COMPONENTS, rng)
        n_nodes = _NODES * _COMPONENTS // len(picked)
        for c, generator in zip(picked, rng.spawn(len(picked)), strict=True):
            jobs.append((candidates, leaf, c, loss, n_nodes, generator))
        weights += list(leaf.gp.weights[picked] / inclusion)
    reductions = thread_map(lambda job: _LossReduction(*job), jobs)

    def evaluate() -> Array:
        return np.array(weights) @ np.array(thread_map(_LossReduction.__call__, reductions))

    return Scores(candidates, [reduction.lookahead for reduction in reductions], evaluate)


def pointwise_scores(candidates: Candidates, values: Array, rng: np.random.Generator) -> Scores:
    """`values` (leaves, points), shrunk as planned runs lower the standard deviation."""
    run_points = candidates.run_points
    lookaheads: list[Lookahead] = []
    weighted = []
    for leaf, own in zip(candidates.integration.leaves, values, strict=True):
        picked, inclusion = subsample(leaf.gp.weights, _COMPONENTS, rng)
        lookaheads += [Lookahead(leaf.gp.components[c], run_points) for c in picked]
        weighted.append(np.outer(leaf.gp.weights[picked] / inclusion, own[candidates.index]))

    def evaluate() -> Array:
        explained = np.array([each.explained[: len(candidates.index)] for each in lookaheads])
        return np.sum(np.vstack(weighted) * np.sqrt(1 - explained), axis=0)

    return Scores(candidates, lookaheads, evaluate)
