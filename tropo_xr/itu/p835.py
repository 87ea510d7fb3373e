"""P.835: the mean annual global reference atmosphere, in the troposphere."""

from ..base.formula import Values, model

EDITION = "P.835-6"


@model()
def temperature(*, altitude: Values) -> Values:
    """Compute the temperature of the reference atmosphere (eq. 1a and 2a).

    Parameters
    ----------
    altitude : array_like
        Geometric height above mean sea level in km.

    Returns
    -------
    array_like
        Temperature in K.

    Examples
    --------
    >>> tx.itu.p835.temperature(altitude=0.15).round(1).item()
    287.2
    """
    geopotential_height = 6356.766 * altitude / (6356.766 + altitude)
    return 288.15 - 6.5 * geopotential_height


@model()
def pressure(*, altitude: Values) -> Values:
    """Compute the pressure of the reference atmosphere (eq. 3a).

    Parameters
    ----------
    altitude : array_like
        Geometric height above mean sea level in km.

    Returns
    -------
    array_like
        Total pressure in hPa.

    Examples
    --------
    >>> tx.itu.p835.pressure(altitude=0.15).round(1).item()
    995.4
    """
    return 1013.25 * (288.15 / temperature(altitude=altitude)) ** (-34.1632 / 6.5)
