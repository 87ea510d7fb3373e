"""A command left to itself does what its function does."""

import inspect

import pytest

import tropo_xr as tx
from pipelines import replay_year
from tropo_xr.base import defaults
from tropo_xr.cli import parser


@pytest.mark.parametrize(
    ("line", "function", "names"),
    [
        ("synth -o x", tx.synthesize, ["step", "impairment", "edition", "distribution"]),
        ("synth -o x", tx.parameters, ["edition"]),
        ("predict x", tx.climate, ["rain_rate_method"]),
        ("fades -o x --above 1", tx.stats.find_fades, ["count"]),
        ("export x -o y", tx.export, ["tick", "format"]),
    ],
)
def test_flags_have_the_defaults_of_their_functions(line, function, names):
    options = parser().parse_args(line.split())
    parameters = inspect.signature(function).parameters
    assert [getattr(options, name) for name in names] == [
        parameters[name].default for name in names
    ]


def test_the_replayed_year_has_the_usual_trust():
    assert replay_year.parse(["rain.nc", "--year", "2021"]).trust == defaults.TRUST
