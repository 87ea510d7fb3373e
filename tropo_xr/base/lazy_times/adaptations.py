"""Wrappers for where xarray would make all the labels of a long axis, though it needs few or none.

Nothing here is applied before a long axis exists. Each wrapper passes on any call that has none.
"""

import functools
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..glossary import TIME_ATTRS
from ..lazy import CHUNK_VALUES
from .adapter import Adaptation, adapt
from .index import (
    BEFORE_LONG_AXIS,
    COPIES,
    MICROSECONDS,
    LazyTimes,
    index_of,
    joined,
    spans_centuries,
)

if TYPE_CHECKING:  # private to xarray, and so never imported
    from xarray.core.groupby import ResolvedGrouper
    from xarray.structure.alignment import Aligner

_Labelled = xr.Dataset | xr.DataArray | xr.Coordinates


def _indexes(labelled: _Labelled) -> Iterator[tuple[Hashable, pd.Index]]:
    for name, index in labelled.xindexes.items():
        if type(index) is xr.indexes.PandasIndex and index.dim == name:
            yield name, index.index


def _select(labelled: _Labelled, dim: Hashable, positions: slice | NDArray[np.intp]) -> _Labelled:
    if isinstance(labelled, xr.Coordinates):
        return labelled.to_dataset().isel({dim: positions}).coords
    return labelled.isel({dim: positions})


def _narrow(aligner: "Aligner", dim: Hashable) -> None:
    """Cut each long object down to what an alignment will keep, so that little is reindexed."""
    indexes = [dict(_indexes(labelled)).get(dim) for labelled in aligner.objects]
    present = [index for index in indexes if index is not None]
    targets = [
        index.to_pandas_index()
        for index in aligner.indexes.values()
        if getattr(index, "dim", None) == dim
    ]
    are_equal = (isinstance(index, LazyTimes) and index.equals(present[0]) for index in present)
    if not targets and all(are_equal):
        return
    if any(
        index is None and dim in labelled.dims
        for index, labelled in zip(indexes, aligner.objects, strict=True)
    ):
        return
    if not targets and aligner.join == "left":
        targets = present[:1]
    elif not targets and aligner.join == "right":
        targets = present[-1:]
    elif not targets and aligner.join == "inner":
        targets = sorted(present, key=lambda index: isinstance(index, LazyTimes))
    objects = list(aligner.objects)
    for at, index in enumerate(indexes):
        for target in targets:
            if isinstance(index, LazyTimes) and not index.equals(target):
                part = index.part_for(target, **aligner.reindex_kwargs)
                objects[at] = _select(objects[at], dim, part)
                index = objects[at].indexes[dim]
    aligner.objects = tuple(objects)


def _align(
    original: Callable[..., None], aligner: "Aligner", *arguments: object, **options: object
) -> None:
    lazy = {
        dim
        for labelled in aligner.objects
        for dim, index in _indexes(labelled)
        if isinstance(index, LazyTimes)
    }
    for dim in lazy:
        if dim not in aligner.exclude_dims:
            _narrow(aligner, dim)
    return original(aligner, *arguments, **options)


def _equals(
    original: Callable[..., bool],
    index: object,
    other: object,
    *arguments: object,
    **options: object,
) -> bool:
    """Compare the lengths of two indexes first, where pandas would make the second one's labels."""
    if isinstance(getattr(other, "index", None), LazyTimes) and type(other) is type(index):
        return original(other, index, *arguments, **options)
    return original(index, other, *arguments, **options)


def _adjoin_in_time(datasets: list[xr.Dataset], dim: object) -> bool:
    """Whether some Datasets are long, and all have the same variables and labels but for `dim`."""
    if not isinstance(dim, str) or not all(isinstance(part, xr.Dataset) for part in datasets):
        return False
    indexes = [dict(_indexes(part)) for part in datasets]
    times = [own.pop(dim, pd.Index([])) for own in indexes]
    return (
        any(isinstance(index, LazyTimes) for index in times)
        and all(len(index) for index in times)
        and all(set(part.variables) == set(datasets[0].variables) for part in datasets)
        and all(
            name in own and own[name].equals(index)
            for own in indexes
            for name, index in indexes[0].items()
        )
    )


def _concat(
    original: Callable[..., Any],
    datasets: Iterable[xr.Dataset],
    dim: Any,
    *arguments: Any,
    **options: Any,
) -> xr.Dataset:
    """Concatenate long Datasets without xarray's mask, which is as long as the result.

    xarray gets one sample of each part, and we put the rest in.
    """
    datasets = list(datasets)  # as xarray does first
    positions = arguments[3] if len(arguments) > 3 else options.get("positions")
    if positions is not None or not _adjoin_in_time(datasets, dim):
        return original(datasets, dim, *arguments, **options)
    times = [part.indexes[dim] for part in datasets]
    whole: pd.Index | None = joined(times)
    if whole is None:
        whole = times[0].append(times[1:])
    outline = original(
        [part.isel({dim: slice(1)}) for part in datasets], dim, *arguments, **options
    )
    variables = {}
    for name, model in outline.variables.items():
        if dim in model.dims and name != dim:
            pieces = [
                _along(part.variables[name], model, dim, part.sizes[dim]) for part in datasets
            ]
            data = xr.Variable.concat(pieces, dim).data
            variables[name] = xr.Variable(model.dims, data, model.attrs, model.encoding)
    labels = xr.Variable(dim, whole, outline[dim].attrs, outline[dim].encoding)
    result = outline.drop_dims(dim).assign_coords({dim: labels}).assign(variables)
    return result.set_coords(list(outline.coords))[list(outline.variables)]


def _along(variable: xr.Variable, model: xr.Variable, dim: Hashable, size: int) -> xr.Variable:
    """Extend a variable along `dim`. A constant that `concat` would repeat is repeated lazily."""
    if dim in variable.dims:
        return variable.set_dims(dict(model.sizes) | {dim: size})
    once = variable.set_dims(dict(model.sizes) | {dim: 1})
    shape = tuple(size if name == dim else length for name, length in once.sizes.items())
    chunks = tuple(max(CHUNK_VALUES // once.size, 1) if name == dim else -1 for name in once.dims)
    return xr.Variable(once.dims, da.broadcast_to(da.asarray(once.data, chunks=-1), shape, chunks))


def _is_too_long(index: object) -> bool:
    return isinstance(index, LazyTimes) and not index.fits


def _as_array(
    original: Callable[..., Any], adapter: Any, *arguments: object, **options: object
) -> object:
    """Return labels that cannot fit in memory as a Dask array, so that `.dt` still works."""
    if _is_too_long(adapter.array):
        return adapter.array.as_dask()
    return original(adapter, *arguments, **options)


def _in_memory(original: Callable[..., bool], adapter: Any) -> bool:
    """Say that long labels are not in memory, which keeps `repr` from making them."""
    return not isinstance(adapter.array, LazyTimes) and original(adapter)


def _date_source(original: Callable[..., Any], *arguments: object, **options: object) -> object:
    index = original(*arguments, **options)
    return index.as_dask() if _is_too_long(index) else index


def _require_memory_to_group(resolved: "ResolvedGrouper", dim: Hashable, index: LazyTimes) -> None:
    group = resolved.group
    dims = group.dims if isinstance(group, xr.DataArray) else [str(group).partition(".")[0]]
    has_labels = any(np.ndim(getattr(resolved.grouper, name, 0)) for name in ("labels", "bins"))
    is_lazy = has_labels and getattr(group, "chunks", None)
    if dim in dims and not is_lazy:
        is_resampling = isinstance(resolved.grouper, xr.groupers.Resampler)
        index.require(COPIES["resample" if is_resampling else "groupby"])


def _group(
    original: Callable[..., None],
    resolved: "ResolvedGrouper",
    *arguments: object,
    **options: object,
) -> None:
    """Check the memory before grouping, which fills it with positions before it asks for labels."""
    for dim, index in _indexes(resolved.obj):
        if isinstance(index, LazyTimes):
            _require_memory_to_group(resolved, dim, index)
    return original(resolved, *arguments, **options)


def _in_microseconds(times: object) -> object:
    if isinstance(times, xr.DataArray | xr.Variable):
        return times.astype(MICROSECONDS) if times.dtype.kind == "M" else times
    dates = np.asarray(times)
    return dates.astype(MICROSECONDS) if dates.dtype.kind in "MUS" else times


def _interp(
    original: Callable[..., Any],
    dataset: xr.Dataset,
    coords: Mapping[Hashable, object] | None = None,
    *arguments: object,
    **options: object,
) -> object:
    """Interpolate at times that are finer than the labels, where xarray would give NaN.

    That arises over centuries, whose labels cannot be in nanoseconds.
    """
    time = dataset.variables.get("time")
    if time is not None and time.dtype == MICROSECONDS and time.attrs == TIME_ATTRS:
        if "time" in options:
            options["time"] = _in_microseconds(options["time"])
        elif coords and "time" in coords:
            coords = {**coords, "time": _in_microseconds(coords["time"])}
    return original(dataset, coords, *arguments, **options)


_CONCAT = ("datasets", "dim", "data_vars", "coords", "compat", "positions")
FOR_LONG_AXES = (
    Adaptation("xarray.structure.alignment:Aligner.align", ("self",), _align, lambda x: x - x[2:]),
    Adaptation(
        "xarray.structure.concat:_dataset_concat",
        _CONCAT,
        _concat,
        lambda x: xr.concat([x, x[:2]], "time"),
    ),
    Adaptation(
        "xarray.core.indexes:PandasIndex.equals",
        ("self", "other"),
        _equals,
        lambda x: x[:].equals(x),
    ),
    Adaptation(
        "xarray.core.indexing:PandasIndexingAdapter.get_duck_array",
        ("self",),
        _as_array,
        lambda x: x.time.data,
    ),
    Adaptation(
        "xarray.core.indexing:PandasIndexingAdapter._in_memory",
        ("self",),
        _in_memory,
        lambda x: bool(repr(x)),
    ),
    Adaptation(
        "xarray.core.groupby:ResolvedGrouper.__post_init__",
        ("self",),
        _group,
        lambda x: len(x.groupby("time")),
    ),
    Adaptation(
        "xarray.core.accessor_dt:_index_or_data", ("obj",), _date_source, lambda x: x.time.dt.second
    ),
)
FOR_CENTURIES = Adaptation(
    "xarray.core.dataset:Dataset.interp",
    ("self", "coords"),
    _interp,
    lambda x: x.interp(time="1970-01-01T00:00:01.5"),
)
_TICKS = range(0, 4 * 10**6, 10**6)


def _sample(index: pd.Index) -> xr.DataArray:
    return xr.DataArray([0.0, 1, 2, 3], {"time": ("time", index, TIME_ATTRS)})


def _gives_the_usual(adaptation: Adaptation) -> bool:
    lazy = LazyTimes(_TICKS, "time")
    found, usual = (
        xr.DataArray(adaptation.operation(_sample(index))) for index in (lazy, lazy.plain)
    )
    return found.equals(usual)


@functools.cache
def for_long_axes() -> list[str]:
    """Apply the adaptations for long axes, and return the paths of the adapted functions.

    Without one of them, its operations cost the memory of their labels.
    """
    return [
        one.path for one in FOR_LONG_AXES if adapt(one, functools.partial(_gives_the_usual, one))
    ]


BEFORE_LONG_AXIS.append(for_long_axes)


def for_centuries() -> bool:
    index = pd.DatetimeIndex(np.array(_TICKS).view(MICROSECONDS))
    return adapt(FOR_CENTURIES, lambda: bool(FOR_CENTURIES.operation(_sample(index)) == 1.5))


def time_index(ticks: range) -> pd.DatetimeIndex:
    """Return the index of a range of microseconds since 1970, with xarray adapted as it needs."""
    if spans_centuries(ticks):
        for_centuries()
    return index_of(ticks)
