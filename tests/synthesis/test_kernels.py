"""The compiled building blocks, each beside its plain form."""

import numba
import numpy as np
import pytest
from scipy import special, stats

from tropo_xr.base import simd
from tropo_xr.synthesis import spatial
from tropo_xr.synthesis.kernels import elementary, mixing, noise


def plain_philox(counter, key):
    words, keys = list(counter), list(key)
    for _ in range(10):
        first, second = words[0] * 0xD2511F53, words[2] * 0xCD9E8D57
        words = [
            second >> 32 ^ words[1] ^ keys[0],
            second % 2**32,
            first >> 32 ^ words[3] ^ keys[1],
            first % 2**32,
        ]
        keys = [(keys[0] + 0x9E3779B9) % 2**32, (keys[1] + 0xBB67AE85) % 2**32]
    return words


@numba.njit
def compiled_philox(c, key, out):
    words = noise.philox(
        (
            simd.repeat(c[0], np.int64, 8),
            simd.repeat(c[1], np.int64, 8),
            simd.repeat(c[2], np.int64, 8),
            simd.repeat(c[3], np.int64, 8),
        ),
        key,
    )
    for word in range(4):
        simd.store(out, word, 0, simd.reinterpret(words[word], np.float32))


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [  # Random123's known answers for Philox4x32-10
        ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([0xFFFFFFFF] * 4, [0xFFFFFFFF] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            [0xA4093822, 0x299F31D0],
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_philox_gives_its_published_vectors(counter, key, expected):
    out = np.empty((4, 8), np.float32)
    compiled_philox(np.array(counter), np.uint64(key[0] + (key[1] << 32)), out)
    assert out.view(np.uint32)[:, 0].tolist() == plain_philox(counter, key) == expected


def test_noise_is_box_muller_in_the_stated_layout():
    key, group, out = 0x0123456789ABCDEF, 2**30 + 5, np.empty((1, 64), np.float32)
    noise.white_noise(np.array([key], np.uint64), 3, 64 * group, out)
    counters = range(16 * group, 16 * group + 16)
    words = np.array(
        [plain_philox([c % 2**32, c >> 32, 3, 0], [key % 2**32, key >> 32]) for c in counters],
        np.uint32,
    )
    radial, angular = words[:8].T.ravel(), words[8:].T.ravel().view(np.int32)
    radius = np.sqrt(-2 * np.log(((radial >> 1) + 0.5) / 2**31)) * np.where(radial & 1, -1, 1)
    angle = np.pi * angular / 2**32
    np.testing.assert_allclose(
        out[0], np.concatenate([radius * np.cos(angle), radius * np.sin(angle)]), atol=5e-6
    )


@pytest.mark.slow
def test_noise_has_normal_tails():
    out, levels = np.empty((4, 2**23), np.float32), np.array([1, 2, 3, 4, 4.5, 5])
    noise.white_noise(np.arange(4, dtype=np.uint64), 0, 0, out)
    for counts in (
        [(out > level).sum() for level in levels],
        [(out < -level).sum() for level in levels],
    ):
        chances = stats.binom.cdf(counts, out.size, special.ndtr(-levels))
        assert ((chances > 1e-4) & (chances < 1 - 1e-4)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "plain", "values", "tolerance"),
    [
        (elementary.exp, np.exp, np.linspace(-20, 20, 4096), {"rtol": 3e-6}),
        (elementary.log, np.log, np.geomspace(1e-30, 1e10, 4096), {"rtol": 1e-6}),
        (
            elementary.normal_tail,
            lambda x: special.ndtr(-abs(x)),
            np.linspace(-7, 7, 4096),
            {"rtol": 1e-5},
        ),
        (
            elementary.normal_tail_inverse,
            lambda p: -special.ndtri(p),
            np.geomspace(1e-15, 0.5, 4096),
            {"atol": 2e-5},
        ),
    ],
)
def test_elementary_functions(function, plain, values, tolerance):
    @numba.njit
    def apply(x, out):
        for k in range(0, x.shape[1], 32):
            simd.store(out, 0, k, function(simd.load(x, 0, k, 32)))

    x = values.astype(np.float32)[None]
    out = np.empty_like(x)
    apply(x, out)
    np.testing.assert_allclose(out, plain(x.astype(float)), **tolerance)


@pytest.mark.parametrize("places", [2, 6, 7, 41])
def test_dense_mixing_is_a_triangular_product(places):
    generator = np.random.default_rng(places)
    factor, white = (
        np.tril(generator.normal(size=(places, places))),
        generator.normal(size=(places, 160)).astype("f4"),
    )
    out = np.empty_like(white)
    mixing.mix_dense(spatial.pack_panels(factor), white, out)
    np.testing.assert_allclose(out, factor @ white, atol=2e-5)
