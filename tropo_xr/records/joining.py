"""Joins the files of one record, along time and over gauges, and refuses those of several.

The checks raise `ValueError` with a reason, as xarray does, and `joined` words the refusal.
"""

import itertools
from dataclasses import replace

import numpy as np
import xarray as xr

from ..errors import InputError, InputWarning, warn
from .fields import RecordVariable
from .places import is_axis
from .times import SPAN, month_numbers, step_in_days

_GREGORIAN = {"standard", "gregorian", "proleptic_gregorian"}


def _check_one_quantity(parts: list[xr.DataArray]) -> None:
    for key in ("name", "units", "cell_methods", "GRIB_stepType"):
        marks = {str(part.name if key == "name" else part.attrs.get(key)) for part in parts}
        if len(marks) > 1:
            raise ValueError(f"they differ in {key}, with {' and '.join(sorted(marks))}")
    if all("month" in part.dims for part in parts):
        return
    if not all("time" in part.dims for part in parts):
        raise ValueError("one has no dates")
    calendars = {part["time"].dt.calendar for part in parts}
    if len(calendars) > 1 and not calendars <= _GREGORIAN:
        raise ValueError(f"their calendars are {' and '.join(sorted(calendars))}")
    steps = [step for part in parts if (step := step_in_days(part))]
    if steps and max(steps) > 1.2 * min(steps):
        raise ValueError("their time steps differ")


def _check_months_differ(parts: list[xr.DataArray]) -> None:
    steps = [step for part in parts if (step := step_in_days(part))]
    if steps and min(steps) > 27:  # files for several hours of the same day are one record
        dates = np.concatenate(
            [32 * month_numbers(part) + part["time"].dt.day.values for part in parts]
        )
        if len(np.unique(dates)) > len(np.unique(dates // 32)):
            raise ValueError("they share months; are two models or scenarios mixed?")


def _with_one_kind_of_date(parts: list[xr.DataArray]) -> list[xr.DataArray]:
    """Convert all dates to `cftime` if some are, as in a long run's files beyond 2262."""
    if len({part["time"].dtype.kind for part in parts}) == 1:
        return parts
    return [part.convert_calendar("proleptic_gregorian", use_cftime=True) for part in parts]


def _along_months(parts: list[xr.DataArray]) -> xr.DataArray:
    whole = xr.concat(parts, "month", join="exact", coords="minimal", compat="override")
    if not whole.indexes["month"].is_unique:
        raise ValueError("they share months")
    return whole


def _positions(part: xr.DataArray) -> list[xr.DataArray]:
    """Return the coordinates of latitude and then of longitude, at the first time."""
    found = [one for axis in ("lat", "lon") for one in part.coords.values() if is_axis(axis, one)]
    return [one.isel(time=0, drop=True, missing_dims="ignore") for one in found]


def _as_station(gauge: xr.DataArray) -> xr.DataArray:
    positions = _positions(gauge)
    if [one.size for one in positions] != [1, 1]:
        raise ValueError("their positions differ")
    lat, lon = (float(one.values.item()) for one in positions)
    series = gauge.squeeze([dim for one in positions for dim in one.dims]).reset_coords(drop=True)
    return series.expand_dims("station").assign_coords(
        lat=("station", [lat]), lon=("station", [lon])
    )


def _as_stations(gauges: list[xr.DataArray]) -> xr.DataArray:
    """Stack gauges on a dimension `station`. Each has gaps at the times that it lacks."""
    whole = xr.concat([_as_station(gauge) for gauge in gauges], "station", join="outer")
    step, own_step = step_in_days(whole), step_in_days(gauges[0])
    if step and own_step and step < 0.8 * own_step:
        raise ValueError("their steps start at different times")
    spans = [gauge[SPAN].reset_coords(drop=True) for gauge in gauges if SPAN in gauge.coords]
    if not spans:
        return whole
    if len(spans) < len(gauges):
        raise ValueError("only some have time bounds")
    return whole.assign_coords({SPAN: xr.concat(spans, "station", join="outer").max("station")})


def _without_overlaps(files: list[RecordVariable]) -> list[xr.DataArray]:
    """Sort files by time, and drop a first time that repeats the last of the file before.

    Some of HadGEM2-ES's files overlap in that way.
    """
    parts = _with_one_kind_of_date([file.data for file in files])
    order = sorted(range(len(parts)), key=lambda at: parts[at].indexes["time"][0])
    kept = [parts[order[0]]]
    for previous, at in itertools.pairwise(order):
        before, first = parts[previous].indexes["time"], parts[at].indexes["time"][0]
        overlaps = len(before) > 1 and before[-1] == first
        if overlaps:
            warn(
                f"{files[at].title} begins with {first}, which was taken from the file before",
                InputWarning,
            )
        kept.append(parts[at].isel(time=slice(int(overlaps), None)))
    return kept


def _along_time(files: list[RecordVariable]) -> xr.DataArray:
    """Concatenate the files of the same places along `time`, or along `month` if they have none."""
    parts = [file.data for file in files]
    if "time" not in parts[0].dims:
        return _along_months(parts)
    _check_months_differ(parts)
    parts = _without_overlaps(files)
    whole = xr.concat(parts, "time", join="exact", coords="minimal", compat="override")
    times = whole.indexes["time"]
    if not times.is_unique:
        raise ValueError(f"they have the time {times[times.duplicated()][0]} twice")
    return whole


def _by_places(files: list[RecordVariable]) -> list[list[RecordVariable]]:
    """Group the files that have the same positions, to a thousandth of a degree."""
    groups: dict[tuple[bytes, ...], list[RecordVariable]] = {}
    for file in files:
        degrees = (np.round(one.values.astype(np.float32), 3) for one in _positions(file.data))
        groups.setdefault(tuple(one.tobytes() for one in degrees), []).append(file)
    return list(groups.values())


def _alike_across_versions(files: list[RecordVariable]) -> list[RecordVariable]:
    """Even out ERA5's versions: older files lack GRIB's step type, `expver` and `number`."""
    key = "GRIB_stepType"
    stated = next(({key: file.data.attrs[key]} for file in files if key in file.data.attrs), {})
    parts = (file.data.assign_attrs(stated | file.data.attrs) for file in files)
    return [
        replace(file, data=part.drop_vars(["expver", "number"], errors="ignore"))
        for file, part in zip(files, parts, strict=True)
    ]


def joined(name: str, files: list[RecordVariable]) -> RecordVariable:
    """Join the files of the quantity `name` into one. Files of single places become stations."""
    if len(files) == 1:
        return files[0]
    files = _alike_across_versions([file.on_standard_time(file.title) for file in files])
    try:
        _check_one_quantity([file.data for file in files])
        places = [_along_time(group) for group in _by_places(files)]
        whole = places[0] if len(places) == 1 else _as_stations(places)
    except (ValueError, TypeError) as error:
        titles = " and ".join(file.title for file in files[:3])
        raise InputError(
            f"{titles} all give {name}, and are not one record: {error}; "
            "name each member of an ensemble as in {'A': files, 'B': files} (A=FILE B=FILE)"
        ) from None
    return RecordVariable(
        whole,
        title=f"{files[0].title} and {len(files) - 1} more",
        assumed_utc=tuple(table for file in files for table in file.assumed_utc),
        has_numbered_times=len(places) == 1 and any(file.has_numbered_times for file in files),
    )
