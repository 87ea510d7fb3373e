"""The option of links that follow satellites."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...base.arrays import Singles
from ...base.durations import Date, Duration
from ...base.geometry import geostationary
from ...base.glossary import GEOMETRY_SERIES, Floats
from ...base.labels import is_grid
from ...base.timeaxis import TimeAxis
from ...orbits.given import GivenTrack
from ...orbits.handover import Stations
from ...orbits.sky import Sky, choose_sky, kept_sky
from ...orbits.track_table import Track, read_track
from ...sites.evaluation import FIXED_NAMES
from ...sites.link_rules import check_sky, without_elevation
from ..calls import Call, Calls, Columns, Conditional, Scintillation, Total
from ..layout import flat
from . import elevation_laws as laws
from .option import Option

GEOMETRY_INPUTS = ("min_elevation", "satellite_lon", "distance")
_FIXED = -2  # `serving` of a link that does not move
_ZENITH = 90


def _fixed_geometry(links: Columns) -> dict[str, Floats]:
    """What is known of each fixed link, and NaN for the rest."""
    unknown = np.full(len(links["lat"]), np.nan)
    satellite_lon, given = links.get("satellite_lon", unknown), links.get("distance", unknown)
    _, azimuth, distance = geostationary(
        links["lat"], links["lon"], links["altitude"], satellite_lon
    )
    return {
        "elevation": links["elevation"],
        "azimuth": azimuth,
        "distance": np.where(np.isnan(given), distance, given),
        "serving": np.full_like(unknown, _FIXED),
    }


def _for_fixed_alone(values: Singles, links: Columns, otherwise: float) -> Singles:
    return np.where(np.isnan(links["min_elevation"]), values, np.float32(otherwise))


def _moved(name: str, calls: list[Call], links: Columns) -> list[Call]:
    """A series' calls, which give the zenith's values, and those that take them to each moment's
    elevation.
    """
    match name, calls:
        case "rain", [Conditional() as fixed]:
            moving = laws.rain(links, fixed.gaussian, fixed.rows)
            has_fixed_links = np.isnan(links["min_elevation"]).any()
            return [fixed, moving] if has_fixed_links else [moving]
        case (("cloud" | "vapour"), _):
            return [*calls, laws.slant(links)]
        case "scintillation", [Scintillation() as call]:
            return [
                replace(call, sigmas=_for_fixed_alone(call.sigmas, links, 1)),
                laws.scintillation(links),
            ]
        case "total", [Total() as call]:
            return [
                replace(call, oxygen=_for_fixed_alone(call.oxygen, links, 0)),
                laws.slant(links, links["oxygen"]),
            ]
    return calls


@dataclass(frozen=True)
class Moving(Option):
    sky: Sky

    noun = "moving links"
    settings = ("handover", "handover_interval")
    columns = (*GEOMETRY_INPUTS, *laws.INPUTS)
    series = tuple(GEOMETRY_SERIES)
    leaves_gaps = True

    @classmethod
    def asked(
        cls,
        earlier: xr.Dataset,
        links: xr.Dataset,
        *,
        orbits: xr.Dataset | None,
        handover: str | None,
        interval: Duration | None,
        track: Track | None,
        start: Date | None,
    ) -> Self | None:
        """What the call names, or else what the `earlier` result that gave the links had.

        None if no link moves.
        """
        given = None if track is None else read_track(track, start)
        sky = choose_sky(earlier, orbits, handover, interval, given)
        sky = check_sky(links, sky, is_named=orbits is not None or track is not None)
        return None if sky is None else cls(sky)

    @property
    def first_time(self) -> int | None:
        return self.sky.first_time

    def added_to(self, links: xr.Dataset, axis: TimeAxis) -> xr.Dataset:
        self.sky.check(axis.ticks)
        if isinstance(self.sky, GivenTrack):
            lat, lon = xr.broadcast(links["lat"], links["lon"])
            self.sky.check_places(lat.values, lon.values)
        return without_elevation(links).assign(self.sky.as_dataset().data_vars)

    @property
    def attrs(self) -> dict[str, str | float]:
        return self.sky.as_dataset().attrs

    def series_attrs(self, name: str) -> dict[str, str]:
        is_always_known = name.endswith(("serving", "gaussian", "unit_scintillation"))
        return {} if is_always_known else {"gaps": "out of view"}

    @classmethod
    def kept_in(cls, run: xr.Dataset) -> Self | None:
        sky = kept_sky(run)
        if sky is None:
            return None
        if is_grid(run):
            return cls(sky.for_sites(None))
        moves = flat(run, run["min_elevation"].variable.notnull()).astype(bool)
        return cls(sky.for_sites(flat(run, run["site"].variable)[moves]))

    def for_recipe(self, links: xr.Dataset) -> xr.Dataset:
        links = links.rename({kept: name for kept, name in FIXED_NAMES.items() if kept in links})
        fixed = links.get("elevation", np.nan)
        return links.assign(elevation=xr.where(links["min_elevation"].notnull(), _ZENITH, fixed))

    @property
    def content(self) -> bytes:
        return self.sky.content

    def calls(self, calls: Calls, links: Columns) -> Calls:
        return {name: _moved(name, own, links) for name, own in calls.items()}

    def window(
        self, links: Columns, times: range, names: Collection[str]
    ) -> dict[str, NDArray[np.number]]:
        rows = laws.moving_rows(links)
        stations = Stations(*(links[name][rows] for name in Stations._fields))
        found = self.sky.angles(stations, times, names)
        if len(rows) == len(links["lat"]):
            return found
        fixed = _fixed_geometry(links)
        for name, moving in found.items():
            found[name] = np.repeat(fixed[name].astype(moving.dtype)[:, None], len(times), axis=1)
            found[name][rows] = moving
        return found
