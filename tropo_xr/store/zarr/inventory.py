"""What a Zarr store holds now: what we wrote, what its user has changed, and what is lost."""

import functools
from dataclasses import dataclass, field
from typing import Any

from ..encoding import BOOKKEEPING, STORAGE_ATTRS
from ..job import SETTINGS
from ..location import Location
from .layout import (
    BLOSC_HEADER,
    MANIFEST,
    METADATA,
    PRIVATE,
    Document,
    Manifest,
    codec_names,
    group,
    has_time_dim,
    is_sound,
    is_whole,
    parse,
    to_json,
)

_RESERVED_ATTRS = (*SETTINGS, *BOOKKEEPING, "step")


def _structure(array: Document) -> list[Any]:
    """Return what makes an array's chunks readable: all its metadata but the attributes."""
    form = [
        array.get(key) or None for key in ("shape", "data_type", "chunk_grid", "dimension_names")
    ]
    return [*form, codec_names(array)]


def _edits(now: Document, written: Document, ignored: tuple[str, ...]) -> Document:
    """Return the attributes that are new or changed since they were `written`."""

    def is_edited(key: str) -> bool:
        if key not in written:
            return True
        # NaN is unequal to itself, but its text is not.
        return now[key] != written[key] and to_json(now[key]) != to_json(written[key])

    return {key: value for key, value in now.items() if key not in ignored and is_edited(key)}


def _top_arrays(nodes: dict[str, Document]) -> dict[str, Document]:
    return {
        name: node
        for name, node in nodes.items()
        if node.get("node_type") == "array" and "/" not in name
    }


def _is_streamed(array: Document) -> bool:
    """Whether an array is a series as we write it, and not xarray's copy of one.

    A copy may have our codecs, but it gains a _FillValue.
    """
    ours = has_time_dim(array) and codec_names(array) == ["bytes", "blosc", "crc32c"]
    return (
        ours
        and str(array.get("data_type")).startswith("float")
        and "_FillValue" not in array.get("attributes", {})
    )


def _inferred_streamed(attrs: Document, arrays: dict[str, Document]) -> list[str] | None:
    """Return the arrays that we wrote along time, or None if the store is not ours."""
    series = [name for name, array in arrays.items() if _is_streamed(array)]
    time = arrays.get("time", {})
    if series and "regular_axis" in time.get("attributes", {}):
        return [*series, "time"]
    if "run_id" not in attrs:
        return None
    if any(has_time_dim(array) for name, array in arrays.items() if name != "time"):
        return None
    return ["time"] if codec_names(time)[1:] == ["blosc", "crc32c"] else []


def _inferred_manifest(attrs: Document, arrays: dict[str, Document]) -> Manifest | None:
    """Work out the manifest of a store that has none, or return None if it is not ours."""
    streamed = _inferred_streamed(attrs, arrays)
    if streamed is None:
        return None
    # A chunk of nothing but the fill value was not written, so only labels are known to have had
    # one.
    named = {
        word
        for array in arrays.values()
        for word in array.get("attributes", {}).get("coordinates", "").split()
    }
    labels = {
        name: array
        for name, array in arrays.items()
        if (name in named or array.get("dimension_names") == [name])
        and array.get("fill_value") in ("", "NaN")
        and not has_time_dim(array)
        and all(array["shape"])
    }
    chunks = ["/".join([name, "c", *"0" * len(array["shape"])]) for name, array in labels.items()]
    written = {key: value for key, value in attrs.items() if key not in BOOKKEEPING}
    own = labels | {name: arrays[name] for name in streamed}
    return Manifest(
        attrs.get("run_id"), written, own, streamed, chunks, bool(attrs.get("complete", 1))
    )


def _read_nodes(
    location: Location, sizes: dict[str, int], expected: dict[str, Document]
) -> dict[str, Document]:
    """Return the metadata of every array and group that is readable.

    A file with the length of what is `expected` is taken to be that, which spares a request.
    """
    suffix = f"/{METADATA}"
    files = {key.removesuffix(suffix): key for key in sizes if key.endswith(suffix)}
    files = {name: key for name, key in files.items() if not name.startswith(PRIVATE)}
    nodes = {
        name: node
        for name, node in expected.items()
        if name in files and len(to_json(node)) == sizes[files[name]]
    }
    unread = [name for name in files if name not in nodes]
    contents = location.each(location.read, [files[name] for name in unread])
    for name, content in zip(unread, contents, strict=True):
        if node := parse(content):
            nodes[name] = node
    return nodes


@dataclass(frozen=True)
class Inventory:
    """The files and the metadata that a store had at one moment."""

    location: Location
    sizes: dict[str, int] = field(default_factory=dict)
    manifest: Manifest | None = None  # None if another program wrote all of it
    has_manifest: bool = False  # or else the manifest is inferred
    root: Document | None = None
    # Each array's and group's metadata, where it is readable
    nodes: dict[str, Document] = field(default_factory=dict)

    @classmethod
    def take(cls, location: Location, *, thorough: bool = False) -> "Inventory":
        """List a store. With `thorough`, every metadata file is read, even on object storage."""
        sizes = location.sizes()
        root = parse(location.read(METADATA)) if METADATA in sizes else None
        attrs = (root or {}).get("attributes") or {}
        listed = ((root or {}).get("consolidated_metadata") or {}).get("metadata") or {}
        manifest = Manifest.read(location) if MANIFEST in sizes else None
        expected = {}
        if manifest and not (thorough or location.is_local):
            expected = {
                name: listed[name]
                for name, array in manifest.arrays.items()
                if listed.get(name) == array
            }
        nodes = _read_nodes(location, sizes, expected)
        if manifest:
            changed = {
                name: nodes[name]
                for name, array in manifest.arrays.items()
                if name in nodes and _structure(nodes[name]) != _structure(array)
            }
            # A program that reshapes an array lists it so in the root too, or not at all. Damage
            # strikes one file.
            is_meant = any(
                _structure(listed.get(name, node)) == _structure(node)
                for name, node in changed.items()
            )
            if not (is_meant and manifest.complete and not manifest.replaced):
                intact = {name: node for name, node in nodes.items() if name not in changed}
                return cls(location, sizes, manifest, True, root, intact)
            theirs = {key: value for key, value in attrs.items() if key not in _RESERVED_ATTRS}
            attrs = manifest.attrs | theirs
            root = group(attrs)
        elif "run_id" in attrs:  # the root was written before the arrays' own metadata
            for name, node in listed.items():
                if name != PRIVATE and (name not in nodes or not attrs.get("complete")):
                    nodes[name] = node
        return cls(
            location, sizes, _inferred_manifest(attrs, _top_arrays(nodes)), False, root, nodes
        )

    @property
    def root_attrs(self) -> Document:
        return (self.root or {}).get("attributes") or {}

    @property
    def is_store(self) -> bool:
        """Whether this is one of our stores, or a copy of one."""
        return self.manifest is not None or "store_format" in self.root_attrs

    def attrs_under(self, manifest: Manifest | None) -> Document:
        """Return a manifest's attributes, with those that the user has set since."""
        if manifest is None:
            return self.root_attrs
        written = self.manifest.attrs if self.manifest else {}
        attrs = manifest.attrs | _edits(self.root_attrs, written, _RESERVED_ATTRS)
        if "coordinates" in manifest.attrs:
            named = f"{manifest.attrs['coordinates']} {attrs['coordinates']}".split()
            attrs["coordinates"] = " ".join(dict.fromkeys(named))
        if manifest.identity:
            attrs["run_id"] = manifest.identity
        attrs["complete"] = int(manifest.complete)
        return attrs

    def nodes_under(self, manifest: Manifest | None) -> dict[str, Document]:
        """Return the metadata that the store should have under a manifest.

        Its arrays keep the attributes that the user has set, and the user's arrays grow to its
        length.
        """
        if manifest is None:
            return self.nodes
        nodes = dict(self.nodes)
        for name, node in self.nodes.items():
            if has_time_dim(node) and "/" not in name:
                spans = zip(node["dimension_names"], node["shape"], strict=True)
                shape = [max(size, manifest.size) if dim == "time" else size for dim, size in spans]
                nodes[name] = node | {"shape": shape}
        written = self.manifest.arrays if self.manifest else {}
        for name, array in manifest.arrays.items():
            before = written.get(name, array)["attributes"]
            ignored = STORAGE_ATTRS if name == "time" else ()
            edits = _edits(self.nodes.get(name, {}).get("attributes", {}), before, ignored)
            nodes[name] = array | {"attributes": array["attributes"] | edits}
        return nodes

    @property
    def attrs(self) -> Document:
        return self.attrs_under(self.manifest)

    @functools.cached_property
    def arrays(self) -> dict[str, Document]:
        return _top_arrays(self.nodes_under(self.manifest))

    @property
    def lost_metadata(self) -> list[str]:
        """The keys of the metadata files that are missing or unreadable."""
        lost = [f"{name}/{METADATA}" for name in self.arrays if name not in self.nodes]
        return lost if self.root else [METADATA, *lost]

    def missing(self, names: list[str], *, inspect: bool) -> list[int]:
        """Return the positions along time at which any of these arrays lacks its chunk.

        With `inspect`, a chunk that is cut short is lacking too.
        """
        assert self.manifest
        missing: set[int] = set()
        for name in names:
            keys = {key: index for index, key in enumerate(self.manifest.keys(name))}
            present = [key for key in keys if self.sizes.get(key)]
            if inspect:
                heads = self.location.each(
                    functools.partial(self.location.read, length=BLOSC_HEADER), present
                )
                present = [
                    key
                    for key, head in zip(present, heads, strict=True)
                    if is_whole(head, self.sizes[key])
                ]
            missing |= {keys[key] for key in keys.keys() - present}
        return sorted(missing)

    def unsound(self, keys: list[str]) -> list[str]:
        """Return those of these chunks that are missing or fail their checksum."""
        arrays = self.arrays

        def passes(key: str) -> bool:
            name = key.partition("/")[0]
            return key in self.sizes and is_sound(arrays[name], self.location.read(key))

        verdicts = self.location.each(passes, keys)
        return [key for key, sound in zip(keys, verdicts, strict=True) if not sound]

    def publish(self, manifest: Manifest) -> None:
        """Bring the metadata that other programs read up to date with a manifest."""
        nodes = self.nodes_under(manifest)
        stale = [
            name
            for name, node in nodes.items()
            if not self.has_manifest or node != self.nodes.get(name)
        ]
        self.location.each(
            lambda name: self.location.write(f"{name}/{METADATA}", to_json(nodes[name])), stale
        )
        self.publish_root(manifest)

    def publish_root(self, manifest: Manifest) -> None:
        """Write the root's metadata, with those of all its children consolidated."""
        # The manifest's group is listed, so that it goes when the arrays are deleted.
        children = self.nodes_under(manifest) | {PRIVATE: group({})}
        for name, node in children.items():
            if node["node_type"] == "group":
                children[name] = group(node.get("attributes", {}), {})
        self.location.write(METADATA, to_json(group(self.attrs_under(manifest), children)))
