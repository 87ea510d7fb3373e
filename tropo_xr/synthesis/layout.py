"""Converts between the dimensions of links and the flat rows that a run computes.

Each member of each unmasked link is one row. A `LinkLayout` puts the rows back on their dimensions.
"""

from collections.abc import Iterable
from typing import NamedTuple, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..base.arrays import Flags, Floats
from ..base.glossary import PER_LINK, TABLES
from ..base.labels import is_grid

_Number = TypeVar("_Number", bound=np.number)
_OWN_DIMS = ("_percent", "month", "time")  # how those of tables and series end


def member_dims(links: xr.Dataset) -> list[str]:
    """Return the dimensions of the links' members, such as models or dish sizes."""
    names = (*PER_LINK, *TABLES, "record_rainfall", "record_temperature")
    variables = [links.variables[name] for name in names if name in links.variables]
    dims = (str(dim) for one in variables if "time" not in one.dims for dim in one.dims)
    return sorted(
        {dim for dim in dims if dim not in ("site", "lat", "lon") and not dim.endswith(_OWN_DIMS)}
    )


def series_dims(links: xr.Dataset) -> tuple[str, ...]:
    """Return the dimensions of a run's series, in their order."""
    return (*member_dims(links), *(("time", "lat", "lon") if is_grid(links) else ("site", "time")))


def link_sizes(links: xr.Dataset) -> dict[str, int]:
    """Return the sizes of a series' dimensions, all but time."""
    return {dim: links.sizes[dim] for dim in series_dims(links) if dim != "time"}


def flat(links: xr.Dataset, variable: xr.Variable) -> NDArray[np.generic]:
    """Broadcast a variable over the members and places, with any dimension of its own last."""
    sizes = link_sizes(links)
    own = {dim: size for dim, size in variable.sizes.items() if dim not in sizes}
    return variable.to_base_variable().set_dims(sizes | own).values


class LinkLayout(NamedTuple):
    """Where the rows of a run go among the members and places of its series."""

    member_shape: tuple[int, ...] = ()  # the size of each dimension of members
    cells: Flags | None = None  # a grid's unmasked cells, on (members, lat, lon)

    def arranged(self, values: NDArray[_Number]) -> NDArray[_Number]:
        """Rearrange values from (link, time) to the dimensions of a series."""
        length = values.shape[1]
        if self.cells is None:
            return values.reshape(*self.member_shape, -1, length) if self.member_shape else values
        if self.cells.all():
            by_cell = values.reshape(*self.cells.shape, length)
            return np.moveaxis(by_cell, -1, -3).copy()
        masked = np.nan if values.dtype.kind == "f" else -1
        field = np.full((*self.member_shape, length, *self.cells.shape[-2:]), masked, values.dtype)
        np.moveaxis(field, -3, 0)[:, self.cells] = values.T
        return field


def flat_columns(links: xr.Dataset, names: Iterable[str]) -> tuple[dict[str, Floats], LinkLayout]:
    """Return those of `names` that the links have, with a row per unmasked link, and the layout."""
    wanted = ~np.isnan(flat(links, links.variables["elevation"]))
    present = (name for name in names if name in links.variables)
    columns = {name: flat(links, links.variables[name])[wanted].astype(float) for name in present}
    member_shape = tuple(links.sizes[dim] for dim in member_dims(links))
    return columns, LinkLayout(member_shape, cells=wanted if is_grid(links) else None)
