"""Letting a task reuse the memory that it frees.

Dask starts its workers with MALLOC_TRIM_THRESHOLD_ set, so glibc returns every freed array to the
system at once. Each block's temporary arrays are then paged in afresh, which takes longer than
the arithmetic on them.
"""

from __future__ import annotations

import ctypes
import os
import platform
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_TRIM, _MMAP = -1, -3  # mallopt's numbers for the two thresholds
_RELAXED = {_TRIM: 2**26, _MMAP: 2**23}  # room for a block's arrays, but not a partition's
_lock = threading.Lock()
_users = [0]


@cache
def _settings() -> tuple[Any, dict[int, int]] | None:
    """The C library, and the thresholds with which this process started, if it was given any."""
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    mmap = os.environ.get("MALLOC_MMAP_THRESHOLD_", str(2**17))
    if not (trim.isdigit() and mmap.isdigit() and platform.libc_ver()[0] == "glibc"):
        return None
    return ctypes.CDLL(None), {_TRIM: int(trim), _MMAP: int(mmap)}


def _change(users: int) -> None:
    if (found := _settings()) is None:
        return
    libc, original = found
    with _lock:
        _users[0] += users
        for number, value in (_RELAXED if _users[0] else original).items():
            libc.mallopt(number, value)
        if not _users[0]:
            libc.malloc_trim(0)


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Raise the thresholds for a while; then put them back, and return what is free."""
    _change(1)
    try:
        yield
    finally:
        _change(-1)
