"""The file from which an interrupted study goes on. It holds arrays and JSON, never a pickle."""

import importlib
import json
import time
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.files import PathLike, new_file
from ..errors import StoreError
from ..version import code_version
from .folds import PartialFold

_INTERVAL = 10.0  # s between saves, at least
_SHARE = 0.05  # of the time that saving may take
_CONTAINERS = {"tuple": tuple, "list": list, "dict": dict}
_Arrays = dict[str, NDArray[np.generic]]


def _outline(value: object, arrays: _Arrays) -> object:
    """Turn a state into JSON: a plain value, or a kind and its parts. Arrays go into `arrays`."""
    if isinstance(value, np.ndarray | np.generic):
        arrays[name := f"array{len(arrays)}"] = np.asarray(value)
        return ["array" if isinstance(value, np.ndarray) else "scalar", name]
    if not isinstance(value, tuple | list | dict):
        return value
    kind = type(value).__name__
    if kind not in _CONTAINERS:
        kind = f"{type(value).__module__}:{kind}"
    parts = value.items() if isinstance(value, dict) else value
    return [kind, [_outline(part, arrays) for part in parts]]


def _named_tuple(kind: str) -> Any:
    """Return the class that a checkpoint names, which must be one of our own tuples."""
    module, _, name = kind.partition(":")
    if not module.startswith("tropo_xr."):
        raise ValueError(f"it names {kind}")
    found = getattr(importlib.import_module(module), name)
    if not (isinstance(found, type) and issubclass(found, tuple)):
        raise ValueError(f"it names {kind}")
    return found


def _restored(outline: Any, arrays: Mapping[str, NDArray[np.generic]]) -> Any:
    """Rebuild a state from its outline and its arrays."""
    if not isinstance(outline, list):
        return outline
    kind, content = outline
    if kind in ("array", "scalar"):
        return arrays[content] if kind == "array" else arrays[content][()]
    parts = [_restored(part, arrays) for part in content]
    return _CONTAINERS[kind](parts) if kind in _CONTAINERS else _named_tuple(kind)(*parts)


class AnotherStudyError(StoreError):
    """The file is a checkpoint, but of another study or of other code."""


class Checkpoint:
    """The checkpoint of one study, which `study` identifies, under this process's code."""

    def __init__(self, path: PathLike, study: str) -> None:
        self.path = Path(path).expanduser()
        self.study = f"{code_version()} {study}"
        self._due = time.monotonic() + _INTERVAL

    def load(self) -> dict[str, PartialFold]:
        """Return what is known of each fold, by its name, or nothing if there is no file yet."""
        if not self.path.exists():
            return {}
        cure = "delete it, or choose another checkpoint"
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                study, outline = json.loads(arrays["outline"].tobytes())
                if study == self.study:
                    return _restored(outline, arrays)
                writer, _ = study.split()
        except (
            OSError,
            EOFError,
            ValueError,
            LookupError,
            TypeError,
            AttributeError,
            ImportError,
            zipfile.BadZipFile,
        ):
            raise StoreError(f"{self.path} is no checkpoint, or is damaged; {cure}") from None
        if writer != code_version():
            raise AnotherStudyError(
                f"{self.path} is the checkpoint of another version, tropo-xr {writer}, whose code "
                f"differs from this process's {code_version()}; it is untouched, so finish the study "
                f"with that version, or {cure}. A report replaces it with --overwrite (overwrite=True)"
            )
        raise AnotherStudyError(
            f"{self.path} is the checkpoint of another study; {cure}. "
            "A report replaces it with --overwrite (overwrite=True)"
        )

    def save(self, partials: dict[str, PartialFold]) -> None:
        """Replace the file in one step, and set when the next save is due."""
        began = time.monotonic()
        arrays: _Arrays = {}
        text = json.dumps([self.study, _outline(partials, arrays)])
        arrays["outline"] = np.frombuffer(text.encode(), np.uint8)
        with new_file(self.path, overwrite=True) as draft, draft.open("wb") as file:
            np.savez(file, allow_pickle=False, **arrays)
        ended = time.monotonic()
        self._due = ended + max(_INTERVAL, (ended - began) / _SHARE)

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)
