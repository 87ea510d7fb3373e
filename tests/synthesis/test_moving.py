from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special

import tropo_xr as tx

GEOMETRY = ["elevation", "azimuth", "distance"]
PLACES = {
    "name": ["Toulouse", "Singapore", "Miami"],
    "lat": [43.6, 1.35, 25.8],
    "lon": [1.44, 103.82, -80.2],
}


@pytest.fixture(scope="module")
def moving():
    return tx.links(**PLACES, frequency=[20, 30, 20], min_elevation=5)


@pytest.fixture(scope="module")
def shell():
    return tx.walker(altitude=1200, inclination=55, satellites=60, planes=6, phasing=1)


def constant(elevation, days=2000):
    return xr.Dataset(
        {"elevation": ("time", [elevation] * 2)},
        {"time": pd.date_range("2030", periods=2, freq=f"{days}D")},
    )


@pytest.mark.parametrize("elevation", [5, 12.3, 35, 77, 90])
def test_a_constant_track_is_the_fixed_link(moving, elevation):
    options = {
        "duration": "5y",
        "step": "30min",
        "seed": 1,
        "start": "2030",
        "seasons": elevation == 35,
    }
    found = tx.synthesize(moving, track=constant(elevation), **options).compute()
    fixed = tx.synthesize(
        tx.links(**PLACES, frequency=[20, 30, 20], elevation=elevation),
        distribution="exact",
        **options,
    ).compute()
    for name in ("rain", "cloud", "vapour"):
        np.testing.assert_allclose(found[name], fixed[name], rtol=0.01, atol=0.01)
    np.testing.assert_allclose(
        found["scintillation"].std("time"), fixed["scintillation"].std("time"), rtol=0.05
    )
    rest = found["total"] - sum(
        found[name] for name in ("rain", "cloud", "vapour", "scintillation")
    )
    np.testing.assert_allclose(rest.mean("time"), fixed["oxygen"], rtol=1e-4)


def test_rain_is_p618_at_each_elevation_and_score(moving):
    times = pd.date_range("2030", periods=300_000, freq="1h")
    track = xr.Dataset(
        {"elevation": ("time", np.random.default_rng(0).uniform(5, 90, len(times)))},
        {"time": times},
    )
    run = tx.synthesize(
        moving,
        "300000h",
        step="1h",
        track=track,
        seed=1,
        impairment="rain",
        variables=["rain", "rain_gaussian"],
    )
    for site in range(3):
        own = run.isel(site=site).compute()
        percent = 100 * special.ndtr(-own["rain_gaussian"].values.astype(float))
        wet = (percent < 2) & (percent > 0.003)
        fixed = {name: own[name].item() for name in ("lat", "lon", "frequency")}
        links = tx.links(**fixed, elevation=track["elevation"].values[wet])
        expected = tx.predict(links, xr.DataArray(percent[wet], dims="site"))["rain"]
        np.testing.assert_allclose(own["rain"].values[wet], expected, rtol=0.02)


@pytest.mark.slow
def test_long_runs_meet_section_8(moving, shell):
    run = tx.synthesize(
        moving, "40y", step=1801, orbits=shell, seed=1, impairment="rain", variables="rain"
    )
    predicted = tx.predict(run, [1, 0.1])
    found = tx.stats.exceedance(
        run["rain"], predicted["rain"].rename(percent="p"), confidence=99.9
    ).compute()
    assert ((found["lower"] < found["p"]) & (found["p"] < found["upper"])).all()
    np.testing.assert_allclose(found["in_view"], predicted["in_view"], atol=0.7)
    back = tx.availability(
        moving, predicted["rain"].rename(percent="p"), impairment="rain", orbits=shell
    )
    np.testing.assert_allclose(back["outage"], found["p"].broadcast_like(back["outage"]), rtol=1e-4)


def test_a_prediction_on_one_elevation_is_the_fixed_one(moving):
    run, fixed = (
        tx.synthesize(moving, "1h", track=constant(35)),
        tx.links(**PLACES, frequency=[20, 30, 20], elevation=35),
    )
    np.testing.assert_allclose(
        tx.predict(run, [20, 2, 0.013])["total"],
        tx.predict(fixed, [20, 2, 0.013])["total"],
        rtol=3e-3,
    )


@pytest.mark.parametrize("rule", ["highest", "hold"])
def test_no_bit_depends_on_chunks_and_stores_extend(shell, rule, tmp_path):
    links = tx.links(
        lat=43.6, lon=1.44, frequency=20, min_elevation=[35, np.nan], elevation=[np.nan, 35]
    )
    options = {
        "start": "2031-01-31T13:00",
        "step": 7,
        "seed": 3,
        "seasons": True,
        "orbits": shell,
        "handover": rule,
    }
    with dask.config.set(scheduler="synchronous"):
        whole = tx.synthesize(links, "2d", **options).compute()
    xr.testing.assert_equal(
        tx.synthesize(links, "2d", chunks={"time": 3001}, **options).compute(), whole
    )
    for duration in ("1d", "2d"):
        tx.write(tx.synthesize(links, duration, **options), tmp_path / "run.zarr")
    stored = tx.open_dataset(tmp_path / "run.zarr")
    for name in ("total", "serving", "azimuth"):
        np.testing.assert_array_equal(stored[name], whole[name])
    again = tx.synthesize(stored, "2d", **options | {"orbits": None, "handover": None})
    np.testing.assert_array_equal(again["total"], whole["total"])
    np.testing.assert_array_equal(
        whole["elevation"],
        tx.track(links, shell, "2d", start=options["start"], step=7, handover=rule)["elevation"],
    )
    alone = tx.synthesize(
        tx.links(lat=43.6, lon=1.44, frequency=20, elevation=35),
        "2d",
        **options | {"orbits": None, "handover": None},
    )
    np.testing.assert_allclose(whole["total"][1], alone["total"][0], rtol=1e-6)
    assert (whole["total"][0].isnull() == (whole["serving"][0] == -1)).all()
    assert (whole["serving"][0] == -1).any()


def test_an_stk_report_and_the_orbits_give_one_pass(shared, tmp_path):
    link = tx.links(lat=43.6, lon=1.44, frequency=20, min_elevation=10)
    text = (shared / "orbits/iss-toulouse-aer.csv").read_text()
    lines = text.splitlines()
    (tmp_path / "aer.csv").write_text(
        "\n".join(
            [*lines[:9], "", "Statistics", "Min Elevation,27 Apr 2026,1,2", lines[0], *lines[9:]]
        )
    )
    given = tx.synthesize(link, "2h", track=tmp_path / "aer.csv", seed=1).compute()
    assert given["time"][0] == np.datetime64("2026-04-27T01:07")
    flown = tx.synthesize(
        link,
        "2h",
        start="2026-04-27T01:07",
        orbits=tx.read_orbits(shared / "orbits/iss.tle"),
        interval=1,
        seed=1,
    )
    assert abs(given["elevation"] - flown["elevation"]).max() < 0.4
    assert abs(given["total"].count() - flown["total"].count()) < 60
    with pytest.warns(tx.InputWarning, match="no satellite in view.*200 dB"):
        (trace,) = tx.export(given, tmp_path / "out", format="opensand")
    assert np.loadtxt(trace)[0, 1] == 200


def test_what_cannot_move_is_refused(moving, shell, toulouse):
    curve = xr.DataArray([2.0, 6, 15], {"percent": [1, 0.1, 0.01]})
    for call, message in (
        (
            lambda: tx.parameters(moving, measured={"rain": curve}),
            "rain_measured holds at one elevation",
        ),
        (
            lambda: tx.synthesize(moving.assign(rain_m=1.0), "1h", orbits=shell),
            "rain_m holds at one elevation",
        ),
        (lambda: tx.synthesize(moving, "1h", orbits=shell, edition="P.1853-1"), "rain of P.1853-2"),
        (lambda: tx.synthesize(moving, "1h"), "need orbits="),
        (lambda: tx.predict(moving, 1), "need orbits="),
        (lambda: tx.predict(toulouse, 1, orbits=shell), "no link moves"),
        (lambda: tx.fade_duration(moving, 3, 10), "for fixed paths"),
        (
            lambda: tx.synthesize(moving, "1h", start="2001", track=constant(30)),
            "the run lies outside",
        ),
    ):
        with pytest.raises(tx.InputError, match=message):
            call()


@pytest.mark.slow
def test_the_editions_in_force_and_grids_move_too(in_force, shell):
    cells = tx.grid(lat=[43.6, 44], lon=[1.44, 2], frequency=20, min_elevation=5)
    options = {"duration": "30d", "step": "1h", "seed": 1, "start": "2030", "models": "2025"}
    found = tx.synthesize(cells, track=constant(40), **options)
    fixed = tx.synthesize(
        tx.grid(lat=[43.6, 44], lon=[1.44, 2], frequency=20, elevation=40), **options
    )
    np.testing.assert_allclose(found["vapour"], fixed["vapour"], rtol=1e-4)
    assert tx.availability(cells, 5, orbits=shell, by="month", models="2025")["outage"].shape == (
        12,
        2,
        2,
    )


def test_a_track_keeps_its_handovers_its_place_and_its_runs_period(shell, tmp_path):
    link = tx.links(lat=43.6, lon=1.44, frequency=20, min_elevation=10)
    tx.write(tx.track(link, shell, "3h", step="15s"), tmp_path / "track.nc")
    run = tx.synthesize(link, "2h", track=tmp_path / "track.nc")
    late = abs(run["elevation"] - tx.track(link, shell, "2h")["elevation"]).compute()
    assert late.max() < 6  # held for the last 15 s of each satellite
    assert late.median() < 0.01
    with pytest.warns(tx.InputWarning, match="rest of the run is out of view"):
        longer = tx.synthesize(link, "6h", step=10, track=tmp_path / "track.nc")
    with pytest.warns(tx.InputWarning, match="rest of the run"):
        assert tx.predict(longer, 1)["in_view"].item() == pytest.approx(50, abs=0.2)
    with pytest.warns(tx.InputWarning, match="km apart"):
        tx.synthesize(
            tx.links(**PLACES, frequency=20, min_elevation=10),
            "1h",
            track=run.isel(site=0)[GEOMETRY],
        )


@pytest.mark.parametrize(
    ("title", "azimuth", "message"),
    [
        ("Time (UTC+2)", 5, "times in UTC"),
        ("Time (LCLG)", 5, "times in UTC"),
        ("Time (UTCG)", "", "no azimuth at"),
    ],
)
def test_unclear_tracks_are_refused(moving, title, azimuth, message, tmp_path):
    rows = f"{title},elevation,azimuth\n2030-01-01 00:00,20,{azimuth}\n2030-01-01 00:01,30,6\n"
    Path(tmp_path, "track.csv").write_text(rows)
    with pytest.raises(tx.InputError, match=message):
        tx.synthesize(moving, "1min", track=tmp_path / "track.csv")


@pytest.mark.slow
def test_a_site_that_sees_nothing_stops_nothing(shell, tmp_path):
    links = tx.links(
        lat=[43.6, 88],
        lon=0,
        frequency=20,
        min_elevation=20,
        eirp=36,
        figure_of_merit=12,
        symbol_rate=9,
    )
    with pytest.warns(tx.RangeWarning, match="never have a satellite"):
        found = (
            tx.predict(links, 1, orbits=shell)["total"],
            tx.capacity(links, orbits=shell)["mean_bit_rate"],
        )
    assert found[0].isnull().values.tolist() == (found[1] == 0).values.tolist() == [False, True]
    tx.report.write(
        tx.synthesize(links, "1d", step=60, orbits=shell, seed=1), tmp_path / "page.html", margin=3
    )
    assert (
        "nan"
        not in (tmp_path / "page.html")
        .read_text("utf-8")
        .replace(">", " ")
        .replace("<", " ")
        .split()
    )


def test_a_gateway_without_a_satellite_is_out():
    values = [[0, 9, 9, np.nan, np.nan], [0, 0, np.nan, 0, np.nan]]
    total = xr.DataArray(
        values, {"site": ["a", "b"], "time": pd.date_range("2030", periods=5, freq="s")}
    )
    found = tx.stats.gateway_diversity(total.assign_attrs(gaps="out of view"), 3, [0, 1])
    np.testing.assert_allclose([found["availability"], found["in_view"]], [[50, 75], [40, 80]])
