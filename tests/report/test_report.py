import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import tropo_xr as tx

NAMES = ["<b>x", "=1+1", "../a", '$\\oops$ "東京"']


@pytest.fixture(scope="module")
def run():
    links = tx.links(
        name=NAMES,
        lat=[43.6, 43.7, 45, 24.09],
        lon=[1.44, 1.5, 3, 32.9],
        frequency=20,
        elevation=35,
    )
    return tx.synthesize(links, "60d", step=10, seed=2).compute()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.sources = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data.strip())


@pytest.mark.slow
def test_the_page_is_whole_offline_and_keeps_names_as_text(run, tmp_path):
    tx.report.write(run, tmp_path / "report.html", margin=2)
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert not page.tags & {"b", "script", "link"}
    assert {
        *NAMES,
        "Sites",
        "Fade duration",
        "Fade slope",
        "Two sites",
        "Gateway diversity",
    } <= set(page.texts)
    assert f"{100 * ((run['total'] > 2).sum('site') <= 1).mean().item():.4f}" in page.texts
    assert all(source.startswith("data:image/svg+xml;base64,") for source in page.sources)
    labels = {
        text
        for source in page.sources
        for text in ElementTree.fromstring(base64.b64decode(source[26:])).itertext()
    }
    assert set(NAMES) <= labels
    with pytest.raises(tx.InputError, match="exists"):
        tx.report.write(run, tmp_path / "report.html")


@pytest.mark.slow
@pytest.mark.parametrize(("sites", "images"), [(1, 4), (100, 17)])
def test_the_number_of_plots_is_bounded(sites, images, tmp_path):
    links = tx.links(lat=np.linspace(30, 60, sites), lon=0, frequency=20, elevation=35)
    tx.report.write(tx.synthesize(links, "1d", step=60, seed=1), tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(Page(text).sources) == images
    assert len(set(re.findall(r"<td>site-\d+</td>", text))) == sites


def test_plots_draw_the_runs_own_numbers(run):
    link = run.sel(site=NAMES[1])
    lines = {line.get_label(): line.get_ydata() for line in tx.report.plot_day(run, NAMES[1]).lines}
    assert (lines["total"].max(), len(lines["rain"])) == (link["total"].max(), 8640)
    percent, level = tx.report.plot_exceedance(run, NAMES[1]).lines[0].get_data()
    np.testing.assert_allclose(
        level, np.quantile(link["total"], 1 - percent / 100, method="inverted_cdf"), atol=0.02
    )
    percent, level = tx.report.plot_diversity(run, *NAMES[:2]).lines[4].get_data()
    assert percent[0] == pytest.approx(100 * (run["rain"][:2] > level[0]).all("site").mean().item())
    for plot in (tx.report.plot_fade_duration, tx.report.plot_fade_slope):
        measured, predicted = plot(run, NAMES[1]).lines[:2]
        assert 50 < measured.get_ydata()[0] <= 100
        assert predicted.get_linestyle() == "--"


def test_maps_keep_neighbours_together_across_the_180_meridian():
    west, east = tx.report.plot_sites(
        tx.links(lat=-17, lon=[178, -178], frequency=20, elevation=35)
    ).get_xlim()
    assert west < 178 < 182 < east < west + 30
    field = tx.predict(
        tx.grid(lat=[-18, -17], lon=[178, 180, -178], frequency=20, elevation=35), [1, 0.1]
    )["total"]
    assert tx.report.plot_map(field.sel(percent=1)).get_xlim() == (177, 183)
    with pytest.raises(tx.InputError, match="choose the rest"):
        tx.report.plot_map(field)


@pytest.mark.parametrize(
    ("edition", "wording", "is_independent"),
    [("P.1853-1", "each site alone", True), ("P.1853-2", "none but the exact one", False)],
)
def test_the_method_and_not_its_wording_tells_independent_sites(
    edition, wording, is_independent, tmp_path
):
    links = tx.links(lat=[43.6, 43.7], lon=1.44, frequency=20, elevation=35)
    run = tx.synthesize(links, "1d", step=60, seed=1, impairment="rain", edition=edition)
    tx.report.write(run.assign_attrs(spatial_mixing=wording), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ("the sites are independent" in page) == is_independent


def test_the_modcods_of_a_page_may_be_a_data_frame(tmp_path):
    link = tx.links(lat=43.6, lon=1.44, frequency=20, elevation=35, clear_sky_cnr=40)
    modcods = pd.DataFrame({"threshold": [1, 5], "efficiency": [1, 1.75]})
    run = tx.synthesize(link, "1h", step=60, seed=1)
    tx.report.write(run, tmp_path / "report.html", acm={"modcods": modcods})
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "With your MODCODs" in page
    assert "<strong>1.75</strong>" in page
