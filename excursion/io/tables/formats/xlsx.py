"""The rows of a worksheet, as the values that it stores and whatever their format."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from excursion._core.cells import Row
from excursion._core.names import find_column, listing
from excursion.errors import InputError
from excursion.io.tables.formats.numpy_files import decoding
from excursion.io.tables.formats.rows import are_units

# Writers that cannot calculate store 0 for each formula, and ask for a calculation on opening.
_UNCALCULATED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)|calcMode=["']manual""")
_MERGED = re.compile(rb"""mergeCell ref=["']([A-Z]{1,3})(\d+):[A-Z]+(\d+)""")
_HIDDEN = re.compile(rb"""row [^<>]*hidden=["'](?:1|true)""")


def sheet_rows(
    data: bytes,
    name: str,
    sheet: str | None,
    decimal: str,
    formats: dict[int, str],
    notices: list[str],
) -> Iterator[Row]:
    """Yield the rows as text, with numbers in full; note the columns' `formats` that hide them."""
    import openpyxl
    from openpyxl.utils import column_index_from_string

    with decoding(name):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter
            results, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=cached)
                for cached in (True, False)
            )
        for book in (results, formulas):
            book._date_formats = set()  # or openpyxl rounds such numbers into dates
            for page in book.worksheets:
                page.reset_dimensions()  # some writers declare too small a range
        title, archive = (
            _choose_sheet(results.worksheets, name, sheet),
            zipfile.ZipFile(io.BytesIO(data)),
        )
        unsure = bool(_UNCALCULATED.search(archive.read("xl/workbook.xml")))
        # Read-only sheets tell neither of merged cells nor of hidden rows.
        markup = archive.read(results[title]._worksheet_path)
        if hidden := len(_HIDDEN.findall(markup)):
            notices.append(
                f"Read the {hidden} hidden or filtered rows of {name} too; to leave rows out, pass "
                "--where."
            )
        merges: dict[int, list[tuple[int, int]]] = {}
        for letters, top, bottom in _MERGED.findall(markup):
            column = column_index_from_string(letters.decode()) - 1
            merges.setdefault(int(top), []).append((column, int(bottom)))
        carried: dict[int, tuple[str, int]] = {}
        for line, (cells, typed) in enumerate(
            zip(results[title].rows, formulas[title].rows, strict=True), 1
        ):
            for k, (cell, formula) in enumerate(zip(cells, typed, strict=True)):
                if formula.data_type == "f" and cell.data_type == "n":
                    _check_result(cell, unsure, name)
                if cell.data_type == "n" and cell.value is not None and (shown := _format(cell)):
                    formats[k] = shown
            texts = [_as_text(cell.value, decimal) for cell in cells]
            # A cell merged downward belongs to each of its rows, unless that holds the units.
            for k, (text, bottom) in carried.items():
                if line <= bottom and any(texts) and not are_units(texts):
                    texts += [""] * (k + 1 - len(texts))
                    texts[k] = text
            carried |= {k: (texts[k], end) for k, end in merges.get(line, ()) if k < len(texts)}
            yield line, texts


def _check_result(cell: Any, unsure: bool, name: str) -> None:
    """Refuse a formula with no result, which would pass for a crash or for a result of 0."""
    if cell.value is None or (unsure and cell.value == 0):
        state = "has no stored result" if cell.value is None else "may never have been calculated"
        raise InputError(
            f"{name}, line {cell.row}: the formula in {cell.coordinate} {state}; open the workbook "
            "in a spreadsheet program, have it calculate automatically, and save it"
        )


def _format(cell: Any) -> str | None:
    if (code := cell.number_format) == "General":
        return None
    return "date" if cell.is_date else "percent" if code.endswith("%") else None


def _choose_sheet(pages: list[Any], name: str, sheet: str | None) -> str:
    if sheet is not None:
        titles = [page.title for page in pages]
        return titles[find_column(sheet, titles, f"the sheets of {name}")]
    titles = [
        page.title
        for page in pages
        if page.sheet_state == "visible"
        and any(isinstance(value, int | float) for row in page.values for value in row)
    ]
    if len(titles) > 1:
        raise InputError(f"{name} has numbers on the sheets {listing(titles)}; pass --sheet")
    return (titles or [pages[0].title])[0]


def _as_text(value: object, decimal: str) -> str:
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    return "" if value is None else str(value)
