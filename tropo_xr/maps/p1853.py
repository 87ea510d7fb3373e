"""P.1853-2's pressure and vapour grids, from the files of ITU's zip.

The archive's names and layout are not relied on: a grid is known by its shape and its values.
"""

import itertools
import re
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from ..base.arrays import Floats
from ..base.text import decode
from ..errors import InputError
from .catalogue import CATALOGUE
from .conversion import as_dataset
from .interpolation import normalise

_SHAPE = (241, 481)
_CELLS = _SHAPE[0] * _SHAPE[1]
_TIBET = np.array([33.0]), np.array([87.0])


def _parse_grid(content: bytes, name: str) -> Floats | None:
    if not 2 * _CELLS <= len(content) + 1 <= 64 * _CELLS:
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
    if grid.shape == _SHAPE[::-1]:
        grid = grid.T
    if grid.shape != _SHAPE or not np.isfinite(grid).all():
        return None
    return grid


def _recognise(grid: Floats) -> str | None:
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


class Grids:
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
    north = np.linspace(-90, 90, _SHAPE[0])
    east = np.linspace(-180, 180, _SHAPE[1])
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
