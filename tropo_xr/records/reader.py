"""The way into the reader: finds the variables of a record, for each of its members.

A dict of arrays names its quantities itself. In files and Datasets, rainfall and temperature are
recognised by the names that they usually have.
"""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, TypeAlias, cast

import xarray as xr

from ..base.files import PathLike
from ..base.glossary import CLIMATE, CLIMATE_TABLES
from ..base.text import plain, vocabulary
from ..base.units import find_unit
from ..errors import InputError, InputWarning, check_choice, suggestion, warn
from ..tables.sources import TableSource
from .ensembles import Label, ModelRun, labels_of_files
from .fields import RecordField, RecordVariable, climate_field, holds_extremes
from .formats import OpenedFile, open_files
from .joining import joined
from .places import is_axis
from .rainfall import has_units_of_rain
from .times import with_bounds

_Entry: TypeAlias = xr.Dataset | xr.DataArray | PathLike | TableSource
Files: TypeAlias = _Entry | Sequence[_Entry]
Variables: TypeAlias = Mapping[str, RecordVariable]  # by our name for the quantity
Climate: TypeAlias = Mapping[str, xr.DataArray] | Files | Mapping[str, Files]
RAINFALL, TEMPERATURE = "monthly_rainfall", "monthly_temperature"
# Variables' names and CF's standard names
_USUAL = vocabulary(
    [
        (
            "monthlyrainfall tp pr precip precipitation prcp prec pre ppt rr rain rainfall prate "
            "mtpr avgtprate tprate prectot prectotcorr totalprecipitation precipitationcal "
            "precipitationflux precipitationamount lweprecipitationrate "
            "lwethicknessofprecipitationamount thicknessofrainfallamount rainfallamount pradjust "
            "prect precipitationsum totalprecipitationsum",
            RAINFALL,
        ),
        (
            "monthlytemperature t2m 2t tas tg tmp tavg tmean temp temperature air t2 2mtemperature "
            "airtemperature tasadjust trefht temperature2m temperature2mmean",
            TEMPERATURE,
        ),
    ]
)
REPLACEABLE = [
    name
    for name in (RAINFALL, TEMPERATURE, "altitude", *CLIMATE, *CLIMATE_TABLES)
    if name != "filled"
]
_LEVELS = ("plev", "lev", "level", "pressure_level", "isobaricinhpa")


def find_variables(climate: Climate) -> Mapping[Label, Variables]:
    """Find, open and join the variables of each member that has files of its own.

    A plain record has the one label `()`. Members along a variable's own dimensions are found
    later, by `climate_field`.
    """
    if isinstance(climate, xr.Dataset) or not isinstance(climate, Mapping):
        return _variables_of_files(climate)
    if not _names_members(climate):
        arrays = cast(Mapping[str, xr.DataArray], climate)
        return {(): {name: RecordVariable(data) for name, data in arrays.items()}}
    members = {}
    for name, files in climate.items():
        for label, variables in _variables_of_files(files).items():
            if "model" in dict(label):
                raise InputError(f"the files of the member {name!r} are those of several models")
            members[(*label, ("model", name))] = variables
    return members


def find_fields(
    climate: Climate, aliases: Mapping[str, str] | None = None
) -> Iterator[tuple[Label, str, RecordField]]:
    """Yield the label, the quantity's name and the field of each variable of a climate.

    `aliases` gives further names that a dict may have for a quantity.
    """
    for label, variables in find_variables(climate).items():
        for given, variable in variables.items():
            name = (aliases or {}).get(given, given)
            check_choice("map", name, REPLACEABLE)
            yield label, name, climate_field(name, variable)


def _names_members(climate: Mapping[Any, object]) -> bool:
    """Whether a dict's keys are members, as in {"A": files}, and not quantities."""
    has_arrays = any(isinstance(value, xr.DataArray) for value in climate.values())
    return bool(climate) and not has_arrays and not set(REPLACEABLE) & climate.keys()


def _variables_of_files(entries: Files) -> dict[Label, Variables]:
    """Sort files by the model and scenario that their attributes name, and join each member's."""
    listed = entries if isinstance(entries, list | tuple) else [entries]
    if not listed:
        raise InputError("the list of the record's files is empty; did a pattern match nothing?")
    runs, contents = [], []
    unused: dict[str, str] = {}
    for entry in listed:
        for file in open_files(entry):
            taken, left = _variables_in(file)
            runs.append(ModelRun.of(file.dataset.attrs))
            contents.append(taken)
            unused |= left
    kinds = {kind for taken in contents for kind in taken}
    _warn_of_unused(unused, kinds)
    labels = labels_of_files(runs)
    members_by_kind: dict[str, set[Label]] = {kind: set() for kind in kinds}
    for own, taken in zip(labels, contents, strict=True):
        for kind in taken:
            members_by_kind[kind].update(own)
    if all(len(members) == 1 for members in members_by_kind.values()):
        # Rain from one source and temperature from another make one climate.
        labels = [[()]] * len(labels)
    parts: dict[Label, dict[str, list[RecordVariable]]] = {}
    for own, taken in zip(labels, contents, strict=True):
        for label, (kind, variable) in itertools.product(own, taken.items()):
            parts.setdefault(label, {}).setdefault(kind, []).append(variable)
    return {
        label: {kind: joined(kind, files) for kind, files in own.items()}
        for label, own in parts.items()
    }


def _variables_in(file: OpenedFile) -> tuple[Variables, dict[str, str]]:
    """Return a file's rainfall and temperature, and what each variable left over might be."""
    if "generator_version" in file.dataset.attrs:
        raise InputError(
            f"{file.name} is a run, not a climate; open it as the links, or give it alone as the "
            "record"
        )
    positions = [
        name
        for name, data in file.dataset.data_vars.items()
        if is_axis("lat", data) or is_axis("lon", data)
    ]
    dataset = file.dataset.set_coords(positions)
    arrays = {
        str(name): data
        for name, data in dataset.data_vars.items()
        if data.ndim and not str(name).endswith(("bnds", "bounds"))
    }
    asked = file.asked
    if asked is None:
        kinds = _kinds(arrays)
    elif asked in arrays:
        kind = _USUAL.get(plain(asked)) or _kind_by_units(arrays[asked])
        kinds = {asked: kind} if kind else {}
    else:
        raise InputError(f"{file.name} has no variable {asked!r}{suggestion(asked, arrays)}")
    taken: dict[str, RecordVariable] = {}
    for name, kind in kinds.items():
        if kind in taken:
            raise InputError(
                f"{file.name} has {kind.removeprefix('monthly_')} as {taken[kind].data.name!r} and "
                f"as {name!r}; choose one: FILE:{name}"
            )
        taken[kind] = RecordVariable(
            with_bounds(arrays[name], dataset),
            title=f"{name} in {file.name}",
            assumed_utc=(file.name,) if file.is_zone_assumed else (),
        )
    if not taken:
        raise InputError(
            f"{file.name} has no rainfall or temperature under a usual name, but "
            f"{', '.join(arrays) or 'nothing'}; name a variable with such units as FILE:VARIABLE"
        )
    left = {}
    for name, data in arrays.items():
        if asked or name in kinds:
            continue
        if name in REPLACEABLE:
            left[name] = name
        elif kind := _kind_by_units(data):
            left[name] = kind
    return taken, left


def _kind_by_units(data: xr.DataArray) -> str | None:
    if has_units_of_rain(data):
        return RAINFALL
    units = str(data.attrs.get("units", ""))
    if plain(units) and find_unit("temperature", units):
        return TEMPERATURE
    return None


def _kind_by_standard_name(data: xr.DataArray) -> str | None:
    """Recognise rainfall or temperature by CF's standard name.

    Daily highs and the air aloft do not count, though they have that of the mean at the ground.
    """
    kind = _USUAL.get(plain(str(data.attrs.get("standard_name", ""))))
    is_aloft = any(str(dim).lower() in _LEVELS for dim in (*data.dims, *data.coords))
    if kind == TEMPERATURE and (holds_extremes(data) or is_aloft):
        return None
    return kind


def _kinds(arrays: Mapping[str, xr.DataArray]) -> dict[str, str]:
    """Return the quantity that each recognised variable holds.

    A usual name comes first, then CF's standard name, and then the units of a file's only variable.
    """
    named = {name: kind for name in arrays if (kind := _USUAL.get(plain(name)))}
    kinds = dict(named)
    for name, data in arrays.items():
        kind = _kind_by_standard_name(data)
        if kind and name not in named and kind not in named.values():
            kinds[name] = kind
    if not kinds and len(arrays) == 1:
        ((name, lone),) = arrays.items()
        is_described = {"long_name", "standard_name"} & set(lone.attrs)
        if not is_described and (kind := _kind_by_units(lone)):
            kinds[name] = kind
    return kinds


def _warn_of_unused(left: Mapping[str, str], found: Collection[str]) -> None:
    """Warn of unused variables that have one of our names, or the units of a missing quantity."""
    unused = {name: kind for name, kind in left.items() if kind not in found}
    if not unused:
        return
    name, kind = next(iter(unused.items()))
    verb = "was" if len(unused) == 1 else "were"
    message = (
        f"the climate's {', '.join(unused)} {verb} not used; to use a variable, "
        f"name it as in maps={{{kind!r}: dataset[{name!r}], ...}}"
    )
    if kind in (RAINFALL, TEMPERATURE):
        message += f" or FILE:{name}"
    warn(message, InputWarning)
