"""Checksums of a Dataset's values, small enough to travel in attributes.

Up to `MOST_LINKS`, each link has its own, which holds through any selection and order. Beyond that, and for Dask
arrays, one checksum stands for a whole variable.
"""

import base64
import binascii
import functools
import hashlib
import math
import operator
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from .glossary import PER_LINK, TABLES, table_dim

MOST_LINKS = 1000
NOTHING = xr.Variable((), np.uint32(0))  # the checksum of what is absent or NaN

Sums = NDArray[np.uint32]


def _of_bytes(*parts: bytes) -> np.uint32:
    return np.uint32(int.from_bytes(hashlib.sha256(b"".join(parts)).digest()[:4], "little"))


def _floats(variable: xr.Variable) -> NDArray[np.float64]:
    """With one pattern of bits for 0, and one for NaN."""
    values = np.asarray(variable.values, float)
    return np.where(np.isnan(values), np.nan, values + 0.0)


def _scrambled(values: NDArray[np.generic]) -> Sums:
    return pd.util.hash_array(values.ravel(), categorize=False).astype(np.uint32).reshape(values.shape)


def joined(sums: Iterable[xr.Variable]) -> xr.Variable:
    """In any order. NOTHING changes nothing."""
    return functools.reduce(operator.xor, sums, NOTHING)


def suits_each_link(links: xr.Dataset) -> bool:
    variables = {name: links.variables[name] for name in (*PER_LINK, *TABLES) if name in links.variables}
    sizes: dict[Hashable, int] = {}
    for name, variable in variables.items():
        sizes |= {dim: size for dim, size in variable.sizes.items() if name not in TABLES or dim != table_dim(name)}
    is_lazy = any(variable.chunks is not None for variable in variables.values())
    return not is_lazy and math.prod(sizes.values()) <= MOST_LINKS


def of_whole(name: str, variable: xr.Variable) -> xr.Variable:
    if variable.chunks is not None:
        return xr.Variable((), _of_bytes(name.encode(), variable.data.name.encode()))
    values = _floats(variable.transpose(*sorted(variable.dims, key=str)))
    if np.isnan(values).all():
        return NOTHING
    return xr.Variable((), _of_bytes(name.encode(), values.tobytes()))


def of_each_link(name: str, variable: xr.Variable, *, with_gaps: bool = False) -> xr.Variable:
    """NaN gives NOTHING, unless it counts as a value `with_gaps`."""
    variable = variable.to_base_variable()
    if name in TABLES and table_dim(name) in variable.dims:
        variable = variable.transpose(..., table_dim(name))
        dims, values = variable.dims[:-1], _floats(variable)
    else:
        dims, values = variable.dims, _floats(variable)[..., None]
    salts = _of_bytes(name.encode()) ^ np.arange(values.shape[-1], dtype=np.uint32)
    sums = np.bitwise_xor.reduce(_scrambled(_scrambled(values) ^ salts), axis=-1)
    is_absent = np.isnan(values).all(axis=-1) & (not with_gaps)
    return xr.Variable(dims, np.where(is_absent, np.uint32(0), sums))


def of_labels(links: xr.Dataset) -> xr.Variable:
    """What tells the links apart: their names, or a grid's coordinates."""
    if "site" in links.variables:
        names = links.variables["site"]
        return xr.Variable(names.dims, _scrambled(np.asarray(names.values).astype(str).astype(object)))
    return joined(of_each_link(name, links.variables[name]) for name in ("lat", "lon"))


@dataclass(frozen=True)
class Pairs:
    """A set of pairs of checksums, and its text."""

    by_link: bool
    firsts: Sums
    seconds: Sums

    @classmethod
    def of(cls, by_link: bool, first: xr.Variable, second: xr.Variable, where: xr.Variable) -> "Pairs":
        sizes = {**first.sizes, **second.sizes, **where.sizes}
        firsts, seconds, wanted = (part.set_dims(sizes).values.ravel() for part in (first, second, where))
        return cls(by_link, firsts[wanted], seconds[wanted])

    @classmethod
    def parse(cls, text: object) -> "Pairs | None":
        form, _, packed = str(text).partition(" ")
        try:
            firsts, seconds = np.frombuffer(base64.b64decode(packed, validate=True), "<u4").reshape(-1, 2).T
        except (binascii.Error, ValueError):
            return None
        return cls(form == "each", firsts, seconds) if form in ("each", "all") else None

    def __str__(self) -> str:
        pairs = np.unique(np.column_stack([self.firsts, self.seconds]), axis=0)
        return f"{'each' if self.by_link else 'all'} {base64.b64encode(pairs.astype('<u4').tobytes()).decode()}"

    def __or__(self, other: "Pairs") -> "Pairs":
        return Pairs(self.by_link, np.append(self.firsts, other.firsts), np.append(self.seconds, other.seconds))

    def has_first(self, first: xr.Variable) -> xr.Variable:
        return xr.Variable(first.dims, np.isin(first.values, self.firsts))

    def has_second(self, second: xr.Variable) -> xr.Variable:
        return xr.Variable(second.dims, np.isin(second.values, self.seconds))

    def has(self, first: xr.Variable, second: xr.Variable) -> xr.Variable:
        keys = first.astype(np.uint64) << 32 | second.astype(np.uint64)
        return xr.Variable(keys.dims, np.isin(keys.values, self.firsts.astype(np.uint64) << 32 | self.seconds))
