"""The compiled sum of two hops' noise."""

import numpy as np
from numba import float32
from numpy.typing import NDArray

from ..base.compiler import kernel, reads, writes
from ..base.simd import load, store, where
from ..synthesis.kernels.elementary import absolute, exp, log, minimum

_LANES = 32
_NEPERS = float(np.log(10) / 10)  # in a dB of power
_ROW = reads(float32, 2, "C")
Singles = NDArray[np.float32]


@kernel(_ROW, _ROW, writes(float32, 2, "C"))
def _add_vectors(up: Singles, down: Singles, out: Singles) -> None:
    """Add the noise of whole vectors, relative to the weaker hop so that no ratio overflows."""
    for k in range(0, out.shape[1] - _LANES + 1, _LANES):
        first, second = load(up, 0, k, _LANES), load(down, 0, k, _LANES)
        apart = absolute(first - second)
        loss = log(exp(apart * -_NEPERS) + 1.0) * (1 / _NEPERS)
        is_known = apart > -1.0
        store(out, 0, k, where(is_known, minimum(first, second) - loss, apart))


def add_noise(up: Singles, down: Singles, out: Singles) -> None:
    """Set a row to −10 log(10^(−up / 10) + 10^(−down / 10)). A gap in either hop is a gap."""
    _add_vectors(np.ascontiguousarray(up[None]), np.ascontiguousarray(down[None]), out[None])
    if rest := len(out) % _LANES:
        # As a whole vector too, so that a sample does not depend on where its chunk ends.
        ends = np.zeros((3, 1, _LANES), np.float32)
        ends[0, 0, :rest] = up[-rest:]
        ends[1, 0, :rest] = down[-rest:]
        _add_vectors(*ends)
        out[-rest:] = ends[2, 0, :rest]
