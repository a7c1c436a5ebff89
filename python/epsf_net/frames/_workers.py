"""One job over many items: in this process, in local ones, or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import pickle
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, ProcessPoolExecutor
from contextlib import ExitStack
from typing import Any

from epsf_net._base import extras
from epsf_net._native import library

Job = Callable[[Any], Any]

# Each worker has this many items waiting, which bounds the results that are held in memory.
_WAITING = 4
_POOL_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_job: Job


def processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_processes(job: Job, items: Iterable[Any], count: int) -> Iterator[Any]:
    """The results, in order. A server imports the package once, and the workers are its forks."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["epsf_net.frames"])
    with ExitStack() as stack:
        for name in set(_POOL_LIMITS) - set(os.environ):
            os.environ[name] = "1"
            stack.callback(os.environ.pop, name, None)
        pool = ProcessPoolExecutor(count, context, _adopt, (job,))
        stack.callback(pool.shutdown, cancel_futures=True)
        try:
            yield from _in_order(lambda item: pool.submit(_run_adopted, item), items, lambda: count)
        except BrokenExecutor as error:
            raise ChildProcessError(
                "A worker process died. If memory ran out, use fewer workers. In a script, call "
                'this under `if __name__ == "__main__":`.'
            ) from error


def on_cluster(job: Job, items: Iterable[Any], scheduler: Any) -> Iterator[Any]:
    """The same with a Dask scheduler's address, or a client. What a worker loses is done again."""
    distributed = extras.load("distributed", "A scheduler", extra="cluster")
    with ExitStack() as stack:
        client = scheduler
        if not isinstance(scheduler, distributed.Client):
            # A client that cannot even parse its address would never close.
            distributed.comm.registry.get_backend(distributed.comm.parse_address(scheduler)[0])
            client = stack.enter_context(distributed.Client(scheduler, set_as_default=False))
        # Data that is scattered dies with its workers, but the result of a task can be remade.
        shared = client.submit(pickle.loads, pickle.dumps(job), pure=False)
        try:
            yield from _in_order(
                lambda item: client.submit(_run_alone, shared, _Opaque(item), pure=False),
                items,
                lambda: max(sum(client.nthreads().values()), 1),
            )
        except distributed.KilledWorker as error:
            raise ChildProcessError(f"A frame kills each worker that takes it. {error}") from error
        except (CancelledError, distributed.comm.CommClosedError) as error:
            raise ConnectionError("The scheduler was lost. Run again to go on.") from error


class _Opaque:
    """Dask would look for tasks and keys inside a tuple."""

    def __init__(self, item: Any) -> None:
        self.item = item


def _in_order(submit: Job, items: Iterable[Any], workers: Callable[[], int]) -> Iterator[Any]:
    waiting: deque[Any] = deque()
    most = 0
    for number, item in enumerate(items):
        if number % 64 == 0:
            most = _WAITING * workers()
        waiting.append(submit(item))
        while len(waiting) >= most:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


def _adopt(job: Job) -> None:
    global _job
    _job = job
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _run_adopted(item: Any) -> Any:
    return _run_alone(_job, _Opaque(item))


def _run_alone(job: Job, given: _Opaque) -> Any:
    """With one thread, since the other processors have workers of their own."""
    token = library.usual_threads.set(1)
    try:
        return job(given.item)
    finally:
        library.usual_threads.reset(token)
