"""JSON records, GeoJSON and KML, as rows under a header."""

import itertools
import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from ..errors import InputError, InputWarning, warn
from .cells import MAX_COLUMNS, Sheet, cell_text, limited
from .geo_formats import (
    DEGREES_ON_WGS84,
    GeoJsonFeature,
    Placemark,
    geojson_features,
    is_geojson,
    kml_placemarks,
    kml_points,
    single_geometries,
)
from .headers import LINK_WORDS, recognise

Record = dict[str, Any]


class Feature(NamedTuple):
    kind: str  # of geometry
    points: list[Any]  # each should be a longitude, a latitude and maybe metres
    properties: Record

    @property
    def is_hop(self) -> bool:
        return self.kind == "LineString" and len(self.points) == 2


def _flat(record: Record, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _sheet(records: list[Record], source: str) -> Sheet:
    flat = [dict(_flat(record)) for record in records]
    header = list(dict.fromkeys(key for record in flat for key in record))
    if len(header) > MAX_COLUMNS:
        raise InputError(f"{source} has more than {MAX_COLUMNS} different keys")
    rows = (
        (number, [cell_text(record.get(key)) for key in header])
        for number, record in enumerate(flat, start=1)
    )
    return Sheet(source, limited(itertools.chain([(0, header)], rows), source), is_records=True)


def _points_or_hops(features: list[Feature], source: str) -> list[Feature]:
    """Each point by itself, or if there are none the lines of two points."""
    kept = [
        Feature("Point", [point], feature.properties)
        for feature in features
        if feature.kind in ("Point", "MultiPoint")
        for point in feature.points
    ]
    if kept:
        others = [feature.kind for feature in features if not feature.kind.endswith("Point")]
    else:
        kept = [feature for feature in features if feature.is_hop]
        others = [feature.kind for feature in features if not feature.is_hop]
    if not kept:
        raise InputError(f"{source} has no points, and no lines between two points")
    if others:
        warn(
            f"{source}: ignored {len(others)} of its features, such as a {others[0]}", InputWarning
        )
    return kept


def _keys(features: list[Feature]) -> set[str]:
    distinct = {id(feature.properties): feature.properties for feature in features}
    return {key for properties in distinct.values() for key in properties}


def _from_features(features: list[Feature], source: str) -> Sheet:
    kept = _points_or_hops(features, source)
    if len(_keys(features)) > MAX_COLUMNS:  # before each point gets its copy of them
        raise InputError(f"{source} has more than {MAX_COLUMNS} different keys")
    headings = [recognise(key, LINK_WORDS) for key in _keys(kept)]
    has_altitude = any(heading and heading.name == "altitude" for heading in headings)
    records = []
    for number, feature in enumerate(kept, start=1):
        record = dict(feature.properties)
        labels = (" a", " b") if feature.is_hop else ("",)
        for label, point in zip(labels, feature.points, strict=True):
            if not isinstance(point, list) or not 2 <= len(point) <= 4:
                raise InputError(
                    f"{source}, feature {number}: {point!r:.60} is not a longitude and a latitude"
                )
            record |= {f"geometry lon{label}": point[0], f"geometry lat{label}": point[1]}
            has_height = len(point) > 2 and point[2] != 0  # 0 is written for "on the ground"
            if has_height and not has_altitude and not feature.is_hop:
                record["altitude (m)"] = point[2]
        records.append(record)
    return _sheet(records, source)


def _from_geojson(feature: GeoJsonFeature, source: str) -> Feature:
    """The points of a single geometry, which must be in degrees on WGS 84."""
    for system in feature.systems:
        if not any(DEGREES_ON_WGS84.search(str(value)) for _, value in _flat({"crs": system})):
            raise InputError(
                f"{source} is in the reference system {system!r:.100}; "
                "export it in WGS 84 (EPSG:4326)"
            )
    properties = feature.properties if isinstance(feature.properties, dict) else {}
    if not feature.geometry:
        raise InputError(f"{source} has a feature without a geometry: {properties!r:.80}")
    kind, points = feature.geometry.get("type"), feature.geometry.get("coordinates")
    if not isinstance(points, list):
        raise InputError(f"{source} has a {kind} without coordinates")
    return Feature(str(kind), [points] if kind == "Point" else points, properties)


def _geojson_sheet(documents: list[Any], source: str) -> Sheet:
    features = [
        _from_geojson(single, source)
        for document in documents
        for feature in geojson_features(document)
        for single in single_geometries(feature)
    ]
    return _from_features(features, source)


def _has_position(record: Record) -> bool:
    headings = (recognise(key, LINK_WORDS) for key in record)
    return {"lat", "lon"} <= {heading.name for heading in headings if heading}


def _one_record_or_columns(document: Record) -> list[Record]:
    columns = {}
    for key, value in document.items():
        if isinstance(value, list):
            columns[key] = dict(enumerate(value))
        elif isinstance(value, dict):
            columns[key] = value
        else:
            return [document]
    labels = dict.fromkeys(label for column in columns.values() for label in column)
    return [{key: column.get(label) for key, column in columns.items()} for label in labels]


def _record_lists(document: Any, title: str = "") -> Iterator[tuple[str, list[Record]]]:
    """Every way in which a document holds a table, with the path to it."""
    values = list(document.values()) if isinstance(document, dict) else document
    if not isinstance(values, list) or not values:
        return
    if isinstance(document, list):
        if all(isinstance(value, dict) for value in values):
            yield title, values
        return
    if _has_position(document):
        yield title, _one_record_or_columns(document)
    elif isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        keys = [str(key) for key in document["columns"]]
        yield title, [dict(zip(keys, row, strict=True)) for row in document["data"]]
    elif all(isinstance(value, dict) and _has_position(dict(_flat(value))) for value in values):
        yield title, [{"label": key} | record for key, record in document.items()]
    else:
        for key, value in document.items():
            yield from _record_lists(value, f"{title}.{key}".lstrip("."))


def json_sheets(text: str, source: str) -> list[Sheet]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> Record:
        if len(record := dict(pairs)) < len(pairs):
            ((repeated, _),) = Counter(key for key, _ in pairs).most_common(1)
            raise InputError(f"{source} has the key {repeated!r} twice in one object")
        return record

    decoder = json.JSONDecoder(object_pairs_hook=without_repeats)
    documents = []
    at = 0
    try:
        while rest := re.compile(r"\S").search(text, at):  # JSON Lines has a document a line
            document, at = decoder.raw_decode(text, rest.start())
            documents.append(document)
        whole = documents[0] if len(documents) == 1 else documents
        items = whole if isinstance(whole, list) else [whole]
        if items and all(map(is_geojson, items)):
            return [_geojson_sheet(items, source)]
        tables = list(_record_lists(whole))
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{source} is not valid JSON, or not a table: {error}") from None
    if not tables:
        raise InputError(f"{source} holds neither a list of records nor GeoJSON")
    return [
        Sheet(source, _sheet(records, source).rows, title=title, is_records=True)
        for title, records in tables
    ]


def _from_placemark(mark: Placemark, source: str) -> Iterator[Feature]:
    """The points of each of a placemark's geometries. Those of a polygon are never needed."""
    shapes = [shape for shape in mark.shapes if shape.kind != "LinearRing"]
    if not shapes:
        yield Feature("Placemark without a position", [], mark.properties)
    for shape in shapes:
        text = "" if shape.kind == "Polygon" else shape.outlines[0]
        try:
            points = kml_points(text)
            is_bad_point = shape.kind == "Point" and len(points) != 1
            if is_bad_point or any(len(point) > 3 for point in points):
                raise ValueError
        except ValueError:
            raise InputError(
                f"{source}: {mark.properties['name']!r} has the coordinates {text.strip()!r:.60}"
            ) from None
        if not shape.has_altitudes:
            points = [point[:2] for point in points]
        yield Feature(shape.kind, points, mark.properties)


def kml_sheet(text: str, source: str) -> Sheet:
    marks = kml_placemarks(text, source)
    if not marks:
        raise InputError(f"{source} is XML without a KML Placemark; network links are not followed")
    features = [feature for mark in marks for feature in _from_placemark(mark, source)]
    return _from_features(features, source)
