"""How kernels are compiled: one signature each, cached on disk, without the GIL."""

from collections.abc import Callable
from typing import Any, ParamSpec

import numba
from numba import types

_P = ParamSpec("_P")


def reads(dtype: Any, ndim: int) -> Any:
    """An input array. Read-only, because arrays that reach a worker over the network are."""
    return types.Array(dtype, ndim, "A", readonly=True)


def writes(dtype: Any, ndim: int) -> Any:
    return types.Array(dtype, ndim, "A")


def kernel(*arguments: Any) -> Callable[[Callable[_P, None]], Callable[_P, None]]:
    """Compile for one signature: a second specialisation could round differently."""

    def compile_now(function: Callable[_P, None]) -> Callable[_P, None]:
        options = {"nogil": True, "error_model": "numpy"}
        try:
            return numba.njit(types.void(*arguments), cache=True, **options)(function)
        except (RuntimeError, OSError):  # no folder takes Numba's cache, or the disk is full
            return numba.njit(types.void(*arguments), **options)(function)

    return compile_now


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function for use inside kernels. It is always inlined, so that vectors stay in registers."""
    return numba.njit(forceinline=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)


def on_demand(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile at the first call, for whichever types it brings."""
    try:
        return numba.njit(cache=True, nogil=True)(function)
    except RuntimeError:  # no folder takes Numba's cache
        return numba.njit(nogil=True)(function)
