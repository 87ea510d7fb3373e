"""Outlines and beams travel in attributes. Without them a result is right, or a warning says why."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import shapely.geometry
import xarray as xr

import tropo_xr as tx

from .conftest import TERMINAL, geojson

WEST, EAST = shapely.box(0.2, 43.2, 2.3, 45.9), shapely.box(2.3, 43.2, 4.1, 44.6)
LINK = {"frequency": 20, "elevation": 40}
LOST = "outlines of the regions were lost.*assign_coords"


def stored(data, name):
    tx.write(data, name)
    return tx.open_dataset(name)


def km2(box):
    west, south, east, north = np.radians(box.bounds)
    return 6371**2 * (east - west) * (np.sin(north) - np.sin(south))


def weight(service, **options):
    return tx.stats.served(service, 99, **options)["weight"]


def exported_area(field):
    tx.export(field, "area.geojson", levels=[0], overwrite=True)
    features = json.loads(Path("area.geojson").read_text())["features"]
    return [shapely.geometry.shape(feature["geometry"]).area for feature in features]


@pytest.fixture(scope="module")
def cells():
    beams = tx.beams(satellite_lon=13, beamwidth=0.3, eirp=54, lat=44, lon=[1, 3], colours=1)
    return tx.grid(region={"west": WEST, "east": EAST}, resolution=0.5, beams=beams, **TERMINAL)


@pytest.fixture(scope="module")
def service(cells):
    return tx.capacity(cells)


def test_belgium_keeps_its_area_without_attributes():
    cells = tx.grid(region="Belgium", **LINK)
    whole = weight(tx.availability(cells, 10))
    assert whole == pytest.approx(30_600, rel=0.005)
    assert weight(tx.availability(cells.drop_attrs(), 10)) == pytest.approx(whole.item())


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data,
        lambda data: data.sel(lon=slice(1, 3)),
        lambda data: data.sortby("lat", ascending=False),
        lambda data: xr.concat(
            [data.isel(lat=slice(2)), data.isel(lat=slice(2, None))], "lat", data_vars="minimal"
        ),
        lambda data: data.chunk().compute(),
        lambda data: stored(data, f"{len(data.attrs)}.nc"),
        lambda data: stored(data, f"{len(data.attrs)}.zarr"),
    ],
    ids=["as it is", "sel", "sortby", "concat", "compute", "NetCDF", "Zarr"],
)
def test_totals_need_no_outlines(service, change):
    whole, bare = change(service), change(service.drop_attrs())
    for options in ({}, {"by": "beam"}, {"weights": service["lat"] * xr.ones_like(service["lon"])}):
        for answer in (
            lambda data: tx.stats.served(data, 99.5, **options),  # noqa: B023
            lambda data: tx.stats.area_mean(data["altitude"], **options),  # noqa: B023
        ):
            expected = answer(whole)
            xr.testing.assert_allclose(answer(bare).reindex_like(expected), expected)


def test_the_share_in_outage_needs_no_outlines(cells):
    total = tx.synthesize(cells, "1d", step="1h", seed=1)["total"].compute()
    margin = float(total.median())
    xr.testing.assert_allclose(
        tx.stats.outage_share(total.drop_attrs(), margin), tx.stats.outage_share(total, margin)
    )


POINTS = pd.DataFrame({"lat": [44, 44], "lon": [2.29, 2.31]})
RASTER = xr.DataArray(
    np.ones((80, 80)), {"lat": np.arange(41, 49, 0.1), "lon": np.arange(-1, 7, 0.1)}
)


@pytest.mark.parametrize(
    "use",
    [
        lambda data: weight(data, by="region"),
        lambda data: weight(data, weights=POINTS),
        lambda data: weight(data, weights=RASTER),
        lambda data: weight(data.isel(lat=[1])),
        lambda data: weight(data.isel(lat=[0, 1, 4])),
        lambda data: weight(data.isel(lat=[0, 2, 4])),
        lambda data: exported_area(data["altitude"] + 1),
    ],
    ids=["by region", "points", "raster", "one row", "some rows", "every other row", "export"],
)
def test_what_needs_the_outlines_warns_and_the_cure_works(cells, service, use):
    bare = service.drop_attrs()
    with pytest.warns(tx.InputWarning, match=LOST):
        use(bare)
    np.testing.assert_allclose(use(bare.assign_coords(region=cells.region)), use(service))


def test_joined_grids_do_not_take_the_outlines_of_the_first():
    far = shapely.box(2.8, 43.2, 4.1, 45.9)
    parts = [
        tx.availability(tx.grid(region={name: shape}, resolution=0.5, **LINK), 10)
        for name, shape in (("west", WEST), ("far", far))
    ]
    joined = xr.concat(parts, "lon", data_vars="minimal")
    assert weight(joined) == pytest.approx(km2(WEST) + km2(far), rel=0.005)
    with pytest.warns(tx.InputWarning, match=LOST):
        assert exported_area(joined["availability"])[0] > WEST.area + far.area


def test_each_layer_of_joined_grids_has_its_own_regions():
    axes = {"lat": np.arange(43, 46.1, 0.5), "lon": np.arange(0, 4.1, 0.5)}
    parts = [tx.availability(tx.grid(region=shape, **axes, **LINK), 10) for shape in (WEST, EAST)]
    joined = xr.concat(parts, "case", coords="different", compat="equals")
    joined["availability"].attrs = {}  # so that the second case is not taken for an edit
    joined = joined[["availability"]]
    assert weight(joined.isel(case=1)) == pytest.approx(km2(EAST), rel=0.005)
    np.testing.assert_allclose(weight(joined), [km2(WEST), km2(EAST)], rtol=0.005)
    with pytest.warns(tx.InputWarning, match=LOST):
        west, east = exported_area(joined["availability"])
    assert west == pytest.approx(WEST.area)
    assert east == pytest.approx(4 * 0.5 * 4 * 0.5)


def test_a_moved_grid_is_refused(service):
    with pytest.raises(tx.InputError, match="no longer fit its regions"):
        weight(service.assign_coords(lon=service["lon"] + 0.1))


@pytest.mark.parametrize("by", ["region", "beam"])
def test_answers_without_outlines_are_refused_as_shapes(cells, service, by):
    answers = tx.stats.served(service, 99, by=by)
    with pytest.raises(tx.InputError, match="have no outlines.*assign_coords"):
        tx.export(answers.drop_attrs(), "answers.geojson")
    restored = service.drop_attrs().assign_coords({by: cells[by]})
    tx.export(tx.stats.served(restored, 99, by=by), "answers.geojson")
    features = json.loads(Path("answers.geojson").read_text())["features"]
    assert [feature["properties"]["name"] for feature in features] == list(answers[by].values)


def test_lost_beams_are_named(cells):
    bare = cells["eirp"].drop_attrs()
    with pytest.warns(tx.InputWarning, match="beams beam-1, beam-2 were lost.*assign_coords"):
        tx.read_beams(bare, satellite_lon=13)
    assert tx.read_beams(bare.assign_coords(beam=cells.beam))["lon"].values.tolist() == [1, 3]


def test_joined_links_keep_only_the_first_beams_and_say_so():
    def under(name, lon):
        beams = tx.beams(satellite_lon=13, beamwidth=1, eirp=54, lat=44, lon=lon, name=[name])
        return tx.links(name=name, lat=44, lon=lon, frequency=20, beams=beams)

    with pytest.warns(tx.InputWarning, match="beams Rome were lost"):
        tx.read_beams(xr.concat([under("Albi", 2), under("Rome", 12)], "site"))


def test_a_beam_is_named_for_its_file_whatever_the_wording(cells):
    geojson("the west.geojson", (WEST, {"eirp": 50}))
    cells["eirp"].reset_coords(drop=True).drop_attrs().to_netcdf("the east.nc")
    beams = tx.read_beams(["the west.geojson", "the east.nc"], satellite_lon=13)
    assert beams["beam"].values.tolist() == ["the west", "the east"]
