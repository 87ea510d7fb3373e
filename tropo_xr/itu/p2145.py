"""P.2145: surface pressure, temperature and water vapour at the altitude of a station."""

from ..base.formula import Values, model
from .p836 import scale_to_altitude

EDITION = "P.2145-0"
__all__ = ["EDITION", "scale_to_altitude", "shift_to_altitude"]


@model()
def shift_to_altitude(
    *, temperature: Values, lapse_rate: Values, from_altitude: Values, altitude: Values
) -> Values:
    """Move a grid point's temperature to the altitude of a station.

    T = T₀ + lapse_rate · (altitude − from_altitude). Pressure, vapour density and vapour content
    are moved by `scale_to_altitude`, each with its own scale height.

    Parameters
    ----------
    temperature : array_like
        Temperature at the grid point in K.
    lapse_rate : array_like
        Change of temperature with height in K/km; negative where it falls.
    from_altitude : array_like
        Altitude of the grid point in km.
    altitude : array_like
        Altitude of the station above mean sea level in km.

    Returns
    -------
    array_like
        Temperature at the station in K.

    Examples
    --------
    >>> tx.itu.p2145.shift_to_altitude(
    ...     temperature=288, lapse_rate=-6.5, from_altitude=0, altitude=0.15
    ... ).round(1).item()
    287.0
    """
    return temperature + lapse_rate * (altitude - from_altitude)
