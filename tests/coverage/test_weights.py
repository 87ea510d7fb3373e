import json

import numpy as np
import pandas as pd
import pyogrio
import pyproj
import pytest
import rioxarray  # noqa: F401 (it adds .rio)
import shapely
import xarray as xr

import tropo_xr as tx

from .conftest import geojson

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


def answer(weights, region, resolution=0.25, **options):
    cells = tx.grid(region=region, resolution=resolution, frequency=20, elevation=35)
    service = cells.assign(availability=100 + 0 * cells["elevation"])
    return tx.stats.served(service, 99, weights=weights, by="region", **options)


def pixels(west, south, size, step, value=0.0, **attrs):
    centres = (np.arange(round(size / step)) + 0.5) * step
    axes = {"y": south + centres[::-1], "x": west + centres}
    return xr.DataArray(np.full((len(centres),) * 2, value), axes, attrs=attrs)


def saved(data, name, system=4326):
    data.rio.write_crs(system).rio.to_raster(name)
    return name


NORTH = {"North": shapely.box(25, 61, 26, 62)}  # 5,900 km²


@pytest.mark.parametrize("resolution", [0.25, 0.5, 2])
@pytest.mark.parametrize(
    "name", ["town.tif", "town_1km-2020.tif", "belgium-2020.tif", "odense.tif"]
)
def test_a_town_beside_a_border_is_on_its_own_side(name, resolution):
    town = pixels(19.5, 9.5, 1, 0.01)
    town[45:55, 55:60], town[0, 0] = 2000, 7
    districts = {"West": shapely.box(19, 9, 20, 11), "East": shapely.box(20, 9, 21, 11)}
    town = town.pad(x=100, y=100, constant_values=0).assign_coords(
        pixels(18.5, 8.5, 3, 0.01).coords
    )
    found = answer(saved(town, name), districts, resolution)
    assert found["weight"].values.tolist() == [7, 100_000]
    assert "as counts" in found.attrs["interpretation"]
    assert "100,007 is counted and 0 is left out" in found.attrs["interpretation"]


def test_a_name_raises_a_doubt_and_the_option_settles_it():
    name = saved(pixels(24.5, 60.5, 2, 1 / 120, 100.0), "fin_pd_2020.tif")
    with pytest.warns(tx.InputWarning, match="named like a density.*weight_units="):
        assert answer(name, NORTH)["weight"] == 1_440_000
    assert answer(name, NORTH, weight_units="count")["weight"] == 1_440_000
    found = answer(name, NORTH, weight_units="km-2")
    assert found["weight"] == pytest.approx(590_000, rel=1e-3)
    assert "a density per km², as stated" in found.attrs["interpretation"]


@pytest.mark.parametrize("key", ["long_name", "standard_name"])
@pytest.mark.parametrize("title", ["PopulationDensity", "people/km2", "persons km-2", "densidad"])
def test_other_names_of_a_density_raise_the_doubt_too(key, title):
    raster = pixels(24.5, 60.5, 2, 0.1, 100.0).assign_attrs({key: title})
    with pytest.warns(tx.InputWarning, match="named like a density"):
        answer(raster, NORTH)


def test_points_with_an_outline_beside_them_are_no_census(tmp_path):
    shapes = shapely.Point(25.2, 61.2), shapely.Point(25.8, 61.8), NORTH["North"]
    features = [
        {"type": "Feature", "properties": {}, "geometry": shape.__geo_interface__}
        for shape in shapes
    ]
    path = tmp_path / "terminals.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    with pytest.warns(tx.InputWarning, match="ignored 1 of its features"):
        assert answer(path, NORTH)["weight"] == 2


@pytest.mark.parametrize(
    ("units", "value"),
    [
        ("persons/ha", 1),
        ("ha-1", 1),
        ("people per square kilometre", 100),
        ("Persons km^-2", 100),
        ("hab/km²", 100),
        ("m-2", 1e-4),
        ("per 100 m2", 0.01),
        ("people/sq mi", 259),
    ],
)
def test_a_rasters_own_units_count_unless_others_are_stated(units, value):
    density = pixels(24.5, 60.5, 2, 0.1, float(value), units=units)
    assert answer(density, NORTH)["weight"] == pytest.approx(590_000, rel=1e-3)
    assert answer(density, NORTH, weight_units="count")["weight"] == pytest.approx(100 * value)


def test_units_without_an_area_are_a_doubt():
    density = pixels(24.5, 60.5, 2, 0.1, 1.0, units="density")
    with pytest.warns(tx.InputWarning, match="taken as per km².*weight_units="):
        assert answer(density, NORTH)["weight"] == pytest.approx(5_900, rel=1e-3)
    assert answer(density, NORTH, weight_units="ha-1")["weight"] == pytest.approx(590_000, rel=1e-3)


def test_units_that_cannot_apply():
    with pytest.raises(tx.InputError, match='"count", or a density'):
        answer(1, NORTH, weight_units="km")
    assert answer(100, NORTH, weight_units="km-2")["weight"] == pytest.approx(590_000, rel=1e-3)
    with pytest.raises(tx.InputError, match="points have no area"):
        answer(pd.DataFrame({"lat": [61.5], "lon": [25.5]}), NORTH, weight_units="km-2")
    with pytest.warns(tx.InputWarning, match="weight_units is not used"):
        answer(None, NORTH, weight_units="km-2")


def test_a_density_on_mercator_has_true_areas():
    x, y = pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform(23, 60.5)
    name = saved(pixels(x, y, 500e3, 4e3, 100.0, units="km-2"), "a.tif", 3857)
    assert answer(name, NORTH)["weight"] == pytest.approx(590_000, rel=2e-3)


def test_a_town_off_a_simplified_coast_is_counted_or_named():
    people = pixels(-3, 43, 4, 0.01, 0.0)
    people.loc[{"x": slice(0, 1)}] = 1
    people[0, -2:] = 1e6  # far from the province
    at_sea, on_land = people.copy(), people.copy()
    at_sea[250, 160], on_land[250, 181] = 400_000, 400_000  # at 44.5° N, 1.395 and 1.185° W
    found = answer(at_sea, {"Landes": shapely.box(-1.37, 44, 0.5, 45)})
    assert found["weight"] == 405_000
    assert found.attrs["weight_offshore"] == 400_000
    with pytest.warns(tx.InputWarning, match="between a region and the sea.*400,000 beside Landes"):
        found = answer(on_land, {"Landes": shapely.box(-1.16, 44, 0.5, 45)})
    assert found["weight"] == 5_000
    without = answer(people, {"Landes": shapely.box(-1.16, 44, 0.5, 45)})
    assert found["left_out_nearby"] - without["left_out_nearby"] == 400_000


def test_the_sea_off_a_neighbours_coast_is_the_neighbours():
    towns = pd.DataFrame({"lat": [38.7, 37.16], "lon": [-9.1, -7.3], "weight": [1, 10]})
    with pytest.warns(tx.InputWarning, match="10 beside Portugal"):
        assert answer(towns, "Portugal")["weight"] == 1


def test_a_point_on_a_border_counts_once():
    assert weights_of(pd.DataFrame({"lat": 47, "lon": [1.5, 2.2]})).tolist() == [1, 1]


def test_census_polygons_are_spread_over_their_areas():
    tracts = [
        (shapely.box(1, 46, 2, 47), {"name": "a", "population": 1000, "homes": 1, "lat": 46}),
        (shapely.box(2, 46, 3, 47), {"name": "b", "population": 500, "homes": 10}),
        (shapely.box(3, 47, 5, 48), {"name": "c", "population": 80, "homes": 100}),
    ]
    found = answer(geojson("a.geojson", *tracts), HALVES)
    np.testing.assert_allclose(found["weight"], [1100, 440])
    assert found.attrs["weight_left_out"] == pytest.approx(40)
    assert "weigh 'population'" in found.attrs["interpretation"]
    np.testing.assert_allclose(weights_of("a.geojson:homes"), [3, 58])
    density = answer("a.geojson:homes", HALVES, weight_units="km-2")["weight"]
    assert density[0] == pytest.approx(3 * 8511, rel=1e-3)
    geojson("b.geojson", *((shape, {"homes": own["homes"]}) for shape, own in tracts))
    with (
        pytest.warns(tx.InputWarning),
        pytest.raises(tx.InputError, match="FILE:PROPERTY, from ho"),
    ):
        weights_of("b.geojson")
    np.testing.assert_allclose(weights_of("b.geojson:homes"), [3, 58])


@pytest.mark.slow
def test_links_weigh_what_their_table_says():
    table = pd.DataFrame(
        {"name": ["a", "b"], "lat": [48, 1.3], "lon": [2, 103.8], "population": [3, 1]}
    ).assign(frequency=20, elevation=35)
    links = tx.read_links(table)
    service = tx.availability(links, 8)
    found = tx.stats.served(service, 99.8)
    assert found["served"] == 75
    assert "variable weight" in found.attrs["interpretation"]
    assert tx.stats.served(service, 99.8, weights=1)["served"] == 50
    for weights in (table, table[::-1], links):
        assert tx.stats.served(service.drop_vars("weight"), 99.8, weights=weights)["served"] == 75
    with pytest.raises(tx.InputError, match="give sites one number each"):
        tx.stats.served(service, 99.8, weights=table[:1])
    total = tx.synthesize(links, "2h", step="1h", seed=1)["total"]
    np.testing.assert_allclose(
        tx.stats.area_mean(total), [0.75, 0.25] @ total.transpose("site", ...).values
    )
    np.testing.assert_allclose(tx.stats.outage_share(total, [0, 99]), 75)
    assert answer(table[:1], {"all": shapely.box(1, 47, 3, 49)})["weight"] == 3


@pytest.mark.parametrize("suffix", [".json", ".geojson"])
def test_the_property_that_is_asked_for_weighs(suffix, tmp_path):
    box = shapely.box(1, 44, 2, 45)
    people = {"population": 900, "rural": 200}
    feature = {"type": "Feature", "geometry": box.__geo_interface__, "properties": people}
    path = (tmp_path / "census").with_suffix(suffix)
    path.write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    service = tx.availability(tx.grid(region=box, resolution=0.5, frequency=20, elevation=40), 10)
    found = tx.stats.served(service, 99, weights=f"{path}:rural")
    assert found["weight"].item() == pytest.approx(200, rel=1e-3)


@pytest.mark.parametrize("is_lazy", [True, False])
def test_masked_moving_links(is_lazy):
    links = tx.links(name=["A", "B"], lat=[40, 41], lon=2, frequency=20, min_elevation=10)
    orbits = tx.walker(altitude=4000, inclination=50, satellites=24, planes=4)
    total = tx.synthesize(links, "1d", step="1h", orbits=orbits, seed=1)["total"]
    total = total if is_lazy else total.compute()
    masked = total.where(total["lat"] < 40.5)
    with pytest.warns(tx.InputWarning, match="masked with where"):
        tx.stats.outage_share(masked, 30)
    is_unseen = total.sel(site="A").isnull()
    np.testing.assert_allclose(tx.stats.outage_share(total.sel(site=["A"]), 30), 100 * is_unseen)
    np.testing.assert_allclose(tx.stats.outage_share(masked, 30, gaps="out"), 50 + 50 * is_unseen)
