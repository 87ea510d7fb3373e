"""Reading and writing through GDAL and PROJ, which come with the extra `gis`.

This covers vector layers, rasters, and reference systems other than WGS 84. The libraries are
imported on first use, so that the rest of the package works without them.
"""

import importlib
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import shapely
import xarray as xr
from shapely import Geometry

from ..errors import InputError
from .arrays import Floats

INSTALL = 'pip install ".[gis]" in a clone of tropo-xr, or pip install rioxarray pyogrio'
LAYER_SUFFIXES = (".shp", ".gpkg", ".zip", ".fgb", ".topojson")
RASTER_SUFFIXES = (".tif", ".tiff", ".asc", ".bil")
GEOGRAPHIC = ("GEOGCS", "GEOGCRS")  # how the WKT of a system in angles begins
# WKT of WGS 84, or of a system within a few metres of it, which is known without PROJ.
_PLAIN_DEGREES = re.compile(
    r'GEOGCR?S\["(WGS 84|GCS_WGS_1984|NAD83|ETRS89|GDA94)",'
    r'(?!.*(DERIVINGCONVERSION|EXTENSION)).*PRIMEM\["Greenwich".*UNIT\["[Dd]egree',
    re.DOTALL,
)
_NEGLIGIBLE_SHIFT = 0.01  # of a pixel


class VectorLayer(NamedTuple):
    """The shapes of one layer of a shapefile or a GeoPackage, each with its properties."""

    shapes: list[Geometry | None]
    properties: list[dict[str, Any]]
    system: str | None  # of reference, if the file states one


def library(name: str, purpose: str) -> ModuleType:
    """Import a library of the extra `gis`, or say that `purpose` needs it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"{purpose} needs the extra 'gis': {INSTALL}") from None


def to_degrees(system: object, source: str) -> Callable[[Floats, Floats], tuple[Floats, Floats]]:
    """The function from x and y in a reference system to longitude and latitude on WGS 84."""
    return _transformer(system, "EPSG:4326", source)


def from_degrees(system: object, source: str) -> Callable[[Floats, Floats], tuple[Floats, Floats]]:
    """The function from longitude and latitude on WGS 84 to x and y in a reference system."""
    return _transformer("EPSG:4326", system, source)


def _transformer(
    start: object, end: object, source: str
) -> Callable[[Floats, Floats], tuple[Floats, Floats]]:
    pyproj = library("pyproj", f"{source} is not in degrees on WGS 84, and converting it")
    try:
        return pyproj.Transformer.from_crs(start, end, always_xy=True).transform
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"{source} is in an unknown reference system; export it in WGS 84 (EPSG:4326)"
        ) from None


def layer_names(path: Path) -> list[str]:
    """The names of a file's layers that have geometries."""
    pyogrio = library("pyogrio", f"reading {path.name}")
    try:
        return [str(name) for name, kind in pyogrio.list_layers(path.resolve()) if kind]
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        reason = str(error).replace(str(path.resolve()), path.name)
        if path.suffix.lower() == ".shp":
            reason += "; a shapefile needs its .shx, .dbf and .prj beside it"
        raise InputError(f"{path.name} cannot be read: {reason}") from None


def read_layer(path: Path, layer: str) -> VectorLayer:
    """Read one layer of a vector file, without heights."""
    pyogrio = library("pyogrio", f"reading {path.name}")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # GDAL's remarks on winding orders
            meta, _, packed, columns = pyogrio.raw.read(path.resolve(), layer=layer, force_2d=True)
        shapes = list(shapely.from_wkb(packed, on_invalid="fix"))
    except (RuntimeError, UnicodeDecodeError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{path.name} is damaged: {error}") from None
    fields = {name: column.tolist() for name, column in zip(meta["fields"], columns, strict=True)}
    properties = [{name: fields[name][row] for name in fields} for row in range(len(shapes))]
    return VectorLayer(shapes, properties, meta["crs"])


def _column(values: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """The values of one property in a type that GDAL writes, and which of them are missing."""
    is_missing = np.array([value is None for value in values])
    known = np.array([value for value in values if value is not None])
    if known.dtype.kind not in "fiub":
        return np.array([None if v is None else str(v) for v in values], object), is_missing
    column = np.zeros(len(values), known.dtype)
    column[~is_missing] = known
    return column, is_missing


def _unused(name: str, taken: list[str]) -> str:
    """A column's name, lengthened until it differs from the others by more than its case."""
    while name.lower() in map(str.lower, taken):
        name += "_"
    return name


def write_geopackage(path: Path, shapes: list[Geometry], properties: list[dict[str, Any]]) -> None:
    """Write shapes in degrees on WGS 84, with their properties, as the one layer `features`."""
    pyogrio = library("pyogrio", "GeoPackage")
    keys = list(dict.fromkeys(key for own in properties for key in own))
    columns, masks = zip(*(_column([own.get(k) for own in properties]) for k in keys), strict=True)
    names: list[str] = []
    for key in keys:
        names.append(_unused(key, names))
    kinds = {shape.geom_type for shape in shapes}
    try:
        pyogrio.raw.write(
            str(path.resolve()),
            shapely.to_wkb(shapes),
            list(columns),
            names,
            field_mask=list(masks),
            layer="features",
            driver="GPKG",
            geometry_type=kinds.pop() if len(kinds) == 1 else "Unknown",
            crs="EPSG:4326",
            layer_options={"FID": _unused("fid", names), "GEOMETRY_NAME": _unused("geom", names)},
        )
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise OSError(f"the GeoPackage cannot be written: {error}") from None


def open_raster(path: Path) -> xr.DataArray:
    """Open a raster lazily on (band, y, x), with NaN where it has no data."""
    rioxarray = library("rioxarray", f"reading {path.name}")
    rasterio = library("rasterio", f"reading {path.name}")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", rasterio.errors.NotGeoreferencedWarning)
            raster = rioxarray.open_rasterio(path.resolve(), mask_and_scale=True, cache=False)
    except rasterio.errors.NotGeoreferencedWarning:
        raise InputError(f"{path.name} does not say where its pixels lie") from None
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{path.name} cannot be read as a raster: {error}") from None
    if not {"x", "y"} <= set(raster.indexes):
        raise InputError(f"{path.name} is rotated; warp it so that north is up")
    if isinstance(units := raster.attrs.get("units"), tuple) and len(set(units)) == 1:
        raster.attrs["units"] = units[0]  # GDAL has one for each band
    return raster


def system_of(raster: xr.DataArray) -> str | None:
    """The reference system that a raster's coordinates state as WKT, after CF or rioxarray."""
    for coordinate in raster.coords.values():
        if text := coordinate.attrs.get("crs_wkt") or coordinate.attrs.get("spatial_ref"):
            return str(text)
    return None


def system_to_convert(raster: xr.DataArray, x: Floats, y: Floats, source: str) -> str | None:
    """The reference system of a raster with the axes `x` and `y`, or None if they are on WGS 84.

    Being in degrees is not enough, since a system may have a rotated pole, another prime meridian
    or another datum. It counts as WGS 84 if converting moves no pixel by a hundredth of its size.
    """
    system = system_of(raster) or _rotated_pole(raster, source)
    if system is None or _PLAIN_DEGREES.match(system):
        return None
    if not system.startswith(GEOGRAPHIC):
        return system
    x, y = (np.asarray(axis, float) for axis in (x, y))
    pixel = min(np.abs(np.diff(axis)).min(initial=1) for axis in (x, y))
    x, y = np.meshgrid(*(np.linspace(axis.min(), axis.max(), 7)[1:-1] for axis in (x, y)))
    lon, lat = to_degrees(system, source)(x, y)
    if not np.isfinite(lon + lat).all():
        return system
    shift = np.hypot((lon - x + 180) % 360 - 180, lat - y).max()
    return system if shift > _NEGLIGIBLE_SHIFT * pixel else None


def _rotated_pole(raster: xr.DataArray, source: str) -> str | None:
    """The WKT of a rotated pole that is stated only by CF's attributes, as in regional models."""
    for coordinate in raster.coords.values():
        if coordinate.attrs.get("grid_mapping_name") == "rotated_latitude_longitude":
            pyproj = library("pyproj", f"{source} has a rotated pole, and converting it")
            try:
                return str(pyproj.CRS.from_cf(coordinate.attrs).to_wkt())
            except (KeyError, pyproj.exceptions.CRSError):
                raise InputError(f"{source} has a rotated pole, and does not say where") from None
    return None


def are_degrees(lon: Floats, lat: Floats) -> bool:
    """Whether coordinates can be degrees. A cell's centre may lie a rounding beyond the pole."""
    return bool((np.abs(lat) <= 90.001).all() and (np.abs(lon) <= 360.001).all())
