"""Runs a job's chunks on whichever Dask scheduler is active, a bounded number at a time."""

import itertools
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import dask
from dask.delayed import Delayed
from dask.system import CPU_COUNT
from dask.task_spec import DataNode

from ..errors import StoreError
from ..synthesis.plan import GENERATOR_VERSION, Plan, make_plan
from ..synthesis.run import compute_window
from .job import Job, Slab

_PER_THREAD = 8  # chunks in flight, when only their numbers come back
_RETURNED_BYTES = 200_000_000  # in flight, when the slabs do
Handler = Callable[[int, Slab], Any]


def active_client() -> Any:
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    return client if hasattr(client, "scheduler_info") else None


def check_workers(job: Job) -> None:
    """Refuse a cluster that would compute other series. A worker that joins later fails on its first chunk."""

    def generator_version() -> int:  # nested, so that it is sent by value to a worker without the package
        import importlib

        return int(importlib.import_module("tropo_xr.synthesis.plan").GENERATOR_VERSION)

    if job.run is None or (client := active_client()) is None:
        return
    for address, version in client.run(generator_version, on_error="return").items():
        if version != GENERATOR_VERSION:
            found = (
                f"cannot import tropo_xr ({version})"
                if isinstance(version, Exception)
                else f"has generator version {version}"
            )
            raise StoreError(
                f"worker {address} {found}, and this run needs version {GENERATOR_VERSION}; "
                "install the same tropo-xr there"
            )


def _handle(handler: Handler | None, rounding: Callable[[Slab], Slab], index: int, slab: Slab) -> tuple[int, Any]:
    return index, handler(index, rounding(slab)) if handler else rounding(slab)


def _synthesise_and_handle(
    handling: tuple[Any, ...], names: tuple[str, ...], version: int, plan: Plan, index: int, start: int, stop: int
) -> tuple[int, Any]:
    """One task, so that a chunk is written where it was computed."""
    return _handle(*handling, index, compute_window(names, plan, start, stop, version))  # type: ignore[call-arg]


def _tasks(job: Job, indices: Iterable[int], handler: Handler | None, client: Any) -> Iterator[Delayed]:
    token, shared = uuid.uuid4().hex, None
    for index in indices:
        key = ("write-" + token, index)
        if job.run is None:
            yield dask.delayed(_handle)(handler, job.rounding, index, job.lazy_slab(index), dask_key_name=key)
            continue
        if shared is None:
            shared = _share(make_plan(job.run.recipe), client)
        arguments = ((handler, job.rounding), job.run.names, GENERATOR_VERSION, shared, index, *job.window(index))
        yield dask.delayed(_synthesise_and_handle)(*arguments, dask_key_name=key)


def _share(plan: Plan, client: Any) -> Any:
    """Sent once. Unlike scattered data, a task's result can be made again after its workers have died."""
    key = f"plan-{plan.recipe.digest}"
    shared = Delayed(key, {key: DataNode(key, plan)})
    if client is None:
        return shared
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.compute(shared)


def execute(job: Job, indices: Iterable[int], handler: Handler | None = None) -> Iterator[tuple[int, Any]]:
    """Yields (index, the handler's result) for each chunk, or (index, slab) without a handler, in any order."""
    client = active_client()
    tasks = _tasks(job, indices, handler, client)
    slab_bytes = max(sum(variable.nbytes for variable in job.series.values()) // max(job.chunks, 1), 1)

    def in_flight() -> int:
        threads = sum(client.nthreads().values()) if client else dask.config.get("num_workers", None) or CPU_COUNT
        most = _PER_THREAD * max(threads, 1)
        return most if handler else max(min(most, _RETURNED_BYTES // slab_bytes), 2)

    if client is None:
        while batch := list(itertools.islice(tasks, in_flight())):
            yield from dask.compute(*batch)
    else:
        yield from _on_cluster(client, tasks, in_flight)


def _on_cluster(client: Any, tasks: Iterator[Delayed], in_flight: Callable[[], int]) -> Iterator[tuple[int, Any]]:
    from distributed import as_completed

    finished, pending, limit = as_completed(loop=client.loop), set[Any](), in_flight()
    try:
        while True:
            if len(pending) <= limit // 2:
                limit = in_flight()  # a cluster can grow and shrink
                batch = list(itertools.islice(tasks, max(limit - len(pending), 0)))
                futures = client.compute(batch) if batch else []
                pending.update(futures)
                finished.update(futures)
            if not pending:
                return
            future = next(finished)
            pending.discard(future)
            yield future.result()
    finally:
        if pending and client.status == "running":
            client.cancel(list(pending))
