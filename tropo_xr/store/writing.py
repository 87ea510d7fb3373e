"""`write`: a Dataset into Zarr or NetCDF, streaming and resumable."""

from typing import Any

import xarray as xr

from ..base.files import PathLike
from ..base.lazy import active_client
from ..base.timeaxis import with_time_bounds
from ..cluster.feeding import check_workers
from ..cluster.progress import Report, reporter
from ..errors import InputError
from ..sites.seals import warn_of_stale_results
from .encoding import with_crs
from .job import Job
from .location import Location, lock
from .reading import is_netcdf
from .zarr.writer import write_zarr


def check_destination(location: Location) -> None:
    """Refuse a name that tells no format, and NetCDF on object storage."""
    if not is_netcdf(location) and not location.address.lower().endswith(".zarr"):
        raise InputError(f"the name of {location} must end in .zarr or .nc")
    if is_netcdf(location) and not location.is_local:
        raise InputError("NetCDF needs a local path; object storage takes Zarr")


def write(
    dataset: xr.Dataset | xr.DataArray,
    path: PathLike,
    *,
    overwrite: bool = False,
    verify: bool = False,
    precision: float | None = None,
    progress: bool | Report = False,
    storage_options: dict[str, Any] | None = None,
) -> None:
    """Write a Dataset to Zarr or NetCDF, on the active Dask scheduler and in bounded memory.

    The same run, written again, computes only what is missing, and a longer one extends the store.
    Other data are compared with what is stored, and may be read from the very store that they
    replace. Whatever differs from an existing store is refused, unless `overwrite` is set.

    Parameters
    ----------
    dataset : xarray.Dataset or xarray.DataArray
        A run or any other result. A DataArray needs a name.
    path : str or path
        A path or an fsspec URL that ends in `.zarr`, or a local path that ends in `.nc`.
    overwrite : bool, default False
        Replace the store that is there. If that is this very run, unfinished, it is resumed.
    verify : bool, default False
        Check every stored chunk's checksum, and compute the bad ones again. In NetCDF, all of a
        run's chunks are computed again.
    precision : float, optional
        Round the series in dB to this many dB or finer, from 1e-9 to 10, so that they compress.
        The default is lossless.
    progress : bool or callable, default False
        True shows a bar. A function is called with the numbers of finished and of all chunks.
    storage_options : dict, optional
        Passed to fsspec, for object storage.

    Returns
    -------
    None
        The store is complete when the call returns.

    Examples
    --------
    >>> tx.write(run, "run.zarr", precision=0.001)
    """
    if isinstance(dataset, xr.DataArray) and dataset.name is not None:
        dataset = dataset.to_dataset()
    if not isinstance(dataset, xr.Dataset):
        raise InputError(
            f"write takes a Dataset or a named DataArray, not this {type(dataset).__name__}"
        )
    warn_of_stale_results(dataset)
    location = Location.parse(path, storage_options)
    check_destination(location)
    job = Job.from_dataset(with_crs(with_time_bounds(dataset)), precision)
    if job.series and (client := active_client()):
        check_workers(client)
    with lock(location) as check_lock, reporter(progress, "written") as show:

        def report(done: int, total: int) -> None:
            check_lock()
            show(done, total)

        if is_netcdf(location):
            from .netcdf.writer import write_netcdf

            write_netcdf(job, location.path, report, overwrite=overwrite, verify=verify)
        else:
            write_zarr(job, location, report, overwrite=overwrite, verify=verify)
