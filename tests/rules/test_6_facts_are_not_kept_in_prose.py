"""Rewrite the prose, the name and the Dask names of whatever is passed: no result or warning changes."""

import contextlib
import functools
import io
import re
import tempfile
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.base import tokenize
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.axes import Axes

import tropo_xr as tx
from tropo_xr.cli import main

from ..marks import cases
from . import calls
from .calls import CALLS, ON_LINKS
from .surface import FUNCTIONS, assert_same, content, outcome

PROSE = ("source", "long_name", "comment", "history", "title", "map_sources", "interpretation")
# Each of these once steered a result. None removes the attribute.
TEXTS = [
    None,
    "our gauge",
    "given",
    "P.837-7 Annex 1, from rainfall (user's map: pr) and temperature (user's map: tas)",
    "today's value, changed since 2030 by rainfall (user's map: pr)",
    "P.840-9, standing in for P.2145-0",
    "P.840-8",
    "the mean of monthly_temperature",
    "the default, where none was given",
    "member of an ensemble",
    "made by tropo_xr.predict",
    "received power level",
]
NAMES = [None, "mine", "total", "cnr", "availability", "bit_rate", "level"]


def reworded(value, texts, name):
    """One of our results, with other words for people."""
    if not isinstance(value, xr.Dataset | xr.DataArray):
        return value
    value = value.copy()
    variables = value.variables if isinstance(value, xr.Dataset) else value.coords.variables
    for attrs in (value.attrs, *(variable.attrs for variable in variables.values())):
        attrs.update(texts)
        for key in (key for key, text in texts.items() if text is None):
            del attrs[key]
    return value.rename(name) if isinstance(value, xr.DataArray) else value


def numbers_of(result):
    """A result without its labels, which may well quote the prose."""
    if isinstance(result, Axes):
        return content(result)[0]
    return content(result)


def numbers_in(path):
    if path.suffix == ".zarr":
        return content(tx.open_dataset(path).compute())
    if path.suffix == ".html":
        tables = re.findall(r"(?s)<td.*?</td>", path.read_text(encoding="utf-8"))
        return [cell for cell in tables if re.fullmatch(r"<td[^>]*>[^A-Za-z]*</td>", cell)]
    return path.read_bytes()


def seen(name, change=lambda value: value, **others):
    """The numbers that a call gives and writes, and how many warnings."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        arguments = CALLS[name].arguments(**others)
        result, said = outcome(FUNCTIONS[name], **{k: change(v) for k, v in arguments.items()})
        written = numbers_in(Path(arguments["path"])) if "path" in arguments else None
        return numbers_of(result), written, len(said)


def takes_a_result(name):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        values = CALLS[name].arguments().values()
        return any(isinstance(value, xr.Dataset | xr.DataArray) for value in values)


# These make a result from numbers, names or files, and so meet no prose of ours.
FROM_SCRATCH = {"links", "grid", "beams", "read_beams", "read_links", "table", "walker"}
FROM_SCRATCH |= {"read_orbits", "open_dataset", *(n for n in CALLS if n.startswith("maps."))}
ON_RESULTS = [name for name in CALLS if name not in FROM_SCRATCH]
ordinary = functools.cache(seen)
texts = st.fixed_dictionaries({key: st.sampled_from(TEXTS) | st.text(max_size=9) for key in PROSE})


def storable(texts):
    return {key: text and re.sub(r"[^ -~]", "?", text) for key, text in texts.items()}


@pytest.mark.slow
def test_every_function_that_takes_a_result_is_tried():
    assert {name for name in CALLS if takes_a_result(name)} == set(ON_RESULTS)


@pytest.mark.parametrize("name", cases(ON_RESULTS, lambda name: not name.startswith("report.")))
def test_prose_and_names_change_nothing(name):
    @settings(max_examples=2 if name.startswith("report.write") else 4, phases=["generate"])
    @given(texts.map(storable), st.sampled_from(NAMES))
    def holds(texts, new_name):
        assert seen(name, lambda value: reworded(value, texts, new_name)) == ordinary(name)

    holds()


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name in ON_RESULTS if name.startswith(("stats.", "acm"))]
)
def test_every_name_of_a_series_gives_the_same(name):
    for new_name in NAMES:
        assert seen(name, functools.partial(reworded, texts={}, name=new_name)) == ordinary(name), (
            new_name
        )


STAGES = {
    "by hand": lambda: calls.links(rain_rate=80, temperature=280, system_temperature=200),
    "annex 1": lambda: tx.climate(calls.links(), rain_rate_method="annex1"),
    "own maps": lambda: tx.parameters(tx.climate(calls.links(), maps=calls.months(5, 295))),
    "changed": calls.future,
    "run": lambda: tx.synthesize(
        tx.climate(calls.links(), maps=calls.months(5, 295)), "1h", seed=1
    ),
}
NEXT_STEPS = {
    "annex 1": functools.partial(tx.climate, rain_rate_method="annex1"),
    "new maps": lambda links: tx.climate(links, maps=calls.months(3, 299)),
    "by month": lambda links: tx.predict(links, 0.1, by="month"),
    "moved": lambda links: tx.parameters(links.assign(lat=links["lat"] + 2)),
    "dish": lambda links: tx.capacity(
        links.assign(eirp=58, symbol_rate=200, system_temperature=200)
    ),
}


@pytest.mark.parametrize("step", cases(NEXT_STEPS, lambda step: step in ("annex 1", "moved")))
@pytest.mark.parametrize("stage", STAGES)
def test_prose_does_not_decide_how_a_value_is_derived(stage, step):
    links = STAGES[stage]()
    expected = outcome(NEXT_STEPS[step], links)
    for text in TEXTS:
        found = outcome(NEXT_STEPS[step], reworded(links, dict.fromkeys(PROSE, text), None))
        assert content(found.result) == content(expected.result), text
        assert found.said == expected.said, text


def under_dask_name(prefix, value):
    """The series as lazy arrays whose names begin with `prefix`."""

    def lazy(series):
        return series.copy(data=da.from_array(series.values, name=prefix + tokenize(series.values)))

    if isinstance(value, xr.DataArray) and "time" in value.dims:
        return lazy(value)
    if isinstance(value, xr.Dataset):
        return value.assign({name: lazy(one) for name, one in value.items() if "time" in one.dims})
    return value


WITHOUT_TIME = ("today", "stats.served", "report.plot_map", "report.write_coverage")
ON_SERIES = [name for name in ON_RESULTS if name not in (*ON_LINKS, *WITHOUT_TIME)]


@pytest.mark.parametrize("name", cases(ON_SERIES, lambda name: name in ("budget", "acm", "write")))
def test_dask_names_change_nothing(name):
    plain = seen(name, functools.partial(under_dask_name, "mine-"))
    for prefix in ("plan-", "sub-", "original-stored-"):
        assert seen(name, functools.partial(under_dask_name, prefix)) == plain


ON_STORES = {
    "report": "report run.zarr -o out.html -q",
    "fades": "fades run.zarr --above 3 --count 2 -o out",
    "export": "export run.zarr -o out.csv",
}


@pytest.mark.parametrize("command", cases(ON_STORES, lambda command: command == "export"))
def test_a_command_reads_no_prose_of_a_store(command):
    def output(text):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            run = calls.run().isel(site=[0, 2], time=slice(2000))
            tx.write(reworded(run, dict.fromkeys(PROSE, text), None) if text else run, "run.zarr")
            with contextlib.redirect_stderr(io.StringIO()) as notes:
                status = main(ON_STORES[command].split())
            written = (path for path in Path().glob("out*") for path in (path, *path.glob("*")))
            files = {str(path): numbers_in(path) for path in written if path.is_file()}
            # A store's interpretation is printed as it stands.
            return status, files, notes.getvalue().replace(f"note: {text}\n", "")

    expected = output("")
    assert expected[0] == 0
    assert output(TEXTS[3]) == expected


TOULOUSE = {"lat": 43.6, "lon": 1.44, "frequency": 20, "elevation": 35}


@pytest.mark.parametrize("source", ["our gauge", "P.837-7", "user's map: gauge"])
def test_a_value_set_by_hand_stays_whatever_its_source_says(source):
    links = tx.links(**TOULOUSE)
    gauge = links.assign(rain_rate=("site", [80.0], {"source": source}))
    with pytest.warns(tx.InputWarning, match="rain_rate_method is not used"):
        assert tx.climate(gauge, rain_rate_method="annex1")["rain_rate"].item() == 80
    thermometer = links.assign(temperature=("site", [280.0], {"source": source}))
    found = outcome(tx.climate, thermometer, maps=calls.months(2, 290)).result
    assert found["temperature"].item() == 280


@pytest.mark.usefixtures("without_p2145")
@pytest.mark.parametrize(
    "stage", [tx.climate, tx.parameters, lambda links, models: tx.predict(links, 5, models=models)]
)
def test_the_set_of_models_survives_drop_attrs(stage):
    london = tx.links(lat=51.5, lon=-0.14, frequency=30, elevation=31)
    expected, of_2019 = (
        tx.predict(london, 1, models=own)["total"].item() for own in ("2025", "2019")
    )
    bare = stage(london, models="2025").drop_attrs()
    found = outcome(tx.predict, bare, 1).result
    assert found.attrs["models"] == "2025"
    assert found["total"].item() == pytest.approx(expected, rel=1e-4)
    assert abs(expected - of_2019) > 0.3
    assert outcome(tx.predict, bare, 1, models="2019").result.attrs["models"] == "2019"


def test_the_edition_of_parameters_survives_drop_attrs():
    first = tx.parameters(tx.links(**TOULOUSE), edition="P.1853-1")
    assert "fitted for P.1853-1" in outcome(tx.synthesize, first.drop_attrs(), "1h").said[0]
    runs = (
        outcome(tx.synthesize, links, "1h", seed=1, edition="P.1853-1").result["total"]
        for links in (first.drop_attrs(), first)
    )
    assert_same(*runs)


@pytest.mark.parametrize("is_lazy", [True, False])
def test_only_a_real_edit_of_a_component_is_named(is_lazy):
    run = tx.synthesize(calls.links(**calls.DOWNLINK), "20d", step="10min", seed=1)
    run = run if is_lazy else run.compute()
    with pytest.warns(tx.InputWarning, match="total is not the sum of its components"):
        tx.budget(run.assign(rain=run["rain"] * 2, total=run["total"] * 1))
    wider = tx.budget(run.assign(rain=run["rain"].astype("f8")))
    np.testing.assert_array_equal(wider["cnr"], tx.budget(run)["cnr"])
    wetter = tx.budget(run.assign(rain=run["rain"] * 2, total=run["total"] + run["rain"]))
    assert (wetter["cnr"] < wider["cnr"]).any()
