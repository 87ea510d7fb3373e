"""Where satellites are at coarse, evenly spaced nodes, in a frame that turns with the Earth."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ..base.durations import DAY, SECOND
from ..base.geometry import EQUATORIAL_RADIUS
from ..base.glossary import ELEMENTS, Floats
from ..errors import InputError, InputWarning, warn
from .elements import CIRCULAR, DRAGLESS, MU, SGP4, semi_major_axis
from .ellipses import Ellipses

Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
EARTH_RATE = 7.2921158553e-5  # rad/s
LIFE = 30 * DAY  # of an element set, on either side of its epoch
_J2, _J2000 = 1.08262668e-3, 946_728_000 * SECOND
_LOWEST, _STRAY = 80, 200  # km: above the ground, and beyond the apogee
_GRACE = 2 * 3600 * SECOND  # beyond a set's life, since the last sample needs the nodes after it
_MOST_LAPSED = 0.1  # of the satellites; a real catalogue always has a few old sets
_DEEP_SPACE = 6.4  # turns a day, below which SGP4 adds the Sun and the Moon
_TURNS_OF_EARTH = EARTH_RATE * 86_400 / (2 * np.pi)  # a day
_NEVER = np.iinfo(np.int64).max // 2
_NODES_A_TURN = 30  # cubics through them are then within 0.01° as seen from the ground


def _days(moments: ArrayLike) -> NDArray[np.datetime64]:
    return np.asarray(moments).astype("M8[us]").astype("M8[D]")


def sidereal_angle(times: Integers) -> Floats:
    """Greenwich mean sidereal time in radians, with UTC for UT1."""
    days, centuries = (times - _J2000) % DAY / DAY, (times - _J2000) / (36_525 * DAY)
    seconds = np.polyval([-6.2e-6, 0.093104, 8_640_184.812866, 67_310.54841], centuries)
    return 2 * np.pi * ((seconds / 86_400 + days) % 1)


@dataclass(frozen=True, eq=False)
class Fleet:
    """Elements as plain arrays, which can be sent to a worker."""

    names: list[str]
    epochs: Integers
    propagators: Any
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
        return semi_major_axis(self.elements["mean_motion"]) * (1 + self.elements["eccentricity"])

    @functools.cached_property
    def fastest(self) -> float:
        """The highest angular rate, in rad/s: that at some perigee."""
        e, rate = self.elements["eccentricity"], 2 * np.pi * self.elements["mean_motion"] / 86_400
        return float((rate * np.sqrt((1 + e) / (1 - e) ** 3)).max())

    @functools.cached_property
    def node_step(self) -> int:
        return int(np.clip(2 * np.pi / self.fastest / _NODES_A_TURN // 60, 1, 30)) * 60 * SECOND

    def _refuse_lapsed(self, lapsed: Flags, first: int, last: int) -> None:
        at = int(lapsed.argmax())
        epoch, begin, end = _days([self.epochs[at], first, last])
        others = f", like {lapsed.sum() - 1:,} others" if lapsed.sum() > 1 else ""
        raise InputError(
            f"satellite {self.names[at]!r} has elements of {epoch}, which last 30 days, and is wanted from {begin} to "
            f"{end}{others}. Choose a start and a duration near that date, "
            "or read the orbits with drag=False (--no-drag)"
        )

    def check(self, first: int, last: int) -> None:
        """Refuse a span of time that the elements cannot serve, and count the satellites that leave service in it."""
        lapsed = (self.propagators == SGP4) & (
            (first < self.epochs - LIFE) | (last > self.epochs + LIFE)
        )
        if lapsed.mean() > _MOST_LAPSED:
            self._refuse_lapsed(lapsed, first, last)
        begins, ends = self.service
        if ((ends <= first) | (begins >= last)).all():
            raise InputError(
                f"every satellite has decayed or left its orbit by {_days(first)}. Choose dates nearer to their epoch, "
                "or read the orbits with drag=False (--no-drag)"
            )
        is_absent = (begins > first) | (ends < last)
        if (dragless := np.flatnonzero(self.propagators == DRAGLESS)).size:
            positions, _ = self._inertial(dragless, np.linspace(first, last, 30).astype(np.int64))
            is_absent[dragless] |= np.isnan(positions).any(axis=(1, 2))
        if is_absent.any():
            example = self.names[int(is_absent.argmax())]
            warn(
                f"{is_absent.sum():,} of {len(self.names):,} satellites, such as {example!r}, are out of service "
                "for part of the time, since they decay, leave their orbit or outlive their elements",
                InputWarning,
            )

    def _first_loss(self, satellite: int, way: int) -> int:
        """Going from the epoch forwards, or with a `way` of -1 backwards."""
        times = self.epochs[satellite] + way * np.arange(0, LIFE + _GRACE + 1, 1800 * SECOND)
        is_lost = np.isnan(self._by_sgp4(np.array([satellite]), times)[0][0, :, 0])
        return int(times[is_lost.argmax() if is_lost.any() else -1])

    @functools.cached_property
    def service(self) -> tuple[Integers, Integers]:
        """From when until when each satellite flies. SGP4 by itself would bring a decayed one back."""
        is_ageing = self.propagators == SGP4
        life = np.where(is_ageing, LIFE + _GRACE, _NEVER)
        limits = {-1: self.epochs - life, 1: self.epochs + life}
        # Those of one day's epochs are tried together every other day, and only those that fail are tried closely.
        days = self.epochs // DAY
        for day in np.unique(days[is_ageing]):
            which, offsets = np.flatnonzero(is_ageing & (days == day)), np.arange(-31, 34, 2)
            is_lost = np.isnan(self._by_sgp4(which, (day + offsets) * DAY)[0][..., 0])
            for way, limit in limits.items():
                for satellite in which[is_lost[:, way * offsets > -2].any(axis=1)]:
                    limit[satellite] = self._first_loss(satellite, way)
        return limits[-1], limits[1]

    def _records(self, which: Integers) -> Any:
        from sgp4.api import WGS72, Satrec, SatrecArray

        def column(name: str) -> list[float]:
            return (np.radians if ELEMENTS[name].units == "degree" else np.array)(
                self.elements[name][which]
            ).tolist()

        drag = np.where(self.propagators[which] == DRAGLESS, 0, column("drag_term")).tolist()
        shape = map(column, ("eccentricity", "argument_of_perigee", "inclination", "mean_anomaly"))
        rates = (self.elements["mean_motion"][which] * 2 * np.pi / 1440).tolist()
        epochs = (self.epochs[which] / DAY + 7306).tolist()  # days since the last of 1949
        records = [Satrec() for _ in which]
        for record, epoch, term, *rest in zip(
            records, epochs, drag, *shape, rates, column("right_ascension"), strict=True
        ):
            record.sgp4init(WGS72, "i", 0, epoch, term, 0, 0, *rest)
        return SatrecArray(records)

    def _by_sgp4(self, which: Integers, times: Integers) -> tuple[Floats, Floats]:
        """Positions and velocities in SGP4's inertial frame, on (satellite, time, axis). NaN where it is lost."""
        errors, position, velocity = self._records(which).sgp4(
            2_440_587.5 + times // DAY, times % DAY / DAY
        )
        radius = np.sqrt(np.einsum("...i,...i", position, position))
        is_deep = (
            self.elements["mean_motion"][which] < _DEEP_SPACE
        )  # where the Moon moves an apogee by far more
        highest = np.where(is_deep, 1.5 * self.apogees[which], self.apogees[which] + _STRAY)
        position[
            (errors != 0) | ~((radius > EQUATORIAL_RADIUS + _LOWEST) & (radius < highest[:, None]))
        ] = np.nan
        return position, velocity

    @functools.cached_property
    def _kept_turns(self) -> Floats:
        """The turns a day of each satellite that is held in its orbit once its elements have run out, or else NaN.

        Left to SGP4, a geostationary satellite drifts away, and the Moon brings a high ellipse down. Their operators
        keep them in step with the Earth.
        """
        turns, is_oval = self.elements["mean_motion"], self.elements["eccentricity"] > 0.1
        in_step = np.round(turns / _TURNS_OF_EARTH) * _TURNS_OF_EARTH
        is_in_step = (np.abs(turns / np.maximum(in_step, 0.5) - 1) < 0.005) & (
            is_oval | (turns < 1.5)
        )
        is_kept = (self.propagators == DRAGLESS) & (turns < _DEEP_SPACE) & (is_oval | is_in_step)
        return np.where(is_kept, np.where(is_in_step, in_step, turns), np.nan)

    def _kept_in_orbit(self, satellite: int, times: Integers) -> tuple[Floats, Floats]:
        """As SGP4 has it for the life of its elements, and from either end of that on one ellipse."""
        which, epoch = np.array([satellite]), self.epochs[satellite]
        within = np.clip(times, epoch - LIFE - _GRACE, epoch + LIFE + _GRACE)
        position, velocity = self._by_sgp4(which, within)
        beyond = within != times
        rate = np.full((1, 1), self._kept_turns[satellite] * 2 * np.pi / 86_400)
        ellipses = Ellipses.through(position[:, beyond], velocity[:, beyond])
        position[:, beyond], velocity[:, beyond] = ellipses.at(
            (times - within)[beyond] / SECOND, rate
        )
        return position, velocity

    def _inertial(self, which: Integers, times: Integers) -> tuple[Floats, Floats]:
        """As `_by_sgp4`, with NaN wherever a satellite is out of service."""
        is_kept = ~np.isnan(self._kept_turns[which])
        if is_kept.any():
            position, velocity = np.empty((2, len(which), len(times), 3))
            if not is_kept.all():
                position[~is_kept], velocity[~is_kept] = self._by_sgp4(which[~is_kept], times)
            for row in np.flatnonzero(is_kept):
                position[row : row + 1], velocity[row : row + 1] = self._kept_in_orbit(
                    which[row], times
                )
        else:
            position, velocity = self._by_sgp4(which, times)
        begins, ends = (limit[which, None] for limit in self.service)
        position[(times <= begins) | (times >= ends)] = np.nan
        return position, velocity

    @functools.cached_property
    def _circles(self) -> Floats:
        """What `fly_circles` reads, on (satellite, value): the secular rates of J₂, and the angles at the epoch."""
        own = {name: values[self.propagators == CIRCULAR] for name, values in self.elements.items()}
        radius, tilt = semi_major_axis(own["mean_motion"]), np.radians(own["inclination"])
        rate, flattening = np.sqrt(MU / radius**3), _J2 * (EQUATORIAL_RADIUS / radius) ** 2
        along, turning = (
            rate * (1 + flattening * (4.5 - 6 * np.sin(tilt) ** 2)),
            -1.5 * rate * flattening * np.cos(tilt),
        )
        angles = (
            tilt,
            np.radians(own["mean_anomaly"] + own["argument_of_perigee"]),
            np.radians(own["right_ascension"]),
        )
        epochs = self.epochs[self.propagators == CIRCULAR] / SECOND
        return np.stack(
            [
                epochs,
                along,
                turning,
                radius,
                *(f(angle) for angle in angles for f in (np.cos, np.sin)),
            ],
            1,
        )

    def states(self, nodes: Integers) -> NDArray[np.float32]:
        """On (node, 6, satellite): positions in km, and velocities in km a node step."""
        from .kernels import fly_circles, turn_with_earth

        times, step = nodes * self.node_step, self.node_step / SECOND
        out, angles = np.empty((len(nodes), 6, len(self.names)), np.float32), sidereal_angle(times)
        circular, flown = (
            np.flatnonzero(self.propagators == CIRCULAR),
            np.flatnonzero(self.propagators != CIRCULAR),
        )
        if circular.size:
            fly_circles(self._circles, circular, times / SECOND, angles, EARTH_RATE, step, out)
        if flown.size:
            turn_with_earth(*self._inertial(flown, times), flown, angles, EARTH_RATE, step, out)
        return out
