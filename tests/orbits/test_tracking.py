"""Look angles against Skyfield, and the handover rules against a plain loop."""

import numpy as np
import pytest
import xarray as xr
from skyfield.api import EarthSatellite, load, wgs84

import tropo_xr as tx
from tropo_xr.orbits.propagation import Fleet
from tropo_xr.orbits.sky import kept_sky

PLACES = {
    "lat": [43.6, 90, -89.5, 0, 10],
    "lon": [1.44, 0, 100, 180, -179.9],
    "altitude": [0.15, 0, 2.8, 0, 0],
}


@pytest.mark.parametrize("name", ["starlink-sample", "iridium-next"])
def test_screening_loses_no_satellite(shared, monkeypatch, name):
    orbits = tx.read_orbits(shared / "orbits" / f"{name}.tle", drag=False)
    sites = tx.links(**PLACES, frequency=20, min_elevation=[25, 5, 40, 60, 10])
    options = {"step": "20s", "handover": "hold"}
    screened = tx.track(sites, orbits, "12h", **options).compute()
    monkeypatch.setattr("tropo_xr.orbits.propagation._MOST_SCREENED", 0)
    xr.testing.assert_equal(screened, tx.track(sites, orbits, "12h", **options).compute())
    assert screened["elevation"].notnull().mean() > 0.2


def skyfield(path, times, lat, lon, altitude):
    """Elevation, azimuth and distance on (satellite, time)."""
    scale, lines = load.timescale(builtin=True), path.read_text().splitlines()
    moments = scale.utc(
        1970,
        1,
        1 + times.astype("M8[D]").astype(int),
        0,
        0,
        times.astype("M8[s]").astype(int) % 86_400,
    )
    site = wgs84.latlon(lat, lon, 1000 * altitude)
    seen = [
        (EarthSatellite(a, b, ts=scale) - site).at(moments).altaz()
        for a, b in zip(lines[1::3], lines[2::3], strict=True)
    ]
    return np.array([[e.degrees, a.degrees, d.km] for e, a, d in seen]).transpose(1, 0, 2)


@pytest.mark.parametrize(
    ("name", "duration"), [("iridium-next", "2h"), ("o3b", "12h"), ("iss", "2d")]
)
def test_look_angles_are_skyfields(shared, name, duration):
    path, compared = shared / f"orbits/{name}.tle", 0
    links = tx.links(**PLACES, frequency=20, min_elevation=5)
    found = tx.track(links, tx.read_orbits(path), duration, step=37).compute()
    for site, place in enumerate(zip(*PLACES.values(), strict=True)):
        seen = found.isel(site=site).dropna("time", subset=["elevation"])
        if seen.sizes["time"]:
            angles = skyfield(path, seen["time"].values, *place)[
                :, seen["serving"].values, np.arange(seen.sizes["time"])
            ]
            np.testing.assert_allclose(seen["elevation"], angles[0], atol=0.02)
            across = ((seen["azimuth"] - angles[1] + 180) % 360 - 180) * np.cos(
                np.radians(angles[0])
            )
            assert abs(across).max() < 0.02
            np.testing.assert_allclose(seen["distance"], angles[2], atol=0.3)
            compared += seen.sizes["time"]
    assert compared > 100


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["highest", "hold"])
@pytest.mark.parametrize("interval", [45, 420])
def test_handover_is_the_plain_rule(rule, interval):
    orbits = tx.walker(altitude=1200, inclination=55, satellites=60, planes=6, phasing=1)
    options = {"start": "2030-01-03", "step": 15}
    link, low = (tx.links(lat=40, lon=179, frequency=20, min_elevation=mask) for mask in (10, 0.01))
    each = [
        tx.track(low, orbits.isel(satellite=n), "27h", interval=1, **options) for n in range(60)
    ]
    heights = xr.concat([one["elevation"][0] for one in each], "satellite").fillna(0).values
    samples, held, expected = interval // 15, -1, []
    for start in range(0, 26 * 240, samples):
        stays = heights[:, start : start + samples + 1].min(axis=1) >= 10
        if rule == "highest" or (start * 15) % 86_400 < interval or held < 0 or not stays[held]:
            held = int(np.where(stays, heights[:, start], -1).argmax()) if stays.any() else -1
        expected += [held] * samples
    found = (
        tx.track(link, orbits, "26h", handover=rule, interval=interval, **options)
        .isel(site=0)
        .compute()
    )
    np.testing.assert_array_equal(found["serving"], expected[: found.sizes["time"]])
    assert (found["elevation"].isnull() == (found["serving"] == -1)).all()
    late = tx.track(
        link, orbits, "5h", handover=rule, interval=interval, start="2030-01-03T20:00:15", step=45
    )
    xr.testing.assert_equal(late["elevation"][0], found["elevation"].sel(time=late["time"]))


def test_a_walker_shell_drifts_with_j2():
    """At 550 km, an inclination of 97.59° keeps a plane in step with the Sun."""
    fleet = Fleet.of(tx.walker(altitude=550, inclination=97.593, satellites=2, planes=1))
    assert np.degrees(fleet._circles[2, 0]) * 86_400 == pytest.approx(360 / 365.2422, rel=1e-3)


def test_grids_and_fixed_links(no_compute):
    orbits = tx.walker(altitude=8062, inclination=0, satellites=20, planes=1)
    with no_compute():
        field = tx.track(
            tx.grid(lat=[0, 30, 80], lon=[0, 10], frequency=20, min_elevation=10), orbits, "100y"
        )
    links = tx.links(
        lat=30, lon=10, frequency=20, min_elevation=[10, np.nan], satellite_lon=[np.nan, 10]
    )
    sites, hour = tx.track(links, orbits, "1h", start="2050-01-01"), field.sel(time="2050-01-01T00")
    np.testing.assert_array_equal(hour["elevation"].sel(lat=30, lon=10), sites["elevation"][0])
    assert (hour["serving"].sel(lat=80) == -1).all()
    assert sites.isel(site=1, time=0)[
        ["azimuth", "serving"]
    ].compute().to_array().values.tolist() == [180, -2]


def test_a_lost_handover_rule_is_named_and_can_be_stated():
    shell = tx.walker(altitude=1200, inclination=53, satellites=200, planes=10)
    link = tx.links(lat=43.6, lon=1.44, frequency=20, min_elevation=10)
    options = {"handover": "hold", "interval": "1min"}
    predicted = tx.predict(link, 1, orbits=shell, **options)
    bare = predicted.drop_attrs(deep=False)
    with pytest.warns(tx.InputWarning, match="handover of the orbits was lost.*'highest' every 15"):
        assert kept_sky(bare).handover == "highest"
    stated = bare.assign_attrs(handover="hold", handover_interval=60)
    for again in (tx.predict(stated, 1), tx.predict(bare, 1, **options)):
        xr.testing.assert_allclose(again["total"], predicted["total"])
