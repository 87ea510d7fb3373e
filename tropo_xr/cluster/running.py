"""Spells long tasks on whichever Dask scheduler is active, a bounded number at a time."""

import contextlib
import functools
import itertools
import time
import uuid
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import dask
import dask.threaded
from dask.base import get_scheduler
from dask.delayed import Delayed
from dask.system import CPU_COUNT
from dask.task_spec import DataNode

from ..base.lazy import active_client
from . import feeding, gate

if TYPE_CHECKING:
    from distributed import Client, Future

_Result = TypeVar("_Result")


class Shared(NamedTuple):
    """What all tasks need. It is sent once, and is the last argument of each."""

    key: str
    value: object


def timed(call: Callable[..., _Result], *arguments: object) -> tuple[float, _Result]:
    """Return the seconds that a call takes, by which a cluster is fed, and its result."""
    began = time.perf_counter()
    result = call(*arguments)
    return time.perf_counter() - began, result


def thread_count() -> int:
    """Return the number of threads of the active cluster, or else of the local scheduler."""
    client = active_client()
    if client is not None:
        return sum(client.nthreads().values())
    return dask.config.get("num_workers", None) or CPU_COUNT


def _sent(shared: Shared, client: "Client") -> "Future":
    """Send the shared value as a task's result, which can be made again if its workers die."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.compute(Delayed(shared.key, {shared.key: DataNode(shared.key, shared.value)}))


def _submit(
    client: "Client", token: str, shared: list["Future"], calls: list[Callable[..., object]]
) -> list["Future"]:
    keys = [(f"task-{token}", uuid.uuid4().hex) for _ in calls]
    arguments = ([part] * len(calls) for part in shared)
    return client.map(timed, calls, *arguments, key=keys)


def _limit(most: int | None) -> int:
    return min(feeding.PER_THREAD * thread_count(), most or 2**31)


def in_batches(tasks: Iterator[Delayed], most: int | None) -> Iterator[object]:
    """Compute `timed` tasks in batches on a local scheduler, and yield their results."""
    while batch := list(itertools.islice(tasks, _limit(most))):
        yield from (result for _, result in dask.compute(*batch))


def _on_threads(calls: Iterator[Callable[[], _Result]], most: int | None) -> Iterator[_Result]:
    """Yield results from a pool that is kept full, where batches would wait for their slowest."""
    pool, limit = ThreadPoolExecutor(thread_count()), _limit(most)
    try:
        pending = {pool.submit(call) for call in itertools.islice(calls, limit)}
        while pending:
            done, pending = wait(pending, return_when=FIRST_COMPLETED)
            for future in done:
                yield future.result()
                pending |= {pool.submit(call) for call in itertools.islice(calls, 1)}
    finally:
        pool.shutdown(cancel_futures=True)


def call_all(
    token: str,
    calls: Iterable[Callable[..., _Result]],
    shared: Shared | None = None,
    most: int | None = None,
) -> Iterator[_Result]:
    """Run the calls, at most `most` at a time, and yield their results in any order."""
    client = active_client()
    if client is not None:
        futures = [] if shared is None else [_sent(shared, client)]
        submit = functools.partial(_submit, client, token, futures)
        return feeding.feed(client, token, submit, iter(calls), most)

    arguments = [] if shared is None else [shared.value]
    ready = (functools.partial(call, *arguments) for call in calls)
    if get_scheduler() in (None, dask.threaded.get) and not dask.config.get("pool", None):
        return _on_threads(ready, most)
    tasks = (
        dask.delayed(functools.partial(timed, call), name=uuid.uuid4().hex)() for call in ready
    )
    return in_batches(tasks, most)  # type: ignore[return-value]


@contextlib.contextmanager
def owning(token: str, results: Iterator[_Result]) -> Iterator[Iterator[_Result]]:
    """Give the results, and on any error stop their tasks and wait for those that have begun."""
    try:
        yield results
    except BaseException:
        try:
            gate.close(token)
        finally:
            if isinstance(results, Generator):
                results.close()
        raise
