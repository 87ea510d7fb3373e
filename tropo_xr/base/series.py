"""What a user's series is: its form, the quantity that it holds, and which way it fades."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError
from .glossary import QUANTITY, SERIES, TERMS
from .graphs import arithmetic_in
from .text import plain, words

_LOSS_WORDS = {"attenuation", "att", "atten", "fade", "loss", "excess"}
_LEVEL_WORDS = {
    "cnr",
    "cn",
    "snr",
    "sinr",
    "cinr",
    "mer",
    "level",
    "power",
    "rsl",
    "rssi",
    "rx",
    "dbm",
    "dbw",
}
_LEVEL_NAMES = re.compile(r"e[sb]n[0o].*|cn[0o]?(db.*)?|efficiency|bitrate")
_INSPECTED = 100_000  # samples of each row
_USUAL_CLEAR_SKY = 5.0  # dB of attenuation, up to V band


def stated_quantity(series: xr.DataArray) -> str | None:
    """The glossary's name for what one of our results holds, or None for any other series.

    xarray keeps attributes in arithmetic, so `15 - run.total` still states "total".
    """
    quantity = series.attrs.get(QUANTITY)
    return quantity if isinstance(quantity, str) and quantity in TERMS else None


def names_attenuation(name: object) -> bool:
    """Whether a name or a title is that of an attenuation, such as "rain" or "Fade (dB)"."""
    return name in SERIES or bool(_LOSS_WORDS & set(words(str(name))))


def names_level(name: object, units: object = "") -> bool:
    """Whether a name or its units are those of a level, such as "Es/N0" or dBm."""
    if names_attenuation(name):
        return False
    described = {*words(str(name)), plain(str(units))}
    return bool(_LEVEL_WORDS & described or _LEVEL_NAMES.fullmatch(plain(str(name))))


def held_quantity(series: xr.DataArray) -> Hashable:
    """The quantity of one of our results, whatever it is called, and the name of any other series.

    A series that was turned upside down and renamed, such as `(15 - cnr).rename("fade")`, is no
    longer our result. Its values show that. A lazy one is judged by the arithmetic in its graph
    first, since even its first chunk may need a mean over all of time.
    """
    quantity, name = stated_quantity(series), series.name
    if quantity is None:
        return name
    was_level = names_level(quantity)
    if was_level == names_level(name or quantity, series.attrs.get("units", "")):
        return quantity
    if "time" not in series.dims or not series.size:
        return name
    if series.chunks and arithmetic_in(series.data):
        return name
    return name if rises_in_fades(series) == was_level else quantity


def is_attenuation(series: xr.DataArray) -> bool:
    """Whether a series was made as an attenuation or, if it is not ours, is named as one."""
    return names_attenuation(held_quantity(series))


def rises_in_fades(series: xr.DataArray) -> bool:
    """Whether the values look like those of an attenuation, and not those of a level.

    Fades lie on one side of the usual value. Without any, an attenuation is near 0 dB, and must be
    within 1 dB of it if named as a level. Of a lazy series only the start of the first chunk is
    computed.
    """
    values = series.variable
    if values.chunks is None:
        window = slice(None, None, max(values.sizes["time"] // _INSPECTED, 1))
    else:
        window = slice(min(values.chunksizes["time"][0], _INSPECTED) or _INSPECTED)
    some = values.isel(time=window).transpose(..., "time").values
    rows = some.reshape(-1, some.shape[-1])
    rows = rows[~np.isnan(rows).all(axis=1)]
    if not len(rows):
        return False
    usual = np.nanmedian(rows, axis=1, keepdims=True)
    rise, fall = np.nanmax(rows - usual), np.nanmax(usual - rows)
    # A moving link's C/N is high, and is lopsided by a few dB without any fade.
    if abs(rise - fall) > max(1, usual.min() / 4):
        return bool(rise > fall)
    if names_level(series.name):
        return bool(abs(usual).max() <= 1)
    is_in_decibels = series.attrs.get("units", "dB") == "dB"
    return bool(usual.max() <= (_USUAL_CLEAR_SKY if is_in_decibels else 0))


def as_series(series: object) -> xr.DataArray:
    """A DataArray or a pandas Series as floats, with its dates on a dimension named `time`."""
    if isinstance(series, pd.Series):
        if not isinstance(series.index, pd.DatetimeIndex | pd.TimedeltaIndex):
            raise InputError(
                f"a Series needs times as its index, not {series.index.dtype}; see pandas.to_datetime"
            )
        # Widened, a float32 of 0.3 would exceed 0.3.
        values = series.to_numpy(
            np.float32 if str(series.dtype).lower() == "float32" else float, na_value=np.nan
        )
        series = xr.DataArray(values, {"time": series.index}, "time", series.name)
    if not isinstance(series, xr.DataArray):
        raise InputError(
            f"a statistic takes a DataArray, such as ds.total, not a {type(series).__name__}"
        )
    if series.dtype.kind not in "fiu" or not series.size:
        raise InputError(
            f"the series must hold numbers, and has {series.size} values of type {series.dtype}"
        )
    if "time" not in series.dims:
        dates = [
            name
            for name, values in series.coords.items()
            if values.ndim == 1 and values.dtype.kind == "M"
        ]
        if len(dates) == 1:
            series = series.swap_dims({series[dates[0]].dims[0]: dates[0]}).rename(
                {dates[0]: "time"}
            )
    return series if series.dtype in (np.float32, np.float64) else series.astype(float)
