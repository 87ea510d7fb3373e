"""The climate and the clear air of `models="2019"`: P.836-6, P.840-8 and P.676-12.

Rain is the same in both sets.
"""

import functools

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...base.arrays import Floats
from ...itu import p453, p676, p835, p836, p837, p839, p840
from ...maps import cache
from ...maps.catalogue import CATALOGUE, LEVELS, MONTHS
from ..batch import Batch, Rule
from ..evaluation import Rulebook
from ..origins import MONTHLY, Derivation
from .geometry import LINK_RULES
from .shared import MapTable, exceeded, scintillation_sigma

RAIN_CLIMATE = ("rain_rate", "point_rain_probability")  # what the months give by Annex 1
MONTH_AXIS = xr.Variable(
    "month", np.array(MONTHS), {"long_name": "month of the year", "units": "1"}
)
TABLES = ("vapour_content_exceeded", "vapour_density_exceeded", "liquid_water_exceeded")
_IN_CACHE = 4096  # values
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


def _look_up(map_name: str, variable: str, links: Batch) -> Floats:
    return links.look_up(map_name, variable)


def liquid_water_at(map_name: str, links: Batch, level: int) -> Floats:
    stencil, arrays = links.on_map(map_name)
    return stencil.interpolate(arrays["liquid_water_exceeded"][level])


def _vapour_at(name: str, links: Batch, level: int) -> Floats:
    stencil, arrays = links.on_map("p836")
    corners = p836.scale_to_altitude(
        value=stencil.gather(arrays[name][level]),
        scale_height=stencil.gather(arrays["scale_height"][level]),
        from_altitude=links.once(("ground", "p836"), lambda _: stencil.gather(arrays["altitude"])),
        altitude=links["altitude"],
    )
    return stencil.combine(corners)


def monthly(links: Batch) -> dict[str, Floats]:
    return {name: links[name] for name in MONTHLY}


def annex_1_rain_rate(links: Batch) -> Floats:
    return p837.rain_rate(percent=0.01, **monthly(links))


def mean_of_months(links: Batch) -> Floats:
    return np.average(links["monthly_temperature"], axis=1, weights=p837.DAYS)


def _median_vapour_density(links: Batch) -> Floats:
    return exceeded(links, "vapour_density_exceeded", np.array([[50.0]]))[:, 0]


def _filled(links: Batch) -> NDArray[np.bool_]:
    return (links.look_up("p840", "filled") > 0) | (links.look_up("p836", "filled") > 0)


def _cloud_cap(links: Batch) -> Floats:
    return p840.cloud_attenuation(
        liquid_water=1.0, frequency=links["frequency"], elevation=links["elevation"]
    )


def _oxygen(links: Batch) -> Floats:
    """P.1853-2's step SS_OX_4. The maps hold total pressure, and the line sum takes that of dry
    air.
    """
    air = {name: links[name] for name in ("vapour_density", "temperature")}
    path = {name: links[name] for name in ("frequency", "elevation")}
    return p676.oxygen_attenuation(
        dry_pressure=links["pressure"] - p453.vapour_pressure(**air), **air, **path
    )


def vapour_attenuation(links: Batch, content: Floats) -> Floats:
    """The attenuation in dB by columnar vapour contents, which are on (link, n)."""
    path = {name: links[name][:, None] for name in ("frequency", "elevation", "altitude")}
    parts = np.array_split(content, min(content.size // _IN_CACHE + 1, content.shape[1]), axis=1)
    return np.hstack([p676.vapour_attenuation(vapour_content=part, **path) for part in parts])


def gas_and_cloud(links: Batch, percent: Floats) -> tuple[Floats, Floats]:
    """The gas and cloud attenuation in dB on (link, percent).

    As in ITU's examples, P.835's pressure stands for that of dry air.
    """
    path = {name: links[name][:, None] for name in ("frequency", "elevation")}
    oxygen = p676.oxygen_attenuation(
        dry_pressure=p835.pressure(altitude=links["altitude"][:, None]),
        vapour_density=exceeded(links, "vapour_density_exceeded", percent),
        temperature=links["temperature"][:, None],
        **path,
    )
    vapour = vapour_attenuation(links, exceeded(links, "vapour_content_exceeded", percent))
    liquid_water = exceeded(links, "liquid_water_exceeded", percent)
    return oxygen + vapour, p840.cloud_attenuation(liquid_water=liquid_water, **path)


RULES: dict[str, Rule] = {
    **LINK_RULES,
    **{name: functools.partial(_look_up, source, name) for name, source in _PLAIN_LOOK_UPS.items()},
    **{name: MapTable(LEVELS, functools.partial(_vapour_at, name)) for name in TABLES[:2]},
    "liquid_water_exceeded": MapTable(LEVELS, functools.partial(liquid_water_at, "p840")),
    "point_rain_probability": lambda links: p837.rain_probability(**monthly(links)),
    "rain_height": lambda links: p839.rain_height(
        isotherm_height=links.look_up("p839", "isotherm_height")
    ),
    "pressure": lambda links: p835.pressure(altitude=links["altitude"]),
    "vapour_density": _median_vapour_density,
    "filled": _filled,
    "uplink": lambda links: links.missing("system_temperature"),
    "scintillation_sigma": scintillation_sigma,
    "cloud_cap": _cloud_cap,
    "oxygen": _oxygen,
}
_SOURCES = {name: CATALOGUE[source].edition for name, source in _PLAIN_LOOK_UPS.items()} | {
    "point_rain_probability": f"{p837.EDITION} Annex 1",
    "rain_height": p839.EDITION,
    "vapour_content_exceeded": p836.EDITION,
    "vapour_density_exceeded": p836.EDITION,
}
CLOUD_LAW = ("liquid_water_m", "liquid_water_sigma", "liquid_water_probability")
DERIVATIONS = {
    **{name: Derivation(source) for name, source in _SOURCES.items()},
    **dict.fromkeys(
        (*CLOUD_LAW, "liquid_water_exceeded"),
        Derivation(CATALOGUE["p840"].edition, model_set="2019"),
    ),
    "pressure": Derivation(f"{p835.EDITION} at the site's altitude", missing_map="p1853"),
    "vapour_density": Derivation(f"{p836.EDITION} median", missing_map="p1853"),
}


def rulebook() -> Rulebook:
    """The rules of this set, which use the grids of P.1853-2 once those have been imported."""
    rules, derivations = dict(RULES), dict(DERIVATIONS)
    if cache.is_cached("p1853"):
        for name in ("pressure", "vapour_density"):
            rules[name] = functools.partial(_look_up, "p1853", name)
            derivations[name] = Derivation(CATALOGUE["p1853"].edition)
    return Rulebook(rules, derivations)
