"""P.453: radio refractivity."""

import numpy as np

from ..base.formula import Values, model

EDITION = "P.453-14"


@model(temperature=(233.15, 323.15))
def saturation_pressure(*, temperature: Values, pressure: Values) -> Values:
    """Compute the saturation vapour pressure over water (eq. 9).

    Parameters
    ----------
    temperature : array_like
        Temperature in K. The model's range is 233.15 to 323.15.
    pressure : array_like
        Total pressure in hPa.

    Returns
    -------
    array_like
        Pressure in hPa.

    Examples
    --------
    >>> tx.itu.p453.saturation_pressure(temperature=288, pressure=1013).round(1).item()
    17.0
    """
    t = temperature - 273.15
    enhancement = 1 + 1e-4 * (7.2 + pressure * (0.0320 + 5.9e-6 * t**2))
    return enhancement * 6.1121 * np.exp((18.678 - t / 234.5) * t / (t + 257.14))


@model()
def vapour_pressure(*, vapour_density: Values, temperature: Values) -> Values:
    """Compute the partial pressure of water vapour from its density (eq. 10).

    Parameters
    ----------
    vapour_density : array_like
        Water vapour density in g/m³.
    temperature : array_like
        Temperature in K.

    Returns
    -------
    array_like
        Pressure in hPa.

    Examples
    --------
    >>> tx.itu.p453.vapour_pressure(vapour_density=7.5, temperature=288).round(2).item()
    9.97
    """
    return vapour_density * temperature / 216.7


@model(temperature=(233.15, 323.15))
def wet_refractivity(*, temperature: Values, pressure: Values, relative_humidity: Values) -> Values:
    """Compute the wet term of the refractivity, N_wet (eq. 4 and 8).

    Parameters
    ----------
    temperature : array_like
        Temperature in K. The model's range is 233.15 to 323.15.
    pressure : array_like
        Total pressure in hPa.
    relative_humidity : array_like
        Relative humidity in %.

    Returns
    -------
    array_like
        Refractivity in N-units, as on ITU's map.

    Examples
    --------
    >>> tx.itu.p453.wet_refractivity(
    ...     temperature=288, pressure=1013, relative_humidity=60
    ... ).round(1).item()
    48.5
    """
    e = relative_humidity / 100 * saturation_pressure(temperature=temperature, pressure=pressure)
    return 72 * e / temperature + 3.75e5 * e / temperature**2
