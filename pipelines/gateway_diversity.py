"""With Q/V-band gateways and a Ka-band user link, how many spares and what dish give 99.9 %?

For each number of spares, the candidates that help least are dropped one at a time, by the network's predicted
outage. That assumes instant switching, so each choice is then simulated with real switching. The series are never
stored: all networks share one pass as the chunks are made.

Each network then feeds users with each size of dish, under the same storms. That gives a table of spares against
dishes: the percentage of time in which the worst-placed user has the Es/N0 that the service needs, on the worst feed.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

import tropo_xr as tx


def choose(links: xr.Dataset, active: int, spares: int, margin: float) -> list[str]:
    """Return the sites of a network, with the driest first, since those start with the traffic."""

    def outage(names: list[str]) -> float:
        return tx.network_outage(links.sel(site=names), margin, spares, error=3).outage.item()

    chosen = list(tx.availability(links, margin).outage.to_series().sort_values().index)
    while len(chosen) > active + spares:
        chosen = min(
            ([name for name in chosen if name != dropped] for dropped in chosen), key=outage
        )
    return chosen


def terminals(options: argparse.Namespace) -> xr.Dataset:
    """Return a downlink for each user and each dish. Rows at one place share their weather."""
    places = options.users or pd.DataFrame({"name": ["Milan"], "lat": [45.46], "lon": [9.19]})
    downlink = {
        "frequency": options.user_frequency,
        "satellite_lon": 13,
        "eirp": options.eirp,
        "symbol_rate": options.symbol_rate,
        "system_temperature": options.system_temperature,
        "antenna_efficiency": 0.65,
    }
    users = tx.read_links(places, **downlink, antenna_diameter=options.dishes[0])
    if "figure_of_merit" in users or "clear_sky_cnr" in users:
        raise tx.InputError("the users' G/T comes from each dish, so their table must not give it")
    rows = []
    for dish in options.dishes:
        names = [f"{name}, {dish:g} m" for name in users["site"].values]
        diameter = "site", [dish] * len(names)
        rows.append(users.assign(antenna_diameter=diameter).assign_coords(site=names))
    return xr.concat(rows, "site")


def _simulate(
    links: xr.Dataset, choices: dict[int, list[str]], options: argparse.Namespace
) -> pd.DataFrame:
    """Return each network's predicted availability (%), and what it gives with real switching."""
    total = tx.synthesize(
        links, options.duration, seed=options.seed, variables="total", distribution="exact"
    ).total
    switching = {"hysteresis": 2, "delay": options.delay, "durations": 10}
    lazy = {
        spares: tx.stats.gateway_diversity(
            total.sel(site=names), options.margin, spares, **switching
        )
        for spares, names in choices.items()
    }
    [networks] = tx.compute(lazy)
    rows = []
    for spares, names in choices.items():
        network = networks[spares]
        predicted = tx.network_outage(links.sel(site=names), options.margin, spares)
        rows.append(
            {
                "predicted": 100 - predicted.outage.item(),
                "availability": network.availability.item(),
                "traffic_availability": network.traffic_availability.item(),
                "outages_over_10s_per_year": network.outages_per_year.item(),
                "longest_outage_s": network.longest.item(),
                "switches_per_year": network.switches_per_year.item(),
            }
        )
    return pd.DataFrame(rows)


def against_dishes(
    gateways: xr.Dataset, choices: dict[int, list[str]], options: argparse.Namespace
) -> pd.DataFrame:
    """Return the availability (%) from end to end, for each number of spares and each dish."""
    users = terminals(options)
    uplinks = gateways.assign(
        clear_sky_cnr=("site", [options.gateway_cnr] * gateways.sizes["site"])
    )
    both = xr.concat([uplinks, users], "site")
    series = {"step": options.step, "seed": options.seed, "distribution": "exact"}
    run = tx.budget(tx.synthesize(both, options.duration, **series))
    # The margin is one of total attenuation, of which clear sky already holds the gases.
    gas = tx.predict(gateways, 50).gas.reset_coords(drop=True)
    threshold = options.gateway_cnr + gas - options.margin
    downlinks = run.sel(site=users["site"].values)
    outages = []
    for spares, names in choices.items():
        feeds = tx.switch(run.sel(site=names), threshold, spares, hysteresis=2, delay=options.delay)
        link = tx.end_to_end(feeds, downlinks)
        outages.append(tx.stats.exceedance(link.cnr, options.needed_cnr, below=True))
    dishes = users["antenna_diameter"].values
    rows = [
        100 - outage.max("feed").to_series().groupby(dishes).max()
        for outage in tx.compute(*outages)
    ]
    return pd.DataFrame(rows, list(choices)).rename_axis(index="spares", columns="dish, m")


def show_dishes(table: pd.DataFrame, options: argparse.Namespace) -> None:
    """Print the table of `against_dishes`, and the smallest dish that meets the target."""
    print(f"From end to end, the percentage of time with {options.needed_cnr:g} dB of Es/N0:\n")
    print(table.to_string(float_format="{:.4f}".format), end="\n\n")
    for spares, row in table.iterrows():
        enough = row.index[row >= options.target]
        answer = f"a dish of {enough[0]:g} m" if len(enough) else "none of these dishes"
        print(f"With {options.active}+{spares}, {answer} gives {options.target:g} %")
    print()


def add_user_link(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("from end to end")
    group.add_argument("--users", help="a table of their places; without it, Milan")
    group.add_argument("--dishes", nargs="+", type=float, default=[0.45, 0.6, 0.75, 1.2], help="m")
    group.add_argument("--user-frequency", type=float, default=20, help="of the downlink, GHz")
    group.add_argument("--eirp", type=float, default=60, help="of the downlink, dBW")
    group.add_argument("--symbol-rate", type=float, default=200, help="MBd")
    group.add_argument("--system-temperature", type=float, default=200, help="of a user, K")
    group.add_argument("--gateway-cnr", type=float, default=30, help="Es/N0 in clear sky, dB")
    group.add_argument("--needed-cnr", type=float, default=3, help="Es/N0 of the service, dB")
    group.add_argument("--step", default="5s", help="of its series; the delay is rounded up to it")


def _parser() -> argparse.ArgumentParser:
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
    add_user_link(parser)
    return parser


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    parser = _parser()
    options = parser.parse_args(argv)
    options.dishes = sorted(set(options.dishes))
    active, margin = options.active, options.margin

    gateways = tx.read_links(
        options.table, frequency=options.frequency, satellite_lon=13, antenna_diameter=6
    )
    links = tx.parameters(gateways)
    if not 0 < active <= links.sizes["site"]:
        parser.error(f"--active must be from 1 to {links.sizes['site']}")
    most = min(options.spares, links.sizes["site"] - active)
    choices = {spares: choose(links, active, spares, margin) for spares in range(most + 1)}

    table = _simulate(links, choices, options)
    print(f"{active} active gateways at {options.frequency:g} GHz with {margin:g} dB of margin\n")
    for spares, names in choices.items():
        print(f"{active}+{spares}: {', '.join(names)}")
    print(f"\n{table.rename_axis('spares').round(4).to_string()}\n")

    dishes = against_dishes(gateways, choices, options)
    show_dishes(dishes, options)
    enough = table.index[table["availability"] >= options.target]
    print(f"Spares for {options.target:g} %: {enough[0] if len(enough) else f'more than {most}'}")
    return table.join(dishes.rename(columns="end_to_end_{:g}m".format))


if __name__ == "__main__":
    main()
