"""P.834: tropospheric refraction."""

from ..base.formula import Values, model

EDITION = "P.834-9"


@model(altitude=(0, 3))
def apparent_elevation(*, elevation: Values, altitude: Values) -> Values:
    """The elevation in degrees at which a satellite appears, from its free-space elevation (eq. 13
    and 14).

    >>> tx.itu.p834.apparent_elevation(elevation=2, altitude=0.15).round(2).item()
    2.33
    """
    constant = 1.728 + 0.5411 * elevation + 0.03723 * elevation**2
    linear = 0.1815 + 0.06272 * elevation + 0.01380 * elevation**2
    return elevation + 1 / (
        constant + altitude * linear + altitude**2 * (0.01727 + 0.008288 * elevation)
    )
