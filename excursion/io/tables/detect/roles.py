"""What a column's name and cells say of its role: a choice, a label, a record, an error."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Literal
from unicodedata import normalize

import numpy as np

from excursion._core.arguments import Array
from excursion._core.cells import Notation, is_missing, is_number
from excursion._core.names import split_name, words_of

FLAGS = (
    ("true", "false"), ("yes", "no"), ("pass", "fail"), ("passed", "failed"), ("t", "f"),
    ("y", "n"), (".true.", ".false."), ("wahr", "falsch"), ("vrai", "faux"), ("verdadero", "falso"),
)  # fmt: skip

# The patterns of names are for their `words_of`.
_RUN = (
    r"(?:run|case|eval(?:uation)?|sample|sim(?:ulation)?|job|design(?: point)?|point|row|trial|task"
    r"|experiment|realization|rep(?:licate|lication|etition|eat)?|slurm(?: job)?)"
)
_COUNTER = re.compile(
    rf"(?:{_RUN} ?)?(?:id|no|nr|num|number|index|idx)?|{_RUN} n|name|dp|iter(?:ation)?"
    r"|unnamed \d+|.* n iter|pid|(?:std|standard|run) ?order|std"
)
_LABEL = re.compile(
    rf"{_RUN}|(?:(?:{_RUN}|input|output|result|log|work) ?)?"
    r"(?:id|uuid|hash|name|label|tag|key|file(?: ?name)?|path|folder|dir(?:ectory)?)"
)
# Columns of text that describe a run rather than set it.
_REMARK = re.compile(
    r"(?:.* )?(?:comments?|notes?|remarks?|description|user|owner|author|engineer|analyst|operator"
    r"|by|host(?: ?name)?|machine|node|worker|queue|partition|batch|status|message|msg|errors?"
    r"|warnings?|log|date|time|result|verdict|outcome|version|commit|run|job|reason)"
    r"|user ?name|fail\w* .*|kommentar|bemerkung|commentaire"
)
# Whatever they hold, these are no inputs; and the next may or may not be.
_RECORD = re.compile(
    r"(?:(?:random|rng|rand) ?)?seed|(?:.* )?(?:time ?stamp|date(?: ?time)?)(?: .*)?|datum|when"
    r"|(?:pt|point|space) ?type|center ?pt|blocks"
    r"|(?:created|started|submitted|finished|modified|updated|completed|ended)(?: at| on)?"
    r"|(?:total )?(?:elapsed|cpu ?time|wall ?(?:time|clock)|(?:cpu|core) h"
    r"|(?:cpu|core|wall) (?:s|sec\w*|hours))"
    r"(?: time| s| sec\w*| min\w*| h|hours)*|(?:solver?|exec(?:ution)?|comput\w+) ?time(?: s)?"
)
_BOOKKEEPING = re.compile(
    r"(?:run|sim|simulation|job|start|end|finish|queue) ?(?:time|duration|clock).*|duration(?: s)?"
    r"|(?:(?:n|num|no|number of|peak|max|solver|newton|final) ?)?"
    r"(?:iterations|iters?|cores|cpus?|procs|threads|mem(?:ory)?|rss|residual|retries|attempts?"
    r"|warnings)(?: [kmg]b)?|.* (?:id|index|idx)|elapsed.*|batch|version|revision|worker|host"
    r"|wall h|time(?: s| sec\w*)?|generation|feasible|safe|pass(?:ed)?"
    r"|(?:in|ex)cluded?|ignored?|outlier"
)
_NAMED_KIND = re.compile(
    r"(?:.* )?(?:material|mat|alloy|fluid|type|grade|model|solver)(?: (?:name|id|label|code))?"
)
_UNIT_OF_A_RECORD = re.compile(
    r"[-#1]|m?s|sec\w*|min\w*|h(?:ou)?r?s?|d(?:ays?)?|utc|[hmsdy:/. -]{5,}"
)
_QUANTITY = re.compile(
    r"[$€£'(<>~≈]?\s?[-+−]?(?:[\d.,]*\d)(?:[eE][-+]?\d+)?"
    r"(?:\s?(?:[%°$€£)\"″-]|[^\W\d]|$)\D{0,8}(?:(?<=[m^])-?[23]\D{0,4})?|\s?(?:±|\+/-).*)"
)
_MONTH = r"(?:jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DATE = re.compile(
    rf"(?:[a-z]{{3}},? )?(?:\d{{1,4}}([-/.])\d\d?\1\d{{1,4}}|(?:\d\d?[-. ]+)?{_MONTH}[- ]+\d\d?,?"
    r"[- ]*\d+)(?:[T ,_:].*)?",
    re.IGNORECASE,
)
# A duration, a fraction, or a number that a spreadsheet took for a day of the year.
_DISGUISED = re.compile(
    rf"(?:\d+ days?,? )?\d+(?::\d\d)+(?:[.,]\d+)?|(?:\d+ )?\d+/\d+\W?|\d\d?[-. ]+{_MONTH}"
    rf"|{_MONTH}[- ]\d\d",
    re.IGNORECASE,
)
_REPEATS = 2  # rows for each category of a choice, on average, at least
_MOST_LEVELS = 40  # a column with more distinct values is a label
_SOME_REPEATS = (
    0.75  # with more distinct values than this fraction of its rows, a column is a label
)
_SYMBOL = 3  # letters: in a level this short, their case may matter
_FILLED = 0.8  # of its cells, at least, for a setting: a comment is often blank
_MOST_WORDS = 4  # in a category: a comment is often a sentence


def as_flags(cells: Sequence[str]) -> Array | None:
    """1 and 0 for a column of TRUE and FALSE or the like, with NaN where it has neither."""
    words = [cell.casefold() for cell in cells]
    for yes, no in FLAGS:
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
        return re.sub(r"^'(?=[=+@-])", "", normalize("NFC", cell.strip()))

    return np.array([*map(level, cells)], object)


def one_spelling(levels: Array) -> Array:
    """The levels, with "Steel" and "steel" as the commoner of the two. "Co" and "CO" stay apart."""
    usual = {level.casefold(): level for level, _ in reversed(Counter(levels).most_common())}
    return np.array([usual[v.casefold()] if len(v) > _SYMBOL else v for v in levels], object)


def _has_physical_unit(name: str) -> bool:
    """Such as "ID [mm]": whatever its name, that column is a quantity of the part."""
    unit = split_name(name).unit.casefold()
    return bool(unit) and not _UNIT_OF_A_RECORD.fullmatch(unit)


def names_a_kind(name: str) -> bool:
    """Whether values under this name pick one of several kinds, such as "alloy"."""
    return bool(_NAMED_KIND.fullmatch(words_of(name))) and not _has_physical_unit(name)


def is_counter(name: str) -> bool:
    """Whether whole numbers under this name number the runs."""
    is_named_so = bool(_COUNTER.fullmatch(words_of(name))) or name.casefold() == "n°"
    return is_named_so and not _has_physical_unit(name)


def is_label(name: str) -> bool:
    """Whether text under this name tells one run from another."""
    return bool(_LABEL.fullmatch(words_of(name)))


def is_remark(name: str) -> bool:
    """Whether text under this name describes a run, and sets nothing."""
    return bool(_REMARK.fullmatch(words_of(name)))


def is_record(name: str) -> bool:
    """Whether a name is plainly that of a record of the job, such as its date or its CPU time."""
    return bool(_RECORD.fullmatch(words_of(name))) and not _has_physical_unit(name)


def may_be_record(name: str) -> bool:
    """Whether a name is as fit for a record of the job as for an input, such as "duration"."""
    return bool(_BOOKKEEPING.fullmatch(words_of(name)))


def is_date(cell: str) -> bool:
    """Whether a cell holds a day, with or without its time."""
    return bool(_DATE.fullmatch(cell))


def holds_text(cells: Sequence[str], name: str = "") -> bool:
    """Whether most of a column's values are words; under a name such as "alloy", "316L" is one."""
    present = [cell.strip() for cell in cells if not is_missing(cell)]
    if _NAMED_KIND.fullmatch(words_of(name)) and 2 * len(set(present)) <= len(cells):
        return not all(map(is_number, present))
    # "5 mm" counts as a number here, so that it stops the reading instead of losing an input.
    numbers = sum(
        bool(is_number(c) or (_QUANTITY.fullmatch(c) and not is_date(c)) or _DISGUISED.fullmatch(c))
        for c in present
    )
    return 2 * numbers < len(present)


def text_role(name: str, cells: Sequence[str]) -> Literal["choice", "doubtful", "remark"]:
    """Whether a column of text holds a setting such as a material, or a label or a comment."""
    present, words = [cell for cell in cells if cell], words_of(name)
    levels = set(present)
    if not name or len(levels) < 2 or is_remark(name) or is_record(name):
        return "remark"
    if 2 * sum(map(is_date, present)) > len(present):
        # Days with no time, under another name, may be numbers that were formatted as dates.
        stamps = all(":" in cell and "00:00:00" not in cell for cell in present)
        return "remark" if stamps or present == sorted(present) else "doubtful"
    mixed = 2 * sum(map(is_number, present)) >= _FILLED * len(present)
    if (mixed and not is_label(name) and not _NAMED_KIND.fullmatch(words)) or (
        may_be_record(name) and as_flags(cells) is not None
    ):
        return "doubtful"
    if _NAMED_KIND.fullmatch(words) and len(levels) < len(present):
        return "choice" if len(levels) <= _MOST_LEVELS else "doubtful"
    if (is_label(name) and not re.fullmatch(_RUN, words)) or any(
        len(level.split()) > _MOST_WORDS for level in levels
    ):
        return "remark"
    filled = len(present) >= _FILLED * len(cells)
    if filled and len(levels) <= min(len(present) / _REPEATS, _MOST_LEVELS):
        return "choice"
    return "doubtful" if len(levels) <= _SOME_REPEATS * len(present) else "remark"
