"""The option of replay: a record of real rain sets when the links fade.

The mathematics, and what a run keeps of the record, are in `synthesis.replay`.
"""

import functools
import hashlib
import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Self, TypeAlias

import numpy as np
import xarray as xr

from ...base import defaults
from ...base.arrays import Flags, Floats, Integers, Singles
from ...base.durations import DAY
from ...base.geometry import DistanceLaw
from ...base.glossary import TERMS
from ...base.timeaxis import TimeAxis, regular_axis
from ...errors import InputError, InputWarning, warn
from ...records.hourly import HourlyRecord, Rain
from ...records.reader import Climate
from ...tables.sources import TableSource
from ..calls import Call, Calls, Columns, Part, Slab, month_spans
from ..kernels import LANES
from ..methods import Filter, Process, SynthesisMethod
from ..replay.kept import (
    CELL,
    ROW,
    KeptRecord,
    check_cells,
    check_length,
    check_span,
    keeps_a_record,
    kept_axis,
    kept_variables,
    remarks,
)
from ..replay.process import KNOTS, PER_UNIT, REACH, Conditioning, Scores, as_pieces
from .option import Option

_PART = "replay_score"
Weather: TypeAlias = Climate | xr.DataArray
_RESIDUAL_LAW = DistanceLaw(((1, 31),))  # MS_RA_5's short range; the record brings the long one
_PROCESS = "rain_gaussian"


@dataclass(frozen=True)
class AddMean(Call):
    """Scales a Gaussian process by `spread`, and adds the mean that the record's scores give."""

    cells: Integers  # of each place
    weights: Singles  # on (neighbouring step, knot), for scores as they are kept
    spread: float  # that is left to the process, which comes with unit variance
    start: int  # of the record, in µs since 1970
    step: int

    def run(self, slab: Slab, out: Singles) -> None:
        from ..kernels.replay import add_mean

        first, scores = slab.parts[_PART]
        elapsed = slab.times.start - self.start - first * self.step
        clock = elapsed, slab.times.step, self.step
        add_mean(scores, self.cells, self.weights, self.spread, *clock, out)


@dataclass(frozen=True)
class ApplyClosing(Call):
    """Makes the rain process standard normal again, by each cell's closing table."""

    cells: Integers
    closing: Singles  # on (cell and month, piece, power)
    months: int  # 12, or 1 if the year is closed as a whole

    def run(self, slab: Slab, out: Singles) -> None:
        from ..kernels.replay import close

        spans, fades = self._months(slab.times)
        close(self.closing, self.cells * self.months, spans, fades, slab.times.step / DAY, out)

    def _months(self, times: range) -> tuple[Integers, Singles]:
        if self.months == 1:
            vectors = len(times) // LANES
            return np.zeros((vectors, 2), np.int64), np.zeros(vectors, np.float32)
        spans, fades = month_spans(times)
        return spans % self.months, fades


def _checked_trust(trust: float | None) -> float:
    if trust is None:
        return defaults.TRUST
    if isinstance(trust, bool) or not isinstance(trust, numbers.Real) or not 0 < trust <= 1:
        raise InputError(
            f"trust must be above 0 and at most 1, which suits a gauge at the site, not {trust!r}"
        )
    return float(trust)


def _as_record(weather: Weather) -> HourlyRecord | KeptRecord:
    """Return the record of rain in a user's files or arrays, or the one that a run keeps."""
    if not isinstance(weather, xr.DataArray | Mapping | Sequence | PathLike | TableSource):
        raise InputError(
            "replay must be a record of rain: files, a Dataset or a DataArray, "
            f"not a {type(weather).__name__}"
        )
    if not isinstance(weather, xr.Dataset) or "generator_version" not in weather.attrs:
        return HourlyRecord.of(weather)
    if not keeps_a_record(weather):
        raise InputError("the earlier run is not one replay, and so keeps no record to replay")
    return KeptRecord(weather)


def _unmasked(links: xr.Dataset) -> tuple[xr.DataArray, Floats, Floats]:
    """Return which links have a path, and the latitudes and longitudes of those."""
    lat, lon = xr.broadcast(links["lat"], links["lon"])
    has_path = xr.zeros_like(lat, bool)
    for name in ("elevation", "fixed_elevation", "min_elevation"):
        if name in links.variables:
            known = links[name].notnull()
            has_path = has_path | known.any([dim for dim in known.dims if dim not in lat.dims])
    return has_path, lat.values[has_path.values], lon.values[has_path.values]


def _on_links(name: str, values: Integers | Flags, wanted: xr.DataArray) -> xr.Variable:
    """Spread the values of the `wanted` links over all links, with NaN at the others."""
    spread = np.full(wanted.shape, np.nan)
    spread[wanted.values] = values
    return xr.Variable(wanted.dims, spread, TERMS[name].attrs)


@dataclass(frozen=True)
class _UnreadRecord:
    """A record that is still to be read."""

    record: HourlyRecord | KeptRecord
    seed: int
    by_month: bool


@dataclass(frozen=True, eq=False)
class Replay(Option):
    """Conditions the rain process on a record.

    From `asked` it has the `unread` record, which `added_to` reads. From `kept_in` it has the run's
    scores and closing tables instead.
    """

    source: str
    trust: float
    axis: TimeAxis  # of the record's steps
    unread: _UnreadRecord | None = None
    scores: Scores = field(default_factory=lambda: np.empty((0, 0), np.int16))
    skipped: int = 0  # steps before the first of those
    closing: Floats = field(default_factory=lambda: np.empty((0, 0, 0)))

    noun = "replays"
    settings = ("trust",)
    columns = (ROW,)

    @classmethod
    def asked(
        cls,
        earlier: xr.Dataset,
        replay: Weather | None,
        *,
        trust: float | None,
        seed: int,
        by_month: bool,
    ) -> Self | None:
        """Check the arguments, and return None if nothing is to be replayed.

        `earlier` is the Dataset that was given as the links, which may itself be a replay.
        """
        if replay is None:
            if trust is not None:
                warn("trust (--trust) is not used without replay", InputWarning)
            if CELL in earlier.dims:
                warn(
                    "the record that the earlier run replays is not used; "
                    "to use it, give that run as replay",
                    InputWarning,
                )
            return None
        record = _as_record(replay)
        if trust is None and isinstance(record, KeptRecord):
            trust = record.run.attrs["trust"]
        check_length(record.axis)
        unread = _UnreadRecord(record, seed, by_month)
        return cls(record.source, _checked_trust(trust), record.axis, unread)

    @property
    def first_time(self) -> int:
        return self.axis.start

    @property
    def last_time(self) -> int:
        return self.axis.ticks.stop

    def added_to(self, links: xr.Dataset, axis: TimeAxis) -> xr.Dataset:
        assert self.unread is not None
        by_month = self.unread.by_month
        check_span(self.axis, axis)
        wanted, lat, lon = _unmasked(links)
        if not len(lat):
            raise InputError("every cell of the grid is masked")
        rain = self.unread.record.at(lat, lon)
        check_cells(rain, lat, lon, by_month=by_month)
        for remark in remarks(rain, lat, lon, axis):
            warn(remark, InputWarning)
        if "record_rainfall" in links:
            warn(
                "a replay has its own wet and dry years, and a record of seasons adds its own to "
                "them; give seasons=True (--seasons) instead",
                InputWarning,
            )
        has_gaps = np.array([np.isnan(rates).any() for rates in rain.rates])
        filled = _on_links("filled", has_gaps[rain.cells] | rain.displaced, wanted)
        if "filled" in links:
            filled = links["filled"].variable.where(filled != 1, 1)
        kept = kept_variables(
            rain, axis, trust=self.trust, seed=self.unread.seed, by_month=by_month
        )
        rows = _on_links(ROW, rain.cells, wanted)
        return links.assign({**kept.data_vars, ROW: rows, "filled": filled})

    @property
    def attrs(self) -> dict[str, str | float]:
        return {"replay": self.source, "trust": self.trust}

    def series_attrs(self, name: str) -> dict[str, str]:
        return {"seasons": "replay"}  # real weather has them

    @classmethod
    def kept_in(cls, run: xr.Dataset) -> Self | None:
        if not keeps_a_record(run):
            return None
        return cls(
            source=run.attrs["replay"],
            trust=float(run.attrs["trust"]),
            axis=kept_axis(run),
            scores=run["replay_score"].values,
            closing=run["replay_closing"].values,
        )

    @functools.cached_property
    def content(self) -> bytes:
        digest = hashlib.sha256(f"{self.trust!r} {self.axis}".encode())
        digest.update(np.ascontiguousarray(self.scores, "<i2").data)
        digest.update(np.ascontiguousarray(self.closing, "<f8").data)
        return digest.digest()

    @functools.cached_property
    def _conditioning(self) -> Conditioning:
        return Conditioning(self.axis.seconds, self.trust)

    def method(self, method: SynthesisMethod) -> SynthesisMethod:
        noise = method.processes[_PROCESS].filters[0].noise
        filters = tuple(Filter(noise, *one) for one in self._conditioning.residual_filters)
        residual = Process(filters, _RESIDUAL_LAW)
        return replace(method, processes={**method.processes, _PROCESS: residual})

    def _add_mean(self, cells: Integers, factor: float, variance: float) -> AddMean:
        weights = self._conditioning.weights(np.arange(KNOTS) / KNOTS) * (factor / PER_UNIT)
        spread = float(np.sqrt(variance))
        by_step = np.ascontiguousarray(weights.T, np.float32)
        return AddMean(cells, by_step, spread, self.axis.start, self.axis.step)

    def calls(self, calls: Calls, links: Columns) -> Calls:
        conditioning = self._conditioning
        firsts = np.unique(links["place"], return_index=True)[1]
        cells = links[ROW][firsts].astype(np.int64)
        rain = self._add_mean(cells, 1, conditioning.residual_variance)
        pieces = as_pieces(self.closing.reshape(-1, self.closing.shape[-1]))
        share = conditioning.vapour_share
        return calls | {
            _PROCESS: [rain, ApplyClosing(cells, pieces, self.closing.shape[1])],
            "vapour_gaussian": [
                self._add_mean(cells, share / conditioning.explained, 1 - share**2)
            ],
        }

    def parts(self, times: range) -> dict[str, Part]:
        first = (times.start - self.axis.start) // self.axis.step - REACH
        last = (times.stop - self.axis.start) // self.axis.step + REACH + 1
        first = max(first, self.skipped)
        return {_PART: Part(first, self.scores[:, first - self.skipped : last + 1 - self.skipped])}

    def within(self, times: range) -> Self:
        bare = type(self)(self.source, self.trust, self.axis)
        if not times:
            return bare
        first, scores = self.parts(times)[_PART]
        return replace(bare, scores=scores, skipped=first)

    def cautions(self, run: xr.Dataset) -> Iterator[str]:
        yield (
            "This is a replay: the record sets when it fades, P.618 how deep and P.1853 how fast. "
            "It is neither a record of the links' own fades nor a forecast. The predictions are "
            "those of an average year."
        )
        positions = xr.broadcast(run["lat"], run["lon"], run[ROW])
        lat, lon, rows = (array.values.ravel() for array in positions)
        rain = Rain(self.axis, run["replay_rain"].values, rows.astype(np.int64), np.isnan(rows))
        for remark in remarks(rain, lat, lon, regular_axis(run)):
            yield f"{remark[0].upper()}{remark[1:]}."
