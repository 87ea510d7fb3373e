"""The user's cache of converted maps: one CF Zarr store each.

A variable is a single uncompressed chunk, so its file is mapped into memory. A look-up then reads
only the pages that it touches, and all processes on a machine share them. Each store lists its
files' checksums, which are checked in full only when a file has been touched.
"""

import contextlib
import functools
import json
import os
import platform
import shutil
import threading
import uuid
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import platformdirs
import xarray as xr

from ..base.files import is_draft, new_file
from ..errors import StoreError
from . import conversion
from .catalogue import CATALOGUE, Map, find

_LAYOUT = "maps-1"
_CHECKSUMS = "checksums.json"
_PAGE, _SAMPLED_PAGES = 4096, 16
_converting = threading.Lock()


def folder() -> Path:
    root = os.environ.get("TROPO_XR_CACHE")
    if not root:
        root = platformdirs.user_cache_dir("tropo-xr", appauthor=False)
    return Path(root).expanduser() / _LAYOUT


def _path(entry: Map) -> Path:
    return folder() / f"{entry.name}-{entry.edition}.zarr"


def is_cached(name: str) -> bool:
    """Whether the cache has a map. Unlike `Path.exists`, it does not raise if access is denied."""
    return os.path.exists(_path(find(name)))  # noqa: PTH110


def _checksum(file: Path) -> int:
    checksum = 0
    with file.open("rb") as opened:
        while block := opened.read(2**20):
            checksum = zlib.crc32(block, checksum)
    return checksum


def _fingerprint(file: Path) -> list[int]:
    """Return a file's size, its dates and a checksum of a few pages, as a quick sign of change.

    The pages count because a failing disk changes no date.
    """
    state, sample = file.stat(), 0
    with file.open("rb", buffering=0) as opened:
        for number in range(_SAMPLED_PAGES if state.st_size > _PAGE else 1):
            opened.seek(max(state.st_size - _PAGE, 0) * number // (_SAMPLED_PAGES - 1))
            sample = zlib.crc32(opened.read(_PAGE), sample)
    return [state.st_size, state.st_mtime_ns, state.st_ctime_ns, sample]


def _save_checksums(path: Path, seal: dict[str, Any]) -> None:
    with new_file(path / _CHECKSUMS, overwrite=True) as draft:
        draft.write_text(json.dumps(seal))


def _add_checksums(path: Path) -> None:
    """Flush a store's files to disk, and list their checksums in it."""
    seal = {}
    for file in path.rglob("*"):
        if file.is_file() and file.name != _CHECKSUMS and not is_draft(file.name):
            # Or else a power cut leaves zeros under the same dates.
            with file.open("r+b") as opened:
                os.fsync(opened.fileno())
            seal[file.relative_to(path).as_posix()] = {
                "glance": _fingerprint(file),
                "crc32": _checksum(file),
            }
    _save_checksums(path, seal)


def _matches_checksums(path: Path) -> bool | None:
    """Whether a store's files have their checksums, or None if it lists none."""
    try:
        seal = json.loads((path / _CHECKSUMS).read_text())
        listed = {path / key: (entry["glance"], entry["crc32"]) for key, entry in seal.items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None
    try:
        touched = {
            file: now
            for file, (glance, _) in listed.items()
            if (now := _fingerprint(file)) != glance
        }
        if any(_checksum(file) != listed[file][1] for file in touched):
            return False
    except OSError:
        return False
    if touched:  # by a copy or a backup: spare the next process the whole check
        for file, glance in touched.items():
            seal[file.relative_to(path).as_posix()]["glance"] = glance
        with contextlib.suppress(OSError):
            _save_checksums(path, seal)
    return True


def save(entry: Map, dataset: xr.Dataset, *, replace: bool) -> None:
    """Write a map to the cache. It appears whole or not at all, so two processes may race."""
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
            dataset.to_zarr(
                fresh, encoding=encoding, zarr_format=3, consolidated=True, write_empty_chunks=True
            )
        _add_checksums(fresh)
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


def _is_plausible(entry: Map, dataset: xr.Dataset) -> bool:
    """Whether a map is free of the runs of zeros that damage mostly leaves.

    The sea and deserts are zeros too, but not in the grids that are imported.
    """
    for variable in dataset.data_vars.values():
        values = variable.values.ravel()
        span = values.size if entry.layers else min(_PAGE // values.itemsize, values.size)
        blocks = values[: values.size // span * span].reshape(-1, span)
        if not (np.isfinite(values).all() and blocks.any(axis=1).all() and values[-span:].any()):
            return False
    return all((np.diff(dataset[axis].values) > 0).all() for axis in ("lat", "lon"))


def _adopt(entry: Map, path: Path, dataset: xr.Dataset) -> bool:
    """Check a store that has no checksums, and return whether it is sound. If so it gets them."""
    if not _is_plausible(entry, dataset):
        return False
    if entry.layers:
        if not os.access(path, os.W_OK):
            return True
        try:
            fresh = conversion.convert(entry)
        except StoreError:  # nothing to compare it with
            return True
        for name, variable in fresh.variables.items():
            # Another processor may have rounded differently.
            if not np.allclose(dataset[name].values, variable.values, rtol=1e-12, atol=1e-12):
                return False
    with contextlib.suppress(OSError):
        _add_checksums(path)
    return True


@functools.lru_cache(maxsize=32)
def _open(name: str, path: Path, stamp: int) -> xr.Dataset:
    """Open a map, after converting it if it is absent or damaged. A new `stamp` opens it afresh."""
    entry = CATALOGUE[name]
    # It may be absent, cut short or garbled.
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        if (passes := _matches_checksums(path)) is not False:
            dataset = _map_into_memory(path)
            if passes or _adopt(entry, path, dataset):
                return dataset
    if not entry.layers:
        state = "is damaged" if is_cached(name) else "has not been imported"
        cure = "import FILE.zip"
        if entry.address:
            cure = f"download {name}, or tropo-xr maps import FILE"
        # On a cluster this may be a worker, with a cache of its own.
        raise StoreError(
            f"the {entry.edition} map {state} in {folder()} on {platform.node()}; add it with: "
            f"tropo-xr maps {cure}"
        )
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
    """Return the one shared, read-only copy of a map."""
    entry = find(name)
    path = _path(entry)
    # An imported map can be replaced while we run.
    stamp = path.stat().st_mtime_ns if not entry.layers and is_cached(name) else 0
    with _converting:
        return _open(name, path, stamp)


def open_dataset(name: str) -> xr.Dataset:
    """Open one of ITU's maps.

    Parameters
    ----------
    name : str
        The map's name, such as "p837". `status` lists the names.

    Returns
    -------
    xarray.Dataset
        A read-only CF Dataset on ascending `lat` and `lon` in degrees, or on `frequency` in GHz
        for P.676-13's tables. Each variable of a grid states its units.

    Examples
    --------
    >>> tx.maps.open_dataset("p837").rain_rate.attrs["units"]
    'mm h-1'
    """
    return load(name).copy()


def is_ready(name: str) -> bool:
    """Whether a map is in the cache, and does not fail its checksums."""
    return is_cached(name) and _matches_checksums(_path(find(name))) is not False


def _state(entry: Map) -> str:
    if is_cached(entry.name):
        return "ready" if is_ready(entry.name) else "damaged"
    if not entry.layers:
        return "not imported"
    return "not yet converted" if conversion.source_folder() else "itur is not installed"


def status() -> pd.DataFrame:
    """List the maps, and whether each is ready to use.

    Returns
    -------
    pandas.DataFrame
        A row for each map's name, with its `edition`, `content`, `source` and `state`.

    Examples
    --------
    >>> tx.maps.status().loc["p837", "edition"]
    'P.837-7'
    """
    rows = [
        {
            "map": entry.name,
            "edition": entry.edition,
            "content": entry.title,
            "source": "itur package" if entry.layers else "ITU download",
            "state": _state(entry),
        }
        for entry in CATALOGUE.values()
    ]
    return pd.DataFrame(rows).set_index("map")
