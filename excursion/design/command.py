"""An external program as the simulator. Values go to it as arguments, never through a shell."""

import json
import os
import re
import shutil
import signal
import subprocess
import tempfile
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import IO, Any

from excursion.design.simulator import RunError
from excursion.errors import InputError

_TAIL = 4096  # bytes; a solver's log may be far too long to hold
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
        self._words, self._timeout, self._outputs = [*words, *unused], timeout, outputs
        self._live: set[subprocess.Popen[bytes]] = set()
        self._lock, self._stopped = threading.Lock(), False

    def _start(
        self, design: Mapping[str, Any], out: IO[bytes], err: IO[bytes]
    ) -> subprocess.Popen[bytes]:
        values = {f"{{{name}}}": str(value) for name, value in design.items()}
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

    def __call__(self, design: Mapping[str, Any]) -> Any:
        with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
            process = self._start(design, out, err)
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
        return _result(line, self._outputs)

    def stop(self) -> None:
        """Kill the runs in progress, and start no more."""
        with self._lock:
            self._stopped = True
            for process in self._live:
                _kill(process)
