from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx

LINKS = "links.csv --frequency 20 --satellite-lon 13E"


def test_synth_writes_the_run_and_sums_it_up(run, links):
    out, err = run(f"synth {LINKS} --duration '2 days' --seed 3 --variables total,rain -o run.nc")
    expected = tx.synthesize(links, "2d", seed=3).sel(site="Toulouse")
    np.testing.assert_array_equal(xr.open_dataset("run.nc")["total"][0], expected["total"])
    levels = np.quantile(expected["total"], [0.99, 0.999], method="inverted_cdf")
    assert out.splitlines()[1].split() == [
        "Toulouse",
        f"{expected['rain_probability']:.2f}",
        *(f"{x:.2f}*" for x in levels),
        "43.6000",
        "1.4400",
    ]
    assert out.splitlines()[-1].startswith("Wrote run.nc: 2 days every 1 s, seed 3")
    assert "P.835" in out
    assert "\x1b" not in out
    assert err.count("read as metres") == 1


@pytest.mark.slow
def test_the_stored_seed_is_taken_unless_a_finished_run_is_overwritten(run):
    seeds = []
    for options in ("--duration 1h", "--duration 2h", "--duration 2h --overwrite"):
        run(f"synth {LINKS} {options} -o run.zarr")
        seeds.append(tx.open_dataset("run.zarr").attrs["seed"])
    assert seeds[0] == seeds[1] != seeds[2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "series"),
    [
        (f"{LINKS} --impairment cloud --step 1min", {"cloud"}),
        (f"{LINKS} --impairment scintillation", {"unit_scintillation"}),
        (f"{LINKS} --impairment oxygen", set()),
        (f"{LINKS} --edition P.1853-1 --impairment vapour", {"vapour", "vapour_content"}),
        (f"{LINKS} --distribution exact --variables rain --rain-rate-method annex1", {"rain"}),
        ("links.csv --frequency 23 --path-length 8", {"rain"}),
        (
            "--bbox 179 -17 -179 -16 --resolution 1 --frequency 20 --elevation 40 --variables total",
            {"total"},
        ),
    ],
)
def test_every_method_runs_and_reports(run, options, series):
    run(f"synth {options} --duration 1h -o run.zarr")
    assert {
        name for name, values in tx.open_dataset("run.zarr").items() if "time" in values.dims
    } == series
    run("report run.zarr -o report.html", 0 if series else 1)


def test_measured_tables_report_their_fit(run):
    Path("beacon.csv").write_text(
        "Site;% of time;Attenuation (dB)\nToulouse;0,01;20\nToulouse;0,1;5\nToulouse;1;2\n"
    )
    out = run(f"synth {LINKS} --measured-rain beacon.csv --duration 1h -o run.zarr").out
    stored = tx.open_dataset("run.zarr").sel(site="Toulouse")
    assert stored["rain_measured"].values.tolist() == [20, 5, 2]
    assert f"within {stored['rain_fit_error']:.1f} % of the measured points" in out


def test_predict_prints_or_writes(run, links):
    expected = tx.predict(links, [1, 0.1])
    assert run(f"predict {LINKS} --percent 1 0.1").out.splitlines()[2].split()[:3] == [
        "Toulouse",
        "0.1",
        f"{expected['total'][1, 0]:.2f}",
    ]
    run(f"predict {LINKS} --percent 1 0.1 -o out.csv")
    table = pd.read_csv("out.csv")
    assert table["site"][2] == "'=1+1"
    np.testing.assert_allclose(table["total"], expected["total"].T.values.ravel())
    run(f"predict {LINKS} --percent 1 0.1 -o out.nc")
    np.testing.assert_array_equal(xr.open_dataset("out.nc")["rain"], expected["rain"])
    assert "> 99.9990" in run(f"predict {LINKS} --margin 90").out


@pytest.mark.slow
def test_coverage_across_the_180_meridian_with_a_mask(run):
    run(
        "coverage --bbox 170 60 -170 80 --resolution 2 --frequency 20 --satellite-lon 180 --margin 9 -o cover.nc"
    )
    cover, link = (
        xr.open_dataset("cover.nc"),
        tx.links(lat=62, lon=-174, frequency=20, satellite_lon=180),
    )
    cell = cover.sel(lat=62, lon=186).squeeze()
    assert cell["total"] == pytest.approx(tx.predict(link, 0.1)["total"].item())
    assert cell["availability"] == pytest.approx(tx.availability(link, 9)["availability"].item())
    assert cell["rain_m"] == pytest.approx(tx.parameters(link)["rain_m"].item())
    assert cover["total"].sel(lat=80).isnull().all()
    assert Path("cover.png").read_bytes().startswith(b"\x89PNG")


def test_export_takes_sites_a_window_and_a_variable(run):
    run(f"synth {LINKS} --duration 1d -o run.zarr")
    run(
        "export run.zarr --sites =1+1 --start 2000-01-01T03:00+01:00 --duration 10min --variable vapour -o out.csv"
    )
    table = pd.read_csv("out.csv", index_col=0)
    np.testing.assert_allclose(
        table["'=1+1"], tx.open_dataset("run.zarr")["vapour"][1, 7200:7800], atol=6e-5
    )
    assert "within the run" in run("export run.zarr --duration 2d -o long.csv", 1).err
    assert "did you mean 'Toulouse'" in run("export run.zarr --sites Tolouse -o other.csv", 1).err
    run("synth --bbox 0 40 1 41 --frequency 20 --elevation 30 --duration 1min -o grid.zarr")
    run("export grid.zarr --cell 40.3 0.5 --format sns3 -o traces")
    assert Path("traces/index.txt").read_text().split()[2:4] == ["40.250000", "0.500000"]


def test_the_example_table_is_the_one_in_data(run):
    run("example -o example.csv")
    assert (
        Path("example.csv").read_text()
        == (Path(__file__).parents[2] / "data/gateways.csv").read_text()
    )


def test_maps_list(run):
    assert ["p840", "P.840-8"] in [line.split()[:2] for line in run("maps list").out.splitlines()]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"synth {LINKS} --duration 1m -o run.zarr", "ambiguous"),
        (f"synth {LINKS} --duration 1d --start 01/02/2030 -o run.zarr", "ambiguous"),
        (f"synth {LINKS} --duration 1d -o run.txt", "must end in"),
        (f"synth {LINKS} --duration 1d -o links.csv/run.zarr", "links.csv/run.zarr: "),
        (f"synth {LINKS} --duration 1d -o nowhere://run.zarr", "cannot be reached"),
        (f"synth {LINKS} --duration 1d --workers 0 -o run.zarr", "--workers"),
        (f"synth {LINKS} --duration 1d --tilt nan -o run.zarr", "invalid number"),
        (f"synth {LINKS} -o run.zarr", "--duration"),
        (
            "synth links.csv --frequency 20 --satellite-lon 170W --duration 1d -o run.zarr",
            "below the horizon",
        ),
        ("synth absent.csv --duration 1d -o run.zarr", "absent.csv"),
        ("predict links.csv --elevation 30", "frequency"),
        ("coverage --bbox 0 50 10 40 --frequency 20 --elevation 30 -o a.nc", "SOUTH below NORTH"),
        (
            "coverage --bbox 0 0 90 90 --resolution 0.0001 --frequency 20 --elevation 30 -o a.nc",
            "the limit",
        ),
        ("report absent.zarr -o report.html", "does not exist"),
        ("report absent.nc -o report.html", "absent.nc"),
        ("maps import links.csv", "zip"),
        ("example -o links.csv", "exists"),
    ],
)
def test_an_error_is_one_line_and_writes_nothing(run, command, message):
    out, err = run(command, 2 if message in ("invalid number", "--duration") else 1)
    assert (out, err.count("\n")) == ("", 1)
    assert message in err
    assert [path.name for path in Path().iterdir()] == ["links.csv"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "positions", "reading"),
    [
        (
            "a1_degrees_header.csv --elevation 30",
            [[48.9, 2.4], [30.1, 31.2], [-33.9, 151.2]],
            "'latitude_degrees'",
        ),
        (
            "a2_split_dms.csv --elevation 30",
            [[25.75, -80.5], [13.5, 144.75]],
            "Degrees' + 'Latitude Minutes' + ",
        ),
        (
            "a6_no_header.txt --elevation 30 --columns -,name,lat,lon,-",
            [[48.9, 2.4], [30.1, 31.2]],
            None,
        ),
        ("a7_points.geojson --elevation 30", [[48.9, 2.4]], "lat from 'geometry lat'"),
        ("a8_two_ends.csv", [[45.02, 10]], "lat 1 from 'site_1_lat'"),
    ],
)
def test_published_forms_reach_a_store_and_are_echoed(run, shared, table, positions, reading):
    out, err = run(
        f"synth {shared}/cases/inputs/{table} --frequency 25 --duration 1min -o run.zarr"
    )
    stored = tx.open_dataset("run.zarr")
    assert np.stack([stored["lat"], stored["lon"]], axis=1).tolist() == positions
    assert [float(word) for word in out.splitlines()[1].split()[-2:]] == positions[0]
    assert reading in err if reading else "took" not in err


def test_the_advice_on_columns_works(run):
    Path("bands.csv").write_text("lat,lon,Owner's freq\n48,2,30\n")
    command = "predict bands.csv --frequency 20 --elevation 30 "
    advice = run(command, 1).err.rpartition("(")[2].strip(")\n")
    assert run(command + advice).out.splitlines()[1].split()[-2:] == ["48.0000", "2.0000"]


def test_climate_files_and_options_that_are_not_used(run, shared):
    Path("site.csv").write_text("lat,lon\n45.1,5.1\n")
    rain = xr.load_dataset(shared / "cases/inputs/b0_control.nc").rename(v="pr")
    rain.isel(time=slice(5)).to_netcdf("early.nc")
    rain.isel(time=slice(5, None)).to_netcdf("late.nc")
    err = run(
        "synth site.csv --frequency 20 --elevation 30 --duration 1min -o a.nc --climate late.nc early.nc"
    ).err
    assert "took rainfall from pr in late.nc and 1 more" in err
    assert xr.load_dataset("a.nc")["rain_rate"].item() == pytest.approx(33.96, abs=0.005)
    assert (
        "--impairment is not used without --margin" in run(f"predict {LINKS} --impairment rain").err
    )


def test_an_exact_run_quotes_no_fit(run, shared):
    folder = shared / "cases/inputs"
    options = f"--frequency 19.7 --measured-rain {folder}/d3_ccdf.csv --distribution exact --duration 1min -o run.zarr"
    out = run(f"synth {folder}/d3_link.csv {options}").out
    assert "fitted" not in out
    assert "goes through the measured points" in out
    assert tx.open_dataset("run.zarr")["rain_measured"].values.tolist() == [[12.5, 4.3, 1.4, 0.3]]


def test_a_written_prediction_reads_back_and_names_its_period(run):
    run(f"predict {LINKS} --percent 0.1 --worst-month -o out.csv")
    assert set(pd.read_csv("out.csv")["period"]) == {"worst month"}
    lines = run("predict out.csv --percent 0.1 --worst-month").out.splitlines()
    assert lines[1].split()[2] == f"{pd.read_csv('out.csv')['total'][0]:.2f}"
    assert "worst month" in lines[-1]


@pytest.mark.slow
def test_a_track_without_a_duration_runs_to_its_end(run):
    Path("one.csv").write_text("lat,lon\n45,5\n")
    Path("track.csv").write_text("time,elevation\n2030-01-01T00:00,20\n2030-01-01T00:10,40\n")
    run("synth one.csv --frequency 20 --min-elevation 5 --track track.csv --step 1min -q -o a.nc")
    with tx.open_dataset("a.nc") as stored:
        assert stored["elevation"].values.ravel()[[0, -1]] == pytest.approx([20, 40])
