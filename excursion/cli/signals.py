"""Every way of telling the command to end becomes an interruption, so that it can clear up."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# Queues send the last three before a job's time is up. No system has all of these.
_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK", "SIGUSR1", "SIGUSR2", "SIGXCPU")


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise `KeyboardInterrupt` at the first signal. Later ones must not cut the clearing short."""
    heard = []

    def handle(number: int, _: Any) -> None:
        heard.append(number)
        if len(heard) == 1:
            raise KeyboardInterrupt

    numbers = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    usual = (signal.SIG_DFL, signal.default_int_handler)  # under nohup, SIGHUP stays ignored
    before = {n: signal.signal(n, handle) for n in numbers if signal.getsignal(n) in usual}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
