"""Change each input in turn: the result changes, or a warning names it."""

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
from tropo_xr.base.glossary import BUDGET, LINK, MONTHLY_TABLES, PER_LINK

from . import calls
from .calls import CALLS, ON_LINKS, Change
from .formulas import example_of
from .surface import FORMULAS, FUNCTIONS, content, outcome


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


@functools.cache
def ordinary(name):
    return seen(name)


def test_every_argument_of_every_function_is_changed_or_exempt():
    assert {*CALLS, "compute"} == FUNCTIONS.keys()  # which tests/cluster holds to dask.compute
    for name, call in CALLS.items():
        assert sorted([*call.changes, *call.exempt]) == sorted(
            inspect.signature(FUNCTIONS[name]).parameters
        ), name


@pytest.mark.parametrize(
    ("name", "argument"), [(name, a) for name, call in CALLS.items() for a in call.changes]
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
    before, _ = seen(name, **change.setting) if change.setting else ordinary(name)
    after, said = seen(
        name, **change.setting | (change.value if is_keywords else {argument: change.value})
    )
    is_named = any(argument.rstrip("s") in text for text in said)
    assert is_named or (after != before and after != ("None", {})), said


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


def test_every_column_is_changed():
    assert {*COLUMNS, *RESULTS} == {*PER_LINK, *MONTHLY_TABLES}


@pytest.mark.parametrize("name", ON_LINKS)
def test_a_column_counts(name):
    call, ignored = CALLS[name], []
    arguments = call.arguments()
    links = arguments.pop(call.subject)

    def answer(edited):
        result, said = outcome(FUNCTIONS[name], edited, **arguments)
        if isinstance(result, xr.Dataset):  # without what it merely hands on
            result = (
                result.drop_vars([*edited.variables, *COLUMNS, *RESULTS], errors="ignore")
                if name != "track"
                else result[["elevation"]].reset_coords(drop=True)
            )
        return content(result), said

    before, _ = answer(links)
    for column in COLUMNS.keys() - set(EXEMPT_COLUMNS.get(name, [()])[0]):
        value = COLUMNS[column]
        after, said = answer(
            links.assign({column: ("site", value) if isinstance(value, list) else value})
        )
        is_refused = after == "None" and column in LINK
        if not (
            is_refused
            or any(re.search(rf"\b{column}\b", text) for text in said)
            or after not in (before, "None")
        ):
            ignored.append(column)
    assert not ignored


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
