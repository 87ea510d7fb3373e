"""Sorting a run's links into the hops of a forward and a return link.

The forward link goes up from gateways and down to terminals, and the return link the other way.
Only the gateways of one band and direction are spares for each other.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..base.arrays import Flags, Floats, Integers
from ..base.text import first_few
from ..sites.roles import BAND_RATIO, GATEWAY, are_uplinks, stated_roles

_NAMED = 6  # links in a sentence
_SAME_PLACE = 2  # decimals of a degree, or about a kilometre


@dataclass(frozen=True)
class NetworkHops:
    """The positions on `site` of each kind of link. The gateways each way are of one band."""

    gateway_uplinks: Integers
    terminal_downlinks: Integers
    terminal_uplinks: Integers
    gateway_downlinks: Integers
    choices: list[str]  # what was assumed or left out, in sentences

    @property
    def spares(self) -> Integers:
        """The gateways for a table of diversity: the uplinks, unless only the downlinks are many."""
        up, down = self.gateway_uplinks, self.gateway_downlinks
        return down if len(up) < 2 and len(down) > len(up) else up

    @classmethod
    def of(cls, run: xr.Dataset) -> "NetworkHops":
        """Sort the links on `site` by their `role`, or else by their bands and places."""

        def of_each(values: xr.Variable) -> NDArray[Any]:
            members = {dim: 0 for dim in values.dims if dim != "site"}
            return values.isel(members).set_dims({"site": run.sizes["site"]}).values

        names, roles = run["site"].values, of_each(stated_roles(run))
        is_up = of_each(are_uplinks(run)).astype(bool)
        frequency = of_each(run["frequency"].variable).astype(float)
        is_stated = roles != ""
        if is_stated.any():  # the others have the role that no link states, or else are terminals
            is_gateway = roles == GATEWAY if (roles == GATEWAY).any() else ~is_stated
        else:
            places = of_each(run["lat"].variable) + 1j * of_each(run["lon"].variable)
            is_gateway = _guess_gateways(is_up, frequency, places.round(_SAME_PLACE))
        up, down = (_largest_band(is_gateway & way, frequency) for way in (is_up, ~is_up))

        def listed(which: Flags) -> str:
            return first_few([str(name) for name in names[which]], _NAMED)

        choices = []
        if len(names) > 1 and not is_stated.all():
            kinds = {
                "gateways, which are spares for each other in one band and direction": is_gateway,
                "terminals": ~is_gateway,
            }
            taken = [
                f"{assumed.sum():,} ({listed(assumed)}) as {kind}"
                for kind, which in kinds.items()
                if (assumed := which & ~is_stated).any()
            ]
            choices.append(
                f"Of the links without a role, took {', and '.join(taken)}; "
                "a column 'role' of 'gateway' or 'terminal' says which."
            )
        if (others := is_gateway & ~up & ~down).any():
            choices.append(
                f"The network leaves out {others.sum():,} of the gateways ({listed(others)}), "
                "which are in another band than the rest."
            )
        return cls(
            gateway_uplinks=np.flatnonzero(up),
            terminal_downlinks=np.flatnonzero(~is_gateway & ~is_up),
            terminal_uplinks=np.flatnonzero(~is_gateway & is_up),
            gateway_downlinks=np.flatnonzero(down),
            choices=choices,
        )


def _bands(among: Flags, frequency: Floats) -> Floats:
    """Return the lowest frequency of these links' bands, and 0 for the others, which split none."""
    bands = np.zeros(len(frequency))
    while (is_left := among & (bands == 0) & (frequency > 0)).any():
        lowest = frequency[is_left].min()
        bands[is_left & (frequency <= BAND_RATIO * lowest)] = lowest
    return bands


def _largest_band(among: Flags, frequency: Floats) -> Flags:
    """Return those of the links that lie in the band with most of them, or in the higher of two."""
    if not among.any():
        return among
    bands = _bands(among, frequency)
    found, counts = np.unique(bands[among], return_counts=True)
    return np.asarray(among & (bands == found[counts == counts.max()][-1]))


def _guess_gateways(is_up: Flags, frequency: Floats, places: NDArray[np.complexfloating]) -> Flags:
    """Return which links are taken as gateways if none says so.

    Links that all go one way all are. Otherwise the uplinks of the highest band are, and so is a
    band of downlinks that is received at their places alone, if any other link is left.
    """
    if is_up.all() or not is_up.any():
        return np.ones(len(is_up), bool)
    sends = is_up & (BAND_RATIO * frequency >= frequency[is_up].max())
    bands = _bands(~is_up, frequency)
    elsewhere = ~is_up & ~np.isin(places, places[sends])
    with_receivers = sends | (~is_up & ~np.isin(bands, bands[elsewhere]))
    return np.asarray(sends if with_receivers.all() else with_receivers)
