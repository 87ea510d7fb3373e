"""The decorator `model`, which makes a public function of a plain NumPy formula.

It checks the arguments against the glossary and the model's ranges, and lets the formula take
DataArrays and Dask arrays.
"""

import functools
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

import numpy as np
import xarray as xr

from ..errors import InputError, RangeWarning, warn
from .arrays import Floats
from .glossary import as_floats, check_values, outside_range

Values = Any  # a number, or a NumPy, xarray or Dask array
_P = ParamSpec("_P")
_R = TypeVar("_R")
_already_checked = ContextVar("already_checked", default=False)


@contextmanager
def already_checked() -> Iterator[None]:
    """Skip the checks of the models that are called inside, whose caller has done them.

    They then take plain NumPy arrays alone.
    """
    token = _already_checked.set(True)
    try:
        yield
    finally:
        _already_checked.reset(token)


def sin(degrees: Values) -> Values:
    return np.sin(np.radians(degrees))


def cos(degrees: Values) -> Values:
    return np.cos(np.radians(degrees))


def model(
    *,
    along: dict[str, str] | None = None,
    positive: tuple[str, ...] = (),
    **valid: tuple[float, float],
) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """Decorate a formula so that it checks its input, and takes labelled or lazy arrays.

    `valid` gives the model's range for each argument that has one, and `positive` names the
    arguments that it cannot take as zero. An argument in `along` is reduced over its last axis or,
    as a DataArray, over the dimension that `along` names.
    """
    reduced = along or {}

    def decorate(formula: Callable[_P, _R]) -> Callable[_P, _R]:
        signature = inspect.signature(formula)
        fields = getattr(signature.return_annotation, "_fields", None)

        def on_arrays(*arrays: object, names: list[str], options: dict[str, Any]) -> Values:
            given = {name: as_floats(name, x) for name, x in zip(names, arrays, strict=True)}
            shape = _check(given, reduced, positive)
            _warn_of_ranges(formula, given, valid)
            with already_checked():
                result: Any = formula(**given, **options)  # type: ignore[call-arg, arg-type]
            if fields:
                return tuple(_broadcast_result(part, shape) for part in result)
            return _broadcast_result(result, shape)

        @functools.wraps(formula)
        def checked(*args: _P.args, **kwargs: _P.kwargs) -> _R:
            if _already_checked.get():
                return formula(*args, **kwargs)
            arguments = signature.bind(*args, **kwargs).arguments
            options = {
                k: v for k, v in arguments.items() if signature.parameters[k].annotation is bool
            }
            arrays = {name: value for name, value in arguments.items() if name not in options}
            evaluate = functools.partial(on_arrays, names=list(arrays), options=options)
            result = _dispatch(evaluate, arrays, reduced, len(fields) if fields else 1)
            return signature.return_annotation(*result) if fields else result

        return checked

    return decorate


def _broadcast_result(result: Values, shape: tuple[int, ...]) -> Values:
    return np.broadcast_to(result, shape).astype(float)[()]


def _warn_of_ranges(
    formula: Callable[..., object], given: dict[str, Floats], valid: dict[str, tuple[float, float]]
) -> None:
    notes = []
    for name, (low, high) in valid.items():
        if name in given:
            notes += outside_range(name, given[name], low, high)
    if notes:
        edition = sys.modules[formula.__module__.partition("._")[0]].EDITION
        warn(f"{'; '.join(notes)}, the range of {edition}'s {formula.__name__}", RangeWarning)


def _check(
    given: dict[str, Floats], reduced: dict[str, str], positive: tuple[str, ...]
) -> tuple[int, ...]:
    """Refuse impossible arguments, and return the shape that they broadcast to."""
    for name, values in given.items():
        check_values(name, values)
        if name in positive and (values <= 0).any():
            raise InputError(f"{name} is {values.min():g}, but this model needs it above 0")
    shapes = {
        name: values.shape[:-1] if name in reduced else values.shape
        for name, values in given.items()
    }
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise InputError(
            f"the shapes do not broadcast: {listed}; for every combination, "
            "use DataArrays or add an axis"
        ) from None


def _dispatch(
    evaluate: Callable[..., Any], arrays: dict[str, Any], reduced: dict[str, str], outputs: int
) -> Values:
    """Call `evaluate` directly, through Dask or through xarray, as the arguments require."""
    labelled = any(isinstance(value, xr.DataArray) for value in arrays.values())
    if not labelled and not any(hasattr(value, "__dask_graph__") for value in arrays.values()):
        return evaluate(*arrays.values())
    arrays = {
        name: as_floats(name, v) if isinstance(v, list | tuple) else v for name, v in arrays.items()
    }
    if not labelled:
        import dask.array

        inputs = ",".join(f"({reduced.get(name, '')})" for name in arrays)
        return dask.array.apply_gufunc(
            evaluate,
            f"{inputs}->{','.join(['()'] * outputs)}",
            *arrays.values(),
            output_dtypes=[float] * outputs if outputs > 1 else float,
            allow_rechunk=True,
        )
    for name, dim in reduced.items():
        if isinstance(arrays[name], xr.DataArray) and dim not in arrays[name].dims:
            raise InputError(f"{name} needs a dimension {dim!r}, and has {arrays[name].dims}")
    return xr.apply_ufunc(
        evaluate,
        *arrays.values(),
        input_core_dims=[[reduced[name]] if name in reduced else [] for name in arrays],
        output_core_dims=[[]] * outputs,
        dask="parallelized",
        output_dtypes=[float] * outputs,
        dask_gufunc_kwargs={"allow_rechunk": True},
        keep_attrs=False,
    )
