"""Noise for any block of time, with the filter states that all earlier noise would have left there.

A block of noise is stored as its samples followed by MARGIN values, the first of which are the states. Mixing
across places then treats both alike.
"""

from typing import Any

import numpy as np
from numba import int64, uint64
from numba.types import float32, float64

from ...base.compiler import helper, kernel, reads, writes
from .noise import GROUP, draw
from .simd import lane_sum, load, repeat, store

MARGIN = 32
MAX_FILTERS = 4
_SAMPLE_STREAM = 0  # level l of the tree draws from stream l + 1
_PER_NODE = 2 * MAX_FILTERS
_LANES = 32


@helper
def _draw_nodes(key: int, level: int, first: int, last: int, out: Any) -> int:
    """Draw the normals of nodes first…last, and return where those of `first` begin."""
    first_group, last_group = first * _PER_NODE // GROUP, last * _PER_NODE // GROUP
    draw(key, level + 1, first_group, last_group - first_group + 1, out, 0, 0)
    return first * _PER_NODE - first_group * GROUP


@helper
def _advance(tree: Any, source: tuple[int, int], target: tuple[int, int], decay: Any, impact: Any) -> None:
    """The state after the node `source` is the state before `target`: x' = ρⁿx + Rᵀz."""
    for j in range(len(decay)):
        state = decay[j] * tree[source[0], source[1], 0, j]
        for i in range(j + 1):
            state += impact[i, j] * tree[source[0], source[1], 1, i]
        tree[target[0], target[1], 0, j] = state


@kernel(reads(uint64, 1), int64, reads(float64, 2), reads(float64, 3), reads(float64, 3), writes(float32, 4))
def block_borders(keys: Any, first: int, decays: Any, impacts: Any, splits: Any, out: Any) -> None:
    """Fill `out[place, block]` with the state before the block (0) and the block's drive z (1).

    Walks down the binary tree of `gaussian.FilterBank`, through the ancestors of the wanted blocks alone.
    """
    blocks, filters, top = out.shape[1], out.shape[3], len(splits)
    last = first + blocks - 1
    tree = np.zeros((2, blocks + 4, 2, filters))  # a level and the next take turns
    normals = np.empty((1, (blocks + 4) * _PER_NODE + 2 * GROUP), np.float32)
    for place in range(len(keys)):
        # A top node outlasts every filter's memory, so the one before it sets its state. Node −1 is stored first.
        side, origin = 0, (first >> top) - 1
        at = _draw_nodes(keys[place], top, origin + 1, (last >> top) + 1, normals)
        for node in range((last >> top) - origin + 1):
            for j in range(filters):
                tree[side, node, 1, j] = normals[0, at + node * _PER_NODE + j]
            if node > 0:
                _advance(tree, (side, node - 1), (side, node), decays[top], impacts[top])

        for level in range(top - 1, -1, -1):
            low, high = first >> (level + 1), last >> (level + 1)
            at = _draw_nodes(keys[place], level, low, high, normals)
            for node in range(high - low + 1):
                parent, left, right = node + low - origin, 2 * node, 2 * node + 1
                fresh = at + node * _PER_NODE
                for j in range(filters):
                    tree[1 - side, left, 0, j] = tree[side, parent, 0, j]
                    tree[1 - side, left, 1, j] = normals[0, fresh + j]
                    tree[1 - side, right, 1, j] = normals[0, fresh + filters + j]
                for j in range(filters):  # children = e + M(z − Mᵀe)
                    gap = tree[side, parent, 1, j]
                    for i in range(2 * filters):
                        gap -= splits[level, i, j] * normals[0, fresh + i]
                    for i in range(filters):
                        tree[1 - side, left, 1, i] += splits[level, i, j] * gap
                        tree[1 - side, right, 1, i] += splits[level, filters + i, j] * gap
                _advance(tree, (1 - side, left), (1 - side, right), decays[level], impacts[level])
            side, origin = 1 - side, 2 * low

        for block in range(blocks):
            for part in range(2):
                for j in range(filters):
                    out[place, block, part, j] = tree[side, first - origin + block, part, j]


@kernel(reads(uint64, 1), int64, reads(float32, 2), reads(float32, 4), writes(float32, 2))
def block_noise(keys: Any, first: int, basis: Any, borders: Any, out: Any) -> None:
    """n = u + Q(z − Qᵀu): white noise that takes the filters from each border's state to the next."""
    filters, size = basis.shape
    for place in range(len(keys)):
        for block in range(borders.shape[1]):
            start = block * (size + MARGIN)
            draw(keys[place], _SAMPLE_STREAM, (first + block) * size // GROUP, size // GROUP, out, place, start)
            store(out, place, start + size, repeat(0, np.float32, MARGIN))
            for j in range(filters):
                out[place, start + size + j] = borders[place, block, 0, j]
                products = repeat(0, np.float32, _LANES)
                for k in range(0, size, _LANES):
                    products = products + load(basis, j, k, _LANES) * load(out, place, start + k, _LANES)
                gap = np.float32(borders[place, block, 1, j] - lane_sum(products))
                for k in range(0, size, _LANES):
                    corrected = load(out, place, start + k, _LANES) + load(basis, j, k, _LANES) * gap
                    store(out, place, start + k, corrected)
