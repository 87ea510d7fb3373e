"""A run's recipe, and the plan compiled from it: all that a worker needs, without any map."""

import functools
import hashlib
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..base import defaults
from ..base.arrays import Integers
from ..base.glossary import PARAMETERS, table_dim
from ..base.timeaxis import TimeAxis
from . import gaussian, spatial
from .calls import Calls, Parts
from .kernels import NEIGHBOURS
from .layout import LinkLayout, flat_columns
from .methods import METHODS, SynthesisMethod
from .options import Option, options_of

# The mapping from a recipe to its series. Any change to it, beyond rounding, is a new version
# beside this one.
GENERATOR_VERSION = 1
_LONGEST_BLOCK = 1024
_GEOMETRY = ("lat", "lon", "altitude", "frequency", "elevation")
_PARAMETERS = tuple(name for name in PARAMETERS if not name.endswith("_error"))


@dataclass(frozen=True)
class Recipe:
    """All that a sample depends on, apart from its index."""

    columns: dict[str, Any]  # per link, without a grid's masked cells
    layout: LinkLayout
    seed: int
    step: int  # µs
    edition: str
    impairment: str
    models: str
    start: int | None  # µs, if an option uses dates; otherwise it only labels the axis
    options: tuple[Option, ...]

    @classmethod
    def of(cls, run: xr.Dataset, axis: TimeAxis) -> "Recipe":
        """Read the recipe from a run's attributes and its variables without time."""
        links = run.drop_dims("time", errors="ignore")
        options = options_of(run)
        names = [*_GEOMETRY, *_PARAMETERS]
        axes = {}
        if run.attrs["distribution"] == "exact" and "rain_curve" in links:
            names.append("rain_curve")
            axes[table_dim("rain_curve")] = links[table_dim("rain_curve")].values
        for option in options:
            links = option.for_recipe(links)
            names += option.columns
            axes |= option.axes(links)
        columns, layout = flat_columns(links, names)
        return cls(
            columns=columns | axes,
            layout=layout,
            seed=int(run.attrs["seed"]),
            step=axis.step,
            edition=run.attrs["edition"],
            impairment=run.attrs["impairment"],
            models=run.attrs.get("models", defaults.MODELS),
            start=axis.start if any(option.uses_dates for option in options) else None,
            options=options,
        )

    def times(self, start: int, stop: int) -> range:
        """Return the times of these samples in µs: since 1970, or since the start without dates."""
        origin = self.start or 0
        return range(origin + start * self.step, origin + stop * self.step, self.step)

    @property
    def method(self) -> SynthesisMethod:
        """The Recommendation's method, as the options change it."""
        method = METHODS[self.edition][self.impairment]
        for option in self.options:
            method = option.method(method)
        return method

    def _whole_blocks(self, start: int, stop: int) -> range:
        return self.times(start - start % _LONGEST_BLOCK, stop + -stop % _LONGEST_BLOCK)

    def within(self, size: int) -> "Recipe":
        """Return the recipe to send to workers, with the options' data for `size` samples alone."""
        times = self._whole_blocks(0, size)
        return replace(self, options=tuple(option.within(times) for option in self.options))

    def parts(self, start: int, stop: int) -> Parts:
        """Return the options' data for the blocks around these samples, which a plan leaves out."""
        times = self._whole_blocks(start, stop)
        return {name: part for own in self.options for name, part in own.parts(times).items()}

    @property
    def links(self) -> int:
        """The number of rows that are computed."""
        return len(self.columns["lat"])

    @property
    def has_gaps(self) -> bool:
        return any(option.leaves_gaps for option in self.options)

    @functools.cached_property
    def digest(self) -> str:
        """The run's identity. Stores keep it, so what goes into it must never change."""
        digest = hashlib.sha256(
            f"{GENERATOR_VERSION} {self.seed} {self.step} {self.edition} {self.impairment}".encode()
        )
        if self.models != defaults.MODELS:
            digest.update(self.models.encode())
        if self.start is not None:
            digest.update(str(self.start).encode())
        for option in self.options:
            digest.update(option.content)
        for name, values in sorted(self.columns.items()):
            digest.update(name.encode() + np.nan_to_num(values, nan=-1).astype("<f8").tobytes())
        members, cells = self.layout.member_shape, self.layout.cells
        if members:
            digest.update(f"members {members}".encode())
        if cells is not None:
            digest.update(str(cells.shape).encode() + cells.tobytes())
        return digest.hexdigest()[:32]

    def for_link(self, link: int) -> "Recipe":
        """Return the recipe of one link, whose series are the same if places are independent."""
        columns = {name: values[link : link + 1] for name, values in self.columns.items()}
        return replace(self, columns=columns, layout=LinkLayout())


class Noise(NamedTuple):
    """One white noise: the key of each place, and all the filters that it drives."""

    keys: NDArray[np.uint64]
    bank: gaussian.FilterBank


class FilterTerm(NamedTuple):
    """One filter of a process."""

    noise: str
    index_in_bank: int
    rho: float
    weight: float


@dataclass(frozen=True)
class Plan:
    """All that a worker needs to compute any window of a run.

    Links at one place share a row of the Gaussian processes. Links on one path, which is a place
    and an elevation, share a row of scintillation.
    """

    recipe: Recipe
    block: int  # samples
    place_of_link: Integers
    path_of_link: Integers
    noises: dict[str, Noise]
    terms: dict[str, list[FilterTerm]]  # by the name of the process
    mixers: dict[str, spatial.Mixer]  # likewise
    path_keys: NDArray[np.uint64]  # of scintillation's noise
    taps: NDArray[np.float32]  # of scintillation's filter
    calls: Calls

    @functools.cached_property
    def storms(self) -> Hashable:
        """What runs with the same storms have in common: the seed, the step and the places."""
        lat, lon = (self.recipe.columns[name].tolist() for name in ("lat", "lon"))
        return self.recipe.seed, self.recipe.step, tuple(dict.fromkeys(zip(lat, lon, strict=True)))

    @functools.cached_property
    def places(self) -> int:
        return int(self.place_of_link.max()) + 1

    @property
    def mixing(self) -> str:
        """How places are correlated, in words for the run's attributes."""
        if not any(process.law for process in self.recipe.method.processes.values()):
            return "none: places are independent"
        if self.places <= spatial.MAX_EXACT_PLACES:
            return "exact Cholesky factor"
        return (
            "approximate: "
            f"sparse inverse Cholesky factor (Vecchia, max-min order, {NEIGHBOURS} neighbours)"
        )


def _terms(method: SynthesisMethod, name: str, seconds: float) -> list[FilterTerm]:
    filters = method.processes[name].filters
    return [
        FilterTerm(
            noise=one.noise,
            index_in_bank=method.rates(one.noise).index(one.rate),
            rho=float(np.exp(-one.rate * seconds)),
            weight=float(weight),
        )
        for one, weight in zip(filters, gaussian.step_weights(filters, seconds), strict=True)
    ]


def make_plan(recipe: Recipe) -> Plan:
    """Work out the filters, the mixing between places and the kernel calls of a recipe."""
    method, columns = recipe.method, recipe.columns
    seconds = recipe.step / 1e6
    places, place_of_link = spatial.identify(columns["lat"], columns["lon"])
    paths, path_of_link = spatial.identify(columns["lat"], columns["lon"], columns["elevation"])
    block = _LONGEST_BLOCK if len(places) <= spatial.MAX_EXACT_PLACES else 256
    terms = {name: _terms(method, name, seconds) for name in method.processes}
    noises = {}
    for noise in {term.noise for process_terms in terms.values() for term in process_terms}:
        bank = gaussian.filter_bank(method.rates(noise), seconds, block)
        noises[noise] = Noise(spatial.noise_keys(recipe.seed, noise, places), bank)
    laws = {name: process.law for name, process in method.processes.items() if process.law}
    mixers = spatial.mixers(places, tuple(laws.values()))
    links = columns | {"place": place_of_link, "path": path_of_link, "models": recipe.models}
    calls = {name: transform(links) for name, transform in method.transforms.items()}
    for option in recipe.options:
        calls = option.calls(calls, links)
    return Plan(
        recipe=recipe.within(0),
        block=block,
        place_of_link=place_of_link,
        path_of_link=path_of_link,
        noises=noises,
        terms=terms,
        mixers={name: mixers[law] for name, law in laws.items() if law in mixers},
        path_keys=spatial.noise_keys(recipe.seed, "scintillation", paths),
        taps=gaussian.scintillation_taps(seconds),
        calls=calls,
    )
