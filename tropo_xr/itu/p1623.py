"""P.1623: fade duration and fade slope."""

from typing import NamedTuple

import numpy as np

from ..base.formula import Values, model
from ..base.probability import q_function

EDITION = "P.1623-1"
DURATION_RANGES = {"frequency": (10, 50), "elevation": (5, 60), "duration": (1, np.inf)}
SLOPE_RANGES = {"threshold": (0, 20), "cutoff": (0.001, 1), "interval": (2, 200)}


class FadeDuration(NamedTuple):
    """The statistics of the fades that last longer than a duration."""

    probability: Values  # % of all fades
    time_share: Values  # % of the fade time
    fades: Values  # their number
    total_time: Values  # s


class FadeSlope(NamedTuple):
    """The distribution of the fade slope, at one slope."""

    density: Values  # s/dB
    exceedance: Values  # % of slopes that are greater
    absolute_exceedance: Values  # % of slopes whose magnitude is greater


class _DurationLaw(NamedTuple):
    """The parameters of §2.2: a power law for fades up to `dt` seconds, and a log-normal beyond."""

    d0: Values
    sigma: Values
    gamma: Values
    p1: Values
    p2: Values
    dt: Values
    d2: Values
    k: Values


def _duration_law(threshold: Values, frequency: Values, elevation: Values) -> _DurationLaw:
    d0 = 80 * elevation**-0.4 * frequency**1.4 * threshold**-0.39  # eq. 1
    sigma = 1.85 * frequency**-0.05 * threshold**-0.027  # eq. 2
    gamma = 0.055 * frequency**0.65 * threshold**-0.003  # eq. 3
    p1 = 0.885 * gamma - 0.814  # eq. 5
    p2 = -1.05 * gamma**2 + 2.23 * gamma - 1.61  # eq. 6
    dt = d0 * np.exp(p1 * sigma**2 + p2 * sigma - 0.39)  # eq. 4
    d2 = d0 * np.exp(-(sigma**2))  # eq. 7
    long = np.sqrt(d0 * d2) * (1 - gamma) * q_function(np.log(dt / d0) / sigma)
    k = 1 / (1 + long / (dt * gamma * q_function(np.log(dt / d2) / sigma)))  # eq. 8
    return _DurationLaw(d0, sigma, gamma, p1, p2, dt, d2, k)


@model(along=None, positive=("duration", "threshold", "elevation"), **DURATION_RANGES)
def fade_duration(
    *, duration: Values, threshold: Values, frequency: Values, elevation: Values, fade_time: Values
) -> FadeDuration:
    """Predict the statistics of fades that last longer than a duration (§2.2, eq. 1 to 16).

    Parameters
    ----------
    duration : array_like
        Fade duration in s. The model's range starts at 1.
    threshold : array_like
        Attenuation threshold in dB.
    frequency : array_like
        Frequency in GHz. The model's range is 10 to 50.
    elevation : array_like
        Elevation angle of the path in degrees. The model's range is 5 to 60.
    fade_time : array_like
        Total time above the threshold in s.

    Returns
    -------
    FadeDuration
        For the fades above `threshold` that last longer than `duration`: `probability`, their share
        of all fades in %; `time_share`, their share of the fade time in %; `fades`, their number;
        and `total_time` in s.

    Examples
    --------
    >>> tx.itu.p1623.fade_duration(
    ...     duration=60, threshold=5, frequency=20, elevation=35, fade_time=30000
    ... ).probability.round(1).item()
    20.3
    """
    d0, sigma, gamma, _, _, dt, d2, k = _duration_law(threshold, frequency, elevation)

    def tail(median: Values) -> Values:
        return q_function(np.log(duration / median) / sigma) / q_function(
            np.log(dt / median) / sigma
        )

    short = duration <= dt
    probability = np.where(short, duration**-gamma, dt**-gamma * tail(d2))  # eq. 10 and 11
    short_share = 1 - k * (duration / dt) ** (1 - gamma)  # eq. 12
    share = np.where(short, short_share, (1 - k) * tail(d0))  # eq. 13
    fades = fade_time * k / gamma * (1 - gamma) / dt ** (1 - gamma)  # eq. 16
    return FadeDuration(100 * probability, 100 * share, probability * fades, share * fade_time)


def _slope_distribution(slope: Values, sigma: Values) -> FadeSlope:
    x = slope / sigma
    central = (x / (1 + x**2) + np.arctan(x)) / np.pi
    density = 2 / (np.pi * sigma * (1 + x**2) ** 2)  # eq. 20
    above = 100 * (0.5 - central)  # eq. 21
    either_way = 100 * (1 - 2 * np.abs(central))  # eq. 22
    return FadeSlope(density, above, either_way)


@model(along=None, positive=("threshold", "climate_factor"), **SLOPE_RANGES)
def fade_slope(
    *,
    slope: Values,
    threshold: Values,
    cutoff: Values,
    interval: Values,
    climate_factor: Values = 0.01,
) -> FadeSlope:
    """Predict the distribution of the fade slope at an attenuation (§3.2, eq. 18 to 22).

    Parameters
    ----------
    slope : array_like
        Fade slope in dB/s.
    threshold : array_like
        Attenuation at which the slopes are taken, in dB. The model's range is 0 to 20.
    cutoff : array_like
        3 dB cut-off frequency of the low-pass filter in Hz. The model's range is 0.001 to 1.
    interval : array_like
        Time over which the slope is taken, in s. The model's range is 2 to 200.
    climate_factor : array_like, default 0.01
        The parameter s of eq. 19, which depends on the climate and the elevation.

    Returns
    -------
    FadeSlope
        `density` at the slope in s/dB; `exceedance`, the share of greater slopes in %; and
        `absolute_exceedance`, the share of slopes of greater magnitude in %.

    Examples
    --------
    >>> tx.itu.p1623.fade_slope(
    ...     slope=0.05, threshold=5, cutoff=0.02, interval=10
    ... ).density.round(2).item()
    1.55
    """
    # The text has 2π². ITU's workbook has (2π)², which makes its σ larger by √2.
    squared = 2 * np.pi**2 / (cutoff**-2.3 + (2 * interval) ** 2.3) ** (1 / 2.3)
    bandwidth = np.sqrt(squared)  # eq. 18
    return _slope_distribution(slope, climate_factor * bandwidth * threshold)  # eq. 19
