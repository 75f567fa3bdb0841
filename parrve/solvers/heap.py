"""Reusing freed memory.

glibc hands each large array back to the system and has the next one faulted in page by page. That took
a third of a condensation's time. With another C library these functions have nothing to do.
"""

import ctypes
import platform
from functools import cache

_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def retain() -> None:
    """From now on, this process keeps freed memory for its next arrays, until `release`."""
    if libc := _glibc():
        libc.mallopt(_M_MMAP_MAX, 0)
        libc.mallopt(_M_TRIM_THRESHOLD, -1)


def release() -> None:
    """Hand back what is free now."""
    if libc := _glibc():
        libc.malloc_trim(0)
