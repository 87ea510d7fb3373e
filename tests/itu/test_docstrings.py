"""Each formula's docstring lists its parameters, with the glossary's units."""

import inspect
import re

import pytest

import tropo_xr as tx
from tropo_xr.base.glossary import term_for

SPELLINGS = {
    "degree": "degrees",
    "degrees_north": "degrees north",
    "mm h-1": "mm/h",
    "g m-3": "g/m³",
    "kg m-2": "kg/m²",
    "dB s-1": "dB/s",
    "K km-1": "K/km",
    "day": "days",
}
FORMULAS = {
    f"{name}.{title}": formula
    for name in tx.itu.__all__
    for title, formula in vars(getattr(tx.itu, name)).items()
    if hasattr(formula, "__wrapped__")
}


@pytest.mark.parametrize("name", FORMULAS)
def test_every_parameter_is_described_with_its_units_and_default(name):
    text = inspect.getdoc(FORMULAS[name])
    section = re.search(r"Parameters\n-+\n(.*)\n\nReturns\n-+\n.*\n\nExamples\n", text, re.DOTALL)
    entries = re.findall(r"(?m)^(\w+) : \w+(?:, default (.*))?((?:\n    .*)+)", section[1])
    parameters = inspect.signature(FORMULAS[name]).parameters
    assert [entry[0] for entry in entries] == list(parameters)
    for parameter, default, description in entries:
        actual = parameters[parameter].default
        if actual is inspect.Parameter.empty:
            assert not default
        else:
            assert default == (str(actual) if isinstance(actual, bool) else f"{actual:g}")
        if (units := term_for(parameter).units) != "1":
            stated = re.escape(SPELLINGS.get(units, units))
            assert re.search(rf" {stated}[ .,;]", " ".join(description.split())), parameter
