"""P.618 §2.2: attenuation by rain."""

from typing import NamedTuple

import numpy as np

from ...base.formula import Values, cos, model, sin
from ...base.probability import bivariate_q, q_function, q_inverse, safe_log
from ...errors import InputError
from .. import p838, p841

_EFFECTIVE_EARTH_RADIUS = 8500  # km


class _RainPath(NamedTuple):
    """The results of steps 2 to 9 of §2.2.1.1."""

    slant: Values  # L_s, the length below the rain height in km
    ground: Values  # L_G, its horizontal projection
    specific: Values  # γ_R in dB/km
    horizontal: Values  # the reduction factor r
    vertical: Values  # the adjustment factor v
    effective: Values  # L_E in km
    attenuation: Values  # dB, exceeded for 0.01 %


def _slant_length(depth: Values, elevation: Values) -> Values:
    """Return the km of path through a positive depth of rain (eq. 1, or eq. 2 below 5°)."""
    curvature = np.where(elevation < 5, 2 * depth / _EFFECTIVE_EARTH_RADIUS, 0)
    return 2 * depth / (np.sqrt(sin(elevation) ** 2 + curvature) + sin(elevation))


def _path(
    lat: Values, depth: Values, f: Values, elevation: Values, rain_rate: Values, tilt: Values
) -> _RainPath:
    """Carry out steps 2 to 9, which lead to the attenuation exceeded for 0.01 %."""
    slant = _slant_length(depth, elevation)
    ground = slant * cos(elevation)  # eq. 3
    specific = p838.specific_attenuation(
        rain_rate=rain_rate, frequency=f, elevation=elevation, tilt=tilt
    )
    divisor = 1 + 0.78 * np.sqrt(ground * specific / f) - 0.38 * (1 - np.exp(-2 * ground))
    horizontal = 1 / divisor  # eq. 5
    # Step 7: the path leaves the rain through its side (ζ > θ) or its top, whichever comes first.
    length = depth / np.maximum(depth / (slant * horizontal), sin(elevation))
    chi = np.maximum(36 - np.abs(lat), 0)
    spread = 31 * (1 - np.exp(-elevation / (1 + chi))) * np.sqrt(length * specific) / f**2
    vertical = 1 / (1 + np.sqrt(sin(elevation)) * (spread - 0.45))
    return _RainPath(
        slant=slant,
        ground=ground,
        specific=specific,
        horizontal=horizontal,
        vertical=vertical,
        effective=length * vertical,
        attenuation=specific * length * vertical,
    )


def _beta(percent: Values, lat: Values, elevation: Values) -> Values:
    beta = -0.005 * (np.abs(lat) - 36) + np.where(elevation >= 25, 0, 1.8 - 4.25 * sin(elevation))
    return np.where((percent >= 1) | (np.abs(lat) >= 36), 0, beta)


def _reference_attenuation(
    lat: Values,
    depth: Values,
    frequency: Values,
    elevation: Values,
    rain_rate: Values,
    tilt: Values,
) -> Values:
    """Return the attenuation exceeded for 0.01 %, which is 0 for a station above the rain."""
    path = _path(lat, np.where(depth > 0, depth, 1), frequency, elevation, rain_rate, tilt)
    return np.where(depth > 0, path.attenuation, 0)


def _at_percent(reference: Values, percent: Values, lat: Values, elevation: Values) -> Values:
    """Scale the attenuation from 0.01 % to another percentage (eq. 8)."""
    exponent = (
        0.655 + 0.033 * np.log(percent) - 0.045 * np.log(np.where(reference > 0, reference, 1))
    )
    exponent = exponent - _beta(percent, lat, elevation) * (1 - percent) * sin(elevation)
    return reference * (percent / 0.01) ** -exponent


@model(percent=(0.001, 5), frequency=(1, 55))
def rain_attenuation(
    *,
    percent: Values,
    lat: Values,
    altitude: Values,
    frequency: Values,
    elevation: Values,
    rain_rate: Values,
    rain_height: Values,
    tilt: Values = 45.0,
    worst_month: bool = False,
) -> Values:
    """Predict the rain attenuation of an Earth-space path (§2.2.1.1, eq. 1 to 8).

    For the worst month (§2.2.2), the percentage is first converted by P.841.

    Parameters
    ----------
    percent : array_like
        Time in % of the year. The model's range is 0.001 to 5.
    lat : array_like
        Latitude of the station in degrees north.
    altitude : array_like
        Altitude of the station above mean sea level in km.
    frequency : array_like
        Frequency in GHz. The model's range is 1 to 55.
    elevation : array_like
        Elevation angle of the path in degrees.
    rain_rate : array_like
        Rain rate exceeded for 0.01 % of the year, in mm/h.
    rain_height : array_like
        Rain height above mean sea level in km.
    tilt : array_like, default 45
        Polarisation tilt from the horizontal in degrees; 45 stands for circular.
    worst_month : bool, default False
        Whether `percent` is of the worst month, and not of the year.

    Returns
    -------
    array_like
        Attenuation in dB that is exceeded for `percent` of the time.

    Examples
    --------
    >>> tx.itu.p618.rain_attenuation(
    ...     percent=0.1, lat=43.6, altitude=0.15, frequency=20, elevation=35, rain_rate=40,
    ...     rain_height=3
    ... ).round(2).item()
    6.03
    """
    reference = _reference_attenuation(
        lat, rain_height - altitude, frequency, elevation, rain_rate, tilt
    )
    if worst_month:
        percent = p841.annual_percent(percent=percent)
    return _at_percent(reference, percent, lat, elevation)


def _rain_correlation(distance: Values) -> Values:
    return 0.59 * np.exp(-distance / 31) + 0.41 * np.exp(-distance / 800)  # eq. 11


@model()
def rain_probability(
    *, point_rain_probability: Values, altitude: Values, elevation: Values, rain_height: Values
) -> Values:
    """Predict the probability of rain attenuation on a slant path (§2.2.1.2, eq. 9 to 14).

    Parameters
    ----------
    point_rain_probability : array_like
        P₀, the time in % with rain at the station.
    altitude : array_like
        Altitude of the station above mean sea level in km.
    elevation : array_like
        Elevation angle of the path in degrees.
    rain_height : array_like
        Rain height above mean sea level in km.

    Returns
    -------
    array_like
        Time in % with any rain attenuation. It is 0 for a station above the rain height.

    Examples
    --------
    >>> tx.itu.p618.rain_probability(
    ...     point_rain_probability=5, altitude=0.15, elevation=35, rain_height=3
    ... ).round(2).item()
    6.89
    """
    depth = rain_height - altitude
    p0 = point_rain_probability / 100
    uncertain = (p0 > 0) & (p0 < 1)
    p = np.where(uncertain, p0, 0.5)
    distance = _slant_length(np.where(depth > 0, depth, 1), elevation) * cos(elevation)  # eq. 12
    both = bivariate_q(q_inverse(p), q_inverse(p), _rain_correlation(distance))  # eq. 9 and 13
    slant = 1 - (1 - p) * (np.maximum(both - p**2, 1e-300) / (p * (1 - p))) ** p  # eq. 14
    return 100 * np.where(depth > 0, np.where(uncertain, slant, p0), 0)


def _conditional_law(
    attenuation: Values, ratio: Values, m: Values, sigma: Values, to_m: Values, to_sigma: Values
) -> tuple[Values, Values]:
    """Return the mean and the standard deviation of ln A at the higher frequency."""
    if np.any((ratio <= 1) | (ratio >= 19)):
        raise InputError("to_frequency must be above frequency, and below 19 times it")
    xi = 0.19 * (ratio - 1) ** 0.57  # eq. 18
    mean = to_m + to_sigma / sigma * np.sqrt(1 - xi**2) * (np.log(attenuation) - m)  # eq. 19
    return mean, to_sigma * xi  # eq. 20


@model(to_frequency=(1, 55), positive=("attenuation", "sigma", "to_sigma"))
def conditional_exceedance(
    *,
    attenuation: Values,
    to_attenuation: Values,
    frequency: Values,
    to_frequency: Values,
    m: Values,
    sigma: Values,
    to_m: Values,
    to_sigma: Values,
) -> Values:
    """Predict the risk of a rain attenuation at a higher frequency (§2.2.1.3.1, eq. 21).

    Parameters
    ----------
    attenuation : array_like
        Rain attenuation in dB at `frequency`.
    to_attenuation : array_like
        Rain attenuation in dB at `to_frequency`.
    frequency : array_like
        Frequency in GHz.
    to_frequency : array_like
        The higher frequency in GHz. The model's range is 1 to 55.
    m : array_like
        Mean of ln(A / dB) during rain at `frequency`.
    sigma : array_like
        Standard deviation of ln A during rain at `frequency`.
    to_m : array_like
        Mean of ln(A / dB) during rain at `to_frequency`.
    to_sigma : array_like
        Standard deviation of ln A during rain at `to_frequency`.

    Returns
    -------
    array_like
        Probability in % that `to_attenuation` is exceeded at `to_frequency`, while the attenuation
        at `frequency` is `attenuation`.

    Examples
    --------
    >>> tx.itu.p618.conditional_exceedance(
    ...     attenuation=5, to_attenuation=12, frequency=20, to_frequency=30, m=-1, sigma=1.2,
    ...     to_m=-0.2, to_sigma=1.2
    ... ).round(1).item()
    26.4
    """
    mean, spread = _conditional_law(attenuation, to_frequency / frequency, m, sigma, to_m, to_sigma)
    return 100 * q_function((safe_log(to_attenuation) - mean) / spread)


@model(to_frequency=(1, 55), positive=("attenuation", "sigma", "to_sigma"))
def conditional_attenuation(
    *,
    attenuation: Values,
    percent: Values,
    frequency: Values,
    to_frequency: Values,
    m: Values,
    sigma: Values,
    to_m: Values,
    to_sigma: Values,
) -> Values:
    """Predict the rain attenuation at a higher frequency, for a risk (§2.2.1.3.1, eq. 22).

    This is the inverse of `conditional_exceedance`.

    Parameters
    ----------
    attenuation : array_like
        Rain attenuation in dB at `frequency`.
    percent : array_like
        Accepted risk in %.
    frequency : array_like
        Frequency in GHz.
    to_frequency : array_like
        The higher frequency in GHz. The model's range is 1 to 55.
    m : array_like
        Mean of ln(A / dB) during rain at `frequency`.
    sigma : array_like
        Standard deviation of ln A during rain at `frequency`.
    to_m : array_like
        Mean of ln(A / dB) during rain at `to_frequency`.
    to_sigma : array_like
        Standard deviation of ln A during rain at `to_frequency`.

    Returns
    -------
    array_like
        Attenuation in dB at `to_frequency` that is exceeded with a probability of `percent`.

    Examples
    --------
    >>> tx.itu.p618.conditional_attenuation(
    ...     attenuation=5, percent=0.1, frequency=20, to_frequency=30, m=-1, sigma=1.2, to_m=-0.2,
    ...     to_sigma=1.2
    ... ).round(1).item()
    17.5
    """
    mean, spread = _conditional_law(attenuation, to_frequency / frequency, m, sigma, to_m, to_sigma)
    return np.exp(mean + spread * q_inverse(percent / 100))


@model(frequency=(7, 55), to_frequency=(7, 55))
def scale_rain_attenuation(
    *, attenuation: Values, frequency: Values, to_frequency: Values
) -> Values:
    """Scale long-term rain attenuation to another frequency (§2.2.1.3.2, eq. 23 and 24).

    Parameters
    ----------
    attenuation : array_like
        Rain attenuation in dB at `frequency`.
    frequency : array_like
        Frequency in GHz. The model's range is 7 to 55.
    to_frequency : array_like
        The other frequency in GHz. The model's range is 7 to 55.

    Returns
    -------
    array_like
        The equally probable attenuation in dB at `to_frequency`.

    Examples
    --------
    >>> tx.itu.p618.scale_rain_attenuation(
    ...     attenuation=5, frequency=20, to_frequency=30
    ... ).round(2).item()
    9.91
    """
    known, wanted = (f**2 / (1 + 1e-4 * f**2) for f in (frequency, to_frequency))
    h = 1.12e-3 * np.sqrt(wanted / known) * (known * attenuation) ** 0.55
    return attenuation * (wanted / known) ** (1 - h)


def _gain_terms(
    separation: Values,
    attenuation: Values,
    frequency: Values,
    elevation: Values,
    baseline_angle: Values,
) -> tuple[Values, ...]:
    """Return a, b, and the gain's factors for separation, frequency, elevation and baseline."""
    a = 0.78 * attenuation - 1.94 * (1 - np.exp(-0.11 * attenuation))
    b = 0.59 * (1 - np.exp(-0.1 * attenuation))
    spatial = a * (1 - np.exp(-b * separation))  # eq. 35
    return (
        a,
        b,
        spatial,
        np.exp(-0.025 * frequency),
        1 + 0.006 * elevation,
        1 + 0.002 * baseline_angle,
    )


@model(separation=(0, 20))
def diversity_gain(
    *,
    separation: Values,
    attenuation: Values,
    frequency: Values,
    elevation: Values,
    baseline_angle: Values,
) -> Values:
    """Predict the diversity gain of two sites under 20 km apart (§2.2.4.2, eq. 35 to 39).

    Parameters
    ----------
    separation : array_like
        Distance between the two sites in km. The model's range is 0 to 20.
    attenuation : array_like
        Rain attenuation of a single site in dB.
    frequency : array_like
        Frequency in GHz.
    elevation : array_like
        Elevation angle of the path in degrees.
    baseline_angle : array_like
        Angle between the path's azimuth and the line that joins the sites, from 0 to 90 degrees.

    Returns
    -------
    array_like
        Gain in dB.

    Examples
    --------
    >>> tx.itu.p618.diversity_gain(
    ...     separation=10, attenuation=5, frequency=20, elevation=35, baseline_angle=45
    ... ).round(2).item()
    2.22
    """
    _, _, spatial, spectral, angular, baseline = _gain_terms(
        separation, attenuation, frequency, elevation, baseline_angle
    )
    return spatial * spectral * angular * baseline  # eq. 39
