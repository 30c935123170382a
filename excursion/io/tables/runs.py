"""Read a table of simulator runs as its author saved it."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from excursion._core.arguments import Array, frozen
from excursion._core.names import is_error_of, listing
from excursion.errors import InputError, warn
from excursion.gp.conditioning import MAX_RUNS
from excursion.gp.kernels import MAX_INPUTS
from excursion.io.tables import selection
from excursion.io.tables.detect.detect_inputs import guess_inputs, named_inputs
from excursion.io.tables.detect.roles import (
    as_flags,
    as_levels,
    holds_text,
    is_record,
    one_spelling,
)
from excursion.io.tables.detect.status import Codes, Marks, find_status
from excursion.io.tables.formats.source import Source
from excursion.io.tables.formats.table import on_lines, open_table
from excursion.io.tables.pairing import pair
from excursion.io.tables.records import Records, load_records
from excursion.io.tables.selection import Where
from excursion.problem.failure_codes import is_code
from excursion.problem.problem import as_list
from excursion.problem.runs import Layout, Runs

MAX_BYTES = 100_000_000  # far more than the most runs need, and still quick to refuse
_CRASH_WORDS = 3  # an output with more distinct words than this, and no number, is a label
_MOST_ROWS = 500_000  # that `where` chooses among; all are held in memory
_STORED = {"date": "a number of days", "percent": "a fraction, so that 5 % is 0.05"}


def read_runs(
    source: Source,
    output: str | Sequence[str],
    inputs: str | Sequence[str] | None = None,
    *,
    where: Where = None,
    output_file: Source | None = None,
    failed: Codes = (),
    real: Codes = (),
    valid: Codes = (),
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
        By default, the varying columns that do not number or describe the runs. If one of
        them may be a further output, the inputs must be named.
    where : mapping, or "NAME=VALUE" or several, optional
        Keep only the rows with these values, as in ``{"step": 3}``. A value may be a list or
        "LOW:HIGH", and "line" stands for the line's number.
    output_file : path or open file, optional
        A second file that holds the output, by the runs' labels or else row for row.
    failed, valid, real : number or str, or several
        Values that mark a crashed run; and, under either name, values that only look like failure
        codes. "NAME=VALUE" says so of another column, such as a status.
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
        If runs crashed or lack an input, and were left out; or if `x` leaves out a choice.

    Examples
    --------
    >>> from io import StringIO
    >>> runs = read_runs(StringIO("run;gap [mm];keff\\n1;0,5;0,91\\n2;0,7;0,96"), "KEFF")
    >>> runs
    Runs(2 of 'keff' on 'gap [mm]')
    >>> runs.notices[0]
    "Left out column 'run': it numbers the runs."
    """
    real = [*as_list(real), *as_list(valid)]
    runs = load_runs(
        source, [output] if isinstance(output, str) else list(output), inputs,
        where=where, output_file=output_file, failed=failed, real=real, separator=separator,
        decimal=decimal, encoding=encoding, header=header, sheet=sheet,
    )  # fmt: skip
    if runs.choices:
        warn(
            f"{listing(runs.choices)} looks like a choice, such as a material, and .x leaves it "
            "out; estimate takes it into account"
        )
    return runs


@np.errstate(
    over="ignore", invalid="ignore"
)  # a cell may hold 1e308, and is then refused as a code
def load_runs(
    source: Source,
    outputs: Sequence[str],
    inputs: str | Sequence[str] | None,
    *,
    choices: Sequence[str] = (),
    errors: Mapping[str, str] | None = None,
    where: Where = None,
    output_file: Source | None = None,
    failed: Codes = (),
    real: Codes = (),
    **form: Any,
) -> Runs:
    """`read_runs`, told also which inputs are `choices`, and the outputs' columns of `errors`."""
    failed_marks, real_marks = Marks.of(failed), Marks.of(real)
    if real_marks.words:
        raise InputError(f"--real {real_marks.words[0]!r} is no number; give it as in the message")
    every, runs, results, selected_by, notices = _rows(source, output_file, outputs, where, form)
    table, labels = runs.table, results.table.columns
    targets, single = results.table.find_all(outputs), results is runs
    declared = [table.find(name) for name in choices]
    named = None if inputs is None else named_inputs(table, inputs)
    given = [*(named or ()), *declared]

    written = np.array([_output(results, k, failed_marks, None) for k in targets])
    status = find_status(
        runs, results, written, targets, given, failed_marks, real_marks, bool(named)
    )
    void = np.any([np.zeros(len(runs.rows), bool), *status[0].values(), *status[1].values()], 0)
    y = {labels[k]: _output(results, k, failed_marks, void) for k in targets}
    values: Any = np.array(list(y.values()))
    lacking = np.isnan(values)
    for records in (runs, results):
        for (line, cells), empty in zip(records.rows, lacking.all(axis=0), strict=True):
            if len(cells) < records.table.needed and not empty:
                raise records.table.short_row(line, cells)
    error_columns = _error_columns(results, targets, values, errors or {}, given * single, notices)
    # An output in a file of its own counts as coming after every column of the first.
    names = [*table.columns, *y]
    places = targets if single else [names.index(name) for name in y]
    apart = list(error_columns.values()) * single
    selection.check_steps(runs, named, [*places, *apart, *status[0], *declared], selected_by)
    if named is None:
        results_at = dict(zip(places, values, strict=True))
        columns = guess_inputs(runs, names, results_at, [*apart, *status[0]], declared, notices)
    else:
        columns, used = named, [*named, *places, *apart]
        if twice := [names[k] for k in named if used.count(k) > 1]:
            raise InputError(f"{twice[0]!r} is given twice; make it one input, or an output")
        if unused := [n for k, n in enumerate(table.columns) if n and k not in (*used, *status[0])]:
            notices.append(f"Left out {listing(unused)}: not among the inputs named.")
    if len(columns) > MAX_INPUTS:
        raise InputError(
            f"{table.name} has {len(columns)} inputs and the model takes at most {MAX_INPUTS}; "
            "name those that matter with --inputs"
        )
    selection.check_blocks(runs, columns, values, selected_by)
    notices += selection.lost_designs(every, runs, columns, selected_by)
    for k, column in zip(targets, values, strict=True):
        results.refuse_codes(k, column, real_marks.numbers, output=True)
    x = {names[k]: _input(runs, k, failed_marks, real_marks, k in declared) for k in columns}
    for records, read, flags in ((runs, columns, status[0]), (results, targets, status[1])):
        notices += _how_read(records, read, flags)

    crashed, placed = lacking.any(axis=0), np.ones(len(runs.rows), bool)
    for column in x.values():
        placed &= column.dtype == object or ~np.isnan(column)
    for mask, records, reason in (
        (crashed, results, "with no result; a crash may itself mark an unsafe region"),
        (~crashed & ~placed, runs, "with an input missing"),
    ):
        if count := int(mask.sum()):
            shown = records if records.lines[mask].all() else runs  # some have no row of outputs
            lines = f"{on_lines(shown.lines[mask])} of {shown.table.name}"
            notices.append(f"Left out {count} run{'s' * (count > 1)} ({lines}) {reason}.")
            warn(notices[-1])
    digests = (table.sha256 + results.table.sha256).encode()
    return Runs(
        inputs={name: frozen(column[placed]) for name, column in x.items()},
        outputs={name: frozen(column[placed]) for name, column in y.items()},
        errors={labels[k]: frozen(results.values(j)[placed]) for k, j in error_columns.items()},
        all_lines=frozen(runs.lines[placed]),
        source=table.name if table.is_file else None,
        notices=tuple(notices),
        sha256=table.sha256 if single else hashlib.sha256(digests).hexdigest(),
        layout=_layout(runs, [*columns, *places, *apart, *status[0]]),
    )


def _rows(
    source: Source, second: Source | None, outputs: Sequence[str], where: Where, form: Any
) -> tuple[Records, Records, Records, set[str], list[str]]:
    """All rows, the inputs and outputs of those kept, the columns that chose them, and notices."""
    conditions = selection.parse_where(where)
    most = _MOST_ROWS if conditions else MAX_RUNS
    files = [load_records(open_table(source, MAX_BYTES, **form), most)]
    if second is not None:
        files.append(load_records(open_table(second, MAX_BYTES, stem="y", **form), most))
    masks, selected_by = selection.select(files, conditions)
    notices = []
    for file, mask in zip(files, masks, strict=True):
        if len(mask) > most or (mask.sum() > MAX_RUNS and (file is files[0] or not conditions)):
            raise InputError(
                f"{file.table.name} has more than {MAX_RUNS:,} runs, the most that the model can "
                "fit; keep a subset that covers the inputs, favouring runs near the threshold, or "
                f"one step with --where (among at most {_MOST_ROWS:,} rows)"
            )
        notices += file.table.all_notices + selection.check_notes(
            file.take(np.flatnonzero(mask)), selected_by
        )
        if not mask.all():
            notices.append(f"Kept {mask.sum():,} of the {len(mask):,} rows of {file.table.name}.")
    if second is None:
        runs = files[0].take(np.flatnonzero(masks[0]))
        return files[0], runs, runs, selected_by, notices
    runs, results, paired = pair(files[0], files[1], files[1].table.find_all(outputs), masks)
    return files[0], runs, results, selected_by, notices + paired


def _how_read(records: Records, used: list[int], status: dict[int, Array]) -> list[str]:
    table = records.table
    return [
        f"Treating {table.columns[k]!r} as the runs' status, by which {void.sum()} gave no result."
        for k, void in status.items()
    ] + [
        f"Read {table.columns[k]!r} as the workbook stores it: as {_STORED[table.formats[k]]}."
        for k in used
        if k in table.formats
    ]


def _output(results: Records, k: int, marks: Marks, void: Array | None) -> Array:
    """An output, NaN in the `void` rows. While those are unknown, no cell is refused."""
    if void is not None:
        results = results.take(np.where(void, -1, np.arange(len(void))))
    cells = ["" if cell.casefold() in marks.words else cell for cell in results.cells(k)]
    if (y := as_flags(cells)) is None:
        y = results.values(k) if void is None else results.checked(k, marks.words, output=True)
    y[np.isin(y, marks.numbers)] = np.nan
    if void is not None and np.isnan(y).all() and len(set(cells)) > _CRASH_WORDS:
        raise InputError(f"{results.table.columns[k]!r} holds no numbers; give another --output")
    return y


def _input(runs: Records, k: int, marks: Marks, real: Marks, is_choice: bool) -> Array:
    if is_choice or holds_text(runs.cells(k), runs.table.columns[k]):
        return one_spelling(as_levels(runs.cells(k), runs.table.notation))
    x = runs.checked(k, marks.words, output=False)
    # An output of 0 or -1 may mark a crash, while the same input is an ordinary one.
    x[np.isin(x, [code for code in marks.numbers if is_code(code)])] = np.nan
    runs.refuse_codes(k, x, real.numbers, output=False)
    return x


def _error_columns(
    results: Records,
    targets: list[int],
    y: Array,
    named: Mapping[str, str],
    inputs: list[int],
    notices: list[str],
) -> dict[int, int]:
    """The column of standard errors of each output that has one."""
    table, names = results.table, results.table.columns
    found = {table.find(output): table.find(column) for output, column in named.items()}
    if set(found.values()) & set(targets):
        raise InputError("a column of standard errors has a limit too; give the noise another")
    for k, column in zip(targets, y, strict=True):
        for j, name in enumerate(names if k not in found else ()):
            if j not in targets + inputs and is_error_of(name, names[k], len(targets) == 1):
                values = results.values(j)[np.isfinite(column)]
                if len(values) and (values >= 0).all():
                    found[k] = j
                    notices.append(
                        f"Treating {name!r} as the standard error of {names[k]!r}, unless its "
                        "noise is given; the limits are then on its mean."
                    )
    return found


def _layout(runs: Records, used: list[int]) -> Layout:
    table = runs.table
    constants: dict[str, str] = {}
    for k, name in enumerate(table.columns):
        cells = [cell for cell in runs.cells(k) if cell]
        # A date is no setting, even if every run so far has had the same.
        if k not in used and 2 * len(cells) > len(runs.rows) > 1 and not is_record(name):
            constants |= {name: cells[0]} if len(set(cells)) == 1 else {}
    return Layout(
        tuple(table.columns), table.separator, table.notation.decimal, table.encoding, constants,
        runs.footer, table.open_ended,
    )  # fmt: skip
