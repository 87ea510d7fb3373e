"""A run's sites as a network: spare gateways, throughput, and the two hops from end to end.

The results are lazy, so that a survey computes them in its one pass over the series. Only the
switches between the feeds of two hops are found at once, in a pass of their own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from .. import stats
from ..base.durations import SECOND, Duration, parse_duration
from ..base.glossary import main_series
from ..base.timeaxis import regular_axis
from ..errors import InputError, InputWarning, warn
from ..network.feeds import Rule, switch_by_rules
from ..network.hops import Hop
from ..network.transponder import check_hops, describe_other_satellites, join_hops
from ..service.adaptation import acm
from ..service.link_budget import budget, describe_directions
from ..service.modcods import Modcods
from ..sites.cautions import quietly
from ..stats.gateways import whole_steps
from .hops import NetworkHops
from .selection import FADING

# Gateways that are switched by their attenuation
HYSTERESIS = {"total": 1.0, "rain": 0.0}  # dB, by series: only the total has scintillation
LONG_OUTAGE = 10  # s
_MOST_SPARES = 3

# Feeds that are switched by their Es/N0
HEADROOM = 3.0  # dB above the lowest MODCOD, where the uplink has half the allowed noise
FEED_HYSTERESIS = 1.0  # dB
_MOST_FEED_SPARES, _MOST_USERS = 2, 6

THROUGHPUT_PERCENT = [99, 99.9]


@dataclass(frozen=True)
class SwitchDelay:
    """The time that a switch between gateways takes, in seconds."""

    asked: float
    taken: float  # rounded up to whole steps of the run

    @classmethod
    def of(cls, delay: Duration, run: xr.Dataset) -> "SwitchDelay":
        asked = parse_duration("switch_delay", delay, allow_zero=True) / SECOND
        step = regular_axis(run).seconds
        return cls(asked=asked, taken=whole_steps(asked, step) * step)


@dataclass(frozen=True)
class SpareGateways:
    """What each number of spares gives at one choice of margins, as from `gateway_diversity`."""

    margin_rule: str  # that choice, in words
    instant: xr.Dataset  # if switching took no time
    real: xr.Dataset  # with the delay and hysteresis


def measure_spares(
    gateways: xr.Dataset,
    name: str,
    margins: Mapping[str, float | xr.DataArray],
    delay: SwitchDelay,
) -> list[SpareGateways]:
    """Return the availability of the gateways as one network, for each entry of `margins`."""
    series = gateways[name]
    spares = np.arange(min(_MOST_SPARES + 1, gateways.sizes["site"]))
    return [
        SpareGateways(
            margin_rule=rule,
            instant=stats.gateway_diversity(series, margin, spares),
            real=stats.gateway_diversity(
                series,
                margin,
                spares,
                delay=delay.taken,
                hysteresis=HYSTERESIS[name],
                durations=LONG_OUTAGE,
            ),
        )
        for rule, margin in margins.items()
    ]


@dataclass(frozen=True)
class ServiceTables:
    """What links with a budget carry under ACM. A table that cannot be made is None."""

    throughput: xr.Dataset | None = None  # of each link alone
    end_to_end: xr.Dataset | None = None  # of each terminal's downlink, by the number of spares
    return_link: xr.Dataset | None = None  # of each terminal's uplink, likewise
    directions: str = ""  # which links were taken as uplinks, if they do not say
    why_no_throughput: str = ""  # empty if the links have no budget
    why_no_end_to_end: str = ""  # empty if the links all go one way
    other_satellites: tuple[str, ...] = ()  # where the hops of moving links do not share one


def describe_roles(run: xr.Dataset) -> list[str]:
    """Return what the survey of a run assumes of its links' roles, in sentences."""
    if main_series(run) not in FADING or "site" not in run.dims:
        return []
    return NetworkHops.of(run).choices


def measure_service(
    run: xr.Dataset,
    hops: NetworkHops,
    *,
    preferred: Sequence[str],
    adaptation: Mapping[str, Any],
    delay: SwitchDelay,
) -> ServiceTables:
    """Return the throughput of each link, and that of the forward and the return link.

    `adaptation` holds keywords of `acm`. Of many terminals, the `preferred` ones are followed from
    end to end. A budget that falls short is no error, since the rest of a survey needs none.
    """
    try:
        signal = budget(run)
    except InputError as error:
        return ServiceTables(why_no_throughput=str(error))
    tables = ServiceTables(
        throughput=stats.throughput(acm(signal["cnr"], **adaptation), THROUGHPUT_PERCENT),
        directions=describe_directions(signal),
    )
    ways = {
        "end_to_end": (hops.gateway_uplinks, hops.terminal_downlinks),
        "return_link": (hops.gateway_downlinks, hops.terminal_uplinks),
    }
    ways = {name: ends for name, ends in ways.items() if all(map(len, ends))}
    if not ways and len(np.unique(signal["uplink"])) > 1:
        return replace(tables, why_no_end_to_end="none leads from a gateway to a terminal or back")
    for name, (gateways, terminals) in ways.items():
        way = _Way(
            gateways=signal.isel(site=gateways),
            terminals=_a_few(signal.isel(site=terminals), preferred),
            is_forward=name == "end_to_end",
        )
        try:
            table, caution = way.measure(adaptation, delay)
        except InputError as error:
            tables = replace(tables, why_no_end_to_end=str(error))
            continue
        tables = replace(tables, **{name: table})  # type: ignore[arg-type]
        if caution:
            caution = f"On the {'forward' if way.is_forward else 'return'} link, {caution}"
            warn(caution, InputWarning)
            tables = replace(tables, other_satellites=(*tables.other_satellites, caution))
    return tables


def _a_few(terminals: xr.Dataset, preferred: Sequence[str]) -> xr.Dataset:
    """Return a few terminals in the run's order, choosing the preferred ones first."""
    names = terminals["site"].values.tolist()
    chosen = sorted(names, key=lambda name: name not in preferred)[:_MOST_USERS]
    return terminals.sel(site=[name for name in names if name in chosen])


@dataclass(frozen=True)
class _Way:
    """The forward or the return link: the budgets of its gateways and of its terminals."""

    gateways: xr.Dataset
    terminals: xr.Dataset
    is_forward: bool

    def _up_and_down(self, gateways: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
        return (gateways, self.terminals) if self.is_forward else (self.terminals, gateways)

    def measure(self, adaptation: Mapping[str, Any], delay: SwitchDelay) -> tuple[xr.Dataset, str]:
        """Return each terminal's throughput by the number of spares, and any caution on it."""
        modcods = Modcods.of(adaptation["modcods"], adaptation["implementation_loss"])
        threshold = float(modcods.thresholds[0]) + HEADROOM
        counts = range(min(_MOST_FEED_SPARES + 1, self.gateways.sizes["site"]))
        rules = [Rule(threshold, spares, FEED_HYSTERESIS, delay.taken) for spares in counts]
        hops = self._up_and_down(self.gateways)
        check_hops(*hops)
        # This is not lazy: a pass of its own finds the switches.
        networks = switch_by_rules(self.gateways, rules)
        rows = [self._on_the_worst_feed(feeds, adaptation) for feeds in networks]
        table = xr.concat(rows, xr.Variable("spares", list(counts)), data_vars="all")
        table = table.assign(switch_below_db=threshold, delay_s=delay.taken)
        return table, describe_other_satellites(*map(Hop, hops))

    def _on_the_worst_feed(self, feeds: xr.Dataset, adaptation: Mapping[str, Any]) -> xr.Dataset:
        """Return the terminals' throughput. Each may be on any feed, so each figure is the lowest."""
        # The budget has had its warnings.
        cnr = quietly(join_hops, *map(Hop, self._up_and_down(feeds)))["cnr"]
        if not self.is_forward:
            cnr = cnr.rename(gateway="site")  # the dimension of any uplinks, here the terminals'
        service = stats.throughput(acm(cnr, **adaptation), THROUGHPUT_PERCENT)
        names = ["availability", "mean_efficiency", "efficiency", "mean_bit_rate", "bit_rate"]
        kept = service[[name for name in names if name in service]]
        worst = kept.reset_coords(drop=True).min("feed", skipna=False, keep_attrs=True)
        return worst.assign(active=feeds.sizes["feed"], switches=feeds["switches"].variable)
