"""P.618 §2.3 and §2.4: beam spreading, scintillation and multipath."""

from typing import NamedTuple

import numpy as np

from ...base.formula import Values, cos, model, sin
from .. import p834

_LAYER_HEIGHT = 1000  # m
_DEEP = 25  # dB
_MRAD = 1000 * np.pi / 180


@model(elevation=(0, 6))
def beam_spreading_loss(*, lat: Values, elevation: Values, worst_month: bool = False) -> Values:
    """Predict the loss by defocusing of the beam at a low elevation (§2.3.2, eq. 40 to 42).

    Parameters
    ----------
    lat : array_like
        Latitude of the station in degrees north.
    elevation : array_like
        Apparent elevation in degrees. The model's range is 0 to 6.
    worst_month : bool, default False
        Whether to give the mean loss of the worst month, and not of the year.

    Returns
    -------
    array_like
        Loss in dB.

    Examples
    --------
    >>> tx.itu.p618.beam_spreading_loss(lat=43.6, elevation=3).round(3).item()
    0.266
    """
    log_angle = np.log10(1 + elevation * _MRAD)
    usual = np.maximum(2.27 - 1.16 * log_angle, 0)
    polar = np.maximum(13 - 6.4 * log_angle, 0)
    return usual + (polar - usual) * np.clip((np.abs(lat) - 53) / 7, 0, 1) * worst_month


class _Turbulence(NamedTuple):
    """The steps of §2.4.1 that lead to the standard deviation of scintillation."""

    reference: Values  # σ_ref in dB
    length: Values  # the effective path length in m
    x: Values  # the argument of g
    averaging: Values  # the antenna's averaging factor g(x)
    sigma: Values  # dB


def _turbulence(
    f: Values, elevation: Values, n_wet: Values, diameter: Values, efficiency: Values
) -> _Turbulence:
    reference = 3.6e-3 + 1e-4 * n_wet  # eq. 43
    length = 2 * _LAYER_HEIGHT / (np.sqrt(sin(elevation) ** 2 + 2.35e-4) + sin(elevation))  # eq. 44
    x = 1.22 * efficiency * diameter**2 * f / length  # eq. 45 and 46a
    square = 3.86 * (x**2 + 1) ** (11 / 12) * np.sin(11 / 6 * np.arctan(1 / x)) - 7.08 * x ** (
        5 / 6
    )
    averaging = np.sqrt(np.maximum(square, 0))  # eq. 46; a large antenna averages it all out
    sigma = reference * f ** (7 / 12) * averaging / sin(elevation) ** 1.2  # eq. 47
    return _Turbulence(reference, length, x, averaging, sigma)


@model(frequency=(4, 55), elevation=(5, 90), positive=("elevation",))
def scintillation_sigma(
    *,
    frequency: Values,
    elevation: Values,
    wet_refractivity: Values,
    antenna_diameter: Values = 1.0,
    antenna_efficiency: Values = 0.5,
) -> Values:
    """Predict the standard deviation of scintillation (§2.4.1, eq. 43 to 47).

    Parameters
    ----------
    frequency : array_like
        Frequency in GHz. The model's range is 4 to 55.
    elevation : array_like
        Elevation angle of the path in degrees. The model's range is 5 to 90.
    wet_refractivity : array_like
        Median wet term of the surface refractivity in N-units.
    antenna_diameter : array_like, default 1
        Physical diameter of the antenna in m.
    antenna_efficiency : array_like, default 0.5
        Efficiency of the antenna, from 0 to 1.

    Returns
    -------
    array_like
        σ in dB.

    Examples
    --------
    >>> tx.itu.p618.scintillation_sigma(
    ...     frequency=20, elevation=35, wet_refractivity=50
    ... ).round(4).item()
    0.0929
    """
    return _turbulence(
        frequency, elevation, wet_refractivity, antenna_diameter, antenna_efficiency
    ).sigma


@model(percent=(0.001, 50))
def scintillation_fade(*, percent: Values, scintillation_sigma: Values) -> Values:
    """Predict the depth of scintillation fades (§2.4.1, eq. 48 and 49).

    Parameters
    ----------
    percent : array_like
        Time in %. The model's range is 0.001 to 50.
    scintillation_sigma : array_like
        Standard deviation of scintillation in dB.

    Returns
    -------
    array_like
        Fade in dB that is exceeded for `percent` of the time. It is 0 above 50 %.

    Examples
    --------
    >>> tx.itu.p618.scintillation_fade(percent=0.1, scintillation_sigma=0.1).round(3).item()
    0.484
    """
    return (
        np.where(percent > 50, 0, np.polyval([-0.061, 0.072, -1.71, 3.0], np.log10(percent)))
        * scintillation_sigma
    )


def _geoclimatic_factor(
    lat: Values, altitude: Values, gradient_percent: Values, water_fraction: Values
) -> Values:
    c0 = np.where(altitude > 0.7, 70, 76 + 6 * water_fraction)  # Table 3
    c_lat = np.clip(np.abs(lat) - 53, 0, 7)
    return gradient_percent**1.5 * 10 ** ((c0 + c_lat) / 10)  # eq. 50 to 53


def _annual_offset(lat: Values) -> Values:
    """Return ν in dB, by which the year's deep fades differ from the worst month's (eq. 55)."""
    return -1.8 - 5.6 * np.log10(
        1.1 + np.where(np.abs(lat) <= 45, 1, -1) * np.abs(cos(2 * lat)) ** 0.7
    )


class _JoiningCubic(NamedTuple):
    """The cubic of eq. 62 from the deep fades to scintillation at 5°, with angles in mrad."""

    deep_angle: Values
    deep_slope: Values
    fade: Values
    slope: Values
    x_slope: Values
    angle: Values
    alpha: Values
    beta: Values
    gamma: Values


def _join(
    level: Values, steepness: float, fade: Values, layer: _Turbulence, altitude: Values
) -> _JoiningCubic:
    """Fit the cubic of eq. 62.

    `level` is the deep fade at an apparent elevation of zero, and `fade` the scintillation at 5°.
    """
    deep_angle = 10 ** ((level - _DEEP) / steepness) - 1  # eq. 57
    deep_slope = -steepness / (1 + deep_angle) / np.log(10)  # eq. 58
    x = layer.x
    zeta = 11 / 6 * np.arctan(1 / x)
    power = (x**2 + 1) ** (11 / 12)
    root = x ** (1 / 6)
    rise = 1770 * (x**2 + 1) + 2123 * root * power * (np.cos(zeta) - x * np.sin(zeta))
    divisor = 12 * root * (x**2 + 1) * (354 * x ** (5 / 6) - 193 * power * np.sin(zeta))
    log_slope = rise / divisor  # eq. 61a
    x_slope = x * cos(5) / np.sqrt(sin(5) ** 2 + 2.35e-4)  # eq. 61b
    slope = fade * (log_slope * x_slope - 1.2 * cos(5) / sin(5)) / 1000  # eq. 60
    angle = p834.apparent_elevation(elevation=5.0, altitude=altitude) * _MRAD
    delta, alpha = angle - deep_angle, deep_slope / _DEEP
    beta = (np.log(fade / _DEEP) - alpha * delta) / delta**2
    gamma = (slope - fade * (alpha + 2 * beta * delta)) / (fade * delta**2)
    return _JoiningCubic(deep_angle, deep_slope, fade, slope, x_slope, angle, alpha, beta, gamma)


def _deep_law(
    percent: Values, f: Values, lat: Values, geoclimatic: Values, worst_month: bool
) -> tuple[Values, float]:
    """Return the level and steepness of eq. 54 or 56, as A = level − steepness · log10(1 + θ)."""
    level = 10 * np.log10(geoclimatic / percent) + 9 * np.log10(f)
    return (level, 55.0) if worst_month else (level - _annual_offset(lat), 59.5)


@model(percent=(0, 50), frequency=(1, 45), elevation=(0, 5))
def low_angle_fade(
    *,
    percent: Values,
    lat: Values,
    altitude: Values,
    frequency: Values,
    elevation: Values,
    gradient_percent: Values,
    wet_refractivity: Values,
    antenna_diameter: Values = 1.0,
    antenna_efficiency: Values = 0.5,
    water_fraction: Values = 0.0,
    worst_month: bool = False,
) -> Values:
    """Predict scintillation and multipath fades below an elevation of 5° (§2.4.2 and §2.4.3).

    Fades of 25 dB or more follow the deep law of §2.4.2, and lesser ones the shallow law of §2.4.3.
    From 5° on, the result is that of §2.4.1.

    Parameters
    ----------
    percent : array_like
        Time in % of the year. The model's range is 0 to 50.
    lat : array_like
        Latitude of the station in degrees north.
    altitude : array_like
        Altitude of the station above mean sea level in km.
    frequency : array_like
        Frequency in GHz. The model's range is 1 to 45.
    elevation : array_like
        Free-space elevation in degrees. The model's range is 0 to 5.
    gradient_percent : array_like
        p_L, the time in % with a refractivity gradient below −100 N-units/km in the lowest 100 m,
        in the month in which that is most common.
    wet_refractivity : array_like
        Median wet term of the surface refractivity in N-units.
    antenna_diameter : array_like, default 1
        Physical diameter of the antenna in m.
    antenna_efficiency : array_like, default 0.5
        Efficiency of the antenna, from 0 to 1.
    water_fraction : array_like, default 0
        r, the share of the path over water or coast, from 0 to 1.
    worst_month : bool, default False
        Whether `percent` is of the worst month, and not of the year.

    Returns
    -------
    array_like
        Fade in dB that is exceeded for `percent` of the time.

    Examples
    --------
    >>> tx.itu.p618.low_angle_fade(
    ...     percent=0.1, lat=43.6, altitude=0.15, frequency=20, elevation=3, gradient_percent=10,
    ...     wet_refractivity=50
    ... ).round(1).item()
    10.5
    """
    geoclimatic = _geoclimatic_factor(lat, altitude, gradient_percent, water_fraction)
    level, steepness = _deep_law(percent, frequency, lat, geoclimatic, worst_month)
    angle = p834.apparent_elevation(elevation=np.minimum(elevation, 5), altitude=altitude) * _MRAD
    deep = level - steepness * np.log10(1 + angle)

    layer = _turbulence(
        frequency, np.maximum(elevation, 5), wet_refractivity, antenna_diameter, antenna_efficiency
    )
    fade = scintillation_fade(percent=percent, scintillation_sigma=layer.sigma)
    join = _join(level, steepness, np.where(fade > 0, fade, 1), layer, altitude)
    past = np.maximum(angle - join.deep_angle, 0)
    curvature = join.beta + join.gamma * (angle - join.angle)
    exponent = join.alpha * past + past**2 * curvature  # eq. 62
    shallow = np.where(fade > 0, _DEEP * np.exp(exponent), 0)
    return np.select([elevation >= 5, deep >= _DEEP], [fade, deep], shallow)
