"""Read a table of simulator runs as its author saved it."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from excursion._inputs import Array, frozen
from excursion.errors import InputError, warn
from excursion.gp.conditioning import MAX_RUNS
from excursion.gp.kernels import MAX_INPUTS
from excursion.io.tables.cells import Notation
from excursion.io.tables.choice import guess_inputs, holds_text, named_inputs
from excursion.io.tables.failures import is_code
from excursion.io.tables.gather import Records, check_aligned, gather
from excursion.io.tables.roles import as_flags, as_levels, is_error_of, is_verdict
from excursion.io.tables.source import Source
from excursion.io.tables.table import on_lines, open_table
from excursion.problem.names import listing, same_name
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
        By default, the varying columns that do not number or describe the runs. If one of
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
    runs = load_runs(
        source, [output] if isinstance(output, str) else list(output), inputs,
        output_file=output_file, failed=failed, real=real, separator=separator,
        decimal=decimal, encoding=encoding, header=header, sheet=sheet,
    )  # fmt: skip
    if runs.choices:
        warn(
            f"{listing(runs.choices)} looks like a choice, such as a material, and .x leaves it "
            "out; estimate takes it into account"
        )
    return runs


def load_runs(
    source: Source,
    outputs: Sequence[str],
    inputs: str | Sequence[str] | None,
    *,
    choices: Sequence[str] = (),
    errors: Mapping[str, str] | None = None,
    output_file: Source | None = None,
    failed: Codes = (),
    real: Codes = (),
    **form: Any,
) -> Runs:
    """`read_runs`, told also which inputs are `choices`, and the outputs' columns of `errors`."""
    marks = _Marks.of(failed, real)
    runs = results = gather(open_table(source, MAX_BYTES, **form), MAX_RUNS)
    table = runs.table
    digest, notices = table.sha256, list(table.notices)
    if output_file is not None:
        results = gather(open_table(output_file, MAX_BYTES, stem="y", **form), MAX_RUNS)
        check_aligned(runs, results)
        digest = hashlib.sha256((digest + results.table.sha256).encode()).hexdigest()
        notices += results.table.notices

    targets, labels = results.table.find_all(outputs), results.table.columns
    y = {labels[k]: _output(results, k, marks) for k in targets}
    lacking: Any = np.isnan(list(y.values()))
    for records in (runs, results):
        for (line, cells), empty in zip(records.rows, lacking.all(axis=0), strict=True):
            if len(cells) < records.table.needed and not empty:
                raise records.table.short_row(line, cells)
    spreads = _error_columns(results, targets, errors or {}, inputs, notices)
    # An output in a file of its own counts as coming after every column of the first.
    names = [*table.columns, *y]
    places = targets if results is runs else [names.index(name) for name in y]
    apart = list(spreads.values()) if results is runs else []
    declared = [table.find(name) for name in choices]
    if inputs is None:
        results_at = dict(zip(places, y.values(), strict=True))
        columns = guess_inputs(runs, names, results_at, apart, declared, notices)
    else:
        columns = named_inputs(runs, inputs, places + apart, notices)
    if len(columns) > MAX_INPUTS:
        raise InputError(
            f"{table.name} has {len(columns)} inputs and the model takes at most {MAX_INPUTS}; "
            "name those that matter with --inputs"
        )
    for k, values in zip(targets, y.values(), strict=True):
        results.refuse_codes(k, values, marks.real, output=True)
    x = {names[k]: _input(runs, k, marks, k in declared) for k in columns}

    crashed, placed = lacking.any(axis=0), np.ones(len(runs.rows), bool)
    for column in x.values():
        placed &= column.dtype == object or ~np.isnan(column)
    for mask, records, reason in (
        (crashed, results, "with no result; a crash may itself mark an unsafe region"),
        (~crashed & ~placed, runs, "with an input missing"),
    ):
        if count := int(mask.sum()):
            where = f"{on_lines(records.lines[mask])} of {records.table.name}"
            notices.append(f"Left out {count} run{'s' * (count > 1)} ({where}) {reason}.")
            warn(notices[-1])
    return Runs(
        inputs={name: frozen(column[placed]) for name, column in x.items()},
        outputs={name: frozen(column[placed]) for name, column in y.items()},
        errors={labels[k]: frozen(results.values(j)[placed]) for k, j in spreads.items()},
        all_lines=frozen(runs.lines[placed]),
        source=table.name if table.is_file else None,
        notices=tuple(notices),
        sha256=digest,
        layout=_layout(runs, columns + places + apart),
    )


class _Marks(NamedTuple):
    """The numbers and the words that mark a crash, and the numbers that only seem to."""

    numbers: list[float]
    words: list[str]
    real: list[float]

    @classmethod
    def of(cls, failed: Codes, real: Codes) -> "_Marks":
        numbers, words = _codes(real)
        if words:
            raise InputError(f"--real {words[0]} is no number; give the value as in the message")
        return cls(*_codes(failed), numbers)


def _output(results: Records, k: int, marks: _Marks) -> Array:
    cells = ["" if cell.casefold() in marks.words else cell for cell in results.cells(k)]
    if (y := as_flags(cells)) is None:
        y = results.checked(k, marks.words, output=True)
    y[np.isin(y, marks.numbers)] = np.nan
    if len(y) and np.isnan(y).all() and len(set(cells)) > _CRASH_WORDS:
        raise InputError(f"{results.table.columns[k]!r} holds no numbers; give another --output")
    return y


def _input(runs: Records, k: int, marks: _Marks, is_choice: bool) -> Array:
    if is_choice or holds_text(runs.cells(k)):
        return as_levels(runs.cells(k), runs.table.notation)
    x = runs.checked(k, marks.words, output=False)
    # An output of 0 or -1 may mark a crash, while the same input is an ordinary one.
    x[np.isin(x, [code for code in marks.numbers if is_code(code)])] = np.nan
    runs.refuse_codes(k, x, marks.real, output=False)
    return x


def _error_columns(
    results: Records, targets: list[int], named: Mapping[str, str], inputs: Any, notices: list[str]
) -> dict[int, int]:
    """The column of standard errors of each output that has one."""
    table, names = results.table, results.table.columns
    found = {table.find(output): table.find(column) for output, column in named.items()}
    if set(found.values()) & set(targets):
        raise InputError("a column of standard errors has a limit too; give the noise another")
    listed = (
        inputs.split(",")
        if isinstance(inputs, str)
        else inputs
        if isinstance(inputs, Iterable)
        else ()
    )
    for k in (k for k in targets if k not in found):
        for j, name in enumerate(names):
            taken = j in targets or any(same_name(name, str(spelling)) for spelling in listed)
            if not taken and is_error_of(name, names[k], len(targets) == 1):
                values = results.values(j)[np.isfinite(results.values(k))]
                if len(values) and (values >= 0).all():
                    found[k] = j
                    notices.append(
                        f"Took {name!r} for the standard error of {names[k]!r}, unless its noise "
                        "is given; the limits are then on its mean."
                    )
    return found


def _layout(runs: Records, used: list[int]) -> Layout:
    table = runs.table
    cells = {name: set(runs.cells(k)) for k, name in enumerate(table.columns) if k not in used}
    # A status is no setting, even if every run so far has had the same.
    constants = {
        name: cell
        for name, (cell, *others) in ((n, c) for n, c in cells.items() if c)
        if not others and len(runs.rows) > 1 and not is_verdict(name, cell)
    }
    return Layout(
        tuple(table.columns), table.separator, table.notation.decimal, table.encoding, constants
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
