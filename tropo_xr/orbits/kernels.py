"""Compiled loops for orbits. Between two nodes a satellite follows the cubic that has their
positions and velocities.

A site's `frame` has four rows: its east, north and up, and its position.
"""

import functools
import math

import numpy as np
from numba.types import boolean, float32, float64, int32, int64
from numpy.typing import NDArray

from ..base.arrays import Flags, Floats, Int32s, Integers, Singles
from ..base.compiler import helper, kernel, reads, writes

_ARCTAN = np.polynomial.Chebyshev.interpolate(
    lambda x: np.degrees(np.arctan(x**0.5)) / x**0.5, 8, domain=[0, 1]
)
_ARCTAN_TERMS = tuple(
    np.float32(term) for term in _ARCTAN.convert(kind=np.polynomial.Polynomial).coef[::-1]
)
_BELOW = np.float32(-2)  # any sine
_in = functools.partial(reads, layout="C")
_out = functools.partial(writes, layout="C")
_STATES = _in(float32, 3)
_FRAMES = _in(float64, 3)
_INDICES = _in(int64, 1)
_NUMBERS = _in(float64, 1)


@kernel(_in(float64, 2), _INDICES, _NUMBERS, _NUMBERS, float64, float64, _out(float32, 3))
def fly_circles(
    circles: Floats,
    columns: Integers,
    seconds: Floats,
    sidereal: Floats,
    spin: float,
    step: float,
    out: Singles,
) -> None:
    for node in range(len(seconds)):
        epoch = along = turning = np.nan
        for at in range(len(columns)):
            own, column = circles[at], columns[at]
            if own[0] != epoch or own[1] != along or own[2] != turning:  # a shell turns as one
                epoch, along, turning = own[0], own[1], own[2]
                ahead = along * (seconds[node] - epoch)
                round_ = turning * (seconds[node] - epoch) - sidereal[node]
                cos_ahead = np.cos(ahead)
                sin_ahead = np.sin(ahead)
                cos_round = np.cos(round_)
                sin_round = np.sin(round_)
            radius, cos_i, sin_i = own[3], own[4], own[5]
            cos_u = own[6] * cos_ahead - own[7] * sin_ahead
            sin_u = own[7] * cos_ahead + own[6] * sin_ahead
            cos_n = own[8] * cos_round - own[9] * sin_round
            sin_n = own[9] * cos_round + own[8] * sin_round
            x = radius * (cos_n * cos_u - sin_n * sin_u * cos_i)
            y = radius * (sin_n * cos_u + cos_n * sin_u * cos_i)
            speed = radius * along * step
            drift = (turning - spin) * step
            out[node, 0, column] = x
            out[node, 1, column] = y
            out[node, 2, column] = radius * sin_u * sin_i
            out[node, 3, column] = -speed * (cos_n * sin_u + sin_n * cos_u * cos_i) - drift * y
            out[node, 4, column] = speed * (cos_n * cos_u * cos_i - sin_n * sin_u) + drift * x
            out[node, 5, column] = speed * cos_u * sin_i


@kernel(_FRAMES, _FRAMES, _INDICES, _NUMBERS, float64, float64, _out(float32, 3))
def turn_with_earth(
    r: Floats,
    v: Floats,
    columns: Integers,
    sidereal: Floats,
    spin: float,
    step: float,
    out: Singles,
) -> None:
    for node in range(len(sidereal)):
        cos, sin = np.cos(sidereal[node]), np.sin(sidereal[node])
        for at, column in enumerate(columns):
            x = cos * r[at, node, 0] + sin * r[at, node, 1]
            y = cos * r[at, node, 1] - sin * r[at, node, 0]
            out[node, 0, column] = x
            out[node, 1, column] = y
            out[node, 2, column] = r[at, node, 2]
            out[node, 3, column] = (cos * v[at, node, 0] + sin * v[at, node, 1] + spin * y) * step
            out[node, 4, column] = (cos * v[at, node, 1] - sin * v[at, node, 0] - spin * x) * step
            out[node, 5, column] = v[at, node, 2] * step


@helper
def _fit_cubic(
    states: Singles, row: int, satellite: int, frames: Floats, site: int, out: Singles, column: int
) -> None:
    """Into `out[4 · axis + power, column]`: the satellite's east, north and up from the site, in
    km."""
    for axis in range(3):
        start = end = leaving = arriving = 0.0
        for k in range(3):
            share = frames[site, axis, k]
            start += share * (states[row, k, satellite] - frames[site, 3, k])
            end += share * (states[row + 1, k, satellite] - frames[site, 3, k])
            leaving += share * states[row, 3 + k, satellite]
            arriving += share * states[row + 1, 3 + k, satellite]
        out[4 * axis, column] = start
        out[4 * axis + 1, column] = leaving
        out[4 * axis + 2, column] = 3 * (end - start) - 2 * leaving - arriving
        out[4 * axis + 3, column] = 2 * (start - end) + leaving + arriving


@helper
def _along(cubics: Singles, axis: int, column: int, x: np.float32) -> np.float32:
    first = 4 * axis
    value = cubics[first + 3, column] * x + cubics[first + 2, column]
    value = value * x + cubics[first + 1, column]
    return value * x + cubics[first, column]


@helper
def _height(cubics: Singles, column: int, x: np.float32) -> np.float32:
    """The sine of the elevation, squared with its sign."""
    east = _along(cubics, 0, column, x)
    north = _along(cubics, 1, column, x)
    up = _along(cubics, 2, column, x)
    return up * abs(up) / (east * east + north * north + up * up)


@helper
def _stays(
    states: Singles,
    rows: Integers,
    x: Singles,
    slot: int,
    satellite: int,
    frames: Floats,
    site: int,
    mask: np.float32,
    scratch: Singles,
) -> bool:
    """Whether it is above the mask at the end of a slot, and at each node within it."""
    for row in range(rows[1, slot], rows[0, slot] - 1, -1):
        _fit_cubic(states, row, satellite, frames, site, scratch, 0)
        height = _height(scratch, 0, x[1, slot] if row == rows[1, slot] else np.float32(1))
        if not height >= mask:  # NaN once it is out of service
            return False
    return True


@helper
def _directions(states: Singles, row: int, out: Singles) -> None:
    """Of each satellite half-way between two nodes, from the Earth's centre."""
    for k in range(out.shape[1]):
        x = states[row, 0, k] + states[row + 1, 0, k]
        y = states[row, 1, k] + states[row + 1, 1, k]
        z = states[row, 2, k] + states[row + 1, 2, k]
        scale = np.float32(1) / np.sqrt(x * x + y * y + z * z)
        out[0, k], out[1, k], out[2, k] = x * scale, y * scale, z * scale


@helper
def _near(
    directions: Singles,
    frames: Floats,
    site: int,
    reach: np.float32,
    flags: NDArray[np.uint8],
    out: Integers,
) -> int:
    x = np.float32(frames[site, 2, 0])
    y = np.float32(frames[site, 2, 1])
    z = np.float32(frames[site, 2, 2])
    for k in range(directions.shape[1]):
        flags[k] = directions[0, k] * x + directions[1, k] * y + directions[2, k] * z > reach
    count = 0
    words = flags.view(np.uint64)
    for word in range(len(words)):  # nearly all are far, and are passed over eight at a time
        if words[word]:
            for k in range(8 * word, 8 * word + 8):
                out[count] = k
                count += flags[k]
    return count


@kernel(
    _STATES,
    _FRAMES,
    _in(float32, 1),
    _in(float32, 1),
    _in(int64, 2),
    _in(float32, 2),
    _in(boolean, 1),
    _out(int32, 1),
    _out(int32, 2),
)
def choose(
    states: Singles,
    frames: Floats,
    masks: Singles,
    reaches: Singles,
    rows: Integers,
    x: Singles,
    afresh: Flags,
    held: Int32s,
    out: Int32s,
) -> None:
    """The satellite of each site in each slot: the one `held` while it stays, unless `afresh`, or
    else the highest.

    `rows` and `x` have each slot's start and end, as a node and a share of the way to the next.
    Only satellites within a site's reach, the cosine of an angle at the Earth's centre, are looked
    at.
    """
    count = states.shape[2]
    directions = np.empty((3, count), np.float32)
    flags = np.zeros(count + 8 - count % 8, np.uint8)
    near = np.empty(len(flags) + 1, np.int64)
    heights = np.empty(count, np.float32)
    cubics = np.empty((12, count), np.float32)
    scratch = np.empty((12, 1), np.float32)
    first = 0
    while first < len(afresh):
        row = rows[0, first]
        has_directions = False
        last = first + 1
        while last < len(afresh) and rows[0, last] == row:
            last += 1
        for site in range(len(frames)):
            found = -1
            mask = masks[site]
            for slot in range(first, last):
                if (
                    afresh[slot]
                    or held[site] < 0
                    or not _stays(states, rows, x, slot, held[site], frames, site, mask, scratch)
                ):
                    if not has_directions:
                        _directions(states, row, directions)
                        has_directions = True
                    if found < 0:
                        found = _near(directions, frames, site, reaches[site], flags, near)
                        for k in range(found):
                            _fit_cubic(states, row, near[k], frames, site, cubics, k)
                    share = x[0, slot]
                    held[site] = -1
                    for k in range(found):
                        heights[k] = _height(cubics, k, share)
                    while held[site] < 0:
                        best, highest = -1, _BELOW
                        for k in range(found):
                            if heights[k] > highest:
                                best, highest = k, heights[k]
                        if highest < mask:
                            break
                        heights[best] = _BELOW
                        if _stays(states, rows, x, slot, near[best], frames, site, mask, scratch):
                            held[site] = near[best]
                out[site, slot] = held[site]
        first = last


@helper
def _degrees(opposite: np.float32, adjacent: np.float32) -> np.float32:
    """The angle from 0° to 90°, for sides that are not negative."""
    is_steep = opposite > adjacent
    shorter = adjacent if is_steep else opposite
    longer = opposite if is_steep else adjacent
    ratio = shorter / (longer + np.float32(1e-30))
    series = np.float32(0)
    for term in _ARCTAN_TERMS:
        series = series * (ratio * ratio) + term
    return np.float32(90) - series * ratio if is_steep else series * ratio


@kernel(
    _STATES,
    _FRAMES,
    _in(int32, 2),
    _in(int64, 2),
    _in(float32, 1),
    boolean,
    int64,
    _out(float32, 3),
    _out(int32, 2),
)
def look(
    states: Singles,
    frames: Floats,
    chosen: Int32s,
    runs: Integers,
    x: Singles,
    whole: bool,
    offset: int,
    out: Singles,
    serving: Int32s,
) -> None:
    """Elevation and, if `whole`, azimuth, distance and the satellite, from sample `offset` on.

    Each of `runs` is the first and the end of some samples that share a slot and a node, that slot
    and that node.
    """
    cubic = np.empty((12, 1), np.float32)
    local = np.empty((3, len(x)), np.float32)
    east, north, up = local[0], local[1], local[2]
    for site in range(len(frames)):
        fitted = -1, -1
        for run in range(len(runs)):
            first = runs[run, 0]
            end = runs[run, 1]
            row = runs[run, 3]
            satellite = chosen[site, runs[run, 2]]
            if (satellite, row) != fitted:
                fitted = int(satellite), row
                if satellite < 0:
                    cubic[:] = math.nan
                else:
                    _fit_cubic(states, row, satellite, frames, site, cubic, 0)
            for axis in range(3):
                a = cubic[4 * axis + 3, 0]
                b = cubic[4 * axis + 2, 0]
                c = cubic[4 * axis + 1, 0]
                d = cubic[4 * axis, 0]
                for k in range(np.uint64(first), np.uint64(end)):
                    local[axis, k] = ((a * x[k] + b) * x[k] + c) * x[k] + d
            if whole:
                serving[site, offset + first : offset + end] = satellite
        elevation = out[0, site, offset : offset + len(x)]
        for k in range(len(x)):
            elevation[k] = _degrees(abs(up[k]), np.sqrt(east[k] * east[k] + north[k] * north[k]))
        if whole:
            azimuth = out[1, site, offset : offset + len(x)]
            distance = out[2, site, offset : offset + len(x)]
            for k in range(len(x)):
                angle = _degrees(abs(east[k]), abs(north[k]))
                angle = np.float32(180) - angle if north[k] < 0 else angle
                azimuth[k] = np.float32(360) - angle if east[k] < 0 else angle
                distance[k] = np.sqrt(east[k] * east[k] + north[k] * north[k] + up[k] * up[k])
