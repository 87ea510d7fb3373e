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
from ..base.timeaxis import regular_axis
from ..errors import InputError
from ..network.feeds import Rule, switch_by_rules
from ..network.transponder import check_hops, end_to_end
from ..service.adaptation import acm
from ..service.link_budget import budget, describe_directions
from ..service.modcods import Modcods
from ..sites.cautions import quietly
from ..stats.gateways import whole_steps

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
    end_to_end: xr.Dataset | None = None  # of each downlink, by the number of spare uplinks
    directions: str = ""  # which links were taken as uplinks, if they do not say
    why_no_throughput: str = ""  # empty if the links have no budget
    why_no_end_to_end: str = ""  # empty if the links all go one way


def measure_service(
    run: xr.Dataset, *, preferred: Sequence[str], adaptation: Mapping[str, Any], delay: SwitchDelay
) -> ServiceTables:
    """Return the throughput of each link and, if the links go both ways, that from end to end.

    `adaptation` holds keywords of `acm`. Of many downlinks, the `preferred` ones are followed from
    end to end. A budget that falls short is no error, since the rest of a survey needs none.
    """
    try:
        signal = budget(run)
    except InputError as error:
        return ServiceTables(why_no_throughput=str(error))
    alone = ServiceTables(
        throughput=stats.throughput(acm(signal["cnr"], **adaptation), THROUGHPUT_PERCENT),
        directions=describe_directions(signal),
    )
    is_up = signal["uplink"].variable.set_dims({"site": signal.sizes["site"]}).values == 1
    if is_up.all() or not is_up.any():
        return alone

    gateways = signal.isel(site=np.flatnonzero(is_up))
    users = signal.sel(site=_users(signal, preferred))
    modcods = Modcods.of(adaptation["modcods"], adaptation["implementation_loss"])
    threshold = float(modcods.thresholds[0]) + HEADROOM
    counts = range(min(_MOST_FEED_SPARES + 1, gateways.sizes["site"]))
    rules = [Rule(threshold, spares, FEED_HYSTERESIS, delay.taken) for spares in counts]
    try:
        check_hops(gateways, users)
        # This is not lazy: a pass of its own finds the switches.
        networks = switch_by_rules(gateways, rules)
    except InputError as error:
        return replace(alone, why_no_end_to_end=str(error))
    rows = [_on_the_worst_feed(feeds, users, adaptation) for feeds in networks]
    table = xr.concat(rows, xr.Variable("spares", list(counts)), data_vars="all")
    return replace(alone, end_to_end=table.assign(switch_below_db=threshold, delay_s=delay.taken))


def _users(signal: xr.Dataset, preferred: Sequence[str]) -> list[str]:
    """Return the names of a few downlinks in the run's order, choosing the preferred ones first."""
    names = signal["site"].values[signal["uplink"].values == 0].tolist()
    chosen = sorted(names, key=lambda name: name not in preferred)[:_MOST_USERS]
    return [name for name in names if name in chosen]


def _on_the_worst_feed(
    feeds: xr.Dataset, users: xr.Dataset, adaptation: Mapping[str, Any]
) -> xr.Dataset:
    """Return the users' throughput. A user may be on any feed, so each figure is the lowest."""
    link = quietly(end_to_end, feeds, users)  # the budget has had its warnings
    service = stats.throughput(acm(link["cnr"], **adaptation), THROUGHPUT_PERCENT)
    names = ["availability", "mean_efficiency", "efficiency", "mean_bit_rate", "bit_rate"]
    kept = service[[name for name in names if name in service]]
    worst = kept.reset_coords(drop=True).min("feed", skipna=False, keep_attrs=True)
    return worst.assign(active=feeds.sizes["feed"], switches=feeds["switches"].variable)
