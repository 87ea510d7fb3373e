"""Writes a job to NetCDF.

The client is the only writer, and the file takes its name when it is complete. Until then it lies
in `NAME.partial/`, with a journal of the chunks that are on disk. Its series are contiguous and
allocated at the start, so writing them changes no HDF5 structure, and a killed writer cannot
corrupt it.
"""

import contextlib
import errno
import json
import math
import os
import shutil
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from ...base.lazy import CHUNK_VALUES
from ...errors import InputError, StoreError
from ..encoding import BOOKKEEPING, OVERWRITE, check_format, encode_series
from ..execution import execute
from ..job import Job, is_run, same_values
from .reader import JOURNAL, open_netcdf, partial_folder, read_journal

_DATA, _PACKED = "data.nc", "packed.nc"
_RECORD_INTERVAL = 2.0  # s
_TIME_CHUNK = 2**18


@contextlib.contextmanager
def _write_errors(path: Path) -> Iterator[None]:
    """Raise an OSError for a failed write, which netCDF-C reports as any "HDF error"."""
    try:
        yield
    except RuntimeError as error:
        raise OSError(
            errno.EIO, f"the write failed, is the disk full? ({error})", str(path)
        ) from error


@contextlib.contextmanager
def _library_lock(path: Path) -> Iterator[None]:
    """Hold xarray's lock on netCDF-C, which is not thread-safe."""
    with _write_errors(path), NETCDF4_PYTHON_LOCK:
        yield


def _absent_variables(job: Job, path: Path) -> list[str]:
    """Return the job's fixed variables that a file lacks, such as a new budget."""
    with _library_lock(path), netCDF4.Dataset(path) as file:
        return [str(name) for name in job.fixed.variables if name not in file.variables]


def _with_variables(job: Job, source: Path, draft: Path) -> Path:
    """Return the file if it has all the job's variables, or else a `draft` that does."""
    if not (names := _absent_variables(job, source)):
        return source
    if source != draft:
        shutil.copyfile(source, draft)
    with _library_lock(draft), netCDF4.Dataset(draft, "a") as file:
        for name in names:
            variable = job.fixed.variables[name]
            added = file.createVariable(
                name, "f8", tuple(map(str, variable.dims)), fill_value=np.nan
            )
            added.setncatts(variable.attrs)
            added[...] = variable.values
        file.written_variables = json.dumps([*job.series, *job.fixed.variables])
    return draft


def _create_series(job: Job, name: str, file: netCDF4.Dataset, *, compressed: bool) -> None:
    variable = job.series[name]
    for dim, size in variable.sizes.items():
        if dim not in file.dimensions:
            file.createDimension(str(dim), size)
    layout: dict[str, Any]
    if compressed:
        chunks = job.chunk_shape(name)
        layout = {"zlib": True, "complevel": 1, "fletcher32": True, "chunksizes": chunks}
    else:
        layout = {"contiguous": True}
    kind = variable.dtype.newbyteorder("=")
    attrs = job.series_attrs(name)
    if variable.dtype.kind == "b":  # which NetCDF lacks; xarray's mark brings it back
        kind = np.dtype("i1")
        attrs["dtype"] = "bool"
    dims = tuple(map(str, variable.dims))
    stored = file.createVariable(name, kind, dims, fill_value=False, **layout)
    stored.setncatts(attrs)
    if not compressed:
        stored.set_auto_maskandscale(False)
        stored[(-1,) * variable.ndim] = 0  # allocates the whole variable


def _create(job: Job, path: Path, *, compressed: bool) -> None:
    """Make a file with the fixed variables and the time axis, and room for the series."""
    encoding: dict[Any, dict[str, Any]] = {name: {"_FillValue": None} for name in job.fixed.coords}
    for name, variable in job.fixed.variables.items():
        if variable.dtype.kind in "OUT":
            encoding[name] = {"dtype": "S1"}
    fixed = job.fixed.assign_attrs(
        run_id=job.identity, written_variables=json.dumps([*job.series, *job.fixed.variables])
    )
    with _write_errors(path):  # xarray takes the lock itself
        fixed.to_netcdf(path, engine="netcdf4", encoding=encoding)
    with _library_lock(path), netCDF4.Dataset(path, "a") as file:
        if job.size and "time" not in file.dimensions:
            file.createDimension("time", job.size)
        if job.axis:
            _create_time(job, file)
        if job.loose_coordinates:
            file.coordinates = " ".join(
                [*getattr(file, "coordinates", "").split(), *job.loose_coordinates]
            )
        for name in job.series:
            _create_series(job, name, file, compressed=compressed)


def _create_time(job: Job, file: netCDF4.Dataset) -> None:
    ends = np.concatenate([job.stored_times(0, 1), job.stored_times(job.size - 1, job.size)])
    kind = "i4" if np.abs(ends).max() < 2**31 - 1 else "i8"
    chunks = [min(job.size, _TIME_CHUNK)]
    times = file.createVariable(
        "time", kind, "time", zlib=True, complevel=1, fletcher32=True, chunksizes=chunks
    )
    times.setncatts(job.time_attrs)
    for start in range(0, job.size, _TIME_CHUNK):
        times[start : start + _TIME_CHUNK] = job.stored_times(start, start + _TIME_CHUNK)


def _region(job: Job, name: str, index: int) -> tuple[slice, ...]:
    """Return the slices of one chunk of a series."""
    return tuple(
        slice(*job.window(index)) if dim == "time" else slice(None) for dim in job.series[name].dims
    )


def _sync(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _discard(folder: Path) -> None:
    for name in (JOURNAL, _DATA, _PACKED):
        (folder / name).unlink(missing_ok=True)
    with contextlib.suppress(FileNotFoundError):
        folder.rmdir()


def _compare(job: Job, stored: xr.Dataset, path: Path) -> None:
    """Compute the job as far as the file goes, and raise where a stored value differs."""
    theirs = {name: encode_series(name, stored.variables[name]) for name in job.series}
    with execute(job, range(-(-stored.sizes["time"] // job.chunk))) as results:
        for index, slab in results:
            for name, values in slab.items():
                part = theirs[name][_region(job, name, index)]
                held = part.compute(scheduler="synchronous").values
                if not same_values(held, values[tuple(map(slice, held.shape))]):
                    raise job.refusal(path, f"its {name} has other values")


def _continue_finished(job: Job, path: Path) -> tuple[Job, int]:
    """Return the job and the stored length, or raise if the file holds other data."""
    try:
        stored = open_netcdf(path, with_time=False)
    except StoreError:
        raise StoreError(f"{path} exists and is not a tropo-xr store; {OVERWRITE}") from None
    with stored:
        identity, written = stored.attrs.get("run_id"), list(map(str, stored.variables))
    if job.is_known_to_match(identity, written):  # even if its time axis is damaged
        with _library_lock(path), netCDF4.Dataset(path) as file:
            length = len(file.dimensions["time"])
        job.check_length(length, str(path))
        return job, length
    with open_netcdf(path) as stored:
        job = job.continuing(stored, str(path), stored.attrs["written_variables"])
        length = stored.sizes.get("time", 0)
        job.check_length(length, str(path))
        if job.series and not job.is_vouched_for(identity):
            _compare(job, stored, path)
    return job, length


def _holds_this_run(job: Job, path: Path) -> bool:
    """Whether the file is this run, at this length or a shorter one."""
    with contextlib.suppress(StoreError):
        return bool(job.run and _continue_finished(job, path))
    return False


def _resume(job: Job, path: Path) -> tuple[Job, set[int] | None]:
    """Return the job and the chunks that an unfinished file has, or None to begin it afresh."""
    if (journal := read_journal(path)) is None:
        return job, None
    header, done = journal
    folder = partial_folder(path)
    check_format(header, folder)
    try:
        stored = open_netcdf(folder / _DATA)
    except StoreError:  # damaged or deleted from outside: there is nothing left to keep
        return job, None
    with stored:
        job = job.continuing(stored, str(folder), stored.attrs["written_variables"])
        identity = stored.attrs["run_id"]
    if not job.is_vouched_for(identity):
        if is_run(identity):
            raise job.refusal(folder, "a synthesised one, which only that run can finish")
        return job, None  # to compare its chunks would cost as much as to write them
    if header["size"] != job.size:
        raise StoreError(
            f"{folder} holds part of this run at {header['size']:,} samples; "
            "finish that first, or use --overwrite"
        )
    return replace(job, chunk=header["chunk"]), done


def _fill(job: Job, folder: Path, done: set[int], report: Callable[[int, int], None]) -> None:
    """Compute and write the chunks that are not `done`. The journal names only synced ones."""
    data = folder / _DATA
    unrecorded: list[int] = []
    recorded_at = time.monotonic()
    with _library_lock(data):
        file = netCDF4.Dataset(data, "a")
        file.set_auto_maskandscale(False)

    def record() -> None:
        with _library_lock(data):
            file.sync()
        _sync(data)
        with (folder / JOURNAL).open("a") as journal:
            # "-" spoils a line that was cut.
            journal.write("-\n" + "".join(f"{index}\n" for index in unrecorded))
        unrecorded.clear()

    try:
        with execute(job, [index for index in range(job.chunks) if index not in done]) as results:
            for index, slab in results:
                with _library_lock(data):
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
            with _library_lock(data):
                file.close()


def _compress(job: Job, folder: Path) -> Path:
    """Return a compressed copy of the file. Such chunks are not crash-safe, so they come last."""
    _create(job, folder / _PACKED, compressed=True)
    with (
        _library_lock(folder),
        netCDF4.Dataset(folder / _DATA) as source,
        netCDF4.Dataset(folder / _PACKED, "a") as target,
    ):
        source.set_auto_maskandscale(False)
        target.set_auto_maskandscale(False)
        for name in job.series:
            for index in range(job.chunks):
                target[name][_region(job, name, index)] = source[name][_region(job, name, index)]
    return folder / _PACKED


def _copy_attrs(
    source: netCDF4.Dataset | netCDF4.Variable, target: netCDF4.Dataset | netCDF4.Variable
) -> None:
    """Copy the attributes that the target lacks."""
    ours = {*target.ncattrs(), *BOOKKEEPING, "_FillValue"}
    target.setncatts({key: source.getncattr(key) for key in source.ncattrs() if key not in ours})


def _copy_series(source: netCDF4.Variable, target: netCDF4.Variable, *, has_fill: bool) -> None:
    """Copy a user's series piece by piece, and blank it where the run has grown."""
    at = source.dimensions.index("time")
    before = (slice(None),) * at
    held, length = source.shape[at], target.shape[at]
    step = max(CHUNK_VALUES * held // max(source.size, 1), 1)
    for start in range(0, held, step):
        region = (*before, slice(start, min(start + step, held)))
        target[region] = source[region]
    kind = getattr(source.dtype, "kind", "")
    if has_fill or kind not in ("i", "u", "f"):
        return
    # netCDF's own default is a huge number, which xarray would not mask where the run has grown.
    blank = math.nan if kind == "f" else 0
    for start in range(held, length, step):
        target[(*before, slice(start, min(start + step, length)))] = blank


def _copy_variable(source: netCDF4.Variable, group: netCDF4.Dataset) -> None:
    if source.name in group.variables:
        _copy_attrs(source, group.variables[source.name])
        return
    fill = source.getncattr("_FillValue") if "_FillValue" in source.ncattrs() else None
    packed = bool((source.filters() or {}).get("zlib"))
    target = group.createVariable(
        source.name, source.dtype, source.dimensions, fill_value=fill, zlib=packed
    )
    _copy_attrs(source, target)
    for variable in (source, target):
        variable.set_auto_maskandscale(False)
        variable.set_auto_chartostring(False)
    if "time" in source.dimensions:
        _copy_series(source, target, has_fill=fill is not None)
    else:
        target[...] = source[...]


def _copy_group(source: netCDF4.Dataset, target: netCDF4.Dataset) -> None:
    _copy_attrs(source, target)
    for name, dimension in source.dimensions.items():
        if name not in target.dimensions:
            target.createDimension(name, len(dimension))
    for variable in source.variables.values():
        _copy_variable(variable, target)
    for name, group in source.groups.items():
        _copy_group(group, target.createGroup(name))


def _has_additions(old: Path, new: Path) -> bool:
    """Whether the old file has a variable, group or attribute that the new one lacks."""

    def names(file: netCDF4.Dataset) -> set[tuple[str, ...]]:
        attrs = {("", key) for key in file.ncattrs()}
        for name, variable in file.variables.items():
            attrs |= {(name, key) for key in variable.ncattrs()}
        return attrs | {(name,) for name in (*file.variables, *file.groups)}

    with netCDF4.Dataset(old) as source, netCDF4.Dataset(new) as target:
        return bool(names(source) - names(target))


def _carry_over(old: Path, new: Path) -> None:
    """Copy what a user added to a store into the file that takes its place."""
    with netCDF4.Dataset(old) as source, netCDF4.Dataset(new, "a") as target:
        _copy_group(source, target)


def _finish(job: Job, path: Path, *, keep_additions: bool) -> None:
    """Give the filled file its final name."""
    folder = partial_folder(path)
    finished = _compress(job, folder) if job.precision and job.series else folder / _DATA
    finished = _with_variables(job, finished, folder / _PACKED)
    with _library_lock(path):
        if keep_additions and path.exists() and _has_additions(path, finished):
            if finished.name == _DATA:  # whose structure must stay as the journal knows it
                finished = shutil.copyfile(finished, folder / _PACKED)
            _carry_over(path, finished)
    _sync(finished)
    finished.replace(path)
    _discard(folder)


def _obstacle(path: Path) -> Path | None:
    """Return whatever lies at the file's or its folder's path and is not ours."""
    folder = partial_folder(path)
    if path.is_dir():
        return path
    if folder.is_file():
        return folder
    if folder.is_dir() and {file.name for file in folder.iterdir()} - {_DATA, JOURNAL, _PACKED}:
        return folder
    return None


def _check_writable(job: Job, path: Path) -> None:
    if obstacle := _obstacle(path):
        raise StoreError(
            f"{obstacle} is in the way, and is not ours to replace; choose another path"
        )
    for name, variable in job.series.items():
        if variable.dtype.kind == "f" and variable.dtype.itemsize not in (4, 8):
            raise InputError(
                f"NetCDF cannot hold {name} as {variable.dtype}; convert it to float32 or float64"
            )


def _add_absent_variables(job: Job, path: Path) -> None:
    if not _absent_variables(job, path):
        return
    folder = partial_folder(path)
    folder.mkdir(exist_ok=True)
    _sync(_with_variables(job, path, folder / _PACKED))
    (folder / _PACKED).replace(path)


def _begin(job: Job, folder: Path, *, continues: bool) -> None:
    """Make the folder of an unfinished file. `continues` says that it extends a finished one."""
    _discard(folder)
    folder.mkdir()
    _create(job, folder / _DATA, compressed=False)
    _sync(folder / _DATA)
    header = {key: job.fixed.attrs.get(key) for key in ("store_format", "seed")}
    header |= {"size": job.size, "chunk": job.chunk, "continues": continues}
    (folder / JOURNAL).write_text(json.dumps(header, default=int) + "\n")


def write_netcdf(
    job: Job, path: Path, report: Callable[[int, int], None], *, overwrite: bool, verify: bool
) -> None:
    """Write a job to a file, or finish, extend or verify the one that is there."""
    _check_writable(job, path)
    folder = partial_folder(path)
    done = None
    continues = False
    try:
        job, done = _resume(job, path)
    except StoreError:
        if not overwrite:
            raise
    # With a journal, a file under the final name is one that the interrupted run was allowed to
    # replace.
    if done is not None and (journal := read_journal(path)):
        continues = journal[0].get("continues", True) and _holds_this_run(job, path)
    elif path.exists() and (not overwrite or (verify and _holds_this_run(job, path))):
        job, length = _continue_finished(job, path)
        continues = True
        if length == job.size and not (verify and job.run):
            _add_absent_variables(job, path)
            _discard(folder)
            report(job.chunks, job.chunks)
            return
    if verify:  # contiguous series have no checksums
        done = None
    job.check_space(path.parent, 1 - len(done or ()) / max(job.chunks, 1), compressed=False)
    if done is None:
        _begin(job, folder, continues=continues)
        done = set()
    report(len(done), job.chunks)
    _fill(job, folder, done, report)
    _finish(job, path, keep_additions=continues)
