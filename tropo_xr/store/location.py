"""A local folder or an fsspec URL, with the few operations that a Zarr store needs.

Every path is literal. fsspec's `rm`, `cat` and `copy` take `[`, `*` and `?` as patterns, so only
its calls on single files are used.
"""

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import fsspec

from ..base.files import PathLike, is_draft, new_file
from ..errors import InputError

_T = TypeVar("_T")
_S3_BATCH = 1000
_REQUESTS = 16  # at once, to object storage


def _walk(folder: Path | str, prefix: str = "") -> Iterator[tuple[str, int]]:
    """An array's folder may be a link to another disk. Links further down are not followed."""
    with contextlib.suppress(FileNotFoundError, NotADirectoryError), os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_dir(follow_symlinks=not prefix):
                yield from _walk(entry.path, f"{prefix}{entry.name}/")
            else:
                # A writer's draft may have taken its name meanwhile.
                with contextlib.suppress(FileNotFoundError):
                    yield prefix + entry.name, entry.stat().st_size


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
        if "?versionId=" in text:  # s3fs would cut every key off there
            raise InputError(
                f"{text} names a version of one object, and a store is many; choose another path"
            )
        return cls(text.rstrip("/"), storage_options or {})

    def __str__(self) -> str:
        return self.address

    @property
    def is_local(self) -> bool:
        return "://" not in self.address

    @property
    def path(self) -> Path:
        return Path(self.address)

    def inside(self, folder: str) -> "Location":
        return replace(self, address=f"{self.address}/{folder}")

    def _remote(self, key: str = "") -> tuple[Any, str]:
        # fsspec takes any "::" for a chain of file systems, also one that is only part of a name.
        head, mark, tail = self.address.partition("::")
        chained = "://" in tail
        address = self.address if chained else head + "_" * len(mark)
        filesystem, root = fsspec.core.url_to_fs(address, **self.options)
        if mark and not chained:
            root = root[: -len(mark)] + mark + tail
        filesystem.invalidate_cache()  # other processes write here too
        return filesystem, f"{root}/{key}".rstrip("/")

    def each(self, action: Callable[[str], _T], keys: Iterable[str]) -> list[_T]:
        """On object storage, several at a time."""
        if self.is_local:
            return [action(key) for key in keys]
        with ThreadPoolExecutor(_REQUESTS) as pool:
            return list(pool.map(action, keys))

    def read(self, key: str, length: int | None = None) -> bytes | None:
        """The file or its start, or None if there is none."""
        try:
            if self.is_local:
                with (self.path / key).open("rb") as file:
                    return file.read(length)
            filesystem, path = self._remote(key)
            if length:
                return bytes(filesystem.cat_file(path, start=0, end=length))
            return bytes(filesystem.cat_file(path))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def write(self, key: str, *parts: bytes, exclusive: bool = False) -> None:
        """Atomic.

        Local writers hold a lock; remote ones race, and `exclusive` lets only the first win.
        """
        if self.is_local:
            with new_file(self.path / key, overwrite=True) as draft, draft.open("wb") as file:
                file.writelines(parts)
        else:
            filesystem, path = self._remote(key)
            filesystem.pipe_file(path, b"".join(parts), mode="create" if exclusive else "overwrite")

    def sync(self) -> None:
        """So that the files outlast a power cut."""
        if not self.is_local:
            return
        for key in self.sizes():
            with (self.path / key).open("r+b") as file:
                os.fsync(file.fileno())

    def move(self, source: str, key: str) -> None:
        """Over whatever is there.

        Object storage can only copy. A file that has been moved already is no error.
        """
        with contextlib.suppress(FileNotFoundError):
            if self.is_local:
                (self.path / key).parent.mkdir(parents=True, exist_ok=True)
                (self.path / source).replace(self.path / key)
            else:
                filesystem, root = self._remote()
                filesystem.cp_file(f"{root}/{source}", f"{root}/{key}")

    def sizes(self) -> dict[str, int]:
        """Every file, by its key."""
        if self.is_local:
            return dict(_walk(self.path))
        filesystem, root = self._remote()
        found = filesystem.find(root, detail=True)
        return {
            path[len(root) + 1 :]: entry["size"]
            for path, entry in found.items()
            if entry["type"] != "directory"
        }

    def last_change(self, keys: Iterable[str]) -> int:
        """In ns, of files on a disk. For object storage it is 0, since asking takes a request."""
        latest = 0
        for key in keys if self.is_local else ():
            with contextlib.suppress(OSError):  # a writer has just moved it
                latest = max(latest, (self.path / key).stat().st_mtime_ns)
        return latest

    def is_empty(self) -> bool:
        """A draft of the first file is all that a writer killed at its very start leaves."""
        return not (self.is_local and self.path.is_file()) and all(map(is_draft, self.sizes()))

    def delete(self, keys: Iterable[str]) -> None:
        def delete_one(key: str) -> None:
            with contextlib.suppress(FileNotFoundError):
                if self.is_local:
                    (self.path / key).unlink()
                else:
                    filesystem, path = self._remote(key)
                    filesystem.rm_file(path)

        if self.is_local or not hasattr(self._remote()[0], "call_s3"):
            self.each(delete_one, keys)
        else:
            self._delete_from_s3(keys)

    def _delete_from_s3(self, keys: Iterable[str]) -> None:
        filesystem, path = self._remote()
        bucket, root, _ = filesystem.split_path(path)
        objects = [{"Key": f"{root}/{key}".lstrip("/")} for key in keys]
        for at in range(0, len(objects), _S3_BATCH):
            batch = {"Objects": objects[at : at + _S3_BATCH], "Quiet": True}
            reply = filesystem.call_s3("delete_objects", Bucket=bucket, Delete=batch)
            for failure in reply.get("Errors", ()):
                raise OSError(
                    f"{failure['Key']} in {self} cannot be deleted: {failure.get('Message')}"
                )

    def detach(self, folders: Iterable[str]) -> None:
        """Remove those that are links, so that what they lead to is neither deleted nor written
        over.
        """
        if self.is_local:
            self.delete([folder for folder in folders if (self.path / folder).is_symlink()])

    def prune(self, folder: str) -> None:
        """Remove the empty folders that `delete` leaves."""
        if not self.is_local:
            return
        for parent, _, _ in os.walk(self.path / folder, topdown=False):
            with contextlib.suppress(OSError):
                Path(parent).rmdir()
