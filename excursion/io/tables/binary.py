"""Tables in workbooks and NumPy files."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from excursion._inputs import Array
from excursion.errors import InputError
from excursion.io.tables.cells import Row
from excursion.io.tables.source import check_size
from excursion.problem.names import find_column, listing


@contextmanager
def _decoding(name: str) -> Iterator[None]:
    # On a damaged file zipfile, the XML parser and NumPy raise errors of a dozen kinds.
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:100]
        raise InputError(f"cannot read {name} ({reason}); save it again, or as CSV") from None


def find_format(data: bytes, name: str, most: int) -> str:
    """Return "numpy", "xlsx" or "text", going by the content and not by the suffix."""
    if data.startswith(b"\x93NUMPY"):
        return "numpy"
    if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "text"
    with _decoding(name):
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    check_size(f"{name}, once unpacked,", sum(member.file_size for member in members), most)
    if members and all(member.filename.endswith(".npy") for member in members):
        return "numpy"
    if any(member.filename == "xl/workbook.xml" for member in members):
        return "xlsx"
    raise InputError(f"{name} is an archive, but no .xlsx or .npz; save the table as CSV or .xlsx")


def numbered(stem: str, count: int) -> list[str]:
    """Name columns that have no names of their own."""
    return [stem] if count == 1 else [f"{stem}{k}" for k in range(1, count + 1)]


def read_arrays(data: bytes, name: str, stem: str) -> tuple[list[str], Array, bool]:
    """Return the column names, the (n, columns) values, and whether the file gave the names."""
    with _decoding(name):
        loaded = np.load(io.BytesIO(data), allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            fields = loaded.dtype.names
            arrays = {field: loaded[field] for field in fields} if fields else {stem: loaded}
            named = bool(fields)
        else:
            arrays, named = dict(loaded), True
    arrays = {key: array for key, array in arrays.items() if array.ndim}  # scalars are settings
    for key, array in arrays.items():
        if array.ndim > 2 or array.dtype.kind not in "biuf":
            raise InputError(
                f"{name}: {key!r} is {array.dtype} of shape {array.shape}; "
                "save real numbers, one row per run or design"
            )
    if len({len(array) for array in arrays.values()}) != 1:
        shapes = listing([(key, array.shape) for key, array in arrays.items()]) or "no arrays"
        raise InputError(f"{name} holds {shapes}; save arrays with the same number of rows")
    names = [
        column
        for key, array in arrays.items()
        for column in numbered(key, array.shape[1] if array.ndim == 2 else 1)
    ]
    return names, np.column_stack(list(arrays.values())).astype(np.float64, copy=False), named


def sheet_rows(data: bytes, name: str, sheet: str | None, decimal: str) -> Iterator[Row]:
    """Yield the rows of a worksheet as text, with numbers in full precision."""
    import openpyxl

    with _decoding(name):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter
            results, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=cached)
                for cached in (True, False)
            )
        for page in results.worksheets + formulas.worksheets:
            page.reset_dimensions()  # some writers declare too small a range
        title = _choose_sheet(results.worksheets, name, sheet)
        for line, (cells, typed) in enumerate(
            zip(results[title].rows, formulas[title].rows, strict=True), 1
        ):
            for cell, formula in zip(cells, typed, strict=True):
                # Otherwise it would pass for an empty cell, and so for a crash.
                if formula.data_type == "f" and cell.value is None and cell.data_type == "n":
                    raise InputError(
                        f"{name}, line {line}: the formula in {formula.coordinate} has no stored "
                        "result; open the workbook in a spreadsheet program and save it"
                    )
            yield line, [_as_text(cell.value, decimal) for cell in cells]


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
