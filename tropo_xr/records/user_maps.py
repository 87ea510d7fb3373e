"""The view of a record for `maps=`: its means over the years, at the points around some links."""

import contextlib
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..base.arrays import Flags, Floats
from ..base.glossary import check_values, table_dim
from ..errors import InputError
from ..maps.catalogue import LEVELS, MONTHS
from .ensembles import Label, NotCoveredError, labels_along
from .fields import FEWEST_DAYS, RecordField, compute_checked, without_negative_noise
from .places import Points, RecordPlaces
from .rainfall import RainPeriod
from .times import MONTH_DAYS, SPAN, Years, is_yearly, month_numbers, selected_date, step_in_days

_ANNUAL_MEANS = ("temperature", "pressure", "vapour_density", "wet_refractivity", "rain_height")
_SMALL = 2**24  # values, of a file whose overview is of all its years
_PLACES_AT_ONCE = 2**20
_ENOUGH = 0.8  # of a period's months, as for the WMO's normals


def _by_month(name: str, data: xr.DataArray) -> xr.DataArray:
    """Average each calendar month over the years. It is NaN at a point with too few values."""
    step = step_in_days(data) or 30
    months = data["time"].dt.month if "time" in data.dims else data["month"]
    days = np.bincount(months.values.astype(int), minlength=13) * step
    if absent := [month for month in MONTHS if days[month] < FEWEST_DAYS]:
        raise InputError(
            f"the {name} map needs all twelve months, numbered from 1, "
            f"and lacks all or most of {absent}"
        )
    if "time" in data.dims:
        groups = [data.isel(time=np.flatnonzero(months == month)) for month in MONTHS]
        means = [
            group.mean("time").where(group.count("time") * step >= FEWEST_DAYS) for group in groups
        ]
        return xr.concat(means, MONTH_DAYS["month"])
    return data.sel(month=list(MONTHS))


def _lone_month(name: str, data: xr.DataArray) -> int | None:
    """Return the month of yearly dates without bounds, and None for any other times.

    Such dates may be those of annual means, or of one month that was picked from each year.
    """
    if name not in _ANNUAL_MEANS or (step_in_days(data) or 0) < 360 or SPAN in data.coords:
        return None
    return int(data["time"].dt.month[0])


def _annual(name: str, data: xr.DataArray, has_numbered_times: bool) -> xr.DataArray:
    """Average over all times, so that each season counts once in an annual mean."""
    if name not in _ANNUAL_MEANS or is_yearly(data):
        return data.mean([dim for dim in ("time", "month") if dim in data.dims])
    if "time" not in data.dims and "month" not in data.dims:
        if (date := selected_date(data)) is not None or "month" in data.coords:
            picked, coordinate = ("month", "month") if date is None else ("time", date.name)
            raise InputError(
                f"the {name} map is of one {picked} alone, and an annual mean needs all "
                f"twelve months; if it is one, drop its coordinate {coordinate!r}"
            )
        return data
    monthly = _by_month(name, data)
    # The plain mean counts February as a full month, and is kept only since stored runs rest on it.
    if "time" in data.dims and not has_numbered_times:
        months = np.unique(month_numbers(data)) % 12
        if len(set(np.bincount(months))) == 1:  # whole years, in which no season counts twice
            return data.mean("time").where(monthly.notnull().all("month"))
    return monthly.weighted(MONTH_DAYS).mean("month", skipna=False)


def _coverage(data: xr.DataArray, years: Years) -> tuple[xr.DataArray, xr.DataArray]:
    """Return whether each point has enough values to stand for some years, and whether all.

    Enough is a value in the first and in the last year, and in most of the months.
    """
    has_value = data.notnull().drop_vars(data.coords)
    year = data["time"].dt.year.values
    has_first, has_last = (has_value.isel(time=year == end).any("time") for end in years)
    periods, wanted = month_numbers(data), 12 * years.length
    if is_yearly(data) or years.length == data.sizes["time"] == 1:
        periods, wanted = year, years.length
    share = (
        has_value.groupby(xr.DataArray(periods, dims="time", name="part")).any().sum("part")
        / wanted
    )
    return has_first & has_last & (share >= _ENOUGH), share == 1


class Overview(NamedTuple):
    """Points spread over a file, each with its yearly rainfall or its annual mean.

    They are compared with ITU's maps, to catch a fault of the whole file.
    """

    lat: Floats
    lon: Floats
    annual: Floats


@dataclass
class _PointMeans:
    """The means of every member, kept for the points that have been asked for so far."""

    name: str
    source: RecordField
    years: Years | None
    takes_years: bool
    points: Points = field(default_factory=lambda: np.empty(0, np.intp))
    values: Floats = field(default_factory=lambda: np.empty(0))  # on (member, level, point)
    has_gaps: Flags = field(default_factory=lambda: np.empty(0, bool))  # on (member, point)

    def _flat(self, array: xr.DataArray) -> NDArray[np.generic]:
        """Return the values on (member, level, point). A level is a month or a percentage."""
        ordered = array.transpose(*self.source.member_dims, ..., "point").values
        count = int(np.prod(ordered.shape[: len(self.source.member_dims)]))
        return ordered.reshape(count, -1, ordered.shape[-1])

    def _means(self, samples: xr.DataArray) -> xr.DataArray:
        """Average over the years: by calendar month for a monthly quantity, and else in all."""
        if not self.name.startswith("monthly_"):
            return _annual(self.name, samples, self.source.has_numbered_times)
        if self.takes_years and is_yearly(samples):
            means = samples.mean("time").expand_dims(month=list(MONTHS))
        else:
            means = _by_month(self.name, samples)
        if self.name == "monthly_rainfall":
            return without_negative_noise(means) * MONTH_DAYS
        return means

    def _reduce(self, points: Points) -> tuple[Floats, Flags]:
        """Read some points, and return their means and whether they have gaps."""
        samples = self.source.at(points)
        times = [dim for dim in samples.dims if dim not in ("point", *self.source.member_dims)]
        means, gaps = self._means(samples), samples.isnull().any(times)
        if self.years:
            is_enough, is_whole = _coverage(samples, self.years)
            means, gaps = means.where(is_enough), gaps | ~is_whole
        reductions = {"means": means.variable, "gaps": gaps.variable}
        found = compute_checked(self.name, samples, reductions, step_in_days(samples))
        values = self._flat(found["means"]).astype(float)
        what = self.source.what
        check_values(
            self.name, values, optional=True, locate=lambda _: f"{what}, after unit conversion: "
        )
        return values, self._flat(found["gaps"])[:, 0].astype(bool)

    def positions(self, points: Points) -> Points:
        """Return where some points are in `values`, after reading any that are new."""
        new = np.setdiff1d(points, self.points)
        if new.size:
            values, has_gaps = self._reduce(new)
            if self.points.size:
                values = np.concatenate([self.values, values], axis=-1)
                has_gaps = np.concatenate([self.has_gaps, has_gaps], axis=-1)
            order = np.argsort(joined := np.append(self.points, new))
            self.points, self.values, self.has_gaps = (
                joined[order],
                values[..., order],
                has_gaps[..., order],
            )
        return np.searchsorted(self.points, points)

    def overview(self, member: int) -> Overview:
        whole = self.source
        if whole.data.size > _SMALL and "time" in whole.data.dims:
            with contextlib.suppress(InputError):
                return self._overview(whole.first_months(13), member)
        return self._overview(whole, member)

    def _overview(self, source: RecordField, member: int) -> Overview:
        points = source.places.sample()
        means = self._means(source.at(points))
        annual = self._flat(means)[member].astype(float).sum(axis=0)
        return overview_of(source.places, points, annual)


def overview_of(places: RecordPlaces, points: Points, annual: Floats) -> Overview:
    """Keep up to 200 of the points that have a value, spread evenly through the file."""
    lat, lon = places.positions(points)
    valid = np.flatnonzero(np.isfinite(annual + lat + lon))
    picked = valid[np.unique(np.linspace(0, len(valid) - 1, min(len(valid), 200)).astype(int))]
    return Overview(lat[picked], lon[picked], annual[picked])


@dataclass(frozen=True)
class UserMap:
    """One member's means of one quantity, which are looked up like one of ITU's maps."""

    means: _PointMeans
    member: int  # its index in `means`
    source: str  # for people
    is_mean_of_months: bool = False  # the temperature that goes with a map of its months

    @property
    def period(self) -> RainPeriod | None:
        return self.means.source.period

    @property
    def places(self) -> RecordPlaces:
        return self.means.source.places

    @property
    def lone_month(self) -> int | None:
        """The month of all its dates, if it has one date a year."""
        return _lone_month(self.means.name, self.means.source.data)

    def _at(self, points: Points) -> Floats:
        """Return the means on (level, the shape of `points`)."""
        positions = self.means.positions(points)
        return self.means.values[self.member][:, positions]

    def has_values(self, points: Points) -> Flags:
        """Whether each point has all its values."""
        return np.asarray(~np.isnan(self._at(points)).any(axis=0))

    def look_up(self, lat: Floats, lon: Floats) -> tuple[Floats, Flags]:
        """Return the values at some places, and whether a hole or a gap was filled for each."""
        stencil, filled = self.places.stencil(lat, lon, self.has_values)
        levels = self._at(stencil.indices)
        if self.is_mean_of_months:
            levels = np.average(levels, axis=0, weights=MONTH_DAYS)[None]
        values = np.stack([stencil.combine(level) for level in levels], axis=-1)
        has_gaps = self.means.has_gaps[self.member][self.means.positions(stencil.indices)]
        filled = filled | (stencil.combine(has_gaps.astype(float)) > 0)
        return (values if len(levels) > 1 else values[:, 0]), filled

    def overview(self) -> Overview:
        return self.means.overview(self.member)

    def zeros_near(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        """Return the positions of the points that stand for these places and hold nothing but 0."""
        stencil, _ = self.places.stencil(lat, lon, self.has_values)
        used = np.unique(stencil.indices[stencil.weights > 0])
        return self.places.positions(used[(self._at(used) == 0).all(axis=0)])


def _preloaded(own: UserMap, lat: Floats, lon: Floats) -> UserMap | NotCoveredError:
    """Read the points for some places now, so that a later look-up needs no file."""
    try:
        for at in range(0, len(lat), _PLACES_AT_ONCE):
            some = slice(at, at + _PLACES_AT_ONCE)
            own.places.stencil(lat[some], lon[some], own.has_values)
    except NotCoveredError as lack:
        if own.means.years is None:
            return lack
        return NotCoveredError(
            f"{lack} (to count for {own.means.years}, a point needs the first and the last year, "
            f"and {_ENOUGH:.0%} of the months)"
        )
    return own


def user_maps(
    name: str,
    whole: RecordField,
    lat: Floats,
    lon: Floats,
    years: Years | None = None,
    *,
    takes_years: bool = False,
) -> dict[Label, UserMap | NotCoveredError]:
    """Return each member's map for some places, or the reason why it has none.

    `years` limits the means to those years. With `takes_years`, a record of yearly values may stand
    for a monthly quantity, and then holds in all months.
    """
    labels = labels_along(whole.data, whole.member_dims)
    try:
        source = whole.within(years) if years else whole
    except NotCoveredError as lack:
        return dict.fromkeys(labels, lack)
    level = table_dim(name)
    if name.endswith("_exceeded") and not np.array_equal(source.data.coords.get(level, []), LEVELS):
        raise InputError(f"the {name} map needs the coordinate map_percent = {list(LEVELS)}")
    means = _PointMeans(name, source, years=years, takes_years=takes_years)
    return {
        label: _preloaded(UserMap(means, member, source=source.source), lat, lon)
        for member, label in enumerate(labels)
    }
