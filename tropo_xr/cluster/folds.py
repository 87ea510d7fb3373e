"""A fold over the chunks of a series, as a layer of a Dask graph that `compute` can recognise."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from dask.highlevelgraph import Layer
from dask.task_spec import Task, TaskRef
from dask.typing import Key
from numpy.typing import ArrayLike

from ..base.arrays import Samples

BRANCHES = 8  # of the tree of merges. It is the same on any scheduler, and so is the rounding
State = TypeVar("State")
Results = Mapping[str, ArrayLike]


@dataclass(frozen=True)
class Fold(Generic[State]):
    """States are arrays and numbers, in dicts, tuples and NamedTuples, so that a checkpoint can hold them.

    No step may change its arguments, since Dask may run a task twice.
    """

    summarise: Callable[[Samples, int], State]  # a chunk on (row, time), and its first position
    merge: Callable[..., State]  # neighbours, in order of time
    finish: Callable[[Any], Results]
    # For what depends on all that went before: `advance` takes a value from `initial` on through
    # each state in turn, and `finish` gets that value. Only this part is serial.
    initial: object = None
    advance: Callable[[Any, State], object] | None = None

    def summarise_chunk(self, time: int, chunk: Samples, start: int) -> State:
        return self.summarise(as_rows(time, chunk), start)


def as_rows(time: int, chunk: Samples) -> Samples:
    return np.ascontiguousarray(np.moveaxis(chunk, time, -1).reshape(-1, chunk.shape[time]))


@dataclass(frozen=True)
class Source:
    """A Dask array that is chunked along time alone."""

    name: str
    ndim: int
    time: int  # its axis
    chunks: tuple[int, ...]

    def key(self, chunk: int, name: str | None = None) -> Key:
        index = [0] * self.ndim
        index[self.time] = chunk
        return (name or self.name, *index)


class FoldLayer(Layer):
    """Merges the layer `summaries` into the key (`name`, 0). Its tasks are made only if Dask asks for them."""

    has_legacy_tasks = False

    def __init__(self, name: str, fold: Fold[Any], source: Source, summaries: str) -> None:
        super().__init__()
        self.name, self.fold, self.source, self.summaries = name, fold, source, summaries

    @functools.cached_property
    def _tasks(self) -> dict[Key, Task]:
        tasks: dict[Key, Task] = {}

        def added(function: Callable[..., object], *parts: object) -> TaskRef:
            key = f"merge-{self.name}", len(tasks)
            tasks[key] = Task(key, function, *parts)
            return TaskRef(key)

        chunks = range(len(self.source.chunks))
        states = [TaskRef(self.source.key(chunk, self.summaries)) for chunk in chunks]
        if self.fold.advance is not None:
            advance = functools.partial(added, self.fold.advance)
            states = [functools.reduce(advance, states[1:], advance(self.fold.initial, states[0]))]
        while len(states) > 1:
            groups = (states[at : at + BRANCHES] for at in range(0, len(states), BRANCHES))
            states = list(itertools.starmap(functools.partial(added, self.fold.merge), groups))
        tasks[self.name, 0] = Task((self.name, 0), self.fold.finish, states[0])
        return tasks

    def is_materialized(self) -> bool:
        return "_tasks" in vars(self)

    def get_output_keys(self) -> set[Key]:
        return set(self._tasks)

    def __getitem__(self, key: Key) -> Task:
        return self._tasks[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._tasks)

    def __len__(self) -> int:
        return len(self._tasks)
