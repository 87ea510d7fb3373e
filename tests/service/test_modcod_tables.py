import numpy as np
import pandas as pd
import pytest

import tropo_xr as tx
from tropo_xr.cli import main

LINK = {"lat": 43.6, "lon": 1.44, "frequency": 20, "elevation": 35}
ROWS = [("QPSK 1/2", 1.0, 1.0), ("8PSK 2/3", 2.0, 6.6), ("16APSK 3/4", 3.0, 10.2)]


def bit_rate(modcods):
    return tx.capacity(tx.links(**LINK, clear_sky_cnr=12, symbol_rate=100), modcods=modcods)[
        "mean_bit_rate"
    ].item()


@pytest.mark.filterwarnings("ignore:.*ignored")
@pytest.mark.parametrize("name", ["m0", "m1", "m2", "m3", "m4", "w3"])
def test_published_forms(shared, name):
    [path] = (shared / "cases/satcom").glob(f"{name}_*")
    assert bit_rate(path) == pytest.approx(297.8, abs=0.05)


@pytest.mark.parametrize(
    "titles",
    [
        (
            "MODCOD",
            "Spectral Efficiency [bit/symbol]",
            "Ideal Es/N0 [dB] for FECFRAME length = 64 800",
        ),
        ("Mode", "Spec. Eff.", "Required C/N (dB)"),
        ("MCS", "SE (b/s/Hz)", "SNR threshold"),
        ("modcod_name", "bits_per_symbol", "esno_db"),
    ],
)
def test_titles(titles):
    assert bit_rate(pd.DataFrame(ROWS, columns=titles)) == pytest.approx(297.8, abs=0.05)


def test_a_name_gives_the_efficiency_if_nothing_else_does():
    with pytest.warns(tx.InputWarning, match="bits times code rate"):
        found = bit_rate(pd.DataFrame(ROWS, columns=["name", "x", "Es/N0"]).drop(columns="x"))
    assert found == pytest.approx(297.8, abs=0.05)


@pytest.mark.slow
def test_any_title_can_be_renamed(tmp_path):
    pd.DataFrame(ROWS, columns=["name", "gives", "needs"]).to_csv(
        path := tmp_path / "modem.csv", index=False
    )
    with pytest.raises(tx.InputError, match="threshold.*--modcods-columns"):
        bit_rate(path)
    renamed = tx.table(path, columns={"gives": "efficiency", "needs": "threshold"})
    assert bit_rate(renamed) == pytest.approx(297.8, abs=0.05)
    line = "coverage --bbox 1.44 43.6 2 44 --frequency 20 --elevation 35 --clear-sky-cnr 12 --symbol-rate 100"
    options = [
        "--acm-margin",
        "0",
        "--modcods",
        str(path),
        "--modcods-columns",
        "gives=efficiency",
        "needs=threshold",
    ]
    assert main([*line.split(), *options, "-o", str(tmp_path / "a.nc")]) == 0
    assert tx.open_dataset(tmp_path / "a.nc")["mean_bit_rate"][0, 0] == pytest.approx(
        297.8, abs=0.05
    )


def test_a_table_too_long_to_be_of_modcods_is_refused():
    with pytest.raises(tx.InputError, match="20,000"):
        bit_rate(pd.DataFrame({"efficiency": np.arange(1, 30_000), "threshold": 1}))


@pytest.mark.parametrize(
    ("columns", "name", "expected"),
    [
        ({"EIRP (W)": 1000}, "eirp", 30),
        ({"EIRP (kW)": 100}, "eirp", 50),
        ({"EIRP (dBW/MHz)": 30, "symbol rate": 100}, "eirp", 50),
        ({"Tsys (dBK)": 30}, "system_temperature", 1000),
    ],
)
def test_units_of_a_budget(columns, name, expected):
    assert tx.read_links(pd.DataFrame([LINK | columns]))[name].item() == pytest.approx(expected)
