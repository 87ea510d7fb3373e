"""A local folder or an fsspec URL, with the few operations that a Zarr store needs."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import filelock
import fsspec
import zarr.storage

from ..base.files import PathLike, is_draft, new_file
from ..errors import InputError, StoreError


@dataclass(frozen=True)
class Location:
    address: str  # an absolute path, since workers have other working folders, or a URL
    options: dict[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def parse(cls, path: PathLike, storage_options: dict[str, Any] | None) -> "Location":
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise InputError(f"a store needs a path or a URL, not {path!r}")
        text = os.fspath(path).removeprefix("file://")
        if "://" not in text:
            return cls(str(Path(text).expanduser().resolve()))
        try:
            fsspec.get_filesystem_class(text.partition("://")[0])
        except (ImportError, ValueError) as error:
            raise InputError(f"{text} cannot be reached: {error}") from None
        return cls(text.rstrip("/"), storage_options or {})

    def __str__(self) -> str:
        return self.address

    @property
    def is_local(self) -> bool:
        return "://" not in self.address

    @property
    def path(self) -> Path:
        return Path(self.address)

    def _resolve(self, key: str) -> tuple[Any, str]:
        if self.is_local:
            return fsspec.filesystem("file"), (self.path / key).as_posix()
        filesystem, root = fsspec.core.url_to_fs(self.address, **self.options)
        filesystem.invalidate_cache()  # other processes write here too
        return filesystem, f"{root}/{key}".rstrip("/")

    def zarr_store(self, *, read_only: bool = False) -> Any:
        if self.is_local:
            return zarr.storage.LocalStore(self.address, read_only=read_only)
        return zarr.storage.FsspecStore.from_url(self.address, self.options, read_only=read_only)

    def read(self, key: str) -> bytes | None:
        filesystem, path = self._resolve(key)
        try:
            return bytes(filesystem.cat_file(path))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def heads(self, keys: list[str], length: int) -> list[bytes]:
        filesystem, root = self._resolve("")
        heads = filesystem.cat_ranges([f"{root}/{key}" for key in keys], [0] * len(keys), [length] * len(keys))
        return [head if isinstance(head, bytes) else b"" for head in heads]

    def write(self, key: str, *parts: bytes, exclusive: bool = False) -> None:
        """Atomic. Local writers hold `lock`; remote ones race, and `exclusive` lets only the first win."""
        if self.is_local:
            with new_file(self.path / key, overwrite=True) as draft, draft.open("wb") as file:
                file.writelines(parts)
        else:
            filesystem, path = self._resolve(key)
            filesystem.pipe_file(path, b"".join(parts), mode="create" if exclusive else "overwrite")

    def sizes(self, folder: str = "") -> dict[str, int]:
        """Every file below a folder, by its key."""
        filesystem, root = self._resolve("")
        found = filesystem.find(f"{root}/{folder}".rstrip("/"), detail=True)
        return {path[len(root) + 1 :]: entry["size"] for path, entry in found.items() if entry["type"] != "directory"}

    def is_empty(self) -> bool:
        if not self.is_local:
            return not self.sizes()
        # A draft of the first file is all that a writer killed at its very start leaves.
        return not self.path.exists() or (self.path.is_dir() and all(is_draft(p.name) for p in self.path.iterdir()))

    def delete(self, keys: list[str]) -> None:
        filesystem, root = self._resolve("")
        if not self.is_local and keys:
            filesystem.rm([f"{root}/{key}" for key in keys])
        for key in keys if self.is_local else ():
            (self.path / key).unlink(missing_ok=True)

    def prune(self, folder: str) -> None:
        """Remove the empty folders that `delete` leaves."""
        for parent, _, _ in os.walk(self.path / folder, topdown=False) if self.is_local else ():
            with contextlib.suppress(OSError):
                Path(parent).rmdir()

    @contextlib.contextmanager
    def lock(self) -> Iterator[None]:
        """The operating system lets go of it when its holder dies."""
        if not self.is_local:
            yield
            return
        marker = self.path.with_name(f".{self.path.name}.lock")
        try:
            marker.parent.mkdir(parents=True, exist_ok=True)
            held = filelock.FileLock(marker).acquire(blocking=False)
        except filelock.Timeout:
            raise StoreError(f"another process is writing {self}") from None
        except OSError as error:
            raise OSError(error.errno, error.strerror, self.address) from error
        with held:
            try:
                yield
            finally:
                with contextlib.suppress(OSError):  # filelock rejects a lock on a file that has lost its name
                    marker.unlink()
