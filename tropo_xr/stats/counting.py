"""The compiled loops that go through every sample: counts, histograms, changes and peaks."""

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Integers, Samples
from ..base.compiler import on_demand

_BLOCK, _SHORT_BLOCK = 512, 128
_NO_BIN = -(2**31)
_DENSE = 2**16  # bins
BINS_PER_UNIT = 100
LARGEST = 1e7

Codes = NDArray[np.uint8]


@on_demand
def count_above(
    rows: Samples, start: int, stop: int, levels: Samples, above: Integers, valid: Integers
) -> None:
    """Add the samples to `above[level, row]` and `valid[row]`. `levels[row]` must rise."""
    for row in range(len(rows)):
        for first in range(start, stop, _BLOCK):
            block = rows[row, first : min(first + _BLOCK, stop)]
            count = 0
            for k in range(len(block)):
                count += block[k] == block[k]
            valid[row] += count
            for index in range(levels.shape[1]):
                level, count = levels[row, index], 0
                for k in range(len(block)):
                    count += block[k] > level
                if count == 0:  # most blocks end here at once, whatever the number of levels
                    break
                above[index, row] += count


@on_demand
def _bin_numbers(block: Samples, numbers: NDArray[np.int32]) -> tuple[int, int]:
    """Fill in each sample's bin, `_NO_BIN` in a gap, and return the least and the greatest."""
    low, high, beyond = np.int32(-_NO_BIN - 1), np.int32(_NO_BIN), False
    for k in range(len(block)):
        beyond |= abs(block[k]) > LARGEST
        number = (
            np.int32(np.rint(np.float64(block[k]) * BINS_PER_UNIT))
            if abs(block[k]) <= LARGEST
            else _NO_BIN
        )
        numbers[k] = number
        low, high = min(low, np.int32(number)), max(high, np.int32(number))
    if beyond:
        raise OverflowError
    return int(low), int(high)


@on_demand
def _tally(numbers: NDArray[np.int32], origin: int, dense: NDArray[np.int32]) -> None:
    """Count bins in two interleaved tables, so that equal neighbours do not wait for each other."""
    for k in range(len(numbers)):
        dense[np.uint32(2 * (numbers[k] - origin) + (k & 1))] += 1


@on_demand
def _count_row(
    values: Samples, dense: NDArray[np.int32], bins: NDArray[np.int32], counts: NDArray[np.int32]
) -> int:
    """Fill in the occupied bins of one row and their counts, and return how many there are."""
    numbers, size, origin, low, high = np.empty(_BLOCK, np.int32), 0, 0, _DENSE, -1
    for first in range(0, len(values), _BLOCK):
        block = values[first : first + _BLOCK]
        least, most = _bin_numbers(block, numbers)
        if high < 0:
            origin = most - _DENSE // 2
        if least != _NO_BIN and origin <= least and most < origin + _DENSE:
            low, high = min(low, least - origin), max(high, most - origin)
            if least == most:
                dense[2 * (least - origin)] += len(block)
            else:
                _tally(numbers[: len(block)], origin, dense)
            continue
        for number in numbers[: len(block)]:
            if number == _NO_BIN:
                continue
            if 0 <= number - origin < _DENSE:
                dense[2 * (number - origin)] += 1
                low, high = min(low, number - origin), max(high, number - origin)
            else:
                bins[size], counts[size] = number, 1
                size += 1
    for at in range(low, high + 1):
        bins[size], counts[size] = origin + at, dense[2 * at] + dense[2 * at + 1]
        size += counts[size] > 0
    dense[2 * low : 2 * high + 2] = 0
    return size


@on_demand
def count_bins(
    rows: Samples, start: int, stop: int
) -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.int32]]:
    """Return the row, the bin and the count of every occupied bin. A bin may be listed twice."""
    found, dense, size = (
        np.empty((3, len(rows) * (stop - start) + 1), np.int32),
        np.zeros(2 * _DENSE, np.int32),
        0,
    )
    for row in range(len(rows)):
        count = _count_row(rows[row, start:stop], dense, found[1, size:], found[2, size:])
        found[0, size : size + count] = row
        size += count
    return found[0, :size].copy(), found[1, :size].copy(), found[2, :size].copy()


@on_demand
def _find_changes(
    row: Samples, low: float, high: float, where: NDArray[np.signedinteger], states: Codes
) -> int:
    """Fill in where one row changes its state and to what, and return the number of changes."""
    size, last, own = 0, np.uint8(255), np.empty(_SHORT_BLOCK, np.uint8)
    for first in range(0, len(row), _SHORT_BLOCK):
        block, differences = row[first : first + _SHORT_BLOCK], np.uint8(0)
        for k in range(len(block)):
            own[k] = (
                np.uint8(np.uint8(block[k] > low) + np.uint8(block[k] > high))
                if block[k] == block[k]
                else 3
            )
            differences = np.uint8(differences | (own[k] ^ last))
        for k in range(len(block) if differences else 0):
            where[size], states[size] = first + k, own[k]
            size, last = size + (own[k] != last), own[k]
    return size


@on_demand
def _find_all_changes(
    rows: Samples,
    lows: Samples,
    highs: Samples,
    where: NDArray[np.signedinteger],
    states: Codes,
    ends: Integers,
) -> None:
    size = 0
    for row in range(len(rows)):
        size += _find_changes(rows[row], lows[row], highs[row], where[size:], states[size:])
        ends[row] = size


def changes(rows: Samples, lows: Samples, highs: Samples) -> tuple[Integers, Codes, Integers]:
    """Return where the rows enter a state, which state, and the number of changes in each row.

    The state is 0 up to a row's low, 1 up to its high, 2 above that, and 3 in a gap. All rows go in
    one compiled call, since threads lose time at each.
    """
    where, states = (
        np.empty(rows.size + 1, np.int32 if rows.shape[1] < 2**31 else np.int64),
        np.empty(rows.size + 1, np.uint8),
    )
    ends = np.zeros(len(rows), np.int64)
    _find_all_changes(rows, lows, highs, where, states, ends)
    return where[: ends[-1]].astype(np.int64), states[: ends[-1]].copy(), np.diff(ends, prepend=0)


@on_demand
def find_peaks(values: Samples, firsts: Integers, lengths: Integers) -> Integers:
    """Return the first position of the largest value in each stretch. They must hold no NaN."""
    found = firsts.copy()
    for at in range(len(firsts)):
        found[at] += np.argmax(values[firsts[at] : firsts[at] + lengths[at]])
    return found
