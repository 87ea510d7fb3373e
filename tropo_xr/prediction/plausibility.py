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
from .rules_2019 import MONTHLY

_SAMPLE = 200  # links
_FAR = 5  # times more or less rain
_DRY = 20.0  # mm a year: below this, a ratio says nothing
_WET = 200.0  # mm a year: above this, no year is without rain
_FAR_KELVIN = 20


def sample_of(links: xr.Dataset, count: int = _SAMPLE) -> Batch:
    """Places spread over the links, without a grid's masked cells."""
    names, dims = ["lat", "lon", "elevation"], {*links["lat"].dims, *links["lon"].dims}
    side = int(count ** (1 / max(len(dims), 1)))
    some = links[names].thin({dim: max(links.sizes[dim] // side, 1) for dim in dims})
    lat, lon, elevation = (v.values.ravel() for v in xr.broadcast(*(some[name] for name in names)))
    kept = np.flatnonzero(~np.isnan(elevation))
    kept = kept[:: max(len(kept) // count, 1)]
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


def _check_zeros(positions: tuple[Floats, Floats], source: str) -> None:
    """A sum over time turns a masked sea into a desert."""
    lat, lon = positions
    if not lat.size:
        return
    reference = Batch({"lat": lat, "lon": lon}, {}).look_up("p837_monthly", "monthly_rainfall").sum(axis=1)
    if reference[at := reference.argmax()] > _WET:
        warn(
            f"the rainfall ({source}) is 0 for a whole year at ({lat[at]:g}, {lon[at]:g}), where ITU has "
            f"{reference[at]:.0f} mm; if values are missing there, keep them NaN, as sum(min_count=1) does",
            InputWarning,
        )


def _check_temperature(annual: Floats, source: str, places: Batch) -> None:
    if abs(excess := np.median(annual - places.look_up("p1510", "temperature"))) > _FAR_KELVIN:
        warn(f"the temperature ({source}) is {excess:+.0f} K from ITU's; check its units", InputWarning)


def check_record(record: Record, lat: Floats, lon: Floats) -> None:
    if len(record.months) < 12:
        return
    some = slice(None, None, max(len(lat) // _SAMPLE, 1))
    means, places = record.values[some].mean(axis=1), Batch({"lat": lat[some], "lon": lon[some]}, {})
    if record.period:
        _check_zeros(record.zeros, record.source)
        check_rainfall(12 * means, record.period, record.source, places)
    else:
        _check_temperature(means, record.source, places)


def check_map(name: str, own: UserMap, links: xr.Dataset) -> None:
    if not (name in MONTHLY or own.lone_month) or not (places := sample_of(links)).size:
        return
    values, _ = own.look_up(places["lat"], places["lon"])
    if own.period:
        many = sample_of(links, 50 * _SAMPLE)
        _check_zeros(own.zeros_near(many["lat"], many["lon"]), own.source)
        check_rainfall(values.sum(axis=1), own.period, own.source, places)
    elif name in MONTHLY:
        _check_temperature(values.mean(axis=1), own.source, places)
    elif own.lone_month:
        dates = f"the {name} map has one date a year, in {calendar.month_name[own.lone_month]}"
        if name == "temperature":
            month = places.look_up("p1510", "monthly_temperature")[:, own.lone_month - 1]
            from_year, from_month = (np.abs(values - t).mean() for t in (places.look_up("p1510", name), month))
            if from_year > from_month + 2:
                raise InputError(f"{dates}, and that month's values; an annual mean needs all twelve months")
        warn(f"{dates}, and was taken to hold annual means", InputWarning)


def warn_of_lost_months(links: xr.Dataset) -> None:
    """A run without seasons has the year of a user's climate alone: its months would change the run's identity."""
    origin = links["point_rain_probability"].attrs.get("source", "") if "point_rain_probability" in links else ""
    if lost := [n for n in MONTHLY if n not in links and f"{n.removeprefix('monthly_')} (user's map" in origin]:
        warn(
            f"the links have your own climate but not its {' and '.join(lost)}, so the months are ITU's; pass the "
            "result of climate(links, maps=...), not a run without seasons",
            InputWarning,
        )
