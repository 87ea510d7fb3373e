import os
import shlex
import shutil
from pathlib import Path

import pytest
import shapely
from selenium import webdriver

import tropo_xr as tx
from tropo_xr.cli import main

from .conftest import TERMINAL, geojson

NAME = "</script><img src=x onerror=document.title=1>"
LINK = "--frequency 20 --satellite-lon 13 --resolution 1"
BEAMS = "--beamwidth 0.6 --eirp 53 --figure-of-merit 17 --symbol-rate 200 --system-temperature 200"


@pytest.fixture
def command(capsys):
    def command(line, status=0):
        assert main(shlex.split(line)) == status
        return "".join(capsys.readouterr())

    return command


@pytest.fixture
def study():
    region = geojson("a.geojson", (shapely.box(-0.5, 43.5, 4.5, 48.5), {"name": NAME}))
    beams = tx.beams(region=region, satellite_lon=13, beamwidth=0.6, eirp=53)
    service = tx.capacity(tx.grid(region=region, resolution=1, beams=beams, **TERMINAL), margin=0.5)
    return f"coverage --region {region} {LINK} {BEAMS} --target 99.7", service


@pytest.fixture
def browser(tmp_path, monkeypatch):
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not program or not driver:
        pytest.skip("needs chromium and chromedriver")
    monkeypatch.setenv("SE_OFFLINE", "true")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    quiet = ("gpu", "quic", "background-networking", "component-update", "sync")
    for flag in ("headless", "no-first-run", f"user-data-dir={tmp_path}/profile"):
        options.add_argument(f"--{flag}")
    for feature in quiet:
        options.add_argument(f"--disable-{feature}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


def test_the_table_and_the_store(command, study):
    line, service = study
    row = next(row for row in command(f"{line} -o a.nc").splitlines() if row.startswith(NAME))
    expected = tx.stats.served(service, 99.7)
    assert 0 < expected["served"] < 100
    assert row.split()[-2:] == [f"{expected['served']:.1f}", f"{expected['mean_bit_rate']:.0f}"]
    with tx.open_dataset("a.nc") as stored:
        assert tx.stats.served(stored, 99.7)["served"] == pytest.approx(expected["served"].item())
    command("export a.nc --levels 99.7 -o b.geojson")
    area = tx.stats.served(
        tx.capacity(tx.grid(region="b.geojson", satellite_lon=13, eirp=53, **TERMINAL)), 99
    )
    assert area["weight"] == pytest.approx(
        (expected["weight"] * expected["served"]).item() / 100, rel=1e-3
    )


@pytest.mark.slow
def test_the_page_in_a_browser(command, study, browser):
    line, service = study
    printed = command(f"{line} --duration 20d --step 1h --seed 1 -q -o a.html")
    system = next(row for row in printed.splitlines() if row.startswith("all")).split()
    carried = tx.stats.served(service, 99.7, by="beam")["mean_bit_rate"].sum()
    assert float(system[1].replace(",", "")) == pytest.approx(carried.item(), rel=0.06)
    browser.get(Path("a.html").resolve().as_uri())
    assert browser.title == f"tropo-xr: coverage of {NAME}"
    assert system[3] in browser.find_element("class name", "answers").text
    for width in (1200, 390):
        metrics = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        assert browser.execute_script("return document.documentElement.scrollWidth") <= width
        image = browser.find_element("css selector", "svg image")
        browser.execute_async_script(
            "arguments[0].scrollIntoView({block: 'center'}); setTimeout(arguments[1], 100)", image
        )
        across, down = image.size["width"] / 5, image.size["height"] / 5
        webdriver.ActionChains(browser, 0).move_to_element_with_offset(
            image, across, -2 * down
        ).perform()
        tip, cell = browser.find_element("id", "tip").text, service.sel(lat=48, lon=3)
        for text in (
            "48° N, 3° E",
            NAME,
            cell["beam"].item(),
            f"{cell['mean_bit_rate']:.4g} Mbit/s",
        ):
            assert text in tip
    assert not browser.get_log("browser")


@pytest.mark.slow
def test_a_click_on_a_title_sorts_the_regions(command, browser):
    widths = {"B": 0.1, "C": 2, "A": 0.5}  # which give 3, 5 and 4 digits of area
    boxes = ((shapely.box(0, 44, width, 45), {"name": name}) for name, width in widths.items())
    command(f"coverage --region {geojson('a.geojson', *boxes)} {LINK} --margin 20 -o a.html")
    browser.get(Path("a.html").resolve().as_uri())
    for column, order in ((1, "B A C"), (1, "C A B"), (0, "A B C")):
        browser.find_elements("css selector", "th")[column].click()
        names = browser.find_elements("css selector", ".scroll td:first-child")
        assert [cell.text for cell in names] == ["all", *order.split()]
    assert not browser.get_log("browser")


def test_a_page_of_margins_across_the_pacific(command):
    printed = command(
        "coverage --region Fiji --frequency 20 --satellite-lon 175 --resolution 1 --margin 9 "
        "--target 99 --duration 5d --step 1h -q -o a.html"
    )
    assert "Service is with a margin of 9 dB" in printed
    assert "is out at once in the worst storm" in Path("a.html").read_text()


@pytest.mark.slow
def test_refusals_and_their_advice(command):
    Path("a.csv").write_text("lat,lon\n47,14\n")
    Path("spots.csv").write_text("lat,lon\n47,14\n")
    start = f"coverage --region AT {LINK}"
    assert "needs --margin, or a budget" in command(f"{start} --target 99", 1)
    assert "100.0" in command(f"{start} --target 99 --margin 5")
    assert "needs --eirp and --satellite-lon" in command(f"{start} --beamwidth 1", 1)
    start = f"predict a.csv --frequency 20 --satellite-lon 13 {BEAMS} --percent 1"
    assert "a link table needs --beams" in command(start, 1)
    plain = command(start.replace("--beamwidth 0.6", "")).splitlines()[1]
    assert command(f"{start} --beams spots.csv").splitlines()[1] == plain


def test_the_stored_availability_of_a_budget_is_an_availability(command):
    Path("spots.csv").write_text("lat,lon\n47,11\n")
    command(f"coverage --region AT {LINK} {BEAMS} --beams spots.csv --edge 2 -o a.nc")
    with tx.open_dataset("a.nc") as stored:
        assert (stored["beam"] == "none").any()
        made, kept = tx.capacity(stored)["availability"], stored["service_availability"]
        assert kept.attrs == made.attrs
        assert tx.stats.area_mean(kept).item() == pytest.approx(tx.stats.area_mean(made).item())
