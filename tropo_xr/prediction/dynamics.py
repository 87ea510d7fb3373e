"""P.1623's fade durations and fade slopes at each link."""

import functools
from collections.abc import Sequence

import xarray as xr
from numpy.typing import ArrayLike

from ..base.durations import SECOND, YEAR, Duration, as_seconds
from ..base.glossary import Floats, outside_range
from ..base.labels import as_axis
from ..errors import InputError, check_choice, warns_once
from ..itu import p1623
from ..sites.batch import Batch
from ..sites.evaluation import evaluate
from ..sites.intake import under
from ..sites.link_rules import slant_links
from ..sites.ranges import link_notes, warn_outside
from ..sites.rules.model_sets import model_set, rules_for
from .attenuation import described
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
    """Fades of the "total" or the "rain" above `threshold` (dB) that last longer than `duration`
    (P.1623).

    Gives their share of all fades (`probability`) and of the fade time (`time_share`) in percent,
    and per year their number (`fades`) and seconds (`total_time`). `bound` is that of
    `availability` at the threshold.

    >>> tx.fade_duration(links, threshold=6, duration="1 min").fades.values.round()
    array([110.,  75.])
    """
    check_choice("impairment", impairment, ("total", "rain"))
    dataset = slant_links(under(models, links), "P.1623")
    levels = as_axis("threshold", threshold, positive=True)
    seconds = as_axis("duration", as_seconds("duration", duration), positive=True)
    function = functools.partial(_durations, impairment)
    outputs = dict.fromkeys((*p1623.FadeDuration._fields, "bound"))
    result = evaluate(
        function, dataset, outputs, rules_for(dataset), margin=levels, duration=seconds
    )
    notes = outside_range("duration", seconds.values, 1, float("inf"))
    notes += link_notes(dataset, p1623.DURATION_RANGES)
    warn_outside(p1623.EDITION, notes, result["bound"])
    used = model_set(dataset).read_by(impairment)
    return described(result, "Fade durations in an average year", "fade_duration", dataset, used)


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
    """The distribution of the `slope` (dB/s) at a `threshold` (dB), or at the level exceeded for
    `percent` (P.1623).

    The slope is taken over `interval` after a low-pass filter at `cutoff` (Hz). Gives its
    `density`, the percentages `exceedance` and `absolute_exceedance`, and the `attenuation` that
    they belong to.

    >>> tx.fade_slope(links, slope=0.05, threshold=6).exceedance.values.round(1)
    array([5., 5.])
    """
    check_choice("impairment", impairment, ("total", "rain"))
    dataset = slant_links(under(models, links), "P.1623")
    if (threshold is None) == (percent is None):
        raise InputError("give either threshold or percent")
    level = {"percent": percent} if threshold is None else {"threshold": threshold}
    given = level | {"cutoff": cutoff, "interval": as_seconds("interval", interval)}
    extras = {name: as_axis(name, values, positive=True) for name, values in given.items()}
    extras["slope"] = as_axis("slope", slope)
    function = functools.partial(_slopes, impairment)
    outputs = dict.fromkeys((*p1623.FadeSlope._fields, "attenuation"))
    result = evaluate(function, dataset, outputs, rules_for(dataset), **extras)
    notes = link_notes(dataset, {"frequency": (10, 30), "elevation": (10, 50)})
    known = {name: extras[name] for name in given}
    if not result.chunks:
        known["threshold"] = result["attenuation"]
    for name, limits in (p1623.SLOPE_RANGES | {"percent": (0.001, 50)}).items():
        if name in known:
            notes += outside_range(name, known[name].values, *limits)
    warn_outside(p1623.EDITION, notes)
    used = model_set(dataset).read_by(impairment)
    return described(result, "Distribution of the fade slope", "fade_slope", dataset, used)
