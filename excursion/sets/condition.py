"""What a design must meet: sides of limits, joined by "and" and "or"."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from excursion._inputs import Array
from excursion.gp.posterior import Posterior
from excursion.problem.limits import Event, Limit
from excursion.sets.sides import Side


@dataclass(frozen=True)
class Condition:
    """All of its `parts` hold or, if `either`, at least one does."""

    parts: tuple["Condition | Side", ...]
    either: bool = False

    @classmethod
    def of(cls, gp: Posterior, events: tuple[Event, ...]) -> "Condition":
        """One limit: a side, or the two sides of a band."""
        return cls(tuple(Side(gp, event) for event in events))

    def complement(self) -> "Condition":
        """By De Morgan's laws. The sides keep their order."""
        return Condition(tuple(part.complement() for part in self.parts), not self.either)

    def with_models(self, models: Mapping[Posterior, Posterior]) -> "Condition":
        """The same limits, on stand-ins for the models."""
        parts = (
            Side(models[part.gp], part.event)
            if isinstance(part, Side)
            else part.with_models(models)
            for part in self.parts
        )
        return Condition(tuple(parts), self.either)

    @cached_property
    def sides(self) -> tuple[Side, ...]:
        """Each distinct side, in the order in which it was given."""
        found = (side for part in self.parts for side in sides_of(part))
        return tuple(dict.fromkeys(found))

    @cached_property
    def outputs(self) -> dict[Posterior, list[Side]]:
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
        nested = all(part.is_plain for part in self.parts if isinstance(part, Condition))
        return nested and not (self.either and len(self.parts) > 1)

    @cached_property
    def runs(self) -> Array:
        """The inputs of the runs that any of the models knows."""
        x = np.vstack([gp.x for gp in self.outputs])
        return x[np.sort(np.unique(x, axis=0, return_index=True)[1])]

    def holds(self, values: Mapping[Posterior, Array]) -> Array:
        """Whether the outputs' `values` meet it."""
        each = [
            part.event.holds(values[part.gp]) if isinstance(part, Side) else part.holds(values)
            for part in self.parts
        ]
        return np.any(each, axis=0) if self.either else np.all(each, axis=0)

    def margin(self, values: Mapping[Posterior, Array]) -> Array:
        """A continuous function of the `values` that is positive where they meet it."""
        return self.combine(
            {
                s: s.event.sign * (s.event.threshold - values[s.gp]) / (s.gp.y.std() or 1)
                for s in self.sides
            }
        )

    def combine(self, gaps: Mapping[Side, Array]) -> Array:
        """From each side's gap to its threshold, one that is positive where the whole holds."""
        each = [gaps[part] if isinstance(part, Side) else part.combine(gaps) for part in self.parts]
        return np.max(each, axis=0) if self.either else np.min(each, axis=0)

    def statement(self, names: Mapping[Posterior, str] | None = None) -> str:
        """Such as "stress ≤ 250 and 40 ≤ frequency ≤ 60"."""
        names, words = names or self.names, []
        if all(isinstance(part, Side) for part in self.parts) and self.is_plain:
            return str(Limit(names[self.sides[0].gp], tuple(side.event for side in self.sides)))
        for part in self.parts:
            if isinstance(part, Side):
                words.append(f"{names[part.gp]} {part.event}")
            else:
                mixed = part.either != self.either and not all(
                    isinstance(inner, Side) and part.is_plain for inner in part.parts
                )
                words.append(f"({part.statement(names)})" if mixed else part.statement(names))
        return (" or " if self.either else " and ").join(words)


def sides_of(part: Condition | Side) -> tuple[Side, ...]:
    return (part,) if isinstance(part, Side) else part.sides
