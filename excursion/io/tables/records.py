"""Hold a table of runs in memory, and read its columns with care."""

import itertools
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

import numpy as np

from excursion._core.arguments import Array
from excursion._core.cells import Row, is_missing, is_number
from excursion.errors import InputError
from excursion.io.tables.formats.body import Note, note_text
from excursion.io.tables.formats.rows import SUMMARY, row_label
from excursion.io.tables.formats.table import Table, on_lines
from excursion.problem.failure_codes import find_codes, table_complaint

_EXTREME = re.compile(r"(?:min|max)(?:imum)?:?")
_MOST_FOOTER = 100  # lines


@dataclass(frozen=True)
class Records:
    """The rows of a table that are runs."""

    table: Table
    rows: list[Row]
    footer: bool = False  # whether a note or a total stands under them

    def take(self, places: Iterable[int]) -> "Records":
        """The rows at `places`; -1 gives an empty row, on line 0."""
        return replace(self, rows=[self.rows[k] if k >= 0 else (0, []) for k in places])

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
            raise InputError(
                f"{self.table.name}, {on_lines(self.lines[np.isin(values, codes)])}: "
                f"{self.table.columns[column]!r} "
                f"{table_complaint(codes, is_file=self.table.is_file)}"
            )


def load_records(table: Table, most: int) -> Records:
    """Read the runs, setting aside notes and totals. Past `most`, the rest may be left unread."""
    rows = list(itertools.islice(table.rows, most + _MOST_FOOTER))
    footer: list[int] = []
    while rows and len(footer) < _MOST_FOOTER - 1 and _is_footer(rows[-1][1], table):
        line, cells = rows.pop()
        footer.insert(0, line)
        table.notes.append(Note(line, note_text(cells), "comment"))
    # "min" and "max" also name designs, so they go only together with a total or a mean.
    labels = [row_label(cells) for _, cells in rows[-8:]]
    tail = list(itertools.takewhile(_is_statistic, reversed(labels)))
    if any(map(SUMMARY.fullmatch, tail)):
        footer[:0] = [line for line, _ in rows[-len(tail) :]]
        del rows[-len(tail) :]
    while len(rows) <= most + 2 and _sums_up(Records(table, rows)):
        footer.insert(0, rows.pop()[0])
    if footer:
        table.notices.append(f"Left out {on_lines(footer)} of {table.name}: a note or a total.")
    notes = {line: cells for line, cells in rows if _is_note(cells, table)}
    if notes:  # a level that other runs have, with no result beside it, is a run
        levels = {row_label(cells) for line, cells in rows if line not in notes}
        notes = {line: cells for line, cells in notes.items() if row_label(cells) not in levels}
    table.notes.extend(Note(line, note_text(cells), "row") for line, cells in notes.items())
    rows = [row for row in rows if row[0] not in notes]
    if above := [line for line in notes if not rows or line < rows[0][0]]:
        table.notices.append(f"Left out {on_lines(above)} of {table.name}: a note.")
    table.notes.sort()
    return Records(table, rows, bool(footer))


def _is_note(cells: list[str], table: Table) -> bool:
    """Whether a row among the runs is a subtotal or a title, and not just a run's label."""
    if not table.is_file or table.array is not None or len(table.columns) == 1:
        return False
    label, filled = row_label(cells), [cell for cell in cells if cell.strip()]
    if re.fullmatch(r"(?:grand |sub)?totals?:?|sum:?", label):
        return True
    worded = len(re.findall(r"[^\W\d_]{2,}", " ".join(filled))) > 1
    return (
        worded
        and (len(filled) == 1 or len(cells) != len(table.columns))
        and _is_footer(cells, table)
    )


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
