"""One writer at a time for a store on a disk, with or without `flock`."""

import contextlib
import errno
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import filelock

from ..errors import StoreError
from .location import Location

_LEASE = 30.0  # s without a sign of life, after which a writer is taken for dead
_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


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
    """The operating system lets go of it when its holder dies."""
    with filelock.FileLock(marker).acquire(blocking=False):
        try:
            yield lambda: True
        finally:
            # filelock rejects a lock on a file that has lost its name.
            with contextlib.suppress(OSError):
                marker.unlink()


@contextlib.contextmanager
def _leased(marker: Path) -> Iterator[Callable[[], bool]]:
    """Its holder keeps touching it.

    We watch it for a whole lease, so the nodes' clocks need not agree.
    """
    lease = filelock.SoftFileLease(
        marker, lease_duration=_LEASE, heartbeat_interval=_LEASE / 6, thread_local=False
    )
    with lease.acquire(timeout=1.5 * _LEASE):
        yield lambda: lease.compromise is None


@contextlib.contextmanager
def lock(location: Location) -> Iterator[Callable[[], None]]:
    """Gives a check that raises once the lock is lost, as a suspended process's lease is."""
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
