"""The rain process of a replay, made in place from its residual."""

import numpy as np
from numba import int64
from numba.types import float32, int16

from ...base.arrays import Integers, Singles
from ...base.compiler import helper, kernel, reads, writes
from ...base.simd import Vector, lane_numbers, load, repeat, store
from ..replay.process import EXTENT, KNOTS, REACH, Scores
from . import LANES
from .elementary import maximum, minimum
from .tables import piecewise

_ROWS, _OUT = reads(int64, 1), writes(float32, 2)
_NONE = -(2**62)  # no step
_Record = tuple[Singles, Scores, int, Singles]  # room for one step's knots, scores, cell, weights
_Clock = tuple[int, int, int]  # of the first sample, the run's step, and the knots' interval


@helper
def _fill(knots: Singles, scores: Scores, cell: int, weights: Singles, step: int) -> None:
    """Put the mean at a step's knots in `knots`.

    The first and last scores hold beyond the ends, for samples that only fill up a block.
    """
    means = repeat(0, np.float32, KNOTS)
    for j in range(2 * REACH + 1):
        at = np.uintp(min(max(step + j - REACH, 0), scores.shape[1] - 1))
        means = means + load(weights, j, 0, KNOTS) * np.float32(scores[np.uintp(cell), at])
    store(knots, 0, 0, means)


@helper
def _at(
    knot: int, held: int, knots: Singles, scores: Scores, cell: int, weights: Singles
) -> tuple[np.float32, int]:
    """Return the mean at a knot, and the step that `knots` then holds."""
    step = knot // KNOTS
    if step != held:
        _fill(knots, scores, cell, weights, step)
    return knots[0, np.uintp(knot - step * KNOTS)], step


@helper
def _by_vectors(record: _Record, spread: float, clock: _Clock, out: Singles, row: int) -> None:
    """Add the mean to a row as a straight line, with a bend at each knot that a vector passes."""
    knots, scores, cell, weights = record
    elapsed, step, interval = clock
    knot, since = divmod(elapsed, interval)
    last, held = _at(knot, _NONE, knots, scores, cell, weights)
    coming, held = _at(knot + 1, held, knots, scores, cell, weights)
    scale = 1 / interval
    lanes = lane_numbers(np.float32, LANES) * (step * scale)
    for k in range(0, out.shape[1], LANES):
        share = lanes + since * scale
        value = load(out, row, k, LANES) * spread + (share * (coming - last) + last)
        since += LANES * step
        while since >= interval:
            knot, since, share = knot + 1, since - interval, share - 1.0
            after, held = _at(knot + 1, held, knots, scores, cell, weights)
            value = value + maximum(share, 0.0) * ((after - coming) - (coming - last))
            last, coming = coming, after
        store(out, row, k, value)


@helper
def _by_samples(record: _Record, spread: float, clock: _Clock, out: Singles, row: int) -> None:
    """Add the mean to a row sample by sample, for steps that pass many knots in a vector."""
    knots, scores, cell, weights = record
    elapsed, step, interval = clock
    knot, since = divmod(elapsed, interval)
    leap, rest = divmod(step, interval)
    scale, held = 1 / interval, _NONE
    for k in range(out.shape[1]):
        last, held = _at(knot, held, knots, scores, cell, weights)
        coming, held = _at(knot + 1, held, knots, scores, cell, weights)
        out[row, k] = out[row, k] * spread + (last + np.float32(since * scale) * (coming - last))
        knot, since = knot + leap, since + rest
        if since >= interval:
            knot, since = knot + 1, since - interval


@kernel(reads(int16, 2), _ROWS, reads(float32, 2, "C"), float32, int64, int64, int64, _OUT)
def add_mean(
    scores: Scores,
    cells: Integers,
    weights: Singles,
    spread: float,
    elapsed: int,
    step: int,
    record_step: int,
    out: Singles,
) -> None:
    """Turn `out` into m + R: scale it by `spread`, and add the mean that the scores give.

    The first sample is `elapsed` µs after the start of the first score's step.
    """
    # In units of 1 / KNOTS µs, so that the interval of the knots is a whole number
    clock = elapsed * KNOTS, step * KNOTS, record_step
    knots = np.empty((1, KNOTS), np.float32)
    for row in range(len(cells)):
        record = knots, scores, cells[row], weights
        if 2 * KNOTS * step <= record_step:
            _by_vectors(record, spread, clock, out, row)
        else:
            _by_samples(record, spread, clock, out, row)


@helper
def _closed(value: Vector, first: float, closing: Singles, table: int) -> Vector:
    return piecewise(value + EXTENT, first + EXTENT, closing, np.uintp(table))


@kernel(reads(float32, 3, "C"), _ROWS, reads(int64, 2), reads(float32, 1), float32, _OUT)
def close(
    closing: Singles, tables: Integers, spans: Integers, fades: Singles, pace: float, out: Singles
) -> None:
    """Turn m + R into Φ⁻¹(F(m + R)), in place.

    `tables` has each row's first table in `closing`. The months are given as for `tables.seasonal`.
    """
    for row in range(len(tables)):
        for vector in range(len(spans)):
            value = load(out, row, vector * LANES, LANES)
            first = out[row, np.uintp(vector * LANES)]
            score = _closed(value, first, closing, tables[row] + spans[vector, 0])
            if spans[vector, 1] != spans[vector, 0]:
                ramp = lane_numbers(np.float32, LANES) * pace + fades[vector]
                share = minimum(maximum(ramp, 0.0), 1.0)
                following = _closed(value, first, closing, tables[row] + spans[vector, 1])
                score = score + (following - score) * share
            store(out, row, vector * LANES, score)
