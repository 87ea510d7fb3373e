"""Places, their noise keys, and the mixing that correlates their noise.

Up to `MAX_EXACT_PLACES`, noise is multiplied by the Cholesky factor of the correlation. More places
get a sparse inverse factor (Vecchia's approximation): they are taken in max-min order, and each is
conditioned on its nearest predecessors alone.
"""

import functools
import hashlib
import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from ..base.arrays import Floats, Integers
from ..base.geometry import EARTH_RADIUS, DistanceLaw, distance
from ..maps.interpolation import unit_vectors
from .kernels import NEIGHBOURS, PANEL

if TYPE_CHECKING:
    from scipy.spatial import KDTree

MAX_EXACT_PLACES = 2000
_PER_DEGREE = 10**6  # places are told apart to a millionth of a degree, about 0.1 m
_BATCH = 64
# Quarter metres: squared distances are exact, so ties fall alike everywhere.
_QUANTA = 4000 * EARTH_RADIUS


@dataclass(frozen=True)
class DenseMixer:
    """Mixes by the exact factor, as `pack_panels` packs it."""

    panels: NDArray[np.float32]

    def mix(self, white: NDArray[np.float32], out: NDArray[np.float32]) -> None:
        from .kernels.mixing import mix_dense

        mix_dense(self.panels, white, out)


class SparseFactor(NamedTuple):
    """The arguments of `mix_sparse`. All but `order` are by rank in that order."""

    order: NDArray[np.int32]
    neighbours: NDArray[np.int32]
    weights: NDArray[np.float32]
    own: NDArray[np.float32]
    scale: NDArray[np.float32]


@dataclass(frozen=True)
class SparseMixer:
    """Mixes by the sparse approximation."""

    factor: SparseFactor

    def mix(self, white: NDArray[np.float32], out: NDArray[np.float32]) -> None:
        from .kernels.mixing import mix_sparse

        mix_sparse(*self.factor, white, out)


Mixer = DenseMixer | SparseMixer


def identify(lat: Floats, lon: Floats, *angles: Floats) -> tuple[Integers, Integers]:
    """Return the distinct places, and each link's row among them. With `angles`, they are paths.

    The places are whole millionths of a degree, in the order of their first appearance.
    """
    whole = np.round(np.stack([lat, lon, *angles], axis=1) * _PER_DEGREE).astype(np.int64)
    is_pole = np.abs(whole[:, 0]) == 90 * _PER_DEGREE
    whole[:, 1] = np.where(is_pole, 0, whole[:, 1] % (360 * _PER_DEGREE))
    _, first, inverse = np.unique(whole, axis=0, return_index=True, return_inverse=True)
    return whole[np.sort(first)], np.argsort(np.argsort(first))[inverse.ravel()]


def noise_keys(seed: int, noise: str, places: Integers) -> NDArray[np.uint64]:
    """Return a key for each place by where it is, so that other places never share its noise."""
    prefix = f"{seed} {noise} ".encode()
    digests = (
        hashlib.blake2b(prefix + row.tobytes(), digest_size=8).digest()
        for row in places.astype("<i8")
    )
    return np.frombuffer(b"".join(digests), "<u8").astype(np.uint64)


def pack_panels(factor: NDArray[np.floating]) -> NDArray[np.float32]:
    """Pack a lower triangle for `mix_dense`: a panel of rows at a time, column by column."""
    padded = np.pad(factor, (0, -len(factor) % PANEL))
    panels = [
        padded[top : top + PANEL, : top + PANEL].T.ravel() for top in range(0, len(padded), PANEL)
    ]
    packed = np.concatenate(panels)
    packed = np.where(np.abs(packed) < 1e-20, 0, packed)  # subnormal products are slow
    return packed.astype(np.float32)


def _tree(points: Floats) -> "KDTree":
    from scipy.spatial import KDTree  # slow to import, and only large grids need it

    return KDTree(points)


def _max_min_order(points: Floats) -> NDArray[np.intp]:
    """Order the points so that each is the one farthest from all before it."""
    tree = _tree(points)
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
    """Return each point's nearest earlier ones, padded with −1 where there are too few."""
    found = np.full((len(points), NEIGHBOURS), -1, np.int32)
    for rank in range(1, NEIGHBOURS + 1):
        found[rank, :rank] = np.arange(rank)
    start = NEIGHBOURS + 1
    while start < len(points):
        stop = min(start + start // 4, len(points))
        tree = _tree(points[:stop])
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
    """Return the great-circle km among each place's neighbours and the place, which is last."""
    local = vectors[np.column_stack([neighbours, ranks])] - vectors[ranks, None]
    products = local @ local.transpose(0, 2, 1)
    squares = np.einsum("bii->bi", products)
    chords = np.sqrt(np.maximum(squares[:, :, None] + squares[:, None, :] - 2 * products, 0))
    return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chords / 2, 1))


def sparse_factors(
    lat: Floats, lon: Floats, laws: Sequence[Callable[[Floats], Floats]]
) -> list[SparseFactor]:
    """Return a factor for each law of correlation against distance in km."""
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
    dependency_order(neighbours, _tree(vectors).indices.astype(np.int32), ranks)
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


@functools.lru_cache(maxsize=4)
def _mixers(packed_places: bytes, laws: tuple[DistanceLaw, ...]) -> dict[DistanceLaw, Mixer]:
    lat, lon = np.frombuffer(packed_places, np.int64).reshape(-1, 2).T / _PER_DEGREE
    with threadpool_limits(1, user_api="blas"):  # more threads would round differently
        if len(lat) > MAX_EXACT_PLACES:
            factors = sparse_factors(lat, lon, laws)
            return {law: SparseMixer(factor) for law, factor in zip(laws, factors, strict=True)}
        km = distance(lat[:, None], lon[:, None], lat, lon)
        return {law: DenseMixer(pack_panels(np.linalg.cholesky(law(km)))) for law in laws}


def mixers(places: Integers, laws: tuple[DistanceLaw, ...]) -> dict[DistanceLaw, Mixer]:
    """Return a mixer for each law (P.1853-2 eq. 10, 22 and 32), or none for a single place.

    All places have the same filters, so the noise takes the process's correlation.
    """
    return _mixers(places.tobytes(), laws) if len(places) > 1 and laws else {}
