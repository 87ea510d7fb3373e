"""Parses the text files in ITU's downloads into CF Datasets, and checks their values.

The grids of the editions in force (P.840-9 and P.2145) all have one shape, so they are known by
their file names. P.676-13's two tables and P.1853-2's grids are known by their shapes and values,
so that nothing rests on the names or the layout of their archives.
"""

import io
import itertools
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..base.arrays import Floats, Singles
from ..base.glossary import MAP_PERCENT_ATTRS, TERMS
from ..base.text import decode
from ..errors import InputError
from .catalogue import CATALOGUE, RECENT_LEVELS
from .conversion import as_dataset
from .interpolation import Grid, normalise

# The editions in force

_SHAPE = (721, 1441)
_GRID = Grid(np.linspace(-90, 90, _SHAPE[0]), np.linspace(-180, 180, _SHAPE[1])[:-1])
_SUFFIXES = [f"{level:g}".replace(".", "") for level in RECENT_LEVELS]
_FREQUENCIES = np.arange(2, 701) / 2


@dataclass(frozen=True)
class _GridFiles:
    """The files that hold one variable of a map, and the limits of its values."""

    variable: str
    stem: str  # of its file; one that ends in "_" has a file for each level
    low: float
    high: float

    @property
    def stems(self) -> list[str]:
        if self.stem.endswith("_"):
            return [self.stem + suffix for suffix in _SUFFIXES]
        return [self.stem]


_GROUND = _GridFiles("altitude", "Z_ground", -1, 9)
_VAPOUR_SCALE = _GridFiles("scale_height", "VSCH", 0, 1e4)
_LAYERS = {
    "p840_9": [_GridFiles("liquid_water_exceeded", "L_", 0, 50)],
    "p840_9_law": [
        _GridFiles("liquid_water_m", "mL", -20, 5),
        _GridFiles("liquid_water_sigma", "sL", 0, 5),
        _GridFiles("liquid_water_probability", "PL", 0, 100),
    ],
    "p2145": [
        _GridFiles("pressure", "P_mean", 200, 1200),
        _GridFiles("temperature", "T_mean", 150, 350),
        _GridFiles("vapour_density", "RHO_mean", 0, 200),
        _GridFiles("vapour_content", "V_mean", 0, 500),
        _GridFiles("pressure_exceeded", "P_", 200, 1200),
        _GridFiles("temperature_exceeded", "T_", 0, 350),
        _GridFiles("vapour_density_exceeded", "RHO_", 0, 200),
        _GridFiles("vapour_content_exceeded", "V_", 0, 500),
        _GridFiles("pressure_scale_height", "PSCH", 0, 1e4),
        _GridFiles("lapse_rate", "TSCH", -100, 100),
        _VAPOUR_SCALE,
        _GROUND,
    ],
    "p2145_weibull": [
        _GridFiles("vapour_content_k", "kV", 0, 100),
        _GridFiles("vapour_content_lambda", "lambdaV", 0, 500),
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
class RecentGrids:
    """Collects the grids of the editions in force, from any number of downloads."""

    arrays: dict[_GridFiles, Singles] = field(default_factory=dict)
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

    def _dataset(self, name: str, layers: list[_GridFiles]) -> xr.Dataset:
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
        """Return each map of which any file was added, and refuse one that is not whole."""
        begun = set(self.arrays) - {_GROUND, _VAPOUR_SCALE}  # those two are shared
        return {
            name: self._dataset(name, layers)
            for name, layers in _LAYERS.items()
            if begun & set(layers)
        }


def _fill_zeros(temperatures: Singles) -> NDArray[np.int8]:
    """Replace 0 K, as in parts of Antarctica, with the level before, and return where."""
    for level in range(1, len(temperatures)):
        holes = temperatures[level] == 0
        temperatures[level][holes] = temperatures[level - 1][holes]
    return holes.astype(np.int8)


def coefficient_table(where: str, content: bytes) -> tuple[str, xr.Dataset]:
    """Parse one of P.676-13's two tables, and return the name of its map with it."""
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


# P.1853-2

_P1853_SHAPE = (241, 481)
_P1853_CELLS = _P1853_SHAPE[0] * _P1853_SHAPE[1]
_TIBET = np.array([33.0]), np.array([87.0])


def _parse_grid(content: bytes, name: str) -> Floats | None:
    """Parse a file as one of P.1853-2's grids, or return None if it is something else."""
    if not 2 * _P1853_CELLS <= len(content) + 1 <= 64 * _P1853_CELLS:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            text = decode(content, name)
        lines = [line for line in text.splitlines() if line.strip(" \t;,")]
        has_decimal_commas = "." not in text and re.search(r"\d[ \t;]+[-\d]", text)
        comma = "." if has_decimal_commas else " "
        rows = [line.replace(",", comma).replace(";", " ").split() for line in lines]
        grid = np.array(rows, dtype=float)
    except ValueError:
        return None
    if grid.shape == _P1853_SHAPE[::-1]:
        grid = grid.T
    if grid.shape != _P1853_SHAPE or not np.isfinite(grid).all():
        return None
    return grid


def _recognise(grid: Floats) -> str | None:
    """Name the variable that a grid holds, by its values."""
    low, high = grid.min(), grid.max()
    if (grid == grid[:, :1]).all():
        return "lat" if (low, high) == (-90, 90) else None
    if (grid == grid[:1]).all():
        return "lon" if 359 < high - low <= 360 else None
    if 400 < low < 800 and 1000 < high < 1100:
        return "pressure"
    if 0 <= low < 2 and 15 < high < 40:
        return "vapour_density"
    return None


class P1853Grids:
    """Collects P.1853-2's grids from the files of one archive."""

    def __init__(self) -> None:
        self.found: dict[str, tuple[str, Floats]] = {}

    def add(self, name: str, content: bytes) -> None:
        grid = _parse_grid(content, name)
        if grid is None or (kind := _recognise(grid)) is None:
            return
        first_name, first_grid = self.found.setdefault(kind, (name, grid))
        if not np.array_equal(first_grid, grid):
            raise InputError(f"{first_name} and {name} both look like the {kind} grid, and differ")

    def dataset(self, archive: Path) -> xr.Dataset:
        for kind in ("pressure", "vapour_density"):
            if kind not in self.found:
                raise InputError(
                    f"{archive} has no {kind} grid of 241 × 481 numbers, nor the files of P.840-9 "
                    "or P.2145; is it the download of one of those, or of P.1853-2?"
                )
        return _oriented({kind: grid for kind, (_, grid) in self.found.items()}, archive)


def _oriented(grids: dict[str, Floats], archive: Path) -> xr.Dataset:
    """Build the map in the one orientation that puts Tibet and Antarctica where they belong."""
    north = np.linspace(-90, 90, _P1853_SHAPE[0])
    east = np.linspace(-180, 180, _P1853_SHAPE[1])
    lats = [grids["lat"][:, 0]] if "lat" in grids else [north, north[::-1]]
    lons = [grids["lon"][0]] if "lon" in grids else [east, east + 180]
    for lat, lon in itertools.product(lats, lons):
        grid, (pressure, density) = normalise(
            lat, lon, np.stack([grids["pressure"], grids["vapour_density"]])
        )
        # The right way up, the South Pole and Tibet are high ground, and the South Pole is the
        # drier one.
        tibet = grid.stencil(*_TIBET).interpolate(pressure)[0]
        if pressure[0].mean() < 800 and tibet < 700 and density[0].mean() < density[-1].mean():
            entry = CATALOGUE["p1853"]
            layers = {"pressure": pressure, "vapour_density": density}
            return as_dataset(entry, grid, layers, f"imported from {archive.name}")
    raise InputError(
        f"the grids in {archive} do not fit their coordinates: Antarctica or Tibet is misplaced"
    )
