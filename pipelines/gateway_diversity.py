"""Which gateways, and how many spares, give a Q/V-band network in Europe 99.9 % availability?

For each number of spares, the candidates that help least are dropped one at a time, by the network's predicted
outage. That assumes instant switching, so each choice is then simulated with real switching. The series are never
stored: all networks share one pass as the chunks are made.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

import tropo_xr as tx


def choose(links: xr.Dataset, active: int, spares: int, margin: float) -> list[str]:
    """The chosen sites, with the driest first: those start with the traffic."""

    def outage(names: list[str]) -> float:
        return tx.network_outage(links.sel(site=names), margin, spares, error=3).outage.item()

    chosen = list(tx.availability(links, margin).outage.to_series().sort_values().index)
    while len(chosen) > active + spares:
        chosen = min(
            ([name for name in chosen if name != dropped] for dropped in chosen), key=outage
        )
    return chosen


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument(
        "--table", default=Path(__file__).parents[1] / "data/gateways.csv", help="the candidates"
    )
    parser.add_argument("--active", type=int, default=6, help="gateways that carry traffic")
    parser.add_argument("--spares", type=int, default=3, help="the most to try")
    parser.add_argument("--frequency", type=float, default=50, help="of the uplink, GHz")
    parser.add_argument("--margin", type=float, default=20, help="dB")
    parser.add_argument("--delay", default="10s", help="of a switch")
    parser.add_argument("--target", type=float, default=99.9, help="availability, %%")
    parser.add_argument("--duration", default="10y", help="of the simulation")
    parser.add_argument("--seed", type=int, default=1, help="of the weather")
    options = parser.parse_args(argv)

    links = tx.parameters(
        tx.read_links(
            options.table, frequency=options.frequency, satellite_lon=13, antenna_diameter=6
        )
    )
    if not 0 < options.active <= links.sizes["site"]:
        parser.error(f"--active must be from 1 to {links.sizes['site']}")
    counts = range(min(options.spares, links.sizes["site"] - options.active) + 1)
    choices = {spares: choose(links, options.active, spares, options.margin) for spares in counts}
    total = tx.synthesize(
        links, options.duration, seed=options.seed, variables="total", distribution="exact"
    ).total
    switching = {"hysteresis": 2, "delay": options.delay, "durations": 10}
    networks = tx.compute(
        *(
            tx.stats.gateway_diversity(total.sel(site=choices[n]), options.margin, n, **switching)
            for n in counts
        )
    )

    columns = [
        "availability",
        "traffic_availability",
        "outages_per_year",
        "longest",
        "switches_per_year",
    ]
    table = pd.DataFrame([{name: network[name].item() for name in columns} for network in networks])
    table = table.rename(
        columns={"outages_per_year": "outages_over_10s_per_year", "longest": "longest_outage_s"}
    )
    predicted = (
        tx.network_outage(links.sel(site=choices[n]), options.margin, n).outage.item()
        for n in counts
    )
    table.insert(0, "predicted", [100 - outage for outage in predicted])
    print(
        f"{options.active} active gateways at {options.frequency:g} GHz with {options.margin:g} dB of margin\n"
    )
    print(
        *(f"{options.active}+{n}: {', '.join(names)}" for n, names in choices.items()),
        sep="\n",
        end="\n\n",
    )
    print(table.rename_axis("spares").round(4).to_string(), end="\n\n")
    enough = table.index[table["availability"] >= options.target]
    print(
        f"Spares for {options.target:g} %: {enough[0] if len(enough) else f'more than {counts[-1]}'}"
    )
    return table


if __name__ == "__main__":
    main()
