"""P.836: surface density and columnar content of water vapour."""

import numpy as np

from ..base.formula import Values, model

EDITION = "P.836-6"


@model()
def scale_to_altitude(
    *, value: Values, scale_height: Values, from_altitude: Values, altitude: Values
) -> Values:
    """A grid point's density or content, moved from its own altitude to the station's (step e).

    >>> tx.itu.p836.scale_to_altitude(
    ...     value=20, scale_height=2, from_altitude=0, altitude=0.15
    ... ).round(1).item()
    18.6
    """
    return value * np.exp((from_altitude - altitude) / scale_height)
