"""BLAS thread limits.

numpy, scipy and slycot each load their own OpenBLAS. With many small products their idle
threads spin against each other, so a call runs on one thread, except for large factorizations.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import slycot  # noqa: F401  (its BLAS must be loaded before the pools are listed)
from threadpoolctl import ThreadpoolController

_WORTH_THREADS = 600

_lock = threading.Lock()
_callers: set[object] = set()
_original: list[int] = []


@cache
def _pools() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _set(counts: list[int]) -> None:
    for pool, count in zip(_pools(), counts, strict=False):
        pool.set_num_threads(count)


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread. The last of nested or concurrent callers restores it."""
    caller = object()
    try:
        with _lock:
            if not _callers:
                _original[:] = [pool.num_threads for pool in _pools()]
            _callers.add(caller)
            _set([1] * len(_original))
        yield
    finally:
        with _lock:
            _callers.discard(caller)
            if not _callers:
                _set(_original)


@contextmanager
def threads_for(size: int) -> Iterator[None]:
    """Hand the user's threads back for one factorization, if its size pays for them."""
    if size < _WORTH_THREADS or not _callers:
        yield
        return
    try:
        _set(_original)
        yield
    finally:
        _set([1] * len(_original))
