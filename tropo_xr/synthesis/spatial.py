"""Places, their noise keys, and the exact factor of the correlation between them."""

import functools
import hashlib
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from ..base.arrays import Integers
from ..base.geometry import DistanceLaw, distance
from ..base.glossary import Floats
from .kernels import PANEL

if TYPE_CHECKING:
    from .sparse import SparseFactor

MAX_EXACT_PLACES = 2000
_PER_DEGREE = 10**6  # places are told apart to a millionth of a degree, about 0.1 m


@dataclass(frozen=True)
class DenseMixer:
    panels: NDArray[np.float32]

    def mix(self, white: NDArray[np.float32], out: NDArray[np.float32]) -> None:
        from .kernels.mixing import mix_dense

        mix_dense(self.panels, white, out)


@dataclass(frozen=True)
class SparseMixer:
    factor: "SparseFactor"

    def mix(self, white: NDArray[np.float32], out: NDArray[np.float32]) -> None:
        from .kernels.mixing import mix_sparse

        mix_sparse(*self.factor, white, out)


Mixer = DenseMixer | SparseMixer


def identify(lat: Floats, lon: Floats, *angles: Floats) -> tuple[Integers, Integers]:
    """The distinct places, or paths, as whole numbers in order of first appearance, and each link's
    row in them.
    """
    whole = np.round(np.stack([lat, lon, *angles], axis=1) * _PER_DEGREE).astype(np.int64)
    is_pole = np.abs(whole[:, 0]) == 90 * _PER_DEGREE
    whole[:, 1] = np.where(is_pole, 0, whole[:, 1] % (360 * _PER_DEGREE))
    _, first, inverse = np.unique(whole, axis=0, return_index=True, return_inverse=True)
    return whole[np.sort(first)], np.argsort(np.argsort(first))[inverse.ravel()]


def noise_keys(seed: int, noise: str, places: Integers) -> NDArray[np.uint64]:
    """Keyed by where a place is, not by its row, so that runs at other places never share noise."""
    prefix = f"{seed} {noise} ".encode()
    digests = (
        hashlib.blake2b(prefix + row.tobytes(), digest_size=8).digest()
        for row in places.astype("<i8")
    )
    return np.frombuffer(b"".join(digests), "<u8").astype(np.uint64)


def pack_panels(factor: NDArray[np.floating]) -> NDArray[np.float32]:
    """A lower triangle as `mix_dense` reads it: a panel of rows at a time, column by column."""
    padded = np.pad(factor, (0, -len(factor) % PANEL))
    panels = [
        padded[top : top + PANEL, : top + PANEL].T.ravel() for top in range(0, len(padded), PANEL)
    ]
    packed = np.concatenate(panels)
    packed = np.where(np.abs(packed) < 1e-20, 0, packed)  # subnormal products are slow
    return packed.astype(np.float32)


@functools.lru_cache(maxsize=4)
def _mixers(packed_places: bytes, laws: tuple[DistanceLaw, ...]) -> dict[DistanceLaw, Mixer]:
    lat, lon = np.frombuffer(packed_places, np.int64).reshape(-1, 2).T / _PER_DEGREE
    with threadpool_limits(1, user_api="blas"):  # more threads would round differently
        if len(lat) > MAX_EXACT_PLACES:
            from .sparse import sparse_factors

            factors = sparse_factors(lat, lon, laws)
            return {law: SparseMixer(factor) for law, factor in zip(laws, factors, strict=True)}
        km = distance(lat[:, None], lon[:, None], lat, lon)
        return {law: DenseMixer(pack_panels(np.linalg.cholesky(law(km)))) for law in laws}


def mixers(places: Integers, laws: tuple[DistanceLaw, ...]) -> dict[DistanceLaw, Mixer]:
    """P.1853-2 eq. 10, 22 and 32.

    All places have the same filters, so the noise takes the process's correlation.
    """
    return _mixers(places.tobytes(), laws) if len(places) > 1 and laws else {}
