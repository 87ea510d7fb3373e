"""The normal distribution's tails, straight-line fits, and the conditional log-normal law."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .formula import Values


def q_function(x: Values) -> Values:
    """Return Q(x), the probability that a standard normal variable exceeds x."""
    return special.ndtr(-x)


def q_inverse(fraction: Values) -> Values:
    """Return the value that a standard normal variable exceeds with this probability."""
    return -special.ndtri(fraction)


def safe_log(value: Values) -> Values:
    """Return the natural logarithm, which is −∞ at zero without a warning."""
    with np.errstate(divide="ignore"):
        return np.log(value)


def bivariate_q(h: Values, k: Values, correlation: Values) -> Values:
    """Return P(X > h, Y > k) for correlated standard normals, in closed form through Owen's T."""
    # The form divides by h, k and √(1 − ρ²), and is continuous where they vanish.
    h, k = (np.clip(np.where(np.abs(x) < 1e-100, 1e-100, x), -40, 40) for x in (h, k))
    root = np.sqrt(np.maximum((1 - correlation) * (1 + correlation), 1e-100))
    wedges = sum(
        special.owens_t(a, (b - correlation * a) / (a * root)) for a, b in ((h, k), (k, h))
    )
    value = (q_function(h) + q_function(k)) / 2 - wedges - np.where(h * k < 0, 0.5, 0)
    return np.clip(value, 0, q_function(np.maximum(h, k)))  # rounding in the far tails


def fit_line(x: Values, y: Values, used: Values) -> tuple[Values, Values]:
    """Return the least-squares intercept and slope over the used points of the last axis.

    With fewer than two points, they are 0 and 1.
    """
    x, y, used = np.broadcast_arrays(np.where(used, x, 0), np.where(used, y, 0), used)
    count = np.maximum(used.sum(-1), 1)
    mean_x, mean_y = x.sum(-1) / count, y.sum(-1) / count
    centred = np.where(used, x - mean_x[..., None], 0)
    spread = (centred**2).sum(-1)
    slope = np.where(spread > 0, (centred * y).sum(-1) / np.where(spread > 0, spread, 1), 1)
    return np.where(spread > 0, mean_y - slope * mean_x, 0), slope


class RainLaw(NamedTuple):
    """Attenuation that is log-normal during rain, which lasts `probability` percent of the time."""

    probability: Values
    m: Values
    sigma: Values

    def score(self, attenuation: Values) -> Values:
        """Return the normal score of an attenuation, given that it rains."""
        return (safe_log(np.maximum(attenuation, 0)) - self.m) / self.sigma

    def exceedance(self, attenuation: Values) -> Values:
        """Return the percentage of all time in which an attenuation is exceeded."""
        return self.probability * q_function(self.score(attenuation))
