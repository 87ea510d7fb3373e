import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx
from tropo_xr.base.geometry import distance, geostationary

LINK = {"lat": 43.6, "lon": 1.44, "frequency": 20, "elevation": 35}


def test_defaults():
    link = tx.links(**LINK).isel(site=0)
    assert [
        link[name].item() for name in ("site", "tilt", "antenna_diameter", "antenna_efficiency")
    ] == [
        "site-1",
        45,
        1,
        0.5,
    ]
    assert link["altitude"] == pytest.approx(0.15, abs=0.03)


def test_geostationary_on_the_equator_and_the_meridian():
    elevation, azimuth, _ = geostationary(
        np.array([0, 0, 45, -45]), np.array([13, 73, 13, 13]), 0, 13
    )
    spherical = np.degrees(
        np.arctan(
            (np.cos(np.radians([60, 45])) - 6378.137 / 42_164.17) / np.sin(np.radians([60, 45]))
        )
    )
    np.testing.assert_allclose(elevation[:2], [90, spherical[0]])
    np.testing.assert_allclose(elevation[2:], spherical[1], atol=0.05)
    np.testing.assert_allclose(azimuth[1:], [270, 180, 0], atol=1e-9)


def test_distance_is_exact_when_short_and_across_the_meridian():
    assert distance(10, 20, 10 + np.degrees(0.001 / 6371), 20) == pytest.approx(0.001)
    assert distance(0, 179.5, 0, -179.5) == pytest.approx(np.radians(1) * 6371)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lat": 104}, "swapped"),
        ({"lat": np.nan}, "missing"),
        ({"lon": np.inf}, "lon is inf"),
        ({"frequency": -1}, "above 0"),
        ({"frequency": 20_000}, "MHz"),
        ({"frequency": "fast"}, "must be a number"),
        ({"altitude": 150}, "metres"),
        ({"elevation": 0}, "above it"),
        ({"elevation": None}, "give elevation, satellite_lon or path_length"),
        ({"elevation": None, "satellite_lon": 170}, "below the horizon"),
        ({"antenna_efficiency": 65}, "percent"),
        ({"temperature": 15}, "°C"),
        ({"lat": [1, 2], "lon": [1, 2, 3]}, "one per link"),
        ({"lat": []}, "0 links"),
        ({"lat": np.zeros(200_001)}, "200,000"),
        ({"lat": [1, 2], "name": ["A", "A"]}, "used 2 times"),
        ({"elevaton": 3}, "did you mean 'elevation'"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(ValueError, match=message):
        tx.links(**LINK | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lat": [1, 3, 2]}, "rise or fall"),
        ({"satellite_lon": 0}, "give one of"),
        ({"elevation": None, "satellite_lon": 180}, "no cell sees"),
        ({"lat": np.linspace(0, 1, 10_000), "lon": np.linspace(0, 1, 10_000)}, "the limit is"),
        ({"rain_rate": [1, 2, 3]}, "on \\(lat, lon\\)"),
    ],
)
def test_grid_refusals(change, message):
    with pytest.raises(tx.InputError, match=message):
        tx.grid(**LINK | change)


def in_units(values, units, dims="hop"):
    return xr.DataArray(values, dims=dims, attrs={"units": units})


def test_dataarrays_are_converted_from_their_units():
    links = tx.links(
        lat=in_units([23.5], "degrees_south"),
        lon=in_units([46.5], "degrees_in_WGS84_projection"),
        frequency=in_units([19700], "MHz"),
        altitude=in_units([760], "meters_above_sea"),
        elevation=in_units([np.pi / 6], "rad"),
        temperature=in_units([20], "degC"),
        tilt=xr.DataArray(["vertical"]),
    )
    names = ("lat", "lon", "frequency", "altitude", "elevation", "temperature", "tilt")
    assert [links[name].item() for name in names] == pytest.approx(
        [-23.5, 46.5, 19.7, 0.76, 30, 293.15, 90]
    )
    heights = in_units([[100, 200]], "m", ("lat", "lon"))
    cells = tx.grid(
        lat=[45], lon=in_units([5, 4], "degrees W"), frequency=20, elevation=35, altitude=heights
    )
    assert (cells["lon"].values.tolist(), cells["altitude"].values.tolist()) == (
        [-5, -4],
        [[0.1, 0.2]],
    )
    assert tx.climate(links.assign(rain_height=in_units([4000], "m", "site")))["rain_height"] == 4


def test_units_that_do_not_fit():
    with pytest.raises(tx.InputError, match="'m' is a height"):
        tx.links(lat=45, lon=5, frequency=20, elevation=in_units([35], "m"))
    with pytest.raises(tx.InputError, match="'furlong' is not a unit of path_length"):
        tx.links(lat=45, lon=5, frequency=20, path_length=in_units([35], "furlong"))
    with pytest.raises(tx.InputError, match="would suit km"):  # as xarray leaves `length / 1000`
        tx.links(lat=45, lon=5, frequency=20, path_length=in_units([4.5], "m"))


def test_unused_values_are_named():
    link = tx.links(lat=45, lon=5, frequency=20, elevation=35, pressure=900, rain_m=1)
    with pytest.warns(
        tx.InputWarning, match="availability does not use the given pressure, rain_m$"
    ):
        tx.availability(link, 10)
    with pytest.warns(tx.InputWarning, match="synthesis of rain does not use the given pressure$"):
        tx.synthesize(link, "1h", impairment="rain")
    with pytest.warns(tx.InputWarning, match="does not use the given rain_m$"):
        tx.synthesize(link, "1h", distribution="exact")
    filled_in = tx.synthesize(link.drop_vars(["pressure", "rain_m"]), "1h")
    tx.predict(filled_in, 1), tx.synthesize(link, "1h")  # a warning would be an error


def test_labels_pair_values_with_their_places():
    frequency = xr.DataArray([30, 20], {"site": ["b", "a"]})
    named = tx.links(name=["a", "b"], lat=[40, 50], lon=3, elevation=35, frequency=frequency)
    paired = tx.links(lat=pd.Series({"a": 40, "b": 50}), lon=3, elevation=35, frequency=frequency)
    assert named["frequency"].values.tolist() == paired["frequency"].values.tolist() == [20, 30]
    heights = xr.DataArray([[1, 2], [3, 4]], {"latitude": [41, 40], "longitude": [3, 4]})
    cells = {"lat": [40, 41], "lon": [3, 4], "frequency": 20, "elevation": 35}
    assert tx.grid(**cells, altitude=heights.T)["altitude"].values.tolist() == [[3, 4], [1, 2]]
    with pytest.raises(tx.InputError, match="not on the grid"):
        tx.grid(**cells, altitude=heights.assign_coords(latitude=[0, 1]))


def test_a_stated_unit_wins():
    assert (
        tx.links(lat=45, lon=5, frequency=in_units([900], "MHz"), elevation=35)["frequency"] == 0.9
    )


def test_an_aircraft_is_told_that_its_cloud_is_the_grounds(shared):
    path = {"frequency": 30, "elevation": 20}
    with pytest.warns(tx.InputWarning, match="far from the terrain|lie in the sea"):
        table = tx.read_links(shared / "cases/satcom/s5_aircraft.csv", **path)
    for links in (table, tx.links(lat=50, lon=-30, altitude=8.84, **path)):
        with pytest.warns(tx.RangeWarning, match="cloud and scintillation are those of the ground"):
            tx.predict(links, 0.1)


def test_terminals_cannot_move():
    times = pd.date_range("2030", periods=3, freq="min")
    for lat in (xr.DataArray([45, 46, 47], {"time": times}), pd.Series([45, 46, 47], times)):
        with pytest.warns(tx.InputWarning, match="lat came with times, but terminals cannot move"):
            tx.links(lat=lat, lon=5, frequency=20, elevation=35)
    track = pd.DataFrame({"time": times, "elevation": 40, "Latitude": [45, 46, 47], "lon": 5})
    for given in (track, track.set_index("time").to_xarray()):
        with pytest.warns(
            tx.InputWarning, match="Latitude and lon are not used: terminals cannot move"
        ):
            tx.synthesize(
                tx.links(lat=45, lon=5, frequency=20, min_elevation=5), "2min", track=given
            )
