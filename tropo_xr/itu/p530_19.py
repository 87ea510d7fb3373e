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
    """Predict the rain attenuation of a terrestrial path (§2.4.1).

    Parameters
    ----------
    percent : array_like
        Time in % of the year. The model's range is 0.001 to 1.
    frequency : array_like
        Frequency in GHz. The model's range is 1 to 175.
    path_length : array_like
        Length of the path in km. The model's range is 0 to 60.
    rain_rate : array_like
        Rain rate exceeded for 0.01 % of the year, in mm/h.
    tilt : array_like, default 45
        Polarisation tilt from the horizontal in degrees; 45 stands for circular.
    elevation : array_like, default 0
        Inclination of the path in degrees.

    Returns
    -------
    array_like
        Attenuation in dB that is exceeded for `percent` of the year.

    Examples
    --------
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
