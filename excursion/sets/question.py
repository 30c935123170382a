"""A condition asked of a domain, and all that is known of it point by point."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from excursion._core.arguments import Array
from excursion.errors import InputError
from excursion.gp.loo.model_check import ModelCheck, check_design, check_limits, join_checks, spans
from excursion.gp.posterior import Posterior
from excursion.problem.limits import Inequality
from excursion.problem.space import Space, coordinates
from excursion.sets.conservative.ranking import Ranking
from excursion.sets.constraint_tree import ConstraintTree
from excursion.sets.domain import Domain
from excursion.sets.pointwise import Pointwise


@dataclass(eq=False, repr=False)
class Question:
    """The part of an `ExcursionSet` that its estimates refer back to."""

    condition: ConstraintTree
    domain: Domain

    @property
    def gp(self) -> Posterior:
        """The model, if there is one output."""
        if len(models := list(self.condition.outputs)) > 1:
            raise InputError("this set is on several outputs; take a model from .models")
        return models[0]

    @property
    def models(self) -> dict[str, Posterior]:
        """The model of each output, by name."""
        return {name: gp for gp, name in self.condition.names.items()}

    @property
    def inequality(self) -> Inequality:
        """The threshold and its side, if there is one."""
        if len(self.condition.sides) > 1:
            raise InputError("this set has several thresholds; they are listed in .limits")
        return self.condition.sides[0].inequality

    @property
    def limits(self) -> tuple[str, ...]:
        """Each side of each limit, such as "stress ≤ 250"."""
        names = self.condition.names
        return tuple(f"{names[side.gp]} {side.inequality}" for side in self.condition.sides)

    @property
    def binding(self) -> Array:
        """For each point, the place in `limits` of the one that is likeliest to keep it out."""
        return self.chances.binding

    @property
    def space(self) -> Space | None:
        return self.domain.space or next(
            (gp.space for gp in self.models.values() if gp.space), None
        )

    def allows(self, points: Array) -> Array:
        """Whether each of `points` can be built."""
        return self.space.allows(points) if self.space else np.ones(len(points), bool)

    def locate(self, points: Any, name: str = "points") -> Array:
        """The coordinates (n, dim) of points, by their labels if they carry any."""
        return coordinates(points, self.space, self.domain.dim, name)

    @cached_property
    def chances(self) -> Pointwise:
        return Pointwise.at(self.condition, self.domain.points)

    @cached_property
    def ranking(self) -> Ranking:
        return Ranking.of(self.chances, self.domain.points)

    @property
    def coverage(self) -> Array:
        """The probability that each point of the domain is in the set.

        Here, and in no guarantee, different outputs are taken as independent.
        """
        return self.chances.coverage

    def coverage_at(self, points: Any) -> Array:
        """The coverage at any `points` (n, dim)."""
        return np.array(Pointwise.at(self.condition, self.locate(points)).coverage)

    @property
    def expected_volume(self) -> float:
        """The expected share of the domain that is in the set."""
        return min(float(self.domain.weights @ self.coverage), 1.0)

    @cached_property
    def _check(self) -> ModelCheck:
        checks, domain = {}, self.domain
        crossed = any(spans(side.gp, side.inequality) for side in self.condition.sides)
        for gp, sides in self.condition.outputs.items():
            check = check_limits(gp, [side.inequality for side in sides], crossed=crossed)
            findings = check.findings + check_design(gp, domain.points, domain.weights)
            checks[self.condition.names[gp]] = replace(check, findings=findings)
        return join_checks(checks)

    def check(self) -> ModelCheck:
        """Whether this set is in doubt, from the runs left out in turn and from their design."""
        return self._check
