"""Run one function over many tasks on all cores, from a script, a notebook or the command line."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from typing import Any

import torch
from threadpoolctl import threadpool_limits

Map = Callable[[Iterable[Any]], Iterator[Any]]

_function: Callable[[Any], Any]  # set in each worker


def cores() -> int:
    if chosen := os.environ.get("GENPANIS_WORKERS", "").strip():
        return max(int(chosen), 1) if chosen.isdecimal() else 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def one_thread() -> Iterator[None]:
    """Small operations lose more to threads than they gain."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1, "blas"):
            yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def workers(function: Callable[[Any], Any], most: int) -> Iterator[Map]:
    """Yield a `map` of `function`, in order, over at most `most` single-threaded processes."""
    count = min(most, cores())
    if count < 2 or multiprocessing.current_process().daemon:
        with one_thread():
            yield lambda tasks: map(function, tasks)
        return
    import cloudpickle
    from joblib.externals import loky

    # Fresh interpreters: a fork breaks once autograd has run on a machine with a GPU.
    arguments = cloudpickle.dumps(function), os.getpid()
    pool = loky.ProcessPoolExecutor(count, initializer=_start_from_bytes, initargs=arguments)

    unfinished: set[Future] = set()

    def submit(task: Any) -> Future:
        unfinished.add(future := pool.submit(_call, task))
        return future

    def result(future: Future) -> Any:
        value = future.result()
        unfinished.remove(future)
        return value

    def parallel_map(tasks: Iterable[Any]) -> Iterator[Any]:
        futures = [submit(task) for task in tasks][::-1]
        return (result(futures.pop()) for _ in range(len(futures)))

    orderly = False
    try:
        yield parallel_map
        orderly = not unfinished
    except BrokenExecutor as fault:
        raise ChildProcessError(
            "A worker process ended abruptly, most often for lack of memory. Free some, or set "
            "GENPANIS_WORKERS=1 to work in one process."
        ) from fault
    finally:
        if not orderly:
            _abandon(pool)
        pool.shutdown()


def _abandon(pool: Any) -> None:
    """Do not wait for tasks whose results nobody wants."""
    for process in list((pool._processes or {}).values()):
        process.terminate()
    # While this end is open, the pool would wait for ever for the rest of a half-sent result.
    pool._result_queue._writer.close()


def _start(function: Callable[[Any], Any], parent: int) -> None:
    global _function
    _function = function
    os.environ["GENPANIS_WORKERS"] = (
        "1"  # the cores are taken, so nested work stays in this process
    )
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C the parent ends its workers
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    torch.set_num_threads(1)
    threadpool_limits(1)
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _start_from_bytes(function: bytes, parent: int) -> None:
    import cloudpickle

    _start(cloudpickle.loads(function), parent)  # our own bytes, straight from the parent


def _exit_with(parent: int) -> None:
    first = os.getppid() if os.name == "nt" else parent  # on Windows a launcher may stand between
    while os.getppid() == first:
        time.sleep(0.5)
    os._exit(1)


def _call(task: Any) -> Any:
    return _function(task)
