"""How does availability change with the climate?

With --ensemble, it gives the outage in --period over today's, for the 10th, 50th and 90th percentile of the models.
Each model gives only its change from --baseline, so its bias cancels, and the rain height rises with its warming.

Otherwise it follows one record from decade to decade: CF files of precipitation and near-surface temperature, such as
ERA5's or CMIP6's. They set each month's rain; rain height and vapour stay those of ITU's maps. A model's bias is in
every decade, so compare them with each other. Without files the record is made up, from ITU's monthly maps and a
trend, and is no projection of any climate.

With --before and --after, it compares the predictions for two climatologies instead, each a pair of such files.
"""

import argparse
import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import tropo_xr as tx

MADE_UP = "a made-up record, not a projection: ITU's monthly maps with 5 % more rain and 0.3 K each decade"
NAMES = {"monthly_rainfall": ("tp", "pr", "precip"), "monthly_temperature": ("t2m", "tas", "air")}
MINUTES_PER_YEAR = 525_960


def from_files(paths: Sequence[str]) -> dict[str, xr.DataArray]:
    """Open the rainfall of the first file and the temperature of the second, as maps for `climate`."""
    maps = {}
    for (name, usual), path in zip(NAMES.items(), paths, strict=True):
        dataset = xr.open_dataset(path, chunks={})
        found = [key for key in (name, *usual) if key in dataset]
        if not found:
            raise tx.InputError(
                f"{path} has none of {', '.join(usual)}, but {', '.join(map(str, dataset))}"
            )
        maps[name] = dataset[found[0]].assign_attrs(source=Path(path).name)
    return maps


def scaled_itu_maps(more_rain: float, warming: float) -> dict[str, xr.DataArray]:
    """Return ITU's monthly maps with a fraction `more_rain` added, and `warming` K warmer."""
    rainfall = tx.maps.open_dataset("p837_monthly").monthly_rainfall * (1 + more_rain)
    temperature = tx.maps.open_dataset("p1510").monthly_temperature + warming
    source = f"a scaled copy of the ITU maps ({more_rain:+.0%} rainfall, {warming:+g} K), not a projection"
    return {
        "monthly_rainfall": rainfall.assign_attrs(units="mm", source=source),
        "monthly_temperature": temperature.assign_attrs(units="K", source=source),
    }


def made_up_record(links: xr.Dataset, start: int, decades: int) -> xr.Dataset:
    """Return monthly rainfall and temperature around the links, with the trend of MADE_UP."""
    times = pd.date_range(str(start), periods=120 * decades, freq="MS", unit="s")
    month, decade = (
        xr.DataArray(values, {"time": times})
        for values in (times.month, np.arange(len(times)) / 120)
    )
    box = {
        axis: np.arange(links[axis].min() - 1, links[axis].max() + 1, 0.5)
        for axis in ("lat", "lon")
    }
    today = {
        name: months.interp(box).sel(month=month).drop_vars("month")
        for name, months in scaled_itu_maps(more_rain=0, warming=0).items()
    }
    rainfall = today["monthly_rainfall"] * (1 + 0.05 * decade)
    temperature = today["monthly_temperature"] + 0.3 * decade
    fields = {
        "pr": rainfall.assign_attrs(units="mm/month"),
        "tas": temperature.assign_attrs(units="K"),
    }
    return xr.Dataset({name: field.assign_attrs(source=MADE_UP) for name, field in fields.items()})


def _two_climatologies(links: xr.Dataset, options: argparse.Namespace) -> pd.DataFrame:
    """Predict the availability in the climates of --before and --after."""
    columns = {}
    for period, paths in {"before": options.before, "after": options.after}.items():
        climate = tx.climate(links, maps=from_files(paths))
        columns[f"rain_rate_{period}"] = climate.rain_rate.to_series()
        columns[f"availability_{period}"] = tx.availability(
            climate, options.margin
        ).availability.to_series()
        print(f"{period}: {climate.rain_rate.attrs.get('source', 'the rain rates of the table')}")
    table = pd.DataFrame(columns)
    table["more_outage_min_per_year"] = (
        (table.availability_before - table.availability_after) / 100 * MINUTES_PER_YEAR
    )
    print(f"\n{table.round(3).to_string()}")
    return table


def _ensemble(links: xr.Dataset, options: argparse.Namespace) -> pd.DataFrame:
    """Predict the factor by which the models of --ensemble change the outage."""
    years = {"period": options.period, "baseline": options.baseline}
    future = tx.climate(links, maps=options.ensemble, **years)
    today = tx.availability(links, options.margin).outage.reset_coords(drop=True)
    factor = tx.availability(future, options.margin).outage.reset_coords(drop=True) / today
    members = [dim for dim in factor.dims if dim not in ("site", "scenario")]
    factor = factor if members else factor.expand_dims("model")
    percentiles = factor.quantile([0.1, 0.5, 0.9], members or "model")
    table = percentiles.to_series().unstack("quantile").set_axis(["10 %", "median", "90 %"], axis=1)
    table = table.join(today.to_series().rename("outage today, %"))
    first, last = options.period
    print(f"Outage beyond {options.margin:g} dB in {first} to {last}, as a factor on today's")
    print(table.round(3).to_string())
    return table


def _run_of_record(links: xr.Dataset, options: argparse.Namespace) -> xr.DataArray:
    """Synthesise the total attenuation through the decades of the record, lazily."""
    record = options.record or made_up_record(links, options.start, options.decades)
    borders = _borders(options)
    return tx.synthesize(
        links,
        borders[-1] - borders[0],
        step="5min",  # percentages do not depend on it, and a finer one hardly narrows their limits
        start=str(options.start),
        seed=options.seed,
        distribution="exact",
        seasons=record,
        variables="total",
    ).total


def _borders(options: argparse.Namespace) -> np.ndarray:
    """Return the dates at which the decades start and end. pandas' own would stop at 2262."""
    return (options.start + 10 * np.arange(options.decades + 1)).astype(str).astype("M8[s]")


def _by_decade(total: xr.DataArray, options: argparse.Namespace) -> pd.DataFrame:
    """Measure the availability in each decade of a run."""
    decades = (
        total.sel(time=slice(start, end - np.timedelta64(1, "s")))
        for start, end in itertools.pairwise(_borders(options))
    )
    outages = tx.compute(
        *(tx.stats.exceedance(decade, options.margin, confidence=95) for decade in decades)
    )
    tables = {
        options.start + 10 * decade: pd.DataFrame(
            {
                "availability": 100 - outage.to_series(),
                "lower": 100 - outage.upper.to_series(),
                "upper": 100 - outage.lower.to_series(),
            }
        )
        for decade, outage in enumerate(outages)
    }
    table = pd.concat(tables, names=["from"]).swaplevel().sort_index()
    print(f"Availability (%) at {options.margin:g} dB by decade, with 95 % confidence limits")
    print(f"From {', '.join(options.record) if options.record else MADE_UP}\n")
    print(table.round(4).to_string())
    return table


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument(
        "--table", default=Path(__file__).parents[1] / "data/gateways.csv", help="link table"
    )
    parser.add_argument("--record", nargs="+", metavar="FILE", help="rainfall, temperature or both")
    parser.add_argument("--start", type=int, default=2030, help="the first year")
    parser.add_argument("--decades", type=int, default=7, help="which the record must cover")
    parser.add_argument(
        "--before", nargs=2, metavar=("RAIN", "TEMPERATURE"), help="the reference climatology"
    )
    parser.add_argument(
        "--after", nargs=2, metavar=("RAIN", "TEMPERATURE"), help="the scenario's climatology"
    )
    parser.add_argument("--ensemble", nargs="+", metavar="FILE", help="of one or more models")
    years = {"nargs": 2, "type": int, "metavar": ("FIRST", "LAST")}
    parser.add_argument("--period", **years, default=[2070, 2099], help="of the ensemble")
    parser.add_argument("--baseline", **years, default=[1990, 2019], help="which stands for today")
    parser.add_argument("--frequency", type=float, default=30, help="GHz")
    parser.add_argument("--margin", type=float, default=12, help="dB")
    parser.add_argument("--seed", type=int, default=1, help="of the weather")
    return parser


def _check_options(parser: argparse.ArgumentParser, options: argparse.Namespace) -> None:
    """Refuse a mix of the options of the three studies."""
    if (options.before is None) != (options.after is None):
        parser.error("give --before and --after from one model, so that its bias cancels")
    if options.ensemble and options.before:
        parser.error("give --ensemble, or --before and --after")
    unused = [] if options.ensemble else ["period", "baseline"]
    if options.ensemble or options.before:
        unused += ["record", "start", "decades", "seed"]
    for name in unused:
        if getattr(options, name) != parser.get_default(name):
            study = "--ensemble" if name in ("period", "baseline") else "a record"
            parser.error(f"--{name} is for {study} alone")


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    parser = _parser()
    options = parser.parse_args(argv)
    _check_options(parser, options)
    links = tx.read_links(options.table, frequency=options.frequency, satellite_lon=13)
    if options.ensemble:
        return _ensemble(links, options)
    if options.before:
        return _two_climatologies(links, options)
    try:
        total = _run_of_record(links, options)
    except tx.InputError as error:
        last = options.start + 10 * options.decades - 1
        parser.error(f"{error} (for {options.start} to {last}, as --start and --decades ask)")
    return _by_decade(total, options)


if __name__ == "__main__":
    main()
