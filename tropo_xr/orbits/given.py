"""Look angles that were worked out elsewhere, such as by STK or Skyfield."""

import functools
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..base.arrays import Dates, Floats, Integers
from ..base.durations import SECOND
from ..base.geometry import distance
from ..base.glossary import TERMS
from ..errors import InputError, InputWarning, suggestion, warn
from .handover import Stations

PREFIX, DIM = "track_", "track_time"
_NEAR = 100  # km
_LONGEST = 1.5  # usual steps between two rows of one pass
_MOST_IN_VIEW = 8
_ROUND = 300 * SECOND
# No satellite's elevation turns twice by as many degrees within this time.
_JUMP = 1.0
_ZIGZAG = 1800 * SECOND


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
