"""Turns arguments into labelled arrays: sites by name, and numbers or lists as axes."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from ..errors import InputError, suggestion
from .glossary import as_floats, check_values, term_for

_USUAL_DIMS = (("site",), ("lat", "lon"), ("latitude", "longitude"), ("rlat", "rlon"), ("y", "x"))
_PLACE_LABELS = ("site", "lat", "lon", "latitude", "longitude")


def is_grid(links: xr.Dataset) -> bool:
    return "lat" in links.dims or "lon" in links.dims


def onto_site(link: xr.Dataset) -> xr.Dataset:
    """Put one link that was picked by `sel` or `isel` back on a `site` dimension."""
    by_cell = {name: one for name, one in link.data_vars.items() if "replay_cell" in one.dims}
    own = link.drop_vars(by_cell).reset_coords(["lat", "lon"])
    shared = {name: one.variable for name, one in by_cell.items()}
    return own.expand_dims("site").set_coords(["lat", "lon"]).assign(shared)


def choose_sites(dataset: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    """Select sites by name, and suggest a near name for one that is not there."""
    wanted = [names] if isinstance(names, str) else list(names)
    if "site" not in dataset.indexes:
        raise InputError("there are no named sites to choose from")
    for name in wanted:
        if name not in dataset.indexes["site"]:
            raise InputError(
                f"there is no site {name!r}{suggestion(name, map(str, dataset.indexes['site']))}"
            )
    if len(set(wanted)) < len(wanted):
        raise InputError("a site is named twice")
    return dataset.sel(site=wanted)


def by_site(values: object) -> Any:
    """Convert a dict, or a Series indexed by names, to a DataArray on `site`.

    It is then matched by name and not by position. Anything else is returned as it is.
    """
    table = pd.Series(values) if isinstance(values, Mapping) else values
    if isinstance(table, pd.Series) and table.index.inferred_type == "string":
        return xr.DataArray(table.to_numpy(), coords={"site": table.index.to_numpy(object)})
    return values


def can_be_masked(values: object) -> bool:
    """Whether values lie on a grid, where NaN stands for a masked cell."""
    return isinstance(values, xr.DataArray) and any(
        str(dim).endswith(("lat", "lon")) for dim in values.dims
    )


def as_axis(name: str, values: object, *, positive: bool = False) -> xr.DataArray:
    """Check an argument, and convert it to a DataArray that broadcasts against a result.

    A list gets a dimension of its own, a number gets none, and a DataArray keeps those it has. On a
    grid, NaN stands for a masked cell.
    """
    values = by_site(values)
    floats = as_floats(name, values)
    check_values(name, floats, optional=can_be_masked(values))
    if floats.size == 0 or (positive and (floats <= 0).any()):
        above_zero = ", each above 0" if positive else ""
        raise InputError(f"{name} needs at least one value{above_zero}")
    if isinstance(values, xr.DataArray):
        return values.astype(float)
    if floats.ndim > 1:
        raise InputError(
            f"{name} must be a number, a flat list or a DataArray, and has the shape {floats.shape}"
        )
    dims = (name,) * floats.ndim
    return xr.DataArray(floats, dims=dims, coords={name: (dims, floats, term_for(name).attrs)})


def one_number(name: str, value: object, *, positive: bool = False) -> float:
    """Check that an argument is one possible value of the quantity `name`, and return it."""
    number = as_axis(name, value, positive=positive)
    if number.ndim:
        raise InputError(f"{name} must be one number")
    return float(number)


def place_dims(data: xr.Dataset | xr.DataArray) -> list[Hashable]:
    """Return the dimensions of places, as their names or their coordinates show them."""
    for usual in _USUAL_DIMS:
        if dims := [dim for dim in data.dims if dim in usual]:
            return dims
    labels = (data.coords[name] for name in _PLACE_LABELS if name in data.coords)
    return list(dict.fromkeys(dim for label in labels for dim in label.dims if dim != "time"))
