"""The user's cache of converted maps: one CF Zarr store each.

A variable is a single uncompressed chunk, so its file is mapped into memory. A look-up then reads only the pages
that it touches, and all processes on a machine share them.
"""

import contextlib
import functools
import os
import shutil
import threading
import uuid
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import platformdirs
import xarray as xr

from ..errors import StoreError
from . import conversion
from .catalogue import CATALOGUE, Map, find

_LAYOUT = "maps-1"
_converting = threading.Lock()


def folder() -> Path:
    root = os.environ.get("TROPO_XR_CACHE") or platformdirs.user_cache_dir("tropo-xr", appauthor=False)
    return Path(root).expanduser() / _LAYOUT


def _path(entry: Map) -> Path:
    return folder() / f"{entry.name}-{entry.edition}.zarr"


def is_cached(name: str) -> bool:
    return os.path.exists(_path(find(name)))  # noqa: PTH110 (Path.exists raises in a folder that we cannot read)


def save(entry: Map, dataset: xr.Dataset, *, replace: bool) -> None:
    """The store appears whole or not at all, so two processes may race to make it."""
    path = _path(entry)
    fresh, stale = (path.with_name(f".{uuid.uuid4().hex}") for _ in range(2))
    encoding = {
        name: {"chunks": variable.shape, "compressors": None, "_FillValue": None}
        for name, variable in dataset.variables.items()
    }
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            dataset.to_zarr(fresh, encoding=encoding, zarr_format=3, consolidated=True, write_empty_chunks=True)
        if replace:
            with contextlib.suppress(FileNotFoundError):
                path.rename(stale)
        try:
            fresh.rename(path)
        except OSError:
            if not path.exists():
                raise
    finally:
        for leftover in (fresh, stale):
            shutil.rmtree(leftover, ignore_errors=True)


def _map_into_memory(path: Path) -> xr.Dataset:
    dataset = xr.open_dataset(path, engine="zarr", consolidated=True)
    for name, variable in dataset.data_vars.items():
        chunk = path.joinpath(str(name), "c", *"0" * variable.ndim)
        values = np.memmap(chunk, variable.dtype.newbyteorder("<"), mode="r", shape=variable.shape)
        dataset[name] = (variable.dims, np.asarray(values), variable.attrs)
    return dataset.drop_encoding()


@functools.lru_cache(maxsize=32)
def _open(name: str, path: Path, stamp: int) -> xr.Dataset:
    entry = CATALOGUE[name]
    with contextlib.suppress(OSError, ValueError, KeyError):  # absent, cut short or garbled
        return _map_into_memory(path)
    if not entry.layers:
        state = "is damaged" if is_cached(name) else "has not been imported"
        raise StoreError(f"the {entry.edition} map {state}; add it with: tropo-xr maps import FILE.zip")
    damaged = is_cached(name)
    dataset = conversion.convert(entry)
    try:
        save(entry, dataset, replace=damaged)
        return _map_into_memory(path)
    except OSError:  # a read-only or full cache
        for variable in dataset.data_vars.values():
            variable.values.flags.writeable = False
        return dataset


def load(name: str) -> xr.Dataset:
    """The one shared, read-only copy of a map."""
    entry = find(name)
    path = _path(entry)
    # An imported map can be replaced while we run.
    stamp = path.stat().st_mtime_ns if not entry.layers and is_cached(name) else 0
    with _converting:
        return _open(name, path, stamp)


def open_dataset(name: str) -> xr.Dataset:
    """A map as a read-only CF Dataset on ascending (lat, lon). `status()` lists the names."""
    return load(name).copy()


def status() -> pd.DataFrame:
    """Each map's edition, content, source and state."""
    carried = "not yet converted" if conversion.source_folder() else "itur is not installed"
    rows = [
        {
            "map": entry.name,
            "edition": entry.edition,
            "content": entry.title,
            "source": "itur package" if entry.layers else "ITU download",
            "state": "ready" if is_cached(entry.name) else carried if entry.layers else "not imported",
        }
        for entry in CATALOGUE.values()
    ]
    return pd.DataFrame(rows).set_index("map")
