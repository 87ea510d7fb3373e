import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx

TIMES = pd.date_range("2030", periods=6, freq="s")
FADES = np.array([[0, 0, 4.5, np.nan, 1, 0], [0, 2, 0, 0, -0.25, 0]])
LEVELS = xr.DataArray([[-60], [12]] - FADES, {"site": ["a", "b"], "time": TIMES}, name="level")


def never(*_, **__):
    raise AssertionError("the series was computed")


@pytest.mark.parametrize(
    "clear_sky",
    [
        "median",
        [-60, 12],
        {"b": 12, "a": -60},
        tx.stats.exceeded(LEVELS, 50, gaps="unknown").isel(site=[1, 0]),
    ],
)
def test_a_fade_is_the_level_below_each_sites_clear_sky(clear_sky):
    with dask.config.set(scheduler=never):
        lazy = tx.stats.as_attenuation(LEVELS.chunk(time=2), clear_sky)
    in_memory = tx.stats.as_attenuation(LEVELS, clear_sky)
    assert (lazy.chunks, in_memory.chunks) == (((2,), (2, 2, 2)), None)
    for found in (lazy, in_memory):
        xr.testing.assert_equal(found, LEVELS.copy(data=FADES))
        assert (found.name, found.attrs["units"]) == ("attenuation", "dB")
        assert tx.stats.fade_duration(found, 1.5, 0, gaps="unknown")["fades"].values.tolist() == [
            1,
            1,
        ]


def test_members_are_independent():
    members = xr.concat([LEVELS, LEVELS + 7], pd.Index([1, 2], name="model"))
    np.testing.assert_array_equal(tx.stats.as_attenuation(members), [FADES, FADES])
    np.testing.assert_array_equal(tx.stats.as_attenuation(members, [-60, 12]), [FADES, FADES - 7])


def test_a_log_is_snapped():
    log = LEVELS.sel(site="a").to_series().dropna()
    with pytest.warns(tx.InputWarning, match="left 1 of 6 steps as gaps"):
        np.testing.assert_array_equal(tx.stats.as_attenuation(log, -59), FADES[0] + 1)


def test_time_out_of_view_stays_out_of_view():
    moving = LEVELS.assign_attrs(gaps="out of view")
    found = tx.stats.exceedance(tx.stats.as_attenuation(moving), 1)
    np.testing.assert_allclose(found["in_view"], [500 / 6, 100])


def test_a_level_that_was_made_from_an_attenuation(three_links):
    total = tx.synthesize(three_links, "30d", step="5min", seed=1)["total"]
    for attenuation in (total, total.rename("level"), LEVELS.rename("Fade (dB)")):
        with pytest.raises(tx.InputError, match="is an attenuation already.*rename it to 'level'"):
            tx.stats.as_attenuation(attenuation)
    for level in (15 - total, (15 - total).rename("level"), (15 - total).compute()):
        np.testing.assert_allclose(tx.stats.as_attenuation(level, 15), total, atol=1e-5)


@pytest.mark.parametrize(
    ("clear_sky", "words"),
    [
        ("mean", "must be 'median' or a level"),
        (None, "clear_sky is missing"),
        (np.inf, "must be a finite number"),
        ([1, 2, 3], r"has the shape \(3,\)"),
        ({"a": 1}, "cannot be matched"),
        (LEVELS.fillna(0), "varies in time"),
    ],
)
def test_refusals(clear_sky, words):
    with pytest.raises(tx.InputError, match=words):
        tx.stats.as_attenuation(LEVELS, clear_sky)


def test_linear_units_are_a_warning():
    with pytest.warns(tx.InputWarning, match="'mW', and were taken to be in dB"):
        tx.stats.as_attenuation(LEVELS.assign_attrs(units="mW"))
    tx.stats.as_attenuation(LEVELS.assign_attrs(units="dBm"))  # a warning would be an error


def test_a_clear_sky_in_other_units_is_refused():
    times = {"time": pd.date_range("2030", periods=3, freq="s")}
    levels = xr.DataArray([-60.0, -64, -60], times, attrs={"units": "dBm"})
    with pytest.raises(tx.InputError, match="clear_sky is in dBW, and the levels in dBm"):
        tx.stats.as_attenuation(levels, xr.DataArray(-90.0, attrs={"units": "dBW"}))


def test_the_median_can_be_given_back_although_a_channel_is_dead():
    times = {"site": ["live", "dead"], "time": pd.date_range("2030", periods=3, freq="s")}
    levels = xr.DataArray([[-60.0, -64, -60], [np.nan] * 3], times, attrs={"units": "dBm"})
    found = tx.stats.as_attenuation(levels, tx.stats.exceeded(levels, 50).compute().fillna(0))
    np.testing.assert_allclose(found, [[0, 4, 0], [np.nan] * 3], atol=0.011)
