import contextlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import tropo_xr as tx
from tropo_xr.coverage import patterns
from tropo_xr.coverage.view import SatelliteView

from .conftest import TERMINAL, geojson

SPOT = {"satellite_lon": 13, "beamwidth": 2, "eirp": 60, "lat": 46, "lon": 2}
DISH = 2 * np.degrees(np.arcsin(1.61634 * 0.299792458 / 20 / (np.pi * 5)))  # 5 m at 20 GHz


def lit(beams, lat, lon, **values):
    return tx.links(lat=lat, lon=lon, beams=beams, **TERMINAL | values)


def off_axis(lat, lon, centre=(46, 2)):
    """In degrees, on a sphere."""

    def towards(lat, lon):
        lat, lon = np.radians(lat), np.radians(np.subtract(lon, 13))
        place = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)
        line = 6371 * place - (42164, 0, 0)
        return line / np.linalg.norm(line, axis=-1, keepdims=True)

    return np.degrees(np.arccos(np.minimum(towards(lat, lon) @ towards(*centre), 1)))


@pytest.mark.parametrize(
    ("colours", "rings", "expected"),
    [(1, 4, (-3.0, -1.0, 1.2)), (3, 6, (8.4, 9.0, 9.2)), (4, 6, (9.7, 10.0, 10.2))],
)
def test_3gpps_calibration(colours, rings, expected):
    view = SatelliteView(0)
    lat, lon = view.places(np.array([0.107, 0]))
    beams = tx.beams(
        satellite_lon=0, beamwidth=DISH, eirp=60, lat=lat, lon=lon, rings=rings, colours=colours
    )
    points = np.random.default_rng(0).uniform(-0.008, 0.008, (20_000, 2)) + np.array([0.107, 0])
    users = lit(beams, *view.places(points), altitude=0)
    inner = users["interference"][users["beam"].isin(beams["beam"][:19].values)]
    np.testing.assert_allclose(np.percentile(inner, [5, 50, 95]), expected, atol=0.3)


def test_patterns():
    r = np.array([0, 1, 2, 3, 7, 10])
    sine = np.sin(np.radians(r / 2))
    np.testing.assert_allclose(patterns.s672(sine, 1), [0, -3, -12, -25, -26.13, -30], atol=0.01)
    np.testing.assert_allclose(patterns.bessel(sine[:2], 1), [0, -3.01], atol=0.001)


def test_a_spot_gives_eirp_by_the_angle_off_its_axis():
    lat, lon = np.array([46, 41, 52, 46, 25]), np.array([2, 2, 2, 12, 2])
    with pytest.warns(tx.InputWarning, match="no beam reaches 1 of the links, such as 'site-5'"):
        links = lit(tx.beams(**SPOT, pattern="s672"), lat, lon)
    np.testing.assert_allclose(links["eirp"][:4], 60 - 3 * off_axis(lat, lon)[:4] ** 2, atol=0.05)
    assert links["beam"].values.tolist() == ["beam-1"] * 4 + ["none"]
    plain = tx.links(lat=lat[:4], lon=lon[:4], eirp=links["eirp"][:4], satellite_lon=13, **TERMINAL)
    rates = tx.capacity(links)["mean_bit_rate"]
    np.testing.assert_array_equal(rates, [*tx.capacity(plain)["mean_bit_rate"].values, np.nan])
    assert tx.budget(tx.synthesize(links, "1min", seed=1))["cnr"].isnull().all("time")[-1]


def test_interference_is_joined_with_what_is_given():
    beams = tx.beams(**SPOT | {"lon": [2, 20]}, colours=1, pattern="s672")
    own = 3 * off_axis(46, 2, centre=(46, 20)) ** 2
    found = lit(beams, 46, 2, interference=[np.nan, own])["interference"]
    np.testing.assert_allclose(found, [own, own - 3.01], atol=0.1)
    assert "interference" not in lit(beams.assign(colour=("beam", ["red", "blue"])), 46, 2)


@pytest.mark.parametrize(("region", "slot"), [("Italy", 13), ("Fiji", -175)])
def test_a_lattice_tiles_its_region(region, slot):
    beams = tx.beams(satellite_lon=slot, beamwidth=0.4, eirp=60, region=region, colours=7)
    cells = tx.grid(region=region, resolution=0.1, frequency=20, beams=beams)
    assert cells["eirp"].where(cells["region_share"] > 50).min() > 60 - 3.1
    assert np.isin(beams["beam"], cells["beam"]).mean() > 0.8


def test_beams_go_into_a_store_and_a_move_is_noticed():
    beams = tx.beams(**SPOT, rings=1)
    gateway = tx.links(name="gateway", lat=40, lon=0, frequency=50, satellite_lon=13)
    users = lit(beams, [46, 38], 2)
    for path in ("run.nc", "run.zarr"):
        tx.write(tx.synthesize(xr.concat([gateway, users], "site"), "1min", seed=1), path)
        with tx.open_dataset(path) as stored:
            assert stored["total"]["beam"].values.tolist() == ["", *users["beam"].values]
            xr.testing.assert_equal(
                tx.read_beams(stored).drop_vars("colour"), beams.drop_vars("colour")
            )
    with pytest.warns(tx.InputWarning, match="moved after the beams"):
        tx.capacity(users.assign(satellite_lon=users["satellite_lon"] + 1))


def test_a_table_of_spots():
    Path("a.csv").write_text(
        "Spot;Beam centre lat;Beam centre lon;HPBW (deg);Peak EIRP (dBm);Color\n"
        "A;46,5;2;0,5;92;red\nB;40;3 W;;90;red\n"
    )
    with pytest.raises(tx.InputError, match="give beamwidth="):
        tx.read_beams("a.csv", satellite_lon=13)
    found = tx.read_beams("a.csv", satellite_lon=13, beamwidth=1)
    spots = {"lat": [46.5, 40], "lon": [2, -3], "beamwidth": [0.5, 1], "eirp": [62, 60]}
    expected = tx.beams(satellite_lon=13, **spots, name=["A", "B"], colours=["red", "red"])
    xr.testing.assert_equal(found, expected)
    found.to_dataframe().to_csv("b.csv")
    found.to_netcdf("b.nc")
    for file in ("b.csv", "b.nc"):
        xr.testing.assert_equal(tx.read_beams(file), expected)


def gxt(lines, peak="2;46"):
    text = f"[GeoMain]\nlong_nom=13\n[COHeader]\nbeam_id=K\n[B1]\ngain=0\np={peak}\n"
    for number, (gain, points) in enumerate(lines, start=1):
        text += f"[C{number}]\ngain={gain}\nn_point={len(points)}\n"
        text += "".join(f"p{at}={x};{y}\n" for at, (x, y) in enumerate(points, start=1))
    Path("a.gxt").write_text(text)
    return "a.gxt"


def circle(gain, centre=(46, 2), angles=None):
    """Where a parabolic beam 2° wide has this gain."""
    angles = np.radians(np.linspace(0, 360, 73) if angles is None else angles)
    radius = np.sin(np.radians(np.sqrt(-gain / 3)))
    points = SatelliteView(13).uv_of_places(*centre) + radius * np.column_stack(
        [np.cos(angles), np.sin(angles)]
    )
    return np.column_stack(SatelliteView(13).places(points)[::-1]).round(6)


@pytest.mark.slow
def test_contours_and_grids_give_the_beam_that_they_were_drawn_from():
    levels = (-4, -1, -5.5)
    field = tx.grid(frequency=20, beams=tx.beams(**SPOT, pattern="s672", edge=8), resolution=0.5)[
        "eirp"
    ]
    tx.export(field, "a.tif")
    peak = (shapely.Point(2, 46), {"name": "60 dBW"})
    polygons = [(shapely.Polygon(circle(g)), {"name": f"EIRP {60 + g} dBW"}) for g in levels]
    lines = [(shapely.LineString(circle(g)), {"id": 1, "gain": g}) for g in levels]
    lat, lon = np.array([46, 47, 41, 55, 46]), np.array([2, 3, 2, 2, 13])
    for beams in (
        tx.read_beams(gxt([(gain, circle(gain)) for gain in levels]), eirp=60),
        tx.read_beams(geojson("a.json", *polygons, peak), satellite_lon=13),
        tx.read_beams(geojson("b.json", *lines), satellite_lon=13, eirp=60),
        tx.read_beams("a.tif", satellite_lon=13),
        tx.read_beams(field.reset_coords(drop=True), satellite_lon=13),
    ):
        found = lit(beams.assign(eirp=beams["eirp"] - 1), lat, lon)
        np.testing.assert_allclose(found["eirp"], 59 - 3 * off_axis(lat, lon) ** 2, atol=0.06)
        assert "interference" not in found
        assert tx.grid(lat=[25, 46], lon=2, frequency=20, beams=beams)["beam"][0] == "none"


def test_an_open_contour_ends_on_the_horizon():
    centre = (62, 13)
    arc = circle(-6, centre, np.linspace(90, 450, 721))
    arc = arc[SatelliteView(13).elevation(arc[:, 1], arc[:, 0]) > 0.5]
    beams = tx.read_beams(gxt([(-6, arc)], peak="13;62"), eirp=60)
    cells = tx.grid(lat=[35, 50, 62, 74], lon=13, frequency=20, beams=beams)
    assert (cells["beam"].values.ravel() == ["none", "K", "K", "K"]).all()
    with pytest.raises(tx.InputError, match="not closed, and does not end on the horizon"):
        tx.read_beams(gxt([(-2, circle(-2)[:40])]), eirp=60)


@pytest.mark.parametrize("name", ["echo-ex_GBLD", "echostar-8_RXG_first3", "viasat-1_TCL_first2"])
def test_real_contours_have_their_levels(name, shared):
    text = (shared / f"coverage/{name}.gxt").read_text()
    if "emi_rcp=R" in text:
        with pytest.raises(tx.InputError, match="receiving beam"):
            tx.read_beams(shared / f"coverage/{name}.gxt", eirp=50)
    Path("a.gxt").write_text(text.replace("emi_rcp=R", "emi_rcp=E"))
    points = [line.partition("=")[2].split(";") for line in text.partition("[C1]")[2].split()[2:12]]
    lon, lat = np.array(points, float).T
    ring = shapely.Polygon(np.column_stack([lon, lat])).centroid
    just_inside = lit(
        tx.read_beams("a.gxt", eirp=50), lat + (ring.y - lat) / 500, lon + (ring.x - lon) / 500
    )
    np.testing.assert_allclose(just_inside["eirp"], 48, atol=0.02)
    Path("a.gxt").write_text(text.replace("emi_rcp=R", "emi_rcp=E")[:-60])
    with pytest.raises(tx.InputError, match="cut short"):
        tx.read_beams("a.gxt", eirp=50)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: tx.beams(**SPOT | {"lon": 120}), "beyond the horizon"),
        (
            lambda: tx.beams(satellite_lon=13, beamwidth=1, eirp=60, region="Fiji"),
            "beyond the horizon",
        ),
        (lambda: tx.beams(**SPOT | {"beamwidth": 0.01}, rings=50), "must be 1 to 5,000"),
        (lambda: tx.beams(**SPOT, rings=1, colours=2), "1, 3, 4 or 7"),
        (lambda: tx.beams(**SPOT | {"eirp": [1, 2]}, rings=1), "2 values for 7 beams"),
        (lambda: lit(tx.beams(**SPOT), 46, 2, eirp=50), "no eirp of its own"),
        (lambda: lit(tx.beams(**SPOT), 46, 2, satellite_lon=0), "satellite_lon differs"),
        (lambda: lit(tx.beams(**SPOT), 46, 2, uplink=True), "downlinks"),
        (lambda: lit(tx.beams(**SPOT), 0, 2), "no beam reaches any"),
        (lambda: lit(pd.DataFrame(), 46, 2), "must be a Dataset"),
    ],
)
def test_bad_beams(call, cause):
    with pytest.raises(tx.InputError, match=cause):
        call()


@pytest.mark.slow
def test_exported_beams_and_grids_are_read_back_whole():
    beams = tx.beams(**SPOT, rings=1)
    cells = tx.grid(region="Austria", resolution=0.5, frequency=20, beams=beams)
    for data, path in ((beams, "a.kml"), (beams, "a.geojson"), (cells["eirp"], "a.tif")):
        tx.export(data, path)
        loses_colours = pytest.warns(tx.InputWarning, match="has colours, but contours give no C/I")
        with loses_colours if data is beams else contextlib.nullcontext():
            again = tx.read_beams(path, satellite_lon=13)
        found = tx.grid(region="Austria", resolution=0.5, frequency=20, beams=again)
        np.testing.assert_allclose(found["eirp"], cells["eirp"], atol=0.1)
