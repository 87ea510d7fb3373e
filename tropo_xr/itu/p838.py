"""P.838: specific attenuation of rain."""

from typing import NamedTuple

import numpy as np

from ..base.formula import Values, cos, model

EDITION = "P.838-3"

# Tables 1 to 4: the (a, b, c) of each Gaussian term, then the slope and intercept in log10 f.
_LOG_K_HORIZONTAL = (
    [
        (-5.33980, -0.10008, 1.13098),
        (-0.35351, 1.26970, 0.45400),
        (-0.23789, 0.86036, 0.15354),
        (-0.94158, 0.64552, 0.16817),
    ],
    -0.18961,
    0.71147,
)
_LOG_K_VERTICAL = (
    [
        (-3.80595, 0.56934, 0.81061),
        (-3.44965, -0.22911, 0.51059),
        (-0.39902, 0.73042, 0.11899),
        (0.50167, 1.07319, 0.27195),
    ],
    -0.16398,
    0.63297,
)
_ALPHA_HORIZONTAL = (
    [
        (-0.14318, 1.82442, -0.55187),
        (0.29591, 0.77564, 0.19822),
        (0.32177, 0.63773, 0.13164),
        (-5.37610, -0.96230, 1.47828),
        (16.1721, -3.29980, 3.43990),
    ],
    0.67849,
    -1.95537,
)
_ALPHA_VERTICAL = (
    [
        (-0.07771, 2.33840, -0.76284),
        (0.56727, 0.95545, 0.54039),
        (-0.20238, 1.14520, 0.26809),
        (-48.2991, 0.791669, 0.116226),
        (48.5833, 0.791459, 0.116479),
    ],
    -0.053739,
    0.83433,
)


class Coefficients(NamedTuple):
    """The coefficients of γ = k · R^α, with γ in dB/km and R in mm/h."""

    k: Values
    alpha: Values


def _regression(
    log_f: Values, terms: list[tuple[float, float, float]], slope: float, intercept: float
) -> Values:
    bells = sum(a * np.exp(-(((log_f - b) / c) ** 2)) for a, b, c in terms)
    return bells + slope * log_f + intercept  # eq. 2, 3


@model(frequency=(1, 1000))
def coefficients(*, frequency: Values, elevation: Values, tilt: Values = 45.0) -> Coefficients:
    """Compute k and α for any path and polarisation (eq. 4 and 5).

    Parameters
    ----------
    frequency : array_like
        Frequency in GHz. The model's range is 1 to 1000.
    elevation : array_like
        Elevation angle of the path in degrees.
    tilt : array_like, default 45
        Polarisation tilt from the horizontal in degrees; 45 stands for circular.

    Returns
    -------
    Coefficients
        `k` and `alpha`, such that γ = k · R^α is in dB/km for R in mm/h.

    Examples
    --------
    >>> tx.itu.p838.coefficients(frequency=20, elevation=35).k.round(4).item()
    0.0939
    """
    log_f = np.log10(frequency)
    vertical_share = (1 - cos(elevation) ** 2 * cos(2 * tilt)) / 2
    k_h = 10 ** _regression(log_f, *_LOG_K_HORIZONTAL) * (1 - vertical_share)
    k_v = 10 ** _regression(log_f, *_LOG_K_VERTICAL) * vertical_share
    weighted = k_h * _regression(log_f, *_ALPHA_HORIZONTAL) + k_v * _regression(
        log_f, *_ALPHA_VERTICAL
    )
    return Coefficients(k_h + k_v, weighted / (k_h + k_v))


@model(frequency=(1, 1000))
def specific_attenuation(
    *, rain_rate: Values, frequency: Values, elevation: Values, tilt: Values = 45.0
) -> Values:
    """Compute the specific attenuation of rain, γ = k · R^α (eq. 1).

    Parameters
    ----------
    rain_rate : array_like
        Rain rate R in mm/h.
    frequency : array_like
        Frequency in GHz. The model's range is 1 to 1000.
    elevation : array_like
        Elevation angle of the path in degrees.
    tilt : array_like, default 45
        Polarisation tilt from the horizontal in degrees; 45 stands for circular.

    Returns
    -------
    array_like
        γ in dB/km.

    Examples
    --------
    >>> tx.itu.p838.specific_attenuation(rain_rate=40, frequency=20, elevation=35).round(2).item()
    4.04
    """
    k, alpha = coefficients(frequency=frequency, elevation=elevation, tilt=tilt)
    return k * rain_rate**alpha
