"""Running a function of a flat `Batch` over a Dataset of links.

The links may be sites or a grid, with any further dimensions, in memory or in Dask chunks.
`evaluate` flattens them, leaves out masked cells, and gives the results their dimensions back.
`complete` uses it to add the variables that the links lack.
"""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..base import defaults
from ..base.arrays import Floats
from ..base.formula import already_checked
from ..base.glossary import (
    PER_LINK,
    QUANTITY,
    TABLES,
    as_floats,
    table_dim,
    term_for,
)
from ..base.labels import can_be_masked, is_grid
from ..base.members import ensemble_dims
from ..errors import InputError
from .batch import Batch, Rule
from .origins import INPUTS, Derivation, Origins, record_origins, with_derivation

# Links: few enough for the processor's cache, and enough that threads seldom wait for the GIL
_BATCH = 32_768
# Each result, with the coordinate of its extra dimension
Outputs = Mapping[str, xr.Variable | None]


class Rulebook(NamedTuple):
    """The rule that derives each variable, and what the variable then says of its derivation."""

    rules: dict[str, Rule]
    derivations: dict[str, Derivation]

    def derivation(self, name: str) -> Derivation:
        return self.derivations.get(name, Derivation())


def _on_arrays(
    *arrays: np.ndarray,
    function: Callable[[Batch], Mapping[str, Any]],
    rules: Mapping[str, Rule],
    names: list[str],
    widths: dict[str, tuple[int, ...]],
    masks: list[str],
    models: str,
) -> Floats | tuple[Floats, ...]:
    """Runs `function` on one chunk's arrays, a batch at a time. NaN in any of `masks` skips a link."""
    tails = [
        np.shape(array)[-1:] if name in TABLES else ()
        for name, array in zip(names, arrays, strict=True)
    ]
    heads = [
        np.shape(array)[: np.ndim(array) - len(tail)]
        for array, tail in zip(arrays, tails, strict=True)
    ]
    shape = np.broadcast_shapes(*heads)
    full = shape or (1,)
    views = {
        name: np.broadcast_to(array if name == "site" else as_floats(name, array), full + tail)
        for name, array, tail in zip(names, arrays, tails, strict=True)
    }
    is_masked = np.zeros(full, bool)
    for name in masks:
        is_masked |= np.isnan(views[name])
    wanted = np.flatnonzero(~is_masked)
    results = {name: np.full(full + width, np.nan) for name, width in widths.items()}
    with already_checked():
        for start in range(0, len(wanted), _BATCH):
            cells = np.unravel_index(wanted[start : start + _BATCH], full)
            batch = Batch({name: view[cells] for name, view in views.items()}, rules, models)
            batch.check()
            for name, values in function(batch).items():
                results[name][cells] = values
    shaped = tuple(results[name].reshape(shape + width) for name, width in widths.items())
    return shaped if len(shaped) > 1 else shaped[0]


def _aligned_extras(links: xr.Dataset, extras: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    try:
        aligned: Any = xr.align(links, *extras.values(), join="left", copy=False)
    except ValueError as error:
        raise InputError(
            f"{' and '.join(extras)} cannot be matched with the links: {error}"
        ) from None
    extras = dict(zip(extras, aligned[1:], strict=True))
    for name, extra in extras.items():
        if extra.chunks is None and extra.isnull().any() and not can_be_masked(extra):
            raise InputError(f"{name} has no value for some of the links")
    return extras


def _inputs(links: xr.Dataset, extras: dict[str, xr.DataArray]) -> dict[str, xr.Variable]:
    names = [name for name in (*PER_LINK, *TABLES, "site") if name in links.variables]
    inputs = {name: links.variables[name].to_base_variable() for name in names}
    inputs |= {name: extra.variable for name, extra in extras.items()}
    if "site" in inputs:
        site = inputs["site"]
        inputs["site"] = xr.Variable(site.dims, np.asarray(site.values, dtype=object))
        if any(variable.chunks is not None for variable in inputs.values()):
            inputs["site"] = inputs["site"].chunk(-1)  # Dask cannot size text by itself
    return inputs


def in_regions(links: xr.Dataset) -> xr.Variable | None:
    """Which cells of a grid touch one of its regions, or None if the links have no regions."""
    if is_grid(links) and "region_share" in links.coords:
        return links["region_share"].variable > 0
    return None


def evaluate(
    function: Callable[[Batch], Mapping[str, Any]],
    links: xr.Dataset,
    outputs: Outputs,
    rules: Mapping[str, Rule],
    only: xr.Variable | xr.DataArray | None = None,
    **extras: xr.DataArray,
) -> xr.Dataset:
    """The `outputs` that `function` gives for each link, as a Dataset that is lazy if the links
    are.

    `rules` fill in whatever `function` asks a batch for and the links lack. `extras` are further
    inputs, such as a margin, which broadcast against the links. A grid's masked cells give NaN, and
    so does any link at which `only` is False.
    """
    extras = _aligned_extras(links, extras)
    inputs = _inputs(links, extras)
    widths = {name: () if axis is None else axis.shape for name, axis in outputs.items()}
    axes = {axis.dims[0]: axis for axis in outputs.values() if axis is not None}
    masks = list(extras)
    if is_grid(links) and "elevation" in inputs:
        masks.append("elevation")
    for name, wanted in (("in a region", in_regions(links)), ("wanted", only)):
        if wanted is not None:
            inputs[name] = xr.Variable(wanted.dims, np.where(wanted.data, 1.0, np.nan))
            masks.append(name)
    models = links.attrs.get("models", defaults.MODELS)
    results = xr.apply_ufunc(
        functools.partial(
            _on_arrays,
            function=function,
            rules=rules,
            names=list(inputs),
            widths=widths,
            masks=masks,
            models=models,
        ),
        *inputs.values(),
        input_core_dims=[[table_dim(name)] if name in TABLES else [] for name in inputs],
        output_core_dims=[[] if axis is None else list(axis.dims) for axis in outputs.values()],
        dask="parallelized",
        output_dtypes=[float] * len(outputs),
        dask_gufunc_kwargs={
            "output_sizes": {dim: axis.size for dim, axis in axes.items()},
            "allow_rechunk": True,
        },
        keep_attrs=False,
    )
    if len(outputs) == 1:
        results = [results]
    own_dims = [dim for extra in extras.values() for dim in extra.dims if dim not in links.dims]
    first_dims = dict.fromkeys([*own_dims, *ensemble_dims(links)])
    variables = {}
    for name, result in zip(outputs, results, strict=True):
        variables[name] = result.transpose(*first_dims, ..., missing_dims="ignore")
        variables[name].attrs = term_for(name).attrs
    dims = {dim for variable in variables.values() for dim in variable.dims}
    coords = dict(axes)
    for source in (links, *extras.values()):
        for key, coordinate in source.coords.variables.items():
            if set(coordinate.dims) <= dims and key not in variables:
                coords.setdefault(key, coordinate)
    return xr.Dataset(variables, coords)


def values_of(names: Iterable[str], batch: Batch) -> dict[str, Floats]:
    return {name: batch[name] for name in names}


def is_complete(links: xr.Dataset, name: str) -> bool:
    """Whether every link has a value. A lazy variable counts as complete if we made it."""
    if name not in links.variables:
        return False
    variable = links.variables[name]
    if variable.chunks is not None:
        return variable.attrs.get(QUANTITY) == name
    if variable.dtype.kind == "f" and not np.isnan(variable.values).any():
        return True
    absent = links[name].isnull()
    if is_grid(links) and "elevation" in links and links["elevation"].chunks is None:
        absent = absent & links["elevation"].notnull()
    if (inside := in_regions(links)) is not None:
        absent = absent & inside
    if name in TABLES:
        absent = absent.all(table_dim(name))
    return not absent.any()


def complete(
    links: xr.Dataset,
    names: Iterable[str] | Outputs,
    rulebook: Rulebook,
    **extras: xr.DataArray,
) -> xr.Dataset:
    """The links with these variables derived wherever they are missing, and their origins recorded.

    If nothing is missing, the very same Dataset is returned.
    """
    outputs = dict(names) if isinstance(names, Mapping) else dict.fromkeys(names)
    outputs = {name: axis for name, axis in outputs.items() if not is_complete(links, name)}
    if not outputs:
        return links
    fill_in = functools.partial(values_of, list(outputs))
    found = evaluate(fill_in, links, outputs, rulebook.rules, **extras).variables
    added = {name: variable for name, variable in found.items() if name not in links.coords}
    origins = Origins(links)
    derived = {name: origins.derived(name) for name in outputs if name in INPUTS}
    for name in derived:
        added[name] = with_derivation(found[name], rulebook.derivation(name))
    return record_origins(links.assign(added), derived)
