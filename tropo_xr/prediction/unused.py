"""Warnings about the values that a user gave and a call does not read."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from ..base.glossary import BUDGET, CLIMATE, CLIMATE_TABLES, MONTHLY_TABLES, PARAMETER_TABLES, PARAMETERS, Floats
from ..errors import InputWarning, warn
from .batch import Batch
from .evaluation import evaluate
from .lineage import YES, is_from_users_map, is_given, source_of
from .rules_2019 import RULES, annex_1_rain_rate

_NOTICEABLE = 0.05
_OPTIONAL = [
    name
    for name in (*CLIMATE, *CLIMATE_TABLES, *PARAMETERS, *PARAMETER_TABLES)
    if name not in ("filled", "rain_curve") and not name.endswith("_error")
]


def _given(links: xr.Dataset, names: Iterable[str]) -> list[str]:
    return [name for name in names if name in links.variables and is_given(links, name).any()]


def _change_by_months(links: Batch) -> dict[str, Floats]:
    """How far the links' own months would move the rain rate of P.837's Annex 1, as a fraction."""
    itus = Batch({name: links[name] for name in ("lat", "lon")}, links.rules)
    return {"change": np.abs(np.log((annex_1_rain_rate(links) + 1) / (annex_1_rain_rate(itus) + 1)))}


def _warn_of_unused_months(links: xr.Dataset, call: str) -> None:
    """A user's map of months sets the rain rate. Months that were assigned by hand do so only on request."""
    months = _given(links, MONTHLY_TABLES)
    is_by_annex_1 = "Annex 1" in source_of(links, "rain_rate") or any(is_from_users_map(links, m) for m in months)
    if not months or is_by_annex_1 or links.chunks:
        return
    change = evaluate(_change_by_months, links[months], {"change": None}, RULES)["change"].variable
    is_from_the_map = ~is_given(links, "rain_rate") if "rain_rate" in links else YES
    if ((change > _NOTICEABLE) & is_from_the_map).any():
        warn(
            f"{call} takes rain_rate from ITU's map, and not from the given {' and '.join(months)}; "
            "tx.climate(links, rain_rate_method='annex1') works it out from them",
            InputWarning,
        )


def _came_with_months(links: xr.Dataset, name: str) -> bool:
    """A user's monthly maps give more than most calls read."""
    return source_of(links, name).startswith("P.837") and is_from_users_map(links, name)


def warn_of_unused(links: xr.Dataset, used: Iterable[str], call: str) -> None:
    read = set(used)
    read |= {name for name in _OPTIONAL if name in links.variables and _came_with_months(links, name)}
    if unused := _given(links, (name for name in _OPTIONAL if name not in read)):
        warn(f"{call} does not use the given {', '.join(unused)}", InputWarning)
    if "rain_rate" in read:
        _warn_of_unused_months(links, call)


def warn_of_unused_budget(links: xr.Dataset, call: str) -> None:
    """For calls that hold a margin against the attenuation alone."""
    names = _given(links, (name for name in BUDGET if name != "uplink"))
    if not names:
        return
    cure = "add it to the margin" if names == ["power_control"] else "tx.capacity gives the availability of a budget"
    warn(f"{call} holds the margin against the attenuation, and does not use {', '.join(names)}; {cure}", InputWarning)
