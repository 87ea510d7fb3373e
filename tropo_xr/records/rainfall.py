"""Rainfall in mm a day, from whatever says over which period an amount fell."""

import re
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..base.spelling import vocabulary
from ..errors import InputError
from .times import MONTH_DAYS, SPAN, step_in_days

ACCUMULATED = "its GRIB_stepType is 'accum' or 'avgas'"
_STEPS_AT_ONCE = 744
_MONTH = 30.4375  # days; it stands for the length of each month
PERIODS = {"second": 1 / 86_400, "hour": 1 / 24, "day": 1, "month": _MONTH, "year": 365.25}
_DAYS = vocabulary(
    [
        ("s sec second seconds", PERIODS["second"]),
        ("min minute minutes", 1 / 1440),
        ("h hr hrs hour hours", PERIODS["hour"]),
        ("d dy day days", 1.0),
        ("pentad pentads", 5.0),
        ("week weeks", 7.0),
        ("dekad dekads", 10.0),
        ("m mo mon mth month months", _MONTH),
        ("a y yr year years", PERIODS["year"]),
    ]
)
_MILLIMETRES = {"mm": 1, "kg m-2": 1, "l m-2": 1, "cm": 10, "m": 1000, "in": 25.4, "0 1 mm": 0.1}
_DEPTH_WORDS = {
    r"millimet(er|re)s?": "mm",
    r"met(er|re)s?": "m",
    r"inch(es)?": "in",
    r"tenths of mm": "0 1 mm",
    r" (of water( equivalent)?|w e)": "",
}


class Period(NamedTuple):
    days: float | xr.DataArray
    doubt: str = ""  # why the file may mean another period


def _plain_units(data: xr.DataArray) -> str:
    """`kg m**-2 s**-1` and `kg/m2/s` both become `kg m-2 s-1`."""
    units = str(data.attrs.get("units", "")).lower().translate(str.maketrans("²³¹⁻·._", "231-   "))
    units = re.sub(r"\*\*|\^", "", units)
    units = re.sub(
        r"\s*(?:/|\bper\b)\s*(\d*) ?([a-z]+)(\d?)", lambda m: f" {m[1]}{m[2]}-{m[3] or 1}", units
    )
    for spelling, short in _DEPTH_WORDS.items():
        units = re.sub(rf"\b{spelling}\b", short, " ".join(units.split()))
    return units


def _depth_and_period(data: xr.DataArray, what: str) -> tuple[float, Period | None]:
    units = _plain_units(data)
    rate = re.fullmatch(r"(.*) (\d*)([a-z]+)-1", units)
    if rate and rate[1] in _MILLIMETRES and rate[3] in _DAYS:
        return _MILLIMETRES[rate[1]], Period(int(rate[2] or 1) * _DAYS[rate[3]])
    if units in _MILLIMETRES:
        return _MILLIMETRES[units], None
    found = (
        f"the unknown units {data.attrs['units']!r}"
        if "units" in data.attrs
        else "no 'units' attribute"
    )
    raise InputError(
        f"{what} has {found}; known are m, mm, inches or kg m-2, alone or per s, h, day or month"
    )


def is_rainfall(data: xr.DataArray) -> bool:
    """By its units alone."""
    try:
        _depth_and_period(data, "")
    except InputError:
        return False
    return True


def time_methods(data: xr.DataArray) -> list[tuple[str, str]]:
    """Each of CF's cell methods along time, with its remarks: ("sum", "within days")."""
    pattern = r"(?:time|date)\w*: +(?:\w+: +)*(\w+)((?: +(?:within|over) +\w+)?(?: *\([^)]*\))?)"
    return re.findall(pattern, str(data.attrs.get("cell_methods", "")))


def _adds_up_each_day(data: xr.DataArray) -> bool:
    """ERA5-Land's hours hold all the rain since midnight, and so fall only after midnight.

    The record is read until it shows that or the opposite, which a dry season cannot.
    """
    step = step_in_days(data)
    if not step or step > 0.5 or time_methods(data):
        return False
    drops = 0
    for start in range(0, data.sizes["time"] - 1, _STEPS_AT_ONCE):
        some = data.isel(time=slice(start, start + _STEPS_AT_ONCE + 1))
        sample = some.sum([dim for dim in data.dims if dim != "time"]).compute()
        falls = sample.diff("time").values < -1e-3 * float(sample.max())
        restarts = sample["time"].dt.hour.values[:-1] == 0
        steps = np.diff(sample["time"].values).astype("m8[s]")
        within_days = ~restarts & (
            steps < np.timedelta64(1, "D")
        )  # means by hour of day jump from month to month
        if falls[within_days].any():
            return False
        drops += int(falls[restarts].sum())
        if drops >= 3:  # chance can do that for a day or two, or with a step of hours
            return True
    return False


def _unstated_period(data: xr.DataArray, in_metres: bool, what: str) -> Period:
    methods, kind = time_methods(data), str(data.attrs.get("GRIB_stepType", ""))
    step = step_in_days(data) or _MONTH
    is_monthly, is_daily, is_hourly = 27 < step < 32, abs(step - 1) < 0.1, abs(24 * step - 1) < 0.01
    each_step = Period(data[SPAN] if SPAN in data.coords else _MONTH if is_monthly else step)
    names = [name for name, remark in methods if "over years" not in remark]
    if other := set(names) - {"sum", "mean", "point", "accumulation"}:
        raise InputError(
            f"{what} holds a {other.pop()} over time, by its cell_methods, and not an amount of rain"
        )
    if (
        methods
        and methods[0][0] == "sum"
        and "within days" in methods[0][1]
        and names[-1] == "mean"
    ):
        return Period(1)
    if names and names[-1] == "sum":
        return each_step
    if kind in ("avgad", "avgid"):  # ERA5's monthly means of daily totals
        return Period(1)
    if names[-1:] == ["mean"]:
        interval = re.search(r"interval: *([\d.]+) *([a-z]+)", methods[-1][1])
        if interval and interval[2] in _DAYS:
            return Period(float(interval[1]) * _DAYS[interval[2]])
    doubt = "it is a mean of amounts" if "mean" in names else ""
    if kind in ("accum", "avgas"):  # the attribute survives both summing and thinning out
        doubt, is_monthly = ACCUMULATED, False
        is_daily = (
            is_daily and not data["time"].dt.hour.any()
        )  # one hour of each day is no day's total
    if is_monthly and in_metres:  # ERA5's monthly means again
        return Period(1, doubt)
    if is_monthly or is_daily or is_hourly or (SPAN in data.coords and "mean" not in names):
        return each_step._replace(doubt=doubt)
    units = data.attrs["units"]
    own = "month" if 27 < step < 32 else f"{step:.0f}day" if step > 0.9 else f"{24 * step:.0f}h"
    raise InputError(
        f"{what} has a step of {step:.3g} days and the units {units!r}, which do not say what time it accumulates "
        f"over; set units such as '{units} h-1', '{units} day-1' as in ERA5's monthly means, or '{units}/{own}' for "
        "sums over the step. Of ERA5-Land's running sums, take those at 00:00, and date them the day before"
    )


def _divides_months(data: xr.DataArray, days: int) -> bool:
    """CHIRPS has six pentads or three dekads in every month, and the last takes the days that are left."""
    return "time" in data.dims and set(data["time"].dt.day.values) == set(range(1, 30, days))


def daily_rainfall(data: xr.DataArray, what: str) -> tuple[xr.DataArray, Period]:
    """In mm a day, with the period that was taken."""
    depth, period = _depth_and_period(data, what)
    could_be_running = (
        period is None or period.days == 1
    )  # the units of a running sum may name its day
    if could_be_running and _adds_up_each_day(data):
        data, period = data.isel(time=data["time"].dt.hour == 0), Period(1)
        if (
            data["time"].dt.day != 1
        ).any():  # the day that has just ended, unless each stands for its month
            data = data.assign_coords(time=data["time"] - np.timedelta64(12, "h"))
    elif period is None:
        period = _unstated_period(data, depth == 1000, what)
    days = period.days
    if not isinstance(days, xr.DataArray) and days == _MONTH:
        days = data["time"].dt.days_in_month if "time" in data.dims else MONTH_DAYS
    elif (
        not isinstance(days, xr.DataArray) and days in (5, 10) and _divides_months(data, int(days))
    ):
        days = data["time"].dt.days_in_month * days / 30
    return data.astype(float) * depth / days, period
