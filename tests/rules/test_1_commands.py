"""Change each option of each command in turn: the output changes, or a note names the option. A refusal is neither."""

import contextlib
import functools
import io
import re
import shlex
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx
from tropo_xr.cli import main

from ..coverage.published import gain_grid, kml_of_folders
from ..marks import cases
from . import calls
from .surface import COMMANDS, content, flags


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("inputs")):
        calls.saved("a.csv", "name,lat,lon\nA,1.3,103.8\nB,3.1,101.7\n")
        calls.saved("b.csv", "name,lat,lon\nA,6.9,79.9\nB,3.1,101.7\n")
        calls.saved("polish.csv", "name,lat,lon\nŁ,1.3,103.8\n", "cp1250")
        calls.saved("curve.csv", "percent,attenuation,other\n1,4,5\n0.1,9,14\n0.01,27,35\n")
        calls.saved("track.csv", "time,elevation,other\n2030-01-01,20,40\n2030-02-01,30,50\n")
        calls.saved("a.tle", calls.signed(calls.TLE))
        calls.saved("b.tle", calls.signed(calls.TLE.replace("51.64", "21.64")))
        calls.saved("higher.csv", "time,elevation\n2030-01-01,50\n2030-02-01,60\n")
        calls.saved("other-spots.csv", "lat,lon\n1.5,103.5\n3,101.5\n")
        calls.saved("spots.csv", "lat,lon,other\n2,103,3\n3,102,1\n")
        calls.saved("terminals.csv", "lat,lon,other\n1,103,3\n2,104,1\n")
        calls.saved("grid.csv", gain_grid(lat=2, lon=103, peak=50))
        calls.saved("folders.kml", kml_of_folders({"A": (1, 103), "B": (3, 102)}, peak=50))
        ones = xr.DataArray(np.ones((4, 4)), {"lat": np.arange(4), "lon": np.arange(102, 106)})
        ones.to_dataset(name="people").to_netcdf("people.nc")
        calls.workbook()
        calls.MODCODS.assign(other=calls.MODCODS["threshold"] + 9).to_csv(
            "modcods.csv", index=False
        )
        calls.months(9).to_netcdf("months.nc")
        calls.warming().to_netcdf("warming.nc")
        calls.hours().to_netcdf("hours.nc")
        times = pd.date_range("2030", periods=99, freq="min", name="time")
        pd.DataFrame({"Es/N0": 12 - 9 * np.sin(np.arange(99) / 9) ** 20}, times).to_csv("log.csv")
        pd.read_csv("log.csv").drop(index=range(13, 16)).to_csv("broken.csv", index=False)
        tx.write(calls.run().isel(time=slice(900)), "a.zarr")
        tx.write(calls.run(30).isel(time=slice(900)), "b.zarr")
        tx.write(calls.both_ways(), "both.zarr")
        cells = tx.grid(lat=[1, 2], lon=[103], frequency=20, elevation=35)
        tx.write(tx.synthesize(cells, "1h", step="1min", seed=1), "grid.zarr")
        return Path.cwd()


@functools.cache
def seen(line, inputs):
    """What a command prints and writes, and its notes. Drawing and storing are slow, and tested as functions."""
    handed_on = []

    def note(dataset, *arguments, progress=None, **options):
        small = dataset.isel(time=slice(100), missing_dims="ignore").compute()
        handed_on.append((content(small), dict(dataset.sizes), content(arguments), repr(options)))
        return mock.Mock(savefig=lambda path, **_: Path(path).touch())

    words = [str(inputs / word) if (inputs / word).exists() else word for word in shlex.split(line)]
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()) as printed,
        contextlib.redirect_stderr(io.StringIO()) as notes,
        mock.patch.object(tx, "write", note, create=True),
        mock.patch.object(tx.report, "write", note),
        mock.patch("tropo_xr.report.geography.coverage_figure", note),
    ):
        status = main(words)
        written = {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    return status, (printed.getvalue(), written, handed_on), notes.getvalue()


PATH = "--satellite-lon 80"
GRID = "--bbox 103 1 104 2 --resolution 1"
BUDGET = f"{PATH} --eirp 62 --figure-of-merit 12 --symbol-rate 200"
MOVING = "--min-elevation 5 --walker 30:24/4@4000"
WARMING = f"{PATH} --climate warming.nc --period 2031 2031"
SPOTS = f"{BUDGET} --beams spots.csv --beamwidth 0.5"
SERIES = "--start 2030 --duration 20d --step 1h --seed 1 -q"
BASE = {  # {} is the path and whatever else an option needs
    "synth": f"synth TABLE --frequency 20 {{}} {SERIES} -o out.zarr",
    "report": f"report TABLE --frequency 20 {{}} {SERIES} -o out.html",
    "fades": f"fades TABLE --frequency 20 {{}} {SERIES} --above 3 --count 2 -o out",
    "predict": "predict TABLE --frequency 20 {}",
    "coverage": f"coverage {GRID} --frequency 20 {{}} -o out.nc",
    "export": "export TABLE {} -o out",
    "example": "example {}",
}
# Option → its new value, or (the setting in which it counts, the value). A setting may start with another table.
CHANGES = {
    "table": "b.csv", "run": "b.zarr", "--encoding": (f"polish.csv {PATH}", "cp1250"),
    "--sheet": ("links.xlsx --elevation 35 --sheet north", "south"), "--columns": "name=-",
    "--bbox": (f"{GRID} {PATH}", "100 3 101 4"), "--resolution": (f"{GRID} {PATH}", "0.5"),
    "--frequency": "30", "--elevation": ("--elevation 35", "20"), "--satellite-lon": "60",
    "--path-length": ("--path-length 5", "9"), "--min-elevation": (MOVING, "20"), "--altitude": "0.9", "--tilt": "0",
    "--antenna-diameter": "9", "--antenna-efficiency": (f"{PATH} --antenna-diameter 9", "0.9"), "--models": "2025",
    "--climate": "months.nc", "--rain-rate-method": "annex1",
    "--eirp": (BUDGET, "55"), "--figure-of-merit": (BUDGET, "9"), "--symbol-rate": (BUDGET, "50"),
    "--distance": (BUDGET, "9000"), "--losses": (BUDGET, "3"), "--interference": (BUDGET, "5"),
    "--clear-sky-cnr": "9", "--system-temperature": (BUDGET, "300"), "--power-control": (BUDGET, "3"),
    "--uplink": (f"{BUDGET} --system-temperature 300", ""), "--downlink": (BUDGET, ""),
    "--orbits": ("--min-elevation 5 --orbits b.tle", "a.tle"), "--walker": (MOVING, "50:32/4@6000"),
    "--no-drag": ("--min-elevation 5 --orbits a.tle", ""), "--handover": (MOVING, "hold"),
    "--interval": (MOVING, "25min"),
    "--track": ("--min-elevation 5 --track higher.csv", "track.csv"),
    "--modcods": (BUDGET, "modcods.csv"), "--acm-margin": (BUDGET, "2"), "--implementation-loss": (BUDGET, "2"),
    "--track-columns": ("--min-elevation 5 --track track.csv", "elevation=- other=elevation"),
    "--measured-columns": (f"{PATH} --measured-rain curve.csv", "attenuation=- other=attenuation"),
    "--modcods-columns": (f"{BUDGET} --modcods modcods.csv", "threshold=- other=threshold"),
    "--duration": "3h", "--step": "30min", "--start": "2030-01-02", "--end": "2030-01-01T02:00", "--seed": "2",
    "--variables": "rain", "--impairment": "rain", "--edition": "P.1853-1", "--distribution": "exact", "--seasons": "",
    "--replay": "hours.nc", "--trust": (f"{PATH} --replay hours.nc", "1"),
    "--record": "months.nc", "--measured-rain": "curve.csv", "--measured-cloud": "curve.csv",
    "--measured-vapour": "curve.csv", "--output": "other.nc", "--precision": "0.1", "--percent": "2", "--margin": "5",
    "--worst-month": "", "--by": "month", "--png": "other.png", "--tables": "tables", "--sites": "B",
    "--above": "4", "--peak": "30 90", "--lasting": "3h 9h", "--count": "1", "--padding": "3h", "--variable": "rain",
    "--format": "sns3", "--tick": (f"{PATH} --format opensand", "2s"), "--uplinks": "A",
    "--region": (f"{GRID} {PATH}", "Singapore"), "--beams": (SPOTS, "other-spots.csv"),
    "--beams-columns": (SPOTS, "lat=- other=lat"), "--beamwidth": (SPOTS, "2"), "--colours": (SPOTS, "1"),
    "--pattern": (SPOTS, "s672"), "--edge": (SPOTS, "0.4"), "--target": (BUDGET, "90"),
    "--weights": (BUDGET, "terminals.csv"), "--weights-columns": (f"{BUDGET} --weights terminals.csv", "other=weight"),
    "--period": (WARMING, "2030 2030"), "--baseline": (WARMING, "2030 2030"),
    "--lapse-rate": (f"{WARMING} --baseline 2030 2030", "none"),
    "--switch-delay": "5h", "--weight-units": (f"{BUDGET} --weights people.nc", "km-2"),
    "--beam-levels": (f"{BUDGET} --beams grid.csv --beam-levels eirp", "gain"),
    "--group-beams-by": (f"{BUDGET} --beams folders.kml", "file"), "--gaps": ("broken.csv", "out"),
    "--levels": "3", "--clear-sky": ("log.csv", "11"), "--cell": ("grid.zarr --cell 1 103", "2 103"),
}  # fmt: skip
# Where a command needs another setting than the rest
OWN_CHANGES = {
    ("coverage", "--duration"): (f"{PATH} --margin 3 --step 1h --seed 1", "9d"),
    ("export", "--uplinks"): ("both.zarr --format sns3-terminal", "B"),
}
EXEMPT = {
    "--quiet": "hides progress",
    "--overwrite": "only lets a command go on; its advice is followed in rule 4",
    "--verify": "mends damage alone; see tests/store/test_safety.py",
    "--member": "needs an ensemble; see tests/records/test_ensembles.py",
    "--workers": "changes no bit, by guarantee 2",
    "--scheduler": "the same",
    **dict.fromkeys(
        ("archive", "names", "--mirror"),
        "need ITU's files or a server; see tests/maps/test_recent.py",
    ),
}
# These make their series through the same code as synth, where its options are tried.
LIKE_SYNTH = {"report", "fades"}


def options_to_try(command):
    own = [flag for flag in flags(command) if flag not in EXEMPT]
    shared = set(flags("synth")) - {"table", "--output", "--eirp", "--end", "--seasons"}
    return [flag for flag in own if command not in LIKE_SYNTH or flag not in shared]


def test_every_option_is_changed_or_exempt():
    assert {command for command in COMMANDS if options_to_try(command)} == BASE.keys()
    assert {flag for command in COMMANDS for flag in flags(command)} == {*CHANGES, *EXEMPT}


def lines(command, flag):
    """The command without the change, and with it."""
    change = OWN_CHANGES.get((command, flag), CHANGES[flag])
    setting, value = change if isinstance(change, tuple) else (PATH, change)
    table, _, rest = setting.partition(" ")
    if table.startswith("--"):
        has_no_table = table == "--bbox"
        table, rest = "" if has_no_table else "a.zarr" if command == "export" else "a.csv", setting
    if command in ("export", "example"):
        rest = rest.removeprefix(PATH)
    before = BASE[command].format(rest).replace("TABLE", table)
    if flag in ("--clear-sky", "--gaps"):
        before = f"fades {table} --clear-sky 12 --above 3 --count 2 -o out -q"
    if flag in ("table", "run"):
        return before, before.replace(table, value)
    return (
        before,
        f"{before.replace('--duration 20d', '') if flag == '--end' else before} {flag} {value}",
    )


@pytest.mark.parametrize(
    ("command", "flag"),
    cases(
        ((command, f) for command in BASE for f in options_to_try(command)),
        lambda command, _: command in ("predict", "export", "example"),
    ),
)
def test_an_option_counts(command, flag, inputs, request):
    if flag == "--models":
        request.getfixturevalue("in_force")
    (status_before, before, said_before), (status, after, said) = (
        seen(line, inputs) for line in lines(command, flag)
    )
    assert status_before == 0, said_before
    assert status == 0, said
    name = flag.strip("-").replace("-", "[-_]")
    notes = [line for line in said.splitlines() if line not in said_before or "not used" in line]
    is_named = bool(re.search(rf"\b{name}\b", " ".join(notes)))
    assert is_named or after != before, said


@pytest.mark.slow
@pytest.mark.parametrize("command", BASE)
def test_a_command_that_is_repeated_gives_the_same(command, inputs):
    """Otherwise any option would seem to change the output."""
    line, _ = lines(command, "--output")
    assert seen.__wrapped__(line, inputs)[:2] == seen(line, inputs)[:2]
