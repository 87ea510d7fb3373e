import numpy as np
import pytest

import tropo_xr as tx
from tropo_xr.base.geometry import distance, look_angles

LINK = {"lat": 43.6, "lon": 1.44, "frequency": 20, "elevation": 35}


def test_defaults():
    link = tx.links(**LINK).isel(site=0)
    assert [link[name].item() for name in ("site", "tilt", "antenna_diameter", "antenna_efficiency")] == [
        "site-1",
        45,
        1,
        0.5,
    ]
    assert link["altitude"] == pytest.approx(0.15, abs=0.03)


def test_look_angles_on_the_equator_and_the_meridian():
    elevation, azimuth = look_angles(np.array([0, 0, 45, -45]), np.array([13, 73, 13, 13]), 0, 13)
    spherical = np.degrees(
        np.arctan((np.cos(np.radians([60, 45])) - 6378.137 / 42_164.17) / np.sin(np.radians([60, 45])))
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
