"""The files of a Zarr store: what they should be, and which of them are there.

The root `zarr.json` holds the run's identity and every array's metadata. It is replaced in one step, and it is
the truth about the store.
"""

import json
import warnings
from dataclasses import dataclass
from typing import Any

import google_crc32c
import numcodecs
import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec

from ..errors import StoreError
from .job import Job
from .location import Location

ROOT = "zarr.json"
TIME_CHUNK = 2**20
_BLOSC_HEADER, _CHECKSUM = 16, 4  # bytes


def metadata_files(job: Job) -> dict[str, bytes]:
    """Every file but the chunks of the series and of time."""
    memory: dict[str, Any] = {}
    store = zarr.storage.MemoryStore(memory)
    fixed = job.fixed.assign_attrs(run_id=job.identity, complete=0)
    text = {name: variable.astype(object) for name, variable in fixed.variables.items() if variable.dtype.kind in "UT"}
    fixed = fixed.assign_coords({name: v for name, v in text.items() if name in fixed.coords})
    encoding = {name: {"_FillValue": None} for name in fixed.coords}
    fixed.to_zarr(store, zarr_format=3, consolidated=False, encoding=encoding)
    # Noise leaves little for a slow compressor to find, until rounding has zeroed the low bits.
    packing = (
        BloscCodec(cname="zstd", clevel=1, shuffle="bitshuffle")
        if job.precision
        else BloscCodec(cname="lz4", clevel=5, shuffle="shuffle")
    )
    for name, variable in job.series.items():
        zarr.create_array(
            store,
            name=name,
            shape=variable.shape,
            dtype=variable.dtype,
            chunks=job.chunk_shape(name),
            fill_value=np.nan,
            compressors=[packing, Crc32cCodec()],
            dimension_names=[str(dim) for dim in variable.dims],
            attributes=json.loads(json.dumps(job.series_attrs(name), default=lambda value: np.asarray(value).tolist())),
        )
    if job.axis:
        zarr.create_array(
            store,
            name="time",
            shape=(job.size,),
            dtype="int64",
            chunks=(TIME_CHUNK,),
            compressors=[BloscCodec(cname="zstd", clevel=1, shuffle="bitshuffle"), Crc32cCodec()],
            dimension_names=["time"],
            attributes=job.axis.stored_attrs | {"regular_axis": [job.axis.start, job.axis.step]},
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(store)
    return {key: buffer.to_bytes() for key, buffer in memory.items()}


@dataclass(frozen=True)
class Root:
    content: dict[str, Any]

    @classmethod
    def read(cls, location: Location) -> "Root | None":
        """None unless one of our stores is there."""
        raw = location.read(ROOT)
        try:
            root = cls(json.loads(raw or b"{}"))
            return root if "store_format" in root.attrs else None
        except (ValueError, AttributeError):
            raise StoreError(f"{location} has a {ROOT} that cannot be read") from None

    @property
    def attrs(self) -> dict[str, Any]:
        return self.content.get("attributes", {})

    @property
    def arrays(self) -> dict[str, Any]:
        return (self.content.get("consolidated_metadata") or {}).get("metadata", {})

    @property
    def timed(self) -> list[str]:
        return [name for name, array in self.arrays.items() if "time" in (array.get("dimension_names") or ())]

    @property
    def size(self) -> int:
        return self.arrays["time"]["shape"][0] if "time" in self.timed else 0

    @property
    def claim(self) -> tuple[str | None, int]:
        """A writer may write only while this is the one that it started under."""
        return self.attrs.get("run_id"), self.size

    def with_attrs(self, **attrs: Any) -> bytes:
        return json.dumps(self.content | {"attributes": self.attrs | attrs}, indent=1, sort_keys=True).encode()

    def chunk(self, name: str) -> int:
        array = self.arrays[name]
        return int(array["chunk_grid"]["configuration"]["chunk_shape"][array["dimension_names"].index("time")])

    def key(self, name: str, index: int) -> str:
        return "/".join(
            [name, "c", *(str(index) if dim == "time" else "0" for dim in self.arrays[name]["dimension_names"])]
        )

    def encode(self, name: str, values: np.ndarray) -> tuple[bytes, bytes]:
        """A chunk's file: its data and their checksum. zarr's own pipeline takes twice as long, in copies."""
        array = self.arrays[name]
        shape, blosc = (array["chunk_grid"]["configuration"]["chunk_shape"], array["codecs"][1]["configuration"])
        if list(values.shape) != shape:
            padding = [(0, full - size) for full, size in zip(shape, values.shape, strict=True)]
            values = np.pad(values, padding, constant_values=np.nan if values.dtype.kind == "f" else 0)
        shuffle = ("noshuffle", "shuffle", "bitshuffle").index(blosc["shuffle"])
        little_endian = np.ascontiguousarray(values, np.dtype(array["data_type"]).newbyteorder("<"))
        packed = numcodecs.Blosc(blosc["cname"], blosc["clevel"], shuffle).encode(little_endian)
        return packed, google_crc32c.value(packed).to_bytes(_CHECKSUM, "little")

    def missing(self, location: Location, names: list[str], *, inspect: bool) -> list[int]:
        """The chunks that any of these arrays lacks. With `inspect`, a chunk that is cut short is lacking too."""
        missing: set[int] = set()
        for name in names:
            sizes = location.sizes(name)
            keys = {index: self.key(name, index) for index in range(-(-self.size // self.chunk(name)))}
            present = {index: key for index, key in keys.items() if sizes.get(key)}
            missing |= keys.keys() - present.keys()
            if inspect and [codec["name"] for codec in self.arrays[name]["codecs"]][1:] == ["blosc", "crc32c"]:
                heads = location.heads(list(present.values()), _BLOSC_HEADER)
                for (index, key), head in zip(present.items(), heads, strict=True):
                    if int.from_bytes(head[12:], "little") + _CHECKSUM != sizes[key] or len(head) < _BLOSC_HEADER:
                        missing.add(index)
        return sorted(missing)
