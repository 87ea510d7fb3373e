"""Tables in time: look angles, such as an STK access report, and measured logs."""

import re
import warnings
from collections.abc import Hashable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from ...base.foreign import open_foreign
from ...base.glossary import check_values
from ...base.units import in_our_units
from ...errors import InputError, InputWarning, warn
from ...orbits.given import GivenTrack
from . import numbers
from .cells import cell_at
from .headers import LINK_WORDS, Vocabulary, recognise
from .layout import find_layout
from .sheets import Source, open_sheets
from .table import Table

Track: TypeAlias = xr.Dataset | xr.DataArray | Source
MAX_VALUES = 20_000_000
_ANGLES = ("elevation", "azimuth", "distance")
_TIME = {"time": "time timeutc timeutcg utc utcg date datetime timestamp epoch"}
_LOG_WORDS = Vocabulary.of([], _TIME)
_WORDS = Vocabulary.of(
    list(_ANGLES),
    {
        **_TIME,
        "name": "site station name",
        "elevation": "el elev alt altitude elevationangle",
        "azimuth": "az",
        "distance": "range slantrange",
        "serving": "serving satellite sat satellitename satname satelliteid satid spacecraft norad noradid noradcatid",
    },
)
_DATED = re.compile(r"\d{4}[-/]\d\d[-/]\d\d|\d{1,2}[ -][A-Za-z]{3,9}[ -]\d{4}")
_ONLY_UTC = re.compile(r"(?i)(?:utcg?|gmt|z|zulu|iso(?: ?8601)?|[ymdhs.:/T -]+|[, ])*")
_LONG_LOG = 2_000_000  # bytes


def _check_zone(source: str, title: str) -> None:
    if (zone := re.search(r"[(\[](.*)[)\]]", title)) and not _ONLY_UTC.fullmatch(zone[1][:20]):
        raise InputError(f"{source}, column {title!r}: give times in UTC, or with offsets as in 2026-04-27T03:07+02:00")


def _times(table: Table) -> pd.DatetimeIndex:
    _check_zone(table.source, table.columns["time"].title)
    cells = [numbers.as_typed(cell) for cell in table.columns["time"].cells]
    times = pd.to_datetime(cells, format="mixed", utc=True, errors="coerce").tz_localize(None)
    if (wrong := times.isna() | np.array([not _DATED.match(cell) for cell in cells])).any():
        row = int(wrong.argmax())
        raise InputError(f"{table.where(row, 'time')}{cells[row]!r} is not a time such as 2026-04-27T01:07:00")
    return times


def _read_long_log(path: Path) -> xr.Dataset:
    """Too many rows for the forgiving reader, so only plain CSV."""
    try:
        frame = pd.read_csv(path, index_col=0, skipinitialspace=True, low_memory=False)
        times = pd.to_datetime(frame.index, format="ISO8601", utc=True).tz_localize(None)
        variables = {title: ("time", pd.to_numeric(column).to_numpy(float)) for title, column in frame.items()}
    except (ValueError, OSError, EOFError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{path}: a long or packed log must be CSV, of ISO times and then numbers: {cause}") from None
    _check_zone(str(path), str(frame.index.name))
    return xr.Dataset(variables, {"time": times.values})


def read_log(name: str) -> xr.Dataset:
    """A column of times, and a variable for each other column that holds numbers."""
    path = Path(name).expanduser()
    if path.suffix == ".gz" or (path.is_file() and path.suffix != ".xlsx" and path.stat().st_size > _LONG_LOG):
        return _read_long_log(path)
    table = Table(find_layout(open_sheets(path, None), _LOG_WORDS, (("time",),), None, None), _LOG_WORDS)

    def read(cell: str) -> float:
        return numbers.quantity(cell, numbers.decimal_signs([(cell, True)]))[0]

    columns = [c for c in table.unread.values() if 2 * sum(map(numbers.is_numeric, c.filled)) > len(c.filled)]
    variables = {column.title: ("time", table.parse(column, read, optional=True)) for column in columns}
    return xr.Dataset(variables, {"time": _times(table)})


def _warn_of_positions(titles: Iterable[Hashable]) -> list[str]:
    """Gives those of a track's titles that name a latitude or a longitude."""
    headings = {str(title): recognise(str(title), LINK_WORDS) for title in titles}
    positions = [title for title, heading in headings.items() if heading and heading.name in ("lat", "lon")]
    if positions:
        warn(
            f"the track's {' and '.join(positions)} are not used: terminals cannot move, and stay where the links are",
            InputWarning,
        )
    return positions


def _from_table(source: Source) -> xr.Dataset:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*read as notes")
        layout = find_layout(open_sheets(source, None), _WORDS, (("time",), ("elevation",)), None, None)
    names = [heading and heading.name for heading in (recognise(title, _WORDS) for title in layout.header)]
    at = names.index("time")
    # STK puts titles and statistics between the passes, and those start with a word.
    rows = [row for row in layout.rows if not re.match("[A-Za-z]", cell_at(row[1], at)) and any(row[1][at:])]
    rows = [row for row in rows if cell_at(row[1], at).strip("-= ")]
    if len(rows) < 2:
        raise InputError(f"{layout.source} has fewer than two rows with times such as 2026-04-27T01:07:00")
    table = Table(replace(layout, rows=rows), _WORDS)
    keys = ({"site": table.names()} if "name" in table.columns else {}) | {"time": _times(table)}
    frame = pd.DataFrame(keys | {n: table.unchecked(n, optional=True)[0] for n in _ANGLES if n in table.columns})
    if "serving" in table.columns:
        satellites = pd.Series([" ".join(cell.split()) or None for cell in table.columns["serving"].cells])
        frame["serving"] = pd.factorize(satellites.ffill())[0]  # a name may stand on its first row alone
    positions = _warn_of_positions(column.title for column in table.unread.values())
    for column in [column for column in table.unread.values() if column.title in positions]:
        table.take(column)
    table.report_ignored()
    if (twice := frame.drop_duplicates().duplicated(list(keys))).any():
        raise InputError(f"{table.where(twice.idxmax(), 'time')}this time is given twice; keep one satellite at a time")
    return frame.drop_duplicates().set_index(list(keys)).to_xarray()


def read_track(track: Track) -> GivenTrack:
    dataset = track.to_dataset(name="elevation") if isinstance(track, xr.DataArray) else track
    if isinstance(dataset, str | Path) and Path(dataset).suffix in (".nc", ".zarr") and Path(dataset).exists():
        dataset = open_foreign(Path(dataset))
    dataset = dataset if isinstance(dataset, xr.Dataset) else _from_table(dataset)
    dims = set(dataset["elevation"].dims) if "elevation" in dataset else set()
    if not {"time"} <= dims <= {"time", "site"} or dataset["time"].dtype.kind != "M" or dataset.sizes["time"] < 2:
        raise InputError("a track needs an elevation at two or more dates, on time or on site and time")
    if dataset["elevation"].size > MAX_VALUES:
        raise InputError(f"the track has more than {MAX_VALUES:,} values; thin it, or give its orbits")
    if not dataset.indexes["time"].is_unique or dataset.indexes["time"].hasnans:
        raise InputError("the track has a time twice, or a row without one")
    dataset = dataset if dataset.indexes["time"].is_monotonic_increasing else dataset.sortby("time")
    columns = {}
    for name in (name for name in _ANGLES if name in dataset and "time" in dataset[name].dims):
        values = in_our_units(name, dataset[name]).broadcast_like(dataset["elevation"]).transpose(..., "time")
        columns[name] = np.atleast_2d(values.values).astype(float)
        # Below the horizon is out of view.
        check_values(name, np.abs(columns[name]), optional=True, locate=lambda _: "the track: ")
    columns = {name: values for name, values in columns.items() if name == "elevation" or not np.isnan(values).all()}
    for name, values in columns.items():
        if (lacking := (np.isnan(values) & ~np.isnan(columns["elevation"])).any(axis=0)).any():
            raise InputError(f"the track has an elevation but no {name} at {dataset.indexes['time'][lacking.argmax()]}")
    if "serving" in dataset and set(dataset["serving"].dims) == dims:
        columns["serving"] = np.atleast_2d(dataset["serving"].transpose(..., "time").values).astype(float)
    if np.nanmax(columns["elevation"], initial=0) < np.pi / 2:
        warn("no elevation of the track is above 1.6°; if they are in radians, say so in their units", InputWarning)
    _warn_of_positions(name for name, values in dataset.variables.items() if "time" in values.dims)
    sites = [str(name) for name in dataset["site"].values] if "site" in dims else None
    given = GivenTrack(dataset.indexes["time"].as_unit("us").asi8, columns, sites)
    given.check_one_at_a_time()
    return given
