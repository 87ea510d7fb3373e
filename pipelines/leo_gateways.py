"""How do a constellation and a geostationary satellite fare over the same gateways, under the same storms?

Each gateway is in the run twice, once moving and once fixed. Rows at one place share their weather, so what differs
is the geometry alone. Percentages of the moving links are of the time in which a satellite is in view.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import tropo_xr as tx


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument(
        "--table", default=Path(__file__).parents[1] / "data/gateways.csv", help="link table"
    )
    parser.add_argument(
        "--orbits", help="TLE or OMM, flown without drag, instead of the shell 53:1584/72/39@550"
    )
    parser.add_argument(
        "--min-elevation", type=float, default=25, help="of the moving links, degrees"
    )
    parser.add_argument("--frequency", type=float, default=30, help="GHz")
    parser.add_argument("--margin", type=float, default=12, help="dB")
    parser.add_argument("--duration", default="2y", help="of the simulation, at a step of 5 s")
    parser.add_argument("--seed", type=int, default=1, help="of the weather")
    parser.add_argument(
        "--picture", type=Path, default=Path("output/leo.png"), help="of passes through a storm"
    )
    return parser


def _twice(fixed: xr.Dataset, min_elevation: float) -> xr.Dataset:
    """Return each gateway as a fixed link, and then each as a moving one."""
    count = fixed.sizes["site"]
    return tx.links(
        name=[f"{name} {kind}" for kind in ("GEO", "LEO") for name in fixed.site.values],
        **{key: np.tile(fixed[key], 2) for key in ("lat", "lon", "frequency")},
        satellite_lon=np.repeat([13, np.nan], count),
        min_elevation=np.repeat([np.nan, min_elevation], count),
    )


def _draw_hour(pair: xr.Dataset, peak_time: np.datetime64, picture: Path) -> None:
    """Save the attenuation and the elevation of one gateway's two links around a fade."""
    half = np.timedelta64(30, "m")
    hour = pair.sel(time=slice(peak_time - half, peak_time + half)).compute()
    figure = Figure(figsize=(10, 6), layout="constrained")
    for name, panel in zip(("total", "elevation"), figure.subplots(2, sharex=True), strict=True):
        hour[name].plot(hue="site", ax=panel, linewidth=1)
    picture.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(picture, dpi=110)


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    options = _parser().parse_args(argv)
    fixed = tx.read_links(options.table, frequency=options.frequency, satellite_lon=13)
    links, names = _twice(fixed, options.min_elevation), list(fixed.site.values)
    if options.orbits:
        orbits = tx.read_orbits(options.orbits, drag=False)
    else:
        orbits = tx.walker(altitude=550, inclination=53, satellites=1584, planes=72, phasing=39)
    run = tx.synthesize(
        links,
        options.duration,
        step="5s",
        seed=options.seed,
        distribution="exact",
        variables=["total", "elevation"],
        orbits=orbits,
    )
    outage, storm = tx.compute(
        tx.stats.exceedance(run.total, options.margin),
        tx.stats.deepest_events(run.total[0], 1, count=1),
    )

    predicted = tx.availability(run, options.margin).outage
    columns = {"outage": outage, "predicted": predicted, "in_view": outage.in_view}
    table = pd.DataFrame({name: values.values for name, values in columns.items()})
    table = table.set_index(pd.MultiIndex.from_product([["GEO", "LEO"], names])).unstack(0)
    print(f"% of the time beyond {options.margin:g} dB at {options.frequency:g} GHz\n")
    print(table.round(3).to_string())

    _draw_hour(run.isel(site=[0, len(names)]), storm.peak_time.values.ravel()[0], options.picture)
    print(f"\nWrote {options.picture}")
    return table


if __name__ == "__main__":
    main()
