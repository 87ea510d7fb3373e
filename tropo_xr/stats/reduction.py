"""What all statistics share: a series as rows of samples, and the fold of its chunks.

A statistic makes `Rows` of its series, matches its thresholds to those rows, and calls
`Rows.reduce` with a `Fold` and a `ResultLayout` for each result.
"""

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import dask.array as da
import dask.threaded
import numpy as np
import xarray as xr
from dask.base import get_scheduler, tokenize
from dask.blockwise import blockwise
from dask.highlevelgraph import HighLevelGraph
from dask.layers import ArraySliceDep
from dask.task_spec import Task, TaskRef
from dask.typing import Key
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ..base.arrays import Floats, Samples
from ..base.durations import Duration
from ..base.gaps import knows_time_out_of_view
from ..base.glossary import term_for
from ..base.interpretation import interpretations, with_interpretation
from ..base.labels import as_axis
from ..base.lazy import CHUNK_VALUES
from ..base.timeaxis import TimeAxis, regular_axis
from ..cluster.folds import Fold, FoldInput, FoldLayer, Results, State, as_rows
from ..errors import InputError
from .levels import is_below
from .logs import snap

# One number, a list, or values by site: a DataArray, a dict or a pandas Series
Numbers: TypeAlias = ArrayLike | xr.DataArray | Mapping[str, float]
Durations: TypeAlias = Duration | Sequence[Duration] | ArrayLike


class ResultLayout(NamedTuple):
    """The shape and type of one result: the dimensions of its labels, then those of the rows."""

    labels: Sequence[xr.DataArray] = ()
    dtype: DTypeLike = float


def _summarise(
    function: Callable[[Samples, int], State], time: int, chunk: Samples, window: tuple[slice, ...]
) -> State:
    return function(as_rows(time, chunk), window[time].start)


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
        """Snap a series and chunk it along time alone. With `below`, its data are negated."""
        series = snap(series)
        time = series.dims.index("time")
        length = max(CHUNK_VALUES * series.sizes["time"] // series.size, 1)
        chunks = tuple(length if dim == "time" else -1 for dim in series.dims)
        is_lazy = series.chunks is not None
        data = series.data if is_lazy else da.from_array(series.values, chunks, name=False)
        if data.npartitions != data.numblocks[time] or 0 in data.chunks[time]:
            data = data.rechunk(chunks)
        return cls(
            series=series,
            data=-data if below else data,
            time=time,
            axis=regular_axis(series),
            places=series.coords.to_dataset().drop_dims("time"),
            sizes={dim: size for dim, size in series.sizes.items() if dim != "time"},
            units=series.attrs.get("units", "dB"),
            lazy=is_lazy,
            sign=-1 if below else 1,
        )

    @classmethod
    def of_fades(cls, series: xr.DataArray, below: bool | None) -> "Rows":
        """Make rows for a statistic of fades, which warns of a level if `below` is not given."""
        series = snap(series)
        return cls.of(series, below=is_below(series, below))

    @property
    def may_have_seasons(self) -> bool:
        return self.series.attrs.get("seasons") != "none"

    @property
    def count(self) -> int:
        """The number of rows."""
        return self.data.size // self.axis.size

    @property
    def in_view(self) -> dict[str, ResultLayout]:
        """The layout of `in_view` for moving links, whose gaps are time out of view; else none."""
        return {"in_view": ResultLayout()} if knows_time_out_of_view(self.series) else {}

    def per_row(
        self, name: str, values: Numbers, dtype: DTypeLike | None = None
    ) -> tuple[xr.DataArray, Samples]:
        """Match an argument to the rows, and return its own labels and its values on (label, row).

        By default the values take the series' type, so that a float32 sample of 0.1 does not exceed
        0.1.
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

    def thresholds(
        self, values: Numbers, dtype: DTypeLike | None = None
    ) -> tuple[xr.DataArray, Samples]:
        """Match thresholds to the rows as `per_row` does, and negate them if the data are."""
        labels, levels = self.per_row("threshold", values, dtype)
        return labels, self.sign * levels

    @property
    def source(self) -> FoldInput:
        return FoldInput(self.data.name, self.data.ndim, self.time, self.data.chunks[self.time])

    def summaries(self, summarise: Callable[[Samples, int], object], name: str) -> HighLevelGraph:
        """The graph of `summarise(rows, start)` for each chunk, under `source.key(chunk, name)`."""
        index = tuple(range(self.data.ndim))
        function = functools.partial(_summarise, summarise, self.time)
        arguments = self.data.name, index, ArraySliceDep(self.data.chunks), index
        numblocks = {self.data.name: self.data.numblocks}
        layer = blockwise(function, name, index, *arguments, numblocks=numblocks)
        return HighLevelGraph.from_collections(name, layer, dependencies=[self.data])  # type: ignore[list-item]

    def summarise_now(
        self, summarise: Callable[[Samples, int], State], chunks: range
    ) -> Sequence[State]:
        """Compute the summaries of a few chunks at once, on the active scheduler."""
        name = f"summarise-{tokenize(self.data.name, summarise)}"
        keys = [self.source.key(chunk, name) for chunk in chunks]
        get = get_scheduler() or dask.threaded.get
        return get(da.optimize(self.summaries(summarise, name), keys), keys)

    def _folded(self, fold: Fold[State]) -> tuple[HighLevelGraph, str]:
        """Return the graph of a fold, and the token that its layers are named by."""
        token = tokenize(self.data.name, fold)
        summaries, name = f"summarise-{token}", f"finish-{token}"
        graph = self.summaries(fold.summarise, summaries)
        layers = {**graph.layers, name: FoldLayer(name, fold, self.source, summaries)}
        return HighLevelGraph(layers, {**graph.dependencies, name: {summaries}}), token

    def reduce(
        self, fold: Fold[State], layouts: Mapping[str, ResultLayout], *, per_row: bool = True
    ) -> xr.Dataset:
        """Fold the chunks into the results that have a layout. They are lazy if the series is."""
        graph, token = self._folded(fold)
        dataset = xr.Dataset(coords=self.places.coords if per_row else None)
        variables = {}
        for name, (labels, dtype) in layouts.items():
            sizes: dict[Hashable, int] = {}
            for label in labels:
                sizes |= label.sizes
                dataset = dataset.assign_coords(label.coords)
            if per_row:
                sizes |= self.sizes
            array = _result_array(graph, token, name, tuple(sizes.values()), np.dtype(dtype))
            variables[name] = tuple(sizes), array, term_for(name).attrs
        dataset = with_interpretation(dataset.assign(variables), *interpretations(self.series))
        return dataset if self.lazy else dataset.compute()


def _pick(
    results: Results, name: str, shape: tuple[int, ...], dtype: np.dtype[np.generic]
) -> NDArray[np.generic]:
    return np.asarray(results[name], dtype).reshape(shape)


def _result_array(
    graph: HighLevelGraph,
    token: str,
    result: str,
    shape: tuple[int, ...],
    dtype: np.dtype[np.generic],
) -> da.Array:
    """Pick one result out of a fold, as a Dask array of one chunk.

    It is not a Delayed, since Dask shares tasks only between collections of one kind.
    """
    name, folded = f"{result}-{token}", f"finish-{token}"
    key: Key = (name, *[0 for _ in shape])
    layer: dict[Key, Task] = {key: Task(key, _pick, TaskRef((folded, 0)), result, shape, dtype)}
    whole = HighLevelGraph({**graph.layers, name: layer}, {**graph.dependencies, name: {folded}})
    chunks = tuple((size,) for size in shape)
    return da.Array(whole, name, chunks, meta=np.empty((0,) * len(shape), dtype))


def share(part: ArrayLike, whole: ArrayLike, empty: float = np.nan) -> Floats:
    """Return `part` as a percentage of `whole`, and `empty` where the whole is not above 0."""
    has_whole = np.asarray(whole) > 0
    return np.where(has_whole, 100 * np.asarray(part) / np.where(has_whole, whole, 1), empty)
