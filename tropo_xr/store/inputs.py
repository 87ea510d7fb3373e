"""Stores as inputs of a new run.

`synthesis/` knows Datasets and nothing of stores, and only a store's own reader can tell that it is
whole. So the public `synthesize` is made here: it opens each store that it is given, and hands the
Datasets to `synthesis.series.synthesize`, whose signature and docstring it has.
"""

import functools
from collections.abc import Callable
from typing import ParamSpec

import xarray as xr

from ..synthesis import series
from .reading import open_if_run, open_if_store

_P = ParamSpec("_P")
# Any store may hold look angles, but only that of a run keeps a record.
_OPENERS = {"seasons": open_if_run, "track": open_if_store, "replay": open_if_run}


def _opening_stores(function: Callable[_P, xr.Dataset]) -> Callable[_P, xr.Dataset]:
    @functools.wraps(function)
    def call(*args: _P.args, **kwargs: _P.kwargs) -> xr.Dataset:
        for name, open_if_ours in _OPENERS.items():
            if (opened := open_if_ours(kwargs.get(name))) is not None:
                kwargs[name] = opened
        return function(*args, **kwargs)

    call.__module__ = __name__  # where pickle looks for it
    return call


synthesize = _opening_stores(series.synthesize)
