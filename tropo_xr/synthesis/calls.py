"""The kernel calls that a plan is made of, each a dataclass of its arguments.

A call is plain data until it is run, so Numba loads only where series are computed. `run` gets the
slab with its position in time, which is all that a law that changes with time needs. The options of
a run have further calls of their own.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..base.arrays import Floats, Integers, Singles
from ..base.durations import DAY
from ..errors import InputError
from .curves import Curves
from .kernels import LANES

# The links' values. A plan adds "models", and "place" and "path": each link's row in the shared
# processes.
Columns = Mapping[str, Any]
_FIRST_SEARCH, _LONGEST_SEARCH = 2**12, 2**27  # samples


@dataclass(frozen=True)
class SeriesName:
    """An argument of a call that stands for another series of the same slab."""

    name: str


class Part(NamedTuple):
    """Some steps of an option's data along time, from step `first` on."""

    first: int
    values: NDArray[np.int16]  # on (row, step)


Parts = Mapping[str, Part]


@dataclass(frozen=True)
class Slab:
    """The series that have been computed so far for a stretch of a run, on (row, sample).

    The stretch begins at sample `start`, and is short enough to stay in cache.
    """

    start: int
    times: range  # in µs since 1970, if the run's laws depend on them
    series: dict[str, Singles]
    # Any other window of one link: (link, start, stop, names) → series
    elsewhere: Callable[[int, int, int, Sequence[str]], dict[str, Singles]]
    parts: Parts = field(default_factory=dict)

    def __getitem__(self, source: SeriesName) -> Singles:
        return self.series[source.name]


@dataclass(frozen=True)
class Call:
    """One step in making a series."""

    @property
    def inputs(self) -> list[str]:
        """The series that must be computed before this call."""
        values = (getattr(self, own.name) for own in fields(self))
        return [value.name for value in values if isinstance(value, SeriesName)]

    def run(self, slab: Slab, out: Singles) -> None:
        """Fill `out`, or change what an earlier call left there."""
        raise NotImplementedError


Calls = dict[str, list[Call]]  # by the name of the series that they make, each run in turn


@dataclass(frozen=True)
class Conditional(Call):
    """Rain or cloud: a law that applies while the process is above a threshold, and else 0."""

    gaussian: SeriesName
    rows: Integers
    thresholds: Singles
    fractions: Floats
    curves: Curves

    def run(self, slab: Slab, out: Singles) -> None:
        from .kernels.transforms import conditional

        conditional(
            slab[self.gaussian], self.rows, self.thresholds, self.fractions, self.curves, out
        )


@dataclass(frozen=True)
class OffsetLognormal(Call):
    """The rain of P.1853-1: a log-normal law, less its value at the threshold."""

    gaussian: SeriesName
    rows: Integers
    thresholds: Singles
    curves: Curves

    def run(self, slab: Slab, out: Singles) -> None:
        from .kernels.transforms import offset_lognormal

        offset_lognormal(slab[self.gaussian], self.rows, self.thresholds, self.curves, out)


@dataclass(frozen=True)
class WeibullTransform(Call):
    """Water vapour: a Weibull law, or a curve of its score."""

    gaussian: SeriesName
    rows: Integers
    curves: Curves

    def run(self, slab: Slab, out: Singles) -> None:
        from .kernels.transforms import weibull

        weibull(slab[self.gaussian], self.rows, self.curves, out)


@dataclass(frozen=True)
class CapInRain(Call):
    """Limits the cloud attenuation while it rains."""

    rain: SeriesName
    caps: Singles

    def run(self, slab: Slab, out: Singles) -> None:
        from .kernels.transforms import cap_in_rain

        cap_in_rain(slab[self.rain], self.caps, out)


@dataclass(frozen=True)
class Scintillation(Call):
    """Scales unit scintillation by the link's σ, the humidity and the rain."""

    unit: SeriesName
    paths: Integers
    humidity: SeriesName
    rows: Integers
    rain: SeriesName
    sigmas: Singles
    onset: float
    floor: float

    def run(self, slab: Slab, out: Singles) -> None:
        from .kernels.transforms import scintillation

        unit, humidity, rain = slab[self.unit], slab[self.humidity], slab[self.rain]
        scintillation(
            unit, self.paths, humidity, self.rows, rain, self.sigmas, self.onset, self.floor, out
        )


@dataclass(frozen=True)
class Total(Call):
    """The sum of all components."""

    rain: SeriesName
    cloud: SeriesName
    vapour: SeriesName
    oxygen: Singles
    scintillation: SeriesName

    def run(self, slab: Slab, out: Singles) -> None:
        from .kernels.transforms import total

        total(
            slab[self.rain],
            slab[self.cloud],
            slab[self.vapour],
            self.oxygen,
            slab[self.scintillation],
            out,
        )


@dataclass(frozen=True)
class Scale(Call):
    """Another series times a constant."""

    source: SeriesName
    factors: Singles  # one for each link

    def run(self, slab: Slab, out: Singles) -> None:
        np.multiply(slab[self.source], self.factors[:, None], out)


def _discarded(rain: Singles, liquid_water: Singles) -> NDArray[np.bool_]:
    return (rain > 0) & (liquid_water > 1)  # eq. 21


@dataclass(frozen=True)
class Bridge(Call):
    """Draws a straight line across each stretch of discarded cloud samples (P.1853-1 step C10).

    The line's ends may lie outside the slab, or outside the run.
    """

    rain: SeriesName
    liquid_water: SeriesName
    cloud_per_water: Singles

    def _nearest_kept(
        self, slab: Slab, link: int, border: int, direction: int
    ) -> tuple[int, np.float32]:
        """Return the position and the cloud of the first kept sample beyond a slab's border."""
        length = _FIRST_SEARCH
        while length <= _LONGEST_SEARCH:
            start = border if direction > 0 else border - length
            series = slab.elsewhere(link, start, start + length, self.inputs)
            water = series[self.liquid_water.name][0]
            kept = np.flatnonzero(~_discarded(series[self.rain.name][0], water))
            if kept.size:
                nearest = kept[0 if direction > 0 else -1]
                return start + nearest, water[nearest] * self.cloud_per_water[link]
            length *= 2
        raise InputError(
            "rain and thick cloud never let up, so P.1853-1 has no cloud to interpolate; "
            "check the parameters"
        )

    def run(self, slab: Slab, out: Singles) -> None:
        start = slab.start
        discarded = _discarded(slab[self.rain], slab[self.liquid_water])
        for link in np.flatnonzero(discarded.any(axis=1)).tolist():
            gaps = discarded[link]
            kept = np.flatnonzero(~gaps)
            positions, values = start + kept, out[link, kept]
            if gaps[0]:
                position, value = self._nearest_kept(slab, link, start, -1)
                positions, values = np.append(position, positions), np.append(value, values)
            if gaps[-1]:
                position, value = self._nearest_kept(slab, link, start + len(gaps), +1)
                positions, values = np.append(positions, position), np.append(values, value)
            out[link, gaps] = np.interp(start + np.flatnonzero(gaps), positions, values)


def _month_at(moments: ArrayLike) -> Integers:
    """Return the month of times in µs, counted from January 1970."""
    return np.asarray(moments).astype("M8[us]").astype("M8[M]").view(np.int64)


@functools.lru_cache(maxsize=64)
def _month_on(day: int) -> int:
    return int(_month_at(day * DAY))


def month_spans(times: range) -> tuple[Integers, Singles]:
    """Return the months of each vector of samples, for laws that blend over a month's border.

    The first array has each vector's month and, within half a day of a border, the next one,
    counted from 1970. The second has the later month's share at the vector's first sample.
    """
    count = len(times) // LANES
    first = _month_on((times.start - DAY // 2) // DAY)
    if first == _month_on((times.stop + DAY // 2) // DAY):  # as nearly all slabs are
        return np.full((count, 2), first), np.zeros(count, np.float32)
    starts = np.arange(times.start, times.stop, LANES * times.step)
    # A month lasts far longer than a slab's vectors, so its borders are found among the few that
    # there are.
    months = np.arange(*(_month_at([starts[0] - DAY, starts[-1] + 3 * DAY]) + np.array([0, 2])))
    borders = months.astype("M8[M]").astype("M8[us]").view(np.int64)
    early = np.searchsorted(borders + DAY // 2, starts, "right") - 1
    late = np.searchsorted(borders - DAY // 2, starts + (LANES - 1) * times.step) - 1
    fades = ((starts - borders[late]) / DAY + 0.5).astype(np.float32)
    return months[np.stack([early, late], axis=1)], fades
