"""A file that one holder has at a time. The system frees it when the holder dies."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from excursion._core.system import lock_file

_locked: set[int] = set()  # descriptors


def _disown() -> None:
    """A forked worker would keep the lock after its study was killed."""
    for descriptor in _locked:
        blank = os.open(os.devnull, os.O_RDWR)
        os.dup2(blank, descriptor, inheritable=False)
        os.close(blank)
    _locked.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown)


@contextmanager
def exclusively(path: Path) -> Iterator[IO[bytes]]:
    """Open a file to read and append, or raise `BlockingIOError` if another holder has it."""
    with path.open("a+b", buffering=0) as file:
        try:
            lock_file(file.fileno(), True)
        except BlockingIOError:
            raise
        except OSError:  # some clusters' file systems have no locks, and must still be usable
            pass
        _locked.add(file.fileno())
        try:
            yield file
        finally:
            _locked.discard(file.fileno())
            with suppress(OSError):
                lock_file(file.fileno(), False)
