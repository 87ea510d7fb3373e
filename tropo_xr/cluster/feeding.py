"""Keeps a Dask cluster supplied with tasks, lets it grow, and leaves none of them running."""

import contextlib
import itertools
import math
import queue
import time
import uuid
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import dask
from dask.utils import parse_timedelta

from ..errors import StoreError
from ..synthesis.plan import GENERATOR_VERSION
from ..version import code_version

if TYPE_CHECKING:
    from distributed import Client, Future, Worker

PER_THREAD = 8  # tasks in flight, at least
_MOST_PER_THREAD = 200
_GROWTH = 4  # times its present size that an adaptive cluster sees work for
# Tasks in flight where we know that workers can be added: Dask asks for one for every ten
_TO_GROW = 4096
_POLL, _LONGEST_POLL = 1.0, 10.0  # s
_MOST_FETCHED = 32


def _worker_check() -> Callable[[], str | None]:
    """Return a function that says how a worker's code differs from this process's, or None.

    The function is nested, so that it is sent by value and runs on a worker without the package.
    """
    generator, package = GENERATOR_VERSION, code_version()

    def fault() -> str | None:
        import importlib

        try:
            version = importlib.import_module("tropo_xr.version")
            importlib.import_module("tropo_xr.cluster.gate")
            own_generator = importlib.import_module("tropo_xr.synthesis.plan").GENERATOR_VERSION
            # A release without `code_version` has only its number.
            own_package = getattr(version, "code_version", lambda: version.__version__)()
        except Exception as error:
            return f"cannot import tropo_xr ({error})"
        if own_generator != generator:
            return f"has generator version {own_generator}, and this run needs version {generator}"
        if own_package != package:
            return f"has tropo-xr {own_package}, whose code differs from this process's {package}"
        return None

    return fault


def _refusal(address: str, fault: str) -> StoreError:
    return StoreError(f"worker {address} {fault}; install the same tropo-xr there")


def check_workers(client: "Client") -> None:
    """Refuse workers that could not run our tasks, or would compute other series."""
    for address, fault in client.run(_worker_check(), on_error="ignore").items():
        if fault:
            raise _refusal(address, fault)


@contextlib.contextmanager
def _watching_newcomers(client: "Client", token: str) -> Iterator[Callable[[], None]]:
    """Have each worker check its code as it joins, and give a function that raises any fault.

    A worker that cannot unpickle a task would otherwise leave and tell nobody why.
    """
    from distributed import WorkerPlugin

    topic, inspect = f"tropo-xr-{token}", _worker_check()

    class Inspector(WorkerPlugin):
        async def setup(self, worker: "Worker") -> None:
            if fault := inspect():
                await worker.scheduler.log_event(
                    topic=topic, msg={"worker": worker.address, "fault": fault}
                )

    def check() -> None:
        for _, event in client.get_events(topic):
            raise _refusal(event["worker"], event["fault"])

    try:
        with contextlib.suppress(OSError):  # a worker has just left
            client.register_plugin(Inspector(), name=topic)
        yield check
    finally:
        if client.status == "running":
            with contextlib.suppress(OSError, ValueError):
                client.unregister_worker_plugin(topic)


def _in_flight(client: "Client", threads: int, seconds_each: float | None) -> int:
    """Return the number of tasks to keep in flight.

    Dask scales to the work that it can see, so it is shown more than the present workers should
    have.
    """
    horizon = _GROWTH * parse_timedelta(dask.config.get("distributed.adaptive.target-duration"))
    per_thread = (
        min(max(math.ceil(horizon / seconds_each), PER_THREAD), _MOST_PER_THREAD)
        if seconds_each
        else PER_THREAD
    )
    can_grow = not threads or getattr(client.cluster, "_adaptive", None) is not None
    return max(per_thread * threads, _TO_GROW if can_grow else 1)


def _withdraw(client: "Client", token: str, futures: list["Future"]) -> None:
    """Cancel the futures, and wait until no worker is inside one of their tasks."""
    client.cancel(futures)
    while any(token in str(key) for keys in client.processing().values() for key in keys):
        time.sleep(0.01)

    def close() -> bool:
        from tropo_xr.cluster import gate

        return gate.close(token, 0)

    while False in client.run(close, on_error="return").values():
        time.sleep(0.02)


def _finished_futures(finished: "queue.SimpleQueue[Future]") -> list["Future"]:
    """Wait briefly, and take all futures that are ready, since each fetch has a fixed cost."""
    ready = []
    with contextlib.suppress(queue.Empty):
        ready.append(finished.get(timeout=_POLL))
        while len(ready) < _MOST_FETCHED:
            ready.append(finished.get_nowait())
    return ready


class _Supply:
    """Knows how many tasks may be in flight. It asks the cluster less often as a run goes on."""

    def __init__(self, client: "Client", most: int | None, check: Callable[[], None]) -> None:
        self._client, self._most, self._check = client, most, check
        self._began = time.monotonic()
        self._next_look = -math.inf
        self._seconds_each: float | None = None
        self.threads = 0
        self.limit = 0

    def look_if_due(self) -> None:
        now = time.monotonic()
        if now < self._next_look:
            return
        self._check()
        self.threads = sum(self._client.nthreads().values())
        wanted = _in_flight(self._client, self.threads, self._seconds_each)
        self.limit = min(wanted, self._most or wanted)
        pause = min(max((now - self._began) / 2, _POLL), _LONGEST_POLL)
        self._next_look = time.monotonic() + (pause if self.threads else _POLL)

    def note(self, seconds: float) -> None:
        """Add the seconds that a task took to their running mean."""
        usual = seconds if self._seconds_each is None else self._seconds_each
        self._seconds_each = 0.9 * usual + 0.1 * seconds

    def room(self, pending: int) -> int:
        """Return how many tasks to submit now: at first one for each thread, to start all soon."""
        if not pending and self.threads:
            return min(self.threads, self.limit)
        return self.limit - pending if pending <= 3 * self.limit // 4 else 0


def _stand_ins(client: "Client", count: int) -> list["Future"]:
    """Submit trivial tasks that make a cluster without workers grow.

    Dask does not count tasks that wait for an input, and with no worker all of ours do.
    """
    return client.map(int, range(count), key=f"demand-{uuid.uuid4().hex}", pure=False, priority=-1)


def feed(
    client: "Client",
    token: str,
    submit: Callable[[list[Any]], list["Future"]],
    tasks: Iterator[Any],
    most: int | None,
) -> Iterator[Any]:
    """Submit the tasks, at most `most` at a time, and yield their results as they finish.

    Each future gives the seconds that its task took, and then the result.
    """
    finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
    pending: set[Future] = set()
    demand: list[Future] = []
    with _watching_newcomers(client, token) as check_newcomers:
        supply = _Supply(client, most, check_newcomers)
        try:
            while True:
                supply.look_if_due()
                while batch := list(itertools.islice(tasks, supply.room(len(pending)))):
                    for future in submit(batch):
                        pending.add(future)
                        future.add_done_callback(finished.put)
                    if not supply.threads:
                        demand += _stand_ins(client, len(batch))
                if not pending:
                    return
                ready = _finished_futures(finished)
                if any(future.status == "error" for future in ready):
                    check_newcomers()
                for seconds, result in client.gather(ready) if ready else ():
                    supply.note(seconds)
                    yield result
                pending.difference_update(ready)
        except BaseException:
            if client.status == "running":
                _withdraw(client, token, [*pending, *demand])
            raise
