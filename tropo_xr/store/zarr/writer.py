"""Writes a job to Zarr.

Nothing changes before the job is accepted, and every step can be cut off and run again.
"""

import contextlib
import functools
from dataclasses import dataclass, replace

from ...base.files import is_draft
from ...cluster.progress import Report
from ...errors import InputWarning, StoreError, warn
from ..execution import execute, visit
from ..job import OVERWRITE, Job, Slab, check_format, is_run, same_values
from ..location import Location
from .layout import RECORD, TIME_CHUNK, Record, is_sound, is_timed, lay_out
from .reader import open_zarr
from .replacement import STAGE, array_files, discard_stage, settle, switch
from .survey import Survey

_CLEARING = "none"  # the identity that a store without a record has while it is emptied
_parsed = functools.lru_cache(maxsize=1)(Record.parse)  # every chunk reads the record twice


@dataclass(frozen=True)
class _Chunks:
    """A store's series, as the workers see them."""

    location: Location
    record: Record

    @classmethod
    def of(cls, location: Location, record: Record) -> "_Chunks":
        arrays = {
            name: array
            for name, array in record.arrays.items()
            if name in (*record.streamed, "time")
        }
        return cls(location, replace(record, attrs={}, arrays=arrays, fixed_chunks=[]))

    def check_claim(self) -> None:
        now = _parsed(self.location.read(RECORD))
        if now is None:
            raise StoreError(
                f"{self.location} is gone, or a worker cannot see it; "
                "use a shared disk or object storage"
            )
        if now.claim != self.record.claim or now.replaced:
            raise StoreError(f"another writer has taken over {self.location}")

    def write(self, index: int, slab: Slab) -> None:
        self.check_claim()
        for name, values in slab.items():
            self.location.write(self.record.key(name, index), *self.record.encode(name, values))
        try:
            self.check_claim()
        except StoreError:  # taken over meanwhile: what we wrote must not pass for the new run's
            self.location.delete([self.record.key(name, index) for name in slab])
            raise

    def _read(self, name: str, index: int) -> bytes | None:
        content = self.location.read(self.record.key(name, index))
        return content if is_sound(self.record.arrays[name], content) else None

    def are_sound(self, index: int) -> bool:
        return all(self._read(name, index) for name in self.record.series)

    def compare(self, index: int, slab: Slab) -> tuple[bool, str | None]:
        """Whether the stored chunks are all sound, and a series in which a sound one has other
        values.
        """
        sound = True
        for name, values in slab.items():
            content = self._read(name, index)
            if content is None:
                sound = False
                continue
            held = slice(self.record.size - index * self.record.chunk(name))
            part = tuple(
                held if dim == "time" else slice(None)
                for dim in self.record.arrays[name]["dimension_names"]
            )
            if not same_values(self.record.decode(name, content)[part], values[part]):
                return sound, name
        return sound, None


@dataclass(frozen=True)
class _Work:
    job: Job
    chunks: list[int]  # of the series, to be computed
    damaged: list[str]  # the keys of other chunks


def _bad_chunks(job: Job, old: Survey, record: Record, verify: bool) -> set[int]:
    """Those that are missing or damaged. A sound one that has other values is an error."""
    where = str(old.location)
    chunks = _Chunks.of(old.location, record)
    stored = range(-(-record.size // job.chunk))
    bad = set(old.missing(record.series, inspect=True))
    if job.is_vouched_for(record.identity):
        if verify:
            whole = [index for index in stored if index not in bad]
            with visit(job, whole, chunks.are_sound) as checks:
                bad |= {index for index, sound in checks if not sound}
        return bad
    begun = [
        index
        for index in stored
        if any(record.key(name, index) in old.sizes for name in record.series)
    ]
    with execute(job, begun, chunks.compare) as results:
        for index, (sound, name) in results:
            if name:
                raise job.refusal(where, f"its {name} has other values")
            if not sound:
                bad.add(index)
    # These series may be the store's own, with its gaps.
    if bad and job.run is None and is_run(record.identity):
        raise job.refusal(
            where, "a synthesised one with chunks missing, which only that run can fill"
        )
    return bad


def _continue(job: Job, old: Survey, verify: bool) -> _Work:
    """What is left to do if the store holds this job's data, or else an error. It only reads."""
    where = str(old.location)
    record = old.record
    if record is None:
        raise StoreError(f"{where} was written by another program; {OVERWRITE}")
    check_format({"store_format": 1} | old.attrs, where)
    times = record.keys("time") if "time" in record.streamed else []
    damaged = old.unsound([*record.fixed_chunks, *times])
    if not job.is_vouched_for(record.identity):
        unreadable = {key.partition("/")[0] for key in damaged} - set(record.streamed)
        stored = open_zarr(old, allow_incomplete=True, hidden=unreadable)
        job = job.continuing(stored, where, record.arrays, unreadable)
    job.check_length(record.size, where)
    if not record.series:
        return _Work(job, list(range(job.chunks)), damaged)
    usual_chunk = job.chunk
    job = replace(job, chunk=record.chunk(record.series[0]))
    wanted = _bad_chunks(job, old, record, verify)
    if job.run is None and record.identity and record.identity != _CLEARING:
        job = replace(job, identity=record.identity)
    if record.size == job.chunk < usual_chunk:  # a short run's only chunk was cut to its length
        job = replace(job, chunk=usual_chunk)
    if job.size > record.size:
        wanted.update(range(record.size // job.chunk, job.chunks))
    return _Work(job, sorted(wanted), damaged)


def _accept(job: Job, old: Survey, overwrite: bool, verify: bool) -> _Work | None:
    """None if the store is to be replaced."""
    if old.record and old.record.identity == _CLEARING:
        return None
    if not overwrite:
        return _continue(job, old, verify)
    # The command that was interrupted may have had --overwrite, and must not lose its own work when
    # it is repeated.
    if (
        job.run
        and old.record
        and is_run(old.record.identity)
        and (verify or not old.record.complete)
    ):
        with contextlib.suppress(StoreError):
            return _continue(job, old, verify)
    return None


def _check_space(work: _Work, location: Location, freed: int = 0) -> None:
    if location.is_local:
        share = len(work.chunks) / max(work.job.chunks, 1)
        work.job.check_space(location.path, share, compressed=True, freed=freed)


def _fill(
    work: _Work, location: Location, record: Record, fixed: dict[str, bytes], report: Report
) -> None:
    job = work.job
    chunks = _Chunks.of(location, record)
    finished = job.chunks - len(work.chunks)
    location.each(lambda key: location.write(key, fixed[key]), fixed)
    report(finished, job.chunks)
    if job.axis:  # first, so that plain xarray can open an unfinished store
        present = location.sizes().keys() - work.damaged
        for index, key in enumerate(record.keys("time")):
            if key not in present:
                times = job.stored_times(index * TIME_CHUNK, (index + 1) * TIME_CHUNK)
                chunks.write(index, {"time": times})
    with execute(job, work.chunks, chunks.write) as results:
        for done, _ in enumerate(results, start=finished + 1):
            report(done, job.chunks)
    chunks.check_claim()
    if not record.chunk_keys() <= location.sizes().keys():
        raise StoreError(
            f"chunks of {location} went missing while it was written; run the same command again"
        )


def _finish(location: Location, record: Record) -> None:
    record = replace(record, complete=True)
    Survey.take(location).publish_root(record)
    record.write(location)


def _create(work: _Work, location: Location, report: Report) -> None:
    _check_space(work, location)
    record, fixed = lay_out(work.job)
    try:
        record.write(location, exclusive=True)
    except FileExistsError:
        raise StoreError(f"another writer has just created {location}; {OVERWRITE}") from None
    Survey(location).publish(record)
    _fill(work, location, record, fixed, report)
    _finish(location, record)


def _replace(work: _Work, old: Survey, report: Report) -> None:
    location = old.location
    record, fixed = lay_out(work.job)
    if work.job.run:  # it reads nothing, so the old store can make room
        freed = sum(old.sizes[key] for key in array_files(old.sizes, list(old.arrays)))
        _check_space(work, location, freed)
        switch(old, record)
        _fill(work, location, record, fixed, report)
        _finish(location, record)
        return
    stage = location.inside(STAGE)
    discard_stage(location)
    try:
        record.write(stage)
        _fill(work, stage, record, fixed, report)
        stage.sync()  # unlike a run, it may not be possible to make again
    except BaseException:
        with contextlib.suppress(OSError):
            if Record.read(stage) in (record, None):  # or else it is another writer's by now
                discard_stage(location)
        raise
    switch(Survey.take(location), replace(record, complete=True))


def _warn_of_false_values(old: Survey, record: Record) -> None:
    """Zarr fills with 0 where xarray packs numbers or dates into integers, and xarray decodes that
    as a value.
    """
    for name, array in old.nodes.items():
        attrs = array.get("attributes", {})
        is_users = name not in record.arrays and is_timed(array)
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


def _resume(work: _Work, old: Survey, report: Report) -> None:
    location, before = old.location, old.record
    assert before
    _check_space(work, location)
    record, fixed = lay_out(work.job)
    if old.is_recorded and before.identity == record.identity:
        new = set(record.fixed_chunks) - set(before.fixed_chunks)  # such as a new budget's
        wanted = {*work.damaged, *new}
        fixed = {key: content for key, content in fixed.items() if key in wanted}
    # A finished store stays so while it is mended: its damage is noticed anyway.
    record = replace(record, complete=before.complete and before.size == record.size)
    if before.size < record.size:  # our last chunks were padded, and must be written again
        _warn_of_false_values(old, record)
        if old.is_recorded:
            replace(before, complete=False).write(location)
        old.publish_root(replace(before, complete=False))
        padded = [name for name in before.streamed if before.size % record.chunk(name)]
        location.delete([before.key(name, before.size // before.chunk(name)) for name in padded])
    added = [key for key in fixed if key.partition("/")[0] not in old.arrays]
    # They must be there before the record names them.
    location.each(lambda key: location.write(key, fixed[key]), added)
    record.write(location)
    old.publish(record)
    # What killed writers have left
    location.delete([key for key in old.sizes if is_draft(key) or key.startswith(STAGE)])
    location.prune(STAGE)
    _fill(work, location, record, fixed, report)
    if not record.complete:
        _finish(location, record)


def write_zarr(
    job: Job, location: Location, report: Report, *, overwrite: bool, verify: bool
) -> None:
    old = settle(location, thorough=verify)
    everything = _Work(job, list(range(job.chunks)), [])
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
