"""Runs of samples above a level, below it or in a gap, joined exactly across chunks."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Flags, Integers, Samples
from ..base.glossary import Floats
from ..cluster.folds import Fold
from .arrays import Codes
from .counting import changes, find_peaks

BELOW, ABOVE, GAP, OPEN = range(4)  # OPEN is a neighbour that lies in another chunk
_KINDS = np.array([BELOW, ABOVE, ABOVE, GAP], np.uint8)  # of each state of `changes`


class Runs(NamedTuple):
    """A table, in order of row and then of time."""

    row: Integers
    kind: Codes
    start: Integers
    length: Integers
    before: Codes  # the kinds of the neighbours; beyond the ends of the series is a gap
    after: Codes
    peak: Floats
    peak_at: Integers

    def take(self, selection: Flags | Integers) -> "Runs":
        return Runs._make(column[selection] for column in self)

    @classmethod
    def join(cls, tables: list["Runs"]) -> "Runs":
        return cls(*map(np.concatenate, zip(*tables, strict=True)))

    def split(self) -> tuple["Runs", "Runs"]:
        """Those that are whole, and those that may go on in another chunk."""
        is_open = (self.before == OPEN) | (self.after == OPEN)
        return self.take(~is_open), self.take(is_open)


def find_runs(rows: Samples, start: int, levels: Samples, *, with_peaks: bool) -> Runs:
    """Row i of the series under `levels[j]` is row j · len(rows) + i of the table."""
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
            Runs(row + number * len(rows), kind, start + at, length, before, after, peak, peak_at)
        )
    return Runs.join(tables)


def _join_open(tables: list[Runs]) -> Runs:
    runs = Runs.join(tables)
    runs = runs.take(np.argsort(runs.row, kind="stable"))
    touches = (runs.row[:-1] == runs.row[1:]) & (runs.after[:-1] == OPEN)
    runs.after[:-1][touches], runs.before[1:][touches] = (
        runs.kind[1:][touches],
        runs.kind[:-1][touches],
    )
    firsts = np.flatnonzero(np.append(True, ~touches | (runs.kind[:-1] != runs.kind[1:])))
    deepest = find_peaks(runs.peak, firsts, np.diff(firsts, append=len(runs.row)))
    return runs.take(firsts)._replace(
        length=np.add.reduceat(runs.length, firsts),
        after=runs.after[np.append(firsts[1:], len(runs.row)) - 1],
        peak=runs.peak[deepest],
        peak_at=runs.peak_at[deepest],
    )


class RunReducer(NamedTuple):
    """The three steps of a fold, from a `tally` of whole runs, a way to `add` tallies, and their `report`."""

    levels: Samples
    with_peaks: bool
    tally: Callable[[Runs], Any]
    add: Callable[[list[Any]], Any]
    report: Callable[[Any], dict[str, Any]]

    def summarise(self, rows: Samples, start: int) -> tuple[Any, Runs]:
        whole, unfinished = find_runs(rows, start, self.levels, with_peaks=self.with_peaks).split()
        return self.tally(whole), unfinished

    def merge(self, *states: tuple[Any, Runs]) -> tuple[Any, Runs]:
        whole, unfinished = _join_open([runs for _, runs in states]).split()
        return self.add([*(tally for tally, _ in states), self.tally(whole)]), unfinished

    def finish(self, state: tuple[Any, Runs]) -> dict[str, Any]:
        tally, runs = state
        ends = {side: np.minimum(getattr(runs, side), GAP) for side in ("before", "after")}
        return self.report(self.add([tally, self.tally(runs._replace(**ends))]))

    @property
    def fold(self) -> Fold[tuple[Any, Runs]]:
        return Fold(self.summarise, self.merge, self.finish)
