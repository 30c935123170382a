"""NumPy's masks, which its own conversions drop silently, exposing the values under them."""

from itertools import chain
from typing import Any

import numpy as np

_MAX_DEPTH = 3  # levels of nested lists: no argument has more dimensions


def holds_mask(values: Any) -> bool:
    """Whether `values` is a masked array, or nested lists that hold one."""
    items = [values]
    for _ in range(_MAX_DEPTH + 1):
        types = set(map(type, items))
        if any(issubclass(each, np.ma.MaskedArray) for each in types):
            return True
        if not any(issubclass(each, list | tuple) for each in types):
            break
        items = list(chain.from_iterable(v for v in items if isinstance(v, list | tuple)))
    return False


def split_mask(values: Any) -> tuple[Any, Any]:
    """`values` with 0 for whatever is masked, and the mask; lists stay lists."""
    if isinstance(values, np.ma.MaskedArray):
        return values.filled(0), np.ma.getmaskarray(values)
    if isinstance(values, list | tuple) and holds_mask(values):
        data, masks = zip(*map(split_mask, values), strict=True)
        return list(data), list(masks)
    return values, np.zeros(np.shape(values), bool)
