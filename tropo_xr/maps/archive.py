"""Imports ITU's downloads, which are zip files and text, into the cache."""

import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

import xarray as xr

from ..errors import InputError
from . import cache, parsing
from .catalogue import CATALOGUE

MAX_UNPACKED_BYTES = 4_000_000_000
MAX_FILE_BYTES = 50_000_000  # of any but a nested zip
MAX_FILES = 1000
MAX_NESTING = 4
_ZIP = b"PK\x03\x04"


class _NestedZipReader:
    """Reads the files of nested archives one at a time, within limits for all of them together."""

    def __init__(self) -> None:
        self.unpacked = 0  # bytes
        self.file_count = 0  # files

    def files(
        self, stream: IO[bytes] | Path, where: str, depth: int = 1
    ) -> Iterator[tuple[str, bytes]]:
        if depth > MAX_NESTING:
            raise InputError(f"{where} nests zip files more than {MAX_NESTING} deep")
        with zipfile.ZipFile(stream) as archive:
            self.file_count += len(archive.infolist())
            self.unpacked += sum(entry.file_size for entry in archive.infolist())
            if self.file_count > MAX_FILES or self.unpacked > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"{where} holds more than {MAX_FILES:,} files or "
                    f"{MAX_UNPACKED_BYTES // 10**6:,} MB, which none of ITU's downloads does"
                )
            for entry in archive.infolist():
                name = f"{where}/{entry.filename}"
                with archive.open(entry) as opened:
                    if (start := opened.read(len(_ZIP))) == _ZIP:
                        with tempfile.TemporaryFile() as inner:  # a zip is read from its end
                            inner.write(start)
                            shutil.copyfileobj(opened, inner)
                            yield from self.files(inner, name, depth + 1)
                    elif entry.file_size > MAX_FILE_BYTES:
                        raise InputError(
                            f"{name} has more than {MAX_FILE_BYTES // 10**6} MB, which no map does"
                        )
                    elif "__MACOSX" not in name:
                        # read() would unpack past a false size.
                        yield name, start + opened.read(entry.file_size)


def _read(path: Path, grids: parsing.RecentGrids) -> dict[str, xr.Dataset]:
    """Return the maps that one file holds whole, and add those that span files to `grids`."""
    if not path.is_file():
        raise InputError(f"{path} does not exist or is not a file")
    with path.open("rb") as file:
        start = file.read(MAX_FILE_BYTES if path.suffix.lower() == ".txt" else len(_ZIP))
    if path.suffix.lower() == ".txt" and not start.startswith(_ZIP):
        if not parsing.is_grid_file(path.name):
            return dict([parsing.coefficient_table(path.name, start)])
        grids.add(path.name, start)
        return {}
    older = parsing.P1853Grids()
    tables = dict[str, xr.Dataset]()
    has_grids = False
    try:
        for name, content in _NestedZipReader().files(path, path.name):
            if parsing.is_grid_file(name):
                grids.add(name, content)
                has_grids = True
            elif "r11010000020" in name.lower():
                tables |= dict([parsing.coefficient_table(name, content)])
            elif not has_grids:
                older.add(name, content)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise InputError(f"{path} cannot be read as a zip file: {error}") from None
    return tables if tables or has_grids else {"p1853": older.dataset(path)}


def import_files(paths: Sequence[str | os.PathLike[str]], expected: str | None = None) -> list[str]:
    """Import files and return the names of their maps. If any file is wrong, none is imported."""
    grids = parsing.RecentGrids()
    found = dict[str, xr.Dataset]()
    for path in paths:
        found |= _read(Path(path).expanduser(), grids)
    found |= grids.datasets()
    if not found:
        raise InputError("these files hold no whole map; give ITU's zip files as they are")
    if expected and list(found) != [expected]:
        raise InputError(f"the file holds {' and '.join(found)} instead")
    for name, dataset in found.items():
        cache.save(CATALOGUE[name], dataset, replace=True)
    return list(found)


def import_archive(path: str | os.PathLike[str], *more: str | os.PathLike[str]) -> xr.Dataset:
    """Add maps to the cache from files that were downloaded from ITU.

    These are the zip files of P.840-9 and P.2145 and the two tables of P.676-13, for
    `models="2025"`, and the zip file of P.1853-2, whose grids `models="2019"` then uses. If any
    file is wrong, none is imported.

    Parameters
    ----------
    path : str or path-like
        One of ITU's zip or text files.
    *more : str or path-like
        Further files. Give all the files of one map together.

    Returns
    -------
    xarray.Dataset
        The first of the imported maps, as `open_dataset` gives it.

    Examples
    --------
    >>> tx.maps.import_archive("R-REC-P.840Part01-0-202308-I!!ZIP-E.zip")  # doctest: +SKIP
    """
    return cache.open_dataset(import_files([path, *more])[0])
