import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx
from tropo_xr.cli import main


def test_only_a_downlink_gains_sky_noise(shared):
    def at_a_tenth(**values):
        return tx.budget(
            tx.predict(tx.read_links(shared / "cases/satcom/s6_uplink_tsys.csv", **values), 0.1)
        )

    unsaid = at_a_tenth()
    np.testing.assert_allclose(unsaid["cnr"], [5.76, 7.42], atol=0.005)
    assert unsaid["uplink"].values.tolist() == [0, 1]
    with pytest.warns(tx.InputWarning, match="system_temperature is not used on an uplink"):
        np.testing.assert_allclose(at_a_tenth(uplink=True)["cnr"], 7.42, atol=0.005)
    with pytest.warns(tx.InputWarning, match="downlink without a system_temperature"):
        np.testing.assert_allclose(at_a_tenth(uplink="down")["cnr"], unsaid["cnr"])


@pytest.mark.parametrize(
    ("title", "cells"),
    [
        ("uplink", [True, False, None]),
        ("Uplink", ["yes", "No", ""]),
        ("uplink", [1, 0, np.nan]),
        ("Direction", ["Up", "DOWN", ""]),
        ("Link type", ["uplink", "down-link", ""]),
        ("UL/DL", ["UL", "DL", ""]),
    ],
)
def test_a_table_says_which_way(title, cells, tmp_path):
    table = pd.DataFrame({"name": list("abc"), "lat": 43.6, "lon": 1.44, title: cells})
    table.to_csv(tmp_path / "links.csv", index=False)
    for source in (table, tmp_path / "links.csv"):
        np.testing.assert_array_equal(
            tx.read_links(source, frequency=20, elevation=35)["uplink"], [1, 0, np.nan]
        )


def test_a_direction_that_is_none_is_refused(toulouse):
    with pytest.raises(tx.InputError, match="not 'forward'"):
        tx.capacity(toulouse.assign(clear_sky_cnr=9, uplink="forward"))


def test_the_command_says_which_way_it_took(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("name,lat,lon\nA,45,5\n")
    line = f"predict {tmp_path}/a.csv --frequency 30 --satellite-lon 13 --percent 0.1"
    line += " --eirp 70 --figure-of-merit 15 --symbol-rate 100"
    assert main([*line.split(), "--system-temperature", "500"]) == 0
    printed = capsys.readouterr()
    assert " 5.76 " in printed.out
    assert "as downlinks, with sky noise" in printed.err
    assert main([*line.split(), "--uplink"]) == 0
    printed = capsys.readouterr()
    assert " 7.42 " in printed.out
    assert "Took" not in printed.err


def test_an_implementation_loss_costs_its_decibels_whatever_the_interference(toulouse):
    link, table = (
        toulouse.assign(clear_sky_cnr=20, interference=15),
        pd.DataFrame({"threshold": [1, 6.6, 11, 13], "efficiency": [1, 2, 3, 4]}),
    )
    worse = table.assign(threshold=table["threshold"] + 2)
    cnr = tx.budget(tx.synthesize(link, "60d", step="1h", seed=1))["cnr"]
    xr.testing.assert_equal(
        tx.acm(cnr, modcods=table, implementation_loss=2), tx.acm(cnr, modcods=worse)
    )
    found = tx.capacity(link, modcods=table, implementation_loss=2)
    xr.testing.assert_equal(found, tx.capacity(link, modcods=worse))
    assert found["mean_efficiency"] < 3 < tx.capacity(link, modcods=table)["mean_efficiency"]
    with pytest.raises(tx.InputError, match="implementation_loss is -2 dB"):
        tx.acm(cnr, implementation_loss=-2)


def test_a_bit_rate_that_cannot_be_had_is_named(three_links):
    links = three_links.assign(clear_sky_cnr=15, symbol_rate=("site", [100, 200, np.nan]))
    cnr = tx.budget(tx.synthesize(links, "1h", seed=1))["cnr"]
    with pytest.warns(
        tx.InputWarning, match="bit_rate is NaN for the links that have no symbol_rate"
    ):
        tx.acm(cnr)
    for combined in (np.minimum(cnr[0], cnr[1]), cnr[:2].max("site")):
        with pytest.warns(tx.InputWarning, match="lost its symbol_rate"):
            assert "bit_rate" not in tx.acm(combined)
        service = tx.acm(combined.assign_coords(symbol_rate=50))
        np.testing.assert_allclose(service["bit_rate"], 50 * service["efficiency"])
