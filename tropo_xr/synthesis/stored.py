"""Earlier results as inputs: a track, or the record of a run.

Here alone a store comes back in against the flow of data, since only its own reader can tell that
it is whole.
"""

import os
from pathlib import Path

import xarray as xr

from ..base.foreign import netcdf_header


def store_at(source: object) -> xr.Dataset | None:
    """None unless `source` is the path of one of our stores."""
    from ..store.encoding import NotAStoreError
    from ..store.reading import open_dataset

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


def stored_run(record: object) -> xr.Dataset | None:
    """The run that a record's one file holds, if it is one."""
    if isinstance(record, list | tuple) and len(record) == 1:
        record = record[0]
    store = store_at(record)
    if store is None or "generator_version" not in store.attrs:
        return None
    return store
