"""Which series, sites and pairs of sites of a run a study looks at."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..base.glossary import main_series
from ..base.labels import choose_sites, is_grid, onto_site
from ..errors import InputError
from ..maps.interpolation import unit_vectors
from ..prediction.attenuation import predict
from ..sites.cautions import quietly
from ..sites.preparation import prepare_geometry
from ..sites.rules.geometry import has_moving_links
from ..sites.seals import warn_of_stale_results

FADING = ("total", "rain")  # the series that have fades, and predictions of them
_GRID_SIDE = 5  # cells along each side of the sample that stands for a grid


def series_name(run: xr.Dataset) -> str:
    """Return the name of a run's main series. Refuse what is not one run without members."""
    name = None
    if isinstance(run, xr.Dataset) and "seed" in run.attrs:
        name = main_series(run)
    if name is None:
        raise InputError("this needs a Dataset of series, from synthesize() or open_dataset()")
    if members := [dim for dim in run[name].dims if dim not in ("site", "lat", "lon", "time")]:
        raise InputError(
            "a report shows one run, and this has several; "
            f"choose one, as with isel({members[0]}=0)"
        )
    return name


def one_site(run: xr.Dataset, site: str | None) -> xr.Dataset:
    """Return the named site of a run, or else its first."""
    series_name(run)
    warn_of_stale_results(run)
    if site is not None:
        return choose_sites(run, [site]).isel(site=0)
    if run["lat"].ndim and "site" not in run.dims:
        raise InputError("choose one cell of the grid first, with sel")
    return run.isel(site=0) if "site" in run.dims else run


def two_sites(run: xr.Dataset, first: str, second: str) -> xr.Dataset:
    """Return the two named sites of a run."""
    series_name(run)
    warn_of_stale_results(run)
    return choose_sites(run, [first, second])


def site_name(link: xr.Dataset) -> str:
    """Return one link's name, or its position if it has none."""
    if "site" in link.coords:
        return str(link["site"].item())
    return f"{link['lat'].item():g}°, {link['lon'].item():g}°"


def _evenly_spaced(values: NDArray[np.generic], count: int) -> NDArray[Any]:
    """Return up to `count` of the values, from the first to the last."""
    return values[np.unique(np.linspace(0, len(values) - 1, count).round().astype(int))]


def as_sites(run: xr.Dataset) -> xr.Dataset:
    """Return the run on a dimension `site`. A few cells that are not masked stand for a grid."""
    if not is_grid(run) and "site" in run.dims:
        return run
    if not is_grid(run) and "site" in run.coords:
        return onto_site(run)
    run = run.expand_dims([dim for dim in ("lat", "lon") if dim not in run.dims])
    has_path = prepare_geometry(run)["elevation"].notnull()
    seen = has_path.broadcast_like(run["lat"] + run["lon"]).transpose("lat", "lon").values
    fullest_row = int(seen.sum(axis=1).argmax())  # so that at least one chosen cell is not masked
    rows = _evenly_spaced(np.flatnonzero(seen.any(axis=1)), _GRID_SIDE - 1)
    columns = _evenly_spaced(np.flatnonzero(seen[fullest_row]), _GRID_SIDE)
    cells = (
        run.assign(seen=(("lat", "lon"), seen))
        .isel(lat=np.union1d(rows, fullest_row), lon=columns)
        .stack(site=("lat", "lon"), create_index=False)
    )
    cells = cells.isel(site=np.flatnonzero(cells["seen"].values)).drop_vars("seen")
    names = [
        f"{lat:.8g}°, {lon:.8g}°"
        for lat, lon in zip(cells["lat"].values, cells["lon"].values, strict=True)
    ]
    return cells.assign_coords(site=np.array(names, dtype=object))


def sites_in_view(run: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """Return the sites that ever see a satellite, and the names of the others."""
    if not has_moving_links(run):
        return run, []
    seen = quietly(predict, run, 1)["in_view"].values > 0
    if not seen.any():
        raise InputError("no site ever has a satellite above its min_elevation")
    if seen.all():
        return run, []
    return run.isel(site=np.flatnonzero(seen)), list(run["site"].values[~seen])


def wet_to_dry(run: xr.Dataset, count: int) -> list[str]:
    """Return up to `count` sites, which span the range of predicted rain attenuation."""
    names = run["site"].values
    if len(names) <= count:
        return list(names)
    rain = quietly(predict, run, 0.01)["rain"].values
    return list(_evenly_spaced(names[np.argsort(-rain, kind="stable")], count))


def closest_pairs(run: xr.Dataset, count: int) -> list[list[str]]:
    """Return up to `count` pairs of nearest neighbours, the closest first.

    Of several sites at one place, only the first is considered.
    """
    positions = unit_vectors(run["lat"].values, run["lon"].values).round(9)
    places, site_of_place = np.unique(positions, axis=0, return_index=True)
    if len(places) < 2:
        return []
    chords, nearest = map(np.asarray, KDTree(places).query(places, k=2))
    by_distance = np.argsort(chords[:, 1], kind="stable")
    pairs = dict.fromkeys(tuple(sorted(site_of_place[nearest[place]])) for place in by_distance)
    return [list(run["site"].values[list(pair)]) for pair in list(pairs)[:count]]
