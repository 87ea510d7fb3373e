"""Levels, such as C/N, which fall in a fade where an attenuation rises."""

import numpy as np
import xarray as xr

from ..base.gaps import take_gaps
from ..base.series import held_quantity, names_level
from ..errors import InputError, InputWarning, warn


def is_level(series: xr.DataArray) -> bool:
    """Whether a series falls in a fade, as C/N does."""
    title = held_quantity(series) or series.attrs.get("long_name", "")
    return names_level(title, series.attrs.get("units", ""))


def is_below(series: xr.DataArray, below: bool | None) -> bool:
    """Check the argument `below`, and warn of a level for which it was not given."""
    if below is not None and below not in (True, False):
        raise InputError(
            f"below is True or False, and the threshold has an argument of its own; it is {below!r}"
        )
    if below is None and is_level(series):
        warn(
            f"{series.name or 'the series'} is a level, which falls in a fade, and the time above the threshold was "
            "counted; give below=True, or below=False if that is meant",
            InputWarning,
        )
    return bool(below)


def with_gaps_taken(
    series: xr.DataArray, gaps: str | None, below: bool | None, worst: float = np.inf
) -> xr.DataArray:
    """Apply `gaps` to a snapped series. A level is out at its lowest, whichever side is counted."""
    return take_gaps(series, gaps, falls=bool(below) or is_level(series), worst=worst)
