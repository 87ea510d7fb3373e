"""A warning about the values that a user gave and a call does not read."""

from collections.abc import Iterable

import xarray as xr

from ..base.glossary import CLIMATE, CLIMATE_TABLES, PARAMETER_TABLES, PARAMETERS
from ..errors import InputWarning, warn


def is_given(links: xr.Dataset, name: str) -> bool:
    """What a stage fills in has a `source`, or comes with a fit's error."""
    if name in PARAMETERS and "source" not in links[name].attrs:
        return "rain_fit_error" not in links
    source = links[name].attrs.get("source", "given")
    return source.startswith(("given", "user's map")) and name not in ("filled", "rain_curve")


def warn_of_unused(links: xr.Dataset, used: Iterable[str], call: str) -> None:
    optional = (name for name in (*CLIMATE, *CLIMATE_TABLES, *PARAMETERS, *PARAMETER_TABLES) if name in links)
    unused = [name for name in optional if name not in set(used) and is_given(links, name)]
    if unused := [name for name in unused if links[name].chunks or links[name].notnull().any()]:
        warn(f"{call} does not use the given {', '.join(unused)}", InputWarning)
