"""Compiled functions, and the threads that run them."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import scipy.linalg  # noqa: F401  (the BLAS controller sees only libraries already loaded)
from numba.core.caching import FunctionCache
from numba.core.types.misc import unliteral
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from excursion._core import system

T = TypeVar("T")
R = TypeVar("R")

_MAX_THREADS = 16  # work is seldom cut into more jobs than this
_PROGRESS_DELAY = 1.5  # seconds, so that quick work shows no bar

_state = threading.local()
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


class _OptionalCache(FunctionCache):
    """Numba's cache, for which a full disk or a damaged file costs a compilation and no more."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file may raise anything
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            # The index is written first, and may now point at the code of an older version.
            with suppress(OSError):
                os.unlink(self._cache_file._index_path)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile with Numba, releasing the GIL and caching on disk if a folder is writable."""
    dispatcher: Any = numba.njit(function, nogil=True, **_OPTIONS)
    with suppress(RuntimeError, OSError):  # no writable cache folder
        _avoid_read_only_cache(Path(function.__code__.co_filename).parent)
        dispatcher._cache = _OptionalCache(function)
    return dispatcher


def _avoid_read_only_cache(source: Path) -> None:
    """Numba tests a folder with `tempfile`, which on Windows loops where it may not write."""
    if not system.IS_WINDOWS or numba.config.CACHE_DIR:
        return
    beside_source = source / "__pycache__"
    if not system.is_writable(beside_source if beside_source.is_dir() else source):
        home = Path(os.environ.get("LOCALAPPDATA") or Path.home())
        numba.config.CACHE_DIR = os.environ["NUMBA_CACHE_DIR"] = str(home / "numba" / "Cache")


def awaits_cache(function: Any) -> bool:
    """Whether a `compiled` function has a cache, and nothing current in it."""
    with suppress(Exception):  # no cache, or a damaged one
        return not function._cache._cache_file._load_index()
    return False


def inlined(function: Callable[..., Any]) -> Any:
    """A part of compiled functions. Python cannot call it, which halves the time to compile."""
    part: Any = numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
    # Numba would compile it afresh for each constant that it is called with.
    typed = part.get_call_template
    part.get_call_template = lambda args, names: typed(tuple(map(unliteral, args)), names)
    return part


def n_threads() -> int:
    """The threads that a call may start: `NUMBA_NUM_THREADS`, or one inside a worker."""
    if getattr(_state, "is_worker", False):
        return 1
    return min(numba.config.NUMBA_NUM_THREADS, _MAX_THREADS)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    # Keyed by process, since a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(
        n_threads(), initializer=setattr, initargs=(_state, "is_worker", True)
    )


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread: its idle threads spin, and would take the cores from ours."""
    if getattr(_state, "is_worker", False):
        yield
        return
    with _blas().limit(limits=1):
        yield


def progress(items: Iterable[T] | None, label: str | None, total: int | None = None) -> Any:
    """A progress bar on standard error, shown only on a terminal and once the work proves long."""
    hidden = None if label and not getattr(_state, "is_worker", False) else True
    return tqdm(items, label, total, leave=False, delay=_PROGRESS_DELAY, disable=hidden)


def thread_map(function: Callable[[T], R], items: Iterable[T], label: str | None = None) -> list[R]:
    """Map over `items` on all cores, keeping their order. A `label` asks for a progress bar."""
    items = list(items)
    serial = len(items) < 2 or n_threads() == 1
    with nullcontext() if serial else serial_blas():
        results = map(function, items) if serial else _pool(os.getpid()).map(function, items)
        return list(progress(results, label, len(items)) if label else results)


def chunks(size: int, length: int) -> list[slice]:
    """Cut `range(size)` into slices of at most `length`."""
    length = max(1, length)
    return [slice(start, min(start + length, size)) for start in range(0, size, length)]
