"""P.837: rain rate statistics from monthly rainfall and temperature (Annex 1).

Monthly values lie along the last axis, or the dimension `month`, from January to December.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..base.formula import Values, model
from ..base.probability import q_function, q_inverse
from ..errors import InputError

EDITION = "P.837-7"
DAYS = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_MONTHLY = {"monthly_rainfall": "month", "monthly_temperature": "month"}
SIGMA = 1.26  # of ln R while it rains
_MEAN_SHIFT = 0.7938


class MonthlyRain(NamedTuple):
    """The law of the rain rate in one month."""

    probability: Values  # % of the month in which it rains
    m: Values  # the mean of ln(R / (mm/h)) while it does


def _mean_rate(rainfall: Values, temperature: Values, days: Values) -> Values:
    rate = 0.5874 * np.exp(0.0883 * np.maximum(temperature - 273.15, 0))  # eq. 1
    least = 100 / 70 * rainfall / (24 * days)  # it rains for 70 % of a month at most
    return np.maximum(rate, least)


@model()
def monthly_rain(
    *, monthly_rainfall: Values, monthly_temperature: Values, days: Values
) -> MonthlyRain:
    """Compute the log-normal law of the rain rate in one month (eq. 1, 2 and 5).

    The law's σ is always `SIGMA`.

    Parameters
    ----------
    monthly_rainfall : array_like
        Mean rainfall of the month in mm.
    monthly_temperature : array_like
        Mean surface temperature of the month in K.
    days : array_like
        Length of the month in days.

    Returns
    -------
    MonthlyRain
        `probability`, the time with rain in % of the month, and `m`, the mean of ln(R / (mm/h))
        during rain.

    Examples
    --------
    >>> tx.itu.p837.monthly_rain(
    ...     monthly_rainfall=60, monthly_temperature=288, days=31
    ... ).probability.round(2).item()
    3.7
    """
    rate = _mean_rate(monthly_rainfall, monthly_temperature, days)
    return MonthlyRain(100 * monthly_rainfall / (24 * days * rate), np.log(rate) - _MEAN_SHIFT)


def _months(rainfall: Values, temperature: Values) -> tuple[Values, Values]:
    """Return each month's mean rate during rain in mm/h, and its rain time in % of the year."""
    if np.shape(rainfall)[-1:] != (12,) or np.shape(temperature)[-1:] != (12,):
        raise InputError(
            "monthly_rainfall and monthly_temperature need 12 values along their last axis"
        )
    rate = _mean_rate(rainfall, temperature, DAYS)
    return rate, 100 * rainfall / (24 * rate) / 365.25  # eq. 2 and 3


@model(along=_MONTHLY)
def rain_probability(*, monthly_rainfall: Values, monthly_temperature: Values) -> Values:
    """Compute P₀, the annual probability of rain (eq. 3).

    Parameters
    ----------
    monthly_rainfall : array_like
        Mean rainfall of the twelve months in mm, along the last axis or the dimension `month`.
    monthly_temperature : array_like
        Mean surface temperature of the twelve months in K, along the same axis.

    Returns
    -------
    array_like
        Time with rain in % of the year.

    Examples
    --------
    >>> tx.itu.p837.rain_probability(
    ...     monthly_rainfall=[60] * 12, monthly_temperature=[288] * 12
    ... ).round(2).item()
    3.77
    """
    return _months(monthly_rainfall, monthly_temperature)[1].sum(-1)


@model(along=_MONTHLY)
def rain_rate(*, percent: Values, monthly_rainfall: Values, monthly_temperature: Values) -> Values:
    """Compute the rain rate that is exceeded for a percentage of the year (step 8).

    Parameters
    ----------
    percent : array_like
        Time in % of the year.
    monthly_rainfall : array_like
        Mean rainfall of the twelve months in mm, along the last axis or the dimension `month`.
    monthly_temperature : array_like
        Mean surface temperature of the twelve months in K, along the same axis.

    Returns
    -------
    array_like
        Rain rate in mm/h. It is 0 if it rains for less than `percent` of the year.

    Examples
    --------
    >>> tx.itu.p837.rain_rate(
    ...     percent=0.1, monthly_rainfall=[60] * 12, monthly_temperature=[288] * 12
    ... ).round(1).item()
    11.3
    """
    rate, share = _months(monthly_rainfall, monthly_temperature)
    probability = share.sum(-1)
    rains = percent < probability
    weights = np.where(rains[..., None], share, 1)
    weights = weights / weights.sum(-1, keepdims=True)
    target = q_inverse(np.where(rains, percent / np.where(rains, probability, 1), 0.5))
    centres = (np.log(rate) - _MEAN_SHIFT) / SIGMA
    # Newton's method on the normal score, which is nearly linear in ln R, and exactly so for equal
    # months.
    x = target + (weights * centres).sum(-1)
    for _ in range(12):
        scores = x[..., None] - centres
        score = -special.ndtri((weights * q_function(scores)).sum(-1))  # eq. 4 and 5
        slope = (weights * np.exp((score[..., None] ** 2 - scores**2) / 2)).sum(-1)
        x = x - (score - target) / slope
    return np.where(rains, np.exp(SIGMA * x), 0)
