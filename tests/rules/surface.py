"""Every public function and command, found by looking, so that a new one fails the rules until it is covered."""

import argparse
import inspect
import warnings
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

import tropo_xr as tx
from tropo_xr.cli import parser
from tropo_xr.tables.sources import TableSource


def _functions(prefix, module):
    for name in getattr(module, "__all__", vars(module)):
        function = getattr(module, name)
        if (
            inspect.isfunction(function)
            and function.__module__.startswith(module.__name__)
            and name[0] != "_"
        ):
            yield f"{prefix}{name}", function


def _commands(path, command):
    nested = [
        action for action in command._actions if isinstance(action, argparse._SubParsersAction)
    ]
    if not nested:
        yield path.strip(), command
    for action in nested:
        for name, inner in action.choices.items():
            yield from _commands(f"{path} {name}", inner)


FUNCTIONS = dict(_functions("", tx))
for _package in ("stats", "maps", "report"):
    FUNCTIONS |= _functions(f"{_package}.", getattr(tx, _package))
FORMULAS = {
    name: f
    for module in tx.itu.__all__
    for name, f in _functions(f"{module}.", getattr(tx.itu, module))
}
COMMANDS = dict(_commands("", parser()))


def flags(command):
    actions = (action for action in COMMANDS[command]._actions if action.dest != "help")
    return [
        action.option_strings[-1] if action.option_strings else action.dest for action in actions
    ]


class Refusal(str):
    """The message of an InputError, as opposed to that of a warning."""


def is_refusal(said):
    return any(isinstance(text, Refusal) for text in said)


class Outcome(NamedTuple):
    result: object
    said: list[str]  # its warnings, or its refusal


def outcome(function, /, *arguments, **keywords):
    """Lazy results are computed. Each warning must come once."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            result = function(*arguments, **keywords)
        except tx.InputError as error:
            return Outcome(None, [Refusal(error)])
        said = [str(warning.message) for warning in caught]
        assert len(set(said)) == len(said), said
        result = result.compute() if isinstance(result, xr.Dataset | xr.DataArray) else result
    return Outcome(
        result,
        [str(warning.message) for warning in caught if warning.category is not FutureWarning],
    )


def content(result):
    """What a user sees of any result, in a form that compares with ==."""
    if isinstance(result, TableSource):
        return content(tx.read_links(result, frequency=20, elevation=35))
    if isinstance(result, xr.DataArray):
        return content(result.to_dataset(name="values"))
    if isinstance(result, xr.Dataset):
        return {
            name: (variable.dims, content(variable.values))
            for name, variable in result.variables.items()
        }
    if isinstance(result, Axes):
        drawn = [line.get_xydata() for line in result.lines] + [
            shape.get_offsets() for shape in result.collections
        ]
        drawn += [shape.get_array() for shape in (*result.collections, *result.images)]
        texts = [result.get_title(), *(text.get_text() for text in result.texts)]
        plt.close(result.figure)
        return content(drawn), texts
    if isinstance(result, np.ndarray):
        return result.shape, repr(result.tolist()) if result.dtype.kind in "OUT" else np.asarray(
            result
        ).tobytes()
    if isinstance(result, pd.DataFrame):
        return result.to_csv()
    if isinstance(result, list | tuple):
        return [content(part) for part in result]
    return repr(result)


def assert_same(found, expected, rtol=1e-7):
    """In every variable that is expected. The order of dimensions, and those along which nothing varies, are free."""
    found, expected = (
        r.to_dataset(name="values") if isinstance(r, xr.DataArray) else r for r in (found, expected)
    )
    for name, variable in expected.variables.items():
        sizes = {**variable.sizes, **found.variables[name].sizes}
        mine, theirs = (
            v.to_base_variable().set_dims(sizes).values for v in (found.variables[name], variable)
        )
        if theirs.dtype.kind == "f":
            np.testing.assert_allclose(mine, theirs, rtol=rtol, atol=rtol, err_msg=str(name))
        else:
            np.testing.assert_array_equal(mine, theirs, err_msg=str(name))
