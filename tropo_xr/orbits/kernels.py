"""Compiled loops for orbits.

Between two nodes, a satellite follows the cubic that has their positions and velocities. A site's
`frame` has four rows: its east, north and up, and its position. Products of vectors are `@`, which
rounds each as the scalar code beside them does.
"""

import functools
import math

import numpy as np
from numba.types import boolean, float32, float64, int32, int64
from numpy.typing import NDArray

from ..base.arrays import Flags, Floats, Int32s, Integers, Singles
from ..base.compiler import helper, kernel, reads, writes
from ..base.simd import Vector, convert, gather, load, repeat, store
from .elements import LANES

_ARCTAN = np.polynomial.Chebyshev.interpolate(
    lambda x: np.degrees(np.arctan(x**0.5)) / x**0.5, 8, domain=[0, 1]
)
_ARCTAN_TERMS = tuple(
    np.float32(term) for term in _ARCTAN.convert(kind=np.polynomial.Polynomial).coef[::-1]
)
_SAMPLES = 16  # in a vector
_BELOW = np.float32(-2)  # any sine
_in = functools.partial(reads, layout="C")
_out = functools.partial(writes, layout="C")
_STATES = _in(float32, 3)
_FRAMES = _in(float64, 3)
_Triple = tuple[Vector, Vector, Vector]
_VECTORS = _in(float64, 2)
_INDICES = _in(int64, 1)
_NUMBERS = _in(float64, 1)


@helper
def _put(out: Singles, row: int, column: int, value: Vector) -> None:
    store(out, row, column, convert(value, np.float32))


@helper
def _turned(circles: Floats, row: int, turns: Floats, by: int, k: int) -> tuple[Vector, Vector]:
    """The cosine and the sine of the sum of two angles, which each have theirs in two rows."""
    cos, sin = load(circles, row, k, LANES), load(circles, row + 1, k, LANES)
    cos_by, sin_by = load(turns, by, k, LANES), load(turns, by + 1, k, LANES)
    return cos @ cos_by - sin @ sin_by, sin @ cos_by + cos @ sin_by


@helper
def _fly(circles: Floats, turns: Floats, k: int, spin: float, step: float, out: Singles) -> None:
    """Write the Earth-fixed states of one vector of satellites on circles, from satellite `k` on."""
    radius = load(circles, 3, k, LANES)
    cos_i, sin_i = load(circles, 4, k, LANES), load(circles, 5, k, LANES)
    cos_u, sin_u = _turned(circles, 6, turns, 0, k)
    cos_n, sin_n = _turned(circles, 8, turns, 2, k)
    x = radius @ (cos_n @ cos_u - sin_n @ sin_u @ cos_i)
    y = radius @ (sin_n @ cos_u + cos_n @ sin_u @ cos_i)
    speed = radius @ load(circles, 1, k, LANES) @ step
    drift = (load(circles, 2, k, LANES) - spin) @ step
    _put(out, 0, k, x)
    _put(out, 1, k, y)
    _put(out, 2, k, radius @ sin_u @ sin_i)
    _put(out, 3, k, speed @ -1.0 @ (cos_n @ sin_u + sin_n @ cos_u @ cos_i) - drift @ y)
    _put(out, 4, k, speed @ (cos_n @ cos_u @ cos_i - sin_n @ sin_u) + drift @ x)
    _put(out, 5, k, speed @ cos_u @ sin_i)


@kernel(_VECTORS, _INDICES, _NUMBERS, _NUMBERS, float64, float64, _out(float32, 3))
def fly_circles(
    circles: Floats,
    shells: Integers,
    seconds: Floats,
    sidereal: Floats,
    spin: float,
    step: float,
    out: Singles,
) -> None:
    """Write the states of circular orbits at each node.

    `shells` has the first satellite of each run of them that turns as one, and the end of the last.
    """
    turns = np.empty((4, circles.shape[1] + LANES))
    for node in range(len(seconds)):
        for shell in range(len(shells) - 1):
            first = shells[shell]
            elapsed = seconds[node] - circles[0, first]
            ahead = circles[1, first] * elapsed
            round_ = circles[2, first] * elapsed - sidereal[node]
            values = np.cos(ahead), np.sin(ahead), np.cos(round_), np.sin(round_)
            for k in range(first, shells[shell + 1], LANES):
                for row in range(4):
                    store(turns, row, k, repeat(values[row], np.float64, LANES))
        for k in range(0, circles.shape[1], LANES):
            _fly(circles, turns, k, spin, step, out[node])


@kernel(_VECTORS, _VECTORS, _INDICES, _INDICES, _NUMBERS, float64, float64, _out(float32, 3))
def turn_with_earth(
    r: Floats,
    v: Floats,
    nodes: Integers,
    columns: Integers,
    sidereal: Floats,
    spin: float,
    step: float,
    out: Singles,
) -> None:
    """Turn inertial states into Earth-fixed ones, each at its node and satellite's column."""
    cosines, sines = np.cos(sidereal), np.sin(sidereal)
    for at in range(len(r)):
        node, column = nodes[at], columns[at]
        cos, sin = cosines[node], sines[node]
        x = cos * r[at, 0] + sin * r[at, 1]
        y = cos * r[at, 1] - sin * r[at, 0]
        out[node, 0, column] = x
        out[node, 1, column] = y
        out[node, 2, column] = r[at, 2]
        out[node, 3, column] = (cos * v[at, 0] + sin * v[at, 1] + spin * y) * step
        out[node, 4, column] = (cos * v[at, 1] - sin * v[at, 0] - spin * x) * step
        out[node, 5, column] = v[at, 2] * step


@kernel(_STATES, _in(float32, 2), _in(float32, 1), _out(boolean, 2))
def within_reach(directions: Singles, ups: Singles, reaches: Singles, out: Flags) -> None:
    """Mark on (node, satellite) those that some site reaches, or whose direction is NaN."""
    for node in range(directions.shape[1]):
        x, y, z = directions[0, node], directions[1, node], directions[2, node]
        marks = out[node]
        for site in range(len(ups)):
            a, b, c, reach = ups[site, 0], ups[site, 1], ups[site, 2], reaches[site]
            for k in range(len(marks)):
                marks[k] |= not (x[k] * a + y[k] * b + z[k] * c < reach)


@helper
def _fit_cubic(
    states: Singles, row: int, satellite: int, frames: Floats, site: int, out: Singles, column: int
) -> None:
    """Fit the cubics of a satellite's east, north and up from a site, in km.

    The coefficients go into `out[4 · axis + power, column]`.
    """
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
def _picked(state: Singles, value: int, satellites: Vector) -> Vector:
    return convert(gather(state, value, satellites), np.float64)


@helper
def _from_site(state: Singles, satellites: Vector, frame: Floats) -> _Triple:
    x = _picked(state, 0, satellites) - frame[3, 0]
    y = _picked(state, 1, satellites) - frame[3, 1]
    z = _picked(state, 2, satellites) - frame[3, 2]
    return x, y, z


@helper
def _velocities(state: Singles, satellites: Vector) -> _Triple:
    return (
        _picked(state, 3, satellites),
        _picked(state, 4, satellites),
        _picked(state, 5, satellites),
    )


@helper
def _on_axis(parts: _Triple, frame: Floats, axis: int) -> Vector:
    return parts[0] @ frame[axis, 0] + parts[1] @ frame[axis, 1] + parts[2] @ frame[axis, 2]


@helper
def _fit_cubics(
    before: Singles, after: Singles, near: Int32s, count: int, frame: Floats, out: Singles
) -> None:
    """Fit the cubics of `_fit_cubic` for the first `count` near satellites, a vector at a time."""
    for k in range(0, count, LANES):
        own = load(near, 0, k, LANES)
        starts = _from_site(before, own, frame)
        ends = _from_site(after, own, frame)
        leavings, arrivings = _velocities(before, own), _velocities(after, own)
        for axis in range(3):
            start, end = _on_axis(starts, frame, axis), _on_axis(ends, frame, axis)
            leaving, arriving = _on_axis(leavings, frame, axis), _on_axis(arrivings, frame, axis)
            _put(out, 4 * axis, k, start)
            _put(out, 4 * axis + 1, k, leaving)
            _put(out, 4 * axis + 2, k, (end - start) @ 3.0 - leaving @ 2.0 - arriving)
            _put(out, 4 * axis + 3, k, (start - end) @ 2.0 + leaving + arriving)


@helper
def _along(cubics: Singles, axis: int, column: int, x: np.float32) -> np.float32:
    """The value of one axis's cubic, a share `x` of the way from a node to the next."""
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
    """Whether a satellite is above the mask at the end of a slot, and at each node within it."""
    for row in range(rows[1, slot], rows[0, slot] - 1, -1):
        _fit_cubic(states, row, satellite, frames, site, scratch, 0)
        height = _height(scratch, 0, x[1, slot] if row == rows[1, slot] else np.float32(1))
        if not height >= mask:  # NaN once it is out of service
            return False
    return True


@helper
def _directions(states: Singles, row: int, out: Singles) -> None:
    """Write each satellite's direction from the Earth's centre, half-way between two nodes."""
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
    out: Int32s,
) -> int:
    """List the satellites within a site's reach in `out`, and return their number."""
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
    """Choose the satellite of each site in each slot.

    It is the one `held` while that stays in view, unless the slot starts `afresh`, or else the
    highest. `rows` and `x` have each slot's start and end, as a node and a share of the way to the
    next. Only satellites within a site's reach, the cosine of an angle at the Earth's centre, are
    looked at.
    """
    count = states.shape[2]
    directions = np.empty((3, count), np.float32)
    flags = np.zeros(count + 8 - count % 8, np.uint8)
    near = np.zeros((1, len(flags) + LANES), np.int32)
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
                        found = _near(directions, frames, site, reaches[site], flags, near[0])
                        _fit_cubics(states[row], states[row + 1], near, found, frames[site], cubics)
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
                        if _stays(
                            states, rows, x, slot, near[0, best], frames, site, mask, scratch
                        ):
                            held[site] = near[0, best]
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
    """Write the elevation and, if `whole`, the azimuth, distance and satellite, from `offset` on.

    Each of `runs` has the first and the end of some samples that share a slot and a node, then that
    slot and that node.
    """
    cubic = np.empty((12, 1), np.float32)
    shares = np.zeros((1, len(x) + _SAMPLES), np.float32)
    shares[0, : len(x)] = x
    local = np.empty((3, len(x) + _SAMPLES), np.float32)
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
                for k in range(first, end, _SAMPLES):  # the next run writes over what is too much
                    share = load(shares, 0, k, _SAMPLES)
                    store(local, axis, k, ((share @ a + b) @ share + c) @ share + d)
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
