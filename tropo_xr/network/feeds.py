"""`switch`: the series that N feeds have, when they move between N + P gateways.

One pass of the simulation in `stats/gateways.py` logs the switches. They make a `Schedule`, which
each chunk of the result follows lazily.
"""

import functools
import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.blockwise import blockwise
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.layers import ArraySliceDep
from dask.task_spec import DataNode, TaskRef
from dask.typing import DaskCollection
from numpy.typing import DTypeLike, NDArray

from ..base.arrays import Integers, Samples
from ..base.durations import Duration
from ..base.glossary import TERMS
from ..base.interpretation import interpretations, with_interpretation
from ..base.labels import one_number
from ..base.members import Member, for_each_member, of_member
from ..base.storms import storms_for_feeds
from ..cluster.progress import Report
from ..cluster.study import compute
from ..errors import InputError, InputWarning, warn, warns_once
from ..sites.roles import TERMINAL, stated_roles, why_not_spares
from ..stats.gateways import simulation_of, spares_to_try
from ..stats.groups import member_dims
from ..stats.reduction import Numbers, ResultLayout, Rows
from ..stats.separate_runs import warn_of_separate_runs
from .hops import Hop, Signal, cnr_attrs, list_values, with_symbol_rate

Window = tuple[slice]
_KEPT_COLUMNS = ("uplink", "satellite_lon")  # which `end_to_end` checks


def _spells(
    samples: int, feeds: int, table: Integers, window: slice
) -> Iterator[tuple[int, slice, int]]:
    """Yield each feed, a stretch of the window, and the gateway that carries the feed there."""
    keys, gateways = table
    for feed in range(feeds):
        origin = feed * samples + window.start
        length = window.stop - window.start
        first = np.searchsorted(keys, origin, "right")
        last = np.searchsorted(keys, origin + length)
        edges = [0, *(keys[first:last] - origin).tolist(), length]
        carriers = gateways[first - 1 : last].tolist()
        for (start, stop), gateway in zip(itertools.pairwise(edges), carriers, strict=True):
            yield feed, slice(start, stop), gateway


def _carried(samples: int, feeds: int, table: Integers, window: Window, rows: Samples) -> Samples:
    out = np.empty((feeds, rows.shape[1]), rows.dtype)
    for feed, spell, gateway in _spells(samples, feeds, table, window[0]):
        out[feed, spell] = rows[gateway, spell]
    return out


def _carriers(samples: int, feeds: int, table: Integers, window: Window) -> NDArray[np.int32]:
    out = np.empty((feeds, window[0].stop - window[0].start), np.int32)
    for feed, spell, gateway in _spells(samples, feeds, table, window[0]):
        out[feed, spell] = gateway
    return out


@dataclass(frozen=True)
class Schedule:
    """Which gateway carries each feed, and when.

    The first row of `table` rises, and holds feed × samples + sample. The second holds the gateway
    from then on.
    """

    samples: int
    feeds: int
    table: Integers

    @classmethod
    def of(cls, moves: Integers, feeds: int, samples: int) -> "Schedule":
        """Make it from rows of (sample, feed, gateway) in order of time.

        Feed n starts on gateway n.
        """
        own = np.arange(feeds)
        keys = np.concatenate([own * samples, moves[:, 1] * samples + moves[:, 0]])
        gateways = np.concatenate([own, moves[:, 2]])
        order = np.argsort(keys, kind="stable")
        return cls(samples, feeds, np.stack([keys[order], gateways[order]]))

    @property
    def switches(self) -> int:
        return self.table.shape[1] - self.feeds

    @functools.cached_property
    def _shared(self) -> Delayed:
        """The table as one node of the graph, so that it is not part of each task."""
        key = f"schedule-{tokenize(self.samples, self.table)}"
        return Delayed(key, {key: DataNode(key, self.table)})

    def _array(
        self,
        function: Callable[..., NDArray[np.generic]],
        chunks: tuple[int, ...],
        dtype: DTypeLike,
        *series: da.Array,
    ) -> da.Array:
        token = tokenize(self._shared.key, chunks, [rows.name for rows in series])
        name = f"{function.__name__.strip('_')}-{token}"
        arguments = [TaskRef(self._shared.key), None, ArraySliceDep((chunks,)), "t"]
        for rows in series:
            arguments += [rows.name, "ft"]
        layer = blockwise(
            functools.partial(function, self.samples, self.feeds),
            name,
            "ft",
            *arguments,
            numblocks={rows.name: rows.numblocks for rows in series},
            new_axes={} if series else {"f": self.feeds},
        )
        needs = cast("list[DaskCollection]", [self._shared, *series])
        graph = HighLevelGraph.from_collections(name, layer, needs)
        return da.Array(graph, name, ((self.feeds,), chunks), meta=np.empty((0, 0), dtype))

    def carried(self, rows: da.Array) -> da.Array:
        """Return the series of each feed, from a series on (gateway, time)."""
        rows = rows.rechunk({0: -1})
        return self._array(_carried, rows.chunks[1], rows.dtype, rows)

    def carriers(self, chunks: tuple[int, ...]) -> da.Array:
        """Return the position of each feed's gateway, on (feed, time)."""
        return self._array(_carriers, chunks, np.int32)


class Rule(NamedTuple):
    """The settings that decide when a feed moves, as `switch` takes them."""

    threshold: Numbers
    spares: int
    hysteresis: Numbers
    delay: Duration


def _as_rows(series: xr.DataArray, sites: Hashable) -> da.Array:
    return Rows.of(series.transpose(sites, "time")).data


def _switch_log(cnr: xr.DataArray, rule: Rule, member: Member) -> xr.DataArray:
    """Return one member's switches lazily, as one object, since their number is not known."""
    rows = Rows.of(cnr.isel(member, drop=True), below=True)
    threshold = cast("Numbers", of_member(rule.threshold, cnr, member))
    hysteresis = cast("Numbers", of_member(rule.hysteresis, cnr, member))
    spares = spares_to_try(rule.spares, rows.count)
    simulation = simulation_of(rows, threshold, spares, hysteresis, rule.delay, np.empty(0))
    layouts = {"moves": ResultLayout(dtype=object)}
    return rows.reduce(simulation.logging_fold, layouts, per_row=False)["moves"]


class _Gateways(NamedTuple):
    """The checked gateways of a network, with the dimensions of their sites and members."""

    hop: Hop
    sites: Hashable  # their dimension
    members: list[Hashable]
    symbol_rate: xr.DataArray

    @classmethod
    def of(cls, signal: Signal) -> "_Gateways":
        hop = Hop.of("gateways", signal)
        members = member_dims(hop.cnr)
        places = [dim for dim in hop.cnr.dims if dim not in ("time", *members)]
        if len(places) != 1:
            raise InputError(
                f"switch needs its gateways on one dimension, and cnr is on {hop.cnr.dims}"
            )
        warn_of_separate_runs(hop.cnr, members=members)
        directions = hop.column("uplink")
        if (directions == 1).any() and (directions == 0).any():
            raise InputError(
                "the gateways hold both uplinks and downlinks; choose them with sel(site=names)"
            )
        return cls(hop, places[0], members, _common_rate(hop.column("symbol_rate"), places[0]))

    @property
    def positions(self) -> list[tuple[int, ...]]:
        """The position of each member on the dimensions `members`."""
        return list(itertools.product(*(range(self.hop.cnr.sizes[dim]) for dim in self.members)))

    def check_spares(self) -> None:
        """Refuse terminals as spares, and warn of links that only look unfit, as by their bands."""
        if not (reason := why_not_spares(self.hop.dataset, self.sites)):
            return
        if (stated_roles(self.hop.dataset) == TERMINAL).any():
            raise InputError(
                f"only gateways of one band are spares for each other, and {reason}; "
                "choose them with sel(site=names)"
            )
        warn(f"the links were all counted as spares for each other, but {reason}", InputWarning)

    def moves(self, rule: Rule) -> dict[tuple[int, ...], xr.DataArray]:
        """Return the lazy log of each member's switches."""
        cnr = self.hop.cnr
        return {
            at: _switch_log(cnr, rule, dict(zip(self.members, at, strict=True)))
            for at in self.positions
        }

    def feeds(self, rule: Rule, moves: dict[tuple[int, ...], xr.DataArray]) -> xr.Dataset:
        """Return the result of `switch`, from the computed logs."""
        cnr = self.hop.cnr
        series = {"cnr": cnr}
        if (fade := self.hop.residual_fade()) is not None:
            series["residual_fade"] = fade
        if "serving" in self.hop.dataset:
            series["serving"] = self.hop.dataset["serving"]
        count = cnr.sizes[self.sites] - rule.spares

        def of_one(member: Member) -> xr.Dataset:
            log = moves[tuple(member.values())].item()
            schedule = Schedule.of(log.moves, count, cnr.sizes["time"])
            arrays = {}
            for name, values in series.items():
                own = values.isel(member, drop=True, missing_dims="ignore")
                arrays[name] = schedule.carried(_as_rows(own, self.sites))
            arrays["gateway"] = schedule.carriers(arrays["cnr"].chunks[1])
            variables = {
                name: (("feed", "time"), array, TERMS[name].attrs) for name, array in arrays.items()
            }
            return xr.Dataset(variables | {"switches": ((), schedule.switches)})

        result = self._labelled(for_each_member(of_one, cnr, self.members), rule)
        if cnr.chunks is None:
            return result.compute()
        return result

    def _labelled(self, result: xr.Dataset, rule: Rule) -> xr.Dataset:
        cnr = self.hop.cnr
        result = result.transpose(*self.members, "feed", "time")
        numbers = np.arange(result.sizes["feed"])
        attrs = {"long_name": "share of the traffic"}
        result = result.assign_coords(feed=("feed", numbers, attrs, storms_for_feeds(cnr)))
        result = result.assign_coords(cnr["time"].reset_coords(drop=True).coords)
        if self.sites in cnr.coords:
            names = cnr[self.sites].values
            result = result.assign_coords({self.sites: (self.sites, names, {"long_name": "site"})})
        for name in _KEPT_COLUMNS:
            if name in self.hop.dataset:
                column = self.hop.column(name)
                result[name] = column.dims, column.values, TERMS[name].attrs
        result["cnr"].attrs = cnr_attrs(cnr)
        result["switches"].attrs = TERMS["switches"].attrs
        result.attrs = self.hop.run_attrs | {
            "title": "Feeds through switched gateways",
            "history": "made by tropo_xr.switch",
            "spares": rule.spares,
        }
        if "step" in self.hop.dataset.attrs:
            result.attrs["step"] = self.hop.dataset.attrs["step"]
        result = with_interpretation(result, *interpretations(self.hop.dataset))
        if rule.spares and (stated_roles(self.hop.dataset) == "").any():
            result = with_interpretation(
                result,
                f"Took all {cnr.sizes[self.sites]:,} links as gateways, which are spares for each "
                "other; their 'role', which is 'gateway' or 'terminal', says which are.",
            )
        return with_symbol_rate(result, self.symbol_rate)


def _common_rate(rates: xr.DataArray, sites: Hashable) -> xr.DataArray:
    """Return the one symbol rate of the gateways, and refuse several."""
    if sites not in rates.dims:
        return rates
    highest = rates.fillna(-np.inf).max([sites])
    if (rates < highest).any():
        raise InputError(
            f"a feed keeps its symbol_rate at any gateway, and these have {list_values(rates)} MBd"
        )
    return highest.where(highest > 0)


def switch_by_rules(
    gateways: Signal, rules: Sequence[Rule], progress: bool | Report = False
) -> list[xr.Dataset]:
    """Return the feeds under each rule. All rules and members share one pass over the series."""
    network = _Gateways.of(gateways)
    if any(rule.spares for rule in rules):
        network.check_spares()
    found = compute(*map(network.moves, rules), progress=progress)
    return [network.feeds(rule, moves) for rule, moves in zip(rules, found, strict=True)]


@warns_once
def switch(
    gateways: Signal,
    threshold: Numbers,
    spares: int,
    *,
    hysteresis: Numbers = 0.0,
    delay: Duration = 0,
    progress: bool | Report = False,
) -> xr.Dataset:
    """Return the Es/N0 of the N feeds that N + `spares` gateways carry.

    The rules are those of `stats.gateway_diversity` with `below=True`. The call makes one pass over
    the series, to find the switches. Uplinks beside downlinks are refused, and so are spares among
    links with the `role` of a terminal. Spares in different bands give a warning.

    Parameters
    ----------
    gateways : xarray.Dataset or xarray.DataArray
        The result of `budget` for the gateways alone, or its `cnr` in dB.
    threshold : float, list, dict or xarray.DataArray
        The Es/N0 in dB below which a feed leaves its gateway for the first free spare: one number,
        or one for each site.
    spares : int
        The number of gateways that stand by. The last sites start as the spares.
    hysteresis : float, list, dict or xarray.DataArray, default 0.0
        A gateway that has been out is a spare again this many dB above its threshold.
    delay : str, float or timedelta, default 0
        The time that a switch takes, while the feed stays on the faded gateway. It is text such as
        "30 s" or seconds, and is rounded up to whole steps.
    progress : bool or callable, default False
        True shows a bar. A function is called with the numbers of finished and of all chunks.

    Returns
    -------
    xarray.Dataset
        On (feed, time), and lazy if the series is: `cnr` (dB); the `gateway` that carries each
        feed, as a position on `site`; and the `residual_fade` (dB) that a linear transponder passes
        on. Moving links add the satellite that is `serving`. Also the number of `switches`.

    Examples
    --------
    >>> signal = tx.budget(run.assign(clear_sky_cnr=15))
    >>> feeds = tx.switch(signal, threshold=13, spares=1, delay="30s")
    >>> feeds.cnr.dims, feeds.site.values[feeds.gateway[0, 0]]
    (('feed', 'time'), 'Toulouse')
    """
    count = one_number("spares", spares)
    if count % 1:
        raise InputError(f"spares must be a whole number, not {count:g}")
    rule = Rule(threshold, int(count), hysteresis, delay)
    return switch_by_rules(gateways, [rule], progress)[0]
