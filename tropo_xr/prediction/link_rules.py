"""The kinds of link, and what every link is given first: an altitude, an elevation and the defaults."""

from typing import Any

import numpy as np
import xarray as xr

from ..base.geometry import geostationary
from ..base.glossary import Floats
from ..errors import InputError
from ..orbits.sky import Sky
from .batch import Batch, Rule
from .evaluation import FIXED_NAMES, as_links, complete, evaluate

DEFAULTS = {"tilt": 45.0, "antenna_diameter": 1.0, "antenna_efficiency": 0.5}


def terrain(links: Batch) -> Floats:
    return links.look_up("p1511", "altitude", cubic=True)


def is_terrestrial(links: Batch) -> Any:
    return ~links.missing("path_length")


def is_moving(links: Batch) -> Any:
    return ~links.missing("min_elevation")


def has_moving_links(links: xr.Dataset) -> bool:
    return "min_elevation" in links and bool(links["min_elevation"].notnull().any())


def check_sky(links: xr.Dataset, sky: Sky | None, *, is_named: bool) -> Sky | None:
    """The sky, if a link moves. One that the call `is_named` with must be used."""
    if not has_moving_links(links):
        if is_named:
            raise InputError("no link moves: give links a min_elevation (--min-elevation), and no other path")
        return None
    if sky is None:
        raise InputError("links with a min_elevation move, and need orbits= (--orbits or --walker)")
    return sky


def without_elevation(links: xr.Dataset) -> xr.Dataset:
    """The stages give a moving link the laws of the zenith. Beside series of its geometry, that would mislead."""
    fixed = links.assign(elevation=links["elevation"].where(links["min_elevation"].isnull()))
    fixed = fixed if fixed["elevation"].notnull().any() else fixed.drop_vars("elevation")
    return fixed.rename({name: kept for kept, name in FIXED_NAMES.items() if name in fixed})


def has_terrestrial_links(links: xr.Dataset) -> bool:
    return "path_length" in links and bool(links["path_length"].notnull().any())


def choose_impairment(impairment: str, links: xr.Dataset) -> str:
    """The total of a terrestrial link is its rain."""
    if not has_terrestrial_links(links) or impairment == "rain":
        return impairment
    if impairment == "total" and links["path_length"].notnull().all():
        return "rain"
    raise InputError("terrestrial links have rain alone: pass impairment='rain' (--impairment rain)")


def look_elevation(links: Batch) -> Floats:
    return geostationary(links["lat"], links["lon"], links["altitude"], links["satellite_lon"])[0]


def _elevation(links: Batch) -> Floats:
    slant = ~is_terrestrial(links) & ~is_moving(links)
    links.refuse(
        slant & links.missing("satellite_lon"), "give elevation, satellite_lon or path_length, or min_elevation to move"
    )
    elevation = np.where(slant, look_elevation(links), 90 * is_moving(links))
    links.refuse(
        slant & (elevation <= 0),
        lambda i: (
            f"the satellite at {links['satellite_lon'][i]:g}° is {-elevation[i]:.1f}° below the horizon "
            "(longitudes are positive to the east)"
        ),
    )
    return elevation


LINK_RULES: dict[str, Rule] = {"altitude": terrain, "elevation": _elevation} | {
    name: (lambda _, default=default: default)  # type: ignore[misc]
    for name, default in DEFAULTS.items()
}
LINK_SOURCES = {"altitude": "P.1511-2"}


def _check_geometry(links: Batch) -> dict[str, Floats]:
    terrestrial, aimed = is_terrestrial(links), ~links.missing("satellite_lon")
    links.refuse(terrestrial & aimed, "a link has a path_length or a satellite_lon, not both")
    links.refuse(~terrestrial & (links["elevation"] == 0), "elevation is 0°, and a slant path must be above it")
    moving = is_moving(links)
    links.refuse(
        moving & (terrestrial | aimed | (links["elevation"] != 90)), "a link with a min_elevation has no other path"
    )
    links.refuse(moving & (links["min_elevation"] % 90 == 0), "min_elevation must be above 0° and below 90°")
    return {"elevation": links["elevation"]}


def complete_links(links: object) -> xr.Dataset:
    """What every stage starts with: checked links that have an altitude, an elevation and the defaults."""
    dataset = as_links(links)
    evaluate(_check_geometry, dataset, {"elevation": None}, LINK_RULES)
    return complete(dataset, list(LINK_RULES), LINK_RULES, LINK_SOURCES)


def slant_links(links: object, method: str) -> xr.Dataset:
    dataset = complete_links(links)
    if has_terrestrial_links(dataset):
        raise InputError(f"{method} is for Earth-space paths, and a link here is terrestrial")
    if has_moving_links(dataset):
        raise InputError(f"{method} is for fixed paths, and a link here moves")
    return dataset
