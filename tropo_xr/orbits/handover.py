"""A constellation with its handover rule, as the sites see it."""

import functools
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..base.durations import DAY, SECOND, describe, parse_duration
from ..base.geometry import local_frames
from ..base.glossary import GEOMETRY_SERIES, Floats
from ..errors import InputError, check_choice
from .elements import CIRCULAR, checked
from .propagation import EARTH_RATE, Fleet, Integers

PREFIX = "orbit_"
_BATCH = 128  # nodes at a time, which then stay in the processor's cache
_MARKS = 8  # nodes between the slots at which held satellites are remembered
_MOST_HELD = 2**18
_POLAR_RADIUS = 6356  # km


class Stations(NamedTuple):
    lat: Floats
    lon: Floats
    altitude: Floats
    min_elevation: Floats


class _Sites(NamedTuple):
    """Stations as the kernels take them."""

    frames: Floats
    masks: NDArray[np.float32]
    reaches: NDArray[np.float32]


class _Choices(NamedTuple):
    nodes: Integers
    states: NDArray[np.float32]
    chosen: NDArray[np.int32]  # on (site, slot)


@dataclass(frozen=True, eq=False)
class Constellation:
    orbits: xr.Dataset
    handover: str
    interval: int  # µs

    @classmethod
    def of(cls, orbits: object, handover: str | None, interval: Any) -> "Constellation":
        check_choice(
            "handover", handover := "highest" if handover is None else handover, ("highest", "hold")
        )
        length = parse_duration("interval", "15s" if interval is None else interval)
        if not SECOND <= length <= 3600 * SECOND:
            raise InputError(f"the interval is {describe(length)}, and must be from 1 s to 1 hour")
        return cls(checked(orbits).compute(), handover, length)

    def as_dataset(self) -> xr.Dataset:
        """What a result keeps of it."""
        renamed = self.orbits.rename(
            {name: f"{PREFIX}{name}" for name in self.orbits.data_vars}
        ).drop_encoding()
        return renamed.drop_attrs(deep=False).assign_attrs(
            handover=self.handover, handover_interval=self.interval / SECOND
        )

    @functools.cached_property
    def fleet(self) -> Fleet:
        return Fleet.of(self.orbits)

    @property
    def content(self) -> bytes:
        fleet = self.fleet
        text = f"{self.handover} {self.interval} {fleet.propagators.tolist()}".encode()
        return text + b"".join(
            values.tobytes() for values in (fleet.epochs, *fleet.elements.values())
        )

    @property
    def first_time(self) -> int | None:
        """The midnight after the usual epoch of element sets."""
        epochs = self.fleet.epochs[self.fleet.propagators != CIRCULAR]
        return int(-(-np.median(epochs) // DAY)) * DAY if epochs.size else None

    def check(self, times: range) -> None:
        self.fleet.check(times[0], times[-1])

    def for_sites(self, names: Any) -> "Constellation":
        return self

    def typical_times(self) -> range:
        """Enough to know how often each elevation occurs: the fewer the satellites, the longer."""
        days = int(np.clip(3000 / len(self.fleet.names), 3, 20))
        first = (
            946_684_800 * SECOND if self.first_time is None else self.first_time - days // 2 * DAY
        )
        return range(
            first, first + days * DAY, 17 * SECOND
        )  # which is in step with no usual interval

    def _reaches(self, masks: Floats) -> Any:
        """The cosine of the angle at the Earth's centre within which a satellite can be in view near a node."""
        fleet, mask = self.fleet, np.radians(masks)
        in_view = np.arccos(_POLAR_RADIUS * np.cos(mask) / (fleet.apogees.max() + 50)) - mask
        travel = (fleet.fastest + EARTH_RATE) * fleet.node_step / SECOND / 2
        return np.cos(in_view + travel + np.radians(0.5)).astype(np.float32)

    def _midnight(self, slot: int) -> int:
        """The first slot of a slot's day."""
        return -(-(slot * self.interval // DAY * DAY) // self.interval)

    def _choose(self, sites: _Sites, slots: Integers, held: NDArray[np.int32]) -> _Choices:
        """`held` goes from the satellites before these slots to those after them."""
        from .kernels import choose

        step = self.fleet.node_step
        afresh = (slots * self.interval % DAY < self.interval) | (self.handover == "highest")
        ends, shares = np.divmod(np.stack([slots, slots + 1]) * self.interval, step)
        nodes = np.unique(np.unique(ends[0])[:, None] + np.arange((ends[1] - ends[0]).max() + 2))
        states, chosen = self.fleet.states(nodes), np.empty((len(held), len(slots)), np.int32)
        rows, within = np.searchsorted(nodes, ends), (shares / step).astype(np.float32)
        choose(states, sites.frames, sites.masks, sites.reaches, rows, within, afresh, held, chosen)
        return _Choices(nodes, states, chosen)

    @functools.cached_property
    def _held_at(self) -> dict[tuple[int, int], NDArray[np.int32]]:
        """What some sites held before a slot, so that each window of a day need not go through all of it."""
        return {}

    def _held_before(self, sites: _Sites, slot: int) -> tuple[int, NDArray[np.int32]]:
        """A slot of the same day at or shortly before this one, and the satellites that were held until then."""
        key = hash(sites.frames.tobytes() + sites.masks.tobytes())
        marks = range(
            self._midnight(slot), slot + 1, max(_MARKS * self.fleet.node_step // self.interval, 1)
        )
        known = ((mark, self._held_at.get((key, mark))) for mark in reversed(marks))
        reached, held = next(
            ((mark, held) for mark, held in known if held is not None), (marks[0], None)
        )
        held = np.full(len(sites.masks), -1, np.int32) if held is None else held.copy()
        if len(self._held_at) * len(held) > _MOST_HELD:
            self._held_at.clear()
        for mark in marks[marks.index(reached) + 1 :]:
            self._choose(sites, np.arange(mark - marks.step, mark), held)
            self._held_at[key, mark] = held.copy()
        return marks[-1], held

    def angles(self, stations: Stations, times: range, names: Collection[str]) -> dict[str, Any]:
        """On (station, time). The result at each time is the same in any range of times."""
        from .kernels import look

        step, count, whole = self.fleet.node_step, len(stations.lat), set(names) != {"elevation"}
        masks = (np.sin(np.radians(stations.min_elevation)) ** 2).astype(np.float32)
        sites = _Sites(local_frames(*stations[:3]), masks, self._reaches(stations.min_elevation))
        out = np.empty((3 if whole else 1, count, len(times)), np.float32)
        serving = np.empty((count, len(times) * whole), np.int32)
        holds = self.handover == "hold"
        done, held = (
            self._held_before(sites, times[0] // self.interval)
            if holds
            else (0, np.full(count, -1, np.int32))
        )
        batch = max(_BATCH * step // times.step, 1 if holds else _BATCH // 2)
        for offset in range(0, len(times), batch):
            part = times[offset : offset + batch]
            moments = np.arange(part.start, part.stop, part.step)
            wanted, (node, within) = moments // self.interval, np.divmod(moments, step)
            slots = (
                np.arange(done, wanted[-1] + 1)
                if holds
                else wanted[np.diff(wanted, prepend=wanted[0] - 1) > 0]
            )
            nodes, states, chosen = self._choose(sites, slots, held)

            firsts = np.flatnonzero(
                np.append(True, (wanted[1:] != wanted[:-1]) | (node[1:] != node[:-1]))
            )
            places = np.searchsorted(slots, wanted[firsts]), np.searchsorted(nodes, node[firsts])
            runs = np.stack([firsts, np.append(firsts[1:], len(part)), *places], axis=1)
            look(
                states,
                sites.frames,
                chosen,
                runs,
                (within / step).astype(np.float32),
                whole,
                offset,
                out,
                serving,
            )
            done = int(slots[-1])
        found = dict(zip(GEOMETRY_SERIES, out, strict=False)) | {"serving": serving}
        return {name: found[name] for name in names}
