"""The option of links that follow satellites.

The recipe holds a moving link's laws at the zenith. The calls here take each series from there to
the elevation of each moment, by tables over nodes of elevation or by the sine.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...base.arrays import Floats, Integers, Singles
from ...base.durations import Date, Duration
from ...base.formula import already_checked
from ...base.geometry import elevation_measure, elevation_scale, geostationary
from ...base.glossary import GEOMETRY_SERIES
from ...base.labels import is_grid
from ...base.probability import q_inverse
from ...base.timeaxis import TimeAxis
from ...errors import InputError
from ...orbits.given import GivenTrack, Track, read_track
from ...orbits.handover import Stations
from ...orbits.sky import Sky, choose_sky, kept_sky
from ...sites.batch import Batch
from ...sites.rules.fits import Fitter
from ...sites.rules.geometry import FIXED_NAMES, check_sky, without_elevation
from ...sites.rules.shared import scintillation_sigma
from .. import curves
from ..calls import Call, Calls, Columns, Conditional, Scintillation, SeriesName, Slab, Total
from ..layout import flat
from .option import Option

_ELEVATION = SeriesName("elevation")
_LAW_INPUTS = (
    "tilt",
    "antenna_diameter",
    "antenna_efficiency",
    "rain_rate",
    "point_rain_probability",
    "rain_height",
    "wet_refractivity",
)
MAX_MOVING_LINKS = 2000  # each has 160 kB of tables
_NODES = 96  # of elevation
# As close as P.618's corner at 5 % needs in the tropics
_FIRST_SCORE, _SCORE_STEP, _SCORES = -4.0, 1 / 48, 408
GEOMETRY_INPUTS = ("min_elevation", "satellite_lon", "distance")
_FIXED = -2  # `serving` of a link that does not move
_ZENITH = 90


def _moving_rows(links: Columns) -> Integers:
    return np.flatnonzero(~np.isnan(links["min_elevation"]))


@dataclass(frozen=True)
class MovingRain(Call):
    """Rain by a table of P.618's curve against the elevation and the score during rain."""

    gaussian: SeriesName
    rows: Integers
    elevation: SeriesName
    links: Integers
    scales: Singles
    fractions: Singles
    curves: Singles

    def run(self, slab: Slab, out: Singles) -> None:
        from ..kernels.tables import moving_rain

        tables = self.scales, self.fractions, self.curves, _NODES
        moving_rain(
            slab[self.gaussian],
            self.rows,
            slab[self.elevation],
            self.links,
            *tables,
            _FIRST_SCORE,
            _SCORE_STEP,
            out,
        )


@dataclass(frozen=True)
class Slant(Call):
    """Divides the series by sin θ or, given `constants`, adds those divided by sin θ."""

    elevation: SeriesName
    links: Integers
    constants: Singles | None = None

    def run(self, slab: Slab, out: Singles) -> None:
        from ..kernels.tables import slant

        if self.constants is None:
            slant(slab[self.elevation], self.links, np.zeros(len(self.links), np.float32), 1.0, out)
        else:
            slant(slab[self.elevation], self.links, self.constants, 0.0, out)


@dataclass(frozen=True)
class ByElevation(Call):
    """Multiplies the series by a factor that is tabulated against the elevation."""

    elevation: SeriesName
    links: Integers
    scales: Singles
    factors: Singles

    def run(self, slab: Slab, out: Singles) -> None:
        from ..kernels.tables import by_elevation

        by_elevation(slab[self.elevation], self.links, self.scales, self.factors, out)


def _nodes(lowest: Floats) -> Floats:
    """Return elevations that are evenly spaced on `elevation_scale`, on (link, node)."""
    low, high = np.broadcast_arrays(lowest[:, None], np.full(_NODES, 90.0))
    for _ in range(50):
        middle = (low + high) / 2
        is_low = elevation_scale(middle, lowest[:, None]) < np.linspace(0, 1, _NODES)
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return high


def _paths(links: Columns, rows: Integers) -> tuple[Batch, Floats]:
    """Return a fixed link at each node, and each link's scale and offset.

    Those two turn the kernels' measure of elevation into a position among the nodes.
    """
    lowest = links["min_elevation"][rows]
    names = (
        name for name in ("lat", "lon", "altitude", "frequency", *_LAW_INPUTS) if name in links
    )
    given = {name: np.repeat(links[name][rows], _NODES) for name in names}
    given["elevation"] = _nodes(lowest).ravel()
    bottom = elevation_measure(lowest)
    scale = (_NODES - 1) / (np.log(90) - bottom)
    paths = Batch(given, Fitter("P.1853-2", {}).rules(False), links["models"])
    return paths, np.stack([scale, -bottom * scale], axis=1)


def _rain_call(links: Columns, gaussian: SeriesName, gaussian_rows: Integers) -> Call:
    """Return the call that gives rain the law of `distribution="exact"` at each node.

    The log-normal fit jumps with the elevation, and so cannot serve a link that moves.
    """
    from scipy.interpolate import CubicSpline

    rows = _moving_rows(links)
    if len(rows) > MAX_MOVING_LINKS:
        raise InputError(
            f"there are {len(rows):,} moving links, and the limit for synthesis is {MAX_MOVING_LINKS:,}"
        )
    scores = _FIRST_SCORE + _SCORE_STEP * np.arange(_SCORES)
    percent = Fitter("P.1853-2", {}).curve_percent()
    parts = []
    for some in np.split(rows, range(100, len(rows), 100)):
        paths, scales = _paths(links, some)
        with already_checked():
            probability, points = paths["rain_probability"], paths["rain_curve"]
            curve = curves.exact_rain(percent, points, probability, paths["rain_sigma"])
            table = curves.sampled(curve, scores)
        table[probability == 0] = -80
        # The first drops of an event are very sensitive to the probability, so it gets finer nodes.
        spline = CubicSpline(
            np.arange(_NODES), probability.reshape(len(some), _NODES) / 100, axis=1
        )
        fractions = np.maximum(spline(np.linspace(0, _NODES - 1, 8 * _NODES)), 0)
        scales = np.column_stack([scales, q_inverse(fractions.max(axis=1)) - 1e-3])
        tables = scales, fractions, table.reshape(len(some), -1)
        parts.append([np.ascontiguousarray(values, np.float32) for values in tables])
    joined = map(np.concatenate, zip(*parts, strict=True))
    return MovingRain(gaussian, gaussian_rows, _ELEVATION, rows, *joined)


def _slant_call(links: Columns, constants: Floats | None = None) -> Call:
    rows = _moving_rows(links)
    if constants is None:
        return Slant(_ELEVATION, rows)
    return Slant(_ELEVATION, rows, constants[rows].astype(np.float32))


def _scintillation_call(links: Columns) -> Call:
    """Return the call that multiplies scintillation of a unit σ by σ(θ)."""
    rows = _moving_rows(links)
    paths, scales = _paths(links, rows)
    with already_checked():
        sigmas = scintillation_sigma(paths).reshape(len(rows), _NODES)
    return ByElevation(_ELEVATION, rows, scales.astype(np.float32), sigmas.astype(np.float32))


def _fixed_geometry(links: Columns) -> dict[str, Floats]:
    """Return the look angles of the links that do not move, with NaN where unknown."""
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
    """Keep the values of fixed links, and give the moving ones `otherwise`."""
    return np.where(np.isnan(links["min_elevation"]), values, np.float32(otherwise))


def _calls_at_elevation(name: str, calls: list[Call], links: Columns) -> list[Call]:
    """Extend a series' calls, which give the zenith's values, to each moment's elevation."""
    match name, calls:
        case "rain", [Conditional() as fixed]:
            moving = _rain_call(links, fixed.gaussian, fixed.rows)
            has_fixed_links = np.isnan(links["min_elevation"]).any()
            return [fixed, moving] if has_fixed_links else [moving]
        case (("cloud" | "vapour"), _):
            return [*calls, _slant_call(links)]
        case "scintillation", [Scintillation() as call]:
            return [
                replace(call, sigmas=_for_fixed_alone(call.sigmas, links, 1)),
                _scintillation_call(links),
            ]
        case "total", [Total() as call]:
            return [
                replace(call, oxygen=_for_fixed_alone(call.oxygen, links, 0)),
                _slant_call(links, links["oxygen"]),
            ]
    return calls


@dataclass(frozen=True)
class Moving(Option):
    """Lets links follow the satellites of a constellation, or a given track."""

    sky: Sky

    noun = "moving links"
    settings = ("handover", "handover_interval")
    columns = (*GEOMETRY_INPUTS, *_LAW_INPUTS)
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
        """Check the arguments, and return None if no link moves.

        What the arguments leave open is taken from the `earlier` result that was given as the
        links.
        """
        given = None if track is None else read_track(track, start)
        sky = choose_sky(earlier, orbits, handover, interval, given)
        sky = check_sky(links, sky, is_named=orbits is not None or track is not None)
        return None if sky is None else cls(sky)

    @property
    def first_time(self) -> int | None:
        return self.sky.first_time

    @property
    def last_time(self) -> int | None:
        """Just after a given track's last row, so that the run has a sample there."""
        return int(self.sky.times[-1]) + 1 if isinstance(self.sky, GivenTrack) else None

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
        return {name: _calls_at_elevation(name, own, links) for name, own in calls.items()}

    def window(
        self, links: Columns, times: range, names: Collection[str]
    ) -> dict[str, NDArray[np.number]]:
        rows = _moving_rows(links)
        stations = Stations(*(links[name][rows] for name in Stations._fields))
        found = self.sky.angles(stations, times, names)
        if len(rows) == len(links["lat"]):
            return found
        fixed = _fixed_geometry(links)
        for name, moving in found.items():
            found[name] = np.repeat(fixed[name].astype(moving.dtype)[:, None], len(times), axis=1)
            found[name][rows] = moving
        return found
