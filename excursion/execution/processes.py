"""Finding the processes that a run started, wherever they have gone, and ending them.

It imports nothing of the package, since it is also the script that watches a worker.
"""

import os
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from pathlib import Path

import psutil

MARK = "EXCURSION_RUN"  # a variable of the environment, which a run's processes inherit
_WORKER_MARK = "EXCURSION_WORKER"  # likewise, for all that a worker starts

_GRACE = 2.0  # seconds between asking and killing: mpirun and srun pass the request on
_SWEEPS = 5  # a process may start another as it is being ended
_POLL_SECONDS = 0.02  # seconds between looks at a process that is ending
_WATCH_SECONDS = 0.25  # between looks at a worker that may die
_GONE = (psutil.Error, OSError)  # it ended meanwhile, or is another user's

_lock = threading.Lock()
_watchers: dict[int, "subprocess.Popen[bytes]"] = {}  # by the process that each watches


def _alive(process: psutil.Process) -> bool:
    with suppress(*_GONE):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False


def _with_descendants(roots: Iterable[psutil.Process]) -> set[psutil.Process]:
    found = set()
    for root in roots:
        with suppress(*_GONE):
            found |= {root, *root.children(recursive=True)}
    return set(filter(_alive, found))


def marked(mark: str, leaders: Collection[int], variable: str = MARK) -> list[psutil.Process]:
    """The `leaders`, their sessions, and the processes whose `variable` starts with `mark`.

    No one test finds all: `timeout` leaves the process group, a daemon leaves the session and its
    parent, and `env -i` drops the mark.
    """
    found, our_start = [], psutil.Process().create_time()
    for process in psutil.process_iter():
        with suppress(*_GONE):
            session = os.getsid(process.pid) if hasattr(os, "getsid") else process.pid
            if session in leaders or (
                process.create_time() >= our_start
                and process.environ().get(variable, "").startswith(mark)
            ):
                found.append(process)
    return found


def children_of(thread: int) -> set[psutil.Process]:
    """The processes that a thread of ours started, by its native id. Only Linux tells."""
    found = set()
    with suppress(OSError):
        for pid in Path(f"/proc/self/task/{thread}/children").read_text().split():
            with suppress(*_GONE):
                found.add(psutil.Process(int(pid)))
    return found


def end(find: Callable[[], Iterable[psutil.Process]]) -> None:
    """Ask the processes that `find` gives, and their descendants, to end; then kill them."""
    targets = _with_descendants(find())
    for process in targets:
        with suppress(*_GONE):
            process.terminate()
    # Not psutil.wait_procs, which would take the exit status from whoever started the process.
    deadline = time.monotonic() + _GRACE
    while any(map(_alive, targets)) and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
    for _ in range(_SWEEPS):
        if not targets or not (targets := _with_descendants([*targets, *find()])):
            return
        for process in targets:
            with suppress(*_GONE):
                process.kill()
        time.sleep(_POLL_SECONDS)


def end_children_at_death() -> None:
    """Have a second process end all that this one starts from now on, however this one dies."""
    with _lock:
        if os.getpid() in _watchers:
            return
        mark = uuid.uuid4().hex
        _watchers[os.getpid()] = subprocess.Popen(
            [sys.executable, "-P", __file__, str(os.getpid()), mark],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        os.environ[_WORKER_MARK] = mark


def _watch(pid: int, mark: str) -> None:
    with suppress(*_GONE):
        worker = psutil.Process(pid)
        while _alive(worker):
            time.sleep(_WATCH_SECONDS)
    end(lambda: marked(mark, (), _WORKER_MARK))


if __name__ == "__main__":
    _watch(int(sys.argv[1]), sys.argv[2])
