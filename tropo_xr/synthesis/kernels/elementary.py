"""Vectorised float32 functions, good to about 1e-6, from polynomials that are fitted on import."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy import special

from ...base.arrays import Floats
from ...base.compiler import helper
from ...base.simd import Vector, convert, reinterpret, sqrt, where

Fit = tuple[float, float, tuple[float, ...]]


def fit(function: Callable[[Floats], Floats], low: float, high: float, degree: int) -> Fit:
    """Fit a polynomial to a function on [low, high], for `fitted`.

    The result is the offset and the scale that take that range to [−1, 1], and the coefficients
    there, highest first.
    """
    series = Chebyshev.interpolate(function, degree, domain=[low, high])
    offset, scale = series.mapparms()
    coefficients = np.polynomial.chebyshev.cheb2poly(series.coef)[::-1]
    return float(offset), float(scale), tuple(map(float, coefficients))


def fit_near_zero(
    function: Callable[[Floats], Floats], low: float, high: float, degree: int
) -> tuple[float, ...]:
    """Fit a polynomial in the argument itself, and return its coefficients, highest first.

    That is well conditioned only on a short range about zero.
    """
    series = Chebyshev.interpolate(function, degree, domain=[low, high]).convert(kind=Polynomial)
    return tuple(map(float, series.coef[::-1]))


_LN_2 = float(np.log(2))
_ROOT_HALF_BITS = int(np.float32(np.sqrt(0.5)).view(np.int32))
ROUNDER = 1.5 * 2**23  # adding it leaves the nearest integer in the low bits
_SMALLEST_PROBABILITY = 1e-18
_TAIL_SCALE = 0.25

_EXP2 = fit_near_zero(np.exp2, -0.5, 0.5, 5)
_LOG1P_RATIO = fit_near_zero(lambda x: np.log1p(x) / x, np.sqrt(0.5) - 1, np.sqrt(2) - 1, 7)
_SCALED_TAIL = fit(lambda t: special.erfcx((1 / t - 1) / _TAIL_SCALE / np.sqrt(2)) / 2, 0.3, 1, 8)
_TAIL_INVERSE = fit(
    lambda s: -special.ndtri_exp(-(s**4)), _LN_2**0.25, (-np.log(_SMALLEST_PROBABILITY)) ** 0.25, 9
)


@helper
def polynomial(x: Vector, coefficients: tuple[float, ...]) -> Vector:
    value = x * coefficients[0] + coefficients[1]
    for index in range(2, len(coefficients)):
        value = value * x + coefficients[index]
    return value


@helper
def fitted(x: Vector, curve: Fit) -> Vector:
    return polynomial(x * curve[1] + curve[0], curve[2])


@helper
def maximum(a: Vector, b: Vector) -> Vector:
    return where(a > b, a, b)


@helper
def minimum(a: Vector, b: Vector) -> Vector:
    return where(a < b, a, b)


@helper
def absolute(x: Vector) -> Vector:
    return reinterpret(reinterpret(x, np.int32) & 0x7FFFFFFF, np.float32)


@helper
def exp(x: Vector) -> Vector:
    power = minimum(maximum(x * (1 / _LN_2), -125.0), 127.0)  # stay among the normal floats
    rounded = power + ROUNDER
    fraction = polynomial(power - (rounded - ROUNDER), _EXP2)
    bits = reinterpret(fraction, np.int32) + (reinterpret(rounded, np.int32) << 23)
    return reinterpret(bits, np.float32)


@helper
def log(x: Vector) -> Vector:
    """Return ln x for positive normal floats, with a small relative error even next to 1."""
    bits = reinterpret(x, np.int32)
    exponent = (bits - _ROOT_HALF_BITS) & -(1 << 23)
    excess = reinterpret(bits - exponent, np.float32) - 1.0
    whole = convert(exponent, np.float32) * (_LN_2 / 2**23)
    return whole + excess * polynomial(excess, _LOG1P_RATIO)


@helper
def normal_tail(x: Vector) -> Vector:
    """Q(|x|), for |x| up to 9."""
    return exp(x * x * -0.5) * fitted(1.0 / (absolute(x) * _TAIL_SCALE + 1.0), _SCALED_TAIL)


@helper
def normal_tail_inverse(probability: Vector) -> Vector:
    """Q⁻¹, for probabilities up to one half."""
    return fitted(sqrt(sqrt(0.0 - log(maximum(probability, _SMALLEST_PROBABILITY)))), _TAIL_INVERSE)


@helper
def score_in_tail(x: Vector, fraction: Vector) -> Vector:
    """Q⁻¹(Q(x) / fraction), and about −8.8 where Q(x) is the larger."""
    tail = normal_tail(minimum(absolute(x), 9.0))
    above = where(x > 0.0, tail, 1.0 - tail)
    below = where(x > 0.0, fraction - tail, (fraction - 1.0) + tail)
    score = normal_tail_inverse(minimum(above, below) / fraction)
    return where(above < below, score, 0.0 - score)
