"""P.1057: probability distributions, and fits to exceedance curves."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..errors import InputError
from ._model import Values, model

EDITION = "P.1057-6"


class Lognormal(NamedTuple):
    """Mean and standard deviation of the logarithm."""

    m: Values
    sigma: Values


class Weibull(NamedTuple):
    shape: Values
    scale: Values


def _q(x: Values) -> Values:
    return special.ndtr(-x)


def _q_inverse(fraction: Values) -> Values:
    return -special.ndtri(fraction)


def _log(value: Values) -> Values:
    """ln, which is −∞ at zero without a warning."""
    with np.errstate(divide="ignore"):
        return np.log(value)


def _bivariate_q(h: Values, k: Values, correlation: Values) -> Values:
    """P(X > h, Y > k) for standard normals, in closed form through Owen's T."""
    # The form divides by h, k and √(1 − ρ²), and is continuous where they vanish.
    h, k = (np.clip(np.where(np.abs(x) < 1e-100, 1e-100, x), -40, 40) for x in (h, k))
    root = np.sqrt(np.maximum((1 - correlation) * (1 + correlation), 1e-100))
    wedges = sum(special.owens_t(a, (b - correlation * a) / (a * root)) for a, b in ((h, k), (k, h)))
    value = (_q(h) + _q(k)) / 2 - wedges - np.where(h * k < 0, 0.5, 0)
    return np.clip(value, 0, _q(np.maximum(h, k)))  # rounding in the far tails


def _line(x: Values, y: Values, used: Values) -> tuple[Values, Values]:
    """Least-squares intercept and slope over the used points of the last axis; (0, 1) with fewer than two."""
    x, y, used = np.broadcast_arrays(np.where(used, x, 0), np.where(used, y, 0), used)
    count = np.maximum(used.sum(-1), 1)
    mean_x, mean_y = x.sum(-1) / count, y.sum(-1) / count
    centred = np.where(used, x - mean_x[..., None], 0)
    spread = (centred**2).sum(-1)
    slope = np.where(spread > 0, (centred * y).sum(-1) / np.where(spread > 0, spread, 1), 1)
    return np.where(spread > 0, mean_y - slope * mean_x, 0), slope


def _require_two(used: Values) -> None:
    if (np.sum(used, axis=-1) < 2).any():
        raise InputError("a fit needs two points above 0 dB, at percentages below the probability")


@model(along={"percent": "percent", "attenuation": "percent"}, positive=("probability",))
def fit_lognormal(*, percent: Values, attenuation: Values, probability: Values = 100.0) -> Lognormal:
    """Fit percent = probability · Q((ln A − m) / σ) to the points below `probability` (%), Annex 2."""
    fraction = percent / np.asarray(probability)[..., None]
    used = (fraction < 1) & (attenuation > 0)
    _require_two(used)
    return Lognormal(*_line(_q_inverse(fraction), _log(attenuation), used))


@model(along={"percent": "percent", "attenuation": "percent"})
def fit_weibull(*, percent: Values, attenuation: Values) -> Weibull:
    """Fit percent = 100 · exp(−(A / scale)^shape), as P.1853-2 eq. 1 to 3 do."""
    used = (percent < 100) & (attenuation > 0)
    _require_two(used)
    intercept, slope = _line(_log(-np.log(percent / 100)), _log(attenuation), used)
    if (slope <= 0).any():
        raise InputError("attenuation must fall as the percentage rises")
    return Weibull(1 / slope, np.exp(intercept))
