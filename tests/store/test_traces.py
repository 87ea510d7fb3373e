import csv

import numpy as np
import pandas as pd
import pytest

import tropo_xr as tx

NAMES = ["<b>x", "=1+1", "../a"]


@pytest.fixture(scope="module")
def run():
    links = tx.links(
        name=NAMES, lat=[43.6, 1.35, -23.5], lon=[1.44, 103.8, 313.4], altitude=0.15, frequency=20, elevation=35
    )
    return tx.synthesize(links, "1h", step=2, seed=1, chunks={"time": 700})


def test_csv_keeps_names_as_text_and_gaps_empty(run, tmp_path):
    gappy = run.assign(total=run["total"].where(run["time"] != run["time"][3]))
    (path,) = tx.export(gappy, tmp_path / "out.csv")
    header, *rows = csv.reader(path.read_text().splitlines())
    assert header == ["time", "<b>x", "'=1+1", "../a"]
    assert rows[3] == ["2000-01-01T00:00:06", "", "", ""]
    np.testing.assert_allclose(pd.read_csv(path, index_col=0).T, gappy["total"], atol=6e-5)
    with pytest.raises(tx.InputError, match="exists"):
        tx.export(run, path)
    with pytest.raises(tx.InputError, match="has gaps"):
        tx.export(gappy, tmp_path / "traces", format="sns3")
    assert not list((tmp_path / "traces").iterdir())


@pytest.mark.parametrize(("tick", "per_sample"), [("1s", 2), ("0.5s", 4), (2, 1)])
def test_opensand_counts_ticks(run, tmp_path, tick, per_sample):
    paths = tx.export(run.isel(time=slice(100, 900)), tmp_path, format="opensand", variable="vapour", tick=tick)
    assert [path.relative_to(tmp_path).as_posix() for path in paths] == ["1_b_x.txt", "2_1_1.txt", "3_a.txt"]
    ticks, loss = zip(*(line.split(" ") for line in paths[1].read_text().splitlines()), strict=True)
    assert list(map(int, ticks)) == list(range(0, 800 * per_sample, per_sample))
    np.testing.assert_allclose(np.array(loss, float), run["vapour"][1, 100:900], atol=6e-5)


@pytest.mark.parametrize(("kind", "columns"), [("sns3", 2), ("sns3-forward", 3)])
def test_sns3(run, tmp_path, kind, columns):
    *traces, index = tx.export(run.isel(time=slice(100, None)), tmp_path, format=kind)
    rows = np.fromfile(traces[2], "<f4").reshape(-1, columns)
    np.testing.assert_array_equal(rows.T, [2 * np.arange(1700), run["total"][2, 100:], np.zeros(1700)][:columns])
    assert index.read_text().endswith("\n3 3_a.dat -23.500000 -46.600000 150.0\n")


def test_times_that_a_format_cannot_hold_are_refused(toulouse, tmp_path):
    for duration, step, kind, message in (
        ("1y", 1, "sns3", "float32"),
        ("1d", 0.1, "sns3", "float32"),
        ("1h", 0.1, "opensand", "ticks"),
    ):
        with pytest.raises(tx.InputError, match=message):
            tx.export(tx.synthesize(toulouse, duration, step=step), tmp_path, format=kind)
    assert not list(tmp_path.iterdir())
