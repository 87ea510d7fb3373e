"""The warnings of a call: of links outside a model's range, and of given values that it ignores."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

import numpy as np
import xarray as xr

from ..base.arrays import Floats
from ..base.glossary import (
    BUDGET,
    CLIMATE,
    CLIMATE_TABLES,
    MONTHLY_TABLES,
    PARAMETER_TABLES,
    PARAMETERS,
    outside_range,
)
from ..errors import InputWarning, RangeWarning, warn
from .batch import Batch
from .evaluation import evaluate
from .origins import YES, Derivation, Origins, is_from_users_map
from .preparation import PreparedLinks
from .rules.geometry import is_terrestrial, terrain
from .rules.rules_2019 import RULES, annex_1_rain_rate

_Result = TypeVar("_Result")
_ALOFT = 2.0  # km: a summit may stand this far above the map's terrain


def warn_outside(model: str, notes: list[str], bound: xr.DataArray | None = None) -> None:
    """Gives the one range warning of a call, from its `notes`. A lazy `bound` is not computed for
    it.
    """
    parts = [f"{'; '.join(notes)}, the range of {model}"] if notes else []
    if bound is not None and bound.chunks is None and (count := int((np.abs(bound) == 1).sum())):
        parts.append(
            f"{count:,} of {bound.size:,} results lie beyond the model's percentages: see 'bound'"
        )
    if parts:
        warn("; ".join(parts), RangeWarning)


def link_notes(
    links: xr.Dataset, ranges: Mapping[str, tuple[float, float]], among: xr.Variable | bool = True
) -> list[str]:
    """A phrase for each variable that is outside its range. `grid` has warned of lazy ones."""
    notes = []
    for name, limits in ranges.items():
        if name in links.variables and links.variables[name].chunks is None:
            values = links.variables[name].to_base_variable().where(among).values
            notes += outside_range(name, values, *limits)
    return notes


def path_notes(links: xr.Dataset) -> list[str]:
    """Phrases for links outside the ranges of P.1853, in which all of P.618 is valid too."""
    slant = links.variables["path_length"].isnull() if "path_length" in links else YES
    notes = link_notes(
        links, {"frequency": (4, 55), "elevation": (5, 90), "min_elevation": (5, 90)}, slant
    )
    return notes + link_notes(links, {"frequency": (4, 40), "path_length": (2, 60)}, ~slant)


def _height_above_ground(links: Batch) -> dict[str, Floats]:
    return {"height": np.where(is_terrestrial(links), 0, links["altitude"] - terrain(links))}


def warn_if_aloft(links: xr.Dataset) -> None:
    """Warns of links far above the ground, since the models of cloud and turbulence take no
    altitude.
    """
    if links["altitude"].chunks is not None or not (links["altitude"].values > _ALOFT).any():
        return
    place = links[[name for name in ("lat", "lon", "altitude", "path_length") if name in links]]
    heights = evaluate(_height_above_ground, place, {"height": None}, {})["height"]
    if count := int((heights > _ALOFT).sum()):
        warn(
            f"the altitude of {count:,} of the links is up to {float(heights.max()):.1f} km above "
            "the terrain, but their cloud and scintillation are those of the ground",
            RangeWarning,
        )


def quietly(function: Callable[..., _Result], *arguments: object, **options: object) -> _Result:
    """Calls a function without our warnings, for a comparison with a result that has had its own."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RangeWarning)
        warnings.simplefilter("ignore", InputWarning)  # about values that the run used
        return function(*arguments, **options)


_NOTICEABLE = 0.05
_OPTIONAL = [
    name
    for name in (*CLIMATE, *CLIMATE_TABLES, *PARAMETERS, *PARAMETER_TABLES)
    if name not in ("filled", "rain_curve") and not name.endswith("_error")
]


def _change_by_months(links: Batch) -> dict[str, Floats]:
    """How far the links' own months would move the rain rate of P.837's Annex 1, as a fraction."""
    itus = Batch({name: links[name] for name in ("lat", "lon")}, links.rules)
    ratio = (annex_1_rain_rate(links) + 1) / (annex_1_rain_rate(itus) + 1)
    return {"change": np.abs(np.log(ratio))}


def _warn_of_unused_months(origins: Origins, call: str) -> None:
    """Warns of months that were assigned by hand, which set the rain rate only on request."""
    links = origins.links
    months = origins.names_given(MONTHLY_TABLES)
    has_map = any(is_from_users_map(links, name) for name in months)
    by_annex_1 = Derivation.of(links, "rain_rate").derived_by == "annex1"
    if not months or has_map or by_annex_1 or links.chunks:
        return
    places = links[[*months, "lat", "lon"]]
    change = evaluate(_change_by_months, places, {"change": None}, RULES)["change"].variable
    if ((change > _NOTICEABLE) & ~origins.given("rain_rate")).any():
        warn(
            f"{call} takes rain_rate from ITU's map, "
            f"and not from the given {' and '.join(months)}; "
            "tx.climate(links, rain_rate_method='annex1') works it out from them",
            InputWarning,
        )


def _came_with_months(links: xr.Dataset, name: str) -> bool:
    """Whether a user's monthly maps gave the variable. They give more than most calls read."""
    derivation = Derivation.of(links, name)
    return derivation.is_from_users_map and derivation.derived_by in ("annex1", "change")


def warn_of_unused(prepared: PreparedLinks, used: Iterable[str], call: str) -> None:
    """Warns of the climate values and parameters that were given, and that `call` does not read."""
    links, origins = prepared.dataset, prepared.origins
    read = set(used)
    read |= {
        name for name in _OPTIONAL if name in links.variables and _came_with_months(links, name)
    }
    if unused := origins.names_given(name for name in _OPTIONAL if name not in read):
        warn(f"{call} does not use the given {', '.join(unused)}", InputWarning)
    if "rain_rate" in read:
        _warn_of_unused_months(origins, call)


def warn_of_unused_budget(links: PreparedLinks, call: str) -> None:
    """Warns of a budget in a call that holds a margin against the attenuation alone."""
    names = links.origins.names_given(BUDGET)
    if not names:
        return
    cure = "tx.capacity gives the availability of a budget"
    if names == ["power_control"]:
        cure = "add it to the margin"
    warn(
        f"{call} holds the margin against the attenuation, and does not use {', '.join(names)}; "
        f"{cure}",
        InputWarning,
    )
