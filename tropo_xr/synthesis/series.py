"""`synthesize`: a lazy Dataset of attenuation series.

This function takes Datasets and users' files. `store.inputs` makes the public one of it, which also
takes the paths of stores.
"""

import math
from collections.abc import Mapping, Sequence

import xarray as xr

from ..base import defaults
from ..base.durations import Date, Duration
from ..base.glossary import NETWORK_COLUMNS, TERMS
from ..base.storms import with_storms
from ..base.timeaxis import TimeAxis
from ..errors import InputError, warns_once
from ..orbits.given import Track
from ..records.reader import Climate
from ..records.times import YearSpan
from ..sites.cautions import path_notes, warn_if_aloft, warn_of_unused, warn_outside
from ..sites.preparation import PreparedLinks, prepare_links
from ..sites.provenance import provenance
from ..sites.rules.geometry import choose_impairment, has_terrestrial_links
from ..sites.seals import sealed
from .arguments import (
    check_count,
    check_method,
    check_method_suits,
    checked_seed,
    chunk_length,
    on_place_dims,
    series_names,
    time_axis,
)
from .layout import link_sizes, series_dims
from .methods import METHODS
from .options import OPTIONS, Moving, Option, Replay, Seasons
from .options.replay import Weather
from .parameters import fit_parameters, used_by
from .plan import GENERATOR_VERSION, Recipe, make_plan
from .run import Run


@warns_once
def synthesize(
    links: xr.Dataset,
    duration: Duration | None = None,
    *,
    step: Duration = defaults.STEP,
    start: Date | None = None,
    end: Date | None = None,
    seed: int | None = None,
    variables: str | Sequence[str] | None = None,
    chunks: Mapping[str, int] | None = None,
    impairment: str = defaults.IMPAIRMENT,
    edition: str = defaults.EDITION,
    distribution: str = defaults.DISTRIBUTION,
    models: str | None = None,
    seasons: bool | Climate = False,
    orbits: xr.Dataset | None = None,
    handover: str | None = None,
    interval: Duration | None = None,
    track: Track | None = None,
    baseline: YearSpan | None = None,
    replay: Weather | None = None,
    trust: float | None = None,
) -> xr.Dataset:
    """Synthesise correlated series of attenuation after ITU-R P.1853, lazily.

    A sample depends only on the links, the method, `step`, `seed` and its index, and with seasons,
    moving links or a replay on `start`. Links keep any further dimensions, such as models, whose
    members share one weather.

    Parameters
    ----------
    links : xarray.Dataset
        Links or a grid, or an earlier result that holds them.
    duration : str, timedelta or float, optional
        Text such as "10y", a timedelta, or seconds. Give this or `end`. Without either, a replay
        or a `track` runs to its end.
    step : str, timedelta or float, default "1s"
        The time between samples, from 0.01 s to 1 h.
    start : str or datetime, optional
        In UTC. By default 2000-01-01, or the start of the replay, of element sets or of a track.
    end : str or datetime, optional
        Instead of `duration`, and inclusive as in `sel`: `start="2071", end="2100"` is 30 whole
        years.
    seed : int, optional
        Drawn if not given, and recorded in the attributes. Only the links of one run share their
        storms: two runs are independent even with one seed, unless their places are the same.
    variables : str or sequence of str, optional
        The series to compute. The default is the total and its components; the Gaussian processes
        behind them, such as "rain_gaussian", come on request.
    chunks : dict, optional
        `{"time": samples}`. By default a power of two that suits the number of links.
    impairment : str, default "total"
        "total", or "rain", "cloud", "vapour", "scintillation" or "oxygen" alone. Terrestrial links
        have only rain.
    edition : {"P.1853-2", "P.1853-1"}, default "P.1853-2"
        In P.1853-1, sites are independent.
    distribution : {"lognormal", "exact"}, default "lognormal"
        "lognormal" is the Recommendation's fit. With "exact", rain follows the predicted or
        measured curve.
    models : {"2019", "2025"}, optional
        The editions behind the laws. By default those of the links, or else "2019".
    seasons : bool or record, default False
        True gives rain and cloud the months of the links' climate. A record gives each month of the
        run its own rainfall and temperature. It has any form that `climate` takes as `maps`, or is
        an earlier run or the path of its store.
    orbits : xarray.Dataset, optional
        The satellites of moving links, as in `track`, whose series are added. Their rain follows
        P.618's curve.
    handover : {"highest", "hold"}, optional
        As in `track`. By default that of the earlier result given as `links`, or else "highest".
    interval : str, timedelta or float, optional
        As in `track`. By default that of the earlier result given as `links`, or else "15s".
    track : xarray.Dataset, table or path, optional
        Instead of `orbits`: a Dataset, a store or a table of time, elevation (°), and maybe azimuth
        (°), distance (km) and site. Times that are counted in seconds run from `start`.
    baseline : pair of years, optional
        The first and last of the years in `seasons` that stand for today. The record is scaled so
        that they have the links' climate, and so adds wet and dry years and a trend, but no bias.
    replay : record, optional
        Rain at steps of 3 h or less, which sets when the links fade: files, a Dataset, a DataArray,
        or an earlier replay or the path of its store. The run starts and ends with it, unless told
        otherwise.
    trust : float, optional
        How far the replayed record is believed, above 0 and at most 1, which suits a gauge at the
        site. By default that of an earlier replay, or else 0.78, which suits a reanalysis.

    Returns
    -------
    xarray.Dataset
        The links with their fitted parameters, and the series as float32 Dask arrays on
        (site, time) or (time, lat, lon). Attenuations are in dB.

    Examples
    --------
    >>> tx.synthesize(links, "10y", seed=1, distribution="exact").total.shape
    (2, 315576000)
    """
    check_method(edition, impairment, distribution)
    prepared = prepare_links(links, models, may_compute=True)
    prepared = PreparedLinks(on_place_dims(prepared.dataset), prepared.origins).computed()
    dataset = prepared.dataset
    seed = checked_seed(seed)
    seasonal = Seasons.asked(links, seasons, baseline)
    asked: list[Option | None] = [  # in the order of OPTIONS
        seasonal,
        Moving.asked(
            links,
            dataset,
            orbits=orbits,
            handover=handover,
            interval=interval,
            track=track,
            start=start,
        ),
        Replay.asked(links, replay, trust=trust, seed=seed, by_month=seasonal is not None),
    ]
    options = [option for option in asked if option is not None]
    axis = time_axis(duration, step, start, end, options)
    impairment = choose_impairment(impairment, dataset)
    check_method_suits(dataset, options, edition, impairment)
    names = series_names(variables, METHODS[edition][impairment], options)

    dataset = _fitted(prepared, edition, impairment, exact=distribution == "exact")
    dataset = _with_options(dataset, options, axis)
    dataset.attrs = provenance("Synthetic tropospheric attenuation", "synthesize", dataset) | {
        "method": _reference(dataset, edition, impairment),
        "edition": edition,
        "impairment": impairment,
        "distribution": distribution,
        "seed": seed,
        "step": axis.seconds,
    }
    for option in options:
        dataset.attrs |= option.attrs
    return sealed(_run(dataset, names, axis, chunks))


def _fitted(links: PreparedLinks, edition: str, impairment: str, *, exact: bool) -> xr.Dataset:
    used = used_by(impairment, edition, exact, links.models)
    warn_of_unused(links, used, f"a synthesis of {impairment}")
    if impairment in ("total", "cloud"):
        warn_if_aloft(links.dataset)
    fitted = fit_parameters(links, edition, curve=exact)
    warn_outside(edition, path_notes(fitted))
    return fitted


def _with_options(links: xr.Dataset, options: Sequence[Option], axis: TimeAxis) -> xr.Dataset:
    """Add what each option keeps in a run, and drop what an earlier run's others left."""
    for kind in set(OPTIONS) - {type(option) for option in options}:
        links = links.drop_dims(kind.own_dims, errors="ignore")
    for option in options:
        links = option.added_to(links, axis)
    return links.drop_encoding()


def _reference(links: xr.Dataset, edition: str, impairment: str) -> str:
    """Return the part of the Recommendation that a run follows."""
    if has_terrestrial_links(links) and edition == "P.1853-2":
        return f"ITU-R {edition} Annex 3"
    return f"ITU-R {edition} {METHODS[edition][impairment].reference}"


def _series_attrs(name: str, options: Sequence[Option]) -> dict[str, object]:
    # Statistics take any other series to have seasons.
    attrs = TERMS[name].attrs | {"seasons": "none"}
    for option in options:
        attrs |= option.series_attrs(name)
    return attrs


def _run(
    fixed: xr.Dataset, names: tuple[str, ...], axis: TimeAxis, chunks: Mapping[str, int] | None
) -> xr.Dataset:
    """Add the lazy series to the `fixed` variables and attributes, which say all about them."""
    check_count(fixed)  # again, since a record may have brought members
    recipe = Recipe.of(fixed, axis)
    if not recipe.links:
        raise InputError("every cell of the grid is masked")
    plan = make_plan(recipe)
    dims, sizes = series_dims(fixed), link_sizes(fixed)
    chunk = min(chunk_length(chunks, plan, math.prod(sizes.values()), axis.size), axis.size)
    series = xr.Dataset(coords=axis.coordinates())
    for name, array in Run(recipe, names, axis, chunk).arrays(plan, fixed).items():
        series[name] = dims, array, _series_attrs(name, recipe.options)
    series = series.assign_coords(fixed.coords)
    series = series.assign(fixed.drop_vars(names, errors="ignore").data_vars)
    # As coordinates, these go with each series to the statistics of gateways and of areas.
    series = series.set_coords(
        [name for name in NETWORK_COLUMNS if name in series and series[name].dims == ("site",)]
    )
    series.attrs = fixed.attrs | {
        "spatial_mixing": plan.mixing,
        "generator_version": GENERATOR_VERSION,
    }
    if list(sizes) == ["site"]:
        series.attrs["featureType"] = "timeSeries"
        if "site" in series.coords:
            series["site"].attrs = series["site"].attrs | {"cf_role": "timeseries_id"}
    return with_storms(series)
