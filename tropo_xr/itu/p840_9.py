"""P.840-9: attenuation by cloud.

Its contents are real ones, and never those of P.840-8's maps, reduced to 0 °C.
"""

import numpy as np

from ..base.formula import Values, model, sin
from ..base.probability import q_inverse
from . import p840

EDITION = "P.840-9"


@model(frequency=(1, 200))
def mass_absorption_coefficient(*, frequency: Values) -> Values:
    """Compute the mass absorption coefficient of cloud liquid (eq. 12).

    Parameters
    ----------
    frequency : array_like
        Frequency in GHz. The model's range is 1 to 200.

    Returns
    -------
    array_like
        K_L in dB/(kg/m²).

    Examples
    --------
    >>> tx.itu.p840_9.mass_absorption_coefficient(frequency=20).round(3).item()
    0.331
    """
    first = 0.1522 * np.exp(-((frequency + 23.9589) ** 2) / 3299.1)
    second = 11.51 * np.exp(-((frequency - 219.2096) ** 2) / 2.7595e6)
    return p840.specific_attenuation_coefficient(frequency=frequency, temperature=273.75) * (
        first + second - 10.4912
    )


@model(frequency=(1, 200), elevation=(5, 90), positive=("elevation",))
def cloud_attenuation(*, liquid_water: Values, frequency: Values, elevation: Values) -> Values:
    """Compute the slant-path attenuation of cloud (eq. 11 and 13).

    Parameters
    ----------
    liquid_water : array_like
        Columnar liquid water content in kg/m².
    frequency : array_like
        Frequency in GHz. The model's range is 1 to 200.
    elevation : array_like
        Elevation angle of the path in degrees. The model's range is 5 to 90.

    Returns
    -------
    array_like
        Attenuation in dB.

    Examples
    --------
    >>> tx.itu.p840_9.cloud_attenuation(
    ...     liquid_water=0.5, frequency=20, elevation=35
    ... ).round(3).item()
    0.289
    """
    return liquid_water * mass_absorption_coefficient(frequency=frequency) / sin(elevation)


@model()
def lognormal_liquid_water(
    *,
    percent: Values,
    liquid_water_m: Values,
    liquid_water_sigma: Values,
    liquid_water_probability: Values,
) -> Values:
    """Compute the liquid water content that its log-normal law exceeds (eq. 15).

    Parameters
    ----------
    percent : array_like
        Time in % of the year.
    liquid_water_m : array_like
        Mean of ln(L / (kg/m²)) in cloud.
    liquid_water_sigma : array_like
        Standard deviation of ln L in cloud.
    liquid_water_probability : array_like
        Time in % with liquid water.

    Returns
    -------
    array_like
        Content in kg/m² that is exceeded for `percent` of the year. It is 0 if there is cloud for
        less time than that.

    Examples
    --------
    >>> tx.itu.p840_9.lognormal_liquid_water(
    ...     percent=0.1, liquid_water_m=-2, liquid_water_sigma=0.8, liquid_water_probability=50
    ... ).round(2).item()
    1.35
    """
    cloudy = percent < liquid_water_probability
    score = q_inverse(
        np.where(cloudy, percent / np.maximum(liquid_water_probability, percent), 0.5)
    )
    return np.where(cloudy, np.exp(liquid_water_m + liquid_water_sigma * score), 0)
