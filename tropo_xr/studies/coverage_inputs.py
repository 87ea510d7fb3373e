"""Checks of the cells, the run and the keywords that `tx.report.write_coverage` is given.

The command makes its own cells and its own run, and so needs none of these.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..base import defaults
from ..base.durations import parse_duration
from ..base.glossary import BUDGET, LINK, PER_LINK, TABLES, table_dim
from ..base.members import ensemble_dims
from ..base.text import first_few
from ..base.timeaxis import regular_axis
from ..errors import InputError, InputWarning, check_choice, warn
from ..orbits.sky import choose_sky, kept_sky, with_sky
from ..service.link_budget import budget, has_budget, prepare_budget
from ..sites.cautions import quietly
from ..sites.preparation import as_links, prepare_geometry
from ..sites.rules.geometry import check_sky, choose_impairment
from ..sites.seals import warn_of_stale_results
from ..synthesis.parameters import parameters
from .coverage import CoverageQuestion, groupings, storm_grouping

_ACM = {"modcods": defaults.MODCODS, "margin": defaults.ACM_MARGIN, "implementation_loss": 0}
_UNEVEN = 0.1  # of a cell, by which a centre may lie off an even grid
_WITHOUT_BUDGET = "without a budget, which needs eirp and figure_of_merit, or clear_sky_cnr"
_SYNTHESIZE = "make it with tx.synthesize(cells, ...)"


def check_cells(cells: xr.Dataset) -> None:
    """Refuse all but an even grid of links, with no members other than an ensemble's."""
    if not isinstance(cells, xr.Dataset):
        raise InputError(f"cells must be a Dataset from tx.grid, not a {type(cells).__name__}")
    links = as_links(cells)
    if not {"lat", "lon"} <= set(links.dims):
        raise InputError("cells must be a grid on lat and lon, from tx.grid")
    for dim in ("lat", "lon"):
        centres = links[dim].values
        even = np.linspace(centres[0], centres[-1], len(centres))
        if np.abs(centres - even).max() > _UNEVEN * np.ptp(centres) / max(len(centres) - 1, 1):
            raise InputError(f"the maps need evenly spaced cells, and their {dim} is not")
    known = {"lat", "lon", *ensemble_dims(links)}
    for name in (name for name in (*PER_LINK, *TABLES) if name in links):
        own = {table_dim(name)} if name in TABLES else set()
        _refuse_further_dims("the cells vary", links[name], known | own)


def _refuse_further_dims(subject: str, values: xr.DataArray, known: set[Any]) -> None:
    if further := [dim for dim in values.dims if dim not in known]:
        raise InputError(
            f"{subject} along {further[0]!r}, and a page shows one study; "
            f"choose one, as with isel({further[0]}=0)"
        )


def acm_keywords(cells: xr.Dataset, given: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """Return the keywords of `capacity` with their defaults, or None if there is no budget."""
    if given is None:
        given = {}
    if not isinstance(given, Mapping) or isinstance(given, xr.Dataset):
        raise InputError(
            f"acm must be a dict of {', '.join(_ACM)}, such as {{'margin': 1}}, "
            f"not a {type(given).__name__}"
        )
    for name in given:
        check_choice("acm's keyword", name, (*_ACM, "delay"))
    links = as_links(cells)
    if not has_budget(links):
        unused = [name for name in BUDGET if name in links.variables] + ["acm"] * bool(given)
        if unused:
            verb = "is" if len(unused) == 1 else "are"
            warn(f"the given {', '.join(unused)} {verb} not used {_WITHOUT_BUDGET}", InputWarning)
        return None
    if parse_duration("delay", given.get("delay", 0), allow_zero=True):
        warn("acm's delay is not used: the page is of ACM without delay", InputWarning)
    return {name: given.get(name, default) for name, default in _ACM.items()}


def with_parameters(cells: xr.Dataset, run: object) -> xr.Dataset:
    """Fit the cells' parameters, and keep the orbits that they or else the run were made with."""
    fitted = parameters(cells, edition=cells.attrs.get("edition", defaults.EDITION))
    if "min_elevation" not in fitted:
        return fitted
    return with_sky(fitted, kept_sky(cells) or kept_sky(run))


def check_run(run: xr.Dataset, cells: xr.Dataset, question: CoverageQuestion) -> None:
    """Refuse all but a field of these very cells that has the series that the storms need.

    `cells` are from `with_parameters`. No sample is computed.
    """
    if not isinstance(run, xr.Dataset) or "seed" not in run.attrs or "time" not in run.dims:
        raise InputError(f"run must be the whole Dataset of a synthesised field; {_SYNTHESIZE}")
    name = choose_impairment("total", cells)
    if name not in run or "time" not in run[name].dims:
        raise InputError(f"run has no series of the {name} attenuation; {_SYNTHESIZE}")
    if run.attrs.get("edition") == "P.1853-1":
        raise InputError("run is of P.1853-1, in which cells share no storms; use P.1853-2")
    regular_axis(run)
    dims = ["lat", "lon", *ensemble_dims(cells)]
    differing = [
        str(dim)
        for dim in dims
        if dim not in run[name].dims or not np.array_equal(run[dim], cells[dim])
    ]
    if not differing:
        _refuse_further_dims("run varies", run[name], {"time", *dims})
        differing = _differences(run, cells, question)
    if differing:
        raise InputError(
            f"run is of other cells: they differ in {first_few(differing, 4)}; {_SYNTHESIZE}"
        )
    warn_of_stale_results(run, with_cnr=False)
    storm_grouping(run)
    if question.acm is not None:  # which refuses a run without the series that a budget needs
        quietly(budget, run.isel(time=slice(2)))


def _differences(run: xr.Dataset, cells: xr.Dataset, question: CoverageQuestion) -> list[str]:
    """Name what differs between cells and the links of a run on the same grid."""
    complete = (
        prepare_geometry if question.acm is None else lambda links: prepare_budget(links).dataset
    )
    ours, theirs = quietly(complete, cells), quietly(complete, run)
    stated = [*LINK] if question.acm is None else [*LINK, *BUDGET]
    # A run may lack a parameter that its method does not read, and a record may fill more holes.
    shared = [name for name in PER_LINK if name in ours and name in theirs and name != "filled"]
    labels = {*groupings(ours), *groupings(theirs)}
    differing = [
        name
        for name in dict.fromkeys([*stated, *sorted(labels), *shared])
        if not _agree(ours.variables.get(name), theirs.variables.get(name))
    ]
    if run.attrs.get("models", defaults.MODELS) != cells.attrs["models"]:
        differing.insert(0, "models")
    orbits, handover, interval = (question.sky[key] for key in ("orbits", "handover", "interval"))
    sky = quietly(choose_sky, cells, orbits, handover, interval)
    sky, flown = check_sky(cells, sky, is_named=orbits is not None), kept_sky(run)
    if sky and flown and sky.content != flown.content:
        differing.insert(0, "orbits, handover or interval")
    return differing


def _agree(first: xr.Variable | None, second: xr.Variable | None) -> bool:
    """Whether both are absent, or have the same labels or nearly the same numbers."""
    if first is None or second is None:
        return first is second
    if first.dtype.kind not in "fiu":
        return bool((first == second).all())
    is_close = abs(first - second) <= 1e-6 * (1 + abs(first))
    return bool((is_close | (first.isnull() & second.isnull())).all())
