"""The laws that change with time: seasons, and the elevation of moving links.

Each reads tables, one row a link.
"""

import numpy as np
from numba import int64
from numba.types import float32

from ...base.arrays import Integers, Singles
from ...base.compiler import helper, kernel, reads, writes
from ...base.simd import (
    Vector,
    any_lane,
    gather,
    lane_numbers,
    load,
    reinterpret,
    repeat,
    sqrt,
    store,
    where,
)
from . import LANES
from .elementary import (
    ROUNDER,
    exp,
    fit_near_zero,
    log,
    maximum,
    minimum,
    polynomial,
    score_in_tail,
)

_SINE = fit_near_zero(lambda square: np.sinc(square**0.5 / 180), 0, 8100, 5)
_SERIES, _ROWS, _OUT = reads(float32, 2), reads(int64, 1), writes(float32, 2)
_TABLE, _TABLES = (reads(float32, ndim, "C") for ndim in (2, 3))  # as `gather` needs


@helper
def _cell(position: Vector, knots: int) -> Vector:
    """Return the knot at or before a position, as a float, but never one beyond the last cell."""
    inside = minimum(maximum(position - 0.5, 0.0), knots - 2)
    return (inside + ROUNDER) - ROUNDER


@helper
def _read(table: Singles, row: int, knot: Vector, share: Vector) -> Vector:
    """Interpolate a table's row linearly, at `share` of the way from a knot to the next."""
    index = reinterpret(knot + ROUNDER, np.int32) & 0x3FFFFF
    low = gather(table, row, index)
    return low + (gather(table, row, index + 1) - low) * share


@helper
def _interpolate(table: Singles, row: int, position: Vector) -> Vector:
    knot = _cell(position, table.shape[1])
    return _read(table, row, knot, position - knot)


@helper
def _piece(x: Vector, pieces: Singles, link: int, piece: int) -> Vector:
    within = x - piece
    at = np.uintp(piece)
    value = within * pieces[link, at, 4] + pieces[link, at, 3]
    value = value * within + pieces[link, at, 2]
    return (value * within + pieces[link, at, 1]) * within + pieces[link, at, 0]


@helper
def piecewise(x: Vector, first: float, pieces: Singles, link: int) -> Vector:
    """Evaluate a function that is a quartic between each two whole numbers.

    `first` is the vector's first value. Its neighbours lie on the same piece, or near it.
    """
    low = high = min(max(int(first), 0), pieces.shape[1] - 1)
    value = _piece(x, pieces, link, low)
    while low > 0 and any_lane(x < low):
        value = where(x < low, _piece(x, pieces, link, low - 1), value)
        low -= 1
    while high < pieces.shape[1] - 1 and any_lane(x > high + 1):
        value = where(x > high + 1, _piece(x, pieces, link, high + 1), value)
        high += 1
    return value


@helper
def _in_month(
    g: Vector,
    first: float,
    link: int,
    months: Singles,
    month: int,
    dry: Singles,
    wet: Singles,
    scales: Singles,
) -> Vector:
    """Return the annual score of the rain process `g` under one month's law."""
    threshold = months[link, month, 0]
    probability = months[link, month, 1]
    centre = months[link, month, 2]
    score = piecewise(threshold - g, threshold - first, dry, link)
    if any_lane(g > threshold):
        position = (score_in_tail(g, probability) + centre) * scales[link, 0] + scales[link, 1]
        score = where(g > threshold, _interpolate(wet, link, maximum(position, 0.0)), score)
    return score


@kernel(
    _SERIES,
    _ROWS,
    _TABLES,
    _TABLES,
    _TABLE,
    _TABLE,
    reads(int64, 2),
    reads(float32, 1),
    float32,
    _OUT,
)
def seasonal(
    gaussian: Singles,
    rows: Integers,
    months: Singles,
    dry: Singles,
    wet: Singles,
    scales: Singles,
    spans: Integers,
    fades: Singles,
    pace: float,
    out: Singles,
) -> None:
    """Map the rain process G to the annual score G′, by the law of each sample's month.

    For each vector, `spans` has its month and, within half a day of a border, the next. `fades` is
    then the second one's share at its first sample, which grows by `pace` with each sample.
    """
    for link in range(len(rows)):
        row = np.uintp(rows[link])  # unsigned: no test for a negative index
        for vector in range(len(spans)):
            g = load(gaussian, row, vector * LANES, LANES)
            first = gaussian[row, np.uintp(vector * LANES)]
            score = _in_month(g, first, link, months, np.uintp(spans[vector, 0]), dry, wet, scales)
            if spans[vector, 1] != spans[vector, 0]:
                ramp = lane_numbers(np.float32, LANES) * pace + fades[vector]
                share = minimum(maximum(ramp, 0.0), 1.0)
                fading = score * (1.0 - share)
                following = _in_month(g, first, link, months, spans[vector, 1], dry, wet, scales)
                score = fading + following * share
            store(out, link, vector * LANES, score)


@helper
def _node(elevation: Vector, scales: Singles, at: int) -> Vector:
    """Return the position among a link's nodes of elevation, as `geometry.elevation_scale` has it."""
    measure = log(elevation) - sqrt(maximum(90.0 - elevation, 0.0)) * 0.3
    return measure * scales[at, 0] + scales[at, 1]


@kernel(_SERIES, _ROWS, _SERIES, _ROWS, _TABLE, _TABLE, _TABLE, int64, float32, float32, _OUT)
def moving_rain(
    gaussian: Singles,
    rows: Integers,
    elevations: Singles,
    links: Integers,
    scales: Singles,
    fractions: Singles,
    curves: Singles,
    nodes: int,
    first: float,
    pace: float,
    out: Singles,
) -> None:
    """Fill `out` with the rain attenuation at each sample's own elevation.

    `curves` has ln A at each node of elevation and, within those, at scores during rain from
    `first` on. The last of a link's `scales` is its lowest threshold.
    """
    knots = curves.shape[1] // nodes
    finer = (fractions.shape[1] - 1) / (nodes - 1)
    for at in range(len(links)):
        link = links[at]
        for k in range(0, out.shape[1], LANES):
            g = load(gaussian, rows[link], k, LANES)
            elevation = load(elevations, link, k, LANES)
            rain = repeat(0, np.float32, LANES)
            if any_lane(g > scales[at, 2]):
                node = _node(where(elevation > 0.0, elevation, 90.0), scales, at)
                below = _cell(node, nodes)
                score = score_in_tail(g, _interpolate(fractions, at, node * finer))
                position = (score - first) * (1 / pace)
                knot = _cell(position, knots)
                low = _read(curves, at, below * knots + knot, position - knot)
                high = _read(curves, at, below * knots + knot + knots, position - knot)
                rain = where(score > -8.0, exp(low + (high - low) * (node - below)), 0.0)
            store(out, link, k, rain + elevation * 0.0)  # NaN out of view


@kernel(_SERIES, _ROWS, reads(float32, 1), float32, _OUT)
def slant(
    elevations: Singles, links: Integers, constants: Singles, weight: float, out: Singles
) -> None:
    """Turn `out` into out / sin θ with a weight of 1, or into out + constant / sin θ with 0."""
    for at in range(len(links)):
        link = links[at]
        for k in range(0, out.shape[1], LANES):
            elevation = load(elevations, link, k, LANES)
            value = load(out, link, k, LANES)
            sine = elevation * (np.pi / 180) * polynomial(elevation * elevation, _SINE)
            store(out, link, k, (value * weight + constants[at]) / sine + value * (1 - weight))


@kernel(_SERIES, _ROWS, _TABLE, _TABLE, _OUT)
def by_elevation(
    elevations: Singles, links: Integers, scales: Singles, factors: Singles, out: Singles
) -> None:
    """Multiply `out` by a factor that is interpolated among the nodes of elevation."""
    for at in range(len(links)):
        link = links[at]
        for k in range(0, out.shape[1], LANES):
            elevation = load(elevations, link, k, LANES)
            node = _node(where(elevation > 0.0, elevation, 90.0), scales, at)
            factor = _interpolate(factors, at, node)
            store(out, link, k, load(out, link, k, LANES) * factor + elevation * 0.0)
