import zipfile
from pathlib import Path

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from shapely import Polygon, box

import tropo_xr as tx
from tropo_xr.coverage import polygons
from tropo_xr.coverage.regions import areas_of, read_regions
from tropo_xr.coverage.shares import CellEdges, cover_of_grid

from .conftest import geojson

RING = box(0, 40, 4, 44) - box(1, 41, 2, 42)


def grid(region, **options):
    return tx.grid(region=region, **{"frequency": 20, "elevation": 35} | options)


def square_km(region, **options):
    cells = grid(region, **options)
    service = cells.assign(availability=100 + 0 * cells["elevation"])
    return tx.stats.served(service, 99, by="region")["weight"].to_series()


@given(st.integers(0, 10_000), st.booleans())
def test_shares_are_those_of_cutting_each_cell(seed, is_reversed):
    random = np.random.default_rng(seed)
    blobs = shapely.buffer(
        shapely.points(random.uniform(-1, 7, (3, 2))), random.uniform(0.1, 4, 3), quad_segs=2
    )
    area = (blobs[0] | blobs[1] | box(2, 2, 3, 3)) - blobs[2]
    lat, lon = np.array([0, 1, 2, 3, 3.5, 6]), np.sort(np.append(random.uniform(0, 6, 5), 2))
    lat = lat[::-1] if is_reversed else lat
    cells = box(lon[:-1], lat[:-1, None], lon[1:], lat[1:, None])
    expected = shapely.area(shapely.intersection(cells, area)) / shapely.area(cells)
    np.testing.assert_allclose(cover_of_grid(area, CellEdges(lat, lon)), expected, atol=1e-8)


def test_countries_have_their_areas():
    found = square_km(["de", "Czech Republic", "NOR", "côte d’ivoire", "Fiji"], resolution=2)
    official = {"Germany": 357_600, "Czechia": 78_870, "Côte d'Ivoire": 322_460, "Fiji": 18_270}
    assert found[list(official)].tolist() == pytest.approx(list(official.values()), rel=0.03)
    assert "Norway" in found


def test_a_country_that_holds_no_centre_has_its_row():
    found = square_km(["Italy", "San Marino"])
    assert found["San Marino"] == pytest.approx(61, rel=0.2)
    assert "San Marino" not in grid(["Italy", "San Marino"])["region"]


def test_distant_territories_stay_out_unless_the_grid_reaches_them():
    with pytest.warns(tx.InputWarning, match="distant territories of France"):
        cells = grid("France")
    assert cells["lon"].values[[0, -1]].tolist() == [-4.75, 9.5]
    guiana = square_km("FRA", lat=np.arange(1, 7.0), lon=np.arange(-56, -50.0))
    assert guiana["France"] == pytest.approx(83_800, rel=0.03)


def test_a_misspelling_gets_a_suggestion():
    with pytest.raises(tx.InputError, match="did you mean 'Portugal'"):
        grid("portugl")


def test_holes_and_islands_in_every_form():
    area = RING | box(6, 40, 7, 41)
    rings = [
        " ".join(f"{x},{y},0" for x, y in ring.coords)
        for ring in shapely.get_rings([RING, box(6, 40, 7, 41)])
    ]
    sides = [
        f"<{side}BoundaryIs><LinearRing><coordinates>{ring}</coordinates></LinearRing></{side}BoundaryIs>"
        for side, ring in zip(("outer", "inner", "outer"), rings, strict=True)
    ]
    Path("a.kml").write_text(
        "<kml><Placemark><name>A</name><MultiGeometry>"
        f"<Polygon>{sides[0]}{sides[1]}</Polygon><Polygon>{sides[2]}</Polygon>"
        "</MultiGeometry></Placemark></kml>"
    )
    with zipfile.ZipFile("a.kmz", "w") as archive:
        archive.write("a.kml", "doc.kml")
    for region in ("a.kml", Path("a.kmz"), geojson("a.json", (area, {"name": "A"})), {"A": area}):
        assert areas_of(region)["A"].equals(area)
    cells = grid(area, resolution=0.5)
    assert cells["region_share"].sel(lat=41.5, lon=[0, 0.5, 1, 1.5, 5]).values.tolist() == [
        50,
        100,
        50,
        0,
        0,
    ]
    assert (tx.predict(cells, 1)["total"].notnull() == (cells["region_share"] > 0)).all()
    assert tx.predict(cells.assign(elevation=20), 1)["total"].sel(lat=41.5, lon=1.5).isnull()


def test_names_come_from_properties():
    own = [{"country_name": "X", "NAME_1": name, "zone": "z"} for name in ("north", "south")]
    file = geojson("a.geojson", *zip((RING, box(0, 30, 1, 31)), own, strict=True))
    assert list(areas_of(file)) == ["north", "south"]
    assert areas_of(f"{file}:zone")["z"].area == areas_of({"all": file})["all"].area == 16
    with pytest.raises(tx.InputError, match="no property 'zones' \\(did you mean 'zone'"):
        areas_of(f"{file}:zones")


def test_a_feature_keeps_its_name_whatever_the_case_of_its_type():
    feature = {"type": "FEATURE", "properties": {"name": "A"}, "geometry": RING.__geo_interface__}
    assert list(areas_of({"type": "featurecollection", "features": [feature]})) == ["A"]


def test_joining_namesakes_is_said_and_can_be_overridden():
    own = [{"name": "Newtown", "code": code} for code in (1, 2)]
    file = geojson("a.geojson", *zip((RING, box(0, 30, 1, 31)), own, strict=True))
    areas, (sentence,) = read_regions(file)
    assert list(areas) == ["Newtown"]
    assert "2 features of a.geojson were named by 'name'" in sentence
    areas, sentences = read_regions(f"{file}:code")
    assert (list(areas), sentences) == (["1", "2"], [])


def test_layers_in_any_reference_system():
    to_lambert = pyproj.Transformer.from_crs(4326, 2154, always_xy=True).transform
    projected = shapely.transform(RING.segmentize(0.05), to_lambert, interleaved=False)
    columns = [shapely.to_wkb([projected]), [np.array(["Île"], object)], ["nom"]]
    for file, layer in (("a.shp", None), ("a.gpkg", "one"), ("a.gpkg", "two")):
        pyogrio.raw.write(file, *columns, layer=layer, crs="EPSG:2154", geometry_type="Polygon")
    with pytest.raises(tx.InputError, match="choose one: FILE:one"):
        areas_of("a.gpkg")
    stated = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::2154"}}
    for file in ("a.shp", "a.gpkg:one", geojson("a.json", (projected, {"nom": "Île"}), crs=stated)):
        assert (areas_of(file)["Île"] ^ RING).area < 1e-3
    Path("a.prj").unlink()
    with pytest.raises(tx.InputError, match="projected, and does not say how"):
        areas_of("a.shp")


def test_the_meridian_of_180():
    running_on = box(178, -20, 183, -15)
    jumping = shapely.transform(running_on.segmentize(0.7), lambda p: (p + 180) % 360 - 180)
    split = box(178, -20, 180, -15) | box(-180, -20, -177, -15)
    for shape in (running_on, jumping, split):
        cells = grid(shape, resolution=1)
        assert (cells["lon"] % 360).values.tolist() == list(range(178, 184))
        assert cells["region_share"].sum() == pytest.approx(2500)
    with pytest.raises(tx.InputError, match="either way round the Earth; to cross 180°, write"):
        grid(Polygon([(178, -20), (-177, -20), (-177, -15), (178, -15)]))
    assert areas_of({"wide": box(-170, 0, 170, 1).segmentize(170)})["wide"].area == 340
    assert grid(box(-180, -90, 180, 90), resolution=10)["region_share"].min() == 100


def test_a_service_area(shared):
    ((name, area),) = areas_of(shared / "coverage/can-bss7_SB5_service_area.gxt").items()
    assert (name, area.bounds) == ("SA-SB05", (-123.343, 43.316, -113.167, 54.485))


@pytest.mark.parametrize(
    ("region", "cause"),
    [
        (Polygon([(0, 0), (2, 2), (2, 0), (0, 3)]), "broken polygon: Self-intersection"),
        (box(35, 139, 36, 140), "swapped"),
        (shapely.Point(1, 2), "no polygons"),
        ({"type": "Polygon", "coordinates": [[[0, 0]]]}, "not valid GeoJSON"),
        ("absent.geojson", "cannot be read"),
        ([], "there are 0 regions"),
        (7, "a region is a country"),
    ],
)
def test_bad_regions(region, cause):
    with pytest.raises(tx.InputError, match=cause):
        grid(region)


def test_regions_that_do_not_see_the_satellite():
    with pytest.raises(tx.InputError, match="no cell of Fiji sees"):
        grid("Fiji", elevation=None, satellite_lon=13)
    with pytest.warns(tx.InputWarning, match="cells of Norway do not see"):
        cells = grid("Norway", resolution=1, elevation=None, satellite_lon=13)
    with pytest.warns(tx.RangeWarning):
        served = tx.stats.served(tx.availability(cells, 60), 99)["served"]
    assert served == pytest.approx(84, abs=2)  # all but Svalbard


@pytest.mark.parametrize("half", [100, 135, 170])
@pytest.mark.parametrize("is_reversed", [False, True])
def test_a_wide_belt_is_not_the_rest_of_the_earth(half, is_reversed):
    ring = [(-half, -20), (half, -20), (half, 20), (0, 20), (-half, 20)]
    areas, (sentence,) = read_regions({"belt": Polygon(ring[::-1] if is_reversed else ring)})
    assert areas["belt"].equals(box(-half, -20, half, 20))
    assert "was taken to run straight across the map" in sentence


@pytest.mark.parametrize(
    ("ring", "expected"),
    [
        ([(100, 0), (100, 10), (-100, 10), (-100, 0)], box(-100, 0, 100, 10)),
        ([(45, 40), (135, 40), (-135, 40), (-45, 40)], box(-180, 40, 180, 90)),
        ([(0, -70), (-80, -70), (-170, -71), (170, -71), (80, -70)], None),
        ([(100, 0), (140, -30), (-120, -30), (-80, 0), (-120, 30), (140, 30)], None),
    ],
)
def test_long_edges(ring, expected):
    areas, (sentence,) = read_regions({"a": Polygon(ring)})
    if expected is None:
        assert "was taken to cross 180°" in sentence
        assert areas["a"].intersects(shapely.MultiPoint([(179, 0), (0, -89)]))
    else:
        assert areas["a"].equals(expected)


def test_the_way_of_a_long_edge_can_be_stated():
    for ring, size in ((box(100, 0, 260, 1), 160), (box(-100, 0, 100, 1).segmentize(100), 200)):
        areas, sentences = read_regions({"a": ring})
        assert (areas["a"].area, sentences) == (size, [])


def test_areas_on_the_sphere_are_near_the_geodesic_ones():
    for area in (RING, Polygon([(0, -60), (40, 10), (-30, 70)]), box(10, 80, 50, 90)):
        dense = shapely.orient_polygons(area.segmentize(0.1))
        expected = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(dense)[0] / 1e6
        assert polygons.square_km(area) == pytest.approx(expected, rel=0.01)


def knot(west, south, side):
    """A figure of eight, whose equal lobes fill half of a square."""
    east, north = west + side, south + side
    return Polygon([(west, south), (east, north), (east, south), (west, north)])


@pytest.mark.parametrize("is_one_feature", [True, False])
def test_a_knot_in_an_islet_is_repaired_with_its_change_of_area(is_one_feature):
    parts = [box(19, -1, 21, 1), knot(22, 0, 0.02)]
    shapes = [shapely.MultiPolygon(parts)] if is_one_feature else parts
    file = geojson("a.geojson", *((shape, {"name": "Main"}) for shape in shapes))
    with pytest.warns(tx.InputWarning, match="Repaired 1 of the rings .* by 2.5 km²") as caught:
        areas, sentences = read_regions(file)
    assert areas["Main"].area == pytest.approx(4.0002)
    assert sentences[:1] == [str(warning.message) for warning in caught]


def test_grids_and_links_say_what_was_repaired():
    region = shapely.MultiPolygon([box(19, -1, 21, 1), knot(22, 0, 0.02)])
    with pytest.warns(tx.InputWarning, match="Repaired"):
        cells = grid(region)
    with pytest.warns(tx.InputWarning, match="Repaired"):
        links = tx.links(lat=0, lon=20, frequency=20, elevation=35, region=region)
    for result in (cells, links):
        assert "by 2.5 km²" in result.attrs["interpretation"]


def test_a_small_region_is_not_excused_by_a_large_neighbour():
    file = geojson("a.json", (box(0, 0, 9, 9), {"name": "A"}), (knot(22, 0, 0.02), {"name": "B"}))
    with pytest.raises(tx.InputError, match="feature 2 is a broken polygon.* 2.5 of its 2.5 km²"):
        areas_of(file)


UTM = {"type": "name", "properties": {"name": "EPSG:32634"}}


@pytest.mark.parametrize("points", [1, 2, 3, 4])
def test_a_collapsed_islet_is_dropped(points):
    main = list(box(3e5, 1e6, 5e5, 1.2e6).exterior.coords)
    rings = [[main], [[(5.5e5, 1.1e6)] * points]]
    with pytest.warns(tx.InputWarning, match="by 0 km². The worst fault: no area at"):
        (area,) = areas_of({"type": "MultiPolygon", "coordinates": rings, "crs": UTM}).values()
    assert polygons.square_km(area) == pytest.approx(40_000, rel=0.01)


def test_a_projected_figure_of_eight_does_not_lose_a_lobe():
    with pytest.raises(tx.InputError, match="broken polygon"):
        areas_of(geojson("a.json", (knot(3e5, 1e6, 1e5), {}), crs=UTM))


def test_a_drawing_with_a_false_reference_system_is_refused():
    file = geojson("a.json", (box(0, 0, 9000, 9000), {}), crs=UTM, **{"hc-transform": {}})
    with pytest.raises(tx.InputError, match="Highcharts drawing"):
        areas_of(file)
