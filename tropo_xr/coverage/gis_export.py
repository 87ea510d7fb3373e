"""Results as GeoTIFF, and as the areas or points of GeoJSON, GeoPackage and KML."""

import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import shapely
import shapely.geometry
import xarray as xr
from numpy.typing import ArrayLike
from shapely import Geometry

from ..base import gis
from ..base.arrays import Flags
from ..base.glossary import as_floats
from ..base.text import printable
from ..errors import InputError
from .features import GisFeature
from .outlines import RESTORE_OUTLINES, Outlines
from .payload import RESTORE_BEAMS, Payload
from .polygons import parts_of, union
from .shares import CellEdges, area_of_cells

GIS_FORMATS = {
    ".tif": "geotiff",
    ".tiff": "geotiff",
    ".geojson": "geojson",
    ".json": "geojson",
    ".kml": "kml",
    ".gpkg": "geopackage",
}
MAX_LAYERS = 1000
_GRID = ("lat", "lon")
_PRECISION = 1e-6  # degrees
_LONGEST_EDGE = 10.0  # degrees; readers disagree on the way that a long edge takes
_INFINITIES = {np.inf: "Infinity", -np.inf: "-Infinity"}  # JSON has no number for them
_COLOURS = ("b27200", "009fe6", "739e00", "a779cc", "e9b456", "005ed5")  # as KML's blue, green, red


def _json_value(value: np.ndarray) -> str | float | None:
    """One value as JSON holds it, with None for NaN and text for a time."""
    if value.dtype.kind in "Mm":
        return str(value)
    item = value.item()
    return None if item != item else item


def _layers(
    field: xr.DataArray, places: tuple[str, ...]
) -> Iterator[tuple[dict[str, Any], xr.DataArray]]:
    """Each layer of a field over its places, with its labels on the other dimensions."""
    others = [dim for dim in field.dims if dim not in places]
    count = int(np.prod([field.sizes[dim] for dim in others]))
    if not 0 < count <= MAX_LAYERS or not field.size:
        raise InputError(
            f"{field.name} has {count:,} layers along {', '.join(map(str, others))}, "
            f"and a GIS file takes 1 to {MAX_LAYERS:,}; choose with sel"
        )
    field = field.transpose(*others, *places).compute()
    for index in itertools.product(*(range(field.sizes[dim]) for dim in others)):
        labels = {
            str(dim): _json_value(np.asarray(field[dim].values[at]))
            for dim, at in zip(others, index, strict=True)
        }
        yield labels, field[index]


def _described(labels: dict[str, Any]) -> str:
    return ", ".join(f"{dim} {label}" for dim, label in labels.items())


def _check_grid(field: xr.DataArray, format: str) -> None:
    if not set(_GRID) <= set(field.dims) or min(field.sizes[dim] for dim in _GRID) < 2:
        raise InputError(
            f"{format} takes a grid of at least 2 by 2 cells on (lat, lon), and {field.name} is on "
            f"{dict(field.sizes)}"
        )


def write_geotiff(field: xr.DataArray, path: Path) -> None:
    """Write a grid with north up, and a band for each label of any other dimensions."""
    _check_grid(field, "GeoTIFF")
    if field.dtype.kind not in "fiub":
        raise InputError(f"GeoTIFF holds numbers; write {field.name} as GeoJSON or KML")
    gis.library("rioxarray", "GeoTIFF")
    field = field.assign_coords(lon=np.unwrap(field["lon"].values, period=360))
    field = field.sortby("lon").sortby("lat", ascending=False)
    for dim in _GRID:
        steps = np.diff(field[dim].values)
        if not np.allclose(steps, steps.mean(), rtol=1e-3):
            raise InputError(f"GeoTIFF needs even steps of {dim}; GeoJSON, KML and NetCDF do not")
    labels, bands = zip(*_layers(field, _GRID), strict=True)
    names = tuple(f"{field.name or 'values'} {_described(own)}".strip() for own in labels)
    kind = np.float32 if field.dtype == np.float32 else np.float64  # 99.999 needs its digits
    raster = xr.DataArray(
        np.stack([band.values for band in bands]).astype(kind),
        coords={"y": field["lat"].values, "x": field["lon"].values},
        dims=("band", "y", "x"),
        attrs={"long_name": names, "units": field.attrs.get("units", "")},
    )
    raster = raster.rio.write_crs("EPSG:4326").rio.write_nodata(np.nan)
    raster.rio.to_raster(path, driver="GTiff", compress="deflate")
    if units := str(field.attrs.get("units", "")):  # rioxarray writes them only as a tag
        with gis.library("rasterio", "GeoTIFF").open(path, "r+") as file:
            file.units = [units] * len(bands)


def _chosen_cells(
    layer: xr.DataArray, levels: ArrayLike | None
) -> Iterator[tuple[dict[str, Any], Flags]]:
    """The properties and the cells of each area: one for each name, or for each level."""
    name, values = str(layer.name or "value"), layer.values
    if values.dtype.kind in "OUT":
        for text in dict.fromkeys(values[values != ""].tolist()):
            yield {"name": text}, values == text
    elif values.dtype.kind == "b":
        yield {"name": name}, values
    elif levels is None:
        raise InputError(f"the areas of {name} need levels= (--levels), such as [99.5, 99.9]")
    else:
        units = str(layer.attrs.get("units", ""))
        for level in np.unique(as_floats("levels", levels)).tolist():
            if not np.isfinite(level):
                raise InputError(f"levels must be finite, not {level}")
            title = f"{name} ≥ {level:.10g} {units}".strip()
            yield {"name": title, "variable": name, "level": level, "units": units}, values >= level


def _areas(field: xr.DataArray, levels: ArrayLike | None) -> Iterator[GisFeature]:
    """The areas of a grid, made of whole cells and cut to the outlines of any regions."""
    _check_grid(field, "a file of areas")
    edges = CellEdges.around(field["lat"].values, field["lon"].values)
    for labels, layer in _layers(field, _GRID):
        outlines = Outlines.kept_in(layer)  # joined grids may have other regions in each layer
        for properties, chosen in _chosen_cells(layer, levels):
            area = area_of_cells(chosen, edges)
            if outlines:
                area = area & outlines.whole
            title = ", ".join(filter(None, [properties["name"], _described(labels)]))
            yield GisFeature(union([area]), labels | properties | {"name": title})


def _points(field: xr.DataArray) -> Iterator[GisFeature]:
    """A point for each site and layer, with its value."""
    for labels, layer in _layers(field, ("site",)):
        columns = (layer[name].values for name in ("site", "lat", "lon"))
        for at, (site, lat, lon) in enumerate(zip(*columns, strict=True)):
            value = {str(field.name or "value"): _json_value(np.asarray(layer.values[at]))}
            yield GisFeature(shapely.Point(lon, lat), {"name": str(site)} | labels | value)


def footprints(beams: xr.Dataset) -> list[GisFeature]:
    """Each beam's contours and its peak, with their levels."""
    payload = Payload.of(beams)
    lat, lon, peaks = (payload.numbers[name].tolist() for name in ("lat", "lon", "eirp"))
    points = [(at, peaks[at], shapely.Point(lon[at], lat[at])) for at in range(len(peaks))]
    features = []
    for at, level, shape in (*payload.contours(), *points):
        name, colour = payload.names[at], payload.texts["colour"][at]
        features.append(
            GisFeature(shape, {"name": name, "beam": name, "eirp": level, "colour": colour})
        )
    return features


def group_of(data: xr.Dataset | xr.DataArray) -> str | None:
    """The dimension of an answer by region or by beam, or None for any other result."""
    return next((dim for dim in ("region", "beam") if dim in data.dims), None)


def group_features(answers: xr.Dataset, dim: str) -> list[GisFeature]:
    """Each region's or beam's outline, with its answers."""
    shapes: dict[str, Geometry] = {}
    if dim == "region" and (outlines := Outlines.kept_in(answers)):
        shapes = outlines.areas
    elif dim == "beam" and (payload := Payload.kept_in(answers)):
        shapes = payload.footprints()
    if not shapes or not set(answers[dim].values) <= set(shapes):
        cure = RESTORE_OUTLINES if dim == "region" else RESTORE_BEAMS
        raise InputError(
            f"the {dim}s have no outlines; write their answers as CSV, as for links on sites, "
            f"which keep none. If drop_attrs or concat lost those of a grid, {cure}, and work out the answers again"
        )
    features = []
    for name in answers[dim].values:
        properties: dict[str, Any] = {"name": str(name)}
        for key, values in answers.sel({dim: name}).items():
            for labels, value in _layers(values, ()):
                properties[f"{key} {_described(labels)}".strip()] = _json_value(value.values)
        features.append(GisFeature(shapes[name], properties))
    return features


def features_in(field: xr.DataArray, levels: ArrayLike | None) -> list[GisFeature]:
    """A field as features: the points of sites, or the areas of a grid."""
    if all(name in field.coords and field[name].dims == ("site",) for name in ("site", *_GRID)):
        return list(_points(field))
    return list(_areas(field, levels))


def _as_written(shape: Geometry) -> Geometry:
    """Give an area short edges, rounded corners, and outer rings that run anticlockwise."""
    if shape.geom_type == "Point":
        return shapely.Point(shape.x - 360 * round(shape.x / 360), shape.y)
    rounded = shapely.set_precision(shapely.segmentize(shape, _LONGEST_EDGE), _PRECISION)
    return shapely.orient_polygons(shapely.MultiPolygon(parts_of(rounded, "Polygon")))


def write_geojson(features: list[GisFeature], path: Path) -> None:
    entries = [
        {
            "type": "Feature",
            "properties": {key: _INFINITIES.get(value, value) for key, value in own.items()},
            "geometry": shapely.geometry.mapping(_as_written(shape)),
        }
        for shape, own in features
    ]
    collection = {"type": "FeatureCollection", "features": entries}
    path.write_text(json.dumps(collection, ensure_ascii=False, allow_nan=False), encoding="utf-8")


def write_geopackage(features: list[GisFeature], path: Path) -> None:
    shapes = [_as_written(feature.shape) for feature in features]
    gis.write_geopackage(path, shapes, [feature.properties for feature in features])


def _add_text(parent: Element, route: str, text: object) -> None:
    """Add nested elements, such as "LineStyle/color", with text in the innermost."""
    for tag in route.split("/"):
        parent = SubElement(parent, tag)
    parent.text = printable(text)


def _coordinates(shape: Geometry) -> str:
    return " ".join(f"{lon:.6f},{lat:.6f}" for lon, lat in shapely.get_coordinates(shape))


def _add_placemark(document: Element, feature: GisFeature, colour: str) -> None:
    mark = SubElement(document, "Placemark")
    _add_text(mark, "name", feature.properties["name"])
    style = SubElement(mark, "Style")
    _add_text(style, "LineStyle/color", f"ff{colour}")
    _add_text(style, "PolyStyle/color", f"55{colour}")
    data = SubElement(mark, "ExtendedData")
    for key, value in feature.properties.items():
        if key != "name" and value is not None:
            _add_text(SubElement(data, "Data", name=printable(key)), "value", value)
    if feature.shape.geom_type == "Point":
        _add_text(mark, "Point/coordinates", _coordinates(_as_written(feature.shape)))
        return
    shapes = SubElement(mark, "MultiGeometry")
    for part in parts_of(_as_written(feature.shape), "Polygon"):
        polygon = SubElement(shapes, "Polygon")
        outer, *holes = shapely.get_rings(part)
        _add_text(polygon, "outerBoundaryIs/LinearRing/coordinates", _coordinates(outer))
        for hole in holes:
            _add_text(polygon, "innerBoundaryIs/LinearRing/coordinates", _coordinates(hole))


def write_kml(features: list[GisFeature], path: Path) -> None:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    for feature, colour in zip(features, itertools.cycle(_COLOURS)):
        _add_placemark(document, feature, colour)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


FEATURE_WRITERS = {"geojson": write_geojson, "kml": write_kml, "geopackage": write_geopackage}
