"""Orbits that keep their shape for ever: Kepler's ellipse through a known position and velocity."""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats
from .elements import MU


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("...i,...i", a, b)


class Ellipses(NamedTuple):
    """On (satellite, 1), and vectors on (satellite, 1, axis). Lengths are in km, and times in s."""

    position: Floats
    velocity: Floats
    rate: Floats  # of the mean anomaly on Kepler's ellipse
    e_cos: Floats  # the eccentricity, times the cosine of the eccentric anomaly at the start
    e_sin: Floats

    @classmethod
    def through(cls, position: Floats, velocity: Floats) -> "Ellipses":
        radius = np.sqrt(_dot(position, position))
        axis = 1 / (2 / radius - _dot(velocity, velocity) / MU)
        return cls(
            position,
            velocity,
            np.sqrt(MU / axis**3),
            1 - radius / axis,
            _dot(position, velocity) / np.sqrt(MU * axis),
        )

    def at(self, seconds: Floats, rate: Floats) -> tuple[Floats, Floats]:
        """Positions and velocities on (satellite, time, axis), if the ellipses are flown at another
        mean `rate`."""
        mean = rate * seconds % (2 * np.pi)
        # Kepler's equation for the change of the eccentric anomaly, by bisection, which no
        # eccentricity upsets.
        low, high = mean - 2, mean + 2
        for _ in range(50):
            angle = (low + high) / 2
            is_short = angle - self.e_cos * np.sin(angle) + self.e_sin * (1 - np.cos(angle)) < mean
            low = np.where(is_short, angle, low)
            high = np.where(is_short, high, angle)
        sin = np.sin(angle)
        versine = 1 - np.cos(angle)
        start = 1 - self.e_cos  # radii, over the semi-major axis
        now = start + self.e_cos * versine + self.e_sin * sin
        # Lagrange's coefficients
        f = 1 - versine / start
        g = (start * sin + self.e_sin * versine) / self.rate
        f_rate = -self.rate * sin / (now * start)
        g_rate = 1 - versine / now
        position = f[..., None] * self.position + g[..., None] * self.velocity
        velocity = f_rate[..., None] * self.position + g_rate[..., None] * self.velocity
        return position, velocity * (rate / self.rate)[..., None]
