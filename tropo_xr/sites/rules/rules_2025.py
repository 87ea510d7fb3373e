"""The climate and the clear air of `models="2025"`: P.2145, P.840-9 and P.676-13."""

import functools
from dataclasses import replace
from types import EllipsisType

import numpy as np
from numpy.typing import NDArray

from ...base.arrays import Floats
from ...errors import StoreError
from ...itu import p676_13, p840_9, p1057, p2145
from ...maps import cache
from ...maps.catalogue import CATALOGUE, LEVELS, RECENT_LEVELS
from ..batch import Batch, Rule
from ..evaluation import Rulebook
from ..origins import Derivation
from . import rules_2019
from .shared import VAPOUR_PERCENT, MapTable, exceeded, is_from_maps

AIR = ("pressure", "temperature", "vapour_density")
TABLES = (*rules_2019.TABLES, "pressure_exceeded", "temperature_exceeded")
WEIBULL = ("vapour_content_k", "vapour_content_lambda")
_OF_P2145 = (*AIR, *(table for table in TABLES if table != "liquid_water_exceeded"))
_NEEDED = ("p840_9", "p840_9_law", "p676_oxygen", "p676_vapour")
_LEAST_CLOUD = np.float32(0.02)  # %, as the maps hold it


def at_station(map_name: str, name: str, links: Batch, level: int | EllipsisType = ...) -> Floats:
    """A value of P.2145's maps. Each grid point is moved to the station's altitude before
    interpolation.
    """
    stencil, arrays = links.on_map(map_name)

    def corners(variable: str) -> Floats:
        return links.once((map_name, variable), lambda _: stencil.gather(arrays[variable]))

    values = stencil.gather(arrays[name][level])
    heights = {"from_altitude": corners("altitude"), "altitude": links["altitude"]}
    if name.startswith("temperature"):
        values = p2145.shift_to_altitude(
            temperature=values, lapse_rate=corners("lapse_rate"), **heights
        )
    elif name != "vapour_content_k":
        scale = corners("pressure_scale_height" if name.startswith("pressure") else "scale_height")
        values = p2145.scale_to_altitude(value=values, scale_height=scale, **heights)
    return stencil.combine(values)


def _cloud_law(name: str, links: Batch) -> Floats:
    """One parameter of P.840-9's law of cloud.

    Beside a grid point with next to no cloud there is none (eq. 15), and m and σ are placeholders.
    """
    stencil, arrays = links.on_map("p840_9_law")
    is_clear = stencil.gather(arrays["liquid_water_probability"]) <= _LEAST_CLOUD
    cloudless = (is_clear & (stencil.weights != 0)).any(axis=0)
    values = stencil.interpolate(arrays[name])
    if name == "liquid_water_sigma":
        return np.maximum(np.where(cloudless, 1.0, values), 1e-6)  # 27 points have a σ of 0
    return np.where(cloudless, 0.0, values)


def coefficients(table: str, links: Batch) -> Floats:
    """The four coefficients of one of P.676-13's tables at each link's frequency, on (link, 1, 4)."""
    frequency = links["frequency"]
    known = cache.load(table)
    links.refuse(
        (frequency < 1) | (frequency > 350), f"the tables of {p676_13.EDITION} are for 1 to 350 GHz"
    )
    columns = [
        np.interp(frequency, known["frequency"].values, column)
        for column in known["coefficients"].values.T
    ]
    return np.stack(columns, axis=-1)[:, None]


def _mean_air(links: Batch) -> dict[str, Floats]:
    return {name: links[name][:, None] for name in AIR}


def oxygen_attenuation(links: Batch, air: dict[str, Floats]) -> Floats:
    """Oxygen's attenuation in dB (§1.2): the mean air absorbs, over the equivalent height of `air`."""
    path = {name: links[name][:, None] for name in ("frequency", "elevation")}
    per_km = links.once(
        "oxygen per km",
        lambda _: p676_13.oxygen_attenuation(equivalent_height=1.0, **path, **_mean_air(links)),
    )
    return per_km * p676_13.oxygen_equivalent_height(
        coefficients=coefficients("p676_oxygen", links), **air
    )


def vapour_attenuation(links: Batch, content: Floats) -> Floats:
    """The attenuation in dB by columnar vapour contents, which are on (link, n)."""
    path = {
        "coefficients": coefficients("p676_vapour", links),
        "elevation": links["elevation"][:, None],
    }
    return p676_13.vapour_attenuation(vapour_content=content, **path, **_mean_air(links))


def gas_and_cloud(links: Batch, percent: Floats) -> tuple[Floats, Floats]:
    oxygen = oxygen_attenuation(
        links, {name: exceeded(links, f"{name}_exceeded", percent) for name in AIR}
    )
    vapour = vapour_attenuation(links, exceeded(links, "vapour_content_exceeded", percent))
    cloud = links["cloud_cap"][:, None] * exceeded(links, "liquid_water_exceeded", percent)
    return oxygen + vapour, cloud


def _cloud_cap(links: Batch) -> Floats:
    return p840_9.cloud_attenuation(
        liquid_water=1.0, frequency=links["frequency"], elevation=links["elevation"]
    )


def _weibull(has_map: bool, name: str, links: Batch) -> Floats:
    """P.2145's law. Without it, or for the user's own contents, the fit of P.1853-2's SS_WV_1."""
    table = "vapour_content_exceeded"
    if has_map and is_from_maps(links, table):
        return at_station("p2145_weibull", name, links)
    law = p1057.fit_weibull(
        percent=VAPOUR_PERCENT, attenuation=exceeded(links, table, VAPOUR_PERCENT[None])
    )
    fitted = law[WEIBULL.index(name)]
    if has_map and table in links.given:
        is_the_maps = np.isclose(links[table], links.rules[table](links), rtol=1e-6).all(axis=1)
        return np.where(is_the_maps, at_station("p2145_weibull", name, links), fitted)
    return fitted


def _at_every_level(name: str, links: Batch, level: int) -> Floats:
    return links[name]


def _filled(has_map: bool, links: Batch) -> NDArray[np.bool_]:
    return links.look_up("p2145" if has_map else "p836", "filled") > 0


def rulebook() -> Rulebook:
    """The rules of this set. The maps of 2019 stand in for P.2145's until those are imported."""
    absent = dict.fromkeys(CATALOGUE[name].edition for name in _NEEDED if not cache.is_cached(name))
    if absent:
        raise StoreError(
            f"models='2025' needs ITU's files for {' and '.join(absent)}; run: "
            "tropo-xr maps download"
        )
    has_air, has_weibull = cache.is_cached("p2145"), cache.is_cached("p2145_weibull")
    rules: dict[str, Rule] = rules_2019.RULES | {
        **{name: functools.partial(_cloud_law, name) for name in rules_2019.CLOUD_LAW},
        **{name: functools.partial(_weibull, has_weibull, name) for name in WEIBULL},
        **{
            f"{name}_exceeded": MapTable(LEVELS, functools.partial(_at_every_level, name))
            for name in AIR[:2]
        },
        "liquid_water_exceeded": MapTable(
            RECENT_LEVELS, functools.partial(rules_2019.liquid_water_at, "p840_9")
        ),
        "filled": functools.partial(_filled, has_air),
        "cloud_cap": _cloud_cap,
        "oxygen": lambda links: oxygen_attenuation(links, _mean_air(links))[:, 0],
    }
    for name in _OF_P2145 if has_air else ():
        rule = functools.partial(at_station, "p2145", name)
        rules[name] = rule if name in AIR else MapTable(RECENT_LEVELS, rule)
    return Rulebook(rules, _derivations(has_air, has_weibull))


def _derivations(has_air: bool, has_weibull: bool) -> dict[str, Derivation]:
    found = {
        name: replace(earlier, source=earlier.source.replace("P.837-7", "P.837-8"))
        for name, earlier in rules_2019.DERIVATIONS.items()
    }
    found |= {f"{name}_exceeded": found[name] for name in AIR[:2]}
    cloud = Derivation(p840_9.EDITION, model_set="2025")
    found |= dict.fromkeys((*rules_2019.CLOUD_LAW, "liquid_water_exceeded"), cloud)
    for name in _OF_P2145:
        if has_air:
            found[name] = Derivation(p2145.EDITION, model_set="2025")
        else:
            source = f"{found[name].source}, standing in for {p2145.EDITION}"
            found[name] = Derivation(source, model_set="2025", missing_map="p2145")
    contents = found["vapour_content_exceeded"]
    law = replace(contents, source=f"a fit to {contents.source}")
    if has_weibull:
        law = Derivation(f"{p2145.EDITION}, or a fit to given contents", model_set="2025")
    return found | dict.fromkeys(WEIBULL, law)
