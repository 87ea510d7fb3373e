"""`track`: the geometry of moving links alone, as lazy series."""

import functools

import numpy as np
import xarray as xr
from dask.base import tokenize
from numpy.typing import NDArray

from ..base import defaults
from ..base.durations import Date, Duration
from ..base.glossary import GEOMETRY_SERIES, TERMS
from ..base.interpretation import interpretations, with_interpretation
from ..base.lazy import CHUNK_VALUES, along_time
from ..errors import warns_once
from ..orbits.handover import Constellation
from ..sites.preparation import prepare_geometry
from ..sites.rules.geometry import check_sky
from ..sites.seals import sealed
from .arguments import on_place_dims, time_axis
from .calls import Columns
from .layout import LinkLayout, flat_columns, link_sizes, series_dims
from .options.moving import GEOMETRY_INPUTS, Moving
from .run import pick_arrays


def _window(
    moving: Moving,
    columns: Columns,
    layout: LinkLayout,
    times: range,
    start: int,
    stop: int,
) -> dict[str, NDArray[np.number]]:
    """Return the look angles of one chunk, on the dimensions of the series."""
    found = moving.window(columns, times[start:stop], moving.series)
    return {name: layout.arranged(values) for name, values in found.items()}


@warns_once
def track(
    links: xr.Dataset,
    orbits: xr.Dataset,
    duration: Duration | None = None,
    *,
    start: Date | None = None,
    end: Date | None = None,
    step: Duration = defaults.STEP,
    handover: str = "highest",
    interval: Duration = defaults.HANDOVER_INTERVAL,
) -> xr.Dataset:
    """Follow each link's satellite through time, lazily, without any attenuation.

    Parameters
    ----------
    links : xarray.Dataset
        Links or a grid. Those with a `min_elevation` (°) move.
    orbits : xarray.Dataset
        The satellites, from `walker` or `read_orbits`.
    duration : str, timedelta or float, optional
        Text such as "1d", a timedelta, or seconds. Give this or `end`.
    start : str or datetime, optional
        In UTC. By default the midnight after the elements' epoch, or for Walker shells 2000-01-01.
    end : str or datetime, optional
        Instead of `duration`, and inclusive as in `sel`.
    step : str, timedelta or float, default "1s"
        The time between samples, from 0.01 s to 1 h.
    handover : {"highest", "hold"}, default "highest"
        How a link chooses among the satellites that stay in view for the next `interval`.
        "highest" takes the highest. "hold" keeps one until it sets, and starts afresh at each UTC
        midnight.
    interval : str, timedelta or float, default "15s"
        A link chooses its satellite at each multiple of this time.

    Returns
    -------
    xarray.Dataset
        The links, with series of `elevation` and `azimuth` (°), `distance` (km) and `serving`,
        which is a position in `orbits`. With no satellite above a link's `min_elevation`, `serving`
        is −1 and the rest is NaN.

    Examples
    --------
    >>> shell = tx.walker(altitude=550, inclination=53, satellites=1584, planes=72, phasing=39)
    >>> link = tx.links(lat=43.6, lon=1.44, frequency=20, min_elevation=25)
    >>> round(tx.track(link, shell, "1h").elevation.mean().compute().item())
    71
    """
    sky = Constellation.of(orbits, handover, interval)
    dataset = on_place_dims(prepare_geometry(links)).compute()
    check_sky(dataset, sky, is_named=True)
    moving = Moving(sky)
    axis = time_axis(duration, step, start, end, [moving])
    fixed = moving.added_to(dataset, axis)
    columns, layout = flat_columns(
        dataset, ("lat", "lon", "altitude", "elevation", *GEOMETRY_INPUTS)
    )
    dims = series_dims(dataset)
    shape = tuple(link_sizes(dataset).values())
    chunk = min(max(CHUNK_VALUES // int(np.prod(shape)), 256), axis.size)
    token = tokenize(sky.content, columns, layout, axis)
    window = functools.partial(_window, moving, columns, layout, axis.ticks)
    chunks = along_time(window, f"track-{token}", axis.size, chunk, object)
    arrays = pick_arrays(chunks, {name: f"{name}-{token}" for name in GEOMETRY_SERIES}, dataset)
    variables = {
        name: (dims, array, TERMS[name].attrs | moving.series_attrs(name))
        for name, array in arrays.items()
    }
    series = xr.Dataset(variables, axis.coordinates())
    series = series.assign_coords(dataset.coords).assign(fixed.data_vars)
    described = {
        "title": "Look angles of moving links",
        "history": "made by tropo_xr.track",
        "step": axis.seconds,
    }
    series = series.assign_attrs(moving.attrs | described)
    return sealed(with_interpretation(series, *interpretations(dataset)))
