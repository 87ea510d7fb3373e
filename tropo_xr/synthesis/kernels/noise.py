"""White Gaussian noise as a pure function of key, stream and position.

It is Philox4x32-10 through Box–Muller. Samples come in groups of 64, from 16 successive counters.
The words of the first eight counters, word by word, give 32 radii, and those of the others 32
angles. The cosines come first. This layout is part of the generator.
"""

import numpy as np
from numba import int64, uint64
from numba.types import float32
from numpy.typing import NDArray

from ...base.arrays import Singles
from ...base.compiler import helper, kernel, reads, writes
from ...base.simd import Vector, convert, lane_numbers, load, reinterpret, repeat, sqrt, store
from .elementary import fit_near_zero, log, polynomial

Keys = NDArray[np.uint64]
_LANES = 8
_HALF = 4 * _LANES
GROUP = 2 * _HALF
_LOW = 0xFFFFFFFF
_SINE_RATIO = fit_near_zero(lambda square: np.pi * np.sinc(np.sqrt(square)), 0, 0.25, 4)
_COSINE = fit_near_zero(lambda square: np.cos(np.pi * np.sqrt(square)), 0, 0.25, 4)


@helper
def _round(words: tuple[Vector, ...], key: int, number: int) -> tuple[Vector, ...]:
    k0 = np.int64(key & np.uint64(_LOW)) + number * 0x9E3779B9
    k1 = np.int64(key >> np.uint64(32)) + number * 0xBB67AE85
    first = (words[0] & _LOW) * 0xD2511F53
    second = (words[2] & _LOW) * 0xCD9E8D57
    return (second >> 32) ^ (words[1] ^ k0), second, (first >> 32) ^ (words[3] ^ k1), first


@helper
def _five_rounds(words: tuple[Vector, ...], key: int, n: int) -> tuple[Vector, ...]:
    """Run five rounds of Philox, from round `n` on.

    They are spelt out, because LLVM keeps a loop rolled and then works out the round keys anew for
    every counter.
    """
    words = _round(words, key, n)
    words = _round(words, key, n + 1)
    words = _round(words, key, n + 2)
    words = _round(words, key, n + 3)
    return _round(words, key, n + 4)


@helper
def philox(counter: tuple[Vector, ...], key: int) -> tuple[Vector, ...]:
    """Return the four random words of a counter, after Salmon et al. (2011).

    The counter's words sit in the low halves of 64-bit lanes; the high halves are ignored.
    """
    w0, w1, w2, w3 = _five_rounds(_five_rounds(counter, key, 0), key, 5)
    return (
        convert(w0, np.int32),
        convert(w1, np.int32),
        convert(w2, np.int32),
        convert(w3, np.int32),
    )


@helper
def box_muller(radial: Vector, angular: Vector) -> tuple[Vector, Vector]:
    """Two normals from two words. 31 bits set the radius, which reaches 6.66."""
    uniform = convert(radial >> 1, np.float32) * 2.0**-31 + 2.0**-32
    radius = sqrt(log(uniform) * -2.0)
    # The angle covers a half circle, and the spare radial bit picks which half.
    radius = reinterpret(reinterpret(radius, np.int32) ^ (radial << 31), np.float32)
    angle = convert(angular, np.float32) * 2.0**-32
    square = angle * angle
    return radius * polynomial(square, _COSINE), radius * angle * polynomial(square, _SINE_RATIO)


@helper
def draw(
    key: int, stream: int, first_group: int, groups: int, out: Singles, row: int, column: int
) -> None:
    """Write `groups` groups of normals from `out[row, column]` on."""
    streams = repeat(stream, np.int64, _LANES)
    zeros = repeat(0, np.int64, _LANES)
    for half in range(2 * groups):
        counter = lane_numbers(np.int64, _LANES) + (2 * first_group + half) * _LANES
        words = philox((counter, counter >> 32, streams, zeros), key)
        for word in range(4):
            bits = reinterpret(words[word], np.float32)
            store(out, row, column + half * _HALF + word * _LANES, bits)
    # A second pass: two short dependency chains overlap better than one long one.
    for at in range(column, column + groups * GROUP, GROUP):
        radial = reinterpret(load(out, row, at, _HALF), np.int32)
        cosine, sine = box_muller(radial, reinterpret(load(out, row, at + _HALF, _HALF), np.int32))
        store(out, row, at, cosine)
        store(out, row, at + _HALF, sine)


@kernel(reads(uint64, 1), int64, int64, writes(float32, 2))
def white_noise(keys: Keys, stream: int, start: int, out: Singles) -> None:
    """Fill a row of `out` for each key, from sample `start` on.

    The start and the length are multiples of GROUP.
    """
    for row in range(len(keys)):
        draw(keys[row], stream, start // GROUP, out.shape[1] // GROUP, out, row, 0)
