"""What only the owner of a process may do: tune it, and take over its signals."""

import atexit
import ctypes
import gc
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from excursion._core.system import has_glibc

_COLLECT_EVERY = 200_000  # new objects, not Python's 700: most are of modules, and never die

# By default glibc hands each large temporary array back to the system, whose pages must then be
# faulted in again for the next. These are its options' numbers, and their sizes in bytes.
_MALLOC_OPTIONS = {
    -1: 2**27,  # M_TRIM_THRESHOLD
    -2: 2**24,  # M_TOP_PAD
    -3: 2**25,  # M_MMAP_THRESHOLD
}

# Queues send the last three before a job's time is up. No system has all of these.
_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK", "SIGUSR1", "SIGUSR2", "SIGXCPU")


def tune() -> None:
    """Collect garbage seldom and not at exit, and keep freed memory at hand. It saves a second."""
    gc.set_threshold(_COLLECT_EVERY)
    atexit.register(gc.freeze)
    if has_glibc():
        for option, size in _MALLOC_OPTIONS.items():
            ctypes.CDLL(None).mallopt(option, size)


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise `KeyboardInterrupt` at the first signal. Later ones must not cut clean-up short."""
    received = []

    def handle(number: int, _: Any) -> None:
        received.append(number)
        if len(received) == 1:
            raise KeyboardInterrupt

    numbers = [getattr(signal, name) for name in _SIGNALS if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    usual = (signal.SIG_DFL, signal.default_int_handler)  # under nohup, SIGHUP stays ignored
    before = {n: signal.signal(n, handle) for n in numbers if signal.getsignal(n) in usual}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
