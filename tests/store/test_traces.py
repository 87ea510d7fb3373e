import csv

import numpy as np
import pandas as pd
import pytest

import tropo_xr as tx

NAMES = ["<b>x", "=1+1", "../a"]


@pytest.fixture(scope="module")
def run():
    links = tx.links(
        name=NAMES,
        lat=[43.6, 1.35, -23.5],
        lon=[1.44, 103.8, 313.4],
        altitude=0.15,
        frequency=20,
        elevation=35,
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
    paths = tx.export(
        run.isel(time=slice(100, 900)), tmp_path, format="opensand", variable="vapour", tick=tick
    )
    assert [path.relative_to(tmp_path).as_posix() for path in paths] == [
        "1_b_x.txt",
        "2_1_1.txt",
        "3_a.txt",
    ]
    ticks, loss = zip(*(line.split(" ") for line in paths[1].read_text().splitlines()), strict=True)
    assert list(map(int, ticks)) == list(range(0, 800 * per_sample, per_sample))
    np.testing.assert_allclose(np.array(loss, float), run["vapour"][1, 100:900], atol=6e-5)


@pytest.mark.parametrize(("kind", "columns"), [("sns3", 2), ("sns3-forward", 3)])
def test_sns3(run, tmp_path, kind, columns):
    *traces, index = tx.export(run.isel(time=slice(100, None)), tmp_path, format=kind)
    rows = np.fromfile(traces[2], "<f4").reshape(-1, columns)
    np.testing.assert_array_equal(
        rows.T, [2 * np.arange(1700), run["total"][2, 100:], np.zeros(1700)][:columns]
    )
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


def sns3_reads(folder, index, columns, terminal, seconds):
    """As the simulator does: it finds the file in an index, and interpolates towards the next row."""
    _, name, *_ = (folder / index).read_text().splitlines()[terminal].split()
    rows = np.fromfile(folder / name, "<f4").reshape(-1, columns)
    (t0, a0), (t1, a1) = (rows[int(seconds // rows[1, 0]) + ahead, :2] for ahead in (0, 1))
    return 10 * np.log10(np.interp(seconds, [t0, t1], [10 ** (a0 / 10), 10 ** (a1 / 10)]))


def test_sns3_gets_both_directions_of_a_terminal_up_to_the_last_moment(tmp_path):
    links = tx.links(
        name=["A up", "B", "A", "B up"],
        lat=[43, 1, 43, 1],
        lon=[1, 103, 1, 103],
        frequency=[30, 20, 20, 30],
        elevation=35,
    )
    run = tx.synthesize(links, "100s", step=2, seed=1, variables="total", chunks={"time": 16})
    paths = tx.export(run, tmp_path, format="sns3-terminal", uplinks=["A up", "B up"])
    assert len(set(paths)) == len(list(tmp_path.iterdir())) == 6
    for terminal, name in enumerate("BA"):
        for way, columns, site in (("fwddwn", 3, name), ("rtnup", 2, f"{name} up")):
            found = [
                sns3_reads(tmp_path, f"UT_fading_{way}_traces.txt", columns, terminal, t)
                for t in (0, 40, 99.9)
            ]
            np.testing.assert_allclose(found, run["total"].sel(site=site)[[0, 20, 49]], rtol=1e-5)

    with pytest.warns(tx.InputWarning, match="--uplinks"):
        assert len(tx.export(run, tmp_path / "each", format="sns3-terminal")) == 10
    for options, message in (
        ({"uplinks": "A up"}, "that of 'B' has 2 and 0"),
        ({"uplinks": ["A upp"]}, "did you mean 'A up'"),
        ({"uplinks": "A up", "format": "sns3"}, "for the format sns3-terminal"),
    ):
        with pytest.raises(tx.InputError, match=message):
            tx.export(run, tmp_path / "refused", **{"format": "sns3-terminal"} | options)
    assert not (tmp_path / "refused").exists()


def test_a_site_alone_is_a_terminal_with_one_series_both_ways(run, tmp_path):
    down, up, *indexes = tx.export(run.isel(site=2), tmp_path, format="sns3-terminal")
    loss = np.append(run["total"][2], run["total"][2, -1])
    np.testing.assert_array_equal(
        np.fromfile(up, "<f4").reshape(-1, 2).T, [2 * np.arange(1801), loss]
    )
    np.testing.assert_array_equal(
        np.fromfile(down, "<f4").reshape(-1, 3).T, [2 * np.arange(1801), loss, 0 * loss]
    )
    assert indexes[0].read_text() == "1 1_a_fwddwn.dat -23.500000 -46.600000 150.0\n"
