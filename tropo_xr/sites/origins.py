"""Where each value of a link came from: from the user, or derived by us.

A variable that we derive says how in its attributes (`Derivation`). It also has the attribute
`checksums`, with two for each link: one of the value, and one of the given values that it rests on.
`record_origins` writes them, `Origins` reads them, and `edits.py` acts on what they show.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from ..base.arrays import Flags
from ..base.checksums import NOTHING, ChecksumPairs, Checksums, Sums, combine
from ..base.glossary import MONTHLY_TABLES, TABLES, table_dim
from ..base.labels import is_grid

CHECKSUMS = "checksums"
DERIVED_BY = "derived_by"
YES, NO = xr.Variable((), True), xr.Variable((), False)
_TRUE, _FALSE = np.array(True), np.array(False)
_PARTLY_GIVEN = "given, else "

_PLACE = ("lat", "lon")
_STATION = (*_PLACE, "altitude")
MONTHLY = tuple(MONTHLY_TABLES)
_PATH = ("frequency", "elevation")
_AIR = ("temperature", "pressure", "vapour_density")
_RAIN = (*_STATION, *_PATH, "tilt", "path_length", "rain_rate", "rain_height", "rain_measured")
_CLOUD = (
    "liquid_water_m",
    "liquid_water_sigma",
    "cloud_cap",
    "cloud_probability",
    "cloud_measured",
)
_CONTENT = (*_STATION, "vapour_content_exceeded")
_VAPOUR = (*_CONTENT, *_PATH, *_AIR, "vapour_content_k", "vapour_content_lambda", "vapour_measured")

# Every variable that a rule can derive, with what that rule reads in any set of models and any
# edition. Each stands after its inputs.
INPUTS: dict[str, tuple[str, ...]] = {
    "altitude": _PLACE,
    "elevation": (*_STATION, "satellite_lon", "path_length", "min_elevation"),
    "uplink": ("system_temperature",),
    **dict.fromkeys((*MONTHLY, "rain_height", "wet_refractivity", "filled"), _PLACE),
    **dict.fromkeys(("liquid_water_m", "liquid_water_sigma", "liquid_water_probability"), _PLACE),
    "liquid_water_exceeded": _PLACE,
    "rain_rate": (*_PLACE, *MONTHLY),
    "point_rain_probability": MONTHLY,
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


def _with_ancestors(names: Iterable[str]) -> set[str]:
    return {found for name in names for found in (name, *_with_ancestors(INPUTS.get(name, ())))}


# All that each variable rests on, directly or through others
ANCESTORS = {name: _with_ancestors(inputs) for name, inputs in INPUTS.items()}


@dataclass(frozen=True)
class Derivation:
    """How a variable was derived. Each field is an attribute of the variable."""

    source: str = ""  # for people: it is copied into other texts, and never decides anything
    # "rule" is the usual map or formula, and "annex1" is P.837's Annex 1. "user_map" and
    # "mean_of_months" are read from a user's map, and "change" is a record's change since a baseline.
    derived_by: Literal["rule", "annex1", "user_map", "mean_of_months", "change"] = "rule"
    own_months: tuple[str, ...] = ()  # the user's monthly maps that it came from
    model_set: str = ""  # if it came from a map that only one set of models has
    missing_map: str = ""  # of the catalogue: it had not been imported, so another stood in

    @classmethod
    def of(cls, links: xr.Dataset, name: str) -> "Derivation":
        """The derivation in a variable's attributes. It is the usual one if they have none."""
        attrs = links.variables[name].attrs if name in links.variables else {}
        return cls(
            source=str(attrs.get("source", "")).removeprefix(_PARTLY_GIVEN),
            derived_by=attrs.get(DERIVED_BY, "rule"),
            own_months=tuple(attrs.get("own_months", "").split()),
            model_set=attrs.get("model_set", ""),
            missing_map=attrs.get("missing_map", ""),
        )

    @property
    def attrs(self) -> dict[str, str]:
        fields = vars(self) | {"own_months": " ".join(self.own_months)}
        return {key: value for key, value in fields.items() if value}

    @property
    def is_from_users_map(self) -> bool:
        return bool(self.own_months) or self.derived_by not in ("rule", "annex1")


def with_derivation(variable: xr.Variable, derivation: Derivation) -> xr.Variable:
    """The variable with this derivation in the place of any earlier one."""
    changed = variable.copy(deep=False)
    others = {key: value for key, value in variable.attrs.items() if key not in vars(derivation)}
    changed.attrs = others | derivation.attrs
    return changed


def is_from_users_map(links: xr.Dataset, name: str) -> bool:
    return Derivation.of(links, name).is_from_users_map


def lost_months(links: xr.Dataset, name: str) -> list[str]:
    """The user's monthly maps that a variable came from, and that the links no longer hold."""
    return [months for months in Derivation.of(links, name).own_months if months not in links]


def is_absent(links: xr.Dataset, name: str) -> xr.Variable:
    """Which links have no value of a variable. A lazy variable counts as present everywhere."""
    if name not in links.variables:
        return YES
    variable = links.variables[name]
    if variable.chunks is not None:
        return NO
    is_nan = xr.Variable(variable.dims, np.isnan(np.asarray(variable.values, float)))
    return is_nan.all(table_dim(name)) if name in TABLES else is_nan


class Match(NamedTuple):
    """How each link's value of one variable compares with the checksums that were recorded.

    ==========  ===========  ===========================================================
    the value   its inputs   what holds
    ==========  ===========  ===========================================================
    the same    the same     `derived`
    the same    changed      `derived` and `stale`
    changed     the same     `unknown` and `edited`: it was set by hand
    changed     changed      `unknown`, as for a link that the record does not have
    ==========  ===========  ===========================================================

    Nothing holds for a value that was recorded as given, or for a variable without a record.
    """

    derived: Flags = _FALSE
    stale: Flags = _FALSE
    unknown: Flags = _FALSE
    edited: Flags = _FALSE
    is_partly_given: bool = False  # some of the variable's values were recorded as given


class Origins:
    """Tells which values of some links were derived and which were given, as the links are now."""

    def __init__(self, links: xr.Dataset) -> None:
        self.links = links
        self.checksums = Checksums(links)
        self.matches: dict[str, Match] = {}
        self._sums: dict[tuple[str, bool], Sums] = {}
        self._as_input: dict[tuple[str, bool], dict[str, Sums]] = {}

    def derived(self, name: str) -> xr.Variable:
        """Where the value was derived, or is absent and so will be."""
        if name not in self.links.variables:
            return YES
        return self.checksums.as_variable(self.match(name).derived) | is_absent(self.links, name)

    def given(self, name: str) -> xr.Variable:
        """Where the value is from the user. What a map of theirs gave counts as that too."""
        if is_from_users_map(self.links, name):
            return ~is_absent(self.links, name)
        return ~self.derived(name)

    def names_given(self, names: Iterable[str]) -> list[str]:
        """Those of the variables that are given for any link."""
        return [
            name
            for name in names
            if name in self.links.variables
            and (is_from_users_map(self.links, name) or not self.match(name).derived.all())
            and self.given(name).any()
        ]

    def match(self, name: str) -> Match:
        if name not in self.matches:
            self.matches[name] = self._match(name)
        return self.matches[name]

    def _match(self, name: str) -> Match:
        attrs = self.links.variables[name].attrs
        if DERIVED_BY not in attrs:
            return Match()
        record = ChecksumPairs.parse(attrs.get(CHECKSUMS))
        by_link = record.by_link
        if by_link and self.checksums.is_lazy:
            return Match(unknown=_TRUE)
        value, inputs = self.hash_of_value(name, by_link), self.hash_of_inputs(name, by_link)
        # The record pairs a derived value with its inputs, and a given one with NOTHING.
        is_given = record.has_alone(value)
        is_fresh = record.has(value, inputs) | ~self.is_present(name, by_link)
        if by_link:  # whereas a whole variable that is partly given can still go stale
            is_fresh = is_fresh | is_given
        if is_fresh.all():
            return Match(derived=~is_given)
        same_value, same_inputs = record.has_first(value), record.has_second(inputs)
        derived = same_value & ~is_given
        # If both are in the record but not as a pair, they are those of two members. We cannot tell
        # which of the two was edited, so such a value is unknown.
        stale = derived & ~is_fresh & ~same_inputs
        unknown = ~is_fresh & ~stale
        edited = unknown & same_inputs & ~same_value
        return Match(derived, stale, unknown, edited, bool(record.has_second(NOTHING)))

    def is_present(self, name: str, by_link: bool) -> Flags:
        return np.asarray(self._hash(name, by_link) != NOTHING)

    def hash_of_value(self, name: str, by_link: bool) -> Sums:
        return combine([self._hash(name, by_link), self._labels(by_link)])

    def hash_of_inputs(self, name: str, by_link: bool, without: Iterable[str] = ()) -> Sums:
        """The checksum of all given values that a variable rests on. It is never NOTHING."""
        given = self._given_inputs(name, by_link, without).values()
        return np.asarray(combine([self._labels(by_link), *given]) | np.uint64(1))

    def _labels(self, by_link: bool) -> Sums:
        return self.checksums.of_labels if by_link else NOTHING

    def _hash(self, name: str, by_link: bool) -> Sums:
        if (name, by_link) not in self._sums:
            if by_link:
                is_mask = name == "elevation" and is_grid(self.links)
                self._sums[name, by_link] = self.checksums.of_each_link(name, nan_is_value=is_mask)
            else:
                self._sums[name, by_link] = self.checksums.of_whole(name)
        return self._sums[name, by_link]

    def _given_inputs(
        self, name: str, by_link: bool, without: Iterable[str] = ()
    ) -> dict[str, Sums]:
        """The checksums of the given values that a variable rests on, by their names.

        A derived input is looked through. `rain_m` reads `rain_rate`, for example. Where that came
        from ITU's map, `lat` and `lon` count in its place, so it does not matter whether the links
        hold a `rain_rate` at all. The variables of `without` are taken to be absent.
        """
        found: dict[str, Sums] = {}
        for parent in INPUTS.get(name, ()):
            if parent in without or parent not in self.links.variables:
                found |= self._given_inputs(parent, by_link)
                continue
            if (parent, by_link) not in self._as_input:
                self._as_input[parent, by_link] = self._given_through(parent, by_link)
            found |= self._as_input[parent, by_link]
        return found

    def _given_through(self, name: str, by_link: bool) -> dict[str, Sums]:
        """What one input adds: its own given values, and those behind its derived ones."""
        own = self._hash(name, by_link)
        if is_from_users_map(self.links, name):  # which no rule could give again
            return {name: own}
        derived = self.match(name).derived
        if not by_link:
            derived = np.asarray(derived.all())
        return self._given_inputs(name, by_link) | {name: np.where(derived, NOTHING, own)}


def record_origins(
    links: xr.Dataset,
    derived: Mapping[str, xr.Variable],
    doubted: Mapping[str, xr.Variable] | None = None,
) -> xr.Dataset:
    """The links with new checksums for the variables of `derived`, which says where each is ours.

    Their other values are recorded as given, except those that are `doubted`: these get no
    checksums, and so stay in doubt.
    """
    links = links.copy()
    origins = Origins(links)
    for name in INPUTS:  # in this order, since a record depends on those of the inputs
        if name in derived:
            _record(origins, name, derived[name], (doubted or {}).get(name, NO))
    return links


def _record(origins: Origins, name: str, derived: xr.Variable, doubted: xr.Variable) -> None:
    by_link = origins.checksums.by_link
    is_derived, is_doubted = (origins.checksums.as_array(one) for one in (derived, doubted))
    is_given = ~is_derived & ~is_doubted
    if by_link:
        is_present = origins.is_present(name, by_link)
        is_derived, is_given = is_derived & is_present, is_given & is_present
    else:
        is_present = _TRUE
        if is_given.any():
            is_present = ~origins.checksums.as_array(is_absent(origins.links, name))
        is_derived = (is_derived & is_present).any() & ~is_doubted.any()
        is_given = (is_given & is_present).any() & ~is_doubted.any()

    attrs = origins.links.variables[name].attrs
    if not (is_derived.any() or is_doubted.any()):  # all of it is the user's now
        for key in {CHECKSUMS, *vars(Derivation())} - {"source"}:
            attrs.pop(key, None)
        if "source" in attrs:
            attrs["source"] = "given"
        return
    value = origins.hash_of_value(name, by_link)
    pairs = [(value, origins.hash_of_inputs(name, by_link), is_derived), (value, NOTHING, is_given)]
    derivation = Derivation.of(origins.links, name)
    if derivation.is_from_users_map and set(INPUTS[name]) & set(MONTHLY):
        # A run without seasons drops the months, and that is no edit.
        pairs.append((value, origins.hash_of_inputs(name, by_link, without=MONTHLY), is_derived))
    origins.matches[name] = Match(derived=is_derived & ~is_given)  # which spares reading it back
    attrs.setdefault(DERIVED_BY, "rule")
    attrs[CHECKSUMS] = str(ChecksumPairs.of(by_link, *pairs))
    if derivation.source and is_given.any():
        attrs["source"] = _PARTLY_GIVEN + derivation.source
