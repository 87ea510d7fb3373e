"""Forward and return links, spares of one band, and sweeps of a budget."""

import html
import io
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx
from tropo_xr.studies.hops import NetworkHops

SERIES = {"duration": "3d", "step": "5min", "seed": 1}
TWO_WAY = """name,lat,lon,frequency,clear_sky_cnr,system_temperature,role
Madrid up,40.4,-3.7,48,16,,gateway
Rome up,41.9,12.5,50,16,,gateway
Madrid down,40.4,-3.7,38,14,300,gateway
Rome down,41.9,12.5,40,14,300,gateway
Lyon down,45.8,4.8,20,12,200,terminal
Lyon up,45.8,4.8,30,10,,terminal
Tours up,47.4,0.7,30,4,,terminal
"""
UP, DOWN = ["Madrid up", "Rome up"], ["Madrid down", "Rome down"]
SHELL = {"altitude": 1200, "inclination": 88, "satellites": 120, "planes": 10, "phasing": 1}


def two_way(*dropped):
    table = pd.read_csv(io.StringIO(TWO_WAY)).drop(columns=list(dropped))
    return tx.read_links(table, satellite_lon=9, symbol_rate=100)


def signal_of(links):
    return tx.budget(tx.synthesize(links, **SERIES))


def text_of(path):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", path.read_text("utf-8"))).split())


@pytest.mark.parametrize("dropped", [(), ("role",)])
def test_a_terminal_is_no_spare(dropped):
    mixed = signal_of(two_way(*dropped)).sel(site=[*UP, "Lyon up"])
    with (
        pytest.warns(tx.InputWarning, match="30 and 50 GHz")
        if dropped
        else pytest.raises(tx.InputError, match=r"'terminal'.*sel")
    ):
        tx.switch(mixed, 6, 1)
    np.testing.assert_array_equal(tx.switch(mixed, 6, 0)["cnr"], mixed["cnr"])
    feeds = tx.switch(mixed.sel(site=UP), 6, 1)
    assert ("Took all 2 links as gateways" in feeds.attrs.get("interpretation", "")) == bool(
        dropped
    )


@pytest.mark.parametrize("role", [None, "gateway"])
def test_gateways_in_two_bands_are_switched_with_a_warning(role):
    links = tx.links(
        lat=[40, 45], lon=9, elevation=35, frequency=[27.5, 35], clear_sky_cnr=[3, 40], role=role
    )
    signal = signal_of(links)
    with pytest.warns(tx.InputWarning, match=r"different bands, at 27\.5 and 35 GHz"):
        feeds = tx.switch(signal, 6, 1)
    np.testing.assert_array_equal(feeds["cnr"][0, 1:], signal["cnr"][1, 1:])


@pytest.mark.parametrize("role", [None, ["gateway", "gateway", "terminal", "terminal"]])
@pytest.mark.parametrize("frequency", [[42.5, 47.2, 37.5, 30], [28, 30, 24.5, 14]])
def test_other_links_do_not_split_the_band_of_the_gateways(frequency, role):
    links = tx.links(
        lat=[40, 42, 44, 46], lon=9, elevation=35, frequency=frequency, uplink=[1, 1, 0, 1],
        role=role,
    )  # fmt: skip
    assert NetworkHops.of(links).gateway_uplinks.tolist() == [0, 1]


def test_a_single_series_shows_its_roles():
    with pytest.raises(tx.InputError, match="2 of them have the role 'terminal'"):
        tx.switch(signal_of(two_way())["cnr"].sel(site=["Lyon up", "Tours up"]), 6, 1)


@pytest.mark.parametrize("dropped", [(), ("role",)])
def test_links_are_sorted_into_hops_in_any_order(dropped):
    links = two_way(*dropped).isel(site=np.random.default_rng(1).permutation(7))
    hops = NetworkHops.of(links)
    kinds = "gateway_uplinks", "gateway_downlinks", "terminal_uplinks", "terminal_downlinks"
    found = [sorted(links["site"].values[getattr(hops, kind)]) for kind in kinds]
    assert found == [UP, DOWN, ["Lyon up", "Tours up"], ["Lyon down"]]
    assert len(hops.choices) == len(dropped)


def test_a_role_overrides_the_guess():
    links = two_way().sel(site=["Lyon up", "Tours up", "Rome down"])
    assert NetworkHops.of(links).terminal_uplinks.tolist() == [0, 1]
    guessed = NetworkHops.of(links.drop_vars("role"))
    assert guessed.gateway_uplinks.tolist() == [0, 1]
    assert "took 2 (Lyon up, Tours up) as gateways" in guessed.choices[0]


@pytest.mark.slow
def test_the_report_keeps_forward_and_return_links_apart(tmp_path):
    run = tx.synthesize(two_way("role"), **SERIES)
    tx.report.write(run, tmp_path / "a.html", tables=tmp_path / "a.nc", sites=["Lyon up"])
    tables, signal = xr.load_datatree(tmp_path / "a.nc"), tx.budget(run)
    assert tables["end_to_end"]["site"].values.tolist() == ["Lyon down"]
    back = tables["return_link"].to_dataset().sel(spares=0)
    for terminal in ("Lyon up", "Tours up"):
        noise = 10 ** (-signal["cnr"].sel(site=DOWN) / 10) + 10 ** (
            -signal["cnr"].sel(site=terminal, drop=True) / 10
        )
        efficiency = tx.acm(-10 * np.log10(noise), margin=0.5)["efficiency"].mean("time")
        found = back["mean_efficiency"].sel(site=terminal).item()
        assert found == pytest.approx(efficiency.min().values, rel=1e-3)
    assumed = "3 (Lyon down, Lyon up, Tours up) as terminals"
    assert assumed in tables.attrs["interpretation"]
    assert assumed in text_of(tmp_path / "a.html")
    assert "P spares. They are Madrid up, Rome up." in text_of(tmp_path / "a.html")


def moving_hops(lat, lon):
    links = tx.links(
        name=["Up", "Down"], lat=[60, lat], lon=[10, lon], frequency=[28, 12], min_elevation=20,
        eirp=[60, 36], figure_of_merit=12, symbol_rate=100, system_temperature=[np.nan, 200],
    )  # fmt: skip
    return tx.synthesize(links, "6h", step=60, seed=1, orbits=tx.walker(**SHELL))


@pytest.mark.slow
def test_hops_through_different_satellites_are_named():
    signal = tx.budget(moving_hops(57, 15))
    up, down = signal.sel(site=["Up"]), signal.sel(site=["Down"])
    first, second = signal["serving"].values
    share = 100 * (first != second)[(first >= 0) & (second >= 0)].mean()
    assert 5 < share < 95
    for hop in (up, tx.switch(up, 3, 0)):
        with pytest.warns(tx.InputWarning, match=f"different satellites for {share:.3g} %"):
            tx.end_to_end(hop, down)
    with pytest.warns(tx.InputWarning, match="not known whether they have the same satellite"):
        tx.end_to_end(up["cnr"], down["cnr"])
    together = tx.budget(moving_hops(60, 10))
    link = tx.end_to_end(together.sel(site=["Up"]), together.sel(site=["Down"]))
    assert (link["cnr"].notnull().values.ravel() == (first >= 0)).all()


def shares_on(path):
    section = re.search(r"Shares of all time(.*?)<h2>", path.read_text("utf-8"), re.DOTALL)[1]
    return np.array(re.findall(r"<td>([\d.]+)</td>", section), float).reshape(-1, 4)


@pytest.mark.slow
def test_the_shares_of_time_on_the_page_add_up(tmp_path):
    run = moving_hops(-20, 116)
    with pytest.warns(tx.InputWarning, match="different satellites for 100 %"):
        tx.report.write(run, tmp_path / "a.html", margin=0.6, sites=["Up"])
    assert "different satellites for 100 %" in text_of(tmp_path / "a.html")
    shares, total = shares_on(tmp_path / "a.html"), run["total"].values
    np.testing.assert_allclose(shares.sum(axis=1), [100] * 4, atol=0.002)
    counted = 100 * np.mean([total <= 0.6, total > 0.6, np.isnan(total)], axis=2).T
    np.testing.assert_allclose(shares[:2, :3], counted, atol=0.001)
    np.testing.assert_allclose(shares[2:, 2], counted[:, 2], atol=0.001)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*gaps")
def test_a_gap_of_a_fixed_link_is_unknown_on_the_page(tmp_path):
    run = tx.synthesize(two_way().isel(site=[0]), **SERIES, variables="total").compute()
    run["total"][:, -216:] = np.nan
    tx.report.write(run, tmp_path / "a.html", margin=4)
    shares = shares_on(tmp_path / "a.html")
    np.testing.assert_allclose(shares[:, 2:], [[0, 25]] * 2)
    np.testing.assert_allclose(shares.sum(axis=1), 100, atol=0.002)


LINK = {"lat": 42, "lon": 13.6, "satellite_lon": 9, "frequency": 30, "symbol_rate": 100}
UPLINK = LINK | {"eirp": 70, "figure_of_merit": 18}


@pytest.mark.parametrize(
    ("name", "values"),
    [("eirp", [70, 76]), ("symbol_rate", [50, 100]), ("power_control", [0, 3]), ("losses", [1, 2])],
)
def test_a_term_is_swept_after_a_run_as_before_it(name, values):
    links, swept = tx.links(**UPLINK), {name: xr.DataArray(values, {"k": ["a", "b"]})}
    before = signal_of(links.assign(swept))
    after = tx.budget(tx.synthesize(links, **SERIES).assign(swept))
    assert after["cnr"].dims == before["cnr"].dims
    np.testing.assert_array_equal(after["cnr"], before["cnr"])
    fades = (tx.switch(signal, 3, 0)["residual_fade"] for signal in (after, before))
    np.testing.assert_array_equal(*fades)
    np.testing.assert_array_equal(
        tx.budget(tx.predict(links, [1, 0.1]).assign(swept))["cnr"].transpose("k", "site", ...),
        tx.budget(tx.predict(links.assign(swept), [1, 0.1]))["cnr"].transpose("k", "site", ...),
    )


@pytest.mark.slow
def test_a_term_is_swept_after_a_run_of_moving_downlinks():
    run = moving_hops(57, 15)
    more = xr.DataArray([0, 6], dims="k")
    swept = tx.budget(run.assign(eirp=run["eirp"] + more))["cnr"]
    np.testing.assert_allclose(swept, more + tx.budget(run)["cnr"], atol=1e-4)


DISHES = xr.DataArray([1.2, 2.4], dims="dish")


@pytest.mark.parametrize(
    "links",
    [
        lambda: tx.links(**UPLINK).assign(antenna_diameter=DISHES),
        lambda: tx.links(**UPLINK, system_temperature=200).assign(antenna_diameter=DISHES),
        lambda: tx.links(**LINK, clear_sky_cnr=12).assign(antenna_diameter=DISHES),
        lambda: tx.links(**UPLINK, antenna_diameter=[1.2, 2.4]),
        lambda: tx.grid(**UPLINK).assign(antenna_diameter=DISHES),
    ],
)
def test_a_dish_that_is_swept_beside_a_given_signal_warns(links):
    with pytest.warns(tx.InputWarning, match="changes only the scintillation"):
        tx.capacity(links())


def test_a_dish_counts_if_the_signal_follows_it():
    by_dish = tx.links(**LINK, eirp=50, system_temperature=200).assign(antenna_diameter=DISHES)
    by_hand = tx.links(**UPLINK).assign(antenna_diameter=DISHES, eirp=60 + 20 * np.log10(DISHES))
    for links in (by_dish, by_hand):
        cnr = tx.budget(tx.predict(links, 1))["cnr"]
        assert cnr.diff("dish").item() == pytest.approx(6, abs=0.1)
