"""Everything that the report shows, measured in one pass over the run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from .. import stats
from ..base.labels import choose_sites, is_grid, onto_site
from ..maps.interpolation import unit_vectors
from . import curves
from .style import series_name

PERCENT = [1, 0.1, 0.01]
DELAY, LONG_OUTAGE = 30, 10  # s
HYSTERESIS = {"total": 1.0, "rain": 0.0}  # dB
_PLOTTED_SITES, _PLOTTED_PAIRS, _MOST_SPARES, _GRID_SIDE = 6, 3, 3, 5


@dataclass(frozen=True)
class Survey:
    run: xr.Dataset  # on (site, time)
    name: str  # of its main series
    plotted: list[str]
    pairs: list[list[str]]
    found: dict[str, Any]


def _as_sites(run: xr.Dataset) -> xr.Dataset:
    """A grid is represented by a few of its cells."""
    if not is_grid(run) and "site" in run.dims:
        return run
    if not is_grid(run) and "site" in run.coords:
        return onto_site(run)
    run = run.expand_dims([dim for dim in ("lat", "lon") if dim not in run.dims])
    seen = run["elevation"].notnull().broadcast_like(run["lat"] + run["lon"]).transpose("lat", "lon").values
    row = int(seen.sum(axis=1).argmax())  # so that at least one chosen cell is not masked
    picks = {
        "lat": np.append(_spread(np.flatnonzero(seen.any(axis=1)), _GRID_SIDE - 1), row),
        "lon": _spread(np.flatnonzero(seen[row]), _GRID_SIDE),
    }
    cells = run.isel({dim: np.unique(index) for dim, index in picks.items()}).stack(
        site=("lat", "lon"), create_index=False
    )
    cells = cells.isel(site=np.flatnonzero(cells["elevation"].notnull().broadcast_like(cells["lat"]).values))
    names = [f"{lat:.8g}°, {lon:.8g}°" for lat, lon in zip(cells["lat"].values, cells["lon"].values, strict=True)]
    return cells.assign_coords(site=np.array(names, dtype=object))


def _spread(values: Any, count: int) -> Any:
    return values[np.unique(np.linspace(0, len(values) - 1, count).round().astype(int))]


def _wet_to_dry(run: xr.Dataset) -> list[str]:
    if run.sizes["site"] <= _PLOTTED_SITES:
        return list(run["site"].values)
    rain = curves.predicted(run, "rain", 0.01)
    assert rain is not None
    return list(_spread(run["site"].values[np.argsort(-rain.values, kind="stable")], _PLOTTED_SITES))


def _closest_pairs(run: xr.Dataset) -> list[list[str]]:
    points, first = np.unique(unit_vectors(run["lat"].values, run["lon"].values).round(9), axis=0, return_index=True)
    if len(points) < 2:
        return []
    chords, nearest = KDTree(points).query(points, k=2)
    ordered = dict.fromkeys(tuple(sorted(first[nearest[place]])) for place in np.argsort(chords[:, 1], kind="stable"))
    return [list(run["site"].values[list(pair)]) for pair in list(ordered)[:_PLOTTED_PAIRS]]


def _networks(run: xr.Dataset, name: str, margin: float | None) -> dict[str, tuple[xr.Dataset, xr.Dataset]]:
    """For each rule for the margins: ideal switching, and switching with a delay."""
    margins: dict[str, Any] = {f"{margin:g} dB": margin} if margin is not None else {}
    for percent in () if margins else PERCENT[:2]:
        margins[f"each site's prediction for {percent:g} %"] = curves.predicted(run, name, percent)
    spares = np.arange(min(_MOST_SPARES + 1, run.sizes["site"]))
    real = {"delay": DELAY, "hysteresis": HYSTERESIS[name], "durations": LONG_OUTAGE}
    return {
        rule: (
            stats.gateway_diversity(run[name], level, spares),
            stats.gateway_diversity(run[name], level, spares, **real),
        )
        for rule, level in margins.items()
    }


def survey(dataset: xr.Dataset, sites: Sequence[str] | None, margin: float | None) -> Survey:
    name, run = series_name(dataset), _as_sites(dataset)
    chosen = choose_sites(run, sites or _wet_to_dry(run))
    fades = name in ("total", "rain")
    pairs = _closest_pairs(chosen if sites else run) if fades else []
    # Only a run above some level is searched for its peak; a high level makes that cheap.
    floor = curves.fade_levels(run).isel(level=0, drop=True) if fades else 0
    lazy: dict[str, Any] = {
        "levels": stats.exceeded(run[name], PERCENT),
        "deepest": stats.deepest_events(run[name], floor, count=1).isel(rank=0),
        "exceedance": curves.measure_exceedance(chosen),
        "pairs": [curves.measure_pair(run.sel(site=pair)) for pair in pairs],
        "networks": _networks(run, name, margin) if fades and run.sizes["site"] > 1 else {},
    }
    if fades:
        lazy["durations"] = curves.measure_durations(chosen)
    if fades and curves.resolves_slopes(run):
        lazy["slopes"] = curves.measure_slopes(chosen)
    return Survey(run, name, list(chosen["site"].values), pairs, *dask.compute(lazy))
