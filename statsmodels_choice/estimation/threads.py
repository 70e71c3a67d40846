"""Running blocks on threads, in an order that does not depend on how many there are."""

from __future__ import annotations

import multiprocessing
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
_local = threading.local()
_lock = threading.Lock()
_blas: dict[str, Any] = {"users": 0}


def thread_count() -> int:
    """Use the cores that this process may, unless the user's OMP_NUM_THREADS says otherwise."""
    import joblib

    if getattr(_local, "serial", False):
        return 1
    wanted = os.environ.get("OMP_NUM_THREADS", "")
    if wanted.isdigit() and int(wanted) > 0 and not _left_by_dask():
        return int(wanted)
    return joblib.cpu_count()


def _left_by_dask() -> bool:
    """Whether OMP_NUM_THREADS is only what a local cluster set here for its workers to inherit.

    Dask adds those of its variables that are not yet set, in a fixed order, and the environment
    keeps that order. So the user's own setting, even of 1, does not follow Dask's first.
    """
    if "distributed.nanny" not in sys.modules or multiprocessing.parent_process() is not None:
        return False
    settings = sys.modules["dask"].config.get("distributed.nanny.pre-spawn-environ", {})
    names = "MALLOC_TRIM_THRESHOLD_", "OMP_NUM_THREADS"
    first, second = ((name, str(settings.get(name))) for name in names)
    return (first, second) in pairwise(os.environ.items())


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def single_blas() -> Iterator[None]:
    """Keep BLAS to one thread. Its own threads would fight ours, and reorder its sums."""
    with _lock:
        if not _blas["users"]:
            _blas["limit"] = _controller().limit(limits=1, user_api="blas")
        _blas["users"] += 1
    try:
        yield
    finally:
        with _lock:
            _blas["users"] -= 1
            if not _blas["users"]:
                _blas.pop("limit").restore_original_limits()


@contextmanager
def serial() -> Iterator[None]:
    """Run blocks on the calling thread, for work that is parallel at a higher level."""
    before, _local.serial = getattr(_local, "serial", False), True
    try:
        yield
    finally:
        _local.serial = before


def run_in_order(task: Callable[[int], T], count: int, consume: Callable[[T], object]) -> None:
    """Hand task(0), task(1), ... to `consume`. Few are in flight, so an interrupt stops soon."""
    workers = min(thread_count(), count) if count > 1 else 1

    def work(number: int) -> T:
        with serial():
            return task(number)

    with single_blas():
        if workers <= 1:
            for number in range(count):
                consume(task(number))
            return
        pool = ThreadPoolExecutor(workers, thread_name_prefix="statsmodels_choice")
        pending: deque[Future[T]] = deque()
        try:
            for number in range(count):
                pending.append(pool.submit(work, number))
                if len(pending) > 2 * workers:
                    consume(pending.popleft().result())
            while pending:
                consume(pending.popleft().result())
        finally:
            pool.shutdown(cancel_futures=True)
