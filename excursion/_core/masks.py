"""NumPy's masks, which its own conversions drop in silence, baring whatever lies under them."""

from itertools import chain
from typing import Any

import numpy as np

_DEEPEST = 3  # levels of nested lists: no argument has more dimensions


def holds_mask(values: Any) -> bool:
    """Whether `values` is a masked array, or nested lists that hold one."""
    level = [values]
    for _ in range(_DEEPEST + 1):
        kinds = set(map(type, level))
        if any(issubclass(kind, np.ma.MaskedArray) for kind in kinds):
            return True
        if not any(issubclass(kind, list | tuple) for kind in kinds):
            break
        level = list(chain.from_iterable(v for v in level if isinstance(v, list | tuple)))
    return False


def split_mask(values: Any) -> tuple[Any, Any]:
    """`values` with 0 for whatever is masked, and the mask; lists stay lists."""
    if isinstance(values, np.ma.MaskedArray):
        return values.filled(0), np.ma.getmaskarray(values)
    if isinstance(values, list | tuple) and holds_mask(values):
        data, masks = zip(*map(split_mask, values), strict=True)
        return list(data), list(masks)
    return values, np.zeros(np.shape(values), bool)
