"""The one place that reads how earlier releases kept their facts.

Before 0.4, the English of a variable's `source` or `comment` said how it had been worked out. The
sentences here are those releases' own, and must not follow any change to today's wording.
"""

from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from .glossary import MONTHLY_TABLES, PARAMETER_TABLES, PARAMETERS, QUANTITY, SERIES, TERMS
from .storms import STORMS, with_storms

Attrs = Mapping[Hashable, Any]

_USERS_MAP = "user's map"
_CHANGED = "today's value, changed"
_STARTS_OF_SOURCES = ("P.", "a fit to P.", _USERS_MAP, _CHANGED)
_MEAN_OF_MONTHS = "the mean of monthly_temperature"
_DEFAULT_DISH = "the default, where none was given"
_SETS_OF_MAPS = {"P.840-8": "2019", "P.840-9": "2025", "P.2145": "2025"}
_STAND_INS = {"standing in for P.2145": "p2145", "at the site's altitude": "p1853"}


def upgrade_links(links: xr.Dataset) -> xr.Dataset:
    """The links with today's attributes for the facts that an earlier release kept in prose."""
    attrs = {str(name): variable.attrs for name, variable in links.variables.items()}
    marks = {"checksums", "derived_by", QUANTITY}
    has_no_checksums = not any(marks & own.keys() for own in attrs.values())
    added = {}
    for name, own in attrs.items():
        if "derived_by" in own or QUANTITY in own:
            continue
        if "checksums" in own or (has_no_checksums and _was_derived(name, own, links)):
            added[name] = _derivation(name, own)
        elif name.startswith("today_") and own:  # no origin was kept, so its rule will be asked
            added[name] = {"derived_by": "rule"}
        elif own.get("comment") == _DEFAULT_DISH:
            added[name] = {"is_default": 1}
    if not added:
        return links
    links = links.copy()
    for name, facts in added.items():
        links.variables[name].attrs.update(facts)
    return links


def missing_maps_of(result: xr.Dataset) -> list[str]:
    """The maps for which others stood in, according to an earlier release's `map_sources`."""
    if result.attrs.get("package_version") != "0.1.0":
        return []
    sources = str(result.attrs.get("map_sources", ""))
    return [name for words, name in _STAND_INS.items() if words in sources]


def _was_derived(name: str, attrs: Attrs, links: xr.Dataset) -> bool:
    """The first releases had no checksums. A map's values had a source, and fits an error."""
    if name in PARAMETERS or name in PARAMETER_TABLES:
        is_fitted = "rain_fit_error" in links.variables and not name.endswith("_measured")
        return is_fitted and bool(attrs)  # after `drop_attrs`, every value is the user's
    return str(attrs.get("source", "")).startswith(_STARTS_OF_SOURCES)


def _derivation(name: str, attrs: Attrs) -> dict[str, Any]:
    """The attributes that `sites.origins.Derivation` reads."""
    source = str(attrs.get("source", "")).removeprefix("given, else ")
    of_itu = source.partition(_USERS_MAP)[0]
    if source.startswith(_CHANGED):
        method = "change"
    elif attrs.get("comment") == _MEAN_OF_MONTHS and _USERS_MAP in source:
        method = "mean_of_months"
    elif "Annex 1" in of_itu and (name == "rain_rate" or "from rainfall" in of_itu):
        method = "annex1"
    else:
        method = "user_map" if _USERS_MAP in source else "rule"
    months = [m for m in MONTHLY_TABLES if f"{m.removeprefix('monthly_')} ({_USERS_MAP}" in source]
    facts = {
        "derived_by": method,
        "own_months": " ".join(months),
        "model_set": next((own for mark, own in _SETS_OF_MAPS.items() if mark in of_itu), ""),
        "missing_map": next((own for mark, own in _STAND_INS.items() if mark in of_itu), ""),
    }
    if source == "P.836-6 median":
        facts["missing_map"] = "p1853"
    return {key: value for key, value in facts.items() if value}


def was_of_ensemble(coordinate: xr.Variable) -> bool:
    """Whether an earlier release made this the coordinate of an ensemble's members."""
    is_earlier = "member_of" not in coordinate.attrs
    return is_earlier and coordinate.attrs.get("long_name") == "member of an ensemble"


def upgrade_series(stored: xr.Dataset) -> None:
    """Give an earlier release's series the attributes `seasons` and `quantity`, in place."""
    if "generator_version" not in stored.attrs:
        return
    for name, variable in stored.variables.items():
        if name in SERIES:
            variable.attrs.setdefault("seasons", stored.attrs.get("seasons", "none"))
        is_series = "time" in variable.dims and name in TERMS
        if is_series and stored.attrs.get("package_version") == "0.1.0":
            variable.attrs.setdefault(QUANTITY, name)


def upgrade_storms(run: xr.Dataset) -> xr.Dataset:
    """A stored run with the mark of its storms, which earlier releases did not write."""
    if STORMS in run.variables["lat"].encoding or not {"seed", "step"} <= set(run.attrs):
        return run
    return with_storms(run)
