"""`open_dataset`: a finished store as a lazy Dataset, with a time axis that costs no memory."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..base.files import PathLike
from ..base.timeaxis import TimeAxis
from ..errors import StoreError
from .job import BOOKKEEPING, STORE_FORMAT, chunk_for
from .location import Location
from .zarr_layout import Root

JOURNAL = "journal"
_FINISH = "run the same command or write() again to finish it"
_DATES = xr.coders.CFDatetimeCoder(time_unit="us")
_LAZILY: dict[str, Any] = {
    "decode_times": False,
    "decode_timedelta": False,
    "create_default_indexes": False,
    "cache": False,
}


def is_netcdf(location: Location) -> bool:
    return location.address.lower().endswith((".nc", ".nc4"))


def partial_folder(path: Path) -> Path:
    return path.with_name(f"{path.name}.partial")


def read_journal(path: Path) -> tuple[dict[str, Any], set[int]] | None:
    """The settings of an unfinished file and its finished chunks. A last line without its end does not count."""
    try:
        header, *entries, _ = (partial_folder(path) / JOURNAL).read_text().split("\n")
        return json.loads(header), {int(entry) for entry in entries if entry.isdigit()}
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None


def check_format(attrs: Mapping[Any, Any], where: object) -> None:
    if "store_format" not in attrs:
        raise StoreError(f"{where} is not a tropo-xr store; open it with xarray")
    if attrs["store_format"] != STORE_FORMAT:
        raise StoreError(f"{where} has store format {attrs['store_format']}, which needs a newer tropo-xr")


def _stored_axis(time: xr.Variable, attrs: Mapping[Any, Any]) -> TimeAxis | None:
    """From three of its values, or None if another program has made it irregular."""
    probes = time[[0, min(1, time.size - 1), time.size - 1]]
    first, second, last = _DATES.decode(probes).values.astype("M8[us]").view(np.int64).tolist()
    step = second - first if time.size > 1 else round(attrs.get("step", 1) * 1e6)
    return TimeAxis(first, step, time.size) if step > 0 and last == first + step * (time.size - 1) else None


def _assemble(raw: xr.Dataset, chunk: int | None, axis: TimeAxis | None = None) -> xr.Dataset:
    fixed = xr.decode_cf(raw.drop_dims("time", errors="ignore").load(), decode_timedelta=False, decode_times=_DATES)
    coords = {
        name: (v.dims, v.values.astype(object) if v.dtype.kind in "TU" else v.values, v.attrs)
        for name, v in fixed.coords.items()
    }
    dataset = xr.Dataset(coords=coords, attrs=raw.attrs)
    if "time" in raw.dims:
        series = raw[[name for name, variable in raw.data_vars.items() if "time" in variable.dims]]
        chunk = chunk or (chunk_for(series) if series.data_vars else raw.sizes["time"])
        axis = axis or _stored_axis(raw.variables["time"], raw.attrs)
        dataset = dataset.assign_coords(axis.coordinates(chunk) if axis else xr.decode_cf(raw[["time"]]).load().coords)
        series = series.drop_vars(list(series.coords)).chunk(
            dict.fromkeys(series.dims, -1) | {"time": chunk} if series.dims else {}
        )
        dataset = dataset.assign({name: (v.dims, v.data, v.attrs) for name, v in series.data_vars.items()})
    dataset = dataset.assign({name: (v.dims, v.values, v.attrs) for name, v in fixed.data_vars.items()})
    dataset.set_close(raw.close)
    return dataset


def open_zarr(location: Location) -> xr.Dataset:
    raw = xr.open_dataset(
        location.zarr_store(read_only=True), engine="zarr", zarr_format=3, consolidated=True, **_LAZILY
    )
    series = [v for v in raw.data_vars.values() if "time" in v.dims]
    chunk = series[0].encoding["preferred_chunks"]["time"] if series else None
    # An unfinished store may lack the chunks of its time axis, so that is kept in the metadata too.
    recorded = (
        raw["time"].attrs.get("regular_axis") if "time" in raw.dims and not raw.attrs.get("complete", 1) else None
    )
    return _assemble(raw, chunk, TimeAxis(*recorded, raw.sizes["time"]) if recorded else None)  # type: ignore[call-arg]


def open_netcdf(path: Path) -> xr.Dataset:
    try:
        raw = xr.open_dataset(path, engine="netcdf4", **_LAZILY)
    except PermissionError:
        raise
    except OSError as error:
        raise StoreError(f"{path} cannot be read as NetCDF: {error.strerror or error}") from None
    try:
        check_format(raw.attrs, path)
    except StoreError:
        raw.close()
        raise
    series = [v for v in raw.data_vars.values() if "time" in v.dims]
    return _assemble(raw, series[0].encoding.get("preferred_chunks", {}).get("time") if series else None)


def _check_complete(root: Root, location: Location) -> None:
    series = [name for name in root.timed if name != "time"]
    # An object is stored whole or not at all, and looking into each would take a request.
    missing = root.missing(location, series, inspect=location.is_local)
    if missing:
        total = -(-root.size // root.chunk(series[0]))
        raise StoreError(
            f"{location} is incomplete: {len(missing):,} of {total:,} chunks ({100 * len(missing) / total:.3g} %) are "
            f"missing or cut short; {_FINISH}, or open it with allow_incomplete=True"
        )
    if not root.attrs.get("complete"):
        raise StoreError(f"{location} is incomplete: its writer did not reach the end; {_FINISH}")


def stored_seed(path: PathLike, *, unfinished_only: bool) -> int | None:
    location, seed = Location.parse(path, None), None
    if not is_netcdf(location):
        root = Root.read(location)
        seed = root.attrs.get("seed") if root and not (unfinished_only and root.attrs.get("complete")) else None
    elif journal := read_journal(location.path):
        seed = journal[0]["seed"]
    elif location.path.is_file() and not unfinished_only:
        try:
            with open_netcdf(location.path) as stored:
                seed = stored.attrs.get("seed")
        except StoreError:
            return None
    return None if seed is None else int(seed)  # type: ignore[arg-type]


def open_dataset(
    path: PathLike, *, allow_incomplete: bool = False, storage_options: dict[str, Any] | None = None
) -> xr.Dataset:
    """Open what `write` stored, lazily. An incomplete store is refused.

    With `allow_incomplete`, the missing chunks of a Zarr store read as NaN. `storage_options` go to fsspec.
    """
    location = Location.parse(path, storage_options)
    if is_netcdf(location):
        if not location.path.exists() and (journal := read_journal(location.path)):
            share = 100 * max(1 - len(journal[1]) * journal[0]["chunk"] / max(journal[0]["size"], 1), 0)
            raise StoreError(f"{location} is incomplete: {share:.3g} % is missing; {_FINISH}")
        dataset = open_netcdf(location.path)
    else:
        root = Root.read(location)
        if root is None:
            raise StoreError(f"{location} {'does not exist' if location.is_empty() else 'is not a tropo-xr store'}")
        check_format(root.attrs, location)
        if "run_id" in root.attrs and not allow_incomplete:  # a copy made by another program has none
            _check_complete(root, location)
        dataset = open_zarr(location)
    dataset.attrs = {key: value for key, value in dataset.attrs.items() if key not in BOOKKEEPING}
    return dataset
