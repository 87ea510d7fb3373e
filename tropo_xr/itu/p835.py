"""P.835: the mean annual global reference atmosphere, in the troposphere."""

from ..base.formula import Values, model

EDITION = "P.835-6"


@model()
def temperature(*, altitude: Values) -> Values:
    """Temperature in K (eq. 1a and 2a).

    >>> tx.itu.p835.temperature(altitude=0.15).round(1).item()
    287.2
    """
    geopotential_height = 6356.766 * altitude / (6356.766 + altitude)
    return 288.15 - 6.5 * geopotential_height


@model()
def pressure(*, altitude: Values) -> Values:
    """Total pressure in hPa (eq. 3a).

    >>> tx.itu.p835.pressure(altitude=0.15).round(1).item()
    995.4
    """
    return 1013.25 * (288.15 / temperature(altitude=altitude)) ** (-34.1632 / 6.5)
