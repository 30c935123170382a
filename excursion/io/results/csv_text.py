"""Write designs and what is known of them as CSV."""

import csv
import io
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from excursion._inputs import Array
from excursion._parallel import chunks


def as_text(cell: str) -> str:
    """Keep a spreadsheet from running `cell` as a formula. The readers drop the mark again.

    Examples
    --------
    >>> as_text("=1+1"), as_text("gap")
    ("'=1+1", 'gap')
    """
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def write_table(
    write: Callable[[str], object],
    names: Sequence[str],
    points: Array,
    columns: Mapping[str, Array],
) -> None:
    """Pass the CSV text to `write` in pieces: the inputs to all their digits, then `columns`."""
    taken = {name.casefold() for name in names}
    header = [*map(as_text, names), *(f"excursion_{c}" if c in taken else c for c in columns)]
    # Excel splits at semicolons in some countries, so a name with one is quoted too.
    quoting: Any = (
        csv.QUOTE_ALL if any(";" in name or "\t" in name for name in names) else csv.QUOTE_MINIMAL
    )
    csv.writer(line := io.StringIO(), lineterminator="\n", quoting=quoting).writerow(header)
    write(line.getvalue())
    values = [*points.T, *(v.view("u1") if v.dtype == bool else v for v in columns.values())]
    for part in chunks(len(points), 20_000):
        cells = zip(*(map(str, column[part].tolist()) for column in values), strict=True)
        write("\n".join(map(",".join, cells)) + "\n")
