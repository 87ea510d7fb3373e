"""Compiled loops that count samples."""

from typing import Any

import numpy as np

from ..base.compiler import on_demand

_BLOCK = 512
_DENSE = 2**16  # bins
BINS_PER_UNIT = 100
LARGEST = 1e7


@on_demand
def count_above(rows: Any, start: int, stop: int, levels: Any, above: Any, valid: Any) -> None:
    """Add to `above[level, row]` and `valid[row]`. `levels[row]` must rise."""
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
def count_bins(rows: Any, start: int, stop: int) -> tuple[Any, Any, Any]:
    """The row, the bin and the count of every occupied bin. A bin may be listed more than once."""
    found = np.empty((3, len(rows) * (stop - start)), np.int32)
    dense, size = np.zeros(_DENSE, np.int32), 0
    for row in range(len(rows)):
        origin, low, high = 0, _DENSE, -1
        for value in rows[row, start:stop]:
            if value != value:
                continue
            if abs(value) > LARGEST:
                raise OverflowError
            number = int(np.rint(np.float64(value) * BINS_PER_UNIT))
            if high < 0:
                origin = number - _DENSE // 2
            at = number - origin
            if 0 <= at < _DENSE:
                dense[at] += 1
                low, high = min(low, at), max(high, at)
            else:
                found[0, size], found[1, size], found[2, size] = row, number, 1
                size += 1
        for at in range(low, high + 1):
            if dense[at]:
                found[0, size], found[1, size], found[2, size] = row, origin + at, dense[at]
                dense[at], size = 0, size + 1
    return found[0, :size].copy(), found[1, :size].copy(), found[2, :size].copy()
