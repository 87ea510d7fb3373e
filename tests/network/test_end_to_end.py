import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx

from .conftest import GATEWAYS, USERS, network, signal


def hops(run):
    return run.sel(site=GATEWAYS), run.sel(site=USERS)


def summed(up, down):
    return -10 * np.log10(10 ** (-up.astype(float) / 10) + 10 ** (-down.astype(float) / 10))


def test_roddys_transponder():
    """Satellite Communications, fourth edition, example 12.19: 6/4 GHz, with no other losses."""
    distance = 10 ** (196.7 / 20) * 299_792_458 / (4 * np.pi * 4e9)  # from the downlink's loss
    flux = -67.5 - 11  # dBW/m² at saturation, less the input back-off
    links = tx.links(
        name=["up", "down"],
        lat=45,
        lon=[0, 10],
        elevation=30,
        frequency=[6, 4],
        eirp=[flux + 10 * np.log10(4 * np.pi * distance**2), 26.6 - 6],
        figure_of_merit=[-11.6, 40.7],
        system_temperature=[np.nan, 100],
        distance=distance / 1000,
        symbol_rate=1,
    )
    run = tx.synthesize(links, "1h", step="1min", seed=1, variables=["total", "scintillation"])
    run = run.compute()
    # The book has no air. Beside so hot a receiver, the loss of the sky's noise changes no G/T.
    clear = run.assign(total=0 * run["total"], scintillation=0 * run["total"])
    clear = tx.budget(clear.assign(system_temperature=("site", [np.nan, 1e5])))
    np.testing.assert_allclose(clear["cnr"][:, 0] + 60, [101.5, 93.2], atol=0.05)
    link = tx.end_to_end(clear.sel(site="up"), clear.sel(site="down"))
    np.testing.assert_allclose(link["cnr"] + 60, 92.6, atol=0.05)


@pytest.mark.parametrize("dtype", [np.float32, float])
def test_the_sum_holds_at_any_depth_and_keeps_gaps(dtype):
    time = {"time": pd.date_range("2030", periods=70, freq="s")}
    up, down = np.random.default_rng(1).uniform(-900, 60, (2, 70)).astype(dtype)
    down[:30] = up[:30] + np.linspace(-20, 20, 30)
    up[3] = down[68] = np.nan
    found = tx.end_to_end(xr.DataArray(up, time), pd.Series(down, time["time"]))["cnr"]
    assert found.dtype == dtype
    np.testing.assert_allclose(found, summed(up, down), rtol=2e-7, atol=1e-5)


def test_plain_uplinks_through_both_transponders(run, no_compute):
    up, down = hops(run)
    with no_compute():
        levelled = tx.end_to_end(up, down)["cnr"]
        linear = tx.end_to_end(up, down, transponder="linear")["cnr"]
    assert levelled.dims == ("gateway", "site", "time")
    assert levelled["gateway"].values.tolist() == GATEWAYS
    assert levelled["beam"].values.tolist() == down["beam"].values.tolist()
    first, second = up["cnr"].values[:, None], down["cnr"].values
    np.testing.assert_allclose(levelled, summed(first, second), atol=1e-4)
    # Power control holds the Es/N0 of clear sky through the first 3 dB.
    total = up["total"].values[:, None]
    clear = np.array([pd.Series(row).round(4).mode()[0] for row in first[:, 0]])[:, None, None]
    assert (total > 10).any()
    np.testing.assert_allclose(linear, summed(first, second - (clear - first)), atol=3e-4)


@pytest.mark.parametrize("suffix", ["zarr", "nc"])
def test_a_study_through_stores(run, suffix, tmp_path):
    up, down = hops(run)
    feeds = tx.switch(up, threshold=14, spares=1, delay="5min", hysteresis=1)
    tx.write(feeds, tmp_path / f"feeds.{suffix}")
    stored = tx.open_dataset(tmp_path / f"feeds.{suffix}")
    link = tx.end_to_end(stored, down, transponder="linear")
    plain = tx.end_to_end(up, down, transponder="linear")["cnr"].values
    carried = np.take_along_axis(plain, feeds["gateway"].values[:, None], 0)
    np.testing.assert_array_equal(link["cnr"], carried)

    link = tx.end_to_end(feeds, down)
    lazy = tx.stats.throughput(tx.acm(link["cnr"], implementation_loss=1))
    (result,) = tx.compute(lazy, checkpoint=tmp_path / "study")
    tx.write(link, tmp_path / f"link.{suffix}")
    back = tx.open_dataset(tmp_path / f"link.{suffix}")["cnr"].compute()
    rates = tx.acm(back, implementation_loss=1)["bit_rate"]
    assert result["mean_bit_rate"].dims == ("feed", "site")
    np.testing.assert_allclose(result["mean_bit_rate"], rates.astype(float).mean("time"), rtol=1e-6)


def test_large_networks_get_shorter_chunks(run, monkeypatch):
    whole = tx.end_to_end(*hops(run))["cnr"]
    monkeypatch.setattr("tropo_xr.network.transponder.CHUNK_VALUES", 6000)
    cut = tx.end_to_end(*hops(run))["cnr"]
    assert 6 * max(cut.chunksizes["time"]) <= 6000
    np.testing.assert_array_equal(cut, whole)


@pytest.mark.slow
def test_members_are_matched_by_label(run):
    each = [run, signal(seed=2, dish=1.2)]
    both = xr.concat(each, pd.Index(["x", "y"], name="member"), data_vars="all")
    up, down = hops(both)
    link = tx.end_to_end(tx.switch(up, 14, 1), down.isel(member=[1, 0]), transponder="linear")
    assert link["cnr"].dims == ("member", "feed", "site", "time")
    for member, alone in zip("xy", each, strict=True):
        first, second = hops(alone)
        expected = tx.end_to_end(tx.switch(first, 14, 1), second, transponder="linear")
        np.testing.assert_array_equal(link["cnr"].sel(member=member), expected["cnr"])


def test_a_return_link_has_its_feeds_on_the_way_down(run):
    up, down = hops(run)
    feeds = tx.switch(down, 8, 1)
    link = tx.end_to_end(up, feeds)["cnr"]
    assert link.dims == ("gateway", "feed", "time")
    np.testing.assert_allclose(
        link, summed(up["cnr"].values[:, None], feeds["cnr"].values), atol=1e-4
    )


@pytest.mark.slow
def test_refusals(run):
    up, down = hops(run)
    other = signal(seed=2).sel(site=USERS)
    slower = tx.budget(down.assign_coords(symbol_rate=("site", [200, 100])))
    cases = [
        (down, up, "up holds a downlink"),
        (up, run, "down holds an uplink"),
        (up, slower, "200 MBd and the downlinks 100, 200 MBd"),
        (up, down.isel(time=slice(1, None)), "same times"),
        (up.compute(), other.compute(), "different runs"),
        (up["cnr"], other["cnr"], "different runs"),
        (tx.switch(up, 14, 1), other, "different runs"),
    ]
    for first, second, words in cases:
        with pytest.raises(tx.InputError, match=words):
            tx.end_to_end(first, second)
    with pytest.raises(tx.InputError, match="did you mean 'levelled'"):
        tx.end_to_end(up, down, transponder="leveled")


def test_g_over_t_comes_from_the_dish():
    """A dish of 1 m has 44.2 dBi at 20 GHz with an efficiency of 0.6, and 200 K are 23.0 dBK."""
    found = tx.budget(tx.predict(network(1.0, antenna_efficiency=0.6), 1))
    stated = network(1.0, antenna_efficiency=0.6, figure_of_merit=44.21 - 23.01)
    np.testing.assert_allclose(found["cnr"], tx.budget(tx.predict(stated, 1))["cnr"], atol=0.01)
    small, large = (
        tx.capacity(network(dish))["mean_bit_rate"].sel(site=USERS) for dish in (0.4, 1)
    )
    assert (small < large).all()


def test_the_default_dish_gives_no_g_over_t():
    with pytest.raises(tx.InputError, match="antenna_diameter beside system_temperature"):
        tx.capacity(network(dish=None))
    link = tx.links(lat=45, lon=1, frequency=20, satellite_lon=13, eirp=58, symbol_rate=200)
    with pytest.raises(tx.InputError, match="antenna_diameter beside system_temperature"):
        tx.capacity(link.assign(system_temperature=200))
    # A dish of the default size counts if it is given, also behind links that took the default.
    users = network(1.0).sel(site=USERS).drop_vars("figure_of_merit")
    joined = xr.concat([link.assign(figure_of_merit=("site", [20])), users], "site")
    np.testing.assert_allclose(
        tx.capacity(joined)["mean_bit_rate"][1:], tx.capacity(users)["mean_bit_rate"]
    )


def test_acm_names_an_attenuation_and_takes_a_series(run):
    total = run["total"].sel(site="Lyon", drop=True).reset_coords(drop=True)
    for series in (total, total.compute(), total[:20].compute(), total.to_series()):
        with pytest.warns(tx.InputWarning, match="total is an attenuation"):
            tx.acm(series)
        expected = tx.acm(15 - total[: len(series)])["efficiency"]
        np.testing.assert_array_equal(tx.acm(15 - series)["efficiency"], expected)
