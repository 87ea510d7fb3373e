"""The periods that a distribution is taken over, and how sure an estimate from them is."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from ..base.glossary import Floats
from ..base.timeaxis import TimeAxis
from ..errors import InputError, check_choice
from .reduction import share

_PARTS = 64
_USABLE = 0.75  # of a month's samples, and of a year's months
# Rain comes in storms. With this much time beyond a level, its percentage has a standard error of about a third.
RESOLVING_SECONDS, _RESOLVING_SAMPLES = 36_000, 10


@dataclass(frozen=True)
class Periods:
    """Time cut into segments: each period's parts, or for the worst month the calendar months."""

    borders: Any
    labels: xr.DataArray
    seconds: float
    month_samples: Any = None  # the full length of each month, for the worst month

    @classmethod
    def of(cls, axis: TimeAxis, by: str | None, *, in_parts: bool) -> "Periods":
        borders, labels = np.array([0, axis.size]), xr.DataArray(0)
        if by is not None:
            check_choice("by", by, ("year", "month", "worst_month"))
            first, last = axis.times([0, axis.size - 1]).astype("M8[Y]" if by == "year" else "M8[M]")
            starts = np.arange(first.astype(int), last.astype(int) + 2).astype(first.dtype)
            moments = starts.astype("M8[us]").view(np.int64)
            borders = np.array([axis.first_from(moment) for moment in moments.tolist()])
            if by == "worst_month":
                lengths = np.diff(moments) / axis.step
                if not (np.diff(borders) >= _USABLE * lengths).any():
                    raise InputError("the worst month needs a series that covers three quarters of some month")
                return cls(borders, labels, axis.seconds, lengths)
            names = starts[:-1].astype(int) + 1970 if by == "year" else starts[:-1].astype("M8[s]")
            labels = xr.DataArray(names, coords={by: names})
        parts = _PARTS if in_parts else 1
        inner = borders[:-1, None] + np.diff(borders)[:, None] * np.arange(parts) // parts
        return cls(np.append(inner, axis.size), labels, axis.seconds)

    @property
    def segments(self) -> int:
        return len(self.borders) - 1

    def split(self, start: int, length: int) -> list[tuple[int, int, int]]:
        """The segments that a chunk reaches, each with its range within the chunk."""
        first, last = np.searchsorted(self.borders, [start, start + length - 1], side="right") - 1
        edges = np.clip(self.borders[first : last + 2] - start, 0, length).tolist()
        return [(int(first) + i, low, high) for i, (low, high) in enumerate(itertools.pairwise(edges)) if low < high]

    def arrange(self, above: Any, valid: Any) -> tuple[Any, Any]:
        """Counts on (segment, level, row) and (segment, 1, row), as counts on (period, part, level, row).

        The parts of the worst month are the years: its percentage is the mean of each year's worst (P.581).
        """
        if self.month_samples is None:
            shape = self.labels.size, self.segments // self.labels.size
            return above.reshape(shape + above.shape[1:]), valid.reshape(shape + valid.shape[1:])
        lengths = self.month_samples[:, None, None]
        usable, skipped = (
            valid >= _USABLE * lengths,
            int(np.argmax(np.diff(self.borders) >= _USABLE * self.month_samples)),
        )
        years = np.arange(skipped, self.segments, 12)
        worst = np.maximum.reduceat(np.where(usable, above / np.maximum(valid, 1), 0), years)
        months = np.add.reduceat(usable.astype(int), years)
        counted = (months >= np.minimum(months.max(axis=0), 12 * _USABLE)) & (months > 0)
        weight = counted * self.month_samples.mean()
        return (worst * weight)[None], weight[None]

    def resolved(self, percent: Floats, samples: Any) -> Any:
        beyond = np.minimum(percent, 100 - percent) / 100 * samples
        return beyond >= max(RESOLVING_SECONDS / self.seconds, _RESOLVING_SAMPLES)


def effective_samples(above: Any, valid: Any, confidence: float) -> Floats:
    """How many independent samples would give as sure a percentage as these parts, on (period, part, …), do.

    The variance comes from the scatter of the parts, with their autocovariance up to its first zero. Few degrees
    of freedom lower the count (Korn and Graubard, 1998). Without scatter, each part counts as one sample.
    """
    whole, parts = valid.sum(axis=1), np.maximum((valid > 0).sum(axis=1), 1)
    fraction = share(above.sum(axis=1), whole, 0) / 100
    residuals = above - fraction[:, None] * valid
    variance, span = (residuals**2).sum(axis=1), np.ones_like(fraction)
    correlated = np.ones(fraction.shape, bool)
    for lag in range(1, above.shape[1] // 4 + 1):
        covariance = (residuals[:, lag:] * residuals[:, :-lag]).sum(axis=1)
        correlated &= (covariance > 0) & (4 * lag <= parts)
        variance, span = variance + 2 * covariance * correlated, span + 2 * correlated
    known = (variance > 0) & (parts > span)
    variance = np.where(known, variance / np.where(known, 1 - span / parts, 1), 1)  # the mean was estimated too
    level = 0.5 + confidence / 200
    penalty = (special.ndtri(level) / special.stdtrit(np.maximum(parts / span - 1, 1), level)) ** 2
    return np.where(known, np.minimum(fraction * (1 - fraction) * whole**2 / variance * penalty, whole), parts)


def percent_interval(percent: Floats, samples: Floats, confidence: float) -> tuple[Floats, Floats]:
    """Clopper and Pearson's, which leans upwards as the error of a rare percentage does."""
    hits, tail = percent / 100 * samples, 0.5 - confidence / 200
    misses = samples - hits
    lower = np.where(hits == 0, 0, special.betaincinv(np.maximum(hits, 1e-9), misses + 1, tail))
    upper = np.where(misses == 0, 1, special.betaincinv(hits + 1, np.maximum(misses, 1e-9), 1 - tail))
    return 100 * lower, 100 * upper
