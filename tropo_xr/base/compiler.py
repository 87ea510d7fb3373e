"""How kernels are compiled: one signature each, cached on disk, without the GIL."""

import ast
import contextlib
import functools
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec

import numba
from numba import types
from numba.core.caching import FunctionCache
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.serialize import dumps

from .files import new_file

_P = ParamSpec("_P")
_Key = tuple[object, object, object]  # Numba's: the signature, the processor, and the bytecode


def _module_file(path: Path) -> Path | None:
    for file in (path / "__init__.py", path.with_suffix(".py")):
        if file.is_file():
            return file
    return None


@functools.cache
def _read_module(file: Path, package: Path) -> tuple[bytes, list[Path]]:
    """Its text, and the package's files that it imports at its top."""
    text = file.read_bytes()
    found: list[Path | None] = []
    for node in ast.parse(text).body:
        if isinstance(node, ast.Import):
            for alias in node.names:
                found.append(_module_file(package.parent.joinpath(*alias.name.split("."))))
        elif isinstance(node, ast.ImportFrom):
            base = file.parents[node.level - 1] if node.level else package.parent
            module = base.joinpath(*(node.module or "").split("."))
            for alias in node.names:
                found.append(_module_file(module / alias.name) or _module_file(module))
    return text, [path for path in found if path and path.is_relative_to(package)]


@functools.cache
def _source_digest(file: Path, module: str) -> bytes:
    """Helpers and constants are compiled into a kernel, so every file that they can come from
    counts."""
    depth = module.count(".")
    if file.name != "__init__.py":
        depth -= 1
    package = file.parents[max(depth, 0)]
    texts: dict[Path, bytes] = {}
    waiting = [file]
    while waiting:
        if (path := waiting.pop()) not in texts:
            texts[path], imported = _read_module(path, package)
            waiting += imported
    parts = [numba.__version__.encode(), *(texts[path] for path in sorted(texts))]
    return hashlib.sha256(b"\0".join(parts)).digest()


class _SealedFiles:
    """A file for each signature, behind a digest of its content and its sources.

    Damaged machine code may crash.
    """

    def __init__(self, stem: Path, sources: bytes) -> None:
        self.stem, self.sources = stem, sources

    def _path(self, key: _Key) -> Path:
        signature, processor, _ = key
        label = hashlib.sha256(f"{signature} {processor}".encode()).hexdigest()[:16]
        return self.stem.with_name(f"{self.stem.name}.{label}.nbc")

    def _seal(self, key: _Key, content: bytes) -> bytes:
        return hashlib.sha256(self.sources + repr(key[1:]).encode() + content).digest()

    def load(self, key: _Key) -> CompileResult | None:
        with contextlib.suppress(OSError):
            stored = self._path(key).read_bytes()
            if stored[:32] == self._seal(key, stored[32:]):
                return pickle.loads(stored[32:])
        return None

    def save(self, key: _Key, compiled: CompileResult) -> None:
        content = dumps(compiled)
        with new_file(self._path(key), overwrite=True) as draft:
            draft.write_bytes(self._seal(key, content) + content)


class _Cache(FunctionCache):
    """Numba's own watches one source file, and trusts whatever it reads."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        sources = _source_digest(Path(function.__code__.co_filename), function.__module__)
        self._cache_file = _SealedFiles(Path(self.cache_path, self._impl.filename_base), sources)

    def save_overload(self, signature: object, compiled: CompileResult) -> None:
        with contextlib.suppress(OSError):  # a full disk
            super().save_overload(signature, compiled)


def _cached(function: Callable[..., Any], **options: object) -> Dispatcher:
    dispatcher = numba.njit(nogil=True, **options)(function)
    # No folder may take the cache, or there may be no source file.
    with contextlib.suppress(RuntimeError, OSError):
        dispatcher._cache = _Cache(function)
    return dispatcher


def reads(dtype: types.Type, ndim: int, layout: str = "A") -> types.Array:
    """An input array. Read-only, because arrays that reach a worker over the network are."""
    return types.Array(dtype, ndim, layout, readonly=True)


def writes(dtype: types.Type, ndim: int, layout: str = "A") -> types.Array:
    return types.Array(dtype, ndim, layout)


def kernel(*arguments: types.Type) -> Callable[[Callable[_P, None]], Callable[_P, None]]:
    """Compile for one signature: a second specialisation could round differently."""

    def compile_now(function: Callable[_P, None]) -> Callable[_P, None]:
        dispatcher = _cached(function, error_model="numpy")
        dispatcher.compile(types.void(*arguments))
        dispatcher.disable_compile()
        return dispatcher

    return compile_now


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function for use inside kernels. It is always inlined, so that vectors stay in registers.

    It counts no references to its arrays, which would cost more than its sums. So it must not make
    or return one.
    """
    options = {
        "forceinline": True,
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
        "_nrt": False,
    }
    return numba.njit(error_model="numpy", **options)(function)


def on_demand(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile at the first call, for whichever types it brings."""
    return _cached(function)
