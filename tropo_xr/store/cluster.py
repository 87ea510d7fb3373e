"""Keeps a Dask cluster supplied with a write's tasks, lets it grow, and leaves none of them running."""

import itertools
import math
import queue
import time
from collections.abc import Callable, Iterator
from typing import Any

import dask
from dask.utils import parse_timedelta

from ..errors import StoreError
from ..synthesis.plan import GENERATOR_VERSION

PER_THREAD = 8  # tasks in flight, at least
_MOST_PER_THREAD = 200
_GROWTH = 4  # times its present size that an adaptive cluster sees work for
_TO_GROW = 4096  # tasks in flight where we know that workers can be added: Dask asks for one for every ten
_POLL = 1.0  # s
SAME_PACKAGE = "install the same tropo-xr there"


def active_client() -> Any:
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    return client if hasattr(client, "scheduler_info") else None


def check_workers(client: Any, addresses: list[str] | None = None) -> None:
    """Refuse workers that could not run our tasks, or would compute other series."""

    def generator_version() -> int:  # nested, so that it is sent by value to a worker without the package
        import importlib

        importlib.import_module("tropo_xr.store.gate")
        return int(importlib.import_module("tropo_xr.synthesis.plan").GENERATOR_VERSION)

    for address, version in client.run(generator_version, workers=addresses, on_error="return").items():
        if version != GENERATOR_VERSION and not isinstance(version, OSError):  # one that has left does no harm
            found = (
                f"cannot import tropo_xr ({version})"
                if isinstance(version, Exception)
                else f"has generator version {version}"
            )
            raise StoreError(
                f"worker {address} {found}, and this run needs version {GENERATOR_VERSION}; {SAME_PACKAGE}"
            )


def _in_flight(client: Any, threads: int, seconds_each: float | None) -> int:
    """Dask scales to the work that it can see, so it is shown more than the present workers should have."""
    horizon = _GROWTH * parse_timedelta(dask.config.get("distributed.adaptive.target-duration"))
    per_thread = (
        min(max(math.ceil(horizon / seconds_each), PER_THREAD), _MOST_PER_THREAD) if seconds_each else PER_THREAD
    )
    can_grow = not threads or getattr(client.cluster, "_adaptive", None) is not None
    return max(per_thread * threads, _TO_GROW if can_grow else 1)


def _withdraw(client: Any, token: str, futures: list[Any]) -> None:
    client.cancel(futures)
    while any(token in str(key) for keys in client.processing().values() for key in keys):
        time.sleep(0.01)

    def close() -> bool:
        from tropo_xr.store import gate

        return gate.close(token, 0)

    while False in client.run(close, on_error="return").values():
        time.sleep(0.02)


def feed(
    client: Any, token: str, submit: Callable[[list[Any]], list[Any]], tasks: Iterator[Any], most: int | None
) -> Iterator[Any]:
    """Yields the results, which the futures give with the seconds that they took. At most `most` are in flight."""
    finished, pending, demand = queue.SimpleQueue[Any](), set[Any](), list[Any]()
    workers, seconds_each, looked, limit = dict[str, int](), None, time.monotonic(), 0
    is_done = False
    try:
        while True:
            if not limit or time.monotonic() > looked + _POLL:
                known, workers, looked = workers, client.nthreads(), time.monotonic()
                if joined := [address for address in workers if address not in known]:
                    check_workers(client, joined)
                limit = min(_in_flight(client, sum(workers.values()), seconds_each), most or 2**31)
            if len(pending) <= 3 * limit // 4 and (batch := list(itertools.islice(tasks, limit - len(pending)))):
                for future in submit(batch):
                    pending.add(future)
                    future.add_done_callback(finished.put)
                if not workers and not demand:
                    # Dask does not count tasks that wait for an input, and with no worker they all do.
                    demand = client.map(int, range(len(pending)), key=f"demand-{token}", pure=False, priority=-1)
            if is_done := not pending:
                return
            try:
                future = finished.get(timeout=_POLL)
            except queue.Empty:
                continue
            seconds, result = future.result()
            pending.discard(future)
            seconds_each = seconds if seconds_each is None else 0.9 * seconds_each + 0.1 * seconds
            yield result
    except ImportError as error:
        raise StoreError(f"{error}; {SAME_PACKAGE}") from None
    finally:
        if client.status == "running" and (demand or not is_done):
            _withdraw(client, token, [*pending, *demand])
