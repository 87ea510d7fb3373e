"""How many spare gateways does a Q/V-band network in Europe need for 99.9 % availability?

The first rows of the table carry the traffic, and the rows after them join as spares, one at a time. The series
are never stored: all networks are simulated in one pass as the chunks are made.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import dask
import pandas as pd

import tropo_xr as tx


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--table", default=Path(__file__).parents[1] / "data/gateways.csv", help="link table")
    parser.add_argument("--active", type=int, default=8, help="gateways that carry traffic")
    parser.add_argument("--frequency", type=float, default=50, help="of the uplink, GHz")
    parser.add_argument("--margin", type=float, default=20, help="dB")
    parser.add_argument("--delay", default="10s", help="of a switch")
    parser.add_argument("--target", type=float, default=99.9, help="availability, %%")
    parser.add_argument("--duration", default="10y", help="of the simulation")
    parser.add_argument("--seed", type=int, default=1, help="of the weather")
    options = parser.parse_args(argv)

    links = tx.read_links(options.table, frequency=options.frequency, satellite_lon=13, antenna_diameter=6)
    if not 0 < options.active <= links.sizes["site"]:
        parser.error(f"--active must be from 1 to {links.sizes['site']}")
    # The log-normal fit understates the deep fades that decide this question.
    total = tx.synthesize(links, options.duration, seed=options.seed, variables="total", distribution="exact").total
    switching = {"hysteresis": 2, "delay": options.delay, "durations": 10}
    networks = dask.compute(
        *(
            tx.stats.gateway_diversity(total[: options.active + spares], options.margin, spares, **switching)
            for spares in range(links.sizes["site"] - options.active + 1)
        )
    )

    columns = ["availability", "traffic_availability", "outages_per_year", "longest", "switches_per_year"]
    table = pd.DataFrame([{name: network[name].item() for name in columns} for network in networks])
    table = table.rename(columns={"outages_per_year": "outages_over_10s_per_year", "longest": "longest_outage_s"})
    print(f"{options.active} active gateways at {options.frequency:g} GHz with {options.margin:g} dB of margin\n")
    print(table.rename_axis("spares").round(4).to_string(), end="\n\n")
    enough = table.index[table["availability"] >= options.target]
    print(f"Spares for {options.target:g} %: {enough[0] if len(enough) else 'more than the table has'}")
    return table


if __name__ == "__main__":
    main()
