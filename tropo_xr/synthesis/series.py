"""`synthesize`: a lazy Dataset of attenuation series."""

import numbers
import secrets
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..base.durations import SECOND, describe, parse_duration, parse_time
from ..base.glossary import SERIES
from ..base.labels import is_grid, onto_site
from ..base.lazy import CHUNK_VALUES
from ..base.timeaxis import TimeAxis
from ..errors import InputError, check_choice
from ..prediction.link_rules import choose_impairment, has_terrestrial_links
from ..prediction.model_sets import model_set, under
from ..prediction.provenance import provenance
from ..prediction.ranges import path_notes, warn_outside
from ..prediction.unused import warn_of_unused
from ..sites.construction import MAX_SITES
from .fits import EDITIONS
from .methods import METHODS, Method
from .parameters import fit_parameters, used_by
from .plan import GENERATOR_VERSION, Plan, Recipe, make_plan
from .run import Run, series_dims

MAX_CHUNKS = 5_000_000
MAX_CHUNK_SAMPLES = 2**28  # link-samples: 1 GB of each variable
_SHORTEST_STEP, _LONGEST_STEP = SECOND // 100, 3600 * SECOND
_YEAR_10000 = int(np.datetime64("10000-01-01", "us").view(np.int64))
_LONGEST_CHUNK = 2**21


def _time_axis(duration: Any, step: Any, start: Any) -> TimeAxis:
    length, interval = parse_duration("duration", duration), parse_duration("step", step)
    origin = parse_time("start", start)
    if not _SHORTEST_STEP <= interval <= _LONGEST_STEP:
        raise InputError(f"the step is {describe(interval)}, and must be from 0.01 s to 1 hour")
    if length < interval:
        raise InputError(f"the duration of {describe(length)} is shorter than the step of {describe(interval)}")
    if origin + length > _YEAR_10000:
        raise InputError(f"a duration of {describe(length)} ends after the year 9999; use several seeds instead")
    return TimeAxis(origin, interval, -(-length // interval))


def _is_whole(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def _seed(seed: Any) -> int:
    if seed is None:
        return secrets.randbits(48)  # survives a trip through JSON or a spreadsheet
    if not _is_whole(seed) or not 0 <= seed < 2**63:
        raise InputError(f"seed must be a whole number from 0 to 2**63 - 1, not {seed!r}")
    return int(seed)


def _variables(variables: str | Sequence[str] | None, method: Method) -> tuple[str, ...]:
    if variables is None:
        return method.default
    names = [variables] if isinstance(variables, str) else list(variables)
    if not names:
        raise InputError("variables is empty")
    for name in names:
        check_choice("the variable", name, (*method.default, *method.on_request, "oxygen"))
    return tuple(name for name in dict.fromkeys(names) if name != "oxygen")  # a constant, which is always there


def _chunk(chunks: Mapping[str, int] | None, plan: Plan, cells: int, size: int) -> int:
    """By default a power of two, so that chunks end on block borders."""
    if chunks is None:
        chunk = min(max(2 ** int(np.log2(CHUNK_VALUES / cells)), plan.block), _LONGEST_CHUNK)
    elif isinstance(chunks, Mapping) and set(chunks) == {"time"} and _is_whole(chunks["time"]):
        chunk = size if chunks["time"] == -1 else int(chunks["time"])
    else:
        raise InputError(f"chunks must be {{'time': samples}}, since sites are mixed together, and is {chunks!r}")
    if chunk < 1 or min(chunk, size) * cells > MAX_CHUNK_SAMPLES:
        raise InputError(
            f"a chunk of {chunk:,} samples must be from 1 to {MAX_CHUNK_SAMPLES // cells:,} for these links"
        )
    if size > MAX_CHUNKS * chunk:
        raise InputError(
            f"the run has {size // chunk:,} chunks, above the limit of {MAX_CHUNKS:,}; shorten it or enlarge them"
        )
    return chunk


def _synthesis_links(dataset: xr.Dataset) -> xr.Dataset:
    if is_grid(dataset):
        dataset = dataset.expand_dims([dim for dim in ("lat", "lon") if dim not in dataset.dims])
    elif dataset["lat"].ndim == 0:
        dataset = onto_site(dataset)
    if not is_grid(dataset) and dataset["lat"].dims != ("site",):
        raise InputError(f"links must be on site or on (lat, lon), and are on {dataset['lat'].dims}")
    dims = [dim for dim in series_dims(dataset) if dim != "time"]
    for name, variable in dataset.data_vars.items():
        if extra := [dim for dim in variable.dims if dim not in dims and not str(dim).endswith("_percent")]:
            raise InputError(f"{name} is on {extra[0]!r} as well; for several values, give each a link of its own")
    if (count := np.prod([dataset.sizes[dim] for dim in dims])) > MAX_SITES:
        raise InputError(f"there are {count:,} links, and the limit for synthesis is {MAX_SITES:,}")
    return dataset.compute()


def synthesize(
    links: xr.Dataset,
    duration: Any,
    *,
    step: Any = "1s",
    start: Any = "2000-01-01",
    seed: int | None = None,
    variables: str | Sequence[str] | None = None,
    chunks: Mapping[str, int] | None = None,
    impairment: str = "total",
    edition: str = "P.1853-2",
    distribution: str = "lognormal",
    models: str | None = None,
) -> xr.Dataset:
    """Correlated attenuation series in dB after ITU-R P.1853, as lazy float32 Dask arrays.

    A sample depends only on the links, the method, `step`, `seed` and its index; `start` just labels the axis.

    duration, step
        Text such as "10y" or "0.1 s", a timedelta, or seconds. The step is from 0.01 s to 1 h.
    seed
        Drawn if not given, and recorded in the attributes.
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
    """
    check_choice("edition", edition, EDITIONS)
    check_choice("impairment", impairment, METHODS[edition])
    check_choice("distribution", distribution, ("lognormal", "exact"))
    exact = distribution == "exact"
    if exact and (edition != "P.1853-2" or impairment not in ("total", "rain")):
        raise InputError("distribution='exact' applies to the rain of P.1853-2, alone or in the total")
    axis, seed, dataset = _time_axis(duration, step, start), _seed(seed), _synthesis_links(under(models, links))
    impairment = choose_impairment(impairment, dataset)
    method = METHODS[edition][impairment]
    names = _variables(variables, method)
    warn_of_unused(dataset, used_by(impairment, edition, exact, model_set(dataset)), f"a synthesis of {impairment}")
    dataset = fit_parameters(dataset, edition, curve=exact).drop_encoding()
    recipe = Recipe.from_dataset(dataset, seed, axis.step, edition, impairment, exact)
    if not recipe.links:
        raise InputError("every cell of the grid is masked")
    warn_outside(edition, path_notes(dataset))

    plan, dims = make_plan(recipe), series_dims(dataset)
    site_shape = tuple(dataset.sizes[dim] for dim in dims if dim != "time")
    chunk = min(_chunk(chunks, plan, int(np.prod(site_shape)), axis.size), axis.size)
    arrays = Run(recipe, names, axis, chunk).arrays(plan, site_shape)
    series = xr.Dataset(
        {name: (dims, array, SERIES[name].attrs) for name, array in arrays.items()}, coords=axis.coordinates()
    )
    series = series.assign_coords(dataset.coords).assign(dataset.drop_vars(names, errors="ignore").data_vars)
    reference = "Annex 3" if has_terrestrial_links(dataset) and edition == "P.1853-2" else method.reference
    series.attrs = provenance("Synthetic tropospheric attenuation", "synthesize", dataset) | {
        "method": f"ITU-R {edition} {reference}",
        "edition": edition,
        "impairment": impairment,
        "distribution": distribution,
        "seed": seed,
        "step": axis.seconds,
        "spatial_mixing": plan.mixing,
        "generator_version": GENERATOR_VERSION,
    }
    if not is_grid(dataset):
        series.attrs["featureType"] = "timeSeries"
        if "site" in series.coords:
            series["site"].attrs = series["site"].attrs | {"cf_role": "timeseries_id"}
    return series
