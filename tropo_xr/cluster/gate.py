"""Lets a write or a study shut out its own tasks.

Dask cannot stop a task that has begun, so each asks here before a chunk.
"""

import contextlib
import threading
from collections import Counter
from collections.abc import Iterator

_changed = threading.Condition()
_inside: Counter[str] = Counter()
_closed: set[str] = set()


@contextlib.contextmanager
def passage(token: str) -> Iterator[None]:
    """Count a task as at work, or raise InterruptedError if its token has been closed."""
    with _changed:
        if token in _closed:
            raise InterruptedError("the work has ended")
        _inside[token] += 1
    try:
        yield
    finally:
        with _changed:
            _inside[token] -= 1
            if not _inside[token]:
                del _inside[token]
            _changed.notify_all()


def close(token: str, patience: float | None = None) -> bool:
    """Let no more tasks of this process through, and say if all have left in `patience` seconds."""
    with _changed:
        _closed.add(token)
        return _changed.wait_for(lambda: token not in _inside, patience)
