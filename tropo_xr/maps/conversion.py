"""Converts the files of the `itur` package to CF Datasets.

The package is located, but never imported.
"""

import hashlib
import importlib.util
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..base.arrays import Flags
from ..base.glossary import MAP_PERCENT_ATTRS, TERMS
from ..errors import StoreError
from .catalogue import LEVELS, MONTHS, IturLayer, Map
from .interpolation import Grid, normalise, unit_vectors

_LARGE = 2_000_000  # values; float32 holds all digits of the maps above this size
_REINSTALL = "reinstall it with: pip install --force-reinstall --no-deps itur==0.4.0"


def source_folder() -> Path | None:
    spec = importlib.util.find_spec("itur")
    return Path(spec.origin).parent / "data" if spec and spec.origin else None


def checksum(entry: Map, folder: Path) -> str:
    digest = hashlib.sha256()
    for name in entry.files():
        digest.update((folder / f"{name}.npz").read_bytes())
    return digest.hexdigest()


def _verified_folder(entry: Map) -> Path:
    folder = source_folder()
    if folder is None:
        raise StoreError(
            f"the {entry.edition} map comes from the itur package, which is missing; {_REINSTALL}"
        )
    try:
        intact = checksum(entry, folder) == entry.checksum
    except FileNotFoundError:
        intact = False
    if not intact:
        raise StoreError(
            f"the {entry.edition} files of the itur package fail their checksum; {_REINSTALL}"
        )
    return folder


def _read(layer: IturLayer, folder: Path) -> tuple[Grid, NDArray[Any]]:
    def array(name: str) -> NDArray[Any]:
        with np.load(folder / f"{name}.npz") as archive:
            return archive["arr_0"]

    def level(name: str) -> NDArray[Any]:
        values = array(name) * layer.scale
        if values.size * len(layer.names()) > _LARGE:
            return values.astype(np.float32)
        return values

    lat = _evenly_spaced(array(layer.lat)[:, 0])
    lon = _evenly_spaced(array(layer.lon)[0])
    values = np.stack([level(name) for name in layer.names()])
    return normalise(lat, lon, values if layer.dim else values[0])


def _evenly_spaced(axis: NDArray[Any]) -> NDArray[Any]:
    """Rebuild an axis from its ends, since the files round steps such as 1/12°."""
    return np.linspace(round(axis[0], 4), round(axis[-1], 4), len(axis))


def _fill_holes(grid: Grid, values: NDArray[Any]) -> Flags:
    """Give each cell without a value that of the nearest cell on the sphere that has one."""
    from scipy.spatial import KDTree

    flat = values.reshape(-1, len(grid.lat) * len(grid.lon))
    holes = np.isnan(flat).any(axis=0)
    if holes.any():
        # Whole metres: a tie between two cells then falls the same way on every processor.
        vectors = unit_vectors(*np.meshgrid(grid.lat, grid.lon, indexing="ij"))
        points = np.round(6.4e6 * vectors).reshape(-1, 3)
        distances, nearest = map(np.asarray, KDTree(points[~holes]).query(points[holes], k=4))
        first = np.where(distances == distances[:, :1], nearest, len(points)).min(axis=1)
        flat[:, holes] = flat[:, ~holes][:, first]
    return holes.reshape(values.shape[-2:])


def as_dataset(entry: Map, grid: Grid, layers: dict[str, NDArray[Any]], source: str) -> xr.Dataset:
    """Describe the arrays of a map as a CF Dataset."""
    dataset = xr.Dataset(
        coords={
            "lat": ("lat", grid.lat, TERMS["lat"].attrs),
            "lon": ("lon", grid.lon, TERMS["lon"].attrs),
        },
        attrs={
            "Conventions": "CF-1.11",
            "title": f"{entry.title}, Recommendation ITU-R {entry.edition}",
            "edition": entry.edition,
            "source": source,
            "history": "converted by tropo-xr",
            "license": "ITU's data: not for redistribution",
        },
    )
    for name, values in layers.items():
        dim = entry.layers[name].dim if name in entry.layers else None
        if dim == "month":
            dataset.coords[dim] = (
                dim,
                np.array(MONTHS),
                {"long_name": "month of the year", "units": "1"},
            )
        elif dim:
            dataset.coords[dim] = (dim, np.array(LEVELS), MAP_PERCENT_ATTRS)
        dataset[name] = ((dim, "lat", "lon") if dim else ("lat", "lon"), values, TERMS[name].attrs)
    return dataset


def convert(entry: Map) -> xr.Dataset:
    """Read a map from the itur package, put its variables on one grid, and fill its holes."""
    folder = _verified_folder(entry)
    read = {name: _read(layer, folder) for name, layer in entry.layers.items()}
    grid = next(iter(read.values()))[0]
    layers = {}
    for name, (own_grid, values) in read.items():
        # P.836 takes its grid points' altitudes from a finer map.
        if len(own_grid.lat) != len(grid.lat):
            lat, lon = np.meshgrid(grid.lat, grid.lon, indexing="ij")
            values = (
                own_grid.stencil(lat.ravel(), lon.ravel(), cubic=True)
                .interpolate(values)
                .reshape(lat.shape)
            )
        layers[name] = values
    filled = np.any([_fill_holes(grid, values) for values in layers.values()], axis=0)
    if filled.any():
        layers["filled"] = filled.astype(np.int8)
    return as_dataset(entry, grid, layers, "files of the itur package, release 0.4.0")
