"""P.530-19: rain attenuation on terrestrial line-of-sight paths.

Only the distance factor differs from `p530`.
"""

import numpy as np

from ..base.formula import Values, model
from . import p838
from .p530 import _distance_divisor, _scaled

EDITION = "P.530-19"


@model(percent=(0.001, 1), frequency=(1, 175), path_length=(0, 60))
def rain_attenuation(
    *,
    percent: Values,
    frequency: Values,
    path_length: Values,
    rain_rate: Values,
    tilt: Values = 45.0,
    elevation: Values = 0.0,
) -> Values:
    """Rain attenuation in dB exceeded for `percent` of the year (§2.4.1).

    >>> tx.itu.p530_19.rain_attenuation(
    ...     percent=0.1, frequency=20, path_length=10, rain_rate=40
    ... ).round(2).item()
    9.29
    """
    k, alpha = p838.coefficients(frequency=frequency, elevation=elevation, tilt=tilt)
    divisor = _distance_divisor(
        np.minimum(path_length, 30), np.maximum(frequency, 6), np.maximum(rain_rate, 3), alpha
    )
    return _scaled(k * rain_rate**alpha * path_length / divisor, percent, frequency)
