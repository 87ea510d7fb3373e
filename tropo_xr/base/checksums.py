"""Checksums of a Dataset's values, in a form that can be kept in an attribute.

Each link has checksums of its own, salted with its name or its cell, so they hold through any
selection and order. Only links that are lazy, or more than any table may have, get one checksum for
each whole variable instead.
"""

import base64
import binascii
import functools
import hashlib
import math
import operator
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize
from numpy.typing import NDArray

from .arrays import Flags, Floats
from .glossary import PER_LINK, TABLES, table_dim

MOST_LINKS = 200_000  # counting each member of a further dimension

Sums = NDArray[np.uint64]
NOTHING: Sums = np.zeros((), np.uint64)  # the checksum of what is absent or NaN

# The forms of `ChecksumPairs`, with the bytes that each keeps of a checksum. "each" is only read:
# it is too short for more than a thousand links.
_BY_LINK, _WHOLE = "links", "all"
_BYTES = {_BY_LINK: 6, "each": 4, _WHOLE: 4}
_LOW_HALF = np.uint64(2**32 - 1)


def _hash_bytes(*parts: bytes) -> Sums:
    digest = hashlib.sha256(b"".join(parts)).digest()
    return np.array(int.from_bytes(digest[:4], "little"), np.uint64)


def _hash_each(values: NDArray[np.generic]) -> NDArray[np.uint32]:
    hashes = pd.util.hash_array(values.ravel(), categorize=False)
    return hashes.astype(np.uint32).reshape(values.shape)


def _canonical(values: NDArray[np.generic]) -> Floats:
    """The values as float64, with one pattern of bits for 0 and one for NaN."""
    floats = np.asarray(values, float)
    return np.where(np.isnan(floats), np.nan, floats + 0.0)


def combine(sums: Iterable[Sums]) -> Sums:
    """One checksum for several. Their order does not matter, and NOTHING changes nothing."""
    return np.asarray(functools.reduce(operator.xor, sums, NOTHING))


def _table_dim(name: str) -> str | None:
    return table_dim(name) if name in TABLES else None


class Checksums:
    """Computes the checksums of a Dataset's variables.

    They are plain arrays on the links' dimensions, with a length of 1 along any that a variable
    lacks, so that they broadcast against each other.
    """

    def __init__(self, links: xr.Dataset, names: Iterable[str] = (*PER_LINK, *TABLES)) -> None:
        self.links = links
        self.sizes: dict[str, int] = {}
        self.is_lazy = False
        for name in (*names, "site", "lat", "lon"):
            if (variable := links.variables.get(name)) is not None:
                self.is_lazy |= variable.chunks is not None
                self.sizes.update(variable.sizes)  # type: ignore[arg-type]
                self.sizes.pop(_table_dim(name) or "", None)
        self.count = math.prod(self.sizes.values())
        self.by_link = not self.is_lazy and self.count <= MOST_LINKS

    def as_array(self, variable: xr.Variable, last: str | None = None) -> NDArray[Any]:
        """The variable's values in the shape of the checksums, followed by the dimension `last`."""
        dims = [*self.sizes, last] if last else list(self.sizes)
        sizes = variable.sizes
        order = [variable.dims.index(dim) for dim in dims if dim in sizes]
        return np.transpose(variable.values, order).reshape([sizes.get(dim, 1) for dim in dims])

    def as_variable(self, array: NDArray[np.generic]) -> xr.Variable:
        """An array in the shape of the checksums, on the dimensions that it varies along."""
        dims = [dim for dim, size in zip(self.sizes, np.shape(array), strict=False) if size > 1]
        return xr.Variable(dims, np.squeeze(array))

    def of_whole(self, name: str) -> Sums:
        """One checksum for a variable. A lazy one has no values yet, so Dask's token stands in."""
        variable = self.links.variables[name]
        if variable.chunks is not None:
            return _hash_bytes(name.encode(), tokenize(variable.data).encode())
        order = np.argsort([str(dim) for dim in variable.dims])
        values = _canonical(np.transpose(variable.values, order))
        if np.isnan(values).all():
            return NOTHING
        return _hash_bytes(name.encode(), values.tobytes())

    def of_each_link(self, name: str, *, nan_is_value: bool = False) -> Sums:
        """A checksum for each link's value of a variable, or for its row of a table."""
        last = _table_dim(name) or "no table"
        values = _canonical(self.as_array(self.links.variables[name], last))
        salts = (_hash_bytes(name.encode()) ^ np.arange(values.shape[-1], dtype="u8")).astype("u4")
        sums = np.bitwise_xor.reduce(_hash_each(_hash_each(values) ^ salts), axis=-1)
        is_absent = np.isnan(values).all(axis=-1) & (not nan_is_value)
        return np.where(is_absent, NOTHING, sums)

    @functools.cached_property
    def of_labels(self) -> Sums:
        """A checksum of what tells each link from the others: its name, or its cell of a grid."""
        if "site" in self.links.variables:
            names = self.as_array(self.links.variables["site"]).astype(str).astype(object)
            low = _hash_each(names).astype(np.uint64)
        else:
            low = combine(self.of_each_link(name) for name in ("lat", "lon"))
        # Only labels reach the upper half, which keeps the checksums of different links apart.
        return np.asarray(_hash_each(low).astype(np.uint64) << np.uint64(32) | low)

    def of_all_labels(self) -> Sums:
        """One checksum of the places and of any members, which a selection of either changes."""
        members = sorted(self.sizes.keys() - {"site", "lat", "lon"})
        labels = (self.links[name].values for name in ("lat", "lon", *members))
        return _hash_bytes(*(_hash_each(values).tobytes() for values in labels))


def _is_among(sums: Sums, known: Sums) -> Flags:
    flat = np.ravel(sums)
    if not known.size or np.array_equal(flat, known):  # as for links that nobody has touched
        return np.full(np.shape(sums), known.size > 0)
    return pd.Index(flat).isin(known).reshape(np.shape(sums))


@dataclass(frozen=True)
class ChecksumPairs:
    """A set of pairs of checksums, which `str` turns into the text of an attribute."""

    form: str
    first: Sums
    second: Sums

    @classmethod
    def of(cls, by_link: bool, *groups: tuple[Sums, Sums, Flags]) -> "ChecksumPairs":
        """Each group has the first checksums, the second ones, and where they are to be kept."""
        kept = [np.empty((2, 0), np.uint64)]
        for group in groups:
            first, second, where = np.broadcast_arrays(*group)
            kept.append(np.stack([first[where], second[where]]))
        form = _BY_LINK if by_link else _WHOLE
        return cls(form, *(np.hstack(kept) & _mask(form)))

    @classmethod
    def parse(cls, text: object) -> "ChecksumPairs":
        """The pairs in an attribute's text. There are none in one that is missing or damaged."""
        form, _, packed = str(text).partition(" ")
        try:
            width = _BYTES[form]
            raw = np.frombuffer(base64.b64decode(packed), "<u2").reshape(-1, 2, width // 2)
        except (KeyError, binascii.Error, ValueError):
            return cls.of(True)
        padded = np.zeros((len(raw), 2, 4), "<u2")  # in words, which copy faster than bytes
        padded[..., : width // 2] = raw
        second, first = padded.view("<u8")[..., 0].T
        return cls(form, first, second)

    def __str__(self) -> str:
        pairs = np.stack([self.second, self.first], axis=1).astype("<u8")
        raw = pairs.view("<u2").reshape(-1, 2, 4)[..., : _BYTES[self.form] // 2]
        return f"{self.form} {base64.b64encode(raw.tobytes()).decode()}"

    @property
    def by_link(self) -> bool:
        return self.form != _WHOLE

    def has_first(self, first: Sums) -> Flags:
        return _is_among(first & _mask(self.form), self.first)

    def has_second(self, second: Sums) -> Flags:
        return _is_among(second & _mask(self.form), self.second)

    def has(self, first: Sums, second: Sums) -> Flags:
        mask = _mask(self.form)
        return _is_among(_key(first & mask, second & mask), _key(self.first, self.second))

    def has_alone(self, first: Sums) -> Flags:
        """Whether `first` is paired with NOTHING."""
        return _is_among(first & _mask(self.form), self.first[self.second == NOTHING])


def _mask(form: str) -> np.uint64:
    return np.uint64(256 ** _BYTES[form] - 1)


def _key(first: Sums, second: Sums) -> Sums:
    return np.asarray(first ^ (second & _LOW_HALF) << np.uint64(32))
