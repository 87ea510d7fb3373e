"""P.836: surface density and columnar content of water vapour."""

import numpy as np

from ..base.formula import Values, model

EDITION = "P.836-6"


@model()
def scale_to_altitude(
    *, value: Values, scale_height: Values, from_altitude: Values, altitude: Values
) -> Values:
    """Move a grid point's vapour density or content to the altitude of a station (step e).

    It falls with height by exp(−(altitude − from_altitude) / scale_height).

    Parameters
    ----------
    value : array_like
        The quantity at the grid point, in any units.
    scale_height : array_like
        Scale height of the quantity in km.
    from_altitude : array_like
        Altitude of the grid point in km.
    altitude : array_like
        Altitude of the station above mean sea level in km.

    Returns
    -------
    array_like
        The quantity at the station, in the units of `value`.

    Examples
    --------
    >>> tx.itu.p836.scale_to_altitude(
    ...     value=20, scale_height=2, from_altitude=0, altitude=0.15
    ... ).round(1).item()
    18.6
    """
    return value * np.exp((from_altitude - altitude) / scale_height)
