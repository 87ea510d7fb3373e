"""What is to be written: the fixed variables, the series, and the identity that a store is checked against."""

import functools
import hashlib
import shutil
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask
import numpy as np
import xarray as xr
from dask.delayed import Delayed

from ..base.files import describe_size
from ..base.glossary import as_floats
from ..base.lazy import CHUNK_VALUES
from ..base.timeaxis import TimeAxis, regular_axis
from ..errors import InputError, StoreError
from ..synthesis.plan import Recipe
from ..synthesis.run import Run, recover_run
from ..version import __version__

STORE_FORMAT = 1
BOOKKEEPING = ("run_id", "complete")
OVERWRITE = "choose another path, or replace it with --overwrite (overwrite=True)"
_SETTINGS = ("seed", "edition", "impairment", "distribution", "generator_version", "precision")
_SYNTHESISED = "run-"
Slab = dict[str, np.ndarray]  # each series over one chunk of time


def chunk_for(series: xr.Dataset) -> int:
    widest = max((v.size // series.sizes["time"] for v in series.data_vars.values()), default=1)
    return min(2 ** int(np.log2(max(CHUNK_VALUES // widest, 1))), series.sizes["time"])


def round_to(precision: float | None, names: tuple[str, ...], slab: Slab) -> Slab:
    """To multiples of a power of two, which leaves the low bits zero for the compressor, and NaN as it is."""
    if precision is None:
        return slab
    quantum = 2.0 ** np.floor(np.log2(precision)).item()
    return {name: np.rint(v / quantum) * quantum + 0.0 if name in names else v for name, v in slab.items()}


@dataclass(frozen=True)
class Job:
    fixed: xr.Dataset  # in memory, with the attributes to store
    series: dict[str, xr.Variable]
    axis: TimeAxis | None
    chunk: int
    run: Run | None  # set if the series are as `synthesize` made them, and so can be made again at any length
    identity: str

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, precision: float | None) -> "Job":
        if precision is not None and not (as_floats("precision", precision).ndim == 0 and 1e-9 <= precision <= 10):
            raise InputError(f"precision must be from 1e-9 to 10 dB, not {precision!r}")
        axis = regular_axis(dataset) if "time" in dataset.dims else None
        moving = [
            str(name) for name, variable in dataset.variables.items() if "time" in variable.dims and name != "time"
        ]
        for name in dataset.variables:
            if not isinstance(name, str) or "/" in name or name.startswith(".") or not name:
                raise InputError(f"{name!r} cannot be the name of a stored variable")
            if name in moving and (name in dataset.coords or dataset[name].dtype.kind != "f"):
                raise InputError(f"{name} varies in time, so it must be a data variable of floats; drop or convert it")
        fixed = dataset.drop_dims("time", errors="ignore").compute().drop_encoding()
        kept = {key: value for key, value in dataset.attrs.items() if key not in BOOKKEEPING}
        fixed.attrs = {"Conventions": "CF-1.11", "source": f"tropo-xr {__version__}"} | kept
        fixed.attrs |= {"store_format": STORE_FORMAT} | ({} if precision is None else {"precision": float(precision)})
        run = recover_run(dataset)
        chunk = run.chunk if run else chunk_for(dataset[moving]) if moving else 1
        series = {name: dataset.variables[name] for name in moving}
        return cls(fixed, series, axis, chunk, run, _identity(fixed, series, axis, run))

    @property
    def size(self) -> int:
        return self.axis.size if self.axis else 0

    @property
    def precision(self) -> float | None:
        return self.fixed.attrs.get("precision")

    @property
    def chunks(self) -> int:
        return -(-self.size // self.chunk) if self.series else 0

    def window(self, index: int) -> tuple[int, int]:
        return index * self.chunk, min((index + 1) * self.chunk, self.size)

    def chunk_shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.chunk if dim == "time" else size for dim, size in self.series[name].sizes.items())

    def series_attrs(self, name: str) -> dict[str, Any]:
        dims = set(self.series[name].dims)
        others = [str(k) for k, v in self.fixed.coords.items() if set(v.dims) <= dims and k not in self.fixed.dims]
        return self.series[name].attrs | ({"coordinates": " ".join(others)} if others else {})

    @property
    def rounding(self) -> Callable[[Slab], Slab]:
        in_decibels = tuple(name for name, variable in self.series.items() if variable.attrs.get("units") == "dB")
        return functools.partial(round_to, self.precision, in_decibels)

    @functools.cached_property
    def _arrays(self) -> dict[str, Any]:
        return {
            name: v.chunk(dict(zip(v.dims, self.chunk_shape(name), strict=True))).data
            for name, v in self.series.items()
        }

    def lazy_slab(self, index: int) -> dict[str, Delayed]:
        """Unoptimised, so that variables keep the tasks that they share."""
        slab = {}
        for name, array in self._arrays.items():
            key = (array.name, *(index if dim == "time" else 0 for dim in self.series[name].dims))
            slab[name] = Delayed(key, array.dask, layer=array.name)
        return slab

    def continuing(self, stored: xr.Dataset, where: str) -> "Job":
        """This job as the continuation of a store, or an error that says how the two differ."""
        if (difference := self._difference(stored)) is not None:
            raise StoreError(f"{where} holds a different run ({difference}); {OVERWRITE}")
        if stored.attrs["run_id"] == self.identity or self.run is None:
            return self
        # Another processor fitted the parameters and rounded differently. The stored ones carry on.
        fixed = self.fixed.copy(data={name: stored[name].values for name in self.fixed.data_vars})
        old = self.run.recipe
        recipe = Recipe.from_dataset(
            fixed, old.seed, old.step, old.edition, old.impairment, "rain_curve" in old.columns
        )
        return replace(self, fixed=fixed, run=replace(self.run, recipe=recipe), identity=stored.attrs["run_id"])

    def check_not_shorter(self, stored_size: int, where: str) -> None:
        if stored_size > self.size:
            raise StoreError(f"{where} holds {stored_size:,} samples of this run, more than {self.size:,}; {OVERWRITE}")

    def _difference(self, stored: xr.Dataset) -> str | None:
        if stored.attrs.get("run_id") == self.identity:
            return None
        for key in _SETTINGS:
            if stored.attrs.get(key) != self.fixed.attrs.get(key):
                return f"its {key} is {stored.attrs.get(key)}, not {self.fixed.attrs.get(key)}"
        names = sorted(str(name) for name, variable in stored.data_vars.items() if "time" in variable.dims)
        if names != sorted(self.series):
            return f"its series are {', '.join(names) or 'none'}"
        if self.axis and "time" in stored.coords:
            axis = regular_axis(stored)
            if (axis.start, axis.step) != (self.axis.start, self.axis.step):
                return f"it has a sample every {axis.seconds:g} s from {axis.origin}"
        for name, mine in self.fixed.variables.items():
            theirs = stored.variables.get(name)
            if theirs is None or theirs.shape != mine.shape or not _alike(mine.values, theirs.values):
                return f"its {name} differs"
        both_synthesised = self.run and stored.attrs.get("run_id", "").startswith(_SYNTHESISED)
        return None if both_synthesised else "its values may differ"

    def check_space(self, folder: Path, share: float, *, compressed: bool, freed: int = 0) -> None:
        """Refuse only what clearly cannot fit: `share` of the series, at the best likely compression."""
        if compressed and self.run is None:
            return
        needed = 0.0
        for name, variable in self.series.items():
            ratio = {"rain": 0.01, "cloud": 0.1, "liquid_water": 0.1}.get(name, 0.6) * (0.2 if self.precision else 1)
            unmasked = self.run.recipe.links * self.size / variable.size if self.run else 1
            needed += variable.nbytes * share * (ratio * unmasked if compressed else 1)
        existing = next(parent for parent in (folder, *folder.parents) if parent.exists())
        free = shutil.disk_usage(existing).free + freed
        if needed > free:
            raise StoreError(
                f"the run needs at least {describe_size(needed)}, and {existing} has {describe_size(free)} free; "
                "write fewer variables, a shorter run, or Zarr with a precision"
            )


def _identity(fixed: xr.Dataset, series: dict[str, xr.Variable], axis: TimeAxis | None, run: Run | None) -> str:
    """That of a synthesised run leaves out its length and its chunks, which change no sample."""
    content = run.recipe.digest if run else dask.base.tokenize(axis, [v.data for v in series.values()])
    digest = hashlib.sha256(repr((content, sorted(series), axis and axis.start, fixed.attrs.get("precision"))).encode())
    for name in sorted(map(str, fixed.variables)):
        values = fixed[name].values
        digest.update(
            name.encode() + (repr(values.tolist()).encode() if values.dtype.kind in "OUT" else values.tobytes())
        )
    return (_SYNTHESISED if run else "data-") + digest.hexdigest()[:32]


def _alike(a: np.ndarray, b: np.ndarray) -> bool:
    if a.dtype.kind == "f" and b.dtype.kind == "f":
        return bool(np.allclose(a, b, rtol=1e-10, atol=1e-10, equal_nan=True))
    return bool(a.tolist() == b.tolist())
