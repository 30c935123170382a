"""New designs as rows of the user's own table, and adding them to it without harm."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from excursion._core.numbers import NUMBER
from excursion.errors import InputError
from excursion.io.csv_text import as_text
from excursion.problem.runs import Layout
from excursion.problem.space import Space


def _cell(value: float | str, bounds: tuple[float, float] | None, decimal: str) -> str:
    if isinstance(value, str):
        return as_text(value)
    text = f"{value:.15g}"
    # An end that was read from the runs may have more digits than these.
    if bounds and not bounds[0] <= float(text) <= bounds[1]:
        text = repr(min(max(value, bounds[0]), bounds[1]))
    return text.replace(".", decimal)


def as_rows(
    designs: Iterable[Mapping[str, float | str]],
    space: Space,
    layout: Layout,
    header: bool,
) -> str:
    """The designs in the columns of `layout`, with its other columns left to be filled in."""
    separator = layout.separator or ","
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    if header:
        writer.writerow(map(as_text, layout.columns))
    blank = "nan" if separator == " " else ""  # between blanks, an empty cell would vanish
    constants = {
        name: cell if re.fullmatch(NUMBER, cell.replace(",", ".")) else as_text(cell.lstrip("'"))
        for name, cell in layout.constants.items()
    }
    bounds: dict[str, Any] = dict(zip(space.names, map(tuple, space.bounds.tolist()), strict=True))
    bounds |= dict.fromkeys(space.choices)  # a level that is a number is not its coordinate
    for design in designs:
        cells = dict(constants)
        cells |= {
            name: _cell(value, bounds[name], layout.decimal) for name, value in design.items()
        }
        writer.writerow(cells.get(name, blank) for name in layout.columns)
    return text.getvalue()


def check_appendable(path: Path, layout: Layout) -> None:
    """Refuse a file that more rows would spoil."""
    if layout.encoding is None or layout.footer:
        cause = "ends in a note or a total" if layout.encoding else "is not text"
        raise InputError(
            f"{path} {cause}, so rows cannot be added to its end; print them, and paste them in"
        )


def append_rows(path: Path, rows: str, encoding: str) -> None:
    """Add `rows` to a text file, on a new line, in its own encoding and with its own line ends."""
    data = path.read_bytes() if path.exists() else b""
    codec = codecs.lookup(encoding).name.removesuffix("-sig")
    if codec in ("utf-16", "utf-32"):  # these would write a second byte-order mark
        codec += "-le" if data.startswith(codecs.BOM_UTF16_LE) else "-be"
    old = data.decode(codec)
    end = next((mark for mark in ("\r\n", "\n", "\r") if mark in old), "\n")
    start = end if old.lstrip("\ufeff") and not old.endswith(("\n", "\r")) else ""
    try:
        new = (start + rows.replace("\n", end)).encode(codec)
    except UnicodeEncodeError as error:
        raise InputError(
            f"{path} is {encoding} text, which has no {error.object[error.start]!r}; "
            "save it as UTF-8"
        ) from None
    with open(path, "ab", buffering=0) as file:
        size = file.tell()
        if file.write(new) < len(new):  # half a row would pass for another design
            file.truncate(size)
            raise InputError(f"the disk has no room for more rows in {path}; free some")
