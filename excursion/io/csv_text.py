"""Write designs and what is known of them as CSV."""

import csv
import io
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from excursion._core.arguments import Array
from excursion._core.parallel import chunks

_ROWS = 20_000  # held as text at a time


def as_text(cell: str) -> str:
    """Keep a spreadsheet from running `cell` as a formula. The readers drop the mark again.

    Examples
    --------
    >>> as_text("=1+1"), as_text("gap")
    ("'=1+1", 'gap')
    """
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def _line(cells: list[str]) -> str:
    # Excel splits at semicolons in some countries, so a cell with one is quoted too.
    split = any(";" in cell or "\t" in cell for cell in cells)
    quoting: Any = csv.QUOTE_ALL if split else csv.QUOTE_MINIMAL
    line = io.StringIO()
    csv.writer(line, lineterminator="\n", quoting=quoting).writerow(cells)
    return line.getvalue()


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return _line([as_text(value)]).removesuffix("\n")
    return "" if value is None else str(value)


def _cells(column: Array) -> Iterable[str]:
    values = (column.view("u1") if column.dtype == bool else column).tolist()
    if column.dtype != object:
        return map(str, values)
    texts = {value: _cell(value) for value in set(values)}
    return map(texts.__getitem__, values)


def write_table(
    write: Callable[[str], object], designs: Mapping[str, Array], columns: Mapping[str, Array]
) -> None:
    """Pass the CSV text to `write` in pieces: the `designs` to all their digits, then `columns`."""
    taken = {name.casefold() for name in designs}
    ours = (f"excursion_{name}" if name in taken else name for name in columns)
    write(_line([*map(as_text, [*designs, *ours])]))
    values = [*designs.values(), *columns.values()]
    for part in chunks(len(values[0]), _ROWS):
        rows = zip(*(_cells(column[part]) for column in values), strict=True)
        write("\n".join(map(",".join, rows)) + "\n")
