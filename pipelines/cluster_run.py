"""A long run on a Dask cluster, then its statistics from the store. Run it again to resume or to extend it."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from distributed import Client

import tropo_xr as tx


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument(
        "--table", default=Path(__file__).parents[1] / "data/gateways.csv", help="link table"
    )
    parser.add_argument("--duration", default="1y", help="of the series")
    parser.add_argument("--seed", type=int, default=1, help="of the weather")
    parser.add_argument(
        "--store", default="output/cluster.zarr", help="a path or URL that every worker can write"
    )
    parser.add_argument("--scheduler", help="its address; without one, two workers start here")
    parser.add_argument(
        "--verify", action="store_true", help="check the stored chunks, and mend the bad ones"
    )
    return parser


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    options = _parser().parse_args(argv)
    links = tx.read_links(options.table, frequency=20, satellite_lon=13)
    run = tx.synthesize(links, options.duration, seed=options.seed, variables="total")
    local = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with Client(options.scheduler) if options.scheduler else Client(**local):
        tx.write(run, options.store, precision=0.001, verify=options.verify, progress=True)
        stored = tx.open_dataset(options.store)
        [levels] = tx.compute(
            tx.stats.exceeded(stored.total, [1, 0.1], confidence=95), progress=True
        )

    columns = ["total", "lower", "upper", "resolved"]
    table = levels.to_dataframe(dim_order=["site", "percent"])[columns]
    print(f"dB exceeded in {options.store}, with 95 % confidence limits\n\n{table}")
    return table


if __name__ == "__main__":
    main()
