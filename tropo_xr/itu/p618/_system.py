"""P.618 §2.5, §3 and §8: the components together, noise, and moving satellites."""

import numpy as np

from ...base.formula import Values, model
from ...errors import InputError


@model()
def total_attenuation(*, rain: Values, cloud: Values, gas: Values, scintillation: Values) -> Values:
    """Eq. 63, in dB. Below 1 %, pass cloud and gas at 1 % (eq. 64 and 65); in P.618-14, below and
    at 5 %.

    >>> tx.itu.p618.total_attenuation(rain=5, cloud=1, gas=0.8, scintillation=0.4).round(2).item()
    6.81
    """
    return gas + np.hypot(rain + cloud, scintillation)


@model()
def sky_noise_temperature(*, attenuation: Values, radiating_temperature: Values = 275.0) -> Values:
    """Sky noise in K, from the attenuation without scintillation (eq. 66).

    Without rain, the radiating temperature is 37.34 K + 0.81 times the surface temperature
    (eq. 67).

    >>> tx.itu.p618.sky_noise_temperature(attenuation=5).round(1).item()
    188.9
    """
    transmission = 10 ** (-attenuation / 10)
    return radiating_temperature * (1 - transmission) + 2.7 * transmission


@model(along={"visibility": "elevation", "exceedance": "elevation"})
def non_geostationary_exceedance(*, visibility: Values, exceedance: Values) -> Values:
    """Percentage of all time in which a level is exceeded, summed over intervals of elevation (§8).

    `visibility` is the percentage of time in each interval, and `exceedance` the percentage at its
    elevation.

    >>> tx.itu.p618.non_geostationary_exceedance(
    ...     visibility=[60, 30], exceedance=[0.2, 0.05]
    ... ).round(3).item()
    0.135
    """
    if np.any(np.sum(visibility, axis=-1) > 100.001):
        raise InputError("visibility adds up to more than 100 %")
    return np.sum(visibility * exceedance, axis=-1) / 100
