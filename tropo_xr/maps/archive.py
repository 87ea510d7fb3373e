"""Import of P.1853-2's pressure and vapour grids from ITU's zip file.

The archive's names and layout are not relied on: a grid is known by its shape and its values.
"""

import io
import os
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np
import xarray as xr

from ..base.glossary import Floats
from ..base.text import decode
from ..errors import InputError
from . import cache
from .catalogue import CATALOGUE
from .conversion import as_dataset
from .interpolation import normalise

MAX_UNPACKED_BYTES = 200_000_000
MAX_MEMBERS = 1000
MAX_NESTING = 4
_SHAPE = (241, 481)
_CELLS = _SHAPE[0] * _SHAPE[1]
_TIBET = np.array([33.0]), np.array([87.0])


class _Walker:
    """Reads every file of nested archives, within limits that hold for all of them together."""

    def __init__(self) -> None:
        self.unpacked = self.members = 0

    def files(self, stream: IO[bytes] | Path, where: str, depth: int = 1) -> Iterator[tuple[str, bytes]]:
        if depth > MAX_NESTING:
            raise InputError(f"{where} nests zip files more than {MAX_NESTING} deep")
        with zipfile.ZipFile(stream) as archive:
            self.members += len(archive.infolist())
            self.unpacked += sum(member.file_size for member in archive.infolist())
            if self.members > MAX_MEMBERS or self.unpacked > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"{where} holds more than {MAX_MEMBERS:,} files or {MAX_UNPACKED_BYTES // 10**6} MB; "
                    "the P.1853-2 maps are four files of 1 MB"
                )
            for member in archive.infolist():
                with archive.open(member) as opened:
                    content = opened.read(member.file_size)  # read() would unpack past a false size
                name = f"{where}/{member.filename}"
                if content.startswith(b"PK\x03\x04"):
                    yield from self.files(io.BytesIO(content), name, depth + 1)
                else:
                    yield name, content


def _parse_grid(content: bytes, name: str) -> Floats | None:
    if not 2 * _CELLS <= len(content) + 1 <= 64 * _CELLS:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            text = decode(content, name)
        lines = [line for line in text.splitlines() if line.strip(" \t;,")]
        has_decimal_commas = "." not in text and re.search(r"\d[ \t;]+[-\d]", text)
        rows = [line.replace(",", "." if has_decimal_commas else " ").replace(";", " ").split() for line in lines]
        grid = np.array(rows, dtype=float)
    except ValueError:
        return None
    grid = grid.T if grid.shape == _SHAPE[::-1] else grid
    return grid if grid.shape == _SHAPE and np.isfinite(grid).all() else None


def _recognise(grid: Floats) -> str | None:
    low, high = grid.min(), grid.max()
    if (grid == grid[:, :1]).all():
        return "lat" if (low, high) == (-90, 90) else None
    if (grid == grid[:1]).all():
        return "lon" if 359 < high - low <= 360 else None
    if 400 < low < 800 and 1000 < high < 1100:
        return "pressure"
    return "vapour_density" if 0 <= low < 2 and 15 < high < 40 else None


def _find_grids(path: Path) -> dict[str, Floats]:
    found: dict[str, tuple[str, Floats]] = {}
    try:
        for name, content in _Walker().files(path, path.name):
            grid = _parse_grid(content, name)
            kind = None if grid is None else _recognise(grid)
            if grid is not None and kind and not np.array_equal(found.setdefault(kind, (name, grid))[1], grid):
                raise InputError(f"{found[kind][0]} and {name} both look like the {kind} grid, and differ")
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise InputError(f"{path} cannot be read as a zip file: {error}") from None
    for kind in ("pressure", "vapour_density"):
        if kind not in found:
            raise InputError(f"{path} has no {kind} grid of 241 × 481 numbers; is it the download of P.1853-2?")
    return {kind: grid for kind, (_, grid) in found.items()}


def import_archive(path: str | os.PathLike[str]) -> xr.Dataset:
    """Add the P.1853-2 grids from ITU's zip file to the cache. They are then used by default."""
    archive = Path(path).expanduser()
    if not archive.is_file():
        raise InputError(f"{archive} does not exist or is not a file")
    grids = _find_grids(archive)
    north, east = np.linspace(-90, 90, _SHAPE[0]), np.linspace(-180, 180, _SHAPE[1])
    lats = [grids["lat"][:, 0]] if "lat" in grids else [north, north[::-1]]
    lons = [grids["lon"][0]] if "lon" in grids else [east, east + 180]
    for lat, lon in ((lat, lon) for lat in lats for lon in lons):
        grid, (pressure, density) = normalise(lat, lon, np.stack([grids["pressure"], grids["vapour_density"]]))
        # The right way up, the South Pole and Tibet are high ground, and the South Pole is the drier one.
        tibet = grid.stencil(*_TIBET).interpolate(pressure)[0]
        if pressure[0].mean() < 800 and tibet < 700 and density[0].mean() < density[-1].mean():
            entry, layers = CATALOGUE["p1853"], {"pressure": pressure, "vapour_density": density}
            cache.save(entry, as_dataset(entry, grid, layers, f"imported from {archive.name}"), replace=True)
            return cache.open_dataset("p1853")
    raise InputError(f"the grids in {archive} do not fit their coordinates: Antarctica or Tibet is misplaced")
