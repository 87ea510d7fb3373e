"""Predictions for two links at once: site diversity (P.618 §2.2.4) and differential attenuation
(P.1815).

Every link of `first` is paired with every link of `second`, whose coordinates take the prefix
`second_`.
"""

import functools
from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..base.arrays import Floats
from ..base.geometry import bearing, distance, geostationary
from ..base.glossary import outside_range
from ..base.labels import as_axis
from ..base.probability import RainLaw, fit_line, q_inverse, safe_log
from ..errors import InputError, warns_once
from ..itu import p618, p841, p1815
from ..sites.batch import Batch
from ..sites.cautions import path_notes, warn_of_unused, warn_of_unused_budget, warn_outside
from ..sites.preparation import PreparedLinks, as_links, choose_models, prepare_links
from ..sites.rules.model_sets import RAIN
from ..sites.rules.shared import RAIN_PERCENT, fitted_points, predicted_rain
from .attenuation import describe_result
from .curves import attenuations, outage

_Pair = tuple[PreparedLinks, PreparedLinks]
_LAW = ("probability", "m", "sigma")
_PERCENT = RAIN_PERCENT[RAIN_PERCENT <= 5]


def _law(worst_month: bool, links: Batch) -> dict[str, Floats]:
    """The conditional log-normal law of P.1815 Annex 2, which rests on the probability of rain at a
    point.
    """
    percent = _PERCENT
    probability = links["point_rain_probability"]
    attenuation = predicted_rain(links, percent)
    used = fitted_points(percent, attenuation, probability)
    if worst_month:  # Annex 1 §3
        percent = p841.worst_month_percent(percent=percent)
        probability = p841.worst_month_percent(percent=probability + 1e-300)
    score = q_inverse(np.where(used, percent / np.maximum(probability, 1e-300)[:, None], 0.5))
    m, sigma = fit_line(score, safe_log(attenuation), used)
    rains = (used.sum(axis=1) >= 2) & (sigma > 0)
    return {
        "probability": np.where(rains, probability, 0),
        "m": m,
        "sigma": np.where(rains, sigma, 1),
    }


def _prepare_pair(first: object, second: object, models: str | None) -> _Pair:
    """Both sets of links under one set of models. Plain links follow that of the others."""
    latest = max(choose_models(as_links(links), models) for links in (first, second))
    pair = prepare_links(first, latest), prepare_links(second, latest)
    for links in pair:
        links.require_fixed_slant_paths("a prediction for a pair")
    return pair


def _separation(links: Batch) -> Floats:
    return distance(links["lat"], links["lon"], links["second_lat"], links["second_lon"])


def _on_pairs(
    function: Callable[[Batch], dict[str, Floats]],
    names: tuple[str, ...],
    pair: _Pair,
    other: xr.Dataset,
    **extras: xr.DataArray,
) -> xr.Dataset:
    """Evaluates `function` for every pair. `other` holds what it needs of the second links."""
    needed = [*map(str, other.data_vars), "lat", "lon"]
    other = other.assign_coords(lat=pair[1].dataset["lat"], lon=pair[1].dataset["lon"])
    other = other.rename({name: f"second_{name}" for name in {*other.variables, *other.dims}})
    extras |= {f"second_{name}": other[f"second_{name}"] for name in needed}
    return pair[0].evaluate(function, dict.fromkeys((*names, "separation")), **extras)


def _fitted(links: PreparedLinks, worst_month: bool) -> xr.Dataset:
    return links.evaluate(functools.partial(_law, worst_month), dict.fromkeys(_LAW))


def _laws(links: Batch, worst_month: bool) -> dict[str, Floats]:
    first = {f"first_{name}": values for name, values in _law(worst_month, links).items()}
    return first | {f"second_{name}": links[f"second_{name}"] for name in _LAW}


def _joint(worst_month: bool, links: Batch) -> dict[str, Floats]:
    laws = _laws(links, worst_month)
    separation = _separation(links)
    margins = {
        "first": links["margin"],
        "second": links.given.get("second_margin", links["margin"]),
    }
    alone = {
        f"{side}_outage": RainLaw(*(laws[f"{side}_{name}"] for name in _LAW)).exceedance(margin)
        for side, margin in margins.items()
    }
    limits = {f"{side}_attenuation": margin for side, margin in margins.items()}
    both = p1815.joint_exceedance(separation=separation, **limits, **laws)
    return {"outage": both, "separation": separation, **alone}


def _finish(result: xr.Dataset, title: str, function: str, pair: _Pair, *notes: str) -> xr.Dataset:
    of_paths = dict.fromkeys(note for links in pair for note in path_notes(links.dataset))
    warn_outside("the prediction", [*of_paths, *notes])
    used = RAIN if function == "diversity_gain" else (*RAIN, "point_rain_probability")
    warn_of_unused(pair[1], used, f"{function}, for the second links,")
    return describe_result(result, pair[0], title=title, function=function, used=used)


@warns_once
def diversity(
    first: xr.Dataset,
    second: xr.Dataset,
    margin: ArrayLike | xr.DataArray,
    *,
    second_margin: ArrayLike | xr.DataArray | None = None,
    worst_month: bool = False,
    models: str | None = None,
) -> xr.Dataset:
    """The percentage of time in which rain exceeds the margin on two links at once (P.618
    §2.2.4.1).

    Parameters
    ----------
    first, second : xarray.Dataset
        Fixed Earth-space links. Every link of `first` is paired with every link of `second`, whose
        coordinates take the prefix `second_`.
    margin : float, list of float or xarray.DataArray
        The rain margin in dB. A list adds the dimension `margin`.
    second_margin : float, list of float or xarray.DataArray, optional
        The margin of the second links in dB. The default is `margin`.
    worst_month : bool, default False
        Whether the percentages are of the worst month (P.841), and not of the year.
    models : {"2019", "2025"}, optional
        The editions of the Recommendations. The default is that of the links, or else "2019".

    Returns
    -------
    xarray.Dataset
        The joint `outage`, and each link's `first_outage` and `second_outage` under the same fitted
        law, in %. `separation` is in km.

    Examples
    --------
    >>> tx.diversity(links.isel(site=0), links.isel(site=1), margin=1).outage.round(3).item()
    0.052
    """
    pair = _prepare_pair(first, second, models)
    margins = {"margin": as_axis("margin", margin)}
    if second_margin is not None:
        own = as_axis("second_margin", second_margin)
        margins["second_margin"] = own.rename(
            {k: f"second_{k}" for k in pair[1].dataset.coords if k in own.coords}
        )
    for links in pair:
        warn_of_unused_budget(links, "diversity")
    names = "outage", "first_outage", "second_outage"
    function = functools.partial(_joint, worst_month)
    result = _on_pairs(function, names, pair, _fitted(pair[1], worst_month), **margins)
    return _finish(result, "Outage of two sites in rain", "diversity", pair)


def _baseline_angle(links: Batch) -> Floats:
    if "baseline_angle" in links.given:
        return links["baseline_angle"]
    links.refuse(
        links.missing("satellite_lon"),
        "give baseline_angle, or a satellite_lon to work it out from",
    )
    station = links["lat"], links["lon"], links["altitude"]
    _, azimuth, _ = geostationary(*station, links["satellite_lon"])
    baseline = bearing(links["lat"], links["lon"], links["second_lat"], links["second_lon"])
    return np.abs((azimuth - baseline + 90) % 180 - 90)


def _gain(links: Batch) -> dict[str, Floats]:
    rain = attenuations(links, links["percent"][:, None], "rain")["rain"][:, 0]
    separation = _separation(links)
    path = {name: links[name] for name in ("frequency", "elevation")}
    angle = _baseline_angle(links)
    gain = p618.diversity_gain(
        separation=separation, attenuation=rain, baseline_angle=angle, **path
    )
    return {"gain": gain, "rain": rain, "separation": separation}


@warns_once
def diversity_gain(
    first: xr.Dataset,
    second: xr.Dataset,
    percent: ArrayLike | xr.DataArray,
    *,
    baseline_angle: ArrayLike | xr.DataArray | None = None,
    models: str | None = None,
) -> xr.Dataset:
    """The rain attenuation that a second site within 20 km saves (P.618 §2.2.4.2).

    Parameters
    ----------
    first, second : xarray.Dataset
        Fixed Earth-space links. Every link of `first` is paired with every link of `second`, whose
        coordinates take the prefix `second_`.
    percent : float, list of float or xarray.DataArray
        The percentage of the year. A list adds the dimension `percent`.
    baseline_angle : float, list of float or xarray.DataArray, optional
        The angle in degrees between the path's azimuth and the line to the other site. By default
        it follows from `satellite_lon`.
    models : {"2019", "2025"}, optional
        The editions of the Recommendations. The default is that of the links, or else "2019".

    Returns
    -------
    xarray.Dataset
        The `gain` and the first link's `rain` in dB, and the `separation` in km.

    Examples
    --------
    >>> pair = tx.links(lat=[43.6, 43.7], lon=1.44, frequency=20, satellite_lon=13)
    >>> tx.diversity_gain(pair.isel(site=0), pair.isel(site=1), percent=0.01).gain.round(1).item()
    7.4
    """
    pair = _prepare_pair(first, second, models)
    extras = {"percent": as_axis("percent", percent)}
    if baseline_angle is not None:
        extras["baseline_angle"] = as_axis("baseline_angle", baseline_angle)
    # The elevation carries the second links' dimensions and mask.
    other = pair[1].evaluate(lambda links: {"elevation": links["elevation"]}, {"elevation": None})
    result = _on_pairs(_gain, ("gain", "rain"), pair, other, **extras)
    notes = outside_range("percent", extras["percent"].values, 0.001, 5)
    if not result.chunks:
        notes += outside_range("separation", result["separation"].values, 0, 20)
    return _finish(result, "Diversity gain of two sites", "diversity_gain", pair, *notes)


def _exceedance(links: Batch, level: Floats, law: RainLaw, worst_month: bool) -> Floats:
    """The percentage of time above `level`, from P.618's curve or beyond its range from the law."""
    found = outage(links.with_values(margin=level), "rain", worst_month)
    return np.where(found["bound"] == 0, found["outage"], law.exceedance(level))


def _differential(worst_month: bool, links: Batch) -> dict[str, Floats]:
    limits = {name: links[name] for name in ("lower_attenuation", "upper_attenuation")}
    laws = _laws(links, worst_month)
    separation = _separation(links)
    first = RainLaw(*(laws[f"first_{name}"] for name in _LAW))
    lower, upper = (_exceedance(links, level, first, worst_month) for level in limits.values())
    found = p1815.differential_probability(
        band_probability=lower - upper,
        difference=links["difference"],
        separation=separation,
        **limits,
        **laws,
    )
    return {"probability": found, "separation": separation}


@warns_once
def differential_attenuation(
    first: xr.Dataset,
    second: xr.Dataset,
    *,
    between: tuple[ArrayLike | xr.DataArray, ArrayLike | xr.DataArray],
    difference: ArrayLike | xr.DataArray,
    worst_month: bool = False,
    models: str | None = None,
) -> xr.Dataset:
    """How often one link is in a rain fade while another has much less (P.1815).

    Parameters
    ----------
    first, second : xarray.Dataset
        Fixed Earth-space links. Every link of `first` is paired with every link of `second`, whose
        coordinates take the prefix `second_`.
    between : pair of float, or of arrays
        The lower and the upper limit of the first link's rain attenuation in dB.
    difference : float, list of float or xarray.DataArray
        By how many dB the second link's attenuation is at least lower.
    worst_month : bool, default False
        Whether the percentages are of the worst month (P.841), and not of the year.
    models : {"2019", "2025"}, optional
        The editions of the Recommendations. The default is that of the links, or else "2019".

    Returns
    -------
    xarray.Dataset
        The `probability` in % of the time, and the `separation` in km.

    Examples
    --------
    >>> first, second = links.isel(site=0), links.isel(site=1)
    >>> found = tx.differential_attenuation(first, second, between=(3, 6), difference=2)
    >>> found.probability.round(2).item()
    0.19
    """
    pair = _prepare_pair(first, second, models)
    if not isinstance(between, tuple | list) or len(between) != 2:
        raise InputError(f"between must be a pair of attenuations, such as (3, 7), not {between!r}")
    given = {
        "lower_attenuation": between[0],
        "upper_attenuation": between[1],
        "difference": difference,
    }
    limits = {name: as_axis(name, values) for name, values in given.items()}
    function = functools.partial(_differential, worst_month)
    result = _on_pairs(function, ("probability",), pair, _fitted(pair[1], worst_month), **limits)
    return _finish(result, "Differential rain attenuation", "differential_attenuation", pair)
