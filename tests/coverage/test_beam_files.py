"""Beams as people publish them, which must give the EIRP that they were drawn from."""

import itertools
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import tropo_xr as tx
from tropo_xr.coverage.payload import Payload

from .conftest import TERMINAL, geojson

RADIUS, POLAR_RADIUS, ORBIT = 6378.137, 6356.752, 42164.17  # km


class Beam(NamedTuple):
    """An elliptical, parabolic beam, with a geometry that shares no code with the package."""

    slot: float = 20
    u: float = 0
    v: float = 0
    peak: float = 52
    widths: tuple[float, float] = (0.006, 0.006)  # in (u, v), out to 1 dB below the peak

    def eirp(self, lat, lon):
        reduced = np.arctan(POLAR_RADIUS / RADIUS * np.tan(np.radians(lat)))
        turn = np.radians(np.subtract(lon, self.slot))
        east, north = RADIUS * np.cos(reduced) * np.sin(turn), POLAR_RADIUS * np.sin(reduced)
        ahead = ORBIT - RADIUS * np.cos(reduced) * np.cos(turn)
        length = np.sqrt(east**2 + north**2 + ahead**2)
        u, v = east / length - self.u, north / length - self.v
        return self.peak - (u / self.widths[0]) ** 2 - (v / self.widths[1]) ** 2

    def ring(self, depth, count=120):
        """The (lon, lat) of the contour so many dB below the peak."""
        angles = np.radians(np.linspace(0, 360, count + 1) % 360)
        u = self.u + self.widths[0] * np.sqrt(depth) * np.cos(angles)
        v = self.v + self.widths[1] * np.sqrt(depth) * np.sin(angles)
        w = np.sqrt(1 - u**2 - v**2)
        a = u**2 + w**2 + (v * RADIUS / POLAR_RADIUS) ** 2
        length = (ORBIT * w - np.sqrt((ORBIT * w) ** 2 - a * (ORBIT**2 - RADIUS**2))) / a
        east, north, outward = length * u, length * v, ORBIT - length * w
        lat = np.arctan2(north * (RADIUS / POLAR_RADIUS) ** 2, np.hypot(east, outward))
        lon = (self.slot + np.degrees(np.arctan2(east, outward)) + 180) % 360 - 180
        return np.column_stack([lon, np.degrees(lat)]).round(5)

    def samples(self, step=0.5, depth=10):
        """A table of the EIRP at evenly spaced points, with NaN far from the peak."""
        lon, lat = self.ring(depth).T
        lon = np.unwrap(lon, period=360)
        axes = (np.arange(np.floor(one.min()) - 1, one.max() + 1, step) for one in (lat, lon))
        lat, lon = (one.ravel() for one in np.meshgrid(*axes, indexing="ij"))
        eirp = self.eirp(lat, lon).round(3)
        eirp[eirp < self.peak - depth] = np.nan
        return pd.DataFrame({"lat": lat.round(4), "lon": (lon.round(4) + 180) % 360 - 180}).assign(
            eirp=eirp
        )


BEAM, WEST, EAST = Beam(), Beam(u=-0.02), Beam(u=0.02, peak=49)
DEPTHS = 1, 4, 9


def mark(name, points):
    text = " ".join(f"{x},{y},0" for x, y in points)
    inner = f"<outerBoundaryIs><LinearRing><coordinates>{text}</coordinates></LinearRing>"
    shape = f"<Polygon>{inner}</outerBoundaryIs></Polygon>"
    if len(points) == 1:
        shape = f"<Point><coordinates>{text}</coordinates></Point>"
    return f"<Placemark><name>{name}</name>{shape}</Placemark>"


def contours(beam, name="{:g} dBW", depths=DEPTHS):
    return "".join(mark(name.format(beam.peak - depth), beam.ring(depth)) for depth in depths)


def labels(beam, depths=DEPTHS):
    return "".join(mark(f"{beam.peak - depth:g} dBW", beam.ring(depth)[:1]) for depth in depths)


def boresight(beam, name="Peak {:g} dBW"):
    return mark(name.format(beam.peak), beam.ring(0)[:1])


def folder(name, *parts):
    return f"<Folder><name>{name}</name>{''.join(parts)}</Folder>"


def kml(*parts):
    document = f"<Document><name>Sat</name>{''.join(parts)}</Document>"
    Path("a.kml").write_text(f'<kml xmlns="http://www.opengis.net/kml/2.2">{document}</kml>')
    return "a.kml"


def gxt(beam, top, *, depths=DEPTHS, polar="C", key="p"):
    """GXT whose peak has the level `top`."""
    lon, lat = beam.ring(0)[0]
    text = f"[GeoMain]\nlong_nom={beam.slot}\n[COHeader]\nbeam_id=K\npolar_disc={polar}\n"
    text += f"[B1]\ngain={top}\n{key}={lon};{lat}\n"
    for number, depth in enumerate(depths, start=1):
        text += f"[C{number}]\ngain={top - depth}\n"
        text += "".join(f"p{at}={x};{y}\n" for at, (x, y) in enumerate(beam.ring(depth), start=1))
    Path("a.gxt").write_text(text)
    return "a.gxt"


def saved(table, name="a.csv", **options):
    table.to_csv(name, index=False, **options)
    return name


def read(source, **options):
    return tx.read_beams(source, **{"satellite_lon": 20} | options)


def assert_gives(beams, *drawn, depths=(1.2, 2.5, 6.5, 8.5), atol=0.05):
    for beam in drawn:
        lon, lat = np.vstack([beam.ring(depth, 7) for depth in depths]).T
        found = Payload.of(beams).illuminate(lat, lon).eirp
        np.testing.assert_allclose(found, beam.eirp(lat, lon), atol=atol)


def forms(beam, depths, random):
    """Each way to publish a beam, as a file and the keywords that it needs."""
    gain = beam._replace(peak=round(random.uniform(25, 50), 1))
    peak = {"eirp": beam.peak}
    yield gxt(beam, 0, depths=depths), peak
    yield gxt(beam, gain.peak, depths=depths), peak
    yield gxt(beam, beam.peak, depths=depths, polar="X", key="p1"), {"levels": "eirp"}
    yield kml(labels(beam, depths), contours(beam, depths=depths), boresight(beam)), {}
    yield kml(contours(gain, "{:g} dBi", depths), boresight(gain, "{:g} dBi")), peak
    yield kml(contours(beam, "{:g}", depths), boresight(beam)), {"levels": "eirp"}
    lines = [(shapely.LineString(np.unwrap(beam.ring(d), period=360, axis=0)), d) for d in depths]
    lines.append((shapely.Point(beam.ring(0)[0]), 0))
    yield geojson("a.json", *((line, {"gain": -depth}) for line, depth in lines)), peak
    absolute = ((line, {"level": gain.peak - depth}) for line, depth in lines)
    yield geojson("a.json", *absolute), peak | {"levels": "gain"}
    table = beam.samples(random.choice([0.5, 1 / 3]))
    top = {"eirp": table["eirp"].max()}
    yield saved(table.sample(frac=1, random_state=0)), {}
    yield saved(table.fillna(-999), sep=";", decimal=","), {}
    yield (
        saved(table.assign(eirp=table["eirp"] - 9), "a.txt", sep=" ", header=False, na_rep="NaN"),
        top,
    )
    relative = table.dropna().assign(eirp=table["eirp"] - top["eirp"])
    yield relative.rename(columns={"eirp": "Gain (dB)"}), top


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_random_beams_give_their_eirp_in_every_form(seed):
    random = np.random.default_rng(seed)
    width = random.uniform(0.005, 0.007)
    beam = Beam(
        slot=180 if seed == 0 else round(random.uniform(-180, 180), 1),
        u=0.001 if seed == 0 else random.uniform(-0.06, 0.06),
        v=random.uniform(-0.06, 0.06),
        peak=round(random.uniform(40, 65), 1),
        widths=(width, width * random.uniform(0.8, 1.25)),
    )
    depths = random.permutation([round(random.uniform(0.5, 2), 1), random.integers(3, 7), 9])
    for source, options in forms(beam, depths.tolist(), random):
        beams = read(source, satellite_lon=beam.slot, **options)
        assert beams.sizes["beam"] == 1
        assert_gives(beams, beam, depths=random.uniform(0, 7, 5), atol=0.08)
        lon, lat = beam.ring(14, 7).T
        assert np.isnan(Payload.of(beams).illuminate(lat, lon).eirp).all()


@pytest.mark.slow
def test_labels_are_no_peaks_and_links_say_so():
    plain = read(kml(contours(BEAM)))
    beams = read(kml(contours(BEAM), labels(BEAM), mark("Logo", [(0, 0)])))
    xr.testing.assert_equal(beams, plain)
    said = beams.attrs["interpretation"]
    for words in ("1 shaped beam, with a peak of 51 dBW", "as EIRP in dBW", "3 points", "'Logo'"):
        assert words in said
    assert "marks no peak for 1 beam" in said
    links = tx.links(lat=0, lon=25, beams=beams, **TERMINAL)
    np.testing.assert_allclose(links["eirp"], BEAM.eirp(0, 25), atol=0.15)
    assert said in links.attrs["interpretation"]
    assert said in tx.grid(lat=[0, 1], lon=25, frequency=20, beams=beams).attrs["interpretation"]


def whole(beam):
    return contours(beam) + boresight(beam)


@pytest.mark.parametrize(
    "layout",
    [
        lambda name, beam: folder(name, whole(beam), labels(beam)),
        lambda name, beam: folder(
            name,
            folder("Contours", contours(beam)),
            folder("Points", labels(beam), boresight(beam)),
        ),
        lambda name, beam: folder(
            name,
            boresight(beam),
            *(folder(f"{beam.peak - d} dBW", mark("Line", beam.ring(d))) for d in DEPTHS),
        ),
        lambda name, beam: folder(name, contours(beam)) + boresight(beam),
    ],
)
def test_folders_are_beams(layout):
    beams = read(kml(folder("Ku", layout("West", WEST), layout("East", EAST))))
    assert beams["beam"].values.tolist() == ["West", "East"]
    assert (
        "2 shaped beams (West, East), with peaks of 49 to 52 dBW" in beams.attrs["interpretation"]
    )
    assert "each folder is a beam" in beams.attrs["interpretation"]
    assert_gives(beams, WEST, EAST, depths=(0.5, 2.5, 6.5))


def test_a_folder_may_name_its_beams_peak():
    beams = read(kml(folder("West, 52 dBW", whole(WEST)), folder("East, 49 dBW", whole(EAST))))
    assert beams["beam"].values.tolist() == ["West, 52 dBW", "East, 49 dBW"]
    assert beams["eirp"].values.tolist() == [52, 49]


def test_the_grouping_can_be_stated():
    file = kml(folder("Beam", whole(WEST)), folder("Beam", whole(EAST)))
    assert read(file).sizes["beam"] == 2
    assert read(file, group_by="file").sizes["beam"] == 1
    file = kml(boresight(BEAM), *(folder(f"No. {d}", contours(BEAM, depths=[d])) for d in DEPTHS))
    assert_gives(read(file), BEAM)
    assert read(file, group_by="folder").sizes["beam"] == 3
    rings = [
        (shapely.Polygon(beam.ring(4)), {"spot": name, "eirp": beam.peak - 4})
        for name, beam in (("W", WEST), ("E", EAST))
    ]
    assert read(geojson("a.json", *rings), group_by="spot")["eirp"].values.tolist() == [48, 45]
    with pytest.raises(tx.InputError, match="group_by"):
        read("a.json", group_by="spots")


def test_levels_without_a_unit():
    beams = read(
        kml(contours(BEAM, depths=(1, 4)), contours(BEAM, "Edge {:g}", [9]), boresight(BEAM))
    )
    assert_gives(beams, BEAM)
    assert "'Edge 43' was taken as a level" in beams.attrs["interpretation"]
    with pytest.raises(tx.InputError, match=r"one beam's contours.* levels='eirp'"):
        read(kml(contours(BEAM, "{:g}")), eirp=52)
    for stated in (read("a.kml", levels="eirp"), read("a.kml:name")):
        assert_gives(stated, BEAM, depths=(1.01, 4, 8.9))
    assert read("a.kml", group_by="name", eirp=52).sizes["beam"] == 3


def test_contours_in_many_pieces():
    pieces = [
        (shapely.LineString(ends), {"Name": f"{BEAM.peak - depth}.0", "z": BEAM.peak - depth})
        for depth in DEPTHS
        for ends in itertools.pairwise(BEAM.ring(depth, 60))
    ]
    file = geojson("a.json", *pieces)
    with pytest.raises(tx.InputError, match="may be one beam's contours"):
        read(file, eirp=52)
    for stated in (read(file, levels="eirp"), read(f"{file}:z")):
        assert_gives(stated, BEAM, depths=(1.01, 4, 8.9))


@pytest.mark.parametrize("name", ["Service area", "Beam 1", "40° elevation", "40 dB/K"])
def test_a_contour_without_a_level_is_left_out_on_request(name):
    file = kml(whole(BEAM), mark(name, BEAM.ring(20)))
    with pytest.raises(tx.InputError, match=f"{name}', gives no level"):
        read(file)
    beams = read(file, levels="eirp")
    xr.testing.assert_equal(beams, read(kml(whole(BEAM))))
    assert f"left out: '{name}'" in beams.attrs["interpretation"]


@pytest.mark.parametrize("options", [{}, {"eirp": 50}, {"levels": "eirp"}])
def test_a_figure_of_merit_is_no_eirp(options):
    with pytest.raises(tx.InputError, match="neither EIRP in dBW nor gain"):
        read(kml(contours(BEAM._replace(peak=7), "{:g} dB/K")), **options)


@pytest.mark.parametrize(("edge", "depth"), [(None, 3), (4.3, 4.3)])
def test_a_bare_outline_lies_at_the_edge(edge, depth):
    file = kml(mark("West", WEST.ring(depth)), mark("Spot 2", Beam(u=0.02).ring(depth)))
    with pytest.raises(tx.InputError, match="give eirp="):
        read(file)
    beams = read(file, eirp=52, edge=edge)
    assert beams["beam"].values.tolist() == ["West", "Spot 2"]
    assert f"at {depth} dB below its peak" in beams.attrs["interpretation"]
    assert_gives(beams, WEST, Beam(u=0.02), depths=(0.1, 1, depth - 0.1))


def test_absolute_gains_need_a_peak_or_are_stated_as_eirp():
    for source in (
        gxt(BEAM, 52),
        kml(contours(BEAM, "{:g} dBi"), boresight(BEAM, "{:g} dBi")),
        saved(BEAM.samples().rename(columns={"eirp": "gain_dBi"})),
    ):
        with pytest.raises(tx.InputError, match=r"has gains of up to 52 dB.* levels='eirp'"):
            read(source)
        assert_gives(read(source, levels="eirp"), BEAM)
        beams = read(source, eirp=60)
        assert_gives(beams, BEAM._replace(peak=60))
        assert "taken as absolute gains" in beams.attrs["interpretation"]
    with pytest.raises(tx.InputError, match="gives no EIRP; give levels='gain'"):
        read(gxt(BEAM, 0), levels="eirp")
    assert_gives(read("a.gxt", levels="gain", eirp=52), BEAM)


def test_a_cross_polar_mark_is_overruled_by_stated_levels():
    with pytest.raises(tx.InputError, match=r"cross-polar.* levels='eirp'"):
        read(gxt(BEAM, 52, polar="X", key="p1"), eirp=52)
    for options in ({"levels": "eirp"}, {"levels": "gain", "eirp": 52}):
        beams = read("a.gxt", **options)
        assert_gives(beams, BEAM)
        assert "marked as cross-polar" in beams.attrs["interpretation"]
    both = Path("a.gxt").read_text() + Path(gxt(WEST, 52)).read_text()
    Path("a.gxt").write_text(both)
    with pytest.warns(tx.InputWarning, match="ignored 'K', a cross-polar pattern"):
        assert_gives(read("a.gxt", levels="eirp"), WEST)


@pytest.mark.slow
def test_rows_are_a_grid_or_round_beams():
    table = BEAM.samples().dropna()
    with pytest.warns(tx.InputWarning, match="beamwidth is not used"):
        beams = read(table, beamwidth=1)
    assert_gives(beams, BEAM)
    assert f"a grid, in which {len(table)} points" in beams.attrs["interpretation"]
    spots = read(table, beamwidth=1, pattern="bessel", colours=4)
    assert f"as {len(table)} round beams" in spots.attrs["interpretation"]
    lattice = pd.DataFrame({"lat": [0, 0, 5, 5], "lon": [20, 25, 20, 25], "eirp": [60, 55, 60, 60]})
    assert read(lattice, beamwidth=1, colours=4).sizes["beam"] == 4
    assert read(lattice, levels="eirp").sizes["beam"] == 1
    with pytest.raises(tx.InputError, match="give beamwidth="):
        read(lattice)
    staggered = table[(table["lat"] + table["lon"]) % 1 == 0]
    assert read(staggered, beamwidth=1, colours=4).sizes["beam"] == len(staggered)
    both = pd.concat([WEST.samples().assign(beam="W"), EAST.samples().assign(beam="E")])
    assert_gives(read(both), WEST, EAST, depths=(1, 5))
    with pytest.raises(tx.InputError, match="two levels at"):
        read(pd.concat([table, table.assign(eirp=40)]))
    with pytest.raises(tx.InputError, match="not on an evenly spaced grid"):
        read(table.assign(lat=table["lat"] + table["lon"] ** 2 / 999), levels="eirp")


@pytest.mark.slow
def test_the_columns_of_a_bare_grid_are_shown_and_can_be_stated():
    table, bare = BEAM.samples(), {"sep": "\t", "header": False, "na_rep": "NaN"}
    beams = read(saved(table, "a.txt", **bare))
    assert_gives(beams, BEAM)
    assert "taken as lat, lon and the level" in beams.attrs["interpretation"]
    swapped = table[["lon", "lat", "eirp"]]
    assert_gives(read(tx.table(saved(swapped, "b.txt", **bare), columns=list(swapped))), BEAM)
    assert_gives(read(saved(swapped, "b.xyz", **bare)), BEAM)
    with pytest.raises(tx.InputError, match="has no column for"):
        read(saved(swapped.set_axis(["p", "q", "r"], axis=1).dropna()))


@pytest.mark.parametrize(
    ("colours", "count"),
    [(["red", " Red"], 1), (["1", "1.0"], 1), ([1, "01"], 1), (["1", "10"], 2), (["F+", "F-"], 2)],
)
def test_a_colour_has_many_spellings(colours, count):
    table = pd.DataFrame({"lat": [0, 3], "lon": 20, "colour": colours})
    beams = read(saved(table), eirp=60, beamwidth=1)
    assert f"in {count} colour" in beams.attrs["interpretation"]
    found = Payload.of(beams).illuminate(np.array([0.0]), np.array([20.0])).interference
    np.testing.assert_allclose(found, 3.35 if count == 1 else np.nan, atol=0.1)


def test_a_footprint_knows_its_level():
    shaped = read(gxt(BEAM, 0, depths=(1.6, 4)), eirp=52)
    exact = read(kml(contours(Beam(peak=32.2), depths=(1, 3)), boresight(Beam(peak=32.2))))
    spot = tx.beams(satellite_lon=20, beamwidth=1, eirp=60, lat=0, lon=20)
    assert Payload.of(tx.read_beams([shaped, exact, spot])).footprint_depths.tolist() == [1.6, 3, 3]


@pytest.mark.slow
def test_a_raster_with_a_rotated_pole():
    pyproj = pytest.importorskip("pyproj")
    system = pyproj.CRS("+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +lon_0=18 +datum=WGS84")
    levels = np.pad([[50.0]], 4, constant_values=45)
    steps = np.arange(-4, 5) / 10
    crs = ((), 0, {"crs_wkt": system.to_wkt()})
    beams = read(
        xr.DataArray(levels, {"y": steps - 0.85, "x": steps - 10.15, "crs": crs}, ("y", "x"))
    )
    np.testing.assert_allclose([beams["lat"][0], beams["lon"][0]], [48.85, 2.5], atol=0.1)
