"""Labels that arguments carry: a DataFrame's columns and index, a mapping's keys."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from excursion._core.masks import holds_mask
from excursion._core.names import listing
from excursion.errors import InputError


def _index(values: Any) -> list[Any] | None:
    """The labels of a pandas object's rows; pandas itself is never imported."""
    if isinstance(values, Mapping):  # its columns are checked against each other elsewhere
        return next(filter(None, map(_index, values.values())), None)
    return list(values.index) if hasattr(values, "iloc") else None


def labelled(values: Any, name: str) -> dict[str, Any] | None:
    """The entries or columns of `values` by name, or None if it names none."""
    field_names = getattr(getattr(values, "dtype", None), "names", None)
    if isinstance(values, Mapping):
        keys = list(values)
    elif hasattr(values, "columns"):
        keys = list(values.columns)
    elif field_names:
        keys = list(field_names)
    else:
        keys = _index(values) or []
        if not all(isinstance(key, str) for key in keys):  # a Series whose index counts its rows
            return {values.name: values} if isinstance(values.name, str) else None
    if keys == list(range(len(keys))) and not isinstance(values, Mapping):
        return None  # pandas numbers what has no names
    if len(set(map(str, keys))) < len(keys):
        raise InputError(f"{name} repeats a name among {listing(keys)}; rename or drop one")
    return {str(key): values[key] for key in keys}


def check_rows(**arguments: Any) -> None:
    """Refuse arguments that are paired row by row, if their rows' labels say otherwise."""
    found = [(name, index) for name, value in arguments.items() if (index := _index(value))]
    for name, index in found[1:]:
        first, reference = found[0]
        numbered = list(range(len(index))) in (index, reference)
        # Default numbers say nothing, unless the other holds the same ones in another order.
        if index == reference or len(index) != len(reference):
            continue
        if not numbered or set(index) == set(reference):
            raise InputError(
                f"the rows of {first} and {name} are labelled differently; pair them by label "
                f"with {name}.loc[{first}.index], or by position with {name}.to_numpy()"
            )


def columns(values: Any, name: str) -> dict[str, Any] | None:
    """The labelled columns of a table, as 1-D arrays of one length; a single value is repeated."""
    if (found := labelled(values, name)) is None:
        return None
    if isinstance(values, Mapping):
        check_rows(**{f"{name}[{key!r}]": column for key, column in found.items()})
    arrays = {key: _column(column) for key, column in found.items()}
    lengths = {len(array) for array in arrays.values() if array.ndim}
    if not arrays or len(lengths) > 1 or any(array.ndim > 1 for array in arrays.values()):
        shapes = listing([(key, array.shape) for key, array in arrays.items()]) or "no columns"
        raise InputError(f"{name} holds {shapes}; give flat columns of one length")
    return {key: np.broadcast_to(array, max(lengths, default=1)) for key, array in arrays.items()}


def _column(values: Any) -> Any:
    if np.ma.isMaskedArray(values):
        return np.array(values.tolist(), object)  # None under the mask
    if holds_mask(values):
        values = [value.tolist() if np.ma.isMaskedArray(value) else value for value in values]
    if hasattr(values, "detach"):
        return values.detach().cpu().numpy()
    try:
        array = np.asarray(values)
    except ValueError:  # rows of unequal length
        return np.empty((len(values), 0))
    # NumPy would turn the numbers of a mixed list into text.
    return np.array(values, object) if array.dtype.kind in "US" else array


def categorical_columns(table: Any) -> list[str]:
    """The names of the columns that have pandas' categorical type."""
    found = labelled(table, "the table") or {}
    return [
        name for name, column in found.items() if str(getattr(column, "dtype", "")) == "category"
    ]
