"""P.2145: surface pressure, temperature and water vapour, moved from a grid point's altitude to a
station's."""

from ..base.formula import Values, model
from .p836 import scale_to_altitude

EDITION = "P.2145-0"
__all__ = ["EDITION", "scale_to_altitude", "shift_to_altitude"]


@model()
def shift_to_altitude(
    *, temperature: Values, lapse_rate: Values, from_altitude: Values, altitude: Values
) -> Values:
    """Temperature in K. Pressure, density and content go by `scale_to_altitude`, each with its own
    scale height.

    >>> tx.itu.p2145.shift_to_altitude(
    ...     temperature=288, lapse_rate=-6.5, from_altitude=0, altitude=0.15
    ... ).round(1).item()
    287.0
    """
    return temperature + lapse_rate * (altitude - from_altitude)
