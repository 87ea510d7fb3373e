"""The option of seasons: the months of the links' climate, or those of a record.

Each month has its own probability and law of rain. `SeasonalScore` maps the rain process through
those to a score that is standard normal over the whole year, and the annual laws then read that
score.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...base.arrays import Floats, Integers, Singles
from ...base.durations import DAY, YEAR
from ...base.formula import already_checked
from ...base.glossary import MONTHLY_TABLES
from ...base.timeaxis import TimeAxis, regular_axis
from ...errors import InputError, InputWarning, warn
from ...itu import p837
from ...prediction.seasons import Months, Year
from ...records.reader import Climate
from ...records.times import Years, YearSpan
from ...sites.origins import MONTHLY
from ...sites.own_maps import warn_of_lost_months, with_members
from ...sites.rules.model_sets import with_months
from ..calls import Call, Calls, Columns, Conditional, SeriesName, Slab, month_spans
from .option import Option
from .record import RECORD, RECORD_DIM, month_of, record_at, warn_of_another_climate, wetness

_KNOTS, _DRY_DEPTH, _WET_REACH = 128, 12, 6.5
_BATCH = 2048
_SCORE = "seasonal_gaussian"


@dataclass(frozen=True)
class SeasonalScore(Call):
    """Turns the rain process into the annual score, by the law of each sample's month."""

    gaussian: SeriesName
    rows: Integers
    months: Singles  # on (link, month, 3): threshold, probability and centre
    dry: Singles  # on (link, piece, power), against the distance below the month's threshold
    wet: Singles
    scales: Singles  # the knots of `wet` in each unit, and the position of 0 among them
    first_month: int | None  # of a record, counted from 1970

    def _columns(self, months: Integers) -> Integers:
        """Return the positions in `months` of months that are counted from 1970."""
        if self.first_month is None:
            return months % 12
        return np.clip(months - self.first_month, 0, self.months.shape[1] - 1)

    def run(self, slab: Slab, out: Singles) -> None:
        from ..kernels.tables import seasonal

        months, fades = month_spans(slab.times)
        tables = self.months, self.dry, self.wet, self.scales
        spans, pace = self._columns(months), slab.times.step / DAY
        seasonal(slab[self.gaussian], self.rows, *tables, spans, fades, pace, out)


def _tables(year: Year, centres: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the tables `dry`, `wet` and `scales` of a `SeasonalScore`."""
    low, high = centres.min(axis=1) - _WET_REACH, centres.max(axis=1) + _WET_REACH
    nodes = (1 - np.cos(np.linspace(0, np.pi, 5))) / 2  # with both ends, so that the pieces meet
    scores = year.dry_score(-(np.arange(_DRY_DEPTH)[:, None] + nodes).reshape(1, -1))
    dry = (
        scores.reshape(len(low), _DRY_DEPTH, -1)
        @ np.linalg.inv(np.vander(nodes, increasing=True)).T
    )
    per_unit = (_KNOTS - 1) / (high - low)
    scales = np.stack([per_unit, -low * per_unit], axis=1)
    return dry, year.wet_score(np.linspace(low, high, _KNOTS, axis=1)), scales


def _seasonal_score(links: Columns) -> Call:
    first_month, calendar = None, np.arange(12)
    if RECORD_DIM in links:
        first_month, calendar = int(links[RECORD_DIM][0]), links[RECORD_DIM].astype(int) % 12
    parts = []
    for rows in (slice(at, at + _BATCH) for at in range(0, len(links["lat"]), _BATCH)):
        usual = [links[name][rows] for name in MONTHLY]
        own = [
            links[name][rows] if name in links else u[:, calendar]
            for name, u in zip(RECORD, usual, strict=True)
        ]
        with already_checked():
            year, months = Year(Months.of(*usual)), Months.of(own[0], own[1], p837.DAYS[calendar])
        tables = np.stack([months.threshold, *months], axis=-1), *_tables(year, year.months.centre)
        parts.append([np.ascontiguousarray(table, np.float32) for table in tables])
    packed, dry, wet, scales = map(np.concatenate, zip(*parts, strict=True))
    return SeasonalScore(
        SeriesName("rain_gaussian"), links["place"], packed, dry, wet, scales, first_month
    )


def _on_score(call: Call) -> Call:
    """Have a call read the seasonal score, which has a row for each link, for the rain process."""
    if isinstance(call, Conditional) and call.gaussian == SeriesName("rain_gaussian"):
        return replace(call, gaussian=SeriesName(_SCORE), rows=np.arange(len(call.rows)))
    return call


@dataclass(frozen=True)
class Seasons(Option):
    """Gives rain and cloud a law for each month."""

    kind: str  # "climatology" or "record"
    source: Climate | None = None  # of a record that is still to be read
    baseline: Years | None = None

    noun = "seasons"
    settings = ("seasons",)
    columns = (*MONTHLY_TABLES, *RECORD)
    own_dims = ("month",)

    @classmethod
    def asked(
        cls, earlier: xr.Dataset, seasons: bool | Climate | None, baseline: YearSpan | None
    ) -> Self | None:
        """Check the arguments, and return None if the run is to have no seasons.

        `earlier` is the Dataset that was given as the links, which may be a run with a record.
        """
        if seasons is not None and not isinstance(seasons, bool | np.bool_):
            return cls(
                "record", seasons, None if baseline is None else Years.of("baseline", baseline)
            )
        if baseline is not None:
            raise InputError("a baseline is years of a record; give that as seasons= (--record)")
        if RECORD_DIM in earlier.dims:
            warn(
                "the record of the earlier run is not used; to use it, give that run as seasons",
                InputWarning,
            )
        return cls("climatology") if seasons else None

    def added_to(self, links: xr.Dataset, axis: TimeAxis) -> xr.Dataset:
        warn_of_lost_months(links)
        links = with_months(links)
        if self.source is not None:
            record = record_at(links, self.source, axis, self.baseline)
            dims = set(record.dims) & set(record.coords) - {RECORD_DIM}
            members = {str(dim): record.variables[dim].values for dim in sorted(dims, key=str)}
            links = with_members(links, members)
            if "filled" in links and "filled" in record:
                record["filled"] = links["filled"].variable.where(record["filled"].variable != 1, 1)
            links = links.assign(record.data_vars)
        if "record_rainfall" in links:
            warn_of_another_climate(links)
        return links

    @property
    def attrs(self) -> dict[str, str | float]:
        return {"seasons": self.kind}

    def series_attrs(self, name: str) -> dict[str, str]:
        return {"seasons": self.kind}

    @classmethod
    def kept_in(cls, run: xr.Dataset) -> Self | None:
        return cls(run.attrs["seasons"]) if "seasons" in run.attrs else None

    def axes(self, links: xr.Dataset) -> dict[str, NDArray[np.int64]]:
        has_record = any(name in links for name in RECORD)
        return {RECORD_DIM: month_of(links[RECORD_DIM].values)} if has_record else {}

    def calls(self, calls: Calls, links: Columns) -> Calls:
        on_score = {name: [_on_score(call) for call in own] for name, own in calls.items()}
        return {_SCORE: [_seasonal_score(links)]} | on_score

    def cautions(self, run: xr.Dataset) -> Iterator[str]:
        axis = regular_axis(run)
        years = axis.size * axis.step / YEAR
        if abs(years - round(years)) > 0.03 * years:
            yield (
                "The run has seasons, but does not cover whole years. Its figures and intervals "
                "hold for its own months, and the predictions beside them for the whole year."
            )
        if "record_rainfall" in run:
            period = slice(axis.times(0).astype("M8[M]"), axis.times(axis.size - 1))
            ratios = wetness(run.sel({RECORD_DIM: period}))
            yield (
                f"The record has {ratios.min():.2f} to {ratios.max():.2f} times the rainfall of "
                "the sites' climate. The predictions are those of the climate."
            )
