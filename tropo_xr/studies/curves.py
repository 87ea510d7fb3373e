"""A run's statistics beside ITU's predictions.

Each topic has two steps. `measure_…` builds the statistic of any number of sites lazily, so that
a survey can compute all of them in one pass over the series. `compare_…` then takes the computed
statistic of one site or pair, adds what the models predict there, and returns the data of one plot.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .. import stats
from ..base.arrays import Floats
from ..base.timeaxis import regular_axis
from ..errors import InputError
from ..prediction.attenuation import availability, predict
from ..prediction.dynamics import fade_duration, fade_slope
from ..prediction.pairs import diversity
from ..sites.cautions import quietly
from ..sites.rules.geometry import has_moving_links, has_terrestrial_links
from ..synthesis.misfit import lognormal_rain
from .selection import FADING, series_name, site_name

_CURVE_PERCENT = np.append(np.round(10 ** np.arange(-3, 1.65, 0.1), 10), 50)
_DURATIONS = np.unique(np.round(10 ** np.arange(0, 4.05, 0.1)))  # s
_SLOPES = np.arange(0, 0.5001, 0.01)  # dB/s
_FADE_PERCENT = [1, 0.1]
_FEWEST_SLOPES = 100  # samples near a threshold, for their distribution to be shown
_LONGEST_SLOPE_STEP = 10  # s


def has_fixed_slant_paths(links: xr.Dataset) -> bool:
    """Whether the links are all of the kind for which P.1623 and P.618's site diversity hold."""
    return not has_terrestrial_links(links) and not has_moving_links(links)


def rain_model(links: xr.Dataset) -> str:
    """Return the Recommendation that predicts the links' rain attenuation."""
    return "P.530" if has_terrestrial_links(links) else "P.618"


# Levels exceeded


@dataclass(frozen=True)
class ExceedanceCurves:
    """The levels that one site exceeds, against the percentage of time."""

    site: str
    levels: Mapping[str, xr.DataArray]  # by series, as from `measure_levels`
    model: str  # the Recommendation of their coordinate `predicted`
    model_ends: float  # the highest percentage for which that predicts rain
    fitted_law: Floats | None  # dB at the same percentages, if the rain follows a log-normal law
    measured_percent: Floats | None  # with `measured`, the user's own points of rain attenuation
    measured: Floats | None


def curve_percent(run: xr.Dataset) -> Floats:
    """Return the percentages of a curve, down to that of one sample of the run."""
    return _CURVE_PERCENT[min(100 / run.sizes["time"], 10) <= _CURVE_PERCENT]


def measure_levels(run: xr.Dataset, name: str, percent: ArrayLike) -> xr.DataArray:
    """Return the levels exceeded, with 95 % limits and any prediction as coordinates."""
    levels = stats.exceeded(run[name], percent, confidence=95)
    predicted = quietly(predict, run, percent).get(name)
    return levels if predicted is None else levels.assign_coords(predicted=predicted.variable)


def measure_exceedance(run: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return the curves of the total and the rain, or else that of the run's main series."""
    names = [name for name in FADING if name in run] or [series_name(run)]
    return {name: measure_levels(run, name, curve_percent(run)) for name in names}


def compare_exceedance(link: xr.Dataset, levels: Mapping[str, xr.DataArray]) -> ExceedanceCurves:
    """Put one link's computed levels beside its fitted law and the user's measured points."""
    has_rain = "rain" in levels
    fitted_law = None
    if has_rain and link.attrs["distribution"] != "exact" and not has_moving_links(link):
        fitted_law = lognormal_rain(
            link["rain_m"].values,
            link["rain_sigma"].values,
            link["rain_probability"].values,
            levels["rain"]["percent"].values,
            link.attrs["edition"],
        )
    is_measured = has_rain and "rain_measured" in link and link["rain_measured"].notnull().any()
    return ExceedanceCurves(
        site=site_name(link),
        levels=levels,
        model=rain_model(link),
        model_ends=1 if has_terrestrial_links(link) else 5,
        fitted_law=fitted_law,
        measured_percent=link["rain_measured_percent"].values if is_measured else None,
        measured=link["rain_measured"].values if is_measured else None,
    )


def measure_availability(run: xr.Dataset, margin: float) -> xr.Dataset:
    """Return each site's availability (%) at a margin, with 95 % limits and the prediction."""
    name = series_name(run)
    outage = stats.exceedance(run[name], margin, confidence=95)
    limits = outage.drop_vars("threshold").reset_coords()
    predicted = quietly(availability, run, margin, impairment=name)
    measured = {
        "availability": 100 - limits["exceedance"],
        "lower": 100 - limits["upper"],
        "upper": 100 - limits["lower"],
    }
    return xr.Dataset(measured, {"margin": margin}).assign(
        resolved=limits["resolved"],
        predicted=predicted["availability"].variable,
        bound=predicted["bound"].variable,
    )


def measure_outage_and_gaps(run: xr.Dataset, margin: float) -> xr.DataArray:
    """Return each site's outage (%), with the share of its samples that are no gap as `in_view`."""
    # Marked like this, the gaps of fixed links are counted too.
    return stats.exceedance(run[series_name(run)].assign_attrs(gaps="out of view"), margin)


def time_shares(links: xr.Dataset, outage: xr.DataArray) -> xr.Dataset:
    """Return the percentages of all time in which each site is served, faded, out of view or unknown.

    `outage` is the computed result of `measure_outage_and_gaps`. A moving link's gaps are time out
    of view, and those of a fixed link are unknown.
    """
    sampled = outage["in_view"].variable
    faded = outage.variable.fillna(0) * sampled / 100
    moves = links.variables.get("min_elevation", xr.Variable((), np.nan)).notnull()
    shares = {
        "served": sampled - faded,
        "faded": faded,
        "out_of_view": (100 - sampled) * moves,
        "unknown": (100 - sampled) * ~moves,
    }
    return xr.Dataset(shares, {"site": links["site"].values})


# Fade durations and slopes


@dataclass(frozen=True)
class FadeCurves:
    """The distribution of one site's fade durations or slopes, for each of a few thresholds."""

    site: str
    thresholds: Floats  # dB
    points: Floats  # the durations in s, or the slopes in dB/s
    measured: Floats  # %, on (threshold, point)
    predicted: Floats | None  # the same by P.1623, where that applies


def fade_thresholds(run: xr.Dataset) -> xr.DataArray:
    """Return each site's predicted levels for 1 % and 0.1 % of the time, in whole dB."""
    name = series_name(run)
    levels = quietly(predict, run, _FADE_PERCENT).get(name)
    if levels is None or name not in FADING:
        raise InputError("fade dynamics need a run with total or rain")
    return levels.round().clip(min=1).rename(percent="level").reset_coords(drop=True)


def measure_durations(run: xr.Dataset, thresholds: xr.DataArray) -> xr.Dataset:
    """Return the statistics of fades from one step to 10,000 s long, above each site's thresholds."""
    step = regular_axis(run).seconds
    durations = np.unique(np.ceil(_DURATIONS / step)) * step  # a fade lasts whole steps
    measured = stats.fade_duration(run[series_name(run)], thresholds, durations)
    return measured.assign(threshold=thresholds)


def resolves_slopes(run: xr.Dataset) -> bool:
    """Whether the run's step is short enough for slopes to be measured."""
    return regular_axis(run).seconds <= _LONGEST_SLOPE_STEP


def measure_slopes(run: xr.Dataset, thresholds: xr.DataArray) -> xr.Dataset:
    """Return the distribution of slopes up to 0.5 dB/s, near each site's thresholds."""
    measured = stats.fade_slope(run[series_name(run)], thresholds, _SLOPES)
    return measured.assign(threshold=thresholds)


def compare_durations(link: xr.Dataset, durations: xr.Dataset) -> FadeCurves:
    """Return the share of the fade time that lies in fades longer than each duration."""
    thresholds, seconds = durations["threshold"].values, durations["duration"].values
    predicted = None
    if has_fixed_slant_paths(link):
        predicted = quietly(
            fade_duration,
            link,
            threshold=xr.DataArray(thresholds, dims="level"),
            duration=seconds,
            impairment=series_name(link),
        )["time_share"].transpose("level", ...)
    return FadeCurves(
        site=site_name(link),
        thresholds=thresholds,
        points=seconds,
        measured=durations["time_share"].transpose("level", ...).values,
        predicted=None if predicted is None else predicted.values,
    )


def compare_slopes(link: xr.Dataset, slopes: xr.Dataset) -> FadeCurves:
    """Return the share of the slopes that are steeper than each slope, in either direction."""
    thresholds, points = slopes["threshold"].values, slopes["slope"].values
    steeper = slopes["absolute_exceedance"].where(slopes["samples"] >= _FEWEST_SLOPES)
    predicted = None
    if has_fixed_slant_paths(link):
        predicted = quietly(
            fade_slope,
            link,
            threshold=xr.DataArray(thresholds, dims="level"),
            slope=points,
            interval=slopes.attrs["interval"],
            impairment=series_name(link),
        )["absolute_exceedance"].transpose("level", ...)
    return FadeCurves(
        site=site_name(link),
        thresholds=thresholds,
        points=points,
        measured=steeper.transpose("level", ...).values,
        predicted=None if predicted is None else predicted.values,
    )


# Two sites


@dataclass(frozen=True)
class PairOutage:
    """The percentage of time for which each of two sites, and both at once, exceed each threshold."""

    first: xr.DataArray
    second: xr.DataArray
    both: xr.DataArray


@dataclass(frozen=True)
class PairCurves:
    """The outage of two sites, beside P.618's site diversity where that applies."""

    first_site: str
    second_site: str
    is_rain: bool  # otherwise the run has only a total
    measured: PairOutage
    predicted: PairOutage | None
    separation: float | None  # km, if there is a prediction


def measure_pair(pair: xr.Dataset) -> PairOutage:
    """Return the outage at thresholds up to the wetter site's rain attenuation for 0.01 %."""
    series = pair["rain" if "rain" in pair else series_name(pair)]
    deepest = quietly(predict, pair, 0.01)["rain"].max().item()
    thresholds = np.linspace(0, max(deepest, 1), 41)[1:]
    alone = stats.exceedance(series, thresholds)
    return PairOutage(
        first=alone.isel(site=0),
        second=alone.isel(site=1),
        both=stats.joint_exceedance(series, thresholds),
    )


def compare_pair(pair: xr.Dataset, measured: PairOutage) -> PairCurves:
    """Put a pair's computed outage beside P.618's, at the same thresholds."""
    first, second = pair.isel(site=0), pair.isel(site=1)
    predicted = separation = None
    if "rain" in pair and has_fixed_slant_paths(pair):
        model = quietly(diversity, first, second, measured.both["threshold"].values)
        predicted = PairOutage(
            first=model["first_outage"], second=model["second_outage"], both=model["outage"]
        )
        separation = model["separation"][0].item()
    return PairCurves(
        first_site=site_name(first),
        second_site=site_name(second),
        is_rain="rain" in pair,
        measured=measured,
        predicted=predicted,
        separation=separation,
    )


# Months


@dataclass(frozen=True)
class MonthlyOutage:
    """The percentage of each calendar month that one site spends above a level."""

    site: str
    level: float  # dB
    measured: xr.DataArray  # on `month`
    predicted: xr.DataArray  # NaN beyond the model's range


def measure_months(run: xr.Dataset, level: xr.DataArray) -> xr.Dataset:
    """Return the outage in every month of the run, on `period`, and that predicted on `month`."""
    name = series_name(run)
    predicted = quietly(availability, run, level, impairment=name, by="month")
    outage = quietly(stats.exceedance, run[name], level, by="month")
    return xr.Dataset(
        {
            "outage": outage.reset_coords(drop=True).rename(month="period"),
            "predicted": predicted["outage"].where(predicted["bound"] == 0),
            "level": level,
        }
    )


def by_calendar_month(run: xr.Dataset, months: xr.Dataset) -> xr.Dataset:
    """Average the computed `measure_months` over the years, weighted by each month's samples."""
    axis = regular_axis(run)
    starts = months["period"].values.astype("M8[us]").view(np.int64).tolist()
    samples = months["period"].copy(data=np.diff([*map(axis.first_from, starts), axis.size]))
    month = months["period"].dt.month
    outage = (months["outage"] * samples).groupby(month).sum() / samples.groupby(month).sum()
    return months.drop_dims("period").assign(outage=outage.assign_attrs(months["outage"].attrs))


def compare_months(link: xr.Dataset, months: xr.Dataset) -> MonthlyOutage:
    """Return the data of one site's plot, from its part of `by_calendar_month`."""
    return MonthlyOutage(
        site=site_name(link),
        level=months["level"].item(),
        measured=months["outage"],
        predicted=months["predicted"],
    )
