"""Products with a triangular factor of the correlation between places.

These are not BLAS calls because BLAS sums in an order that depends on shapes and on a thread count that is
shared by the whole process.
"""

from typing import Any

import numpy as np
from numba.types import float32, int32

from ...base.compiler import helper, kernel, reads, writes
from . import NEIGHBOURS, PANEL
from .elementary import absolute
from .simd import Vector, any_lane, load, repeat, store

_LANES = 16
_STRIPS = 4  # columns are copied this many vectors at a time, to stay in the second-level cache
_SPARSE_LANES = 32
_NEGLIGIBLE = 1e-5


@helper
def _store_row(out: Any, row: int, column: int, value: Vector) -> None:
    if row < out.shape[0]:
        store(out, row, column, value)


@kernel(reads(float32, 1), reads(float32, 2), writes(float32, 2))
def mix_dense(panels: Any, noise: Any, out: Any) -> None:
    """out = C · noise (P.1853-2 eq. 11, 23 and 33), with C packed by `spatial.pack_panels`."""
    places, length = noise.shape
    padded = -(-places // PANEL) * PANEL
    strips = np.zeros((_STRIPS, padded * _LANES), np.float32)
    factor = np.ascontiguousarray(panels)
    for start in range(0, length, _STRIPS * _LANES):
        count = min(_STRIPS, (length - start) // _LANES)
        for place in range(places):
            for strip in range(count):
                store(
                    strips,
                    strip,
                    place * _LANES,
                    load(noise, place, start + strip * _LANES, _LANES),
                )
        offset = 0
        for top in range(0, places, PANEL):
            for strip in range(count):
                s0 = s1 = s2 = s3 = s4 = s5 = repeat(0, np.float32, _LANES)
                for j in range(top + PANEL):
                    n, at = load(strips, strip, j * _LANES, _LANES), offset + j * PANEL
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
    order: Any, neighbours: Any, weights: Any, own: Any, scale: Any, noise: Any, out: Any
) -> None:
    """Each place in `order` is a weighted sum of NEIGHBOURS earlier ones and of its own noise."""
    memory = np.empty((len(order) + 1) * _SPARSE_LANES, np.float32)
    skipped = (
        64 - np.int64(memory.ctypes.data) % 64
    ) // 4  # so that no vector spans two lines of cache
    done = memory[skipped : skipped + len(order) * _SPARSE_LANES].reshape(len(order), _SPARSE_LANES)
    for column in range(0, noise.shape[1], _SPARSE_LANES):
        for rank in range(len(order)):
            store(done, rank, 0, load(noise, order[rank], column, _SPARSE_LANES) * own[rank])
        for rank in range(len(order)):
            even, odd = load(done, rank, 0, _SPARSE_LANES), repeat(0, np.float32, _SPARSE_LANES)
            for j in range(0, NEIGHBOURS, 2):  # a constant, so that the loop is unrolled
                even = even + load(done, neighbours[rank, j], 0, _SPARSE_LANES) * weights[rank, j]
                odd = (
                    odd
                    + load(done, neighbours[rank, j + 1], 0, _SPARSE_LANES) * weights[rank, j + 1]
                )
            store(done, rank, 0, even + odd)
            store(out, order[rank], column, (even + odd) * scale[rank])


@kernel(reads(int32, 2), reads(float32, 2), reads(float32, 1), writes(float32, 1))
def implied_variances(neighbours: Any, weights: Any, own: Any, out: Any) -> None:
    """Each place's variance under a sparse factor: the sum of its squared loadings on all earlier noise.

    Loadings die away with distance. Those too small to matter are not followed, which keeps the work near linear.
    """
    padded = np.zeros((1, len(own) + _SPARSE_LANES), np.float32)
    loadings = padded[0]
    for rank in range(len(own)):
        loadings[rank], variance = 1, 0.0
        for first in range(rank - rank % _SPARSE_LANES, -1, -_SPARSE_LANES):
            if not any_lane(absolute(load(padded, 0, first, _SPARSE_LANES)) > 0.0):
                continue
            for earlier in range(first + _SPARSE_LANES - 1, first - 1, -1):
                loading = loadings[earlier]
                if loading != 0:
                    variance += (loading * own[earlier]) ** 2
                    if abs(loading) > _NEGLIGIBLE:
                        for j in range(neighbours.shape[1]):
                            loadings[np.uintp(neighbours[earlier, j])] += (
                                loading * weights[earlier, j]
                            )
                    loadings[earlier] = 0
        out[rank] = variance


@kernel(reads(int32, 2), reads(int32, 1), writes(int32, 1))
def dependency_order(neighbours: Any, wanted: Any, out: Any) -> None:
    """The ranks as near to the `wanted` order as they can be with each after its neighbours."""
    followed, path, count = np.zeros(len(wanted), np.int64), np.empty(len(wanted) + 1, np.int64), 0
    for first in wanted:
        path[0], depth = first, int(followed[first] == 0)
        while depth:
            rank = path[depth - 1]
            followed[rank] += 1
            if followed[rank] > neighbours.shape[1]:
                out[count] = rank
                count, depth = count + 1, depth - 1
            else:
                path[depth] = neighbours[rank, followed[rank] - 1]
                depth += followed[path[depth]] == 0
