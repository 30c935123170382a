"""Random inputs as a function of independent standard normal scores."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from excursion._core.arguments import Array
from excursion.errors import InputError
from excursion.problem.distributions import parse_distribution, quantiles
from excursion.problem.space import Space
from excursion.problem.variables import Random, count_of, from_unit
from excursion.sets.random_domain import copula_root

# A search needs the laws many times over, and takes them from a table at these scores.
_TABLE = np.linspace(-9, 9, 721)


@dataclass(frozen=True, eq=False)
class InputDistribution:
    """An input with a range in place of a law is even over it, and a fixed one has no score."""

    space: Space
    laws: dict[int, Any]  # by coordinate
    root: Array  # of the copula's correlation

    @classmethod
    def of(cls, space: Space, correlation: Mapping[tuple[str, str], float]) -> "InputDistribution":
        laws = {
            k: kind.law if isinstance(kind, Random) else parse_distribution("uniform(0,1)")
            for k, kind in enumerate(space.variables)
            if count_of(kind) > 1
        }
        free, matrix = [space.names[k] for k in laws], np.eye(len(laws))
        for pair, value in correlation.items():
            if not set(pair) <= set(free):
                raise InputError("a correlation names an input that is held fixed; give it a law")
            places = [free.index(name) for name in pair]
            matrix[places, places[::-1]] = value
        return cls(space, laws, copula_root(matrix, len(laws), None))

    @property
    def dim(self) -> int:
        return len(self.laws)

    @cached_property
    def _tables(self) -> list[Array]:
        return [quantiles(law, _TABLE, repr(self.space.names[k])) for k, law in self.laws.items()]

    def points(self, scores: Array, roughly: bool = False) -> Array:
        """The designs at `scores` (n, dim), before any equation among them is solved."""
        values = np.zeros((len(scores), len(self.space.names)))
        for j, (column, (k, law)) in enumerate(
            zip(self.root @ scores.T, self.laws.items(), strict=True)
        ):
            values[:, k] = (
                np.interp(column, _TABLE, self._tables[j])
                if roughly
                else quantiles(law, column, repr(self.space.names[k]))
            )
        return np.column_stack([*map(from_unit, self.space.variables, values.T)])
