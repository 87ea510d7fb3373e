"""`tx.report.write_coverage`, which makes the command's page from Python."""

import base64
import html
import json
import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import tropo_xr as tx
from tropo_xr.cli import main

from .conftest import TERMINAL, geojson

AXES = {"lat": [44.0, 45, 46], "lon": [4.0, 5, 6]}
BOX = "--bbox 4 44 6 46 --resolution 1 --frequency 20"
BUDGET = "--figure-of-merit 17 --symbol-rate 200 --system-temperature 200"
STORMS = "--duration 10d --step 1h --seed 1 -q"


def box(**values):
    return tx.grid(**AXES | {"frequency": 20, "elevation": 35} | values)


def under_beams(name="West"):
    region = geojson(
        "a.geojson",
        (shapely.box(-0.5, 43.5, 2.2, 48.5), {"name": name}),
        (shapely.box(2.2, 43.5, 4.5, 48.5), {"name": "East"}),
    )
    beams = tx.beams(region=region, satellite_lon=13, beamwidth=0.6, eirp=53)
    return tx.grid(region=region, resolution=1, beams=beams, **TERMINAL)


def field(cells, seed=1, **options):
    return tx.synthesize(cells, "10d", step="1h", seed=seed, distribution="exact", **options)


def shell(satellites=48):
    return tx.walker(altitude=4000, inclination=50, satellites=satellites, planes=4)


def record():
    """Three models, whose second year is warmer and wetter than their first."""
    axes = {"time": pd.date_range("2030", periods=24, freq="MS"), "lat": [40, 50], "lon": [0, 10]}
    later = xr.DataArray(np.ones((24, 2, 2)), axes) * (np.arange(24) >= 12)[:, None, None]
    later = later * xr.DataArray([3, 1, 2], {"model": ["A", "B", "C"]})
    rain, warmth = (3 + later).assign_attrs(units="mm/day"), (285 + later).assign_attrs(units="K")
    return xr.Dataset({"pr": rain, "tas": warmth})


def page(cells, **options):
    assert tx.report.write_coverage(cells, "python.html", overwrite=True, **options) is None
    return Path("python.html").read_text("utf-8")


def page_of_command(line):
    assert main(shlex.split(f"coverage {line} -o command.html")) == 0
    return Path("command.html").read_text("utf-8")


def rows(text):
    found = (re.findall("<td>(.*?)</td>", row) for row in text.splitlines())
    return [[html.unescape(cell) for cell in row] for row in found if row]


def maps(text):
    """The values under the pointer, by the title of their map."""
    data = json.loads(re.search('id="cells">(.*)</script>', text)[1])
    cells = np.frombuffer(base64.b64decode(data["cells"]), "<u4")
    found = {}
    for one in data["fields"]:
        values = np.full((len(data["lat"]), len(data["lon"])), np.nan)
        values.flat[cells] = np.frombuffer(base64.b64decode(one["values"]), "<f4")
        found[one["title"]] = xr.DataArray(values, {"lat": data["lat"], "lon": data["lon"]})
    return found


def test_the_page_of_beams_is_the_commands():
    cells = under_beams()
    Path("points.csv").write_text("lat,lon,weight\n44,0,1\n46,3,5\n48,1,2\n20,20,1\n")
    expected = page_of_command(
        f"--region a.geojson --resolution 1 --frequency 20 --satellite-lon 13 --beamwidth 0.6 "
        f"--eirp 53 {BUDGET} --weights points.csv --target 99.5 --modcods dvb-s2 "
        f"--implementation-loss 1 {STORMS}"
    )
    acm = {"modcods": "dvb-s2", "implementation_loss": 1}
    with pytest.warns(tx.InputWarning) as caught:
        found = page(cells, target=99.5, weights="points.csv", acm=acm, run=field(cells))
    assert found == expected
    assert {warning.filename for warning in caught} == {__file__}
    assert len(re.findall("<li>", found)) == len(caught) + 1  # and the line on editions


def test_the_page_of_a_margin_by_month_is_the_commands():
    expected = page_of_command(
        f"{BOX} --elevation 35 --margin 6 --percent 0.1 1 --by month {STORMS}"
    )
    assert page(box(), margin=6, percent=[0.1, 1], by="month", run=field(box())) == expected


def test_the_page_of_maps_alone_is_the_commands():
    assert page(box()) == page_of_command(f"{BOX} --elevation 35")


@pytest.mark.parametrize("margin", [None, 6])
def test_the_page_names_no_flag(margin):
    assert not re.search(r"--[a-z]", page(box(), margin=margin))


@pytest.mark.parametrize(
    ("flags", "values", "options"),
    [("--margin 6", {}, {"margin": 6}), ("--clear-sky-cnr 6", {"clear_sky_cnr": 6}, {})],
)
def test_the_storms_of_terrestrial_links_are_the_commands(flags, values, options):
    cells = tx.grid(**AXES, frequency=20, path_length=10, **values)
    expected = page_of_command(f"{BOX} --path-length 10 {flags} {STORMS}")
    assert "What storms do" in expected
    assert page(cells, run=field(cells), **options) == expected


def test_the_page_of_moving_links_is_the_commands():
    expected = page_of_command(
        f"{BOX} --min-elevation 10 --walker 50:48/4@4000 --handover hold --interval 1min "
        f"--eirp 35 {BUDGET} {STORMS}"
    )
    cells = tx.grid(**AXES, min_elevation=10, eirp=35, **TERMINAL)
    sky = {"orbits": shell(), "handover": "hold", "interval": "1min"}
    run = field(cells, **sky)
    assert page(cells, run=run, **sky) == expected
    assert page(cells, run=run) == expected
    with pytest.raises(tx.InputError, match="other cells: they differ in orbits"):
        page(cells, run=run, **sky | {"orbits": shell(24)})


def test_the_page_of_an_ensemble_is_the_commands():
    record().to_netcdf("models.nc")
    years = "--period 2031 2031 --baseline 2030 2030"
    expected = page_of_command(
        f"{BOX} --elevation 35 --margin 6 --climate models.nc {years} {STORMS}"
    )
    cells = tx.climate(box(), maps="models.nc", period=(2031, 2031), baseline=(2030, 2030))
    found = page(cells, margin=6, run=field(cells))
    assert "the middle member, model C" in found
    assert found == re.sub("<li>Took rainfall from .*?</li>", "", expected)
    with pytest.raises(tx.InputError, match="they differ in model"):
        page(cells, margin=6, run=field(cells.sel(model="A")))


def test_the_figures_are_those_of_the_statistics():
    cells = under_beams()
    run, service = field(cells), tx.capacity(cells, margin=2)
    text = page(cells, target=99.6, acm={"margin": 2}, run=run)
    table = {row[0]: row[1:] for row in rows(text) if len(row) == 4}
    expected = {"all": tx.stats.served(service, 99.6)}
    for by in ("region", "beam"):
        groups = tx.stats.served(service, 99.6, by=by)
        expected |= {name: groups.sel({by: name}) for name in groups[by].values}
    assert 0 < expected["all"]["served"] < 100
    assert table.keys() == expected.keys()
    for name, served in expected.items():
        area, share, rate = (float(cell.replace(",", "")) for cell in table[name])
        assert area == pytest.approx(served["weight"].item(), abs=0.5)
        assert share == pytest.approx(served["served"].item(), abs=0.05)
        assert rate == pytest.approx(served["mean_bit_rate"].item(), abs=0.5)
    rates = tx.acm(tx.budget(run)["cnr"], margin=2)["bit_rate"]
    system = tx.stats.area_mean(rates, by="beam").sum("beam").compute()
    whole = next(row for row in rows(text) if len(row) == 8)
    assert (whole[1], whole[4]) == (f"{system.mean():,.0f}", f"{system.min():,.0f}")


def test_maps_lie_the_same_way_whatever_the_order_of_the_cells():
    cells = box(lat=[46, 45, 44], lon=[6, 5, 4])
    drawn = maps(page(cells, margin=6, target=99.9))["Attenuation exceeded for 0.1 % of the year"]
    assert (drawn["lat"].values.tolist(), drawn["lon"].values.tolist()) == ([46, 45, 44], [4, 5, 6])
    np.testing.assert_allclose(drawn, tx.predict(box(), 0.1)["total"][::-1], rtol=1e-6)


def test_a_stored_run_and_stored_cells_give_the_same_page():
    cells = under_beams()
    tx.write(field(cells), "run.zarr")
    with tx.open_dataset("run.zarr") as stored:
        assert page(stored, run=stored) == page(cells, run=field(cells))


def test_edited_cells_are_worked_out_again():
    assert main(shlex.split(f"coverage {BOX} --elevation 35 --clear-sky-cnr 6 -o a.nc")) == 0
    with tx.open_dataset("a.nc") as stored:
        found = maps(page(stored.assign(frequency=30)))
    expected = tx.capacity(box(frequency=30, clear_sky_cnr=6))["availability"]
    np.testing.assert_allclose(found["Time out of service"], 100 - expected[::-1], rtol=1e-5)


def test_an_edited_run_is_named_on_the_page_whatever_the_filters():
    run = field(box()).assign(tilt=0)
    with pytest.warns(tx.InputWarning, match="may be stale"):
        text = page(run, margin=6, run=tx.parameters(run).assign(total=run["total"]))
    assert "may be stale" in text
    with warnings.catch_warnings(action="ignore"):
        assert page(run, margin=6, run=tx.parameters(run).assign(total=run["total"])) == text


@pytest.mark.parametrize(
    ("values", "options", "warning"),
    [
        ({"clear_sky_cnr": 6}, {"margin": 6}, "margin is not used"),
        ({"clear_sky_cnr": 6}, {"acm": {"delay": "1s"}}, "delay is not used"),
        ({}, {"acm": {"margin": 1}}, "acm is not used without a budget"),
        ({"eirp": 50}, {"margin": 6}, "eirp is not used without a budget"),
        ({}, {"margin": [6, 7]}, "smallest margin is used, 6 dB"),
        ({}, {"percent": [0.01, 0.1, 1]}, "2 largest values of percent"),
        ({}, {"handover": "hold"}, "handover and interval are not used"),
    ],
)
def test_what_does_not_count_is_named(values, options, warning):
    with pytest.warns(tx.InputWarning, match=warning):
        page(box(**values), **options)


def realizations(*members):
    return xr.concat(members, "realization", data_vars="all")


BAD_INPUT = {
    "must be a Dataset": lambda: {"cells": box()["altitude"]},
    "must be a grid": lambda: {"cells": tx.links(lat=45, lon=5, frequency=20, elevation=35)},
    "evenly spaced": lambda: {"cells": box(lat=[44, 45, 50])},
    "cells vary along 'realization'": lambda: {"cells": realizations(box(), box(tilt=0))},
    "the target is 0.997 %": lambda: {"target": 0.997},
    "target must be one number": lambda: {"target": [99, 99.9]},
    "target needs margin=": lambda: {"target": 99, "margin": None},
    "weights needs margin=": lambda: {"weights": 2, "margin": None},
    "run needs margin=": lambda: {"run": field(box()), "margin": None},
    "margin.* at least 0": lambda: {"margin": -1},
    "the same for all cells": lambda: {"margin": box()["altitude"]},
    "percent.* above 0": lambda: {"percent": 0},
    "by 'beam' is not one of month": lambda: {"by": "beam"},
    "missing.csv": lambda: {"weights": "missing.csv"},
    "acm must be a dict": lambda: {"acm": "dvb-s2"},
    "did you mean 'modcods'": lambda: {"acm": {"modcod": "dvb-s2"}},
    "'dvb-s3' is not": lambda: {"cells": box(clear_sky_cnr=6), "acm": {"modcods": "dvb-s3"}},
    "whole Dataset": lambda: {"run": field(box())["total"]},
    "no series of the total": lambda: {"run": field(box(), variables="rain")},
    "share no storms": lambda: {"run": tx.synthesize(box(), "1d", edition="P.1853-1")},
    "run varies along 'realization'": lambda: {"run": realizations(field(box()), field(box(), 2))},
    "other cells: they differ in lat;": lambda: {"run": field(box(lat=[45, 46, 47]))},
    "other cells: they differ in frequency": lambda: {"run": field(box(frequency=30))},
    "other cells: they differ in rain_rate": lambda: {"run": field(box().assign(rain_rate=90))},
    "other cells: they differ in clear_sky_cnr": lambda: {
        "cells": box(clear_sky_cnr=6),
        "run": field(box(clear_sky_cnr=9)),
    },
    "needs the scintillation": lambda: {
        "cells": under_beams(),
        "run": field(under_beams(), variables="total"),
    },
}


@pytest.mark.parametrize("error", BAD_INPUT)
def test_bad_input_is_refused_before_any_series_is_computed(error, no_compute):
    options = {"cells": box(), "margin": 6} | BAD_INPUT[error]()
    with no_compute(), pytest.raises(tx.InputError, match=error):
        page(**options)
    assert not Path("python.html").exists()


def test_files_are_replaced_only_on_request_and_series_never():
    tx.report.write_coverage(box(), Path("new/a.html"))
    with pytest.raises(tx.InputError, match="overwrite=True"):
        tx.report.write_coverage(box(), "new/a.html", margin=6)
    assert "Who is served" not in Path("new/a.html").read_text("utf-8")
    tx.report.write_coverage(box(), "new/a.html", margin=6, overwrite=True)
    assert "Who is served" in Path("new/a.html").read_text("utf-8")
    tx.write(field(box()), "run.nc")
    with pytest.raises(tx.InputError, match="holds series"):
        tx.report.write_coverage(box(), "run.nc", overwrite=True)


def test_names_stay_text():
    name = "</script><b>$x_{$"
    text = page(under_beams(name))
    assert "<b>" not in text
    assert name in [row[0] for row in rows(text)]


def test_descriptions_of_the_cells_change_no_map():
    cells = under_beams()
    described = cells.assign(eirp=cells["eirp"].assign_attrs(long_name="yes or no", comment="?"))
    assert page(described) == page(cells)
    assert page(cells).count("<span>no</span><span>yes</span>") == 1


def test_cells_that_lost_their_beams_still_add_them_up():
    cells = under_beams()
    headline = re.search("<strong>.*is what all beams carry", page(cells))[0]
    with pytest.warns(tx.InputWarning, match="do not show their footprints"):
        assert headline in page(cells.assign_coords(beam=(("lat", "lon"), cells["beam"].values)))


def test_regions_may_be_numbered_by_hand():
    cells = box().assign_coords(region=("lat", [0, 0, 7]))
    assert "<h1>Coverage of 0, 7</h1>" in page(cells, margin=6, run=field(cells))
