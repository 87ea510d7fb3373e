"""Writes a job to NetCDF. The client is the only writer, and the file takes its name when it is complete.

Until then it lies in `NAME.partial/`, with a journal of the chunks that are on disk. Its series are contiguous
and allocated at the start, so writing them changes no HDF5 structure, and a killed writer cannot corrupt it.
"""

import contextlib
import errno
import json
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from ..errors import StoreError
from .execution import execute
from .job import OVERWRITE, Job
from .reading import JOURNAL, check_format, open_netcdf, partial_folder, read_journal

_DATA, _PACKED = "data.nc", "packed.nc"
_RECORD_INTERVAL = 2.0  # s
_TIME_CHUNK = 2**18


@contextlib.contextmanager
def _write_errors(path: Path) -> Iterator[None]:
    """netCDF-C reports any failed write as an "HDF error"."""
    try:
        yield
    except RuntimeError as error:
        raise OSError(errno.EIO, f"the write failed, is the disk full? ({error})", str(path)) from error


@contextlib.contextmanager
def _library(path: Path) -> Iterator[None]:
    """netCDF-C is not thread-safe."""
    with _write_errors(path), NETCDF4_PYTHON_LOCK:
        yield


def _create(job: Job, path: Path, *, compressed: bool) -> None:
    encoding: dict[Any, dict[str, Any]] = {name: {"_FillValue": None} for name in job.fixed.coords}
    for name, variable in job.fixed.variables.items():
        if variable.dtype.kind in "OUT":
            encoding[name] = {"dtype": "S1"}
    with _write_errors(path):  # xarray takes the lock itself
        job.fixed.assign_attrs(run_id=job.identity).to_netcdf(path, engine="netcdf4", encoding=encoding)
    if job.axis is None:
        return
    with _library(path), netCDF4.Dataset(path, "a") as file:
        file.createDimension("time", job.size)
        kind = "i4" if job.axis.offsets(job.size) < 2**31 else "i8"
        times = file.createVariable(
            "time", kind, "time", zlib=True, complevel=1, chunksizes=[min(job.size, _TIME_CHUNK)]
        )
        times.setncatts(job.axis.stored_attrs)
        for start in range(0, job.size, _TIME_CHUNK):
            times[start : start + _TIME_CHUNK] = job.axis.offsets(np.arange(start, min(start + _TIME_CHUNK, job.size)))
        for name, variable in job.series.items():
            for dim, size in variable.sizes.items():
                if dim not in file.dimensions:
                    file.createDimension(str(dim), size)
            packing = {"zlib": True, "complevel": 1, "chunksizes": job.chunk_shape(name)}
            layout: Any = packing if compressed else {"contiguous": True}
            stored = file.createVariable(
                name, variable.dtype, tuple(map(str, variable.dims)), fill_value=False, **layout
            )
            stored.setncatts(job.series_attrs(name))
            if not compressed:
                stored[(-1,) * variable.ndim] = np.nan  # allocates the whole variable


def _region(job: Job, name: str, index: int) -> tuple[slice, ...]:
    return tuple(slice(*job.window(index)) if dim == "time" else slice(None) for dim in job.series[name].dims)


def _sync(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _discard(folder: Path) -> None:
    for name in (JOURNAL, _DATA, _PACKED):
        (folder / name).unlink(missing_ok=True)
    with contextlib.suppress(FileNotFoundError):
        folder.rmdir()


def _finished_length(job: Job, path: Path) -> tuple[Job, int]:
    try:
        stored = open_netcdf(path)
    except StoreError:
        raise StoreError(f"{path} exists and is not a tropo-xr store; {OVERWRITE}") from None
    with stored:
        job, length = job.continuing(stored, str(path)), stored.sizes.get("time", 0)
    job.check_not_shorter(length, str(path))
    return job, length


def _resume(job: Job, path: Path) -> tuple[Job, set[int] | None]:
    if (journal := read_journal(path)) is None:
        return job, None
    (header, done), folder = journal, partial_folder(path)
    check_format(header, folder)
    try:
        stored = open_netcdf(folder / _DATA)
    except StoreError:  # damaged or deleted from outside: there is nothing left to keep
        return job, None
    with stored:
        job = job.continuing(stored, str(folder))
    if header["size"] != job.size:
        raise StoreError(
            f"{folder} holds part of this run at {header['size']:,} samples; finish that first, or use --overwrite"
        )
    return replace(job, chunk=header["chunk"]), done


def _fill(job: Job, folder: Path, done: set[int], report: Callable[[int, int], None]) -> None:
    data, unrecorded, recorded_at = folder / _DATA, list[int](), time.monotonic()
    with _library(data):
        file = netCDF4.Dataset(data, "a")

    def record() -> None:
        with _library(data):
            file.sync()
        _sync(data)
        with (folder / JOURNAL).open("a") as journal:
            journal.write("-\n" + "".join(f"{index}\n" for index in unrecorded))  # "-" spoils a line that was cut
        unrecorded.clear()

    try:
        for index, slab in execute(job, [index for index in range(job.chunks) if index not in done]):
            with _library(data):
                for name, values in slab.items():
                    file[name][_region(job, name, index)] = values
            done.add(index)
            unrecorded.append(index)
            if time.monotonic() > recorded_at + _RECORD_INTERVAL:
                record()
                recorded_at = time.monotonic()
            report(len(done), job.chunks)
    finally:
        try:
            record()
        finally:
            with _library(data):
                file.close()


def _compress(job: Job, folder: Path) -> Path:
    """Compressed chunks cannot be written crash-safe, so they are made last."""
    _create(job, folder / _PACKED, compressed=True)
    with _library(folder), netCDF4.Dataset(folder / _DATA) as source, netCDF4.Dataset(folder / _PACKED, "a") as target:
        source.set_auto_mask(False)
        for name in job.series:
            for index in range(job.chunks):
                target[name][_region(job, name, index)] = source[name][_region(job, name, index)]
    _sync(folder / _PACKED)
    return folder / _PACKED


def write_netcdf(job: Job, path: Path, overwrite: bool, report: Callable[[int, int], None]) -> None:
    folder = partial_folder(path)
    if (
        path.is_dir()
        or folder.is_file()
        or (folder.is_dir() and {p.name for p in folder.iterdir()} - {_DATA, JOURNAL, _PACKED})
    ):
        raise StoreError(
            f"{path if path.is_dir() else folder} is in the way, and is not ours to replace; choose another path"
        )
    done = None
    try:
        job, done = _resume(job, path)
    except StoreError:
        if not overwrite:
            raise
    # With a journal, a file under the final name is one that the interrupted run was allowed to replace.
    if done is None and not overwrite and path.exists():
        job, length = _finished_length(job, path)
        if length == job.size:
            _discard(folder)
            return report(job.chunks, job.chunks)
    job.check_space(path.parent, 1 - len(done or ()) / max(job.chunks, 1), compressed=False)
    if done is None:
        _discard(folder)
        folder.mkdir()
        _create(job, folder / _DATA, compressed=False)
        _sync(folder / _DATA)
        header = {key: job.fixed.attrs.get(key) for key in ("store_format", "seed")} | {
            "size": job.size,
            "chunk": job.chunk,
        }
        (folder / JOURNAL).write_text(json.dumps(header, default=int) + "\n")
    report(len(done or ()), job.chunks)
    _fill(job, folder, done or set(), report)
    (_compress(job, folder) if job.precision and job.series else folder / _DATA).replace(path)
    return _discard(folder)
