"""A DataFrame or a mapping of columns as a table, so that it is read with a file's care."""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from excursion._core.arguments import Array
from excursion._core.cells import Row


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    text = "" if value is None else str(value)
    return "" if not isinstance(value, str) and text in ("nan", "<NA>", "NaT") else text


def read_columns(columns: dict[str, Array]) -> tuple[Iterator[Row], Array | None, str]:
    """The rows as text, the same values as an array if all are numbers, and their digest."""
    # As a list, NumPy's dates would be counts of nanoseconds, and pass for an input.
    columns = {k: c.astype(str) if c.dtype.kind == "M" else c for k, c in columns.items()}
    numeric = all(column.dtype.kind in "biuf" for column in columns.values())
    array = np.column_stack(list(columns.values())).astype(np.float64) if numeric else None
    values = zip(*(column.tolist() for column in columns.values()), strict=True)
    rows = ((line, [*map(_cell, row)]) for line, row in enumerate(values, 1))
    digest = hashlib.sha256(repr(list(columns)).encode())
    for column in columns.values():
        plain = column.dtype.kind in "biuf"
        digest.update(column.astype(float).tobytes() if plain else repr(column.tolist()).encode())
    return rows, array, digest.hexdigest()
