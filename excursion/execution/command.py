"""An external program as the simulator. Values go to it as data, never through a shell."""

import math
import os
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from excursion._core.names import listing
from excursion.errors import InputError
from excursion.execution.launcher import Launcher, last_line
from excursion.execution.output_parser import in_files, in_line
from excursion.execution.simulator import RunError
from excursion.execution.template import DESIGN, ERR, OUT, Template, fill, placed

_MAX_COMPLAINT = (
    250  # characters of a solver's complaint, which leaves room in the journal for its folder
)


def require_program(word: str) -> None:
    """Raise unless this machine can run it."""
    if shutil.which(word) is None:
        raise InputError(
            f"{word!r} is not a program that can be run; give its path, such as "
            "./simulate, and each of its arguments as a word of its own"
        )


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
        unused = [f"{{{name}}}" for name in names if name not in placed(names, words[1:])]
        if 0 < len(unused) < len(names):
            raise InputError(f"the command has no {unused[0]}; give every input a place, or none")
        self.texts, self._outputs = [*words, *unused], outputs
        self.launcher, self._folder = Launcher(timeout), Path.cwd()

    def __call__(self, design: Mapping[str, Any]) -> Any:
        words = [fill(word, design) for word in self.texts]
        folder = self._folder if self._folder.is_dir() else None  # a cluster may not share it
        with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
            self.launcher.run(words, out, err, folder)
            return in_line(last_line(out), self._outputs)


class TemplateCommand:
    """Runs `words` in a new folder that holds the filled `deck`, and keeps its logs there.

    The `outputs` are read by name from the files `results`; by default, from what the program
    printed and from every text file that it left beside the deck.
    """

    def __init__(
        self,
        words: Sequence[str],
        names: Sequence[str],
        timeout: float | None,
        outputs: Sequence[str],
        deck: Template,
        results: Sequence[str] = (),
    ) -> None:
        found = placed(names, [*words[1:], *deck.texts])
        if unused := [name for name in names if name not in found]:
            raise InputError(
                f"neither the template nor the command has {{{unused[0]}}}; write it where that "
                "input's value goes"
            )
        if outside := [n for n in results if os.path.isabs(n) or os.pardir in Path(n).parts]:
            raise InputError(f"every run would share {outside[0]}; name a file in the run's folder")
        if os.path.dirname(program := words[0]):  # otherwise it is sought on the path
            copy = deck.relocate(program)
            program = os.path.join(os.curdir, copy) if copy in deck else os.path.abspath(program)
        self._words = [program, *map(deck.relocate, words[1:])]
        self._outputs, self._deck, self._results = outputs, deck, results
        self.texts = [*self._words, *deck.texts]
        self.launcher = Launcher(timeout)

    def _sources(self, folder: Path) -> list[Path]:
        if self._results:
            return [folder / name for name in self._results]
        written = (p for p in folder.iterdir() if p.name not in self._deck and p.is_file())
        return sorted(path for path in written if path.name not in (DESIGN, ERR))

    def _read(self, folder: Path) -> Any:
        if found := in_files(self._sources(folder), self._outputs):
            return dict.fromkeys(self._outputs, math.nan) | found
        # Nothing is named, so the result may be bare numbers.
        with suppress(RunError, OSError), (folder / (*self._results, OUT)[0]).open("rb") as file:
            result = in_line(last_line(file), len(self._outputs))
            if not isinstance(result, dict):
                return result
        raise RunError(f"no line gives {listing(self._outputs)} as NAME = NUMBER")

    def __call__(self, design: Mapping[str, Any]) -> Any:
        words, folder = [fill(word, design) for word in self._words], self._deck.prepare(design)
        try:
            with (folder / OUT).open("w+b") as out, (folder / ERR).open("w+b") as err:
                self.launcher.run(words, out, err, folder)
            return self._read(folder)
        except RunError as error:
            where = os.path.join(*folder.parts[-2:])
            raise RunError(f"{str(error)[:_MAX_COMPLAINT]} (in {where})", error.remedy) from None
