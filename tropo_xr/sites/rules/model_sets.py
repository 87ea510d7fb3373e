"""The two sets of editions of the Recommendations, "2019" and "2025".

A Dataset names its set in the attribute `models`. One that is not the default is also kept in the
variable `model_set`, so that it survives `drop_attrs`.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ...base import defaults
from ...base.arrays import Floats
from ..batch import Batch, Rule
from ..evaluation import Rulebook, complete
from ..origins import MONTHLY, Derivation
from . import rules_2019, rules_2025
from .rules_2019 import MONTH_AXIS, RAIN_CLIMATE, annex_1_rain_rate

RAIN = ("rain_rate", "rain_height")
_KEPT_SET = "model_set"
_SCINTILLATION = ("wet_refractivity", "scintillation_sigma")


@dataclass(frozen=True)
class ModelSet:
    """The rules and formulas in which one set of editions differs from the other."""

    editions: str
    rulebook: Callable[[], Rulebook]
    gas_and_cloud: Callable[[Batch, Floats], tuple[Floats, Floats]]  # on (link, percent)
    vapour_attenuation: Callable[[Batch, Floats], Floats]
    # %: at rarer percentages, the rain prediction already holds the rise of gas and cloud
    held_below: float
    tables: tuple[str, ...]
    means: tuple[str, ...]  # that its gases read
    laws: tuple[str, ...] = ()  # parameters that its maps give

    def rulebook_for(self, links: xr.Dataset) -> Rulebook:
        """The set's rules. Links whose rain rate came from P.837's Annex 1 go on with that."""
        rules, derivations = self.rulebook()
        rain_rate = Derivation.of(links, "rain_rate")
        own = own_months(links)
        if own or rain_rate.is_from_users_map:
            rules["rain_rate"] = functools.partial(_rain_rate_of_own_months, rules["rain_rate"])
        elif rain_rate.derived_by == "annex1":
            rules["rain_rate"] = annex_1_rain_rate
        else:
            return Rulebook(rules, derivations)
        return Rulebook(rules, derivations | by_annex_1(derivations | own))

    def read_by(self, impairment: str) -> tuple[str, ...]:
        """What a prediction reads of the values that a user may give."""
        return RAIN if impairment == "rain" else (*RAIN, *_SCINTILLATION, *self.means, *self.tables)


MODEL_SETS = {
    "2019": ModelSet(
        "P.453-14, P.530-17, P.618-13, P.676-12, P.835-6, P.836-6, P.837-7, P.838-3, P.839-4, "
        "P.840-8, P.1510-1, P.1511-2",
        rules_2019.rulebook,
        rules_2019.gas_and_cloud,
        rules_2019.vapour_attenuation,
        held_below=1,  # P.618-13 eq. 64 and 65
        tables=rules_2019.TABLES,
        means=("temperature",),
    ),
    "2025": ModelSet(
        "P.453-14, P.530-19, P.618-14, P.676-13, P.837-8, P.838-3, P.839-4, P.840-9, P.1510-1, "
        "P.1511-3, P.2145-0",
        rules_2025.rulebook,
        rules_2025.gas_and_cloud,
        rules_2025.vapour_attenuation,
        held_below=5,  # P.618-14 eq. 67 and 68
        tables=rules_2025.TABLES,
        means=(*rules_2025.AIR, "cloud_cap"),
        laws=rules_2025.WEIBULL,
    ),
}


def model_set(links: xr.Dataset) -> ModelSet:
    return MODEL_SETS[links.attrs.get("models", defaults.MODELS)]


def with_model_set(links: xr.Dataset, name: str) -> xr.Dataset:
    """The links, marked with the name of their set of models."""
    links = links.drop_vars(_KEPT_SET, errors="ignore").assign_attrs(models=name)
    if name != defaults.MODELS:
        links[_KEPT_SET] = (), float(name), {"long_name": "set of ITU-R models", "units": "1"}
    return links


def kept_model_set(links: xr.Dataset) -> str | None:
    """The set of links that have lost their attributes, if it is not the default."""
    if _KEPT_SET not in links:
        return None
    return next((name for name in MODEL_SETS if (links[_KEPT_SET] == float(name)).any()), None)


def with_months(links: xr.Dataset) -> xr.Dataset:
    """The links with monthly rainfall and temperature, which are ITU's wherever they have none."""
    return complete(links, dict.fromkeys(MONTHLY, MONTH_AXIS), model_set(links).rulebook())


def own_months(links: xr.Dataset) -> dict[str, Derivation]:
    """The derivations of those monthly variables that came from a user's maps."""
    months = {name: Derivation.of(links, name) for name in MONTHLY}
    return {name: derivation for name, derivation in months.items() if derivation.is_from_users_map}


def _rain_rate_of_own_months(from_map: Rule, links: Batch) -> Floats:
    has_months = ~(links.missing(MONTHLY[0]) & links.missing(MONTHLY[1]))
    return np.where(has_months, annex_1_rain_rate(links), from_map(links))


def by_annex_1(derivations: Mapping[str, Derivation]) -> dict[str, Derivation]:
    """The derivations of the rain climate that P.837's Annex 1 gives from the months of these."""
    rainfall, temperature = (derivations[name].source for name in MONTHLY)
    annex = derivations["point_rain_probability"].source
    derivation = Derivation(
        f"{annex}, from rainfall ({rainfall}) and temperature ({temperature})",
        derived_by="annex1",
        own_months=tuple(name for name in MONTHLY if derivations[name].is_from_users_map),
    )
    return dict.fromkeys(RAIN_CLIMATE, derivation)
