"""Carries what a user added to a NetCDF store over to the file that takes its place."""

import math
from pathlib import Path
from typing import Any

import netCDF4

from ...base.lazy import CHUNK_VALUES
from ..job import BOOKKEEPING


def _copy_attrs(source: Any, target: Any) -> None:
    ours = {*target.ncattrs(), *BOOKKEEPING, "_FillValue"}
    target.setncatts({key: source.getncattr(key) for key in source.ncattrs() if key not in ours})


def _copy_variable(source: Any, group: Any) -> None:
    if source.name in group.variables:
        return _copy_attrs(source, group.variables[source.name])
    fill = source.getncattr("_FillValue") if "_FillValue" in source.ncattrs() else None
    if fill is None and getattr(source.dtype, "kind", "") in ("i", "u", "f"):
        # netCDF's own default is a huge number, which xarray would not mask where the run has grown.
        blank = math.nan if source.dtype.kind == "f" else 0
    else:
        blank = None
    packed = bool((source.filters() or {}).get("zlib"))
    target = group.createVariable(
        source.name, source.dtype, source.dimensions, fill_value=fill, zlib=packed
    )
    _copy_attrs(source, target)
    for variable in (source, target):
        variable.set_auto_maskandscale(False)
        variable.set_auto_chartostring(False)
    if "time" not in source.dimensions:
        target[...] = source[...]
        return None
    at = source.dimensions.index("time")
    held, length = source.shape[at], target.shape[at]
    step = max(CHUNK_VALUES * held // max(source.size, 1), 1)
    for start in range(0, held, step):
        region = (*[slice(None)] * at, slice(start, min(start + step, held)))
        target[region] = source[region]
    for start in range(held, length, step) if blank is not None else ():
        target[(*[slice(None)] * at, slice(start, min(start + step, length)))] = blank
    return None


def _copy_group(source: Any, target: Any) -> None:
    _copy_attrs(source, target)
    for name, dimension in source.dimensions.items():
        if name not in target.dimensions:
            target.createDimension(name, len(dimension))
    for variable in source.variables.values():
        _copy_variable(variable, target)
    for name, group in source.groups.items():
        _copy_group(group, target.createGroup(name))


def has_additions(old: Path, new: Path) -> bool:
    def names(file: Any) -> set[tuple[str, ...]]:
        attrs = {
            (name, key)
            for name, node in {"": file, **file.variables}.items()
            for key in node.ncattrs()
        }
        return attrs | {(name,) for name in (*file.variables, *file.groups)}

    with netCDF4.Dataset(old) as source, netCDF4.Dataset(new) as target:
        return bool(names(source) - names(target))


def carry_over(old: Path, new: Path) -> None:
    """Every variable, group and attribute that the new file lacks."""
    with netCDF4.Dataset(old) as source, netCDF4.Dataset(new, "a") as target:
        _copy_group(source, target)
