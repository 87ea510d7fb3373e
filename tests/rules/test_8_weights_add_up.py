"""Rule 8 for weights: what goes in is counted or reported, however the regions are cut.

Each seed makes a random region, cuts it into provinces, and lays a raster, points or census
polygons over it. The reference tests every pixel or point with shapely, and uses none of our code.
"""

import numpy as np
import pandas as pd
import pyproj
import pytest
import rioxarray  # noqa: F401 (it adds .rio)
import shapely
import shapely.geometry
import xarray as xr

import tropo_xr as tx

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:.*(lie outside the|have no weight)"),
]
# Far from any coast, where the reference would need a rule of its own. The last two span 180°.
CENTRES = [(20, 15), (100, 60), (-60, -10), (180, 35), (-179.7, -45)]
RESOLUTIONS = 0.1, 0.25, 0.37, 0.5, 1.5
SYSTEMS = {
    "degrees": "EPSG:4326",
    "mercator": "+proj=merc +lon_0={near} +datum=WGS84",
    "equal area": "+proj=laea +lat_0={lat} +lon_0={lon} +datum=WGS84",
    "rotated pole": "+proj=ob_tran +o_proj=longlat +o_lat_p=39 +o_lon_p=0 +lon_0={near} +datum=WGS84",
    "another datum": "+proj=longlat +ellps=intl +towgs84=-87,-98,-121 +pm=paris",
}


def star(random, lon, lat):
    angles = np.linspace(0, 2 * np.pi, 25)[:-1]
    radii = random.uniform(0.6, 1.2, len(angles))
    return shapely.Polygon(np.c_[lon + radii * np.cos(angles), lat + radii * np.sin(angles)])


def cutting(random, whole, count):
    seeds = shapely.multipoints(whole.centroid.coords[0] + random.uniform(-0.5, 0.5, (count, 2)))
    parts = shapely.voronoi_polygons(seeds, extend_to=whole).geoms
    return {f"part-{k}": part & whole for k, part in enumerate(parts)}


def weighed(regions, resolution, weights):
    cells = tx.grid(region=regions, resolution=resolution, frequency=20, elevation=40, altitude=0)
    service = cells.assign(availability=100 + 0 * cells["elevation"])
    return tx.stats.served(service, 99, weights=weights, by="region")


def count_within(regions, lon, lat, values):
    centre = next(iter(regions.values())).centroid.x
    lon = (lon - centre + 180) % 360 - 180 + centre
    return [values[shapely.contains_xy(area, lon, lat)].sum() for area in regions.values()]


def check(random, whole, weights, given, reference, rtol):
    first, second = random.choice(RESOLUTIONS, 2, replace=False)
    parts = cutting(random, whole, random.integers(2, 6))
    cut, uncut = weighed(parts, first, weights), weighed({"all": whole}, second, weights)
    np.testing.assert_allclose(cut["weight"], reference(parts), rtol=rtol)
    total = cut["weight"].sum().item()
    assert total == pytest.approx(uncut["weight"].item(), rel=rtol / 10)
    assert total + cut.attrs["weight_left_out"] == pytest.approx(given, rel=1e-6)


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("side", [90, 300])  # pixels that are shared by area, or go whole
@pytest.mark.parametrize("spans_180", [False, True])
def test_a_raster_adds_up(system, side, spans_180):
    random = np.random.default_rng([side, len(system), spans_180])
    lon, lat = random.choice(CENTRES[3:] if spans_180 else CENTRES[:3])
    crs = pyproj.CRS(SYSTEMS[system].format(lon=lon, lat=lat, near=lon - 10))
    forward = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    x, y = forward.transform(*np.meshgrid(lon + np.linspace(-2, 2, 9), lat + np.linspace(-2, 2, 9)))
    if crs.is_geographic:
        x = np.unwrap(x, period=360)
    x, y = np.linspace(x.min(), x.max(), side), np.linspace(y.max(), y.min(), side)
    values = random.lognormal(size=(side, side))
    raster = xr.DataArray(values, {"y": y, "x": x}).rio.write_crs(crs)
    fine = 1 if side == 300 else 9
    steps = (np.arange(fine) + 0.5) / fine - 0.5
    x, y = ((axis[:, None] + (axis[1] - axis[0]) * steps).ravel() for axis in (x, y))
    places = forward.transform(*np.meshgrid(x, y), direction="INVERSE")
    parts = np.kron(values, np.ones((fine, fine))) / fine**2
    whole = star(random, lon, lat)
    check(random, whole, raster, values.sum(), lambda cut: count_within(cut, *places, parts), 0.01)


@pytest.mark.parametrize("seed", range(3))
def test_points_add_up(seed):
    random = np.random.default_rng(seed)
    lon, lat = (CENTRES[seed] + random.uniform(-2, 2, (500, 2))).T
    values = random.lognormal(size=len(lon))
    table = pd.DataFrame({"lat": lat, "lon": lon, "weight": values})
    whole = star(random, *CENTRES[seed])
    check(random, whole, table, values.sum(), lambda cut: count_within(cut, lon, lat, values), 1e-9)


def test_points_across_180_add_up():
    random = np.random.default_rng(3)
    whole = star(random, 180, 35)
    lon, lat = random.uniform((178, 33), (182, 37), (500, 2)).T
    # At sea, a point just outside would go to the nearest region.
    distance = shapely.distance(whole, shapely.points(lon, lat))
    lon, lat = (axis[(distance == 0) | (distance > 0.3)] for axis in (lon, lat))
    table, ones = pd.DataFrame({"lat": lat, "lon": (lon + 180) % 360 - 180}), np.ones(len(lon))
    check(random, whole, table, len(lon), lambda cut: count_within(cut, lon, lat, ones), 1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_census_polygons_add_up(seed):
    random = np.random.default_rng(seed)
    lon, lat = CENTRES[seed]
    tracts = list(cutting(random, shapely.box(lon - 2, lat - 2, lon + 2, lat + 2), 12).values())
    people = random.integers(1000, 9000, len(tracts))
    features = [
        {"type": "Feature", "geometry": shapely.geometry.mapping(tract), "properties": {"pop": n}}
        for tract, n in zip(tracts, people.tolist(), strict=True)
    ]
    x, y = np.meshgrid(*(centre + np.linspace(-1.998, 1.998, 1000) for centre in (lon, lat)))
    values = np.zeros(x.shape)
    for tract, n in zip(tracts, people, strict=True):
        areas = shapely.contains_xy(tract, x, y) * np.cos(np.radians(y))
        values += n * areas / areas.sum()
    census = {"type": "FeatureCollection", "features": features}
    whole = star(random, lon, lat)
    check(random, whole, census, people.sum(), lambda cut: count_within(cut, x, y, values), 0.01)
