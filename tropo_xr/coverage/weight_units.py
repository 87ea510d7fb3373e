"""Whether weights are counts or densities, and per what area."""

import re
from typing import NamedTuple

import xarray as xr

from ..errors import InputError, InputWarning, warn

_LENGTHS = {"km": "km|kilomet(?:er|re)s?", "m": "m|met(?:er|re)s?", "mi": "mi|miles?"}
_KM2 = {"km": 1.0, "m": 1e-6, "mi": 1.609344**2}
_AREAS = {"ha|hectares?": 0.01, "acres?": 0.0040468564224}
_PER = r"(?:/|\bper\b)\s*(?P<times>\d+(?:\.\d+)?)?\s*"
_SQUARE = r"(?:sq\.?|square)\s*"
_COUNTS = re.compile(
    r"1|(?:number of )?(?:counts?|number|people|persons?|population|inhabitants|households"
    r"|terminals|users)(?:\s*(?:/|per)\s*(?:grid\W?)?(?:pixel|cell))?"
)
_HINTS_AT_DENSITY = re.compile(
    r"densi[td]|popdens|\b(?:p?dens\d*|pd|ppha?|per ?(?:sq|km|ha|hectare|m ?[2²])\w*"
    r"|sq ?km|km ?[2²]|ha 1)\b"
)
_OPTION = "(weight_units=, --weight-units)"
_STATE_IT = 'state it with weight_units="count" or "km-2" (--weight-units)'


class WeightUnits(NamedTuple):
    """What the values of a raster, an array or polygons mean."""

    per_km2: float | None  # the factor to a density per km²; None for counts
    reason: str  # why they were taken so

    def __str__(self) -> str:
        if self.per_km2 is None:
            return f"counts, {self.reason} {_OPTION}"
        area = {1: "km²", 100: "hectare"}.get(round(self.per_km2), f"{1 / self.per_km2:g} km²")
        return f"a density per {area}, {self.reason} {_OPTION}"


def _per_km2(units: str) -> float | None:
    """The factor from a density in these units to one per km², or None if they are no density."""
    text = re.sub(r"[\^{}()]|\*\*", "", units.lower().translate(str.maketrans("²¹⁻−_", "21-- ")))
    forms = {}
    for unit, names in _LENGTHS.items():
        squared = rf"{_SQUARE}(?:{names})|(?:{names})\s*(?:2|sq|squared)"
        forms[rf"(?:{_PER}(?:{squared})|\b(?:{names})\s*-2)\b"] = _KM2[unit]
    for names, km2 in _AREAS.items():
        forms[rf"(?:{_PER}(?:{names})|\b(?:{names})\s*-1)\b"] = km2
    for form, km2 in forms.items():
        if found := re.search(form, text):
            return 1 / (km2 * (float(found["times"] or 1) or 1))
    return None


def check_weight_units(given: object) -> WeightUnits | None:
    """Read the argument `weight_units`, which is None if it was not given."""
    if given is None:
        return None
    if isinstance(given, str):
        per_km2 = _per_km2(given)
        if per_km2 or given.strip().lower() in ("count", "counts"):
            return WeightUnits(per_km2, "as stated")
    raise InputError(
        f'weight_units is "count", or a density such as "km-2" or "ha-1", and not {given!r}'
    )


def assumed_counts(source: str, *names: object) -> WeightUnits:
    """Take values without units as counts, and warn if one of their names suggests otherwise."""
    words = re.sub(r"[\W_]+", " ", " ".join(map(str, (source, *names))).lower())
    if _HINTS_AT_DENSITY.search(words):
        warn(
            f"{source} was taken to hold counts, though it is named like a density; {_STATE_IT}",
            InputWarning,
        )
    return WeightUnits(None, "since no units say otherwise")


def units_of(data: xr.DataArray, source: str, stated: WeightUnits | None) -> WeightUnits:
    """The units that were stated, or else the array's own, or else counts."""
    if stated is not None:
        return stated
    own = str(data.attrs.get("units") or "").strip()
    reason = f"by the units {own!r}"
    if (per_km2 := _per_km2(own)) or _COUNTS.fullmatch(own.lower()):
        return WeightUnits(per_km2, reason)
    if re.search(r"(?i)dens|(/|\bper\b)\W*(sq|km|ha\b)", own):
        warn(f"the units {own!r} of {source} were taken as per km²; {_STATE_IT}", InputWarning)
        return WeightUnits(1.0, reason)
    titles = (data.attrs.get(key) for key in ("long_name", "standard_name"))
    return assumed_counts(source, data.name, *titles)
