"""A user's climate at the places of some links, and its comparison with ITU's.

The comparison catches a period or a season that a file leaves unsaid. Each link is checked by
itself. A wrong period is a fault of the whole file, so that verdict rests on the file's own points,
whichever links there are.
"""

import calendar
from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..base.arrays import Flags, Floats
from ..base.members import ensemble_coordinate
from ..errors import InputError, InputWarning, warn
from ..records.ensembles import Ensemble
from ..records.monthly import MonthlyRecord
from ..records.rainfall import PERIODS, RainPeriod
from ..records.user_maps import Overview, UserMap
from .batch import Batch
from .origins import MONTHLY, NO, is_absent, lost_months

_T = TypeVar("_T")


class LinkPlaces:
    """The positions of links, without a grid's masked cells."""

    def __init__(self, links: xr.Dataset, among: xr.Variable | None = None) -> None:
        lat, lon = xr.broadcast(links["lat"], links["lon"])
        wanted = links["elevation"].variable.notnull()
        if among is not None:
            wanted = wanted & among
        wanted = wanted.any([dim for dim in wanted.dims if dim not in lat.dims])
        self.dims = lat.dims
        self.wanted: Flags = wanted.set_dims(lat.sizes).values
        self.lat: Floats = lat.values[self.wanted]
        self.lon: Floats = lon.values[self.wanted]

    def gathered(
        self,
        ensemble: Ensemble[_T],
        values_of: Callable[[Mapping[str, _T]], NDArray[np.generic]],
        *last: str,
    ) -> xr.DataArray:
        """Each member's values on (place, *last), as one array on the members and the links."""
        stacked = np.stack([values_of(member) for member in ensemble.members])
        tail = stacked.shape[2:]
        whole = np.full(
            (len(stacked), *self.wanted.shape, *tail), np.nan, np.result_type(stacked, "f4")
        )
        whole[:, self.wanted] = stacked
        shape = (*ensemble.shape, *self.wanted.shape, *tail)
        return xr.DataArray(
            whole.reshape(shape), ensemble.coords, (*ensemble.coords, *self.dims, *last)
        )


def with_members(links: xr.Dataset, coords: Mapping[str, Iterable[object]]) -> xr.Dataset:
    """The links with an ensemble's dimensions. One that they already have must have the same
    members.
    """
    for dim, labels in coords.items():
        if dim not in links.variables and dim not in links.dims:
            links = links.assign_coords({dim: ensemble_coordinate(dim, labels)})
        elif dim not in links.indexes or set(links.indexes[dim]) != set(labels):
            raise InputError(
                f"the links' {dim} differs from the members that the record has on {dim!r}; "
                "select the same ones from both, or rename one"
            )
        else:
            links = links.sel({dim: labels})
    return links


_MOST_CHECKED = 250_000  # links; a larger grid is thinned
_FAR = 5  # times more or less rain
_DRY = 20.0  # mm a year: below this, a ratio says nothing
_WET = 200.0  # mm a year: above this, no year is without rain, and too little of it shows
_FAR_KELVIN = 20


def places_that_lack(links: xr.Dataset, names: Iterable[str]) -> Batch:
    """The places, without masked cells, that lack any of these variables. A large grid is thinned."""
    dims = {*links["lat"].dims, *links["lon"].dims}
    side = int(_MOST_CHECKED ** (1 / max(len(dims), 1)))
    some = links.thin({dim: max(links.sizes[dim] // side, 1) for dim in dims})
    lacks = NO
    for name in names:
        lacks = lacks | is_absent(some, name)
    wanted = xr.DataArray(lacks & some["elevation"].variable.notnull())
    wanted = wanted.any([dim for dim in wanted.dims if dim not in dims])
    lat, lon, kept = (
        part.values.ravel() for part in xr.broadcast(some["lat"], some["lon"], wanted)
    )
    return Batch({"lat": lat[kept], "lon": lon[kept]}, {})


def _itus_rainfall(places: Batch) -> Floats:
    return places.look_up("p837_monthly", "monthly_rainfall").sum(axis=1)


def _ratios(annual: Floats, reference: Floats) -> Floats:
    return (annual + _DRY) / (reference + _DRY)


def _misfit_of_file(overview: Overview) -> tuple[float, float] | None:
    """The usual mm a year of the file and of ITU, if they are far apart at most of the points that
    can tell.
    """
    if not overview.annual.size:
        return None
    reference = _itus_rainfall(Batch({"lat": overview.lat, "lon": overview.lon}, {}))
    ratios = _ratios(overview.annual, reference)
    can_tell = (reference > _WET) | (overview.annual > _WET) | (abs(np.log(ratios)) > np.log(_FAR))
    for is_far in (ratios > _FAR, ratios < 1 / _FAR):
        if is_far.sum() > can_tell.sum() / 2:
            usual = np.median(overview.annual[can_tell])
            return float(usual), float(np.median(reference[can_tell]))
    return None


def _wrong_period(annual: float, reference: float, period: RainPeriod, source: str) -> None:
    """Says which period the amounts are likely for. It refuses them if the file leaves that open."""
    ratio = annual / max(reference, _DRY)
    taken = float(np.median(period.days))
    misfit = {
        name: abs(np.log(days / (taken * max(ratio, 1e-12)))) for name, days in PERIODS.items()
    }
    likely = min(misfit, key=misfit.__getitem__)
    message = f"the rainfall ({source}) is {annual:.3g} mm a year where ITU has {reference:.0f}"
    if misfit[likely] < np.log(2.5):
        message += (
            f"; its amounts are likely per {likely}, and if so its units must end in '{likely}-1'"
        )
    else:
        message += "; check its units, and give the period in them"
    if period.doubt:
        raise InputError(f"{message}. The file leaves the period open: {period.doubt}")
    warn(message, InputWarning)


def _position(places: Batch, is_odd: NDArray[np.bool_]) -> str:
    first = int(is_odd.argmax())
    others = int(is_odd.sum()) - 1
    position = f"({places['lat'][first]:g}, {places['lon'][first]:g})"
    return f"{position} and {others:,} more of the links" if others else position


def _check_rainfall(
    annual: Floats, places: Batch, period: RainPeriod, source: str, whole: Callable[[], Overview]
) -> None:
    reference = _itus_rainfall(places)
    is_far = abs(np.log(_ratios(annual, reference))) > np.log(_FAR)
    if not (is_far | (reference < _WET)).any():
        return  # each link shows by itself that the period is right
    is_far &= annual > 0
    if misfit := _misfit_of_file(whole()):
        _wrong_period(*misfit, period, source)
    elif is_far.any():
        first = int(is_far.argmax())
        warn(
            f"the rainfall ({source}) is over {_FAR} times from ITU's at "
            f"{_position(places, is_far)}: "
            f"{annual[first]:.0f} mm a year against {reference[first]:.0f}",
            InputWarning,
        )


def check_zeros(positions: tuple[Floats, Floats], source: str) -> None:
    """Warns of a whole year without rain in a wet place. A sum over time turns a masked sea into
    that.
    """
    lat, lon = positions
    if not lat.size or np.isnan(lat).any():
        return
    reference = _itus_rainfall(Batch({"lat": lat, "lon": lon}, {}))
    at = reference.argmax()
    if reference[at] > _DRY * (_FAR - 1):
        warn(
            f"the rainfall ({source}) is 0 for a whole year at ({lat[at]:g}, {lon[at]:g}), "
            f"where ITU has {reference[at]:.0f} mm; "
            "if values are missing there, keep them NaN, as sum(min_count=1) does",
            InputWarning,
        )


def _check_temperature(annual: Floats, source: str, places: Batch) -> None:
    excess = annual - places.look_up("p1510", "temperature")
    is_far = abs(excess) > _FAR_KELVIN
    if is_far.any():
        warn(
            f"the temperature ({source}) is {excess[is_far][0]:+.0f} K from ITU's at "
            f"{_position(places, is_far)}; check its units",
            InputWarning,
        )


def check_record(record: MonthlyRecord, lat: Floats, lon: Floats) -> None:
    if len(record.months) < 12:
        return
    means = record.values.mean(axis=1)
    places = Batch({"lat": lat, "lon": lon}, {})
    if record.period:
        check_zeros(record.zeros, record.source)
        _check_rainfall(12 * means, places, record.period, record.source, record.overview)
    else:
        _check_temperature(means, record.source, places)


def _check_lone_month(name: str, own: UserMap, month: int) -> None:
    dates = f"the {name} map has one date a year, in {calendar.month_name[month]}"
    if name == "temperature":
        overview = own.overview()
        points = Batch({"lat": overview.lat, "lon": overview.lon}, {})
        of_year = points.look_up("p1510", name)
        of_month = points.look_up("p1510", "monthly_temperature")[:, month - 1]
        from_year = np.abs(overview.annual - of_year).mean()
        from_month = np.abs(overview.annual - of_month).mean()
        if from_year > from_month + 2:
            raise InputError(
                f"{dates}, and that month's values; an annual mean needs all twelve months"
            )
    warn(f"{dates}, and was taken to hold annual means", InputWarning)


def check_map(name: str, own: UserMap, places: Batch) -> None:
    if own.lone_month:
        _check_lone_month(name, own, own.lone_month)
    if name not in MONTHLY or not places.size:
        return
    values, _ = own.look_up(places["lat"], places["lon"])
    if own.period:
        check_zeros(own.zeros_near(places["lat"], places["lon"]), own.source)
        _check_rainfall(values.sum(axis=1), places, own.period, own.source, own.overview)
    else:
        _check_temperature(values.mean(axis=1), own.source, places)


def warn_of_lost_months(links: xr.Dataset) -> None:
    """Warns of a user's climate that has lost its months, as it does in a run without seasons."""
    if lost := lost_months(links, "point_rain_probability"):
        warn(
            f"the links have your own climate but not its {' and '.join(lost)}, so the months are "
            "ITU's; pass the result of climate(links, maps=...), not a run without seasons",
            InputWarning,
        )
