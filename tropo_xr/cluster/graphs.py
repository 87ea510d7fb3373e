"""Questions to a Dask graph that take the same time however many chunks it has."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np
from dask.blockwise import Blockwise
from dask.core import keys_in_tasks
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, TaskRef
from dask.typing import Key

# Layers whose name is a digest of their content: our runs, tracks and stores, and constants
_NAMED_BY_CONTENT = ("plan-", "track-", "original-stored-", "zeros_like-")


class Lookup:
    """Picks a few tasks out of a graph. Dask's own `cull` goes through every task of most layers."""

    def __init__(self, graph: HighLevelGraph) -> None:
        self.layers = graph.layers

    def _owner(self, key: object) -> str | None:
        name = key[0] if isinstance(key, tuple) and key else key
        if isinstance(name, str) and isinstance(self.layers.get(name), Blockwise):
            return name if isinstance(key, tuple) else None
        plain = (own for own, layer in self.layers.items() if not isinstance(layer, Blockwise))
        return next((own for own in plain if key in self.layers[own]), None)

    def __contains__(self, key: object) -> bool:
        return self._owner(key) is not None

    def _of_layer(self, name: str, keys: set[Key]) -> tuple[Mapping[Key, object], set[Key]]:
        """The tasks, and the keys that they need."""
        layer = self.layers[name]
        if isinstance(layer, Blockwise):
            culled, needs = layer.cull(keys, ())
            return {key: culled[key] for key in keys}, set().union(*needs.values())
        tasks = {key: layer[key] for key in keys}
        return tasks, keys_in_tasks(self, tasks.values())  # type: ignore[arg-type]

    def tasks_for(self, keys: Iterable[Key]) -> dict[Key, object]:
        """With all that they need. A key that lies outside the graph is a KeyError."""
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
    """Whether each chunk can be made by itself: not after a mean or a sum along time, nor from a cluster's memory."""
    lookup = Lookup(graph)
    try:
        early, late = lookup.tasks_for([first]), lookup.tasks_for([last])
    except KeyError:
        return False
    if any(isinstance(task, TaskRef) for task in early.values()):
        return False
    layers = len(graph.layers)
    return len(early.keys() & late.keys()) <= layers and len(late) <= 3 * len(early) + layers


def unidentified(graph: HighLevelGraph) -> list[str]:
    """The graph's inputs that may change while their names stay, as files do."""

    def is_in_memory(name: str) -> bool:
        layer = graph.layers[name]
        first = None if isinstance(layer, Blockwise) else next(iter(layer.values()), None)
        return isinstance(first.value if isinstance(first, DataNode) else first, np.ndarray)

    roots = (name for name, needs in graph.dependencies.items() if not needs)
    return [
        name for name in roots if not name.startswith(_NAMED_BY_CONTENT) and not is_in_memory(name)
    ]
