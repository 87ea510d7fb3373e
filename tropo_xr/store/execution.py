"""Runs a job's chunks on whichever Dask scheduler is active, a bounded number at a time."""

import contextlib
import functools
import itertools
import math
import operator
import time
import uuid
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import dask
from dask.delayed import Delayed
from dask.system import CPU_COUNT
from dask.task_spec import DataNode

from ..base.lazy import active_client
from ..cluster import feeding, gate
from ..synthesis.plan import GENERATOR_VERSION, Plan, make_plan
from ..synthesis.run import compute_window
from .job import Job, Slab

_RETURNED_BYTES = 200_000_000  # in flight, when the slabs come back
_TASK_VALUES = 2**26  # over half a second of work, even for rain alone
_FEWEST_TASKS = 256  # a smaller run is not worth starving a cluster for
Handler = Callable[[int, Slab], Any]
Results = Iterator[tuple[int, Any]]
_Timed = tuple[float, list[tuple[int, Any]]]


@dataclass(frozen=True)
class _Task:
    """What is done with each chunk, where it was computed. Without a handler, its slab is the result."""

    token: str
    handler: Handler | None
    rounding: Callable[[Slab], Slab]

    def handle(self, index: int, slab: Slab) -> Any:
        with gate.passage(self.token):
            return self.handler(index, self.rounding(slab)) if self.handler else self.rounding(slab)

    def handle_one(self, index: int, slab: Slab) -> _Timed:
        began = time.perf_counter()
        result = self.handle(index, slab)
        return time.perf_counter() - began, [(index, result)]

    def synthesise(
        self, names: tuple[str, ...], version: int, windows: list[tuple[int, int, int]], plan: Plan
    ) -> _Timed:
        """One chunk after the other, so that many take no more memory than one."""
        began = time.perf_counter()
        results = [
            (i, self.handle(i, compute_window(names, plan, start, stop, version)))
            for i, start, stop in windows
        ]
        return time.perf_counter() - began, results


def _visit(token: str, action: Callable[[int], Any], indices: Sequence[int]) -> _Timed:
    began = time.perf_counter()
    with gate.passage(token):
        results = [(index, action(index)) for index in indices]
    return time.perf_counter() - began, results


def _groups(job: Job, indices: Sequence[int], client: Any) -> Iterator[Sequence[int]]:
    """A scheduler handles a few thousand tasks a second, so on a cluster a large run has several chunks in each."""
    size = 1
    if client is not None:
        values = sum(math.prod(job.chunk_shape(name)) for name in job.series)
        fewest = max(_FEWEST_TASKS, 2 * sum(client.nthreads().values()))
        size = max(min(math.ceil(_TASK_VALUES / max(values, 1)), len(indices) // fewest), 1)
    return (indices[at : at + size] for at in range(0, len(indices), size))


def _share(plan: Plan, client: Any) -> Any:
    """Sent once. Unlike scattered data, a task's result can be made again after its workers have died."""
    key = f"plan-{plan.recipe.digest}"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.compute(Delayed(key, {key: DataNode(key, plan)}))


def _send(
    client: Any, token: str, shared: list[Any], calls: list[Callable[..., _Timed]]
) -> list[Any]:
    keys = [(f"write-{token}", uuid.uuid4().hex) for _ in calls]
    return client.map(operator.call, calls, *([part] * len(calls) for part in shared), key=keys)


def _locally(tasks: Iterator[Delayed], most: int | None) -> Iterator[Any]:
    limit = min(
        feeding.PER_THREAD * (dask.config.get("num_workers", None) or CPU_COUNT), most or 2**31
    )
    while batch := list(itertools.islice(tasks, limit)):
        yield from (results for _, results in dask.compute(*batch))


def _call_all(
    client: Any,
    token: str,
    calls: Iterator[Callable[..., _Timed]],
    plan: Plan | None,
    most: int | None,
) -> Iterator[Any]:
    if client is None:
        arguments = [plan] if plan else []
        tasks = (
            dask.delayed(functools.partial(call, *arguments), name=uuid.uuid4().hex)()
            for call in calls
        )
        return _locally(tasks, most)
    shared = [_share(plan, client)] if plan else []
    return feeding.feed(client, token, functools.partial(_send, client, token, shared), calls, most)


def _compute(job: Job, indices: Sequence[int], task: _Task) -> Iterator[Any]:
    client = active_client()
    slab_bytes = max(
        sum(variable.nbytes for variable in job.series.values()) // max(job.chunks, 1), 1
    )
    most = None if task.handler else max(_RETURNED_BYTES // slab_bytes, 2)
    if job.run is None:
        handle = dask.delayed(task.handle_one)
        tasks = (
            handle(i, job.lazy_slab(i), dask_key_name=(f"write-{task.token}", i)) for i in indices
        )
        return (
            feeding.feed(client, task.token, client.compute, tasks, most)
            if client
            else _locally(tasks, most)
        )
    calls = (
        functools.partial(
            task.synthesise, job.run.names, GENERATOR_VERSION, [(i, *job.window(i)) for i in group]
        )
        for group in _groups(job, indices, client if task.handler else None)
    )
    return _call_all(client, task.token, calls, make_plan(job.run.recipe), most)


@contextlib.contextmanager
def _owning(token: str, batches: Iterator[Any]) -> Iterator[Results]:
    try:
        yield itertools.chain.from_iterable(batches)
    except BaseException:
        try:
            gate.close(token)
        finally:
            if isinstance(batches, Generator):
                batches.close()
        raise


def execute(
    job: Job, indices: Sequence[int], handler: Handler | None = None
) -> AbstractContextManager[Results]:
    """(index, the handler's result) for each chunk, or (index, slab) without a handler, in any order.

    However the block ends, no handler is running after it.
    """
    task = _Task(uuid.uuid4().hex, handler, job.rounding)
    return _owning(task.token, _compute(job, indices, task) if indices else iter(()))


def visit(
    job: Job, indices: Sequence[int], action: Callable[[int], Any]
) -> AbstractContextManager[Results]:
    """(index, the action's result) for each chunk, with nothing computed."""
    client, token = active_client(), uuid.uuid4().hex
    calls = (
        functools.partial(_visit, token, action, group) for group in _groups(job, indices, client)
    )
    return _owning(token, _call_all(client, token, calls, None, None))
