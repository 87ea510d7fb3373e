"""The record that a run keeps: each month's own rainfall and temperature at its links."""

from collections.abc import Mapping, Sequence
from os import PathLike

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ...base.glossary import TERMS
from ...base.labels import onto_site
from ...base.timeaxis import TimeAxis
from ...errors import InputError, InputWarning, warn
from ...records.files import Climate, find_maps
from ...records.monthly import read_record
from ...sites.plausibility import check_record
from ...sites.rules.rules_2019 import MONTHLY
from ..stored import stored_run

RECORD, RECORD_DIM = ("record_rainfall", "record_temperature"), "record_month"
_TRACE = 1.0  # mm a month, below which a ratio says nothing


def month_of(moments: ArrayLike) -> NDArray[np.int64]:
    """Counted from 1970."""
    return np.asarray(moments).astype("M8[us]").astype("M8[M]").view(np.int64)


def _kept_record(links: xr.Dataset, run: xr.Dataset, first: int, last: int) -> xr.Dataset:
    if RECORD_DIM not in run.dims:
        raise InputError(
            "the earlier run has no record; "
            "for the months of its climate, give seasons=True (--seasons)"
        )
    if "site" in links.dims and not run["lat"].ndim:
        run = onto_site(run)
    months = month_of(run[RECORD_DIM])
    if not all(np.array_equal(links[name], run[name]) for name in ("lat", "lon")):
        raise InputError(
            "the record of an earlier run is for its own places; select the same ones from both"
        )
    if first < months[0] or last > months[-1]:
        raise InputError(
            "the earlier run's record covers only "
            f"{' to '.join(map(str, months[[0, -1]].view('M8[M]')))}"
        )
    kept = run.isel({RECORD_DIM: months >= first - 1})
    variables = {
        name: kept[name].variable.compute() for name in (*RECORD, "filled") if name in kept
    }
    for name in set(RECORD) & set(variables):
        if (variables[name].isnull() & links["elevation"].variable.notnull()).any():
            raise InputError(
                f"the earlier run's {name} has gaps at these links; "
                "give the record's own files instead"
            )
    return xr.Dataset(variables, {RECORD_DIM: kept[RECORD_DIM].variable})


def record_at(links: xr.Dataset, climate: Climate, axis: TimeAxis) -> xr.Dataset:
    """From the month before the run for as long as the record is whole, so that a longer run has
    the same one.
    """
    first, last = month_of([axis.start, axis.start + (axis.size - 1) * axis.step]).tolist()
    run = climate if isinstance(climate, xr.Dataset) else stored_run(climate)
    if run is not None and (RECORD_DIM in run.dims or "generator_version" in run.attrs):
        return _kept_record(links, run, first, last)
    if not isinstance(climate, Mapping | Sequence | PathLike):
        raise InputError(
            "seasons must be True, False, or a record: "
            "files, a Dataset, or {'monthly_rainfall': array}"
        )
    maps = find_maps(climate)
    if not maps or set(maps) - set(MONTHLY):
        raise InputError(
            f"a record has monthly_rainfall, monthly_temperature or both, not {list(maps)}"
        )
    lat, lon, elevation = xr.broadcast(*(links[name] for name in ("lat", "lon", "elevation")))
    wanted = elevation.notnull().values
    found = {}
    filled = np.where(wanted, 0.0, np.nan)
    for name, data in maps.items():
        record = read_record(name, data, lat.values[wanted], lon.values[wanted], first, last)
        check_record(record, lat.values[wanted], lon.values[wanted])
        values = np.full((*wanted.shape, len(record.months)), np.nan, np.float32)
        values[wanted] = record.values
        filled[wanted] = np.maximum(filled[wanted], record.filled)
        months = {RECORD_DIM: record.months.astype("M8[M]").astype("M8[us]")}
        attrs = TERMS[name].attrs | {"source": record.source}
        found[RECORD[MONTHLY.index(name)]] = xr.DataArray(
            values, months, (*lat.dims, RECORD_DIM), attrs=attrs
        )
    dataset = xr.merge(
        [array.rename(name) for name, array in found.items()],
        join="inner",
        combine_attrs="override",
    )
    dataset[RECORD_DIM].attrs = {"long_name": "month of the record"}
    return dataset.drop_attrs(deep=False).assign(filled=(lat.dims, filled, TERMS["filled"].attrs))


def wetness(links: xr.Dataset) -> xr.DataArray:
    """The record's rainfall over that of the links' climate in the same months."""
    usual = links["monthly_rainfall"].variable.isel(month=links[RECORD_DIM].dt.month.variable - 1)
    return (links["record_rainfall"].mean(RECORD_DIM) + _TRACE) / (usual.mean(RECORD_DIM) + _TRACE)


def warn_of_another_climate(links: xr.Dataset) -> None:
    ratios = wetness(links)
    cure = "make it their climate too, with climate(links, maps=...) or --climate"
    if count := int(((links["rain_probability"] == 0) & (ratios > 2)).sum()):
        warn(
            f"{count:,} of the links never have rain, though the record does; {cure}", InputWarning
        )
    if "rain_measured" in links:
        measured = links["rain_measured"].notnull().any("rain_measured_percent")
        if (measured & (abs(np.log(ratios)) > np.log(1.25))).any():
            warn(
                "the record is unlike the links' climate, and so scales their measured curves; "
                f"{cure}",
                InputWarning,
            )
