"""Each command on small inputs, and the numbers that it prints and writes."""

import contextlib
import html
import io
import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import tropo_xr as tx
from tropo_xr.base.glossary import PER_LINK
from tropo_xr.cli import main

from ..store.freeze import gauges, monthly_maps
from .references import listed

# The altitudes and rain rates are given, since commands print them.
TABLE = """name,lat,lon,altitude_m,rain_rate,rain_height
A,10,20,200,60,4
B,10.1,20.1,300,70,4.5
"""
NETWORK = """name,lat,lon,altitude_m,rain_rate,rain_height,frequency,uplink,eirp,system_temperature
A,10,20,200,60,4,30,up,66,
B,11,21,300,70,4.5,30,up,66,
C,10.5,20.5,100,50,4,20,down,58,200
"""
REGIONS = """{"type": "FeatureCollection", "features": [
{"type": "Feature", "properties": {"name": "West"}, "geometry": {"type": "Polygon",
 "coordinates": [[[19.2, 9.2], [20.2, 9.2], [20.2, 11.3], [19.6, 11.3], [19.2, 9.2]]]}},
{"type": "Feature", "properties": {"name": "East"}, "geometry": {"type": "Polygon",
 "coordinates": [[[20.2, 9.2], [21.8, 9.2], [21.8, 10.4], [20.2, 10.4], [20.2, 9.2]]]}}]}
"""


def write_inputs():
    Path("links.csv").write_text(TABLE)
    Path("places.csv").write_text("name,lat,lon,altitude_m\nA,10,20,200\nB,10.1,20.1,300\n")
    Path("network.csv").write_text(NETWORK)
    Path("regions.geojson").write_text(REGIONS)
    Path("terminals.csv").write_text("lat,lon,weight\n10,20,30\n9.5,21,50\n10.2,21.6,20\n")
    times = pd.date_range("2030", periods=200, freq="min", name="time")
    levels = 12 - 9 * np.sin(np.arange(200) / 19) ** 20
    pd.DataFrame({"Es/N0": levels.round(2)}, times).to_csv("log.csv")
    gauges().to_netcdf("gauges.nc")
    members = [monthly_maps(wetter, 2.5) for wetter in (0.9, 1.2, 1.4)]
    xr.concat(members, pd.Index(["a", "b", "c"], name="model")).to_netcdf("models.nc")


def predict(options):
    """The command prints its table or writes it, so this does both."""
    return [f"predict {options}", f"predict {options} -o out.csv"]


PATH = "--frequency 20 --satellite-lon 0"
LINKS = f"links.csv {PATH}"
TERMINAL = "--figure-of-merit 17 --symbol-rate 200"
BUDGET = f"--eirp 58 {TERMINAL} --system-temperature 200"
CHANGE = "--climate models.nc --period 2003 2004 --baseline 2001 2002"
MOVING = "links.csv --frequency 20 --min-elevation 10 --walker 30:24/4@4000"
SERIES = "--start 2030-06-01 --duration 30d --step 5min --seed 1 -q"
BEAMS = f"coverage --region regions.geojson --resolution 1 {PATH} {BUDGET} --beamwidth 0.4"
# Case → its commands, which are run in order
CASES = {
    "example": ["example -o out.csv"],
    "predict": predict(f"{LINKS} --percent 1 0.01"),
    "predict margins": predict(f"{LINKS} --margin 10 20"),
    "predict a budget": predict(f"{LINKS} {BUDGET} --percent 1 0.1"),
    "predict the worst month": predict(f"{LINKS} --worst-month --margin 10"),
    "predict by month": predict(f"{LINKS} --by month --percent 1"),
    "predict a change": predict(f"{LINKS} {CHANGE} --margin 15"),
    "predict an own climate": predict(f"places.csv {PATH} --climate models.nc --percent 0.1"),
    "predict moving links": predict(f"{MOVING} --percent 1"),
    "synth and export": [
        f"synth {LINKS} {SERIES} -o out.nc",
        "export out.nc --sites A --end 2030-06-01T01:00 -o out.csv",
    ],
    "synth a budget": [f"synth {LINKS} {BUDGET} {SERIES} --distribution exact -o out.zarr"],
    "synth a change": [f"synth {LINKS} {CHANGE} {SERIES} --seasons -o out.nc"],
    "synth a replay": [f"synth {LINKS} {SERIES} --replay gauges.nc --trust 1 -o out.nc"],
    "synth moving links": [f"synth {MOVING} {SERIES} -o out.nc"],
    "fades": [f"fades {LINKS} {SERIES} --above 4 --count 2 -o out"],
    "fades of a log": ["fades log.csv --clear-sky median --above 3 --count 2 -o out -q"],
    "report": [f"report {LINKS} {SERIES} --margin 4 --sites A -o out.html --tables out"],
    "report a network": [
        f"report network.csv --satellite-lon 0 {TERMINAL} {SERIES} --switch-delay 5min"
        " --sites C -o out.html --tables out"
    ],
    "coverage": [f"coverage --bbox 19 9 21 11 --resolution 1 {PATH} --margin 10 -o out.nc"],
    "coverage of beams": [
        f"{BEAMS} --weights terminals.csv --target 99.5 --margin 10 -o out.nc",
        "export out.nc --variable service_availability -o out.csv",
    ],
    "coverage with storms": [f"{BEAMS} --duration 100d --step 1h --seed 1 -q -o out.html"],
    "coverage of a change": [
        f"coverage --region regions.geojson --resolution 1 {PATH} {CHANGE} --margin 12 -o out.nc"
    ],
}
RESULTS = (
    "total", "rain", "cloud", "gas", "vapour", "scintillation", "cnr", "availability",
    "service_availability", "mean_bit_rate", "eirp", "elevation", "lat", "lon",
)  # fmt: skip


def numbers_in(text):
    """As they are written, so that their rounding is known. Those within a name, such as P.618, are left out."""
    text = re.sub(r"(?<=\d),(?=\d{3}\b(?!\.\d*,))", "", text)
    return re.findall(r"(?<![\w.-])-?\d+(?:\.\d+)?(?:e[-+]?\d+)?(?![\w-]|\.\d)", text)


def summary(values):
    """The count, least, mean and greatest of the finite values."""
    values = np.asarray(values, float)
    values = values[np.isfinite(values)]
    return listed([values.size, values.min(), values.mean(), values.max()] if values.size else [0])


def written(path):
    """A summary of each column or result in a file, or the numbers in the tables of a page."""
    if path.suffix == ".html":
        cells = re.findall(r"<td[^>]*>(.*?)</td>", path.read_text("utf-8"), flags=re.DOTALL)
        texts = (html.unescape(re.sub("<[^>]*>", " ", cell)) for cell in cells)
        return " ".join(
            numbers_in(" ".join(text for text in texts if not re.search("[a-z]{3}", text)))
        )
    if path.suffix == ".csv":
        table = pd.read_csv(path, comment="#").select_dtypes("number")
        # The links' own columns include values of ITU's maps, which must not be kept here.
        names = (
            name for name in table if name.removeprefix("today_") not in PER_LINK or name in RESULTS
        )
        return {name: summary(table[name]) for name in names}
    with tx.open_dataset(path) as stored:
        return {name: summary(stored[name]) for name in RESULTS if name in stored}


def status_of(line):
    try:
        return main(shlex.split(line))
    except SystemExit as stop:  # argparse refuses in this way
        return stop.code


def result_of(case):
    write_inputs()
    with (
        contextlib.redirect_stdout(io.StringIO()) as printed,
        contextlib.redirect_stderr(io.StringIO()) as notes,
        warnings.catch_warnings(action="default"),
    ):
        statuses = {status_of(line) for line in CASES[case]}
    assert statuses == {0}, notes.getvalue()
    lines = [line for line in printed.getvalue().splitlines() if not line.startswith("Wrote")]
    files = sorted([*Path().glob("out.*"), *Path().glob("out/*")])
    return {"printed": " ".join(numbers_in("\n".join(lines)))} | {
        path.as_posix(): written(path) for path in files if path.suffix != ".png"
    }
