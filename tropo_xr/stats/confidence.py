"""Confidence limits of a percentage of time, from the scatter between parts of the series.

The scatter gives an effective number of independent samples, and that gives a binomial interval.
Counts are on (period, part, ...): `above` counts the samples beyond a level, and `valid` all that
are not gaps.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..base.arrays import Floats
from ..base.durations import YEAR
from ..base.timeaxis import TimeAxis
from .reduction import share

_MOST_PARTS = 192
_MOST_IN_A_YEAR = 48
# A fortnight each: far longer than vapour's memory, and shorter than a monsoon's rise
_IN_A_LONE_YEAR = 24
# Makes up for the variance between fortnights that vapour's memory of three days hides
_NEIGHBOURS_ALIKE = 1.2
_FEWEST_PARTS, _FEWEST_DEGREES = 4, 1.5  # that tell a scatter


@dataclass(frozen=True)
class AnnualCycle:
    """Parts that keep step with the year, so that its seasons are not taken for noise."""

    parts: int
    years_each: float
    # None if there are too few years to compare a part with the same one of others
    in_a_year: int | None

    @classmethod
    def of(cls, years: float) -> "AnnualCycle | None":
        """Choose the parts for so many years, or None under half a year, which shows no seasons."""
        if years < 0.49:
            return None
        if years < 1.99:
            parts = round(_IN_A_LONE_YEAR * years)
            return cls(parts, years / parts, None)
        in_a_year = int(np.clip(_MOST_PARTS / years, 1, _MOST_IN_A_YEAR))
        years_each = float(np.ceil(years / _MOST_PARTS)) / in_a_year
        return cls(int(np.ceil(years / years_each - 0.1)), years_each, in_a_year)

    def borders(self, axis: TimeAxis) -> NDArray[np.int64]:
        """Return the first sample of each part, and then the length of the series."""
        samples_each = self.years_each * YEAR / axis.step
        starts = np.round(np.arange(self.parts) * samples_each).astype(np.int64)
        return np.append(starts, axis.size)


class _Scatter(NamedTuple):
    variance: Floats  # of the sum of `above`; 0 where the parts cannot tell
    degrees: Floats  # of freedom


def _with_autocovariance(residuals: Floats, parts: NDArray[np.int64]) -> tuple[Floats, Floats]:
    """Return the sum of squares, with autocovariances up to their first zero, and their span."""
    variance = (residuals**2).sum(axis=1)
    span, correlated = np.ones_like(variance), np.ones(variance.shape, bool)
    for lag in range(1, residuals.shape[1] // 4 + 1):
        covariance = (residuals[:, lag:] * residuals[:, :-lag]).sum(axis=1)
        correlated &= (covariance > 0) & (4 * lag <= parts)
        variance, span = variance + 2 * covariance * correlated, span + 2 * correlated
    return variance, span


def _about_the_mean(above: Floats, valid: Floats, parts: NDArray[np.int64]) -> _Scatter:
    """Estimate the scatter of each part about the mean of all, for a series without seasons."""
    fraction = share(above.sum(axis=1), valid.sum(axis=1), 0) / 100
    variance, span = _with_autocovariance(above - fraction[:, None] * valid, parts)
    known = parts > span
    # The mean was estimated too, which hides some of the variance.
    variance = np.where(known, variance / np.where(known, 1 - span / parts, 1), 0)
    return _Scatter(variance, parts / span - 1)


def _effective_parts(squares: Floats) -> Floats:
    """Return how many parts share a sum of squares. In a monsoon, a few wet ones hold all of it."""
    return share(squares.sum(axis=1) ** 2, (squares**2).sum(axis=1), 0) / 100


def _about_other_years(
    above: Floats, valid: Floats, parts: NDArray[np.int64], in_a_year: int
) -> _Scatter:
    """Estimate the scatter of each part about the mean of the same part of all years."""
    season = np.arange(above.shape[1]) % in_a_year
    same_season = (season[:, None] == np.arange(in_a_year)).astype(float)

    def by_season(values: Floats) -> Floats:
        return np.einsum("kp...,ps->ks...", values, same_season)

    usual = share(by_season(above), by_season(valid), 0)[:, season] / 100
    own_weight = share(valid, by_season(valid)[:, season], 0) / 100  # in that mean
    is_compared = own_weight < 0.99
    residuals = np.where(is_compared, above - usual * valid, 0) / np.sqrt(
        np.maximum(1 - own_weight, 0.01)
    )
    variance, span = _with_autocovariance(residuals, parts)
    compared = share((valid * is_compared).sum(axis=1), valid.sum(axis=1), 0) / 100
    years = parts / np.maximum((by_season(valid) > 0).sum(axis=1), 1)
    degrees = _effective_parts(by_season(residuals**2)) * (years + 1) / span
    return _Scatter(np.where(compared > 0.5, variance / np.maximum(compared, 0.5), 0), degrees)


def _about_neighbours(above: Floats, valid: Floats, parts: NDArray[np.int64]) -> _Scatter:
    """Estimate the scatter of each part about the one before, which has nearly the same season."""
    fractions = share(above, valid, 0) / 100
    sizes = np.sqrt(valid[:, 1:] * valid[:, :-1])
    squares = (np.diff(fractions, axis=1) * sizes) ** 2 / 2
    pairs = np.maximum((sizes > 0).sum(axis=1), 1)
    return _Scatter(
        _NEIGHBOURS_ALIKE * squares.sum(axis=1) * parts / pairs,
        np.minimum(2 * _effective_parts(squares), 2 * pairs / 3),
    )


class EffectiveSamples(NamedTuple):
    samples: Floats  # as many independent ones would give as sure a percentage
    is_known: NDArray[np.bool_]  # False where too few parts hold the scatter to tell it


def effective_samples(
    above: Floats, valid: Floats, confidence: float, cycle: AnnualCycle | None
) -> EffectiveSamples:
    """Return the number of independent samples that would give as precise a percentage.

    Few degrees of freedom lower the count (Korn and Graubard, 1998). Without scatter, each part is
    one sample.
    """
    whole, parts = valid.sum(axis=1), np.maximum((valid > 0).sum(axis=1), 1)
    if cycle is None:
        scatter = _about_the_mean(above, valid, parts)
    elif cycle.in_a_year is None:
        scatter = _about_neighbours(above, valid, parts)
    else:
        scatter = _about_other_years(above, valid, parts, cycle.in_a_year)
    has_scatter, level = scatter.variance > 0, 0.5 + confidence / 200
    fraction = share(above.sum(axis=1), whole, 0) / 100
    penalty = (special.ndtri(level) / special.stdtrit(np.maximum(scatter.degrees, 1), level)) ** 2
    samples = (
        fraction * (1 - fraction) * whole**2 / np.where(has_scatter, scatter.variance, 1) * penalty
    )
    has_storms = np.minimum((above > 0).sum(axis=1), (above < valid).sum(axis=1)) >= _FEWEST_PARTS
    is_known = (has_scatter & has_storms & (scatter.degrees >= _FEWEST_DEGREES)) | (cycle is None)
    return EffectiveSamples(np.where(has_scatter, np.minimum(samples, whole), parts), is_known)


def percent_interval(percent: Floats, samples: Floats, confidence: float) -> tuple[Floats, Floats]:
    """Return the Clopper–Pearson interval, which leans upwards for a rare percentage."""
    hits, tail = percent / 100 * samples, 0.5 - confidence / 200
    misses = samples - hits
    lower = np.where(hits == 0, 0, special.betaincinv(np.maximum(hits, 1e-9), misses + 1, tail))
    upper = np.where(
        misses == 0, 1, special.betaincinv(hits + 1, np.maximum(misses, 1e-9), 1 - tail)
    )
    return 100 * lower, 100 * upper
