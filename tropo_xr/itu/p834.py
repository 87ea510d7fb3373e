"""P.834: tropospheric refraction."""

from ..base.formula import Values, model

EDITION = "P.834-9"


@model(altitude=(0, 3))
def apparent_elevation(*, elevation: Values, altitude: Values) -> Values:
    """Compute the elevation at which refraction makes a satellite appear (eq. 13 and 14).

    Parameters
    ----------
    elevation : array_like
        Free-space elevation in degrees.
    altitude : array_like
        Altitude of the station above mean sea level in km. The model's range is 0 to 3.

    Returns
    -------
    array_like
        Apparent elevation in degrees.

    Examples
    --------
    >>> tx.itu.p834.apparent_elevation(elevation=2, altitude=0.15).round(2).item()
    2.33
    """
    constant = 1.728 + 0.5411 * elevation + 0.03723 * elevation**2
    linear = 0.1815 + 0.06272 * elevation + 0.01380 * elevation**2
    return elevation + 1 / (
        constant + altitude * linear + altitude**2 * (0.01727 + 0.008288 * elevation)
    )
