"""Replaces a Zarr store's arrays.

The manifest changes in one step, and all that follows can be cut off and repeated. Data that may be
read from the old store are first written whole to a folder inside it.
"""

import re
from dataclasses import replace

from ...base.files import is_draft
from ..location import Location
from .inventory import Inventory
from .layout import METADATA, PRIVATE, Manifest

STAGE = f"{PRIVATE}/next"
_ARRAY_FILE = re.compile(r"zarr\.json|c?[\d./]*")


def array_files(sizes: dict[str, int], names: list[str]) -> list[str]:
    """Return the keys of these arrays' files. Anything else in their folders is not ours."""
    parts = (key.partition("/") for key in sizes)
    chosen = set(names)
    return [
        f"{name}/{rest}"
        for name, _, rest in parts
        if name in chosen and (_ARRAY_FILE.fullmatch(rest) or is_draft(rest))
    ]


def discard_stage(location: Location) -> None:
    stage = location.inside(STAGE)
    stage.delete(stage.sizes())
    location.prune(STAGE)


def switch(old: Inventory, manifest: Manifest) -> None:
    """Replace a store's arrays by those of another manifest.

    A complete manifest has its chunks on the stage. An incomplete one has none yet.
    """
    replace(manifest, replaced=sorted({*old.arrays, *manifest.arrays})).write(old.location)
    settle(old.location)


def settle(location: Location, *, thorough: bool = False) -> Inventory:
    """Finish any replacement that was begun, and return the inventory of the store."""
    inventory = Inventory.take(location, thorough=thorough)
    manifest = inventory.manifest
    if manifest is None or not manifest.replaced:
        return inventory
    location.delete([METADATA])  # meanwhile no other program opens a mixture
    location.detach(manifest.replaced)
    kept = manifest.chunk_keys() if manifest.complete else set()
    # Object storage has no lock, and another process may have got here first.
    if Manifest.read(location) == manifest:
        # The old go first: a key such as c/0 is a file in one shape, and a folder in another.
        location.delete(
            [key for key in array_files(location.sizes(), manifest.replaced) if key not in kept]
        )
        for name in manifest.replaced:
            location.prune(name)
    staged = [key for key in kept if f"{STAGE}/{key}" in inventory.sizes]
    location.each(lambda key: location.move(f"{STAGE}/{key}", key), staged)
    if Manifest.read(location) == manifest:
        discard_stage(location)
        others = {
            name: node
            for name, node in inventory.nodes.items()
            if name.partition("/")[0] not in manifest.replaced
        }
        Inventory(location, nodes=others).publish(manifest)
        replace(manifest, replaced=[]).write(location)
    return Inventory.take(location)
