from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx
from tests.rules.surface import assert_same
from tropo_xr.cli import main

from .making import CHANGE, MONTHS, links, record, yearly_mm

WETTER = {"A": 1.2, "B": 1.5, "C": 0.8}
DISHES = xr.DataArray([0.5, 4], {"dish": [0.5, 4]})


def ensemble():
    return xr.concat([record(w, w) for w in WETTER.values()], pd.Index(WETTER, name="model"))


def save(name, data, model, scenario):
    for variable in data:
        attrs = {"source_id": model, "experiment_id": scenario, "variant_label": "r1i1p1f1"}
        data[[variable]].assign_attrs(attrs).to_netcdf(f"{variable}_{name}.nc")


@pytest.mark.parametrize("years", [CHANGE, {"period": (2003, 2004)}, {}])
@pytest.mark.parametrize("is_grid", [False, True])
def test_each_member_has_its_own_climate(years, is_grid):
    places = links()
    if is_grid:
        places = tx.grid(
            lat=[45.1, 45.2], lon=[5.1, 5.2], frequency=30, elevation=[[35, 30], [np.nan, 9]]
        )
    together = tx.climate(places, maps=ensemble(), **years)
    alone = tx.climate(places, maps=record(1.5, 1.5), **years)
    assert_same(together.sel(model="B"), alone)
    assert_same(tx.predict(together.sel(model="B"), 0.1)["total"], tx.predict(alone, 0.1)["total"])


def test_files_of_several_models_and_scenarios():
    grids = {"A": {}, "B": {"lat": (44, 47), "lon": (4, 7)}}
    for model, axes in grids.items():
        for scenario, wetter in {"historical": 1, "ssp126": 1.1, "ssp585": WETTER[model]}.items():
            data = record(wetter, **axes).isel(time=slice(24) if wetter == 1 else slice(24, None))
            if model == "B":
                data = data.convert_calendar("360_day", align_on="date")
            save(f"{model}_{scenario}", data, model, scenario)
    today = yearly_mm(tx.synthesize(links(), "1s", seasons=True))
    future = tx.climate(links(), maps="*.nc", **CHANGE)
    assert future["rain_rate"].dims == ("scenario", "model", "site")
    np.testing.assert_allclose((yearly_mm(future) / today)[..., 0], [[1.1, 1.1], [1.2, 1.5]])
    with pytest.warns(tx.InputWarning, match="left out B of the ensemble, since .* 2001 to 2002"):
        short = tx.climate(links(), maps=["*historical.nc", "*A_ssp585.nc"], **CHANGE)
    assert short["model"].values.tolist() == ["A"]


def test_members_are_named_by_hand():
    for name in "AB":
        record(WETTER[name]).to_netcdf(f"{name}.nc")
    with pytest.raises(tx.InputError, match="twice|not one record"):
        tx.climate(links(), maps=["A.nc", "B.nc"], period=2004)
    named = tx.climate(links(), maps={"A": "A.nc", "B": ["B.nc"]}, period=2004)
    np.testing.assert_allclose(yearly_mm(named)[:, 0], np.array([3.6, 4.5]) * 365.25)


def test_scenarios_on_a_dimension_with_models_and_runs_that_are_missing():
    is_past = xr.DataArray(np.arange(48) < 24, {"time": MONTHS})
    parts = [ensemble().where(is_past), ensemble().where(~is_past), record(2).where(~is_past)]
    parts[2] = parts[2].broadcast_like(parts[1])
    whole = xr.concat(parts, pd.Index(["historical", "rcp26", "rcp85"], name="scen"))
    whole = whole.expand_dims(run=["r1", "r2"]).copy(deep=True)
    for name in whole:
        whole[name].loc[{"run": "r2", "model": "A"}] = np.nan
        whole[name].loc[{"scen": "rcp26", "model": "C"}] = np.nan
    with pytest.warns(tx.InputWarning) as said:
        future = tx.climate(links(), maps=whole, **CHANGE)
    assert "left out r1 C, r2 C from every scenario" in str(said[-1].message)
    assert future["model"].values.tolist() == ["r1 A", "r1 B", "r2 B"]
    assert future["scenario"].values.tolist() == ["rcp26", "rcp85"]
    today = yearly_mm(tx.synthesize(links(), "1s", seasons=True))
    np.testing.assert_allclose((yearly_mm(future) / today)[..., 0], [[1.2, 1.5, 1.5], [2, 2, 2]])
    with pytest.warns(tx.InputWarning, match="left out"):  # a past alone is no scenario
        assert "r1 C" not in tx.climate(links(), maps=whole)["model"]


def test_downscaled_files_name_their_driving_run():
    for number, wetter in enumerate([1.2, 1.5], 1):
        attrs = {"driving_model_id": "A", "driving_realization": number}
        record(wetter).assign_attrs(attrs).to_netcdf(f"{number}.nc")
    members = tx.climate(links(), maps="*.nc", period=2004)["model"]
    assert members.values.tolist() == ["A r1i1p1", "A r2i1p1"]


def test_files_that_share_a_month_at_their_seam():
    record().isel(time=slice(37)).to_netcdf("a.nc")
    record(2).isel(time=slice(36, None)).to_netcdf("b.nc")
    with pytest.warns(tx.InputWarning, match="in b.nc begins with 2004-01-01"):
        found = tx.climate(links(), maps="*.nc", period=2004)["monthly_rainfall"]
    np.testing.assert_allclose(found.sel(month=[1, 3])[0], [3 * 31, 6 * 31])


def test_files_of_two_calendars_are_not_one_record():
    for name, calendar in {"A": "noleap", "B": "360_day"}.items():
        record().convert_calendar(calendar, align_on="date").to_netcdf(f"{name}.nc")
    with pytest.raises(tx.InputError, match="calendars are 360_day and noleap; name each member"):
        tx.climate(links(), maps="*.nc")


@pytest.mark.slow
def test_a_page_pools_models_and_not_dishes():
    future = tx.climate(links(lat=45.1).assign(antenna_diameter=DISHES), maps=ensemble(), **CHANGE)
    run = tx.synthesize(future, "1d", step="10min", seed=1)
    tx.report.write(run, "a.html", margin=15, progress=False)
    page = Path("a.html").read_text()
    assert "The spread of 3 members" in page
    for median in tx.availability(future, 15)["outage"].median("model").values.ravel():
        assert f"<td>{median:.3g}</td>" in page


def test_a_member_that_ends_early_is_named():
    padded = ensemble()
    padded["tas"].loc[{"model": "C", "time": MONTHS[36:]}] = np.nan
    with pytest.warns(tx.InputWarning, match="left out C of the ensemble, since .* 2003 to 2004"):
        assert tx.climate(links(), maps=padded, **CHANGE)["model"].values.tolist() == ["A", "B"]
    with pytest.raises(tx.InputError, match="is on 'plev' as well"):
        tx.climate(links(), maps=ensemble().rename(model="plev"))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sites", "grid", "moving", "track"])
def test_members_share_one_weather_and_are_stored(kind):
    budget = {"eirp": 60, "figure_of_merit": 20, "symbol_rate": 100}
    places, options = links(distance=38_000, **budget), {}
    if kind == "grid":
        places = tx.grid(lat=[45.1, 45.2], lon=[5.1], frequency=30, satellite_lon=13, **budget)
    elif kind != "sites":
        places = links(elevation=None, min_elevation=[10, 20], **budget)
        options = {"orbits": tx.walker(altitude=4000, inclination=50, satellites=24, planes=4)}
    if kind == "track":
        options = {"track": tx.track(places, options["orbits"], "10d", step="1h").compute()}
    future = tx.climate(places.assign(antenna_diameter=DISHES), maps=ensemble(), **CHANGE)
    options |= {"step": "1h", "seed": 1, "seasons": True, "chunks": {"time": 100}}
    run = tx.synthesize(future, "9d", **options)
    alone = tx.synthesize(future.sel(model="B", dish=4), "9d", **options)
    assert run["total"].dims == ("dish", "model", *alone["total"].dims)
    np.testing.assert_array_equal(run["total"].sel(model="B", dish=4), alone["total"])
    with pytest.warns(tx.InputWarning, match="changes only the scintillation"):
        signals = tx.budget(run), tx.budget(alone)
    rates = [tx.stats.throughput(tx.acm(one["cnr"])) for one in signals]
    assert_same(
        tx.compute(rates[0])[0].sel(model="B", dish=4)["mean_bit_rate"], rates[1]["mean_bit_rate"]
    )
    path, written = "run.nc" if kind == "grid" else "run.zarr", []
    tx.write(tx.synthesize(future, "5d", **options), path)
    tx.write(run, path, progress=lambda done, _: written.append(done))
    with tx.open_dataset(path) as stored:
        xr.testing.assert_equal(stored["total"], run["total"])
        xr.testing.assert_equal(tx.synthesize(stored, "9d", **options)["total"], run["total"])
    assert kind == "grid" or written[0] == 1  # the whole chunk is kept


def test_a_record_brings_its_members_to_a_run():
    options = {"start": "2003", "end": "2003-02", "step": "1h", "seed": 1, "baseline": (2001, 2002)}
    run = tx.synthesize(links(), seasons=ensemble(), **options)
    alone = tx.synthesize(links(), seasons=record(1.5, 1.5), **options)
    np.testing.assert_array_equal(run["total"].sel(model="B"), alone["total"])
    again = tx.synthesize(links(), seasons=run, **options | {"baseline": None})
    xr.testing.assert_equal(again["total"], run["total"])


def test_a_sweep_of_the_budget_alone():
    swept = links(clear_sky_cnr=9).assign(clear_sky_cnr=xr.DataArray([9, 12], {"case": ["a", "b"]}))
    cnr = tx.budget(tx.synthesize(swept, "1h", seed=1))["cnr"]
    np.testing.assert_allclose(cnr.diff("case"), 3, atol=1e-5)


@pytest.mark.slow
def test_a_member_of_a_large_ensemble_is_selected_without_a_word():
    many = links(lat=np.linspace(45, 45.2, 400))
    run = tx.synthesize(tx.climate(many, maps=ensemble(), **CHANGE), "1min", seed=1)
    tx.write(run.sel(model="B"), "one.nc")
    alone = tx.climate(many, maps=record(1.5, 1.5), **CHANGE)
    assert_same(tx.predict(run.sel(model="B"), 1)["total"], tx.predict(alone, 1)["total"])


@pytest.fixture
def command(capsys):
    Path("a.csv").write_text("name,lat,lon\n=A,45.1,5.1\n")
    for name, wetter in WETTER.items():
        record(wetter, wetter).to_netcdf(f"{name}.nc")

    def command(line):
        climate = "--climate A=A.nc @B=B.nc C=C.nc --period 2003 2004 --baseline 2001 2002"
        assert main(f"{line} --frequency 30 --elevation 35 {climate}".split()) == 0
        return [row.split() for row in capsys.readouterr().out.splitlines()]

    return command


def spread_of(values, today):
    return [today.item(), *values.quantile([0.5, 0.1, 0.9]).values]


@pytest.mark.slow
def test_the_commands_show_today_and_the_spread(command):
    link = links(lat=45.1)
    future = tx.climate(link, maps=ensemble(), **CHANGE)
    row = command("predict a.csv --margin 15")[2]
    expected = spread_of(*(tx.availability(one, 15)["availability"] for one in (future, link)))
    np.testing.assert_allclose(np.array(row[2:], float), expected, atol=5e-5)
    command("predict a.csv --percent 0.1 -o a2.csv")
    assert pd.read_csv("a2.csv")["model"].tolist() == ["A", "'@B", "C"]
    assert pd.read_csv("a2.csv")["today_total"][0] == pytest.approx(
        tx.predict(link, 0.1)["total"].item()
    )

    row = command("synth a.csv --duration 90d --step 10min --seed 1 -o a.zarr")[2]
    runs = (tx.synthesize(one, "90d", step="10min", seed=1)["total"] for one in (future, link))
    expected = spread_of(*(tx.stats.exceeded(one, 1).compute() for one in runs))
    np.testing.assert_allclose(np.array(row[2:], float), expected, atol=5e-3)

    assert main(["export", "a.zarr", "--duration", "1d", "-o", "c.csv"]) != 0
    assert main(["export", "a.zarr", "--duration", "1d", "--member", "model=C", "-o", "c.csv"]) == 0
    stored = tx.open_dataset("a.zarr")["total"].sel(model="C")[0, :144]
    np.testing.assert_allclose(pd.read_csv("c.csv").iloc[:, 1], stored, atol=1e-3)

    assert main(["report", "a.zarr", "--margin", "15", "--tables", "t", "-q", "-o", "a.html"]) == 0
    page = Path("a.html").read_text()
    assert "The spread of 3 members" in page
    assert "middle member, model A" in page
    assert f"<td>{tx.availability(link, 15)['outage'].item():.3g}</td>" in page
    assert len(pd.read_csv("t/members.csv")) == 3

    rows = command("coverage --bbox 5.1 45.1 5.2 45.1 --resolution 0.1 --margin 15 -o b.html")
    assert ["all", *["100"] * 4] in rows
    assert "Today, and 3 members" in Path("b.html").read_text()


@pytest.mark.parametrize("files", [[], (), {"A": []}, {"A": [], "B": record()}])
def test_an_empty_list_of_files_is_refused(files):
    for years in ({}, CHANGE) if files else (CHANGE,):  # a bare empty list is only a warning
        with pytest.raises(tx.InputError, match="files is empty"):
            tx.climate(links(), maps=files, **years)
    for option in ("seasons", "replay"):
        with pytest.raises(tx.InputError, match="files is empty"):
            tx.synthesize(links(), "1h", start="2001-03", **{option: files})
