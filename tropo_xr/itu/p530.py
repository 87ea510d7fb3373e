"""P.530: rain attenuation on terrestrial line-of-sight paths."""

import numpy as np

from ..base.formula import Values, model
from . import p838

EDITION = "P.530-17"


def _distance_divisor(d: Values, f: Values, rain_rate: Values, alpha: Values) -> Values:
    """Return 1 / r, the reciprocal of the distance factor of eq. 32."""
    return 0.477 * d**0.633 * rain_rate ** (0.073 * alpha) * f**0.123 - 10.579 * (
        1 - np.exp(-0.024 * d)
    )


def _scaled(reference: Values, percent: Values, frequency: Values) -> Values:
    """Scale the attenuation from 0.01 % to another percentage (eq. 34)."""
    c0 = 0.12 + 0.4 * np.log10(np.maximum(frequency / 10, 1)) ** 0.8
    c1 = 0.07**c0 * 0.12 ** (1 - c0)
    c2 = 0.855 * c0 + 0.546 * (1 - c0)
    c3 = 0.139 * c0 + 0.043 * (1 - c0)
    return reference * c1 * percent ** -(c2 + c3 * np.log10(percent))


@model(percent=(0.001, 1), frequency=(1, 100), path_length=(0, 60))
def rain_attenuation(
    *,
    percent: Values,
    frequency: Values,
    path_length: Values,
    rain_rate: Values,
    tilt: Values = 45.0,
    elevation: Values = 0.0,
) -> Values:
    """Predict the rain attenuation of a terrestrial path (§2.4.1, eq. 32 to 34).

    Parameters
    ----------
    percent : array_like
        Time in % of the year. The model's range is 0.001 to 1.
    frequency : array_like
        Frequency in GHz. The model's range is 1 to 100.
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
    >>> tx.itu.p530.rain_attenuation(
    ...     percent=0.1, frequency=20, path_length=10, rain_rate=40
    ... ).round(2).item()
    9.29
    """
    k, alpha = p838.coefficients(frequency=frequency, elevation=elevation, tilt=tilt)
    divisor = _distance_divisor(path_length, frequency, rain_rate, alpha)
    distance_factor = 1 / np.maximum(divisor, 0.4)
    reference = k * rain_rate**alpha * path_length * distance_factor  # eq. 33
    return _scaled(reference, percent, frequency)
