"""Measured exceedance tables, attached to the links that they belong to."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ..base.glossary import TERMS, check_values, table_dim
from ..base.units import in_our_units
from ..errors import InputError, InputWarning, check_choice, suggestion, warn
from ..sites.origins import Origins, record_origins
from ..sites.seals import SEAL, is_broken, seal
from ..tables.sources import TableLike
from .exceedance_table import read_exceedance

# What a table replaces. Probabilities are kept, unless the table has a point at 0 dB.
FITTED = {
    "rain": ("rain_m", "rain_sigma", "rain_fit_error"),
    "cloud": ("cloud_m", "cloud_sigma", "cloud_fit_error"),
    "vapour": ("vapour_k", "vapour_lambda", "vapour_fit_error"),
}
_PATH = ("lat", "lon", "frequency", "elevation", "path_length")  # what a curve was measured on


def _site_names(links: xr.Dataset) -> list[str]:
    if "site" not in links.coords:
        return []
    return [str(name) for name in np.atleast_1d(links["site"].values)]


def _as_curve(component: str, table: TableLike | xr.DataArray, links: xr.Dataset) -> xr.DataArray:
    if isinstance(table, xr.DataArray):
        if "threshold" not in table.dims:
            return table
        # It is a result of stats.exceedance.
        table = table.reset_coords(drop=True).to_dataframe("percent").reset_index()
    return read_exceedance(table, component, _site_names(links))


def _on_links(component: str, table: TableLike | xr.DataArray, links: xr.Dataset) -> xr.DataArray:
    curve = in_our_units(f"{component}_measured", _as_curve(component, table, links))
    if curve.attrs.get("period") == "worst month":
        raise InputError(
            f"the measured {component} is that of the worst month, and must be the year's"
        )
    if (
        "percent" not in curve.dims
        or "percent" not in curve.coords
        or not set(curve.dims) <= {"percent", *links.dims}
    ):
        raise InputError(
            f"the measured {component} must be on percent, or on percent and site, not {curve.dims}"
        )
    curve = curve.compute().reset_coords(drop=True).astype(float).sortby("percent")
    check_values("percent", curve["percent"].values, locate=lambda _: f"the measured {component}: ")
    if not curve.indexes["percent"].is_unique:
        raise InputError(f"the measured {component} has a percentage twice")
    if "site" in curve.indexes:
        known = set(links["site"].values)
        for name in set(curve["site"].values) - known:
            raise InputError(
                f"the measured {component} names {name!r}, "
                f"which is no link{suggestion(name, known)}"
            )
        curve = curve.reindex(site=links["site"].values)
    dim = table_dim(f"{component}_measured")
    curve = (
        curve.broadcast_like(links["lat"] + links["lon"])
        .transpose(..., "percent")
        .rename(percent=dim)
    )
    curve[dim].attrs = TERMS["percent"].attrs
    return curve


def _with_probability(links: xr.Dataset, component: str, dry: xr.DataArray) -> xr.Dataset:
    """The links with `dry`, the percentage of a table's first point at 0 dB, as a given
    probability.
    """
    name = f"{component}_probability"
    if dry.isnull().all():
        return links
    probability = (
        dry.fillna(links.get(name, np.nan)).drop_attrs(deep=False).assign_attrs(TERMS[name].attrs)
    )
    derived = dry.variable.isnull() & Origins(links).derived(name)
    return record_origins(links.assign({name: probability}), {name: derived})


def attach(links: xr.Dataset, measured: Mapping[str, TableLike | xr.DataArray]) -> xr.Dataset:
    """The links with the measured tables, and without the earlier fits of those that have one."""
    if not isinstance(measured, Mapping):
        raise InputError("measured must be a dict, such as {'rain': 'beacon.csv'}")
    for component, table in measured.items():
        check_choice("the measured component", component, FITTED)
        name = f"{component}_measured"
        dim = table_dim(name)
        curve = _on_links(component, table, links)
        has_table = curve.notnull().any(dim)
        if name in links:  # other links keep the tables that they had
            earlier, curve = xr.align(links[name].where(~has_table), curve, join="outer")
            curve = curve.fillna(earlier)
        stale = (dim, table_dim("rain_curve")) if component == "rain" else (dim,)
        links = links.drop_dims(stale, errors="ignore")
        cleared = {key: links[key].where(~has_table) for key in FITTED[component] if key in links}
        links = links.assign(
            cleared | {name: curve.drop_attrs(deep=False).assign_attrs(TERMS[name].attrs)}
        )
        links[name].attrs[SEAL] = seal(links, _PATH)
        if component != "vapour":
            dry = curve[dim].where((curve == 0) & has_table).min(dim)
            links = _with_probability(links, component, dry)
    return links


def warn_of_other_paths(links: xr.Dataset) -> None:
    """Warns of a curve whose link has been given another frequency, path or place since."""
    for component in FITTED:
        name = f"{component}_measured"
        if name not in links:
            continue
        has_curve = links[name].notnull().any(table_dim(name))
        measured = links
        if has_curve.dims == ("site",) and has_curve.any():
            measured = links.isel(site=has_curve.values)
        if is_broken(measured, links[name].attrs.get(SEAL), ()):
            warn(
                f"{name} was given for another frequency, path or place, and is used as it stands; "
                f"links.drop_dims({table_dim(name)!r}) goes back to the model",
                InputWarning,
            )
