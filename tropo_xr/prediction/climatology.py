"""`climate`: the maps' values at each link."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..base.glossary import CLIMATE, CLIMATE_TABLES, MAP_PERCENT_ATTRS, Floats
from ..errors import InputError, check_choice
from ..itu import p835, p836, p837, p839
from ..maps import cache
from ..maps.catalogue import CATALOGUE, LEVELS
from ..maps.climate_data import UserMap, user_map
from .batch import Batch, Rule
from .evaluation import complete
from .link_rules import LINK_RULES, complete_links
from .paths import scintillation_sigma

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


def _from_user(source: UserMap, links: Batch) -> Floats:
    return source.interpolate(links["lat"], links["lon"])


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


def _filled(links: Batch) -> Any:
    return (links.look_up("p840", "filled") > 0) | (links.look_up("p836", "filled") > 0)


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


def climate(
    links: xr.Dataset, *, maps: Mapping[str, xr.DataArray] | None = None, rain_rate_method: str = "map"
) -> xr.Dataset:
    """The links with their climate added. Values that they already have are kept.

    `maps` replaces ITU's maps by CF DataArrays, under the name of a climate variable, `altitude`,
    `monthly_rainfall` or `monthly_temperature`. Either monthly map, or `rain_rate_method="annex1"`, makes
    `rain_rate` come from P.837's Annex 1 instead of its R₀.₀₁ map.
    """
    check_choice("rain_rate_method", rain_rate_method, ("map", "annex1"))
    if not isinstance(maps, Mapping | None):
        raise InputError("maps must be a dict, such as {'monthly_rainfall': era5['tp']}")
    dataset, (rules, sources) = complete_links(links), default_rules()
    own = {}
    for name, data in (maps or {}).items():
        check_choice("map", name, _REPLACEABLE)
        own[name] = user_map(name, data)
        sources[name] = own[name].source
    if rain_rate_method == "annex1" or own.keys() & _MONTHLY:
        origin = (
            f"{p837.EDITION} Annex 1, from rainfall ({sources[_MONTHLY[0]]}) and temperature ({sources[_MONTHLY[1]]})"
        )
        rules["rain_rate"] = _annex_1_rain_rate
        sources |= {name: origin for name in ("rain_rate", "point_rain_probability") if name not in own}
    rules |= {name: functools.partial(_from_user, source) for name, source in own.items()}
    targets = {*own} | ({"rain_rate", "point_rain_probability"} if own.keys() & _MONTHLY else set())
    if "altitude" in own and dataset["altitude"].attrs.get("source") == CATALOGUE["p1511"].edition:
        dataset = dataset.drop_vars("altitude")  # links() fills it in, so the user had no chance to leave it out
    elif stale := [n for n in targets if dataset.get(n) is not None and _came_from_a_map(dataset[n], n)]:
        raise InputError(f"the links already have {stale[0]} from a map; pass the links before climate() filled it")
    levels = xr.Variable("map_percent", np.array(LEVELS), MAP_PERCENT_ATTRS)
    outputs = dict.fromkeys(("altitude", *CLIMATE)) | dict.fromkeys(CLIMATE_TABLES, levels)
    return complete(dataset, outputs, rules, sources)


def _came_from_a_map(variable: xr.DataArray, name: str) -> bool:
    return name != "altitude" and "source" in variable.attrs
