import shlex

import numpy as np
import pytest
import xarray as xr

import tropo_xr as tx
from pipelines import (
    climate_scenario,
    cluster_run,
    gateway_diversity,
    leo_gateways,
    regional_coverage,
    replay_year,
)


def test_gateway_diversity(capsys):
    table = gateway_diversity.main(
        shlex.split(
            "--duration 20d --margin 12 --active 10 --target 99 --dishes 1.2 0.3 --gateway-cnr 18"
        )
    )
    printed = capsys.readouterr().out
    needed = int(printed.split()[-1])
    dishes = table.filter(like="end_to_end")
    assert list(dishes) == ["end_to_end_0.3m", "end_to_end_1.2m"]
    assert (dishes["end_to_end_0.3m"] < dishes["end_to_end_1.2m"]).all()
    assert dishes["end_to_end_1.2m"][0] < dishes["end_to_end_1.2m"][2]
    assert "With 10+2, a dish of 1.2 m gives 99 %" in printed
    assert table["availability"][needed] >= 99 > table["availability"][needed - 1]
    assert table["switches_per_year"][0] == 0 < table["switches_per_year"][1]


def test_the_choice_of_gateways_avoids_neighbours():
    twins = {
        "name": ["Madrid", "Getafe", "Athens"],
        "lat": [40.4, 40.39, 38],
        "lon": [-3.7, -3.7, 23.7],
    }
    links = tx.links(**twins, frequency=50, elevation=35, rain_rate=[20, 20, 40])
    assert gateway_diversity.choose(links, 1, 1, 20)[1] == "Athens"


def test_leo_gateways(tmp_path):
    (tmp_path / "one.csv").write_text("name,lat,lon\nToulouse,43.6,1.44\n")
    files = ["--table", str(tmp_path / "one.csv"), "--picture", str(tmp_path / "leo.png")]
    table = leo_gateways.main([*files, "--duration", "100d", "--margin", "3"]).loc["Toulouse"]
    assert 0 < table["outage", "LEO"] < table["outage", "GEO"]  # the constellation is mostly higher
    assert table["in_view", "LEO"] == 100


@pytest.mark.filterwarnings("ignore:the record to replay has gaps")
def test_replay_year(shared, tmp_path):
    record = shared / "measured/franconia_hourly.nc"
    with xr.open_dataset(record) as dataset:
        rain = dataset["pr"][:, [0, 3, 6]].sel(time="2021").load()
    rain["station"].to_dataframe()[["lat", "lon"]].to_csv(tmp_path / "three.csv")
    options = "--year 2021 --trust 1 --seeds 1 --step 30s".split()  # noqa: SIM905
    table, days = replay_year.main([str(record), "--table", str(tmp_path / "three.csv"), *options])
    wettest = rain.sum("station").resample(time="1D").sum().to_series().nlargest(10)
    assert days.index[0] in wettest.index
    assert (100 - table["availability"] < 3 * table["gateway_outage"]).all()


@pytest.mark.slow
def test_cluster_run(tmp_path):
    table = cluster_run.main(["--duration", "2d", "--store", str(tmp_path / "run.zarr")])
    total = tx.open_dataset(tmp_path / "run.zarr")["total"].sel(site="Fucino")
    assert table["total"]["Fucino", 1] == pytest.approx(np.quantile(total, 0.99), abs=0.01)


def test_a_plan_of_beams(capsys):
    options = ["--region", "Austria", "--resolution", "1", "--duration", "100d"]
    table = regional_coverage.plan(regional_coverage.arguments(options))
    np.testing.assert_allclose(table["mean Mbit/s"], table["predicted Mbit/s"], rtol=0.03)
    assert (table["lowest"] <= table["for 99.9 %"]).all()
    assert "% of Austria gets 99.7 %" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:left out the distant territories")
def test_regional_coverage(tmp_path, capsys):
    peaks = regional_coverage.main(
        ["--resolution", "2", "--duration", "1y", "--picture", str(tmp_path / "map.png")]
    )
    words = capsys.readouterr().out.splitlines()[0].split()
    # The two methods add their components differently, so this checks units and weights, not the models.
    assert float(words[-5]) == pytest.approx(float(words[-2]), rel=0.3)
    assert (np.diff(peaks) > 0).all()
    assert (tmp_path / "map.png").stat().st_size > 50_000


@pytest.mark.slow
def test_climate_scenario_from_its_example_and_from_a_file(tmp_path, capsys):
    (tmp_path / "one.csv").write_text("name,lat,lon\nToulouse,43.6,1.44\n")
    options = ["--table", str(tmp_path / "one.csv"), "--decades", "2"]
    example = climate_scenario.main(options)
    assert "made-up record" in capsys.readouterr().out
    assert (
        (example["lower"] < example["availability"]) & (example["availability"] < example["upper"])
    ).all()
    record = climate_scenario.made_up_record(
        tx.links(lat=43.6, lon=1.44, frequency=30, elevation=35), 2030, 2
    )
    record["pr"] = record["pr"].where(record["time"].dt.year < 2040, 2 * record["pr"])
    record.to_netcdf(tmp_path / "record.nc")
    wetter = climate_scenario.main([*options, "--record", str(tmp_path / "record.nc")]).loc[
        "Toulouse"
    ]
    assert wetter["availability"][2030] == pytest.approx(
        example["availability"]["Toulouse", 2030], abs=1e-3
    )
    assert wetter["upper"][2040] < wetter["lower"][2030]
    late = climate_scenario.main([*options, "--start", "2281"])
    np.testing.assert_allclose(late["availability"], example["availability"], atol=0.02)


def test_climate_scenario_compares_two_climatologies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "one.csv").write_text("name,lat,lon\nToulouse,43.6,1.44\n")
    link, expected = tx.links(lat=43.6, lon=1.44, frequency=30, satellite_lon=13), {}
    for period, change in {"before": (0, 0), "after": (0.3, 2)}.items():
        maps = climate_scenario.scaled_itu_maps(*change)
        for name, short in zip(maps, ("pr", "tas"), strict=True):
            maps[name].sel(lat=slice(42, 45), lon=slice(0, 3)).rename(short).to_netcdf(
                f"{short}_{period}.nc"
            )
        expected[period] = tx.availability(tx.climate(link, maps=maps), 12).availability.item()

    arguments = "--table one.csv --before pr_before.nc tas_before.nc --after pr_after.nc tas_after.nc".split()  # noqa: SIM905
    row = climate_scenario.main(arguments).loc["Toulouse"]
    assert [row[f"availability_{period}"] for period in expected] == pytest.approx(
        list(expected.values()), abs=1e-6
    )
    assert row["more_outage_min_per_year"] > 100
    for wrong in (arguments[:5], [*arguments, "--decades", "2"]):
        with pytest.raises(SystemExit):
            climate_scenario.main(wrong)


@pytest.mark.slow
def test_climate_scenario_for_a_real_ensemble(tmp_path, shared):
    (tmp_path / "one.csv").write_text("name,lat,lon,elevation\nVancouver,49.1,-123.1,35\n")
    files = [
        "--table",
        tmp_path / "one.csv",
        "--ensemble",
        shared / "climate/cmip5_northwest_annual.nc",
    ]
    with pytest.warns(tx.InputWarning, match="satellite_lon is not used.*read as an angle"):
        table = climate_scenario.main([*map(str, files), "--margin", "15"])
    np.testing.assert_allclose(table.iloc[0, :3], [1.599, 1.964, 2.397], rtol=0.01)
