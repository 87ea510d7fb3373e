"""Opens a Zarr store, once it is known to be complete and its coordinates to be sound."""

import functools
import hashlib
from collections.abc import Hashable, Iterable

import xarray as xr
from dask.base import tokenize

from ...base.timeaxis import TimeAxis
from ...errors import StoreError, warn
from ..assembly import LAZILY, assemble
from ..job import FINISH, VERIFY, NotAStoreError, check_format
from ..location import Location
from ..lock import lock
from .layout import Record
from .replacement import settle
from .source import Source, damage
from .survey import Survey


def _fingerprint(survey: Survey, allow_incomplete: bool) -> str:
    """It changes with what the store holds, so that a checkpoint can know a series by its name."""
    location = survey.location
    identity = survey.record and survey.record.identity
    files = sorted(survey.sizes.items())
    facts = [str(location), identity, allow_incomplete, files, location.last_change(survey.sizes)]
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def _named_by_content(
    fingerprint: str, name: str, variable: xr.Variable, chunks: dict[Hashable, int]
) -> xr.Variable:
    return variable.chunk(chunks, name=f"stored-{name}-{tokenize(fingerprint, chunks)}")


def open_zarr(survey: Survey, *, allow_incomplete: bool, hidden: Iterable[str] = ()) -> xr.Dataset:
    source = Source(survey, allow_incomplete=allow_incomplete, hidden=hidden)
    try:
        raw = xr.open_dataset(
            source,  # type: ignore[arg-type]
            engine="zarr",
            zarr_format=3,
            consolidated=True,
            **LAZILY,
        )
    except (KeyError, TypeError, ValueError) as error:
        raise StoreError(
            f"{survey.location} has arrays that cannot be opened together: {error}"
        ) from None
    chunker = functools.partial(_named_by_content, _fingerprint(survey, allow_incomplete))
    record = survey.record
    if record is None:
        return assemble(raw, chunker=chunker)
    axis = None
    if allow_incomplete and "time" in record.streamed:  # the chunks of time may be missing
        recorded = record.arrays["time"]["attributes"].get("regular_axis")
        if recorded:
            axis = TimeAxis(recorded[0], recorded[1], record.size)
    chunk = record.chunk(record.series[0]) if record.series else None
    return assemble(raw, axis, chunk, chunker)


def _check_complete(survey: Survey, record: Record) -> None:
    location = survey.location
    # An object is stored whole or not at all, and looking into each would take a request.
    if missing := survey.missing(record.series, inspect=location.is_local):
        total = len(record.keys(record.series[0]))
        unsound = survey.unsound([record.key(name, missing[0]) for name in record.series])
        start = f", from {unsound[0]} on" if unsound else ""
        cure = VERIFY if record.complete else FINISH
        raise StoreError(
            f"{location} is incomplete: "
            f"{len(missing):,} of {total:,} chunks ({100 * len(missing) / total:.3g} %) are "
            f"missing or cut short{start}; {cure}, or open it with allow_incomplete=True"
        )
    if not record.complete:
        raise StoreError(f"{location} is incomplete: its writer did not reach the end; {FINISH}")
    times = record.keys("time") if "time" in record.streamed else []
    _check_present(survey, times)
    if location.is_local and (unsound := survey.unsound(times)):
        raise damage(location, unsound[0], "fails its checksum")


def _check_present(survey: Survey, keys: list[str]) -> None:
    for key in keys:
        if key not in survey.sizes:
            raise damage(survey.location, key, "is missing")


def _settled(location: Location) -> Survey:
    survey = Survey.take(location)
    if not (survey.record and survey.record.replaced):
        return survey
    if not survey.record.complete:
        raise StoreError(
            f"{location} is incomplete: its writer had only begun to replace it; {FINISH}"
        )
    with lock(location):  # the new store is whole, and its writer was killed while moving it in
        return settle(location)


def _has_our_time_axis(survey: Survey) -> bool:
    return "regular_axis" in survey.arrays.get("time", {}).get("attributes", {})


def open_checked(location: Location, *, allow_incomplete: bool) -> xr.Dataset:
    survey = _settled(location)
    record = survey.record
    if not survey.is_store and not _has_our_time_axis(survey):
        if location.is_empty():
            raise StoreError(f"{location} does not exist")
        raise NotAStoreError(f"{location} is not a tropo-xr store")
    check_format({"store_format": 1} | survey.attrs, location)
    if record and not allow_incomplete:
        _check_complete(survey, record)
    elif not (allow_incomplete or survey.attrs.get("complete", 1)):
        raise StoreError(
            f"{location} is a copy of an incomplete store; open it with allow_incomplete=True"
        )
    if record:
        _check_present(survey, record.fixed_chunks)
    dataset = open_zarr(survey, allow_incomplete=allow_incomplete)
    if record and (lost := survey.lost_metadata):
        warn(
            f"{lost[0]} of {location} is lost or damaged, and other programs need it; {VERIFY}",
            UserWarning,
        )
    return dataset
