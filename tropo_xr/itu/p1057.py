"""P.1057: probability distributions, and fits to exceedance curves."""

from typing import NamedTuple

import numpy as np

from ..base.formula import Values, model
from ..base.probability import fit_line, q_inverse, safe_log
from ..errors import InputError

EDITION = "P.1057-6"


class Lognormal(NamedTuple):
    """A log-normal law, by the mean and the standard deviation of the logarithm."""

    m: Values
    sigma: Values


class Weibull(NamedTuple):
    """A Weibull law, whose exceedance is exp(−(A / scale)^shape)."""

    shape: Values
    scale: Values


def _require_two(used: Values) -> None:
    if (np.sum(used, axis=-1) < 2).any():
        raise InputError("a fit needs two points above 0 dB, at percentages below the probability")


@model(along={"percent": "percent", "attenuation": "percent"}, positive=("probability",))
def fit_lognormal(
    *, percent: Values, attenuation: Values, probability: Values = 100.0
) -> Lognormal:
    """Fit a conditional log-normal law to an exceedance curve (Annex 2).

    The law is percent = probability · Q((ln A − m) / σ). It is fitted by least squares to the
    points above 0 dB whose percentage is below `probability`.

    Parameters
    ----------
    percent : array_like
        Times in % of the curve's points, along the last axis or the dimension `percent`.
    attenuation : array_like
        Attenuation in dB that is exceeded for each of them.
    probability : array_like, default 100
        Time in % in which there is any attenuation.

    Returns
    -------
    Lognormal
        `m` and `sigma`, the mean and the standard deviation of ln(A / dB).

    Examples
    --------
    >>> tx.itu.p1057.fit_lognormal(
    ...     percent=[1, 0.1, 0.01], attenuation=[1.5, 5, 13]
    ... ).m.round(2).item()
    -3.2
    """
    fraction = percent / np.asarray(probability)[..., None]
    used = (fraction < 1) & (attenuation > 0)
    _require_two(used)
    return Lognormal(*fit_line(q_inverse(fraction), safe_log(attenuation), used))


@model(along={"percent": "percent", "attenuation": "percent"})
def fit_weibull(*, percent: Values, attenuation: Values) -> Weibull:
    """Fit a Weibull law to an exceedance curve, as in P.1853-2, eq. 1 to 3.

    The law is percent = 100 · exp(−(A / scale)^shape).

    Parameters
    ----------
    percent : array_like
        Times in % of the curve's points, along the last axis or the dimension `percent`.
    attenuation : array_like
        Attenuation in dB that is exceeded for each of them.

    Returns
    -------
    Weibull
        `shape`, without units, and `scale` in dB.

    Examples
    --------
    >>> tx.itu.p1057.fit_weibull(
    ...     percent=[50, 10, 1], attenuation=[0.5, 0.8, 1.1]
    ... ).shape.round(2).item()
    2.42
    """
    used = (percent < 100) & (attenuation > 0)
    _require_two(used)
    intercept, slope = fit_line(safe_log(-np.log(percent / 100)), safe_log(attenuation), used)
    if (slope <= 0).any():
        raise InputError("attenuation must fall as the percentage rises")
    return Weibull(1 / slope, np.exp(intercept))
