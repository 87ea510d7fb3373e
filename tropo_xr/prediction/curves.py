"""P.618's attenuation of a batch of fixed paths, at any percentages, and its inverse."""

import functools

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Floats
from ..itu import p618, p841
from ..sites.batch import Batch
from ..sites.rules.geometry import is_terrestrial
from ..sites.rules.model_sets import MODEL_SETS
from ..sites.rules.shared import predicted_rain
from .seasons import annual_percent

RAREST, LAST_RAIN, COMMONEST, LAST_MAP = 0.001, 5.0, 50.0, 99.0
# Brackets for the inverse. Eq. 8 can turn over near 0.001 % in the tropics, and rain ends in a step
# at 5 %.
_LADDER = np.array([RAREST, 0.002, 0.003, 0.01, 0.1, 1, LAST_RAIN, LAST_RAIN + 1e-12, COMMONEST])


def _rain(links: Batch, percent: Floats) -> Floats:
    if "calendar_month" in links.given:
        percent = annual_percent(links, percent)
    return np.where(percent > LAST_RAIN, 0, predicted_rain(links, np.minimum(percent, LAST_RAIN)))


def _gas_and_cloud(links: Batch, percent: Floats) -> Floats:
    """The gas and the cloud attenuation in dB, on (link, 2, percent)."""
    parts = MODEL_SETS[links.models].gas_and_cloud(links, percent)
    return np.stack(np.broadcast_arrays(*parts), axis=1)


def _held_gas_and_cloud(links: Batch, percent: Floats) -> Floats:
    """As `_gas_and_cloud`, but held constant at the rare percentages, whose rain includes their
    rise.
    """
    held = MODEL_SETS[links.models].held_below
    rare = (percent <= held).all(axis=0)
    values = np.empty((links.size, 2, percent.shape[1]))
    if rare.any():
        values[..., rare] = links.once(
            "held gas and cloud", functools.partial(_gas_and_cloud, percent=np.full((1, 1), held))
        )
    for column in np.flatnonzero(~rare):
        values[..., column] = _gas_and_cloud(links, np.maximum(percent[:, [column]], held))[..., 0]
    return values


def _clear_air(links: Batch, percent: Floats) -> Floats:
    """Gas, cloud and scintillation, on (3, link, percent). A terrestrial link has none."""
    found = np.zeros((3, links.size, percent.shape[1]))
    slant = ~is_terrestrial(links)
    if not slant.all():
        links = links.subset(slant)
        if len(percent) != 1:
            percent = percent[slant]
    if slant.any():
        found[:2, slant] = _held_gas_and_cloud(links, percent).transpose(1, 0, 2)
        sigma = links["scintillation_sigma"][:, None]
        found[2, slant] = p618.scintillation_fade(percent=percent, scintillation_sigma=sigma)
    return found


def attenuations(links: Batch, percent: Floats, impairment: str) -> dict[str, Floats]:
    """Rain alone, or the total and its components, on (link, percent).

    `percent` is on (link or 1, n).
    """
    rain = _rain(links, percent)
    if impairment == "rain":
        return {"rain": rain}
    gas, cloud, fade = _clear_air(links, percent)
    parts = {"rain": rain, "cloud": cloud, "gas": gas, "scintillation": fade}
    return {"total": p618.total_attenuation(**parts), **parts}


def _excess(links: Batch, impairment: str, log_percent: Floats, which: NDArray[np.intp]) -> Floats:
    chosen = links.subset(which)
    percent = np.minimum(np.exp(log_percent), COMMONEST)[:, None]
    return attenuations(chosen, percent, impairment)[impairment][:, 0] - chosen["margin"]


def outage(links: Batch, impairment: str, worst_month: bool = False) -> dict[str, Floats]:
    """The percentage at which the prediction falls to `links["margin"]`, or the end of the model's
    range.
    """
    from scipy.optimize.elementwise import find_root  # slow to import, and a synthesis needs none

    # A month's rain ends where the year's does, at a percentage of its own.
    by_month = "calendar_month" in links.given
    last_slant = LAST_RAIN if impairment == "rain" and not by_month else COMMONEST
    last = np.where(is_terrestrial(links), 1, last_slant)
    last_rung = np.searchsorted(_LADDER, last)
    beyond = attenuations(links, _LADDER[None], impairment)[impairment] > links["margin"][:, None]
    beyond &= last[:, None] >= _LADDER
    rung = np.where(beyond, np.arange(len(_LADDER)), -1).max(axis=1)
    percent = _LADDER[np.maximum(rung, 0)]
    inside = (rung >= 0) & (rung < last_rung) & (percent != LAST_RAIN)
    held = MODEL_SETS[links.models].held_below
    # The first group needs no further line sums.
    for group in (inside & (percent < held), inside & (percent >= held)):
        which = np.flatnonzero(group)
        if which.size:
            low, high = np.log(_LADDER[rung[which]]), np.log(_LADDER[rung[which] + 1])
            excess = functools.partial(_excess, links, impairment)
            found = find_root(excess, (low, high), args=(which,), tolerances={"xatol": 1e-9})
            # A margin that sits on a rung can round to the wrong side of it.
            on_rung = np.where(np.abs(found.f_bracket[0]) < np.abs(found.f_bracket[1]), low, high)
            percent[which] = np.exp(np.where(found.success, found.x, on_rung))
    if worst_month:
        percent = p841.worst_month_percent(percent=percent)
    bound = (rung < 0).astype(float) - (rung == last_rung)
    if by_month and impairment == "rain":
        least = predicted_rain(links, np.full((1, 1), LAST_RAIN))[:, 0]
        bound[(rung >= 0) & (links["margin"] < least)] = -1
    return {"availability": 100 - percent, "outage": percent, "bound": bound}
