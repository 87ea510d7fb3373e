"""Writes a job to Zarr.

Nothing changes before the job is accepted, and every step can be cut off and run again.
"""

import contextlib
import functools
from dataclasses import dataclass, replace

from ...base.files import is_draft
from ...cluster.progress import Report
from ...errors import InputWarning, StoreError, warn
from ..encoding import OVERWRITE, check_format
from ..execution import execute, visit
from ..job import Job, Slab, is_run, same_values
from ..location import Location
from .inventory import Inventory
from .layout import MANIFEST, TIME_CHUNK, Manifest, has_time_dim, is_sound, lay_out
from .reader import open_zarr
from .replacement import STAGE, array_files, discard_stage, settle, switch

_CLEARING = "none"  # the identity that a store without a manifest has while it is emptied
_parsed = functools.lru_cache(maxsize=1)(Manifest.parse)  # every chunk reads the manifest twice


@dataclass(frozen=True)
class _StoredChunks:
    """A store's series, as the workers write, check and compare them."""

    location: Location
    manifest: Manifest

    @classmethod
    def of(cls, location: Location, manifest: Manifest) -> "_StoredChunks":
        """Keep only what a worker needs of the manifest."""
        arrays = {
            name: array
            for name, array in manifest.arrays.items()
            if name in (*manifest.streamed, "time")
        }
        return cls(location, replace(manifest, attrs={}, arrays=arrays, fixed_chunks=[]))

    def check_claim(self) -> None:
        """Raise if the store has gone, or another writer has taken it over."""
        now = _parsed(self.location.read(MANIFEST))
        if now is None:
            raise StoreError(
                f"{self.location} is gone, or a worker cannot see it; "
                "use a shared disk or object storage"
            )
        if now.claim != self.manifest.claim or now.replaced:
            raise StoreError(f"another writer has taken over {self.location}")

    def write(self, index: int, slab: Slab) -> None:
        self.check_claim()
        for name, values in slab.items():
            self.location.write(self.manifest.key(name, index), *self.manifest.encode(name, values))
        try:
            self.check_claim()
        except StoreError:  # taken over meanwhile: what we wrote must not pass for the new run's
            self.location.delete([self.manifest.key(name, index) for name in slab])
            raise

    def _read(self, name: str, index: int) -> bytes | None:
        content = self.location.read(self.manifest.key(name, index))
        return content if is_sound(self.manifest.arrays[name], content) else None

    def are_sound(self, index: int) -> bool:
        return all(self._read(name, index) for name in self.manifest.series)

    def compare(self, index: int, slab: Slab) -> tuple[bool, str | None]:
        """Return whether these chunks are all sound, and a series whose values differ."""
        sound = True
        for name, values in slab.items():
            content = self._read(name, index)
            if content is None:
                sound = False
                continue
            held = slice(self.manifest.size - index * self.manifest.chunk(name))
            part = tuple(
                held if dim == "time" else slice(None)
                for dim in self.manifest.arrays[name]["dimension_names"]
            )
            if not same_values(self.manifest.decode(name, content)[part], values[part]):
                return sound, name
        return sound, None


@dataclass(frozen=True)
class _RemainingWork:
    """A job, with the chunks that its store still needs."""

    job: Job
    chunks: list[int]  # of the series, to be computed
    damaged: list[str]  # the keys of other chunks


def _bad_chunks(job: Job, old: Inventory, manifest: Manifest, verify: bool) -> set[int]:
    """Return the chunks that are missing or damaged, and raise for one with other values."""
    where = str(old.location)
    chunks = _StoredChunks.of(old.location, manifest)
    stored = range(-(-manifest.size // job.chunk))
    bad = set(old.missing(manifest.series, inspect=True))
    if job.is_vouched_for(manifest.identity):
        if verify:
            whole = [index for index in stored if index not in bad]
            with visit(job, whole, chunks.are_sound) as checks:
                bad |= {index for index, sound in checks if not sound}
        return bad
    begun = [
        index
        for index in stored
        if any(manifest.key(name, index) in old.sizes for name in manifest.series)
    ]
    with execute(job, begun, chunks.compare) as results:
        for index, (sound, name) in results:
            if name:
                raise job.refusal(where, f"its {name} has other values")
            if not sound:
                bad.add(index)
    # These series may be the store's own, with its gaps.
    if bad and job.run is None and is_run(manifest.identity):
        raise job.refusal(
            where, "a synthesised one with chunks missing, which only that run can fill"
        )
    return bad


def _continue(job: Job, old: Inventory, verify: bool) -> _RemainingWork:
    """Return what is left to do, or raise if the store holds other data. It only reads."""
    where = str(old.location)
    manifest = old.manifest
    if manifest is None:
        raise StoreError(f"{where} was written by another program; {OVERWRITE}")
    check_format({"store_format": 1} | old.attrs, where)
    times = manifest.keys("time") if "time" in manifest.streamed else []
    damaged = old.unsound([*manifest.fixed_chunks, *times])
    if not job.is_known_to_match(manifest.identity, manifest.arrays):
        unreadable = {key.partition("/")[0] for key in damaged} - set(manifest.streamed)
        stored = open_zarr(old, allow_incomplete=True, hidden=unreadable)
        job = job.continuing(stored, where, manifest.arrays, unreadable)
    job.check_length(manifest.size, where)
    if not manifest.series:
        return _RemainingWork(job, list(range(job.chunks)), damaged)
    usual_chunk = job.chunk
    job = replace(job, chunk=manifest.chunk(manifest.series[0]))
    wanted = _bad_chunks(job, old, manifest, verify)
    if job.run is None and manifest.identity and manifest.identity != _CLEARING:
        job = replace(job, identity=manifest.identity)
    if manifest.size == job.chunk < usual_chunk:  # a short run's only chunk was cut to its length
        job = replace(job, chunk=usual_chunk)
    if job.size > manifest.size:
        wanted.update(range(manifest.size // job.chunk, job.chunks))
    return _RemainingWork(job, sorted(wanted), damaged)


def _accept(job: Job, old: Inventory, overwrite: bool, verify: bool) -> _RemainingWork | None:
    """Return what is left to do in an existing store, or None if it is to be replaced."""
    if old.manifest and old.manifest.identity == _CLEARING:
        return None
    if not overwrite:
        return _continue(job, old, verify)
    # The command that was interrupted may have had --overwrite, and must not lose its own work when
    # it is repeated.
    if (
        job.run
        and old.manifest
        and is_run(old.manifest.identity)
        and (verify or not old.manifest.complete)
    ):
        with contextlib.suppress(StoreError):
            return _continue(job, old, verify)
    return None


def _check_space(work: _RemainingWork, location: Location, freed: int = 0) -> None:
    if location.is_local:
        share = len(work.chunks) / max(work.job.chunks, 1)
        work.job.check_space(location.path, share, compressed=True, freed=freed)


def _fill(
    work: _RemainingWork,
    location: Location,
    manifest: Manifest,
    fixed: dict[str, bytes],
    report: Report,
) -> None:
    """Write the `fixed` chunks, the time axis, and then the series."""
    job = work.job
    chunks = _StoredChunks.of(location, manifest)
    finished = job.chunks - len(work.chunks)
    location.each(lambda key: location.write(key, fixed[key]), fixed)
    report(finished, job.chunks)
    if job.axis:  # first, so that plain xarray can open an unfinished store
        present = location.sizes().keys() - work.damaged
        for index, key in enumerate(manifest.keys("time")):
            if key not in present:
                times = job.stored_times(index * TIME_CHUNK, (index + 1) * TIME_CHUNK)
                chunks.write(index, {"time": times})
    with execute(job, work.chunks, chunks.write) as results:
        for done, _ in enumerate(results, start=finished + 1):
            report(done, job.chunks)
    chunks.check_claim()
    if not manifest.chunk_keys() <= location.sizes().keys():
        raise StoreError(
            f"chunks of {location} went missing while it was written; run the same command again"
        )


def _finish(location: Location, manifest: Manifest) -> None:
    """Mark the store as complete, first for other programs and then in its manifest."""
    manifest = replace(manifest, complete=True)
    Inventory.take(location).publish_root(manifest)
    manifest.write(location)


def _create(work: _RemainingWork, location: Location, report: Report) -> None:
    _check_space(work, location)
    manifest, fixed = lay_out(work.job)
    try:
        manifest.write(location, exclusive=True)
    except FileExistsError:
        raise StoreError(f"another writer has just created {location}; {OVERWRITE}") from None
    Inventory(location).publish(manifest)
    _fill(work, location, manifest, fixed, report)
    _finish(location, manifest)


def _replace(work: _RemainingWork, old: Inventory, report: Report) -> None:
    """Replace a store: by a run at once, and by other data only when they are whole."""
    location = old.location
    manifest, fixed = lay_out(work.job)
    if work.job.run:  # it reads nothing, so the old store can make room
        freed = sum(old.sizes[key] for key in array_files(old.sizes, list(old.arrays)))
        _check_space(work, location, freed)
        switch(old, manifest)
        _fill(work, location, manifest, fixed, report)
        _finish(location, manifest)
        return
    stage = location.inside(STAGE)
    discard_stage(location)
    try:
        manifest.write(stage)
        _fill(work, stage, manifest, fixed, report)
        stage.sync()  # unlike a run, it may not be possible to make again
    except BaseException:
        with contextlib.suppress(OSError):
            if Manifest.read(stage) in (manifest, None):  # or else it is another writer's by now
                discard_stage(location)
        raise
    switch(Inventory.take(location), replace(manifest, complete=True))


def _warn_of_false_values(old: Inventory, manifest: Manifest) -> None:
    """Warn of a user's series that reads as a value where the run has grown.

    Zarr fills with 0 where xarray packs numbers or dates into integers, and xarray decodes that 0.
    """
    for name, array in old.nodes.items():
        attrs = array.get("attributes", {})
        is_users = name not in manifest.arrays and has_time_dim(array)
        is_coded = {"scale_factor", "add_offset", "_FillValue", "calendar"} & set(attrs)
        if (
            is_users
            and is_coded
            and "int" in str(array["data_type"])
            and attrs.get("_FillValue") != array["fill_value"]
        ):
            warn(
                f"where the run has grown, your {name} reads as a stored 0 and not as a gap; "
                "write it again",
                InputWarning,
            )


def _resume(work: _RemainingWork, old: Inventory, report: Report) -> None:
    """Finish, mend or extend a store that holds this job's data."""
    location, before = old.location, old.manifest
    assert before
    _check_space(work, location)
    manifest, fixed = lay_out(work.job)
    if old.has_manifest and before.identity == manifest.identity:
        new = set(manifest.fixed_chunks) - set(before.fixed_chunks)  # such as a new budget's
        wanted = {*work.damaged, *new}
        fixed = {key: content for key, content in fixed.items() if key in wanted}
    # A finished store stays so while it is mended: its damage is noticed anyway.
    manifest = replace(manifest, complete=before.complete and before.size == manifest.size)
    if before.size < manifest.size:  # our last chunks were padded, and must be written again
        _warn_of_false_values(old, manifest)
        if old.has_manifest:
            replace(before, complete=False).write(location)
        old.publish_root(replace(before, complete=False))
        padded = [name for name in before.streamed if before.size % manifest.chunk(name)]
        location.delete([before.key(name, before.size // before.chunk(name)) for name in padded])
    added = [key for key in fixed if key.partition("/")[0] not in old.arrays]
    # They must be there before the manifest names them.
    location.each(lambda key: location.write(key, fixed[key]), added)
    manifest.write(location)
    old.publish(manifest)
    # What killed writers have left
    location.delete([key for key in old.sizes if is_draft(key) or key.startswith(STAGE)])
    location.prune(STAGE)
    _fill(work, location, manifest, fixed, report)
    if not manifest.complete:
        _finish(location, manifest)


def write_zarr(
    job: Job, location: Location, report: Report, *, overwrite: bool, verify: bool
) -> None:
    """Create a store for a job, or continue or replace the one that is there."""
    old = settle(location, thorough=verify)
    everything = _RemainingWork(job, list(range(job.chunks)), [])
    if not old.is_store:
        if not location.is_empty():
            raise StoreError(
                f"{location} exists and is not a tropo-xr store, so it is never replaced; "
                "choose another path"
            )
        _create(everything, location, report)
    elif work := _accept(job, old, overwrite, verify):
        _resume(work, old, report)
    else:
        _replace(everything, old, report)
