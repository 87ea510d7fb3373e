"""N+P gateway diversity: N gateways carry traffic, and P spares stand by for whichever of them fades."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..base.compiler import helper, on_demand
from ..base.durations import SECOND, YEAR, as_seconds
from ..base.labels import as_axis, one_number
from ..errors import InputError, warns_once
from .counting import changes
from .events import DURATIONS, duration_limits
from .groups import for_each_group, margins_of, one_per_place
from .levels import is_below
from .logs import snap
from .reduction import Rows, share

_CLEAR, _MARGINAL, _FADED, _GAP = range(4)
_OBSERVED, _OUTAGE, _LOST, _SWITCHES, _CURRENT, _LONGEST = range(6)
_NONE = -1


class _Network(NamedTuple):
    """Each array starts with the number of spares that is being tried. Time counts observed samples."""

    carrier: Any  # the gateway of each of the N shares of traffic
    target: Any  # the gateway that a share is being moved to
    due: Any  # and when it arrives
    taken: Any  # whether a gateway is a carrier or a target
    usable: Any
    totals: Any
    longer: Any  # the outages longer than each limit


@helper
def _end_outage(totals: Any, longer: Any, limits: Any) -> None:
    for index in range(len(limits)):
        longer[index] += totals[_CURRENT] > limits[index]
    totals[_LONGEST], totals[_CURRENT] = max(totals[_LONGEST], totals[_CURRENT]), 0


@helper
def _switch(
    state: Any,
    carrier: Any,
    target: Any,
    due: Any,
    taken: Any,
    usable: Any,
    totals: Any,
    delay: int,
) -> None:
    """Complete the switches that are due, then start one for each faded carrier while spares last."""
    for slot in range(len(carrier)):
        if target[slot] != _NONE and due[slot] == totals[_OBSERVED]:
            taken[carrier[slot]], carrier[slot], target[slot] = False, target[slot], _NONE
    for slot in range(len(carrier)):
        if target[slot] == _NONE and state[carrier[slot]] >= _FADED:
            for spare in range(len(state)):
                if usable[spare] and not taken[spare]:
                    taken[spare], target[slot], due[slot] = True, spare, totals[_OBSERVED] + delay
                    totals[_SWITCHES] += 1
                    break


@on_demand
def _simulate(
    states: Any,
    lengths: Any,
    most_gaps: int,
    delay: int,
    limits: Any,
    carrier: Any,
    target: Any,
    due: Any,
    taken: Any,
    usable: Any,
    totals: Any,
    longer: Any,
) -> None:
    """Go through spells in which no gateway changes its state, stopping wherever a switch is due."""
    for spell in range(len(lengths)):
        state, end = states[spell], totals[_OBSERVED] + lengths[spell]
        gaps = 0
        for gateway in range(len(state)):
            gaps += state[gateway] == _GAP
        if gaps > most_gaps:
            _end_outage(totals, longer, limits)
            continue
        for gateway in range(len(state)):
            if state[gateway] != _MARGINAL:
                usable[gateway] = state[gateway] == _CLEAR
        while totals[_OBSERVED] < end:
            _switch(state, carrier, target, due, taken, usable, totals, delay)
            until, lost = end, 0
            for slot in range(len(carrier)):
                lost += state[carrier[slot]] >= _FADED
                if target[slot] != _NONE:
                    until = min(until, due[slot])
            span = until - totals[_OBSERVED]
            totals[_OBSERVED] = until
            if lost:
                totals[_OUTAGE] += span
                totals[_CURRENT] += span
                totals[_LOST] += span * lost
            elif span and totals[_CURRENT]:
                _end_outage(totals, longer, limits)


@on_demand
def _hold(where: Any, kinds: Any, counts: Any, firsts: Any, states: Any) -> None:
    """Each gateway's state in each spell."""
    end = 0
    for gateway in range(len(counts)):
        change, end = end, end + counts[gateway]
        for spell in range(len(firsts)):
            change += change + 1 < end and where[change + 1] == firsts[spell]
            states[spell, gateway] = kinds[change]


class _Simulation(NamedTuple):
    margins: Any
    recoveries: Any
    active: Any
    delay: int
    limits: Any
    seconds: float
    samples: int
    is_moving: bool

    def start(self) -> _Network:
        gateways = np.arange(len(self.margins))
        carrier, options = np.tile(gateways, (len(self.active), 1)), len(self.active)
        counters = np.zeros((options, 6), np.int64), np.zeros((options, len(self.limits)), np.int64)
        taken = gateways < self.active[:, None]
        return _Network(
            carrier,
            np.full_like(carrier, _NONE),
            np.zeros_like(carrier),
            taken,
            np.ones_like(taken),
            *counters,
        )

    def summarise(self, rows: Any, start: int) -> tuple[Any, Any]:
        """The spells of a chunk. This part runs in parallel."""
        where, kinds, counts = changes(rows, self.recoveries, self.margins)
        firsts = np.sort(where, kind="stable")  # quicker than np.unique's hashes
        firsts = firsts[np.diff(firsts, prepend=-1) > 0]
        states = np.empty((len(firsts), len(rows)), np.uint8)
        _hold(where, kinds, counts, firsts, states)
        return states, np.diff(firsts, append=rows.shape[1])

    def merge(self, before: tuple[Any, ...], spells: tuple[Any, Any]) -> _Network:
        network = _Network(*map(np.array, before))  # a copy, since Dask may run a task twice
        for active, arrays in zip(self.active, zip(*network, strict=True), strict=True):
            most_gaps, shares = (
                (len(self.margins) - active) * self.is_moving,
                (slots[:active] for slots in arrays[:3]),
            )
            _simulate(*spells, most_gaps, self.delay, self.limits, *shares, *arrays[3:])
        return network

    def finish(self, network: _Network) -> dict[str, Any]:
        totals = network.totals.T
        per_year = share(YEAR / SECOND / 100, totals[_OBSERVED] * self.seconds)
        return {
            "availability": 100 - share(totals[_OUTAGE], totals[_OBSERVED]),
            "in_view": share(totals[_OBSERVED], self.samples),
            "traffic_availability": 100 - share(totals[_LOST], totals[_OBSERVED] * self.active),
            "switches_per_year": totals[_SWITCHES] * per_year,
            "longest": np.maximum(totals[_LONGEST], totals[_CURRENT]) * self.seconds,
            "outages_per_year": (network.longer + (totals[_CURRENT][:, None] > self.limits))
            * per_year[:, None],
        }


@warns_once
def gateway_diversity(
    series: xr.DataArray,
    margin: Any,
    spares: Any = None,
    *,
    hysteresis: Any = 0.0,
    delay: Any = 0,
    durations: Any = None,
    below: bool | None = None,
) -> xr.Dataset:
    """Simulate a network of all the series' sites, of which `spares` stand by; by default, every number of them.

    A gateway is out while it is above its `margin` (dB; one number, or one for each site). Its traffic then moves
    to the first free spare, and arrives after `delay` (s, or text; rounded up to whole steps). A gateway that has
    been out is a spare again once it is `hysteresis` dB below its margin. The last sites start as the spares.
    With `below=True` the series is a level, such as `cnr`, and a gateway is out while it is below its `margin`.
    The sites must be of one run, since separate runs share no storms.

    Gives in percent the `availability` of all traffic at once and the mean `traffic_availability`; the
    `switches_per_year`; the `outages_per_year` longer than each of `durations`; and the `longest` in seconds.
    A gap at any site stops the clock. A moving link with no satellite is out instead, and the clock stops only while
    fewer than N have one; `in_view` is the percentage of time in which it ran.

    >>> tx.stats.gateway_diversity(run.total, margin=2, spares=1, delay="30s").availability.values.round(1).item()
    99.9
    """
    series = snap(series)
    switching = {"spares": spares, "hysteresis": hysteresis, "delay": delay, "durations": durations}
    return for_each_group(
        _one_network, series, margin=margin, below=is_below(series, below), **switching
    )


def _one_network(
    series: xr.DataArray,
    margin: Any,
    spares: Any,
    hysteresis: Any,
    delay: Any,
    durations: Any,
    below: bool,
) -> xr.Dataset:
    rows = Rows.of(series, below=below)
    options = as_axis("spares", np.arange(rows.count) if spares is None else spares)
    if ((options % 1 != 0) | (options < 0) | (options >= rows.count)).any():
        raise InputError(
            f"spares must be whole numbers from 0 to {rows.count - 1}, for {rows.count} gateways"
        )
    if "spares" in options.coords:
        options = options.assign_coords(spares=options["spares"].astype(int))
    wait = one_number("delay", as_seconds("delay", delay))
    margins, (lengths, limits) = (
        margins_of(rows, margin),
        duration_limits(durations, rows.axis, DURATIONS),
    )
    simulation = _Simulation(
        margins,
        margins - one_per_place(rows, "hysteresis", hysteresis),
        rows.count - options.values.ravel().astype(int),
        int(np.ceil(np.round(wait / rows.axis.seconds, 6))),
        limits,
        rows.axis.seconds,
        rows.axis.size,
        bool(rows.in_view),
    )
    names = "availability", "traffic_availability", "switches_per_year", "longest", *rows.in_view
    results = dict.fromkeys(names, ((options,), float)) | {
        "outages_per_year": ((options, lengths), float)
    }
    steps = simulation.summarise, simulation.merge, simulation.finish
    return rows.reduce(steps, results, per_row=False, initial=tuple(simulation.start()))
