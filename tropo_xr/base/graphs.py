"""What a user has done to a lazy array, as far as the functions in its graph tell."""

import operator
import types
from collections import Counter

import dask.array as da
import numpy as np
from dask.array import chunk
from dask.blockwise import Blockwise

_PLAIN = (types.FunctionType, types.BuiltinFunctionType, np.ufunc)
# They change the type or the order of the values, but not the values.
_HARMLESS = (chunk.astype, np.transpose)
_SCALING = (operator.mul, operator.truediv, np.multiply, np.divide)
_SUBTRACTING = (operator.sub, operator.neg, np.subtract, np.negative)


def operations_in(array: da.Array) -> Counter[object]:
    """How often each function is applied to the chunks. All that is not a plain function counts as one kind."""
    layers = (layer for layer in array.dask.layers.values() if isinstance(layer, Blockwise))
    functions = (getattr(layer.task, "func", None) for layer in layers)
    return Counter(
        function if isinstance(function, _PLAIN) else None
        for function in functions
        if function not in _HARMLESS
    )


def arithmetic_in(array: da.Array) -> bool:
    """Whether the array has been scaled, negated or subtracted, or given to a user's lambda."""
    return any(
        function in (*_SCALING, *_SUBTRACTING) or getattr(function, "__name__", "") == "<lambda>"
        for function in operations_in(array)
    )
