"""The distribution of the fade slope, as P.1623 §3 defines it."""

import functools
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..base.arrays import Floats, Samples
from ..base.durations import Duration, as_seconds, describe
from ..base.labels import as_axis, one_number
from ..cluster.folds import Fold
from ..errors import InputError
from .reduction import Numbers, ResultLayout, Rows, share

_SLOPES = (0, 0.005, 0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5, 1)
_BLOCK = 256


def gaussian_taps(cutoff: float, step: float) -> Floats:
    """Return a zero-phase low-pass filter that is 3 dB down at `cutoff`, cut at four deviations."""
    sigma = np.sqrt(np.log(2)) / (2 * np.pi * cutoff * step)
    reach = int(4 * sigma + 0.5)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return taps / taps.sum()


class _SlopeCounts(NamedTuple):
    # On (threshold, statistic, row): samples, Σζ, Σζ², then those above each slope and magnitude
    counts: Floats
    # The first and last samples, whose windows reach into the neighbouring chunks
    head: Samples
    tail: Samples


class _SlopeCounter(NamedTuple):
    """The steps of the fold. A window that spans two chunks is counted when they are merged."""

    levels: Samples
    half_width: float
    slopes: Floats
    taps: Floats
    lag: int  # samples in the interval
    seconds: float

    @property
    def window(self) -> int:
        """The number of samples that one slope depends on."""
        return len(self.taps) + self.lag

    def _slopes_near(self, values: Samples, floor: float) -> tuple[Floats, Floats]:
        """Return the filtered level and its slope at each whole window that comes near `floor`."""
        high = np.fmax.reduceat(values, np.arange(0, len(values), _BLOCK)) >= floor
        reach = -(-self.window // _BLOCK)
        near = np.convolve(high, np.ones(2 * reach + 1))[reach:-reach] > 0
        # Stretches that are cut out meet far below the floor, where no window counts.
        kept = values[np.repeat(near, _BLOCK)[: len(values)]].astype(float)
        if len(kept) < self.window:
            return np.empty(0), np.empty(0)
        smooth, count = np.convolve(kept, self.taps, "valid"), len(kept) - self.window + 1
        centre = (smooth[self.lag // 2 :][:count] + smooth[(self.lag + 1) // 2 :][:count]) / 2
        rise = smooth[self.lag :] - smooth[: -self.lag]
        return centre, rise / (self.lag * self.seconds)  # eq. 17

    def _count(self, rows: Samples) -> Floats:
        counts = np.zeros((len(self.levels), 3 + 2 * len(self.slopes), len(rows)))
        for row, values in enumerate(rows if rows.shape[1] >= self.window else ()):
            level, slope = self._slopes_near(values, self.levels[:, row].min() - self.half_width)
            for index, threshold in enumerate(self.levels[:, row]):
                offset = level - threshold
                found = slope[
                    (offset > -self.half_width) & (offset <= self.half_width) & np.isfinite(slope)
                ]
                above = [
                    len(found) - np.searchsorted(np.sort(x), self.slopes, "right")
                    for x in (found, abs(found))
                ]
                # Not a dot product: BLAS would leave its threads spinning on the cores that Dask needs.
                counts[index, :, row] = np.concatenate(
                    [[len(found), found.sum(), (found**2).sum()], *above]
                )
        return counts

    def summarise(self, rows: Samples, start: int) -> _SlopeCounts:
        return _SlopeCounts(
            self._count(rows), rows[:, : self.window - 1].copy(), rows[:, 1 - self.window :].copy()
        )

    def _merge_pair(self, early: _SlopeCounts, late: _SlopeCounts) -> _SlopeCounts:
        counts = early.counts + late.counts + self._count(np.hstack([early.tail, late.head]))
        head, tail = np.hstack([early.head, late.head]), np.hstack([early.tail, late.tail])
        return _SlopeCounts(counts, head[:, : self.window - 1], tail[:, 1 - self.window :])

    def merge(self, *states: _SlopeCounts) -> _SlopeCounts:
        return functools.reduce(self._merge_pair, states)

    def finish(self, state: _SlopeCounts) -> dict[str, Any]:
        samples, total, squares, signed, unsigned = np.split(
            state.counts, [1, 2, 3, 3 + len(self.slopes)], axis=1
        )
        variance = share(squares, samples) / 100 - (share(total, samples) / 100) ** 2
        return {
            "exceedance": share(signed, samples),
            "absolute_exceedance": share(unsigned, samples),
            "standard_deviation": np.sqrt(np.maximum(variance, 0)),
            "samples": samples,
        }


def fade_slope(
    series: xr.DataArray,
    thresholds: Numbers,
    slopes: Numbers = _SLOPES,
    *,
    cutoff: float | None = None,
    interval: Duration | None = None,
    width: float = 1.0,
    below: bool | None = None,
) -> xr.Dataset:
    """Return the distribution of the fade slope near each threshold.

    The series goes through a Gaussian low-pass filter, and the slope is its change over an
    interval. Windows that meet a gap or an end are left out.

    Parameters
    ----------
    series : xarray.DataArray or pandas.Series
        A series in time, usually attenuation in dB. A measured log is first snapped, as by `snap`.
    thresholds : float, list, dict or xarray.DataArray
        Levels in the units of the series. A list adds the dimension `threshold`, and a dict or a
        DataArray on `site` gives each site its own.
    slopes : float or list, optional
        The slopes in dB/s. By default they are 13 values from 0 to 1.
    cutoff : float, optional
        The filter's 3 dB point in Hz. By default it is 0.02 Hz, or the nearest that the step
        allows.
    interval : str, float or timedelta, optional
        Text or seconds, in whole steps. By default it is 10 s, or the nearest that the step allows.
    width : float, default 1.0
        A slope counts while the filtered level is within `width` / 2 dB of a threshold.
    below : bool, optional
        True says that the series is a level, such as `cnr`, whose slope is positive while it falls.
        By default the series is taken to rise in a fade, with a warning if it is known to be a
        level.

    Returns
    -------
    xarray.Dataset
        The percentage of slopes above each of `slopes` (`exceedance`) and of those of greater
        magnitude (`absolute_exceedance`), the slope's `standard_deviation` in dB/s, and the number
        of `samples`. Without any samples, the rest is NaN.

    Examples
    --------
    >>> tx.stats.fade_slope(run.rain, 2).standard_deviation.values.round(2)
    array([0.02, 0.02])
    """
    rows = Rows.of_fades(series, below)
    step = rows.axis.seconds
    if cutoff is None:
        cutoff = min(0.02, 0.25 / step)
    cutoff = one_number("cutoff", cutoff, positive=True)
    if interval is None:
        interval = step * max(round(10 / step), 1)
    interval = as_seconds("interval", interval)
    interval = round(one_number("interval", interval, positive=True), 6)
    lag = round(interval / step)
    if not np.isclose(lag * step, interval):
        raise InputError(
            f"the interval of {interval:g} s is not a whole number of steps of {describe(rows.axis.step)}"
        )
    # Above a quarter, the sampled filter is no longer 3 dB down at the cut-off.
    if not 1e-6 <= cutoff * step <= 0.25 + 1e-12:
        raise InputError(
            f"at this step the cutoff must be from {1e-6 / step:g} to {0.25 / step:g} Hz, not {cutoff:g}"
        )
    (labels, levels), rates = rows.thresholds(thresholds, dtype=float), as_axis("slope", slopes)
    taps = gaussian_taps(cutoff, step)
    counter = _SlopeCounter(
        levels=levels,
        half_width=one_number("width", width, positive=True) / 2,
        slopes=rates.values.ravel(),
        taps=taps,
        lag=lag,
        seconds=step,
    )
    layouts = {
        "exceedance": ResultLayout([labels, rates]),
        "absolute_exceedance": ResultLayout([labels, rates]),
        "standard_deviation": ResultLayout([labels]),
        "samples": ResultLayout([labels], int),
    }
    found = rows.reduce(Fold(counter.summarise, counter.merge, counter.finish), layouts)
    found["exceedance"].attrs["long_name"] = "share of steeper slopes"
    return found.assign_attrs(cutoff=cutoff, interval=interval, width=width)
