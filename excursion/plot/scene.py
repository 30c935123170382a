"""What a picture of an estimate shows, gathered once for all its panels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from excursion._inputs import Array, as_array
from excursion.errors import InputError
from excursion.sets.estimates import Estimate, Quantile
from excursion.sets.excursion_set import ExcursionSet
from excursion.sets.ranges import SafeRanges


@dataclass(frozen=True, eq=False)
class Scene:
    """The arguments of `sets`, checked."""

    estimate: Estimate
    names: list[str]
    output: str
    outer: Estimate | None
    ranges: SafeRanges | None
    truth: Callable[[Array], Any] | None
    crashed: Array

    @property
    def gamma(self) -> ExcursionSet:
        return self.estimate.excursion_set

    @cached_property
    def sets(self) -> dict[str, tuple[Quantile, str]]:
        """Each set and its label, keyed by the name of its line."""
        safe, gamma = self.estimate, self.gamma
        sets: dict[str, tuple[Quantile, str]] = {
            "conservative": (safe, f"Conservative set ({100 * safe.alpha:.10g} % jointly)"),
            "quantile": (
                gamma.quantile(safe.alpha),
                f"{safe.alpha:.10g} quantile (point by point)",
            ),
            "vorobev": (gamma.vorobev_expectation(), "Vorob'ev expectation (best guess)"),
        }
        if self.outer is not None:
            sets["outer"] = (self.outer, "Outer set (the rest is ruled out)")
        notes = {0: ": empty", len(gamma.domain): ": all"}
        return {
            key: (quantile, label + notes.get(int(quantile.mask.sum()), ""))
            for key, (quantile, label) in sets.items()
        }

    @property
    def statement(self) -> str:
        event = self.gamma.event
        return f"{self.output} {'≤' if event.sign > 0 else '≥'} {event.threshold:.15g}"

    @property
    def runs(self) -> list[tuple[str, str, Array]]:
        """The mark, label and rows of the runs on either side of the limit."""
        event = self.gamma.event
        meets = event.sign * (event.threshold - self.gamma.gp.y) >= 0
        return [("meets", "Run within the limit", meets), ("breaks", "Run past the limit", ~meets)]

    def true_values(self, points: Array) -> Array:
        assert self.truth is not None
        values = as_array(self.truth(points), "truth(points)").ravel()
        if len(values) != len(points):
            raise InputError("truth must take points of shape (n, dim) and return n values")
        return values


def along(through: Array, columns: list[int], values: list[Array]) -> Array:
    """Copies of the point `through`, with `values` in its `columns`."""
    points = np.tile(through, (values[0].size, 1))
    points[:, columns] = np.column_stack([v.ravel() for v in values])
    return points
