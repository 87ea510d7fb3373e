"""Opens a Zarr store, once it is known to be complete and its coordinates to be sound.

Every later read is checked too: a chunk that is lost, damaged or another run's is an error, and
never a number.
"""

import asyncio
import functools
import hashlib
from collections.abc import AsyncIterator, Hashable, Iterable
from typing import Any

import xarray as xr
from dask.base import tokenize
from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import MemoryStore

from ...base.timeaxis import TimeAxis
from ...errors import StoreError, warn
from ..encoding import FINISH, RAW_OPTIONS, VERIFY, NotAStoreError, assemble, check_format
from ..location import Location, lock
from .inventory import Inventory
from .layout import (
    BLOSC_HEADER,
    METADATA,
    Manifest,
    group,
    has_time_dim,
    is_sound,
    is_whole,
    to_json,
)
from .replacement import settle


def _damage(where: object, key: str, state: str) -> StoreError:
    return StoreError(f"{where} is damaged: chunk {key} {state}; {VERIFY}")


class _CheckedStore(Store):
    """A store as the zarr library reads it, with the inventory's metadata and checked chunks.

    The arrays that are `hidden` are left out.
    """

    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(
        self, inventory: Inventory, *, allow_incomplete: bool, hidden: Iterable[str] = ()
    ) -> None:
        super().__init__(read_only=True)
        manifest = inventory.manifest
        left_out = set(hidden)
        self.location, self.attrs = inventory.location, inventory.attrs
        self.arrays = {
            name: array for name, array in inventory.arrays.items() if name not in left_out
        }
        self.has_manifest = inventory.has_manifest
        self.identity = None
        self.own: list[str] = []
        self.with_gaps: list[str] = []
        self.needed: list[str] = []
        if manifest:
            self.identity = manifest.identity
            self.own = sorted(manifest.arrays)
            if allow_incomplete:
                self.with_gaps = manifest.streamed
            else:
                self.needed = sorted([*manifest.streamed, *manifest.fixed_chunks])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _CheckedStore) and vars(self) == vars(other)

    def _read(self, key: str) -> bytes | None:
        if key == METADATA:
            return to_json(group(self.attrs, self.arrays))
        name, _, rest = key.partition("/")
        if name not in self.arrays or rest.startswith("."):
            return None
        if rest == METADATA:
            return to_json(self.arrays[name])
        content = self.location.read(key)
        if self.own and has_time_dim(self.arrays[name]):  # the others are read at once
            self._check_unchanged()
        if content is None:
            if name in self.needed or key in self.needed:
                raise _damage(self.location, key, "is missing")
            return None
        if name in self.with_gaps and not is_whole(content[:BLOSC_HEADER], len(content)):
            return None
        if not is_sound(self.arrays[name], content):
            if name in self.own or not self.has_manifest:
                raise _damage(self.location, key, "fails its checksum")
            raise StoreError(
                f"{self.location} is damaged: chunk {key} cannot be read; "
                f"write {name} again with xarray"
            )
        return content

    def _check_unchanged(self) -> None:
        now = Manifest.read(self.location)
        if now and self.identity and (now.identity != self.identity or now.replaced):
            raise StoreError(
                f"{self.location} has been replaced since it was opened; open it again"
            )

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        content = await asyncio.to_thread(self._read, key)
        if content is None:
            return None
        memory = MemoryStore({key: prototype.buffer.from_bytes(content)})
        return await memory.get(key, prototype, byte_range)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self._read, key) is not None

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    def _metadata(self) -> MemoryStore:
        keys: dict[str, Any] = dict.fromkeys(
            [METADATA, *(f"{name}/{METADATA}" for name in self.arrays)]
        )
        return MemoryStore(keys)

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        return self._metadata().list_prefix(prefix)

    def list_dir(self, prefix: str) -> AsyncIterator[str]:
        return self._metadata().list_dir(prefix)

    def list(self) -> AsyncIterator[str]:
        return self._metadata().list()


def _fingerprint(inventory: Inventory, allow_incomplete: bool) -> str:
    """Return a digest that changes with the store's files, for the names of its Dask arrays."""
    location = inventory.location
    identity = inventory.manifest and inventory.manifest.identity
    files = sorted(inventory.sizes.items())
    facts = [
        str(location),
        identity,
        allow_incomplete,
        files,
        location.last_change(inventory.sizes),
    ]
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def _named_by_content(
    fingerprint: str, name: str, variable: xr.Variable, chunks: dict[Hashable, int]
) -> xr.Variable:
    return variable.chunk(chunks, name=f"stored-{name}-{tokenize(fingerprint, chunks)}")


def open_zarr(
    inventory: Inventory, *, allow_incomplete: bool, hidden: Iterable[str] = ()
) -> xr.Dataset:
    """Open a store lazily, with its bookkeeping attributes and without the `hidden` arrays."""
    source = _CheckedStore(inventory, allow_incomplete=allow_incomplete, hidden=hidden)
    try:
        raw = xr.open_dataset(
            source,  # type: ignore[arg-type]
            engine="zarr",
            zarr_format=3,
            consolidated=True,
            **RAW_OPTIONS,
        )
    except (KeyError, TypeError, ValueError) as error:
        raise StoreError(
            f"{inventory.location} has arrays that cannot be opened together: {error}"
        ) from None
    chunker = functools.partial(_named_by_content, _fingerprint(inventory, allow_incomplete))
    manifest = inventory.manifest
    if manifest is None:
        return assemble(raw, chunker=chunker)
    axis = None
    if allow_incomplete and "time" in manifest.streamed:  # the chunks of time may be missing
        recorded = manifest.arrays["time"]["attributes"].get("regular_axis")
        if recorded:
            axis = TimeAxis(recorded[0], recorded[1], manifest.size)
    chunk = manifest.chunk(manifest.series[0]) if manifest.series else None
    return assemble(raw, axis, chunk, chunker)


def _check_complete(inventory: Inventory, manifest: Manifest) -> None:
    location = inventory.location
    # An object is stored whole or not at all, and looking into each would take a request.
    if missing := inventory.missing(manifest.series, inspect=location.is_local):
        total = len(manifest.keys(manifest.series[0]))
        unsound = inventory.unsound([manifest.key(name, missing[0]) for name in manifest.series])
        start = f", from {unsound[0]} on" if unsound else ""
        cure = VERIFY if manifest.complete else FINISH
        raise StoreError(
            f"{location} is incomplete: "
            f"{len(missing):,} of {total:,} chunks ({100 * len(missing) / total:.3g} %) are "
            f"missing or cut short{start}; {cure}, or open it with allow_incomplete=True"
        )
    if not manifest.complete:
        raise StoreError(f"{location} is incomplete: its writer did not reach the end; {FINISH}")
    times = manifest.keys("time") if "time" in manifest.streamed else []
    _check_present(inventory, times)
    if location.is_local and (unsound := inventory.unsound(times)):
        raise _damage(location, unsound[0], "fails its checksum")


def _check_present(inventory: Inventory, keys: list[str]) -> None:
    for key in keys:
        if key not in inventory.sizes:
            raise _damage(inventory.location, key, "is missing")


def _settled(location: Location) -> Inventory:
    """Return the inventory of a store, after finishing a replacement that only had to move files."""
    inventory = Inventory.take(location)
    if not (inventory.manifest and inventory.manifest.replaced):
        return inventory
    if not inventory.manifest.complete:
        raise StoreError(
            f"{location} is incomplete: its writer had only begun to replace it; {FINISH}"
        )
    with lock(location):  # the new store is whole, and its writer was killed while moving it in
        return settle(location)


def _has_our_time_axis(inventory: Inventory) -> bool:
    return "regular_axis" in inventory.arrays.get("time", {}).get("attributes", {})


def open_checked(location: Location, *, allow_incomplete: bool) -> xr.Dataset:
    """Open a store lazily, or raise with what it lacks and how to mend that."""
    inventory = _settled(location)
    manifest = inventory.manifest
    if not inventory.is_store and not _has_our_time_axis(inventory):
        if location.is_empty():
            raise StoreError(f"{location} does not exist")
        raise NotAStoreError(f"{location} is not a tropo-xr store")
    check_format({"store_format": 1} | inventory.attrs, location)
    if manifest and not allow_incomplete:
        _check_complete(inventory, manifest)
    elif not (allow_incomplete or inventory.attrs.get("complete", 1)):
        raise StoreError(
            f"{location} is a copy of an incomplete store; open it with allow_incomplete=True"
        )
    if manifest:
        _check_present(inventory, manifest.fixed_chunks)
    dataset = open_zarr(inventory, allow_incomplete=allow_incomplete)
    if manifest and (lost := inventory.lost_metadata):
        warn(
            f"{lost[0]} of {location} is lost or damaged, and other programs need it; {VERIFY}",
            UserWarning,
        )
    return dataset
