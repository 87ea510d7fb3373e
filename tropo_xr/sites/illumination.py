"""What beams give to links and to the cells of a grid."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..base.arrays import Floats
from ..base.glossary import TERMS
from ..base.interpretation import with_interpretation
from ..base.labels import is_grid
from ..coverage.payload import NO_BEAM, Payload
from ..errors import InputError, InputWarning, warn
from ..maps.interpolation import wrap_longitude
from .seals import SEAL, is_broken, seal

_AIM = ("lat", "lon", "satellite_lon")


def under_beams(given: Mapping[str, Any], payload: Payload) -> dict[str, Any]:
    """The values of links, with the satellite and the direction that their beams imply."""
    for name in ("eirp", "clear_sky_cnr", "path_length"):
        if name in given:
            raise InputError(
                f"beams give each place its eirp and its path, so it can have no {name} of its own"
            )
    slot = payload.view.satellite_lon
    apart = wrap_longitude(np.asarray(given.get("satellite_lon", slot), float) - slot)
    if (np.abs(apart) > 1e-6).any():
        raise InputError(
            f"the beams are those of a satellite at {slot:g}°, and satellite_lon differs"
        )
    if (np.asarray(given.get("uplink", 0)) == 1).any():
        raise InputError("beams give the EIRP of downlinks, and a link here is an uplink")
    return {**given, "satellite_lon": slot, "uplink": 0.0}


def _combined_interference(first: Floats, second: Floats) -> Floats:
    """The C/I in dB of two sources of interference together. Either may be NaN for none."""
    power = np.nan_to_num(10 ** (-first / 10)) + np.nan_to_num(10 ** (-second / 10))
    return -10 * np.log10(np.where(power > 0, power, np.nan))


def _flat(links: xr.Dataset, name: str, sizes: Mapping[Any, int]) -> Floats:
    return links.variables[name].to_base_variable().set_dims(sizes).values.ravel()


def illuminate(links: xr.Dataset, payload: Payload) -> xr.Dataset:
    """The links with their `beam`, its `eirp`, and the `interference` of the others."""
    sizes = {dim: links.sizes[dim] for dim in (("lat", "lon") if is_grid(links) else ("site",))}
    lat, lon, elevation = (_flat(links, name, sizes) for name in ("lat", "lon", "elevation"))
    is_seen = ~np.isnan(elevation)
    found = payload.illuminate(lat[is_seen], lon[is_seen])
    beam = np.full(len(lat), "", object)
    if "region_share" in links.coords:
        beam[_flat(links, "region_share", sizes) > 0] = NO_BEAM
    eirp, interference = np.full((2, len(lat)), np.nan)
    beam[is_seen], eirp[is_seen], interference[is_seen] = found
    if np.isnan(eirp).all():
        raise InputError("no beam reaches any of the places")
    if not is_grid(links) and (missed := links["site"].values[beam == NO_BEAM]).size:
        warn(
            f"no beam reaches {missed.size:,} of the links, such as {missed[0]!r}; "
            "their eirp and all that follows from it is NaN",
            InputWarning,
        )
    if "interference" in links:
        interference = _combined_interference(interference, _flat(links, "interference", sizes))
    dims, shape = tuple(sizes), tuple(sizes.values())
    columns = (
        {"eirp": eirp}
        if np.isnan(interference).all()
        else {"eirp": eirp, "interference": interference}
    )
    links = links.assign(
        {name: (dims, values.reshape(shape), TERMS[name].attrs) for name, values in columns.items()}
    )
    links["eirp"].attrs[SEAL] = seal(links, _AIM)
    # On sites it is no coordinate yet, so that they can be joined with links that have no beams.
    links = links.assign(beam=(dims, beam.reshape(shape), payload.label_attrs))
    links = with_interpretation(links, *payload.sentences)
    return links.set_coords("beam") if is_grid(links) else links


def reached(links: xr.Dataset) -> xr.Variable | None:
    """Which links under beams have a budget, or None if the links have no beams."""
    if "beam" not in links.variables or "eirp" not in links:
        return None
    has_budget = links["eirp"].variable.notnull() | (links["beam"].variable != NO_BEAM)
    if "clear_sky_cnr" in links:
        has_budget = has_budget | links["clear_sky_cnr"].variable.notnull()
    return has_budget


def warn_if_moved(links: xr.Dataset) -> None:
    if "eirp" in links and is_broken(links, links["eirp"].attrs.get(SEAL), _AIM):
        warn(
            "the links or their satellite were moved after the beams gave them their beam, eirp "
            "and interference, which may be stale; make them anew with beams=",
            InputWarning,
        )
