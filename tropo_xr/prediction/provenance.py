"""The attributes by which a result describes itself."""

from typing import Any

import xarray as xr

from ..itu import p453, p530, p618, p676, p835, p836, p837, p838, p839, p840
from ..maps.catalogue import CATALOGUE
from ..version import __version__

_EDITIONS = [model.EDITION for model in (p453, p530, p618, p676, p835, p836, p837, p838, p839, p840)]
_EDITIONS += [CATALOGUE[name].edition for name in ("p1510", "p1511")]


def provenance(title: str, function: str, links: xr.Dataset, sources: dict[str, str] | None = None) -> dict[str, Any]:
    """There is no time stamp, so that the same run gives the same bytes."""
    known = {str(name): v.attrs["source"] for name, v in links.variables.items() if "source" in v.attrs}
    return {
        "Conventions": "CF-1.11",
        "title": title,
        "source": f"tropo-xr {__version__}",
        "history": f"made by tropo_xr.{function}",
        "package_version": __version__,
        "model_editions": ", ".join(_EDITIONS),
        "map_sources": "; ".join(f"{name}: {source}" for name, source in sorted(((sources or {}) | known).items())),
    }
