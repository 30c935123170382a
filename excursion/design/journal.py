"""The runs of a study on disk: a header, then a line of JSON for each run as it finishes."""

import json
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from excursion.errors import InputError, warn

FORMAT, VERSION = "excursion-journal", 1


@dataclass(frozen=True)
class Run:
    """One run: its place in the study, its inputs, and its output or why it has none."""

    number: int
    x: tuple[float, ...]
    y: float | None
    error: str | None = None


def _parse(record: Any, dim: int) -> Run:
    x = tuple(float(value) for value in record["x"])
    y = None if "error" in record else float(record["y"])
    if len(x) != dim or not all(map(math.isfinite, (*x, y or 0.0))):
        raise ValueError(record)
    return Run(int(record["run"]), x, y, str(record["error"]) if y is None else None)


class Journal:
    """A journal at `path`, created if it is new. `runs` are those that it holds.

    A `label` says what was run, so that one study cannot take up the runs of another.
    """

    def __init__(self, path: str | os.PathLike[str], dim: int, label: str | None = None) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"journal is a {type(path).__name__}; give the path of a file")
        # Absolute, since a simulator may change the working folder.
        self.path, self.runs = Path(path).absolute(), list[Run]()
        header = {"format": FORMAT, "version": VERSION, "dim": dim, "label": label}
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("a+b") as file:  # fails now, and not after the first run
                file.seek(0)
                lines = file.read().splitlines()
        except OSError as error:
            raise InputError(
                f"the journal {path} cannot be written ({error.strerror}); give another path"
            ) from None
        if not lines:
            self._write(header)
            return
        self._check(lines[0], header)
        for place, line in enumerate(lines[1:], 2):
            if line.strip():
                self._read(line, place, dim)

    def _check(self, line: bytes, ours: dict[str, Any]) -> None:
        try:
            theirs = json.loads(line)
        except ValueError:
            theirs = None
        if not isinstance(theirs, dict) or theirs.get("format") != FORMAT:
            raise InputError(f"{self.path} is not a journal and was left alone; give another path")
        if theirs.get("version") != VERSION:
            raise InputError(
                f"{self.path} is a journal of version {theirs.get('version')}, and this release "
                f"reads version {VERSION}; upgrade excursion"
            )
        if theirs.get("dim") != ours["dim"]:
            raise InputError(
                f"{self.path} is the journal of a study with {theirs.get('dim')} inputs, and this "
                f"one has {ours['dim']}; give another journal"
            )
        if ours["label"] and theirs.get("label") not in (None, ours["label"]):
            raise InputError(
                f"{self.path} is the journal of {theirs['label']!r}, not of {ours['label']!r}; "
                "give another path or, if the two are the same, correct the file's first line"
            )

    def _read(self, line: bytes, place: int, dim: int) -> None:
        try:
            record = json.loads(line)
        except ValueError:
            warn(f"Line {place} of {self.path} was cut short, as by a crash, and is skipped.")
            return
        try:
            self.runs.append(_parse(record, dim))
        except (KeyError, TypeError, ValueError, OverflowError):
            raise InputError(
                f"line {place} of {self.path} is not a run of {dim} inputs; correct or delete it"
            ) from None

    def _write(self, record: dict[str, Any]) -> None:
        with self.path.open("a+b") as file:
            file.seek(max(file.tell() - 1, 0))
            start = b"" if file.read(1) in (b"", b"\n") else b"\n"  # after a line cut short
            file.write(start + json.dumps(record).encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())

    def append(self, run: Run) -> None:
        """Add a run, and return once it is on the disk."""
        outcome = {"error": run.error} if run.y is None else {"y": run.y}
        self._write({"run": run.number, "x": run.x, **outcome})
        self.runs.append(run)
