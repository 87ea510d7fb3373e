"""How does availability change between two climatologies?

Each is a pair of CF files, such as ERA5's or CMIP6's: precipitation, then near-surface temperature. They set the
rain statistics through P.837's Annex 1; rain height, cloud and vapour stay those of ITU's maps. Without files, the
example is ITU's monthly maps against a scaled copy of them, which is no projection of any climate.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

import tropo_xr as tx

NAMES = {"monthly_rainfall": ("tp", "pr", "precip"), "monthly_temperature": ("t2m", "tas", "air")}


def from_files(paths: Sequence[str]) -> dict[str, xr.DataArray]:
    maps = {}
    for (name, usual), path in zip(NAMES.items(), paths, strict=True):
        dataset = xr.open_dataset(path, chunks={})
        found = [key for key in (name, *usual) if key in dataset]
        if not found:
            raise tx.InputError(f"{path} has none of {', '.join(usual)}, but {', '.join(map(str, dataset))}")
        maps[name] = dataset[found[0]].assign_attrs(source=Path(path).name)
    return maps


def scaled_itu_maps(more_rain: float, warming: float) -> dict[str, xr.DataArray]:
    rainfall = tx.maps.open_dataset("p837_monthly").monthly_rainfall * (1 + more_rain)
    temperature = tx.maps.open_dataset("p1510").monthly_temperature + warming
    source = f"a scaled copy of the ITU maps ({more_rain:+.0%} rainfall, {warming:+g} K), not a projection"
    return {
        "monthly_rainfall": rainfall.assign_attrs(units="mm", source=source),
        "monthly_temperature": temperature.assign_attrs(units="K", source=source),
    }


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--table", default=Path(__file__).parents[1] / "data/gateways.csv", help="link table")
    parser.add_argument("--before", nargs=2, metavar=("RAIN", "TEMPERATURE"), help="the reference period")
    parser.add_argument("--after", nargs=2, metavar=("RAIN", "TEMPERATURE"), help="the scenario")
    parser.add_argument("--frequency", type=float, default=30, help="GHz")
    parser.add_argument("--margin", type=float, default=12, help="dB")
    options = parser.parse_args(argv)
    if (options.before is None) != (options.after is None):
        parser.error("give --before and --after from one model, so that its bias cancels")

    links = tx.read_links(options.table, frequency=options.frequency, satellite_lon=13)
    if options.before:
        periods = {"before": from_files(options.before), "after": from_files(options.after)}
    else:
        periods = {"before": None, "after": scaled_itu_maps(0.1, 2)}
    columns = {}
    for period, maps in periods.items():
        climate = tx.climate(links, maps=maps, rain_rate_method="annex1")
        columns[f"rain_rate_{period}"] = climate.rain_rate.to_series()
        columns[f"availability_{period}"] = tx.availability(climate, options.margin).availability.to_series()
        print(f"{period}: {climate.rain_rate.attrs.get('source', 'the rain rates of the table')}")
    table = pd.DataFrame(columns)
    table["more_outage_min_per_year"] = (table.availability_before - table.availability_after) / 100 * 525_960
    print(f"\n{table.round(3).to_string()}")
    return table


if __name__ == "__main__":
    main()
