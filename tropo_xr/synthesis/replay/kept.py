"""What a run keeps of the record that it replays, and whether that record can drive it.

What is kept is the same at any length of the run, so that its store can be extended.
"""

import calendar
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ...base.arrays import Floats, Integers, Singles
from ...base.durations import DAY, YEAR, describe
from ...base.glossary import TERMS
from ...base.timeaxis import TimeAxis
from ...errors import InputError
from ...records.fields import FEWEST_DAYS
from ...records.hourly import Rain
from .. import spatial
from .process import NODES, REACH, Closing, Conditioning, normal_scores, sampled_offsets

CELL, TIME = "replay_cell", "replay_time"
ROW = "replay_row"  # for each link, the position of its cell
OVERHANG = DAY  # of a run at either end of its record, as time zones and leap years cause
_NEARLY = 0.9  # of a length, which a record with a few gaps still counts as
_ENOUGH_YEARS = 5
_SELDOM = 0.01  # of the steps


def _margin(step: int) -> int:
    """Return how many steps are added at each end of a record, and drawn as gaps are."""
    return -(-OVERHANG // step) + REACH + 1


def with_margins(record: TimeAxis) -> TimeAxis:
    margin = _margin(record.step)
    return TimeAxis(record.start - margin * record.step, record.step, record.size + 2 * margin)


def keeps_a_record(run: xr.Dataset) -> bool:
    """Whether a run is one replay. Joined runs are not: their records gain a dimension."""
    names = "replay_rain", "replay_score", "replay_closing", ROW
    is_whole = "replay" in run.attrs and all(name in run for name in names)
    return is_whole and run["replay_rain"].dims == (CELL, TIME)


def kept_axis(run: xr.Dataset) -> TimeAxis:
    """Return the time axis of a run's record, with its margins."""
    first, second = run[TIME].values[:2].astype("M8[us]").view(np.int64).tolist()
    return TimeAxis(first, second - first, run.sizes[TIME])


def calendar_months(axis: TimeAxis) -> Integers:
    """Return the month of the middle of each step, with 0 for January."""
    middles = axis.start + axis.step // 2 + axis.step * np.arange(axis.size)
    return middles.astype("M8[us]").astype("M8[M]").view(np.int64) % 12


def _gap_key(seed: int, rates: Singles) -> int:
    """Return the key that draws a cell's gaps.

    It comes from the cell's own pattern of rain, which neither other links nor its number can
    change.
    """
    pattern = np.flatnonzero(rates > 0.25)
    return int(spatial.noise_keys(seed, "gaps", pattern[None])[0])


def kept_variables(
    rain: Rain, run: TimeAxis, *, trust: float, seed: int, by_month: bool
) -> xr.Dataset:
    """Return the record's rain, its scores and its closing tables, as a run keeps them."""
    axis = with_margins(rain.axis)
    margin = _margin(axis.step)
    rates = np.pad(rain.rates, ((0, 0), (margin, margin)), constant_values=np.nan)
    groups = calendar_months(axis) if by_month else np.zeros(axis.size, np.int64)
    conditioning = Conditioning(axis.seconds, trust)
    closing = Closing(conditioning, sampled_offsets(run, axis))
    scores = np.empty(rates.shape, np.int16)
    tables = np.empty((len(rates), groups.max() + 1, len(NODES)))
    for cell, own in enumerate(rates):
        key = _gap_key(seed, own)
        scores[cell] = normal_scores(own, axis.step, groups, key, conditioning.persistence)
        tables[cell] = closing.table(scores[cell], groups)
    variables = {
        "replay_rain": ((CELL, TIME), rates),
        "replay_score": ((CELL, TIME), scores),
        "replay_closing": ((CELL, "replay_group", "replay_node"), tables),
    }
    starts = axis.window(0, axis.size).astype("M8[us]")
    return xr.Dataset(
        {name: (*variable, TERMS[name].attrs) for name, variable in variables.items()},
        {TIME: (TIME, starts, {"long_name": "start of each step of the record"})},
    )


@dataclass(frozen=True)
class KeptRecord:
    """The record of an earlier run, to be replayed again."""

    run: xr.Dataset

    @property
    def source(self) -> str:
        return str(self.run.attrs["replay"])

    @property
    def axis(self) -> TimeAxis:
        kept = kept_axis(self.run)
        margin = _margin(kept.step)
        return TimeAxis(kept.start + margin * kept.step, kept.step, kept.size - 2 * margin)

    def at(self, lat: Floats, lon: Floats) -> Rain:
        """Return the record's rain at these places, which must be among the run's own."""
        theirs = xr.broadcast(self.run["lat"], self.run["lon"], self.run[ROW])
        their_lat, their_lon, their_rows = (array.values.ravel() for array in theirs)
        _, places = spatial.identify(np.append(their_lat, lat), np.append(their_lon, lon))
        row_of_place = np.full(places.max() + 1, np.nan)
        row_of_place[places[: len(their_rows)]] = their_rows
        rows = row_of_place[places[len(their_rows) :]]
        if np.isnan(rows).any():
            at = int(np.isnan(rows).argmax())
            raise InputError(
                f"the earlier run has no link at ({lat[at]:g}, {lon[at]:g}), and keeps its "
                "record only for its own places; give the record's own files instead"
            )
        used, cells = np.unique(rows.astype(np.int64), return_inverse=True)
        margin = _margin(self.axis.step)
        rates = self.run["replay_rain"].values[used, margin:-margin]
        return Rain(self.axis, rates, cells, np.zeros(len(lat), bool))


def _end(axis: TimeAxis) -> int:
    return axis.start + axis.size * axis.step


def _span(axis: TimeAxis) -> str:
    ends = np.array([axis.start, _end(axis)]).astype("M8[us]").astype("M8[m]")
    return " to ".join(map(str, ends))


def check_length(record: TimeAxis) -> None:
    """Refuse a record of less than a year."""
    length = record.size * record.step
    if length < 364 * DAY:
        raise InputError(
            f"the record to replay lasts {describe(length)}, and must last a year or more, since "
            "its ranks stand for the climate; give a longer one, and run the part that you want"
        )


def check_span(record: TimeAxis, run: TimeAxis) -> None:
    """Refuse a run that goes beyond the record by more than `OVERHANG`."""
    if run.start < record.start - OVERHANG or _end(run) > _end(record) + OVERHANG:
        raise InputError(
            f"the record to replay runs from {_span(record)}, and the run from {_span(run)}; "
            "keep start= and end= (--start, --end) within it, or give neither and no duration"
        )


def check_cells(rain: Rain, lat: Floats, lon: Floats, *, by_month: bool) -> None:
    """Refuse a cell without rain, or with too few values in all or, `by_month`, in a month."""
    months = calendar_months(rain.axis)
    cells, places = np.unique(rain.cells, return_index=True)
    for cell, place in zip(cells, places, strict=True):
        where = f"({lat[place]:g}, {lon[place]:g})"
        known = ~np.isnan(rain.rates[cell])
        days = np.bincount(months[known], minlength=12) * rain.axis.step / DAY
        if days.sum() < _NEARLY * 365:
            raise InputError(
                f"the record to replay has values for only {days.sum():.0f} days at {where}, "
                "and needs a year"
            )
        if by_month and days.min() < FEWEST_DAYS:
            raise InputError(
                f"the record to replay has values for only {days.min():.0f} days of "
                f"{calendar.month_name[int(days.argmin()) + 1]} at {where}, and with seasons "
                f"needs {FEWEST_DAYS:d} of each month"
            )
        if not (rain.rates[cell] > 0).any():
            raise InputError(
                f"the record to replay never has rain at {where}, so it cannot say when it fades"
            )


def _sharing(cells: Integers, lat: Floats, lon: Floats) -> int:
    """Count the places that have their cell in common with another."""
    _, places = spatial.identify(lat, lon)
    counts = np.bincount(cells[np.unique(places, return_index=True)[1]])
    return int(counts[counts > 1].sum())


def _drawn(rates: Singles, record: TimeAxis, run: TimeAxis) -> int:
    """Return the µs of a run for which a cell has no value."""
    first = max((run.start - record.start) // record.step, 0)
    gaps = int(np.isnan(rates[first : record.first_from(_end(run))]).sum())
    outside = max(record.start - run.start, 0) + max(_end(run) - _end(record), 0)
    return min(gaps * record.step + outside, run.size * run.step)


def _absences(rain: Rain, lat: Floats, lon: Floats, run: TimeAxis) -> Iterator[str]:
    """Yield a remark on the first cell that has no value in the whole run.

    A gauge is chosen by distance alone, so that a run is the same at any length.
    """
    for cell, place in zip(*np.unique(rain.cells, return_index=True), strict=True):
        if _drawn(rain.rates[cell], rain.axis, run) == run.size * run.step:
            first, last = np.flatnonzero(~np.isnan(rain.rates[cell]))[[0, -1]].tolist()
            step = rain.axis.step
            known = TimeAxis(rain.axis.start + first * step, step, last + 1 - first)
            yield (
                f"nothing is replayed at ({lat[place]:g}, {lon[place]:g}), whose nearest gauge or "
                f"cell has values from {_span(known)} and none in the run; to take another, leave "
                "that one out of the record"
            )
            return


def remarks(rain: Rain, lat: Floats, lon: Floats, run: TimeAxis) -> Iterator[str]:
    """Yield what users should know of a record, for warnings and for the report's cautions."""
    rows = [rain.rates[cell] for cell in np.unique(rain.cells)]
    known = np.array([np.count_nonzero(~np.isnan(row)) for row in rows])
    years = known.min() * rain.axis.step / YEAR
    if years < _NEARLY * _ENOUGH_YEARS:
        yield (
            f"the record to replay has as little as {years:.1f} years at a site; under five, "
            "its wettest hours become the climate's extremes, however mild they were"
        )
    if count := _sharing(rain.cells, lat, lon):
        yield (
            f"{count:,} places share a cell or a gauge of the record to replay with another, "
            "and so fade together too often"
        )
    # ERA5 dates a year's last hour in the next year.
    if (drawn := max(_drawn(row, rain.axis, run) for row in rows)) > rain.axis.step:
        percent = 100 * drawn / (run.size * run.step)
        yield (
            f"the record to replay has gaps in up to {percent:.3g} % of the run at a site, "
            "where the weather is drawn from the seed; replay_rain is NaN there"
        )
    yield from _absences(rain, lat, lon, run)
    wet = np.array([np.count_nonzero(row > 0) for row in rows]) / known
    if wet.min() < _SELDOM:
        yield (
            f"the record to replay has rain in as little as {100 * wet.min():.2g} % of its steps "
            "at a site, so commoner fades fall in dry weather too"
        )
