"""Spot beams over a country at Ka band: who is served, what each beam carries, and its worst storms.

P.618 gives the long-term answers. Only correlated fields give the worst moments, which size the shared capacity.
First comes the share of all Europe that is beyond a plain margin at once.
`tx.report.write_coverage` puts the same kind of answers on one page.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import tropo_xr as tx

TERMINAL = {
    "frequency": 20,
    "antenna_diameter": 0.75,
    "figure_of_merit": 17,
    "system_temperature": 200,
    "symbol_rate": 200,
}


def arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("--region", nargs="+", default=["France"], help="countries, or GIS files")
    parser.add_argument("--weights", help="a table of terminals, or a raster; by default area")
    parser.add_argument("--weight-units", help="count, or a density such as km-2")
    parser.add_argument("--satellite-lon", type=float, default=13, help="degrees east")
    parser.add_argument("--beamwidth", type=float, default=0.5, help="degrees")
    parser.add_argument("--eirp", type=float, default=54, help="at each beam's peak, dBW")
    parser.add_argument("--target", type=float, default=99.7, help="availability, %%")
    parser.add_argument("--resolution", type=float, default=0.5, help="of the grid, degrees")
    parser.add_argument("--margin", type=float, default=4, help="for Europe, dB")
    parser.add_argument("--duration", default="2y", help="of the fields, at a step of 10 min")
    parser.add_argument("--seed", type=int, default=1, help="of the weather")
    parser.add_argument(
        "--picture", type=Path, default=Path("output/europe.png"), help="the maps to write"
    )
    return parser.parse_args(argv)


def _weather(cells: xr.Dataset, options: argparse.Namespace) -> xr.Dataset:
    """Synthesise correlated fades whose rain follows each cell's predicted curve."""
    return tx.synthesize(
        cells, options.duration, step="10min", seed=options.seed, distribution="exact"
    )


def plan(options: argparse.Namespace) -> pd.DataFrame:
    """Print who is served under spot beams, and return a table of what each beam carries."""
    beams = tx.beams(
        region=options.region,
        satellite_lon=options.satellite_lon,
        beamwidth=options.beamwidth,
        eirp=options.eirp,
    )
    cells = tx.grid(region=options.region, resolution=options.resolution, beams=beams, **TERMINAL)
    service = tx.capacity(cells)
    weighing = {"weights": options.weights, "weight_units": options.weight_units}
    by_region = tx.stats.served(service, options.target, by="region", **weighing)
    if "interpretation" in by_region.attrs:
        print(by_region.attrs["interpretation"])
    for region in by_region.served:
        print(f"{region.item():.1f} % of {region.region.item()} gets {options.target:g} %")

    by_beam = tx.stats.served(service, options.target, by="beam", **weighing)
    rates = tx.acm(tx.budget(_weather(cells, options)).cnr).bit_rate
    carried = tx.stats.area_mean(rates, by="beam", **weighing).compute()
    table = pd.DataFrame(
        {
            "served %": by_beam.served.to_series(),
            "predicted Mbit/s": by_beam.mean_bit_rate.to_series(),
            "mean Mbit/s": carried.mean("time").to_series(),
            "for 99.9 %": tx.stats.exceeded(carried, 0.1, below=True).to_series(),
            "lowest": carried.min("time").to_series(),
        }
    ).dropna()
    print(table.round(1).to_string())
    system = carried.sum("beam")
    print(
        f"All beams carry {system.mean():,.0f} Mbit/s on average, "
        f"{tx.stats.exceeded(system, 0.1, below=True):,.0f} for 99.9 % of the time, "
        f"and {system.min():,.0f} in the worst storm"
    )
    return table


def europe(options: argparse.Namespace) -> xr.DataArray:
    """Map Europe's outage, and return the share that is out for 10, 1 and 0.1 % of the time."""
    lat, lon = np.arange(36, 60.01, options.resolution), np.arange(-10, 30.01, options.resolution)
    cells = tx.parameters(
        tx.grid(lat=lat, lon=lon, frequency=20, satellite_lon=13, antenna_diameter=0.75)
    )
    outage = tx.availability(cells, options.margin).outage
    field = _weather(cells, options).total
    share = tx.stats.outage_share(field, options.margin).compute()
    peaks = tx.stats.exceeded(share, [10, 1, 0.1])

    predicted = outage.weighted(np.cos(np.radians(outage.lat))).mean().item()
    print(
        f"Mean share of the area beyond {options.margin:g} dB: {share.mean():.2f} % (P.618: {predicted:.2f} %)"
    )
    for peak in peaks:
        caveat = "" if peak.resolved else " (the run is too short to be sure)"
        print(f"For {peak.percent:g} % of the time it is above {peak:.2f} %{caveat}")
    _save_maps(outage, field, int(share.argmax("time")), options)
    return peaks


def _save_maps(
    outage: xr.DataArray, field: xr.DataArray, worst: int, options: argparse.Namespace
) -> None:
    """Draw the predicted outage, and the field 6 h before, 1 h before and at the `worst` step."""
    figure = Figure(figsize=(13, 9.5), layout="constrained")
    panels = figure.subplots(2, 2).ravel()
    tx.report.plot_map(outage, ax=panels[0])
    for panel, steps_before in zip(panels[1:], (36, 6, 0), strict=True):
        tx.report.plot_map(
            field[max(worst - steps_before, 0)], ax=panel, vmin=0, vmax=3 * options.margin
        )
    figure.suptitle("Outage at 20 GHz, and the approach of the worst moment")
    options.picture.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.picture, dpi=110)
    print(f"Wrote {options.picture}")


def main(argv: Sequence[str] | None = None) -> xr.DataArray:
    options = arguments(argv)
    peaks = europe(options)
    print(f"\nUnder spot beams over {', '.join(options.region)}:")
    plan(options)
    return peaks


if __name__ == "__main__":
    main()
