"""Attenuation time series after ITU-R P.1853, and the predictions of P.618, on xarray and Dask."""

import importlib
from typing import TYPE_CHECKING, Any

from .errors import InputError, InputWarning, RangeWarning, StoreError
from .version import __version__

if TYPE_CHECKING:
    from . import itu, maps, report, stats
    from .cluster.study import compute
    from .coverage.beam_files import read_beams
    from .coverage.spots import beams
    from .network.feeds import switch
    from .network.transponder import end_to_end
    from .orbits.elements import walker
    from .orbits.readers import read_orbits
    from .prediction.attenuation import availability, predict
    from .prediction.dynamics import fade_duration, fade_slope
    from .prediction.networks import network_outage
    from .prediction.pairs import differential_attenuation, diversity, diversity_gain
    from .service.adaptation import acm
    from .service.capacity import capacity
    from .service.link_budget import budget
    from .sites.change import today
    from .sites.climatology import climate
    from .sites.construction import links
    from .sites.grids import grid
    from .sites.link_table import read_links
    from .store.exporting import export
    from .store.inputs import synthesize
    from .store.reading import open_dataset
    from .store.writing import write
    from .synthesis.parameters import parameters
    from .synthesis.tracking import track
    from .tables.sources import table

# Loaded on first use, so that the command line starts at once.
_SUBPACKAGES = ("itu", "maps", "report", "stats")
_HOMES = {
    "availability": "prediction.attenuation",
    "beams": "coverage.spots",
    "read_beams": "coverage.beam_files",
    "compute": "cluster.study",
    "climate": "sites.climatology",
    "differential_attenuation": "prediction.pairs",
    "diversity": "prediction.pairs",
    "diversity_gain": "prediction.pairs",
    "export": "store.exporting",
    "fade_duration": "prediction.dynamics",
    "fade_slope": "prediction.dynamics",
    "grid": "sites.grids",
    "links": "sites.construction",
    "open_dataset": "store.reading",
    "parameters": "synthesis.parameters",
    "predict": "prediction.attenuation",
    "read_links": "sites.link_table",
    "synthesize": "store.inputs",
    "read_orbits": "orbits.readers",
    "table": "tables.sources",
    "today": "sites.change",
    "track": "synthesis.tracking",
    "walker": "orbits.elements",
    "acm": "service.adaptation",
    "budget": "service.link_budget",
    "capacity": "service.capacity",
    "switch": "network.feeds",
    "end_to_end": "network.transponder",
    "network_outage": "prediction.networks",
    "write": "store.writing",
}
__all__ = [
    "InputError",
    "InputWarning",
    "RangeWarning",
    "StoreError",
    "__version__",
    "acm",
    "availability",
    "beams",
    "budget",
    "capacity",
    "climate",
    "compute",
    "differential_attenuation",
    "diversity",
    "diversity_gain",
    "end_to_end",
    "export",
    "fade_duration",
    "fade_slope",
    "grid",
    "itu",
    "links",
    "maps",
    "network_outage",
    "open_dataset",
    "parameters",
    "predict",
    "read_beams",
    "read_links",
    "read_orbits",
    "report",
    "stats",
    "switch",
    "synthesize",
    "table",
    "today",
    "track",
    "walker",
    "write",
]


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return importlib.import_module(f".{name}", __name__)
    if name in _HOMES:
        return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
