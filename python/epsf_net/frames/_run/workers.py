"""One job over many items, in local processes."""

from __future__ import annotations

import multiprocessing
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing.context import BaseContext
from typing import Any, Protocol, TypeVar

from epsf_net._native import threads

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_Result_co = TypeVar("_Result_co", covariant=True)

# Each worker has this many items waiting, which bounds the results that are held in memory.
_WAITING = 4
# A cluster may grow or shrink, so its workers are counted again after this many items.
_RECOUNT_EVERY = 64
# Each worker has one processor, so the libraries in it must start no threads.
_POOL_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# There, ProcessPoolExecutor refuses more workers than this.
_MOST_ON_WINDOWS = 61

# In a local worker, the job that it was started for. It is sent once, and not with each item.
_job: Callable[[Any], Any]


class Future(Protocol[_Result_co]):
    def result(self) -> _Result_co: ...


def in_processes(
    job: Callable[[_Item], _Result], items: Iterable[_Item], count: int
) -> Iterator[_Result]:
    """The results, in order."""
    if sys.platform == "win32":
        count = min(count, _MOST_ON_WINDOWS)
    with ExitStack() as stack:
        for name in set(_POOL_LIMITS) - set(os.environ):
            os.environ[name] = "1"
            stack.callback(os.environ.pop, name, None)
        pool = ProcessPoolExecutor(count, _context(), initializer=_start_worker, initargs=(job,))
        stack.callback(pool.shutdown, cancel_futures=True)
        try:
            yield from in_order(
                lambda item: pool.submit(_run_in_worker, item), items, lambda: count
            )
        except BrokenExecutor as error:
            raise ChildProcessError(
                "A worker process died. If memory ran out, use fewer workers. In a script, call "
                'this under `if __name__ == "__main__":`.'
            ) from error


def in_order(
    submit: Callable[[_Item], Future[_Result]],
    items: Iterable[_Item],
    count_workers: Callable[[], int],
) -> Iterator[_Result]:
    waiting: deque[Future[_Result]] = deque()
    most = 0
    for number, item in enumerate(items):
        if number % _RECOUNT_EVERY == 0:
            most = _WAITING * count_workers()
        waiting.append(submit(item))
        while len(waiting) >= most:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


def _context() -> BaseContext:
    """On Linux, a server imports the package once, and the workers are its forks."""
    if sys.platform != "linux":
        # Windows has no fork, and macOS's own libraries are not safe in one.
        return multiprocessing.get_context("spawn")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["epsf_net.frames"])
    return context


def _start_worker(job: Callable[[_Item], _Result]) -> None:
    global _job
    _job = job
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _run_in_worker(item: Any) -> Any:
    return run_on_one_thread(_job, item)


def run_on_one_thread(job: Callable[[_Item], _Result], item: _Item) -> _Result:
    """With one thread, since the other processors have workers of their own."""
    with threads.one_thread():
        return job(item)
