"""What a column's name and cells say of its role: a choice, a flag, or a standard error."""

import re
from collections.abc import Sequence

import numpy as np

from excursion._inputs import Array
from excursion.io.tables.cells import Notation, is_missing
from excursion.problem.names import split_name

_FLAGS = (("true", "false"), ("yes", "no"), ("pass", "fail"), ("passed", "failed"), ("t", "f"))

# Columns that describe a run rather than set it, by their names or by their words.
_REMARK = re.compile(
    r"(?:.*[ _.-])?(?:comments?|notes?|remarks?|description|label|tag|name|id|user|author|host|node"
    r"|queue|batch|file|path|folder|dir|status|state|message|error|warning|log|date|time|timestamp"
    r"|converged|result|verdict|outcome|version|interface|run|job)",
    re.IGNORECASE,
)
_NAMED_KIND = re.compile(r".*(?:material|alloy|fluid|type|grade|model|solver).*", re.IGNORECASE)
_VERDICT = re.compile(
    r"ok|done|good|bad|success\w*|complete\w*|finished|(?:not[ _])?converged|diverged|running"
    r"|pending|pass(?:ed)?|fail\w*|crash\w*|error|timeout|(?:un)?safe|up.to.date",
    re.IGNORECASE,
)
_STATUS = re.compile(r"status|state|converged|(?:exit|return|error)[ _]?code", re.IGNORECASE)
_REPEATS, _MOST_LEVELS = 2, 40  # a level recurs, on average; and a label has more values than this
_FILLED, _MOST_WORDS = 0.8, 4  # a comment is often blank, or a sentence

_STANDARD_ERROR = r"std[ _.]?err(?:or)?|standard[ _]error|sem?"
_ERROR_WORDS = rf"(?:{_STANDARD_ERROR}|sd|std(?:[ _]?dev)?|sigma|err(?:or)?|unc(?:ertainty)?)"
_BARE_ERROR = re.compile(_STANDARD_ERROR, re.IGNORECASE)


def as_flags(cells: Sequence[str]) -> Array | None:
    """1 and 0 for a column of TRUE and FALSE or the like, with NaN where it has neither."""
    words = [cell.casefold() for cell in cells]
    for yes, no in _FLAGS:
        # A column of "fail" alone holds crashes.
        seen = yes in words or (no in words and not is_missing(no))
        if seen and all(word in (yes, no) or is_missing(word) for word in words):
            return np.array([{yes: 1.0, no: 0.0}.get(word, np.nan) for word in words])
    return None


def as_levels(cells: Sequence[str], notation: Notation) -> Array:
    """The cells of a choice as text, less the mark that keeps a spreadsheet from running one."""

    def level(cell: str) -> str:
        if notation.decimal != "." and np.isfinite(number := notation.read(cell)):
            return f"{number:.15g}"
        return re.sub(r"^'(?=[=+@-])", "", cell.strip())

    return np.array([*map(level, cells)], object)


def looks_like_choice(name: str, cells: Sequence[str]) -> bool:
    """Whether a column of text holds a setting such as a material, and not a label or a comment."""
    present, stem = [cell for cell in cells if cell], split_name(name).stem
    levels = set(present)
    if not name or (_REMARK.fullmatch(stem) and not _NAMED_KIND.fullmatch(stem)):
        return False
    return (
        1 < len(levels) <= min(len(present) / _REPEATS, _MOST_LEVELS)
        and len(present) >= _FILLED * len(cells)
        and all(len(level.split()) <= _MOST_WORDS for level in levels)
        and 2 * sum(bool(_VERDICT.fullmatch(level)) for level in levels) < len(levels)
    )


def is_verdict(name: str, cell: str) -> bool:
    """Whether a cell says how its run went."""
    return bool(_VERDICT.fullmatch(cell) or _STATUS.fullmatch(split_name(name).stem))


def is_error_of(name: str, output: str, alone: bool) -> bool:
    """Whether a column is named as the standard error of an `output`, which may be `alone`."""
    column, of = split_name(name), split_name(output)
    stem, relative = re.escape(of.stem), column.unit == "%" != of.unit
    forms = rf"{stem}[ _.-]+{_ERROR_WORDS}|{_ERROR_WORDS}[ _.-]+{stem}"
    named = re.fullmatch(forms, column.stem, re.IGNORECASE)
    return not relative and bool(named or (alone and _BARE_ERROR.fullmatch(column.stem)))
