"""Opens NetCDF and Zarr that other programs wrote.

HDF5 can crash the process once a text variable has been read through a second handle of an open
file, and that handle is closed. Users often have their file open, so its text is read through a map
of it in memory, which HDF5 takes for another file.
"""

import math
import mmap
import uuid
from collections.abc import Hashable
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

_CHUNK_VALUES = 2**21
_TILE = 64  # cells along a side


class NetcdfHeader(NamedTuple):
    """The names of a NetCDF file's global attributes, dimensions and text variables."""

    attrs: tuple[str, ...] = ()
    dims: tuple[str, ...] = ()
    texts: tuple[str, ...] = ()  # the variables of strings


def netcdf_header(path: Path) -> NetcdfHeader:
    """Read the names in a file's header. They are empty if it is not NetCDF."""
    try:
        with NETCDF4_PYTHON_LOCK, netCDF4.Dataset(path) as file:
            texts = (name for name, variable in file.variables.items() if variable.dtype is str)
            return NetcdfHeader(tuple(file.ncattrs()), tuple(file.dimensions), tuple(texts))
    except OSError:
        return NetcdfHeader()


def _read_texts(path: Path, names: tuple[str, ...]) -> dict[str, xr.Variable]:
    with (
        path.open("rb") as raw,
        mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_READ) as content,
        NETCDF4_PYTHON_LOCK,
        netCDF4.Dataset("in memory", memory=content) as file,  # type: ignore[arg-type]
    ):
        return {
            name: xr.Variable(file[name].dimensions, np.asarray(file[name][...], object))
            for name in names
        }


def chunks_for(variable: xr.Variable) -> dict[Hashable, int]:
    """Choose chunks that are long in the first dimension, mostly time, and narrow in the others.

    A file's own chunks may be single steps, and each would cost a task. Compressed ones are never
    split, since each part would unpack them whole.
    """
    stored = variable.encoding.get("preferred_chunks") or {}
    is_packed = bool(stored) and variable.encoding.get("zlib", True) is not False
    is_packed |= any(variable.encoding.get(key) for key in ("szip", "zstd", "bzip2", "blosc"))
    chunks = {}
    for dim, size in variable.sizes.items():
        unit = stored.get(dim, 1) if is_packed else 1
        chunks[dim] = min(-(-_TILE // unit) * unit, size)
    for first in variable.dims[:1]:
        unit = stored.get(first, 1) if is_packed else 1
        across = max(math.prod(chunks[dim] for dim in variable.dims[1:]), 1)
        chunks[first] = max(_CHUNK_VALUES // across // unit, 1) * unit
    if variable.size <= _CHUNK_VALUES:
        return dict.fromkeys(variable.dims, -1)
    return chunks


def _in_chunks(name: Hashable, variable: xr.Variable) -> xr.Variable:
    if variable.dtype.kind == "O":  # dates of another calendar
        return variable.load()
    label = f"file-{name}-{uuid.uuid4().hex}"
    return variable.chunk(chunks_for(variable), name=label, inline_array=False)


def open_foreign(path: Path, *, decode_times: bool = True) -> xr.Dataset:
    """Open a NetCDF file or a Zarr store lazily. A NetCDF file's text becomes coordinates."""
    if path.is_dir():
        return xr.open_dataset(path.resolve(), engine="zarr", chunks={}, decode_times=decode_times)
    texts = netcdf_header(path).texts
    dataset = xr.open_dataset(
        path.resolve(), decode_times=decode_times, drop_variables=list(texts), cache=False
    )
    lazy = {name: _in_chunks(name, dataset.variables[name]) for name in dataset.data_vars}
    whole = dataset.assign(lazy)
    if texts:
        whole = whole.assign_coords(_read_texts(path, texts))
    whole.set_close(dataset.close)
    return whole
