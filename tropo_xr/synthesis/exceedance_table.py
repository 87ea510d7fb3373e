"""Measured exceedance curves: a row for each point, a column for each site, or two rows across."""

import functools
import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ..base.glossary import Floats, check_values
from ..base.spelling import plain
from ..errors import InputError, InputWarning, warn
from ..tables import numbers
from ..tables.cells import Sheet
from ..tables.headers import EXCEEDANCE_WORDS, Heading, recognise
from ..tables.sources import Source, TableSource
from ..tables.table import Column, Table

_MOST_POINTS = 1000
_ROUNDING = 1e-9  # %: what 1 − CDF leaves of zero
_PERCENT = ("percent", "availability")


def _upright(sheet: Sheet) -> Sheet:
    """A table that runs across has its titles in its first column."""
    rows = list(itertools.islice(sheet.rows, _MOST_POINTS))
    framed = sheet.delimiter == "|" and not any(cells[0] for _, cells in rows)
    rows = (
        [(number, cells[framed:]) for number, cells in rows] if len(rows) < _MOST_POINTS else rows
    )
    for at, (_, cells) in enumerate(rows):
        heading = recognise(cells[0], EXCEEDANCE_WORDS)
        values = [cell for cell in cells[1:] if cell]
        if (
            heading
            and heading.name != "name"
            and len(values) > 1
            and all(map(numbers.is_numeric, values))
        ):
            lines = [["attenuation" if plain(c[0]) == "db" else c[0], *c[1:]] for _, c in rows[at:]]
            turned = [
                list(cells) for cells in itertools.zip_longest(*lines, fillvalue="") if any(cells)
            ]
            return replace(sheet, rows=enumerate(turned, start=1))
        if heading:
            break
    return replace(sheet, rows=itertools.chain(rows, sheet.rows))


def _percentages(table: Table) -> tuple[Floats, Column]:
    name = next(name for name in _PERCENT if name in table.columns)
    column = table.columns[name]
    values, is_bare = table.unchecked(name, optional=True)
    if is_bare and np.nanmax(values) <= 1 + _ROUNDING:
        question = f"{table.source}, column {column} has no unit and no value above 1, and so may hold fractions"
        if name == "availability" or plain(column.title) == "ccdf":
            raise InputError(f"{question}; add (%) or (fraction) to its title")
        if not re.search("perc|pct|%", plain(column.title)) and (
            np.nanmax(values) < 1 or "prob" in plain(column.title)
        ):
            warn(
                f"{question}; it was read in percent. Add (%) or (fraction) to its title",
                InputWarning,
            )
    values = np.round(100 - values, 10) if name == "availability" else values
    values[np.abs(values) < _ROUNDING] = np.nan
    values[np.abs(values - 100) < _ROUNDING] = 100
    check_values("percent", values, optional=True, locate=lambda index: table.where(index, column))
    return values, column


def _curves(table: Table, sites: Sequence[str]) -> list[tuple[list[str] | None, Column]]:
    """Each column of attenuations, with the site of each of its rows."""
    if "attenuation" in table.columns:
        names = table.names() if "name" in table.columns else None
        if names and "" in names:
            raise InputError(f"{table.where(names.index(''), 'name')}the name is empty")
        return [(names, table.columns["attenuation"])]
    curves: list[tuple[list[str] | None, Column]] = []
    for column in list(table.unread.values()):
        site = column.title.removesuffix("(dB)").removesuffix("[dB]").strip()
        if site in sites:
            curves.append(
                (
                    [site] * len(column.cells),
                    replace(table.take(column), heading=Heading("attenuation")),
                )
            )
    if not curves:
        raise InputError(
            f"{table.source} has no column for attenuation, nor one named as a link; it has {table.ignored or 'none'}"
            + table.renaming("attenuation")
        )
    return curves


def _one_per_percentage(points: pd.DataFrame, table: Table, percent: Column) -> pd.DataFrame:
    """A curve that is tabulated by level stays flat where no sample fell. The lowest such level is the one exceeded."""
    keys = [key for key in ("site", "percent") if key in points]
    repeated = points.duplicated(keys)
    for _, curve in points.groupby("site") if "site" in points else [("", points)]:
        is_sorted = (
            curve["attenuation"].is_monotonic_increasing
            or curve["attenuation"].is_monotonic_decreasing
        )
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
    if points["percent"].nunique() <= _MOST_POINTS:
        return points
    sites = points["site"].nunique() if "site" in points else 1
    logarithm = np.log(points["percent"])
    steps = (
        (logarithm - logarithm.min()) / np.ptp(logarithm) * (_MOST_POINTS // sites - 1)
    ).round()
    kept = points.assign(step=steps).drop_duplicates(
        [key for key in ("site", "step") if key in (*points, "step")]
    )
    if _MOST_POINTS // sites < 10:
        raise InputError(f"{source} has more than {_MOST_POINTS:,} different percentages")
    warn(
        f"{source}: of {len(points):,} points, {len(kept):,} were kept, evenly in ln p",
        InputWarning,
    )
    return kept


def read_exceedance(source: Source, component: str, sites: Sequence[str]) -> xr.DataArray:
    """Attenuation in dB on `percent`, and on `site` if the table has names. A column may be named as a site."""
    given = TableSource.of(source)
    try:
        layout = given.layout(EXCEEDANCE_WORDS, (_PERCENT, ("attenuation",)), turn=_upright)
    except InputError:
        layout = given.layout(EXCEEDANCE_WORDS, (_PERCENT,), turn=_upright)
    table = Table(layout, EXCEEDANCE_WORDS)
    (percent, percent_column), frames = _percentages(table), []
    for names, column in _curves(table, sites):
        named = (
            re.match("rain|cloud|vapou?r", plain(column.title))
            if column.title not in sites
            else None
        )
        if named and named[0][:4] != component[:4]:
            raise InputError(f"{table.source}, column {column} is not the measured {component}")
        levels, _ = table.unchecked("attenuation", optional=True, column=column)
        # Noise puts the commonest levels below zero, and no others.
        is_noise = (levels < 0) & (percent > np.nanmax(percent[levels > 0], initial=0))
        checked = np.where(is_noise & (levels > 0).any(), 0, levels)
        check_values(
            "attenuation",
            checked,
            optional=True,
            locate=functools.partial(table.where, column=column),
        )
        frame = {"percent": percent, "attenuation": levels, "row": np.arange(len(levels))}
        frames.append(
            pd.DataFrame(frame | ({"site": np.array(names, dtype=object)} if names else {}))
        )
    points = pd.concat(frames, ignore_index=True)
    usable = points["percent"].notna() & (points["attenuation"] >= 0)
    if not usable.any():
        raise InputError(
            f"{table.source} has no point with a percentage above 0 and an attenuation"
        )
    if left_out := sorted(set(points["row"]) - set(points["row"][usable])):
        rows = ", ".join(str(table.row_numbers[row]) for row in left_out[:5]) + ", …" * (
            len(left_out) > 5
        )
        warn(
            f"{table.source}: left out rows {rows}, which have an empty cell, 0 % or a negative level",
            InputWarning,
        )
    points = _thinned(_one_per_percentage(points[usable], table, percent_column), table.source)
    table.report_ignored()
    return points.set_index([key for key in ("site", "percent") if key in points])[
        "attenuation"
    ].to_xarray()
