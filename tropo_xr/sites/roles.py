"""Which links are gateways and which are terminals, and which can be spares for each other."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ..base.text import plain, vocabulary
from ..errors import InputError

GATEWAY, TERMINAL = "gateway", "terminal"
ROLE_ATTRS = {"long_name": "role in the network"}
_ROLES = vocabulary(
    [
        ("gateway gateways gw hub", GATEWAY),
        ("terminal terminals user userterminal ut vsat", TERMINAL),
    ]
)
# The highest frequency of a band over its lowest. It holds 10.7 to 12.75 and 17.7 to 21.2 GHz
# together, and parts 39 from 48.5 GHz.
BAND_RATIO = 1.2


def role_of(word: object) -> str | None:
    """The role that a word names, "" for an empty one, and None for any other."""
    text = "" if pd.isna(word) else plain(str(word))  # type: ignore[call-overload]
    return _ROLES.get(text) if text else ""


def as_roles(words: ArrayLike | xr.DataArray) -> NDArray[np.object_]:
    """A user's words as roles, with "" where there is none. Any other word is refused."""
    given = np.asarray(words, dtype=object)
    roles = [role_of(word) for word in given.flat]
    if None in roles:
        word = given.flat[roles.index(None)]
        raise InputError(f"role is {GATEWAY!r} or {TERMINAL!r}, and not {word!r:.60}")
    return np.array(roles, object).reshape(given.shape)


def stated_roles(data: xr.Dataset | xr.DataArray) -> xr.Variable:
    """Each link's role, or "". A variable `role` may hold words of the user's own, which are none."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    if "role" not in variables:
        return xr.Variable((), "")
    given = variables["role"]
    roles = [role_of(word) or "" for word in given.values.flat]
    return xr.Variable(given.dims, np.array(roles, object).reshape(given.shape))


def are_uplinks(links: xr.Dataset) -> xr.Variable:
    """Each link's direction as a budget takes it: as stated, or else by its system temperature."""
    absent = xr.Variable((), np.nan)
    stated = links.variables.get("uplink", absent).compute()
    temperature = links.variables.get("system_temperature", absent).compute()
    return (stated == 1) | (stated.isnull() & temperature.isnull())


def why_not_spares(data: xr.Dataset | xr.DataArray, sites: Hashable = "site") -> str:
    """Why the links along `sites` cannot stand in for each other, or "" if nothing shows that.

    A single series has only its coordinates to show it.
    """
    links = data if isinstance(data, xr.Dataset) else data.coords.to_dataset()
    if count := int((stated_roles(links) == TERMINAL).sum()):
        return f"{count:,} of them {'has' if count == 1 else 'have'} the role {TERMINAL!r}"
    is_up = are_uplinks(links)
    if sites in is_up.dims and (is_up.any([sites]) & ~is_up.all([sites])).any():
        return "they hold both uplinks and downlinks"
    frequency = links.variables.get("frequency")
    if frequency is not None and sites in frequency.dims:
        lowest, highest = (one([sites]).values.ravel() for one in (frequency.min, frequency.max))
        if (apart := np.flatnonzero(highest > BAND_RATIO * lowest)).size:
            return f"they lie in different bands, at {lowest[apart[0]]:g} and {highest[apart[0]]:g} GHz"
    return ""
