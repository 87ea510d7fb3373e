"""Dask arrays along time whose graphs take the same time to build at any length."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.base import get_scheduler
from dask.blockwise import blockwise
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.layers import ArraySliceDep
from dask.task_spec import TaskRef

CHUNK_VALUES = 2**22  # in a chunk by default, over all its sites


def chunk_sizes(size: int, chunk: int) -> tuple[int, ...]:
    return (chunk,) * (size // chunk) + ((size % chunk,) if size % chunk else ())


def _call_on_window(function: Callable[..., Any], window: tuple[slice], *shared: Any) -> Any:
    return function(*shared, window[0].start, window[0].stop)


@dataclass(frozen=True)
class _ChunkWindow:
    """One chunk's positions and its own data. In a tuple, Dask would look for keys and tasks."""

    start: int
    stop: int
    own: object


class _WindowsWithData(ArraySliceDep):
    """Cuts out a chunk's own data only when its task is made."""

    def __init__(
        self, chunks: tuple[tuple[int, ...]], own: Callable[[int, int], object], name: str
    ) -> None:
        super().__init__(chunks)
        self.own, self.name = own, name

    def __getitem__(self, index: tuple[int, ...]) -> _ChunkWindow:
        (window,) = super().__getitem__(index)
        return _ChunkWindow(window.start, window.stop, self.own(window.start, window.stop))

    def __dask_tokenize__(self) -> tuple[str, str]:
        return "windows", self.name


def _call_with_data(
    function: Callable[..., object], window: _ChunkWindow, *shared: object
) -> object:
    return function(*shared, window.start, window.stop, window.own)


def along_time(
    function: Callable[..., Any],
    name: str,
    size: int,
    chunk: int,
    dtype: Any,
    shared: Delayed | None = None,
    own: Callable[[int, int], object] | None = None,
) -> da.Array:
    """Build a Dask array of `size` samples, whose chunks are `function(start, stop)`.

    If `shared` is given, it is passed first. It is one node of the graph, and not part of each
    task. If `own` is given, `own(start, stop)` is passed last, so that a task carries only its part
    of some data.
    """
    chunks = (chunk_sizes(size, chunk),)
    windows, call = ArraySliceDep(chunks), functools.partial(_call_on_window, function)
    if own is not None:
        windows = _WindowsWithData(chunks, own, name)
        call = functools.partial(_call_with_data, function)
    arguments = [
        windows,
        "t",
        *(() if shared is None else (TaskRef(shared.key), None)),
    ]
    layer = blockwise(call, name, "t", *arguments, numblocks={})
    needs: list[Any] = [] if shared is None else [shared]
    graph = HighLevelGraph.from_collections(name, layer, dependencies=needs)
    return da.Array(graph, name, chunks, meta=np.empty(0, dtype))


def active_client() -> Any:
    """Return the distributed client that Dask would compute on, or None."""
    client = getattr(get_scheduler(), "__self__", None)
    return client if hasattr(client, "scheduler_info") else None
