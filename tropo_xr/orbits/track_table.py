"""Look angles from elsewhere: a table, such as an STK access report, or a Dataset."""

import math
import re
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from ..base.arrays import Floats
from ..base.durations import Date
from ..base.foreign import open_foreign
from ..base.glossary import check_values
from ..base.units import FARTHEST_BARE, in_our_units
from ..errors import InputError, InputWarning, warn
from ..tables import times
from ..tables.headers import LINK_WORDS, Kind, Vocabulary, recognise
from ..tables.layout import TableLayout
from ..tables.sources import Source
from ..tables.time_tables import TimedTable, dates
from .given import GivenTrack

Track: TypeAlias = xr.Dataset | xr.DataArray | Source
MAX_VALUES = 20_000_000
_ANGLES = ("elevation", "azimuth", "distance")
_WORDS = Vocabulary.of(
    list(_ANGLES),
    times.SYNONYMS,
    {
        "name": "site station sitename stationname groundstation gs facility gateway observer",
        "elevation": "el elev elevationangle elevangle",
        "azimuth": "az azi azim azimuthangle",
        "distance": "range rng dist slantrange slantdistance",
        "serving": (
            "serving satellite sat satellitename satname satelliteid satid spacecraft norad "
            "noradid noradcatid"
        ),
    },
    weak=times.WEAK_SYNONYMS | {"elevation": "alt altitude", "name": "name location"},
    patterns=times.PATTERNS,
    kind=Kind("--track-columns", ("time", "azimuth", "elevation"), title="Zeit"),
)
# "A-To-Sat1", or "Facility-A-To-Satellite-Sat1: Inview Azimuth, Elevation, & Range"
_ACCESS = re.compile(
    r"(?i)(?:(?:facility|place|target)-)?(.+?)(?:[-_ ]to[-_ ]| ?-> ?)(?:satellite-)?([^:]+)(?::.*)?"
)


def _warn_of_positions(titles: Iterable[Hashable]) -> list[str]:
    """Warn of a track's titles that name a latitude or a longitude, and return them."""
    headings = {str(title): recognise(str(title), LINK_WORDS) for title in titles}
    positions = [
        title for title, heading in headings.items() if heading and heading.name in ("lat", "lon")
    ]
    if positions:
        warn(
            f"the track's {' and '.join(positions)} are not used: terminals cannot move, "
            "and stay where the links are",
            InputWarning,
        )
    return positions


def _sections(layout: TableLayout, numbers: list[int]) -> pd.DataFrame:
    """The `site` and the `serving` satellite of each row, if the sections' titles name several."""
    lines = {number: " ".join(filter(None, cells)) for number, cells in layout.asides}
    accesses = {
        number: found.groups()
        for number, text in lines.items()
        if (found := _ACCESS.fullmatch(text[:200]))
    }
    if not accesses or min(accesses) > numbers[0]:
        _refuse_other_sections(layout)
        return pd.DataFrame()
    titles = pd.DataFrame(list(accesses.values()), list(accesses), ["site", "serving"])
    rows = titles.reindex(numbers, method="ffill").reset_index(drop=True)
    return rows.loc[:, rows.nunique() > 1]


def _refuse_other_sections(layout: TableLayout) -> None:
    """Refuse a report whose sections have different titles of an unknown form.

    Such a title, above each repeat of the header, may name another station or satellite.
    """
    titles = set()
    last = ""
    for _, cells in layout.asides:
        if any(recognise(cell, _WORDS) and cell in layout.header for cell in cells):
            unnumbered = re.sub(r"(?i)\b(pass|access|contact|orbit|rev|page)\W*\d+.*", "", last)
            titles.add(unnumbered.strip())
            last = ""
        elif re.search(r"\w", text := " ".join(cells)):
            last = text
    titles.discard("")
    headings = (recognise(title, _WORDS) for title in layout.header)
    if len(titles) > 1 and not any(heading and heading.name == "name" for heading in headings):
        first, second, *_ = sorted(titles)
        raise InputError(
            f"{layout.source} has sections such as {first!r:.40} and {second!r:.40}, which may be "
            "of other stations or satellites; title each as STATION-To-SATELLITE, or delete the "
            "titles if they are all one station's"
        )


def _add_names(frame: pd.DataFrame, track: TimedTable) -> None:
    """Add each row's `site`, and a number for its `serving` satellite, if the table has them."""
    for name, values in _sections(track.layout, track.row_numbers).items():
        frame[name] = values
    columns = track.table.columns
    if "name" in columns:
        frame["site"] = track.texts(columns["name"])
    if "serving" in columns:
        names = track.texts(columns["serving"]).str.split().str.join(" ")
        frame["serving"] = names.replace("", None).ffill()  # it may stand on its first row alone
    if "serving" in frame:
        frame["serving"] = pd.factorize(frame["serving"])[0]


def _from_table(source: Source, start: Date | None) -> xr.Dataset:
    track = TimedTable(source, _WORDS, (times.NEEDED, ("elevation",)))
    table = track.table
    frame = pd.DataFrame({"time": dates(track.times(), start, table.source)})
    is_in_km = False
    for name in _ANGLES:
        if name in table.columns:
            frame[name], is_bare = track.quantity(name)
            is_in_km |= name == "distance" and not is_bare
    _add_names(frame, track)
    positions = _warn_of_positions(column.title for column in table.unread.values())
    for column in list(table.unread.values()):
        if column.title in positions:
            table.take(column)
    table.report_ignored()

    frame = frame.drop_duplicates()
    keys = [key for key in ("site", "time") if key in frame]
    if (twice := frame.duplicated(keys)).any():
        column = next(table.columns[name] for name in times.NEEDED if name in table.columns)
        row = frame.index[twice][0]
        raise InputError(
            f"{track.where(row, column)}this time is given twice; keep one satellite at a time"
        )
    _check_size(math.prod(frame[key].nunique() for key in keys))
    dataset = frame.set_index(keys).to_xarray()
    if is_in_km:
        dataset["distance"].attrs["units"] = "km"
    return dataset


def _check_size(values: int) -> None:
    if values > MAX_VALUES:
        raise InputError(
            f"the track has {values:,} pairs of a site and a time, and the limit is "
            f"{MAX_VALUES:,}; give all sites the same times, thin it, or give its orbits"
        )


def _as_dataset(track: Track, start: Date | None) -> xr.Dataset:
    if isinstance(track, xr.DataArray):
        return track.to_dataset(name="elevation")
    if isinstance(track, xr.Dataset):
        return track
    if isinstance(track, str | Path):
        path = Path(track)
        if path.suffix in (".nc", ".zarr") and path.exists():
            return open_foreign(path)
    return _from_table(track, start)


def _on_tracks(values: xr.DataArray) -> Floats:
    return np.atleast_2d(values.transpose(..., "time").values).astype(float)


def _angles(dataset: xr.Dataset) -> dict[str, Floats]:
    """The checked look angles in our units, on (track, time)."""
    moments = dataset.indexes["time"]

    def locate(at: int) -> str:
        return f"the track, at {moments[at % len(moments)]}: "

    columns = {}
    for name in _ANGLES:
        if name not in dataset or "time" not in dataset[name].dims:
            continue
        values = in_our_units(name, dataset[name]).broadcast_like(dataset["elevation"])
        columns[name] = _on_tracks(values)
        is_bare = name == "distance" and "units" not in dataset[name].attrs
        if is_bare and (farthest := np.nanmax(columns[name], initial=0)) > FARTHEST_BARE:
            raise InputError(
                f"the track's distance has no unit and reaches {farthest:,.0f}, which may be "
                "metres or km; name the column 'range (m)' or 'range (km)', or give the variable "
                "its units"
            )
        # Below the horizon is out of view.
        check_values(name, np.abs(columns[name]).ravel(), optional=True, locate=locate)
    return {
        name: values
        for name, values in columns.items()
        if name == "elevation" or not np.isnan(values).all()
    }


def _check_elevations(elevations: Floats) -> None:
    """Refuse elevations as the satellite sees them, and warn of ones that may be radians."""
    highest = np.nanmax(elevations, initial=-np.inf)
    if -np.inf < highest < -np.pi / 2:
        raise InputError(
            f"no elevation of the track is above {highest:.1f}°; are these the satellite's angles "
            "to the station? Give the station's, as in an STK access from the facility to the "
            "satellite"
        )
    if highest < np.pi / 2:
        warn(
            "no elevation of the track is above 1.6°; if they are in radians, "
            "say so in their units",
            InputWarning,
        )


def read_track(track: Track, start: Date | None = None) -> GivenTrack:
    """Read and check a track. Times that are counted, such as STK's EpSec, run from `start`."""
    dataset = _as_dataset(track, start)
    dims = set(dataset["elevation"].dims) if "elevation" in dataset else set()
    if (
        not {"time"} <= dims <= {"time", "site"}
        or dataset["time"].dtype.kind != "M"
        or dataset.sizes["time"] < 2
    ):
        raise InputError(
            "a track needs an elevation at two or more dates, on time or on site and time"
        )
    _check_size(dataset["elevation"].size)
    if not dataset.indexes["time"].is_unique or dataset.indexes["time"].hasnans:
        raise InputError("the track has a time twice, or a row without one")
    if not dataset.indexes["time"].is_monotonic_increasing:
        dataset = dataset.sortby("time")
    moments = pd.DatetimeIndex(dataset.indexes["time"])
    columns = _angles(dataset)
    for name, values in columns.items():
        lacking = (np.isnan(values) & ~np.isnan(columns["elevation"])).any(axis=0)
        if lacking.any():
            raise InputError(
                f"the track has an elevation but no {name} at {moments[int(lacking.argmax())]}"
            )
    if "serving" in dataset and set(dataset["serving"].dims) == dims:
        columns["serving"] = _on_tracks(dataset["serving"])
    _check_elevations(columns["elevation"])
    _warn_of_positions(name for name, values in dataset.variables.items() if "time" in values.dims)
    sites = [str(name) for name in dataset["site"].values] if "site" in dims else None
    given = GivenTrack(moments.as_unit("us").asi8, columns, sites)
    given.check_one_at_a_time()
    return given
