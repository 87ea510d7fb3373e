"""The rain process of a replay, in the three steps by which it is worked out.

`normal_scores` gives each step of the record the normal score of its rain's rank, and draws the
gaps. `Conditioning` is P.1853's rain process given such means over the steps: a mean m, and a
residual R. `Closing` makes the table that turns m + R into a standard normal again, since a real
record is no Gaussian process.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import Polynomial
from numpy.typing import NDArray
from scipy import special

from ...base.arrays import Flags, Floats, Integers, Singles
from ...base.durations import HOUR
from ...base.timeaxis import TimeAxis

# The scores
PER_UNIT = 4096  # scores are kept as 16-bit multiples of its inverse
Scores = NDArray[np.int16]
_AROUND = 48  # steps on each side whose rain settles a tie

# The conditioning
REACH = 3  # steps on each side whose scores count
KNOTS = 16  # in a step, between which the mean is a straight line
RATES = np.array([9.0186e-4, 5.0990e-5])  # β in 1/s, SS_RA_5
_WEIGHTS = np.array([0.3746, 0.7738])  # γ
_OVERLAP = 2 * np.sqrt(np.outer(RATES, RATES)) / np.add.outer(RATES, RATES)  # of the two filters
# Of exp(−β₁t) and exp(−β₂t) in the covariance: 0.2708 and 0.7292
_SHARES = _WEIGHTS * (_OVERLAP @ _WEIGHTS) / (_WEIGHTS @ _OVERLAP @ _WEIGHTS)
_ROUGHNESS = float(_WEIGHTS @ np.sqrt(RATES))  # Σγ√β, which sets the slopes
_VAPOUR_RATE = 3.65e-6  # SS_WV_5

# The closing
EXTENT = 8  # m + R stays within this
_WITHIN = (1 - np.cos(np.linspace(0, np.pi, 5))) / 2  # a piece's nodes; with both ends, pieces meet
NODES = np.append(np.arange(-EXTENT, EXTENT)[:, None] + _WITHIN[:-1], EXTENT)
_BINS_PER_UNIT = 128
_BINS = 2 * EXTENT * _BINS_PER_UNIT
_OFFSETS = 8


def _rain_around(rates: Singles, step: int) -> Floats:
    """Return Σ √r(k + j)·exp(−|j| / τ), in whole numbers so that all processors tie alike."""
    memory = max(3 * HOUR / step, 0.5)
    weights = np.rint(2**26 * np.exp(-abs(np.arange(-_AROUND, _AROUND + 1)) / memory))
    roots = np.rint(2**14 * np.sqrt(np.nan_to_num(rates), dtype=float))
    return np.convolve(roots, weights, "same")


def _by_rank(rates: Singles, around: Floats) -> Floats:
    """Return Φ⁻¹((rank − ½) / N). The rain `around` settles ties, and those left share a rank."""
    order = np.lexsort((around, rates))
    is_new = np.append(True, (np.diff(rates[order]) != 0) | (np.diff(around[order]) != 0))
    firsts = np.flatnonzero(is_new)
    counts = np.diff(firsts, append=len(order))
    scores = np.empty(len(order))
    scores[order] = np.repeat(special.ndtri((firsts + counts / 2) / len(order)), counts)
    return scores


def _free_scores(key: int, size: int, persistence: float) -> Floats:
    """Draw a first-order Gaussian process.

    It starts from raw bits, which NumPy keeps the same between its releases, unlike its normals.
    """
    bits = np.random.Philox(key=key).random_raw(size) >> np.uint64(12)
    scores = special.ndtri((bits + 0.5) / 2**52)
    scores[1:] *= np.sqrt(1 - persistence**2)
    lag = 1
    while persistence**lag > 1e-12:  # the recursion, as a prefix sum
        scores[lag:] += persistence**lag * scores[:-lag]
        lag *= 2
    return scores


def _draw_gaps(scores: Floats, known: Flags, key: int, persistence: float) -> None:
    """Fill each gap given the scores at its ends, so that a gap in a storm stays stormy."""
    gaps = np.flatnonzero(~known)
    free = _free_scores(key, len(scores), persistence)
    anchors = np.flatnonzero(known)
    following = np.searchsorted(anchors, gaps)
    left = anchors[np.maximum(following - 1, 0)]
    right = anchors[np.minimum(following, len(anchors) - 1)]
    to_left = persistence ** abs(gaps - left) * (left < gaps)
    to_right = persistence ** abs(right - gaps) * (right > gaps)
    pull = to_left * (1 - to_right**2) * (scores[left] - free[left])
    pull += to_right * (1 - to_left**2) * (scores[right] - free[right])
    scores[gaps] = free[gaps] + pull / (1 - (to_left * to_right) ** 2)


def normal_scores(
    rates: Singles, step: int, groups: Integers, key: int, persistence: float
) -> Scores:
    """Return the scores of one cell's rain rates, at a `step` in µs.

    Each step is ranked among those of its group, and `key` draws the gaps.
    """
    known = ~np.isnan(rates)
    around = _rain_around(rates, step)
    scores = np.zeros(len(rates))
    for group in range(groups.max() + 1):
        own = np.flatnonzero(known & (groups == group))
        scores[own] = _by_rank(rates[own], around[own])
    _draw_gaps(scores, known, key, persistence)
    return np.rint(scores * PER_UNIT).astype(np.int16)


def _with_vapour(rates: Floats, weights: Floats) -> float:
    """Return the covariance of some filters' sum with the vapour process on the same noise."""
    return float(weights @ (2 * np.sqrt(rates * _VAPOUR_RATE) / (rates + _VAPOUR_RATE)))


def _once_integrated(lag: Floats) -> Floats:
    """Return the covariance, integrated from 0 to each lag in seconds."""
    return np.sign(lag) * (-np.expm1(-abs(lag)[..., None] * RATES) @ (_SHARES / RATES))


def _twice_integrated(lag: Floats) -> Floats:
    decay = abs(lag)[..., None] * RATES
    return (np.expm1(-decay) + decay) @ (_SHARES / RATES**2)


@dataclass(frozen=True)
class Conditioning:
    """P.1853's rain process, given its means over the steps of a record."""

    step: float  # of the record, in seconds
    trust: float  # ρ

    @functools.cached_property
    def _between_steps(self) -> Floats:
        """Σ, the covariance of the means over the steps k − 3 to k + 3."""
        steps = np.arange(2 * REACH + 1)
        lags = np.subtract.outer(steps, steps) * self.step
        around = _twice_integrated(lags + self.step) + _twice_integrated(lags - self.step)
        return (around - 2 * _twice_integrated(lags)) / self.step**2

    def _with_steps(self, offsets: Floats) -> Floats:
        """Return c, the covariance of those means with the process at fractions of step k."""
        starts = (np.arange(-REACH, REACH + 1) - offsets[:, None]) * self.step
        return (_once_integrated(starts + self.step) - _once_integrated(starts)) / self.step

    def weights(self, offsets: Floats) -> Floats:
        """Return ρσw on (offset, step). The mean is the sum of these times the scores."""
        sigma = np.sqrt(self._between_steps[0, 0])
        best = np.linalg.solve(self._between_steps, self._with_steps(offsets).T).T
        return self.trust * sigma * best

    @property
    def persistence(self) -> float:
        """The correlation of one step's mean with the next."""
        return float(self._between_steps[0, 1] / self._between_steps[0, 0])

    @functools.cached_property
    def explained(self) -> float:
        """e, the standard deviation of the mean."""
        covariances = self._with_steps((np.arange(256) + 0.5) / 256).T
        explained = (np.linalg.solve(self._between_steps, covariances) * covariances).sum(axis=0)
        return self.trust * float(np.sqrt(explained.mean()))

    @property
    def residual_variance(self) -> float:
        return 1 - self.explained**2

    @property
    def residual_filters(self) -> list[tuple[float, float]]:
        """The β and γ of filters with the residual's variance and P.1853's slopes."""
        variance = self.residual_variance
        if variance <= _ROUGHNESS**2 / RATES[0]:
            return [(_ROUGHNESS**2 / variance, float(np.sqrt(variance)))]
        slow = Polynomial([0, 1])
        fast = (_ROUGHNESS - slow * np.sqrt(RATES[1])) / np.sqrt(RATES[0])
        excess = fast**2 + slow**2 + 2 * _OVERLAP[0, 1] * fast * slow - variance
        weight = float(excess.roots().max())
        return [(float(RATES[0]), float(fast(weight))), (float(RATES[1]), weight)]

    @property
    def vapour_share(self) -> float:
        """The a of a·m / e + √(1 − a²)·G_V, which is correlated with rain as P.1853's G_V is.

        That comes from their one noise, of which the residual keeps little. Without it, the total
        would be some 5 % too low.
        """
        wanted = _with_vapour(RATES, _WEIGHTS)
        kept = _with_vapour(*np.array(self.residual_filters).T)
        most = np.hypot(self.explained, kept)
        angle = np.arcsin(min(wanted / most, 1)) - np.arctan2(kept, self.explained)
        return float(np.sin(angle))


def sampled_offsets(run: TimeAxis, record: TimeAxis) -> Floats:
    """Return the fractions of the record's steps at which a run has samples.

    The mean varies most in the middle of a step, and a run with long steps may never see that.
    """
    grain = math.gcd(run.step, record.step)
    if record.step // grain > 2 * _OFFSETS:
        return (np.arange(_OFFSETS) + 0.5) / _OFFSETS
    return np.arange((run.start - record.start) % grain, record.step, grain) / record.step


class Closing:
    """Makes the tables that turn m + R into a standard normal over a whole record."""

    def __init__(self, conditioning: Conditioning, offsets: Floats) -> None:
        self._weights = conditioning.weights(offsets).T * (_BINS_PER_UNIT / PER_UNIT)
        means = (np.arange(_BINS) + 0.5) / _BINS_PER_UNIT - EXTENT
        distances = (NODES - means[:, None]) / np.sqrt(conditioning.residual_variance)
        self._below = special.ndtr(distances)
        self._above = special.ndtr(-distances)

    def table(self, scores: Scores, groups: Integers) -> Floats:
        """Return Φ⁻¹(F) on (group, node), where F is the mean of Φ((node − m) / √(1 − e²))."""
        windows = sliding_window_view(scores, 2 * REACH + 1).astype(float)
        bins = (windows @ self._weights + _BINS // 2).astype(np.int64)
        bins += _BINS * groups[REACH:-REACH, None]
        counts = np.bincount(bins.ravel(), minlength=_BINS * (groups.max() + 1)).reshape(-1, _BINS)
        shares = counts / counts.sum(axis=1, keepdims=True)
        below = shares @ self._below
        above = shares @ self._above
        # From the smaller tail, which keeps its digits
        tail = special.ndtri(np.maximum(np.minimum(below, above), 1e-300))
        return np.where(below < above, tail, -tail)


def as_pieces(tables: Floats) -> Singles:
    """Turn tables on (..., node) into a quartic between each two whole numbers.

    The result is on (..., piece, power).
    """
    values = sliding_window_view(tables, len(_WITHIN), axis=-1)[..., :: len(_WITHIN) - 1, :]
    powers = values @ np.linalg.inv(np.vander(_WITHIN, increasing=True)).T
    return np.ascontiguousarray(powers, np.float32)
