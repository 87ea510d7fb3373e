"""The Gaussian processes at any block of time: their noise, its filters, and the filters' states.

`block_borders` gives the states that all earlier noise would have left at a block's start, and
`block_noise` the noise that leads from there to the next. A block of noise is stored as its samples
followed by MARGIN values, the first of which are the states, so that mixing across places treats
both alike. `low_pass` then runs a recursive filter. Scintillation has a moving filter instead,
`convolve`.
"""

import numpy as np
from numba import boolean, int64, uint64
from numba.types import float32, float64

from ...base.arrays import Floats, Singles
from ...base.compiler import helper, kernel, reads, writes
from ...base.simd import Vector, lane_sum, load, repeat, spread, store
from .noise import GROUP, Keys, draw

MARGIN = 32
MAX_FILTERS = 4
_SAMPLE_STREAM = 0  # level l of the tree draws from stream l + 1
_PER_NODE = 2 * MAX_FILTERS
_LANES = 32
_PLACES, _BLOCKS = 8, 128  # in one walk down the tree
_NODES = _BLOCKS + 4  # the most that a level of it needs
_Bank = tuple[Floats, Floats, Floats]
_Scratch = tuple[Floats, Floats, Floats, Singles]
_SCAN = 16
_TAP_LANES = 64


@helper
def _draw_nodes(
    keys: Keys, level: int, first: int, last: int, drawn: Singles, normals: Floats
) -> None:
    """Fill `normals[node − first]` for the nodes first…last, with the places side by side."""
    first_group, last_group = first * _PER_NODE // GROUP, last * _PER_NODE // GROUP
    for place in range(len(keys)):
        draw(keys[place], level + 1, first_group, last_group - first_group + 1, drawn, place, 0)
    skipped = first * _PER_NODE - first_group * GROUP
    for place in range(len(keys)):
        for node in range(last - first + 1):
            for j in range(_PER_NODE):
                at = np.uintp(skipped + node * _PER_NODE + j)
                normals[node, j * _PLACES + place] = drawn[place, at]


@helper
def _get(table: Floats, node: int, index: int) -> Vector:
    return load(table, node, index * _PLACES, _PLACES)


@helper
def _put(table: Floats, node: int, index: int, value: Vector) -> None:
    store(table, node, index * _PLACES, value)


@helper
def _advance(states: Floats, drives: Floats, node: int, decay: Floats, impact: Floats) -> None:
    """Set the state before the next node to the one after this: x' = ρⁿx + Rᵀz."""
    for j in range(len(decay)):
        state = _get(states, node, j) @ decay[j]
        for i in range(j + 1):
            state = state + _get(drives, node, i) @ impact[i, j]
        _put(states, node + 1, j, state)


@helper
def _split(
    drives: Floats, parent: int, left: int, normals: Floats, node: int, split: Floats
) -> None:
    """Draw two children's drives from fresh normals e and their parent's z: e + M(z − Mᵀe)."""
    filters = split.shape[1]
    for j in range(filters):
        _put(drives, left, j, _get(normals, node, j))
        _put(drives, left + 1, j, _get(normals, node, filters + j))
    for j in range(filters):
        gap = _get(drives, parent, j)
        for i in range(2 * filters):
            gap = gap - _get(normals, node, i) @ split[i, j]
        for i in range(filters):
            _put(drives, left, i, _get(drives, left, i) + gap @ split[i, j])
            _put(drives, left + 1, i, _get(drives, left + 1, i) + gap @ split[filters + i, j])


@helper
def _walk(keys: Keys, first: int, bank: _Bank, scratch: _Scratch, out: Singles) -> None:
    """Go down the tree, through the ancestors of the wanted blocks alone."""
    decays, impacts, splits = bank
    states, drives, normals, drawn = scratch
    blocks = out.shape[1]
    filters = out.shape[3]
    top = len(splits)
    last = first + blocks - 1
    # A top node outlasts every filter's memory, so the one before it sets its state. Node −1 is
    # stored first.
    side, origin = 0, (first >> top) - 1
    _draw_nodes(keys, top, origin + 1, (last >> top) + 1, drawn, normals)
    states[0] = 0
    for node in range((last >> top) - origin + 1):
        for j in range(filters):
            _put(drives, node, j, _get(normals, node, j))
        _advance(states, drives, node, decays[top], impacts[top])

    for level in range(top - 1, -1, -1):
        low, high = first >> (level + 1), last >> (level + 1)
        _draw_nodes(keys, level, low, high, drawn, normals)
        for node in range(high - low + 1):
            parent = side + node + low - origin
            left = _NODES - side + 2 * node
            for j in range(filters):
                _put(states, left, j, _get(states, parent, j))
            _split(drives, parent, left, normals, node, splits[level])
            _advance(states, drives, left, decays[level], impacts[level])
        side, origin = _NODES - side, 2 * low

    for place in range(len(keys)):
        for block in range(blocks):
            for j in range(filters):
                out[place, block, 0, j] = states[side + first - origin + block, j * _PLACES + place]
                out[place, block, 1, j] = drives[side + first - origin + block, j * _PLACES + place]


@kernel(
    reads(uint64, 1),
    int64,
    reads(float64, 2),
    reads(float64, 3),
    reads(float64, 3),
    writes(float32, 4),
)
def block_borders(
    keys: Keys, first: int, decays: Floats, impacts: Floats, splits: Floats, out: Singles
) -> None:
    """Fill `out[place, block]` with the state before the block (0) and the block's drive z (1).

    They come from the binary tree of `gaussian.FilterBank`. Its products are `@`, since generator 1
    rounds each.
    """
    levels = 2 * _NODES, MAX_FILTERS * _PLACES  # one and the next take turns in the two halves
    drawn = np.empty((_PLACES, _NODES * _PER_NODE + 2 * GROUP), np.float32)
    scratch = np.zeros(levels), np.zeros(levels), np.zeros((_NODES, _PER_NODE * _PLACES)), drawn
    bank = decays, impacts, splits
    for place in range(0, len(keys), _PLACES):
        for block in range(0, out.shape[1], _BLOCKS):
            part = out[place : place + _PLACES, block : block + _BLOCKS]
            _walk(keys[place : place + _PLACES], first + block, bank, scratch, part)


@kernel(reads(uint64, 1), int64, reads(float32, 2), reads(float32, 4), writes(float32, 2))
def block_noise(keys: Keys, first: int, basis: Singles, borders: Singles, out: Singles) -> None:
    """Draw white noise that takes the filters from each border's state to the next.

    It is n = u + Q(z − Qᵀu), for fresh normals u and the block's drive z.
    """
    filters, size = basis.shape
    for place in range(len(keys)):
        for block in range(borders.shape[1]):
            start = block * (size + MARGIN)
            first_group = (first + block) * size // GROUP
            draw(keys[place], _SAMPLE_STREAM, first_group, size // GROUP, out, place, start)
            store(out, place, start + size, repeat(0, np.float32, MARGIN))
            for j in range(filters):
                out[place, start + size + j] = borders[place, block, 0, j]
                products = repeat(0, np.float32, _LANES)
                for k in range(0, size, _LANES):
                    direction = load(basis, j, k, _LANES)
                    products = products + direction * load(out, place, start + k, _LANES)
                gap = np.float32(borders[place, block, 1, j] - lane_sum(products))
                for k in range(0, size, _LANES):
                    noise = load(out, place, start + k, _LANES)
                    store(out, place, start + k, noise + load(basis, j, k, _LANES) * gap)


@kernel(reads(float32, 2), int64, int64, float64, float64, boolean, writes(float32, 2))
def low_pass(
    noise: Singles, size: int, index: int, rho: float, weight: float, add: bool, out: Singles
) -> None:
    """Put or add γX in `out`, with X[k] = ρX[k−1] + √(1−ρ²)·n[k] (P.1853-2 eq. 4, 15 and 26).

    `index` is the filter's place in each block's margin. Sixteen samples at a time go through a
    prefix sum. float32 is enough because every block starts afresh from its margin, and because 1 −
    ρᵏ is used for ρᵏ.
    """
    gain = weight * np.sqrt((1 - rho) * (1 + rho))
    table = np.zeros((5, _SCAN), np.float32)
    for k in range(_SCAN):
        for level in range(4):
            if k >> level & 1:
                table[level, k] = rho ** (k % (1 << level) + 1)
        table[4, k] = rho ** (k + 1) - 1
    by_1 = load(table, 0, 0, _SCAN)
    by_2 = load(table, 1, 0, _SCAN)
    by_4 = load(table, 2, 0, _SCAN)
    by_8 = load(table, 3, 0, _SCAN)
    loss = load(table, 4, 0, _SCAN)
    stride_loss = table[4, _SCAN - 1]
    for row in range(out.shape[0]):
        for block in range(out.shape[1] // size):
            source = block * (size + MARGIN)
            target = block * size
            state = repeat(weight * noise[row, source + size + index], np.float32, _SCAN)
            for k in range(0, size, _SCAN):
                fresh = load(noise, row, source + k, _SCAN) * gain
                fresh = fresh + spread(fresh, 1) * by_1
                fresh = fresh + spread(fresh, 2) * by_2
                fresh = fresh + spread(fresh, 4) * by_4
                fresh = fresh + spread(fresh, 8) * by_8
                value = state + (fresh + state * loss)
                state = state + (spread(fresh, _SCAN) + state * stride_loss)
                if add:
                    value = value + load(out, row, target + k, _SCAN)
                store(out, row, target + k, value)


@kernel(reads(float32, 2), reads(float32, 1), writes(float32, 2))
def convolve(noise: Singles, taps: Singles, out: Singles) -> None:
    """Filter `noise`, which ends where `out` ends and starts early enough for the taps."""
    lead = noise.shape[1] - out.shape[1]
    for row in range(out.shape[0]):
        for k in range(0, out.shape[1], _TAP_LANES):
            total = repeat(0, np.float32, _TAP_LANES)
            for age in range(len(taps)):
                total = total + load(noise, row, lead + k - age, _TAP_LANES) * taps[age]
            store(out, row, k, total)
