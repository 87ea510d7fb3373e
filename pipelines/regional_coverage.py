"""Europe at Ka band: a coverage map, and how much of the region is in outage at the same moment.

P.618 gives the mean share in outage. Only correlated fields give its peaks, which size the shared capacity.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import tropo_xr as tx


def main(argv: Sequence[str] | None = None) -> xr.DataArray:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("--resolution", type=float, default=0.5, help="of the grid, degrees")
    parser.add_argument("--margin", type=float, default=4, help="dB")
    parser.add_argument("--duration", default="2y", help="of the fields, at a step of 10 min")
    parser.add_argument("--seed", type=int, default=1, help="of the weather")
    parser.add_argument(
        "--picture", type=Path, default=Path("output/europe.png"), help="the maps to write"
    )
    options = parser.parse_args(argv)

    lat, lon = np.arange(36, 60.01, options.resolution), np.arange(-10, 30.01, options.resolution)
    cells = tx.parameters(
        tx.grid(lat=lat, lon=lon, frequency=20, satellite_lon=13, antenna_diameter=0.75)
    )
    outage = tx.availability(cells, options.margin).outage
    field = tx.synthesize(
        cells, options.duration, step="10min", seed=options.seed, distribution="exact"
    ).total
    share = tx.stats.outage_share(field, options.margin).compute()
    peaks = tx.stats.exceeded(share, [10, 1, 0.1])

    predicted = outage.weighted(np.cos(np.radians(outage.lat))).mean().item()
    print(
        f"Mean share of the area beyond {options.margin:g} dB: {share.mean():.2f} % (P.618: {predicted:.2f} %)"
    )
    for peak in peaks:
        caveat = "" if peak.resolved else " (the run is too short to be sure)"
        print(f"For {peak.percent:g} % of the time it is above {peak:.2f} %{caveat}")

    figure, worst = Figure(figsize=(13, 9.5), layout="constrained"), int(share.argmax("time"))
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
    return peaks


if __name__ == "__main__":
    main()
