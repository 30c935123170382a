"""What a cell of a table, or a word of a solver's output, holds: a number, no value, or text."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

from excursion.errors import InputError

Row: TypeAlias = tuple[int, list[str]]  # the line's number, from 1, and its cells

_MINUS = str.maketrans("−–", "--")
_MISSING = re.compile(
    r"|[-–—.?*]+|[-+]?(?:[qs]?nan(?:\(\w*\))?|inf(?:inity)?|∞|1[.,]#\w+)|n/?a|n\.a\.|<na>|null|none"
    r"|missing|fail(?:ed|ure)?|crash(?:ed)?|error|err:\d+|\\N"
    r"|#(?:n/a|nv|n/[db]|[¡¿]?[^\W\d][\w/]*[!?])",  # spreadsheet errors, in any language
    re.IGNORECASE,
)
# "1,234" is a little over one or a little over a thousand.
_EITHER = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    return re.compile(
        rf"(?P<sign>[-+]?)(?=[{mark}]?[0-9])"
        rf"(?P<whole>[0-9]*|[1-9][0-9]{{0,2}}(?:[{other}'’ \xa0\u202f\u2009][0-9]{{3}})+)"
        rf"(?:[{mark}](?P<fraction>[0-9]+)|\.(?<=[{mark}]))?"
        # Fortran drops the letter from an exponent of three digits.
        r"(?:(?:[EeDd]| [EeDd](?=[-+])"
        r"|(?<=[.,][0-9]{4})(?=[-+][0-9]{3}$)|(?<=[0-9]{5})(?=[-+][0-9]{3}$))"
        r"(?P<power>[-+]?[0-9]+))?"
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _match(cell: str, mark: str) -> re.Match[str] | None:
    return _NUMBER[mark].fullmatch(cell.strip().translate(_MINUS))


def is_number(cell: str) -> bool:
    """Whether `cell` is a number under either decimal mark."""
    return bool(_match(cell, ".") or _match(cell, ","))


def is_missing(cell: str) -> bool:
    """Whether `cell` is empty, or one of the usual marks for no value."""
    return bool(_MISSING.fullmatch(cell.strip()))


@dataclass(frozen=True)
class Notation:
    """How a table writes numbers. `grouped` lets the other mark separate thousands."""

    decimal: str = "."
    grouped: bool = False

    @property
    def other(self) -> str:
        return "," if self.decimal == "." else "."

    def read(self, cell: str) -> float:
        """Return the finite number in `cell`, or NaN."""
        match = _match(cell, self.decimal)
        if not match or (self.other in cell and not self.grouped):
            return math.nan
        sign, whole, fraction, power = match.groups("")
        digits = whole if whole.isdigit() else re.sub(r"\D", "", whole)
        value = float(f"{sign}{digits}.{fraction}e{power or 0}")
        return value if math.isfinite(value) else math.nan

    def complaint(self, cell: str) -> str:
        """Say why `cell` could not be read, and what to do."""
        shown = repr(cell.strip()[:40])
        if is_number(cell) and self.other in cell:
            return (
                f"{shown} does not fit the decimal mark {self.decimal!r}; "
                "write all numbers alike, or give the mark with --decimal"
            )
        if is_number(cell.strip().removesuffix("%")) and "%" in cell:
            return (
                f"{shown} is not a plain number, and a limit could mean either per cent or a "
                "fraction; format the column as numbers"
            )
        return f"{shown} is not a plain number; correct the cell"


def find_notation(rows: Iterable[Row], separator: str, name: str) -> Notation:
    """Tell the decimal mark from the numbers that can be read in one way only."""
    votes, grouped = {".": 0, ",": 0}, False
    doubtful: dict[str, tuple[int, str]] = {}
    for line, cells in rows:
        for cell in cells:
            marks = [mark for mark in votes if mark in cell]
            if marks and _EITHER.fullmatch(cell.strip()):
                doubtful.setdefault(marks[0], (line, cell.strip()))
                continue
            for mark in marks:
                if _match(cell, mark):
                    votes[mark] += 1
                    grouped |= len(marks) == 2
    if any(votes.values()):
        return Notation(max(votes, key=votes.__getitem__), grouped)
    # Semicolons come from the countries where a point separates thousands.
    if question := doubtful.get(",") or (doubtful.get(".") if separator == ";" else None):
        line, cell = question
        raise InputError(
            f"{name}, line {line}: {cell!r} may hold a decimal mark or a thousands separator; "
            "pass --decimal . or --decimal ,"
        )
    return Notation()
