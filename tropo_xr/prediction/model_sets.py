"""The two sets of editions. A Dataset names its set in the attribute `models`, and every stage follows that."""

from collections.abc import Callable
from dataclasses import dataclass

import xarray as xr

from ..base.glossary import Floats
from ..errors import InputError, check_choice
from . import rules_2019, rules_2025
from .batch import DEFAULT_MODELS, Batch, Rule
from .link_rules import complete_links

RAIN = ("rain_rate", "rain_height")
_SCINTILLATION = ("wet_refractivity", "scintillation_sigma")


@dataclass(frozen=True)
class ModelSet:
    editions: str
    rules_and_sources: Callable[[], tuple[dict[str, Rule], dict[str, str]]]
    gas_and_cloud: Callable[[Batch, Floats], tuple[Floats, Floats]]  # on (link, percent)
    vapour_attenuation: Callable[[Batch, Floats], Floats]
    held_below: float  # %: at rarer percentages, the rain prediction already holds the rise of gas and cloud
    tables: tuple[str, ...]
    means: tuple[str, ...]  # that its gases read
    laws: tuple[str, ...] = ()  # parameters that its maps give

    def read_by(self, impairment: str) -> tuple[str, ...]:
        """What a prediction reads of the values that a user may give."""
        return RAIN if impairment == "rain" else (*RAIN, *_SCINTILLATION, *self.means, *self.tables)


MODEL_SETS = {
    "2019": ModelSet(
        "P.453-14, P.530-17, P.618-13, P.676-12, P.835-6, P.836-6, P.837-7, P.838-3, P.839-4, P.840-8, P.1510-1, "
        "P.1511-2",
        rules_2019.rules_and_sources,
        rules_2019.gas_and_cloud,
        rules_2019.vapour_attenuation,
        held_below=1,  # P.618-13 eq. 64 and 65
        tables=rules_2019.TABLES,
        means=("temperature",),
    ),
    "2025": ModelSet(
        "P.453-14, P.530-19, P.618-14, P.676-13, P.837-8, P.838-3, P.839-4, P.840-9, P.1510-1, P.1511-3, P.2145-0",
        rules_2025.rules_and_sources,
        rules_2025.gas_and_cloud,
        rules_2025.vapour_attenuation,
        held_below=5,  # P.618-14 eq. 67 and 68
        tables=rules_2025.TABLES,
        means=(*rules_2025.AIR, "cloud_cap"),
        laws=rules_2025.WEIBULL,
    ),
}
# Maps that only one set has. They tell the set of a value that has been moved into another Dataset.
_TELLING_SOURCES = {"P.840-8": "2019", "P.840-9": "2025", "P.2145": "2025"}


def model_set(links: xr.Dataset) -> ModelSet:
    return MODEL_SETS[links.attrs.get("models", DEFAULT_MODELS)]


def rules_for(links: xr.Dataset) -> dict[str, Rule]:
    return model_set(links).rules_and_sources()[0]


def under(models: str | None, links: object) -> xr.Dataset:
    """Complete links, marked with the set that was asked for, or else with the one that they have."""
    dataset = complete_links(links)
    sets = {} if models is None else {str(models): "the call"}
    if "models" in dataset.attrs or "rain_fit_error" in dataset:  # what was stored before there were two is 2019's
        sets.setdefault(dataset.attrs.get("models", DEFAULT_MODELS), "an earlier result")
    for name, variable in dataset.variables.items():
        source = str(variable.attrs.get("source", "")).partition("user's map")[0]
        sets |= {own: f"the {name}" for mark, own in _TELLING_SOURCES.items() if mark in source and own not in sets}
    for name in sets:
        check_choice("models", name, MODEL_SETS)
    if len(sets) > 1:
        both = " and ".join(f"{whose} has {name!r}" for name, whose in sets.items())
        raise InputError(f"two sets of models cannot be mixed: {both}; start again from the plain links")
    return dataset.assign_attrs(models=next(iter(sets), DEFAULT_MODELS))
