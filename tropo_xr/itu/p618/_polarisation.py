"""P.618 §4: cross-polarisation."""

from typing import NamedTuple

import numpy as np

from ...base.formula import Values, cos, model
from ...base.probability import q_function


class _XpdTerms(NamedTuple):
    """The terms of §4.1 in dB, and the factor `v` of its term for attenuation."""

    spectral: Values
    v: Values
    fading: Values
    tilt: Values
    angular: Values
    canting: Values
    rain: Values
    ice: Values


def _tilt_improvement(tilt: Values) -> Values:
    return -10 * np.log10(1 - 0.484 * (1 + cos(4 * tilt)))  # eq. 70


def _terms(
    percent: Values, attenuation: Values, f: Values, elevation: Values, tilt: Values
) -> _XpdTerms:
    log_f = np.log10(f)
    # eq. 68
    spectral = np.select(
        [f < 9, f < 36], [60 * log_f - 28.3, 26 * log_f + 4.1], 35.9 * log_f - 11.3
    )
    v = np.select([f < 9, f < 20, f < 40], [30.8 * f**-0.21, 12.8 * f**0.19, 22.6], 13.0 * f**0.15)
    fading = v * np.log10(attenuation)  # eq. 69
    angular = -40 * np.log10(cos(elevation))  # eq. 71
    # σ is 0°, 5°, 10° and 15° at 1, 0.1, 0.01 and 0.001 %: a straight line in log p.
    canting = 0.0053 * (5 * np.log10(np.minimum(percent, 1))) ** 2  # eq. 72
    rain = spectral - fading + _tilt_improvement(tilt) + angular + canting  # eq. 73
    ice = rain * (0.3 + 0.1 * np.log10(percent)) / 2  # eq. 74
    return _XpdTerms(spectral, v, fading, _tilt_improvement(tilt), angular, canting, rain, ice)


@model(percent=(0.001, 1), frequency=(4, 55), elevation=(0, 60), positive=("attenuation",))
def cross_polarisation(
    *,
    percent: Values,
    attenuation: Values,
    frequency: Values,
    elevation: Values,
    tilt: Values = 45.0,
) -> Values:
    """Predict the cross-polarisation discrimination from rain attenuation (§4.1, eq. 68 to 75).

    Below 6 GHz, give the attenuation at 6 GHz: the result is scaled down from there, as §4.1 asks.

    Parameters
    ----------
    percent : array_like
        Time in % of the year. The model's range is 0.001 to 1.
    attenuation : array_like
        Co-polar rain attenuation in dB that is exceeded for `percent`.
    frequency : array_like
        Frequency in GHz. The model's range is 4 to 55.
    elevation : array_like
        Elevation angle of the path in degrees. The model's range is 0 to 60.
    tilt : array_like, default 45
        Polarisation tilt from the horizontal in degrees; 45 stands for circular.

    Returns
    -------
    array_like
        XPD in dB that is not exceeded for `percent` of the year.

    Examples
    --------
    >>> tx.itu.p618.cross_polarisation(
    ...     percent=0.1, attenuation=5, frequency=20, elevation=35
    ... ).round(1).item()
    23.2
    """
    f = np.maximum(frequency, 6)
    terms = _terms(percent, attenuation, f, elevation, tilt)
    return scale_cross_polarisation(
        discrimination=terms.rain - terms.ice,
        frequency=f,
        to_frequency=frequency,
        tilt=tilt,
        to_tilt=tilt,
    )


@model(attenuation=(3, 8), frequency=(6, 55), elevation=(0, 60), positive=("attenuation",))
def cross_polarisation_probability(
    *,
    discrimination: Values,
    percent: Values,
    attenuation: Values,
    frequency: Values,
    elevation: Values,
    tilt: Values = 45.0,
) -> Values:
    """Predict the chance that the XPD is below a value, at a given rain attenuation (§4.2).

    Parameters
    ----------
    discrimination : array_like
        Cross-polarisation discrimination (XPD) in dB.
    percent : array_like
        Time in % of the year.
    attenuation : array_like
        Co-polar rain attenuation in dB that is exceeded for `percent`. The model's range is 3 to 8.
    frequency : array_like
        Frequency in GHz. The model's range is 6 to 55.
    elevation : array_like
        Elevation angle of the path in degrees. The model's range is 0 to 60.
    tilt : array_like, default 45
        Polarisation tilt from the horizontal in degrees; 45 stands for circular.

    Returns
    -------
    array_like
        Probability in %.

    Examples
    --------
    >>> tx.itu.p618.cross_polarisation_probability(
    ...     discrimination=25, percent=0.01, attenuation=5, frequency=20, elevation=35
    ... ).round(1).item()
    42.9
    """
    mean = 10 ** (-_terms(percent, attenuation, frequency, elevation, tilt).rain / 20)
    return 100 * q_function((10 ** (-discrimination / 20) - mean) / 0.038)


@model(frequency=(4, 30), to_frequency=(4, 30))
def scale_cross_polarisation(
    *,
    discrimination: Values,
    frequency: Values,
    to_frequency: Values,
    tilt: Values = 45.0,
    to_tilt: Values = 45.0,
) -> Values:
    """Scale an XPD to another frequency and polarisation tilt (§4.3, eq. 76).

    Parameters
    ----------
    discrimination : array_like
        Cross-polarisation discrimination (XPD) in dB.
    frequency : array_like
        Frequency in GHz. The model's range is 4 to 30.
    to_frequency : array_like
        The other frequency in GHz. The model's range is 4 to 30.
    tilt : array_like, default 45
        Polarisation tilt from the horizontal in degrees; 45 stands for circular.
    to_tilt : array_like, default 45
        The other polarisation tilt in degrees.

    Returns
    -------
    array_like
        The equally probable XPD in dB at `to_frequency` and `to_tilt`.

    Examples
    --------
    >>> tx.itu.p618.scale_cross_polarisation(
    ...     discrimination=25, frequency=20, to_frequency=30
    ... ).round(1).item()
    21.5
    """
    improvement = _tilt_improvement(to_tilt) - _tilt_improvement(tilt)
    return discrimination - 20 * np.log10(to_frequency / frequency) + improvement
