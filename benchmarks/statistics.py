"""Statistics of long series."""

import dask
import numpy as np

import tropo_xr as tx

from .measuring import ONE_THREAD, YEAR, Rows, apart, case, europe, fastest, ns, series, thrown_away


def _statistics() -> list[float]:
    total = series(europe(10), "1y")["total"]

    def both() -> None:
        dask.compute(
            tx.stats.exceedance(total, np.arange(1, 31)),
            tx.stats.fade_duration(total, [3, 6, 10]),
            **ONE_THREAD,
        )

    return fastest(both, lambda: thrown_away(total), rounds=2)


@case
def statistics() -> Rows:
    both, alone, peak = apart(_statistics)
    name = "exceedance at 30 thresholds and durations at 3, 10 sites × 1 year, against the synthesis alone"
    yield name, ns(both, 10 * YEAR), ns(alone, 10 * YEAR), f"{both / alone:.2f} ×", "≤ 1.6 ×"
    yield "its peak memory", f"{peak:.0f} MB", "", "", "< 700 MB"
