"""Read a table of simulator runs as its author saved it."""

import functools
import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from excursion._inputs import Array, frozen
from excursion.errors import InputError, warn
from excursion.io.tables.cells import Notation
from excursion.io.tables.choice import guess_inputs, named_inputs
from excursion.io.tables.failures import is_code
from excursion.io.tables.gather import check_aligned, gather
from excursion.io.tables.source import Source
from excursion.io.tables.table import on_lines, open_table
from excursion.problem.names import listing

MAX_BYTES = 100_000_000
MAX_RUNS = 2_000
MAX_INPUTS = 50

Codes: TypeAlias = float | str | Iterable[float | str]


@dataclass(frozen=True)
class Layout:
    """How the file of inputs is written, for rows that are to be appended to it.

    Attributes
    ----------
    columns : tuple of str
        All columns in order; one with no name is "".
    separator, encoding : str or None
        None for a workbook or a NumPy file. A space stands for any run of blanks.
    decimal : str
        "." or ",".
    """

    columns: tuple[str, ...]
    separator: str | None
    decimal: str
    encoding: str | None


@dataclass(frozen=True, eq=False, repr=False)
class Runs:
    """The usable runs of a file. ``len(runs)`` is 0 if it has none yet.

    Attributes
    ----------
    x : ndarray, shape (n, dim)
    y : ndarray, shape (n,)
    input_names : tuple of str
    output_name : str
        Names are as the file has them, units included.
    lines : ndarray, shape (n,)
        The line of each run in the file of inputs, from 1.
    crashed : ndarray, shape (n_crashed, dim)
        The inputs of the runs that gave no result.
    notices : tuple of str
        Sentences that say what was left out or assumed, and why.
    sha256 : str
        Of the bytes read; for two files, of their two hexadecimal digests joined.
    layout : Layout
    """

    x: Array
    y: Array
    input_names: tuple[str, ...]
    output_name: str
    lines: Array
    crashed: Array
    notices: tuple[str, ...]
    sha256: str
    layout: Layout

    def __len__(self) -> int:
        return len(self.y)

    def __repr__(self) -> str:
        crashed = f", {len(self.crashed)} crashed" if len(self.crashed) else ""
        return f"Runs({len(self)} of {self.output_name!r} on {listing(self.input_names)}{crashed})"


def read_runs(
    source: Source,
    output: str,
    inputs: str | Sequence[str] | None = None,
    *,
    output_file: Source | None = None,
    failed: Codes = (),
    real: Codes = (),
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
) -> Runs:
    """Read simulator runs from delimited text, .xlsx, .npy or .npz.

    Parameters
    ----------
    source : path or open file
        "-" is standard input.
    output : str
        The output's column. Letter case and units need not be given.
    inputs : sequence of str, or one str with commas, optional
        By default, the varying numeric columns that do not number the runs. If one of
        them may be a further output, the inputs must be named.
    output_file : path or open file, optional
        A second file that holds the output, row for row.
    failed, real : number or str, or several
        Values that mark a crashed run, and values that only look like failure codes.
    separator, decimal, encoding : str, optional
        Found from the file by default. `separator` also takes "tab" and "space".
    header : int, optional
        The line of the column names, from 1; 0 if there is none.
    sheet : str, optional
        The name of the worksheet.

    Returns
    -------
    Runs

    Raises
    ------
    InputError
        If the file is unreadable, ambiguous or past a limit.

    Warns
    -----
    ExcursionWarning
        If runs crashed or lack an input, and were left out.

    Examples
    --------
    >>> from io import StringIO
    >>> runs = read_runs(StringIO("run;gap [mm];keff\\n1;0,5;0,91\\n2;0,7;0,96"), "KEFF")
    >>> runs
    Runs(2 of 'keff' on 'gap [mm]')
    >>> runs.notices[0]
    "Left out column 'run': it numbers the runs."
    """
    (failed_values, failed_words), (real_values, real_words) = _codes(failed), _codes(real)
    if real_words:
        raise InputError(f"--real {real_words[0]} is no number; give the value as in the message")
    read = functools.partial(
        open_table, most=MAX_BYTES, separator=separator, decimal=decimal, encoding=encoding,
        header=header, sheet=sheet,
    )  # fmt: skip
    runs = results = gather(read(source), MAX_RUNS)
    table = runs.table
    digest, notices = table.sha256, list(table.notices)
    if output_file is not None:
        results = gather(read(output_file, stem="y"), MAX_RUNS)
        check_aligned(runs, results)
        digest = hashlib.sha256((digest + results.table.sha256).encode()).hexdigest()
        notices += results.table.notices

    target = results.table.find(output)
    y = results.checked(target, failed_words, output=True)
    y[np.isin(y, failed_values)] = np.nan
    for records in (runs, results):
        for (line, cells), value in zip(records.rows, y, strict=True):
            if len(cells) < records.table.needed and not np.isnan(value):
                raise records.table.short_row(line, cells)
    output_name = results.table.columns[target]
    # An output in a file of its own counts as coming after every column of the first.
    names = [*table.columns, output_name]
    place = target if results is runs else names.index(output_name)
    if inputs is None:
        columns = guess_inputs(runs, names, place, y, notices)
    else:
        columns = named_inputs(runs, inputs, place, notices)
    if len(columns) > MAX_INPUTS:
        raise InputError(
            f"{table.name} has {len(columns)} inputs and the model takes at most {MAX_INPUTS}; "
            "name those that matter with --inputs"
        )

    x = np.column_stack([runs.checked(k, failed_words, output=False) for k in columns])
    # An output of 0 or -1 may mark a crash, while the same input is an ordinary one.
    x[np.isin(x, [code for code in failed_values if is_code(code)])] = np.nan
    results.refuse_codes(target, y, real_values, output=True)
    for k, values in zip(columns, x.T, strict=True):
        runs.refuse_codes(k, values, real_values, output=False)

    crashed, placed = np.isnan(y), ~np.isnan(x).any(axis=1)
    if len(y) and crashed.all() and len(set(results.cells(target))) > 3:
        raise InputError(f"{output_name!r} holds no numbers; give another --output")
    for mask, records, reason in (
        (crashed, results, "with no result; a crash may itself mark an unsafe region"),
        (~crashed & ~placed, runs, "with an input missing"),
    ):
        if count := int(mask.sum()):
            where = f"{on_lines(records.lines[mask])} of {records.table.name}"
            notices.append(f"Left out {count} run{'s' * (count > 1)} ({where}) {reason}.")
            warn(notices[-1])
    used = placed & ~crashed
    return Runs(
        x=frozen(x[used]),
        y=frozen(y[used]),
        input_names=tuple(table.columns[k] for k in columns),
        output_name=output_name,
        lines=frozen(runs.lines[used]),
        crashed=frozen(x[placed & crashed]),
        notices=tuple(notices),
        sha256=digest,
        layout=Layout(
            tuple(table.columns), table.separator, table.notation.decimal, table.encoding
        ),
    )


def _codes(codes: Codes) -> tuple[list[float], list[str]]:
    """Split what was given to --failed or --real into numbers and words."""
    items = codes if isinstance(codes, Iterable) and not isinstance(codes, str) else [codes]
    texts = [text.strip().casefold() for item in items for text in str(item).split(",")]
    values = {text: Notation().read(text) for text in texts if text}
    return (
        [value for value in values.values() if not np.isnan(value)],
        [text for text, value in values.items() if np.isnan(value)],
    )
