"""The ITU models applied to a batch of links: what prediction and synthesis have in common."""

import numpy as np

from .glossary import Floats
from .itu import p530, p618
from .sites.batch import Batch
from .sites.construction import is_terrestrial


def predicted_rain(links: Batch, percent: Floats) -> Floats:
    """dB exceeded on (link, percent): P.618 on slant paths, P.530 on terrestrial ones."""
    shared = {name: links[name][:, None] for name in ("frequency", "elevation", "tilt", "rain_rate")}
    terrestrial = is_terrestrial(links)[:, None]
    on_ground = on_slant = np.zeros(())
    if terrestrial.any():
        on_ground = p530.rain_attenuation(
            percent=percent, path_length=links["path_length"][:, None], **shared
        )
    if not terrestrial.all():
        place = {name: links[name][:, None] for name in ("lat", "altitude", "rain_height")}
        on_slant = p618.rain_attenuation(percent=percent, **place, **shared)
    return np.where(terrestrial, on_ground, on_slant)


def scintillation_sigma(links: Batch) -> Floats:
    names = ("frequency", "elevation", "wet_refractivity", "antenna_diameter", "antenna_efficiency")
    return p618.scintillation_sigma(**{name: links[name] for name in names})
