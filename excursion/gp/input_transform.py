"""From a design's coordinates to the features on which a field's kernel and trend act."""

from dataclasses import dataclass, replace

import numpy as np

from excursion._core.arguments import Array
from excursion.problem.space import Space
from excursion.problem.variables import Choice

# Under this share of the least run, a logarithm goes on as its tangent, and so takes any number.
_TANGENT = 0.01


def _log(values: Array, least: float) -> Array:
    above = np.maximum(values, _TANGENT * least)
    return np.log(above) + (values - above) / above


@dataclass(frozen=True)
class InputTransform:
    """A feature for each number that varies, and one for each level of a choice.

    Attributes
    ----------
    numbers : tuple of (column, least)
        `least` is the smallest run if the feature is the column's logarithm, and otherwise 0.
    levels : tuple of (column, values)
        The values that the runs had, in a column that is a choice or never varied. The runs say
        nothing of any other.
    """

    numbers: tuple[tuple[int, float], ...]
    levels: tuple[tuple[int, tuple[float, ...]], ...] = ()

    @classmethod
    def of(cls, x: Array, space: Space | None) -> "InputTransform":
        """The features that the inputs' kinds call for."""
        numbers, levels = [], []
        for k, column in enumerate(x.T):
            kind = space.variables[k] if space else None
            if isinstance(kind, Choice) or not np.ptp(column):
                levels.append((k, tuple(np.unique(column).tolist())))
            else:
                numbers.append((k, max(float(column.min()), 0) * getattr(kind, "log", False)))
        return cls(tuple(numbers), tuple(levels))

    def with_logs(self, x: Array, columns: list[int]) -> "InputTransform":
        numbers = ((k, float(x[:, k].min()) if k in columns else was) for k, was in self.numbers)
        return replace(self, numbers=tuple(numbers))

    def without_logs(self) -> "InputTransform":
        return replace(self, numbers=tuple((k, 0.0) for k, _ in self.numbers))

    @property
    def is_plain(self) -> bool:
        return not self.levels and not any(least for _, least in self.numbers)

    @property
    def one_hot(self) -> list[tuple[int, float]]:
        """The column and level of each indicator. Two levels need only one."""
        return [(k, v) for k, values in self.levels for v in values[len(values) <= 2 :]]

    def __call__(self, points: Array) -> Array:
        """The features (n, features): the numbers, then the indicators."""
        features = []
        for k, least in self.numbers:
            features.append(_log(points[:, k], least) if least else points[:, k])
        return np.column_stack([*features, *(points[:, k] == v for k, v in self.one_hot)]) + 0.0

    def is_unseen(self, points: Array) -> Array:
        """For each point and each of `levels`, whether no run had its value."""
        known = [np.isclose(points[:, [k]], v, 1e-12, 0).any(axis=1) for k, v in self.levels]
        return ~np.array(known, bool).reshape(len(known), len(points)).T
