"""The memoryless non-linearities, from Gaussian processes to attenuation.

`rows` gives each link's row in a process that links share. A `curves[link]` is a piecewise linear
function: its first column holds (intercept, slope), and each further one a (knot, change of slope).
"""

import numpy as np
from numba import int64
from numba.types import float32, float64
from scipy import special

from ...base.arrays import Floats, Integers, Singles
from ...base.compiler import helper, kernel, reads, writes
from ...base.simd import Vector, any_lane, load, repeat, store, where
from .elementary import (
    absolute,
    exp,
    fit,
    fitted,
    log,
    maximum,
    minimum,
    normal_tail,
    normal_tail_inverse,
    polynomial,
)

_LANES = 32
_USUAL = 3.0  # a Gaussian process is nearly always within this, where one short polynomial serves
_EXTREME = 8.0  # and never beyond this: Q(8) = 6e-16
_FADE = (-0.061, 0.072, -1.71, 3.0)  # SS_TOT_7, in log10 of the percentage
_ENHANCEMENT = (-0.0597, -0.0835, -1.258, 2.672)
_GAMMA_SHAPE = 10


def _unit_gamma(gaussian: Floats) -> Floats:
    """Map a standard normal to a gamma variable with a mean of 1."""
    upper = special.gammainccinv(_GAMMA_SHAPE, special.ndtr(-gaussian))
    lower = special.gammaincinv(_GAMMA_SHAPE, special.ndtr(gaussian))
    return np.where(gaussian > 0, upper, lower) / _GAMMA_SHAPE


_WEIBULL_SCORE = fit(lambda g: np.log(-special.log_ndtr(-g)), -_USUAL, _USUAL, 12)
_UNIT_GAMMA = fit(_unit_gamma, -_EXTREME, _EXTREME, 12)
_USUAL_GAMMA = fit(_unit_gamma, -_USUAL, _USUAL, 5)
_LOG_PERCENT = fit(lambda g: 2 + special.log_ndtr(-g) / np.log(10), 0, _EXTREME, 10)

_SERIES = reads(float32, 2)
_ROWS = reads(int64, 1)
_CURVES = reads(float32, 3)
_OUT = writes(float32, 2)


@helper
def _curve(x: Vector, curves: Singles, link: int) -> Vector:
    value = x * curves[link, 1, 0] + curves[link, 0, 0]
    for knot in range(1, curves.shape[2]):
        value = value + maximum(x - curves[link, 0, knot], 0.0) * curves[link, 1, knot]
    return value


@helper
def _weibull_score(gaussian: Vector) -> Vector:
    """ln(−ln Q(G))."""
    if not any_lane(absolute(gaussian) > _USUAL):
        return fitted(gaussian, _WEIBULL_SCORE)
    tail = normal_tail(minimum(absolute(gaussian), _EXTREME))
    hazard = 0.0 - log(where(gaussian > 0.0, tail, 1.0 - tail))
    # Of −ln(1 − tail), where 1 − tail rounds
    series = tail * polynomial(tail, (1 / 4, 1 / 3, 1 / 2, 1.0))
    return log(where(gaussian < -2.0, series, hazard))


@kernel(_SERIES, _ROWS, _CURVES, _OUT)
def weibull(gaussian: Singles, rows: Integers, curves: Singles, out: Singles) -> None:
    """exp(curve(ln(−ln Q(G)))). A straight curve gives λ(−ln Q(G))^(1/k), P.1853-2 eq. 6."""
    for link in range(len(rows)):
        row = rows[link]
        for k in range(0, out.shape[1], _LANES):
            store(out, link, k, _weibull_score(load(gaussian, row, k, _LANES)))
        for k in range(0, out.shape[1], _LANES):
            store(out, link, k, exp(_curve(load(out, link, k, _LANES), curves, link)))


@kernel(_SERIES, _ROWS, reads(float32, 1), reads(float64, 1), _CURVES, _OUT)
def conditional(
    gaussian: Singles,
    rows: Integers,
    thresholds: Singles,
    fractions: Floats,
    curves: Singles,
    out: Singles,
) -> None:
    """exp(curve(Q⁻¹(Q(G) / P))) above the threshold, else 0.

    A straight curve gives P.1853-2 eq. 18 and 29.
    """
    # Several short loops over the vectors that reach the threshold: the processor overlaps short
    # ones better.
    active = np.empty(out.shape[1] // _LANES, np.int64)
    for link in range(len(rows)):
        row, threshold, fraction = rows[link], thresholds[link], fractions[link]
        inverse = 1 / fraction
        count = 0
        for k in range(0, out.shape[1], _LANES):
            store(out, link, k, repeat(0, np.float32, _LANES))
            active[count] = k
            count += any_lane(load(gaussian, row, k, _LANES) > threshold)
        for k in active[:count]:
            g = load(gaussian, row, k, _LANES)
            tail = normal_tail(g)
            # Both sides are formed from the smaller tail: the curve is steepest where `below` is
            # tiny.
            above = where(g > 0.0, tail, 1.0 - tail)
            below = maximum(where(g > 0.0, fraction - tail, (fraction - 1) + tail), 1e-30)
            store(out, link, k, where(above < below, above, 0.0 - below) * inverse)
        for k in active[:count]:
            signed = load(out, link, k, _LANES)
            score = normal_tail_inverse(absolute(signed))
            store(out, link, k, where(signed < 0.0, 0.0 - score, score))
        for k in active[:count]:
            value = exp(_curve(load(out, link, k, _LANES), curves, link))
            store(out, link, k, where(load(gaussian, row, k, _LANES) > threshold, value, 0.0))


@kernel(_SERIES, _ROWS, reads(float32, 1), _CURVES, _OUT)
def offset_lognormal(
    gaussian: Singles, rows: Integers, thresholds: Singles, curves: Singles, out: Singles
) -> None:
    """max(exp(curve(G)) − offset, 0), after P.1853-1 eq. 2, 5 and 6.

    The offset is the value at the threshold.
    """
    for link in range(len(rows)):
        row, threshold = rows[link], thresholds[link]
        offset = exp(_curve(repeat(threshold, np.float32, _LANES), curves, link))
        for k in range(0, out.shape[1], _LANES):
            g = load(gaussian, row, k, _LANES)
            excess = maximum(exp(_curve(g, curves, link)) - offset, 0.0)
            store(out, link, k, where(g > threshold, excess, 0.0))


@kernel(_SERIES, reads(float32, 1), _OUT)
def cap_in_rain(rain: Singles, caps: Singles, cloud: Singles) -> None:
    """Limit `cloud` to each link's cap wherever it rains (P.1853-2 SS_TOT_6)."""
    for link in range(len(caps)):
        cap = caps[link]
        for k in range(0, cloud.shape[1], _LANES):
            raining = load(rain, link, k, _LANES) > 0.0
            if any_lane(raining):
                value = load(cloud, link, k, _LANES)
                store(cloud, link, k, where(raining, minimum(value, cap), value))


@helper
def _strength(gaussian: Vector) -> Vector:
    """Return `_unit_gamma` of a process, by the short polynomial wherever that serves."""
    if any_lane(absolute(gaussian) > _USUAL):
        return fitted(gaussian, _UNIT_GAMMA)
    return fitted(gaussian, _USUAL_GAMMA)


@kernel(_SERIES, _ROWS, _SERIES, _ROWS, _SERIES, reads(float32, 1), float32, float32, _OUT)
def scintillation(
    unit: Singles,
    paths: Integers,
    humidity: Singles,
    rows: Integers,
    rain: Singles,
    sigmas: Singles,
    onset: float,
    floor: float,
    out: Singles,
) -> None:
    """Scale unit scintillation by σ, the humidity and the rain (P.1853-2 eq. 35 to 38).

    C_x is 1 up to `onset` of the unit series, and at least `floor` above it.
    """
    for link in range(len(rows)):
        path, row, sigma = paths[link], rows[link], sigmas[link]
        for k in range(0, out.shape[1], _LANES):
            s = load(unit, path, k, _LANES)
            log_percent = fitted(absolute(s), _LOG_PERCENT)
            ratio = polynomial(log_percent, _FADE) / polynomial(log_percent, _ENHANCEMENT)
            store(out, link, k, where(s > onset, s * maximum(ratio, floor), s))
        for k in range(0, out.shape[1], _LANES):
            strength = _strength(load(humidity, row, k, _LANES))
            value = load(out, link, k, _LANES) * sigma * strength
            fade = load(rain, link, k, _LANES)
            if any_lane(fade > 1.0):
                value = value * exp(log(maximum(fade, 1.0)) * (5 / 12))
            store(out, link, k, value)


@kernel(_SERIES, _SERIES, _SERIES, reads(float32, 1), _SERIES, _OUT)
def total(
    rain: Singles,
    cloud: Singles,
    vapour: Singles,
    oxygen: Singles,
    scintillation: Singles,
    out: Singles,
) -> None:
    """Add up the components (P.1853-2 eq. 39)."""
    for link in range(len(oxygen)):
        constant = oxygen[link]
        for k in range(0, out.shape[1], _LANES):
            value = load(rain, link, k, _LANES) + load(cloud, link, k, _LANES)
            value = value + load(vapour, link, k, _LANES)
            store(out, link, k, value + constant + load(scintillation, link, k, _LANES))
