"""The one parser of GeoJSON and the one of KML, for tables of links and for regions and beams.

The parsers find each feature's properties and geometries, and judge nothing. A table ignores a
broken polygon that a region must refuse, so each reader checks only the geometries that it uses.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from ..base.text import outermost, parse_xml

DEGREES_ON_WGS84 = re.compile(r"(?i)CRS:*8[34]$|EPSG\D*(?:[\d.]*:)?(4326|4979|4269|4258|4283)$")
_KML_SHAPES = ("Point", "LineString", "Polygon", "Track")
_DEEPEST_FOLDER = 20


class GeoJsonFeature(NamedTuple):
    """A feature of a GeoJSON document, or a geometry that stands by itself."""

    properties: Any  # a dict, unless the file is at fault
    geometry: Mapping[str, Any] | None  # None if it is null, and empty if it is left out
    systems: tuple[Any, ...]  # each `crs` that is stated around the geometry, outermost first


class KmlShape(NamedTuple):
    """A geometry of a placemark, with its coordinates still as text for `kml_points`."""

    kind: str  # its tag, such as "Point", "LineString", "LinearRing" or "Polygon"
    outlines: list[str]  # exactly one, unless a polygon is at fault
    holes: list[str]
    has_altitudes: bool  # whether its third numbers are metres above the sea


class Placemark(NamedTuple):
    """A feature of a KML document. Its properties always include a `name`."""

    properties: dict[str, str]
    shapes: list[KmlShape]
    folders: tuple[str, ...]  # the names of those around it, outermost first


def is_geojson(item: object) -> bool:
    """Whether an object is a GeoJSON collection, feature or geometry."""
    return (
        isinstance(item, Mapping)
        and "type" in item
        and bool({"features", "geometry", "coordinates"} & set(item))
    )


def geojson_features(document: Any) -> Iterator[GeoJsonFeature]:
    """Each feature of a decoded GeoJSON document. A collection without features is a KeyError."""
    return _features_within(document, {}, ())


def _features_within(
    item: Any, properties: Any, systems: tuple[Any, ...]
) -> Iterator[GeoJsonFeature]:
    if not isinstance(item, Mapping):
        yield GeoJsonFeature(properties, {}, systems)
        return
    if item.get("crs"):
        systems = (*systems, item["crs"])
    kind = str(item.get("type")).strip().lower()
    if kind == "featurecollection":
        for member in item["features"] or []:
            yield from _features_within(member, properties, systems)
    elif kind == "feature":
        properties = item.get("properties") or {}
        if (geometry := item.get("geometry", {})) is None:
            yield GeoJsonFeature(properties, None, systems)
        else:
            yield from _features_within(geometry, properties, systems)
    else:
        yield GeoJsonFeature(properties, item, systems)


def single_geometries(feature: GeoJsonFeature) -> Iterator[GeoJsonFeature]:
    """The feature itself, or one for each member of its GeometryCollection."""
    geometry = feature.geometry
    if not geometry or geometry.get("type") != "GeometryCollection":
        yield feature
        return
    for member in geometry.get("geometries") or []:
        for inner in _features_within(member, feature.properties, feature.systems):
            yield from single_geometries(inner)


def kml_placemarks(text: str, source: str) -> list[Placemark]:
    """Each placemark of a KML document, in whichever folder it lies."""
    root = parse_xml(text, source)
    folders = _kml_folders(root)
    return [
        Placemark(_kml_properties(mark), list(_kml_shapes(mark)), folders.get(mark, ()))
        for mark in outermost(root, "Placemark", source)
    ]


def _kml_folders(root: Element) -> dict[Element, tuple[str, ...]]:
    """The names of the folders around each element. Namesakes in one folder are numbered."""
    around: dict[Element, tuple[str, ...]] = {root: ()}
    for parent in root.iter():
        if parent not in around or parent.tag.endswith("Placemark"):
            continue
        seen: Counter[str] = Counter()
        for child in parent:
            around[child] = around[parent]
            if child.tag.endswith(("Folder", "Document")) and len(around[parent]) < _DEEPEST_FOLDER:
                name = (child.findtext("{*}name") or "").strip() or "folder"
                seen[name] += 1
                around[child] += (name if seen[name] == 1 else f"{name} ({seen[name]})",)
    return around


def kml_points(coordinates: str, axes: int | None = None) -> list[list[float]]:
    """The numbers of each point, or only its first `axes`. Any other text is a ValueError."""
    return [[float(number) for number in point.split(",")[:axes]] for point in coordinates.split()]


def _kml_properties(mark: Element) -> dict[str, str]:
    properties = {"name": (mark.findtext("{*}name") or "").strip()}
    for data in (*mark.iterfind(".//{*}Data"), *mark.iterfind(".//{*}SimpleData")):
        key = data.findtext("{*}displayName") or data.get("name", "")
        value = data.findtext("{*}value") or data.text or ""
        if key.lower() != "name":
            properties[key] = value
        elif not properties["name"]:
            properties["name"] = value
    return properties


def _kml_coordinates(element: Element) -> str:
    """The coordinates within an element, without the spaces that people put around commas."""
    return re.sub(r"\s*,\s*", ",", element.findtext(".//{*}coordinates") or "")


def _kml_shapes(mark: Element) -> Iterator[KmlShape]:
    """A placemark's geometries in their order, and then the rings that belong to no polygon."""
    shapes = [element for element in mark.iter() if element.tag.endswith(_KML_SHAPES)]
    shapes += [*mark.iterfind("{*}LinearRing"), *mark.iterfind("{*}MultiGeometry/{*}LinearRing")]
    for shape in shapes:
        kind = shape.tag.rpartition("}")[2]
        outlines = shape.findall("{*}outerBoundaryIs") if kind == "Polygon" else [shape]
        holes = shape.findall("{*}innerBoundaryIs/{*}LinearRing")
        yield KmlShape(
            kind=kind,
            outlines=[_kml_coordinates(outline) for outline in outlines],
            holes=[_kml_coordinates(hole) for hole in holes],
            has_altitudes=(shape.findtext("{*}altitudeMode") or "").strip() == "absolute",
        )
