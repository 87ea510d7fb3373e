"""What the commands and the page say of a network, and of levels beyond the model's range."""

import shlex

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx
from tropo_xr.cli import main
from tropo_xr.studies.days import choose_fade

from .conftest import GATEWAYS, USERS

LINK = "one.csv --frequency 20 --satellite-lon 13"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "one.csv").write_text("name,lat,lon\nLyon,45.8,4.8\n")

    def printed(line):
        assert main(shlex.split(line)) == 0
        return capsys.readouterr().out

    return printed


def test_predict_gives_the_service_of_a_dish(command):
    values = {"eirp": 58, "antenna_diameter": 0.6, "system_temperature": 200, "symbol_rate": 200}
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in values.items())
    line = f"predict {LINK} {flags} --implementation-loss 1 --percent 1 0.1 0.001"
    link = tx.read_links("one.csv", frequency=20, satellite_lon=13, **values)
    service = tx.capacity(link, margin=0.5, implementation_loss=1)
    printed = command(line)
    assert f"{service['availability'].item():.4f}" in printed
    assert f"{service['mean_bit_rate'].item():.1f}" in printed
    command(f"{line} -o out.csv")
    table = pd.read_csv("out.csv")
    levels = pd.Series(table["cnr"].values, pd.date_range("2030", periods=3, freq="s"))
    carried = 200 * tx.acm(levels, margin=0.5, implementation_loss=1)["efficiency"].values
    np.testing.assert_allclose(table["bit_rate"], carried, rtol=1e-6)
    assert carried[0] > carried[1] > carried[2] == 0
    assert f"{carried[1]:.1f}" in printed
    command(f"predict {LINK} {flags} --percent 1 -o one_row.csv")
    assert f"{table['cnr'][0]:.2f}" in command("predict one_row.csv --percent 1")


def test_fades_beyond_the_model_are_marked(command):
    series = "--duration 10y --step 2min --seed 1 --distribution exact -q"
    printed = command(f"fades {LINK} {series} --above 5 --peak 25 300 --count 4 -o out")
    table = pd.read_csv("out/fades.csv")
    limit = tx.predict(tx.read_links("one.csv", frequency=20, satellite_lon=13), 0.001)["total"]
    assert table["beyond_model"].tolist() == (table["peak"] > limit.item()).tolist()
    assert 0 < table["beyond_model"].sum() < 4
    for peak, is_beyond in zip(table["peak"], table["beyond_model"], strict=True):
        assert (f"{peak:.2f}†" in printed) == is_beyond
    assert "0.0005†" in command(f"predict {LINK} --percent 1 0.0005")


def test_the_day_shown_has_no_fade_beyond_the_model():
    values = np.zeros((1, 24 * 20))
    values[0, [50, 55, 200, 300]] = 149, 29, 25, 10
    time = pd.date_range("2030", periods=values.size, freq="h")
    fades = tx.stats.deepest_events(xr.DataArray(values, {"site": ["A"], "time": time}), 3)
    chosen = choose_fade(fades, xr.DataArray([30.0], {"site": ["A"]}))
    assert (chosen.peak, chosen.time) == (25, time[200])
    assert choose_fade(fades, xr.DataArray([5.0], {"site": ["A"]})).peak == 149


def test_the_cnr_of_a_stored_run_is_exported(command):
    command(f"synth {LINK} --clear-sky-cnr 15 --duration 1h --seed 1 -q -o a.zarr")
    command("export a.zarr --variable cnr -o a.csv")
    expected = tx.budget(tx.open_dataset("a.zarr"))["cnr"][0]
    np.testing.assert_allclose(pd.read_csv("a.csv")["Lyon"], expected, atol=1e-3)


def test_all_hidden_sites_are_named():
    with pytest.raises(tx.InputError, match="site 'B': .* hidden from site 'C' as well"):
        tx.links(name=list("ABC"), lat=40, lon=[0, 120, -120], frequency=20, satellite_lon=0)


@pytest.mark.slow
def test_the_report_joins_the_hops(run, tmp_path):
    stormy = run.drop_vars("cnr").compute()
    for name in ("total", "rain"):
        stormy[name][0, 100:130] += 200
    tx.report.write(stormy, tmp_path / "page.html", sites=["Paris"], tables=tmp_path)
    page = (tmp_path / "page.html").read_text("utf-8")
    assert f"{stormy['total'].max().item():.1f}†" in page
    assert "The model's range there ends" in page

    signal = tx.budget(stormy)
    with pytest.warns(tx.InputWarning, match="the delay of 30 s is rounded up to 300 s"):
        feeds = tx.switch(signal.sel(site=GATEWAYS), -2.85 + 3, 1, delay=30, hysteresis=1)
    assert "The switch takes 300 s" in page
    assert "so 300 s here and not 30 s" in page
    assert f"The {len(GATEWAYS)} uplinks as N gateways" in page
    link = tx.end_to_end(feeds, signal.sel(site=USERS))
    expected = tx.stats.throughput(tx.acm(link["cnr"], margin=0.5)).min("feed")
    table = pd.read_csv(tmp_path / "end_to_end.csv").query("percent == 99").set_index("spares")
    np.testing.assert_allclose(table["mean_bit_rate"][1], expected["mean_bit_rate"], rtol=1e-6)
    assert (table["availability"][0].values < table["availability"][1].values).all()
    section = page.partition("<h2>End to end")[2].partition("<h2>")[0]
    assert f"{expected['availability'][0].item():.3f}" in section
