"""NetCDF and Zarr that other programs wrote.

HDF5 can crash the process once a text variable has been read through a second handle of an open
file, and that handle is closed. Users often have their file open, so its text is read through a map
of it in memory, which HDF5 takes for another file.
"""

import mmap
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK


class Header(NamedTuple):
    attrs: tuple[str, ...] = ()
    dims: tuple[str, ...] = ()
    texts: tuple[str, ...] = ()  # the variables of strings


def netcdf_header(path: Path) -> Header:
    """The names in a file. They are empty if it is not NetCDF."""
    try:
        with NETCDF4_PYTHON_LOCK, netCDF4.Dataset(path) as file:
            texts = (name for name, variable in file.variables.items() if variable.dtype is str)
            return Header(tuple(file.ncattrs()), tuple(file.dimensions), tuple(texts))
    except OSError:
        return Header()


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


def open_foreign(path: Path, *, decode_times: bool = True) -> xr.Dataset:
    """Lazily, with any text as coordinates."""
    if path.is_dir():
        return xr.open_dataset(path.resolve(), engine="zarr", chunks={}, decode_times=decode_times)
    texts = netcdf_header(path).texts
    dataset = xr.open_dataset(
        path.resolve(), chunks={}, decode_times=decode_times, drop_variables=list(texts)
    )
    if not texts:
        return dataset
    whole = dataset.assign_coords(_read_texts(path, texts))
    whole.set_close(dataset.close)
    return whole
