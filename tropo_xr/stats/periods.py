"""The periods that a distribution is taken over, and the parts that give its confidence limits.

`Periods` follow each other, as calendar years do. `RecurringPeriods` come round again, as the hours
of the day do. Both cut time into segments, whose samples are counted apart.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..base.arrays import Floats, Integers, Samples
from ..base.durations import DAY, YEAR, describe
from ..base.timeaxis import TimeAxis
from ..errors import InputError, InputWarning, warn
from .calendars import month_starts, months_at
from .confidence import AnnualCycle

_PARTS = 64
_USABLE = 0.75  # of a month's samples, and of a year's months
# Rain comes in storms. With this much time beyond a level, its percentage has a standard error of about a third.
RESOLVING_SECONDS, _RESOLVING_SAMPLES = 36_000, 10

Positions = NDArray[np.int64]
RECURRING = ("hour", "season")
_HOUR = DAY // 24
_SEASONS = np.array(["DJF", "MAM", "JJA", "SON"], dtype=object)


class Piece(NamedTuple):
    """A chunk's samples of one segment are `rows[:, low:high]`."""

    segment: int
    rows: Samples
    low: int
    high: int


def _calendar_periods(
    axis: TimeAxis, unit: str, calendar: str | None
) -> tuple[NDArray[np.datetime64], Positions, Floats]:
    """Find the years or months that an axis reaches.

    Returns their first dates, their borders on the axis, and their full lengths in samples.
    """
    ends = np.array([axis.start, axis.ticks[-1]])
    first, last = months_at(ends, calendar).astype("M8[M]").astype(f"M8[{unit}]")
    starts = np.arange(first.astype(int), last.astype(int) + 2).astype(first.dtype)
    moments = month_starts(starts.astype("M8[M]").view(np.int64), calendar)
    borders = np.array([axis.first_from(moment) for moment in moments.tolist()])
    return starts[:-1], borders, np.diff(moments) / axis.step


def _warn_of_stubs(
    axis: TimeAxis, by: str, starts: NDArray[np.datetime64], samples: Positions, full: Floats
) -> None:
    """Warn of periods that the series hardly covers, beside others that it does."""
    is_stub = samples < _USABLE * full
    if is_stub.any() and not is_stub.all():
        listed = " and ".join(
            f"{describe(n * axis.step)} of {start}"
            for n, start in zip(samples[is_stub], starts[is_stub], strict=True)
        )
        warn(
            f"the series has only {listed}, unlike its other {by}s (see 'covered'); leave that out with sel, or give "
            "synthesize an end= instead of a duration",
            InputWarning,
        )


def _equal_parts(borders: Positions, parts: int) -> Positions:
    """Return the borders after each period has been cut into so many parts."""
    inner = borders[:-1, None] + np.diff(borders)[:, None] * np.arange(parts) // parts
    return np.append(inner, borders[-1])


@dataclass(frozen=True)
class Periods:
    """Time cut into segments: each period's parts, or for the worst month the calendar months."""

    borders: Positions
    labels: xr.DataArray
    seconds: float
    full_samples: Floats | None = None  # of each calendar year or month, if it were covered
    is_worst_month: bool = False
    cycle: AnnualCycle | None = (
        None  # how the parts lie in the year, if the series may have seasons
    )

    @classmethod
    def of(
        cls,
        axis: TimeAxis,
        by: str | None,
        *,
        in_parts: bool,
        has_seasons: bool,
        calendar: str | None = None,
    ) -> "Periods":
        """Cut an axis by year, month, worst month or not at all, and `in_parts` for confidence."""
        if by is None:
            cycle = (
                AnnualCycle.of(axis.size * axis.step / YEAR) if in_parts and has_seasons else None
            )
            if cycle is None:
                return cls(
                    _equal_parts(np.array([0, axis.size]), _PARTS if in_parts else 1),
                    xr.DataArray(0),
                    axis.seconds,
                )
            return cls(cycle.borders(axis), xr.DataArray(0), axis.seconds, cycle=cycle)

        starts, borders, full = _calendar_periods(axis, "Y" if by == "year" else "M", calendar)
        if by == "worst_month":
            if not (np.diff(borders) >= _USABLE * full).any():
                raise InputError(
                    "the worst month needs a series that covers three quarters of some month"
                )
            return cls(borders, xr.DataArray(0), axis.seconds, full, is_worst_month=True)

        _warn_of_stubs(axis, by, starts, np.diff(borders), full)
        names = starts.astype(int) + 1970 if by == "year" else starts.astype("M8[s]")
        labels = xr.DataArray(names, coords={by: names})
        if not in_parts:
            return cls(borders, labels, axis.seconds, full)
        cycle = (
            AnnualCycle.of(1)
            if by == "year" and has_seasons and (np.diff(borders) >= full / 2).any()
            else None
        )
        return cls(
            _equal_parts(borders, cycle.parts if cycle else _PARTS),
            labels,
            axis.seconds,
            full,
            cycle=cycle,
        )

    @property
    def segments(self) -> int:
        return len(self.borders) - 1

    @property
    def is_by_calendar(self) -> bool:
        return self.full_samples is not None and not self.is_worst_month

    def split(self, start: int, length: int) -> list[tuple[int, int, int]]:
        """Return the segments that a chunk reaches, each with its range within the chunk."""
        first, last = np.searchsorted(self.borders, [start, start + length - 1], side="right") - 1
        edges = np.clip(self.borders[first : last + 2] - start, 0, length).tolist()
        return [
            (int(first) + i, low, high)
            for i, (low, high) in enumerate(itertools.pairwise(edges))
            if low < high
        ]

    def pieces(self, rows: Samples, start: int) -> Iterator[Piece]:
        """Yield a chunk's samples of each segment that it reaches."""
        for segment, low, high in self.split(start, rows.shape[1]):
            yield Piece(segment, rows, low, high)

    def arrange(self, above: Floats, valid: Floats) -> tuple[Floats, Floats]:
        """Rearrange counts from (segment, level, row) to (period, part, level, row).

        `valid` has one level. The parts of the worst month are the years: its percentage is the
        mean of each year's worst (P.581).
        """
        if not self.is_worst_month:
            shape = self.labels.size, self.segments // self.labels.size
            return above.reshape(shape + above.shape[1:]), valid.reshape(shape + valid.shape[1:])
        assert self.full_samples is not None
        usable = valid >= _USABLE * self.full_samples[:, None, None]
        first_whole = int(np.argmax(np.diff(self.borders) >= _USABLE * self.full_samples))
        years = np.arange(first_whole, self.segments, 12)
        worst = np.maximum.reduceat(np.where(usable, above / np.maximum(valid, 1), 0), years)
        months = np.add.reduceat(usable.astype(int), years)
        counted = (months >= np.minimum(months.max(axis=0), 12 * _USABLE)) & (months > 0)
        weight = counted * self.full_samples.mean()
        return (worst * weight)[None], weight[None]

    def covered(self, samples: Floats) -> Floats:
        """Return the percentage of each calendar period that has samples, on (period, row)."""
        return (
            samples * np.nan
            if self.full_samples is None
            else 100 * samples / self.full_samples[: len(samples), None]
        )

    def resolved(self, percent: Floats, samples: Floats | float) -> NDArray[np.bool_]:
        """Whether enough time lies on the rarer side of a percentage to trust it."""
        beyond = np.minimum(percent, 100 - percent) / 100 * samples
        return beyond >= max(RESOLVING_SECONDS / self.seconds, _RESOLVING_SAMPLES)


@dataclass(frozen=True)
class _Clock:
    """Says which hour or season each sample lies in."""

    axis: TimeAxis
    by: str
    calendar: str | None

    def stretches(self, start: int, stop: int) -> tuple[Integers, Integers]:
        """Return the first sample and the number of each hour or season among these samples."""
        ends = self.axis.start + self.axis.step * np.array([start, stop - 1])
        if self.by == "hour":
            hours = np.arange(ends[0] // _HOUR, ends[1] // _HOUR + 1)
            moments, numbers = hours * _HOUR, hours % 24
        else:
            first, last = months_at(ends, self.calendar)
            months = np.arange(first, last + 1)
            moments, numbers = month_starts(months, self.calendar), (months + 1) % 12 // 3
        firsts = np.maximum(-((self.axis.start - moments) // self.axis.step), start)
        has_samples = np.diff(firsts, append=stop) > 0
        return firsts[has_samples], numbers[has_samples]

    @property
    def reached(self) -> Integers:
        """The numbers of the hours or seasons that the axis has samples in."""
        enough = 2 * DAY if self.by == "hour" else 400 * DAY
        return np.unique(self.stretches(0, min(self.axis.size, enough // self.axis.step))[1])


@dataclass(frozen=True, kw_only=True)
class RecurringPeriods(Periods):
    """The hours of the day, or the seasons, pooled over the series.

    `borders` cut the whole series into parts, each of which has a segment for each label.
    """

    clock: _Clock
    numbers: Integers  # of the labels

    @classmethod
    def over(
        cls, whole: Periods, axis: TimeAxis, by: str, calendar: str | None
    ) -> "RecurringPeriods":
        longest = _HOUR if by == "hour" else 28 * DAY
        if axis.step > longest:
            raise InputError(
                f"statistics by {by} need a step of {describe(longest)} or less, "
                f"and the series has one of {describe(axis.step)}"
            )
        clock = _Clock(axis, by, calendar)
        numbers = clock.reached
        names = numbers if by == "hour" else _SEASONS[numbers]
        meaning = "hour of the day, in UTC" if by == "hour" else "season"
        labels = xr.DataArray(names, {by: (by, names, {"long_name": meaning})})
        return cls(
            whole.borders, labels, whole.seconds, cycle=whole.cycle, clock=clock, numbers=numbers
        )

    @property
    def segments(self) -> int:
        return len(self.numbers) * (len(self.borders) - 1)

    def pieces(self, rows: Samples, start: int) -> Iterator[Piece]:
        """Yield each label's samples side by side, since one hour may hold too few for a call."""
        parts = len(self.borders) - 1
        for part, low, high in self.split(start, rows.shape[1]):
            firsts, numbers = self.clock.stretches(start + low, start + high)
            lengths = np.diff(firsts, append=start + high)
            for number in np.unique(numbers):
                is_own = numbers == number
                samples = _stretches_side_by_side(rows, firsts[is_own] - start, lengths[is_own])
                label = int(np.searchsorted(self.numbers, number))
                yield Piece(label * parts + part, samples, 0, samples.shape[1])


def _stretches_side_by_side(rows: Samples, firsts: Integers, lengths: Integers) -> Samples:
    if lengths.mean() > 200:  # long stretches are quicker to copy than to index
        stretches = zip(firsts, firsts + lengths, strict=True)
        return np.concatenate([rows[:, first:end] for first, end in stretches], axis=1)
    shifts = np.repeat(firsts - (lengths.cumsum() - lengths), lengths)
    return rows.take(shifts + np.arange(len(shifts)), axis=1)
