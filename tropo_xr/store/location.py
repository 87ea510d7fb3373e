"""Where a store lies: a local path or an fsspec URL, the operations on its files, and its lock.

Every path is literal. fsspec's `rm`, `cat` and `copy` take `[`, `*` and `?` as patterns, so only
its calls on single files are used.
"""

import contextlib
import errno
import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import filelock
import fsspec

from ..base.files import PathLike, is_draft, new_file
from ..errors import InputError, StoreError

_T = TypeVar("_T")
_S3_BATCH = 1000
_REQUESTS = 16  # at once, to object storage
_LEASE = 30.0  # s without a sign of life, after which a writer is taken for dead
_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


def _walk(folder: Path | str, prefix: str = "") -> Iterator[tuple[str, int]]:
    """Yield the key and the size of each file below a folder.

    An array's folder may be a link to another disk. Links further down are not followed.
    """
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
    """The address of a store. A key is the path of one of its files, relative to that."""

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
        """Return the fsspec file system, and the path of a key in it."""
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
        """Apply `action` to each key, several at a time on object storage."""
        if self.is_local:
            return [action(key) for key in keys]
        with ThreadPoolExecutor(_REQUESTS) as pool:
            return list(pool.map(action, keys))

    def read(self, key: str, length: int | None = None) -> bytes | None:
        """Return a file, or its first `length` bytes, or None if there is no such file."""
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
        """Write a file so that it appears whole or not at all.

        Local writers hold a lock. Remote ones race, and `exclusive` lets only the first win.
        """
        if self.is_local:
            with new_file(self.path / key, overwrite=True) as draft, draft.open("wb") as file:
                file.writelines(parts)
        else:
            filesystem, path = self._remote(key)
            filesystem.pipe_file(path, b"".join(parts), mode="create" if exclusive else "overwrite")

    def sync(self) -> None:
        """Flush every local file to the disk, so that it outlasts a power cut."""
        if not self.is_local:
            return
        for key in self.sizes():
            with (self.path / key).open("r+b") as file:
                os.fsync(file.fileno())

    def move(self, source: str, key: str) -> None:
        """Move a file over whatever is at `key`. One that has been moved already is no error.

        Object storage can only copy, so the source stays there.
        """
        with contextlib.suppress(FileNotFoundError):
            if self.is_local:
                (self.path / key).parent.mkdir(parents=True, exist_ok=True)
                (self.path / source).replace(self.path / key)
            else:
                filesystem, root = self._remote()
                filesystem.cp_file(f"{root}/{source}", f"{root}/{key}")

    def sizes(self) -> dict[str, int]:
        """Return the size in bytes of every file, by its key."""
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
        """Return when any of these files last changed, in ns since 1970.

        On object storage it is 0, since asking takes a request for each file.
        """
        latest = 0
        for key in keys if self.is_local else ():
            with contextlib.suppress(OSError):  # a writer has just moved it
                latest = max(latest, (self.path / key).stat().st_mtime_ns)
        return latest

    def is_empty(self) -> bool:
        """Whether nothing is here but the draft that a writer killed at its start leaves."""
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
        """Remove those folders that are links, so that their targets are left untouched."""
        if self.is_local:
            self.delete([folder for folder in folders if (self.path / folder).is_symlink()])

    def prune(self, folder: str) -> None:
        """Remove the empty folders that `delete` leaves."""
        if not self.is_local:
            return
        for parent, _, _ in os.walk(self.path / folder, topdown=False):
            with contextlib.suppress(OSError):
                Path(parent).rmdir()


def _has_flock(folder: Path) -> bool:
    if sys.platform == "win32":
        return True  # or what filelock uses in its place
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in _UNSUPPORTED:
                return False
            raise
    return True


@contextlib.contextmanager
def _flocked(marker: Path) -> Iterator[Callable[[], bool]]:
    """Hold a lock of the operating system, which lets go of it when its holder dies."""
    with filelock.FileLock(marker).acquire(blocking=False):
        try:
            yield lambda: True
        finally:
            # filelock rejects a lock on a file that has lost its name.
            with contextlib.suppress(OSError):
                marker.unlink()


@contextlib.contextmanager
def _leased(marker: Path) -> Iterator[Callable[[], bool]]:
    """Hold a lease on a file by touching it regularly, where there is no `flock`.

    A new writer watches the file for a whole lease, so the nodes' clocks need not agree.
    """
    lease = filelock.SoftFileLease(
        marker, lease_duration=_LEASE, heartbeat_interval=_LEASE / 6, thread_local=False
    )
    with lease.acquire(timeout=1.5 * _LEASE):
        yield lambda: lease.compromise is None


@contextlib.contextmanager
def lock(location: Location) -> Iterator[Callable[[], None]]:
    """Be the only writer of a store on a disk. Object storage has no lock.

    The block gets a check that raises once the lock is lost, as a suspended process's lease is.
    """
    if not location.is_local:
        yield lambda: None
        return
    path = location.path
    with contextlib.ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            hold, suffix = (_flocked, "lock") if _has_flock(path.parent) else (_leased, "lease")
            is_held = stack.enter_context(hold(path.with_name(f".{path.name}.{suffix}")))
        except filelock.Timeout:
            raise StoreError(
                f"another process is writing {location}; wait for it, or end it"
            ) from None
        except OSError as error:
            raise OSError(error.errno, error.strerror, location.address) from error

        def check() -> None:
            if not is_held():
                raise StoreError(f"another writer has taken over {location}")

        yield check
