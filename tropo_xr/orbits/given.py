"""Look angles that were worked out elsewhere, such as by STK or Skyfield.

`read_track` reads a table or a Dataset into a `GivenTrack`, which interpolates between its rows.
"""

import functools
import math
import re
from collections.abc import Callable, Collection, Hashable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..base.arrays import Dates, Floats, Integers
from ..base.durations import MINUTE, SECOND, Date
from ..base.foreign import open_foreign
from ..base.geometry import distance
from ..base.glossary import TERMS, check_values
from ..base.units import FARTHEST_BARE, in_our_units
from ..errors import InputError, InputWarning, suggestion, warn
from ..tables import times
from ..tables.headers import LINK_WORDS, ColumnAdvice, Vocabulary, recognise
from ..tables.layout import TableLayout
from ..tables.sources import TableLike
from ..tables.time_tables import TimedTable, dates
from .handover import Stations

PREFIX, DIM = "track_", "track_time"
_NEAR = 100  # km, within which sites may share look angles
_LONGEST = 1.5  # usual steps between two rows of one pass
_MOST_IN_VIEW = 8
_ROUND = 5 * MINUTE  # within which a table lists each satellite in view again
# No satellite's elevation turns twice by as many degrees within this time.
_JUMP = 1.0
_ZIGZAG = 30 * MINUTE
Track: TypeAlias = xr.Dataset | xr.DataArray | TableLike
MAX_VALUES = 20_000_000  # pairs of a site and a time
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
    kind=ColumnAdvice("--track-columns", ("time", "azimuth", "elevation"), title="Zeit"),
)
# The title of a section of an STK report:
# "A-To-Sat1", or "Facility-A-To-Satellite-Sat1: Inview Azimuth, Elevation, & Range"
_ACCESS = re.compile(
    r"(?i)(?:(?:facility|place|target)-)?(.+?)(?:[-_ ]to[-_ ]| ?-> ?)(?:satellite-)?([^:]+)(?::.*)?"
)
_STATISTICS = re.compile(
    r"(?i)(?:section|global) statistics|(?:min|max|mean|total) (?:elevation|azimuth|range|duration)"
)


def _date(moments: Integers) -> Dates:
    return moments.astype("M8[us]").astype("M8[s]")


def _refuse_alternating_satellites(times: Integers, serving: Floats) -> None:
    """Refuse a track whose satellites take turns row by row for three rounds.

    Such a table lists all the satellites in view, and not the one in use.
    """
    for period in range(2, min(_MOST_IN_VIEW, len(serving) // 3) + 1):
        again = (serving[period:] == serving[:-period]) & (np.diff(serving)[period - 1 :] != 0)
        again &= times[period:] - times[:-period] <= _ROUND
        if (rounds := np.convolve(again, np.ones(2 * period), "valid") == 2 * period).any():
            raise InputError(
                f"the track has {period} satellites in turn from {_date(times[rounds.argmax()])}; "
                "keep only the rows of the one in use"
            )


def _along_straight_lines(
    known: dict[str, Floats], between: Callable[[Floats], Floats]
) -> dict[str, Floats]:
    """Interpolate look angles through the satellite's position.

    A satellite flies nearly straight, while its angles do not change evenly at all.
    """
    elevation = np.radians(known["elevation"])
    azimuth = np.radians(known["azimuth"])
    level = known["distance"] * np.cos(elevation)
    east = between(level * np.sin(azimuth))
    north = between(level * np.cos(azimuth))
    up = between(known["distance"] * np.sin(elevation))
    level = np.hypot(east, north)
    return {
        "elevation": np.degrees(np.arctan2(up, level)),
        "azimuth": np.degrees(np.arctan2(east, north)) % 360,
        "distance": np.hypot(up, level),
    }


class _SiteRows(NamedTuple):
    """The rows of a track in which one site sees its satellite."""

    times: Integers
    columns: dict[str, Floats]
    usual_step: float


@dataclass(frozen=True, eq=False)
class GivenTrack:
    """Look angles at listed times, for each site or for all, which are interpolated."""

    times: Integers
    columns: dict[str, Floats]  # on (track, time): elevation, maybe azimuth, distance and serving
    sites: list[str] | None  # None for one track that all sites share
    period: range | None = None  # of the run that holds it

    def as_dataset(self) -> xr.Dataset:
        """The variables in which a result keeps the track."""
        variables, coords = {}, {}
        for name, values in self.columns.items():
            if self.sites:
                variable = xr.Variable(("track_site", DIM), values, TERMS[name].attrs)
            else:
                variable = xr.Variable(DIM, values[0], TERMS[name].attrs)
            variables[PREFIX + name] = variable
        if self.sites:
            coords["track_site"] = xr.Variable("track_site", np.array(self.sites, object))
        dates = self.times.view("M8[us]")
        coords[DIM] = xr.Variable(DIM, dates, {"long_name": "time of the track"})
        return xr.Dataset(variables, coords)

    @property
    def content(self) -> bytes:
        """The bytes that join the identity of a run."""
        parts = [self.times.tobytes()]
        for name, values in self.columns.items():
            parts += [name.encode(), np.nan_to_num(values, nan=-99).tobytes()]
        return b"".join(parts)

    @property
    def first_time(self) -> int:
        return int(self.times[0])

    def check(self, times: range) -> None:
        """Refuse a run that lies outside the track, and warn of one that reaches beyond it."""
        first, last = _date(self.times[[0, -1]])
        if times[-1] < self.times[0] or times[0] > self.times[-1]:
            raise InputError(
                f"the track runs from {first} to {last}, and the run lies outside that; "
                "change start"
            )
        if times[0] < self.times[0] or times[-1] > self.times[-1] + np.median(np.diff(self.times)):
            warn(
                f"the track runs from {first} to {last}; the rest of the run is out of view",
                InputWarning,
            )

    def check_one_at_a_time(self) -> None:
        """Refuse or warn of a track that mixes the rows of several satellites."""
        for track, elevations in enumerate(self.columns["elevation"]):
            seen = ~np.isnan(elevations)
            times = self.times[seen]
            changes = np.diff(elevations[seen])
            if len(times) < 4:
                continue
            is_joined = np.diff(times) <= _LONGEST * np.median(np.diff(times))
            if "serving" in self.columns:
                serving = self.columns["serving"][track, seen]
                _refuse_alternating_satellites(times, serving)
                is_joined &= np.diff(serving) == 0
            ways = np.sign(changes) * (is_joined & (abs(changes) > _JUMP))
            turns = ways[1:] * ways[:-1] < 0
            if (zigzags := turns[1:] & turns[:-1] & (times[3:] - times[:-3] <= _ZIGZAG)).any():
                warn(
                    "the track's elevation jumps to and fro from "
                    f"{_date(times[zigzags.argmax()])}, as between satellites, and is "
                    "interpolated; keep one at a time, and name it in a column 'satellite'",
                    InputWarning,
                )
                return

    def for_sites(self, names: Collection[str] | None) -> "GivenTrack":
        """The track of these sites, in their order."""
        if self.sites is None:
            return self
        if names is None:
            raise InputError("a track for each site needs links with names, not a grid")
        for name in names:
            if name not in self.sites:
                raise InputError(f"the track has no site {name!r}{suggestion(name, self.sites)}")
        rows = [self.sites.index(name) for name in names]
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, columns=columns, sites=list(names))

    def check_places(self, lat: Floats, lon: Floats) -> None:
        """Warn if sites that lie far apart share one track of look angles.

        Elevations alone may be a supposition for any site, but look angles belong to one.
        """
        is_shared = self.sites is None and len(self.columns) > 1
        if is_shared and (km := distance(lat.flat[:1], lon.flat[:1], lat, lon).max()) > _NEAR:
            warn(
                f"the track has no sites, and so serves links {km:,.0f} km apart; "
                "give it a site column",
                InputWarning,
            )

    def typical_times(self) -> range:
        """Enough times to know how often each elevation occurs."""
        if self.period:
            first = self.period[0]
            last = self.period[-1]
        else:
            first, last = self.times[[0, -1]].tolist()
        return range(first, last + 1, max((last - first) // 100_000, SECOND // 100))

    @functools.cached_property
    def _rows(self) -> list[_SiteRows]:
        """Each site's rows, found once so that a window does not cost the whole track."""
        found = []
        for track, elevations in enumerate(self.columns["elevation"]):
            seen = ~np.isnan(elevations)
            times = self.times[seen]
            known = {name: values[track, seen] for name, values in self.columns.items()}
            if "azimuth" in known and "distance" not in known:
                known["azimuth"] = np.unwrap(known["azimuth"], period=360)
            usual_step = float(np.median(np.diff(times))) if len(times) > 1 else 0
            found.append(_SiteRows(times, known, usual_step))
        return found

    def _interpolated(self, track: int, moments: Integers) -> dict[str, Floats]:
        """One site's angles at some times, with NaN between its passes."""
        times, columns, usual_step = self._rows[track]
        if len(times) < 2:
            return {name: np.full(len(moments), np.nan) for name in columns if name != "serving"}
        row = np.clip(np.searchsorted(times, moments, "right") - 1, 0, len(times) - 2)
        near = slice(row[0], row[-1] + 2)
        times = times[near]
        known = {name: values[near] for name, values in columns.items()}
        row = row - row[0]
        steps = np.diff(times)
        share = (moments - times[row]) / steps[row]
        is_inside = (share >= 0) & (share <= 1) & (steps[row] <= _LONGEST * usual_step)
        share = np.where(is_inside | (share == 0) | (share == 1), share, np.nan)
        serving = known.pop("serving", None)
        if serving is not None:  # nothing lies between two satellites
            share = np.where(serving[row] == serving[row + 1], share, np.floor(share))

        def between(values: Floats) -> Floats:
            return values[row] * (1 - share) + values[row + 1] * share

        if len(known) >= 3:
            return _along_straight_lines(known, between)
        found = {name: between(values) for name, values in known.items()}
        if "azimuth" in found:
            found["azimuth"] %= 360
        return found

    def angles(
        self, stations: Stations, times: range, names: Collection[str]
    ) -> dict[str, NDArray[Any]]:
        """The named angles on (station, time). `serving` is 0 in view, and −1 out of it."""
        moments = np.arange(times.start, times.stop, times.step)
        tracks = [
            self._interpolated(track, moments) for track in range(len(self.columns["elevation"]))
        ]
        found = {
            name: np.array([track[name] for track in tracks], np.float32) for name in tracks[0]
        }
        in_view = found["elevation"] >= stations.min_elevation[:, None].astype(np.float32)
        angles: dict[str, NDArray[Any]] = {
            name: np.where(in_view, found.get(name, np.nan), np.nan).astype(np.float32)
            for name in names
        }
        if "serving" in names:
            angles["serving"] = in_view.astype(np.int32) - 1
        return angles


# Reading a track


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
        elif _STATISTICS.match(text := " ".join(cells)):
            last = ""  # these close a section, and are no title of the next
        elif re.search(r"\w", text):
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


def _from_table(source: TableLike, start: Date | None) -> xr.Dataset:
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
