"""`tropo-xr coverage` on awkward files: its people and its time add up, and it says what is so."""

import base64
import io
import re
import shlex
from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr
from matplotlib.image import imread

import tropo_xr as tx
from tropo_xr.cli import main

from .conftest import geojson
from .published import geotiff, ring, square_km
from .test_page import maps, record, rows

LINK = "--frequency 20 --elevation 40 --margin 10"
BUDGET = "--eirp 53 --figure-of-merit 17 --symbol-rate 200 --system-temperature 200"
NORTH = 25, 61, 26, 62


@pytest.fixture
def coverage(capsys):
    def coverage(line):
        status = main(shlex.split(f"coverage {line}"))
        printed = "".join(capsys.readouterr())
        assert status == 0, printed
        return printed

    return coverage


def regions(**boxes):
    features = ((shapely.box(*box), {"name": name}) for name, box in boxes.items())
    return geojson("regions.geojson", *features)


def figures(printed, name, table=0):
    """The numbers in a row of the printed tables."""
    found = [line.split()[1:] for line in printed.splitlines() if line.startswith(f"{name} ")]
    return [float(cell.strip("*").replace(",", "").replace("–", "nan")) for cell in found[table]]


def time_shares(text):
    found = re.findall(r"([\d.]+) % (served|faded|out of view)[,.]", text)
    return {title: float(share) for share, title in found}


def page():
    return Path("a.html").read_text("utf-8")


# People


@pytest.mark.parametrize(
    ("name", "resolution"),
    [("town.tif", 0.25), ("town_1km-2020.tif", 0.5), ("belgium-2020.nc", 1), ("odense.nc", 2)],
)
def test_a_town_by_a_border_counts_once_whatever_its_file_is_called(coverage, name, resolution):
    town = np.zeros((300, 300))
    town[145:155, 155:160] = 2000
    if name.endswith(".tif"):
        geotiff(name, town, 18.5, 11.5, 0.01)
    else:
        centres = 0.005 + 0.01 * np.arange(300)
        axes = {"lat": 11.5 - centres, "lon": 18.5 + centres}
        xr.DataArray(town, axes, name="people").to_netcdf(name)
    districts = regions(West=(19, 9, 20, 11), East=(20, 9, 21, 11))
    printed = coverage(f"--region {districts} --resolution {resolution} {LINK} --weights {name}")
    assert [figures(printed, row)[0] for row in ("all", "West", "East")] == [100_000, 0, 100_000]


def test_a_density_that_does_not_say_so_is_shown_and_can_be_stated(coverage):
    name = geotiff("xxx_pd_2020_1km.tif", np.full((240, 240), 100), 24.5, 62.5, 1 / 120)
    line = f"--region {regions(North=NORTH)} {LINK} --weights {name}"
    printed = coverage(line)
    assert figures(printed, "North")[0] == 100 * 120**2
    assert re.search("count.*--weight-units", printed)
    stated = coverage(f"{line} --weight-units km-2")
    assert figures(stated, "North")[0] == pytest.approx(100 * square_km(*NORTH), rel=0.01)


@pytest.mark.parametrize("name", ["per_hectare.tif", "mercator.tif"])
def test_a_density_is_taken_on_the_ground_in_its_own_units(coverage, name):
    geotiff("per_hectare.tif", np.ones((240, 240)), 24.5, 62.5, 1 / 120, units="persons/ha")
    corner = pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform(24.5, 62.5)
    geotiff("mercator.tif", np.full((250, 120), 100), *corner, 2000, crs="EPSG:3857", units="km-2")
    printed = coverage(f"--region {regions(North=NORTH)} {LINK} --weights {name}")
    assert figures(printed, "North")[0] == pytest.approx(100 * square_km(*NORTH), rel=0.01)


def test_a_town_just_off_a_coarse_coast_is_counted(coverage):
    Path("towns.csv").write_text("lat,lon,population\n44.5,-1.62,400000\n44.5,-1,1000\n")
    printed = coverage(f"--region {regions(Coast=(-1.6, 44, 0, 45))} {LINK} --weights towns.csv")
    assert figures(printed, "Coast")[0] == 401_000


def test_census_polygons_weigh_and_the_page_shows_what_is_left_out(coverage):
    tracts = {(19.2, 9.2, 19.6, 9.9): 7000, (20.2, 9.2, 20.6, 9.9): 500, (23, 9, 24, 10): 1234}
    geojson(
        "census.geojson", *((shapely.box(*box), {"population": n}) for box, n in tracts.items())
    )
    districts = regions(West=(19, 9, 20, 11), East=(20, 9, 21, 11))
    printed = coverage(f"--region {districts} {LINK} --weights census.geojson -o a.html")
    assert [figures(printed, row)[0] for row in ("all", "West", "East")] == [7500, 7000, 500]
    assert "1,234" in printed
    assert "1,234" in page()


def test_a_belt_wider_than_half_the_earth_is_the_belt(coverage):
    belt = shapely.Polygon([(-100, -20), (100, -20), (100, 20), (0, 20), (-100, 20)])
    name = geojson("wide.geojson", (belt, {"name": "Belt"}))
    printed = coverage(f"--region {name} --resolution 10 {LINK}")
    assert figures(printed, "Belt")[0] == pytest.approx(square_km(*belt.bounds), rel=0.01)


# Time


@pytest.mark.slow
@pytest.mark.parametrize("service", ["--margin 20", BUDGET])
def test_time_out_of_view_is_not_served(coverage, service):
    sky = "--min-elevation 30 --walker star:86.4:66/6/1@780"
    line = f"--region Indonesia --resolution 2 --frequency 20 {sky} {service}"
    printed = coverage(f"{line} --duration 2d --seed 1 -q -o a.html")
    assert figures(printed, "Indonesia")[1] == 0
    assert figures(printed, "all")[-3] == pytest.approx(72, abs=1.5)
    shares = time_shares(printed)
    assert shares["out of view"] == pytest.approx(72, abs=1)
    assert sum(shares.values()) == pytest.approx(100, abs=1e-9)
    assert time_shares(page()) == shares
    drawn = maps(page())
    assert drawn["Served for 99.7 % of the time"].max() == 0
    assert drawn["Time out of service"].min() > 65


@pytest.mark.slow
def test_what_is_exported_of_moving_links_counts_the_time_out_of_view(coverage):
    sky = "--min-elevation 30 --walker 50:12/3@2000"
    printed = coverage(f"--bbox 4 0 5 1 --resolution 1 --frequency 20 {sky} --margin 20 -o a.nc")
    assert main(["export", "a.nc", "-o", "a.tif"]) == 0
    with rasterio.open("a.tif") as raster:
        assert raster.read().mean() == pytest.approx(time_shares(printed)["served"], abs=0.01)


def test_the_time_of_fixed_links_is_their_mean_availability(coverage):
    shares = time_shares(coverage(f"--bbox 4 44 6 46 --resolution 1 {LINK}"))
    cells = tx.grid(lat=[44, 45, 46], lon=[4, 5, 6], frequency=20, elevation=40)
    outage = tx.availability(cells, 10)["outage"].weighted(np.cos(np.radians(cells["lat"]))).mean()
    assert shares["faded"] == pytest.approx(outage.item(), abs=0.001)
    assert shares == pytest.approx({**shares, "served": 100 - shares["faded"], "out of view": 0})


def test_a_budget_by_month_says_that_its_service_is_the_years(coverage):
    line = (
        f"--bbox 4 44 6 46 --resolution 1 --frequency 20 --elevation 40 {BUDGET} --distance 38000"
    )
    said = "The share served and the rates are those of the whole year."
    assert said in coverage(f"{line} --by month -o a.html")
    assert said in page()
    assert said not in coverage(line)


# The page


@pytest.mark.slow
def test_land_that_no_beam_reaches_is_not_served_and_foreign_land_is_blank(coverage):
    Path("spots.csv").write_text("lat,lon\n47,11\n")
    line = (
        f"--region AT --resolution 1 --frequency 20 --satellite-lon 13 {BUDGET} --beams spots.csv"
    )
    line += " --beamwidth 0.6 --edge 2"
    printed = coverage(f"{line} -o a.html")
    unreached, foreign = {"lat": 48, "lon": 16}, {"lat": 49, "lon": 10}
    drawn = maps(page())
    titles = "Served for 99.7 % of the time", "Time out of service", "Mean rate"
    assert [drawn[title].sel(unreached).item() for title in titles] == [0, 100, 0]
    assert all(drawn[title].sel(foreign).isnull() for title in titles)
    for picture in re.findall('<image href="data:image/png;base64,(.*?)"', page())[:3]:
        pixels = drawn[titles[0]].copy(data=imread(io.BytesIO(base64.b64decode(picture)))[..., 3])
        assert (pixels.sel(unreached), pixels.sel(foreign)) == (1, 0)
    without_beam = float(re.search(r"No beam reaches (\S+) %", printed)[1])
    assert time_shares(printed)["out of view"] == pytest.approx(without_beam, abs=0.05)

    coverage(f"{line} -o a.nc")
    assert main(["export", "a.nc", "-o", "a.tif"]) == 0
    with rasterio.open("a.tif") as raster:
        values = [value.item() for value in raster.sample([(16, 48), (10, 49)])]
    np.testing.assert_array_equal(values, [0, np.nan])


@pytest.mark.parametrize(
    ("flags", "percent"), [("", 0.3), ("--target 99.5", 0.5), ("--target 99.5 --percent 2", 2)]
)
def test_the_page_maps_the_percentage_that_the_target_means(coverage, flags, percent):
    coverage(f"--bbox 4 44 5 45 --resolution 1 {LINK} {flags} -o a.html")
    drawn = {title: values for title, values in maps(page()).items() if "exceeded" in title}
    assert list(drawn) == [f"Attenuation exceeded for {percent} % of the year"]
    cells = tx.grid(lat=[45, 44], lon=[4, 5], frequency=20, elevation=40)
    np.testing.assert_allclose(*drawn.values(), tx.predict(cells, percent)["total"], rtol=1e-6)


def test_the_page_names_the_level_of_the_outlines_that_it_draws(coverage):
    contours = ((shapely.Polygon(ring(0, 20, drop)), {"eirp": 52 - drop}) for drop in (1.6, 9))
    name = geojson("beam.geojson", (shapely.Point(20, 0), {"eirp": 52}), *contours)
    coverage(f"--beams {name} --resolution 2 --frequency 20 --satellite-lon 20 -o a.html")
    assert "are 1.6 dB below their peaks" in page()


@pytest.mark.parametrize("margin", ["--margin 4", ""])
def test_a_region_that_has_most_of_no_cell_is_counted(coverage, margin):
    strips = {name: (4 + at, 44, 5 + at, 46) for at, name in enumerate("ABC")}
    name = regions(**strips, Speck=(7, 45, 7.01, 45.01))
    coverage(f"--region {name} --resolution 1 --frequency 20 --elevation 40 {margin} -o a.html")
    assert "<h1>Coverage of 4 regions</h1>" in page()


def test_regions_are_sorted_and_shaded_by_the_share_served(coverage):
    name = regions(Dry=(10, 20, 12, 22), Wet=(10, 2, 12, 4), Between=(10, 6, 12, 20))
    printed = coverage(f"--region {name} --resolution 2 {LINK} -o a.html")
    shares = {row[0]: float(row[2]) for row in rows(page())}
    assert list(shares) == ["all", "Wet", "Between", "Dry"]
    assert shares["Wet"] == 0 < shares["Between"] < shares["Dry"] == 100
    assert [line.split()[0] for line in printed.splitlines()[1:5]] == list(shares)
    shaded = re.findall(r'href="#region-(\d)" fill="(#\w+)".*<title>(\w+): (\S+) %', page())
    assert [(at, name, float(share)) for at, _, name, share in shaded] == [
        ("1", "Wet", 0),
        ("2", "Between", shares["Between"]),
        ("0", "Dry", 100),
    ]
    assert len({colour for _, colour, *_ in shaded}) == 3


@pytest.mark.slow
def test_climates_are_compared_for_the_whole_too_and_are_named(coverage):
    record().expand_dims(scenario=["ssp126", "ssp585"]).to_netcdf("models.nc")
    change = "--climate models.nc --period 2031 2031 --baseline 2030 2030"
    line = f"--resolution 1 --frequency 20 --elevation 35 --margin 4 {change}"
    printed = coverage(f"--region {regions(A=(1, 44, 2, 46), B=(2, 44, 6, 46))} {line} -o a.html")
    joined = coverage(f"--region {regions(Both=(1, 44, 6, 46))} {line}")

    def compared(text, name):
        return [row.split()[1:] for row in text.splitlines() if row.startswith(f"{name} ")][:2]

    assert compared(printed, "all") == compared(joined, "Both") != compared(printed, "A")
    for text in (printed, page()):
        assert re.search("The scenarios are ssp126, ssp585. .*since 2030.*2031", text)
