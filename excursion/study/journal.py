"""The runs of a study on disk: a header, then a line of JSON for each run as it finishes."""

import json
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from excursion._core.names import listing
from excursion.errors import InputError, warn
from excursion.execution.simulator import Run
from excursion.problem.space import Space
from excursion.study.locking import exclusively

# Version 2 lets "y" be a list and "x" hold words. A study that needs neither writes version 1.
FORMAT = "excursion-journal"
VERSION = 2


class Journal:
    """A journal at `path`, created if it is new. `runs` are those that it holds.

    A `label` says what was run, and `space` and `outputs` name the columns, so that one study
    cannot take up the runs of another. The `problem` is written down too.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        dim: int,
        label: str | None = None,
        space: Space | None = None,
        outputs: Sequence[str] = (),
        problem: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"journal is a {type(path).__name__}; give the path of a file")
        # Absolute, since a simulator may change the working folder.
        self.path = Path(path).absolute()
        self.runs: list[Run] = []
        self._space = space or Space.numbered(dim)
        self._choices = np.flatnonzero(self._space.is_categorical).tolist()
        self._dim = dim
        self._n_outputs = len(outputs) or 1
        version = VERSION if self._n_outputs > 1 or self._choices else 1
        header = {"format": FORMAT, "version": version, "dim": dim, "label": label}
        if space is not None:
            header |= {"inputs": list(space.names), "outputs": list(outputs)}
        if problem is not None:
            header["problem"] = problem
        self._file: IO[bytes] | None = None
        self.problem = problem  # that of the study which started it; None if it did not say
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("a+b") as file:  # fails now, and not after the first run
                file.seek(0)
                lines = file.read().splitlines()
                self._size = file.tell()
        except OSError as error:
            raise InputError(
                f"the journal {path} cannot be written ({error.strerror}); give another path"
            ) from None
        self._first = lines[0] if lines else b""
        if not lines:
            self._begin(header)
            return
        theirs = self._check(lines[0], header)
        if problem is not None and len(lines) == 1:  # no run ties it to a command that was mistyped
            if theirs != header:
                self._begin(header)
            return
        if label and theirs.get("label") not in (None, label):
            raise InputError(
                f"{self.path} is the journal of {theirs['label']!r}, not of {label!r}; "
                "give another path or, if the two are the same, correct the file's first line"
            )
        self.problem = theirs.get("problem")
        for number, line in enumerate(lines[1:], 2):
            if line.strip():
                self._read(line, number)

    def _begin(self, header: dict[str, Any]) -> None:
        with self.locked() as file:
            self._size = file.truncate(0)
            self._first = b""
            self._write(header)
            self._first = json.dumps(header).encode()

    @contextmanager
    def locked(self) -> Iterator[IO[bytes]]:
        """Keep other studies out, having made sure that none has written since it was read."""
        if self._file is not None:
            yield self._file
            return
        with ExitStack() as stack:
            try:
                file = stack.enter_context(exclusively(self.path))
            except BlockingIOError:
                raise InputError(
                    f"another study is running on the journal {self.path}; let it end, or give "
                    "another journal"
                ) from None
            self._require_current(file)
            self._file = file
            stack.callback(setattr, self, "_file", None)
            yield file

    def _require_current(self, file: IO[bytes]) -> None:
        file.seek(0)
        if file.read(len(self._first)) != self._first or file.seek(0, os.SEEK_END) != self._size:
            raise InputError(
                f"another study has written to the journal {self.path} since this one read it; "
                "start this one again, so that it takes up those runs"
            )

    def _check(self, line: bytes, ours: dict[str, Any]) -> dict[str, Any]:
        try:
            theirs = json.loads(line)
        except ValueError:
            theirs = None
        if not isinstance(theirs, dict) or theirs.get("format") != FORMAT:
            raise InputError(f"{self.path} is not a journal and was left alone; give another path")
        if theirs.get("version") not in range(1, VERSION + 1):
            raise InputError(
                f"{self.path} is a journal of version {theirs.get('version')}, and this release "
                f"reads up to version {VERSION}; upgrade excursion"
            )
        if theirs.get("dim") != ours["dim"]:
            raise InputError(
                f"{self.path} is the journal of a study with {theirs.get('dim')} inputs, and this "
                f"one has {ours['dim']}; give another journal"
            )
        # A lone output that had only the default name may gain or lose one of its own.
        has_default_name = ["y"] in (ours.get("outputs"), theirs.get("outputs"))
        may_rename = has_default_name and VERSION not in (ours["version"], theirs["version"])
        for part in ("inputs",) if may_rename else ("inputs", "outputs"):
            both_say = part in ours and part in theirs
            is_comparable = both_say or theirs["version"] != ours["version"]
            if is_comparable and theirs.get(part) != ours.get(part):
                raise InputError(
                    f"{self.path} is the journal of a study with the {part} "
                    f"{listing(theirs.get(part) or []) or 'unnamed'}; give this one the same, in "
                    "that order, or give another journal"
                )
        return theirs

    def _read(self, line: bytes, number: int) -> None:
        try:
            record = json.loads(line)
        except ValueError:
            warn(f"Line {number} of {self.path} was cut short, as by a crash, and is skipped.")
            return
        try:
            self.runs.append(self._parse(record))
        except (LookupError, TypeError, ValueError, OverflowError):
            raise InputError(
                f"line {number} of {self.path} is not a run of this study's {self._dim} inputs; "
                "correct or delete it"
            ) from None

    def _parse_inputs(self, values: Any) -> tuple[float, ...]:
        x = list(values)
        for k in self._choices:
            x[k] = self._space.encode_column(k, [x[k]], "a level")[0]
        point = tuple(map(float, x))
        is_known = all(point[k] >= 0 for k in self._choices)
        if len(point) != self._dim or not is_known or not all(map(math.isfinite, point)):
            raise ValueError(values)
        return point

    def _parse(self, record: Any) -> Run:
        number = int(record["run"])
        x = self._parse_inputs(record["x"])
        error = str(record["error"]) if "error" in record else None
        given = record["y"] if error is None else record.get("y", [])
        values = given if isinstance(given, list) else [given]
        y = tuple(math.nan if value is None else float(value) for value in values)
        if error is not None and not y:
            return Run(number, x, None, error)
        if len(y) != self._n_outputs or (error is None and not all(map(math.isfinite, y))):
            raise ValueError(record)
        return Run(number, x, y if len(y) > 1 else y[0], error)

    def _write(self, record: dict[str, Any]) -> None:
        with self.locked() as file:
            self._require_current(file)  # some file systems have no locks
            file.seek(max(self._size - 1, 0))
            start = b"" if file.read(1) in (b"", b"\n") else b"\n"  # after a line cut short
            try:
                file.write(start + json.dumps(record).encode() + b"\n")
                file.flush()
            finally:
                self._size = os.fstat(file.fileno()).st_size
            os.fsync(file.fileno())

    def append(self, run: Run) -> None:
        """Add a run, and return once it is on the disk."""
        x: list[Any] = list(run.x)
        for k in self._choices:
            x[k] = self._space.decode_column(k, [x[k]])[0]
        y = [None if math.isnan(v) else v for v in run.y] if isinstance(run.y, tuple) else run.y
        record = {"run": run.number, "x": x, "y": y, "error": run.error}
        self._write({key: value for key, value in record.items() if value is not None})
        self.runs.append(run)
