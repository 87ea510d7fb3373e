"""The attributes by which a result describes itself."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from ..base.earlier_releases import missing_maps_of
from ..base.interpretation import interpretations, with_interpretation
from ..version import __version__
from .origins import INPUTS, Derivation
from .rules.model_sets import model_set


def provenance(
    title: str, function: str, links: xr.Dataset, used: Mapping[str, Derivation] | None = None
) -> dict[str, Any]:
    """The attributes of a result. `used` has the values that it read but does not keep.

    There is no timestamp, so that the same run gives the same bytes.
    """
    derivations = dict(used or {})
    sources = {name: derivation.source for name, derivation in derivations.items()}
    for name, variable in links.variables.items():
        if "source" in variable.attrs:
            sources[str(name)] = variable.attrs["source"]
        if name in INPUTS:
            derivations[name] = Derivation.of(links, name)
    attrs = with_interpretation(xr.Dataset(), *interpretations(links)).attrs
    if "edition" in links.attrs:  # of the parameters among them
        attrs["edition"] = links.attrs["edition"]
    if missing := {one.missing_map for one in derivations.values()} - {""}:
        attrs["missing_maps"] = " ".join(sorted(missing))
    return attrs | {
        "Conventions": "CF-1.11",
        "title": title,
        "source": f"tropo-xr {__version__}",
        "history": f"made by tropo_xr.{function}",
        "package_version": __version__,
        "models": links.attrs["models"],
        "model_editions": model_set(links).editions,
        "map_sources": "; ".join(f"{name}: {source}" for name, source in sorted(sources.items())),
    }


def _missing_maps(result: xr.Dataset) -> list[str]:
    return result.attrs.get("missing_maps", "").split() or missing_maps_of(result)


def lacks_p2145(result: xr.Dataset) -> bool:
    """Whether older maps stood in for those of P.2145, which had not been imported."""
    return "p2145" in _missing_maps(result)


def uses_standard_pressure(result: xr.Dataset) -> bool:
    """Whether P.835's pressure stood in for the map of P.1853-2, which had not been imported."""
    return "p1853" in _missing_maps(result)
