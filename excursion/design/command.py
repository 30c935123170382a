"""An external program as the simulator. Values go to it as arguments, never through a shell."""

import json
import re
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from excursion.design.launching import Launcher, last_line
from excursion.design.simulator import RunError
from excursion.errors import InputError

_PAIR = re.compile(r"[\s,;]*([^=:,;]+?)\s*[=:]\s*([^\s,;]+)[\s,;]*")


def _number(text: str) -> float:
    return float(text.lower().replace("d", "e"))  # Fortran writes 1.0D-03


def _result(line: str, outputs: int) -> Any:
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


class Command:
    """Runs `words`, and reads the result from the last line of its standard output.

    Each ``{name}`` in the words becomes that input's value. With none, the values follow the
    words in the order of `names`.
    """

    def __init__(
        self,
        words: Sequence[str],
        names: Sequence[str],
        timeout: float | None = None,
        outputs: int = 1,
    ) -> None:
        if shutil.which(words[0]) is None:
            raise InputError(
                f"{words[0]!r} is not a program that can be run; give its path, such as "
                "./simulate, and each of its arguments as a word of its own"
            )
        marks = [f"{{{name}}}" for name in names]
        unused = [mark for mark in marks if not any(mark in word for word in words[1:])]
        if 0 < len(unused) < len(names):
            raise InputError(f"the command has no {unused[0]}; give every input a place, or none")
        self._words, self._outputs = [*words, *unused], outputs
        self.launcher = Launcher(timeout)

    def __call__(self, design: Mapping[str, Any]) -> Any:
        values = {f"{{{name}}}": str(value) for name, value in design.items()}
        marks = re.compile("|".join(map(re.escape, values)))
        words = [marks.sub(lambda match: values[match[0]], word) for word in self._words]
        with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
            self.launcher.run(words, out, err)
            return _result(last_line(out), self._outputs)
