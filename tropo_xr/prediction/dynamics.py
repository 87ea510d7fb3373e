"""P.1623's fade durations and fade slopes at each link."""

import functools
from collections.abc import Sequence

import xarray as xr
from numpy.typing import ArrayLike

from ..base.arrays import Floats
from ..base.durations import SECOND, YEAR, Duration, as_seconds
from ..base.glossary import outside_range
from ..base.labels import as_axis
from ..errors import InputError, check_choice, warns_once
from ..itu import p1623
from ..sites.batch import Batch
from ..sites.cautions import link_notes, warn_outside
from ..sites.preparation import prepare_links
from .attenuation import describe_result
from .curves import attenuations, outage


def _durations(impairment: str, links: Batch) -> dict[str, Floats]:
    above = outage(links, impairment)
    found = p1623.fade_duration(
        threshold=links["margin"],
        fade_time=above["outage"] / 100 * YEAR / SECOND,
        **{name: links[name] for name in ("duration", "frequency", "elevation")},
    )
    return found._asdict() | {"bound": above["bound"]}


@warns_once
def fade_duration(
    links: xr.Dataset,
    threshold: ArrayLike | xr.DataArray,
    duration: Duration | Sequence[Duration] | ArrayLike | xr.DataArray,
    *,
    impairment: str = "total",
    models: str | None = None,
) -> xr.Dataset:
    """How many fades last longer than a duration, and how much time they take (P.1623).

    Parameters
    ----------
    links : xarray.Dataset
        Fixed Earth-space links, or any result that holds them.
    threshold : float, list of float or xarray.DataArray
        The attenuation in dB above which a fade lies. A list adds the dimension `threshold`.
    duration : str, timedelta, float or a list of those
        A number is in seconds. A list adds the dimension `duration`.
    impairment : {"total", "rain"}, default "total"
        The attenuation that counts.
    models : {"2019", "2025"}, optional
        The editions of the Recommendations. The default is that of the links, or else "2019".

    Returns
    -------
    xarray.Dataset
        For the fades that are longer than `duration`: their share of all fades (`probability`) and
        of the fade time (`time_share`) in %, and their number (`fades`) and seconds (`total_time`)
        in a year. `bound` is that of `availability` at the threshold.

    Examples
    --------
    >>> tx.fade_duration(links, threshold=6, duration="1 min").fades.values.round()
    array([110.,  75.])
    """
    check_choice("impairment", impairment, ("total", "rain"))
    prepared = prepare_links(links, models)
    prepared.require_fixed_slant_paths("P.1623")
    levels = as_axis("threshold", threshold, positive=True)
    seconds = as_axis("duration", as_seconds("duration", duration), positive=True)
    function = functools.partial(_durations, impairment)
    outputs = dict.fromkeys((*p1623.FadeDuration._fields, "bound"))
    result = prepared.evaluate(function, outputs, margin=levels, duration=seconds)
    notes = outside_range("duration", seconds.values, 1, float("inf"))
    notes += link_notes(prepared.dataset, p1623.DURATION_RANGES)
    warn_outside(p1623.EDITION, notes, result["bound"])
    used = prepared.models.read_by(impairment)
    return describe_result(
        result,
        prepared,
        title="Fade durations in an average year",
        function="fade_duration",
        used=used,
    )


def _slopes(impairment: str, links: Batch) -> dict[str, Floats]:
    if "threshold" in links.given:
        level = links["threshold"]
    else:
        level = attenuations(links, links["percent"][:, None], impairment)[impairment][:, 0]
        links.refuse(level <= 0, "there is no fade at this percentage, and so no slope")
    found = p1623.fade_slope(
        threshold=level, **{name: links[name] for name in ("slope", "cutoff", "interval")}
    )
    return found._asdict() | {"attenuation": level}


@warns_once
def fade_slope(
    links: xr.Dataset,
    slope: ArrayLike | xr.DataArray,
    *,
    threshold: ArrayLike | xr.DataArray | None = None,
    percent: ArrayLike | xr.DataArray | None = None,
    cutoff: ArrayLike | xr.DataArray = 0.02,
    interval: Duration | Sequence[Duration] | ArrayLike | xr.DataArray = 10,
    impairment: str = "total",
    models: str | None = None,
) -> xr.Dataset:
    """The distribution of the rate at which a fade changes (P.1623).

    Parameters
    ----------
    links : xarray.Dataset
        Fixed Earth-space links, or any result that holds them.
    slope : float, list of float or xarray.DataArray
        The fade slope in dB/s. A list adds the dimension `slope`.
    threshold : float, list of float or xarray.DataArray, optional
        The attenuation in dB at which the slope is taken. Give this or `percent`.
    percent : float, list of float or xarray.DataArray, optional
        Takes the slope at the attenuation that is exceeded for this percentage of the year.
    cutoff : float, list of float or xarray.DataArray, default 0.02
        The 3 dB cut-off in Hz of the low-pass filter that removes scintillation.
    interval : str, timedelta, float or a list of those, default 10
        The time over which the slope is taken. A number is in seconds.
    impairment : {"total", "rain"}, default "total"
        The attenuation that counts.
    models : {"2019", "2025"}, optional
        The editions of the Recommendations. The default is that of the links, or else "2019".

    Returns
    -------
    xarray.Dataset
        The probability `density` in s/dB, the percentages of slopes that are greater (`exceedance`)
        and greater in magnitude (`absolute_exceedance`), and the `attenuation` in dB that they
        belong to.

    Examples
    --------
    >>> tx.fade_slope(links, slope=0.05, threshold=6).exceedance.values.round(1)
    array([5., 5.])
    """
    check_choice("impairment", impairment, ("total", "rain"))
    prepared = prepare_links(links, models)
    prepared.require_fixed_slant_paths("P.1623")
    if (threshold is None) == (percent is None):
        raise InputError("give either threshold or percent")
    level = {"percent": percent} if threshold is None else {"threshold": threshold}
    given = level | {"cutoff": cutoff, "interval": as_seconds("interval", interval)}
    extras = {name: as_axis(name, values, positive=True) for name, values in given.items()}
    extras["slope"] = as_axis("slope", slope)
    function = functools.partial(_slopes, impairment)
    outputs = dict.fromkeys((*p1623.FadeSlope._fields, "attenuation"))
    result = prepared.evaluate(function, outputs, **extras)
    notes = link_notes(prepared.dataset, {"frequency": (10, 30), "elevation": (10, 50)})
    known = {name: extras[name] for name in given}
    if not result.chunks:
        known["threshold"] = result["attenuation"]
    for name, limits in (p1623.SLOPE_RANGES | {"percent": (0.001, 50)}).items():
        if name in known:
            notes += outside_range(name, known[name].values, *limits)
    warn_outside(p1623.EDITION, notes)
    used = prepared.models.read_by(impairment)
    return describe_result(
        result, prepared, title="Distribution of the fade slope", function="fade_slope", used=used
    )
