"""Carries what a user added to a NetCDF store over to the file that takes its place."""

import math
from pathlib import Path

import netCDF4

from ...base.lazy import CHUNK_VALUES
from ..job import BOOKKEEPING


def _copy_attrs(
    source: netCDF4.Dataset | netCDF4.Variable, target: netCDF4.Dataset | netCDF4.Variable
) -> None:
    ours = {*target.ncattrs(), *BOOKKEEPING, "_FillValue"}
    target.setncatts({key: source.getncattr(key) for key in source.ncattrs() if key not in ours})


def _copy_series(source: netCDF4.Variable, target: netCDF4.Variable, *, has_fill: bool) -> None:
    at = source.dimensions.index("time")
    before = (slice(None),) * at
    held, length = source.shape[at], target.shape[at]
    step = max(CHUNK_VALUES * held // max(source.size, 1), 1)
    for start in range(0, held, step):
        region = (*before, slice(start, min(start + step, held)))
        target[region] = source[region]
    kind = getattr(source.dtype, "kind", "")
    if has_fill or kind not in ("i", "u", "f"):
        return
    # netCDF's own default is a huge number, which xarray would not mask where the run has grown.
    blank = math.nan if kind == "f" else 0
    for start in range(held, length, step):
        target[(*before, slice(start, min(start + step, length)))] = blank


def _copy_variable(source: netCDF4.Variable, group: netCDF4.Dataset) -> None:
    if source.name in group.variables:
        _copy_attrs(source, group.variables[source.name])
        return
    fill = source.getncattr("_FillValue") if "_FillValue" in source.ncattrs() else None
    packed = bool((source.filters() or {}).get("zlib"))
    target = group.createVariable(
        source.name, source.dtype, source.dimensions, fill_value=fill, zlib=packed
    )
    _copy_attrs(source, target)
    for variable in (source, target):
        variable.set_auto_maskandscale(False)
        variable.set_auto_chartostring(False)
    if "time" in source.dimensions:
        _copy_series(source, target, has_fill=fill is not None)
    else:
        target[...] = source[...]


def _copy_group(source: netCDF4.Dataset, target: netCDF4.Dataset) -> None:
    _copy_attrs(source, target)
    for name, dimension in source.dimensions.items():
        if name not in target.dimensions:
            target.createDimension(name, len(dimension))
    for variable in source.variables.values():
        _copy_variable(variable, target)
    for name, group in source.groups.items():
        _copy_group(group, target.createGroup(name))


def has_additions(old: Path, new: Path) -> bool:
    def names(file: netCDF4.Dataset) -> set[tuple[str, ...]]:
        attrs = {("", key) for key in file.ncattrs()}
        for name, variable in file.variables.items():
            attrs |= {(name, key) for key in variable.ncattrs()}
        return attrs | {(name,) for name in (*file.variables, *file.groups)}

    with netCDF4.Dataset(old) as source, netCDF4.Dataset(new) as target:
        return bool(names(source) - names(target))


def carry_over(old: Path, new: Path) -> None:
    """Every variable, group and attribute that the new file lacks."""
    with netCDF4.Dataset(old) as source, netCDF4.Dataset(new, "a") as target:
        _copy_group(source, target)
