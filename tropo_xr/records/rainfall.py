"""Works out what an amount of rain means: its depth in mm, and the time over which it fell.

The units may state that period. Otherwise it follows from the cell methods, GRIB's step type or the
time step, and a file that leaves it open is refused.

Running sums are recognised in two ways. A climate needs only each day's total, so `daily_rainfall`
tests the whole field for a restart at midnight. A replay needs every step, so `undo_running_sums`
takes one series apart, whatever hour it restarts at.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple, NoReturn

import numpy as np
import xarray as xr

from ..base.arrays import Singles
from ..base.durations import DAY
from ..base.text import vocabulary
from ..base.timeaxis import TimeAxis
from ..errors import InputError
from .times import MONTH_DAYS, SPAN, step_in_days, time_methods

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


class RainPeriod(NamedTuple):
    """The time over which each amount of rain fell."""

    days: float | xr.DataArray
    doubt: str = ""  # why the file may mean another period, for messages
    is_grib_accumulation: bool = False


def _plain_units(data: xr.DataArray) -> str:
    """Spell units in one way: `kg m**-2 s**-1` and `kg/m2/s` both become `kg m-2 s-1`."""
    units = str(data.attrs.get("units", "")).lower().translate(str.maketrans("²³¹⁻·._", "231-   "))
    units = re.sub(r"\*\*|\^", "", units)
    units = re.sub(
        r"\s*(?:/|\bper\b)\s*(\d*) ?([a-z]+)(\d?)", lambda m: f" {m[1]}{m[2]}-{m[3] or 1}", units
    )
    for spelling, short in _DEPTH_WORDS.items():
        units = re.sub(rf"\b{spelling}\b", short, " ".join(units.split()))
    return units


def depth_and_period(data: xr.DataArray, what: str) -> tuple[float, RainPeriod | None]:
    """Return the mm in one unit of the data, and the period if its units state one."""
    units = _plain_units(data)
    rate = re.fullmatch(r"(.*) (\d*)([a-z]+)-1", units)
    if rate and rate[1] in _MILLIMETRES and rate[3] in _DAYS:
        return _MILLIMETRES[rate[1]], RainPeriod(int(rate[2] or 1) * _DAYS[rate[3]])
    if units in _MILLIMETRES:
        return _MILLIMETRES[units], None
    found = "no 'units' attribute"
    if "units" in data.attrs:
        found = f"the unknown units {data.attrs['units']!r}"
    raise InputError(
        f"{what} has {found}; known are m, mm, inches or kg m-2, alone or per s, h, day or month. "
        f"In Python, give them as in dataset[{data.name or 'pr'!r}].attrs['units'] = 'mm/day'"
    )


def has_units_of_rain(data: xr.DataArray) -> bool:
    """Whether the units are those of a depth of rain, alone or per some time."""
    try:
        depth_and_period(data, "")
    except InputError:
        return False
    return True


def other_statistic(methods: Iterable[str]) -> str | None:
    """Name a cell method, such as "maximum", that does not give an amount of rain, if any."""
    return min(set(methods) - {"sum", "mean", "point", "accumulation"}, default=None)


def _is_summed_since_midnight(data: xr.DataArray) -> bool:
    """Whether each value holds all the rain since midnight, as ERA5-Land's hours do.

    Such values fall only after midnight. The record is read until it shows that or the opposite,
    which a dry season cannot.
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
        # Means by hour of day jump from month to month.
        within_days = ~restarts & (steps < np.timedelta64(1, "D"))
        if falls[within_days].any():
            return False
        drops += int(falls[restarts].sum())
        if drops >= 3:  # chance can do that for a day or two, or with a step of hours
            return True
    return False


def _restart_of_sums(values: Singles, axis: TimeAxis) -> int | None:
    """Return the time of day, in µs, at which a running sum restarts, or None for plain amounts."""
    changes = np.diff(values)
    noise = 1e-3 * np.fmax.reduce(values)
    falls = np.flatnonzero(changes < -noise) + 1
    times = np.unique((axis.start + falls * axis.step) % DAY)
    if len(times) == 1 and len(falls) >= 3 and (changes[values[1:] > noise] > -noise).mean() > 0.7:
        return int(times[0])
    rises = np.count_nonzero(changes > 0)
    if rises > 20 * (np.count_nonzero(changes < 0) + 1):
        raise InputError(
            "the record to replay hardly ever falls, as a running total does; "
            "give the rain of each step"
        )
    return None


def undo_running_sums(values: Singles, axis: TimeAxis) -> bool:
    """Turn a running sum into each step's amount, in place, and return whether it was one."""
    restart = _restart_of_sums(values, axis)
    if restart is None:
        return False
    before = np.append(np.nan, values[:-1])
    before[(axis.start + np.arange(axis.size) * axis.step) % DAY == restart] = 0
    values[:] = np.maximum(values - before, 0)  # packing makes a sum dip
    return True


def _step_lengths(data: xr.DataArray, step: float) -> float | xr.DataArray:
    """Return the days that each value covers, by its bounds or else by the step."""
    if SPAN in data.coords:
        return data[SPAN]
    return _MONTH if 27 < step < 32 else step


def _unstated_period(data: xr.DataArray, in_metres: bool, what: str) -> RainPeriod:
    """Infer the period of amounts whose units state none, in the order of the manual's table."""
    methods = time_methods(data)
    kind = str(data.attrs.get("GRIB_stepType", ""))
    step = step_in_days(data) or _MONTH
    names = [name for name, remark in methods if "over years" not in remark]
    if statistic := other_statistic(names):
        raise InputError(
            f"{what} holds a {statistic} over time, by its cell_methods, and not an amount of rain"
        )
    sums_days = methods and methods[0][0] == "sum" and "within days" in methods[0][1]
    if sums_days and names[-1] == "mean":
        return RainPeriod(1)
    if names[-1:] == ["sum"]:
        return RainPeriod(_step_lengths(data, step))
    if kind in ("avgad", "avgid"):  # ERA5's monthly means of daily totals
        return RainPeriod(1)
    if names[-1:] == ["mean"]:
        interval = re.search(r"interval: *([\d.]+) *([a-z]+)", methods[-1][1])
        if interval and interval[2] in _DAYS:
            return RainPeriod(float(interval[1]) * _DAYS[interval[2]])

    is_monthly = 27 < step < 32
    is_daily = abs(step - 1) < 0.1
    is_hourly = abs(24 * step - 1) < 0.01
    doubt = "it is a mean of amounts" if "mean" in names else ""
    is_accumulation = kind in ("accum", "avgas")
    if is_accumulation:  # the attribute survives both summing and thinning out
        doubt = "its GRIB_stepType is 'accum' or 'avgas'"
        is_monthly = False
        # One hour of each day is no day's total.
        is_daily = is_daily and not data["time"].dt.hour.any()
    if is_monthly and in_metres:  # ERA5's monthly means again
        return RainPeriod(1, doubt)
    has_span = SPAN in data.coords and "mean" not in names
    if not (is_monthly or is_daily or is_hourly or has_span):
        _refuse_unknown_period(what, step, data.attrs["units"])
    return RainPeriod(_step_lengths(data, step), doubt, is_grib_accumulation=is_accumulation)


def _refuse_unknown_period(what: str, step: float, units: str) -> NoReturn:
    if 27 < step < 32:
        own = "month"
    elif step > 0.9:
        own = f"{step:.0f}day"
    else:
        own = f"{24 * step:.0f}h"
    raise InputError(
        f"{what} has a step of {step:.3g} days and the units {units!r}, which do not say what time "
        f"it accumulates over; set units such as '{units} h-1', '{units} day-1' as in ERA5's "
        f"monthly means, or '{units}/{own}' for sums over the step. Of ERA5-Land's running sums, "
        "take those at 00:00, and date them the day before"
    )


def _divides_months(data: xr.DataArray, days: int) -> bool:
    """Whether the dates are those of pentads or dekads that start afresh each month.

    CHIRPS has six pentads or three dekads in every month, and the last takes the days that are
    left.
    """
    return "time" in data.dims and set(data["time"].dt.day.values) == set(range(1, 30, days))


def _period_in_days(period: RainPeriod, data: xr.DataArray) -> float | xr.DataArray:
    """Return a period's length. A month, or a part of one, is as long as the calendar has it."""
    days = period.days
    if isinstance(days, xr.DataArray):
        return days
    if days == _MONTH:
        return data["time"].dt.days_in_month if "time" in data.dims else MONTH_DAYS
    if days in (5, 10) and _divides_months(data, int(days)):
        return data["time"].dt.days_in_month * days / 30
    return days


def daily_rainfall(data: xr.DataArray, what: str) -> tuple[xr.DataArray, RainPeriod]:
    """Convert rainfall to mm a day, and return it with the period that was taken."""
    depth, period = depth_and_period(data, what)
    # The units of a running sum may name its day.
    could_be_running = period is None or period.days == 1
    if could_be_running and _is_summed_since_midnight(data):
        period = RainPeriod(1)
        data = data.isel(time=data["time"].dt.hour == 0)
        # Each is of the day that has just ended, unless it stands for its month.
        if (data["time"].dt.day != 1).any():
            data = data.assign_coords(time=data["time"] - np.timedelta64(12, "h"))
    elif period is None:
        period = _unstated_period(data, depth == 1000, what)
    return data.astype(float) * depth / _period_in_days(period, data), period
