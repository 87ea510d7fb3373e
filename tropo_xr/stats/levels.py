"""Levels, such as C/N, which fall in a fade where an attenuation rises."""

import re

import xarray as xr

from ..base.series import names_attenuation, rises_in_fades, stated_quantity
from ..base.text import plain, words
from ..errors import InputError, InputWarning, warn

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


def _names_level(name: object, units: object = "") -> bool:
    if names_attenuation(name):
        return False
    described = {*words(str(name)), plain(str(units))}
    return bool(_LEVEL_WORDS & described or _LEVEL_NAMES.fullmatch(plain(str(name))))


def is_level(series: xr.DataArray) -> bool:
    """Whether a series falls in a fade, as C/N does.

    A user's own series is known by its title and its units, and one of ours by its quantity.
    Arithmetic may have turned ours upside down, as in `(15 - cnr).rename("fade")`. So where a new
    name and the quantity disagree, neither is believed, and the values decide.
    """
    quantity, units = stated_quantity(series), series.attrs.get("units", "")
    if quantity is None:
        return _names_level(series.name or series.attrs.get("long_name", ""), units)
    was_level = _names_level(quantity)
    if was_level == _names_level(series.name or quantity, units):
        return was_level
    return not rises_in_fades(series)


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
