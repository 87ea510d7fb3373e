"""A user's climate held against ITU's at the links, to catch a period or a season that the file leaves unsaid."""

import calendar

import numpy as np
import xarray as xr

from ..base.glossary import Floats
from ..errors import InputError, InputWarning, warn
from ..maps.user.fields import UserMap
from ..maps.user.rainfall import PERIODS, Period
from ..maps.user.records import Record
from .batch import Batch

_SAMPLE = 200  # links
_FAR = 5  # times more or less rain
_DRY = 20.0  # mm a year: below this, a ratio says nothing


def sample_of(links: xr.Dataset) -> Batch:
    """Places spread over the links, without a grid's masked cells."""
    names, dims = ["lat", "lon", "elevation"], {*links["lat"].dims, *links["lon"].dims}
    side = int(_SAMPLE ** (1 / max(len(dims), 1)))
    some = links[names].thin({dim: max(links.sizes[dim] // side, 1) for dim in dims})
    lat, lon, elevation = (v.values.ravel() for v in xr.broadcast(*(some[name] for name in names)))
    kept = np.flatnonzero(~np.isnan(elevation))
    kept = kept[:: max(len(kept) // _SAMPLE, 1)]
    return Batch({"lat": lat[kept], "lon": lon[kept]}, {})


def check_rainfall(annual: Floats, period: Period, source: str, places: Batch) -> None:
    reference = places.look_up("p837_monthly", "monthly_rainfall").sum(axis=1)
    ratios = (annual + _DRY) / (reference + _DRY)
    if max((ratios > _FAR).mean(), (ratios < 1 / _FAR).mean()) <= 0.5:
        return
    ratio, taken = np.median(annual) / max(np.median(reference), _DRY), float(np.median(period.days))
    misfit = {name: abs(np.log(days / (taken * max(ratio, 1e-12)))) for name, days in PERIODS.items()}
    likely = min(misfit, key=misfit.__getitem__)
    message = f"the rainfall ({source}) is {np.median(annual):.3g} mm a year where ITU has {np.median(reference):.0f}"
    if misfit[likely] < np.log(2.5):
        message += f"; its amounts are likely per {likely}, and if so its units must end in '{likely}-1'"
    else:
        message += "; check its units, and give the period in them"
    if period.doubt:
        raise InputError(f"{message}. The file leaves the period open: {period.doubt}")
    warn(message, InputWarning)


def check_record(record: Record, lat: Floats, lon: Floats) -> None:
    if record.period and len(record.months) >= 12:
        some = slice(None, None, max(len(lat) // _SAMPLE, 1))
        places = Batch({"lat": lat[some], "lon": lon[some]}, {})
        check_rainfall(12 * record.values[some].mean(axis=1), record.period, record.source, places)


def check_map(name: str, own: UserMap, places: Batch) -> None:
    if not places.size or not (own.period or own.lone_month):
        return
    values, _ = own.look_up(places["lat"], places["lon"])
    if own.period:
        check_rainfall(values.sum(axis=1), own.period, own.source, places)
    elif own.lone_month:
        dates = f"the {name} map has one date a year, in {calendar.month_name[own.lone_month]}"
        if name == "temperature":
            month = places.look_up("p1510", "monthly_temperature")[:, own.lone_month - 1]
            from_year, from_month = (np.abs(values - t).mean() for t in (places.look_up("p1510", name), month))
            if from_year > from_month + 2:
                raise InputError(f"{dates}, and that month's values; an annual mean needs all twelve months")
        warn(f"{dates}, and was taken to hold annual means", InputWarning)
