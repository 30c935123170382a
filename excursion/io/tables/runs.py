"""Read a table of simulator runs as its author saved it."""

import functools
import hashlib
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from excursion._inputs import frozen
from excursion.errors import InputError, warn
from excursion.gp.conditioning import MAX_RUNS
from excursion.gp.kernels import MAX_INPUTS
from excursion.io.tables.cells import Notation
from excursion.io.tables.choice import guess_inputs, named_inputs
from excursion.io.tables.failures import is_code
from excursion.io.tables.gather import check_aligned, gather
from excursion.io.tables.source import Source
from excursion.io.tables.table import on_lines, open_table
from excursion.problem.runs import Layout, Runs

MAX_BYTES = 100_000_000  # far more than the most runs need, and still quick to refuse
_CRASH_WORDS = 3  # an output with more distinct words than this, and no number, is a label

Codes: TypeAlias = float | str | Iterable[float | str]


def read_runs(
    source: Source,
    output: str | Sequence[str],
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
    source : path, open file, DataFrame or mapping
        "-" is standard input.
    output : str or sequence of str
        The output's column, or those of several. Letter case and units need not be given.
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

    targets = results.table.find_all([output] if isinstance(output, str) else list(output))
    outputs = {
        results.table.columns[k]: results.checked(k, failed_words, output=True) for k in targets
    }
    for y in outputs.values():
        y[np.isin(y, failed_values)] = np.nan
    lacking: Any = np.isnan(list(outputs.values()))
    for records in (runs, results):
        for (line, cells), empty in zip(records.rows, lacking.all(axis=0), strict=True):
            if len(cells) < records.table.needed and not empty:
                raise records.table.short_row(line, cells)
    # An output in a file of its own counts as coming after every column of the first.
    names = [*table.columns, *outputs]
    places = targets if results is runs else [names.index(name) for name in outputs]
    if inputs is None:
        columns = guess_inputs(
            runs, names, dict(zip(places, outputs.values(), strict=True)), notices
        )
    else:
        columns = named_inputs(runs, inputs, places, notices)
    if len(columns) > MAX_INPUTS:
        raise InputError(
            f"{table.name} has {len(columns)} inputs and the model takes at most {MAX_INPUTS}; "
            "name those that matter with --inputs"
        )

    x = np.column_stack([runs.checked(k, failed_words, output=False) for k in columns])
    # An output of 0 or -1 may mark a crash, while the same input is an ordinary one.
    x[np.isin(x, [code for code in failed_values if is_code(code)])] = np.nan
    for k, (name, y) in zip(targets, outputs.items(), strict=True):
        results.refuse_codes(k, y, real_values, output=True)
        if len(y) and np.isnan(y).all() and len(set(results.cells(k))) > _CRASH_WORDS:
            raise InputError(f"{name!r} holds no numbers; give another --output")
    for k, values in zip(columns, x.T, strict=True):
        runs.refuse_codes(k, values, real_values, output=False)

    crashed, placed = lacking.any(axis=0), ~np.isnan(x).any(axis=1)
    for mask, records, reason in (
        (crashed, results, "with no result; a crash may itself mark an unsafe region"),
        (~crashed & ~placed, runs, "with an input missing"),
    ):
        if count := int(mask.sum()):
            where = f"{on_lines(records.lines[mask])} of {records.table.name}"
            notices.append(f"Left out {count} run{'s' * (count > 1)} ({where}) {reason}.")
            warn(notices[-1])
    return Runs(
        inputs={table.columns[k]: frozen(x[placed, j]) for j, k in enumerate(columns)},
        outputs={name: frozen(y[placed]) for name, y in outputs.items()},
        all_lines=frozen(runs.lines[placed]),
        source=table.name if table.is_file else None,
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
