"""N+P gateway diversity: N gateways carry traffic, and P spares stand by for those that fade.

The same simulation is behind `gateway_diversity` and `switch`. Each chunk's changes of state
(clear, marginal, faded or gap) are found in parallel. The switching depends on all that went
before, so compiled code then goes through those changes in turn.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..base.arrays import Flags, Floats, Integers, Samples
from ..base.compiler import helper, on_demand
from ..base.durations import SECOND, YEAR, Duration, as_seconds
from ..base.gaps import knows_time_out_of_view, take_gaps
from ..base.interpretation import with_interpretation
from ..base.labels import as_axis, one_number
from ..cluster.folds import Fold, Results
from ..errors import InputError, InputWarning, warn, warns_once
from ..service.adaptation import rounding_adds_much
from ..sites.roles import why_not_spares
from .counting import Codes, changes
from .events import DURATIONS, duration_limits
from .groups import for_each_group, margins_of, one_per_place, warn_of_resampled_gaps
from .levels import is_below
from .logs import snap
from .reduction import Durations, Numbers, ResultLayout, Rows, share

_CLEAR, _MARGINAL, _FADED, _GAP = range(4)
_OBSERVED, _OUTAGE, _LOST, _SWITCHES, _CURRENT, _LONGEST = range(6)
_NONE = -1


class _Changes(NamedTuple):
    """The gateways' states from sample `start` to `stop`."""

    start: int
    stop: int
    first: Codes  # of each gateway
    last: Codes
    at: Integers  # the samples in between at which a gateway changes, rising
    gateway: NDArray[np.int32]
    state: Codes


class _Network(NamedTuple):
    """The state of the switching. Its time counts observed samples.

    In a fold, each array has a first axis for the numbers of spares that are tried.
    """

    carrier: Integers  # the gateway of each of the N shares of traffic
    target: Integers  # the gateway that a share is being moved to
    due: Integers  # and when it arrives
    taken: Flags  # whether a gateway is a carrier or a target
    usable: Flags
    totals: Integers
    longer: Integers  # the outages longer than each limit


@dataclass(frozen=True)
class SwitchLog:
    """The switches of a simulation, wrapped so that they can be one element of an array."""

    moves: Integers  # for each switch in order of time: its sample, its feed and its new gateway


_Logged = tuple[_Network, tuple[Integers, ...]]


@helper
def _note_move(moves: Integers, sample: int, slot: int, gateway: int) -> None:
    """Append a switch to `moves`, whose first row holds the number of the others."""
    row = moves[0, 0] + 1
    moves[0, 0] = row
    moves[row, 0], moves[row, 1], moves[row, 2] = sample, slot, gateway


@helper
def _end_outage(totals: Integers, longer: Integers, limits: Floats) -> None:
    """Count the current outage by its length, and start afresh."""
    for index in range(len(limits)):
        longer[index] += totals[_CURRENT] > limits[index]
    totals[_LONGEST] = max(totals[_LONGEST], totals[_CURRENT])
    totals[_CURRENT] = 0


@helper
def _switch(network: _Network, state: Codes, delay: int, moves: Integers, sample: int) -> None:
    """Complete the switches that are due, then give each faded carrier a spare if one is free."""
    carrier, target, due, taken, usable, totals, _ = network
    for slot in range(len(carrier)):
        if target[slot] != _NONE and due[slot] == totals[_OBSERVED]:
            taken[carrier[slot]] = False
            carrier[slot], target[slot] = target[slot], _NONE
            _note_move(moves, sample, slot, carrier[slot])
    for slot in range(len(carrier)):
        if target[slot] == _NONE and state[carrier[slot]] >= _FADED:
            for spare in range(len(state)):
                if usable[spare] and not taken[spare]:
                    taken[spare] = True
                    target[slot], due[slot] = spare, totals[_OBSERVED] + delay
                    totals[_SWITCHES] += 1
                    break


@helper
def _simulate_spell(
    network: _Network,
    state: Codes,
    start: int,
    stop: int,
    delay: int,
    limits: Floats,
    moves: Integers,
) -> bool:
    """Simulate a spell in which no gateway changes its state.

    Returns whether a carrier is then faded, or a switch is under way.
    """
    totals = network.totals
    end, is_busy = totals[_OBSERVED] + stop - start, True
    while totals[_OBSERVED] < end:
        _switch(network, state, delay, moves, stop - (end - totals[_OBSERVED]))
        until, lost, is_switching = end, 0, False
        for slot in range(len(network.carrier)):
            lost += int(state[network.carrier[slot]] >= _FADED)
            if network.target[slot] != _NONE:
                until, is_switching = min(until, network.due[slot]), True
        span = until - totals[_OBSERVED]
        totals[_OBSERVED] = until
        if lost:
            totals[_OUTAGE] += span
            totals[_CURRENT] += span
            totals[_LOST] += span * lost
        elif span and totals[_CURRENT]:
            _end_outage(totals, network.longer, limits)
        is_busy = lost > 0 or is_switching
    return is_busy


@helper
def _note_usable(usable: Flags, state: Codes, gateway: int) -> None:
    """Note whether a gateway can be a spare. Within the hysteresis, it stays as it was."""
    if state[gateway] != _MARGINAL:
        usable[gateway] = state[gateway] == _CLEAR


@on_demand
def _simulate(
    network: _Network, found: _Changes, most_gaps: int, delay: int, limits: Floats, moves: Integers
) -> None:
    """Take one network through the changes, in place.

    While all carriers are clear, a change costs the same however many gateways there are.
    """
    state = found.first.copy()
    gaps = (state == _GAP).sum()
    has_paused, is_busy = True, True
    position, noted, change = found.start, 0, 0
    while position < found.stop:
        end = found.at[change] if change < len(found.at) else found.stop
        if gaps > most_gaps:
            _end_outage(network.totals, network.longer, limits)
            has_paused = True
        else:
            if has_paused:
                for gateway in range(len(state)):
                    _note_usable(network.usable, state, gateway)
                has_paused, is_busy = False, True
            for earlier in range(noted, change):
                _note_usable(network.usable, state, found.gateway[earlier])
            if is_busy:
                is_busy = _simulate_spell(network, state, position, end, delay, limits, moves)
            else:
                network.totals[_OBSERVED] += end - position

        position, noted = end, change
        while change < len(found.at) and found.at[change] == end:
            gateway, new = found.gateway[change], found.state[change]
            gaps += int(new == _GAP) - int(state[gateway] == _GAP)
            state[gateway] = new
            is_busy |= network.taken[gateway] and new >= _FADED
            change += 1


def _merge_changes(*parts: _Changes) -> _Changes:
    """Join the changes of neighbouring stretches, with those at their borders."""
    tables = [(parts[0].at, parts[0].gateway, parts[0].state)]
    for early, late in itertools.pairwise(parts):
        changed = np.flatnonzero(early.last != late.first).astype(np.int32)
        tables.append((np.full(len(changed), late.start), changed, late.first[changed]))
        tables.append((late.at, late.gateway, late.state))
    at, gateway, state = (np.concatenate(column) for column in zip(*tables, strict=True))
    return _Changes(
        parts[0].start, parts[-1].stop, parts[0].first, parts[-1].last, at, gateway, state
    )


class GatewaySimulation(NamedTuple):
    """The settings of a simulation, and the steps of its fold."""

    margins: Samples
    recoveries: Samples
    active: Integers  # gateways, for each number of spares
    delay: int  # samples
    limits: Floats
    seconds: float
    samples: int
    is_moving: bool

    @property
    def fold(self) -> Fold[_Changes]:
        """The fold that gives the statistics of `gateway_diversity`."""
        return Fold(
            self._summarise, _merge_changes, self._finish, tuple(self._start()), self._advance
        )

    @property
    def logging_fold(self) -> Fold[_Changes]:
        """The fold that gives the `SwitchLog`, for one number of spares."""
        initial = tuple(self._start()), ()
        return Fold(self._summarise, _merge_changes, self._finish_log, initial, self._advance_log)

    def _start(self) -> _Network:
        gateways, options = np.arange(len(self.margins)), len(self.active)
        carrier = np.tile(gateways, (options, 1))
        taken = gateways < self.active[:, None]
        return _Network(
            carrier=carrier,
            target=np.full_like(carrier, _NONE),
            due=np.zeros_like(carrier),
            taken=taken,
            usable=np.ones_like(taken),
            totals=np.zeros((options, 6), np.int64),
            longer=np.zeros((options, len(self.limits)), np.int64),
        )

    def _summarise(self, rows: Samples, start: int) -> _Changes:
        at, state, counts = changes(rows, self.recoveries, self.margins)
        gateway = np.repeat(np.arange(len(rows), dtype=np.int32), counts)
        ends = np.cumsum(counts)
        later = np.argsort(at, kind="stable")[len(rows) :]  # each has a change at 0
        first, last = state[ends - counts], state[ends - 1]
        stop = start + rows.shape[1]
        return _Changes(start, stop, first, last, start + at[later], gateway[later], state[later])

    def _continued(self, before: _Network, found: _Changes) -> tuple[_Network, Integers]:
        """Return the networks after some changes, and the switches of the last network."""
        networks = _Network._make(map(np.array, before))
        # Arrays that have travelled may be read-only, and Numba would compile for each such type.
        found = _Changes(int(found.start), int(found.stop), *map(np.array, found[2:]))
        limits = np.array(self.limits)
        # A switch was under way at the start, or follows a fade at the start or a change.
        moves = np.empty((1 + len(found.at) + 2 * len(self.margins), 3), np.int64)
        for option, active in enumerate(self.active.tolist()):
            moves[0, 0] = 0
            shares = (slots[option, :active] for slots in networks[:3])
            network = _Network._make([*shares, *(values[option] for values in networks[3:])])
            most_gaps = len(self.margins) - active if self.is_moving else 0
            _simulate(network, found, most_gaps, self.delay, limits, moves)
        return networks, moves[1 : moves[0, 0] + 1].copy()

    def _advance(self, before: _Network, found: _Changes) -> _Network:
        return self._continued(before, found)[0]

    def _advance_log(self, before: _Logged, found: _Changes) -> _Logged:
        networks, moves = self._continued(before[0], found)
        return networks, (*before[1], moves)

    def _finish_log(self, logged: _Logged) -> Results:
        return {"moves": np.array(SwitchLog(np.concatenate(logged[1])), object)}

    def _finish(self, network: _Network) -> Results:
        totals = network.totals.T
        per_year = share(YEAR / SECOND / 100, totals[_OBSERVED] * self.seconds)
        outages = network.longer + (totals[_CURRENT][:, None] > self.limits)
        return {
            "availability": 100 - share(totals[_OUTAGE], totals[_OBSERVED]),
            "in_view": share(totals[_OBSERVED], self.samples),
            "unknown": 100 - share(totals[_OBSERVED], self.samples),
            "traffic_availability": 100 - share(totals[_LOST], totals[_OBSERVED] * self.active),
            "switches_per_year": totals[_SWITCHES] * per_year,
            "longest": np.maximum(totals[_LONGEST], totals[_CURRENT]) * self.seconds,
            "outages_per_year": outages * per_year[:, None],
        }


@warns_once
def gateway_diversity(
    series: xr.DataArray,
    margin: Numbers,
    spares: Numbers | None = None,
    *,
    hysteresis: Numbers = 0.0,
    delay: Duration = 0,
    durations: Durations | None = None,
    below: bool | None = None,
    gaps: str | None = None,
) -> xr.Dataset:
    """Simulate a network of all the series' sites, of which some stand by as spares.

    A gateway is out while it is above its margin, and its traffic then moves to the first free
    spare. The last sites start as the spares. A gap at any site stops the clock. A moving link with
    no satellite is out instead, and the clock stops only while fewer than N have one.

    Parameters
    ----------
    series : xarray.DataArray
        Series in time at several sites, usually attenuation in dB. The sites must be of one run,
        since separate runs share no storms. Members of any other dimension are taken apart.
    margin : float, list, dict or xarray.DataArray
        The fade margin in dB: one number, or one for each place.
    spares : int or list, optional
        The numbers of spares to try. By default every possible number is tried.
    hysteresis : float, list, dict or xarray.DataArray, default 0.0
        A gateway that has been out is a spare again once it is this many dB below its margin.
    delay : str, float or timedelta, default 0
        The time that a switch takes, as text or in seconds. It is rounded up to whole steps.
    durations : float, str, timedelta or a list of them, optional
        Seconds, or text such as "5 min". By default they go from 0 s to 1 h, and further for a
        series with a long step.
    below : bool, optional
        True says that the series is a level, such as `cnr`, and a gateway is out while it is below
        its `margin`. By default the series is taken to rise in a fade, with a warning if it is
        known to be a level.
    gaps : {"unknown", "out"}, optional
        "unknown" stops the clock in every gap (NaN). With "out" a gateway is out in its gaps, and
        the clock never stops. The default is as above, with a warning if gaps begin in fades.

    Returns
    -------
    xarray.Dataset
        In percent, the `availability` of all traffic at once and the mean `traffic_availability`.
        Also the `switches_per_year`, the `outages_per_year` longer than each of `durations`, and
        the `longest` outage in seconds. For moving links, `in_view` is the percentage of time in
        which the clock ran. With `gaps="unknown"`, `unknown` is that in which it did not.

    Examples
    --------
    >>> tx.stats.gateway_diversity(run.total, margin=2, spares=1, delay="30s").availability.values.round(1).item()
    99.9
    """
    series = snap(series)
    if (spares is None or np.any(np.asarray(spares) != 0)) and (reason := why_not_spares(series)):
        warn(f"the sites were all counted as spares for each other, but {reason}", InputWarning)
    below = is_below(series, below)
    if gaps == "out" or knows_time_out_of_view(series):
        warn_of_resampled_gaps(series)
    series = take_gaps(series, gaps, falls=below, out_of_view_is_out=gaps is None)
    if knows_time_out_of_view(series):
        series = with_interpretation(
            series,
            "Time in which too few gateways have a satellite is left out, and in_view is the rest; "
            "gaps='out' counts it as outage.",
        )
    return for_each_group(
        _gateway_diversity,
        series,
        margin=margin,
        below=below,
        gaps=gaps,
        spares=spares,
        hysteresis=hysteresis,
        delay=delay,
        durations=durations,
    )


def spares_to_try(spares: Numbers | None, gateways: int) -> xr.DataArray:
    """Check the numbers of spares, which are by default all that leave a gateway active."""
    tried = as_axis("spares", np.arange(gateways) if spares is None else spares)
    if ((tried % 1 != 0) | (tried < 0) | (tried >= gateways)).any():
        raise InputError(
            f"spares must be whole numbers from 0 to {gateways - 1}, for {gateways} gateways"
        )
    if "spares" in tried.coords:
        return tried.assign_coords(spares=tried["spares"].astype(int))
    return tried


def whole_steps(seconds: float, step: float) -> int:
    """Return a time as a number of steps, rounded up."""
    return int(np.ceil(np.round(seconds / step, 6)))


def simulation_of(
    rows: Rows,
    margin: Numbers,
    spares: xr.DataArray,
    hysteresis: Numbers,
    delay: Duration,
    limits: Floats,
) -> GatewaySimulation:
    """Set up a simulation from a user's arguments. `limits` are lengths of outages in samples."""
    wait = one_number("delay", as_seconds("delay", delay))
    steps = whole_steps(wait, rows.axis.seconds)
    if rounding_adds_much(wait, taken := steps * rows.axis.seconds):
        warn(
            f"the delay of {wait:g} s is rounded up to {taken:g} s; use a finer step, or no delay",
            InputWarning,
        )
    margins = margins_of(rows, margin)
    return GatewaySimulation(
        margins=margins,
        recoveries=margins - one_per_place(rows, "hysteresis", hysteresis),
        active=rows.count - spares.values.ravel().astype(int),
        delay=steps,
        limits=limits,
        seconds=rows.axis.seconds,
        samples=rows.axis.size,
        is_moving=bool(rows.in_view),
    )


def _gateway_diversity(
    series: xr.DataArray,
    margin: Numbers,
    spares: Numbers | None,
    hysteresis: Numbers,
    delay: Duration,
    durations: Durations | None,
    below: bool,
    gaps: str | None,
) -> xr.Dataset:
    rows = Rows.of(series, below=below)
    tried = spares_to_try(spares, rows.count)
    lengths, limits = duration_limits(durations, rows.axis, DURATIONS)
    simulation = simulation_of(rows, margin, tried, hysteresis, delay, limits)
    left_out = ["unknown"] if gaps == "unknown" else rows.in_view
    names = "availability", "traffic_availability", "switches_per_year", "longest", *left_out
    layouts = dict.fromkeys(names, ResultLayout([tried])) | {
        "outages_per_year": ResultLayout([tried, lengths])
    }
    return rows.reduce(simulation.fold, layouts, per_row=False)
