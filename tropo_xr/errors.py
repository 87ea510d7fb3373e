"""The errors and warnings of tropo-xr."""

import difflib
import functools
import warnings
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from pathlib import Path
from sys import _getframe
from typing import ParamSpec, TypeVar

__all__ = [
    "InputError",
    "InputWarning",
    "RangeWarning",
    "StoreError",
    "check_choice",
    "suggestion",
    "warn",
]

_P = ParamSpec("_P")
_R = TypeVar("_R")
_said: ContextVar[set[str] | None] = ContextVar("said", default=None)


class InputError(ValueError):
    """The input is impossible, ambiguous or beyond a stated limit."""


class StoreError(InputError):
    """A store is incomplete, damaged, in use, or holds something else."""


class RangeWarning(UserWarning):
    """The input is possible, but outside the range that a model is valid for."""


class InputWarning(UserWarning):
    """The input was accepted, but part of it was ignored, assumed or looks wrong."""


def warns_once(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Within a call, each warning is given once, however many of its steps meet the cause."""

    @functools.wraps(function)
    def call(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        said = _said.get()
        token = _said.set(set() if said is None else said)
        try:
            return function(*args, **kwargs)
        finally:
            _said.reset(token)

    return call


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the caller's own line, however deep in the package the cause was found."""
    if (said := _said.get()) is not None:
        if message in said:
            return
        said.add(message)
    package = str(Path(__file__).parent)
    frame = _getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def suggestion(word: object, known: Iterable[str]) -> str:
    """A hint to append to a message, or nothing."""
    close = difflib.get_close_matches(str(word), list(known), n=1, cutoff=0.75)
    return f" (did you mean {close[0]!r}?)" if close else ""


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    options = list(choices)
    if not isinstance(value, str) or value not in options:
        raise InputError(
            f"{name} {value!r} is not one of {', '.join(options)}{suggestion(value, options)}"
        )
