"""All that differs between Windows and POSIX systems. It loads no NumPy.

The tests run each Windows branch on Linux, with `IS_WINDOWS` set and the system's calls simulated.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

IS_WINDOWS = sys.platform == "win32"

_NEW_PROCESS_GROUP = 0x200  # subprocess has its name only on Windows
_WAKE_SECONDS = 0.2  # on Windows, Ctrl-C is noticed only between waits
_LOCKED_BYTE = 2**30  # there a locked byte cannot be read, so it lies past the end of any journal

_PLAIN_WORD = re.compile(r"[\w@+=:./\\-]+")  # to cmd.exe and to PowerShell
_BATCH_SYNTAX = re.compile(r'[&|<>^%"!\r\n]')


# Commands that a user may paste into a shell.


def quote(word: str) -> str:
    """One word. cmd.exe knows only double quotes, and without them takes < for a redirection."""
    if not IS_WINDOWS:
        return shlex.quote(word)
    if _PLAIN_WORD.fullmatch(word):
        return word
    # Backslashes count double before a quotation mark, and a doubled mark keeps cmd.exe in step.
    escaped = re.sub(r'(\\*)("|$)', lambda found: 2 * found[1] + 2 * found[2], word)
    return f'"{escaped}"'


def join_command(words: Iterable[str]) -> str:
    return " ".join(map(quote, words))


def split_command(command: str) -> list[str]:
    """The inverse of `join_command`."""
    if not IS_WINDOWS:
        return shlex.split(command)

    def unescape(found: re.Match[str]) -> str:
        return found[1][::2] + found[2][::2]

    return [
        plain or re.sub(r'(\\*)(""|$)', unescape, quoted)
        for quoted, plain in re.findall(r'"((?:[^"]|"")*)"|(\S+)', command)
    ]


# Programs.


def find_program(word: str) -> str | None:
    """Its full path, with any .bat. Windows would seek a bare name beside the base Python first."""
    found = shutil.which(word)
    return found and os.path.abspath(found)


def shell_syntax_in(words: Sequence[str]) -> str | None:
    """An argument that cmd.exe, through which Windows runs a batch file, would take for code."""
    if not (IS_WINDOWS and words[0].lower().endswith((".bat", ".cmd"))):
        return None
    return next(filter(_BATCH_SYNTAX.search, words[1:]), None)


def own_process_group() -> dict[str, Any]:
    """Keywords of `Popen` that keep the terminal's Ctrl-C from reaching the program."""
    return {"creationflags": _NEW_PROCESS_GROUP} if IS_WINDOWS else {"start_new_session": True}


def wait_for_process(process: "subprocess.Popen[bytes]", timeout: float | None) -> int:
    """`process.wait`, which Ctrl-C can interrupt."""
    deadline = time.monotonic() + (timeout or float("inf"))
    while IS_WINDOWS and time.monotonic() + _WAKE_SECONDS < deadline:
        with suppress(subprocess.TimeoutExpired):
            return process.wait(_WAKE_SECONDS)
    return process.wait(timeout and max(deadline - time.monotonic(), 0))


def wait_for_event(event: threading.Event) -> None:
    """`event.wait`, which Ctrl-C can interrupt."""
    while not event.wait(_WAKE_SECONDS if IS_WINDOWS else None):
        pass


def has_glibc() -> bool:
    """Not by `platform.libc_ver`, which opens the interpreter's file and may not be allowed to."""
    with suppress(AttributeError, ValueError, OSError):
        return (os.confstr("CS_GNU_LIBC_VERSION") or "").startswith("glibc")
    return False


# Files.


def make_scratch_folder(parent: Path) -> Path:
    """A new folder with the permissions of `parent`.

    On Windows `tempfile.mkdtemp` makes one whose files stay private after they have been moved out,
    and where it may not write it tries again two billion times.
    """
    folder = parent / f".excursion-{uuid.uuid4().hex[:12]}"
    folder.mkdir()
    return folder


def is_writable(folder: Path) -> bool:
    """Whether files can be made in an existing folder. On Windows `os.access` always says so."""
    if not IS_WINDOWS:
        return os.access(folder, os.W_OK | os.X_OK)
    try:
        make_scratch_folder(folder).rmdir()
    except OSError:
        return False
    return True


def lock_file(descriptor: int, on: bool) -> None:
    """Take or release a lock, or raise `BlockingIOError`. It ends with the process."""
    if not IS_WINDOWS:
        fcntl = import_module("fcntl")
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if on else fcntl.LOCK_UN)
        return
    msvcrt = import_module("msvcrt")
    os.lseek(descriptor, _LOCKED_BYTE, os.SEEK_SET)
    try:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK if on else msvcrt.LK_UNLCK, 1)
    except PermissionError:
        raise BlockingIOError from None
