"""A sparse inverse Cholesky factor (Vecchia's approximation), for more places than an exact factor
can serve.

Places are taken in max-min order, and each is conditioned on its nearest predecessors alone.
"""

import heapq
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..base.geometry import EARTH_RADIUS
from ..base.glossary import Floats
from ..maps.interpolation import unit_vectors
from .kernels import NEIGHBOURS

_BATCH = 64
# Quarter metres: squared distances are exact, so ties fall alike everywhere.
_QUANTA = 4000 * EARTH_RADIUS


class SparseFactor(NamedTuple):
    """The arguments of `mix_sparse`. All but `order` are by rank in that order."""

    order: NDArray[np.int32]
    neighbours: NDArray[np.int32]
    weights: NDArray[np.float32]
    own: NDArray[np.float32]
    scale: NDArray[np.float32]


def _max_min_order(points: Floats) -> NDArray[np.intp]:
    """Each next place is the one farthest from all before it."""
    tree = KDTree(points)
    order = [0]
    gaps = ((points - points[0]) ** 2).sum(axis=1)
    queue = [(-gap, index) for index, gap in enumerate(gaps.tolist()) if index]
    heapq.heapify(queue)
    while queue:
        claimed, index = heapq.heappop(queue)
        if -claimed > gaps[index]:  # a nearer place has been taken since
            heapq.heappush(queue, (-float(gaps[index]), index))
            continue
        order.append(index)
        near = np.array(tree.query_ball_point(points[index], np.sqrt(gaps[index]) + 1))
        gaps[near] = np.minimum(gaps[near], ((points[near] - points[index]) ** 2).sum(axis=1))
    return np.array(order)


def _nearest_predecessors(points: Floats) -> NDArray[np.int32]:
    """Padded with −1 for the first places, which have too few."""
    found = np.full((len(points), NEIGHBOURS), -1, np.int32)
    for rank in range(1, NEIGHBOURS + 1):
        found[rank, :rank] = np.arange(rank)
    start = NEIGHBOURS + 1
    while start < len(points):
        stop = min(start + start // 4, len(points))
        tree = KDTree(points[:stop])
        pending = np.arange(start, stop)
        count = 2 * NEIGHBOURS
        while len(pending):
            distances, candidates = map(np.asarray, tree.query(points[pending], k=min(count, stop)))
            usable = np.where(candidates < pending[:, None], distances, np.inf)
            best = np.lexsort((candidates, usable))[:, :NEIGHBOURS]
            found[pending] = np.take_along_axis(candidates, best, axis=1)
            # Settled once no place beyond the candidates could be as near as the last one taken.
            settled = np.take_along_axis(usable, best[:, -1:], axis=1)[:, 0] < distances[:, -1]
            pending = pending[~(settled | (count >= stop))]
            count *= 2
        start = stop
    return found


def _distances(vectors: Floats, ranks: NDArray[np.intp], neighbours: NDArray[np.int32]) -> Floats:
    """Great-circle km among each place (last) and its neighbours."""
    local = vectors[np.column_stack([neighbours, ranks])] - vectors[ranks, None]
    products = local @ local.transpose(0, 2, 1)
    squares = np.einsum("bii->bi", products)
    chords = np.sqrt(np.maximum(squares[:, :, None] + squares[:, None, :] - 2 * products, 0))
    return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chords / 2, 1))


def sparse_factors(
    lat: Floats, lon: Floats, laws: Sequence[Callable[[Floats], Floats]]
) -> list[SparseFactor]:
    from .kernels.mixing import dependency_order, implied_variances

    vectors = unit_vectors(lat, lon)
    points = np.round(vectors * _QUANTA)
    order = _max_min_order(points)
    neighbours = _nearest_predecessors(points[order])
    vectors = vectors[order]
    weights = np.empty((len(laws), *neighbours.shape))
    own = np.empty((len(laws), len(order)))
    for start in range(0, len(order), _BATCH):
        ranks = np.arange(start, min(start + _BATCH, len(order)))
        km = _distances(vectors, ranks, neighbours[ranks])
        if start < NEIGHBOURS:  # padding is infinitely far from everything, and so gets no weight
            padding = np.pad(neighbours[ranks] < 0, ((0, 0), (0, 1)))
            with_padding = padding[:, :, None] | padding[:, None, :]
            km[with_padding & ~np.eye(NEIGHBOURS + 1, dtype=bool)] = np.inf
        for index, law in enumerate(laws):
            correlation = law(km)
            with_place = correlation[:, :-1, -1]
            solved = np.linalg.solve(correlation[:, :-1, :-1], with_place[..., None])
            weights[index, ranks] = solved[..., 0]
            explained = (weights[index, ranks] * with_place).sum(axis=1)
            own[index, ranks] = np.sqrt(np.maximum(1 - explained, 0))
    neighbours = np.maximum(neighbours, 0)
    # Mixing goes from one place to the next, so that neighbours are still in cache. No sum changes.
    ranks = np.empty(len(order), np.int32)
    dependency_order(neighbours, KDTree(vectors).indices.astype(np.int32), ranks)
    moved = np.argsort(ranks).astype(np.int32)[neighbours[ranks]]
    factors = []
    for law_weights, law_own in zip(
        weights.astype(np.float32), own.astype(np.float32), strict=True
    ):
        variances = np.empty(len(order), np.float32)
        implied_variances(neighbours, law_weights, law_own, variances)
        parts = (part[ranks] for part in (law_weights, law_own, variances**-0.5))
        factors.append(SparseFactor(order[ranks].astype(np.int32), moved, *parts))
    return factors
