"""Products with a triangular factor of the correlation between places.

These are not BLAS calls because BLAS sums in an order that depends on shapes and on a thread count
that is shared by the whole process.
"""

import numpy as np
from numba.types import float32, int32
from numpy.typing import NDArray

from ...base.arrays import Int32s, Singles
from ...base.compiler import helper, kernel, reads, writes
from ...base.simd import Vector, any_lane, load, repeat, store
from . import NEIGHBOURS, PANEL
from .elementary import absolute

_LANES = 16
_STRIPS = 4  # columns are copied this many vectors at a time, to stay in the second-level cache
_SPARSE_LANES = 32
_NEGLIGIBLE = 1e-5


@helper
def _store_row(out: Singles, row: int, column: int, value: Vector) -> None:
    if row < out.shape[0]:
        store(out, row, column, value)


@kernel(reads(float32, 1), reads(float32, 2), writes(float32, 2))
def mix_dense(panels: Singles, noise: Singles, out: Singles) -> None:
    """out = C · noise (P.1853-2 eq. 11, 23 and 33), with C packed by `spatial.pack_panels`."""
    places, length = noise.shape
    padded = -(-places // PANEL) * PANEL
    strips = np.zeros((_STRIPS, padded * _LANES), np.float32)
    factor = np.ascontiguousarray(panels)
    for start in range(0, length, _STRIPS * _LANES):
        count = min(_STRIPS, (length - start) // _LANES)
        for place in range(places):
            for strip in range(count):
                values = load(noise, place, start + strip * _LANES, _LANES)
                store(strips, strip, place * _LANES, values)
        offset = 0
        for top in range(0, places, PANEL):
            for strip in range(count):
                s0 = s1 = s2 = s3 = s4 = s5 = repeat(0, np.float32, _LANES)
                for j in range(top + PANEL):
                    n = load(strips, strip, j * _LANES, _LANES)
                    at = offset + j * PANEL
                    s0 = s0 + n * factor[np.uintp(at)]  # unsigned: no test for a negative index
                    s1 = s1 + n * factor[np.uintp(at + 1)]
                    s2 = s2 + n * factor[np.uintp(at + 2)]
                    s3 = s3 + n * factor[np.uintp(at + 3)]
                    s4 = s4 + n * factor[np.uintp(at + 4)]
                    s5 = s5 + n * factor[np.uintp(at + 5)]
                column = start + strip * _LANES
                _store_row(out, top, column, s0)
                _store_row(out, top + 1, column, s1)
                _store_row(out, top + 2, column, s2)
                _store_row(out, top + 3, column, s3)
                _store_row(out, top + 4, column, s4)
                _store_row(out, top + 5, column, s5)
            offset += (top + PANEL) * PANEL


@kernel(
    reads(int32, 1),
    reads(int32, 2, "C"),
    reads(float32, 2, "C"),
    reads(float32, 1),
    reads(float32, 1),
    reads(float32, 2),
    writes(float32, 2),
)
def mix_sparse(
    order: Int32s,
    neighbours: Int32s,
    weights: Singles,
    own: Singles,
    scale: Singles,
    noise: Singles,
    out: Singles,
) -> None:
    """Make each place in `order` a weighted sum of NEIGHBOURS earlier ones and its own noise."""
    memory = np.empty((len(order) + 1) * _SPARSE_LANES, np.float32)
    # So that no vector spans two lines of cache
    skipped = (64 - np.int64(memory.ctypes.data) % 64) // 4
    done = memory[skipped : skipped + len(order) * _SPARSE_LANES].reshape(len(order), _SPARSE_LANES)
    for column in range(0, noise.shape[1], _SPARSE_LANES):
        for rank in range(len(order)):
            store(done, rank, 0, load(noise, order[rank], column, _SPARSE_LANES) * own[rank])
        for rank in range(len(order)):
            even = load(done, rank, 0, _SPARSE_LANES)
            odd = repeat(0, np.float32, _SPARSE_LANES)
            for j in range(0, NEIGHBOURS, 2):  # a constant, so that the loop is unrolled
                first = load(done, neighbours[rank, j], 0, _SPARSE_LANES)
                even = even + first * weights[rank, j]
                second = load(done, neighbours[rank, j + 1], 0, _SPARSE_LANES)
                odd = odd + second * weights[rank, j + 1]
            store(done, rank, 0, even + odd)
            store(out, order[rank], column, (even + odd) * scale[rank])


@kernel(reads(int32, 2), reads(float32, 2), reads(float32, 1), writes(float32, 1))
def implied_variances(neighbours: Int32s, weights: Singles, own: Singles, out: Singles) -> None:
    """Work out each place's variance under a sparse factor.

    That is the sum of its squared loadings on all earlier noise. Loadings die away with distance.
    Those too small to matter are not followed, which keeps the work near linear.
    """
    padded = np.zeros((1, len(own) + _SPARSE_LANES), np.float32)
    loadings = padded[0]
    for rank in range(len(own)):
        loadings[rank] = 1
        variance = 0.0
        for first in range(rank - rank % _SPARSE_LANES, -1, -_SPARSE_LANES):
            if not any_lane(absolute(load(padded, 0, first, _SPARSE_LANES)) > 0.0):
                continue
            for earlier in range(first + _SPARSE_LANES - 1, first - 1, -1):
                loading = loadings[earlier]
                if loading != 0:
                    variance += (loading * own[earlier]) ** 2
                    if abs(loading) > _NEGLIGIBLE:
                        for j in range(neighbours.shape[1]):
                            neighbour = np.uintp(neighbours[earlier, j])
                            loadings[neighbour] += loading * weights[earlier, j]
                    loadings[earlier] = 0
        out[rank] = variance


@kernel(reads(int32, 2), reads(int32, 1), writes(int32, 1))
def dependency_order(neighbours: Int32s, wanted: Int32s, out: NDArray[np.integer]) -> None:
    """Order the ranks as near to `wanted` as they can be with each after its neighbours."""
    followed = np.zeros(len(wanted), np.int64)
    path = np.empty(len(wanted) + 1, np.int64)
    count = 0
    for first in wanted:
        path[0] = first
        depth = int(followed[first] == 0)
        while depth:
            rank = path[depth - 1]
            followed[rank] += 1
            if followed[rank] > neighbours.shape[1]:
                out[count] = rank
                count += 1
                depth -= 1
            else:
                path[depth] = neighbours[rank, followed[rank] - 1]
                depth += followed[path[depth]] == 0
