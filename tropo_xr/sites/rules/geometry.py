"""The kinds of link (slant, terrestrial and moving), and the rules of their altitude and elevation."""

import functools

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...base.arrays import Flags, Floats
from ...base.geometry import geostationary
from ...base.labels import is_grid
from ...base.text import first_few
from ...errors import InputError, InputWarning, warn
from ...orbits.sky import Sky
from ..batch import Batch, Rule
from ..dishes import DEFAULT_DIAMETER
from ..evaluation import Rulebook, evaluate
from ..origins import Derivation

DEFAULTS = {"tilt": 45.0, "antenna_diameter": DEFAULT_DIAMETER, "antenna_efficiency": 0.5}
LOWEST_ELEVATION = 5.0  # degrees, of a grid's cells by default
MASKED_BELOW = "masked_below"  # the attribute of a grid's elevation that keeps it

# In a run whose links move, `elevation` and `distance` are series, and fixed links have these.
FIXED_NAMES = {"fixed_elevation": "elevation", "fixed_distance": "distance"}

_NAMED = 20  # links, in a message


def terrain(links: Batch) -> Floats:
    """The height of the ground in km, from P.1511's map."""
    return links.look_up("p1511", "altitude", cubic=True)


def is_terrestrial(links: Batch) -> NDArray[np.bool_]:
    return ~links.missing("path_length")


def is_moving(links: Batch) -> NDArray[np.bool_]:
    return ~links.missing("min_elevation")


def has_moving_links(links: xr.Dataset) -> bool:
    return "min_elevation" in links and bool(links["min_elevation"].notnull().any())


def check_sky(links: xr.Dataset, sky: Sky | None, *, is_named: bool) -> Sky | None:
    """The sky if any link moves, or else None. A sky that the call `is_named` with must be used."""
    if not has_moving_links(links):
        if is_named:
            raise InputError(
                "no link moves: give links a min_elevation (--min-elevation), and no other path"
            )
        return None
    if sky is None:
        raise InputError("links with a min_elevation move, and need orbits= (--orbits or --walker)")
    return sky


def without_elevation(links: xr.Dataset) -> xr.Dataset:
    """The links without the elevation of 90° that moving links have while their laws are fitted.

    Beside series of their real geometry it would mislead. Fixed links keep theirs under
    `FIXED_NAMES`.
    """
    fixed = links.assign(elevation=links["elevation"].where(links["min_elevation"].isnull()))
    if fixed["elevation"].isnull().all():
        fixed = fixed.drop_vars("elevation")
    return fixed.rename({name: kept for kept, name in FIXED_NAMES.items() if name in fixed})


def has_terrestrial_links(links: xr.Dataset) -> bool:
    return "path_length" in links and bool(links["path_length"].notnull().any())


def choose_impairment(impairment: str, links: xr.Dataset) -> str:
    """The impairment to compute. The total of terrestrial links is their rain."""
    all_terrestrial = has_terrestrial_links(links) and bool(links["path_length"].notnull().all())
    return "rain" if all_terrestrial and impairment == "total" else impairment


def look_elevation(links: Batch) -> Floats:
    return geostationary(links["lat"], links["lon"], links["altitude"], links["satellite_lon"])[0]


def _other_hidden(links: Batch, is_hidden: Flags) -> str:
    others = np.flatnonzero(is_hidden)[1:].tolist()
    if not others:
        return ""
    names = first_few([links.where(at).removesuffix(": ") for at in others], _NAMED, "; ")
    return f". It is hidden from {names} as well; delete those rows, or give each link its own satellite_lon"


def _elevation(links: Batch) -> Floats:
    slant = ~is_terrestrial(links) & ~is_moving(links)
    links.refuse(
        slant & links.missing("satellite_lon"),
        "give elevation, satellite_lon or path_length, or min_elevation to move",
    )
    elevation = np.where(slant, look_elevation(links), 90 * is_moving(links))
    is_hidden = slant & (elevation <= 0)
    links.refuse(
        is_hidden,
        lambda i: (
            f"the satellite at {links['satellite_lon'][i]:g}° is {-elevation[i]:.1f}° below the "
            f"horizon (longitudes are positive to the east){_other_hidden(links, is_hidden)}"
        ),
    )
    return elevation


def _default(name: str, links: Batch) -> float:
    return DEFAULTS[name]


LINK_RULES: dict[str, Rule] = {
    "altitude": terrain,
    "elevation": _elevation,
    **{name: functools.partial(_default, name) for name in DEFAULTS},
}
LINK_DERIVATIONS = {"altitude": Derivation("P.1511-2")}


def _warn_if_elevation_disagrees(links: Batch) -> None:
    aimed = look_elevation(links)
    apart = np.abs(aimed - links["elevation"]) > 1
    if apart.any():
        at = int(apart.argmax())
        warn(
            f"{links.where(at)}the given elevation of {links['elevation'][at]:g}° is used, "
            f"though satellite_lon puts it at {aimed[at]:.1f}°",
            InputWarning,
        )


def _check_paths(links: Batch) -> dict[str, Floats]:
    terrestrial = is_terrestrial(links)
    aimed = ~links.missing("satellite_lon")
    links.refuse(terrestrial & aimed, "a link has a path_length or a satellite_lon, not both")
    links.refuse(
        ~terrestrial & (links["elevation"] == 0),
        "elevation is 0°, and a slant path must be above it",
    )
    moving = is_moving(links)
    links.refuse(
        moving & (terrestrial | aimed | (links["elevation"] != 90)),
        "a link with a min_elevation has no other path",
    )
    links.refuse(
        moving & (links["min_elevation"] % 90 == 0), "min_elevation must be above 0° and below 90°"
    )
    if aimed.any():
        _warn_if_elevation_disagrees(links)
    return {"elevation": links["elevation"]}


def visible_elevation(lowest: float, cells: Batch) -> Floats:
    """The elevation of each cell's satellite, or NaN where that is below `lowest`."""
    elevation = look_elevation(cells)
    return np.where((elevation >= lowest) & (elevation > 0), elevation, np.nan)


def geometry_rules(links: xr.Dataset) -> Rulebook:
    """The rules of the altitude, the elevation and the defaults. A grid keeps its mask."""
    rules = dict(LINK_RULES)
    if is_grid(links) and "satellite_lon" in links and "elevation" in links:
        lowest = links.variables["elevation"].attrs.get(MASKED_BELOW, LOWEST_ELEVATION)
        rules["elevation"] = functools.partial(visible_elevation, lowest)
    return Rulebook(rules, LINK_DERIVATIONS)


def check_links(links: xr.Dataset) -> None:
    """Refuses impossible values and contradictory paths. Lazy links are not computed for this."""
    if all(variable.chunks is None for variable in links.variables.values()):
        evaluate(_check_paths, links, {"elevation": None}, LINK_RULES)
