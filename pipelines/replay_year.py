"""How would a network of gateways have fared in the weather of one real year?

A record of rain at steps of 3 hours or less, such as ERA5's hours or gauges, sets when each gateway
fades. It does not say how deep, so the year is run with several seeds, beside as many of P.1853's
random years.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

import tropo_xr as tx


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("record", nargs="+", help="files of rain that cover the gateways")
    parser.add_argument("--year", required=True, help="within the record")
    parser.add_argument(
        "--table", default=Path(__file__).parents[1] / "data/gateways.csv", help="link table"
    )
    parser.add_argument("--trust", type=float, default=0.78, help="1 for gauges at the sites")
    parser.add_argument("--frequency", type=float, default=50, help="GHz")
    parser.add_argument("--margin", type=float, default=20, help="dB")
    parser.add_argument("--spares", type=int, default=1, help="of the gateways")
    parser.add_argument("--seeds", type=int, default=5, help="runs of the year")
    parser.add_argument("--step", default="10s", help="of the series")
    parser.add_argument("--report", type=Path, help="a page on the first seed's year")
    return parser.parse_args(argv)


def figures(run: xr.Dataset, margin: float, spares: int) -> dict[str, float]:
    """Return a gateway's mean outage (%), and the network's availability (%) and yearly switches."""
    network = tx.stats.gateway_diversity(run.total, margin, spares, delay="30s", hysteresis=1)
    network, outage = tx.compute(network, tx.stats.exceedance(run.total, margin))
    return {
        "gateway_outage": outage.mean().item(),
        "availability": network.availability.item(),
        "switches": network.switches_per_year.item(),
    }


def worst_days(run: xr.Dataset, margin: float) -> pd.Series:
    """Return the five days with the most minutes beyond the margin, summed over the gateways."""
    beyond = (run.total > margin).sum("site").astype("float32")
    return (1440 * tx.stats.resample(beyond, "1d")).to_series().nlargest(5)


def main(argv: Sequence[str] | None = None) -> tuple[pd.DataFrame, pd.Series]:
    options = parse(argv)
    links = tx.read_links(options.table, frequency=options.frequency, satellite_lon=13)
    synthesis = {
        "start": options.year,
        "end": options.year,
        "step": options.step,
        "distribution": "exact",
        "variables": ["total", "rain"],
    }
    first = tx.synthesize(links, seed=0, replay=options.record, trust=options.trust, **synthesis)
    rows = {}
    for seed in range(options.seeds):
        # A replay keeps its record, so the files are read once.
        for weather, replay in ((options.year, first), ("random", None)):
            run = tx.synthesize(links, seed=seed, replay=replay, **synthesis)
            rows[weather, seed] = figures(run, options.margin, options.spares)
    table = pd.DataFrame(rows).T.rename_axis(["weather", "seed"]).sort_index()
    days = worst_days(first, options.margin)

    print(
        f"{links.sizes['site']} gateways, {options.spares} of them spare, with "
        f"{options.margin:g} dB at {options.frequency:g} GHz. Outage and availability are in %.\n"
    )
    print(table.groupby("weather").agg(["min", "median", "max"]).round(3).to_string())
    print(f"\nThe worst days of the first seed, in gateway-minutes\n{days.round().to_string()}")
    if options.report:
        tx.report.write(first, options.report, margin=options.margin, overwrite=True)
    return table, days


if __name__ == "__main__":
    main()
