"""Opens a NetCDF store, and the journal of an unfinished one."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from ...errors import StoreError
from ..encoding import OVERWRITE, RAW_OPTIONS, VERIFY, assemble, check_format

JOURNAL = "journal"
_CURE = f"{VERIFY} if it is a synthesised run, or else {OVERWRITE}"


def partial_folder(path: Path) -> Path:
    """Return the folder in which a file lies until it is complete."""
    return path.with_name(f"{path.name}.partial")


def read_journal(path: Path) -> tuple[dict[str, Any], set[int]] | None:
    """Return the settings and the finished chunks of an unfinished file, if there is one.

    A last line without its end does not count.
    """
    try:
        header, *entries, _ = (partial_folder(path) / JOURNAL).read_text().split("\n")
        return json.loads(header), {int(entry) for entry in entries if entry.isdigit()}
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None


@dataclass(frozen=True)
class _CheckedSeries:
    """A stored series for Dask, whose reads fail if the file is damaged or was replaced.

    xarray opens the file again by its name, on a worker or after closing it, and may find another
    run there.
    """

    path: Path
    file: xr.backends.NetCDF4DataStore
    identity: str | None
    name: str
    variable: xr.Variable

    def __getattr__(self, name: str) -> object:
        if name in ("shape", "dtype", "ndim"):
            return getattr(self.variable, name)
        raise AttributeError(name)

    def __getitem__(self, key: tuple[slice | int, ...]) -> np.ndarray:
        handle = self.file.ds
        with self.file.lock:
            is_same = getattr(handle, "run_id", None) == self.identity
        if not is_same:
            raise StoreError(f"{self.path} has been replaced since it was opened; open it again")
        try:
            return self.variable[key].values
        except RuntimeError as error:
            part = key[self.variable.dims.index("time")]
            where = f"{self.name} cannot be read from sample {getattr(part, 'start', part) or 0}"
            raise StoreError(f"{self.path} is damaged: {where} ({error}); {_CURE}") from None


def _bookkeeping(raw: xr.Dataset) -> dict[str, Any]:
    """Return the attributes, with the names that we wrote and the mark of a foreign copy.

    xarray's copy of a series gains a _FillValue. Its values may be anything, so it loses the run's
    identity.
    """
    floats = [name for name, v in raw.data_vars.items() if "time" in v.dims and v.dtype.kind == "f"]
    ours = [name for name in floats if "_FillValue" not in raw[name].encoding]
    written = json.loads(raw.attrs.get("written_variables", "null"))
    attrs = raw.attrs | {"written_variables": written or ours}
    if floats and not ours:
        attrs["run_id"] = "copy"
    return attrs


def open_netcdf(path: Path, *, with_time: bool = True) -> xr.Dataset:
    """Open a store lazily, with its bookkeeping attributes, and maybe without its series."""
    try:
        file = xr.backends.NetCDF4DataStore.open(str(path))
    except PermissionError:
        raise
    except OSError as error:
        raise StoreError(f"{path} cannot be read as NetCDF: {error.strerror or error}") from None

    status = path.stat()  # a checkpoint knows a series by its name
    state = str(path.resolve()), status.st_ino, status.st_size, status.st_mtime_ns

    def lazy(name: str, variable: xr.Variable, chunks: dict[Any, int]) -> xr.Variable:
        source = _CheckedSeries(path, file, raw.attrs.get("run_id"), name, variable)
        meta = np.empty((0,) * variable.ndim, variable.dtype)
        label = f"stored-{name}-{tokenize(state, raw.attrs.get('run_id'), chunks)}"
        data = da.from_array(source, tuple(chunks.values()), label, meta=meta, fancy=False)
        return xr.Variable(variable.dims, data)

    try:
        raw = xr.open_dataset(file, engine="store", **RAW_OPTIONS)
        check_format(raw.attrs, path)
        wanted = raw if with_time else raw.drop_dims("time", errors="ignore")
        dataset = assemble(wanted, chunker=lazy)
        dataset.attrs = _bookkeeping(raw)
    except BaseException as error:
        file.close()
        if isinstance(error, RuntimeError):
            raise StoreError(
                f"{path} is damaged: its coordinates cannot be read ({error}); {_CURE}"
            ) from None
        raise
    return dataset
