"""Split text into rows, and find the header among the first of them."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from excursion._core.cells import Row, is_missing, is_number
from excursion.errors import InputError
from excursion.io.tables.formats.headings import declared_names, spaced_names

SUMMARY = re.compile(r"(?:(?:grand |sub)?totals?|sum|mean|average|avg|median|std\.?(?: ?dev)?):?")

_COMMENT = re.compile(r"\s*(?:[#%!]+|//)\s*")
_RULE = re.compile(r"[-=_+:| ]*")
_BRACKETED = re.compile(r"\[.*\]|\(.*\)")
_UNIT = re.compile(
    r"(?:[nµμumcdhkMG]?(?:m|g|s|N|Pa|W|J|V|A|Hz|K|bar|mol|eV|rad|L|Nm)\^?-?[\d²³]?[/·*. ]?)+"
    r"|°[CF]?|deg[CF]?|[%C-]|psi|ksi|in|ft|lbf?|rpm|h|min|[Uu]nits?|"
)


def is_comment(cells: list[str]) -> bool:
    """Whether a row starts with a comment mark. A spreadsheet's #N/A is none."""
    return bool(cells and _COMMENT.match(cells[0]) and not is_missing(cells[0]))


def is_filler(cells: list[str]) -> bool:
    """Whether a row is empty, or only draws a line."""
    text = "".join(cells).strip()
    return not text or bool(_RULE.fullmatch(text) and any(len(c.strip()) > 1 for c in cells))


def row_label(cells: list[str]) -> str:
    """Return the first cell that is not empty, in lower case."""
    return next((cell.strip().lower() for cell in cells if cell.strip()), "")


def split_rows(lines: Iterable[str], separator: str, name: str) -> Iterator[Row]:
    """Yield each row with its first line's number. A space stands for any run of blanks."""
    blanks = separator == " "
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        line = line.strip().replace("\t", " ") if blanks else line.rstrip("\n")
        if '"' not in line:
            cells = line.split(separator)
            yield number, [*filter(None, cells)] if blanks else cells
            continue
        # A quoted cell may go on over the next lines, though not from within a comment.
        rest = () if is_comment([line]) else (more for _, more in numbered)
        text = itertools.chain([line + "\n"], rest)
        reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
        try:
            cells = next(reader)
            sound = reader.line_num == 1 or not _swallows_rows(cells, separator)
        except csv.Error:
            sound = False
        if not sound:
            raise InputError(f"{name}, line {number}: a quotation mark is left open; remove it")
        yield number, cells


def _swallows_rows(cells: list[str], separator: str) -> bool:
    inner = (line for cell in cells if "\n" in cell for line in cell.split("\n"))
    return any(sum(map(is_number, line.split(separator))) > 1 for line in inner)


@dataclass(frozen=True)
class Header:
    """The top of a table."""

    names: list[str]  # empty where no line names the columns
    line: int  # 0 where no line names the columns
    end: int  # the rows come after this line
    width: int
    needed: int  # a whole row has at least these cells: it reaches the last numeric column


def find_header(
    head: list[Row], separator: str | None, line: int | None, text: Sequence[str] = ()
) -> Header:
    """Find the header among the rows `head`, or take the one at `line`. `text` is their lines."""
    head = [row for row in head if not is_filler(row[1])]
    body = [row for row in head if row[0] > (line or 0) and not is_comment(row[1])]
    marks = {n: [k for k, cell in enumerate(cells) if is_number(cell)] for n, cells in body}
    filled = [row for row in body if marks[row[0]]]
    # Counting numbers, not rows, keeps a long preamble of "key, value" lines from winning.
    counts = Counter(k for n, _ in filled for k in marks[n])
    weights = Counter(len(cells) for n, cells in reversed(filled) for _ in marks[n])
    width = weights.most_common(1)[0][0] if filled else 0
    numeric = sorted(k for k in counts if k < width and 2 * counts[k] >= max(counts.values()))
    first = next((n for n, _ in filled if 2 * len({*marks[n]} & {*numeric}) > len(numeric)), 0)
    needed = max(numeric, default=-1) + 1

    if line is not None:
        above = [row for row in head if row[0] == line]
    elif first:
        above = [row for row in head if row[0] < first][::-1]
    else:  # no runs yet
        above = sorted(head, key=lambda row: (sum(map(bool, row[1])), row[0]), reverse=True)
    candidates = []
    if line is None and len(above) > 1 and (merged := _merge(above[1], above[0], numeric)):
        candidates.append((above[0][0], merged))
    for row in sorted(above, key=lambda row: is_comment(row[1])):
        names = _names(row[1], separator, width)
        if len(names) != width and text and first and (is_comment(row[1]) or separator == " "):
            names = spaced_names(text[row[0] - 1], text[first - 1], width) or names
        if line is not None or _could_name(names, numeric):
            candidates.append((row[0], names))
    # A comment that says it holds the names beats one that merely has as many words.
    plain = {n for n, cells in above if not is_comment(cells)}
    declared = declared_names(text[: line or max(first - 1, 0) or len(text)], width)
    if (
        declared
        and line in (None, declared[0])
        and not any(n in plain and n > declared[0] for n, _ in candidates)
    ):
        end = line or max(first - 1, declared[0])
        return Header(declared[1], declared[0], end, len(declared[1]), needed)
    if not candidates:
        return Header([], 0, line or 0, width, needed)
    number, names = next((c for c in candidates if not are_units(c[1])), candidates[0])

    end = number
    below = next((row for row in head if row[0] > number), None)
    if below and are_units(units := uncomment(below[1])) and len(units) == len(names):
        end = below[0]
        units = [unit[1:-1] if _BRACKETED.fullmatch(unit) else unit for unit in units]
        names = [
            f"{name} [{unit}]" if name and unit.lower() not in ("", "-", "unit", "units") else name
            for name, unit in zip(names, units, strict=True)
        ]
    # ANSYS heads its columns P1, P2, ... and spells them out in a comment above.
    legend = {
        match[1]: match[0]
        for n, cells in head
        for cell in (uncomment(cells) if n < number else [])
        if (match := re.fullmatch(r"(P\d+) - .+", cell))
    }
    names = [legend.get(name, name) for name in names]
    rows = [row for row in filled if row[0] > end]
    if len(names) == needed - 1 > 1 and _has_row_names(rows, names[0], separator):
        names.insert(0, "")
    return Header(names, number, end, len(names), min(needed, len(names)))


def _merge(upper: Row, lower: Row, numeric: list[int]) -> list[str] | None:
    """The names in a heading of two rows, where those merged down both stand in the upper."""
    high, low = uncomment(upper[1]), uncomment(lower[1])
    if upper[0] + 1 != lower[0] or is_comment(upper[1]) or is_comment(lower[1]):
        return None
    if sum(map(bool, high)) < 2 or are_units(low) or any(map(is_number, high + low)):
        return None
    names = [b or a for a, b in itertools.zip_longest(high, low, fillvalue="")]
    # Under a full row of names, a row with gaps is a note or a crashed run.
    gaps = any(k < len(high) and not high[k] for k in numeric)
    filled = all(k < len(names) and names[k] for k in numeric)
    return (
        names if names != low and filled and (gaps or 2 * sum(map(bool, low)) > len(low)) else None
    )


def uncomment(cells: list[str]) -> list[str]:
    """The cells without a leading comment mark, and with plain blanks."""
    if is_comment(cells):
        cells = [_COMMENT.sub("", cells[0], count=1), *cells[1:]]
    return [" ".join(cell.split()) for cell in cells]


def _names(cells: list[str], separator: str | None, width: int) -> list[str]:
    names = uncomment(cells)
    if separator == " ":
        has_bare_mark = is_comment(cells) and not names[0]
        words = names[1:] if has_bare_mark else names
        names = []
        for word in words:
            if names and len(words) != width and _BRACKETED.fullmatch(word):
                names[-1] += f" {word}"
            else:
                names.append(word)
        if len(names) > width > 0:  # names with spaces in them cannot be told apart
            return []
    # The apostrophe keeps spreadsheets from running a name as a formula.
    return [re.sub(r"^'(?=[-=+@])", "", name) for name in names]


def _could_name(names: list[str], numeric: list[int]) -> bool:
    if not numeric:
        return any(names)
    if len(names) < numeric[-1]:  # one short is R's way, with row names
        return False
    cells = [names[k] for k in numeric if k < len(names)]
    words = sum(not is_number(cell) and not is_missing(cell) for cell in cells)
    return 2 * words > len(cells) or (len(cells) == 2 and words == 1 and not cells[0])


def are_units(cells: list[str]) -> bool:
    """Whether a row holds units alone."""
    return any(cells) and all(
        _BRACKETED.fullmatch(cell) or (len(cell) < 16 and _UNIT.fullmatch(cell)) for cell in cells
    )


def _has_row_names(rows: list[Row], heading: str, separator: str | None) -> bool:
    """Whether a header that is one name short leaves out R's row names, not the last column."""
    labels = [cells[0].strip() for _, cells in rows]
    if re.fullmatch(r"name|run|case|(?:\w+[_ ])?id", heading, re.IGNORECASE):
        return False
    if not any(map(is_number, labels)):
        return len(set(labels)) == len(labels)
    # Between commas, the extra cell may as well come from a decimal comma.
    return separator != "," and labels == [str(k) for k in range(1, len(labels) + 1)]
