"""A constellation with its handover rule, as the sites see it.

Time is cut into slots of one handover interval, in each of which a site uses one satellite. Orbits
are propagated only at coarse nodes, between which the kernels interpolate.
"""

import functools
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..base import defaults
from ..base.arrays import Floats, Int32s, Integers, Singles
from ..base.durations import DAY, SECOND, Duration, describe, parse_duration
from ..base.geometry import local_frames
from ..base.glossary import GEOMETRY_SERIES
from ..errors import InputError, check_choice
from .elements import CIRCULAR, check_orbits
from .propagation import EARTH_RATE, Fleet, SiteReach

PREFIX = "orbit_"
_BATCH = 128  # nodes at a time, which then stay in the processor's cache
_MOST_STATES = 2**20
_MARKS = 8  # nodes between the slots at which held satellites are remembered
_MOST_HELD = 2**18
_POLAR_RADIUS = 6356  # km
_YEAR_2000 = 946_684_800 * SECOND
_TYPICAL_STEP = 17 * SECOND  # which is in step with no usual interval


class Stations(NamedTuple):
    """The places that look at satellites, in degrees and km."""

    lat: Floats
    lon: Floats
    altitude: Floats
    min_elevation: Floats


class _KernelSites(NamedTuple):
    """Stations as the kernels take them."""

    frames: Floats
    masks: Singles
    reaches: Singles
    sight: SiteReach


class _ChosenSatellites(NamedTuple):
    """Each site's satellite in some slots, and the states at the nodes around them."""

    nodes: Integers
    states: Singles
    chosen: Int32s  # on (site, slot)


def _distinct(rising: Integers) -> Integers:
    return rising[np.diff(rising, prepend=rising[0] - 1) > 0]


def _sample_runs(slots: Integers, nodes: Integers, wanted: Integers, node: Integers) -> Integers:
    """The runs of samples that share a `wanted` slot and a `node`, for `kernels.look`."""
    changes = (wanted[1:] != wanted[:-1]) | (node[1:] != node[:-1])
    firsts = np.flatnonzero(np.append(True, changes))
    ends = np.append(firsts[1:], len(wanted))
    places = np.searchsorted(slots, wanted[firsts]), np.searchsorted(nodes, node[firsts])
    return np.stack([firsts, ends, *places], axis=1)


@dataclass(frozen=True, eq=False)
class Constellation:
    """Orbits, and the rule and the interval by which a site chooses among them."""

    orbits: xr.Dataset
    handover: str
    interval: int  # µs

    @classmethod
    def of(cls, orbits: object, handover: str | None, interval: Duration | None) -> "Constellation":
        """Check the arguments `orbits`, `handover` and `interval`, and fill in defaults."""
        if handover is None:
            handover = "highest"
        check_choice("handover", handover, ("highest", "hold"))
        length = parse_duration(
            "interval", defaults.HANDOVER_INTERVAL if interval is None else interval
        )
        if not SECOND <= length <= 3600 * SECOND:
            raise InputError(f"the interval is {describe(length)}, and must be from 1 s to 1 hour")
        return cls(check_orbits(orbits).compute(), handover, length)

    def as_dataset(self) -> xr.Dataset:
        """The variables and attributes in which a result keeps the constellation."""
        names = {name: f"{PREFIX}{name}" for name in self.orbits.data_vars}
        bare = self.orbits.rename(names).drop_encoding().drop_attrs(deep=False)
        return bare.assign_attrs(handover=self.handover, handover_interval=self.interval / SECOND)

    @functools.cached_property
    def fleet(self) -> Fleet:
        return Fleet.of(self.orbits)

    @property
    def content(self) -> bytes:
        """The bytes that join the identity of a run."""
        fleet = self.fleet
        text = f"{self.handover} {self.interval} {fleet.propagators.tolist()}".encode()
        arrays = (fleet.epochs, *fleet.elements.values())
        return text + b"".join(values.tobytes() for values in arrays)

    @property
    def first_time(self) -> int | None:
        """The midnight after the median epoch, or None if any date will do."""
        epochs = self.fleet.epochs[self.fleet.propagators != CIRCULAR]
        return int(-(-np.median(epochs) // DAY)) * DAY if epochs.size else None

    def check(self, times: range) -> None:
        self.fleet.check(times[0], times[-1])

    def for_sites(self, names: Collection[str] | None) -> "Constellation":
        return self

    def typical_times(self) -> range:
        """Enough times to know how often each elevation occurs.

        The fewer the satellites, the more days that takes.
        """
        days = int(np.clip(3000 / len(self.fleet.names), 3, 20))
        middle = self.first_time
        first = _YEAR_2000 if middle is None else middle - days // 2 * DAY
        return range(first, first + days * DAY, _TYPICAL_STEP)

    def _kernel_sites(self, stations: Stations) -> _KernelSites:
        """Prepare stations for the kernels.

        A site's reach is the angle at the Earth's centre within which a satellite can be in view.
        """
        fleet = self.fleet
        frames = local_frames(*stations[:3])
        mask = np.radians(stations.min_elevation)
        in_view = np.arccos(_POLAR_RADIUS * np.cos(mask) / (fleet.apogees.max() + 50)) - mask
        travel = (fleet.fastest + EARTH_RATE) * fleet.node_step / SECOND
        half_way = in_view + travel / 2 + np.radians(0.5)
        return _KernelSites(
            frames,
            masks=(np.sin(mask) ** 2).astype(np.float32),
            reaches=np.cos(half_way).astype(np.float32),
            sight=SiteReach(frames[:, 2], half_way + travel / 2),
        )

    @property
    def _nodes_at_once(self) -> int:
        """The nodes in a batch. SGP4 costs a call for each satellite and batch."""
        if (self.fleet.propagators == CIRCULAR).all():
            return _BATCH
        return int(np.clip(_MOST_STATES // len(self.fleet.names), _BATCH, 4 * _BATCH))

    def _midnight(self, slot: int) -> int:
        """The first slot of a slot's day."""
        return -(-(slot * self.interval // DAY * DAY) // self.interval)

    def _choose(self, sites: _KernelSites, slots: Integers, held: Int32s) -> _ChosenSatellites:
        """Choose each site's satellite in these slots.

        `held` is changed in place, from the satellites before the slots to those after them.
        """
        from .kernels import choose

        step = self.fleet.node_step
        afresh = (slots * self.interval % DAY < self.interval) | (self.handover == "highest")
        ends, shares = np.divmod(np.stack([slots, slots + 1]) * self.interval, step)
        nodes = np.unique(np.unique(ends[0])[:, None] + np.arange((ends[1] - ends[0]).max() + 2))
        states = self.fleet.states(nodes, sites.sight)
        rows = np.asarray(np.searchsorted(nodes, ends))
        within = (shares / step).astype(np.float32)
        chosen = np.empty((len(held), len(slots)), np.int32)
        choose(states, sites.frames, sites.masks, sites.reaches, rows, within, afresh, held, chosen)
        return _ChosenSatellites(nodes, states, chosen)

    @functools.cached_property
    def _held_at(self) -> dict[tuple[int, int], Int32s]:
        """The satellites that sets of sites held before some slots.

        With these, a window of a day need not go through all the slots since midnight.
        """
        return {}

    def _held_before(self, sites: _KernelSites, slot: int) -> tuple[int, Int32s]:
        """A slot of the same day, at or shortly before this one, and what was held."""
        key = hash(sites.frames.tobytes() + sites.masks.tobytes())
        spacing = max(_MARKS * self.fleet.node_step // self.interval, 1)
        marks = range(self._midnight(slot), slot + 1, spacing)
        reached = marks[0]
        held = np.full(len(sites.masks), -1, np.int32)
        for mark in reversed(marks):
            if (known := self._held_at.get((key, mark))) is not None:
                reached, held = mark, known.copy()
                break
        if len(self._held_at) * len(held) > _MOST_HELD:
            self._held_at.clear()
        for mark in marks[marks.index(reached) + 1 :]:
            self._choose(sites, np.arange(mark - marks.step, mark), held)
            self._held_at[key, mark] = held.copy()
        return marks[-1], held

    def angles(
        self, stations: Stations, times: range, names: Collection[str]
    ) -> dict[str, NDArray[Any]]:
        """The named angles and the `serving` satellite, on (station, time).

        The result at each time is the same in any range of times.
        """
        from .kernels import look

        step = self.fleet.node_step
        count = len(stations.lat)
        sites = self._kernel_sites(stations)
        whole = set(names) != {"elevation"}
        out = np.empty((3 if whole else 1, count, len(times)), np.float32)
        serving = np.empty((count, len(times) if whole else 0), np.int32)

        holds = self.handover == "hold"
        batch = self._nodes_at_once * step // times.step
        if holds:
            done, held = self._held_before(sites, times[0] // self.interval)
            batch = max(batch, 1)
        else:
            done = 0
            held = np.full(count, -1, np.int32)
            batch = max(batch, _BATCH // 2)
        for offset in range(0, len(times), batch):
            part = times[offset : offset + batch]
            moments = np.arange(part.start, part.stop, part.step)
            wanted = moments // self.interval
            slots = np.arange(done, wanted[-1] + 1) if holds else _distinct(wanted)
            nodes, states, chosen = self._choose(sites, slots, held)
            node, within = np.divmod(moments, step)
            runs = _sample_runs(slots, nodes, wanted, node)
            shares = (within / step).astype(np.float32)
            look(states, sites.frames, chosen, runs, shares, whole, offset, out, serving)
            done = int(slots[-1])
        found = dict(zip(GEOMETRY_SERIES, out, strict=False)) | {"serving": serving}
        return {name: found[name] for name in names}
