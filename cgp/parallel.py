"""Spread independent work through joblib, with results that do not depend on the number of workers."""

import contextlib
import functools
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks for it)
import threadpoolctl

from cgp.errors import InputError

R = TypeVar("R")

_controller = functools.cache(threadpoolctl.ThreadpoolController)
_lock = threading.Lock()
_limiters: list[Any] = []


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """Hold BLAS to one thread: that is faster on small matrices, and rounds the same way in every worker."""
    # The limit is global to the process, so only the last thread to leave may lift it.
    with _lock:
        _limiters.append(_limiters[0] if _limiters else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limiter = _limiters.pop()
            if not _limiters:
                limiter.restore_original_limits()


def spread(function: Callable[..., R], tasks: Iterable[tuple], n_jobs: int | None) -> list[R]:
    """`function(*task)` for each task, in order. `n_jobs` is joblib's: None is 1, or what `parallel_config` says."""
    if n_jobs == 0:
        raise InputError("n_jobs cannot be 0: give a count of workers, or -1 for all cores.")
    tasks = list(tasks)
    if len(tasks) < 2 or (n_jobs or _configured_jobs()) == 1:
        return [_run(function, task) for task in tasks]
    import joblib

    return joblib.Parallel(n_jobs=n_jobs)(joblib.delayed(_run)(function, task) for task in tasks)


def _configured_jobs() -> int:
    # Nobody can have configured joblib without importing it.
    joblib = sys.modules.get("joblib")
    return 1 if joblib is None else joblib.effective_n_jobs(None)


def _run(function: Callable[..., R], task: tuple) -> R:
    with single_threaded():
        return function(*task)


def chunks(total: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` (but at least one) that cover `total` items."""
    size = max(size, 1)
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]
