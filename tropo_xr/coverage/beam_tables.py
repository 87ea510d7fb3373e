"""Beams from tables: a row for each round beam, or for each point of a grid of EIRP or gain."""

import itertools
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..base.arrays import Floats, Integers
from ..base.interpretation import with_interpretation
from ..base.text import plain
from ..errors import InputError
from ..maps.interpolation import wrap_longitude
from ..tables import numbers
from ..tables.coordinates import read_coordinates
from ..tables.headers import ColumnAdvice, Vocabulary
from ..tables.sheets import open_sheets
from ..tables.sources import TableLike, TableSource
from ..tables.table import Column, Table
from .beam_datasets import BeamKeywords, round_dataset, shaped_dataset
from .eirp_maps import beam_from_raster
from .rasters import Raster

_SPOT_NUMBERS = ("beamwidth", "eirp", "edge")
_SPOT_WORDS = Vocabulary.of(
    [*_SPOT_NUMBERS, "colour", "pattern"],
    {
        "name": "beam beamname beamid spot spotname spotid name label id beamnumber beamno",
        "beamwidth": "hpbw halfpowerbeamwidth 3dbbeamwidth beamwidth3db theta3db fwhm width",
        "eirp": "peakeirp eirppeak maxeirp eirpmax maximumeirp boresighteirp",
        "colour": "color colourid colorid beamcolour beamcolor reusecolour reusecolor",
    },
    kind=ColumnAdvice("--beams-columns", ("name", "lat", "lon"), title="Y"),
    has_positions=True,
    asides="beam|spot|centre|center|boresight|aim",
)

_PLACE = (("lat",), ("lon",))
# Fewer rows are round beams. So are EIRPs that differ by no more, if a beamwidth is given.
_FEWEST_GRID_POINTS, _LEAST_GRID_RANGE = 25, 3.0
_MAX_POINTS = 2_000_000
_NO_DATA = -99.0  # dB; this and lower levels are codes, such as −999
_LEVEL_TITLE = re.compile(r"[a-z]*(gain|directivity)(in)?(dbi?)?|(level|value)?(db[wi]?)?")
_OFF_GRID = 0.1  # of a step, by which rounding may move a point


def _texts(table: Table, name: str) -> list[str]:
    """The cells of a column as text, with "" for blank ones."""
    cells = table.columns[name].cells
    return ["" if numbers.is_blank(cell) else str(numbers.as_typed(cell)) for cell in cells]


def _places(table: Table) -> tuple[Floats, Floats, dict[str, Any]]:
    """A table's latitudes and longitudes, and any longitudes of the satellite by their name."""
    angles = read_coordinates(table)
    columns: dict[str, Any] = {name: values for (name, end), values in angles.items() if not end}
    if len(columns) < len(angles):
        raise InputError(f"{table.source} needs one latitude and one longitude for each beam")
    return columns.pop("lat"), columns.pop("lon"), columns


def _spot_columns(table: Table) -> dict[str, Any]:
    """The columns of a table of round beams, but for their names and places."""
    columns: dict[str, Any] = {}
    for name in _SPOT_NUMBERS:
        if name in table.columns:
            columns[name] = table.values(name, optional=True)
    if "colour" in table.columns:
        columns["colour"] = np.array(_texts(table, "colour"), object)
    if "pattern" in table.columns:
        patterns = [plain(text) or np.nan for text in _texts(table, "pattern")]
        columns["pattern"] = np.array(patterns, object)
    return columns


def _level_column(table: Table) -> Column | None:
    """The table's column of EIRP, or else its only one of gains."""
    if "eirp" in table.columns:
        return table.columns["eirp"]
    titled = (column for column in table.unread.values() if plain(column.title))
    found = [column for column in titled if _LEVEL_TITLE.fullmatch(plain(column.title))]
    return found[0] if len(found) == 1 else None


def _holds_gains(column: Column) -> bool:
    """Whether a column's title says that its levels are gains, and not EIRP."""
    return bool(re.search("gain|directivity|dbi", plain(column.title)))


def _even_axis(values: Floats) -> tuple[Floats, Integers] | None:
    """An evenly spaced axis and each value's index on it, or None if they lie on none."""
    distinct = np.unique(values.round(5))
    if len(distinct) < 2:
        return None
    gaps = np.diff(distinct)
    count = int(np.rint(gaps / np.median(gaps[gaps < 1.5 * gaps.min()])).sum()) + 1
    if count > 4 * len(distinct):
        return None
    axis, step = np.linspace(distinct[0], distinct[-1], count, retstep=True)
    index = np.rint((values - axis[0]) / step).astype(int)
    return (axis, index) if (np.abs(axis[index] - values) < _OFF_GRID * step).all() else None


def _as_grid(lat: Floats, lon: Floats, levels: Floats, source: str) -> xr.DataArray | None:
    """The levels on (lat, lon), or None if the points do not fill much of an even grid.

    The rows may come in any order. Points that are left out, blank or a code for no data are NaN.
    """
    middle = np.angle(np.exp(1j * np.radians(lon)).sum(), deg=True)
    lon = min(lon, middle + wrap_longitude(lon - middle), key=lambda own: np.ptp(own).round(5))
    north, east = _even_axis(lat), _even_axis(lon)
    if north is None or east is None or len(north[0]) * len(east[0]) > 10 * len(levels):
        return None
    is_listed = np.zeros((len(north[0]), len(east[0])), bool)
    is_listed[north[1], east[1]] = True
    if (is_listed[1:] & is_listed[:-1]).sum() < is_listed.sum() / 2:  # as in a staggered lattice
        return None
    levels = np.where(levels > _NO_DATA, levels, np.nan)
    values = np.full(is_listed.shape, np.nan)
    values[north[1], east[1]] = levels
    differs = ~np.isclose(values[north[1], east[1]], levels, equal_nan=True)
    if differs.any():
        at = differs.argmax()
        raise InputError(
            f"{source} has two levels at ({lat[at]:g}, {lon[at]:g}); "
            "a column of names tells several beams apart"
        )
    return xr.DataArray(values, {"lat": north[0], "lon": east[0]}, ("lat", "lon"))


def _grids_in(
    table: Table, lat: Floats, lon: Floats, given: BeamKeywords
) -> dict[str, xr.DataArray] | None:
    """A table's grid of levels for each name of a beam, or None if its rows are round beams.

    Stated `levels` make it a grid, and a `pattern` round beams. Else it is a grid if it has levels
    at evenly spaced points, and nothing that only round beams have.
    """
    column, is_stated = _level_column(table), "levels" in given.values
    is_round = "pattern" in given.values or {"beamwidth", "pattern", "colour"} & set(table.columns)
    if column is None or (is_round and not is_stated):
        return None
    names = np.array(table.names() if "name" in table.columns else [""] * len(lat))
    if len(set(names)) == len(names):  # each row has a name or a number of its own
        if not is_stated:
            return None
        names[:] = ""
    levels, _ = table.unchecked("eirp", optional=True, column=column)
    known = levels[levels > _NO_DATA]
    if not is_stated and (
        len(known) < _FEWEST_GRID_POINTS
        or ("beamwidth" in given.values and np.ptp(known) <= _LEAST_GRID_RANGE)
    ):
        return None
    grids = {}
    for name in dict.fromkeys(names.tolist()):
        rows = names == name
        if (grid := _as_grid(lat[rows], lon[rows], levels[rows], table.source)) is None:
            if not is_stated:
                return None
            raise InputError(f"the points of {table.source} are not on an evenly spaced grid")
        grids[name] = grid.assign_attrs(units="dBi" if _holds_gains(column) else "")
    table.unread.pop(column.index, None)
    return grids


def read_beam_table(table: TableLike, given: BeamKeywords) -> xr.Dataset:
    """Round beams or grids of levels, from a table with or without a header."""
    source = TableSource.of(table)
    try:
        layout = source.layout(_SPOT_WORDS, _PLACE, most_rows=_MAX_POINTS)
    except InputError:
        if source.columns is not None or (beams := _read_bare_grid(source, given)) is None:
            raise
        return beams
    found = Table(layout, _SPOT_WORDS)
    lat, lon, others = _places(found)
    if grids := _grids_in(found, lat, lon, given):
        if slots := np.unique(others.get("satellite_lon", [])).tolist():
            given = replace(given, values={"satellite_lon": slots[0]} | given.values)
        found.report_ignored()
        return _read_grids(grids, source, found.source, given)
    columns = {"lat": lat, "lon": lon} | others | _spot_columns(found)
    names = found.item_names() if "name" in found.columns else None
    found.report_ignored()
    return round_dataset(names, columns, found.source, given)


def _starts_with_numbers(source: TableSource) -> bool:
    """Whether a table's very first row holds a place and a level, and so is no title."""
    sheets = open_sheets(source.source, source.encoding)
    rows = (cells for sheet in sheets for _, cells in itertools.islice(sheet.rows, 1))
    return any(len(cells) == 3 and all(map(numbers.is_numeric, cells[:2])) for cells in rows)


def _read_bare_grid(source: TableSource, given: BeamKeywords) -> xr.Dataset | None:
    """The beam in three columns of numbers without a header, or None if they are no such grid."""
    is_xyz = str(source.source).lower().endswith(".xyz")  # GDAL's format, which has x first
    titles = ["lon", "lat", "eirp"] if is_xyz else ["lat", "lon", "eirp"]
    try:
        if not _starts_with_numbers(source):
            return None
        layout = replace(source, columns=titles).layout(_SPOT_WORDS, _PLACE, most_rows=_MAX_POINTS)
        table = Table(layout, _SPOT_WORDS)
        grids = _grids_in(table, *_places(table)[:2], given)
    except InputError:
        return None
    if grids is None:
        return None
    if "eirp" in given.values:  # nothing in the file speaks against it
        given = replace(given, values={"levels": "gain"} | given.values)
    return with_interpretation(
        _read_grids(grids, source, table.source, given),
        f"{table.source} has no header, so its columns were taken as {titles[0]}, {titles[1]} and "
        f"the level; {_SPOT_WORDS.kind.giving(titles)} states their order.",
    )


def _read_grids(
    grids: dict[str, xr.DataArray], table: TableSource, source: str, given: BeamKeywords
) -> xr.Dataset:
    given.warn_if_given(("group_by",), f"{source} has no contours")
    view, kind = given.view(source), given.values.get("levels")
    stem = Path(source).stem if isinstance(table.source, str | os.PathLike) else None
    rasters = (Raster.of(grid.rename(name or stem), source) for name, grid in grids.items())
    beams = [beam_from_raster(raster, view, kind) for raster in rasters]
    points = sum(int(grid.count()) for grid in grids.values())
    return with_interpretation(
        shaped_dataset(beams, view, source, given),
        f"The rows of {source} were taken as a grid, in which {points:,} points have a level "
        f"above {_NO_DATA:g} dB; pattern= (--pattern) makes each row a round beam.",
    )
