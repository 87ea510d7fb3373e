"""`budget`: C/N for series and for predictions."""

import functools
from collections.abc import Sequence
from types import EllipsisType

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..base.arrays import Floats
from ..base.glossary import BUDGET, TERMS
from ..base.labels import as_axis, is_grid, place_dims
from ..errors import InputError, InputWarning, warn, warns_once
from ..orbits.sky import kept_sky
from ..prediction.passes import Passes, by_kind, falling
from ..sites.batch import Batch
from ..sites.dishes import check_dishes, has_dishes
from ..sites.evaluation import complete
from ..sites.illumination import reached, warn_if_moved
from ..sites.origins import YES, Origins, is_absent
from ..sites.preparation import PreparedLinks, as_links, prepare_links
from ..sites.rules.geometry import has_moving_links, is_moving
from ..sites.seals import SEAL, seal, warn_of_stale_results
from .terms import Reals, Terms, with_members_of

# The attribute by which `acm` notices that a cnr has lost its symbol rate
RATE_MARK = "rate_coordinate"
_SLAB = 2**16  # values, so that the steps of `Terms.cnr` stay in the processor's cache
_LONG_ROW = 2**14


def _terms(for_series: bool, links: Batch) -> dict[str, np.ndarray]:
    return Terms.of(links, for_series=for_series)._asdict() | {"moving": is_moving(links)}


def has_budget(links: xr.Dataset) -> bool:
    """Whether the links have enough for a budget. A table may list an EIRP for other purposes."""
    if "clear_sky_cnr" in links:
        return True
    return "eirp" in links and ("figure_of_merit" in links or has_dishes(links))


def _warn_of_directions(links: xr.Dataset) -> None:
    """Warns of a system temperature on an uplink, and of a downlink that has none."""
    if links["uplink"].chunks is not None:
        return
    has_temperature = ~is_absent(links, "system_temperature")
    if (has_temperature & (links["uplink"].variable == 1)).any():
        warn(
            "system_temperature is not used on an uplink, whose noise does not rise in rain",
            InputWarning,
        )
    if (~has_temperature & (links["uplink"].variable == 0)).any():
        warn(
            "a downlink without a system_temperature gains no sky noise, "
            "and so does too well in rain",
            InputWarning,
        )


def _warn_of_swept_dishes(links: xr.Dataset) -> None:
    """Warns of a link that is tried with several dishes, while its signal is given and stays."""
    dish = links["antenna_diameter"]
    given = [name for name in ("eirp", "figure_of_merit", "clear_sky_cnr") if name in links]
    if not dish.ndim or links.chunks or (dish.values == dish.values.flat[0]).all():
        return
    takes_dish = is_absent(links, "figure_of_merit") & is_absent(links, "clear_sky_cnr")
    # A sweep has a dimension of its own, or else repeats a place on `site`.
    keys = [*given, "lat", "lon", "frequency", "uplink"]
    columns = {name: links.variables[name].to_base_variable() for name in keys}
    columns["dish"] = dish.variable.where(~takes_dish)
    if is_grid(links):  # whose cells are all different places
        if set(dish.dims) <= set(place_dims(links)):
            return
        columns = {name: one for name, one in columns.items() if name not in ("lat", "lon")}
    flat = xr.broadcast(*map(xr.DataArray, columns.values()))
    table = pd.DataFrame(dict(zip(columns, (one.values.ravel() for one in flat), strict=True)))
    tried = table.dropna(subset="dish").drop_duplicates()
    if tried.drop(columns="dish").duplicated().any():
        warn(
            f"antenna_diameter varies beside the same {' and '.join(given)}, so it changes only the "
            "scintillation and not the gain; a dish gives the G/T of a downlink that has a "
            "system_temperature and no figure_of_merit, and never an eirp",
            InputWarning,
        )


def describe_directions(result: xr.Dataset) -> str:
    """A line on the links whose direction was not given, or nothing."""
    is_assumed = Origins(as_links(result)).derived("uplink")
    kinds = {
        "links with a system temperature as downlinks, with sky noise": 0,
        "links without a system temperature as uplinks, with no sky noise": 1,
    }
    taken = [
        text
        for text, value in kinds.items()
        if (is_assumed & (result["uplink"].variable == value)).any()
    ]
    if not taken:
        return ""
    return f"Took {', and '.join(taken)}; --uplink, --downlink or a column 'uplink' says which."


def prepare_budget(links: object, models: str | None = None) -> PreparedLinks:
    """Prepared links that each have a direction, with warnings of terms that will not be used.

    Without `uplink`, a link that has a system temperature is a downlink, and any other an uplink.
    """
    prepared = prepare_links(links, models)
    dataset = complete(prepared.dataset, ["uplink"], prepared.rulebook)
    _warn_of_directions(dataset)
    warn_if_moved(dataset)
    check_dishes(dataset)
    _warn_of_swept_dishes(dataset)
    if "clear_sky_cnr" in dataset and not dataset.chunks:
        direct = dataset["clear_sky_cnr"].notnull()
        names = ("eirp", "figure_of_merit", "distance", "losses")
        unused = [
            name for name in names if name in dataset and (dataset[name].notnull() & direct).any()
        ]
        if unused:
            warn(
                f"where a link has its clear_sky_cnr, the given {', '.join(unused)} is not used",
                InputWarning,
            )
    given = dataset.get("distance")
    if (
        given is not None
        and has_moving_links(dataset)
        and (given.notnull() & dataset["min_elevation"].notnull()).any()
    ):
        warn(
            "a moving link has the distance of its satellite, so the given one is not used",
            InputWarning,
        )
    return PreparedLinks(dataset, prepared.origins)


def warn_of_missing_rates(links: xr.Dataset | xr.DataArray, result: str) -> None:
    variables = links.coords if isinstance(links, xr.DataArray) else links
    rates = variables.get("symbol_rate")
    if rates is not None and "site" in rates.dims and rates.chunks is None and rates.isnull().any():
        warn(f"{result} is NaN for the links that have no symbol_rate", InputWarning)


def cnr_curves(links: Batch, seen: Passes, impairment: str) -> Floats:
    """Es/N0 on (path, percent), which rises with the percentage of time in which it is lower."""
    terms = Terms._make(values[seen.link, None] for values in Terms.of(links))
    if is_moving(links).any():
        terms = terms.along_pass(
            True, seen.paths["elevation"][:, None], seen.paths["distance"][:, None]
        )
    curves = seen.curves(impairment)
    if impairment == "rain":
        return -falling(-terms.cnr(curves["rain"] + terms.clear_air, 0))
    scintillation = curves["total"] - curves["rain"] - curves["cloud"] - curves["gas"]
    return -falling(-terms.cnr(curves["total"], scintillation))


def _moving_cnr(impairment: str, links: Batch, seen: Passes) -> dict[str, Floats]:
    fades = -cnr_curves(links, seen, impairment)
    least = np.full(links.size, np.inf)
    np.minimum.at(least, seen.link, fades.min(axis=1))
    shift = 1 - least  # so that each link's own curves are above 0
    return {"cnr": shift - seen.exceeded(fades + shift[seen.link, None], links["percent"])}


def _no_cnr(links: Batch) -> dict[str, Floats]:
    return {"cnr": np.full(links.size, np.nan)}


def _cnr_of_moving_prediction(
    prediction: xr.Dataset, links: PreparedLinks, main: str
) -> xr.DataArray:
    """The C/N of moving links. The distance changes with the elevation, so §8's sum is taken anew."""
    if (
        "percent" not in prediction.coords
        or "month" in prediction[main].dims
        or "period" in prediction[main].attrs
    ):
        raise InputError(
            "the budget of moving links needs a series, or a prediction for percentages of the year"
        )
    moving = functools.partial(_moving_cnr, main)
    function = functools.partial(by_kind, _no_cnr, moving, kept_sky(prediction))
    percent = as_axis("percent", prediction["percent"].values)
    outputs = dict.fromkeys(("cnr", "in_view"))
    return links.evaluate(function, outputs, percent=percent)["cnr"]


def _slabs(out: np.ndarray, terms: Sequence[np.ndarray]) -> list[tuple[slice, ...] | EllipsisType]:
    """The pieces in which a chunk is computed, along its longest axis if no term changes along it."""
    if not out.ndim:
        return [...]
    axis = int(np.argmax(out.shape))
    from_end = out.ndim - axis
    if any(np.ndim(term) >= from_end and term.shape[-from_end] != 1 for term in terms):
        return [...]
    length = max(_SLAB * out.shape[axis] // out.size, 1)
    before = (slice(None),) * axis
    return [(*before, slice(at, at + length)) for at in range(0, out.shape[axis], length)]


def _on_chunk(
    rain_alone: bool,
    attenuation: NDArray[np.floating],
    scintillation: NDArray[np.floating],
    elevation: NDArray[np.floating],
    distance: NDArray[np.floating],
    moving: Floats,
    *values: Floats,
) -> NDArray[np.floating]:
    """The C/N of one chunk. The scintillation and the geometry are a plain 0 where they play no
    part.
    """
    out = np.empty(attenuation.shape, attenuation.dtype)
    series = (  # which lack any dimension on which the terms alone are swept
        np.broadcast_to(one, out.shape) if np.ndim(one) else one
        for one in (scintillation, elevation, distance)
    )
    arrays = (attenuation, *series, moving, *values)
    if out.ndim < 2 or out.shape[-1] < _LONG_ROW:
        _fill(out, rain_alone, *arrays)
        return out
    # Link by link, each takes only the steps that it needs: an uplink has no sky noise.
    for row in np.ndindex(out.shape[:-1]):
        _fill(out[row], rain_alone, *(_of_row(array, row, out.shape) for array in arrays))
    return out


def _of_row(array: Reals, row: tuple[int, ...], shape: tuple[int, ...]) -> Reals:
    if not np.ndim(array):
        return array
    values = np.broadcast_to(array, (*shape[:-1], array.shape[-1]))[row]
    return values.squeeze()  # NumPy is quicker with a plain number than with a row of one


def _fill(
    out: Reals,
    rain_alone: bool,
    attenuation: Reals,
    scintillation: Reals,
    elevation: Reals,
    distance: Reals,
    moving: Reals,
    *values: Reals,
) -> None:
    terms = Terms._make(np.asarray(value, out.dtype) for value in values)
    for part in _slabs(out, (moving, *terms)):
        own = terms
        if np.ndim(elevation):
            own = terms.along_pass(moving > 0, elevation[part], distance[part])
        loss = attenuation[part]
        if rain_alone:
            loss = loss + own.clear_air
        own.cnr(loss, scintillation[part] if np.ndim(scintillation) else scintillation, out[part])


def _may_go_down(links: xr.Dataset) -> xr.Variable:
    uplink = links["uplink"].variable
    return YES if uplink.chunks is not None else uplink == 0


def _not_absorbed(dataset: xr.Dataset, is_series: bool) -> xr.Variable:
    """The part of the total that adds no noise."""
    parts = ("rain", "cloud", "vapour", "oxygen") if is_series else ("rain", "cloud", "gas")
    if is_series and "scintillation" in dataset:
        return dataset["scintillation"].variable
    if not set(parts) <= set(dataset.data_vars):
        raise InputError(
            "the noise of a downlink needs the scintillation beside the total; "
            "add it to the variables"
        )
    return dataset["total"].variable - sum(dataset[name].variable for name in parts)


def _main_loss(signal: object) -> str:
    if isinstance(signal, xr.Dataset):
        for name in ("total", "rain"):
            if name in signal:
                return name
    raise InputError(
        "budget takes a Dataset with total or rain, from synthesize(), open_dataset() or predict()"
    )


def _moving_geometry(run: xr.Dataset) -> list[xr.Variable]:
    lacks_distance = "track_elevation" in run and "track_distance" not in run
    if lacks_distance or not {"elevation", "distance"} <= set(run.data_vars):
        raise InputError(
            "the budget of moving links needs elevation and distance; "
            "add them to the variables or the track"
        )
    return [run["elevation"].variable, run["distance"].variable]


@warns_once
def budget(signal: xr.Dataset) -> xr.Dataset:
    """Series or a prediction with the link budget's Es/N0 added.

    The links need `eirp` (dBW), `figure_of_merit` (dB/K), `symbol_rate` (MBd) and a distance, or
    else `clear_sky_cnr` (dB). Optional are `losses` and `interference` (dB), `system_temperature`
    (K) for a downlink, and `power_control` (dB) for an uplink. A downlink without a
    `figure_of_merit` takes it from its `antenna_diameter`, efficiency and system temperature.

    Only a downlink gains sky noise. A link without `uplink` is a downlink if it has a system
    temperature.

    Parameters
    ----------
    signal : xarray.Dataset
        A run from `synthesize` or `open_dataset`, or a result of `predict`.

    Returns
    -------
    xarray.Dataset
        `signal` with `cnr`, the Es/N0 in dB with any interference, which is lazy if the attenuation
        is. In a prediction it is the level that is not reached for `percent`. `uplink` says which
        way each link was taken.

    Examples
    --------
    >>> tx.budget(tx.predict(links.assign(clear_sky_cnr=15), 0.1)).cnr.values.round(1)
    array([8.6, 9.6])
    """
    main = _main_loss(signal)
    warn_of_stale_results(signal, with_cnr=False)
    if "modcod" in signal:
        warn(
            "the efficiency, modcod and any bit_rate are those of the earlier cnr; "
            "tx.acm renews them",
            InputWarning,
        )
    prepared = prepare_budget(signal)
    links = prepared.dataset
    is_series = "time" in signal.coords
    found = prepared.evaluate(
        functools.partial(_terms, is_series),
        dict.fromkeys(("moving", *Terms._fields)),
        only=reached(links),
    )
    has_noise = main == "total" and bool(
        (~is_absent(links, "system_temperature") & _may_go_down(links)).any()
    )
    loss = with_members_of(signal[main].variable, *(found.variables[name] for name in found))
    geometry: Sequence[xr.Variable | float] = (0.0, 0.0)
    if has_moving_links(links) and is_series:
        geometry = _moving_geometry(signal)
    cnr = xr.apply_ufunc(
        functools.partial(_on_chunk, main == "rain"),
        loss,
        _not_absorbed(signal, is_series) if has_noise else 0.0,
        *geometry,
        *(values.variable for values in found.values()),
        dask="parallelized",
        output_dtypes=[loss.dtype],
        keep_attrs=False,
    )
    if has_moving_links(links) and not is_series:
        moving = _cnr_of_moving_prediction(signal, prepared, main).variable
        cnr = cnr.where(moving.isnull(), moving)
    cnr.attrs = TERMS["cnr"].attrs | {
        key: value for key, value in loss.attrs.items() if key in ("gaps", "period", "seasons")
    }
    result = signal.assign(cnr=cnr, uplink=links["uplink"].variable)
    result["cnr"].attrs[SEAL] = seal(result, BUDGET)
    if "symbol_rate" not in signal:
        return result
    # As a coordinate, the symbol rate goes with `cnr` to `acm`.
    result["cnr"].attrs[RATE_MARK] = "symbol_rate"
    return result.assign(symbol_rate=links["symbol_rate"].variable).set_coords("symbol_rate")
