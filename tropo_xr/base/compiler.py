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
    """Return a module's text, and the package's files that it imports at its top."""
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
    """Hash a module and all that it imports, since helpers and constants are compiled in."""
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
    """Stores each signature's machine code in a file, behind a digest of it and of its sources.

    The digest is checked on loading, since damaged machine code may crash.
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
    """A safer cache than Numba's own, which watches one source file and trusts what it reads."""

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
    """Return the type of an input array. It is read-only, as arrays from the network are."""
    return types.Array(dtype, ndim, layout, readonly=True)


def writes(dtype: types.Type, ndim: int, layout: str = "A") -> types.Array:
    """Return the type of an output array."""
    return types.Array(dtype, ndim, layout)


def kernel(*arguments: types.Type) -> Callable[[Callable[_P, None]], Callable[_P, None]]:
    """Compile a function for one signature, since a second one could round differently."""

    def compile_now(function: Callable[_P, None]) -> Callable[_P, None]:
        dispatcher = _cached(function, error_model="numpy")
        dispatcher.compile(types.void(*arguments))
        dispatcher.disable_compile()
        return dispatcher

    return compile_now


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function for use inside kernels, always inlined so that vectors stay in registers.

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
    """Compile a function at its first call, for whichever types that brings."""
    return _cached(function)
