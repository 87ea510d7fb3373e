"""The arguments with which each formula of `tx.itu` is called in its own example."""

import contextlib
import doctest
import functools
import inspect
import io
from unittest import mock

import numpy as np

import tropo_xr as tx

from .surface import FORMULAS


@functools.cache
def example_of(name):
    """With its defaults."""
    module, _, function = name.partition(".")
    formula = FORMULAS[name]
    names = {"tx": tx, "np": np}
    with (
        mock.patch.object(getattr(tx.itu, module), function, wraps=formula) as spy,
        contextlib.redirect_stdout(io.StringIO()),
    ):
        for example in doctest.DocTestParser().get_examples(formula.__doc__):
            exec(example.source, names)
    bound = inspect.signature(formula).bind(
        *spy.call_args_list[0].args, **spy.call_args_list[0].kwargs
    )
    bound.apply_defaults()
    return {key: value for key, value in bound.arguments.items() if value is not None}
