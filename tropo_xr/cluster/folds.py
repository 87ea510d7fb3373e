"""A fold over the chunks of a series, and the two ways in which it is computed.

A `FoldLayer` is the fold as a layer of a Dask graph, which any scheduler can run. `compute`
recognises that layer, and gathers blocks of chunks into a `PartialFold` instead. Both merge along
the same tree, and so give the same bits.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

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
    """The steps of a statistic: summarise each chunk, merge the states, and finish.

    States are arrays and numbers, in dicts, tuples and NamedTuples, so that a checkpoint can hold
    them. No step may change its arguments, since Dask may run a task twice.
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
    """Return a chunk as a contiguous array on (row, time), given its axis of time."""
    return np.ascontiguousarray(np.moveaxis(chunk, time, -1).reshape(-1, chunk.shape[time]))


@dataclass(frozen=True)
class FoldInput:
    """The Dask array that a fold goes through. It is chunked along time alone."""

    name: str
    ndim: int
    time: int  # its axis
    chunks: tuple[int, ...]

    def key(self, chunk: int, name: str | None = None) -> Key:
        """Return the key of a chunk, in this array or in the layer `name` that is made from it."""
        index = [0] * self.ndim
        index[self.time] = chunk
        return (name or self.name, *index)


class FoldLayer(Layer):
    """Merges the layer `summaries` into the key (`name`, 0). Its tasks are made only on demand."""

    has_legacy_tasks = False

    def __init__(self, name: str, fold: Fold[Any], source: FoldInput, summaries: str) -> None:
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


class Block(NamedTuple):
    """A node of the tree of merges: its size is a power of BRANCHES, and divides its start."""

    start: int
    size: int

    @property
    def stop(self) -> int:
        return self.start + self.size

    @property
    def parent(self) -> "Block":
        size = BRANCHES * self.size
        return Block(self.start - self.start % size, size)

    @property
    def children(self) -> list["Block"]:
        size = self.size // BRANCHES
        return [Block(start, size) for start in range(self.start, self.stop, size)]


class PartialFold(NamedTuple):
    """What is known of one fold while its blocks of chunks come back, in any order.

    It is never changed, so that an interrupt cannot leave it half updated.
    """

    states: dict[Block, object]
    reached: int = 0  # of a serial fold: the chunks that `value` has been through
    value: object = None

    @classmethod
    def of(cls, fold: Fold[Any]) -> "PartialFold":
        return cls({}, 0, fold.initial)

    def merged(self, fold: Fold[Any], block: Block, state: object) -> "PartialFold":
        """Return it with a block's state, merged up the tree as far as siblings are there."""
        states = self.states | {block: state}
        while all(sibling in states for sibling in block.parent.children):
            block = block.parent
            states[block] = fold.merge(*(states.pop(child) for child in block.children))
        return self._replace(states=states)

    def added(self, fold: Fold[Any], block: Block, state: object) -> "PartialFold":
        """Return it with a block's state. A serial fold advances as far as it has no hole."""
        if fold.advance is None:
            return self.merged(fold, block, state)
        states, reached, value = self.states | {block: state}, self.reached, self.value
        for waiting in sorted(states):
            if waiting.start == reached:
                reached, value = waiting.stop, fold.advance(value, states.pop(waiting))
        return PartialFold(states, reached, value)

    def results(self, fold: Fold[Any]) -> Results:
        """Finish the fold, once every block has been added."""
        if fold.advance is not None:
            return fold.finish(self.value)
        states = dict(self.states)
        while len(states) > 1:  # the last node of each level may lack some of its children
            parent = max(states).parent
            children = [states.pop(child) for child in parent.children if child in states]
            states[parent] = fold.merge(*children)
        return fold.finish(*states.values())

    @property
    def done(self) -> list[range]:
        """The ranges of chunks that have been added, in order of time."""
        return [range(self.reached), *(range(b.start, b.stop) for b in sorted(self.states))]


def missing_blocks(done: Sequence[range], chunks: int, largest: int) -> Iterator[Block]:
    """Yield the blocks of at most `largest` chunks that are not done, in order of time."""
    start = 0
    for known in (*done, range(chunks, chunks)):
        while start < known.start:
            size = largest
            while start % size or start + size > known.start:
                size //= BRANCHES
            yield Block(start, size)
            start += size
        start = known.stop
