import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import tropo_xr as tx

PERIODS = {
    "7h": "7h",
    "1d": "1D",
    "100 h": "100h",
    "month": "MS",
    "2MS": "2MS",
    "QS": "QS",
    "1y": "YS",
}


@given(
    st.sampled_from(list(PERIODS)),
    st.sampled_from(["mean", "min", "max"]),
    st.integers(100, 3000),
    st.integers(0, 99),
)
def test_equals_pandas(period, how, chunk, seed):
    random = np.random.default_rng(seed)
    times = pd.date_range("2031-11-17T05:20", periods=3000, freq="5h")
    values = np.where(
        random.random((3000, 2)) < 0.3 * (seed % 3), np.nan, random.normal(size=(3000, 2))
    )
    values[500:900, 0] = np.nan
    series = xr.DataArray(values, {"time": times, "site": ["a", "b"]}).chunk(time=chunk)
    found = tx.stats.resample(series.T if seed % 2 else series, period, how=how).transpose(
        "time", "site"
    )
    expected = pd.DataFrame(values, times).resample(PERIODS[period]).agg(how)
    np.testing.assert_allclose(found, expected, atol=1e-12)
    np.testing.assert_array_equal(found["time"], expected.index)


def test_a_century_is_lazy_and_a_day_of_it_is_right(three_links, no_compute):
    run = tx.synthesize(three_links, "100y", seed=1)
    with no_compute():
        hourly = tx.stats.resample(run, "1h", how="max")
    assert hourly["rain"].attrs["cell_methods"] == "time: maximum (interval: 1 s)"
    expected = run["total"].sel(time="2099-12-31").values.reshape(3, 24, 3600).max(axis=2)
    np.testing.assert_array_equal(hourly["total"].sel(time="2099-12-31"), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": "1ms"}, "shorter than"),
        ({"period": "1M"}, "unclear"),
        ({"period": "1h", "how": "sum"}, "not one of"),
    ],
)
def test_refusals(toulouse, options, message):
    with pytest.raises(tx.InputError, match=message):
        tx.stats.resample(tx.synthesize(toulouse, "1d", seed=1)["total"], **options)


@pytest.mark.parametrize("suffix", ["zarr", "nc"])
@pytest.mark.parametrize(("period", "second"), [("1d", "2000-01-02"), ("1 month", "2000-02-01")])
def test_the_result_is_stored_with_its_cells(toulouse, period, second, suffix, tmp_path):
    total = tx.synthesize(toulouse, "91d", step=60, seed=1)["total"]
    tx.write(tx.stats.resample(total, period, how="max"), tmp_path / f"peaks.{suffix}")
    for stored in (
        tx.open_dataset(tmp_path / f"peaks.{suffix}"),
        xr.open_dataset(tmp_path / f"peaks.{suffix}"),
    ):
        assert stored["total"].attrs["cell_methods"].startswith("time: maximum")
        bounds = stored[(stored["time"].attrs | stored["time"].encoding)["bounds"]]
        np.testing.assert_array_equal(bounds[0], np.array(["2000-01-01", second], "M8[us]"))
        assert stored["total"][0, 0] == total[0, total["time"] < np.datetime64(second)].max()


def test_labels_that_were_moved_get_no_false_bounds(toulouse, tmp_path):
    peaks = tx.stats.resample(
        tx.synthesize(toulouse, "1d", step=60, seed=1)["total"], "1h", how="max"
    )
    tx.write(
        peaks.assign_coords(time=peaks["time"] + np.timedelta64(30, "m")), tmp_path / "middles.zarr"
    )
    tx.write(peaks[:, 5:], tmp_path / "later.zarr")
    assert [
        "time_bounds" in tx.open_dataset(tmp_path / f"{n}.zarr").variables
        for n in ("middles", "later")
    ] == [0, 1]
