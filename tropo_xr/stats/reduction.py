"""A series as rows of samples, and the Dask graph that folds its chunks into one result, in order of time."""

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import dask.threaded
import numpy as np
import xarray as xr
from dask.base import get_scheduler, tokenize
from dask.blockwise import blockwise
from dask.highlevelgraph import HighLevelGraph
from dask.layers import ArraySliceDep
from dask.task_spec import Task, TaskRef

from ..base.glossary import term_for
from ..base.labels import as_axis
from ..base.lazy import CHUNK_VALUES
from ..base.timeaxis import TimeAxis, regular_axis
from ..errors import InputError
from .levels import is_below
from .logs import snap

_BRANCHES = 8
Shapes = Mapping[str, tuple[tuple[int, ...], Any]]  # each result's shape and type


def _summarise(
    function: Callable[..., Any], time: int, chunk: Any, window: tuple[slice, ...]
) -> Any:
    rows = np.moveaxis(chunk, time, -1).reshape(-1, chunk.shape[time])
    return function(np.ascontiguousarray(rows), window[time].start)


@dataclass(frozen=True)
class Rows:
    """A series whose dimensions other than time are flattened into rows."""

    series: xr.DataArray
    data: da.Array
    time: int  # the axis of `data`
    axis: TimeAxis
    places: xr.Dataset  # the coordinates of the rows
    sizes: dict[Hashable, int]
    units: str
    lazy: bool
    sign: int = 1  # -1 if `data` is the series upside down, so that a level rises in a fade as an attenuation does

    @classmethod
    def of(cls, series: xr.DataArray, *, below: bool = False) -> "Rows":
        series = snap(series)
        time, lazy = series.dims.index("time"), series.chunks is not None
        sizes = {dim: size for dim, size in series.sizes.items() if dim != "time"}
        length = max(CHUNK_VALUES * series.sizes["time"] // series.size, 1)
        chunks = tuple(length if dim == "time" else -1 for dim in series.dims)
        data = series.data if lazy else da.from_array(series.values, chunks, name=False)
        if data.npartitions != data.numblocks[time] or 0 in data.chunks[time]:
            data = data.rechunk(chunks)
        places = series.coords.to_dataset().drop_dims("time")
        units, sign = series.attrs.get("units", "dB"), -1 if below else 1
        return cls(
            series,
            -data if below else data,
            time,
            regular_axis(series),
            places,
            sizes,
            units,
            lazy,
            sign,
        )

    @classmethod
    def of_fades(cls, series: xr.DataArray, below: bool | None) -> "Rows":
        series = snap(series)
        return cls.of(series, below=is_below(series, below))

    @property
    def may_have_seasons(self) -> bool:
        return self.series.attrs.get("seasons") != "none"

    @property
    def count(self) -> int:
        return self.data.size // self.axis.size

    @property
    def in_view(self) -> dict[str, Any]:
        """A further result for moving links, whose gaps are time out of view."""
        return {"in_view": ((), float)} if "gaps" in self.series.attrs else {}

    def per_row(self, name: str, values: Any, dtype: Any = None) -> tuple[xr.DataArray, Any]:
        """A number, a list or a DataArray as labels of its own, and as values on (those, rows).

        By default the values take the series' type, so that a float32 sample of 0.1 does not exceed 0.1.
        """
        given = as_axis(name, values)
        shared = [dim for dim in given.dims if dim in self.sizes]
        try:
            if "time" in given.dims:
                raise ValueError("it varies in time")
            given = given.sel(
                {
                    d: self.places[d]
                    for d in shared
                    if d in given.indexes and d in self.places.indexes
                }
            )
            own = {dim: size for dim, size in given.sizes.items() if dim not in shared}
            matrix = given.variable.set_dims(own | self.sizes).values.reshape(-1, self.count)
        except (KeyError, ValueError) as error:
            raise InputError(f"{name} cannot be matched with the series: {error}") from None
        # A level for each cell of a grid has the grid's mask, and nothing in a masked cell exceeds anything.
        if (gaps := np.isnan(matrix).any(axis=0)).any():
            first = self.data[(slice(None),) * self.time + (0,)].compute()
            if not np.isnan(first.ravel()[gaps]).all():
                raise InputError(f"{name} is missing (NaN) at a place that has a series")
            matrix = np.nan_to_num(matrix, nan=1)
        labels = given.isel(dict.fromkeys(shared, 0), drop=True)
        labels = labels.drop_vars([key for key in labels.coords if key in self.places.coords])
        if name in labels.coords and term_for(name).units == "dB":
            labels[name].attrs = labels[name].attrs | {"units": self.units}
        return labels, np.ascontiguousarray(matrix, dtype=dtype or self.data.dtype)

    def thresholds(self, values: Any, dtype: Any = None) -> tuple[xr.DataArray, Any]:
        """As `per_row`, with the values turned as `data` is."""
        labels, levels = self.per_row("threshold", values, dtype)
        return labels, self.sign * levels

    def summaries(
        self, summarise: Callable[[Any, int], Any], name: str
    ) -> tuple[HighLevelGraph, list[Any]]:
        """The graph of `summarise(rows, start)` for each chunk, and its keys in order of time."""
        index, function = (
            tuple(range(self.data.ndim)),
            functools.partial(_summarise, summarise, self.time),
        )
        arguments = self.data.name, index, ArraySliceDep(self.data.chunks), index
        layer = blockwise(
            function, name, index, *arguments, numblocks={self.data.name: self.data.numblocks}
        )
        graph = HighLevelGraph.from_collections(name, layer, dependencies=[self.data])  # type: ignore[list-item]
        return graph, [
            (name, *(i if a == self.time else 0 for a in index))
            for i in range(self.data.npartitions)
        ]

    def summarise_now(self, summarise: Callable[[Any, int], Any], chunks: range) -> Sequence[Any]:
        graph, keys = self.summaries(summarise, f"summarise-{tokenize(self.data.name, summarise)}")
        wanted = [keys[chunk] for chunk in chunks]
        return (get_scheduler() or dask.threaded.get)(da.optimize(graph, wanted), wanted)

    def fold(
        self,
        summarise: Callable[[Any, int], Any],
        merge: Callable[..., Any],
        finish: Callable[[Any], Mapping[str, Any]],
        shapes: Shapes,
        *,
        initial: Any = None,
    ) -> dict[str, da.Array]:
        """`summarise(rows, start)` each chunk, `merge` neighbours in a tree, and `finish` into arrays.

        With an `initial` state, the merges form a chain from it instead: for what depends on all that went before.
        Everything stays a Dask array, since Dask shares tasks only between collections of one kind.
        """
        token = tokenize(self.data.name, summarise, merge, finish, initial)
        name = f"summarise-{token}"
        graph, keys = self.summaries(summarise, name)
        last, tasks = f"finish-{token}", dict[Any, Task]()

        def merged(*parts: Any) -> TaskRef:
            key = f"merge-{token}", len(tasks)
            tasks[key] = Task(key, merge, *parts)
            return TaskRef(key)

        states = [TaskRef(key) for key in keys]
        if initial is not None:
            states = [functools.reduce(merged, states, initial)]
        while len(states) > 1:
            states = [
                merged(*states[at : at + _BRANCHES]) for at in range(0, len(states), _BRANCHES)
            ]
        tasks[last, 0] = Task((last, 0), finish, states[0])
        layers, needs = {**graph.layers, last: tasks}, {**graph.dependencies, last: {name}}

        def array(result: str, shape: tuple[int, ...], dtype: Any) -> da.Array:
            own = f"{result}-{token}"
            key = (own, *(0,) * len(shape))
            picked = Task(key, _pick, TaskRef((last, 0)), result, shape, np.dtype(dtype))
            layer: dict[Any, Task] = {key: picked}
            whole = HighLevelGraph(layers | {own: layer}, needs | {own: {last}})
            return da.Array(
                whole,
                own,
                tuple((size,) for size in shape),
                meta=np.empty((0,) * len(shape), dtype),
            )

        return {result: array(result, *layout) for result, layout in shapes.items()}

    def reduce(
        self,
        steps: Sequence[Callable[..., Any]],
        results: Mapping[str, tuple[Sequence[xr.DataArray], Any]],
        *,
        per_row: bool = True,
        initial: Any = None,
    ) -> xr.Dataset:
        """`fold` into a Dataset. Each result has its labels' dimensions, then those of the rows, and a type."""
        layouts = {
            name: {dim: size for label in labels for dim, size in label.sizes.items()}
            | (self.sizes if per_row else {})
            for name, (labels, _) in results.items()
        }
        shapes = {
            name: (tuple(layouts[name].values()), dtype) for name, (_, dtype) in results.items()
        }
        summarise, merge, finish = steps
        arrays = self.fold(summarise, merge, finish, shapes, initial=initial)
        dataset = xr.Dataset(coords=self.places.coords if per_row else None)
        for labels, _ in results.values():
            for label in labels:
                dataset = dataset.assign_coords(label.coords)
        variables = {
            name: (tuple(layouts[name]), array, term_for(name).attrs)
            for name, array in arrays.items()
        }
        return dataset.assign(variables) if self.lazy else dataset.assign(variables).compute()


def _pick(results: Mapping[str, Any], name: str, shape: tuple[int, ...], dtype: Any) -> Any:
    return np.asarray(results[name], dtype).reshape(shape)


def share(part: Any, whole: Any, empty: float = np.nan) -> Any:
    """In percent, and `empty` where there is no whole."""
    return np.where(whole > 0, 100 * part / np.where(whole > 0, whole, 1), empty)
