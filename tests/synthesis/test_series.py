"""The guarantees of `synthesize`."""

import functools

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import tropo_xr as tx
from tropo_xr.synthesis import engine
from tropo_xr.synthesis.methods import METHODS

SAMPLES = 9000
STORMY = {
    "rain_probability": 45,
    "rain_m": 0.5,
    "rain_sigma": 1.0,
    "cloud_probability": 70,
    "cloud_m": 0.0,
}
LINKS = {
    "sites": lambda: tx.links(
        lat=[43.6, 43.6, 43.7, 1.35],
        lon=[1.44, 1.44, 1.5, 103.8],
        frequency=[20, 30, 20, 40],
        elevation=35,
        **STORMY,
    ),
    "hop": lambda: tx.links(lat=43.6, lon=1.44, frequency=23, path_length=10, rain_probability=45),
    "grid": lambda: tx.grid(lat=[70, 75, 80], lon=[0, 10], frequency=20, satellite_lon=0, **STORMY),
}
CASES = [("sites", e, i, "lognormal") for e in METHODS for i in METHODS[e] if i != "oxygen"]
CASES += [("sites", "P.1853-2", "total", "exact"), ("grid", "P.1853-2", "total", "lognormal")]
CASES += [("hop", edition, "rain", "lognormal") for edition in METHODS]


@functools.cache
def reference(case):
    kind, edition, impairment, distribution = case
    method, links = METHODS[edition][impairment], tx.parameters(LINKS[kind](), edition=edition)
    make = functools.partial(
        tx.synthesize,
        links,
        step=20,
        seed=7,
        edition=edition,
        impairment=impairment,
        distribution=distribution,
    )
    names = [*method.default, *method.on_request]
    return make, names, make(20 * SAMPLES, variables=names).compute(scheduler="synchronous")


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore:a synthesis of .* does not use"
)  # one set of given laws serves every method
@pytest.mark.parametrize("case", CASES, ids="-".join)
@settings(max_examples=8)
@given(data=st.data())
def test_no_bit_depends_on_chunks_scheduler_variables_or_duration(case, data):
    make, names, whole = reference(case)
    samples = data.draw(st.integers(1, SAMPLES))
    chunk = data.draw(st.integers(max(samples // 20, 1), SAMPLES))
    chosen = data.draw(st.lists(st.sampled_from(names), min_size=1, unique=True))
    window = {"time": slice(data.draw(st.integers(0, samples - 1)), samples)}
    part = make(20 * samples, variables=chosen, chunks={"time": chunk}, start="2031-05-06").isel(
        window
    )
    part = part.compute(scheduler=data.draw(st.sampled_from(["synchronous", "threads"])))
    for name in chosen:
        assert part[name].values.tobytes() == whole[name].isel(window).values.tobytes(), name


@pytest.mark.slow
def test_processes_give_the_same_bits_as_threads():
    make, _, whole = reference(CASES[0])
    found = make(20 * SAMPLES, chunks={"time": 3000})["total"].compute(
        scheduler="processes", num_workers=1
    )
    np.testing.assert_array_equal(found, whole["total"])


def test_a_century_is_lazy_and_any_window_costs_its_own_chunk(three_links, no_compute, monkeypatch):
    with no_compute():
        dataset = tx.synthesize(three_links, "100y", start="2300-01-01", seed=1)
        hour = dataset.sel(time="2399-07-14T12")
        assert "datetime64[us]" in repr(dataset)
        assert dataset.sizes["time"] == 3_155_760_000
    windows, generate = [], engine.generate
    monkeypatch.setattr(
        engine, "generate", lambda *a: windows.append(a[-1] - a[-2]) or generate(*a)
    )
    hour = hour.compute()
    assert hour["total"].shape == (3, 3600)
    assert windows == [dataset.chunksizes["time"][0]]  # all five variables from one task


def test_layout_and_description(three_links):
    dataset = tx.synthesize(three_links, "1h", seed=4)
    for name in ("total", "rain", "cloud", "vapour", "scintillation"):
        assert (dataset[name].dims, dataset[name].dtype, dataset[name].units) == (
            ("site", "time"),
            "float32",
            "dB",
        )
    assert dataset["oxygen"].dims == ("site",)
    assert {
        "seed": 4,
        "step": 1,
        "edition": "P.1853-2",
        "generator_version": 1,
    }.items() <= dataset.attrs.items()
    assert "P.835" in dataset.attrs["map_sources"]
    assert {"frequency", "rain_m", "rain_rate"} <= set(dataset)


def test_a_drawn_seed_is_recorded_and_a_run_can_be_made_again_from_itself(toulouse):
    first, second = tx.synthesize(toulouse, "1h"), tx.synthesize(toulouse, "1h")
    assert not np.array_equal(first["total"], second["total"])
    np.testing.assert_array_equal(
        tx.synthesize(first, "1h", seed=first.attrs["seed"])["total"], first["total"]
    )


def test_rows_at_one_place_share_one_weather():
    links = tx.links(
        lat=43.6, lon=[1.44, 1.44, 361.44 - 360], frequency=[20, 30, 20], elevation=[35, 35, 50]
    )
    names = ["rain", "rain_gaussian", "vapour_gaussian", "unit_scintillation"]
    found = {
        name: v.values
        for name, v in tx.synthesize(links, "60d", step="1min", seed=1, variables=names)[
            names
        ].items()
    }
    assert found["rain"].any()
    np.testing.assert_array_equal(found["rain"][0] > 0, found["rain"][1] > 0)
    assert (found["rain"][1] >= found["rain"][0]).all()
    assert (found["rain_gaussian"] == found["rain_gaussian"][0]).all()
    assert (found["vapour_gaussian"] == found["vapour_gaussian"][0]).all()
    np.testing.assert_array_equal(*found["unit_scintillation"][:2])
    assert abs(np.corrcoef(found["unit_scintillation"])[0, 2]) < 0.02


def test_appending_sites_leaves_the_others(three_links):
    options = {"duration": "30d", "step": "1min", "seed": 2}
    few, more = (
        tx.synthesize(links, **options)["total"]
        for links in (three_links.isel(site=[0, 1]), three_links)
    )
    np.testing.assert_allclose(more[:2], few, atol=1e-4, rtol=1e-4)
    np.testing.assert_allclose(
        tx.synthesize(three_links.isel(site=0), **options)["total"][0], few[0], atol=1e-4, rtol=1e-4
    )


@pytest.mark.parametrize("edition", METHODS)
def test_hard_sites_give_finite_series(edition):
    places = {
        "no rain rate": (24.09, 32.9, np.nan),
        "above the rain": (43.6, 1.44, 5),
        "low": (43.6, 1.44, 0.15),
        "dry mountains": (-29.5, -70.75, np.nan),
        "Atacama": (-23.86, -69.14, np.nan),
        "Antarctica": (-72.01, 2.53, np.nan),
        "always cloudy": (6.75, -77.625, np.nan),
        "north": (90, 0, np.nan),
        "south": (-90, 50, np.nan),
        "sea level": (10, 10, 0),
        "Dead Sea": (31.5, 35.5, -0.4),
    }
    lat, lon, altitude = np.transpose(list(places.values()))
    links = tx.links(
        name=list(places), lat=lat, lon=lon, altitude=altitude, frequency=20, elevation=35
    )
    with (
        np.errstate(divide="raise", invalid="raise", over="raise"),
        pytest.warns(tx.RangeWarning, match="the ground"),
    ):
        dataset = tx.synthesize(links, "5y", step="1h", seed=1, edition=edition).compute()
    assert all(np.isfinite(values).all() for values in dataset.data_vars.values())
    assert (dataset["rain"].sel(site=["no rain rate", "above the rain"]) == 0).all()
    assert (dataset["rain_sigma"] > 0).all()
    gas = dataset["vapour"].mean("time") + dataset["oxygen"]
    assert gas.sel(site="above the rain") < gas.sel(site="low")
    assert dataset["filled"].sel(site=["Atacama", "Antarctica", "low"]).values.tolist() == [1, 1, 0]
    assert dataset["cloud_probability"].sel(site="always cloudy").round() == 108
    assert (dataset["cloud"].sel(site="always cloudy") > 0).all()
    assert dataset["altitude"].sel(site="sea level") == 0


@pytest.mark.slow
@pytest.mark.parametrize("lon", [(237.6, -122.4), (180, -180), (0, 360)])
def test_equal_longitudes_give_equal_series(lon):
    first, second = (
        tx.synthesize(tx.links(lat=37, lon=x, frequency=20, elevation=35), "1h", seed=1)
        for x in lon
    )
    np.testing.assert_array_equal(first["total"], second["total"])


def test_range_is_inclusive_and_one_warning_names_the_value():
    tx.synthesize(tx.links(lat=40, lon=0, frequency=[4, 55], elevation=[5, 90]), "1h")
    with pytest.warns(
        tx.RangeWarning, match="frequency 70 GHz is outside 4 to 55 GHz; elevation 3° is outside"
    ) as caught:
        tx.synthesize(tx.links(lat=40, lon=0, frequency=70, elevation=3), "1h")
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": "2h"}, "from 0.01 s to 1 hour"),
        ({"duration": "0.5 s"}, "shorter than the step"),
        ({"duration": "9000y"}, "after the year 9999"),
        ({"seed": -1}, "seed must be"),
        ({"seed": 1.5}, "seed must be"),
        ({"variables": ["rian"]}, "is not one of"),
        ({"variables": []}, "empty"),
        ({"chunks": {"site": 1}}, "sites are mixed"),
        ({"chunks": {"time": 0}}, "must be from 1"),
        ({"duration": "100y", "chunks": {"time": 10}}, "above the limit"),
        ({"edition": "P.1853-3"}, "is not one of"),
        ({"impairment": "cloud", "distribution": "exact"}, "applies to the rain"),
    ],
)
def test_refusals(toulouse, options, message):
    with pytest.raises(tx.InputError, match=message):
        tx.synthesize(toulouse, **{"duration": "1d"} | options)


def test_mixed_terrestrial_and_slant_links_have_rain_alone():
    links = tx.links(
        lat=43.6, lon=1.44, frequency=20, elevation=[35, np.nan], path_length=[np.nan, 10]
    )
    with pytest.raises(tx.InputError, match="impairment='rain'"):
        tx.synthesize(links, "1h")
    assert tx.synthesize(links, "1h", impairment="rain")["rain"].notnull().all()


def test_a_grid_is_its_unmasked_cells_as_links():
    cells = LINKS["grid"]()
    field = tx.synthesize(cells, "1d", step="1min", seed=1)["total"].compute()
    assert field.dims == ("time", "lat", "lon")
    xr.testing.assert_equal(field.notnull().all("time"), cells["elevation"].notnull())
    assert field.sel(lat=80).isnull().all()
    links = tx.links(
        lat=[70, 70, 75, 75], lon=[0, 10, 0, 10], frequency=20, satellite_lon=0, **STORMY
    )
    sites = tx.synthesize(links, "1d", step="1min", seed=1)["total"]
    np.testing.assert_allclose(field.values[:, :2].reshape(-1, 4).T, sites, atol=1e-4, rtol=1e-5)


@pytest.mark.parametrize("sites", [1, 10, 100, 2000])
def test_default_chunks_hold_a_few_megabytes(sites):
    links = tx.links(lat=np.linspace(-60, 60, sites), lon=0, frequency=20, elevation=35)
    with dask.config.set(scheduler="synchronous"):
        total = tx.synthesize(links, "1y", seed=1, impairment="scintillation")["unit_scintillation"]
    assert 8e6 <= total.data.blocks[0, 0].nbytes <= 17e6
