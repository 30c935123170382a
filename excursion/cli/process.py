"""Settings that only the owner of a process may make. Together they save the command a second."""

import atexit
import ctypes
import gc
import platform

_COLLECT_EVERY = 200_000  # new objects, not Python's 700: most are of modules, and never die

# The numbers by which glibc knows them, and their sizes in bytes. By default it hands each large
# temporary array back to the system, whose pages must then be faulted in again for the next.
_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = (-1, 2**27), (-2, 2**24), (-3, 2**25)


def tune() -> None:
    """Collect garbage seldom and not at exit, and keep freed memory at hand."""
    gc.set_threshold(_COLLECT_EVERY)
    atexit.register(gc.freeze)
    if platform.libc_ver()[0] == "glibc":
        for setting in (_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD):
            ctypes.CDLL(None).mallopt(*setting)
