"""`as_attenuation`: a received level as the fade below its clear sky."""

import numpy as np
import xarray as xr

from ..base.glossary import TERMS
from ..base.labels import by_site, place_dims
from ..base.series import is_attenuation, rises_in_fades, stated_quantity
from ..errors import InputError, InputWarning, warn, warns_once
from .calendars import CALENDAR
from .distribution import level_beyond
from .groups import one_per_place
from .logs import snap
from .reduction import Numbers, Rows

_KEPT_ATTRS = ("gaps", "seasons", CALENDAR)  # which the statistics read


def _given_clear_sky(levels: xr.DataArray, clear_sky: Numbers) -> xr.Variable:
    """One level for each place and member. A list is in the order of the places."""
    rows, places = Rows.of(levels), place_dims(levels)
    given, shape = by_site(clear_sky), tuple(levels.sizes[dim] for dim in places)
    if places and not isinstance(given, xr.DataArray) and np.shape(given) == shape:
        given = xr.DataArray(np.asarray(given), dims=places)
    if isinstance(given, xr.DataArray):
        ours, theirs = (str(one.attrs.get("units", "")).lower() for one in (levels, given))
        if ours and theirs and ours != theirs:
            raise InputError(
                f"clear_sky is in {given.attrs['units']}, and the levels in {levels.attrs['units']}"
            )
    values = one_per_place(rows, "clear_sky", given, dtype=float)
    return xr.Variable(list(rows.sizes), values.reshape(tuple(rows.sizes.values())))


@warns_once
def as_attenuation(levels: xr.DataArray, clear_sky: Numbers | str = "median") -> xr.DataArray:
    """Turn a series of received levels into the attenuation below their clear sky.

    The result holds all that moves the level. For a downlink's C/N that includes the rise of the sky
    noise in rain, and for a moving link the change of distance, so it is then more than the
    attenuation of the path that `predict` gives.

    Parameters
    ----------
    levels : xarray.DataArray or pandas.Series
        A level in time that falls in a fade, such as Es/N0 in dB or a beacon's power in dBm. A
        measured log is brought onto a regular time axis, as by `snap`.
    clear_sky : "median", float, list, dict or xarray.DataArray, default "median"
        The level without a fade, in the units of `levels`: one number, or one for each site.
        "median" takes the median of each site and member, to 0.01 dB.

    Returns
    -------
    xarray.DataArray
        `attenuation` in dB, which is `clear_sky - levels`, with NaN in the gaps. It is lazy if
        `levels` is. A lazy median is found again whenever the result is computed, so for repeated
        use give `tx.stats.exceeded(levels, 50).compute().fillna(0)` as `clear_sky`.

    Examples
    --------
    >>> stamps = pd.date_range("2030-01-01", periods=5, freq="s")
    >>> beacon = pd.Series([-60.0, -60.0, -64.5, -61.0, -60.0], stamps)
    >>> tx.stats.as_attenuation(beacon).values
    array([0. , 0. , 4.5, 1. , 0. ])
    """
    levels = snap(levels)
    # A level that was worked out from an attenuation still states that quantity.
    if is_attenuation(levels) and (not stated_quantity(levels) or rises_in_fades(levels)):
        raise InputError(
            f"{levels.name or 'the series'} is an attenuation already, and needs no clear sky; "
            "if it holds levels, rename it to 'level'"
        )
    if "db" not in str(units := levels.attrs.get("units") or "dB").lower():
        warn(f"the levels have the units {units!r}, and were taken to be in dB", InputWarning)
    if not isinstance(clear_sky, str):
        clear = _given_clear_sky(levels, clear_sky)
    elif clear_sky == "median":
        clear = level_beyond(levels, 50).variable
    else:
        raise InputError(f"clear_sky must be 'median' or a level in numbers, not {clear_sky!r}")
    below_clear = (clear - levels.variable).transpose(*levels.dims)
    attenuation = levels.copy(deep=False, data=below_clear.data).rename("attenuation")
    kept = {key: levels.attrs[key] for key in _KEPT_ATTRS if key in levels.attrs}
    attenuation.attrs, attenuation.encoding = TERMS["attenuation"].attrs | kept, {}
    return attenuation
