"""Reading a run's outputs from what the solver printed or wrote."""

import json
import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from excursion.execution.simulator import RunError

_PAIR = re.compile(r"[\s,;]*([^=:,;]+?)\s*[=:]\s*([^\s,;]+)[\s,;]*")
_SNIFF = 4096  # bytes in which a binary file shows a zero
_LONGEST = 2**20  # characters of a line that are read at once

# A name counts where a statement starts, so that "allowed stress = 250" is not the stress.
_START = r"""(?:^|[,;{|:]|[=:]\s*[-+.\d]\S*\s)[\s*#>-]*["']?"""
# A decimal comma stays in the value, which is then no number, rather than its whole part.
_VALUE = r"""["']?(?:\s*[\[(][^\])]*[\])])?\s*[=:](?=\s*((?:[^\s,;}|]|,(?=\d))*))"""


def _number(text: str) -> float:
    return float(text.lower().replace("d", "e"))  # Fortran writes 1.0D-03


def in_line(line: str, outputs: int) -> Any:
    """A JSON object, name=value pairs, or a number for each output."""
    with suppress(ValueError, RecursionError):
        if line.startswith("{"):
            return json.loads(line)
        if line and not _PAIR.sub("", line):
            return {name: _number(value) for name, value in _PAIR.findall(line)}
        numbers = [_number(word) for word in re.split(r"[\s,;]+" if outputs > 1 else "\n", line)]
        return numbers if len(numbers) > 1 else numbers[0]
    wanted = "one number" if outputs == 1 else f"{outputs} numbers"
    raise RunError(f"the last line printed, {line[:80]!r}, is not {wanted}, or name=value pairs")


def _value(text: str) -> float:
    with suppress(ValueError):
        return _number({"true": "1", "false": "0"}.get(text.lower(), text))
    return math.nan


def _in_file(path: Path, names: Sequence[str]) -> dict[str, float]:
    """The last ``name = value`` of each name. If that is no number, an earlier one is no result."""
    # Case is ignored, as many solvers change it, unless it tells two outputs apart.
    flags = re.IGNORECASE if len({name.lower() for name in names}) == len(names) else 0
    patterns = {name: re.compile(_START + re.escape(name) + _VALUE, flags) for name in names}
    hint, found = re.compile("|".join(map(re.escape, names)), flags), {}
    with suppress(OSError), path.open(encoding="utf-8-sig", errors="replace") as file:
        if "\0" in file.read(_SNIFF):
            return {}
        file.seek(0)
        for line in filter(hint.search, iter(lambda: file.readline(_LONGEST), "")):
            for name, pattern in patterns.items():
                if values := pattern.findall(line):
                    found[name] = _value(values[-1])
    return found


def in_files(paths: Iterable[Path], names: Sequence[str]) -> dict[str, float]:
    """The outputs that the files name. Files that disagree are never chosen between."""
    found: dict[str, tuple[float, str]] = {}
    for path in paths:
        for name, value in _in_file(path, names).items():
            first, source = found.setdefault(name, (value, path.name))
            if repr(first) != repr(value):
                raise RunError(
                    f"gave {name!r} as {first!r} in {source} and as {value!r} in {path.name}",
                    "name the file to read, with --results FILE",
                )
    return {name: value for name, (value, _) in found.items()}
