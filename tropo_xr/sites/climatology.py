"""`climate`: the maps' values at each link."""

import functools
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..base.glossary import CLIMATE, CLIMATE_TABLES, MAP_PERCENT_ATTRS, Floats
from ..errors import InputWarning, check_choice, warn, warns_once
from ..maps.catalogue import LEVELS
from ..records.fields import UserMap, user_map
from ..records.files import Climate, find_maps
from ..records.times import MONTH_DAYS
from .batch import Batch, Rule
from .edits.lineage import INPUTS, Lineage, is_from_users_map, source_of
from .evaluation import as_links, complete, is_complete
from .intake import recognised, under
from .plausibility import check_map
from .rules.model_sets import annex_1_source, model_set
from .rules.rules_2019 import MEAN_OF_MONTHS, MONTH_AXIS, MONTHLY, annex_1_rain_rate

_RAIN = ("rain_rate", "point_rain_probability")
_REPLACEABLE = [
    name for name in (*MONTHLY, "altitude", *CLIMATE, *CLIMATE_TABLES) if name != "filled"
]


def _look_up_own(source: UserMap, links: Batch) -> tuple[Floats, NDArray[np.bool_]]:
    return links.once(
        ("user's map", id(source)), lambda _: source.look_up(links["lat"], links["lon"])
    )


def _from_user(source: UserMap, links: Batch) -> Floats:
    return _look_up_own(source, links)[0]


def _filled(in_itu_maps: Rule, own: Mapping[str, UserMap], links: Batch) -> NDArray[np.bool_]:
    filled = in_itu_maps(links)
    for name, source in own.items():
        needs = np.any([links.missing(target) for target in _targets(name)], axis=0)
        if needs.any():
            filled[needs] |= _look_up_own(source, links.subset(needs))[1]
    return filled


def _targets(name: str) -> tuple[str, ...]:
    """The variables that a map gives."""
    return _RAIN if name in MONTHLY else (name,)


@warns_once
def climate(
    links: xr.Dataset,
    *,
    maps: Climate | None = None,
    rain_rate_method: str = "map",
    models: str | None = None,
) -> xr.Dataset:
    """The links with their climate added. Values that were set by hand are kept.

    maps
        A dict that replaces ITU's maps by CF DataArrays, under the name of a climate variable,
        `altitude`, `monthly_rainfall` or `monthly_temperature`. Or a Dataset, a file or a list of
        them, in which rainfall and temperature are found by their usual names.
    rain_rate_method
        "annex1" makes `rain_rate` come from P.837's Annex 1 instead of its R₀.₀₁ map, as either
        monthly map does.
    models
        The set of editions: "2019" or "2025". By default that of the links, or else "2019".

    >>> tx.climate(links).rain_rate.values.round(1)  # mm/h
    array([29.6, 27.4])
    """
    check_choice("rain_rate_method", rain_rate_method, ("map", "annex1"))
    own = _own_maps(maps)
    by_annex_1 = rain_rate_method == "annex1" or bool(own.keys() & MONTHLY)
    replaced = set(own)
    if by_annex_1:
        replaced.update(_RAIN)
    if own:
        replaced.add("filled")
    dataset = under(models, _without_earlier(as_links(links), replaced))
    chosen = model_set(dataset)
    rules, sources = chosen.rules_for_links(dataset)
    own_sources = {name: source.source for name, source in own.items()}
    if by_annex_1:
        earlier = {
            name: source_of(dataset, name) for name in MONTHLY if is_from_users_map(dataset, name)
        }
        months = chosen.rules_and_sources()[1] | earlier | own_sources
        rules["rain_rate"] = annex_1_rain_rate
        sources |= dict.fromkeys(_RAIN, annex_1_source(months))
    sources |= own_sources
    rules |= {name: functools.partial(_from_user, source) for name, source in own.items()}
    rules["filled"] = functools.partial(_filled, rules["filled"], own)
    if "altitude" in own:  # `under` has filled in the terrain, and the elevation from there
        dataset = _without_earlier(dataset, {"altitude"})
        dataset = under(None, complete(dataset, ["altitude"], rules, sources))

    _check_own_maps(own, dataset)
    if rain_rate_method == "annex1" and is_complete(dataset, "rain_rate"):
        warn("rain_rate_method is not used, because every link has its rain_rate", InputWarning)

    levels = xr.Variable("map_percent", np.array(LEVELS), MAP_PERCENT_ATTRS)
    outputs = dict.fromkeys(("altitude", *CLIMATE, *chosen.laws))
    outputs |= dict.fromkeys(chosen.tables, levels)
    outputs |= {name: MONTH_AXIS for name in MONTHLY if name in own}  # for seasons
    completed = complete(dataset, outputs, rules, sources)
    if "temperature" in own and own["temperature"].is_mean_of_months:
        completed["temperature"].attrs["comment"] = MEAN_OF_MONTHS
    return under(None, completed)  # any parameters follow


def _check_own_maps(own: Mapping[str, UserMap], links: xr.Dataset) -> None:
    for name, source in own.items():
        if name == "altitude":
            continue
        targets, others = _targets(name), own.keys() - {name}
        if all(is_complete(links, target) or target in others for target in targets):
            warn(
                f"the {name} map is not used, because every link has its {' and '.join(targets)}",
                InputWarning,
            )
        else:
            check_map(name, source, links, targets)
    if "altitude" in own and not is_from_users_map(links, "altitude"):
        warn("the altitude map is not used, because every link has its altitude", InputWarning)


def _without_earlier(links: xr.Dataset, names: Collection[str]) -> xr.Dataset:
    """The links without what earlier maps gave for these variables.

    Values that were set by hand stay.
    """
    links = recognised(links, names)
    lineage = Lineage.of(links)
    for name in (name for name in INPUTS if name in names and name in links.variables):
        is_earlier = lineage.derived(name) | lineage.sums.variable(lineage.came_along(name))
        if is_earlier.all():
            links = links.drop_vars(name)
        else:
            by_hand = links[name].where(~is_earlier)
            links = links.assign({name: by_hand})
    return links


def _own_maps(maps: Climate | None) -> dict[str, UserMap]:
    has_our_names = isinstance(maps, xr.Dataset) and set(maps.data_vars) <= set(_REPLACEABLE)
    found: Any = maps if has_our_names else find_maps({} if maps is None else maps)
    for name in found:
        check_choice("map", name, _REPLACEABLE)
    own = {name: user_map(name, data) for name, data in found.items()}
    months = own.get("monthly_temperature")
    if months and found is not maps:  # a file's temperature is the year's too
        own["temperature"] = replace(
            months,
            values=np.average(months.values, axis=0, weights=MONTH_DAYS),
            is_mean_of_months=True,
        )
    return own
