"""A sweep: one pass over time for all the folds that have the same chunks.

A worker makes each block of chunks from the series' own Dask graph. Whatever is asked of that graph
here takes the same time however many chunks it has.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import dask.local
import numpy as np
from dask.blockwise import Blockwise
from dask.core import keys_in_tasks
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef
from dask.typing import Key

from . import gate
from .folds import BRANCHES, Block, FoldLayer

# A checkpoint knows its study by Dask's tokens. These inputs have a digest of their content in
# theirs: our runs, tracks and stores, and constants.
_NAMED_BY_CONTENT = ("plan-", "track-", "original-stored-", "zeros_like-")
_LONGEST_TASK = 512  # chunks: about ten seconds in the default ones
_LONGEST_LOCAL_TASK = 8  # threads cost nothing to feed, and an interrupt waits for their tasks
_FEWEST_TASKS = 128
_TASKS_PER_THREAD = 4  # at least. Fewer leave threads idle at the end, and more busy the client


class TaskLookup:
    """Picks a few tasks out of a graph, where Dask's `cull` would go through nearly all."""

    def __init__(self, graph: HighLevelGraph) -> None:
        self.layers = graph.layers

    def _owner(self, key: object) -> str | None:
        """Return the name of the layer that has a key, or None."""
        name = key[0] if isinstance(key, tuple) and key else key
        if isinstance(name, str) and isinstance(self.layers.get(name), Blockwise):
            return name if isinstance(key, tuple) else None
        plain = (own for own, layer in self.layers.items() if not isinstance(layer, Blockwise))
        return next((own for own in plain if key in self.layers[own]), None)

    def __contains__(self, key: object) -> bool:
        return self._owner(key) is not None

    def _of_layer(self, name: str, keys: set[Key]) -> tuple[Mapping[Key, object], set[Key]]:
        """Return the tasks of some keys in one layer, and the keys that those need."""
        layer = self.layers[name]
        if isinstance(layer, Blockwise):
            culled, needs = layer.cull(keys, ())
            return {key: culled[key] for key in keys}, set().union(*needs.values())
        tasks = {key: layer[key] for key in keys}
        return tasks, keys_in_tasks(self, tasks.values())  # type: ignore[arg-type]

    def tasks_for(self, keys: Iterable[Key]) -> dict[Key, object]:
        """Return the tasks of the keys, with all that they need, or raise KeyError."""
        tasks: dict[Key, object] = {}
        wanted = set(keys)
        while wanted:
            by_layer = defaultdict(set)
            for key in wanted:
                by_layer[self._owner(key) or ""].add(key)
            needed: set[Key] = set()
            for name, own in by_layer.items():
                found, needs = self._of_layer(name, own)
                tasks |= found
                needed |= needs
            wanted = needed - tasks.keys()
        return tasks


def is_chunk_by_chunk(graph: HighLevelGraph, first: Key, last: Key) -> bool:
    """Whether each chunk of an array can be made by itself, judged by its first and its last.

    That is not so after a mean or a sum along time, nor for data in a cluster's memory.
    """
    lookup = TaskLookup(graph)
    try:
        early, late = lookup.tasks_for([first]), lookup.tasks_for([last])
    except KeyError:
        return False
    if any(isinstance(task, TaskRef) for task in early.values()):
        return False
    layers = len(graph.layers)
    return len(early.keys() & late.keys()) <= layers and len(late) <= 3 * len(early) + layers


def unidentified_inputs(graph: HighLevelGraph) -> list[str]:
    """Return the graph's inputs that may change while their names stay, as files do."""

    def is_in_memory(name: str) -> bool:
        layer = graph.layers[name]
        first = None if isinstance(layer, Blockwise) else next(iter(layer.values()), None)
        return isinstance(first.value if isinstance(first, DataNode) else first, np.ndarray)

    roots = (name for name, needs in graph.dependencies.items() if not needs)
    return [
        name for name in roots if not name.startswith(_NAMED_BY_CONTENT) and not is_in_memory(name)
    ]


def block_size(chunks: int, threads: int, *, is_local: bool) -> int:
    """Return the number of chunks in one task, which is a power of `BRANCHES`."""
    if is_local:
        most = min(chunks // (4 * threads), _LONGEST_LOCAL_TASK)
    else:
        most = min(chunks // max(_FEWEST_TASKS, _TASKS_PER_THREAD * threads), _LONGEST_TASK)
    sizes = (BRANCHES**power for power in itertools.count(1))
    return next(size for size in sizes if size > most) // BRANCHES


class Sweep:
    """The folds of one pass. It goes to each worker once, and they make their own tasks from it."""

    def __init__(self, graph: HighLevelGraph, layers: Sequence[FoldLayer]) -> None:
        self.names = [layer.name for layer in layers]
        self.folds = [layer.fold for layer in layers]
        self.sources = [layer.source for layer in layers]
        self.lookup = TaskLookup(graph.cull_layers([source.name for source in self.sources]))
        self.chunks = len(self.sources[0].chunks)
        self.starts = np.cumsum((0, *self.sources[0].chunks))

    def _summaries(self, chunks: range) -> list[list[object]]:
        """Return the states on (chunk, fold).

        Neighbouring chunks are made together, since a delay makes them share work.
        """
        tasks = self.lookup.tasks_for(source.key(at) for source in self.sources for at in chunks)
        keys = [[(name, at) for name in self.names] for at in chunks]
        for at, own in zip(chunks, keys, strict=True):
            for key, fold, source in zip(own, self.folds, self.sources, strict=True):
                chunk, start = TaskRef(source.key(at)), int(self.starts[at])
                tasks[key] = Task(key, fold.summarise_chunk, source.time, chunk, start)
        return dask.local.get_sync(tasks, keys, callbacks=())  # type: ignore[arg-type]

    def states(self, token: str, block: Block) -> Sequence[object]:
        """Return the state of each fold, merged as far as the block reaches."""
        if block.size > BRANCHES:
            parts = [self.states(token, child) for child in block.children]
        else:
            with gate.passage(token):
                parts = list(self._summaries(range(block.start, block.stop)))
        if block.size == 1:
            return parts[0]
        by_fold = zip(self.folds, zip(*parts, strict=True), strict=True)
        return [fold.merge(*states) for fold, states in by_fold]


def do_block(token: str, block: Block, sweep: Sweep) -> tuple[Block, Sequence[object]]:
    """Make one block of a sweep. This is the task that a worker runs."""
    return block, sweep.states(token, block)
