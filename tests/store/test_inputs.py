"""`tx.synthesize` opens the stores that it is given."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx
from tropo_xr.synthesis import series


def test_the_public_function_looks_like_the_one_below_and_pickles():
    assert inspect.signature(tx.synthesize) == inspect.signature(series.synthesize)
    assert tx.synthesize.__doc__ == series.synthesize.__doc__
    assert pickle.loads(pickle.dumps(tx.synthesize)) is tx.synthesize


@pytest.mark.filterwarnings("ignore:the record to replay has as little as")
def test_a_stored_replay_is_replayed_from_its_path(tmp_path):
    link = tx.links(lat=43.6, lon=1.44, frequency=20, elevation=35)
    times = pd.date_range("2020-01-01 03:00", "2021", freq="3h")
    rates = np.random.default_rng(1).exponential(2, len(times)) * (times.day % 3 == 0)
    rain = xr.DataArray(rates, {"time": times}, name="rain", attrs={"units": "mm/h"})
    options = {"duration": "9d", "step": "1h", "seed": 1, "variables": "rain_gaussian"}
    run = tx.synthesize(link, replay=rain, **options)
    tx.write(run, tmp_path / "run.nc")
    for path in (tmp_path / "run.nc", [str(tmp_path / "run.nc")]):
        again = tx.synthesize(link, replay=path, **options)
        xr.testing.assert_equal(again["rain_gaussian"], run["rain_gaussian"])
