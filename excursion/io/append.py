"""New designs as rows of the user's own table, and adding them to it without harm."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from excursion.errors import InputError
from excursion.io.csv_text import as_text
from excursion.problem.numbers import NUMBER
from excursion.problem.runs import Layout
from excursion.problem.variables import Range, Variable


def _cell(value: float | str, kind: Variable, decimal: str) -> str:
    if isinstance(value, str):
        return as_text(value)
    text = f"{value:.15g}"
    # An end that was read from the runs may have more digits than these.
    if isinstance(kind, Range) and not kind.bounds[0] <= float(text) <= kind.bounds[1]:
        text = repr(min(max(value, kind.bounds[0]), kind.bounds[1]))
    return text.replace(".", decimal)


def as_rows(
    designs: Iterable[Mapping[str, float | str]],
    kinds: Mapping[str, Variable],
    layout: Layout,
    header: bool,
) -> str:
    """The designs in the columns of `layout`, with its other columns left to be filled in."""
    separator, text = layout.separator or ",", io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    if header:
        writer.writerow(map(as_text, layout.columns))
    blank = "nan" if separator == " " else ""  # between blanks, an empty cell would vanish
    constants = {
        name: cell if re.fullmatch(NUMBER, cell.replace(",", ".")) else as_text(cell.lstrip("'"))
        for name, cell in layout.constants.items()
    }
    for design in designs:
        cells = dict(constants)
        cells |= {name: _cell(value, kinds[name], layout.decimal) for name, value in design.items()}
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
