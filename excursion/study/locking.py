"""A file that one holder has at a time. The system frees it when the holder dies."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

_locked: set[int] = set()  # descriptors

if sys.platform == "win32":
    import msvcrt

    _LOCKED_BYTE = (
        2**30
    )  # a locked byte cannot be read there, so it lies past the end of any journal

    def _lock(descriptor: int, on: bool) -> None:
        os.lseek(descriptor, _LOCKED_BYTE, os.SEEK_SET)
        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK if on else msvcrt.LK_UNLCK, 1)
        except PermissionError:
            raise BlockingIOError from None

else:
    import fcntl

    def _lock(descriptor: int, on: bool) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if on else fcntl.LOCK_UN)

    def _disown() -> None:
        """A forked worker would keep the lock after its study was killed."""
        for descriptor in _locked:
            os.dup2(blank := os.open(os.devnull, os.O_RDWR), descriptor, inheritable=False)
            os.close(blank)
        _locked.clear()

    os.register_at_fork(after_in_child=_disown)


@contextmanager
def exclusively(path: Path) -> Iterator[IO[bytes]]:
    """Open a file to read and append, or raise `BlockingIOError` if another holder has it."""
    with path.open("a+b") as file:
        try:
            _lock(file.fileno(), True)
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
                _lock(file.fileno(), False)
