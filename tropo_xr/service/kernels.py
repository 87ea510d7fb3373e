"""Compiled loops of ACM."""

from typing import Any

import numpy as np

from ..base.compiler import on_demand

_BLOCK = 256


@on_demand
def choose(cnr: Any, thresholds: Any, out: Any) -> None:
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
def _meeting(values: Any, threshold: Any) -> int:
    count = np.int32(0)
    for k in range(len(values)):
        count = np.int32(count + (values[k] >= threshold))
    return int(count)


@on_demand
def serve(
    cnr: Any, chosen: Any, thresholds: Any, efficiencies: Any, in_gaps: Any, efficiency: Any, modcod: Any
) -> None:
    for k in range(len(cnr)):
        index, value = np.uint16(chosen[k]), cnr[k]
        served = efficiencies[index] if value >= thresholds[index] else np.float32(0)
        efficiency[k], modcod[k] = (served, chosen[k]) if value == value else (in_gaps, np.int16(-1))
