"""What the user asks of a box of safe ranges: some inputs' ranges, and a design within it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from excursion._core.arguments import Array, as_array
from excursion._core.names import find_column
from excursion.errors import InputError
from excursion.problem.variables import Choice, Integer
from excursion.sets.question import Question
from excursion.sets.ranges.box_optimizer import within


class BoxConstraints(NamedTuple):
    """In coordinates. `fixed` holds, by input, a range's two ends or a choice's levels."""

    fixed: dict[int, Array]
    nominal: Array | None

    @classmethod
    def of(cls, gamma: Question, fixed: Any, nominal: Any) -> "BoxConstraints":
        if not isinstance(fixed, Mapping | None):
            raise InputError("fixed must map inputs to their ranges, such as {'gap': (1, 2)}")
        ranges = dict(_fixed(gamma, key, value) for key, value in (fixed or {}).items())
        if nominal is None:
            return cls(ranges, None)
        point = gamma.locate(nominal, "nominal")
        if len(point) != 1 or not (within(gamma.domain.bounds, point) & gamma.allows(point))[0]:
            raise InputError("nominal must be one design, within the domain's bounds and rules")
        choices = gamma.space.choices if gamma.space else []
        for k, values in ranges.items():
            listed = gamma.space is not None and gamma.space.names[k] in choices
            if point[0, k] not in values and (listed or not values[0] < point[0, k] < values[1]):
                raise InputError("the nominal design is outside a range that is fixed; move either")
        return cls(ranges, point[0])


def _fixed(gamma: Question, key: Any, value: Any) -> tuple[int, Array]:
    space, bounds = gamma.space, gamma.domain.bounds
    k = find_column(key, space.names, "the inputs") if space and isinstance(key, str) else key
    if not isinstance(k, int | np.integer) or not 0 <= k < len(bounds):
        raise InputError(f"fixed names {key!r}; give an input's name, or its index from 0")
    if space and k in space.solved:
        raise InputError(
            f"{key!r} follows from a rule, and cannot be fixed; narrow its range instead"
        )
    if isinstance(kind := space and space.variables[k], Choice):
        values = np.unique(kind.places(np.ravel(np.array(value, object))))
    else:
        values = as_array(value, f"fixed[{key!r}]").ravel()
        if len(values) not in (1, 2) or values[0] > values[-1]:
            raise InputError(f"fixed[{key!r}] must be one value, or (low, high)")
        values = values[[0, -1]]
    broken = isinstance(kind, Integer) and (values % 1).any()
    if broken or not len(values) or values[0] < bounds[k, 0] or values[-1] > bounds[k, 1]:
        raise InputError(
            f"fixed[{key!r}] = {value!r} is not within what was judged; correct either"
        )
    return int(k), values
