import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import shapely
import xarray as xr

import tropo_xr as tx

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


@pytest.mark.parametrize("path", ["a.geojson", "a.kml"])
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
        for path in ("a.kml", "a.geojson"):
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
    with pytest.raises(tx.InputError, match="and not .gpkg"):
        tx.export(service, "a.gpkg")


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
