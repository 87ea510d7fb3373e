"""The maps and tables of the editions in force, from the files in ITU's downloads.

The grids all have one shape, so they are known by their names. Each is read into place as it comes.
"""

import io
import re
import warnings
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..base.arrays import Floats, Singles
from ..base.glossary import MAP_PERCENT_ATTRS, TERMS
from ..base.text import decode
from ..errors import InputError
from .catalogue import CATALOGUE, RECENT_LEVELS
from .conversion import as_dataset
from .interpolation import Grid

_SHAPE = (721, 1441)
_GRID = Grid(np.linspace(-90, 90, _SHAPE[0]), np.linspace(-180, 180, _SHAPE[1])[:-1])
_SUFFIXES = [f"{level:g}".replace(".", "") for level in RECENT_LEVELS]
_FREQUENCIES = np.arange(2, 701) / 2


@dataclass(frozen=True)
class _Layer:
    variable: str
    stem: str  # of its file; one that ends in "_" has a file for each level
    low: float
    high: float

    @property
    def stems(self) -> list[str]:
        if self.stem.endswith("_"):
            return [self.stem + suffix for suffix in _SUFFIXES]
        return [self.stem]


_GROUND = _Layer("altitude", "Z_ground", -1, 9)
_VAPOUR_SCALE = _Layer("scale_height", "VSCH", 0, 1e4)
_LAYERS = {
    "p840_9": [_Layer("liquid_water_exceeded", "L_", 0, 50)],
    "p840_9_law": [
        _Layer("liquid_water_m", "mL", -20, 5),
        _Layer("liquid_water_sigma", "sL", 0, 5),
        _Layer("liquid_water_probability", "PL", 0, 100),
    ],
    "p2145": [
        _Layer("pressure", "P_mean", 200, 1200),
        _Layer("temperature", "T_mean", 150, 350),
        _Layer("vapour_density", "RHO_mean", 0, 200),
        _Layer("vapour_content", "V_mean", 0, 500),
        _Layer("pressure_exceeded", "P_", 200, 1200),
        _Layer("temperature_exceeded", "T_", 0, 350),
        _Layer("vapour_density_exceeded", "RHO_", 0, 200),
        _Layer("vapour_content_exceeded", "V_", 0, 500),
        _Layer("pressure_scale_height", "PSCH", 0, 1e4),
        _Layer("lapse_rate", "TSCH", -100, 100),
        _VAPOUR_SCALE,
        _GROUND,
    ],
    "p2145_weibull": [
        _Layer("vapour_content_k", "kV", 0, 100),
        _Layer("vapour_content_lambda", "lambdaV", 0, 500),
        _VAPOUR_SCALE,
        _GROUND,
    ],
}
_FILES = {
    f"{stem.lower()}.txt": (layer, level)
    for layers in _LAYERS.values()
    for layer in layers
    for level, stem in enumerate(layer.stems)
}
# What is higher at the equator than at the South Pole, and at the North Pole too
_COLD_SOUTH = (
    "liquid_water_exceeded",
    "liquid_water_probability",
    "temperature",
    "vapour_content_lambda",
)


def _file_name(path: str) -> str:
    return re.split(r"[/\\]", path)[-1].lower()


def is_grid_file(path: str) -> bool:
    return _file_name(path) in _FILES


def _numbers(content: bytes, where: str) -> Floats:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return np.loadtxt(io.StringIO(decode(content, where), newline=None), ndmin=2)
    except ValueError as error:
        raise InputError(f"{where} is not a table of numbers: {error!s:.100}") from None


@dataclass
class Grids:
    """Collects the files of any number of downloads."""

    arrays: dict[_Layer, Singles] = field(default_factory=dict)
    seen: dict[str, str] = field(default_factory=dict)  # a file's name → where it was

    def add(self, where: str, content: bytes) -> None:
        name = _file_name(where)
        layer, level = _FILES[name]
        grid = _numbers(content, where)
        if grid.shape != _SHAPE:
            raise InputError(
                f"{where} has {grid.shape[0]} × {grid.shape[1]} numbers, "
                "and ITU's grids have 721 × 1441"
            )
        is_possible = (grid >= layer.low) & (grid <= layer.high)
        if layer.variable in ("liquid_water_m", "liquid_water_sigma"):
            is_possible |= np.isnan(grid)  # where there is no cloud
        if not is_possible.all():
            raise InputError(
                f"{where} has values outside {layer.low:g} to {layer.high:g}, "
                f"and is no {layer.variable}"
            )
        values = (grid[:, :-1] + 0.0).astype(np.float32)
        stack = self.arrays.setdefault(
            layer, np.empty((len(layer.stems), *values.shape), np.float32)
        )
        if name in self.seen and not np.array_equal(stack[level], values, equal_nan=True):
            raise InputError(
                f"{self.seen[name]} and {where} differ; is one of them for a single month?"
            )
        stack[level] = values
        self.seen[name] = where

    def _dataset(self, name: str, layers: list[_Layer]) -> xr.Dataset:
        entry = CATALOGUE[name]
        stems = [stem for layer in layers for stem in layer.stems]
        if absent := [f"{stem}.TXT" for stem in stems if f"{stem.lower()}.txt" not in self.seen]:
            if all(re.search(r"_00\d\.", file) for file in absent):
                cause = "these are the maps of one month; the annual ones are Part 1"
            else:
                cause = "give all its files at once"
            more = ", …" if len(absent) > 4 else ""
            raise InputError(
                f"the {entry.edition} maps lack {', '.join(absent[:4])}{more}: {cause}"
            )
        origin = self.seen[f"{stems[0].lower()}.txt"].partition("/")[0]
        dataset = as_dataset(entry, _GRID, {}, f"imported from {origin}")
        for layer in layers:
            stack = self.arrays[layer]
            attrs = TERMS[layer.variable].attrs
            south, equator, north = stack[0, [0, _SHAPE[0] // 2, -1]].mean(axis=1)
            if layer.variable in _COLD_SOUTH and not south < min(equator, north):
                raise InputError(
                    f"the {layer.variable} of {origin} is upside down: its first line must be 90° S"
                )
            if len(stack) > 1:
                levels = np.array(RECENT_LEVELS)
                dataset.coords["map_percent"] = ("map_percent", levels, MAP_PERCENT_ATTRS)
                dataset[layer.variable] = (("map_percent", "lat", "lon"), stack, attrs)
            else:
                dataset[layer.variable] = (("lat", "lon"), stack[0], attrs)
        if "temperature_exceeded" in dataset:
            filled = _fill_zeros(dataset["temperature_exceeded"].values)
            dataset["filled"] = (("lat", "lon"), filled, TERMS["filled"].attrs)
        return dataset

    def datasets(self) -> dict[str, xr.Dataset]:
        begun = set(self.arrays) - {_GROUND, _VAPOUR_SCALE}  # those two are shared
        return {
            name: self._dataset(name, layers)
            for name, layers in _LAYERS.items()
            if begun & set(layers)
        }


def _fill_zeros(temperatures: Singles) -> NDArray[np.int8]:
    """The coldest levels are 0 K in parts of Antarctica. They take the level before."""
    for level in range(1, len(temperatures)):
        holes = temperatures[level] == 0
        temperatures[level][holes] = temperatures[level - 1][holes]
    return holes.astype(np.int8)


def coefficient_table(where: str, content: bytes) -> tuple[str, xr.Dataset]:
    """One of P.676-13's two tables, and its name. They are told apart by their values."""
    table = _numbers(content, where)
    if (
        table.shape[1] != 5
        or not np.isfinite(table).all()
        or not np.isin(_FREQUENCIES, table[:, 0]).all()
    ):
        raise InputError(
            f"{where} is not one of P.676-13's tables: five columns, "
            "from 1 to 350 GHz in steps of 0.5"
        )
    if (np.diff(table[:, 0]) <= 0).any():
        raise InputError(f"the frequencies of {where} do not rise")
    # A cut in the last number takes its exponent, and the true coefficients change little at
    # 350 GHz.
    if not np.allclose(table[-1], table[-2], rtol=0.5):
        raise InputError(f"{where} is cut short in its last line; download it again")
    # A height of about 5 km, or next to no absorption
    at_one_ghz = table[0, 1:] @ [1, 288, 1013, 7.5]
    name = "p676_oxygen" if 3 < at_one_ghz < 8 else "p676_vapour"
    if name == "p676_vapour" and not 0 < table[0, 1:] @ [1, 7.5, 288, 1013] < 1e-3:
        raise InputError(f"{where} has the form of P.676-13's tables, but not their values")
    dataset = as_dataset(CATALOGUE[name], _GRID, {}, f"imported from {where}").drop_vars(
        ["lat", "lon"]
    )
    dataset.coords["frequency"] = ("frequency", table[:, 0], TERMS["frequency"].attrs)
    attrs = {"long_name": f"a, b, c and d of {CATALOGUE[name].title.lower()}"}
    return name, dataset.assign(coefficients=(("frequency", "coefficient"), table[:, 1:], attrs))
