"""Where satellites are at coarse, evenly spaced nodes, in a frame that turns with the Earth."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..base.durations import DAY, SECOND
from ..base.geometry import EQUATORIAL_RADIUS
from ..base.glossary import ELEMENTS, Floats
from ..errors import InputError
from .elements import CIRCULAR, DRAGLESS, MU, SGP4, semi_major_axis

Integers = NDArray[np.int64]
EARTH_RATE = 7.2921158553e-5  # rad/s
LIFE = 30 * DAY  # of an element set, on either side of its epoch
_J2, _J2000 = 1.08262668e-3, 946_728_000 * SECOND
_LOWEST, _STRAY = 80, 200  # km: above the ground, and beyond the apogee
_NODES_A_TURN = 30  # cubics through them are then within 0.01° as seen from the ground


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

    def _refuse(self, at: int, reason: str) -> InputError:
        name = self.names[at]
        others = f", or leave it out with orbits.drop_sel(satellite={name!r})" * (len(self.names) > 1)
        return InputError(f"satellite {name!r} {reason}{others}")

    def check(self, first: int, last: int) -> None:
        """Refuse a span of time before any of it is computed. SGP4 can bring a decayed satellite back."""
        ageing = self.propagators == SGP4
        if (stale := ageing & ((first < self.epochs - LIFE) | (last > self.epochs + LIFE))).any():
            at = int(stale.argmax())
            epoch, begin, end = np.array([self.epochs[at], first, last]).astype("M8[us]").astype("M8[D]")
            raise self._refuse(
                at,
                f"has elements of {epoch}, which last 30 days, and is wanted from {begin} to {end}. Choose a start and "
                "a duration near that date, or read the orbits with drag=False (--no-drag)",
            )
        span = (min(first, *self.epochs[ageing]), max(last, *self.epochs[ageing])) if ageing.any() else (first, last)
        if (flown := np.flatnonzero(self.propagators != CIRCULAR)).size:
            self._by_sgp4(flown, np.linspace(*span, 60).astype(np.int64), between=(first, last))

    def _records(self, which: Integers) -> Any:
        from sgp4.api import WGS72, Satrec, SatrecArray

        def column(name: str) -> list[float]:
            return (np.radians if ELEMENTS[name].units == "degree" else np.array)(self.elements[name][which]).tolist()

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

    def _by_sgp4(self, which: Integers, times: Integers, between: tuple[int, int] | None = None) -> tuple[Any, Any]:
        """Positions and velocities in SGP4's inertial frame, on (satellite, time, axis)."""
        errors, position, velocity = self._records(which).sgp4(2_440_587.5 + times // DAY, times % DAY / DAY)
        radius = np.sqrt(np.einsum("...i,...i", position, position))
        lost = (errors != 0) | ~((radius > EQUATORIAL_RADIUS + _LOWEST) & (radius < self.apogees[which, None] + _STRAY))
        if between:  # from each epoch to the span, and not beyond
            epochs = self.epochs[which, None]
            lost &= (times >= np.minimum(epochs, between[0])) & (times <= np.maximum(epochs, between[1]))
        if lost.any():
            row, column = np.argwhere(lost)[0]
            day, cure = times[column].astype("M8[us]").astype("M8[D]"), "Choose earlier dates"
            cure += ", read the orbits with drag=False (--no-drag)" * (self.propagators[which[row]] == SGP4)
            raise self._refuse(which[row], f"has decayed or left its orbit by {day}. {cure}")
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
        angles = tilt, np.radians(own["mean_anomaly"] + own["argument_of_perigee"]), np.radians(own["right_ascension"])
        epochs = self.epochs[self.propagators == CIRCULAR] / SECOND
        return np.stack([epochs, along, turning, radius, *(f(angle) for angle in angles for f in (np.cos, np.sin))], 1)

    def states(self, nodes: Integers) -> NDArray[np.float32]:
        """On (node, 6, satellite): positions in km, and velocities in km a node step."""
        from .kernels import fly_circles, turn_with_earth

        times, step = nodes * self.node_step, self.node_step / SECOND
        out, angles = np.empty((len(nodes), 6, len(self.names)), np.float32), sidereal_angle(times)
        circular, flown = np.flatnonzero(self.propagators == CIRCULAR), np.flatnonzero(self.propagators != CIRCULAR)
        if circular.size:
            fly_circles(self._circles, circular, times / SECOND, angles, EARTH_RATE, step, out)
        if flown.size:
            turn_with_earth(*self._by_sgp4(flown, times), flown, angles, EARTH_RATE, step, out)
        return out
