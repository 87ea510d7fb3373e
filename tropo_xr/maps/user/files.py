"""Finds rainfall and temperature in Datasets and files, by the names that they usually have."""

import contextlib
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from ...base.files import PathLike
from ...base.spelling import plain, vocabulary
from ...base.units import find_unit
from ...errors import InputError, suggestion
from .places import is_axis
from .rainfall import is_rainfall
from .times import month_numbers, standard_time, step_in_days, with_bounds

Climate: TypeAlias = Mapping[str, xr.DataArray] | xr.Dataset | PathLike | Sequence[PathLike | xr.Dataset]
RAINFALL, TEMPERATURE = "monthly_rainfall", "monthly_temperature"
# Variables' names and CF's standard names
_USUAL = vocabulary(
    [
        (
            "monthlyrainfall tp pr precip precipitation prcp prec pre ppt rr rain rainfall prate mtpr avgtprate tprate "
            "prectot prectotcorr totalprecipitation precipitationcal precipitationflux precipitationamount "
            "lweprecipitationrate lwethicknessofprecipitationamount thicknessofrainfallamount rainfallamount",
            RAINFALL,
        ),
        ("monthlytemperature t2m 2t tas tg tmp tavg tmean temp temperature air t2 2mtemperature", TEMPERATURE),
    ]
)


def _open(entry: Any) -> tuple[str, xr.Dataset, str | None]:
    """A name for messages, the Dataset, and the variable that `FILE:VARIABLE` asks for."""
    if isinstance(entry, xr.Dataset):
        return "the Dataset", entry, None
    if not isinstance(entry, str | os.PathLike):
        raise InputError(
            f"maps must be a dict such as {{'monthly_rainfall': era5['tp']}}, a Dataset or files, not {entry!r:.40}"
        )
    path, variable = Path(entry).expanduser(), None
    if not path.exists() and ":" in path.name:
        stem, _, variable = path.name.rpartition(":")
        path = path.with_name(stem)
    if not path.exists():
        raise InputError(f"{path} does not exist")
    try:
        return path.name, _open_file(path), variable
    except (OSError, ValueError):
        raise InputError(f"{path} cannot be read as NetCDF or Zarr; unzip a download, and convert GRIB") from None


def _open_file(path: Path) -> xr.Dataset:
    options: dict[str, Any] = {"engine": "zarr" if path.is_dir() else None, "chunks": {}}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Unable to decode time axis")  # beyond 2262, into dates that serve as well
        try:
            dataset = xr.open_dataset(path.resolve(), **options)
        except ValueError:  # "months since", which we decode ourselves
            dataset = xr.open_dataset(path.resolve(), decode_times=False, **options)
        if dataset.variables:
            return dataset
        groups = xr.open_groups(path.resolve(), **options)  # as IMERG's "Grid"
    outer = [group for name, group in groups.items() if name.count("/") == 1 and group.data_vars]
    return outer[0] if len(outer) == 1 else dataset


def stored_run(climate: Any) -> xr.Dataset | None:
    """What a stored run has beside its series, if `climate` is the path of one."""
    entry = climate[0] if isinstance(climate, list | tuple) and len(climate) == 1 else climate
    if not isinstance(entry, str | os.PathLike):
        return None
    path, dates = Path(entry).expanduser(), xr.coders.CFDatetimeCoder(time_unit="s")
    options: dict[str, Any] = {"engine": "zarr" if path.is_dir() else None, "drop_variables": ["time"]}
    with (
        contextlib.suppress(OSError, ValueError),
        xr.open_dataset(path.resolve(), decode_times=False, **options) as dataset,
    ):
        if "generator_version" in dataset.attrs:
            return xr.decode_cf(dataset.drop_dims("time", errors="ignore").load(), decode_times=dates)
    return None


def _by_units(data: xr.DataArray) -> str | None:
    is_temperature = "units" in data.attrs and plain(str(data.attrs["units"])) and find_unit("temperature", data.units)
    return RAINFALL if is_rainfall(data) else TEMPERATURE if is_temperature else None


def _variables(label: str, dataset: xr.Dataset, asked: str | None) -> dict[str, xr.DataArray]:
    positions = [name for name, v in dataset.data_vars.items() if is_axis("lat", v) or is_axis("lon", v)]
    dataset = dataset.set_coords(positions)
    fields = {str(n): v for n, v in dataset.data_vars.items() if v.ndim and not str(n).endswith(("bnds", "bounds"))}
    if asked is not None and asked not in fields:
        raise InputError(f"{label} has no variable {asked!r}{suggestion(asked, fields)}")
    kinds: dict[str, Any] = {name: _USUAL.get(plain(name)) for name in fields}
    if asked is not None:
        kinds = {asked: kinds[asked] or _by_units(fields[asked])}
    elif not any(kinds.values()):
        kinds = {name: _USUAL.get(plain(str(data.attrs.get("standard_name", "")))) for name, data in fields.items()}
        if len(fields) == 1 and not {"long_name", "standard_name"} & set((lone := next(iter(fields.values()))).attrs):
            kinds = {str(lone.name): _by_units(lone)}
    found: dict[str, xr.DataArray] = {}
    for name, kind in kinds.items():
        if kind in found:
            raise InputError(f"{label} has {kind} as {found[kind].name!r} and as {name!r}; choose one: FILE:{name}")
        if kind:
            found[kind] = with_bounds(fields[name], dataset).assign_attrs(source=f"{name} in {label}")
    if not found:
        raise InputError(
            f"{label} has no rainfall or temperature under a usual name, but {', '.join(fields) or 'nothing'}; "
            "name a variable with such units as FILE:VARIABLE"
        )
    return found


def _check_one_record(parts: list[xr.DataArray]) -> None:
    for key in ("name", "units", "cell_methods", "GRIB_stepType"):
        if len(marks := {str(part.name if key == "name" else part.attrs.get(key)) for part in parts}) > 1:
            raise ValueError(f"they differ in {key}, with {' and '.join(sorted(marks))}")
    if not all("time" in part.dims for part in parts):
        raise ValueError("one has no dates")
    steps = [step for part in parts if (step := step_in_days(part))]
    if steps and max(steps) > 1.2 * min(steps):
        raise ValueError("their time steps differ")
    if steps and min(steps) > 27:  # files for several hours of the same day are one record
        dates = np.concatenate([32 * month_numbers(part) + part["time"].dt.day.values for part in parts])
        if len(np.unique(dates)) > len(np.unique(dates // 32)):
            raise ValueError("they share months; are two models or scenarios mixed?")


def _joined(kind: str, parts: list[xr.DataArray]) -> xr.DataArray:
    """The files of one record, along time."""
    if len(parts) == 1:
        return parts[0]
    sources = [part.attrs["source"] for part in parts]
    parts = [standard_time(part, source) for part, source in zip(parts, sources, strict=True)]
    if kinds := [part.attrs["GRIB_stepType"] for part in parts if "GRIB_stepType" in part.attrs]:  # older ERA5 has none
        parts = [part.assign_attrs({"GRIB_stepType": kinds[0]} | part.attrs) for part in parts]
    try:
        _check_one_record(parts)
        parts = [part.drop_vars(["expver", "number"], errors="ignore") for part in parts]
        whole = xr.concat(parts, "time", join="exact", coords="minimal", compat="override")
    except (ValueError, TypeError) as error:
        raise InputError(f"{' and '.join(sources[:3])} all give {kind}, and are not one record: {error}") from None
    return whole.assign_attrs(source=f"{sources[0]} and {len(sources) - 1} more")


def find_maps(climate: Climate) -> Mapping[str, xr.DataArray]:
    """A dict is taken as it is. In anything else, rainfall and temperature are looked for."""
    if isinstance(climate, Mapping) and not isinstance(climate, xr.Dataset):
        return climate
    found: dict[str, list[xr.DataArray]] = {}
    for entry in climate if isinstance(climate, list | tuple) else [climate]:
        if stored_run(entry) is not None:
            raise InputError(f"{entry} is a run, not a climate; open it as the links, or give it alone as the record")
        for kind, data in _variables(*_open(entry)).items():
            found.setdefault(kind, []).append(data)
    return {kind: _joined(kind, parts) for kind, parts in found.items()}
