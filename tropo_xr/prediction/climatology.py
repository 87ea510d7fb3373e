"""`climate`: the maps' values at each link."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..base.glossary import CLIMATE, CLIMATE_TABLES, MAP_PERCENT_ATTRS, Floats
from ..errors import InputError, InputWarning, check_choice, warn
from ..itu import p835, p836, p837, p839
from ..maps import cache
from ..maps.catalogue import CATALOGUE, LEVELS
from ..maps.user.fields import UserMap, user_map
from ..maps.user.files import Climate, find_maps
from ..maps.user.times import MONTH_DAYS
from .batch import Batch, Rule
from .evaluation import complete, is_complete
from .link_rules import LINK_RULES, complete_links
from .paths import scintillation_sigma
from .plausibility import check_map, sample_of

_MONTHLY = ("monthly_rainfall", "monthly_temperature")
_REPLACEABLE = [name for name in (*_MONTHLY, "altitude", *CLIMATE, *CLIMATE_TABLES) if name != "filled"]
# Variable → the map that holds it under the same name
_PLAIN_LOOK_UPS = {
    "rain_rate": "p837",
    "monthly_rainfall": "p837_monthly",
    "monthly_temperature": "p1510",
    "temperature": "p1510",
    "wet_refractivity": "p453",
    "liquid_water_m": "p840",
    "liquid_water_sigma": "p840",
    "liquid_water_probability": "p840",
}
STANDARD_PRESSURE = f"{p835.EDITION} at the site's altitude"


def _look_up(map_name: str, variable: str, links: Batch) -> Floats:
    return links.look_up(map_name, variable)


def _look_up_own(source: UserMap, links: Batch) -> tuple[Floats, Any]:
    return links.once(("user's map", id(source)), lambda _: source.look_up(links["lat"], links["lon"]))


def _from_user(source: UserMap, links: Batch) -> Floats:
    return _look_up_own(source, links)[0]


def _map_levels(name: str, levels: Sequence[int], links: Batch) -> Floats:
    """One of the tables on `map_percent`, at these positions in LEVELS."""
    if name == "liquid_water_exceeded":
        stencil, arrays = links.on_map("p840")
        return np.stack([stencil.interpolate(arrays[name][level]) for level in levels], axis=-1)
    stencil, arrays = links.on_map("p836")
    heights = {"from_altitude": stencil.gather(arrays["altitude"]), "altitude": links["altitude"]}
    at_station = (
        p836.scale_to_altitude(
            value=stencil.gather(arrays[name][level]),
            scale_height=stencil.gather(arrays["scale_height"][level]),
            **heights,
        )
        for level in levels
    )
    return np.stack([stencil.combine(corners) for corners in at_station], axis=-1)


def exceeded(links: Batch, name: str, percent: Floats) -> Floats:
    """A table's value at percentages of shape (links or 1, n), linear in ln p (P.836 step g, P.840 step d)."""
    position = np.interp(np.log(percent), np.log(LEVELS), np.arange(len(LEVELS)))
    below, above = np.floor(position).astype(int), np.ceil(position).astype(int)
    if name in links.given or links.rules[name] is not CLIMATE_RULES[name]:
        table = links[name]
        links.refuse(np.isnan(table).any(axis=1), f"{name} needs a value at every map_percent, or at none")
    else:  # most calls need only a few of the 18 maps
        levels = np.union1d(below, above)
        table = np.empty((links.size, len(LEVELS)))
        table[:, levels] = _map_levels(name, levels.tolist(), links)
    low, high = (np.take_along_axis(table, level, axis=1) for level in (below, above))
    return low + (high - low) * (position - below)


def _monthly(links: Batch) -> dict[str, Floats]:
    return {name: links[name] for name in _MONTHLY}


def _filled(links: Batch, own: Mapping[str, UserMap] | None = None) -> Any:
    filled = (links.look_up("p840", "filled") > 0) | (links.look_up("p836", "filled") > 0)
    for name, source in (own or {}).items():
        if (needs := np.any([links.missing(target) for target in _targets(name)], axis=0)).any():
            filled[needs] |= _look_up_own(source, links.subset(needs))[1]
    return filled


def _targets(name: str) -> tuple[str, ...]:
    """The variables that a map gives."""
    return ("rain_rate", "point_rain_probability") if name in _MONTHLY else (name,)


def _annex_1_rain_rate(links: Batch) -> Floats:
    return p837.rain_rate(percent=0.01, **_monthly(links))


CLIMATE_RULES: dict[str, Rule] = {
    **LINK_RULES,
    **{name: functools.partial(_look_up, source, name) for name, source in _PLAIN_LOOK_UPS.items()},
    **{name: functools.partial(_map_levels, name, range(len(LEVELS))) for name in CLIMATE_TABLES},
    "point_rain_probability": lambda links: p837.rain_probability(**_monthly(links)),
    "rain_height": lambda links: p839.rain_height(isotherm_height=links.look_up("p839", "isotherm_height")),
    "pressure": lambda links: p835.pressure(altitude=links["altitude"]),
    "vapour_density": lambda links: exceeded(links, "vapour_density_exceeded", np.array([[50.0]]))[:, 0],
    "filled": _filled,
    "scintillation_sigma": scintillation_sigma,  # for prediction and synthesis alike
}
CLIMATE_SOURCES = {name: CATALOGUE[source].edition for name, source in _PLAIN_LOOK_UPS.items()} | {
    "point_rain_probability": f"{p837.EDITION} Annex 1",
    "rain_height": p839.EDITION,
    "pressure": STANDARD_PRESSURE,
    "vapour_density": f"{p836.EDITION} median",
    "vapour_content_exceeded": p836.EDITION,
    "vapour_density_exceeded": p836.EDITION,
    "liquid_water_exceeded": CATALOGUE["p840"].edition,
}


def default_rules() -> tuple[dict[str, Rule], dict[str, str]]:
    """The rule and the source of each variable. The P.1853-2 grids are used once they have been imported."""
    rules, sources = dict(CLIMATE_RULES), dict(CLIMATE_SOURCES)
    for name in ("pressure", "vapour_density") if cache.is_cached("p1853") else ():
        rules[name], sources[name] = functools.partial(_look_up, "p1853", name), CATALOGUE["p1853"].edition
    return rules, sources


def climate(links: xr.Dataset, *, maps: Climate | None = None, rain_rate_method: str = "map") -> xr.Dataset:
    """The links with their climate added. Values that they already have are kept.

    maps
        A dict that replaces ITU's maps by CF DataArrays, under the name of a climate variable, `altitude`,
        `monthly_rainfall` or `monthly_temperature`. Or a Dataset, a file or a list of them, in which rainfall and
        temperature are found by their usual names.
    rain_rate_method
        "annex1" makes `rain_rate` come from P.837's Annex 1 instead of its R₀.₀₁ map, as either monthly map does.
    """
    check_choice("rain_rate_method", rain_rate_method, ("map", "annex1"))
    dataset, (rules, sources) = complete_links(links), default_rules()
    own = _own_maps(maps)
    sources |= {name: source.source for name, source in own.items()}
    if rain_rate_method == "annex1" or own.keys() & _MONTHLY:
        origin = (
            f"{p837.EDITION} Annex 1, from rainfall ({sources[_MONTHLY[0]]}) and temperature ({sources[_MONTHLY[1]]})"
        )
        rules["rain_rate"] = _annex_1_rain_rate
        sources |= {name: origin for name in ("rain_rate", "point_rain_probability") if name not in own}
    rules |= {name: functools.partial(_from_user, source) for name, source in own.items()}
    rules["filled"] = functools.partial(_filled, own=own)
    if "altitude" in own and dataset["altitude"].attrs.get("source") == CATALOGUE["p1511"].edition:
        dataset = dataset.drop_vars("altitude")  # links() fills it in, so the user had no chance to leave it out
    for name, source in own.items():
        if stale := [n for n in _targets(name) if n in dataset and _came_from_a_map(dataset[n], n)]:
            raise InputError(f"the links already have {stale[0]} from a map; pass the links before climate() filled it")
        if all(is_complete(dataset, target) or target in own.keys() - {name} for target in _targets(name)):
            warn(f"the {name} map is not used, because every link has its {' and '.join(_targets(name))}", InputWarning)
        elif not any(target in dataset for target in _targets(name)[1:]):
            check_map(name, source, sample_of(dataset))
    if (
        rain_rate_method == "annex1"
        and is_complete(dataset, "rain_rate")
        and "Annex 1" not in str(dataset["rain_rate"].attrs)
    ):
        warn("rain_rate_method is not used, because every link has its rain_rate", InputWarning)
    levels = xr.Variable("map_percent", np.array(LEVELS), MAP_PERCENT_ATTRS)
    outputs = dict.fromkeys(("altitude", *CLIMATE)) | dict.fromkeys(CLIMATE_TABLES, levels)
    return complete(dataset, outputs, rules, sources)


def _own_maps(maps: Climate | None) -> dict[str, UserMap]:
    has_our_names = isinstance(maps, xr.Dataset) and set(maps.data_vars) <= set(_REPLACEABLE)
    found: Any = maps if has_our_names else find_maps({} if maps is None else maps)
    for name in found:
        check_choice("map", name, _REPLACEABLE)
    own = {name: user_map(name, data) for name, data in found.items()}
    if found is not maps and (monthly := own.get("monthly_temperature")):  # a file's temperature is the year's too
        own["temperature"] = replace(monthly, values=np.average(monthly.values, axis=0, weights=MONTH_DAYS))
    return own


def _came_from_a_map(variable: xr.DataArray, name: str) -> bool:
    return name != "altitude" and "source" in variable.attrs
