"""The optimisation problem under uncertainty, made deterministic by fixing the scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion.gp.posterior import Posterior
from excursion.optimum.goal import Goal
from excursion.optimum.local_search import Cube
from excursion.problem.scenarios import Scenarios
from excursion.sets.domain import unit_sobol
from excursion.sets.pointwise import Pointwise
from excursion.sets.scenarios.critical import FOR_A_SET, Effort
from excursion.sets.scenarios.guide import Guide
from excursion.sets.scenarios.reduction import Reduction
from excursion.sets.scenarios.sampling import Group
from excursion.sets.scenarios.worst_cases import listed_positions

STEP = 1e-4  # of the cube's side, for a gradient

_AVERAGED_SCORES = 512  # and their mirror images, for a value that is reported
_COST_COMPONENTS = 16
_SAMPLED = 100  # designs, for a volume in a study's history
_INDEX_SCALE = 0.1  # brings a reliability index to about the size of a margin
_SMOOTHING = 0.2  # standard deviations of the scores: wide enough to span many points of a sample
_NEIGHBOURS = np.outer([-1, 1], [0.004, 0.012, 0.03, 0.07, 0.15]).ravel()  # of a range
_MAX_POSITIONS = 3  # of a limit, at which its sample is evaluated


class Fixed(NamedTuple):
    """One limit's scenarios, the worst first, and its margin's fall for each standard deviation."""

    scores: Array
    positions: Array
    slope: float

    def with_neighbours(self, scenarios: Scenarios) -> tuple[Array, Array]:
        """A worst case inside a range moves with the design, so positions around it count too."""
        worst = self.positions[0]
        is_inside = np.isinf(scenarios.levels) & (worst > 0) & (worst < 1)
        steps = np.multiply.outer(_NEIGHBOURS, np.eye(len(worst))[is_inside])
        neighbours = np.clip(
            worst + steps.reshape(len(_NEIGHBOURS) * is_inside.sum(), len(worst)), 0, 1
        )
        scores = np.vstack([self.scores, np.tile(self.scores[0], (len(neighbours), 1))])
        return scores, np.vstack([self.positions, neighbours])

    @property
    def distinct_positions(self) -> Array:
        if self.positions.shape[1] == 0:
            return self.positions[:1]
        _, first = np.unique(self.positions.round(2), axis=0, return_index=True)
        return self.positions[np.sort(first)[:_MAX_POSITIONS]]


class Sampled(NamedTuple):
    """A small sample for one group of limits, and the least index that it must show."""

    scores: Array
    weights: Array
    least_index: float


def _index(log_failure: Array) -> Array:
    # Past a half, a sum of probabilities may pass 1, and its logarithm still shows the way.
    log_half = np.log(0.5)
    beyond = np.maximum(log_failure - log_half, 0)
    return np.asarray(-special.ndtri_exp(log_failure - beyond) - beyond)


@dataclass(frozen=True, eq=False, kw_only=True)
class UncertainGoal(Goal):
    """Its `space` and `domain` are of designs, and its models and `crashed` runs of scenarios.

    Attributes
    ----------
    fixed : sequence of Fixed
        For each limit.
    sampled : sequence of Sampled or None
        For each group. One that has a sample is judged by it, and not to first order.
    spare : float
        What is asked beyond the limits: in reliability index, or if nothing is random, as a part of
        the margin's fall from the nominal scenario to the worst.
    """

    scenarios: Scenarios
    groups: Sequence[Group]
    seed: int
    fixed: Sequence[Fixed] = ()
    sampled: Sequence[Sampled | None] = ()
    spare: float = 0.0

    @cached_property
    def guides(self) -> list[Guide]:
        return [Guide(leaf, len(leaf.gp.components)) for leaf in self.tree.leaves]

    # The designs. A run is one scenario, and confirms none.

    def _has_crashed(self, points: Array) -> Array:
        return np.zeros(len(points), bool)

    def is_run(self, points: Array) -> Array:
        return np.zeros(len(points), bool)

    @property
    def can_be_run(self) -> bool:
        return False

    def rough_coverage(self, rng: np.random.Generator) -> Array:
        designs = rng.permutation(self.domain.points)[:_SAMPLED]
        return Pointwise(self.tree, self.reduced(designs).logs).coverage

    def reduced(self, designs: Array, effort: Effort = FOR_A_SET) -> Reduction:
        return Reduction(self.tree, self.scenarios, designs, self.seed, effort)

    @cached_property
    def run_designs(self) -> Array:
        """The design nearest to each run."""
        return np.clip(self.tree.runs[:, : self.domain.dim], *self.domain.bounds.T)

    def stepped(self, design: Array) -> Array:
        """The design, and a `STEP` from it along each input that has an order."""
        cube = Cube(self)
        unit = cube.to_unit(design)
        steps = np.diag(np.where(unit > 0.5, -STEP, STEP))
        return np.vstack(
            [design, cube.move(design, unit + steps, (steps != 0) & ~self.space.is_categorical)]
        )

    # The cost.

    @cached_property
    def _environment(self) -> tuple[Array, Array]:
        """Which scores and positions are of the environment, and not of the design as built."""
        n_design = self.scenarios.n_design
        columns = (self.scenarios.random, self.scenarios.ranged)
        is_random, is_ranged = (np.array(each, int) >= n_design for each in columns)
        return is_random, is_ranged

    def cost_scenarios(self, designs: Array, scores: Array | None = None) -> Array:
        """Of shape (designs, positions, scores, dim): as drawn, in each environment.

        By default the scores are sigma points, whose mean is exact for a quadratic.
        """
        scenarios = self.scenarios
        is_random, is_ranged = self._environment
        if scores is None:
            axes = np.sqrt(len(is_random)) * np.eye(len(is_random))
            scores = np.vstack([axes, -axes]) if is_random.any() else np.zeros((1, len(is_random)))
        own_scores = np.where(is_random, scores @ scenarios.copula_factor.T, 0)
        positions = np.unique(np.where(is_ranged, listed_positions(scenarios), 0.5), axis=0)
        return scenarios.at_own_scores(designs[:, None, None], own_scores, positions[:, None])

    def cost(self, points: Array, z: float = 0.0, scores: Array | None = None) -> Array:
        """Averaged over the random environment, and at its worst over the ranges."""
        if not isinstance(self.objective, Posterior):
            return super().cost(points)
        at = self.cost_scenarios(points, scores)
        costs = super().cost(at.reshape(-1, at.shape[-1]), z).reshape(at.shape[:-1])
        return np.asarray(costs.mean(axis=2).max(axis=1))

    def median_cost(self, points: Array) -> Array:
        return self.thinned(_COST_COMPONENTS).cost(points)

    def precise_cost(self, point: Array, z: float = 0.0) -> float:
        """`cost`, with a large sample of the environment."""
        goal = self.thinned(_COST_COMPONENTS)
        is_random, _ = self._environment
        if not is_random.any():
            return float(goal.cost(point[None], z)[0])
        unit = unit_sobol(len(is_random), _AVERAGED_SCORES, np.random.default_rng(self.seed))
        scores = special.ndtri(np.vstack([unit, 1 - unit]))
        # Given exactly the right covariance, they too are exact for a quadratic.
        scores = np.linalg.solve(np.linalg.cholesky(scores.T @ scores / len(scores)), scores.T).T
        return float(goal.cost(point[None], z, scores)[0])

    @cached_property
    def cost_spread(self) -> float:
        return self._spread_among(self.run_designs)

    # The limits.

    def _margins_at(
        self, k: int, points: Array, scores: Array, positions: Array, z: float
    ) -> Array:
        at = self.scenarios.points(points, scores[..., None, :], positions[..., None, :])
        return self.guides[k](at).margin(z)

    def leaf_margins(self, k: int, points: Array, z: float) -> Array:
        """Of shape (scenarios, n): one limit's, at its fixed scenarios."""
        return self._margins_at(k, points, *self.fixed[k].with_neighbours(self.scenarios), z)

    def first_order_index(self, group: Group, margins: Sequence[Array]) -> Array:
        """A limit's own is β + margin / slope, and the limits' probabilities are added."""
        spares = [
            each[0] / self.fixed[k].slope for k, each in zip(group.leaves, margins, strict=True)
        ]
        return _index(np.logaddexp.reduce(special.log_ndtr(-group.index - np.array(spares))))

    def sampled_index(
        self, group: Group, sampled: Sampled, points: Array, z: float, shift: float = 0.0
    ) -> Array:
        """From Σ weight · Φ((shift - distance) / h), where distance = margin / slope."""
        distances = []
        for k in group.leaves:
            positions = self.fixed[k].distinct_positions[:, None]
            margins = self._margins_at(k, points, sampled.scores, positions, z)
            distances.append(margins.min(axis=0) / self.fixed[k].slope)
        log_fails = special.log_ndtr((shift - np.min(distances, axis=0)) / _SMOOTHING)
        return _index(special.logsumexp(log_fails, axis=0, b=sampled.weights[:, None]))

    def margins(self, points: Array, z: float) -> Array:
        rows = []
        for group, sampled in zip(
            self.groups, self.sampled or [None] * len(self.groups), strict=True
        ):
            if sampled:
                index = self.sampled_index(group, sampled, points, z)
                rows.append(_INDEX_SCALE * (index - sampled.least_index - self.spare))
                continue
            each = [self.leaf_margins(k, points, z) for k in group.leaves]
            rows += [
                own - self.spare * self.fixed[k].slope
                for k, own in zip(group.leaves, each, strict=True)
            ]
            if group.target and len(each) > 1:
                rows.append(_INDEX_SCALE * (self.first_order_index(group, each) - group.index))
        return np.vstack(rows)
