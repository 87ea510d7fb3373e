"""Opens a Zarr store, once it is known to be complete and its coordinates to be sound."""

from collections.abc import Iterable

import xarray as xr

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


def open_zarr(survey: Survey, *, allow_incomplete: bool, hidden: Iterable[str] = ()) -> xr.Dataset:
    source = Source(survey, allow_incomplete=allow_incomplete, hidden=hidden)
    try:
        raw = xr.open_dataset(source, engine="zarr", zarr_format=3, consolidated=True, **LAZILY)  # type: ignore[arg-type]
    except (KeyError, TypeError, ValueError) as error:
        raise StoreError(
            f"{survey.location} has arrays that cannot be opened together: {error}"
        ) from None
    record, axis = survey.record, None
    if (
        allow_incomplete and record and "time" in record.streamed
    ):  # the chunks of time may be missing
        recorded = record.arrays["time"]["attributes"].get("regular_axis")
        axis = TimeAxis(recorded[0], recorded[1], record.size) if recorded else None
    return assemble(raw, axis, record.chunk(record.series[0]) if record and record.series else None)


def _check_complete(survey: Survey, record: Record) -> None:
    location = survey.location
    # An object is stored whole or not at all, and looking into each would take a request.
    if missing := survey.missing(record.series, inspect=location.is_local):
        total = len(record.keys(record.series[0]))
        first = survey.unsound([record.key(name, missing[0]) for name in record.series])
        raise StoreError(
            f"{location} is incomplete: {len(missing):,} of {total:,} chunks ({100 * len(missing) / total:.3g} %) are "
            f"missing or cut short{''.join(f', from {key} on' for key in first[:1])}; "
            f"{VERIFY if record.complete else FINISH}, or open it with allow_incomplete=True"
        )
    if not record.complete:
        raise StoreError(f"{location} is incomplete: its writer did not reach the end; {FINISH}")
    times = record.keys("time") if "time" in record.streamed else []
    absent = [key for key in times if key not in survey.sizes]
    if bad := absent or survey.unsound(times if location.is_local else []):
        raise damage(location, bad[0], "is missing" if absent else "fails its checksum")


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


def open_checked(location: Location, *, allow_incomplete: bool) -> xr.Dataset:
    survey = _settled(location)
    record = survey.record
    if not survey.is_store and "regular_axis" not in survey.arrays.get("time", {}).get(
        "attributes", {}
    ):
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
    if absent := [
        key for key in (record.fixed_chunks if record else ()) if key not in survey.sizes
    ]:
        raise damage(location, absent[0], "is missing")
    dataset = open_zarr(survey, allow_incomplete=allow_incomplete)
    if record and (lost := survey.lost_metadata):
        warn(
            f"{lost[0]} of {location} is lost or damaged, and other programs need it; {VERIFY}",
            UserWarning,
        )
    return dataset
