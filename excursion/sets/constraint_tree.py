"""What a design must meet: sides of limits, joined by "and" and "or"."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from excursion._core.arguments import Array
from excursion.gp.posterior import Posterior
from excursion.problem.limits import Inequality, Limit
from excursion.sets.output_constraint import OutputConstraint


@dataclass(frozen=True)
class ConstraintTree:
    """All of its `parts` hold or, if `either`, at least one does."""

    parts: tuple["ConstraintTree | OutputConstraint", ...]
    either: bool = False

    @classmethod
    def of(cls, gp: Posterior, inequalities: tuple[Inequality, ...]) -> "ConstraintTree":
        """One limit: a side, or the two sides of a band."""
        return cls(tuple(OutputConstraint(gp, inequality) for inequality in inequalities))

    def complement(self) -> "ConstraintTree":
        """By De Morgan's laws. The sides keep their order."""
        return ConstraintTree(tuple(part.complement() for part in self.parts), not self.either)

    def with_models(self, models: Mapping[Posterior, Posterior]) -> "ConstraintTree":
        """The same limits, on stand-ins for the models."""
        parts = (
            OutputConstraint(models[part.gp], part.inequality)
            if isinstance(part, OutputConstraint)
            else part.with_models(models)
            for part in self.parts
        )
        return ConstraintTree(tuple(parts), self.either)

    @cached_property
    def sides(self) -> tuple[OutputConstraint, ...]:
        """Each distinct side, in the order in which it was given."""
        found = (side for part in self.parts for side in leaves_of(part))
        return tuple(dict.fromkeys(found))

    @cached_property
    def outputs(self) -> dict[Posterior, list[OutputConstraint]]:
        """The sides on each model."""
        models = dict.fromkeys(side.gp for side in self.sides)
        return {gp: [side for side in self.sides if side.gp is gp] for gp in models}

    @cached_property
    def names(self) -> dict[Posterior, str]:
        """A distinct name for each model: its own, or else y1, y2, ..."""
        given = [gp.name for gp in self.outputs]
        if len(given) == 1:
            return dict.fromkeys(self.outputs, given[0] or "y")
        return {
            gp: name if name and given.count(name) == 1 else f"{name or 'y'}{k}"
            for k, (gp, name) in enumerate(zip(self.outputs, given, strict=True), 1)
        }

    @cached_property
    def is_plain(self) -> bool:
        """Whether every side must hold, with no "or" among them."""
        nested = all(part.is_plain for part in self.parts if isinstance(part, ConstraintTree))
        return nested and not (self.either and len(self.parts) > 1)

    @cached_property
    def runs(self) -> Array:
        """The inputs of the runs that any of the models knows."""
        x = np.vstack([gp.x for gp in self.outputs])
        return x[np.sort(np.unique(x, axis=0, return_index=True)[1])]

    def holds(self, values: Mapping[Posterior, Array]) -> Array:
        """Whether the outputs' `values` meet it."""
        each = [
            part.inequality.holds(values[part.gp])
            if isinstance(part, OutputConstraint)
            else part.holds(values)
            for part in self.parts
        ]
        return np.any(each, axis=0) if self.either else np.all(each, axis=0)

    def margin(self, values: Mapping[Posterior, Array]) -> Array:
        """A continuous function of the `values` that is positive where they meet it."""
        return self.combine(
            {
                s: s.inequality.sign * (s.inequality.threshold - values[s.gp]) / (s.gp.y.std() or 1)
                for s in self.sides
            }
        )

    def combine(self, gaps: Mapping[OutputConstraint, Array]) -> Array:
        """From each side's gap to its threshold, one that is positive where the whole holds."""
        each = [
            gaps[part] if isinstance(part, OutputConstraint) else part.combine(gaps)
            for part in self.parts
        ]
        return np.max(each, axis=0) if self.either else np.min(each, axis=0)

    def statement(self, names: Mapping[Posterior, str] | None = None) -> str:
        """Such as "stress ≤ 250 and 40 ≤ frequency ≤ 60"."""
        names, words = names or self.names, []
        if all(isinstance(part, OutputConstraint) for part in self.parts) and self.is_plain:
            return str(
                Limit(names[self.sides[0].gp], tuple(side.inequality for side in self.sides))
            )
        for part in self.parts:
            if isinstance(part, OutputConstraint):
                words.append(f"{names[part.gp]} {part.inequality}")
            else:
                mixed = part.either != self.either and not all(
                    isinstance(inner, OutputConstraint) and part.is_plain for inner in part.parts
                )
                words.append(f"({part.statement(names)})" if mixed else part.statement(names))
        return (" or " if self.either else " and ").join(words)


def leaves_of(part: ConstraintTree | OutputConstraint) -> tuple[OutputConstraint, ...]:
    return (part,) if isinstance(part, OutputConstraint) else part.sides
