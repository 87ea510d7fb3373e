import json
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pyogrio
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr

import tropo_xr as tx
from tropo_xr.base import gis
from tropo_xr.records.places import with_fixed_places

from .conftest import TERMINAL

PLACES = {"Austria": 13, "Fiji": 170}


def predicted(region):
    cells = tx.grid(region=region, resolution=0.5, frequency=20, satellite_lon=PLACES[region])
    return tx.predict(cells, [1, 0.1])


def read_back(path):
    meta, _, shapes, columns = pyogrio.raw.read(path)
    assert meta["crs"] == "EPSG:4326"
    return shapely.from_wkb(shapes), dict(zip(map(str.lower, meta["fields"]), columns, strict=True))


@pytest.mark.parametrize("region", PLACES)
def test_grids_come_back_through_gdal(region):
    result = predicted(region)
    tx.export(result["total"], "a.tif")
    tx.write(result, "a.nc")
    cells = result["total"].stack(cell=("lat", "lon"))
    for path in ("a.tif", "netcdf:a.nc:total"):
        with rasterio.open(path) as file:
            assert file.crs.to_epsg() == 4326
            found = list(file.sample(zip(cells["lon"].values, cells["lat"].values, strict=True)))
        np.testing.assert_array_equal(np.transpose(found), cells)
    with tx.open_dataset("a.nc") as stored:
        xr.testing.assert_identical(stored["total"], result["total"])


@pytest.mark.parametrize("path", ["a.geojson", "a.kml", "a.gpkg"])
@pytest.mark.parametrize("region", PLACES)
def test_areas_come_back_through_gdal(region, path):
    field = predicted(region)["total"].sel(percent=0.1)
    with pytest.raises(tx.InputError, match="need levels="):
        tx.export(field, path)
    level = round(field.median().item(), 3)
    tx.export(field, path, levels=[level, 0])
    shapes, columns = read_back(path)
    assert columns["name"].tolist() == ["total ≥ 0 dB", f"total ≥ {level} dB"]
    assert shapely.is_valid(shapes).all()
    assert np.abs(shapely.bounds(shapes)).max() <= 180
    cells = 0.25 * field["region_share"] / 100
    np.testing.assert_allclose(
        shapely.area(shapes), [cells.sum(), cells.where(field >= level).sum()], rtol=1e-4
    )


def test_names_stay_text():
    name = '</name><b>&"é'
    beams = tx.beams(satellite_lon=13, beamwidth=1, eirp=60, lat=46, lon=2, name=[name])
    cells = tx.grid(frequency=20, beams=beams, resolution=0.5)
    links = tx.links(name=name, lat=46, lon=2, frequency=20, beams=beams)
    for data in (beams, cells["beam"], links["eirp"]):
        for path in ("a.kml", "a.geojson", "a.gpkg"):
            tx.export(data, path, overwrite=True)
            shapes, columns = read_back(path)
            assert shapes[list(columns["name"]).index(name)].intersects(shapely.Point(2, 46))


@pytest.mark.slow
@pytest.mark.parametrize("path", ["run.zarr", "run.nc"])
def test_a_grid_that_was_stored_without_a_system_is_extended(path):
    cells = tx.grid(lat=[43, 44], lon=[1, 2], frequency=20, elevation=35)
    short, long = (tx.synthesize(cells, length, step="1min", seed=1) for length in ("1h", "2h"))
    with mock.patch("tropo_xr.store.writing.with_crs", lambda dataset: dataset):
        tx.write(short, path)
    for run in (short, long):
        tx.write(run, path)
        with tx.open_dataset(path) as stored:
            xr.testing.assert_equal(stored, run)
    with xr.open_dataset(path) as stored:
        assert "crs_wkt" in stored[stored["total"].attrs["grid_mapping"]].attrs


def test_without_the_extra(monkeypatch):
    field = predicted("Austria")["total"]
    for name in ("rioxarray", "pyogrio", "pyproj", "rasterio"):
        monkeypatch.setitem(sys.modules, name, None)
    Path("a.shp").touch()
    with pytest.raises(tx.InputError, match='pip install ".\\[gis\\]"'):
        tx.export(field, "a.tif")
    with pytest.raises(tx.InputError, match="needs the extra 'gis'"):
        tx.grid(region="a.shp", frequency=20, elevation=35)
    with pytest.raises(tx.InputError, match="GeoPackage needs the extra 'gis'"):
        tx.export(field, "a.gpkg", levels=1)
    assert tx.export(field, "a.kml", levels=1)[0].exists()
    assert not Path("a.tif").exists()


def test_answers_go_out_with_their_outlines():
    regions = ["Austria", "Slovenia"]
    cells = tx.grid(region=regions, resolution=0.5, frequency=20, satellite_lon=13)
    service = tx.availability(cells, 6)
    served = tx.stats.served(service, 99.85, by="region")
    tx.export(served, "a.geojson")
    shapes, columns = read_back("a.geojson")
    np.testing.assert_allclose(columns["served"], served["served"])
    assert shapes[1].contains(shapely.Point(14.5, 46.05))
    tx.export(served, "a.csv")
    assert pd.read_csv("a.csv")["region"].tolist() == regions
    tx.export(service, "b.csv")
    np.testing.assert_allclose(
        pd.read_csv("b.csv")["availability"], service["availability"].to_series().dropna()
    )
    with pytest.raises(tx.InputError, match="and not .shp"):
        tx.export(service, "a.shp")


def test_a_table_ignores_the_broken_polygon_that_a_region_refuses():
    ring = (
        "<outerBoundaryIs><LinearRing><coordinates>x</coordinates></LinearRing></outerBoundaryIs>"
    )
    Path("both.kml").write_text(
        "<kml><Placemark><name>Albi</name><Point><coordinates>2, 44</coordinates></Point></Placemark>"
        f"<Placemark><name>Tarn</name><Polygon>{ring}</Polygon></Placemark></kml>"
    )
    with pytest.warns(tx.InputWarning, match="ignored 1 of its features, such as a Polygon"):
        assert tx.read_links("both.kml", frequency=20, elevation=35)["lat"].item() == 44
    with pytest.raises(tx.InputError, match="coordinates of 'Tarn' cannot be read"):
        tx.grid(region="both.kml", frequency=20, elevation=35)


def at_sites(values, name="cnr"):
    places = {"lat": ("site", np.arange(len(values))), "lon": ("site", np.zeros(len(values)))}
    sites = [f"site-{at}" for at in range(len(values))]
    return xr.DataArray(values, {"site": sites, **places}, "site", name=name)


def test_infinite_values_are_valid_json():
    tx.export(at_sites([np.inf, -np.inf, np.nan, 1.5]), "a.geojson")
    document = json.loads(Path("a.geojson").read_text(), parse_constant=pytest.fail)
    found = [feature["properties"]["cnr"] for feature in document["features"]]
    assert found == ["Infinity", "-Infinity", None, 1.5]


@pytest.mark.parametrize("name", ["fid", "geom", "Name"])
def test_a_geopackage_takes_any_name_of_a_variable(name):
    tx.export(at_sites([2.5, 2.5], name), "a.gpkg")
    sites, values = pyogrio.raw.read("a.gpkg")[3]
    assert (sites.tolist(), values.tolist()) == (["site-0", "site-1"], [2.5, 2.5])


def test_a_geopackage_is_replaced_whole_or_not_at_all():
    tx.export(at_sites([1.0, 2.0]), "a.gpkg")
    with pytest.raises(tx.InputError, match="exists"):
        tx.export(at_sites([3.0]), "a.gpkg")
    with pytest.raises(tx.InputError, match="need levels="):
        tx.export(predicted("Austria"), "a.gpkg", overwrite=True)
    assert read_back("a.gpkg")[1]["cnr"].tolist() == [1, 2]
    tx.export(at_sites([3.0]), "a.gpkg", overwrite=True)
    assert read_back("a.gpkg")[1]["cnr"].tolist() == [3]
    assert len(pyogrio.list_layers("a.gpkg")) == 1
    assert [path.name for path in Path().iterdir()] == ["a.gpkg"]


def test_each_band_has_its_units():
    tx.export(predicted("Austria"), "a.tif")
    with rasterio.open("a.tif") as file:
        assert file.units == ("dB", "dB")
    assert gis.open_raster(Path("a.tif")).attrs["units"] == "dB"
    assert [path.name for path in Path().iterdir()] == ["a.tif"]


def exported_at(data, places, **options):
    tx.export(data, "a.tif", overwrite=True, **options)
    with rasterio.open("a.tif") as file:
        return [value.item() for value in file.sample(places)]


@pytest.mark.slow
def test_cells_that_no_beam_reaches_are_not_served():
    beams = tx.beams(satellite_lon=13, beamwidth=0.3, eirp=60, lat=41, lon=1)
    region = shapely.box(0, 40, 10, 42) | shapely.box(0, 40, 2, 46)
    service = tx.capacity(tx.grid(region=region, resolution=1, beams=beams, **TERMINAL))
    places = (1, 41), (9, 41), (9, 45)
    for name in ("availability", "mean_bit_rate"):
        for data in (service, service[name]):
            reached, unreached, foreign = exported_at(data, places, variable=name)
            assert reached == service[name].sel(lon=1, lat=41) > 0
            assert unreached == 0
            assert np.isnan(foreign)
    available, rate = service["availability"], service["mean_bit_rate"]
    lost = 100 - available
    for derived in (lost, lost.rename("lost"), lost.to_dataset(), 5256 * lost, 1 - rate):
        reached, unreached, _ = exported_at(derived, places)
        assert np.isfinite(reached)
        assert np.isnan(unreached)
    assert np.isnan(exported_at(service.assign(lost=lost), places, variable="lost")[1])
    assert np.isnan(exported_at(available.rename("outage"), places)[1])


@pytest.mark.slow
def test_cells_out_of_sight_are_not_served_but_masked_ones_stay_blank():
    with pytest.warns(tx.InputWarning, match="do not see"):
        cells = tx.grid(
            region=shapely.box(0, 0, 90, 10), resolution=10, frequency=12, satellite_lon=0
        )
    service = tx.availability(cells, 6)
    places = (0, 0), (90, 0)
    assert exported_at(service, places)[1] == 0
    assert exported_at(service, places, variable="outage")[1] == 100
    assert np.isnan(exported_at(service.where(service["lon"] > 0), places)[0])


ROTATED = "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +o_lon_p=0 +lon_0=18 +datum=WGS84"


def raster_around(x, y, **mapping):
    axes = {"y": y + np.array([-0.01, 0, 0.01]), "x": x + np.array([-0.01, 0, 0.01])}
    return xr.DataArray(np.ones((3, 3)), axes).assign_coords(crs=((), 0, mapping))


@pytest.mark.parametrize(
    ("system", "own", "expected"),
    [
        (ROTATED, (-10.15, -0.85), (2.45, 48.85)),
        ("EPSG:4807", (0, 54), (2.337, 48.6)),  # in grads, from the meridian of Paris
        ("EPSG:4301", (139.75, 35.65), (139.7468, 35.6532)),  # the datum of Tokyo
        ("EPSG:4326", (200, 10), (200, 10)),
        ("EPSG:4258", (10, 50), (10, 50)),
        ("+proj=longlat +R=6371229", (200, 10), (200, 10)),
    ],
)
def test_degrees_are_converted_unless_they_are_those_of_wgs_84(system, own, expected):
    raster = raster_around(*own, crs_wkt=pyproj.CRS(system).to_wkt())
    to_convert = gis.system_to_convert(raster, raster["x"].values, raster["y"].values, "it")
    assert (to_convert is None) == (own == expected)
    placed = with_fixed_places(raster, "it")
    middle = [np.median(placed[name]) for name in ("lon", "lat")]
    assert middle == pytest.approx(expected, abs=0.1 if system == ROTATED else 1e-3)


def test_a_rotated_pole_may_be_stated_by_attributes_alone():
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162}
    raster = raster_around(0, 0, grid_mapping_name="rotated_latitude_longitude", **pole)
    system = gis.system_to_convert(raster, raster["x"].values, raster["y"].values, "it")
    assert gis.to_degrees(system, "it")(0, 0) == pytest.approx((18, 50.75))
