"""Which values a stage worked out, and from what.

Each such variable has the attribute `checksums`: for every link, one of its value and one of the given values that it
rests on. A later stage can so tell a value that was set by hand from one whose inputs have changed.
"""

import functools
from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from ..base import checksums
from ..base.checksums import NOTHING, Pairs
from ..base.glossary import MONTHLY_TABLES, PARAMETER_TABLES, PARAMETERS, TABLES, table_dim
from ..base.labels import is_grid

CHECKSUMS = "checksums"
USERS_MAP = "user's map"
YES, NO = xr.Variable((), True), xr.Variable((), False)

_PLACE = ("lat", "lon")
_STATION = (*_PLACE, "altitude")
_MONTHS = tuple(MONTHLY_TABLES)
_PATH = ("frequency", "elevation")
_AIR = ("temperature", "pressure", "vapour_density")
_RAIN = (*_STATION, *_PATH, "tilt", "path_length", "rain_rate", "rain_height", "rain_measured")
_CLOUD = ("liquid_water_m", "liquid_water_sigma", "cloud_cap", "cloud_probability", "cloud_measured")
_CONTENT = (*_STATION, "vapour_content_exceeded")
_VAPOUR = (*_CONTENT, *_PATH, *_AIR, "vapour_content_k", "vapour_content_lambda", "vapour_measured")

# What the rule of each variable reads, in any set of models and edition. Each stands after its inputs.
INPUTS: dict[str, tuple[str, ...]] = {
    "altitude": _PLACE,
    "elevation": (*_STATION, "satellite_lon", "path_length", "min_elevation"),
    "uplink": ("system_temperature",),
    **dict.fromkeys((*_MONTHS, "rain_height", "wet_refractivity", "filled"), _PLACE),
    **dict.fromkeys(("liquid_water_m", "liquid_water_sigma", "liquid_water_probability"), _PLACE),
    "liquid_water_exceeded": _PLACE,
    "rain_rate": (*_PLACE, *_MONTHS),
    "point_rain_probability": _MONTHS,
    "temperature": (*_STATION, "monthly_temperature"),
    **dict.fromkeys(("pressure", "vapour_content_exceeded", "vapour_density_exceeded"), _STATION),
    "vapour_density": (*_STATION, "vapour_density_exceeded"),
    "pressure_exceeded": (*_STATION, "pressure"),
    "temperature_exceeded": (*_STATION, "temperature"),
    "rain_probability": (*_RAIN, "point_rain_probability"),
    **dict.fromkeys(("rain_m", "rain_sigma", "rain_curve"), (*_RAIN, "rain_probability")),
    "rain_fit_error": (*_RAIN, "rain_probability", "rain_m", "rain_sigma"),
    "cloud_cap": _PATH,
    "cloud_probability": ("liquid_water_probability",),
    **dict.fromkeys(("cloud_m", "cloud_sigma"), _CLOUD),
    "cloud_fit_error": (*_CLOUD, "cloud_m", "cloud_sigma"),
    **dict.fromkeys(("vapour_content_k", "vapour_content_lambda"), _CONTENT),
    **dict.fromkeys(("vapour_k", "vapour_lambda"), _VAPOUR),
    "vapour_fit_error": (*_VAPOUR, "vapour_k", "vapour_lambda"),
    "oxygen": (*_PATH, *_AIR),
    "scintillation_sigma": (*_PATH, "wet_refractivity", "antenna_diameter", "antenna_efficiency"),
}


def source_of(links: xr.Dataset, name: str) -> str:
    return str(links.variables[name].attrs.get("source", "")) if name in links.variables else ""


def is_from_users_map(links: xr.Dataset, name: str) -> bool:
    return USERS_MAP in source_of(links, name)


def lost_months(links: xr.Dataset, name: str) -> list[str]:
    """The user's monthly maps that a variable came from, and that the links no longer hold."""
    absent = (months for months in _MONTHS if months not in links.variables)
    return [months for months in absent if f"{months.removeprefix('monthly_')} ({USERS_MAP}" in source_of(links, name)]


def _once(method: Callable[["Lineage", str], xr.Variable]) -> Callable[["Lineage", str], xr.Variable]:
    @functools.wraps(method)
    def remembering(lineage: "Lineage", name: str) -> xr.Variable:
        key = method.__name__, name
        if key not in lineage.known:
            lineage.known[key] = method(lineage, name)
        return lineage.known[key]

    return remembering


class Lineage:
    """The checksums of some links as they are now, `by_link` or of whole variables.

    Results are on the links' dimensions, or without any where one answer holds for all.
    """

    def __init__(self, links: xr.Dataset, by_link: bool) -> None:
        self.links, self.by_link = links, by_link
        self.known: dict[tuple[str, str], xr.Variable] = {}
        self._labels = checksums.of_labels(links) if by_link else NOTHING
        self._inputs_of: dict[str, dict[str, xr.Variable]] = {}
        self._other: Lineage | None = None

    @classmethod
    def of(cls, links: xr.Dataset) -> "Lineage":
        return cls(links, checksums.suits_each_link(links))

    def like(self, kept: Pairs | None) -> "Lineage":
        """In the form of checksums that were kept, so that the two can be compared."""
        if kept is None or kept.by_link == self.by_link or (kept.by_link and self.links.chunks):
            return self
        if self._other is None:
            self._other = Lineage(self.links, kept.by_link)
            self._other._other = self
        return self._other

    def kept(self, name: str) -> Pairs | None:
        """Each pair is a value and its inputs. For a value that was given, the inputs are NOTHING."""
        return Pairs.parse(self.links.variables[name].attrs.get(CHECKSUMS))

    @_once
    def _plain(self, name: str) -> xr.Variable:
        variable = self.links.variables[name]
        if not self.by_link:
            return checksums.of_whole(name, variable)
        is_mask = name == "elevation" and is_grid(self.links)
        return checksums.of_each_link(name, variable, with_gaps=is_mask)

    @_once
    def has_value(self, name: str) -> xr.Variable:
        return self._plain(name) != 0

    @_once
    def value(self, name: str) -> xr.Variable:
        return self._plain(name) ^ self._labels

    @_once
    def is_derived(self, name: str) -> xr.Variable:
        """Whether the value is still one that a stage worked out."""
        if (kept := self.kept(name)) is None:
            return NO
        if (other := self.like(kept)) is not self:
            derived = other.is_derived(name)
            return derived if self.by_link else (derived | ~other.has_value(name)).all()
        return kept.has_first(self.value(name)) & ~kept.has(self.value(name), NOTHING)

    def _given_behind(self, name: str) -> dict[str, xr.Variable]:
        """The checksums of a variable's given values, and of those that its other values rest on."""
        if name in self.links.variables and is_from_users_map(self.links, name):  # no rule could make it again
            return {name: self._plain(name)}
        behind = self._given_inputs(name)
        return behind | {name: self._given(name)} if name in self.links.variables else behind

    def _given_inputs(self, name: str) -> dict[str, xr.Variable]:
        if name not in self._inputs_of:
            parts = (self._given_behind(parent) for parent in INPUTS.get(name, ()))
            self._inputs_of[name] = {key: given for part in parts for key, given in part.items()}
        return self._inputs_of[name]

    @_once
    def _given(self, name: str) -> xr.Variable:
        return self._plain(name) * ~self.is_derived(name)

    def _signed(self, given: Mapping[str, xr.Variable]) -> xr.Variable:
        return checksums.joined([self._labels, *given.values()]) | np.uint32(1)  # never NOTHING

    @_once
    def inputs(self, name: str) -> xr.Variable:
        return self._signed(self._given_inputs(name))

    @functools.cached_property
    def place(self) -> xr.Variable:
        """The only input of a value from a user's map that the links no longer hold the months of."""
        return self._signed({name: self._given(name) for name in _PLACE})


def is_absent(links: xr.Dataset, name: str) -> xr.Variable:
    """For each link. A lazy variable is not computed for this."""
    if name not in links.variables:
        return YES
    variable = links.variables[name]
    if variable.chunks is not None:
        return NO
    return variable.isnull().all(table_dim(name)) if name in TABLES else variable.isnull()


def predates_checksums(links: xr.Dataset, name: str) -> bool:
    """Whether an earlier release worked it out. A map's values had a source, and fits an error beside them."""
    if CHECKSUMS in links.variables[name].attrs:
        return False
    if name in PARAMETERS or name in PARAMETER_TABLES:
        return "rain_fit_error" in links and CHECKSUMS not in links["rain_fit_error"].attrs
    return bool(source_of(links, name)) and not source_of(links, name).startswith("given")


def is_derived(links: xr.Dataset, name: str) -> xr.Variable:
    """For each link, whether a stage worked out this value or took it from a map."""
    if predates_checksums(links, name):
        return YES
    lineage = Lineage.of(links)
    return lineage.like(lineage.kept(name)).is_derived(name)


def is_given(links: xr.Dataset, name: str) -> xr.Variable:
    """For each link, whether it has this value from the user, or from a map of theirs."""
    has_value = ~is_absent(links, name)
    return has_value if is_from_users_map(links, name) else has_value & ~is_derived(links, name)


def stamped(links: xr.Dataset, derived: Mapping[str, xr.Variable]) -> xr.Dataset:
    """The links, with a record of where each of these variables was worked out from the present values."""
    links = links.copy()
    lineage = Lineage.of(links)
    for name in (name for name in INPUTS if name in derived):
        attrs = links.variables[name].attrs
        is_ours = derived[name] if lineage.by_link else derived[name].any()
        is_mixed = ~derived[name] if lineage.by_link else (~derived[name] & ~is_absent(links, name)).any()
        if not (is_ours & lineage.has_value(name)).any():
            attrs.pop(CHECKSUMS, None)
            continue
        value, has_value = lineage.value(name), lineage.has_value(name)
        pairs = Pairs.of(lineage.by_link, value, lineage.inputs(name), is_ours & has_value)
        pairs |= Pairs.of(lineage.by_link, value, NOTHING, is_mixed & has_value)
        if is_from_users_map(links, name):
            pairs |= Pairs.of(lineage.by_link, value, lineage.place, is_ours & has_value)
        attrs[CHECKSUMS] = str(pairs)
    return links
