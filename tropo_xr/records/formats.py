"""Opens the files of a climate record as Datasets, whatever their format.

A name may stand for several files, as a pattern or as a zip archive such as the CDS sends. Each
file is NetCDF, Zarr, one place's table, or a GeoTIFF, whose dates, quantity and units are mostly
in its name.
"""

import functools
import glob
import os
import re
import shutil
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from ..base import gis
from ..base.foreign import chunks_for, open_foreign
from ..base.text import split_part
from ..errors import InputError, InputWarning, warn
from ..tables.sources import TableSource
from .one_place import is_table, read_one_place
from .times import MONTH_NAMES

_DATA_SUFFIXES = (".nc", ".nc4", ".tif", ".tiff", ".csv")  # of the files taken from an archive
# Words of a name → the variable, and the units that WorldClim, CHIRPS and their like have
_QUANTITIES = {
    r"prec\w*|ppt|pr|prcp|rain\w*|chirps?": ("pr", "mm"),
    r"tavg|tmean|tas|temp\w*": ("tas", "degC"),
    r"tmax|tasmax": ("tasmax", "degC"),
    r"tmin|tasmin": ("tasmin", "degC"),
}
_KNOWN_MAKERS = re.compile(r"(?i)wc\d|worldclim|chirp")
_DATE = re.compile(
    r"(?<![\d-])((?:18|19|2[0-2])\d\d)[._-]?(0[1-9]|1[0-2])(?:[._-]?([0-3]\d))?(?!\d)"
)
_NO_DATA = -9999  # CHIRPS does not declare it


@dataclass(frozen=True)
class OpenedFile:
    """One file of a record, or a Dataset or DataArray that the user gave in its place."""

    name: str  # for messages
    dataset: xr.Dataset
    asked: str | None = None  # the variable that `FILE:VARIABLE` names
    is_zone_assumed: bool = False  # a table that names no time zone is taken to be in UTC


def open_files(entry: object) -> Iterator[OpenedFile]:
    """Open each file that one entry of a record stands for."""
    if isinstance(entry, xr.Dataset):
        yield OpenedFile("the Dataset", entry)
    elif isinstance(entry, xr.DataArray):
        name = str(entry.name or "values")
        yield OpenedFile("the DataArray", entry.to_dataset(name=name), asked=name)
    elif isinstance(entry, TableSource):
        yield _open_table(entry, Path(str(entry.source)).name, asked=None)
    elif isinstance(entry, str | os.PathLike):
        pattern, asked = split_part(entry)
        for path in _files_matching(pattern):
            yield _open_path(path, asked)
    else:
        raise InputError(
            "maps must be a dict such as {'monthly_rainfall': era5['tp']}, a Dataset or files, "
            f"not {entry!r:.40}"
        )


def _open_table(source: Path | TableSource, name: str, asked: str | None) -> OpenedFile:
    table = read_one_place(source)
    return OpenedFile(name, table.dataset, asked, is_zone_assumed=table.is_zone_assumed)


def _open_path(path: Path, asked: str | None) -> OpenedFile:
    if _is_geotiff(path):
        return OpenedFile(path.name, _open_geotiff(path, asked), asked)
    if is_table(path):
        return _open_table(path, path.name, asked)
    try:
        return OpenedFile(path.name, _open_netcdf_or_zarr(path), asked)
    except (OSError, ValueError):
        raise InputError(
            f"{path} cannot be read as NetCDF, Zarr or GeoTIFF; is it whole? Convert GRIB first"
        ) from None


def _open_netcdf_or_zarr(path: Path) -> xr.Dataset:
    with warnings.catch_warnings():
        # Times beyond 2262 become dates of another type, which serve as well.
        warnings.filterwarnings("ignore", "Unable to decode time axis")
        try:
            dataset = open_foreign(path)
        except ValueError:  # "months since", which we decode ourselves
            dataset = open_foreign(path, decode_times=False)
        if dataset.variables:
            return dataset
        engine = "zarr" if path.is_dir() else None
        groups = xr.open_groups(path.resolve(), engine=engine, chunks={})  # IMERG's "Grid"
    outer = [group for name, group in groups.items() if name.count("/") == 1 and group.data_vars]
    return outer[0] if len(outer) == 1 else dataset


# Patterns and archives


def _files_matching(pattern: Path) -> Iterator[Path]:
    """Yield the files of a path or a pattern, with each archive replaced by the files in it."""
    matches = [pattern]
    if not pattern.exists():
        matches = sorted(map(Path, glob.glob(str(pattern), recursive=True)))  # noqa: PTH207
    if not matches:
        raise InputError(f"{pattern} does not exist")
    for match in matches:
        status = match.stat()
        version = status.st_size, status.st_mtime_ns
        yield from _unpacked(match.resolve(), version) if _is_archive(match) else [match]


@functools.cache
def _scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """Return the folder for unpacked archives, which is removed when the process ends."""
    return tempfile.TemporaryDirectory(prefix="tropo-xr-")


@functools.cache
def _unpacked(path: Path, version: tuple[int, int]) -> list[Path]:
    """Unpack the data files of a zip archive, once for each `version` (size and time) of it.

    Each goes under its bare name into a folder of its own, so that none can land elsewhere.
    """
    files = []
    scratch = _scratch_folder().name
    try:
        with zipfile.ZipFile(path) as archive:
            wanted = [one for one in archive.infolist() if _is_data(one.filename)]
            if sum(one.file_size for one in wanted) > shutil.disk_usage(scratch).free:
                raise InputError(f"there is no room to unpack {path.name}; unzip it elsewhere")
            for entry in sorted(wanted, key=lambda one: one.filename):
                files.append(Path(tempfile.mkdtemp(dir=scratch), Path(entry.filename).name))
                with archive.open(entry) as source, files[-1].open("wb") as target:
                    shutil.copyfileobj(source, target)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{path.name} is a damaged zip file: {error}") from None
    if not files:
        raise InputError(
            f"{path.name} is a zip file without NetCDF, GeoTIFF or CSV; "
            "convert GRIB, or unzip a table of text"
        )
    return files


def _is_data(name: str) -> bool:
    return name.lower().endswith(_DATA_SUFFIXES) and not Path(name).name.startswith(".")


def _is_archive(path: Path) -> bool:
    if not path.is_file() or path.suffix.lower() in (".xlsx", ".xlsm"):
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PK\x03\x04"


# GeoTIFF


def _is_geotiff(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def _date_in(text: str) -> np.datetime64 | None:
    found = _DATE.findall(text)
    if len(found) != 1:
        return None
    year, month, day = found[0]
    try:
        return np.datetime64(f"{year}-{month}-{day or '01'}", "s")
    except ValueError:
        return None


def _month_in(text: str) -> int | None:
    words = re.findall(r"[a-z]+", text.lower())
    named = [at for at, name in enumerate(MONTH_NAMES, 1) if name in words or name[:3] in words]
    numbered = re.search(r"[_ .-](0?[1-9]|1[0-2])$|_(0[1-9]|1[0-2])_\d{4}-\d{4}", text)
    if len(named) == 1:
        return named[0]
    return int(numbered[1] or numbered[2]) if numbered else None


def _bands_as_times(bands: xr.DataArray, path: Path) -> xr.DataArray:
    """Label bands with dates or months, from their descriptions or else from the file's name."""
    titles = [str(title) for title in np.ravel(bands.attrs.get("long_name", ""))]
    for texts in (titles, [path.stem]):
        for dim, read in (("time", _date_in), ("month", _month_in)):
            labels = [read(text) for text in texts]
            if len(labels) == len(bands) and all(label is not None for label in labels):
                return bands.rename(band=dim).assign_coords({dim: labels})
    if len(bands) != 12:
        raise InputError(
            f"{path.name} needs twelve bands for the months, or a date or a month for each of its "
            f"{len(bands)}, as in prec_01.tif or rain_2020-01.tif"
        )
    return bands.rename(band="month")


def _quantity_in(text: str) -> tuple[str, str] | None:
    """Return the variable and the usual units that a word of the text stands for, if any."""
    words = re.findall(r"[a-z]+", text.lower())
    for pattern, quantity in _QUANTITIES.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return quantity
    return None


def _open_geotiff(path: Path, asked: str | None) -> xr.Dataset:
    """Open a GeoTIFF as one variable on times or months. `FILE:pr` or `FILE:tas` says which."""
    bands = gis.open_raster(path)
    quantity = _quantity_in(asked or f"{path.stem} {bands.attrs.get('long_name', '')}")
    units = str(np.ravel(bands.attrs.get("units", ""))[0])
    if quantity is None and not units:
        raise InputError(
            f"{path.name} does not say what it holds; name it as FILE:pr for mm or FILE:tas for °C"
        )
    name, usual_units = quantity or ("values", "")
    if not units and not asked and not _KNOWN_MAKERS.search(path.name):
        warn(f"GeoTIFF without units was read as {usual_units}", InputWarning)
    data = _bands_as_times(bands.chunk(chunks_for(bands.variable)), path)
    data = data.where(data != _NO_DATA).drop_attrs(deep=False)
    return data.assign_attrs(units=units or usual_units).to_dataset(name=asked or name)
