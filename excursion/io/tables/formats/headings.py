"""Column names that are not separated as the rows are: padded into place, or listed in a note."""

import itertools
import re
from collections.abc import Sequence

_MARK = re.compile(r"\s*(?:[#%!]+|//)")
# URANIE writes "#COLUMN_NAMES: a| b" and Tecplot 'VARIABLES = "a" "b"'.
_KEYED = r"\s*+(?:[#%!]++|//)?\s*+(?:{})\s*+[:=]\s*+(.*)\n?"
_NAMES = re.compile(_KEYED.format(r"col(?:umn)?[ _]?names|columns|fields|variables"), re.IGNORECASE)
_UNITS = re.compile(_KEYED.format(r"(?:col(?:umn)?[ _]?)?units"), re.IGNORECASE)
_SEPARATORS = (r"\|", r"\t", ";", r'"[\s,]+"', r",(?![^(\[]*[)\]])", r"\s{2,}", r"\s+(?![\s(\[])")


def _split(text: str, width: int, separators: Sequence[str]) -> list[str]:
    """The `width` parts of `text`; any number of them if there is no row yet to count by."""
    for separator in separators:
        parts = [" ".join(part.strip(' "').split()) for part in re.split(separator, text.strip())]
        if len(parts) == width or (not width and len(parts) > 1):
            return parts
    return []


def declared_names(lines: Sequence[str], width: int) -> tuple[int, list[str]] | None:
    """The number of the last line that says it lists the columns, and their names with units."""
    found = None
    for number, line in enumerate(lines, 1):
        if (match := _NAMES.fullmatch(line)) and (names := _split(match[1], width, _SEPARATORS)):
            found = (number, names) if all(re.search(r"[^\W\d]", n) for n in names) else found
    if found is None:
        return None
    number, names = found
    for match in filter(None, map(_UNITS.fullmatch, lines)):
        if units := _split(match[1], len(names), _SEPARATORS):
            pairs = zip(names, units, strict=True)
            return number, [f"{name} [{unit}]" if unit.strip("-") else name for name, unit in pairs]
    return found


def spaced_names(heading: str, row: str, width: int) -> list[str]:
    """Names that hold blanks, told apart by wider gaps or by standing over the cells of `row`."""
    mark = _MARK.match(heading)
    start = mark.end() if mark else 0
    text = heading[start:].strip()
    if width < 2 or re.match(r"[\w ]+:", text):  # "Table: ..." describes the file
        return []
    if all(names := _split(text, width, (r"\|", r"\t+", r"\s{2,}")) or [""]):
        return names
    # COMSOL leaves a single blank after a name that fills its column.
    places = [cell.start() for cell in re.finditer(r"\S+", row)][1:]
    aligned = all(re.match(r" \S", heading[k - 1 :]) for k in places)
    if "  " not in row.strip() or len(places) != width - 1 or not aligned:
        return []
    cuts = itertools.pairwise([start, *places, len(heading)])
    names = [" ".join(heading[a:b].split()) for a, b in cuts]
    return names if all(names) else []
