"""JSON records, GeoJSON and KML, as rows under a header."""

import itertools
import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

from ..base.text import outermost, parse_xml
from ..errors import InputError, InputWarning, warn
from .cells import MAX_COLUMNS, Sheet, cell_text, limited
from .headers import LINK_WORDS, recognise

Record = dict[str, Any]
Feature = tuple[
    str, list[Any], Record
]  # the kind of geometry, its points as (lon, lat, maybe metres), the properties
_DEGREES_ON_WGS84 = re.compile(r"(?i)CRS:*8[34]$|EPSG\D*(?:[\d.]*:)?(4326|4979|4269|4258|4283)$")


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


def _is_hop(kind: str, points: list[Any]) -> bool:
    return kind == "LineString" and len(points) == 2


def _from_features(features: list[Feature], source: str) -> Sheet:
    """The points, or if there are none the lines of two points, as hops."""
    points = [
        (f[1][at : at + 1], f[2])
        for f in features
        if f[0] in ("Point", "MultiPoint")
        for at in range(len(f[1]))
    ]
    kept = points or [
        (ends, properties) for kind, ends, properties in features if _is_hop(kind, ends)
    ]
    if not kept:
        raise InputError(f"{source} has no points, and no lines between two points")
    if others := [
        kind
        for kind, ends, _ in features
        if not (kind.endswith("Point") if points else _is_hop(kind, ends))
    ]:
        warn(
            f"{source}: ignored {len(others)} of its features, such as a {others[0]}", InputWarning
        )
    keys = {
        key
        for _, _, properties in {id(feature[2]): feature for feature in features}.values()
        for key in properties
    }
    if len(keys) > MAX_COLUMNS:  # before each point gets its copy of them
        raise InputError(f"{source} has more than {MAX_COLUMNS} different keys")
    headings = [
        recognise(key, LINK_WORDS) for key in {key for _, properties in kept for key in properties}
    ]
    has_altitude = any(heading and heading.name == "altitude" for heading in headings)
    records = []
    for number, (ends, properties) in enumerate(kept, start=1):
        record = dict(properties)
        for label, point in zip(("",) if points else (" a", " b"), ends, strict=True):
            if not isinstance(point, list) or not 2 <= len(point) <= 4:
                raise InputError(
                    f"{source}, feature {number}: {point!r:.60} is not a longitude and a latitude"
                )
            record |= {f"geometry lon{label}": point[0], f"geometry lat{label}": point[1]}
            if (
                points and not has_altitude and len(point) > 2 and point[2] != 0
            ):  # 0 is written for "on the ground"
                record["altitude (m)"] = point[2]
        records.append(record)
    return _sheet(records, source)


def _geojson_features(item: Any, properties: Record, source: str) -> Iterator[Feature]:
    if not isinstance(item, dict):
        raise InputError(f"{source} has a feature without a geometry: {properties!r:.80}")
    if (system := item.get("crs")) and not any(
        _DEGREES_ON_WGS84.search(str(v)) for _, v in _flat({"crs": system})
    ):
        raise InputError(
            f"{source} is in the reference system {system!r:.100}; export it in WGS 84 (EPSG:4326)"
        )
    kind = item.get("type")
    if kind == "Feature":
        own = item.get("properties") or {}
        yield from _geojson_features(
            item.get("geometry"), own if isinstance(own, dict) else {}, source
        )
    elif kind in ("FeatureCollection", "GeometryCollection"):
        for inner in item.get("features") or item.get("geometries") or []:
            yield from _geojson_features(inner, properties, source)
    elif not isinstance(points := item.get("coordinates"), list):
        raise InputError(f"{source} has a {kind} without coordinates")
    else:
        yield str(kind), [points] if kind == "Point" else points, properties


def _is_geojson(item: Any) -> bool:
    return (
        isinstance(item, dict)
        and "type" in item
        and bool({"features", "geometry", "coordinates"} & set(item))
    )


def _has_position(record: Record) -> bool:
    return {"lat", "lon"} <= {
        heading.name for key in record if (heading := recognise(key, LINK_WORDS))
    }


def _record_lists(document: Any, title: str = "") -> Iterator[tuple[str, list[Record]]]:
    """Every way in which a document holds a table, with the path to it."""
    values = list(document.values()) if isinstance(document, dict) else document
    if not isinstance(values, list) or not values:
        return
    if isinstance(document, list):
        if all(isinstance(value, dict) for value in values):
            yield title, values
        return
    if _has_position(document):  # one record, or one key for each column
        columns = [dict(enumerate(value)) if isinstance(value, list) else value for value in values]
        if all(isinstance(column, dict) for column in columns):
            labels = dict.fromkeys(label for column in columns for label in column)
            yield (
                title,
                [
                    {key: c.get(label) for key, c in zip(document, columns, strict=True)}
                    for label in labels
                ],
            )
        else:
            yield title, [document]
    elif isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        yield (
            title,
            [
                dict(zip(map(str, document["columns"]), row, strict=True))
                for row in document["data"]
            ],
        )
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

    decoder, documents, at = json.JSONDecoder(object_pairs_hook=without_repeats), [], 0
    try:
        while rest := re.compile(r"\S").search(text, at):  # JSON Lines has a document a line
            document, at = decoder.raw_decode(text, rest.start())
            documents.append(document)
        whole = documents[0] if len(documents) == 1 else documents
        items = whole if isinstance(whole, list) else [whole]
        if items and all(map(_is_geojson, items)):
            return [
                _from_features(
                    [f for item in items for f in _geojson_features(item, {}, source)], source
                )
            ]
        tables = list(_record_lists(whole))
    except InputError:
        raise
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{source} is not valid JSON, or not a table: {error}") from None
    if not tables:
        raise InputError(f"{source} holds neither a list of records nor GeoJSON")
    return [
        Sheet(source, _sheet(records, source).rows, title=title, is_records=True)
        for title, records in tables
    ]


def _kml_features(mark: Element, source: str) -> Iterator[Feature]:
    properties: Record = {"name": (mark.findtext("{*}name") or "").strip()}
    for data in (*mark.iterfind(".//{*}Data"), *mark.iterfind(".//{*}SimpleData")):
        key = data.findtext("{*}displayName") or data.get("name", "")
        if key.lower() != "name" or not properties["name"]:
            properties["name" if key.lower() == "name" else key] = (
                data.findtext("{*}value") or data.text or ""
            )
    shapes = [
        shape
        for shape in mark.iter()
        if shape.tag.endswith(("Point", "LineString", "Polygon", "Track"))
    ]
    if not shapes:
        yield "Placemark without a position", [], properties
    for shape in shapes:
        text = re.sub(r"\s*,\s*", ",", shape.findtext("{*}coordinates") or "")
        try:
            points = [[float(number) for number in point.split(",")] for point in text.split()]
        except ValueError:
            raise InputError(
                f"{source}: {properties['name']!r} has the coordinates {text.strip()!r:.60}"
            ) from None
        kind = shape.tag.rpartition("}")[2]
        if any(len(point) > 3 for point in points) or (kind == "Point" and len(points) != 1):
            raise InputError(
                f"{source}: {properties['name']!r} has the coordinates {text.strip()!r:.60}"
            )
        above_sea = (shape.findtext("{*}altitudeMode") or "").strip() == "absolute"
        yield kind, [point[: 3 if above_sea else 2] for point in points], properties


def kml_sheet(text: str, source: str) -> Sheet:
    marks = outermost(parse_xml(text, source), "Placemark", source)
    if not marks:
        raise InputError(f"{source} is XML without a KML Placemark; network links are not followed")
    return _from_features(
        [feature for mark in marks for feature in _kml_features(mark, source)], source
    )
