"""The record that a run with seasons keeps: each month's rainfall and temperature at its links.

It is read from a user's climate, and scaled to the links' own if there is a baseline, or it is
taken over from an earlier run.
"""

import functools
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ...base.glossary import TERMS
from ...base.labels import onto_site
from ...base.timeaxis import TimeAxis
from ...errors import InputError, InputWarning, warn
from ...records.ensembles import Ensemble, Label, NotCoveredError
from ...records.monthly import MonthlyRecord, read_months
from ...records.reader import RAINFALL, Climate, find_fields
from ...records.times import Years
from ...records.user_maps import UserMap, user_maps
from ...sites.change import DRY_MONTH, ratio_of_rainfall, warn_if_changed, warn_of_bounds
from ...sites.origins import MONTHLY
from ...sites.own_maps import LinkPlaces, check_record, check_zeros, with_members

RECORD, RECORD_DIM = ("record_rainfall", "record_temperature"), "record_month"
_TRACE = 1.0  # mm a month, below which a ratio says nothing


def month_of(moments: ArrayLike) -> NDArray[np.int64]:
    """Return the month of each moment, counted from January 1970."""
    return np.asarray(moments).astype("M8[us]").astype("M8[M]").view(np.int64)


def _record_of_run(links: xr.Dataset, run: xr.Dataset, first: int, last: int) -> xr.Dataset:
    """Take over the record that an earlier run kept, from the month before `first`."""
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
    dims = {dim for variable in variables.values() for dim in variable.dims} - {
        "site",
        "lat",
        "lon",
    }
    return xr.Dataset(variables, {dim: kept[dim].variable for dim in dims})


def record_at(
    links: xr.Dataset, climate: Climate, axis: TimeAxis, baseline: Years | None
) -> xr.Dataset:
    """Return the record's variables for a run of these links along `axis`.

    They start in the month before the run, and go on for as long as the record has no gap, so that
    a longer run has the same record.
    """
    first, last = month_of([axis.start, axis.start + (axis.size - 1) * axis.step]).tolist()
    if isinstance(climate, xr.Dataset) and (
        RECORD_DIM in climate.dims or "generator_version" in climate.attrs
    ):
        if baseline:
            raise InputError(
                "an earlier run's record is kept as it was used, and takes no baseline"
            )
        return _record_of_run(links, climate, first, last)
    if not isinstance(climate, Mapping | Sequence | PathLike | xr.DataArray):
        raise InputError(
            "seasons must be True, False, or a record: "
            "files, a Dataset, or {'monthly_rainfall': array}"
        )
    if isinstance(climate, Mapping) and not isinstance(climate, xr.Dataset):
        arrays = [name for name, value in climate.items() if isinstance(value, xr.DataArray)]
        if not climate or set(arrays) - set(MONTHLY):
            raise InputError(
                f"a record has monthly_rainfall, monthly_temperature or both, not {arrays}"
            )
    places = LinkPlaces(links)
    ensemble = _read(climate, places, first, last, baseline)
    dataset = _gathered(ensemble, places)
    return _scaled(dataset, ensemble, places, links, baseline) if baseline else dataset


class _Reading(NamedTuple):
    """One member's months of one quantity, and their means over the baseline if there is one."""

    record: MonthlyRecord
    baseline: UserMap | None


def _read(
    climate: Climate, places: LinkPlaces, first: int, last: int, baseline: Years | None
) -> Ensemble[_Reading]:
    found: dict[str, dict[Label, _Reading | NotCoveredError]] = {}
    lat, lon = places.lat, places.lon
    for label, name, field in find_fields(climate):
        usual = user_maps(name, field, lat, lon, baseline, takes_years=True) if baseline else {}
        for inner, own in field.each_member():
            try:
                if isinstance(means := usual.get(inner), NotCoveredError):
                    raise means
                record = read_months(name, own, lat, lon, first, last, takes_years=bool(baseline))
            except NotCoveredError as lack:
                found.setdefault(name, {})[label + inner] = lack
                continue
            if baseline is None:
                check_record(record, lat, lon)
            elif record.period:
                check_zeros(record.zeros, record.source)
            found.setdefault(name, {})[label + inner] = _Reading(record, means)
    return Ensemble.of(found)


def _gathered(ensemble: Ensemble[_Reading], places: LinkPlaces) -> xr.Dataset:
    """Put the members' records into one Dataset, over the months that all of them have."""
    records = [reading.record for member in ensemble.members for reading in member.values()]
    months = functools.reduce(np.intersect1d, (record.months for record in records))

    def values_of(name: str, member: Mapping[str, _Reading]) -> NDArray[np.float32]:
        record = member[name].record
        return record.values[:, np.isin(record.months, months)].astype(np.float32)

    def is_filled(member: Mapping[str, _Reading]) -> NDArray[np.float64]:
        return np.max([reading.record.filled for reading in member.values()], axis=0).astype(float)

    dates = months.astype("M8[M]").astype("M8[us]")
    dataset = xr.Dataset(
        coords={RECORD_DIM: (RECORD_DIM, dates, {"long_name": "month of the record"})}
    )
    for name, reading in ensemble.members[0].items():
        values = places.gathered(ensemble, functools.partial(values_of, name), RECORD_DIM)
        attrs = TERMS[name].attrs | {"source": reading.record.source}
        dataset[RECORD[MONTHLY.index(name)]] = values.assign_attrs(attrs)
    return dataset.assign(
        filled=places.gathered(ensemble, is_filled).assign_attrs(TERMS["filled"].attrs)
    )


def _scaled(
    record: xr.Dataset,
    ensemble: Ensemble[_Reading],
    places: LinkPlaces,
    links: xr.Dataset,
    baseline: Years,
) -> xr.Dataset:
    """Scale a record so that, over its baseline, each calendar month has the links' climate."""

    def usual_of(name: str, member: Mapping[str, _Reading]) -> NDArray[np.float64]:
        means = member[name].baseline
        assert means is not None
        return means.look_up(places.lat, places.lon)[0]

    warn_if_changed(links)
    links = with_members(links, ensemble.coords)
    month = xr.DataArray(month_of(record[RECORD_DIM]) % 12, dims=RECORD_DIM)
    for name in ensemble.members[0]:
        kept = record[RECORD[MONTHLY.index(name)]]
        usual = places.gathered(ensemble, functools.partial(usual_of, name), "month")
        before, own = (
            one.isel(month=month, drop=True).drop_vars("month", errors="ignore")
            for one in (usual, links[name])
        )
        if name == RAINFALL:
            scaled = ratio_of_rainfall(kept, before) * own
            how = f"a month with under {DRY_MONTH:g} mm in the baseline counts as having that much"
            warn_of_bounds((usual < DRY_MONTH) & (links[name] > DRY_MONTH), links, how)
        else:
            scaled = kept - before + own
        attrs = kept.attrs | {
            "source": f"{kept.attrs['source']}, scaled to the links over {baseline}"
        }
        ordered = scaled.variable.transpose(..., *places.dims, RECORD_DIM).astype(np.float32)
        record[kept.name] = ordered.dims, ordered.data, attrs
    return record


def wetness(links: xr.Dataset) -> xr.DataArray:
    """Return the ratio of the record's rainfall to the links' climate in the same months."""
    usual = links["monthly_rainfall"].variable.isel(month=links[RECORD_DIM].dt.month.variable - 1)
    return (links["record_rainfall"].mean(RECORD_DIM) + _TRACE) / (usual.mean(RECORD_DIM) + _TRACE)


def warn_of_another_climate(links: xr.Dataset) -> None:
    """Warn where a record disagrees with the links' climate in a way that a run cannot follow."""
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
