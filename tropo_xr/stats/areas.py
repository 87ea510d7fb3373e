"""How much of an area is in outage at the same moment."""

import functools

import dask.array as da
import numpy as np
import xarray as xr

from ..base.arrays import Samples
from ..base.geometry import cell_edges
from ..base.glossary import Floats
from ..errors import InputError, warns_once
from .arrays import Numbers
from .groups import for_each_group, margins_of, one_per_place
from .levels import is_below
from .logs import snap
from .reduction import Rows, share

_SLAB_VALUES = 2**18


def _default_weights(rows: Rows) -> xr.DataArray | float:
    if set(rows.sizes) != {"lat", "lon"} or not {"lat", "lon"} <= set(rows.places.coords):
        return 1.0
    heights = np.diff(np.sin(np.radians(np.clip(cell_edges(rows.places["lat"].values), -90, 90))))
    widths = np.diff(cell_edges(np.unwrap(rows.places["lon"].values, period=360)))
    return xr.DataArray(np.abs(np.outer(heights, widths)), dims=("lat", "lon"))


def _share_above(margins: Samples, weights: Samples, time: int, chunk: Samples) -> Floats:
    moments = np.moveaxis(chunk, time, 0).reshape(chunk.shape[time], -1)
    slabs = np.array_split(moments, min(-(-moments.size // _SLAB_VALUES), len(moments)))
    return np.concatenate(
        [share((slab > margins) @ weights, (slab == slab) @ weights) for slab in slabs]
    )


@warns_once
def outage_share(
    series: xr.DataArray,
    margin: Numbers,
    *,
    weights: Numbers | None = None,
    below: bool | None = None,
) -> xr.DataArray:
    """A series of the percentage of cells or sites above their margin. `exceeded` gives its distribution.

    Cells count by their area and sites alike, unless there are `weights`, such as the terminals in each. Masked
    cells and gaps (NaN) do not count, and nor does a weight of NaN. `margin` is one number, or one for each place.
    With `below=True` the series is a level, such as `cnr`, and a place is out while it is below its `margin`.

    >>> tx.stats.outage_share(run.total, margin=2).mean().values.round(1).item()
    1.0
    """
    series = snap(series)
    return for_each_group(
        _outage_share, series, margin=margin, weights=weights, below=is_below(series, below)
    )


def _outage_share(
    series: xr.DataArray, margin: Numbers, weights: Numbers | None, below: bool
) -> xr.DataArray:
    rows = Rows.of(series, below=below)
    given = _default_weights(rows) if weights is None else weights
    given = given.fillna(0) if isinstance(given, xr.DataArray) else given
    weight = one_per_place(rows, "weights", given, dtype=float)
    if (weight < 0).any() or not weight.any():
        raise InputError("weights must not be negative, and some must be above 0")
    function = functools.partial(_share_above, margins_of(rows, margin), weight, rows.time)
    others = [axis for axis in range(rows.data.ndim) if axis != rows.time]
    values = da.map_blocks(function, rows.data, drop_axis=others, meta=np.empty(0))
    times = series.isel(dict.fromkeys(rows.sizes, 0), drop=True)
    result = times.copy(deep=False, data=values if rows.lazy else values.compute()).rename(
        "outage_share"
    )
    result.attrs, result.encoding = {"long_name": "share in outage", "units": "%"}, {}
    if "seasons" in series.attrs:
        result.attrs["seasons"] = series.attrs["seasons"]
    return result
