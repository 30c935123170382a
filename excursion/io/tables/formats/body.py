"""The rows under a header, and what stands between them: notes, and headers that come again."""

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from excursion._core.cells import Row, is_number
from excursion._core.names import split_name
from excursion.errors import InputError
from excursion.io.tables.formats.rows import Header, are_units, is_comment, is_filler, uncomment


class Note(NamedTuple):
    """A line under the header that is no run, or a comment at the end of one."""

    line: int
    text: str
    # At the top stood the same title ("repeat"), the same names ("again"), or others ("header").
    kind: Literal["comment", "row", "hidden", "repeat", "again", "header"]


def note_text(cells: list[str]) -> str:
    """The words of a row, without its comment mark."""
    return " ".join(filter(None, uncomment(cells)))


def _renames(cells: list[str], top: Header) -> bool:
    """Whether a row names the columns or their units, as a header does."""
    words = [word for word in uncomment(cells) if word]
    if len(words) < 2 or any(map(is_number, words)):
        return False
    if top.end > top.line and are_units(words) and any(map(str.isalpha, "".join(words))):
        return True
    stems = {split_name(name).stem.casefold() for name in top.names if name}
    named = [split_name(word.strip("|,")).stem.casefold() for word in words]
    named = [stem for stem in named if stem]  # between blanks a unit is a word of its own
    shared = len(stems.intersection(named))
    return 2 * shared >= max(len(stems), len(named)) and shared > 1


def _key(cells: list[str]) -> tuple[str, ...]:
    words = uncomment(cells)
    return tuple(words[: max((k + 1 for k, word in enumerate(words) if word), default=0)])


def read_body(rows: Iterable[Row], top: Header, name: str, notes: list[Note]) -> Iterator[Row]:
    """Yield the rows under the header, and add what else stands there to `notes`."""
    above: dict[tuple[str, ...], Literal["repeat", "again"]] = {}
    started = False
    for row in rows:
        line, cells = row
        if line <= top.end:
            if line >= top.line or is_comment(cells) or not any(map(is_number, cells)):
                above[_key(cells)] = "again" if line == top.line else "repeat"
            continue
        # Nearly every row starts with a number, and is spared the slower tests.
        if not (cells and cells[0].lstrip(" -")[:1].isdigit()):
            if is_filler(cells):
                continue
            comment, numbers = is_comment(cells), sum(map(is_number, cells))
            if (comment or numbers < len(cells) - 1 or not numbers) and _key(cells) in above:
                notes.append(Note(line, note_text(cells), above[_key(cells)]))
                continue
            if started and not numbers and _renames(cells, top):
                notes.append(Note(line, note_text(cells), "header"))
                continue
            if comment:
                hidden = 2 * numbers >= top.needed and len(cells) >= top.needed
                hidden &= sum(cell.isalpha() for cell in cells) < numbers
                notes.append(Note(line, note_text(cells), "hidden" if hidden else "comment"))
                continue
        elif top.names and cells[0] == top.names[0] and _key(cells) in above:
            continue
        if len(cells) > top.width:
            extra = " ".join(cells[top.width :]).strip()
            if extra and not is_comment([extra]):
                raise InputError(
                    f"{name}, line {line}: {len(cells)} cells for {top.width} columns; name every "
                    "column and quote cells that hold the separator, or pass --separator"
                )
            if extra:
                notes.append(Note(line, note_text([extra]), "comment"))
            del cells[top.width :]
        started = True
        yield row
