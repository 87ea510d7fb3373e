"""Runs a function of a flat Batch over a link Dataset: sites or a grid, in memory or in Dask chunks."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError, RangeWarning, suggestion, warn
from ..glossary import PER_LINK, PREDICTED, SERIES, TABLES, as_floats, check_values, outside_range, table_dim, term_for
from ..itu._model import already_checked
from ..maps.catalogue import LEVELS
from .batch import Batch, Rule

_BATCH = 32_768  # links: few enough for the processor's cache, and enough that threads seldom wait for the GIL
_RESULT_AXES = ("time", "percent", "margin")
_RESULTS = (*SERIES, *PREDICTED, "availability", "outage", "bound")
Outputs = Mapping[str, xr.Variable | None]  # each result, with the coordinate of its extra dimension


def is_grid(links: xr.Dataset) -> bool:
    return "lat" in links.dims or "lon" in links.dims


def as_links(links: object) -> xr.Dataset:
    """The per-link part of any stage's result: series and predictions are left behind."""
    if not isinstance(links, xr.Dataset):
        raise InputError(f"links must be a Dataset from links(), read_links() or grid(), not a {type(links).__name__}")
    for name in ("lat", "lon", "frequency"):
        if name not in links.variables:
            raise InputError(f"the links have no {name}")
    if moving := [name for name in PER_LINK if name in links.variables and "time" in links[name].dims]:
        raise InputError(f"{moving[0]} varies in time, and a link must be fixed")
    links = links.drop_dims(_RESULT_AXES, errors="ignore").drop_vars([*_RESULT_AXES, *_RESULTS], errors="ignore")
    if links["lat"].size == 0 or links["lon"].size == 0:
        raise InputError("there are no links")
    if "map_percent" in links.dims and not np.array_equal(links["map_percent"], LEVELS):
        raise InputError(f"map_percent must be {list(LEVELS)}")
    return links


def choose_sites(dataset: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    wanted = [names] if isinstance(names, str) else list(names)
    if "site" not in dataset.indexes:
        raise InputError("there are no named sites to choose from")
    for name in wanted:
        if name not in dataset.indexes["site"]:
            raise InputError(f"there is no site {name!r}{suggestion(name, map(str, dataset.indexes['site']))}")
    if len(set(wanted)) < len(wanted):
        raise InputError("a site is named twice")
    return dataset.sel(site=wanted)


def by_site(values: Any) -> Any:
    """A dict, or a pandas Series with names, as a DataArray, so that it is matched by name and not by position."""
    table = pd.Series(values) if isinstance(values, Mapping) else values
    if isinstance(table, pd.Series) and table.index.inferred_type == "string":
        return xr.DataArray(table.to_numpy(), coords={"site": table.index.to_numpy(object)})
    return values


def _can_be_masked(values: Any) -> bool:
    return isinstance(values, xr.DataArray) and any(str(dim).endswith(("lat", "lon")) for dim in values.dims)


def as_axis(name: str, values: Any, *, positive: bool = False) -> xr.DataArray:
    """A list gets a dimension of its own, a number gets none, and a DataArray keeps those it has.

    On a grid, NaN stands for a masked cell.
    """
    values = by_site(values)
    floats = as_floats(name, values)
    check_values(name, floats, optional=_can_be_masked(values))
    if floats.size == 0 or (positive and (floats <= 0).any()):
        raise InputError(f"{name} needs at least one value" + (", each above 0" if positive else ""))
    if isinstance(values, xr.DataArray):
        return values.astype(float)
    if floats.ndim > 1:
        raise InputError(f"{name} must be a number, a flat list or a DataArray, and has the shape {floats.shape}")
    dims = (name,) * floats.ndim
    return xr.DataArray(floats, dims=dims, coords={name: (dims, floats, term_for(name).attrs)})


def warn_outside(model: str, notes: list[str], bound: xr.DataArray | None = None) -> None:
    """One warning for a whole call. A lazy `bound` is not computed for it."""
    parts = [f"{'; '.join(notes)}, the range of {model}"] if notes else []
    if bound is not None and bound.chunks is None and (count := int((np.abs(bound) == 1).sum())):
        parts.append(f"{count:,} of {bound.size:,} results lie beyond the model's percentages: see 'bound'")
    if parts:
        warn("; ".join(parts), RangeWarning)


def link_notes(links: xr.Dataset, ranges: Mapping[str, tuple[float, float]], among: Any = True) -> list[str]:
    """Lazy variables are not computed for this; `grid` has warned about those."""
    known = [name for name in ranges if name in links.variables and links[name].chunks is None]
    return [note for name in known for note in outside_range(name, links[name].where(among).values, *ranges[name])]


def path_notes(links: xr.Dataset) -> list[str]:
    """The ranges of P.1853, which are also where P.618's components are all valid."""
    slant = links["path_length"].isnull() if "path_length" in links else xr.DataArray(True)
    notes = link_notes(links, {"frequency": (4, 55), "elevation": (5, 90)}, slant)
    return notes + link_notes(links, {"frequency": (4, 40), "path_length": (2, 60)}, ~slant)


def _on_arrays(
    *arrays: Any,
    function: Callable[[Batch], Mapping[str, Any]],
    rules: Mapping[str, Rule],
    names: list[str],
    widths: dict[str, tuple[int, ...]],
    masks: list[str],
) -> Any:
    tails = [np.shape(array)[-1:] if name in TABLES else () for name, array in zip(names, arrays, strict=True)]
    heads = [np.shape(array)[: np.ndim(array) - len(tail)] for array, tail in zip(arrays, tails, strict=True)]
    shape = np.broadcast_shapes(*heads)
    full = shape or (1,)
    views = {
        name: np.broadcast_to(array if name == "site" else as_floats(name, array), full + tail)
        for name, array, tail in zip(names, arrays, tails, strict=True)
    }
    wanted = np.flatnonzero(~np.any([np.zeros(full, bool), *(np.isnan(views[name]) for name in masks)], axis=0))
    results = {name: np.full(full + width, np.nan) for name, width in widths.items()}
    with already_checked():
        for start in range(0, len(wanted), _BATCH):
            cells = np.unravel_index(wanted[start : start + _BATCH], full)
            batch = Batch({name: view[cells] for name, view in views.items()}, rules)
            batch.check()
            for name, values in function(batch).items():
                results[name][cells] = values
    shaped = tuple(results[name].reshape(shape + width) for name, width in widths.items())
    return shaped if len(shaped) > 1 else shaped[0]


def evaluate(
    function: Callable[[Batch], Mapping[str, Any]],
    links: xr.Dataset,
    outputs: Outputs,
    rules: Mapping[str, Rule],
    **extras: xr.DataArray,
) -> xr.Dataset:
    """`extras` broadcast against the links and join the batch. A grid's masked cells give NaN."""
    try:
        aligned: Any = xr.align(links, *extras.values(), join="left", copy=False)
    except ValueError as error:
        raise InputError(f"{' and '.join(extras)} cannot be matched with the links: {error}") from None
    extras = dict(zip(extras, aligned[1:], strict=True))
    for name, extra in extras.items():
        if extra.chunks is None and extra.isnull().any() and not _can_be_masked(extra):
            raise InputError(f"{name} has no value for some of the links")
    inputs = {name: links.variables[name] for name in (*PER_LINK, *TABLES, "site") if name in links.variables}
    inputs = {name: variable.to_base_variable() for name, variable in inputs.items()}
    inputs |= {name: extra.variable for name, extra in extras.items()}
    if "site" in inputs:
        inputs["site"] = xr.Variable(inputs["site"].dims, np.asarray(inputs["site"].values, dtype=object))
    widths = {name: () if axis is None else axis.shape for name, axis in outputs.items()}
    axes = {axis.dims[0]: axis for axis in outputs.values() if axis is not None}
    masks = [*extras, *(["elevation"] if is_grid(links) and "elevation" in inputs else [])]
    results = xr.apply_ufunc(
        functools.partial(_on_arrays, function=function, rules=rules, names=list(inputs), widths=widths, masks=masks),
        *inputs.values(),
        input_core_dims=[[table_dim(name)] if name in TABLES else [] for name in inputs],
        output_core_dims=[[] if axis is None else list(axis.dims) for axis in outputs.values()],
        dask="parallelized",
        output_dtypes=[float] * len(outputs),
        dask_gufunc_kwargs={"output_sizes": {dim: axis.size for dim, axis in axes.items()}, "allow_rechunk": True},
        keep_attrs=False,
    )
    own_dims = [dim for extra in extras.values() for dim in extra.dims if dim not in links.dims]
    variables = {}
    for name, result in zip(outputs, results if len(outputs) > 1 else [results], strict=True):
        variables[name] = result.transpose(*dict.fromkeys(own_dims), ...)
        variables[name].attrs = term_for(name).attrs
    dims, coords = {dim for variable in variables.values() for dim in variable.dims}, dict(axes)
    for source in (links, *extras.values()):
        fitting = {k: v for k, v in source.coords.variables.items() if set(v.dims) <= dims and k not in variables}
        coords |= {k: v for k, v in fitting.items() if k not in coords}
    return xr.Dataset(variables, coords)


def _pick(names: list[str], batch: Batch) -> dict[str, Any]:
    return {name: batch[name] for name in names}


def is_complete(links: xr.Dataset, name: str) -> bool:
    """Whether every link has a value. A lazy variable counts only if one of the stages made it."""
    if name not in links.variables:
        return False
    if links[name].chunks is not None:
        return links[name].attrs.get("long_name") == term_for(name).long_name
    if links[name].dtype.kind == "f" and not np.isnan(links[name].values).any():
        return True
    absent = links[name].isnull()
    if is_grid(links) and "elevation" in links and links["elevation"].chunks is None:
        absent = absent & links["elevation"].notnull()
    return not (absent.all(table_dim(name)) if name in TABLES else absent).any()


def complete(
    links: xr.Dataset, names: Iterable[str] | Outputs, rules: Mapping[str, Rule], sources: Mapping[str, str]
) -> xr.Dataset:
    """The links with these variables worked out wherever they are missing, each marked with its source."""
    outputs = dict(names) if isinstance(names, Mapping) else dict.fromkeys(names)
    outputs = {name: axis for name, axis in outputs.items() if not is_complete(links, name)}
    if not outputs:
        return links.copy()
    found = evaluate(functools.partial(_pick, list(outputs)), links, outputs, rules)
    for name in set(outputs) & set(sources):
        partly = name in links and (links[name].chunks is not None or links[name].notnull().any())
        found[name].attrs["source"] = f"given, else {sources[name]}" if partly else sources[name]
    return links.assign({name: found.variables[name] for name in found.variables if name not in links.coords})
