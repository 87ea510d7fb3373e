"""A flat batch of links that derives whatever it is asked for and lacks.

This is why a value that a user gives replaces the map or the formula in every function.
"""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..base import defaults
from ..base.arrays import Floats
from ..base.glossary import PER_LINK, TABLES, check_values
from ..errors import InputError
from ..maps import cache
from ..maps.interpolation import Grid, Stencil

Rule = Callable[["Batch"], Any]
_T = TypeVar("_T")


class Batch:
    """`batch[name]` is the given column, with its rule filling in wherever the value is absent or
    NaN.
    """

    def __init__(
        self, given: dict[str, Any], rules: Mapping[str, Rule], models: str = defaults.MODELS
    ) -> None:
        self.given, self.rules, self.models = given, rules, models
        self.size = len(given["lat"])
        self._known: dict[Hashable, Any] = {}

    def __getitem__(self, name: str) -> Floats:
        return self.once(name, lambda _: self._resolve(name))

    def once(self, key: Hashable, compute: Callable[["Batch"], _T]) -> _T:
        """The result of `compute`, kept under `key`, for work that several rules share."""
        if key not in self._known:
            self._known[key] = compute(self)
        return self._known[key]

    def _resolve(self, name: str) -> Floats:
        missing = self.missing(name)
        if not missing.any() or name not in self.rules:
            if name in self.given:
                return self.given[name]
            return np.full(self.size, np.nan)
        if missing.all():
            values = np.asarray(self.rules[name](self), dtype=float)
            return values if values.ndim else np.full(self.size, values)
        values = self.given[name].copy()
        values[missing] = self.rules[name](self.subset(missing))
        return values

    def missing(self, name: str) -> NDArray[np.bool_]:
        """Which links were given no value of a variable."""
        if name not in self.given:
            return np.ones(self.size, bool)
        return np.isnan(self.given[name]).reshape(self.size, -1).all(axis=1)

    def subset(self, selection: NDArray[np.bool_ | np.integer] | slice) -> "Batch":
        known = {name: values for name, values in self._known.items() if isinstance(name, str)}
        return Batch(
            {name: values[selection] for name, values in (self.given | known).items()},
            self.rules,
            self.models,
        )

    def with_values(self, **values: np.ndarray) -> "Batch":
        return Batch(self.given | values, self.rules, self.models)

    def where(self, index: int) -> str:
        """The start of a message about one link."""
        if "site" in self.given:
            return f"site {str(self.given['site'][index])!r}: "
        return f"({self.given['lat'][index]:g}, {self.given['lon'][index]:g}): "

    def refuse(
        self, wrong: NDArray[np.bool_] | np.bool_, reason: str | Callable[[int], str]
    ) -> None:
        """Raises an InputError that names the first link that is `wrong`, if there is one."""
        if np.any(wrong):
            first = int(np.argmax(wrong))
            text = reason if isinstance(reason, str) else reason(first)
            raise InputError(self.where(first) + text)

    def check(self) -> None:
        for name in self.given:
            if name in PER_LINK or name in TABLES:
                self._check_column(name)

    def _check_column(self, name: str) -> None:
        values = self.given[name]
        width = values.size // self.size
        optional = name not in ("lat", "lon", "frequency")
        check_values(name, values, optional=optional, locate=lambda at: self.where(at // width))

    def on_map(self, name: str, *, cubic: bool = False) -> tuple[Stencil, Mapping[str, Any]]:
        """The grid points around each link on one of ITU's maps, and that map's arrays."""

        def locate(_: Batch) -> tuple[Stencil, Mapping[str, Any]]:
            arrays = {
                str(key): variable.values for key, variable in cache.load(name).variables.items()
            }
            grid = Grid(arrays["lat"], arrays["lon"])
            return grid.stencil(self["lat"], self["lon"], cubic=cubic), arrays

        return self.once(("map", name), locate)

    def look_up(self, name: str, variable: str, *, cubic: bool = False) -> Floats:
        stencil, arrays = self.on_map(name, cubic=cubic)
        return stencil.interpolate(arrays[variable])
