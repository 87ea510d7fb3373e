"""P.1815: joint and differential rain attenuation on two Earth-space paths.

Each path is a conditional log-normal law: the `probability` of rain in percent, `m` and `sigma`.
They come from `p1057.fit_lognormal`; for the worst month, pass its percentages through
`p841.worst_month_percent` first.
"""

import numpy as np

from ..base.formula import Values, model
from ..base.probability import RainLaw, bivariate_q, q_function, q_inverse
from ..errors import InputError

EDITION = "P.1815-1"
_SIGMAS = ("first_sigma", "second_sigma")
_STRIPS = 400


def _correlations(separation: Values) -> tuple[Values, Values]:
    """Return the correlations of rain (Annex 2, eq. 3) and of attenuation during rain (eq. 5)."""
    rain = 0.7 * np.exp(-separation / 60) + 0.3 * np.exp(-((separation / 700) ** 2))
    return rain, 0.94 * np.exp(-separation / 30) + 0.06 * np.exp(-((separation / 500) ** 2))


def _both_rain(first: RainLaw, second: RainLaw, separation: Values) -> Values:
    """Return the fraction of time with rain on both paths."""
    thresholds = q_inverse(first.probability / 100), q_inverse(second.probability / 100)  # eq. 7
    return bivariate_q(*thresholds, _correlations(separation)[0])  # eq. 2


def _both_exceed(
    first: RainLaw, second: RainLaw, separation: Values, a1: Values, a2: Values
) -> Values:
    """Return the fraction of that time in which both paths exceed their attenuations."""
    return bivariate_q(first.score(a1), second.score(a2), _correlations(separation)[1])  # eq. 4


@model(positive=_SIGMAS)
def joint_exceedance(
    *,
    first_attenuation: Values,
    second_attenuation: Values,
    separation: Values,
    first_probability: Values,
    first_m: Values,
    first_sigma: Values,
    second_probability: Values,
    second_m: Values,
    second_sigma: Values,
) -> Values:
    """Predict how often two paths both exceed their attenuations (Annex 2, eq. 1 to 7).

    This is also the site-diversity outage of P.618 §2.2.4.1.

    Parameters
    ----------
    first_attenuation : array_like
        Attenuation threshold on the first path in dB.
    second_attenuation : array_like
        Attenuation threshold on the second path in dB.
    separation : array_like
        Distance between the two sites in km.
    first_probability : array_like
        Time in % with rain attenuation on the first path.
    first_m : array_like
        Mean of ln(A / dB) during rain on the first path.
    first_sigma : array_like
        Standard deviation of ln A during rain on the first path.
    second_probability : array_like
        Time in % with rain attenuation on the second path.
    second_m : array_like
        Mean of ln(A / dB) during rain on the second path.
    second_sigma : array_like
        Standard deviation of ln A during rain on the second path.

    Returns
    -------
    array_like
        Time in %.

    Examples
    --------
    >>> tx.itu.p1815.joint_exceedance(
    ...     first_attenuation=3, second_attenuation=3, separation=10, first_probability=5,
    ...     first_m=-0.5, first_sigma=1, second_probability=5, second_m=-0.5, second_sigma=1
    ... ).round(4).item()
    0.0742
    """
    pair = (
        RainLaw(first_probability, first_m, first_sigma),
        RainLaw(second_probability, second_m, second_sigma),
    )
    during_rain = _both_exceed(*pair, separation, first_attenuation, second_attenuation)
    return 100 * _both_rain(*pair, separation) * during_rain  # eq. 1


@model(positive=_SIGMAS)
def differential_probability(
    *,
    lower_attenuation: Values,
    upper_attenuation: Values,
    band_probability: Values,
    difference: Values,
    separation: Values,
    first_probability: Values,
    first_m: Values,
    first_sigma: Values,
    second_probability: Values,
    second_m: Values,
    second_sigma: Values,
) -> Values:
    """Predict how often one path lies in a band while another is less attenuated (Annex 1 §1).

    The event is lower < A₁ ≤ upper and A₂ ≤ A₁ − difference. Its region is cut into 400 strips that
    tile it exactly, at equal steps of A₁'s probability.

    ITU takes `band_probability` from the first path's own curve, and not from its fitted law. Where
    the two disagree by more than the result, the result is 0.

    Parameters
    ----------
    lower_attenuation : array_like
        Lower end of the band on the first path, in dB.
    upper_attenuation : array_like
        Upper end of that band, in dB.
    band_probability : array_like
        Time in % in which the first path lies in the band.
    difference : array_like
        Least amount in dB by which the second path is below the first.
    separation : array_like
        Distance between the two sites in km.
    first_probability : array_like
        Time in % with rain attenuation on the first path.
    first_m : array_like
        Mean of ln(A / dB) during rain on the first path.
    first_sigma : array_like
        Standard deviation of ln A during rain on the first path.
    second_probability : array_like
        Time in % with rain attenuation on the second path.
    second_m : array_like
        Mean of ln(A / dB) during rain on the second path.
    second_sigma : array_like
        Standard deviation of ln A during rain on the second path.

    Returns
    -------
    array_like
        Time in %.

    Examples
    --------
    >>> tx.itu.p1815.differential_probability(
    ...     lower_attenuation=3, upper_attenuation=5, band_probability=0.19, difference=1,
    ...     separation=10, first_probability=5, first_m=-0.5, first_sigma=1, second_probability=5,
    ...     second_m=-0.5, second_sigma=1
    ... ).round(3).item()
    0.143
    """
    if np.any(upper_attenuation < lower_attenuation):
        raise InputError("upper_attenuation is below lower_attenuation")
    first = RainLaw(first_probability, first_m, first_sigma)
    second = RainLaw(second_probability, second_m, second_sigma)
    lower = np.maximum(lower_attenuation, difference)  # A₂ is never negative
    upper = np.maximum(upper_attenuation, lower)
    start = q_function(first.score(lower))
    span = q_function(first.score(upper)) - q_function(first.score(lower))

    def level(position: float) -> Values:
        fraction = np.clip(start + span * position / _STRIPS, 0, 1)
        return np.exp(first.m + first.sigma * q_inverse(fraction))

    second_is_deeper = 0.0
    for strip in range(_STRIPS):
        limit = level(strip + 0.5) - difference
        edges = [
            _both_exceed(first, second, separation, level(edge), limit)
            for edge in (strip, strip + 1)
        ]
        second_is_deeper = second_is_deeper + edges[0] - edges[1]
    whole = q_function(first.score(upper)) - q_function(first.score(lower_attenuation))
    # Less the part below `difference`
    in_band = band_probability * span / np.where(whole < 0, whole, 1)
    return np.maximum(in_band - 100 * _both_rain(first, second, separation) * second_is_deeper, 0)
