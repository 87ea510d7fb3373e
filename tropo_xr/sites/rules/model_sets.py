"""The two sets of editions.

A Dataset names its set in the attribute `models`, and every stage follows that.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ...base.glossary import Floats
from ..batch import DEFAULT_MODELS, Batch, Rule
from ..edits.lineage import is_from_users_map, source_of
from . import rules_2019, rules_2025
from .rules_2019 import MONTHLY, annex_1_rain_rate

RAIN = ("rain_rate", "rain_height")
_SCINTILLATION = ("wet_refractivity", "scintillation_sigma")


@dataclass(frozen=True)
class ModelSet:
    editions: str
    rules_and_sources: Callable[[], tuple[dict[str, Rule], dict[str, str]]]
    gas_and_cloud: Callable[[Batch, Floats], tuple[Floats, Floats]]  # on (link, percent)
    vapour_attenuation: Callable[[Batch, Floats], Floats]
    # %: at rarer percentages, the rain prediction already holds the rise of gas and cloud
    held_below: float
    tables: tuple[str, ...]
    means: tuple[str, ...]  # that its gases read
    laws: tuple[str, ...] = ()  # parameters that its maps give

    def rules_for_links(self, links: xr.Dataset) -> tuple[dict[str, Rule], dict[str, str]]:
        """Links whose rain rate came from P.837's Annex 1, or that have months of the user's, go on
        with it.
        """
        rules, sources = self.rules_and_sources()
        own = {name: source_of(links, name) for name in MONTHLY if is_from_users_map(links, name)}
        if own or is_from_users_map(links, "rain_rate"):
            rules["rain_rate"] = functools.partial(_rain_rate_of_own_months, rules["rain_rate"])
        elif "Annex 1" in source_of(links, "rain_rate"):
            rules["rain_rate"] = annex_1_rain_rate
        else:
            return rules, sources
        source = annex_1_source(sources | own)
        return rules, sources | dict.fromkeys(("rain_rate", "point_rain_probability"), source)

    def read_by(self, impairment: str) -> tuple[str, ...]:
        """What a prediction reads of the values that a user may give."""
        return RAIN if impairment == "rain" else (*RAIN, *_SCINTILLATION, *self.means, *self.tables)


MODEL_SETS = {
    "2019": ModelSet(
        "P.453-14, P.530-17, P.618-13, P.676-12, P.835-6, P.836-6, P.837-7, P.838-3, P.839-4, "
        "P.840-8, P.1510-1, P.1511-2",
        rules_2019.rules_and_sources,
        rules_2019.gas_and_cloud,
        rules_2019.vapour_attenuation,
        held_below=1,  # P.618-13 eq. 64 and 65
        tables=rules_2019.TABLES,
        means=("temperature",),
    ),
    "2025": ModelSet(
        "P.453-14, P.530-19, P.618-14, P.676-13, P.837-8, P.838-3, P.839-4, P.840-9, P.1510-1, "
        "P.1511-3, P.2145-0",
        rules_2025.rules_and_sources,
        rules_2025.gas_and_cloud,
        rules_2025.vapour_attenuation,
        held_below=5,  # P.618-14 eq. 67 and 68
        tables=rules_2025.TABLES,
        means=(*rules_2025.AIR, "cloud_cap"),
        laws=rules_2025.WEIBULL,
    ),
}


def model_set(links: xr.Dataset) -> ModelSet:
    return MODEL_SETS[links.attrs.get("models", DEFAULT_MODELS)]


def rules_for(links: xr.Dataset) -> dict[str, Rule]:
    return model_set(links).rules_for_links(links)[0]


def _rain_rate_of_own_months(from_map: Rule, links: Batch) -> Floats:
    has_months = ~(links.missing(MONTHLY[0]) & links.missing(MONTHLY[1]))
    return np.where(has_months, annex_1_rain_rate(links), from_map(links))


def annex_1_source(sources: Mapping[str, str]) -> str:
    rainfall, temperature = (sources[name] for name in MONTHLY)
    return (
        f"{sources['point_rain_probability']}, "
        f"from rainfall ({rainfall}) and temperature ({temperature})"
    )
