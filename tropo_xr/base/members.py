"""Members: the elements along any dimension other than those of places and time.

A member may be one model of a climate ensemble, one seed, or one dish size of a sweep. Members are
independent: each has the result that it would have alone. Broadcasting sees to that in most of the
package, and `for_each_member` does where a computation takes all sites together.

The members of a climate ensemble are special only in that reports summarise them by their median
and range. Their coordinates carry a mark, which `ensemble_coordinate` sets and `ensemble_dims`
reads.
"""

import shlex
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TypeVar

import xarray as xr

from ..errors import InputError
from .earlier_releases import was_of_ensemble

_Result = TypeVar("_Result", xr.DataArray, xr.Dataset)
_MARK, _ENSEMBLE = "member_of", "ensemble"  # an attribute of their coordinates, and its value
Member = Mapping[Hashable, int]  # its position on each further dimension


def ensemble_coordinate(dim: str, labels: Iterable[object]) -> xr.Variable:
    """Return a coordinate that is marked as listing the members of a climate ensemble."""
    return xr.Variable(dim, labels, {"long_name": "member of an ensemble", _MARK: _ENSEMBLE})


def is_of_ensemble(coordinate: xr.Variable) -> bool:
    if _MARK in coordinate.attrs:
        return bool(coordinate.attrs[_MARK] == _ENSEMBLE)
    return was_of_ensemble(coordinate)


def ensemble_dims(data: xr.Dataset) -> list[Hashable]:
    """Return the dimensions that hold the members of a climate ensemble."""
    labels = (name for name in data.coords if name in data.dims)
    return [name for name in labels if is_of_ensemble(data.variables[name])]


def of_member(values: object, whole: xr.DataArray | xr.Dataset, member: Member) -> object:
    """Select one member's value of an argument.

    It is matched by label if both the argument and `whole` have labels, and otherwise by position.
    """
    if not isinstance(values, xr.DataArray):
        return values
    for dim in (dim for dim in member if dim in values.dims):
        if dim in values.indexes and dim in whole.indexes:
            label = whole.indexes[dim][member[dim]]
            if label not in values.indexes[dim]:
                raise InputError(
                    f"{values.name or 'an argument'} has no value for the {dim} {label!r}"
                )
            values = values.sel({dim: label}, drop=True)
        elif values.sizes[dim] == whole.sizes[dim]:
            values = values.isel({dim: member[dim]}, drop=True)
        else:
            raise InputError(
                f"an argument has {values.sizes[dim]} values for the {whole.sizes[dim]} on {dim!r}"
            )
    return values


def _stacked(parts: Sequence[_Result], dim: Hashable) -> _Result:
    """Concatenate the results of the members along one dimension.

    Coordinates that differ between them, such as confidence limits, are stacked too, without being
    computed.
    """
    first = parts[0]

    def differs(name: Hashable) -> bool:
        coordinate = first.coords[name].variable
        if coordinate.chunks is not None:
            return True
        return not all(coordinate.equals(part[name].variable) for part in parts)

    own = [name for name in first.coords if name not in first.dims and differs(name)]
    return xr.concat(  # type: ignore[type-var, return-value]
        parts, dim, coords=own, data_vars="all", compat="override", join="outer"
    )


def for_each_member(
    result_of: Callable[[Member], _Result],
    whole: xr.DataArray | xr.Dataset,
    dims: Sequence[Hashable],
) -> _Result:
    """Call `result_of` for each member along `dims`, and stack the results as in `whole`."""

    def below(member: Member) -> _Result:
        if len(member) == len(dims):
            return result_of(member)
        dim = dims[len(member)]
        return _stacked([below({**member, dim: at}) for at in range(whole.sizes[dim])], dim)

    labels = {
        name: label.variable
        for name, label in whole.coords.items()
        if label.ndim and set(label.dims) <= set(dims)
    }
    return below({}).assign_coords(labels)


def refuse_members(series: xr.DataArray) -> None:
    """Refuse a series that has members, for a caller that takes one series at each place."""
    places = ("time", "site", "lat", "lon", "beam", "region")
    if dims := [dim for dim in series.dims if dim not in places]:
        first = {dim: series[dim].values.tolist()[0] for dim in dims}
        keywords = ", ".join(f"{dim}={label!r}" for dim, label in first.items())
        flags = shlex.join(f"{dim}={label}" for dim, label in first.items())
        raise InputError(
            f"{series.name!r} has several series along {dims[0]!r}; "
            f"choose one, as with sel({keywords}) or --member {flags}"
        )
