"""Spells of samples above a level, below it or in a gap, joined exactly across chunks.

A chunk's spells that touch its ends are open. They are kept in the state of the fold until a
neighbouring chunk closes them, while whole spells are tallied at once.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Flags, Floats, Integers, Samples
from ..cluster.folds import Fold
from .counting import Codes, changes, find_peaks

BELOW, ABOVE, GAP, OPEN = range(4)  # OPEN is a neighbour that lies in another chunk
_KINDS = np.array([BELOW, ABOVE, ABOVE, GAP], np.uint8)  # of each state of `changes`


class Spells(NamedTuple):
    """A table of spells, in order of row and then of time. Positions and lengths count samples."""

    row: Integers
    kind: Codes
    start: Integers
    length: Integers
    before: Codes  # the kinds of the neighbours; beyond the ends of the series is a gap
    after: Codes
    peak: Floats
    peak_at: Integers

    def take(self, selection: Flags | Integers) -> "Spells":
        return Spells._make(column[selection] for column in self)

    @classmethod
    def join(cls, tables: list["Spells"]) -> "Spells":
        return cls(*map(np.concatenate, zip(*tables, strict=True)))

    def split(self) -> tuple["Spells", "Spells"]:
        """Return the spells that are whole, and those that may go on in another chunk."""
        is_open = (self.before == OPEN) | (self.after == OPEN)
        return self.take(~is_open), self.take(is_open)


def find_spells(rows: Samples, start: int, levels: Samples, *, with_peaks: bool) -> Spells:
    """Find the spells of a chunk whose first sample is at `start`.

    Row i of the series under `levels[j]` is row j · len(rows) + i of the table.
    """
    size, tables = rows.shape[1], []
    for number, level in enumerate(levels):
        at, state, counts = changes(rows, level, level)
        row, kind = np.repeat(np.arange(len(rows)), counts), _KINDS[state]
        firsts = row * size + at
        length = np.diff(firsts, append=rows.size)
        before = np.where(at == 0, np.uint8(OPEN), np.roll(kind, 1))
        after = np.where(at + length == size, np.uint8(OPEN), np.roll(kind, -1))
        peak, peak_at = np.zeros(len(firsts)), start + at
        if with_peaks and (fades := kind == ABOVE).any():
            found = find_peaks(rows.ravel(), firsts[fades], length[fades])
            peak[fades], peak_at[fades] = rows.ravel()[found], start + found % size
        tables.append(
            Spells(row + number * len(rows), kind, start + at, length, before, after, peak, peak_at)
        )
    return Spells.join(tables)


def _join_open(tables: list[Spells]) -> Spells:
    """Join the open spells of neighbouring chunks where they are of one kind."""
    spells = Spells.join(tables)
    spells = spells.take(np.argsort(spells.row, kind="stable"))
    touches = (spells.row[:-1] == spells.row[1:]) & (spells.after[:-1] == OPEN)
    spells.after[:-1][touches], spells.before[1:][touches] = (
        spells.kind[1:][touches],
        spells.kind[:-1][touches],
    )
    firsts = np.flatnonzero(np.append(True, ~touches | (spells.kind[:-1] != spells.kind[1:])))
    deepest = find_peaks(spells.peak, firsts, np.diff(firsts, append=len(spells.row)))
    return spells.take(firsts)._replace(
        length=np.add.reduceat(spells.length, firsts),
        after=spells.after[np.append(firsts[1:], len(spells.row)) - 1],
        peak=spells.peak[deepest],
        peak_at=spells.peak_at[deepest],
    )


class SpellReducer(NamedTuple):
    """Makes a fold from a `tally` of whole spells, a way to `add` tallies, and their `report`."""

    levels: Samples
    with_peaks: bool
    tally: Callable[[Spells], Any]
    add: Callable[[list[Any]], Any]
    report: Callable[[Any], dict[str, Any]]

    def summarise(self, rows: Samples, start: int) -> tuple[Any, Spells]:
        whole, unfinished = find_spells(
            rows, start, self.levels, with_peaks=self.with_peaks
        ).split()
        return self.tally(whole), unfinished

    def merge(self, *states: tuple[Any, Spells]) -> tuple[Any, Spells]:
        whole, unfinished = _join_open([spells for _, spells in states]).split()
        return self.add([*(tally for tally, _ in states), self.tally(whole)]), unfinished

    def finish(self, state: tuple[Any, Spells]) -> dict[str, Any]:
        tally, spells = state
        ends = {side: np.minimum(getattr(spells, side), GAP) for side in ("before", "after")}
        return self.report(self.add([tally, self.tally(spells._replace(**ends))]))

    @property
    def fold(self) -> Fold[tuple[Any, Spells]]:
        return Fold(self.summarise, self.merge, self.finish)
