"""What a reader chose is in its result and in the command's output, and one option overrides it.

Each test draws its input from a seed, and knows the right total from how it made that input.
"""

import html
import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

import tropo_xr as tx
from tropo_xr.cli import main
from tropo_xr.studies.networks import describe_roles

from ..coverage.conftest import geojson
from ..coverage.published import gain_grid, geotiff, kml_of_folders, square_km
from ..marks import cases

LINK = {"frequency": 20, "elevation": 40}
COVERAGE = "coverage --frequency 20 --elevation 40 --margin 10 --resolution 1 -o a.html --overwrite"


@pytest.fixture(params=cases(range(3), lambda seed: seed == 0))
def random(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return np.random.default_rng(request.param)


@pytest.fixture
def shown(capsys):
    def shown(line, sentences):
        """Run a command, and check that it and any page show each sentence once."""
        status = main(shlex.split(line))
        printed = "".join(capsys.readouterr())
        assert status == 0, printed
        texts = [
            printed,
            *(html.unescape(page.read_text("utf-8")) for page in Path().glob("*.html")),
        ]
        assert sentences
        for sentence in sentences:
            assert [text.count(sentence) for text in texts] == [1] * len(texts)
        return printed

    return shown


def said(result):
    return result.attrs["interpretation"].splitlines()


def printed_weight(printed):
    return float(printed.splitlines()[1].split()[1].replace(",", ""))


def random_box(random):
    west, south = random.integers((-170, -60), (170, 60)).tolist()
    return west, south, west + 2, south + 2


def test_counts_or_densities(random, shown):
    west, south, _, north = box = random_box(random)
    region = geojson("a.geojson", (shapely.box(*box), {"name": "A"}))
    values = random.integers(1, 500, (20, 20))
    name = geotiff(
        f"{random.choice(['people', 'pop_1km-2020', 'ha-1'])}.tif", values, west, north, 0.1
    )
    lat = np.linspace(north, south, 21)
    by_area = values.sum(axis=1) @ square_km(west, lat[1:], west + 0.1, lat[:-1])
    service = tx.availability(tx.grid(region=region, resolution=1, **LINK), 10)
    totals = {None: values.sum(), "count": values.sum(), "km-2": by_area, "ha-1": 100 * by_area}
    for units, total in totals.items():
        with warnings.catch_warnings(action="ignore"):  # the file's name may raise a doubt
            result = tx.stats.served(service, 99.7, weights=name, weight_units=units)
        assert result["weight"].item() == pytest.approx(total, rel=1e-6)
        text = " ".join(said(result))
        assert {"km-2": "per km²", "ha-1": "per hectare"}.get(units, "counts") in text
        assert f"{result['weight'].item():,.0f}" in text
        assert units or "--weight-units" in text
        flag = f"--weight-units {units}" if units else ""
        printed = shown(f"{COVERAGE} --region {region} --weights {name} {flag}", said(result))
        assert printed_weight(printed) == pytest.approx(total, rel=1e-6)


def test_a_repaired_outline(random, shown):
    _, south, east, _ = box = random_box(random)
    knot = (east + 0.2, south) + random.uniform(1, 5) * np.array(
        [[0, 0], [2, 2], [2, 0], [0, 3]]
    ) / 1e4
    outline = shapely.MultiPolygon([shapely.box(*box), shapely.Polygon(knot)])
    region = geojson("a.geojson", (outline, {"name": "A"}))
    with pytest.warns(tx.InputWarning, match="Repaired"):
        cells = tx.grid(region=region, resolution=1, **LINK)
    assert said(tx.stats.served(tx.availability(cells, 10), 99.7)) == said(cells)
    printed = shown(f"{COVERAGE} --region {region}", said(cells))
    assert printed_weight(printed) == pytest.approx(square_km(*box), rel=1e-3)


def test_what_the_levels_of_a_beam_are(random, shown):
    lat, lon, level, peak = random.integers((-20, -20, 45, 55), (20, 20, 54, 60)).tolist()
    Path("beam.csv").write_text(gain_grid(lat, lon, level))
    Path("links.csv").write_text(f"name,lat,lon\nA,{lat},{lon + 2}\n")  # 1 dB below the peak
    line = (
        "predict links.csv --frequency 20 --satellite-lon 0 --beams beam.csv -o a.csv --overwrite"
    )
    as_gains = {"levels": "gain", "eirp": peak}, f"--beam-levels gain --eirp {peak}", peak
    for options, flags, highest in (({}, "", level), as_gains):
        beams = tx.read_beams("beam.csv", satellite_lon=0, **options)
        assert any("--beam-levels" in one and f"{highest} dBW" in one for one in said(beams))
        shown(f"{line} {flags}", said(beams))
        assert pd.read_csv("a.csv")["eirp"][0] == pytest.approx(highest - 1, abs=0.05)


def test_which_contours_are_one_beam(random, shown):
    count = int(random.integers(2, 5))
    centres = {f"B{at}": (random.integers(-9, 9), 14 * at - 20) for at in range(count)}
    Path("beams.kml").write_text(kml_of_folders(centres, peak=52))
    line = "coverage --beams beams.kml --frequency 20 --satellite-lon 0 --resolution 4 -o a.html"
    for group_by, expected in ((None, count), ("file", 1)):
        beams = tx.read_beams("beams.kml", satellite_lon=0, group_by=group_by)
        assert beams.sizes["beam"] == expected
        flag = f"--group-beams-by {group_by}" if group_by else ""
        shown(f"{line} --overwrite {flag}", said(beams))
        assert f"under {expected} beam" in Path("a.html").read_text("utf-8")


@pytest.mark.slow
def test_which_links_are_gateways(random, shown):
    count = int(random.integers(3, 6))
    places = {"lat": random.uniform(46, 50, count), "lon": random.uniform(2, 20, count)}
    table = pd.DataFrame({"name": [f"S{at}" for at in range(count)], **places}).round(2)
    path = {"frequency": 30, "satellite_lon": 9}
    line = "report a.csv --frequency 30 --satellite-lon 9 --duration 2d --step 1min --seed 1 -q"
    line += " --switch-delay 1min -o a.html --overwrite"

    table.to_csv("a.csv", index=False)
    assumed = describe_roles(tx.synthesize(tx.read_links("a.csv", **path), "1h", seed=1))
    assert re.search(rf"took {count} \(S0.* as gateways.*'role'", assumed[0])
    shown(line, assumed)

    table.assign(role=["gateway", "gateway", *[""] * (count - 2)]).to_csv("a.csv", index=False)
    rest = describe_roles(tx.synthesize(tx.read_links("a.csv", **path), "1h", seed=1))
    assert re.search(rf"took {count - 2} \(S2.* as terminals", rest[0])
    assert "as gateways" not in shown(line, rest)


def test_gaps(random, shown):
    fades = np.zeros(1000)
    starts = 100 * np.arange(1, 9) + random.integers(50, size=8)
    fades[starts[:, None] + np.arange(30)] = 6
    broken, length = int(random.integers(1, 5)), int(random.integers(5, 20))
    fades[starts[:broken, None] + 5 + np.arange(length)] = np.nan
    times = pd.date_range("2030", periods=len(fades), freq="min", name="time")
    log = pd.Series(fades, times, name="attenuation")
    log.to_csv("log.csv")
    for gaps, whole_fades in ((None, 8 - broken), ("unknown", 8 - broken), ("out", 8)):
        with warnings.catch_warnings(action="ignore"):  # of gaps in fades, and of too few fades
            found = tx.stats.find_fades(log, above=3, gaps=gaps)
        assert found.sizes["fade"] == whole_fades
        assert f"{broken * length / 10:g} % of the time" in " ".join(said(found))
        flag = f"--gaps {gaps}" if gaps else ""
        shown(f"fades log.csv --above 3 -q -o {gaps} {flag}", said(found))
        assert len(pd.read_csv(f"{gaps}/fades.csv")) == whole_fades
