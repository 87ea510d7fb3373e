"""P.618 §2.5, §3 and §8: the components together, noise, and moving satellites."""

import numpy as np

from ...base.formula import Values, model
from ...errors import InputError


@model()
def total_attenuation(*, rain: Values, cloud: Values, gas: Values, scintillation: Values) -> Values:
    """Combine attenuations that are exceeded for the same percentage of time (§2.5, eq. 63).

    Below 1 %, pass cloud and gas at 1 % (eq. 64 and 65). In P.618-14 that limit is 5 %.

    Parameters
    ----------
    rain : array_like
        Rain attenuation in dB.
    cloud : array_like
        Cloud attenuation in dB.
    gas : array_like
        Attenuation by oxygen and water vapour in dB.
    scintillation : array_like
        Scintillation fade in dB.

    Returns
    -------
    array_like
        Total attenuation in dB.

    Examples
    --------
    >>> tx.itu.p618.total_attenuation(rain=5, cloud=1, gas=0.8, scintillation=0.4).round(2).item()
    6.81
    """
    return gas + np.hypot(rain + cloud, scintillation)


@model()
def sky_noise_temperature(*, attenuation: Values, radiating_temperature: Values = 275.0) -> Values:
    """Compute the noise temperature of the sky from its attenuation (§3, eq. 66).

    Without rain, the radiating temperature is 37.34 K + 0.81 times the surface temperature
    (eq. 67).

    Parameters
    ----------
    attenuation : array_like
        Attenuation without scintillation, in dB.
    radiating_temperature : array_like, default 275
        Mean radiating temperature of the atmosphere in K.

    Returns
    -------
    array_like
        Noise temperature in K, with the cosmic background.

    Examples
    --------
    >>> tx.itu.p618.sky_noise_temperature(attenuation=5).round(1).item()
    188.9
    """
    transmission = 10 ** (-attenuation / 10)
    return radiating_temperature * (1 - transmission) + 2.7 * transmission


@model(along={"visibility": "elevation", "exceedance": "elevation"})
def non_geostationary_exceedance(*, visibility: Values, exceedance: Values) -> Values:
    """Sum the exceedance of a moving satellite's path over intervals of elevation (§8).

    Parameters
    ----------
    visibility : array_like
        Time in % that the satellite spends in each interval, along the last axis or the dimension
        `elevation`.
    exceedance : array_like
        Time in % for which the level is exceeded at each interval's elevation, along the same axis.

    Returns
    -------
    array_like
        Time in % of all time for which the level is exceeded.

    Examples
    --------
    >>> tx.itu.p618.non_geostationary_exceedance(
    ...     visibility=[60, 30], exceedance=[0.2, 0.05]
    ... ).round(3).item()
    0.135
    """
    if np.any(np.sum(visibility, axis=-1) > 100.001):
        raise InputError("visibility adds up to more than 100 %")
    return np.sum(visibility * exceedance, axis=-1) / 100
