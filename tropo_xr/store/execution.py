"""Runs a job's chunks on whichever Dask scheduler is active, a bounded number at a time."""

import contextlib
import functools
import itertools
import math
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask

from ..base.lazy import active_client
from ..cluster import feeding, gate
from ..cluster.running import Shared, call_all, in_batches, owning, thread_count, timed
from ..synthesis.calls import Parts
from ..synthesis.plan import GENERATOR_VERSION, Plan, make_plan
from ..synthesis.run import compute_window
from .job import Job, Slab

_RETURNED_BYTES = 200_000_000  # in flight, when the slabs come back
_TASK_VALUES = 2**26  # over half a second of work, even for rain alone
_FEWEST_TASKS = 256  # a smaller run is not worth starving a cluster for
Handler = Callable[[int, Slab], Any]
Results = Iterator[tuple[int, Any]]
_TaskResults = list[tuple[int, Any]]


class _RunChunk(NamedTuple):
    """A chunk of a run, with the part of the options' data that it reads."""

    number: int
    start: int
    stop: int
    parts: Parts


@dataclass(frozen=True)
class _ChunkTask:
    """What is done with each chunk where it was computed: it is rounded, and then handled.

    Without a handler, the slab itself is the result.
    """

    token: str
    handler: Handler | None
    rounding: Callable[[Slab], Slab]

    def handle(self, index: int, slab: Slab) -> _TaskResults:
        with gate.passage(self.token):
            slab = self.rounding(slab)
            return [(index, self.handler(index, slab) if self.handler else slab)]

    def synthesise(
        self,
        names: tuple[str, ...],
        version: int,
        windows: list[_RunChunk],
        plan: Plan,
    ) -> _TaskResults:
        """Compute and handle a run's chunks in turn, so that many take the memory of one."""
        results = []
        for index, start, stop, parts in windows:
            results += self.handle(index, compute_window(names, plan, start, stop, parts, version))
        return results


def _visit(token: str, action: Callable[[int], object], indices: Sequence[int]) -> _TaskResults:
    with gate.passage(token):
        return [(index, action(index)) for index in indices]


def _group_size(job: Job, chunks: int) -> int:
    """Return how many chunks one task takes.

    A scheduler handles a few thousand tasks a second, so on a cluster a large run has several
    chunks in each.
    """
    if active_client() is None:
        return 1
    values = sum(math.prod(job.chunk_shape(name)) for name in job.series)
    fewest = max(_FEWEST_TASKS, 2 * thread_count())
    return max(min(math.ceil(_TASK_VALUES / max(values, 1)), chunks // fewest), 1)


def _groups(indices: Sequence[int], size: int) -> Iterator[Sequence[int]]:
    return (indices[at : at + size] for at in range(0, len(indices), size))


def _from_graph(
    job: Job, indices: Sequence[int], task: _ChunkTask, most: int | None
) -> Iterator[Any]:
    """Compute chunks from the series' own Dask graph, at most `most` at a time."""
    handle = dask.delayed(functools.partial(timed, task.handle))
    tasks = (
        handle(index, job.lazy_slab(index), dask_key_name=(f"write-{task.token}", index))
        for index in indices
    )
    client = active_client()
    if client is None:
        return in_batches(tasks, most)
    return feeding.feed(client, task.token, client.compute, tasks, most)


def _compute(job: Job, indices: Sequence[int], task: _ChunkTask) -> Iterator[_TaskResults]:
    """Compute chunks from the run's plan, which needs no graph, or else from the graph."""
    most, size = None, _group_size(job, len(indices))
    if task.handler is None:
        job_bytes = sum(variable.nbytes for variable in job.series.values())
        slab_bytes = max(job_bytes // max(job.chunks, 1), 1)
        most, size = max(_RETURNED_BYTES // slab_bytes, 2), 1
    if job.run is None:
        return _from_graph(job, indices, task, most)

    synthesise = functools.partial(task.synthesise, job.run.names, GENERATOR_VERSION)
    recipe = job.run.recipe

    def window(index: int) -> _RunChunk:
        start, stop = job.window(index)
        return _RunChunk(index, start, stop, recipe.parts(start, stop))

    windows = (list(map(window, group)) for group in _groups(indices, size))
    calls = (functools.partial(synthesise, own) for own in windows)
    plan = Shared(f"plan-{job.run.recipe.digest}", make_plan(job.run.recipe))
    return call_all(task.token, calls, plan, most)


@contextlib.contextmanager
def _one_by_one(token: str, batches: Iterator[_TaskResults]) -> Iterator[Results]:
    with owning(token, batches):
        yield itertools.chain.from_iterable(batches)


def execute(
    job: Job, indices: Sequence[int], handler: Handler | None = None
) -> AbstractContextManager[Results]:
    """Compute these chunks, and give each index with the handler's result, in any order.

    Without a handler the result is the chunk's slab. However the block ends, no handler is running
    after it.
    """
    task = _ChunkTask(uuid.uuid4().hex, handler, job.rounding)
    return _one_by_one(task.token, _compute(job, indices, task) if indices else iter(()))


def visit(
    job: Job, indices: Sequence[int], action: Callable[[int], object]
) -> AbstractContextManager[Results]:
    """Call `action` on the workers for each chunk's index, and give each index with its result."""
    token = uuid.uuid4().hex
    groups = _groups(indices, _group_size(job, len(indices)))
    calls = (functools.partial(_visit, token, action, group) for group in groups)
    return _one_by_one(token, call_all(token, calls))
