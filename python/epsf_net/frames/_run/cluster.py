"""One job over many items, on a Dask cluster whose workers have this version of the package."""

from __future__ import annotations

import importlib
import pickle
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack
from functools import partial
from typing import Any, Generic, Protocol, TypeVar

from epsf_net._base import extras, version
from epsf_net._base.errors import BadInputError
from epsf_net.frames._io.messages import warn
from epsf_net.frames._run.workers import Future, in_order, run_on_one_thread

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# The workers are looked at whenever a result takes this long. It is time enough for one to start.
_PATIENCE_SECONDS = 10.0


class DaskClient(Protocol):
    """A ``distributed.Client``. That package is optional, so its class cannot be named."""

    def nthreads(self) -> dict[str, int]: ...

    def run(
        self, function: Callable[[], _Result], *, workers: list[str], on_error: str
    ) -> dict[str, _Result]: ...


def on_cluster(
    job: Callable[[_Item], _Result], items: Iterable[_Item], scheduler: str | DaskClient
) -> Iterator[_Result]:
    """The results in order, from a scheduler's address or a client. Lost work is done again."""
    distributed = extras.load("distributed", "A scheduler", extra="cluster")
    with ExitStack() as stack:
        if isinstance(scheduler, distributed.Client):
            client = scheduler
        else:
            # A client that cannot even parse its address would never close.
            try:
                scheme, _ = distributed.comm.parse_address(scheduler)
                distributed.comm.registry.get_backend(scheme)
            except ValueError as error:
                raise BadInputError(f"`scheduler` is not an address: {error}") from error
            client = stack.enter_context(distributed.Client(scheduler, set_as_default=False))
        watch = _WorkerWatch(client)
        # Data that is scattered dies with its workers, but the result of a task can be remade.
        shared = client.submit(pickle.loads, pickle.dumps(job), pure=False)

        def submit(item: _Item) -> Future[_Result]:
            task = _Task(item, version.__version__)
            return _WatchedFuture(client.submit(_run, shared, task, pure=False), watch)

        try:
            yield from in_order(submit, items, lambda: max(watch.count_threads(), 1))
        except distributed.KilledWorker as error:
            raise ChildProcessError(f"A frame kills each worker that takes it. {error}") from error
        except (CancelledError, distributed.comm.CommClosedError) as error:
            raise ConnectionError("The scheduler was lost. Run again to go on.") from error


class _WorkerWatch:
    """It asks each worker for its version, once. Dask itself compares only its own packages."""

    def __init__(self, client: DaskClient) -> None:
        self._client = client
        self._accepted: set[str] = set()
        self._has_warned = False

    def count_threads(self) -> int:
        threads = self._client.nthreads()
        new = sorted(threads.keys() - self._accepted)
        if new:
            # A worker that is lost just now gives no answer, and does no work either.
            answers = self._client.run(_version_probe(), workers=new, on_error="ignore")
            for address, found in answers.items():
                _require_version(f"The worker at {address}", found, version.__version__)
            self._accepted.update(answers)
        return sum(threads.values())

    def look(self) -> None:
        # The run goes on waiting, since a cluster may get its workers from a queue.
        if not self.count_threads() and not self._has_warned:
            self._has_warned = True
            warn("The scheduler has no workers. Waiting for one: start it with `dask worker`.")


class _WatchedFuture(Generic[_Result]):
    """A ``distributed.Future``, which is never waited for in silence."""

    def __init__(self, future: Any, watch: _WorkerWatch) -> None:
        self._future = future
        self._watch = watch

    def result(self) -> _Result:
        while True:
            try:
                result: _Result = self._future.result(timeout=_PATIENCE_SECONDS)
                return result
            except Exception as error:
                # A new worker of another version may fail even to unpickle its task.
                self._watch.look()
                if not isinstance(error, TimeoutError) or self._future.status == "error":
                    raise


class _Task(Generic[_Item]):
    """An item that Dask passes on as it is. It looks inside tuples and dataclasses."""

    def __init__(self, item: _Item, version: str) -> None:
        self.item = item
        self.version = version


def _run(job: Callable[[_Item], _Result], task: _Task[_Item]) -> _Result:
    # A worker that joins in the middle of a run may get a task before it has been asked.
    _require_version("A worker", version.__version__, task.version)
    return run_on_one_thread(job, task.item)


def _version_probe() -> Callable[[], str | None]:
    """A local function is pickled whole, so a worker can run it without this module."""

    def version_in(module: str) -> str | None:
        try:
            return str(importlib.import_module(module).__version__)
        except ImportError:
            return None

    return partial(version_in, version.__name__)


def _require_version(worker: str, found: str | None, wanted: str) -> None:
    if found != wanted:
        has = "no epsf-net, or an older one" if found is None else f"epsf-net {found}"
        raise BadInputError(
            f"{worker} has {has}, and this is {wanted}. Install the same version on every machine."
        )
