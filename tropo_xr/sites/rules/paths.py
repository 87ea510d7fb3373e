"""The ITU models applied to a batch of links: what prediction and synthesis have in common."""

import numpy as np
from numpy.typing import NDArray

from ...base.glossary import Floats
from ...itu import p530, p530_19, p618
from ..batch import Batch
from ..link_rules import is_terrestrial

RAIN_PERCENT = np.array(
    [0.001, 0.002, 0.003, 0.005, 0.01, 0.02, 0.03, 0.05, 0.1, 0.2, 0.3, 0.5, 1, 2, 3, 5, 10]
)
VAPOUR_PERCENT = np.array([0.1, 0.2, 0.3, 0.5, 1, 2, 3, 5, 10, 20, 30, 50])  # P.1853-2 SS_WV_1
_TERRESTRIAL = {"2019": p530.rain_attenuation, "2025": p530_19.rain_attenuation}


def fitted_points(percent: Floats, attenuation: Floats, probability: Floats) -> NDArray[np.bool_]:
    """Those that a rain law is fitted to (P.1853-2 SS_RA_2).

    Below 0.01 %, only if fewer than three remain.
    """
    usable = (percent < probability[:, None]) & (attenuation > 0)
    suggested = percent >= 0.01
    has_too_few = (usable & suggested).sum(axis=1, keepdims=True) < 3
    return usable & (suggested | has_too_few)


def predicted_rain(links: Batch, percent: Floats) -> Floats:
    """dB exceeded on (link, percent): P.618 on slant paths, P.530 on terrestrial ones."""
    shared = {
        name: links[name][:, None] for name in ("frequency", "elevation", "tilt", "rain_rate")
    }
    terrestrial = is_terrestrial(links)[:, None]
    on_ground = on_slant = np.zeros(())
    if terrestrial.any():
        on_ground = _TERRESTRIAL[links.models](
            percent=percent, path_length=links["path_length"][:, None], **shared
        )
    if not terrestrial.all():
        place = {name: links[name][:, None] for name in ("lat", "altitude", "rain_height")}
        on_slant = p618.rain_attenuation(percent=percent, worst_month=False, **place, **shared)
    return np.where(terrestrial, on_ground, on_slant)


def scintillation_sigma(links: Batch) -> Floats:
    names = ("frequency", "elevation", "wet_refractivity", "antenna_diameter", "antenna_efficiency")
    return p618.scintillation_sigma(**{name: links[name] for name in names})
