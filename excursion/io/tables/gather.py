"""Hold a table of runs in memory, and read its columns with care."""

import itertools
import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from excursion._inputs import Array
from excursion.errors import InputError
from excursion.io.tables.cells import Row, is_missing, is_number
from excursion.io.tables.failures import find_codes
from excursion.io.tables.rows import SUMMARY, row_label
from excursion.io.tables.table import Table, on_lines

_EXTREME = re.compile(r"(?:min|max)(?:imum)?:?")


@dataclass(frozen=True)
class Records:
    """The rows of a table that are runs."""

    table: Table
    rows: list[Row]

    @property
    def lines(self) -> Array:
        return np.array([line for line, _ in self.rows], dtype=np.int64)

    def cells(self, column: int) -> list[str]:
        return [cells[column].strip() if column < len(cells) else "" for _, cells in self.rows]

    def values(self, column: int) -> Array:
        """Return the column, with NaN for all that is no number."""
        return np.array([self.table.notation.read(cell) for cell in self.cells(column)])

    def checked(self, column: int, failed: Collection[str], *, output: bool) -> Array:
        """Return the column, with NaN only where a cell says that there is no value."""
        values, cells = self.values(column), self.cells(column)
        for k in np.flatnonzero(np.isnan(values)):
            cell = cells[k]
            # Any word marks a crash, but "0.5 MPa" or "<0.01" is a result that must not be lost.
            word = output and not any(map(str.isdigit, cell))
            if not (word or is_missing(cell) or cell.casefold() in failed):
                problem = self.table.notation.complaint(cell)
                if output and not is_number(cell):
                    problem += ", or pass it to --failed if it marks a crash"
                raise self.table.error(self.rows[k][0], column, problem)
        return values

    def refuse_codes(self, column: int, values: Array, real: list[float], *, output: bool) -> None:
        """Stop at a likely failure code among the finite `values`."""
        if codes := find_codes(values[np.isfinite(values)], real, output=output):
            shown = ",".join(repr(code).removesuffix(".0") for code in codes)
            raise InputError(
                f"{self.table.name}, {on_lines(self.lines[np.isin(values, codes)])}: "
                f"{self.table.columns[column]!r} is {shown}, which looks like a failure code; pass "
                f"--failed={shown} to leave these runs out, or --real={shown} if the value is true"
            )


def gather(table: Table, most: int) -> Records:
    """Read at most `most` runs, setting aside the notes and totals under them."""
    spare = 100  # room for a footer
    rows = list(itertools.islice(table.rows, most + spare))
    footer: list[int] = []
    while rows and len(footer) < spare - 1 and _is_footer(rows[-1][1], table):
        footer.insert(0, rows.pop()[0])
    # "min" and "max" also name designs, so they go only together with a total or a mean.
    labels = [row_label(cells) for _, cells in rows[-8:]]
    tail = list(itertools.takewhile(_is_statistic, reversed(labels)))
    if any(map(SUMMARY.fullmatch, tail)):
        footer[:0] = [line for line, _ in rows[-len(tail) :]]
        del rows[-len(tail) :]
    while len(rows) <= most + 2 and _sums_up(Records(table, rows)):
        footer.insert(0, rows.pop()[0])
    if len(rows) > most:
        raise InputError(
            f"{table.name} has more than {most:,} runs, the most that the model can fit; "
            "keep a subset that covers the inputs, favouring runs near the threshold"
        )
    if footer:
        table.notices.append(f"Left out {on_lines(footer)} of {table.name}: a note or a total.")
    return Records(table, rows)


def _sums_up(records: Records) -> bool:
    """Whether the last row, though it has no label, holds the columns' totals or their means."""
    totals, means, lopsided = [], [], 0
    for k in range(len(records.table.columns) if len(records.rows) > 5 else 0):
        values = records.values(k)
        above, last = values[:-1][np.isfinite(values[:-1])], values[-1]
        if not np.isfinite(last) or len(above) < 5 or not (slack := 2e-3 * np.ptp(above)):
            continue
        totals.append(abs(last - above.sum()) <= slack * np.sqrt(len(above)))
        means.append(abs(last - above.mean()) <= slack)
        if not (totals[-1] or means[-1]):
            return False
        lopsided += abs(2 * last - above.min() - above.max()) > 4 * slack
    # The centre point of a symmetric design is a true run, and lies at the means too.
    return lopsided > 1 and (all(totals) or all(means))


def _is_statistic(label: str) -> bool:
    return bool(SUMMARY.fullmatch(label) or _EXTREME.fullmatch(label))


def _is_footer(cells: list[str], table: Table) -> bool:
    label = row_label(cells)
    if len(table.columns) == 1 or is_number(label) or is_missing(label):
        return False
    return not any(map(is_number, cells[1:])) or (
        table.separator == " " and len(cells) != len(table.columns) and label.isalpha()
    )


def check_aligned(inputs: Records, outputs: Records) -> None:
    """Refuse two files that do not hold the same runs in the same order."""
    first, second = inputs.table, outputs.table
    if len(inputs.rows) != len(outputs.rows):
        raise InputError(
            f"{first.name} has {len(inputs.rows)} rows and {second.name} has {len(outputs.rows)}; "
            "give each run a row in both, with NaN where it crashed"
        )
    for k, name in enumerate(second.columns):
        if name not in first.columns:
            continue
        j = first.columns.index(name)
        left, right = inputs.values(j), outputs.values(k)
        # Inputs may be printed to fewer digits in one file, but run numbers must be equal.
        same = np.isclose(left, right, rtol=1e-4 * (left % 1 != 0), atol=0)
        same |= np.array(inputs.cells(j), dtype=str) == np.array(outputs.cells(k), dtype=str)
        if not same.all():
            row = int(same.argmin())
            raise second.error(
                outputs.rows[row][0],
                k,
                f"differs from line {inputs.rows[row][0]} of {first.name}; "
                "put both files in the same order, or rename the column in one",
            )
