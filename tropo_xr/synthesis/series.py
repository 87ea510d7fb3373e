"""`synthesize`: a lazy Dataset of attenuation series."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..base.durations import Date, Duration
from ..base.glossary import GEOMETRY_SERIES, TERMS
from ..base.labels import is_grid
from ..base.timeaxis import TimeAxis
from ..errors import InputError, InputWarning, check_choice, warn, warns_once
from ..orbits.given import GivenTrack
from ..orbits.sky import Sky, choose_sky
from ..orbits.track_table import Track, read_track
from ..sites.edits.seals import sealed
from ..sites.intake import under
from ..sites.link_rules import check_sky, choose_impairment, has_terrestrial_links, without_elevation
from ..sites.provenance import provenance
from ..sites.ranges import path_notes, warn_if_aloft, warn_outside
from ..sites.rules.fits import EDITIONS
from ..sites.rules.model_sets import model_set
from ..sites.unused import warn_of_unused
from .arguments import checked_seed, chunk_length, series_names, time_axis, whole_links
from .methods import METHODS
from .options.seasons import RECORD_DIM, with_seasons
from .parameters import fit_parameters, used_by
from .plan import GENERATOR_VERSION, Recipe, make_plan
from .run import Run, series_dims
from .stored import store_at


@warns_once
def synthesize(
    links: xr.Dataset,
    duration: Duration | None = None,
    *,
    step: Duration = "1s",
    start: Date | None = None,
    end: Date | None = None,
    seed: int | None = None,
    variables: str | Sequence[str] | None = None,
    chunks: Mapping[str, int] | None = None,
    impairment: str = "total",
    edition: str = "P.1853-2",
    distribution: str = "lognormal",
    models: str | None = None,
    seasons: Any = False,
    orbits: xr.Dataset | None = None,
    handover: str | None = None,
    interval: Any = None,
    track: Track | None = None,
) -> xr.Dataset:
    """Correlated attenuation series in dB after ITU-R P.1853, as lazy float32 Dask arrays.

    A sample depends only on the links, the method, `step`, `seed` and its index, and with seasons or moving links on
    `start`. That is by default 2000-01-01, or the first day of element sets or of a track.

    duration, step
        Text such as "10y" or "0.1 s", a timedelta, or seconds. The step is from 0.01 s to 1 h.
    end
        Instead of `duration`, and inclusive as in `sel`: `start="2071", end="2100"` is 30 whole years.
    seed
        Drawn if not given, and recorded in the attributes. Only the links of one run share their storms: two runs
        are independent even with one seed, unless their places are the same.
    variables
        The series to compute. The default is the total and its components; the Gaussian processes behind them,
        such as "rain_gaussian", come on request.
    chunks
        `{"time": samples}`.
    impairment
        "total", or "rain", "cloud", "vapour", "scintillation" or "oxygen" alone. Terrestrial links have only rain.
    edition
        "P.1853-2", or "P.1853-1", in which sites are independent.
    distribution
        "lognormal" is the Recommendation's fit. With "exact", rain follows the predicted or measured curve.
    models
        The editions behind the laws: "2019" or "2025". By default those of the links, or else "2019".
    seasons
        True gives rain and cloud the months of the links' climate. A record, in any form that `climate` takes as
        `maps`, gives each month of the run its own rainfall and temperature.
    orbits, handover, interval
        For moving links, as in `track`, whose series are added. Their rain follows P.618's curve.
    track
        Instead of orbits: a Dataset or a table of time, elevation (°), and maybe azimuth (°), distance (km) and site.
        Times that are counted in seconds run from `start`.

    >>> tx.synthesize(links, "10y", seed=1, distribution="exact").total.shape
    (2, 315576000)
    """
    check_choice("edition", edition, EDITIONS)
    check_choice("impairment", impairment, METHODS[edition])
    check_choice("distribution", distribution, ("lognormal", "exact"))
    exact = distribution == "exact"
    if exact and (edition != "P.1853-2" or impairment not in ("total", "rain")):
        raise InputError("distribution='exact' applies to the rain of P.1853-2, alone or in the total")
    sky = choose_sky(links, orbits, handover, interval, None if track is None else read_track(_opened(track), start))
    dataset = whole_links(under(models, links))
    sky = check_sky(dataset, sky, is_named=orbits is not None or track is not None)
    axis, seed, impairment = (
        time_axis(duration, step, start, end, sky),
        checked_seed(seed),
        choose_impairment(impairment, dataset),
    )
    seasons = bool(seasons) if seasons is None or isinstance(seasons, np.bool_) else seasons
    has_seasons = seasons is not False
    if isinstance(seasons, bool) and RECORD_DIM in links.dims:
        warn("the record of the earlier run is not used; to use it, give that run as seasons", InputWarning)
    if (has_seasons or sky) and (edition != "P.1853-2" or impairment not in ("total", "rain")):
        raise InputError(f"{'moving links' if sky else 'seasons'} are for the total or the rain of P.1853-2")
    if has_terrestrial_links(dataset) and impairment != "rain":
        raise InputError("terrestrial links have rain alone: pass impairment='rain' (--impairment rain)")
    method = METHODS[edition][impairment]
    names = series_names(variables, method, tuple(GEOMETRY_SERIES) if sky else ())
    used = used_by(impairment, edition, exact, model_set(dataset))
    warn_of_unused(dataset, used, f"a synthesis of {impairment}")
    if impairment in ("total", "cloud"):
        warn_if_aloft(dataset)
    dataset = with_seasons(fit_parameters(dataset, edition, curve=exact), seasons, axis).drop_encoding()
    warn_outside(edition, path_notes(dataset))
    reference = "Annex 3" if has_terrestrial_links(dataset) and edition == "P.1853-2" else method.reference
    dataset.attrs = provenance("Synthetic tropospheric attenuation", "synthesize", dataset) | {
        "method": f"ITU-R {edition} {reference}",
        "edition": edition,
        "impairment": impairment,
        "distribution": distribution,
        "seed": seed,
        "step": axis.seconds,
    }
    if has_seasons:
        dataset.attrs["seasons"] = "climatology" if seasons is True else "record"
    return sealed(_run(_with_sky(dataset, sky, axis) if sky else dataset, names, axis, chunks))


def _opened(track: Track) -> Track:
    store = store_at(track)
    return track if store is None else store


def _with_sky(links: xr.Dataset, sky: Sky, axis: TimeAxis) -> xr.Dataset:
    sky.check(axis.ticks)
    if isinstance(sky, GivenTrack):
        sky.check_places(*(axis.values for axis in xr.broadcast(links["lat"], links["lon"])))
    kept = sky.as_dataset()
    return without_elevation(links).assign(kept.data_vars).assign_attrs(kept.attrs)


def _run(fixed: xr.Dataset, names: tuple[str, ...], axis: TimeAxis, chunks: Mapping[str, int] | None) -> xr.Dataset:
    recipe = Recipe.of(fixed, axis)
    if not recipe.links:
        raise InputError("every cell of the grid is masked")
    plan, dims = make_plan(recipe), series_dims(fixed)
    site_shape = tuple(fixed.sizes[dim] for dim in dims if dim != "time")
    chunk = min(chunk_length(chunks, plan, int(np.prod(site_shape)), axis.size), axis.size)
    series = xr.Dataset(coords=axis.coordinates())
    for name, array in Run(recipe, names, axis, chunk).arrays(plan, site_shape).items():
        has_gaps = recipe.sky and not name.endswith(("serving", "gaussian", "unit_scintillation"))
        attrs = TERMS[name].attrs | {"seasons": fixed.attrs.get("seasons", "none")}
        series[name] = dims, array, attrs | ({"gaps": "out of view"} if has_gaps else {})
    series = series.assign_coords(fixed.coords).assign(fixed.drop_vars(names, errors="ignore").data_vars)
    series.attrs = fixed.attrs | {"spatial_mixing": plan.mixing, "generator_version": GENERATOR_VERSION}
    if not is_grid(fixed):
        series.attrs["featureType"] = "timeSeries"
        if "site" in series.coords:
            series["site"].attrs = series["site"].attrs | {"cf_role": "timeseries_id"}
    return series
