"""Integration points: an importance sample of a domain's uncertain points, which stands for it.

A few components of each model look at the whole domain. All of them then look at a sample that
is drawn where further runs could gain most.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion._core.parallel import serial_blas, thread_map
from excursion._core.resampling import subsample
from excursion.acquisition.losses import MAX_Z, potential_gain
from excursion.gp.posterior import Posterior
from excursion.sets.constraint_tree import ConstraintTree
from excursion.sets.excursion_set import ExcursionSet
from excursion.sets.output_constraint import (
    OutputConstraint,
    log_probabilities,
    z_scores,
    z_scores_at,
)
from excursion.sets.pointwise import Pointwise

DEFAULT_SIZE = 1200  # sums over so many points are right to a few per cent
_PILOT_COMPONENTS = 4  # of each model look at the whole domain
_PILOT_Z_FACTOR = 0.5  # other components are less sure than those, so no point is ruled out
_DEFENSIVE_WEIGHT = 0.1  # of the sample is spread over all points, for what the pilot misses


@dataclass(frozen=True, eq=False)
class LeafValues:
    """One inequality at the integration points.

    Attributes
    ----------
    z, stds : arrays of shape (components, size)
    birnbaum : array of shape (size,)
        The probability that the other outputs leave the decision to this inequality.
    """

    gp: Posterior
    z: Array
    stds: Array
    birnbaum: Array


@dataclass(frozen=True, eq=False)
class IntegrationPoints:
    """Some points of a set's domain, as every component sees them.

    Attributes
    ----------
    rows, weights, log_odds : arrays of shape (size,)
        Rows of the domain, weights under which sums over them stand for sums over it, and their
        odds of being in the set.
    volume_offset : float
        A control variate, which makes `weights @ coverage` a precise estimate of the volume.
    cutoff : float
        The z-score at which a point enters the estimate that the runs are meant to improve.
    """

    excursion_set: ExcursionSet
    rows: Array
    weights: Array
    log_odds: Array
    leaves: list[LeafValues]
    volume_offset: float
    cutoff: float

    @property
    def points(self) -> Array:
        return self.excursion_set.domain.points[self.rows]

    @property
    def own_weights(self) -> Array:
        """Each point's weight in the domain, which is for itself alone."""
        return self.excursion_set.domain.weights[self.rows]

    @cached_property
    def coverage(self) -> Array:
        return special.expit(self.log_odds)

    @property
    def misclassified(self) -> float:
        """The expected volume that is not on its likelier side."""
        return float(self.weights @ special.expit(-np.abs(self.log_odds)))

    @property
    def volume(self) -> float:
        return float(np.clip(self.volume_offset + self.weights @ self.coverage, 0, 1))

    @property
    def vorobev_level(self) -> float:
        """The level at which a quantile's two types of error balance."""
        order = np.argsort(-self.coverage)
        volumes = np.cumsum(self.weights[order])
        last = np.searchsorted(volumes[:-1], self.weights @ self.coverage)
        return float(self.coverage[order[last]])

    @cached_property
    def potential_gains(self) -> Array:
        """Roughly what further runs could gain at each point, times its weight."""
        each = [
            leaf.birnbaum * (leaf.gp.weights @ potential_gain(leaf.z, self.cutoff))
            for leaf in self.leaves
        ]
        return self.weights * np.sum(each, axis=0)


def _equally_weighted(tree: ConstraintTree, z: dict[OutputConstraint, Array]) -> Pointwise:
    logs = {
        leaf: log_probabilities(own, np.full(len(own), 1 / len(own))) for leaf, own in z.items()
    }
    return Pointwise(tree, logs)


def _pilot(
    excursion_set: ExcursionSet, cutoff: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Roughly, at every point of the domain: the potential gain, and the coverage."""
    tree = excursion_set._tree
    z: dict[OutputConstraint, Array] = {}
    for gp, leaves in tree.by_model.items():
        picked, _ = subsample(gp.weights, _PILOT_COMPONENTS, rng)
        predict = partial(z_scores_at, tree.inequalities_on(gp), points=excursion_set.domain.points)
        by_component = thread_map(predict, [gp.components[c] for c in picked])
        z.update(zip(leaves, np.swapaxes(by_component, 0, 1), strict=True))

    less_sure = {leaf: _PILOT_Z_FACTOR * own for leaf, own in z.items()}
    pointwise = _equally_weighted(tree, less_sure)
    gains = [
        birnbaum * potential_gain(less_sure[leaf], cutoff).mean(axis=0)
        for gp in tree.by_model
        for leaf, birnbaum in pointwise.birnbaum(gp).items()
    ]
    return np.sum(gains, axis=0), _equally_weighted(tree, z).coverage


def _evaluate(tree: ConstraintTree, points: Array) -> tuple[Array, list[LeafValues]]:
    """The log odds of the coverage at `points`, and every leaf's values there."""
    z = {}
    stds = {}
    for gp, leaves in tree.by_model.items():
        marginals = thread_map(lambda component: component.marginals(points), gp.components)
        stds[gp] = np.array([std for _, std in marginals])
        for leaf in leaves:
            pairs = zip(gp.components, marginals, strict=True)
            own = [z_scores(leaf.inequality, component, *marginal) for component, marginal in pairs]
            z[leaf] = np.clip(own, -MAX_Z, MAX_Z)
    pointwise = Pointwise(tree, {leaf: log_probabilities(z[leaf], leaf.gp.weights) for leaf in z})
    values = [
        LeafValues(gp, z[leaf], stds[gp], birnbaum)
        for gp in tree.by_model
        for leaf, birnbaum in pointwise.birnbaum(gp).items()
    ]
    return pointwise.log_odds, values


def sample_integration_points(
    excursion_set: ExcursionSet,
    rng: np.random.Generator,
    cutoff: float = 0.0,
    size: int = DEFAULT_SIZE,
) -> IntegrationPoints:
    domain = excursion_set.domain
    with serial_blas():
        gains, rough_coverage = _pilot(excursion_set, cutoff, rng)
        importance = domain.weights * np.sqrt(gains)
        everywhere = (domain.weights + 1 / len(domain)) / 2
        importance += (_DEFENSIVE_WEIGHT * importance.sum() or 1.0) * everywhere
        rows, inclusion = subsample(importance, size, rng)
        log_odds, leaves = _evaluate(excursion_set._tree, domain.points[rows])
    weights = domain.weights[rows] / inclusion
    offset = float(domain.weights @ rough_coverage - weights @ rough_coverage[rows])
    return IntegrationPoints(excursion_set, rows, weights, log_odds, leaves, offset, cutoff)
