"""Replaces a Zarr store's arrays.

The record changes in one step, and all that follows can be cut off and repeated. Data that may be
read from the old store are first written whole to a folder inside it.
"""

import re
from dataclasses import replace

from ...base.files import is_draft
from ..location import Location
from .layout import METADATA, PRIVATE, Record
from .survey import Survey

STAGE = f"{PRIVATE}/next"
_ARRAY_FILE = re.compile(r"zarr\.json|c?[\d./]*")


def array_files(sizes: dict[str, int], names: list[str]) -> list[str]:
    """Anything else that was put in the folder is not ours to delete."""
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


def switch(old: Survey, record: Record) -> None:
    """To a complete record, whose chunks are on the stage, or an incomplete one, with none yet."""
    replace(record, replaced=sorted({*old.arrays, *record.arrays})).write(old.location)
    settle(old.location)


def settle(location: Location, *, thorough: bool = False) -> Survey:
    """The store as it is, once any replacement that was begun has been finished."""
    survey = Survey.take(location, thorough=thorough)
    record = survey.record
    if record is None or not record.replaced:
        return survey
    location.delete([METADATA])  # meanwhile no other program opens a mixture
    location.detach(record.replaced)
    kept = record.chunk_keys() if record.complete else set()
    # Object storage has no lock, and another process may have got here first.
    if Record.read(location) == record:
        # The old go first: a key such as c/0 is a file in one shape, and a folder in another.
        location.delete(
            [key for key in array_files(location.sizes(), record.replaced) if key not in kept]
        )
        for name in record.replaced:
            location.prune(name)
    staged = [key for key in kept if f"{STAGE}/{key}" in survey.sizes]
    location.each(lambda key: location.move(f"{STAGE}/{key}", key), staged)
    if Record.read(location) == record:
        discard_stage(location)
        others = {
            name: node
            for name, node in survey.nodes.items()
            if name.partition("/")[0] not in record.replaced
        }
        Survey(location, nodes=others).publish(record)
        replace(record, replaced=[]).write(location)
    return Survey.take(location)
