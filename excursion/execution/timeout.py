"""A timeout on a Python function, which may be tied to the thread that it is called in.

In the caller's thread a call keeps its connections and thread-local state, but only the main thread
can be woken from a wait. In a new thread it can always be left behind. So a call is made in a new
thread, unless it proves to need the caller's.
"""

import contextvars
import ctypes
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from excursion._core.system import wait_for_event
from excursion.execution import processes

T = TypeVar("T")

_REPEAT_SECONDS = 2.0  # seconds between interruptions of a call that swallows them
# How SQLite, asyncio, signal, Tk, threading.local and COM complain of a call from another thread.
_WRONG_THREAD = re.compile(r"(same|main|different|loop in) thread|_thread\._local|CoInitialize")

_here = threading.local()  # `tied`: a call has shown that it needs this thread


class TimedOut(BaseException):
    """The time is up. It is no `Exception`, so that a simulator's own handlers let it pass."""


def _raise_in(thread: int) -> None:
    """Have a thread raise `TimedOut` at its next line of Python."""
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(TimedOut))


def _can_signal() -> bool:
    return hasattr(signal, "pthread_kill") and threading.current_thread() is threading.main_thread()


@contextmanager
def _interrupter(finished: threading.Event) -> Iterator[Callable[[], None]]:
    """A function by which another thread raises `TimedOut` in this one, until `finished` is set."""
    thread = threading.get_ident()
    if not _can_signal():
        yield lambda: _raise_in(thread)
        return

    def handle(*_: Any) -> None:
        if not finished.is_set():
            raise TimedOut

    # Not SIGALRM, which simulators use. This one is also harmless if it comes too late.
    before = signal.signal(signal.SIGURG, handle)
    try:
        yield lambda: signal.pthread_kill(thread, signal.SIGURG)
    finally:
        signal.signal(signal.SIGURG, signal.SIG_DFL if before is None else before)


def _in_this_thread(call: Callable[[], T], seconds: float, cleared: threading.Event) -> T:
    """Make the call here. If it is late, end its processes, set `cleared` and interrupt it."""
    thread, lock = threading.get_native_id(), threading.Lock()
    earlier, timed_out, finished = (
        processes.children_of(thread),
        threading.Event(),
        threading.Event(),
    )

    def watch(interrupt: Callable[[], None]) -> None:
        while not finished.wait(_REPEAT_SECONDS if timed_out.is_set() else seconds):
            timed_out.set()
            # First, while the family is whole: an interrupted subprocess.run kills only its child.
            processes.end(lambda: processes.children_of(thread) - earlier)
            cleared.set()
            with lock:
                if not finished.is_set():
                    interrupt()

    def disarm() -> None:
        with lock:
            finished.set()

    with _interrupter(finished) as interrupt:
        watcher = threading.Thread(target=watch, args=(interrupt,), daemon=True)
        try:
            try:
                watcher.start()
                return call()
            finally:
                disarm()
        finally:
            disarm()  # again, since the interruption may have landed in the first
            watcher.join()
            if timed_out.is_set():  # whatever the call made of losing its processes
                raise TimedOut


def _in_new_thread(call: Callable[[], T], seconds: float) -> T:
    """Make the call in a new thread with this one's context, and leave it if it is late."""
    dask = getattr(sys.modules.get("distributed.worker"), "thread_state", threading.local())
    state, cleared, ending = dict(vars(dask)), threading.Event(), dict[str, Any]()

    def run() -> None:
        vars(dask).update(state)  # for get_worker
        try:
            ending["value"] = _in_this_thread(call, seconds, cleared)
        except BaseException as error:
            ending["error"] = error
        finally:
            cleared.set()

    # As a daemon, a thread that is left behind lets the process end.
    threading.Thread(target=contextvars.copy_context().run, args=(run,), daemon=True).start()
    wait_for_event(cleared)
    if "error" in ending:
        raise ending["error"]
    if "value" not in ending:
        raise TimedOut
    return ending["value"]


def _needs_its_thread(error: Exception) -> bool:
    local = isinstance(error, AttributeError) and isinstance(error.obj, threading.local)
    return local or bool(_WRONG_THREAD.search(str(error)))


def within(call: Callable[[], T], seconds: float) -> T:
    """Return `call()`, or raise `TimedOut`."""
    seconds = min(seconds, threading.TIMEOUT_MAX)
    if getattr(_here, "tied", False):
        return _in_this_thread(call, seconds, threading.Event())
    try:
        return _in_new_thread(call, seconds)
    except Exception as error:
        if not _needs_its_thread(error):
            raise
    value = _in_this_thread(call, seconds, threading.Event())
    _here.tied = True
    return value
