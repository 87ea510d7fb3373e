"""Reads one place's table of rain or temperature: Open-Meteo's, NASA POWER's or a gauge's.

The notes above a table may give its position, its time zone, its units and its code for a gap. The
table below them has a row for each time or, in POWER's monthly form, a column for each month.
"""

import itertools
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ..base.arrays import Floats, Integers
from ..base.durations import DAY, HOUR, MINUTE, SECOND
from ..base.glossary import TERMS
from ..base.text import plain
from ..errors import InputError
from ..tables import numbers, times
from ..tables.headers import ColumnAdvice, Vocabulary
from ..tables.sources import TableSource
from ..tables.table import Column
from ..tables.time_tables import TimedTable, read_text

_SUFFIXES = (".csv", ".tsv", ".txt")
# Above a table, a bare "UTC" or "GMT" names its zone, and is no title.
_TIME_TITLES = re.sub(r" (utc|gmt)\b", "", times.SYNONYMS["time"]) + " validtime"
_WORDS = Vocabulary.of(
    [],
    times.SYNONYMS | {"month": "month mo", "day": "day dy", "time": _TIME_TITLES},
    weak=times.WEAK_SYNONYMS,
    patterns=times.PATTERNS,
    kind=ColumnAdvice("", ("time", "rain"), title="Zeit", takes_any=True),
)
_POSITIONS = {"lat": "lat", "latitude": "lat", "lon": "lon", "long": "lon", "longitude": "lon"}
# At the end of a title, as in rain_mm
_ENDINGS = {
    "mm": "mm",
    "mmh": "mm/h",
    "mmhr": "mm/h",
    "mmperhour": "mm/h",
    "mmday": "mm/day",
    "mmperday": "mm/day",
    "in": "in",
    "inch": "in",
    "inches": "in",
    "c": "degC",
    "degc": "degC",
    "f": "degF",
    "degf": "degF",
    "k": "K",
}
_MONTHS = 12
_ZONE = re.compile("(?i)utc|gmt|in LST")
_NUMBER = r"[+-]?\d+(?:[.,]\d+)?"
_NAMES = {"lat": "lat(?:itude)?", "lon": "lon(?:g(?:itude)?)?"}
_POWER_END = "-END HEADER-"


@dataclass(frozen=True)
class PlaceTable:
    """One place's table, with `lat` and `lon` as coordinates if it states them."""

    dataset: xr.Dataset  # steps under a day are in UTC, and have bounds
    is_zone_assumed: bool = False  # it names no time zone, and was taken to be in UTC


# The notes above a table


@dataclass(frozen=True)
class _TableNotes:
    """What the lines above a table state about it."""

    position: dict[str, float] = field(default_factory=dict)  # lat and lon
    utc_offset: int | None = 0  # µs by which its clock is ahead of UTC; None if it does not say
    units: dict[str, str] = field(default_factory=dict)  # by the title of a column, in capitals
    missing: float | None = None  # the code for a gap
    is_dated_by_start: bool = False  # whether a step under a day starts at its timestamp


def _split_cells(line: str) -> list[str]:
    mark = next((mark for mark in ";\t|" if mark in line), ",")
    return [cell.strip(" \"'\r\xa0") for cell in line.split(mark)]


def _as_number(text: str, source: str) -> float:
    try:
        return float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        raise InputError(f"{source} has {text!r:.40} where a number belongs") from None


def _noted_position(text: str, source: str) -> dict[str, float]:
    """Find a position such as `Latitude 46.2 Longitude 6.1` or `# lon: 3.7 W` in a text."""
    position = {}
    for axis, name in _NAMES.items():
        pattern = rf"(?i)\b{name}\b[\s:=,;\"]*({_NUMBER})[ °]*([NSEW]\b|south|west)?([ °]*\d+ ?')?"
        if not (found := re.search(pattern, text.replace("−", "-"))):
            continue
        if found[3]:
            raise InputError(f"{source} has {found[0]!r}; give its position in decimal degrees")
        position[axis] = _as_number(found[1], source)
        if (found[2] or "n")[0].lower() in "sw":
            position[axis] = -abs(position[axis])
    return position


def _power_notes(text: str, source: str) -> _TableNotes:
    position = _noted_position(text, source)
    utc_offset = None
    if re.search(r"\bin UTC\b", text):
        utc_offset = 0
    elif re.search(r"\bin LST\b", text) and "lon" in position:  # in bands of 15°
        utc_offset = round(position["lon"] / 15) * HOUR
    units = dict(re.findall(r"(?m)^\"?([A-Z][A-Z0-9_]+) .*\(([^()]*)\)[\s,;\"]*$", text))
    missing = re.search(r"missing.*: *(-\d+)", text)
    code = float(missing[1]) if missing else -999
    return _TableNotes(position, utc_offset, units=units, missing=code, is_dated_by_start=True)


def _open_meteo_notes(facts: dict[str, str], source: str) -> _TableNotes:
    position = {"lat": facts.get("latitude", ""), "lon": facts.get("longitude", "")}
    seconds = _as_number(facts["utcoffsetseconds"], source)
    if not (abs(seconds) <= 14 * 3600 and seconds % 900 == 0):
        raise InputError(
            f"{source} has the utc_offset_seconds {facts['utcoffsetseconds']!r:.20}, which no time "
            "zone has; write it as plain digits"
        )
    utc_offset = int(seconds) * SECOND
    return _TableNotes(
        {axis: _as_number(text, source) for axis, text in position.items()}, utc_offset
    )


def _read_notes(lines: list[str], source: str) -> _TableNotes:
    """Read the lines above the titles of the columns."""
    text = "\n".join(lines)
    if _POWER_END in text:
        return _power_notes(text, source)
    rows = [cells for cells in map(_split_cells, lines) if any(cells)]
    for titles, values in itertools.pairwise(rows):
        facts = dict(zip(map(plain, titles), values, strict=False))
        if "utcoffsetseconds" in facts:
            return _open_meteo_notes(facts, source)
        if {"latitude", "longitude"} <= facts.keys() and re.match(_NUMBER, facts["latitude"]):
            return _open_meteo_notes(facts | {"utcoffsetseconds": "0"}, source)
    names_a_zone = re.search(r"(?i)local (standard )?time|time ?zone(?!\W*(utc|gmt)\W*$)", text)
    offset = re.search(r"(?i)\b(?:utc|gmt) ?([+-])(\d\d?)(?::?(\d\d))?\b", text)
    utc_offset = None if names_a_zone else 0
    if offset:
        utc_offset = int(f"{offset[1]}1") * (60 * int(offset[2]) + int(offset[3] or 0)) * MINUTE
    return _TableNotes(_noted_position(text, source), utc_offset)


# The table itself


def is_table(path: Path) -> bool:
    return path.is_file() and path.name.lower().removesuffix(".gz").endswith(_SUFFIXES)


def _name_and_units(title: str, notes: _TableNotes) -> tuple[str, str]:
    """Split a title such as `rain (mm)` or `rain_mm` into its name and its units, if any."""
    if title.upper() in notes.units:
        return title, notes.units[title.upper()]
    if bracketed := re.fullmatch(r"(.*?)\s*[(\[](.*)[)\]]", title):
        return bracketed[1], bracketed[2].strip()
    for gap in re.finditer(r"[_ ]+", title):
        if units := _ENDINGS.get(plain(title[gap.end() :])):
            return title[: gap.start()], units
    return title, ""


def _variable(dim: str, values: Floats, units: str, notes: _TableNotes) -> xr.Variable:
    known = np.where(values == notes.missing, np.nan, values)
    return xr.Variable(dim, known, {"units": units} if units else {})


def _first_days(years: Floats, months: Floats, source: str) -> Integers:
    """Return the start of each month, in µs since 1970."""
    if not (np.isin(months, np.arange(_MONTHS) + 1) & (years == np.floor(years))).all():
        raise InputError(f"{source} has a row without a year, or without a month from 1 to 12")
    counted = (_MONTHS * (years - 1970) + months - 1).astype(np.int64)
    return counted.astype("M8[M]").astype("M8[us]").view(np.int64)


def _timestamps(log: TimedTable, source: str) -> Integers:
    """Return the time of each row in µs since 1970, by the table's own clock."""
    named = log.table.columns
    day_of_year = next((c for c in log.table.unread.values() if plain(c.title) == "doy"), None)
    if "year" in named and not named.keys() & {"time", "date", "day", "hour"}:
        years = log.numbers(named["year"])
        if day_of_year:
            days = log.numbers(log.table.take(day_of_year)).astype(np.int64) - 1
            return _first_days(years, np.ones_like(years), source) + days * DAY
        if "month" in named:
            return _first_days(years, log.numbers(named["month"]), source)
    if len(named) == 1:
        cells = log.texts(next(iter(named.values())))
        if cells.str.fullmatch(r"\d{4}-\d\d").all():
            years, months = cells.str.split("-", expand=True).to_numpy(float).T
            return _first_days(years, months, source)
    found = log.times()
    if found.are_counted:
        raise InputError(f"{source} counts its times, and a record needs dates")
    return found.microseconds


def _has_offsets(log: TimedTable) -> bool:
    """Whether the times state their own zone, and so are in UTC once they are read."""
    column = log.table.columns.get("time") or log.table.columns.get("date")
    if column is None:
        return False
    if re.fullmatch(r"\d{9,}", column.cells[0]):  # Unix times, unless they spell dates
        return not log.times().are_spelt
    return bool(re.fullmatch(r".*:\d\d(\.\d+)? ?(Z|UTC|[+-]\d\d:?(\d\d)?)", column.cells[0]))


def _time_axis(log: TimedTable, notes: _TableNotes, source: str) -> xr.Dataset:
    """Return an empty Dataset on the table's times. Steps under a day get bounds, in UTC."""
    stamps = _timestamps(log, source)
    repeats = pd.Index(stamps).duplicated()
    if repeats.any():
        row = int(repeats.argmax())
        raise InputError(
            f"{source}, row {log.row_numbers[row]} repeats the time "
            f"{stamps[row].astype('M8[us]').astype('M8[s]')}; give one place alone, and times in "
            "UTC or with their offsets"
        )
    intervals = sorted(np.diff(np.sort(stamps)).tolist()) or [DAY]
    step = intervals[len(intervals) // 2]
    if step >= DAY:  # its days and months are those of its own clock
        return xr.Dataset(coords={"time": stamps.view("M8[us]")})
    if not _has_offsets(log):
        if notes.utc_offset is None:
            raise InputError(
                f"{source} does not say how far its clock is from UTC; above the table, add "
                "'in LST' or 'in UTC' to the dates of NASA POWER, or else a line such as 'UTC+1'"
            )
        stamps = stamps - notes.utc_offset
    starts = stamps if notes.is_dated_by_start else stamps - step
    bounds = np.stack([starts, starts + step], axis=1).view("M8[us]")
    time = xr.Variable("time", stamps.view("M8[us]"), {"bounds": "time_bnds"})
    return xr.Dataset({"time_bnds": (("time", "bnds"), bounds)}, {"time": time})


def _is_numeric(column: Column) -> bool:
    """Whether a column holds mostly numbers. Times of day, as of sunrise, do not count."""
    count = sum(numbers.is_numeric(cell) and ":" not in cell for cell in column.filled)
    return 2 * count >= len(column.filled)


def _by_rows(table: TableSource, path: Path, lines: list[str]) -> PlaceTable:
    """Read a table that has a row for each time."""
    log = TimedTable(table, _WORDS, (times.NEEDED,))
    notes = _read_notes(lines[: log.row_numbers[0] - 2], path.name)
    dataset = _time_axis(log, notes, path.name)
    is_zone_stated = _has_offsets(log) or _ZONE.search(" ".join(lines[: log.row_numbers[0] - 1]))
    position = dict(notes.position)
    for column in log.table.unread.values():
        name, units = _name_and_units(column.title, notes)
        axis = _POSITIONS.get(plain(name))
        if not name or not (axis or _is_numeric(column)):
            continue
        values = log.numbers(column)
        if axis is None:
            own = column.title if name in dataset.variables else name
            dataset[own] = _variable("time", values, units, notes)
        elif len(places := np.unique(values[~np.isnan(values)])) == 1:
            position[axis] = float(places[0])
        else:
            raise InputError(f"{path.name} has {len(places)} values of {name}, and not one place")
    return PlaceTable(
        _with_position(dataset, position, path.name), is_zone_assumed=not is_zone_stated
    )


def _by_months(rows: list[list[str]], notes: _TableNotes, source: str) -> xr.Dataset:
    """Read POWER's table with a column for each month. Its climatology has no years."""
    titles = [title.upper() for title in rows[0]]
    first = titles.index("JAN")
    arrays = []
    for cells in rows[1:]:
        values = np.array([_as_number(cell, source) for cell in cells[first : first + _MONTHS]])
        if len(values) < _MONTHS:
            raise InputError(f"{source} has a row of {cells[0]} with only {len(values)} months")
        months = np.arange(1, _MONTHS + 1, dtype=np.float64)
        dim, labels = "month", months.astype(int)
        if "YEAR" in titles:
            years = np.full(_MONTHS, _as_number(cells[titles.index("YEAR")], source))
            dim, labels = "time", _first_days(years, months, source).view("M8[us]")
        variable = _variable(dim, values, notes.units.get(cells[0], ""), notes)
        arrays.append(xr.DataArray(variable, {dim: labels}, name=cells[0]))
    names = dict.fromkeys(array.name for array in arrays)
    joined = {name: xr.concat([a for a in arrays if a.name == name], dim) for name in names}
    return xr.Dataset(joined)


def read_one_place(source: Path | TableSource) -> PlaceTable:
    """Read one place's table as a CF Dataset."""
    table = TableSource.of(source)
    if not isinstance(table.source, str | os.PathLike) or not is_table(Path(table.source)):
        raise InputError("a table of rain or temperature must be a .csv, .tsv or .txt file")
    path = Path(table.source)
    text = read_text(path, table.encoding)
    above, _, below = text.partition(_POWER_END)
    if re.match(r"(?i)[\W_]*PARAMETER\W+(YEAR\W+)?JAN\b", below):
        notes = _read_notes([*above.splitlines(), _POWER_END], path.name)
        rows = [cells for cells in map(_split_cells, below.splitlines()) if any(cells)]
        return PlaceTable(
            _with_position(_by_months(rows, notes, path.name), notes.position, path.name)
        )
    return _by_rows(table, path, re.split(r"\r\n?|\n", text, maxsplit=500))


def _with_position(dataset: xr.Dataset, position: dict[str, float], source: str) -> xr.Dataset:
    """Give a table its position as coordinates, and refuse one that lacks units or half of it."""
    if not any("units" in variable.attrs for variable in dataset.data_vars.values()):
        raise InputError(
            f"{source} has no column of numbers with a unit; "
            "give one a title such as 'rain (mm)' or 'temperature (°C)'"
        )
    if len(position) == 1:
        raise InputError(f"{source} gives its {', '.join(position)} alone; give lat and lon")
    return dataset.assign_coords(
        {axis: ((), value, TERMS[axis].attrs) for axis, value in position.items()}
    )
