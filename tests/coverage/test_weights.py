import numpy as np
import pandas as pd
import pyogrio
import pyproj
import pytest
import rioxarray  # noqa: F401 (it adds .rio)
import shapely
import xarray as xr

import tropo_xr as tx

HALVES = {"west": shapely.box(1, 46, 2.2, 48), "east": shapely.box(2.2, 46, 4, 48)}  # all on land


def weights_of(weights, region=None, **options):
    cells = tx.grid(region=region or HALVES, resolution=0.5, frequency=20, elevation=35)
    service = cells.assign(availability=100 + 0 * cells["elevation"]).sel(options)
    return tx.stats.served(service, 99, weights=weights, by="region")["weight"].values


def raster(step, units=None):
    """1 in each square degree."""
    axes = {"latitude": np.arange(50, 44, -step), "longitude": np.arange(-2, 6, step)}
    values = np.full([len(axis) for axis in axes.values()], step**2)
    return xr.DataArray(values, axes, name="people", attrs={"units": units} if units else {})


def test_terminals_belong_to_the_region_that_they_lie_in():
    table = pd.DataFrame(
        {"lat": 47, "lon": [2.1, 2.24, 3, 4.2, 9], "Subscribers": [1, 10, 100, 5, 5]}
    )
    table.to_csv("a.csv", index=False)
    points = shapely.to_wkb(shapely.points(table["lon"], table["lat"]))
    pyogrio.raw.write(
        "a.gpkg",
        points,
        [table["Subscribers"].values],
        ["n"],
        crs="EPSG:4326",
        geometry_type="Point",
    )
    links = tx.links(lat=table["lat"], lon=table["lon"], frequency=20, elevation=35)
    for weights in (
        table,
        "a.csv",
        "a.gpkg:n",
        links.assign(weight=("site", table["Subscribers"])),
    ):
        with pytest.warns(tx.InputWarning, match="2 of the 5 points .* 8.3% of the weight"):
            assert weights_of(weights).tolist() == [1, 110]
    with pytest.warns(tx.InputWarning, match="ignored 'n', so each row counts as one"):
        assert weights_of(table[:3].rename(columns={"Subscribers": "n"})).tolist() == [1, 2]


def test_a_coast_keeps_its_people_and_a_border_does_not():
    towns = pd.DataFrame(
        {"lat": [38.4, 38.88], "lon": [-9.2, -6.9], "weight": [1, 10]}
    )  # at sea; in Spain
    with pytest.warns(tx.InputWarning, match="1 of the 2 points"):
        assert weights_of(towns, "Portugal") == 1
    island = xr.DataArray(
        np.zeros((9, 9)), {"lat": np.arange(9) / 10 + 35.5, "lon": np.arange(9) / 10 + 14}
    )
    island[4, 4] = 500
    assert weights_of(island, "Malta") == pytest.approx(500)


@pytest.mark.slow
@pytest.mark.parametrize("step", [0.03, 0.5 / 3, 0.7])
def test_a_raster_of_any_step_is_summed(step):
    np.testing.assert_allclose(weights_of(raster(step)), [2.4, 3.6])
    np.testing.assert_allclose(weights_of(raster(step), lat=slice(46.4, 47.1)), [1.2, 1.8])
    np.testing.assert_allclose(
        weights_of(raster(step, "km-2") / step**2), weights_of(None), rtol=3e-3
    )


def test_a_projected_raster():
    x, y = pyproj.Transformer.from_crs(4326, 3035, always_xy=True).transform(2.5, 47)
    axes = {"y": y - np.arange(-200e3, 200e3, 5e3), "x": x + np.arange(-200e3, 200e3, 5e3)}
    xr.DataArray(np.full((80, 80), 25.0), axes).rio.write_crs(3035).rio.to_raster("a.tif")
    np.testing.assert_allclose(weights_of("a.tif"), weights_of(None), rtol=0.01)


def test_one_of_several_fields_is_chosen():
    xr.Dataset({"a": raster(0.1), "b": 2 * raster(0.1)}).to_netcdf("a.nc")
    both = xr.concat([raster(0.1), 2 * raster(0.1)], "band").rename(latitude="y", longitude="x")
    both.rio.write_crs(4326).rio.to_raster("a.tif")
    for file, choice in {"a.nc": "b", "a.tif": "2"}.items():
        with pytest.raises(tx.InputError, match="FILE:"):
            weights_of(file)
        np.testing.assert_allclose(weights_of(f"{file}:{choice}"), [4.8, 7.2])


def test_doubtful_rasters():
    with pytest.raises(tx.InputError, match="a weight of -9999"):
        weights_of(raster(0.1).where(lambda r: r["longitude"] < 3, -9999))
    with pytest.warns(tx.InputWarning, match="does not reach"):
        weights_of(raster(0.1).sel(longitude=slice(0, 3)))


def test_a_row_without_a_weight_is_named():
    with pytest.warns(tx.InputWarning, match="row 2, column 'pop': this and 0 more rows"):
        assert weights_of(
            pd.DataFrame({"lat": 47, "lon": [2, 2, 3], "pop": [1, None, 5]})
        ).tolist() == [1, 5]
