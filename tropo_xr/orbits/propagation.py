"""Where satellites are at coarse, evenly spaced nodes, in a frame that turns with the Earth.

A `Fleet` flies Walker shells on circles, and element sets by SGP4. `Ellipses` carry on the high
orbits that outlive their elements. `ScreeningCircles` find the satellites that may be near a site,
so that SGP4 need not follow the others.
"""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ..base.arrays import Dates, Flags, Floats, Integers, Singles
from ..base.durations import DAY, SECOND
from ..base.geometry import EQUATORIAL_RADIUS
from ..base.glossary import ELEMENTS
from ..errors import InputError, InputWarning, warn
from .elements import CIRCULAR, DRAGLESS, LANES, MU, SGP4, semi_major_axis

if TYPE_CHECKING:
    from sgp4.api import Satrec

EARTH_RATE = 7.2921158553e-5  # rad/s
LIFE = 30 * DAY  # of an element set, on either side of its epoch
_J2 = 1.08262668e-3
_J2000 = 946_728_000 * SECOND
_LOWEST = 80  # km above the ground
_STRAY = 200  # km beyond the apogee
_GRACE = 2 * 3600 * SECOND  # beyond a set's life, since the last sample needs the nodes after it
_MOST_LAPSED = 0.1  # of the satellites; a real catalogue always has a few old sets
_DEEP_SPACE = 6.4  # turns a day, below which SGP4 adds the Sun and the Moon
_TURNS_OF_EARTH = EARTH_RATE * 86_400 / (2 * np.pi)  # a day
_NEVER = np.iinfo(np.int64).max // 2
_MOST_SCREENED = 200  # sites; for more, looking costs what it saves
_NODES_A_TURN = 30  # cubics through them are then within 0.01° as seen from the ground

# Screening
_ANCHOR_SPACING = 16  # nodes, so that none is much over a quarter of a turn from an anchor
_ROUND = 0.01  # of the eccentricity's two components, within which a circle is 2° astray at most
_UNDECAYED = 0.015  # of the radius
_MARGIN = np.radians(3)


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("...i,...i", a, b)


class Ellipses(NamedTuple):
    """Orbits that keep their shape for ever: Kepler's ellipses through known states.

    Numbers are on (satellite, 1), and vectors on (satellite, 1, axis). Lengths are in km, and times
    in s.
    """

    position: Floats
    velocity: Floats
    rate: Floats  # of the mean anomaly on Kepler's ellipse
    e_cos: Floats  # the eccentricity, times the cosine of the eccentric anomaly at the start
    e_sin: Floats

    @classmethod
    def through(cls, position: Floats, velocity: Floats) -> "Ellipses":
        radius = np.sqrt(_dot(position, position))
        axis = 1 / (2 / radius - _dot(velocity, velocity) / MU)
        return cls(
            position,
            velocity,
            np.sqrt(MU / axis**3),
            1 - radius / axis,
            _dot(position, velocity) / np.sqrt(MU * axis),
        )

    def at(self, seconds: Floats, rate: Floats) -> tuple[Floats, Floats]:
        """Positions and velocities on (satellite, time, axis), when flown at a mean `rate`."""
        mean = rate * seconds % (2 * np.pi)
        # Kepler's equation for the change of the eccentric anomaly, by bisection, which no
        # eccentricity upsets.
        low, high = mean - 2, mean + 2
        for _ in range(50):
            angle = (low + high) / 2
            is_short = angle - self.e_cos * np.sin(angle) + self.e_sin * (1 - np.cos(angle)) < mean
            low = np.where(is_short, angle, low)
            high = np.where(is_short, high, angle)
        sin = np.sin(angle)
        versine = 1 - np.cos(angle)
        start = 1 - self.e_cos  # radii, over the semi-major axis
        now = start + self.e_cos * versine + self.e_sin * sin
        # Lagrange's coefficients
        f = 1 - versine / start
        g = (start * sin + self.e_sin * versine) / self.rate
        f_rate = -self.rate * sin / (now * start)
        g_rate = 1 - versine / now
        position = f[..., None] * self.position + g[..., None] * self.velocity
        velocity = f_rate[..., None] * self.position + g_rate[..., None] * self.velocity
        return position, velocity * (rate / self.rate)[..., None]


class SiteReach(NamedTuple):
    """Each site's zenith, and the angle from it within which a node's satellites matter."""

    ups: Floats
    angles: Floats


def _anchors_of(nodes: Integers) -> tuple[Integers, Integers]:
    """The nodes that screening starts from, and the index among them of each node's own."""
    return np.unique(
        nodes // _ANCHOR_SPACING * _ANCHOR_SPACING + _ANCHOR_SPACING // 2, return_inverse=True
    )


class ScreeningCircles(NamedTuple):
    """Circles that carry each satellite roughly from its state at a few anchor nodes.

    They only save work: a satellite that is in view between two nodes is always kept at both. The
    last two axes are (anchor, satellite), and the rate is NaN where a circle would not do.
    """

    outward: Floats
    forward: Floats
    rates: Floats  # rad/s

    @classmethod
    def through(
        cls, position: Floats, velocity: Floats, usual_radius: Floats
    ) -> "ScreeningCircles":
        """The circles through states on (satellite, anchor, axis)."""
        radius, speed = np.linalg.norm(position.T, axis=0), np.linalg.norm(velocity.T, axis=0)
        outward, forward = position.T / radius, velocity.T / speed
        is_round = abs(speed**2 * radius / MU - 1) < _ROUND
        is_round &= abs((outward * forward).sum(axis=0)) < _ROUND
        is_round &= abs(radius / usual_radius - 1) < _UNDECAYED
        return cls(outward, forward, np.where(is_round, speed / radius, np.nan))

    def may_be_near(
        self, sight: SiteReach, own_anchor: Integers, seconds: Floats, sidereal: Floats
    ) -> Flags:
        """Whether a satellite may be within a site's reach, on (node, satellite).

        Each node lies so many `seconds` after its own anchor.
        """
        from .kernels import within_reach

        outward, forward, rates = (np.take(one.astype("f4"), own_anchor, axis=-2) for one in self)
        ahead = rates * seconds[:, None].astype("f4")
        directions = outward * np.cos(ahead) + forward * np.sin(ahead)
        turn = sidereal[:, None].astype("f4")
        x, y = directions[0].copy(), directions[1]
        directions[0] = np.cos(turn) * x + np.sin(turn) * y
        directions[1] = np.cos(turn) * y - np.sin(turn) * x
        reaches = np.cos(np.minimum(sight.angles + _MARGIN, np.pi))
        near = np.zeros(rates.shape, bool)
        within_reach(directions, sight.ups.astype("f4"), reaches.astype("f4"), near)
        return near


def _days(moments: ArrayLike) -> Dates:
    return np.asarray(moments).astype("M8[us]").astype("M8[D]")


def sidereal_angle(times: Integers) -> Floats:
    """Greenwich mean sidereal time in radians, with UTC for UT1."""
    days = (times - _J2000) % DAY / DAY
    centuries = (times - _J2000) / (36_525 * DAY)
    seconds = np.polyval([-6.2e-6, 0.093104, 8_640_184.812866, 67_310.54841], centuries)
    return 2 * np.pi * ((seconds / 86_400 + days) % 1)


def _julian(times: Integers) -> tuple[Floats, Floats]:
    """Julian dates as whole days and their fractions."""
    days, within = np.divmod(times, DAY)
    return days.astype(np.float64) + 2_440_587.5, within / DAY


class _InertialStates(NamedTuple):
    """Inertial states, each with the position of its node and of its satellite."""

    position: Floats
    velocity: Floats
    rows: Integers
    satellites: Integers


@dataclass(frozen=True, eq=False)
class Fleet:
    """Elements as plain arrays, which can be sent to a worker."""

    names: list[str]
    epochs: Integers
    propagators: NDArray[np.str_]
    elements: dict[str, Floats]

    @classmethod
    def of(cls, orbits: xr.Dataset) -> "Fleet":
        return cls(
            [str(name) for name in orbits["satellite"].values],
            orbits["epoch"].values.astype("M8[us]").view(np.int64),
            np.array(orbits["propagator"].values.tolist()),
            {name: orbits[name].values.astype(float) for name in ELEMENTS},
        )

    @functools.cached_property
    def apogees(self) -> Floats:
        """Each satellite's greatest distance from the Earth's centre, in km."""
        return semi_major_axis(self.elements["mean_motion"]) * (1 + self.elements["eccentricity"])

    @functools.cached_property
    def fastest(self) -> float:
        """The highest angular rate, in rad/s: that at some perigee."""
        e = self.elements["eccentricity"]
        rate = 2 * np.pi * self.elements["mean_motion"] / 86_400
        return float((rate * np.sqrt((1 + e) / (1 - e) ** 3)).max())

    @functools.cached_property
    def node_step(self) -> int:
        """The microseconds between nodes, which are whole minutes."""
        return int(np.clip(2 * np.pi / self.fastest / _NODES_A_TURN // 60, 1, 30)) * 60 * SECOND

    def _refuse_lapsed(self, lapsed: Flags, first: int, last: int) -> None:
        at = int(lapsed.argmax())
        epoch, begin, end = _days([self.epochs[at], first, last])
        others = f", like {lapsed.sum() - 1:,} others" if lapsed.sum() > 1 else ""
        raise InputError(
            f"satellite {self.names[at]!r} has elements of {epoch}, which last 30 days, and is "
            f"wanted from {begin} to {end}{others}. Choose a start and a duration near that date, "
            "or read the orbits with drag=False (--no-drag)"
        )

    def check(self, first: int, last: int) -> None:
        """Refuse a span of time that the elements cannot serve.

        A warning counts the satellites that are out of service for part of it.
        """
        outlives = (first < self.epochs - LIFE) | (last > self.epochs + LIFE)
        lapsed = (self.propagators == SGP4) & outlives
        if lapsed.mean() > _MOST_LAPSED:
            self._refuse_lapsed(lapsed, first, last)
        begins, ends = self.service
        if ((ends <= first) | (begins >= last)).all():
            raise InputError(
                f"every satellite has decayed or left its orbit by {_days(first)}. Choose dates "
                "nearer to their epoch, or read the orbits with drag=False (--no-drag)"
            )
        is_absent = (begins > first) | (ends < last)
        if (dragless := np.flatnonzero(self.propagators == DRAGLESS)).size:
            positions, _ = self._inertial(dragless, np.linspace(first, last, 30).astype(np.int64))
            is_absent[dragless] |= np.isnan(positions).any(axis=(1, 2))
        if is_absent.any():
            example = self.names[int(is_absent.argmax())]
            warn(
                f"{is_absent.sum():,} of {len(self.names):,} satellites, such as {example!r}, are "
                "out of service for part of the time, since they decay, leave their orbit or "
                "outlive their elements",
                InputWarning,
            )

    def _first_loss(self, satellite: int, way: int) -> int:
        """When SGP4 first loses a satellite after its epoch, or before it if `way` is −1."""
        times = self.epochs[satellite] + way * np.arange(0, LIFE + _GRACE + 1, 1800 * SECOND)
        is_lost = np.isnan(self._by_sgp4(np.array([satellite]), times)[0][0, :, 0])
        return int(times[is_lost.argmax() if is_lost.any() else -1])

    @functools.cached_property
    def service(self) -> tuple[Integers, Integers]:
        """The times at which each satellite enters and leaves service.

        SGP4 by itself would bring a decayed satellite back.
        """
        is_ageing = self.propagators == SGP4
        life = np.where(is_ageing, LIFE + _GRACE, _NEVER)
        limits = {-1: self.epochs - life, 1: self.epochs + life}
        # Those of one day's epochs are tried together every other day, and only those that fail are
        # tried closely.
        days = self.epochs // DAY
        offsets = np.arange(-31, 34, 2)
        for day in np.unique(days[is_ageing]):
            which = np.flatnonzero(is_ageing & (days == day))
            is_lost = np.isnan(self._by_sgp4(which, (day + offsets) * DAY)[0][..., 0])
            for way, limit in limits.items():
                for satellite in which[is_lost[:, way * offsets > -2].any(axis=1)]:
                    limit[satellite] = self._first_loss(satellite, way)
        return limits[-1], limits[1]

    def _records(self) -> list["Satrec"]:
        from sgp4.api import WGS72, Satrec

        def column(name: str) -> list[float]:
            values = self.elements[name]
            if ELEMENTS[name].units == "degree":
                values = np.radians(values)
            return values.tolist()

        drag = np.where(self.propagators == DRAGLESS, 0, column("drag_term")).tolist()
        shape = map(column, ("eccentricity", "argument_of_perigee", "inclination", "mean_anomaly"))
        rates = (self.elements["mean_motion"] * 2 * np.pi / 1440).tolist()
        epochs = (self.epochs / DAY + 7306).tolist()  # days since the last of 1949
        records = [Satrec() for _ in self.names]
        for record, epoch, term, *rest in zip(
            records, epochs, drag, *shape, rates, column("right_ascension"), strict=True
        ):
            record.sgp4init(WGS72, "i", 0, epoch, term, 0, 0, *rest)
        return records

    def _is_lost(self, which: Integers, errors: NDArray[np.uint8], position: Floats) -> Flags:
        """Whether SGP4 failed, or put a satellite below the air or far beyond its apogee."""
        radius = np.sqrt(np.einsum("...i,...i", position, position))
        # In deep space the Moon moves an apogee by far more.
        is_deep = self.elements["mean_motion"] < _DEEP_SPACE
        highest = np.where(is_deep, 1.5 * self.apogees, self.apogees + _STRAY)
        is_in_orbit = (radius > EQUATORIAL_RADIUS + _LOWEST) & (radius < highest[which])
        return (errors != 0) | ~is_in_orbit

    def _is_off_duty(self, which: Integers, times: Integers) -> Flags:
        begins, ends = self.service
        return (times <= begins[which]) | (times >= ends[which])

    def _by_sgp4(self, which: Integers, times: Integers) -> tuple[Floats, Floats]:
        """Positions and velocities in SGP4's inertial frame, on (satellite, time, axis).

        NaN where it is lost.
        """
        from sgp4.api import SatrecArray

        records = _records_of(self)
        chosen = SatrecArray([records[satellite] for satellite in which.tolist()])
        errors, position, velocity = chosen.sgp4(*_julian(times))
        position[self._is_lost(which[:, None], errors, position)] = np.nan
        return position, velocity

    def _each_by_sgp4(self, which: Integers, times: Integers) -> tuple[Floats, Floats]:
        """Inertial states for pairs of a low satellite and a time, sorted by satellite."""
        records = _records_of(self)
        days, fractions = _julian(times)
        satellites, firsts = np.unique(which, return_index=True)
        spans = itertools.starmap(slice, itertools.pairwise([*firsts.tolist(), len(which)]))
        parts = [
            records[satellite].sgp4_array(days[span], fractions[span])
            for satellite, span in zip(satellites.tolist(), spans, strict=True)
        ]
        errors, position, velocity = map(np.concatenate, zip(*parts, strict=True))
        position[self._is_lost(which, errors, position) | self._is_off_duty(which, times)] = np.nan
        return position, velocity

    @functools.cached_property
    def _kept_turns(self) -> Floats:
        """The turns a day of each satellite that keeps station, or else NaN.

        Left to SGP4 beyond the life of its elements, a geostationary satellite drifts away, and the
        Moon brings a high ellipse down. Their operators keep them in step with the Earth.
        """
        turns = self.elements["mean_motion"]
        is_oval = self.elements["eccentricity"] > 0.1
        in_step = np.round(turns / _TURNS_OF_EARTH) * _TURNS_OF_EARTH
        is_close = np.abs(turns / np.maximum(in_step, 0.5) - 1) < 0.005
        is_in_step = is_close & (is_oval | (turns < 1.5))
        is_kept = (self.propagators == DRAGLESS) & (turns < _DEEP_SPACE) & (is_oval | is_in_step)
        return np.where(is_kept, np.where(is_in_step, in_step, turns), np.nan)

    def _kept_in_orbit(self, satellite: int, times: Integers) -> tuple[Floats, Floats]:
        """Inertial states by SGP4 while the elements last, and on an ellipse beyond that."""
        which = np.array([satellite])
        epoch = self.epochs[satellite]
        within = np.clip(times, epoch - LIFE - _GRACE, epoch + LIFE + _GRACE)
        position, velocity = self._by_sgp4(which, within)
        beyond = within != times
        rate = np.full((1, 1), self._kept_turns[satellite] * 2 * np.pi / 86_400)
        ellipses = Ellipses.through(position[:, beyond], velocity[:, beyond])
        seconds = (times - within)[beyond] / SECOND
        position[:, beyond], velocity[:, beyond] = ellipses.at(seconds, rate)
        return position, velocity

    def _inertial(self, which: Integers, times: Integers) -> tuple[Floats, Floats]:
        """Inertial states on (satellite, time, axis), with NaN while out of service."""
        is_kept = ~np.isnan(self._kept_turns[which])
        if is_kept.any():
            position, velocity = np.empty((2, len(which), len(times), 3))
            if not is_kept.all():
                position[~is_kept], velocity[~is_kept] = self._by_sgp4(which[~is_kept], times)
            for row in np.flatnonzero(is_kept):
                one = slice(row, row + 1)
                position[one], velocity[one] = self._kept_in_orbit(which[row], times)
        else:
            position, velocity = self._by_sgp4(which, times)
        position[self._is_off_duty(which[:, None], times)] = np.nan
        return position, velocity

    @functools.cached_property
    def _circles(self) -> Floats:
        """What `fly_circles` reads, on (value, satellite).

        These are the secular rates of J₂, and the angles at the epoch. Satellites that fill the
        last vector, or that fly otherwise, have a NaN radius.
        """
        circular = np.flatnonzero(self.propagators == CIRCULAR)
        own = {name: values[circular] for name, values in self.elements.items()}
        radius = semi_major_axis(own["mean_motion"])
        tilt = np.radians(own["inclination"])
        rate = np.sqrt(MU / radius**3)
        flattening = _J2 * (EQUATORIAL_RADIUS / radius) ** 2
        along = rate * (1 + flattening * (4.5 - 6 * np.sin(tilt) ** 2))
        turning = -1.5 * rate * flattening * np.cos(tilt)
        from_node = np.radians(own["mean_anomaly"] + own["argument_of_perigee"])
        rows = [self.epochs[circular] / SECOND, along, turning, radius]
        for angle in (tilt, from_node, np.radians(own["right_ascension"])):
            rows += [np.cos(angle), np.sin(angle)]
        circles = np.zeros((len(rows), -(-len(self.names) // LANES) * LANES))
        circles[3] = np.nan
        circles[:, circular] = rows
        return circles

    @functools.cached_property
    def _shells(self) -> Integers:
        """The borders of the runs of satellites that share an epoch and their rates."""
        changes = np.diff(self._circles[:3]).any(axis=0)
        return np.flatnonzero(np.concatenate([[True], changes, [True]]))

    def _fly_all(self, which: Integers, nodes: Integers) -> _InertialStates:
        position, velocity = self._inertial(which, nodes * self.node_step)
        at, rows = np.divmod(np.arange(len(which) * len(nodes)), len(nodes))
        return _InertialStates(position.reshape(-1, 3), velocity.reshape(-1, 3), rows, which[at])

    def _fly_near_ones(
        self, which: Integers, nodes: Integers, sight: SiteReach
    ) -> Iterator[_InertialStates]:
        anchors, own = _anchors_of(nodes)
        usual_radius = semi_major_axis(self.elements["mean_motion"][which])
        circles = ScreeningCircles.through(
            *self._inertial(which, anchors * self.node_step), usual_radius
        )
        times = nodes * self.node_step
        seconds = (nodes - anchors[own]) * (self.node_step / SECOND)
        near = circles.may_be_near(sight, own, seconds, sidereal_angle(times))
        at, rows = np.divmod(np.flatnonzero(near.T), len(nodes))
        if at.size:
            yield _InertialStates(*self._each_by_sgp4(which[at], times[rows]), rows, which[at])

    def _fly_by_sgp4(self, nodes: Integers, sight: SiteReach) -> Iterator[_InertialStates]:
        """The states of all satellites with element sets, screened where that saves work."""
        is_flown = self.propagators != CIRCULAR
        is_screened = is_flown & (self.elements["mean_motion"] >= _DEEP_SPACE)
        are_close = len(nodes) >= _ANCHOR_SPACING / 4 * len(_anchors_of(nodes)[0])
        if is_screened.any() and are_close and len(sight.ups) <= _MOST_SCREENED:
            yield from self._fly_near_ones(np.flatnonzero(is_screened), nodes, sight)
            is_flown &= ~is_screened
        if is_flown.any():
            yield self._fly_all(np.flatnonzero(is_flown), nodes)

    def states(self, nodes: Integers, sight: SiteReach) -> Singles:
        """Positions in km and velocities in km a node step, on (node, 6, satellite).

        Satellites that are out of sight may be NaN, and so are those that fill the last vector.
        """
        from .kernels import fly_circles, turn_with_earth

        times = nodes * self.node_step
        step = self.node_step / SECOND
        angles = sidereal_angle(times)
        out = np.empty((len(nodes), 6, self._circles.shape[1]), np.float32)
        fly_circles(self._circles, self._shells, times / SECOND, angles, EARTH_RATE, step, out)
        if (self.propagators != CIRCULAR).any():
            for flown in self._fly_by_sgp4(nodes, sight):
                turn_with_earth(*flown, angles, EARTH_RATE, step, out)
        return out


@functools.lru_cache(maxsize=2)
def _records_of(fleet: Fleet) -> list["Satrec"]:
    """SGP4's records, which are cached apart from the fleet because that must pickle."""
    return fleet._records()
