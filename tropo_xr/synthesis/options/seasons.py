"""Seasons in a run: the months of a climatology or a record, and the call that applies them."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr

from ...base.durations import DAY
from ...base.formula import already_checked
from ...base.glossary import TERMS
from ...base.labels import onto_site
from ...base.timeaxis import TimeAxis
from ...errors import InputError, InputWarning, warn
from ...itu import p837
from ...prediction.seasons import Months, Year
from ...records.files import find_maps
from ...records.monthly import read_record
from ...sites.evaluation import complete
from ...sites.plausibility import check_record, warn_of_lost_months
from ...sites.rules.model_sets import model_set
from ...sites.rules.rules_2019 import MONTH_AXIS, MONTHLY
from ..calls import Call, Columns, Series, Singles, Slab
from ..kernels import LANES
from ..spatial import Integers
from ..stored import stored_run

RECORD, RECORD_DIM = ("record_rainfall", "record_temperature"), "record_month"
_KNOTS, _DRY_DEPTH, _WET_REACH = 128, 12, 6.5
_TRACE = 1.0  # mm a month, below which a ratio says nothing
_BATCH = 2048


def _month_of(moments: Any) -> Any:
    return np.asarray(moments).astype("M8[us]").astype("M8[M]").view(np.int64)


@functools.lru_cache(maxsize=64)
def _month_on(day: int) -> int:
    return int(_month_of(day * DAY))


def _kept_record(links: xr.Dataset, run: xr.Dataset, first: int, last: int) -> xr.Dataset:
    if RECORD_DIM not in run.dims:
        raise InputError("the earlier run has no record; for the months of its climate, give seasons=True (--seasons)")
    months, run = _month_of(run[RECORD_DIM]), onto_site(run) if "site" in links.dims and not run["lat"].ndim else run
    if not all(np.array_equal(links[name], run[name]) for name in ("lat", "lon")):
        raise InputError("the record of an earlier run is for its own places; select the same ones from both")
    if first < months[0] or last > months[-1]:
        raise InputError(f"the earlier run's record covers only {' to '.join(map(str, months[[0, -1]].view('M8[M]')))}")
    kept = run.isel({RECORD_DIM: months >= first - 1})
    variables = {name: kept[name].variable.compute() for name in (*RECORD, "filled") if name in kept}
    for name in set(RECORD) & set(variables):
        if (variables[name].isnull() & links["elevation"].variable.notnull()).any():
            raise InputError(f"the earlier run's {name} has gaps at these links; give the record's own files instead")
    return xr.Dataset(variables, {RECORD_DIM: kept[RECORD_DIM].variable})


def _record(links: xr.Dataset, climate: Any, axis: TimeAxis) -> xr.Dataset:
    """From the month before the run for as long as the record is whole, so that a longer run has the same one."""
    first, last = _month_of([axis.start, axis.start + (axis.size - 1) * axis.step]).tolist()
    run = climate if isinstance(climate, xr.Dataset) else stored_run(climate)
    if run is not None and (RECORD_DIM in run.dims or "generator_version" in run.attrs):
        return _kept_record(links, run, first, last)
    if not isinstance(climate, Mapping | Sequence | PathLike):
        raise InputError("seasons must be True, False, or a record: files, a Dataset, or {'monthly_rainfall': array}")
    maps = find_maps(climate)
    if not maps or set(maps) - set(MONTHLY):
        raise InputError(f"a record has monthly_rainfall, monthly_temperature or both, not {list(maps)}")
    lat, lon, elevation = xr.broadcast(*(links[name] for name in ("lat", "lon", "elevation")))
    wanted, found = elevation.notnull().values, {}
    filled = np.where(wanted, 0.0, np.nan)
    for name, data in maps.items():
        record = read_record(name, data, lat.values[wanted], lon.values[wanted], first, last)
        check_record(record, lat.values[wanted], lon.values[wanted])
        values = np.full((*wanted.shape, len(record.months)), np.nan, np.float32)
        values[wanted], filled[wanted] = record.values, np.maximum(filled[wanted], record.filled)
        months = {RECORD_DIM: record.months.astype("M8[M]").astype("M8[us]")}
        attrs = TERMS[name].attrs | {"source": record.source}
        found[RECORD[MONTHLY.index(name)]] = xr.DataArray(values, months, (*lat.dims, RECORD_DIM), attrs=attrs)
    dataset = xr.merge([array.rename(name) for name, array in found.items()], join="inner", combine_attrs="override")
    dataset[RECORD_DIM].attrs = {"long_name": "month of the record"}
    return dataset.drop_attrs(deep=False).assign(filled=(lat.dims, filled, TERMS["filled"].attrs))


def wetness(links: xr.Dataset) -> xr.DataArray:
    """The record's rainfall over that of the links' climate in the same months."""
    usual = links["monthly_rainfall"].variable.isel(month=links[RECORD_DIM].dt.month.variable - 1)
    return (links["record_rainfall"].mean(RECORD_DIM) + _TRACE) / (usual.mean(RECORD_DIM) + _TRACE)


def _warn_of_another_climate(links: xr.Dataset) -> None:
    ratios, cure = wetness(links), "make it their climate too, with climate(links, maps=...) or --climate"
    if count := int(((links["rain_probability"] == 0) & (ratios > 2)).sum()):
        warn(f"{count:,} of the links never have rain, though the record does; {cure}", InputWarning)
    if "rain_measured" in links:
        measured = links["rain_measured"].notnull().any("rain_measured_percent")
        if (measured & (abs(np.log(ratios)) > np.log(1.25))).any():
            warn(f"the record is unlike the links' climate, and so scales their measured curves; {cure}", InputWarning)


def with_seasons(links: xr.Dataset, seasons: Any, axis: TimeAxis) -> xr.Dataset:
    if seasons is False:
        return links.drop_dims("month", errors="ignore")
    warn_of_lost_months(links)
    links = complete(links, dict.fromkeys(MONTHLY, MONTH_AXIS), *model_set(links).rules_and_sources())
    if seasons is not True:
        record = _record(links, seasons, axis)
        if "filled" in links and "filled" in record:
            record["filled"] = links["filled"].variable.where(record["filled"].variable != 1, 1)
        links = links.assign(record.data_vars)
    if "record_rainfall" in links:
        _warn_of_another_climate(links)
    return links


@dataclass(frozen=True)
class Seasonal(Call):
    gaussian: Series
    rows: Integers
    months: Singles  # on (link, month, 3): threshold, probability and centre
    dry: Singles  # on (link, piece, power), against the distance below the month's threshold
    wet: Singles
    scales: Singles  # the knots of `wet` in each unit, and the position of 0 among them
    first_month: int | None  # of a record, counted from 1970

    def _columns(self, months: Any) -> Any:
        return (
            months % 12 if self.first_month is None else np.clip(months - self.first_month, 0, self.months.shape[1] - 1)
        )

    def run(self, slab: Slab, out: Singles) -> None:
        from ..kernels.tables import seasonal

        step, count = slab.times.step, len(slab.times) // LANES
        first, last = (_month_on(moment // DAY) for moment in (slab.times.start - DAY // 2, slab.times.stop + DAY // 2))
        if first == last:  # as nearly all slabs are
            spans, fades = np.full((count, 2), self._columns(first)), np.zeros(count, np.float32)
        else:
            spans, fades = self._across_borders(slab)
        tables = self.months, self.dry, self.wet, self.scales
        seasonal(slab[self.gaussian], self.rows, *tables, spans, fades, step / DAY, out)

    def _across_borders(self, slab: Slab) -> tuple[Any, Any]:
        step = slab.times.step
        starts = np.arange(slab.times.start, slab.times.stop, LANES * step)
        # A month lasts far longer than a slab's vectors, so its borders are found among the few that there are.
        months = np.arange(*(_month_of([starts[0] - DAY, starts[-1] + 3 * DAY]) + np.array([0, 2])))
        borders = months.astype("M8[M]").astype("M8[us]").view(np.int64)
        early = np.searchsorted(borders + DAY // 2, starts, "right") - 1
        late = np.searchsorted(borders - DAY // 2, starts + (LANES - 1) * step) - 1
        fades = ((starts - borders[late]) / DAY + 0.5).astype(np.float32)
        return self._columns(months[np.stack([early, late], axis=1)]), fades


def _tables(year: Year, centres: Any) -> tuple[Any, Any, Any]:
    low, high = centres.min(axis=1) - _WET_REACH, centres.max(axis=1) + _WET_REACH
    nodes = (1 - np.cos(np.linspace(0, np.pi, 5))) / 2  # with both ends, so that the pieces meet
    scores = year.dry_score(-(np.arange(_DRY_DEPTH)[:, None] + nodes).reshape(1, -1))
    dry = scores.reshape(len(low), _DRY_DEPTH, -1) @ np.linalg.inv(np.vander(nodes, increasing=True)).T
    per_unit = (_KNOTS - 1) / (high - low)
    scales = np.stack([per_unit, -low * per_unit], axis=1)
    return dry, year.wet_score(np.linspace(low, high, _KNOTS, axis=1)), scales


def seasonal_score(links: Columns) -> list[Call]:
    first_month, parts = int(links[RECORD_DIM][0]) if RECORD_DIM in links else None, []
    calendar = np.arange(12) if first_month is None else links[RECORD_DIM].astype(int) % 12
    for rows in (slice(at, at + _BATCH) for at in range(0, len(links["lat"]), _BATCH)):
        usual = [links[name][rows] for name in MONTHLY]
        own = [links[name][rows] if name in links else u[:, calendar] for name, u in zip(RECORD, usual, strict=True)]
        with already_checked():
            year, months = Year(Months.of(*usual)), Months.of(own[0], own[1], p837.DAYS[calendar])
        tables = np.stack([months.threshold, *months], axis=-1), *_tables(year, year.months.centre)
        parts.append([np.ascontiguousarray(table, np.float32) for table in tables])
    packed, dry, wet, scales = map(np.concatenate, zip(*parts, strict=True))
    return [Seasonal(Series("rain_gaussian"), links["place"], packed, dry, wet, scales, first_month)]
