"""A Dataset as it is to be written, and whether it continues what a store already holds.

A `Job` splits the Dataset into fixed variables, which are held in memory, and series, which are
computed a chunk of time at a time. Its identity is stored with it. That of a synthesised run is a
digest of its recipe and so vouches for every sample. Any other data must be computed and compared.
"""

import functools
import hashlib
import shutil
import uuid
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from dask.delayed import Delayed

from ..base.files import describe_size
from ..base.glossary import BUDGET, NETWORK_COLUMNS, as_floats
from ..base.storms import storms_as_attrs
from ..base.timeaxis import TimeAxis, regular_axis
from ..errors import InputError, StoreError
from ..synthesis import options
from ..synthesis.plan import Recipe
from ..synthesis.run import Run, recover_run
from ..version import __version__
from . import encoding
from .encoding import BOOKKEEPING, OVERWRITE, STORE_FORMAT, chunk_for, is_our_crs

# The attributes that a store must share with a job to be continued by it
SETTINGS = (
    "seed",
    "edition",
    "impairment",
    "distribution",
    "generator_version",
    "precision",
    *options.SETTINGS,
)
# The series of a run that hardly compress
_NOISE = (
    "total",
    "vapour",
    "scintillation",
    "unit_scintillation",
    "rain_gaussian",
    "cloud_gaussian",
    "vapour_gaussian",
)
_SYNTHESISED = "run-"
_IN_CACHE = 2**17  # values
Slab = dict[str, np.ndarray]  # each series over one chunk of time


def is_run(identity: str | None) -> bool:
    """Whether a store's identity is that of a synthesised run, which alone vouches for values."""
    return identity is not None and identity.startswith(_SYNTHESISED)


def same_values(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether two arrays of any type are equal, with NaN equal to NaN."""
    if a.dtype.kind in "OSUT" or b.dtype.kind in "OSUT":
        return bool(a.tolist() == b.tolist())
    return (a.dtype.kind in "Mm") == (b.dtype.kind in "Mm") and np.array_equal(a, b, equal_nan=True)


def round_to(precision: float | None, names: tuple[str, ...], slab: Slab) -> Slab:
    """Round the named series to multiples of the largest power of two within `precision`.

    That leaves the low bits zero for the compressor. NaN stays NaN.
    """
    if precision is None:
        return slab
    quantum = 2.0 ** np.floor(np.log2(precision)).item()

    def rounded(values: np.ndarray) -> np.ndarray:
        flat = values.reshape(-1)
        out = np.empty_like(flat)
        for at in range(0, flat.size, _IN_CACHE):
            part = np.multiply(flat[at : at + _IN_CACHE], 1 / quantum, out=out[at : at + _IN_CACHE])
            np.rint(part, out=part)
            np.multiply(part, quantum, out=part)
            np.add(part, 0.0, out=part)  # −0 becomes 0
        return out.reshape(values.shape)

    return {name: rounded(values) if name in names else values for name, values in slab.items()}


def _regular_axis_or_none(dataset: xr.Dataset) -> TimeAxis | None:
    """Return the time axis, or None without time or with unevenly spaced dates."""
    if "time" not in dataset.dims:
        return None
    try:
        return regular_axis(dataset)
    except InputError:
        if "time" in dataset.coords and dataset["time"].dtype.kind == "M" and dataset.sizes["time"]:
            return None
        raise


def _check_precision(precision: float | None) -> None:
    if precision is None:
        return
    if as_floats("precision", precision).ndim or not 1e-9 <= precision <= 10:
        raise InputError(f"precision must be from 1e-9 to 10 dB, not {precision!r}")


def _check_name(name: Hashable) -> None:
    if (
        not isinstance(name, str)
        or "/" in name
        or name.startswith(".")
        or name in ("", "zarr.json")
    ):
        raise InputError(f"{name!r} cannot be the name of a stored variable")


def _stored_attrs(dataset: xr.Dataset, precision: float | None) -> dict[Hashable, Any]:
    attrs: dict[Hashable, Any] = {"Conventions": "CF-1.11", "source": f"tropo-xr {__version__}"}
    attrs |= {key: value for key, value in dataset.attrs.items() if key not in BOOKKEEPING}
    attrs["store_format"] = STORE_FORMAT
    if precision is not None:
        attrs["precision"] = float(precision)
    return attrs


def _is_annotation(name: Hashable, variable: xr.Variable) -> bool:
    """Whether a variable changes no series and no budget, so that a store may lack it.

    Such a variable is no part of the identity, and a store that is continued gains it.
    """
    return name in ("model_set", "first_edition", *NETWORK_COLUMNS) or is_our_crs(variable)


def _shape_across_time(variable: xr.Variable) -> list[tuple[Hashable, int | None]]:
    """Return each dimension with its size, but for the length of time."""
    return [(dim, None if dim == "time" else size) for dim, size in variable.sizes.items()]


@dataclass(frozen=True)
class Job:
    """All that a writer of any format needs to know about a Dataset."""

    # In memory, with the attributes to store; along time, only text and irregular dates
    fixed: xr.Dataset
    series: dict[str, xr.Variable]  # as they are stored: dates are numbers
    coordinates: tuple[str, ...]  # those of the series that are not data
    axis: TimeAxis | None
    time_attrs: dict[str, Any]
    size: int  # samples along time
    chunk: int  # samples in each chunk
    # Set if the series are as `synthesize` made them, and so can be made again at any length
    run: Run | None
    identity: str

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, precision: float | None) -> "Job":
        """Check that a Dataset can be stored, and compute its fixed variables."""
        _check_precision(precision)
        for name in dataset.variables:
            _check_name(name)
        axis = _regular_axis_or_none(dataset)
        series = {
            str(name): encoding.encode_series(str(name), variable.to_base_variable())
            for name, variable in dataset.variables.items()
            if "time" in variable.dims and name != "time" and variable.dtype.kind not in "OSUT"
        }
        streamed = [*series, "time"] if axis else list(series)
        fixed = storms_as_attrs(dataset.drop_vars(streamed)).compute().drop_encoding()
        time_attrs = encoding.time_attrs(dataset, axis) if "time" in dataset.dims else {}
        if time_attrs and axis is None:
            times = encoding.microseconds("time", fixed["time"].values)
            fixed = fixed.assign_coords(time=("time", times, time_attrs))
        fixed.attrs = _stored_attrs(dataset, precision)
        run = recover_run(dataset)
        if run:
            chunk = run.chunk
        elif series:
            chunk = chunk_for(xr.Dataset(series))
        else:
            chunk = 1
        return cls(
            fixed=fixed,
            series=series,
            coordinates=tuple(name for name in series if name in dataset.coords),
            axis=axis,
            time_attrs=time_attrs,
            size=dataset.sizes.get("time", 0),
            chunk=chunk,
            run=run,
            identity=_identity(fixed, series, axis, run),
        )

    @property
    def precision(self) -> float | None:
        return self.fixed.attrs.get("precision")

    @property
    def chunks(self) -> int:
        """The number of chunks along time."""
        return -(-self.size // self.chunk) if self.series else 0

    def window(self, index: int) -> tuple[int, int]:
        """Return the first sample of a chunk, and the one after its last."""
        return index * self.chunk, min((index + 1) * self.chunk, self.size)

    def chunk_shape(self, name: str) -> tuple[int, ...]:
        return tuple(
            self.chunk if dim == "time" else size for dim, size in self.series[name].sizes.items()
        )

    def stored_times(self, start: int, stop: int) -> np.ndarray:
        """Return the numbers that a store holds for these samples of a regular axis."""
        assert self.axis
        positions = np.arange(start, min(stop, self.size))
        if self.time_attrs["units"] == self.axis.encoding["units"]:
            return self.axis.offsets(positions)
        return self.axis.start + self.axis.step * positions

    def _coordinates_of(self, name: str) -> list[str]:
        """Return the auxiliary coordinates that a series names in CF's `coordinates`."""
        if name in self.coordinates:
            return []
        fixed = {
            str(key): v.dims for key, v in self.fixed.coords.items() if key not in self.fixed.dims
        }
        spans = fixed | {key: self.series[key].dims for key in self.coordinates}
        dims = set(self.series[name].dims)
        return [key for key, span in spans.items() if set(span) <= dims]

    def series_attrs(self, name: str) -> dict[str, Any]:
        attrs = dict(self.series[name].attrs)
        if others := self._coordinates_of(name):
            attrs["coordinates"] = " ".join(others)
        return attrs

    @property
    def loose_coordinates(self) -> list[str]:
        """The coordinates that no variable names, and that a global attribute must list."""
        named = {
            self.time_attrs.get("bounds"),
            *(key for name in self.series for key in self._coordinates_of(name)),
        }
        return [name for name in self.coordinates if name not in named]

    @property
    def rounding(self) -> Callable[[Slab], Slab]:
        """The function that rounds a slab's series in dB to the job's precision."""
        in_decibels = (
            n
            for n, v in self.series.items()
            if v.attrs.get("units") == "dB" and v.dtype.kind == "f"
        )
        return functools.partial(round_to, self.precision, tuple(in_decibels))

    @functools.cached_property
    def _arrays(self) -> dict[str, Any]:
        return {
            name: v.chunk(dict(zip(v.dims, self.chunk_shape(name), strict=True))).data
            for name, v in self.series.items()
        }

    def lazy_slab(self, index: int) -> dict[str, Delayed]:
        """Return one chunk of each series, unoptimised so that shared tasks stay shared."""
        slab = {}
        for name, array in self._arrays.items():
            key = (array.name, *(index if dim == "time" else 0 for dim in self.series[name].dims))
            slab[name] = Delayed(key, array.dask, layer=array.name)
        return slab

    def refusal(self, where: object, difference: str) -> StoreError:
        return StoreError(f"{where} holds a different run ({difference}); {OVERWRITE}")

    def continuing(
        self,
        stored: xr.Dataset,
        where: str,
        written: Collection[str],
        unreadable: Collection[str] = (),
    ) -> "Job":
        """Return this job as the continuation of a store, or raise with how the two differ.

        `written` names the variables that the store was written with, and `unreadable` those of
        them that are lost. The values of the series are known to agree only if the result
        `is_vouched_for`.
        """
        if self.is_known_to_match(stored.attrs.get("run_id"), written):
            return self
        if (difference := self._difference(stored, written, unreadable)) is not None:
            raise self.refusal(where, difference)
        if self.run is None or unreadable or not is_run(stored.attrs.get("run_id")):
            return self
        # Another processor fitted the parameters and rounded differently. The stored ones carry on.
        held = {
            name: stored.get(name, variable).values
            for name, variable in self.fixed.data_vars.items()
        }
        fixed = self.fixed.copy(data=held)
        run = replace(self.run, recipe=Recipe.of(fixed, self.run.axis))
        return replace(self, fixed=fixed, run=run, identity=stored.attrs["run_id"])

    def is_vouched_for(self, identity: str | None) -> bool:
        """Whether a store of this identity is known to hold this very run."""
        return is_run(identity) and identity == self.identity

    def is_known_to_match(self, identity: str | None, written: Collection[str]) -> bool:
        """Whether a store holds this run and these links, so that it need not be read.

        The identity does not vouch for roles and weights, which it leaves out.
        """
        return self.is_vouched_for(identity) and not set(NETWORK_COLUMNS).intersection(written)

    def check_length(self, stored_size: int, where: str) -> None:
        """Refuse a store that is longer, and a shorter one unless the job is a run.

        Only a run can be extended, since any other data may be reading from the store.
        """
        if self.run is None and stored_size != self.size:
            raise self.refusal(where, f"it has {stored_size:,} samples, not {self.size:,}")
        if stored_size > self.size:
            raise StoreError(
                f"{where} holds {stored_size:,} samples of this run, more than {self.size:,}; "
                f"{OVERWRITE}"
            )

    def _difference(
        self, stored: xr.Dataset, written: Collection[str], unreadable: Collection[str]
    ) -> str | None:
        """Describe the first way in which a store differs from the job, or return None."""
        return (
            self._other_setting(stored)
            or self._other_names(stored, written)
            or self._other_times(stored, unreadable)
            or self._other_variable(stored, unreadable)
        )

    def _other_setting(self, stored: xr.Dataset) -> str | None:
        theirs, mine = stored.attrs, self.fixed.attrs
        for key in SETTINGS:
            # Without an identity the attributes were lost, and the values will decide.
            known = key in theirs or "run_id" in theirs
            if known and not np.array_equal(theirs.get(key, ()), mine.get(key, ())):
                return f"its {key} is {theirs.get(key)}, not {mine.get(key)}"
        return None

    def _other_names(self, stored: xr.Dataset, written: Collection[str]) -> str | None:
        surplus = {
            name for name in written if name not in (*self.series, *self.fixed.variables, "time")
        }
        moving = {
            str(name) for name, v in stored.variables.items() if "time" in v.dims and name != "time"
        }
        if surplus & moving or not moving.issuperset(self.series):
            return f"its series are {', '.join(sorted(moving)) or 'none'}"
        if surplus:
            return f"it has {min(surplus)} too"
        return None

    def _other_times(self, stored: xr.Dataset, unreadable: Collection[str]) -> str | None:
        if (
            "time" in stored.dims
            and "time" not in unreadable
            and (axis := _regular_axis_or_none(stored))
        ):
            if self.axis is None or (axis.start, axis.step) != (self.axis.start, self.axis.step):
                return f"it has a sample every {axis.seconds:g} s from {axis.origin}"
        elif self.axis:
            return "its times differ"
        return None

    def _other_variable(self, stored: xr.Dataset, unreadable: Collection[str]) -> str | None:
        for name, mine in self.fixed.variables.items():
            if (name in BUDGET or _is_annotation(name, mine)) and name not in stored:
                continue  # it can be added, and any result that it changes differs
            if name not in unreadable and not self._agrees(
                str(name), mine, stored.variables.get(name)
            ):
                return f"its {name} differs"
        for name, mine in self.series.items():
            theirs = stored.variables[name]
            is_alike = _shape_across_time(mine) == _shape_across_time(theirs)
            if not is_alike or mine.dtype != encoding.encode_series(name, theirs).dtype:
                return f"its {name} differs"
        return None

    def _agrees(self, name: str, mine: xr.Variable, theirs: xr.Variable | None) -> bool:
        """Whether a fixed variable is as stored. A run's may differ by rounding."""
        if theirs is None or (theirs.dims, theirs.shape) != (mine.dims, mine.shape):
            return False
        if self.run and mine.dtype.kind == theirs.dtype.kind == "f":
            return bool(
                np.allclose(mine.values, theirs.values, rtol=1e-10, atol=1e-10, equal_nan=True)
            )
        if name == "time" and "time" in mine.dims:
            return same_values(mine.values, encoding.microseconds(name, theirs.values))
        return same_values(mine.values, theirs.values)

    def _best_compression(self, name: str, run: Run) -> float:
        """Return the smallest share of its size that a run's series is likely to take."""
        # Only noise is sure to stay large, and a moving link may have none for most of the time.
        is_noise = name in _NOISE and not run.recipe.has_gaps
        ratio = 0.6 if is_noise else 0.002
        if self.precision:
            ratio *= 0.2
        unmasked = run.recipe.links * self.size / self.series[name].size
        return ratio * unmasked

    def check_space(self, folder: Path, share: float, *, compressed: bool, freed: int = 0) -> None:
        """Refuse to write `share` of the series if even their best compression cannot fit.

        `freed` is the number of bytes that will be deleted first.
        """
        if compressed and self.run is None:
            return
        needed = 0.0
        for name, variable in self.series.items():
            size = variable.nbytes * share
            if compressed and self.run:
                size *= self._best_compression(name, self.run)
            needed += size
        existing = next(parent for parent in (folder, *folder.parents) if parent.exists())
        free = shutil.disk_usage(existing).free + freed
        if needed > free:
            raise StoreError(
                f"the run needs at least {describe_size(needed)}, "
                f"and {existing} has {describe_size(free)} free; "
                "write fewer variables, a shorter run, or Zarr with a precision"
            )


def _identity(
    fixed: xr.Dataset, series: dict[str, xr.Variable], axis: TimeAxis | None, run: Run | None
) -> str:
    """Return the text by which a store knows what it holds.

    A synthesised run's leaves out its length and its chunks, which change no sample. Other series
    get a new identity at each write, since nothing short of their values tells whether they have
    changed.
    """
    if run:
        prefix, content = _SYNTHESISED, run.recipe.digest
    elif series:
        prefix, content = "data-", uuid.uuid4().hex
    else:
        prefix, content = "data-", ""
    header = (content, sorted(series), axis and axis.start, fixed.attrs.get("precision"))
    digest = hashlib.sha256(repr(header).encode())
    for name in sorted(map(str, fixed.variables)):
        if _is_annotation(name, fixed.variables[name]):
            continue
        values = fixed[name].values
        digest.update(name.encode())
        if values.dtype.kind in "OUT":
            digest.update(repr(values.tolist()).encode())
        else:
            digest.update(values.tobytes())
    return prefix + digest.hexdigest()[:32]
