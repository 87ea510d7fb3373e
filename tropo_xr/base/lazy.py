"""Dask arrays along time whose graphs take the same time to build at any length."""

import functools
from collections.abc import Callable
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


def along_time(
    function: Callable[..., Any],
    name: str,
    size: int,
    chunk: int,
    dtype: Any,
    shared: Delayed | None = None,
) -> da.Array:
    """Each chunk is `function([shared,] start, stop)`. `shared` is one node of the graph, not part of each task."""
    chunks = (chunk_sizes(size, chunk),)
    arguments = [
        ArraySliceDep(chunks),
        "t",
        *(() if shared is None else (TaskRef(shared.key), None)),
    ]
    layer = blockwise(
        functools.partial(_call_on_window, function), name, "t", *arguments, numblocks={}
    )
    needs: list[Any] = [] if shared is None else [shared]
    graph = HighLevelGraph.from_collections(name, layer, dependencies=needs)
    return da.Array(graph, name, chunks, meta=np.empty(0, dtype))


def active_client() -> Any:
    client = getattr(get_scheduler(), "__self__", None)
    return client if hasattr(client, "scheduler_info") else None
