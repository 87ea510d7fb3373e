"""The attributes by which a result describes itself."""

from typing import Any

import xarray as xr

from ..version import __version__
from .rules.model_sets import model_set
from .rules.rules_2019 import STANDARD_PRESSURE
from .rules.rules_2025 import STANDS_IN


def provenance(
    title: str, function: str, links: xr.Dataset, sources: dict[str, str] | None = None
) -> dict[str, Any]:
    """There is no time stamp, so that the same run gives the same bytes."""
    known = dict(sources or {})
    for name, variable in links.variables.items():
        if "source" in variable.attrs:
            known[str(name)] = variable.attrs["source"]
    attrs = {}
    if "edition" in links.attrs:  # of the parameters among them
        attrs["edition"] = links.attrs["edition"]
    return attrs | {
        "Conventions": "CF-1.11",
        "title": title,
        "source": f"tropo-xr {__version__}",
        "history": f"made by tropo_xr.{function}",
        "package_version": __version__,
        "models": links.attrs["models"],
        "model_editions": model_set(links).editions,
        "map_sources": "; ".join(f"{name}: {source}" for name, source in sorted(known.items())),
    }


def lacks_p2145(result: xr.Dataset) -> bool:
    """Whether older maps stood in for those of P.2145, which had not been imported."""
    return STANDS_IN in result.attrs["map_sources"]


def uses_standard_pressure(result: xr.Dataset) -> bool:
    """Whether P.835's pressure stood in for the map of P.1853-2, which had not been imported."""
    return STANDARD_PRESSURE in result.attrs["map_sources"]
