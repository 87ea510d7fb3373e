"""A surveyed store as zarr reads it.

A chunk that is lost, damaged or another run's is an error, never a number.
"""

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import Any

from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import MemoryStore

from ...errors import StoreError
from ..job import VERIFY
from .layout import BLOSC_HEADER, METADATA, Record, dump, group, is_sound, is_timed, is_whole
from .survey import Survey


def damage(where: object, key: str, state: str) -> StoreError:
    return StoreError(f"{where} is damaged: chunk {key} {state}; {VERIFY}")


class Source(Store):
    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(
        self, survey: Survey, *, allow_incomplete: bool, hidden: Iterable[str] = ()
    ) -> None:
        super().__init__(read_only=True)
        record = survey.record
        left_out = set(hidden)
        self.location, self.attrs = survey.location, survey.attrs
        self.arrays = {name: array for name, array in survey.arrays.items() if name not in left_out}
        self.is_recorded = survey.is_recorded
        self.identity = None
        self.own: list[str] = []
        self.with_gaps: list[str] = []
        self.needed: list[str] = []
        if record:
            self.identity = record.identity
            self.own = sorted(record.arrays)
            if allow_incomplete:
                self.with_gaps = record.streamed
            else:
                self.needed = sorted([*record.streamed, *record.fixed_chunks])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Source) and vars(self) == vars(other)

    def _read(self, key: str) -> bytes | None:
        if key == METADATA:
            return dump(group(self.attrs, self.arrays))
        name, _, rest = key.partition("/")
        if name not in self.arrays or rest.startswith("."):
            return None
        if rest == METADATA:
            return dump(self.arrays[name])
        content = self.location.read(key)
        if self.own and is_timed(self.arrays[name]):  # the others are read at once
            self._check_unchanged()
        if content is None:
            if name in self.needed or key in self.needed:
                raise damage(self.location, key, "is missing")
            return None
        if name in self.with_gaps and not is_whole(content[:BLOSC_HEADER], len(content)):
            return None
        if not is_sound(self.arrays[name], content):
            if name in self.own or not self.is_recorded:
                raise damage(self.location, key, "fails its checksum")
            raise StoreError(
                f"{self.location} is damaged: chunk {key} cannot be read; "
                f"write {name} again with xarray"
            )
        return content

    def _check_unchanged(self) -> None:
        now = Record.read(self.location)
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
