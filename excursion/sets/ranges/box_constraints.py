"""What the user asks of a box of safe ranges: some inputs' ranges, and a design within it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from excursion._core.arguments import Array
from excursion._core.names import find_column
from excursion.errors import InputError

if TYPE_CHECKING:
    from excursion.sets.excursion_set import ExcursionSet


class BoxConstraints(NamedTuple):
    """In coordinates. `fixed` holds, by input, a range's two ends or a choice's levels."""

    fixed: dict[int, Array]
    nominal: Array | None

    @classmethod
    def of(cls, excursion_set: "ExcursionSet", fixed: Any, nominal: Any) -> "BoxConstraints":
        if not isinstance(fixed, Mapping | None):
            raise InputError("fixed must map inputs to their ranges, such as {'gap': (1, 2)}")
        ranges = dict(_fixed(excursion_set, key, value) for key, value in (fixed or {}).items())
        if nominal is None:
            return cls(ranges, None)

        points = excursion_set._coordinates(nominal, "nominal")
        if len(points) != 1 or not excursion_set._in_scope(points)[0]:
            raise InputError("nominal must be one design, within the domain's bounds and rules")
        (point,) = points
        is_categorical = excursion_set._named_space.is_categorical
        for k, values in ranges.items():
            is_within = (
                point[k] in values if is_categorical[k] else values[0] <= point[k] <= values[1]
            )
            if not is_within:
                raise InputError("the nominal design is outside a range that is fixed; move either")
        return cls(ranges, point)


def _fixed(excursion_set: "ExcursionSet", key: Any, value: Any) -> tuple[int, Array]:
    """One entry of `fixed`, as an input's index and its coordinates."""
    space = excursion_set._named_space
    k = key
    if isinstance(key, str) and excursion_set.space:
        k = find_column(key, space.names, "the inputs")
    if not isinstance(k, int | np.integer) or not 0 <= k < len(space.names):
        raise InputError(f"fixed names {key!r}; give an input's name, or its index from 0")
    k = int(k)
    if k in space.solved:
        raise InputError(
            f"{key!r} follows from a rule, and cannot be fixed; narrow its range instead"
        )

    where = f"fixed[{key!r}]"
    if space.is_categorical[k]:
        values = np.unique(space.encode_column(k, np.ravel(np.array(value, object)), where))
    else:
        values = space.encode_column(k, value, where).ravel()
        if len(values) not in (1, 2) or values[0] > values[-1]:
            raise InputError(f"{where} must be one value, or (low, high)")
        values = values[[0, -1]]

    low, high = excursion_set.domain.bounds[k]
    is_fractional = space.is_integer[k] and (values % 1).any()
    if is_fractional or len(values) == 0 or values[0] < low or values[-1] > high:
        raise InputError(f"{where} = {value!r} is not within the candidate designs; correct either")
    return k, values
