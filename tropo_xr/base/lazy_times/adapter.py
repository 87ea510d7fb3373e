"""Wraps a function of xarray, if a trial shows that it is still what the wrapper expects."""

import functools
import importlib
import inspect
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import xarray as xr

Trial = Callable[[], bool]
_LOCK = threading.RLock()  # a trial makes long axes itself
_OUTCOMES: dict[str, bool] = {}


@dataclass(frozen=True)
class Adaptation:
    """A function of xarray, and the wrapper that adapts it."""

    path: str  # "module:Class.function"
    parameters: tuple[str, ...]  # the first ones of xarray's function
    wrapper: Callable[..., Any]  # takes xarray's function, and then its arguments
    operation: Callable[[xr.DataArray], object]  # on a series, and by way of that function


def _wrapped(original: Any, wrapper: Callable[..., Any]) -> Any:
    if isinstance(original, property):
        return original.getter(_wrapped(original.fget, wrapper))

    @functools.wraps(original)
    def adapted(*arguments: object, **options: object) -> object:
        return wrapper(original, *arguments, **options)

    return adapted


def _find(adaptation: Adaptation) -> tuple[object, str] | None:
    """Return the function's owner and its name, if it still has its place and its parameters."""
    module, _, inner = adaptation.path.partition(":")
    *owners, name = inner.split(".")
    try:
        owner = functools.reduce(getattr, owners, importlib.import_module(module))
        function = vars(owner)[name]
        signature = inspect.signature(getattr(function, "fget", function))
    except (ImportError, AttributeError, KeyError, TypeError, ValueError):
        return None
    parameters = tuple(signature.parameters)[: len(adaptation.parameters)]
    return (owner, name) if parameters == adaptation.parameters else None


def _passes(trial: Trial) -> bool:
    try:
        return trial()
    except Exception:
        return False


def _try(adaptation: Adaptation, trial: Trial) -> bool:
    place = _find(adaptation)
    if place is None:
        return False
    owner, name = place
    original = vars(owner)[name]
    setattr(owner, name, _wrapped(original, adaptation.wrapper))
    if _passes(trial):
        return True
    setattr(owner, name, original)
    return False


def adapt(adaptation: Adaptation, trial: Trial) -> bool:
    """Apply an adaptation, and return whether xarray now has it. It is tried once in a process."""
    with _LOCK:
        if adaptation.path not in _OUTCOMES:
            _OUTCOMES[adaptation.path] = False
            _OUTCOMES[adaptation.path] = _try(adaptation, trial)
        return _OUTCOMES[adaptation.path]
