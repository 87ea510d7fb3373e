"""Reads measured exceedance curves from users' tables.

A table has a row for each point, with a column of attenuations or one for each site, or else it has
two rows that run across.
"""

import functools
import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ..base.arrays import Floats
from ..base.glossary import check_values
from ..base.text import plain, words
from ..errors import InputError, InputWarning, warn
from ..tables import numbers
from ..tables.cells import Sheet
from ..tables.headers import EXCEEDANCE_WORDS, Heading, recognise
from ..tables.sources import TableLike, TableSource
from ..tables.table import Column, Table

_MOST_POINTS = 1000
_ROUNDING = 1e-9  # %: what 1 − CDF leaves of zero
_PERCENT = ("percent", "availability")


def _upright(sheet: Sheet) -> Sheet:
    """Transpose a table that runs across, which is known by the titles in its first column."""
    rows = list(itertools.islice(sheet.rows, _MOST_POINTS))
    is_framed = sheet.delimiter == "|" and not any(cells[0] for _, cells in rows)
    if is_framed and len(rows) < _MOST_POINTS:
        rows = [(number, cells[1:]) for number, cells in rows]
    for at, (_, cells) in enumerate(rows):
        heading = recognise(cells[0], EXCEEDANCE_WORDS)
        values = [cell for cell in cells[1:] if cell]
        has_numbers = len(values) > 1 and all(map(numbers.is_numeric, values))
        if heading and heading.name != "name" and has_numbers:
            lines = [["attenuation" if plain(c[0]) == "db" else c[0], *c[1:]] for _, c in rows[at:]]
            turned = [
                list(cells) for cells in itertools.zip_longest(*lines, fillvalue="") if any(cells)
            ]
            return replace(sheet, rows=enumerate(turned, start=1))
        if heading:
            break
    return replace(sheet, rows=itertools.chain(rows, sheet.rows))


def _percentages(table: Table) -> tuple[Floats, Column]:
    """Return the percentage of time of each row, and the column that it comes from."""
    name = next(name for name in _PERCENT if name in table.columns)
    column = table.columns[name]
    values, is_bare = table.unchecked(name, optional=True)
    if is_bare and np.nanmax(values) <= 1 + _ROUNDING:
        question = (
            f"{table.source}, column {column} has no unit and no value above 1, "
            "and so may hold fractions"
        )
        title = plain(column.title)
        if name == "availability" or title == "ccdf":
            raise InputError(f"{question}; add (%) or (fraction) to its title")
        says_percent = re.search("perc|pct|%", title)
        if not says_percent and (np.nanmax(values) < 1 or "prob" in title):
            warn(
                f"{question}; it was read in percent. Add (%) or (fraction) to its title",
                InputWarning,
            )
    if name == "availability":
        values = np.round(100 - values, 10)
    values[np.abs(values) < _ROUNDING] = np.nan
    values[np.abs(values - 100) < _ROUNDING] = 100
    check_values("percent", values, optional=True, locate=lambda index: table.where(index, column))
    return values, column


def _curves(table: Table, sites: Sequence[str]) -> list[tuple[list[str] | None, Column]]:
    """Return each column of attenuations, with the site of each of its rows."""
    if "attenuation" in table.columns:
        names = table.names() if "name" in table.columns else None
        if names and "" in names:
            raise InputError(f"{table.where(names.index(''), 'name')}the name is empty")
        return [(names, table.columns["attenuation"])]
    curves: list[tuple[list[str] | None, Column]] = []
    for column in list(table.unread.values()):
        site = column.title.removesuffix("(dB)").removesuffix("[dB]").strip()
        if site in sites:
            levels = replace(table.take(column), heading=Heading("attenuation"))
            curves.append(([site] * len(column.cells), levels))
    if not curves:
        raise InputError(
            f"{table.source} has no column for attenuation, nor one named as a link; "
            f"it has {table.ignored or 'none'}" + table.renaming("attenuation")
        )
    return curves


def _one_per_percentage(points: pd.DataFrame, table: Table, percent: Column) -> pd.DataFrame:
    """Keep the lowest level of a percentage that repeats, which is the one exceeded.

    A curve that is tabulated by level stays flat where no sample fell. Any other repeat is an
    error.
    """
    keys = [key for key in ("site", "percent") if key in points]
    repeated = points.duplicated(keys)
    curves = [curve for _, curve in points.groupby("site")] if "site" in points else [points]
    for curve in curves:
        levels = curve["attenuation"]
        is_sorted = levels.is_monotonic_increasing or levels.is_monotonic_decreasing
        if repeated[curve.index].any() and not (is_sorted and curve["percent"].nunique() > 2):
            row = int(curve["row"][repeated[curve.index]].iloc[0])
            raise InputError(f"{table.where(row, percent)}this percentage is given twice")
    if repeated.any():
        warn(
            f"{table.source}: {repeated.sum()} percentages repeat, and each took its lowest level",
            InputWarning,
        )
    return points.sort_values("attenuation").drop_duplicates(keys)


def _thinned(points: pd.DataFrame, source: str) -> pd.DataFrame:
    """Keep at most `_MOST_POINTS` percentages, evenly spaced in their logarithm."""
    if points["percent"].nunique() <= _MOST_POINTS:
        return points
    sites = points["site"].nunique() if "site" in points else 1
    most = _MOST_POINTS // sites
    logarithm = np.log(points["percent"])
    steps = (logarithm - logarithm.min()) / np.ptp(logarithm) * (most - 1)
    kept = points.assign(step=steps.round())
    kept = kept.drop_duplicates([key for key in ("site", "step") if key in kept])
    if most < 10:
        raise InputError(f"{source} has more than {_MOST_POINTS:,} different percentages")
    warn(
        f"{source}: of {len(points):,} points, {len(kept):,} were kept, evenly in ln p",
        InputWarning,
    )
    return kept


def _check_component(table: Table, column: Column, component: str) -> None:
    """Refuse a column whose title names another component than the one asked for."""
    named = re.search(r"\b(rain|cloud|vapou?r)", " ".join(words(column.title)))
    if named and named[0][:4] != component[:4]:
        raise InputError(f"{table.source}, column {column} is not the measured {component}")


def _levels(table: Table, column: Column, percent: Floats) -> Floats:
    """Return a column's attenuations in dB, checked."""
    levels, _ = table.unchecked("attenuation", optional=True, column=column)
    # Noise puts the commonest levels below zero, and no others.
    is_noise = (levels < 0) & (percent > np.nanmax(percent[levels > 0], initial=0))
    checked = np.where(is_noise & (levels > 0).any(), 0, levels)
    locate = functools.partial(table.where, column=column)
    check_values("attenuation", checked, optional=True, locate=locate)
    return levels


def _usable(points: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Leave out, with a warning, the points with an empty cell, 0 % or a negative level."""
    usable = points["percent"].notna() & (points["attenuation"] >= 0)
    if not usable.any():
        raise InputError(
            f"{table.source} has no point with a percentage above 0 and an attenuation"
        )
    if left_out := sorted(set(points["row"]) - set(points["row"][usable])):
        rows = ", ".join(str(table.row_numbers[row]) for row in left_out[:5])
        if len(left_out) > 5:
            rows += ", …"
        warn(
            f"{table.source}: "
            f"left out rows {rows}, which have an empty cell, 0 % or a negative level",
            InputWarning,
        )
    return points[usable]


def read_exceedance(source: TableLike, component: str, sites: Sequence[str]) -> xr.DataArray:
    """Return a table's attenuation in dB on `percent`, and on `site` if it has names.

    A column may be named as one of the `sites`.
    """
    given = TableSource.of(source)
    try:
        layout = given.layout(EXCEEDANCE_WORDS, (_PERCENT, ("attenuation",)), turn=_upright)
    except InputError:
        layout = given.layout(EXCEEDANCE_WORDS, (_PERCENT,), turn=_upright)
    table = Table(layout, EXCEEDANCE_WORDS)
    percent, percent_column = _percentages(table)
    frames = []
    for names, column in _curves(table, sites):
        if column.title not in sites:
            _check_component(table, column, component)
        levels = _levels(table, column, percent)
        frame = {"percent": percent, "attenuation": levels, "row": np.arange(len(levels))}
        if names:
            frame["site"] = np.array(names, dtype=object)
        frames.append(pd.DataFrame(frame))
    points = _usable(pd.concat(frames, ignore_index=True), table)
    points = _thinned(_one_per_percentage(points, table, percent_column), table.source)
    table.report_ignored()
    keys = [key for key in ("site", "percent") if key in points]
    return points.set_index(keys)["attenuation"].to_xarray()
