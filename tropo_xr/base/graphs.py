"""What a user has done to a lazy array, as far as the functions in its graph tell."""

import operator
import types
from collections import Counter
from collections.abc import Iterator

import dask.array as da
import numpy as np
from dask.array import chunk
from dask.blockwise import Blockwise

_PLAIN = (types.FunctionType, types.BuiltinFunctionType, np.ufunc)
# They change the precision or the order of floats, but not their values.
_HARMLESS = (chunk.astype, np.transpose)
_SCALING = (operator.mul, operator.truediv, np.multiply, np.divide)
_SUBTRACTING = (operator.sub, operator.neg, np.subtract, np.negative)


def _functions_in(array: da.Array) -> Iterator[object]:
    """The function that each step of the graph applies to every chunk, or None if it has none."""
    graph = array.dask
    for name, step in graph.layers.items():
        if graph.dependencies[name]:
            yield getattr(step.task, "func", None) if isinstance(step, Blockwise) else None


def went_through_where(array: da.Array) -> bool:
    """Whether the array has been masked."""
    return any(function is np.where for function in _functions_in(array))


def operations_in(array: da.Array) -> Counter[object]:
    """How often each function has been applied to the array's chunks.

    Steps that are no plain function of each chunk, such as selections, all count under None.
    """
    harmless = _HARMLESS if array.dtype.kind == "f" else ()
    return Counter(
        function if isinstance(function, _PLAIN) else None
        for function in _functions_in(array)
        if function not in harmless
    )


def arithmetic_in(array: da.Array) -> bool:
    """Whether the array has been scaled, negated or subtracted, or given to a user's lambda."""
    return any(
        function in (*_SCALING, *_SUBTRACTING) or getattr(function, "__name__", "") == "<lambda>"
        for function in operations_in(array)
    )
