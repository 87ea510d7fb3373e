"""Which downlinks take G/T from their dish. The default dish must not pass for a given one."""

import numpy as np
import xarray as xr

from ..base.labels import is_grid
from ..errors import InputError
from .origins import NO, YES, is_absent

DEFAULT_DIAMETER = 1.0  # m
# A variable, since an attribute of one table is lost when it is joined to another
_ASSUMED = "antenna_assumed"
_ASSUMED_ATTRS = {"long_name": "1 where no antenna diameter was given", "units": "1"}
_DEFAULT_ATTRS = {"is_default": 1, "comment": "the default, where none was given"}


def _needs_dish(links: xr.Dataset) -> xr.Variable:
    """The downlinks that have a noise temperature, and no other way to their signal."""
    needs = ~is_absent(links, "system_temperature")
    needs = needs & is_absent(links, "figure_of_merit") & is_absent(links, "clear_sky_cnr")
    if "uplink" in links and links["uplink"].chunks is None:
        needs = needs & (links["uplink"].variable != 1)
    if is_grid(links) and "elevation" in links:
        needs = needs & ~is_absent(links, "elevation")
    return needs


def _has_default_size(links: xr.Dataset) -> xr.Variable:
    if "antenna_diameter" not in links or links["antenna_diameter"].chunks is not None:
        return NO
    return links["antenna_diameter"].variable == DEFAULT_DIAMETER


def _is_assumed(links: xr.Dataset) -> xr.Variable:
    """Which links have the default dish because none was given.

    The variable `antenna_assumed` decides. Links that came to need a dish later have only the
    attribute.
    """
    if "antenna_diameter" not in links:
        return YES
    was_default = bool(links.variables["antenna_diameter"].attrs.get("is_default"))
    if _ASSUMED not in links:
        return _has_default_size(links) & was_default
    return _has_default_size(links) & (links[_ASSUMED].variable.fillna(was_default) == 1)


def with_assumed_dishes(given: xr.Dataset, completed: xr.Dataset) -> xr.Dataset:
    """The completed links, with a note of the diameters that they took by default."""
    is_default = is_absent(given, "antenna_diameter")
    if is_default.all():
        completed.variables["antenna_diameter"].attrs.update(_DEFAULT_ATTRS)
    if "system_temperature" not in given:
        return completed
    is_in_doubt = _needs_dish(given) & _has_default_size(completed)
    if not is_in_doubt.any():
        return completed
    assumed = (is_default | _is_assumed(given)).astype(float)
    note = xr.where(is_in_doubt, assumed, np.nan)
    return completed.assign({_ASSUMED: (note.dims, note.values, _ASSUMED_ATTRS)})


def has_dishes(links: xr.Dataset) -> bool:
    """Whether any link takes its G/T from a dish that was given."""
    return bool((_needs_dish(links) & ~_is_assumed(links)).any())


def check_dishes(links: xr.Dataset) -> None:
    if (_needs_dish(links) & _is_assumed(links)).any():
        raise InputError(
            "the budget needs figure_of_merit, or antenna_diameter beside system_temperature, "
            "or else clear_sky_cnr"
        )
