"""How often a level is exceeded, and which level is exceeded how often.

`exceedance` counts the samples above each threshold, and `exceeded` reads its levels off a sparse
histogram. Both count each segment of their `Periods` apart.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ..base.arrays import Floats, Integers, Samples
from ..base.gaps import kept_gaps
from ..base.glossary import QUANTITY, as_floats
from ..base.interpretation import interpretations, with_interpretation
from ..base.series import stated_quantity
from ..cluster.folds import Fold
from ..errors import InputError, check_choice
from .calendars import CALENDAR
from .confidence import effective_samples, percent_interval
from .counting import BINS_PER_UNIT, LARGEST, count_above, count_bins
from .levels import is_below, with_gaps_taken
from .logs import snap
from .periods import RECURRING, Periods, RecurringPeriods
from .reduction import Numbers, ResultLayout, Rows, share

# By segment: the samples above each level, and the valid ones
_Counts = dict[int, tuple[Integers, Integers]]
# By segment: rising keys that join row and bin, and their counts
_Histograms = dict[int, tuple[Integers, Integers]]
_BIN_BITS = 32


def _check_confidence(confidence: float | None) -> None:
    if confidence is not None and not (
        as_floats("confidence", confidence).ndim == 0 and 50 <= confidence < 100
    ):
        raise InputError(
            f"confidence is in percent, from 50 to below 100, such as 95; it is {confidence!r}"
        )


def _as_array(dataset: xr.Dataset, name: str, units: str, quantity: str | None) -> xr.DataArray:
    """Return the estimate `name`, with its limits and other qualifiers as coordinates."""
    for key in {name, "lower", "upper"} & set(dataset.data_vars):
        limit = "" if key == name else f"{key} confidence limit of the "
        dataset[key].attrs = {"long_name": limit + dataset[name].attrs["long_name"], "units": units}
    if quantity:
        dataset[name].attrs[QUANTITY] = quantity
    estimate = dataset.set_coords([key for key in dataset.data_vars if key != name])[name]
    return with_interpretation(estimate, *interpretations(dataset))


def _rows_and_periods(
    series: xr.DataArray, by: str | None, confidence: float | None, below: bool | None
) -> tuple[Rows, Periods]:
    _check_confidence(confidence)
    # "Exceeded" says what it counts, of a level too. Only "worst" could mislead.
    rows = Rows.of(series, below=is_below(series, below if by == "worst_month" else below or False))
    if by is not None:
        check_choice("by", by, ("year", "month", "worst_month", *RECURRING))
    calendar = series.attrs.get(CALENDAR)
    periods = Periods.of(
        rows.axis,
        None if by in RECURRING else by,
        in_parts=confidence is not None,
        has_seasons=rows.may_have_seasons,
        calendar=calendar,
    )
    if by is not None and by in RECURRING:
        return rows, RecurringPeriods.over(periods, rows.axis, by, calendar)
    return rows, periods


def _qualified(
    rows: Rows,
    periods: Periods,
    fold: Fold[Any],
    layouts: dict[str, ResultLayout],
    gaps: str | None,
) -> xr.Dataset:
    """Return the results of a fold, with `in_view`, `unknown` and `covered` where they apply."""
    layouts = layouts | ({"unknown": ResultLayout()} if gaps == "unknown" else rows.in_view)
    if periods.is_by_calendar:
        layouts["covered"] = ResultLayout([periods.labels])
    found = rows.reduce(fold, layouts)
    if (kept := kept_gaps(rows.series)) is not None:
        missing = kept.mean("time", dtype=float).set_dims(rows.sizes).data
        for name in {"in_view", "unknown"} & layouts.keys():
            found[name].data = 100 - missing if name == "in_view" else missing
    return found


def _count(periods: Periods, levels: Samples, rows: Samples, start: int) -> _Counts:
    order = np.argsort(levels, axis=0)
    rising, counts = np.ascontiguousarray(np.take_along_axis(levels, order, axis=0).T), {}
    for segment, samples, low, high in periods.pieces(rows, start):
        above, valid = np.zeros(levels.shape, np.int64), np.zeros(len(rows), np.int64)
        count_above(samples, low, high, rising, above, valid)
        counts[segment] = np.take_along_axis(above, np.argsort(order, axis=0), axis=0), valid
    return counts


def _add_counts(*parts: _Counts) -> _Counts:
    total: _Counts = {}
    for part in parts:
        for segment, (above, valid) in part.items():
            before = total.get(segment, (0, 0))
            total[segment] = before[0] + above, before[1] + valid
    return total


def _percentages(periods: Periods, confidence: float | None, counts: _Counts) -> dict[str, Any]:
    levels, rows = next(iter(counts.values()))[0].shape
    above, valid = np.zeros((periods.segments, levels, rows)), np.zeros((periods.segments, 1, rows))
    for segment, pair in counts.items():
        above[segment], valid[segment] = pair
    above, valid = periods.arrange(above, valid)
    percent = share(above.sum(axis=1), valid.sum(axis=1))
    results = {"exceedance": percent, "resolved": periods.resolved(percent, valid.sum(axis=1))}
    results["in_view"] = share(sum(seen for _, seen in counts.values()), periods.borders[-1])
    results["unknown"] = 100 - results["in_view"]
    results["covered"] = periods.covered(valid.sum(axis=1)[:, 0])
    if confidence is not None:
        effective = effective_samples(above, valid, confidence, periods.cycle)
        results["lower"], results["upper"] = percent_interval(
            percent, effective.samples, confidence
        )
        results["resolved"] = np.logical_and(results["resolved"], effective.is_known)
    return results


def exceedance(
    series: xr.DataArray,
    thresholds: Numbers,
    *,
    by: str | None = None,
    confidence: float | None = None,
    below: bool | None = None,
    gaps: str | None = None,
) -> xr.DataArray:
    """Return the percentage of time above each threshold.

    Parameters
    ----------
    series : xarray.DataArray or pandas.Series
        A series in time, usually attenuation in dB. A measured log is first snapped, as by `snap`.
    thresholds : float, list, dict or xarray.DataArray
        Levels in the units of the series. A list adds the dimension `threshold`, and a dict or a
        DataArray on `site` gives each site its own.
    by : {"year", "month", "worst_month", "hour", "season"}, optional
        "year" or "month" gives each calendar year or month, with the percentage of it that is
        `covered`. "worst_month" gives the mean of each year's worst. "hour" (of the day, in UTC)
        and "season" (DJF, MAM, JJA and SON) pool all days or years, as far as the series reaches
        them. By default the whole series is one period.
    confidence : float, optional
        In percent, from 50 to below 100. It adds the coordinates `lower` and `upper`, which allow
        for the series' correlation in time and for its seasons, and `resolved`, which is False
        where the series is too short for even those to be sure.
    below : bool, optional
        True counts the time below each threshold instead, which is the outage of a level such as
        `cnr`.
    gaps : {"unknown", "out"}, optional
        "unknown" leaves gaps (NaN) out, and "out" counts them as the deepest of fades, as for a
        modem that loses lock. By default they are left out, with a warning if they begin in fades.

    Returns
    -------
    xarray.DataArray
        `exceedance` in percent. Moving links have the coordinate `in_view`, in percent too.
        With `gaps="unknown"` the coordinate `unknown` is the percentage that was left out.

    Examples
    --------
    >>> tx.stats.exceedance(run.total, 2).values.round(1)
    array([1. , 1.1])
    """
    series = with_gaps_taken(snap(series), gaps, below)
    return time_beyond(series, thresholds, by=by, confidence=confidence, below=below, gaps=gaps)


def time_beyond(
    series: xr.DataArray,
    thresholds: Numbers,
    *,
    by: str | None = None,
    confidence: float | None = None,
    below: bool | None = None,
    gaps: str | None = None,
) -> xr.DataArray:
    """Return `exceedance` of a series that is snapped, and to which `gaps` has been applied."""
    rows, periods = _rows_and_periods(series, by, confidence, below)
    labels, levels = rows.thresholds(thresholds)
    fold = Fold(
        summarise=functools.partial(_count, periods, levels),
        merge=_add_counts,
        finish=functools.partial(_percentages, periods, confidence),
    )
    dims = periods.labels, labels
    layouts = {"exceedance": ResultLayout(dims)}
    if confidence:
        layouts |= {
            "lower": ResultLayout(dims),
            "upper": ResultLayout(dims),
            "resolved": ResultLayout(dims, bool),
        }
    found = _qualified(rows, periods, fold, layouts, gaps)
    if below:
        found["exceedance"].attrs["long_name"] = "time below the threshold"
    return _as_array(found, "exceedance", "%", "exceedance")


def _summed_by_key(keys: Integers, counts: Integers) -> tuple[Integers, Integers]:
    """Return the distinct keys in rising order, and the sum of the counts of each."""
    order = np.argsort(keys, kind="stable")  # which is quick on runs that are sorted already
    keys, firsts = keys[order], np.flatnonzero(np.diff(keys[order], prepend=-1))
    return keys[firsts], np.add.reduceat(counts[order], firsts, dtype=np.int64)


def _histogram(periods: Periods, rows: Samples, start: int) -> _Histograms:
    histograms = {}
    for segment, samples, low, high in periods.pieces(rows, start):
        try:
            row, number, counts = count_bins(samples, low, high)
        except OverflowError:
            raise InputError(
                f"the series has values beyond ±{LARGEST:g}; if they mark gaps, make them NaN"
            ) from None
        histograms[segment] = _summed_by_key(
            (row.astype(np.int64) << _BIN_BITS) + 2 ** (_BIN_BITS - 1) + number, counts
        )
    return histograms


def _add_histograms(*parts: _Histograms) -> _Histograms:
    total = {}
    for segment in {segment for part in parts for segment in part}:
        pairs = [part[segment] for part in parts if segment in part]
        total[segment] = (
            _summed_by_key(*map(np.concatenate, zip(*pairs, strict=True)))
            if pairs[1:]
            else pairs[0]
        )
    return total


def _row_counts(
    periods: Periods, histograms: _Histograms, row: int
) -> tuple[Floats, Floats, Floats]:
    """Return one row's levels, and its samples above them and in all, on (period, part, level)."""
    own = {}
    for segment, (keys, counts) in histograms.items():
        low, high = np.searchsorted(keys, [row << _BIN_BITS, (row + 1) << _BIN_BITS])
        own[segment] = keys[low:high] - (row << _BIN_BITS) - 2 ** (_BIN_BITS - 1), counts[low:high]
    bins = np.unique(np.concatenate([numbers for numbers, _ in own.values()]))
    table = np.zeros((periods.segments, len(bins), 1))
    for segment, (numbers, counts) in own.items():
        table[segment, np.searchsorted(bins, numbers), 0] = counts
    valid = table.sum(axis=1, keepdims=True)
    above, valid = periods.arrange(valid - table.cumsum(axis=1), valid)
    return bins / BINS_PER_UNIT, above[..., 0], valid[..., 0]


def _lowest_within(curve: Floats, percent: Floats) -> Integers:
    """Return the position of the lowest level that is exceeded for `percent` or less."""
    return np.searchsorted(-curve, -percent * (1 + 1e-12))


def _levels(
    periods: Periods, percent: Floats, confidence: float | None, histograms: _Histograms
) -> dict[str, Any]:
    """Read the level for each percentage, with its limits, off the histograms."""
    shape = (periods.labels.size, *percent.shape)
    results = {name: np.full(shape, np.nan) for name in ("attenuation", "lower", "upper")}
    results["resolved"] = np.zeros(shape, bool)
    samples_seen = np.zeros((shape[0], shape[-1]))
    seen = (
        np.bincount(keys >> _BIN_BITS, counts, percent.shape[1])
        for keys, counts in histograms.values()
    )
    results["in_view"] = share(sum(seen), periods.borders[-1])
    results["unknown"] = 100 - results["in_view"]
    for row, wanted in enumerate(percent.T):
        levels, above, valid = _row_counts(periods, histograms, row)
        for period in np.flatnonzero(valid.sum(axis=(1, 2))):
            samples = samples_seen[period, row] = valid[period].sum()
            curve = 100 * above[period].sum(axis=0) / samples
            least = int(np.argmax(curve < 100 - 1e-12))  # below it lie the levels of other periods
            at = np.maximum(_lowest_within(curve, wanted), least)
            results["attenuation"][period, :, row] = levels[at]
            results["resolved"][period, :, row] = periods.resolved(wanted, samples)
            # Woodruff's method: the interval of the percentage is read off the curve.
            if confidence is not None:
                effective = effective_samples(
                    above[None, period][..., at], valid[None, period], confidence, periods.cycle
                )
                rare, common = percent_interval(wanted, effective.samples[0], confidence)
                results["resolved"][period, :, row] &= effective.is_known[0]
                results["lower"][period, :, row] = levels[
                    np.maximum(_lowest_within(curve, common), least)
                ]
                highest = levels[_lowest_within(curve, rare)]
                results["upper"][period, :, row] = np.where(
                    rare / 100 * samples < 1, np.inf, highest
                )
    # Gaps that count as outage were binned at the end of the range.
    for name in ("attenuation", "lower", "upper"):
        results[name][np.abs(results[name]) == LARGEST] *= np.inf
    return results | {"covered": periods.covered(samples_seen)}


def _levels_below(
    finish: Callable[[_Histograms], dict[str, Any]], histograms: _Histograms
) -> dict[str, Any]:
    """Finish the fold of a negated series, and negate its levels again."""
    found = finish(histograms)
    return found | {
        "attenuation": 0 - found["attenuation"],
        "lower": 0 - found["upper"],
        "upper": 0 - found["lower"],
    }


def exceeded(
    series: xr.DataArray,
    percent: Numbers,
    *,
    by: str | None = None,
    confidence: float | None = None,
    below: bool | None = None,
    gaps: str | None = None,
) -> xr.DataArray:
    """Return the level that is exceeded for a percentage of the time.

    Parameters
    ----------
    series : xarray.DataArray or pandas.Series
        A series in time, usually attenuation in dB. A measured log is first snapped, as by `snap`.
    percent : float, list, dict or xarray.DataArray
        Percentages of time. A list adds the dimension `percent`.
    by : {"year", "month", "worst_month", "hour", "season"}, optional
        The periods, as for `exceedance`. By default the whole series is one.
    confidence : float, optional
        The confidence of the limits `lower` and `upper` in percent, as for `exceedance`. By default
        there are none. `upper` is infinite where the series sets no limit.
    below : bool, optional
        True gives the level that the series is below for `percent` instead.
    gaps : {"unknown", "out"}, optional
        "unknown" leaves gaps (NaN) out, and "out" counts them as the deepest of fades, as for a
        modem that loses lock. By default they are left out, with a warning if they begin in fades.

    Returns
    -------
    xarray.DataArray
        The level in the units of the series, to 0.01 of them. The coordinate `resolved` is False
        where the series is too short: under ten hours of it lie beyond the level. A level
        that lies in gaps which count as outage is infinite.

    Examples
    --------
    >>> tx.stats.exceeded(run.total, percent=1).values.round(1)
    array([2., 2.])
    """
    series = with_gaps_taken(snap(series), gaps, below, LARGEST)
    return level_beyond(series, percent, by=by, confidence=confidence, below=below, gaps=gaps)


def level_beyond(
    series: xr.DataArray,
    percent: Numbers,
    *,
    by: str | None = None,
    confidence: float | None = None,
    below: bool | None = None,
    gaps: str | None = None,
) -> xr.DataArray:
    """Return `exceeded` of a series that is snapped, and to which `gaps` has been applied."""
    rows, periods = _rows_and_periods(series, by, confidence, below)
    labels, wanted = rows.per_row("percent", percent, dtype=float)
    finish = functools.partial(_levels, periods, wanted.astype(float), confidence)
    if below:
        finish = functools.partial(_levels_below, finish)
    dims = periods.labels, labels
    layouts = {"attenuation": ResultLayout(dims), "resolved": ResultLayout(dims, bool)}
    if confidence:
        layouts |= {"lower": ResultLayout(dims), "upper": ResultLayout(dims)}
    fold = Fold(functools.partial(_histogram, periods), _add_histograms, finish)
    found = _qualified(rows, periods, fold, layouts, gaps)
    title = rows.series.attrs.get("long_name", "level")
    found["attenuation"].attrs["long_name"] = f"{title} {'not reached' if below else 'exceeded'}"
    levels = _as_array(found, "attenuation", rows.units, stated_quantity(rows.series))
    return levels.rename(series.name or "attenuation")
