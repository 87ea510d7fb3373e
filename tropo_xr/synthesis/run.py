"""A run as Dask arrays, and the way back from untouched arrays to their run."""

import functools
import hashlib
import operator
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from dask.task_spec import DataNode

from ..base.lazy import along_time
from ..base.timeaxis import TimeAxis, regular_axis
from .calls import Parts
from .layout import link_sizes, series_dims
from .plan import GENERATOR_VERSION, Plan, Recipe, make_plan


def compute_window(
    names: Sequence[str],
    plan: Plan,
    start: int,
    stop: int,
    parts: Parts | None = None,
    version: int = GENERATOR_VERSION,
) -> Any:
    """Compute samples `start` to `stop` of the named series. It is the task of one chunk."""
    from .engine import generate  # Numba is loaded only where series are computed

    return generate(names, version, plan, parts or {}, start, stop)


@dataclass(frozen=True)
class Run:
    """A recipe with the variables and the time axis that were asked for."""

    recipe: Recipe
    names: tuple[str, ...]
    axis: TimeAxis
    chunk: int

    def array_name(self, name: str) -> str:
        """Return the token of a series' samples and chunks, with which its Dask name begins.

        It leaves out the other variables, which change no bit of this one.
        """
        return f"{name}-{self.recipe.digest}-{self.axis.size}-{self.chunk}"

    def arrays(self, plan: Plan, links: xr.Dataset) -> dict[str, da.Array]:
        """Return a Dask array for each series. One task makes a chunk of them all."""
        key = f"plan-{self.recipe.digest}"
        shared = Delayed(key, {key: DataNode(key, plan)})
        group = hashlib.sha256(" ".join(self.names).encode()).hexdigest()[:8]
        task = functools.partial(compute_window, self.names, version=GENERATOR_VERSION)
        sent = self.recipe.within(self.axis.size)
        chunks = along_time(
            task,
            f"{self.array_name('synthesize')}-{group}",
            self.axis.size,
            self.chunk,
            object,
            shared,
            own=sent.parts if sent.parts(0, 1) else None,
        )
        return pick_arrays(
            chunks, {name: f"{self.array_name(name)}-{group}" for name in self.names}, links
        )


def pick_arrays(
    chunks: da.Array, names: Mapping[str, str], links: xr.Dataset
) -> dict[str, da.Array]:
    """Split chunks that are dicts of series into arrays. `names` gives each its Dask name."""
    index = series_dims(links)
    return {
        name: da.blockwise(
            operator.itemgetter(name),
            index,
            chunks,
            ("time",),
            new_axes=link_sizes(links),
            name=dask_name,
            meta=np.empty((0,) * len(index), np.int32 if name == "serving" else np.float32),
        )
        for name, dask_name in names.items()
    }


def recover_run(dataset: xr.Dataset) -> Run | None:
    """Return the run of a Dataset whose series are as `synthesize` left them, or else None.

    The recipe is worked out again from the Dataset's own variables and attributes. Its digest must
    be the one in each array's Dask name, which Dask changes with any operation and which so serves
    as a token that the array is untouched. Without a run, a Dataset has the same values, but they
    can only be had from its graph.
    """
    series = {
        str(name): v for name, v in dataset.variables.items() if "time" in v.dims and name != "time"
    }
    dims = series_dims(dataset)
    if any(variable.dims != dims for variable in series.values()):
        return None
    try:
        axis = regular_axis(dataset)
        run = Run(
            Recipe.of(dataset, axis),
            tuple(series),
            axis,
            next(iter(series.values())).chunksizes["time"][0],
        )
    except (KeyError, IndexError, ValueError, TypeError, StopIteration):
        return None
    intact = (
        v.chunks and getattr(v.data, "name", "").rpartition("-")[0] == run.array_name(name)
        for name, v in series.items()
    )
    return run if all(intact) else None


def narrowed(dataset: xr.Dataset, names: Collection[str]) -> xr.Dataset:
    """Return a run that computes only the named series, since a task makes all that it has.

    Any other Dataset comes back as it is.
    """
    run = recover_run(dataset)
    if run is None or set(run.names) <= set(names):
        return dataset
    fewer = replace(run, names=tuple(name for name in run.names if name in names))
    arrays = fewer.arrays(make_plan(run.recipe), dataset)
    variables = {
        name: (dataset[name].dims, array, dataset[name].attrs) for name, array in arrays.items()
    }
    return dataset.drop_vars(run.names).assign(variables)
