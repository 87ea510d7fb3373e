"""Random series with gaps, under random chunking."""

import itertools

import numpy as np
import xarray as xr
from hypothesis import strategies as st


def labelled(values, step=1, start="2030-01-01"):
    values = np.atleast_2d(values)
    time = np.datetime64(start, "ms") + np.arange(values.shape[1]) * np.timedelta64(
        round(1000 * step), "ms"
    )
    return xr.DataArray(
        values,
        coords={"site": [f"s{i}" for i in range(len(values))], "time": time},
        attrs={"units": "dB"},
    )


@st.composite
def series(draw, sites=(1, 3), step=1, start="2030-01-01", longest=120):
    """The plain values on (site, time), and the same as a DataArray in any order of dimensions and any chunks."""
    shape = draw(st.integers(*sites)), draw(st.integers(2, longest))
    generator = np.random.default_rng(draw(st.integers(0, 2**32)))
    # Halves, so that samples often sit exactly on a threshold; held for a while, so that runs cross borders.
    held = np.cumsum(generator.random(shape) < draw(st.sampled_from([0.1, 0.5, 1])), axis=1)
    pool = generator.integers(-2, 13, (shape[0], shape[1] + 1)) / 2
    pool[generator.random(pool.shape) < draw(st.sampled_from([0, 0.05, 0.4]))] = np.nan
    values = np.take_along_axis(pool, held, axis=1).astype(draw(st.sampled_from(["f4", "f8"])))
    data = labelled(values, step, start).transpose(*draw(st.permutations(["site", "time"])))
    if draw(st.integers(0, 5)):
        cuts = sorted(draw(st.sets(st.integers(1, shape[1] - 1), max_size=25)))
        data = data.chunk(
            time=tuple(np.diff([0, *cuts, shape[1]]).tolist()),
            site=draw(st.sampled_from([-1, -1, -1, 1])),
        )
    return values, data


def runs(values, threshold):
    """(kind, start, length) of each run in one row."""
    kinds, start, found = (
        np.where(np.isnan(values), "gap", np.where(values > threshold, "above", "below")),
        0,
        [],
    )
    for kind, group in itertools.groupby(kinds):
        found.append((kind, start, len(list(group))))
        start += found[-1][2]
    return found


def percent(part, whole, empty=np.nan):
    return 100 * part / whole if whole else empty
