"""The recursive low-pass filters, and the moving filter of scintillation."""

from typing import Any

import numpy as np
from numba import boolean, int64
from numba.types import float32, float64

from .blocks import MARGIN
from .compiler import kernel, reads, writes
from .simd import delay, lane, load, repeat, store

_SCAN = 8
_LANES = 64


@kernel(reads(float32, 2), int64, int64, float64, float64, boolean, writes(float32, 2))
def low_pass(noise: Any, size: int, index: int, rho: float, weight: float, add: bool, out: Any) -> None:
    """Put or add γX in `out`, with X[k] = ρX[k−1] + √(1−ρ²)·n[k] (P.1853-2 eq. 4, 15 and 26).

    `index` is the filter's place in each block's margin. Eight samples are summed at a time in float32; the
    state that carries on is float64.
    """
    gain = weight * np.sqrt((1 - rho) * (1 + rho))
    powers = np.empty((1, _SCAN), np.float32)
    for k in range(_SCAN):
        powers[0, k] = rho ** (k + 1)
    decay, stride = load(powers, 0, 0, _SCAN), rho**_SCAN
    rho_1, rho_2, rho_4 = powers[0, 0], powers[0, 1], powers[0, 3]
    for row in range(out.shape[0]):
        for block in range(out.shape[1] // size):
            source, target = block * (size + MARGIN), block * size
            state = weight * noise[row, source + size + index]
            for k in range(0, size, _SCAN):
                fresh = load(noise, row, source + k, _SCAN) * gain
                fresh = fresh + delay(fresh, 1) * rho_1
                fresh = fresh + delay(fresh, 2) * rho_2
                fresh = fresh + delay(fresh, 4) * rho_4
                value = fresh + decay * state
                state = state * stride + lane(fresh, _SCAN - 1)
                store(out, row, target + k, value + load(out, row, target + k, _SCAN) if add else value)


@kernel(reads(float32, 2), reads(float32, 1), writes(float32, 2))
def convolve(noise: Any, taps: Any, out: Any) -> None:
    """`noise` ends where `out` ends, and starts early enough for the taps."""
    lead = noise.shape[1] - out.shape[1]
    for row in range(out.shape[0]):
        for k in range(0, out.shape[1], _LANES):
            total = repeat(0, np.float32, _LANES)
            for age in range(len(taps)):
                total = total + load(noise, row, lead + k - age, _LANES) * taps[age]
            store(out, row, k, total)
