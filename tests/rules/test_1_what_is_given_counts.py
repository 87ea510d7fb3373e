"""Change each input in turn: the result changes, or a warning names it. A refusal is neither."""

import contextlib
import functools
import inspect
import re
import tempfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import tropo_xr as tx
from tropo_xr.base.glossary import BUDGET, MONTHLY_TABLES, PER_LINK

from ..marks import cases
from . import calls
from .calls import CALLS, ON_LINKS, Change
from .formulas import example_of
from .surface import FORMULAS, FUNCTIONS, content, is_refusal, outcome


def files():
    return {
        str(path): path.read_bytes()
        for path in Path().rglob("*")
        if path.is_file() and "tropo-xr" not in str(path)
    }


def seen(name, /, **changes):
    """All that a call gives: its result, the files that it leaves, and what it says."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        arguments = CALLS[name].arguments(**changes)
        before = files()
        result, said = outcome(FUNCTIONS[name], **arguments)
        written = {
            path: data
            for path, data in files().items()
            if data != before.get(path) and "json" not in path
        }
        return (content(result), written), said


def is_named(word, said, said_before=()):
    return any(re.search(rf"\b{word}\b", text) for text in said if text not in said_before)


@functools.cache
def ordinary(name):
    return seen(name)


def is_quick(name, argument):
    """Pages and moving links take long. Their other tests are quick enough to stand for them."""
    is_moving = argument in ("orbits", "handover", "interval") and name != "track"
    return not (name.startswith("report.write") or is_moving or argument == "models")


def test_every_argument_of_every_function_is_changed_or_exempt():
    assert {*CALLS, "compute"} == FUNCTIONS.keys()  # which tests/cluster holds to dask.compute
    for name, call in CALLS.items():
        assert sorted([*call.changes, *call.exempt]) == sorted(
            inspect.signature(FUNCTIONS[name]).parameters
        ), name


@pytest.mark.parametrize(
    ("name", "argument"),
    cases(((name, a) for name, call in CALLS.items() for a in call.changes), is_quick),
)
def test_an_argument_counts(name, argument, request):
    if argument == "models":
        request.getfixturevalue("in_force")
    change = CALLS[name].changes[argument]
    change = change if isinstance(change, Change) else Change(change)
    is_keywords = (
        inspect.signature(FUNCTIONS[name]).parameters[argument].kind
        is inspect.Parameter.VAR_KEYWORD
    )
    before, said_before = seen(name, **change.setting) if change.setting else ordinary(name)
    after, said = seen(
        name, **change.setting | (change.value if is_keywords else {argument: change.value})
    )
    assert is_refusal(said_before) == bool(change.lifts), said_before
    assert not is_refusal(said), said
    assert after != before or is_named(argument, said, said_before), said


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, call in CALLS.items() if call.changes])
def test_a_call_that_is_repeated_gives_the_same(name):
    """Otherwise any argument would seem to change the result."""
    assert seen(name) == ordinary(name)


COLUMNS = {
    "lat": [2, 2.1, 40], "lon": [101, 101.2, 25], "altitude": 0.9, "frequency": 25, "elevation": 50,
    "satellite_lon": 70, "tilt": 0, "antenna_diameter": 6, "antenna_efficiency": 0.9, "path_length": 5,
    "min_elevation": 20, "eirp": 50, "figure_of_merit": 12, "symbol_rate": 50, "distance": 20_000, "losses": 3,
    "interference": 12, "clear_sky_cnr": 9, "uplink": True, "system_temperature": 400, "power_control": 4,
    "rain_rate": 70, "point_rain_probability": 3, "rain_height": 2.5, "temperature": 270, "pressure": 900,
    "vapour_density": 3, "wet_refractivity": 20, "liquid_water_m": -2, "liquid_water_sigma": 0.3,
    "liquid_water_probability": 20, "rain_m": 0.1, "rain_sigma": 0.7, "rain_probability": 4, "cloud_m": -3,
    "cloud_sigma": 0.3, "cloud_probability": 20, "cloud_cap": 0.1, "vapour_k": 3, "vapour_lambda": 0.2,
    "vapour_content_k": 3, "vapour_content_lambda": 12, "oxygen": 1, "scintillation_sigma": 0.6,
    "monthly_rainfall": xr.DataArray(np.full(12, 20.0), {"month": np.arange(1, 13)}),
    "monthly_temperature": xr.DataArray(np.full(12, 275.0), {"month": np.arange(1, 13)}),
}  # fmt: skip
RESULTS = ("filled", "rain_fit_error", "cloud_fit_error", "vapour_fit_error")  # which nothing reads
ANTENNA = ("antenna_diameter", "antenna_efficiency")
RAIN_ALONE = "the method is for rain, which is the same for any antenna"
NOT_A_BUDGET = "the result is attenuation, which no one expects of a budget to change"
# Function → (the columns that it neither reads nor names, why)
EXEMPT_COLUMNS = {
    "climate": (
        COLUMNS,
        "it keeps what it does not read for later stages, which name what they leave",
    ),
    "parameters": (COLUMNS, "the same"),
    "predict": (BUDGET, "it keeps the budget for tx.budget"),
    "synthesize": (BUDGET, "the same"),
    "fade_duration": (BUDGET, NOT_A_BUDGET),
    "fade_slope": (BUDGET, NOT_A_BUDGET),
    "diversity": (ANTENNA, RAIN_ALONE),
    "diversity_gain": ((*ANTENNA, *BUDGET), RAIN_ALONE),
    "differential_attenuation": ((*ANTENNA, *BUDGET), RAIN_ALONE),
    "track": (
        COLUMNS.keys() - {"lat", "lon", "altitude", "min_elevation"},
        "look angles are geometry alone",
    ),
    "report.plot_sites": (COLUMNS.keys() - {"lat", "lon"}, "it draws positions"),
}
# These contradict the ordinary links, which are geostationary downlinks. So each must be refused on those, and
# count on links of its own kind: column → what takes the place of their values.
OTHER_KINDS = {
    "path_length": {"satellite_lon": None, "elevation": None, "path_length": 2},
    "min_elevation": {"satellite_lon": None, "elevation": None, "min_elevation": 10},
    "power_control": {"system_temperature": None, "uplink": True},
}
FIXED_SLANT_PATHS = (
    "fade_duration",
    "fade_slope",
    "diversity",
    "diversity_gain",
    "differential_attenuation",
)
# Column → {a function that refuses links of that kind: why}
REFUSED_KINDS = {
    "path_length": dict.fromkeys(FIXED_SLANT_PATHS, "its method is for Earth-space paths"),
    "min_elevation": dict.fromkeys(
        (*FIXED_SLANT_PATHS, "network_outage"), "its method is for fixed paths"
    ),
    "power_control": {},
}


def test_every_column_is_changed():
    assert {*COLUMNS, *RESULTS} == {*PER_LINK, *MONTHLY_TABLES}


def columns_to_try(name):
    exempt, _ = EXEMPT_COLUMNS.get(name, ((), ""))
    return [column for column in COLUMNS if column not in exempt]


def answer(name, links, arguments):
    """The function's own results, without what it merely hands on, and what it says."""
    result, said = outcome(FUNCTIONS[name], links, **arguments)
    if isinstance(result, xr.Dataset) and name == "track":
        result = result[["elevation"]].reset_coords(drop=True)
    elif isinstance(result, xr.Dataset):
        result = result.drop_vars([*links.variables, *COLUMNS, *RESULTS], errors="ignore")
    return content(result), said


def with_column(links, column):
    value = COLUMNS[column]
    return links.assign({column: ("site", value) if isinstance(value, list) else value})


@pytest.mark.parametrize("name", cases(ON_LINKS, lambda name: name in ("predict", "track")))
def test_a_column_counts(name):
    arguments, ignored = CALLS[name].arguments(), []
    links = arguments.pop(CALLS[name].subject)
    before, said_before = answer(name, links, arguments)
    assert not is_refusal(said_before), said_before
    for column in columns_to_try(name):
        after, said = answer(name, with_column(links, column), arguments)
        contradicted = OTHER_KINDS.get(column, {}).keys() & links.variables.keys() - {column}
        assert is_refusal(said) == bool(contradicted), (column, said)
        if (contradicted or after == before) and not is_named(column, said, said_before):
            ignored.append(column)
    assert not ignored


@pytest.mark.parametrize(
    ("name", "column"),
    cases(
        ((name, c) for name in ON_LINKS for c in columns_to_try(name) if c in OTHER_KINDS),
        lambda name, _: name == "predict",
    ),
)
def test_a_column_counts_on_links_of_its_own_kind(name, column):
    arguments, values = CALLS[name].arguments(), OTHER_KINDS[column]
    links = arguments.pop(CALLS[name].subject).drop_vars(values, errors="ignore")
    links = links.assign({key: value for key, value in values.items() if value is not None})
    needed = {"min_elevation": {"orbits": calls.shell()}, "path_length": {"impairment": "rain"}}
    parameters = inspect.signature(FUNCTIONS[name]).parameters
    arguments |= {key: value for key, value in needed.get(column, {}).items() if key in parameters}
    before, said_before = answer(name, links, arguments)
    after, said = answer(name, with_column(links, column), arguments)
    assert is_refusal(said) == is_refusal(said_before) == (name in REFUSED_KINDS[column]), said
    assert is_refusal(said) or after != before or is_named(column, said, said_before)


# Where a formula's example would hide an argument
SETTINGS = {
    "p530.rain_attenuation": {"tilt": 0, "elevation": 5},
    "p530_19.rain_attenuation": {"tilt": 0, "elevation": 5},
    "p618.beam_spreading_loss": {"lat": 58, "worst_month": True},
    "p676_13.vapour_attenuation": {"coefficients": [0.01, 1e-4, 1e-5, 1e-6]},
    "p837.monthly_rain": {"days": 30},
}


@pytest.mark.parametrize("name", FORMULAS)
def test_an_argument_of_a_formula_counts(name):
    arguments, ignored = example_of(name) | SETTINGS.get(name, {}), set()
    before = content(outcome(FORMULAS[name], **arguments).result)
    for key, value in arguments.items():
        others = (
            [not value]
            if isinstance(value, bool)
            else [np.multiply(value, k) + d for k, d in ((0.9, 0), (0.5, 0), (1, 1))]
        )
        results = (outcome(FORMULAS[name], **arguments | {key: other}).result for other in others)
        if all(result is None or content(result) == before for result in results):
            ignored.add(key)
    assert not ignored


@pytest.mark.parametrize("name", ["rain_height", "PRECL"])
def test_a_variable_of_a_climate_file_counts(name):
    units = {"rain_height": "km", "PRECL": "mm/day"}[name]
    file = calls.months(rainfall=None, temperature=290)
    with pytest.warns(tx.InputWarning, match=f"{name} was not used"):
        tx.climate(
            calls.links(), maps=file.assign({name: (file["tas"] / 100).assign_attrs(units=units)})
        )
