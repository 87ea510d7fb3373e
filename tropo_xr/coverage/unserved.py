"""What a place without service has of a quantity, which its result holds as NaN."""

import numpy as np
import xarray as xr

from ..base.arrays import Flags, Samples
from .payload import NO_BEAM

AVAILABILITIES = {"availability", "service_availability"}
_RATES = ("mean_bit_rate", "mean_efficiency")
_WITHOUT_SERVICE = dict.fromkeys((*AVAILABILITIES, *_RATES), 0) | {"outage": 100}


def look_like_availabilities(values: Samples) -> Flags:
    """Whether each row on (any, place) holds availabilities in %, and not outages made from them.

    An outage is mostly below 50 %, or in other units, such as minutes, may exceed 100.
    """
    is_mostly_high = 2 * (values > 50).sum(axis=1) > (values == values).sum(axis=1)
    return np.asarray(is_mostly_high & ~(values > 100.001).any(axis=1))


def _bears_out_its_name(field: xr.DataArray) -> bool:
    """Whether a lone array is what its name says, which `100 - availability` keeps too."""
    if field.name in AVAILABILITIES:
        layers = field.transpose(..., "lat", "lon").values
        rows = layers.reshape(-1, field.sizes["lat"] * field.sizes["lon"])
        return bool(look_like_availabilities(rows).all())
    return field.name in _RATES and not (field < 0).any()


def with_unserved_cells(field: xr.DataArray, result: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """Fill in the cells of a grid that get no service, which would look like foreign land.

    They are those that no beam reaches, and those of a region that do not see the satellite. Only
    the whole `result` tells the latter from cells that its user has masked with `where`. A field
    that may have been turned into another quantity is left as it is.
    """
    value = _WITHOUT_SERVICE.get(str(field.name))
    is_grid = {"lat", "lon"} <= set(field.dims) and field.size > 0
    if value is None or field.dtype.kind != "f" or not is_grid:
        return field
    is_unserved = xr.Variable((), False)
    if "beam" in field.coords:
        is_unserved = field["beam"].variable == NO_BEAM
    if isinstance(result, xr.Dataset) and "altitude" in result:
        if "region_share" in field.coords:
            is_blank = (field["region_share"].variable > 0) & field.variable.isnull()
            is_unserved = is_unserved | is_blank
        has_place = result["altitude"].variable.notnull()  # which only `where` takes from it
        is_unserved = is_unserved & has_place.any(set(has_place.dims) - set(field.dims))
    elif not (is_unserved.any() and _bears_out_its_name(field)):
        return field
    return field.copy(data=field.variable.where(~is_unserved, value).transpose(*field.dims).data)
