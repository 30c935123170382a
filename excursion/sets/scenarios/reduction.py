"""The reduction from scenarios to designs: the whole model, at each design's critical scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion.problem.scenarios import Scenarios
from excursion.sets.constraint_tree import ConstraintTree
from excursion.sets.output_constraint import OutputConstraint, log_probabilities_at
from excursion.sets.pointwise import BREAKS, ByLeaf, Pointwise
from excursion.sets.ranges.safe_ranges import without_nuggets
from excursion.sets.scenarios.critical import (
    FOR_A_SET,
    INNER,
    MIDDLE,
    OUTER,
    Critical,
    Effort,
    critical_scenarios,
)
from excursion.sets.scenarios.guide import FAR_Z

_SURE_Z = 8  # a limit that holds so surely at its worst scenario needs no test at the others
_NEARLY_CERTAIN = -1e-12  # the log of a summed risk that has passed 1


class Tests(NamedTuple):
    """Scenarios, each with one inequality that must hold there for its design to pass.

    Attributes
    ----------
    design, leaf : integer arrays
        The row of each one's design, and the place of its inequality among the `leaves`.
    score : array of shape (designs,)
        The log odds of passing, by Bonferroni's bound. They are negative for a design with no test.
    """

    leaves: Sequence[OutputConstraint]
    design: Array
    leaf: Array
    points: Array
    log_risk: Array
    score: Array


def _logs_at(leaf: OutputConstraint, points: Array) -> Array:
    return log_probabilities_at(leaf.gp, [leaf.inequality], points)[0][0]


def _logs_of(z: Array) -> Array:
    return np.asarray(special.log_ndtr([z, -z]))


def _distinct(points: Array) -> Array:
    """Of each design's scenarios (designs, tests, dim), those that repeat no earlier one."""
    is_same = (points[:, :, None] == points[:, None]).all(axis=3)
    return np.asarray(~np.tril(is_same, -1).any(axis=2))


def _tests(
    leaves: Sequence[OutputConstraint], scenarios: Sequence[Array], z: Array, is_tested: Array
) -> Tests:
    """`z` and `is_tested` have the shape (leaves, designs)."""
    parts = []
    for k, (leaf, points) in enumerate(zip(leaves, scenarios, strict=True)):
        rows = np.flatnonzero(is_tested[k])
        log_risk = _logs_at(leaf, points[rows, 0])[BREAKS]
        parts.append((rows, np.full(len(rows), k), points[rows, 0], log_risk))

        near = rows[(z[k, rows] < _SURE_Z) | (log_risk > special.log_ndtr(-_SURE_Z))]
        row, test = np.nonzero(_distinct(points[near])[:, 1:])
        others = points[near[row], test + 1]
        parts.append((near[row], np.full(len(row), k), others, _logs_at(leaf, others)[BREAKS]))
    design, leaf_of, tested, log_risk = map(np.concatenate, zip(*parts, strict=True))

    total = np.full(z.shape[1], -np.inf)
    np.logaddexp.at(total, design, log_risk)
    total = np.minimum(total, _NEARLY_CERTAIN)
    holds, breaks = _logs_of(np.minimum(z.min(axis=0), 0))
    score = np.where(is_tested.any(axis=0), np.log(-np.expm1(total)) - total, holds - breaks)
    return Tests(leaves, design, leaf_of, tested, log_risk, score)


@dataclass(frozen=True, eq=False)
class Reduction:
    """What is known of some `designs`, each part worked out when it is first used."""

    tree: ConstraintTree
    scenarios: Scenarios
    designs: Array
    seed: int
    effort: Effort = FOR_A_SET

    @cached_property
    def critical(self) -> list[Critical]:
        return critical_scenarios(self.tree, self.scenarios, self.designs, self.effort, self.seed)

    def _z(self, side: int) -> Array:
        return np.array([each.z[:, side] for each in self.critical])

    @cached_property
    def inner(self) -> Tests:
        """If all of a design's pass, it is acceptable."""
        scenarios = self.scenarios
        # A nugget has no largest value over a range. Over a distribution it averages out.
        is_continuum = not scenarios.random and np.isinf(scenarios.levels).any()
        tree = without_nuggets(self.tree) if is_continuum else self.tree
        z = self._z(INNER)
        is_tested = np.broadcast_to(z.min(axis=0) > 0, z.shape)
        return _tests(tree.leaves, [each.inner for each in self.critical], z, is_tested)

    @cached_property
    def outer(self) -> Tests:
        """If all of a design's pass, it is not acceptable. They are of the limit most broken."""
        z = -self._z(OUTER)
        is_worst = np.arange(len(z))[:, None] == z.argmax(axis=0)
        leaves = [leaf.complement() for leaf in self.tree.leaves]
        scenarios = [each.outer for each in self.critical]
        return _tests(leaves, scenarios, np.where(is_worst, z, np.inf), is_worst & (z > 0))

    @cached_property
    def logs(self) -> ByLeaf:
        """The best guess at the log probabilities that each limit is met, and that it is not."""
        found = {}
        for leaf, critical in zip(self.tree.leaves, self.critical, strict=True):
            z = critical.z[:, MIDDLE]
            rows = np.flatnonzero(np.abs(z) < FAR_Z)  # beyond, the coverage is 0 or 1
            points = critical.middle[rows]
            each = _logs_at(leaf, points.reshape(-1, points.shape[2])).reshape(2, *points.shape[:2])
            found[leaf] = _logs_of(z)
            found[leaf][:, rows] = each[:, np.arange(len(rows)), each[BREAKS].argmax(axis=1)]
        return found


@dataclass(frozen=True, eq=False)
class DesignPointwise(Pointwise):
    """A constraint tree at designs. They enter a guaranteed set by their tests."""

    reduction: Reduction = field(kw_only=True)
    is_complement: bool = field(default=False, kw_only=True)

    def complement(self) -> "DesignPointwise":
        plain = super().complement()
        return DesignPointwise(
            plain.tree, plain.logs, reduction=self.reduction, is_complement=not self.is_complement
        )

    @cached_property
    def rank_score(self) -> Array:
        return (self.reduction.outer if self.is_complement else self.reduction.inner).score
