"""The files of a Zarr store as they should be, and the manifest that lists them.

Other programs rewrite the root `zarr.json`, so the manifest has a group of its own. It is replaced
in one step, and it is the truth about what we wrote.
"""

import dataclasses
import json
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import google_crc32c
import numcodecs
import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec, ZstdCodec

from ...base.glossary import QUANTITY
from ..job import Job
from ..location import Location

METADATA = "zarr.json"
PRIVATE = ".tropo-xr"
MANIFEST = f"{PRIVATE}/{METADATA}"
TIME_CHUNK = 2**20
BLOSC_HEADER, _CHECKSUM = 16, 4  # bytes
_RESIDUE = 0x48674BC7  # the CRC-32C of any message that ends in its own
Document = dict[str, Any]


def to_json(document: Document) -> bytes:
    return json.dumps(document, sort_keys=True).encode()


def parse(content: bytes | None) -> Document | None:
    """Return the metadata of an array or a group, or None if they are absent or garbled."""
    try:
        document = json.loads(content or b"")
    except ValueError:
        return None
    if isinstance(document, dict) and document.get("node_type") in ("array", "group"):
        return document
    return None


def group(attrs: Document, children: dict[str, Document] | None = None) -> Document:
    """Return the metadata of a group, with its `children` consolidated if they are given."""
    document = {"zarr_format": 3, "node_type": "group", "attributes": attrs}
    if children is not None:
        listing = {"kind": "inline", "must_understand": False, "metadata": children}
        document["consolidated_metadata"] = listing
    return document


def codec_names(array: Document) -> list[str]:
    return [codec.get("name") for codec in array.get("codecs", ())]


def has_time_dim(array: Document) -> bool:
    return "time" in (array.get("dimension_names") or ())


def is_whole(head: bytes | None, size: int) -> bool:
    """Whether a chunk of a series has the length that its header gives."""
    return (
        head is not None
        and len(head) == BLOSC_HEADER
        and int.from_bytes(head[12:], "little") + _CHECKSUM == size
    )


def is_sound(array: Document, content: bytes | None) -> bool:
    """Whether a chunk is there and passes the checksum that it has."""
    if not content:
        return False
    last = codec_names(array)[-1]
    if last == "zstd":
        try:
            numcodecs.Zstd().decode(content)
        except (RuntimeError, ValueError, MemoryError, OverflowError):
            return False
    if last == "crc32c":
        return len(content) > _CHECKSUM and google_crc32c.value(content) == _RESIDUE
    return True


@dataclass(frozen=True)
class Manifest:
    """What we wrote to a store: its identity, its attributes and its arrays' metadata.

    The names of the fields are keys in the store.
    """

    identity: str | None  # None if it was lost
    attrs: Document
    arrays: dict[str, Document]
    # The arrays that are written a chunk of time at a time: the series, and a regular axis
    streamed: list[str]
    # The keys of the other arrays' chunks, but for those that hold only the fill value
    fixed_chunks: list[str]
    complete: bool = False
    replaced: list[str] = field(default_factory=list)  # arrays whose old files are yet to go

    @classmethod
    def parse(cls, content: bytes | None) -> "Manifest | None":
        """Return the manifest in a file's content, or None if it is absent or damaged."""
        try:
            attrs = (parse(content) or {})["attributes"]
            if google_crc32c.value(attrs["record"].encode()) != attrs["checksum"]:
                return None
            fields = json.loads(attrs["record"])
            return cls(**{entry.name: fields[entry.name] for entry in dataclasses.fields(cls)})
        except (KeyError, TypeError, AttributeError):
            return None

    @classmethod
    def read(cls, location: Location) -> "Manifest | None":
        return cls.parse(location.read(MANIFEST))

    def write(self, location: Location, *, exclusive: bool = False) -> None:
        text = json.dumps(vars(self), sort_keys=True)
        attrs = {"record": text, "checksum": google_crc32c.value(text.encode())}
        location.write(MANIFEST, to_json(group(attrs)), exclusive=exclusive)

    @property
    def series(self) -> list[str]:
        return [name for name in self.streamed if name != "time"]

    @property
    def size(self) -> int:
        return self.arrays["time"]["shape"][0] if has_time_dim(self.arrays.get("time", {})) else 0

    @property
    def claim(self) -> tuple[str | None, int]:
        """The identity and the length. A writer stops once they are not those it began with."""
        return self.identity, self.size

    def chunk(self, name: str) -> int:
        """Return the length in time of an array's chunks."""
        array = self.arrays[name]
        shape = array["chunk_grid"]["configuration"]["chunk_shape"]
        return int(shape[array["dimension_names"].index("time")])

    def key(self, name: str, index: int) -> str:
        """Return the key of an array's chunk at this position along time."""
        dims = self.arrays[name]["dimension_names"]
        position = [str(index) if dim == "time" else "0" for dim in dims]
        return "/".join([name, "c", *position])

    def keys(self, name: str) -> list[str]:
        """Return the keys of all chunks of a streamed array, in the order of time."""
        pattern = self.key(name, -1)[len(name) :].replace("-1", "{}")
        return [name + pattern.format(index) for index in range(-(-self.size // self.chunk(name)))]

    def chunk_keys(self) -> set[str]:
        """Return the key of every chunk that the finished store has."""
        return {*self.fixed_chunks, *(key for name in self.streamed for key in self.keys(name))}

    def _chunk_shape_and_dtype(self, name: str) -> tuple[list[int], np.dtype]:
        array = self.arrays[name]
        shape = array["chunk_grid"]["configuration"]["chunk_shape"]
        return shape, np.dtype(array["data_type"]).newbyteorder("<")

    def encode(self, name: str, values: np.ndarray) -> tuple[bytes, bytes]:
        """Return the two parts of a chunk's file: its compressed data and their checksum.

        zarr's own pipeline takes twice as long, because it copies.
        """
        shape, dtype = self._chunk_shape_and_dtype(name)
        blosc = self.arrays[name]["codecs"][1]["configuration"]
        if list(values.shape) != shape:
            padding = [(0, full - size) for full, size in zip(shape, values.shape, strict=True)]
            fill = np.nan if values.dtype.kind == "f" else 0
            values = np.pad(values, padding, constant_values=fill)
        shuffle = ("noshuffle", "shuffle", "bitshuffle").index(blosc["shuffle"])
        codec = numcodecs.Blosc(blosc["cname"], blosc["clevel"], shuffle)
        packed = codec.encode(np.ascontiguousarray(values, dtype))
        return packed, google_crc32c.value(packed).to_bytes(_CHECKSUM, "little")

    def decode(self, name: str, content: bytes) -> np.ndarray:
        shape, dtype = self._chunk_shape_and_dtype(name)
        return np.frombuffer(numcodecs.Blosc().decode(content[:-_CHECKSUM]), dtype).reshape(shape)


def _json_safe(attrs: Document) -> Document:
    return json.loads(json.dumps(attrs, default=lambda value: np.asarray(value).tolist()))


def _store_fixed(job: Job, store: zarr.storage.MemoryStore) -> None:
    """Have xarray write the fixed variables, with checksums, to a store in memory."""
    text = {
        name: v.astype(object) for name, v in job.fixed.variables.items() if v.dtype.kind in "UT"
    }
    fixed = job.fixed.assign_coords(
        {name: v for name, v in text.items() if name in job.fixed.coords}
    )
    fixed = fixed.assign({name: v for name, v in text.items() if name in job.fixed.data_vars})
    encoding: dict[Hashable, dict[str, Any]] = {}
    for name in fixed.variables:
        encoding[name] = {"compressors": [ZstdCodec(checksum=True)]}
        if name in fixed.coords:
            encoding[name]["_FillValue"] = None
    fixed.to_zarr(store, zarr_format=3, consolidated=False, encoding=encoding)


def _declare_streamed(job: Job, store: zarr.storage.MemoryStore) -> None:
    """Add the metadata of the series and of a regular axis, without any chunk."""
    tight = BloscCodec(cname="zstd", clevel=1, shuffle="bitshuffle")
    # Noise leaves little for a slow compressor to find: only smooth series that are rounded repay
    # one.
    quick = BloscCodec(cname="lz4", clevel=5, shuffle="bitshuffle" if job.precision else "shuffle")
    for name, variable in job.series.items():
        is_smooth = variable.attrs.get(QUANTITY, name) not in ("total", "scintillation", "cnr")
        packing = tight if job.precision and is_smooth else quick
        zarr.create_array(
            store,
            name=name,
            shape=variable.shape,
            dtype=variable.dtype.newbyteorder("<"),
            chunks=job.chunk_shape(name),
            fill_value=np.nan if variable.dtype.kind == "f" else variable.dtype.type(0),
            compressors=[packing, Crc32cCodec()],
            dimension_names=[str(dim) for dim in variable.dims],
            attributes=_json_safe(job.series_attrs(name)),
        )
    if job.axis:
        zarr.create_array(
            store,
            name="time",
            shape=(job.size,),
            dtype="int64",
            chunks=(TIME_CHUNK,),
            compressors=[tight, Crc32cCodec()],
            dimension_names=["time"],
            attributes=_json_safe(job.time_attrs)
            | {"regular_axis": [job.axis.start, job.axis.step]},
        )


def lay_out(job: Job) -> tuple[Manifest, dict[str, bytes]]:
    """Return a job's manifest, and the chunks of its fixed variables by their keys."""
    memory: dict[str, Any] = {}
    store = zarr.storage.MemoryStore(memory)
    _store_fixed(job, store)
    _declare_streamed(job, store)
    files = {key: buffer.to_bytes() for key, buffer in memory.items()}
    attrs = json.loads(files.pop(METADATA))["attributes"]
    if job.loose_coordinates:
        attrs["coordinates"] = " ".join(
            [*attrs.get("coordinates", "").split(), *job.loose_coordinates]
        )
    described = sorted(key for key in files if key.endswith(METADATA))
    arrays = {key.partition("/")[0]: json.loads(files.pop(key)) for key in described}
    streamed = list(job.series)
    if job.axis:
        streamed.append("time")
    return Manifest(job.identity, attrs, arrays, streamed, sorted(files)), files
