"""`climate`: the maps' values at each link."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..base.glossary import CLIMATE, CLIMATE_TABLES, MAP_PERCENT_ATTRS, Floats
from ..errors import InputError, InputWarning, check_choice, warn
from ..itu import p837
from ..maps.catalogue import CATALOGUE, LEVELS
from ..maps.user.fields import UserMap, user_map
from ..maps.user.files import Climate, find_maps
from ..maps.user.times import MONTH_DAYS
from .batch import Batch, Rule
from .evaluation import complete, is_complete
from .model_sets import model_set, under
from .plausibility import check_map
from .rules_2019 import MONTH_AXIS, MONTHLY, monthly

_REPLACEABLE = [name for name in (*MONTHLY, "altitude", *CLIMATE, *CLIMATE_TABLES) if name != "filled"]


def _look_up_own(source: UserMap, links: Batch) -> tuple[Floats, Any]:
    return links.once(("user's map", id(source)), lambda _: source.look_up(links["lat"], links["lon"]))


def _from_user(source: UserMap, links: Batch) -> Floats:
    return _look_up_own(source, links)[0]


def _filled(in_itu_maps: Rule, own: Mapping[str, UserMap], links: Batch) -> Any:
    filled = in_itu_maps(links)
    for name, source in own.items():
        if (needs := np.any([links.missing(target) for target in _targets(name)], axis=0)).any():
            filled[needs] |= _look_up_own(source, links.subset(needs))[1]
    return filled


def _targets(name: str) -> tuple[str, ...]:
    """The variables that a map gives."""
    return ("rain_rate", "point_rain_probability") if name in MONTHLY else (name,)


def _annex_1_rain_rate(links: Batch) -> Floats:
    return p837.rain_rate(percent=0.01, **monthly(links))


def climate(
    links: xr.Dataset, *, maps: Climate | None = None, rain_rate_method: str = "map", models: str | None = None
) -> xr.Dataset:
    """The links with their climate added. Values that they already have are kept.

    maps
        A dict that replaces ITU's maps by CF DataArrays, under the name of a climate variable, `altitude`,
        `monthly_rainfall` or `monthly_temperature`. Or a Dataset, a file or a list of them, in which rainfall and
        temperature are found by their usual names.
    rain_rate_method
        "annex1" makes `rain_rate` come from P.837's Annex 1 instead of its R₀.₀₁ map, as either monthly map does.
    models
        The set of editions: "2019" or "2025". By default that of the links, or else "2019".

    >>> tx.climate(links).rain_rate.values.round(1)  # mm/h
    array([29.6, 27.4])
    """
    check_choice("rain_rate_method", rain_rate_method, ("map", "annex1"))
    dataset = under(models, links)
    chosen = model_set(dataset)
    rules, sources = chosen.rules_and_sources()
    own = _own_maps(maps)
    sources |= {name: source.source for name, source in own.items()}
    if rain_rate_method == "annex1" or own.keys() & MONTHLY:
        rainfall, temperature = (sources[name] for name in MONTHLY)
        origin = f"{sources['point_rain_probability']}, from rainfall ({rainfall}) and temperature ({temperature})"
        rules["rain_rate"] = _annex_1_rain_rate
        sources |= {name: origin for name in ("rain_rate", "point_rain_probability") if name not in own}
    rules |= {name: functools.partial(_from_user, source) for name, source in own.items()}
    rules["filled"] = functools.partial(_filled, rules["filled"], own)
    if "altitude" in own and dataset["altitude"].attrs.get("source") == CATALOGUE["p1511"].edition:
        dataset = dataset.drop_vars("altitude")  # links() fills it in, so the user had no chance to leave it out
    for name, source in own.items():
        if stale := [n for n in _targets(name) if n in dataset and _came_from_a_map(dataset[n], n)]:
            raise InputError(f"the links already have {stale[0]} from a map; pass the links before climate() filled it")
        if all(is_complete(dataset, target) or target in own.keys() - {name} for target in _targets(name)):
            warn(f"the {name} map is not used, because every link has its {' and '.join(_targets(name))}", InputWarning)
        elif not any(target in dataset for target in _targets(name)[1:]):
            check_map(name, source, dataset)
    if (
        rain_rate_method == "annex1"
        and is_complete(dataset, "rain_rate")
        and "Annex 1" not in str(dataset["rain_rate"].attrs)
    ):
        warn("rain_rate_method is not used, because every link has its rain_rate", InputWarning)
    levels = xr.Variable("map_percent", np.array(LEVELS), MAP_PERCENT_ATTRS)
    outputs = dict.fromkeys(("altitude", *CLIMATE, *chosen.laws)) | dict.fromkeys(chosen.tables, levels)
    outputs |= {name: MONTH_AXIS for name in MONTHLY if name in own}  # for seasons
    return complete(dataset, outputs, rules, sources)


def _own_maps(maps: Climate | None) -> dict[str, UserMap]:
    has_our_names = isinstance(maps, xr.Dataset) and set(maps.data_vars) <= set(_REPLACEABLE)
    found: Any = maps if has_our_names else find_maps({} if maps is None else maps)
    for name in found:
        check_choice("map", name, _REPLACEABLE)
    own = {name: user_map(name, data) for name, data in found.items()}
    if found is not maps and (months := own.get("monthly_temperature")):  # a file's temperature is the year's too
        own["temperature"] = replace(months, values=np.average(months.values, axis=0, weights=MONTH_DAYS))
    return own


def _came_from_a_map(variable: xr.DataArray, name: str) -> bool:
    return name != "altitude" and "source" in variable.attrs
