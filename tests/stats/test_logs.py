import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import tropo_xr as tx

pytestmark = pytest.mark.filterwarnings("ignore::tropo_xr.errors.InputWarning")


def log(seconds, values=None):
    times = np.datetime64("2021-03-01", "us") + np.round(np.asarray(seconds) * 1e6).astype("m8[us]")
    return xr.DataArray(
        np.arange(len(times), dtype=float) if values is None else values, {"time": times}
    )


def test_the_hard_cases(shared):
    def case(name):
        return xr.load_dataset(shared / f"cases/inputs/{name}.nc")["v"]

    with pytest.warns(tx.InputWarning, match="step of 1 minute: moved stamps"):
        assert tx.stats.exceedance(case("d1_jitter"), 3) == 10
    with pytest.warns(tx.InputWarning, match="left 20 of 100 steps as gaps"):
        assert tx.stats.exceedance(case("d1_missing_rows"), 3) == 12.5
    slopes = tx.stats.fade_slope(case("d2_one_minute"), 0)
    assert (slopes.attrs["interval"], slopes.attrs["cutoff"]) == (60, 0.25 / 60)
    assert slopes["samples"] > 0


@pytest.mark.slow
@given(
    st.sampled_from([0.1, 1, 7, 60, 3600]),
    st.floats(0, 0.25),
    st.floats(0, 0.5),
    st.floats(0, 1),
    st.integers(0, 99),
)
def test_a_spoilt_log_comes_back(step, jitter, missing, phase, seed):
    random, values = np.random.default_rng(seed), np.arange(500.0)
    values[1:-1][random.random(498) < missing] = np.nan
    kept = np.flatnonzero(~np.isnan(values))
    seconds = (kept + phase + random.uniform(-jitter, jitter, len(kept))) * step
    rows = random.permutation(np.append(np.arange(len(kept)), random.integers(len(kept), size=20)))
    spoilt = log(seconds[rows], values[kept][rows]).expand_dims(site=["a", "b"])
    for series in (spoilt, spoilt.chunk(time=70).T):
        snapped = tx.stats.snap(series)
        np.testing.assert_array_equal(snapped.sel(site="b"), values)
        assert np.abs(
            snapped["time"].values[kept] - log(seconds)["time"].values
        ).max() < pd.Timedelta(step, "s")


def test_a_logger_that_drifts_or_restarts_gets_no_false_gaps():
    for seconds in (
        np.arange(1000) * 60.4,
        np.append(np.arange(500) * 60, np.arange(500) * 60 + 30_025),
    ):
        np.testing.assert_array_equal(tx.stats.snap(log(seconds)), np.arange(1000))


def test_a_wild_stamp_costs_no_memory():
    snapped = tx.stats.snap(log([-1.5e9, *range(100)]))
    assert snapped.chunks
    np.testing.assert_array_equal(snapped[-100:], np.arange(1, 101))


@pytest.mark.parametrize(
    "seconds",
    [
        np.random.default_rng(0).exponential(10, 2000).cumsum(),
        np.concatenate([np.arange(100) * 60, 6000 + np.arange(600), 6600 + np.arange(100) * 60]),
    ],
    ids=["random", "faster in fades"],
)
def test_no_evident_step_is_refused_with_advice_that_works(seconds):
    with pytest.raises(tx.InputError, match=r"no one evident step.*snap\(series, step='1min'\)"):
        tx.stats.exceedance(log(seconds), 3)
    expected = log(seconds).to_series().resample("1min").first()
    np.testing.assert_array_equal(tx.stats.snap(log(seconds), step="1min"), expected)


def test_a_real_log_with_missing_days(shared):
    level = pd.read_csv(
        shared / "measured/gap0_gap4_2012.csv.gz", index_col="time", parse_dates=True
    ).iloc[:, 0]
    fade = level.median() - level
    assert tx.stats.exceedance(fade, 3).item() == pytest.approx(
        100 * (fade > 3).sum() / fade.count()
    )
    above = (fade.asfreq("1min") > 3).to_numpy()
    assert (
        tx.stats.fade_duration(fade, 3)["fades"].sel(duration=0)
        == (np.diff(above, prepend=False) & above).sum()
    )
    assert tx.stats.fade_slope(fade, 3)["samples"] > 0


def test_real_links_and_a_real_gauge(shared):
    links = xr.load_dataset(shared / "measured/openrainer_cml_8d.nc").isel(cml_id=slice(5))
    loss = links["tsl"] - links["rsl"]
    fade = loss - loss.median("time")
    np.testing.assert_allclose(
        tx.stats.exceedance(fade, 3), 100 * (fade > 3).sum("time") / fade.count("time")
    )
    assert tx.stats.outage_share(fade, 3).sizes["time"] == 8 * 1440
    first, second = fade[0, 0], fade[1, 0, 100:]
    both = (first.notnull() & second.notnull()).sum()
    expected = 100 * ((first > 1) & (first <= 30) & (second <= first - 1)).sum() / both
    found = tx.stats.differential_attenuation(first, second, between=(1, 30), difference=1)
    assert found.item() == pytest.approx(expected.item())
    rain = pd.read_csv(
        shared / "measured/falkensee_hourly.csv.gz", index_col="time", parse_dates=True
    )["rain_mm"]
    durations = tx.stats.fade_duration(rain.dropna(), 0)
    assert durations["observed_time"] == 3600 * rain.count()
    assert durations["duration"].max() == 172_800


def test_a_series_keeps_its_precision():
    assert (
        tx.stats.exceedance(log(range(4), np.float32([0.1, 0.3, 0.3, 0.5])).to_series(), 0.3) == 25
    )


def test_long_pieces_are_joined_without_snapping_each_sample(toulouse, monkeypatch):
    monkeypatch.setattr("tropo_xr.stats.logs.CHUNK_VALUES", 500)
    total = tx.synthesize(toulouse, "30d", step="10min", seed=1)["total"]
    is_kept = total["time"].dt.day.isin([1, 2, 3, 10, 11, 29]).values
    with pytest.warns(tx.InputWarning, match="left 3,312 of 4,176 steps as gaps"):
        joined = tx.stats.snap(total.isel(time=is_kept))
    xr.testing.assert_equal(joined, total.where(xr.DataArray(is_kept, dims="time"))[:, :4176])
