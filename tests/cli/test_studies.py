"""The commands' options for seasons, moving links, service and reports without a store."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx
from tropo_xr.cli import main

LINKS = "links.csv --frequency 20 --satellite-lon 13E"
MOVING = "links.csv --frequency 20 --min-elevation 30 --walker 55:60/6/1@1200"
BUDGET = "--eirp 58 --figure-of-merit 17 --symbol-rate 200"


def test_months(run, links):
    run(f"predict {LINKS} --percent 0.1 --by month -o months.csv")
    table = pd.read_csv("months.csv").query("site == 'Toulouse'").sort_values("month")
    np.testing.assert_allclose(
        table["total"], tx.predict(links, 0.1, by="month")["total"].sel(site="Toulouse"), 1e-4
    )
    run(f"synth {LINKS} --seasons --start 2031-07-01 --duration 1d --seed 1 -q -o run.zarr")
    expected = tx.synthesize(links, "1d", start="2031-07-01", seed=1, seasons=True)
    np.testing.assert_array_equal(tx.open_dataset("run.zarr")["total"], expected["total"])


def test_a_moving_run_is_stored_and_exported(run):
    run(f"synth {MOVING} --duration 6h --step 10s --seed 1 -o run.nc")
    hidden = tx.open_dataset("run.nc")["serving"].sel(site="Toulouse").values == -1
    assert 0 < hidden.mean() < 1
    assert (
        f"{hidden.sum():,} samples have no satellite"
        in run("export run.nc --sites Toulouse -o out.csv").err
    )
    np.testing.assert_array_equal(pd.read_csv("out.csv")["Toulouse"].isna(), hidden)
    assert (
        "INCLINATION:"
        in run("predict links.csv --frequency 20 --min-elevation 30 --walker 55/60", 1).err
    )


@pytest.mark.parametrize("command", ["report -o a.html", "fades --above 1 -o fades"])
def test_only_a_given_distance_is_named_as_unused(run, command):
    line = f"{command} {MOVING} --duration 6h --step 1min --seed 1 -q --overwrite"
    assert "distance" not in run(line).err
    assert "the given distance is not used" in run(f"{line} --distance 2000").err


def test_synth_sums_up_each_member_of_a_record(run):
    axes = {"model": ["A", "B"], "time": pd.date_range("2030", periods=12, freq="MS")}
    rain = xr.DataArray(np.outer([1, 9], np.ones(12)), axes, attrs={"units": "mm/day"})
    rain.rename("pr").to_netcdf("models.nc")
    line = f"synth {LINKS} --record models.nc --start 2030 --duration 20d --step 1h --seed 1"
    rows = [row.split() for row in run(f"{line} -o run.nc").out.splitlines()]
    levels = tx.stats.exceeded(tx.open_dataset("run.nc")["total"].sel(site="Toulouse"), 1).compute()
    for model in axes["model"]:
        expected = {"Toulouse", model, "1", f"{levels.sel(model=model).item():.2f}"}
        assert expected in map(set, rows)


def test_a_report_goes_from_the_table_to_the_page(run):
    options = (
        f"{MOVING} {BUDGET} --seasons --duration 3d --step 20s --seed 1 --sites Toulouse --margin 2"
    )
    run(f"report {options} --tables tables -o page.html")
    page = Path("page.html").read_text("utf-8")
    assert (
        page.index("Availability with")
        < page.index("Throughput, in Mbit/s")
        < page.index("<h2>Sites")
    )
    run(f"synth {options.partition(' --sites')[0]} -q -o run.zarr")
    stored = tx.open_dataset("run.zarr").sel(site="Toulouse")
    rate = tx.acm(tx.budget(stored)["cnr"], margin=0.5)["bit_rate"].mean().compute()
    assert pd.read_csv("tables/throughput.csv")["mean_bit_rate"][0] == pytest.approx(
        rate.item(), rel=1e-4
    )
    assert (
        "put the table first"
        in run("synth --record a.nc table.csv --duration 1d -o other.zarr", 1).err
    )
    assert "needs --duration" in run("report run.zarr --seasons -o other.html", 1).err


@pytest.mark.slow
def test_a_poor_rain_law_is_named_with_its_cure(run):
    Path("cornwall.csv").write_text(
        "name,lat,lon,frequency,elevation\nGoonhilly,50.05,-5.18,20,30\n"
    )
    command = "synth cornwall.csv --duration 1h -o run.zarr --overwrite"
    assert re.search(r"Goonhilly \(-4\d %\); --distribution exact", run(command).out)
    assert "rain law" not in " ".join(run(f"{command} --distribution exact"))


def test_coverage_draws_capacity(run):
    run(
        f"coverage --bbox 0 40 2 42 --resolution 1 --frequency 20 --satellite-lon 13 {BUDGET} -o map.nc"
    )
    link = tx.links(
        lat=41, lon=1, frequency=20, satellite_lon=13, eirp=58, figure_of_merit=17, symbol_rate=200
    )
    found = xr.open_dataset("map.nc")["mean_bit_rate"].sel(lat=41, lon=1).item()
    assert found == pytest.approx(tx.capacity(link, margin=0.5)["mean_bit_rate"].item(), rel=1e-5)


def test_fades_of_a_lazy_run_and_of_a_log(run):
    run(
        f"fades {LINKS} --duration 1y --seed 1 --above 3 --peak 8 12 --count 2 --sites Toulouse -o fades"
    )
    listed, trace = pd.read_csv("fades/fades.csv"), pd.read_csv("fades/1_Toulouse.csv")
    assert listed["peak"].between(8, 12).all()
    assert len(trace) == listed["duration"][0] + 600
    assert trace["Toulouse"][299] <= 3 < trace["Toulouse"][300:-300].min()
    assert (
        "hold only"
        in run("fades fades/1_Toulouse.csv --above 3 --peak 8 12 --padding 0 -o again").err
    )
    assert pd.read_csv("again/fades.csv")["start"].tolist() == [listed["start"][0]]


def test_verify_mends_what_its_advice_names(run):
    command = f"synth {LINKS} --duration 2h --seed 1 --variables total -q -o run.zarr"
    run(command)
    chunk = Path("run.zarr/total/c/0/0")
    sound = chunk.read_bytes()
    chunk.write_bytes(sound[:-9] + bytes(9))
    assert "--verify" in run("export run.zarr -o out.csv", 1).err
    run(f"{command} --verify")
    assert chunk.read_bytes() == sound


def test_packed_logs_and_received_levels(run):
    times = pd.date_range("2030", periods=9, freq="s", name="time")
    pd.DataFrame({"loss": [0, 0, 4, 7, 4, 0, 0, 0, 0], "rsl": -40}, times).to_csv("log.csv.gz")
    assert "--variable: loss, rsl" in run("fades log.csv.gz --above 3 -o fades", 1).err
    assert "received level" in run("fades log.csv.gz --variable rsl --above -45 -o fades", 1).err
    run("fades log.csv.gz --variable loss --above 3 --count 1 -o fades")
    assert pd.read_csv("fades/fades.csv").loc[0, ["duration", "peak"]].tolist() == [3, 7]


@pytest.mark.slow
def test_tables_replace_neither_a_run_nor_half_a_study(run):
    run("synth links.csv --frequency 20 --elevation 35 --duration 1d --step 1min -q -o run.nc")
    Path("tables").mkdir()
    Path("tables/throughput.csv").write_text("of another study")
    assert "holds series" in run("report run.nc -o page.html --tables run.nc --overwrite", 1).err
    run("report run.nc --sites Toulouse -o page.html --tables tables --overwrite")
    assert {file.stem for file in Path("tables").iterdir()} == {"levels", "durations", "networks"}


def test_what_is_left_over_or_filled_in_is_named(run):
    synth = f"synth {LINKS} --seed 1 --variables total -q -o run.zarr --duration"
    run(f"{synth} 1h")
    packing = {"mine": {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -999}}
    xr.Dataset({"mine": ("time", np.full(3600, 3.5))}).to_zarr(
        "run.zarr", mode="a", encoding=packing
    )
    assert "your mine reads as a stored 0" in run(f"{synth} 2h").err
    run("export run.zarr --format sns3 -o traces")
    assert "still has index.txt" in run("export run.zarr --format opensand -o traces").err


@pytest.mark.parametrize(
    ("name", "clear"), [("s4_modem_log.csv", "12"), ("s4_beacon_dbm.csv", "-60")]
)
def test_a_log_of_levels_needs_its_clear_sky(run, shared, name, clear):
    logs = shared / "cases/satcom"
    assert "--clear-sky" in run(f"fades {logs / name} --above 3 -o refused", 1).err
    run(f"fades {logs / 's4_control.csv'} --above 3 -o control")
    for level in (clear, "median"):
        run(f"fades {logs / name} --above 3 --clear-sky {level} -o found --overwrite")
        for file in Path("control").iterdir():
            pd.testing.assert_frame_equal(pd.read_csv(f"found/{file.name}"), pd.read_csv(file))


def test_a_prediction_read_back_does_not_take_its_fade_for_clear_sky(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("name,lat,lon\nA,43.6,1.44\n")
    budget = "--frequency 20 --satellite-lon 13 --eirp 58 --figure-of-merit 17 --symbol-rate 200 --percent 0.1"
    assert (
        main(["predict", str(tmp_path / "a.csv"), *budget.split(), "-o", str(tmp_path / "b.csv")])
        == 0
    )
    assert (
        main(
            ["predict", str(tmp_path / "b.csv"), "--percent", "0.1", "-o", str(tmp_path / "c.csv")]
        )
        == 0
    )
    first, second = (pd.read_csv(tmp_path / name)["cnr"][0] for name in ("b.csv", "c.csv"))
    assert second == pytest.approx(first, abs=1e-3)
    assert (
        main(["predict", str(tmp_path / "a.csv"), *budget.split(), "-o", str(tmp_path / "d.nc")])
        == 0
    )
    assert main(["predict", str(tmp_path / "d.nc")]) == 1
    assert "is NetCDF, not a table" in capsys.readouterr().err


def test_an_overwrite_says_how_to_keep_the_weather(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("name,lat,lon,frequency,elevation\nA,43.6,1.44,20,35\n")
    line = [
        "synth",
        str(tmp_path / "a.csv"),
        "--duration",
        "1min",
        "-q",
        "-o",
        str(tmp_path / "a.nc"),
        "--overwrite",
    ]
    assert main([*line, "--seed", "7"]) == main(line) == 0
    assert "--seed 7 keeps the weather" in capsys.readouterr().err


def test_levels_that_were_named_attenuation_are_noticed(tmp_path, capsys):
    rows = (f"2030-01-01T00:0{at},{level}" for at, level in enumerate([-25, -25, -33, -25, -25]))
    (tmp_path / "log.csv").write_text("\n".join(["time,attenuation", *rows]))
    line = ["fades", str(tmp_path / "log.csv"), "--above", "5", "-q", "-o", str(tmp_path / "out")]
    assert main(line) == 0
    assert "name the column 'level' with --columns" in " ".join(capsys.readouterr().err.split())
    assert main([*line, "--columns", "attenuation=level", "--clear-sky", "median"]) == 0
    assert pd.read_csv(tmp_path / "out/fades.csv")["peak"].tolist() == [8]
