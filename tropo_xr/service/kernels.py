"""Compiled loops of ACM."""

import numpy as np
from numpy.typing import NDArray

from ..base.compiler import on_demand

_BLOCK = 256


@on_demand
def choose(
    cnr: NDArray[np.floating], thresholds: NDArray[np.floating], out: NDArray[np.int16]
) -> None:
    """The last of the rising thresholds that each value meets, or the first."""
    low = 0
    for start in range(0, len(cnr), _BLOCK):
        values, chosen = cnr[start : start + _BLOCK], out[start : start + _BLOCK]
        # A block spans few thresholds, and most likely those of the last one.
        while low > 0 and _meeting(values, thresholds[low]) < len(values):
            low -= 1
        chosen[:] = low
        for index in range(low + 1, len(thresholds)):
            threshold = thresholds[index]
            count = _meeting(values, threshold)
            if count == 0:
                break
            low += count == len(values)
            for k in range(len(values)):
                chosen[k] += np.int16(values[k] >= threshold)


@on_demand
def _meeting(values: NDArray[np.floating], threshold: np.floating) -> int:
    count = np.int32(0)
    for k in range(len(values)):
        count = np.int32(count + (values[k] >= threshold))
    return int(count)


@on_demand
def serve(
    cnr: NDArray[np.floating],
    chosen: NDArray[np.int16],
    thresholds: NDArray[np.floating],
    efficiencies: NDArray[np.float32],
    in_gaps: np.float32,
    efficiency: NDArray[np.float32],
    modcod: NDArray[np.int16],
) -> None:
    """A block spans few MODCODs, and taking each in turn suits the processor's vectors."""
    for start in range(0, len(cnr), _BLOCK):
        values, own = cnr[start : start + _BLOCK], chosen[start : start + _BLOCK]
        rates, modes = efficiency[start : start + _BLOCK], modcod[start : start + _BLOCK]
        low = high = own[0]
        for k in range(len(own)):
            low, high = min(low, own[k]), max(high, own[k])
        for k in range(len(own)):
            rates[k] = np.float32(0) if values[k] == values[k] else in_gaps
            modes[k] = own[k] if values[k] == values[k] else np.int16(-1)
        for index in range(low, high + 1):
            threshold, rate, mode = thresholds[index], efficiencies[index], np.int16(index)
            for k in range(len(own)):
                rates[k] = rate if (own[k] == mode) & (values[k] >= threshold) else rates[k]
