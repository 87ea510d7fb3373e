"""Rule 8: every GIS file and table that we export reads back as it was."""

import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import shapely
import xarray as xr

import tropo_xr as tx
from tropo_xr.coverage.features import read_features
from tropo_xr.coverage.rasters import Raster
from tropo_xr.coverage.regions import read_regions

SEEDS = range(8)
VECTOR_FILES = ("a.geojson", "a.kml", "a.gpkg")
NAMES = ("Île-de-France", 'a "b", <c> & d', "東京", "007", "-x; y")
WORLD = shapely.box(-180, -90, 180, 90)


def on_the_map(shape):
    turned = (
        shapely.transform(shape, lambda p, by=by: np.add(p, (by, 0))) for by in (-360, 0, 360)
    )
    return shapely.union_all([one & WORLD for one in turned]).buffer(0)


def assert_same_area(found, expected):
    assert (found ^ expected).area <= 2e-6 * expected.length  # files keep six decimals


def random_field(seed):
    """Grids from 20° to 360° wide. Every other one lies across 180°, and some axes fall."""
    random = np.random.default_rng(seed)
    width = (20, 60, 200, 200, 280, 340, 360, 360)[seed % 8]
    west = random.uniform(180 - width, 0 if width > 180 else 180) if seed % 2 else -width / 2
    columns, rows = random.integers(4, 12, 2)
    lon = west + width / columns * (np.arange(columns) + 0.5)
    lat = (random.uniform(-70, 0) + 5 * np.arange(rows))[:: random.choice([1, -1])]
    values = random.uniform(0, 10, (2, rows, columns))
    values[1, random.random((rows, columns)) < 0.2] = np.nan
    coords = {"percent": [1, 0.1], "lat": lat, "lon": lon}
    return xr.DataArray(values, coords, name="total", attrs={"units": "dB"})


def random_regions(seed):
    """Named areas with holes and islands, around 180° for odd seeds."""
    random = np.random.default_rng(seed)
    middle = np.array([180 if seed % 2 else random.uniform(-150, 150), random.uniform(-40, 40)])
    regions = {}
    for name in NAMES:
        centres = shapely.points(middle + random.uniform(-6, 6, (3, 2)))
        first, second, hole = shapely.buffer(centres, random.uniform(2, 5, 3), quad_segs=3)
        regions[name] = (first | second) - hole.centroid.buffer(1, quad_segs=2)
    return regions


@pytest.mark.parametrize("seed", SEEDS)
def test_a_geotiff(seed):
    field = random_field(seed)
    tx.export(field, "a.tif")
    cells = field.stack(cell=("lat", "lon"))
    with rasterio.open("a.tif") as file:
        found = list(file.sample(zip(cells["lon"].values, cells["lat"].values, strict=True)))
    np.testing.assert_array_equal(np.transpose(found), cells)
    ours, expected = Raster.read("a.tif:2"), field[1].sortby("lat", ascending=False)
    np.testing.assert_array_equal(ours.data, expected)
    np.testing.assert_allclose(np.hstack(ours.axes), [*expected.lon, *expected.lat], atol=1e-9)
    assert (ours.system, ours.data.attrs["units"]) == (None, "dB")


@pytest.mark.parametrize("path", VECTOR_FILES)
@pytest.mark.parametrize("seed", SEEDS)
def test_the_areas_of_a_grid(seed, path):
    field = random_field(seed)
    tx.export(field, path, levels=[0, 3])
    areas, sentences = read_regions(path)
    assert (len(areas), sentences) == (4, [])
    lon, lat = np.meshgrid(field["lon"], field["lat"])
    half = (lon[0, 1] - lon[0, 0]) / 2
    cells = shapely.box(*np.round([lon - half, lat - 2.5, lon + half, lat + 2.5], 9))
    for layer in field:
        for level in (0, 3):
            expected = on_the_map(shapely.union_all(cells[layer.values >= level]))
            assert_same_area(areas[f"total ≥ {level} dB, percent {layer.percent.item()}"], expected)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_table_of_a_grid(seed):
    field = random_field(seed)
    tx.export(field, "a.csv")
    expected = field.transpose("lat", "lon", "percent").to_dataframe().dropna().reset_index()
    pd.testing.assert_frame_equal(pd.read_csv("a.csv"), expected, check_dtype=False, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_regions_with_their_answers(seed):
    regions = random_regions(seed)
    cells = tx.grid(region=regions, resolution=2, frequency=20, elevation=35)
    available = np.random.default_rng(seed).uniform(98, 100, cells["region"].shape)
    service = cells.assign(availability=(("lat", "lon"), available))
    answers = tx.stats.served(service, 99, by="region")
    for path in VECTOR_FILES:
        tx.export(answers, path)
        areas, sentences = read_regions(path)
        assert (list(areas), sentences) == (list(regions), [])
        for name, area in areas.items():
            assert_same_area(area, on_the_map(regions[name]))
        for key in ("served", "weight"):
            found = [float(item.properties[key]) for item in read_features(path).items]
            assert found == answers[key].values.tolist()
    tx.export(answers, "a.csv")
    table = pd.read_csv("a.csv")
    assert table["region"].str.removeprefix("'").tolist() == list(regions)
    np.testing.assert_allclose(table["served"], answers["served"], rtol=1e-9)


def random_points(seed):
    random = np.random.default_rng(seed)
    return {"lat": random.uniform(-60, 60, 5), "lon": random.uniform(-180, 360, 5)}


def assert_same_longitudes(found, expected, tolerance=1e-6):
    assert np.abs((np.subtract(found, expected) + 180) % 360 - 180).max() <= tolerance


@pytest.mark.parametrize("path", VECTOR_FILES)
@pytest.mark.parametrize("seed", SEEDS)
def test_points(seed, path):
    places = random_points(seed)
    values = np.random.default_rng(seed).permutation([np.inf, -np.inf, np.nan, 1 / 3, -1e-12])
    coords = {"site": list(NAMES)} | {name: ("site", own) for name, own in places.items()}
    tx.export(xr.DataArray(values, coords, "site", name="cnr"), path)
    table = read_features(path).as_table()
    assert table["name"].tolist() == list(NAMES)
    np.testing.assert_array_equal(table["cnr"].astype(float), values)
    np.testing.assert_allclose(table["geometry lat"], places["lat"], atol=1e-6)
    assert_same_longitudes(table["geometry lon"], places["lon"])
    through_gdal = shapely.from_wkb(pyogrio.raw.read(path)[2])
    assert_same_longitudes(shapely.get_x(through_gdal), places["lon"])
    assert np.abs(shapely.get_x(through_gdal)).max() <= 180


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_a_table_of_links(seed):
    frequency, elevation = np.random.default_rng(seed).uniform(10, 50, (2, 5))
    links = tx.links(name=NAMES, **random_points(seed), frequency=frequency, elevation=elevation)
    tx.export(links, "a.csv")
    found = tx.read_links("a.csv")
    assert found["site"].values.tolist() == list(NAMES)
    for name in ("lat", "lon", *links.data_vars):
        np.testing.assert_allclose(found[name], links[name], rtol=1e-9, err_msg=name)


def random_beams(seed):
    """Round beams, under a satellite near 180° for odd seeds."""
    random = np.random.default_rng(seed)
    satellite_lon = round(random.uniform(175, 180) if seed % 2 else random.uniform(-120, 120), 2)
    return tx.beams(
        satellite_lon=satellite_lon,
        name=list(NAMES),
        lat=random.uniform(-35, 35, 5),
        lon=satellite_lon + random.uniform(-10, 10, 5),
        beamwidth=random.uniform(0.5, 3, 5),
        eirp=random.uniform(45, 62, 5),
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_a_table_of_beams(seed):
    beams = random_beams(seed)
    tx.export(beams, "a.csv")
    found = tx.read_beams("a.csv")
    xr.testing.assert_allclose(found, beams, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("path", VECTOR_FILES)
@pytest.mark.parametrize("seed", SEEDS[:4])
def test_the_contours_of_beams(seed, path):
    beams = random_beams(seed)
    tx.export(beams, path)
    found = tx.read_beams(path, satellite_lon=beams["satellite_lon"].values.flat[0])
    assert found["beam"].values.tolist() == list(NAMES)
    np.testing.assert_allclose(found["eirp"], beams["eirp"], rtol=1e-9)
    np.testing.assert_allclose(found["lat"], beams["lat"], atol=1e-4)
    assert_same_longitudes(found["lon"].values, beams["lon"].values, 1e-4)
    tx.export(found, "again.gpkg")
    first, second = (contours_in(name) for name in (path, "again.gpkg"))
    for one, other in zip(first, second, strict=True):
        assert (one ^ other).area < 0.002 * one.area


def contours_in(path):
    return [area for area in read_features(path).areas()[0] if not area.is_empty]
