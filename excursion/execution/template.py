"""A solver's input files, copied into a folder for each run with the design's values filled in."""

import hashlib
import itertools
import json
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from excursion._core.arguments import Array
from excursion.errors import InputError, warn
from excursion.execution.simulator import RunError

# Our own files in each run's folder.
DESIGN = "design.json"
OUT = "stdout.log"
ERR = "stderr.log"

_FORMAT = r"[<>^]?[+ ]?#?\d*(?:\.\d+)?[deEfgGs]?"  # Python's, for decks with fixed columns
# A format must tell apart this many steps of an input's range, since the model is not told of it.
_STEPS = 500
_PROGRAMS = (b"#!", b"\x7fELF", b"\xcf\xfa\xed\xfe", b"MZ")  # a script, Linux, macOS, Windows
_SCRIPTS = {".py", ".sh", ".pl", ".r", ".jl", ".m", ".js", ".rb", ".tcl", ".jar", ".ps1"}


def _places(names: Sequence[str]) -> re.Pattern[str]:
    return re.compile(rf"\{{({'|'.join(map(re.escape, names))})(?::({_FORMAT}))?\}}")


def placed(names: Sequence[str], texts: Sequence[str]) -> set[str]:
    """The inputs that have a place in the `texts`."""
    return {match[1] for text in texts for match in _places(names).finditer(text)}


def fill(text: str, design: Mapping[str, Any]) -> str:
    """Put each value at its ``{name}`` or ``{name:8.3f}``. Other braces are the solver's own."""
    return _places(list(design)).sub(lambda match: format(design[match[1]], match[2] or ""), text)


def check_formats(texts: Sequence[str], columns: Mapping[str, Array]) -> None:
    """Refuse a format that would hand the solver other values than those in `columns`."""
    for place, name, form in {
        (m[0], m[1], m[2]) for text in texts for m in _places(list(columns)).finditer(text) if m[2]
    }:
        values = sorted(set(columns[name].tolist()), key=lambda v: (isinstance(v, str), v))
        values = values[:: max(len(values) // _STEPS, 1)]
        try:
            written = [format(value, form) for value in values]
        except ValueError:
            raise InputError(f"{place} cannot write {values[0]!r}; give another format") from None
        if not any(isinstance(value, str) for value in values):
            errors = np.abs(np.array(written, float) - values)
            steps = np.gradient(values) if len(values) > 1 else np.abs(values)
            if (errors > steps * len(values) / _STEPS / 2).any():
                worst = int(np.argmax(errors - steps))
                raise InputError(
                    f"{place} would write {values[worst]!r} as {written[worst].strip()}; give the "
                    "format more digits"
                )


def _is_program(path: str) -> bool:
    if Path(path).suffix.lower() in _SCRIPTS:
        return True
    # Not by its permission, which some file systems give to every file.
    with suppress(OSError), open(path, "rb") as file:
        return file.read(4).startswith(_PROGRAMS)
    return False


def _read(path: Path) -> tuple[str, int]:
    """A file's text, in a form that gives back every byte, and its permissions."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"the template {path} cannot be read ({error.strerror}); give the path of a file"
        ) from None
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        raise InputError(f"the template {path} is in UTF-16; save it as UTF-8")
    return data.decode(errors="surrogateescape"), path.stat().st_mode & 0o777


class Template:
    """The `templates`, read once so that every run has the same. Runs are made under `folder`."""

    def __init__(self, templates: Sequence[str | os.PathLike[str]], folder: Path) -> None:
        self._paths = [Path(path).expanduser().absolute() for path in templates]
        self._files, self.folder = {p.name: _read(p) for p in self._paths}, folder.absolute()
        if len({*self._files, DESIGN, OUT, ERR}) < len(templates) + 3:
            raise InputError(
                f"two templates have one name, or that of {DESIGN}, {OUT} or {ERR}; rename one"
            )

    @property
    def texts(self) -> list[str]:
        return [text for text, _ in self._files.values()]

    @property
    def digest(self) -> str:
        """Tells one deck from another, whose runs would be another simulator's."""
        contents = sorted((name, text) for name, (text, _) in self._files.items())
        return hashlib.sha256(json.dumps(contents).encode()).hexdigest()[:12]

    def relocate(self, word: str) -> str:
        """A word of the command as it must read in a run's folder.

        Programs and scripts stay where they are. Other files are not pointed back at, since the
        name may be that of an output, which every run would then write over.
        """
        if not os.path.isfile(word):
            return word
        for path in self._paths:
            if path.exists() and path.samefile(word):
                return path.name
        if _is_program(word):
            return os.path.abspath(word)
        if not os.path.isabs(word):
            warn(
                f"Each run looks for {word} in its own folder. If it is an input, give its full "
                "path, or make it a template too."
            )
        return word

    def __contains__(self, name: str) -> bool:
        return name in self._files

    def prepare(self, design: Mapping[str, Any]) -> Path:
        """A new folder with the filled copies. One that an earlier try left is never reused."""
        filled = {name: (fill(text, design), mode) for name, (text, mode) in self._files.items()}
        try:
            self.folder.mkdir(exist_ok=True)
            for number in itertools.count(len(os.listdir(self.folder)) + 1):
                try:
                    (folder := self.folder / f"{number:04d}").mkdir()
                    break
                except FileExistsError:
                    continue
            (folder / DESIGN).write_text(json.dumps(design) + "\n")
            for name, (text, mode) in filled.items():
                (folder / name).write_bytes(text.encode(errors="surrogateescape"))
                (folder / name).chmod(mode | 0o200)
        except OSError as error:
            remedy = "give a folder that has room, and that every worker can see"
            raise RunError(f"has no folder to run in ({error})", remedy) from None
        return folder
