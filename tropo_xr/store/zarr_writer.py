"""Writes a job to Zarr. Every step can be cut off and run again."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ..base.files import is_draft
from ..errors import StoreError
from .execution import execute
from .job import OVERWRITE, Job, Slab
from .location import Location
from .reading import check_format, open_zarr
from .zarr_layout import ROOT, TIME_CHUNK, Root, metadata_files

_CLEARING = "none"  # the identity of a store that is being emptied


@dataclass(frozen=True)
class _ChunkWriter:
    """Runs on the workers."""

    location: Location
    claim: tuple[str | None, int]

    def checked_root(self) -> Root:
        root = Root.read(self.location)
        if root is None:
            raise StoreError(f"{self.location} is gone, or a worker cannot see it; use a shared disk or object storage")
        if root.claim != self.claim:
            raise StoreError(f"another writer has taken over {self.location}")
        return root

    def __call__(self, index: int, slab: Slab) -> None:
        root = self.checked_root()
        for name, values in slab.items():
            self.location.write(root.key(name, index), *root.encode(name, values))
        try:
            self.checked_root()
        except StoreError:  # taken over meanwhile: what we wrote must not pass for the new run's
            self.location.delete([root.key(name, index) for name in slab])
            raise


def _own_files(location: Location, root: Root) -> dict[str, int]:
    """Those of the store's arrays. Anything else that was put in the folder is not ours to delete."""
    return {key: size for key, size in location.sizes().items() if key.partition("/")[0] in root.arrays}


def _clear(location: Location, root: Root) -> None:
    location.write(ROOT, root.with_attrs(run_id=_CLEARING, complete=0))
    location.delete(list(_own_files(location, root)))
    for name in root.arrays:
        location.prune(name)


def _continue(job: Job, location: Location, root: Root) -> Job:
    check_format(root.attrs, location)
    if root.attrs.get("run_id") != job.identity:
        try:
            stored = open_zarr(location)
        except (ValueError, KeyError, OSError):  # cut off before its variables were written
            stored = xr.Dataset(attrs=root.attrs)
        job = job.continuing(stored, str(location))
    job.check_not_shorter(root.size, str(location))
    series = [name for name in root.timed if name != "time"]
    return replace(job, chunk=root.chunk(series[0])) if series else job


def _prepare(job: Job, location: Location, overwrite: bool) -> tuple[Job, Root]:
    """Refuse, or else claim the store and bring its metadata up to date."""
    old = Root.read(location)
    if old is None and not location.is_empty():
        raise StoreError(f"{location} exists and is not a tropo-xr store, so it is never replaced; choose another path")
    # The command that was interrupted may have had --overwrite, and must not lose its own work when it is repeated.
    interrupted = old is not None and old.claim == (job.identity, job.size) and not old.attrs.get("complete")
    replacing = old is not None and not interrupted and (overwrite or old.attrs.get("run_id") == _CLEARING)
    if old is not None and not replacing:
        job = _continue(job, location, old)
    files = metadata_files(job)
    root = Root(json.loads(files.pop(ROOT)))
    if location.is_local:
        done = (
            0 if old is None or replacing else job.chunks - len(root.missing(location, list(job.series), inspect=False))
        )
        freed = sum(_own_files(location, old).values()) if old and replacing else 0
        job.check_space(location.path, 1 - done / max(job.chunks, 1), compressed=True, freed=freed)

    if old is not None and replacing:
        _clear(location, old)
    elif old is not None:
        # Arrays and attributes that the user has added since stay in the store.
        root.arrays.update({name: array for name, array in old.arrays.items() if name not in root.arrays})
        root.attrs.update({key: value for key, value in old.attrs.items() if key not in root.attrs})
        root.attrs["complete"] = old.attrs.get("complete", 0) if old.size == job.size else 0
        if old.size < job.size:  # the last chunks were padded, and must be written again
            location.write(ROOT, old.with_attrs(complete=0))
            location.delete([old.key(n, old.size // old.chunk(n)) for n in old.timed if old.size % old.chunk(n)])
    try:
        location.write(ROOT, root.with_attrs(), exclusive=old is None)
    except FileExistsError:
        raise StoreError(f"another writer has just created {location}; {OVERWRITE}") from None
    for key, content in files.items():
        if old is None or replacing or location.read(key) != content:
            location.write(key, content)
    if old is not None:
        location.delete([key for key in _own_files(location, root) if is_draft(key)])  # of killed writers
    return job, root


def write_zarr(job: Job, location: Location, overwrite: bool, report: Callable[[int, int], None]) -> None:
    job, root = _prepare(job, location, overwrite)
    writer = _ChunkWriter(location, root.claim)
    missing = root.missing(location, list(job.series), inspect=True)
    report(job.chunks - len(missing), job.chunks)
    if job.axis:  # first, so that plain xarray can open an unfinished store
        for index in root.missing(location, ["time"], inspect=True):
            positions = np.arange(index * TIME_CHUNK, min((index + 1) * TIME_CHUNK, job.size))
            writer(index, {"time": job.axis.offsets(positions)})
    for done, _ in enumerate(execute(job, missing, writer), start=job.chunks - len(missing) + 1):
        report(done, job.chunks)
    if root.missing(location, list(job.series), inspect=False):
        raise StoreError(f"chunks of {location} went missing while it was written; run the same command again")
    location.write(ROOT, writer.checked_root().with_attrs(complete=1))
