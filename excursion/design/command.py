"""An external program as the simulator. Values go to it as arguments, never through a shell."""

import os
import re
import shutil
import signal
import subprocess
import tempfile
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import IO

from excursion._inputs import Array
from excursion.design.running import RunError
from excursion.errors import InputError

_TAIL = 4096  # bytes; a solver's log may be far too long to hold


def _last_line(file: IO[bytes]) -> str:
    file.seek(max(file.seek(0, os.SEEK_END) - _TAIL, 0))
    return (file.read().decode(errors="replace").strip().splitlines() or [""])[-1].strip()


def _kill(process: subprocess.Popen[bytes]) -> None:
    """End a run and whatever it started, such as the solver behind a wrapper script."""
    with suppress(ProcessLookupError, PermissionError):
        if hasattr(os, "killpg"):
            os.killpg(process.pid, signal.SIGKILL)
        else:
            process.kill()


class Command:
    """Runs `words`, and reads the result from the last line of its standard output.

    Each ``{name}`` in the words becomes that input's value. With none, the values follow the
    words in the order of `names`.
    """

    def __init__(
        self, words: Sequence[str], names: Sequence[str], timeout: float | None = None
    ) -> None:
        if shutil.which(words[0]) is None:
            raise InputError(
                f"{words[0]!r} is not a program that can be run; give its path, such as "
                "./simulate, and each of its arguments as a word of its own"
            )
        self._marks = [f"{{{name}}}" for name in names]
        unused = [mark for mark in self._marks if not any(mark in word for word in words[1:])]
        if 0 < len(unused) < len(names):
            raise InputError(f"the command has no {unused[0]}; give every input a place, or none")
        self._words, self._timeout = [*words, *unused], timeout
        self._live: set[subprocess.Popen[bytes]] = set()
        self._lock, self._stopped = threading.Lock(), False

    def _start(self, point: Array, out: IO[bytes], err: IO[bytes]) -> subprocess.Popen[bytes]:
        values = dict(zip(self._marks, map(repr, point.tolist()), strict=True))
        marks = re.compile("|".join(map(re.escape, values)))
        words = [marks.sub(lambda match: values[match[0]], word) for word in self._words]
        with self._lock:
            if self._stopped:
                raise KeyboardInterrupt
            process = subprocess.Popen(
                words, stdin=subprocess.DEVNULL, stdout=out, stderr=err, start_new_session=True
            )
            self._live.add(process)
        return process

    def __call__(self, point: Array) -> float:
        with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
            process = self._start(point, out, err)
            try:
                status = process.wait(self._timeout)
            except subprocess.TimeoutExpired:
                raise RunError(f"timed out after {self._timeout:g} s") from None
            finally:
                if process.poll() is None:
                    _kill(process)
                    process.wait()
                with self._lock:
                    self._live.remove(process)
            line, complaint = _last_line(out), _last_line(err)
        if status and self._stopped:
            raise KeyboardInterrupt  # no fault of the design, so it must not be recorded as one
        if status:
            raise RunError(f"exit status {status}" + f": {complaint}" * bool(complaint))
        try:
            return float(line.lower().replace("d", "e"))  # Fortran writes 1.0D-03
        except ValueError:
            raise RunError(f"the last line printed, {line[:80]!r}, is not one number") from None

    def stop(self) -> None:
        """Kill the runs in progress, and start no more."""
        with self._lock:
            self._stopped = True
            for process in self._live:
                _kill(process)
