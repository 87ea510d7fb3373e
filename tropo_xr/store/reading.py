"""`open_dataset`: a finished store as a lazy Dataset."""

import os
from pathlib import Path
from typing import Any

import xarray as xr

from ..base.earlier_releases import upgrade_series, upgrade_storms
from ..base.files import PathLike
from ..base.foreign import netcdf_header
from ..base.storms import restore_storms
from ..errors import StoreError
from .encoding import BOOKKEEPING, FINISH, NotAStoreError, without_crs
from .job import is_run
from .location import Location
from .netcdf.reader import open_netcdf, read_journal
from .zarr.inventory import Inventory
from .zarr.reader import open_checked


def is_netcdf(location: Location) -> bool:
    return location.address.lower().endswith((".nc", ".nc4"))


def stored_seed(path: PathLike, *, unfinished_only: bool) -> int | None:
    """Return the seed of the run at `path`, or None if there is no such run."""
    location = Location.parse(path, None)
    seed = None
    if not is_netcdf(location):
        inventory = Inventory.take(location)
        if inventory.is_store and not (unfinished_only and inventory.attrs.get("complete", 1)):
            seed = inventory.attrs.get("seed")
    elif journal := read_journal(location.path):
        seed = journal[0]["seed"]
    elif location.path.is_file() and not unfinished_only:
        try:
            with open_netcdf(location.path, with_time=False) as stored:
                seed = stored.attrs.get("seed")
        except StoreError:
            return None
    return None if seed is None else int(seed)


def _as_written(stored: xr.Dataset) -> xr.Dataset:
    """Take away what only the store needs, and add the marks that a run has in memory."""
    dataset = without_crs(stored)
    restore_storms(dataset)
    if is_run(stored.attrs.get("run_id")):
        dataset = upgrade_storms(dataset)
    dataset.attrs = {key: value for key, value in stored.attrs.items() if key not in BOOKKEEPING}
    upgrade_series(dataset)
    return dataset


def open_dataset(
    path: PathLike, *, allow_incomplete: bool = False, storage_options: dict[str, Any] | None = None
) -> xr.Dataset:
    """Open a store that `write` made, lazily.

    An incomplete store is refused, and so is each damaged chunk when it is read.

    Parameters
    ----------
    path : str or path
        A Zarr store, as a path or an fsspec URL, or a `.nc` file.
    allow_incomplete : bool, default False
        Open an unfinished Zarr store too. Its missing chunks read as NaN, or as 0 in a series of
        integers.
    storage_options : dict, optional
        Passed to fsspec, for object storage.

    Returns
    -------
    xarray.Dataset
        What was written, in the same units. Series are Dask arrays, and all else is in memory.

    Examples
    --------
    >>> tx.write(run, "run.nc")
    >>> tx.open_dataset("run.nc").total.shape
    (2, 259200)
    """
    location = Location.parse(path, storage_options)
    if is_netcdf(location):
        if not location.path.exists() and (journal := read_journal(location.path)):
            header, done = journal
            written = len(done) * header["chunk"] / max(header["size"], 1)
            share = 100 * max(1 - written, 0)
            raise StoreError(f"{location} is incomplete: {share:.3g} % is missing; {FINISH}")
        dataset = open_netcdf(location.path)
    else:
        dataset = open_checked(location, allow_incomplete=allow_incomplete)
    plain = _as_written(dataset)
    plain.set_close(dataset.close)
    return plain


def open_if_store(source: object) -> xr.Dataset | None:
    """Open `source` if it is the path of one of our stores, and return None for anything else."""
    if not isinstance(source, str | os.PathLike):
        return None
    path = Path(source).expanduser()
    may_be_zarr = path.is_dir() or "://" in str(source)
    if not may_be_zarr and "store_format" not in netcdf_header(path).attrs:
        return None
    try:
        return open_dataset(source)
    except NotAStoreError:
        return None


def open_if_run(source: object) -> xr.Dataset | None:
    """Open `source` if it is the path of a stored run, alone or in a list, or else return None."""
    if isinstance(source, list | tuple) and len(source) == 1:
        source = source[0]
    store = open_if_store(source)
    if store is None or "generator_version" not in store.attrs:
        return None
    return store
