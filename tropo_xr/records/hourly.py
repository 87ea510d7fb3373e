"""The view of a record for `replay=`: its rain at each step, in the cells that some links lie in.

The file's steps are 3 hours or less. Those under half an hour are averaged into longer ones.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from ..base.arrays import Flags, Floats, Integers, Singles
from ..base.durations import DAY, HOUR, MINUTE, SECOND, describe
from ..base.timeaxis import TimeAxis
from ..errors import InputError, InputWarning, warn
from .fields import RecordField, RecordVariable, further_dims
from .places import HasValues
from .rainfall import depth_and_period, other_statistic, undo_running_sums
from .reader import RAINFALL, Climate, find_variables
from .times import SPAN, time_methods

MAX_VALUES = 2**27  # cells times steps
_WHAT = "the record to replay"
_LONGEST_STEP = 3 * HOUR
_SHORTEST_STEP = HOUR // 2  # with less, too little variance is left for P.1853's slopes
_NOISE = 0.001  # mm/h, as packing and spectral models leave in dry weather
_LEAST, _MOST = -0.05, 2500  # mm/h


class Rain(NamedTuple):
    """A record's rain rates in the cells that some places lie in."""

    axis: TimeAxis  # of the start of each step
    rates: Singles  # mm/h on (cell, step), with NaN in gaps
    cells: Integers  # for each place, its row of `rates`
    displaced: Flags  # for each place, whether its own cell of a grid was empty


# When each amount fell


class RecordClock(NamedTuple):
    """The regular steps of a record in UTC, and which of them the file has."""

    axis: TimeAxis  # of the start of each step, also of those that the file lacks
    positions: Integers  # of the file's times on it


def _timestamps(data: xr.DataArray, what: str) -> Integers:
    """Return the times in µs since 1970.

    Dates of other calendars are taken as they are written, as IMERG's "julian" is meant to be.
    """
    index = data.indexes["time"]
    if isinstance(index, xr.CFTimeIndex):
        try:
            index = index.to_datetimeindex(unsafe=True, time_unit="us")
        except ValueError:
            raise InputError(
                f"{what} has the calendar {index.calendar!r}, with dates that no real year has; "
                "convert it with xarray's convert_calendar"
            ) from None
    return index.values.astype("M8[us]").view(np.int64)


def _rounded(values: Integers, unit: int) -> Integers:
    return (values + unit // 2) // unit * unit


def _usual_step(stamps: Integers, what: str) -> int:
    """Return the most common interval between timestamps, in µs."""
    intervals, counts = np.unique(_rounded(np.diff(stamps), SECOND), return_counts=True)
    step = int(intervals[counts.argmax()])
    if step > MINUTE:  # days as floats leave errors of seconds
        step = round(step / MINUTE) * MINUTE
    if not SECOND <= step <= _LONGEST_STEP:
        raise InputError(
            f"{what} has a step of {describe(step)}, and a replay needs one of 3 hours or less, "
            "since longer sums do not say at what time of day it rained"
        )
    return step


def _lead(data: xr.DataArray, step: int, what: str) -> int:
    """Return how long before its timestamp a step starts, in µs."""
    if SPAN in data.coords:
        longest = float(data[SPAN].max()) * DAY
        if longest > 1.1 * step:
            raise InputError(
                f"{what} has time bounds of up to {describe(longest)} at a step of "
                f"{describe(step)}; give the rain of each step alone"
            )
        return step // 2  # its stamps are the middles of the bounds
    methods = [name for name, _ in time_methods(data)]
    kind = data.attrs.get("GRIB_stepType")
    if methods[-1:] == ["point"] or kind == "instant":
        return step // 2
    if kind == "accum" and step > HOUR:
        warn(
            f"{what} has sums every {describe(step)} and no time bounds, so each was taken to "
            "cover the step that ends at its stamp; of ERA5, give all the hours",
            InputWarning,
        )
    return step


def _read_clock(data: xr.DataArray, what: str) -> RecordClock:
    """Work out the step in which each amount fell, for data on a standard time axis."""
    if "time" not in data.indexes or data.sizes["time"] < 2:
        raise InputError(f"{what} has no series of dates, which a replay needs")
    stamps = _timestamps(data, what)
    step = _usual_step(stamps, what)
    positions = _rounded(stamps - stamps[0], step) // step
    is_astray = abs(stamps - stamps[0] - positions * step) > step // 10
    is_astray[1:] |= np.diff(positions) == 0
    if is_astray.any():
        moment = stamps[is_astray.argmax()].astype("M8[us]").astype("M8[s]")
        raise InputError(
            f"{what} has a step of {describe(step)}, which {moment} does not keep; "
            "sum it over equal steps first"
        )
    # IMERG's bounds end a second early.
    start = _rounded(stamps[:1] - _lead(data, step, what), min(step // 2, MINUTE // 2))
    return RecordClock(TimeAxis(int(start[0]), step, int(positions[-1]) + 1), positions)


# The record and its rates


def _check_rates(rates: Singles, axis: TimeAxis) -> None:
    impossible = (rates < _LEAST) | (rates > _MOST)
    if impossible.any():
        at = int(impossible.argmax())
        raise InputError(
            f"{_WHAT} has {rates[at]:g} mm/h in the step from {axis.times(at)}; "
            "check its units, make missing values NaN, and make a code for traces 0"
        )


def _longer_steps(axis: TimeAxis) -> TimeAxis:
    """Return an axis whose steps are whole numbers of these, and at least half an hour long.

    They start on the clock's own half hours if the shorter ones do.
    """
    count = -(-_SHORTEST_STEP // axis.step)
    lead = axis.start % (count * axis.step) // axis.step
    size = -(-(lead + axis.size) // count)
    return TimeAxis(axis.start - lead * axis.step, count * axis.step, size)


def _means(rates: Singles, axis: TimeAxis, longer: TimeAxis) -> Singles:
    """Average rates over longer steps. Each needs values for half of its shorter ones."""
    count = longer.step // axis.step
    lead = (axis.start - longer.start) // axis.step
    margins = lead, longer.size * count - lead - axis.size
    groups = np.pad(rates, margins, constant_values=np.nan).reshape(-1, count)
    known = np.isfinite(groups).sum(axis=1)
    means = np.nansum(groups, axis=1) / np.maximum(known, 1)
    return np.where(2 * known >= count, means, np.nan).astype(np.float32)


def _rainfall(source: Climate) -> RecordVariable:
    """Find the rainfall of a record that has one member. A DataArray is taken to be it."""
    if isinstance(source, xr.DataArray):
        return RecordVariable(source)
    variables, *others = find_variables(source).values()
    if others:
        raise InputError("the files are those of several models or scenarios; give those of one")
    if RAINFALL not in variables or not isinstance(variables[RAINFALL].data, xr.DataArray):
        found = ", ".join(map(str, variables)) or "nothing"
        raise InputError(f"{_WHAT} has no rainfall, but {found}")
    return variables[RAINFALL]


def _check_is_weather(given: xr.DataArray) -> None:
    """Refuse what is not one series of amounts of rain, before any of it is read."""
    depth_and_period(given, _WHAT)
    if statistic := other_statistic(name for name, _ in time_methods(given)):
        raise InputError(f"{_WHAT} holds a {statistic} over time, and not an amount of rain")
    if given.sizes.get("number", 1) > 1:
        raise InputError(f"{_WHAT} is an ensemble, whose mean is no weather; select one member")


def _warn_of_assumed_times(variable: RecordVariable, field: RecordField) -> None:
    if field.lost_bounds:
        warn(
            f"{_WHAT} lacks its {field.lost_bounds}, so each amount was taken to end at its stamp, "
            "while IMERG's start there; pass the whole Dataset or its files",
            InputWarning,
        )
    if variable.assumed_utc:
        first, *others = variable.assumed_utc
        more = f", like {len(others)} more of the files," if others else ""
        warn(
            f"{first}{more} names no time zone, and was taken to be in UTC; "
            "above its table, add a line such as '# UTC' or '# UTC+5:45'",
            InputWarning,
        )


@dataclass(frozen=True)
class HourlyRecord:
    """A record of rain that is ready to be replayed. Its values are still in the file."""

    field: RecordField  # on time and places alone, in the file's own units
    clock: RecordClock
    source: str  # for people

    @classmethod
    def of(cls, source: Climate) -> Self:
        variable = _rainfall(source)
        _check_is_weather(variable.data)
        field = RecordField.of(variable, _WHAT)
        clock = _read_clock(field.data, _WHAT)
        _warn_of_assumed_times(variable, field)
        data, further = further_dims(field.data, known=("time", *field.places.dims))
        if further:
            raise InputError(
                f"{_WHAT} is on {min(map(str, further))!r} as well as on places and times; "
                "select one"
            )
        return cls(replace(field, data=data), clock, source=variable.title_or("source"))

    @property
    def axis(self) -> TimeAxis:
        """The steps of the rates that `at` returns."""
        return _longer_steps(self.clock.axis)

    def _nearest(self, lat: Floats, lon: Floats, has_values: HasValues) -> Integers:
        """Choose one point for each place, since a mean of cells would rain more often than any."""
        stencil, _ = self.field.places.stencil(lat, lon, has_values)
        return stencil.indices[stencil.weights.argmax(axis=0), np.arange(len(lat))]

    def _values(self, points: Integers) -> Singles:
        """Read the file's values on (point, step), with NaN at the steps that it lacks."""
        axis, positions = self.clock
        if len(points) * axis.size > MAX_VALUES:
            raise InputError(
                f"the links lie in {len(points):,} cells of the record to replay, which has "
                f"{axis.size:,} steps of {describe(axis.step)}; the limit of their product is "
                f"{MAX_VALUES:,}, so select fewer years of it, or fewer links"
            )
        values = np.full((len(points), axis.size), np.nan, np.float32)
        for times, block in self.field.blocks(points):
            values[:, positions[times]] = block
        return values

    def _rates(self, values: Singles) -> Singles:
        """Convert one cell's values to mm/h on `axis`."""
        axis = self.clock.axis
        depth, period = depth_and_period(self.field.data, _WHAT)
        hours = axis.step / HOUR
        if not undo_running_sums(values, axis) and period is not None:
            hours = 24 * float(period.days)
        rates = values * np.float32(depth / hours)
        _check_rates(rates, axis)
        rates[rates < _NOISE] = 0
        if self.axis.step == axis.step:
            return rates
        return _means(rates, axis, self.axis)

    def at(self, lat: Floats, lon: Floats) -> Rain:
        """Read the rain at some places. One whose own cell is empty takes a neighbour's."""
        own = self._nearest(lat, lon, lambda points: np.ones(points.shape, bool))
        points, cells = np.unique(own, return_inverse=True)
        values = self._values(points)
        if any(np.isnan(row).all() for row in values):
            nearest = self._nearest(lat, lon, self.field.has_values)
            points, cells = np.unique(nearest, return_inverse=True)
            values = self._values(points)
        rates = values[:, : self.axis.size]
        for cell, row in enumerate(values):
            rates[cell] = self._rates(row)
        is_grid = self.field.places.grid is not None
        return Rain(self.axis, rates, cells, displaced=is_grid & (points[cells] != own))
