"""Run one function over many tasks on all cores, from a script, a notebook or the command line.

Workers are threads. The kernels release the interpreter's lock, so threads fill the cores. Unlike
processes they need no fork (which breaks once torch has threads or a device), no main guard, and no
second copy of torch in memory.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from typing import Any

import torch
from threadpoolctl import threadpool_limits

from .errors import interruptible

Map = Callable[[Iterable[Any]], Iterator[Any]]

MOST_WORKERS = 8  # more would mostly wait for the interpreter, and each holds a task's memory

_worker, _turn = threading.local(), threading.RLock()
_blas_is_limited = threading.Event()  # since each search for the libraries takes milliseconds


def cores() -> int:
    if hasattr(_worker, "abandoned"):  # the cores are taken, so nested work stays in its thread
        return 1
    if chosen := os.environ.get("GENPANIS_WORKERS", "").strip():
        return max(int(chosen), 1) if chosen.isdecimal() else 1
    found = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(found or 1, MOST_WORKERS)


@contextmanager
def in_turn() -> Iterator[None]:
    """Pyro's handlers and torch's settings belong to the whole process, so a user's threads take
    turns with them. Our own workers act for the thread that has the turn."""
    with interruptible(), nullcontext() if hasattr(_worker, "abandoned") else _turn:
        yield


@contextmanager
def one_thread() -> Iterator[None]:
    """Small operations lose more to threads than they gain."""
    with in_turn(), nullcontext() if _blas_is_limited.is_set() else _limited_blas():
        before = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(before)


@contextmanager
def _limited_blas() -> Iterator[None]:
    with threadpool_limits(1, "blas"):
        try:
            _blas_is_limited.set()
            yield
        finally:
            _blas_is_limited.clear()


def leave_if_abandoned() -> None:
    """A long task calls this now and then, so that Ctrl-C or another task's error ends it."""
    if hasattr(_worker, "abandoned") and _worker.abandoned.is_set():
        raise CancelledError


@contextmanager
def workers(function: Callable[[Any], Any], most: int) -> Iterator[Map]:
    """Yield a `map` of `function`, in order, over at most `most` threads.

    Pyro's handlers and torch's seed belong to the whole process, so `function` must use neither.
    """
    count, abandoned = min(most, cores()), threading.Event()
    if count < 2:
        with one_thread():
            yield lambda tasks: map(function, tasks)
        return

    def parallel_map(tasks: Iterable[Any]) -> Iterator[Any]:
        ahead: deque[Future] = deque()  # bounded, so that results do not pile up in memory
        for task in tasks:
            ahead.append(pool.submit(function, task))
            if len(ahead) > 2 * count:
                yield _result(ahead.popleft())
        while ahead:
            yield _result(ahead.popleft())

    with one_thread():
        pool = ThreadPoolExecutor(count, "genpanis", setattr, (_worker, "abandoned", abandoned))
        try:
            yield parallel_map
        finally:
            abandoned.set()
            pool.shutdown(cancel_futures=True)


def _result(future: Future) -> Any:
    while not wait([future], 0.2).done:  # on Windows, Ctrl-C cannot interrupt an endless wait
        pass
    return future.result()
