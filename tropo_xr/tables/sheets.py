"""From a file or a DataFrame to rows of text cells.

`open_sheets` tells the format from the content: delimited text, a workbook, JSON records, GeoJSON,
KML or KMZ. It gives a `Sheet` for each way to read the source, among which `layout` chooses.
"""

import csv
import io
import itertools
import json
import os
import re
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from ..base.files import read_small_file
from ..base.text import decode
from ..errors import InputError, InputWarning, warn
from .cells import MAX_COLUMNS, Row, Sheet, cell_text, limited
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

_JsonRecord = dict[str, Any]

MAX_UNPACKED_BYTES = 300_000_000
READ_FROM = "tropo_xr_source"  # the attribute of a DataFrame that names its file, for messages
_DATE_AND_TIME = r"(?:\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}|\d\d? [A-Za-z]{3} \d{4}) +\d\d?:\d\d\S*"
_SPACED = [  # the delimiter, and a cell
    ("  ", r"\S+(?: \S+)*"),  # columns that are lined up may hold single spaces
    (" ", r"\S+"),
    # A date with its time, or a title with its unit
    (" ", rf"{_DATE_AND_TIME}|\S+(?: [(\[][^\s)\]]*[)\]])?"),
]
PlainSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame


class _PointFeature(NamedTuple):
    """One geometry of GeoJSON or KML, whose points become a row's coordinates."""

    kind: str  # of geometry
    points: list[Any]  # each should be a longitude, a latitude and maybe metres
    properties: _JsonRecord

    @property
    def is_hop(self) -> bool:
        return self.kind == "LineString" and len(self.points) == 2


def _flattened(record: _JsonRecord, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The values of a nested record, under keys such as "site.lat"."""
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _records_sheet(records: list[_JsonRecord], source: str) -> Sheet:
    """A sheet with a row for each record, under a header of all their keys."""
    flat = [dict(_flattened(record)) for record in records]
    header = list(dict.fromkeys(key for record in flat for key in record))
    if len(header) > MAX_COLUMNS:
        raise InputError(f"{source} has more than {MAX_COLUMNS} different keys")
    rows = (
        (number, [cell_text(record.get(key)) for key in header])
        for number, record in enumerate(flat, start=1)
    )
    return Sheet(source, limited(itertools.chain([(0, header)], rows), source), is_records=True)


def _points_or_hops(features: list[_PointFeature], source: str) -> list[_PointFeature]:
    """Each point as a feature of its own or, if there are none, the lines of two points."""
    kept = [
        _PointFeature("Point", [point], feature.properties)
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


def _property_names(features: list[_PointFeature]) -> set[str]:
    distinct = {id(feature.properties): feature.properties for feature in features}
    return {key for properties in distinct.values() for key in properties}


def _features_sheet(features: list[_PointFeature], source: str) -> Sheet:
    """A sheet with a row for each point or hop, with its properties and coordinates."""
    kept = _points_or_hops(features, source)
    if len(_property_names(features)) > MAX_COLUMNS:  # before each point gets its copy of them
        raise InputError(f"{source} has more than {MAX_COLUMNS} different keys")
    headings = [recognise(key, LINK_WORDS) for key in _property_names(kept)]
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
    return _records_sheet(records, source)


def _from_geojson(feature: GeoJsonFeature, source: str) -> _PointFeature:
    """The points of a single geometry, which must be in degrees on WGS 84."""
    for system in feature.systems:
        if not any(DEGREES_ON_WGS84.search(str(value)) for _, value in _flattened({"crs": system})):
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
    return _PointFeature(str(kind), [points] if kind == "Point" else points, properties)


def _geojson_sheet(documents: list[Any], source: str) -> Sheet:
    features = [
        _from_geojson(single, source)
        for document in documents
        for feature in geojson_features(document)
        for single in single_geometries(feature)
    ]
    return _features_sheet(features, source)


def _has_position(record: _JsonRecord) -> bool:
    headings = (recognise(key, LINK_WORDS) for key in record)
    return {"lat", "lon"} <= {heading.name for heading in headings if heading}


def _one_record_or_columns(document: _JsonRecord) -> list[_JsonRecord]:
    """The records of a JSON object, which is either one record or a dict of columns."""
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


def _record_lists(document: Any, title: str = "") -> Iterator[tuple[str, list[_JsonRecord]]]:
    """Every table that a JSON document holds, with the path of keys to it."""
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
    elif all(
        isinstance(value, dict) and _has_position(dict(_flattened(value))) for value in values
    ):
        yield title, [{"label": key} | record for key, record in document.items()]
    else:
        for key, value in document.items():
            yield from _record_lists(value, f"{title}.{key}".lstrip("."))


def _json_sheets(text: str, source: str) -> list[Sheet]:
    """The tables of JSON, JSON Lines or GeoJSON."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> _JsonRecord:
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
        Sheet(source, _records_sheet(records, source).rows, title=title, is_records=True)
        for title, records in tables
    ]


def _from_placemark(mark: Placemark, source: str) -> Iterator[_PointFeature]:
    """The points of each of a placemark's geometries. Those of a polygon are never needed."""
    shapes = [shape for shape in mark.shapes if shape.kind != "LinearRing"]
    if not shapes:
        yield _PointFeature("Placemark without a position", [], mark.properties)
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
        yield _PointFeature(shape.kind, points, mark.properties)


def _kml_sheet(text: str, source: str) -> Sheet:
    marks = kml_placemarks(text, source)
    if not marks:
        raise InputError(f"{source} is XML without a KML Placemark; network links are not followed")
    features = [feature for mark in marks for feature in _from_placemark(mark, source)]
    return _features_sheet(features, source)


def _split_at_delimiter(text: str, delimiter: str, source: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{source}, row {number}: {error}; is a quotation mark left open?"
        ) from None


def _split_at_spaces(text: str, cell: str) -> Iterator[Row]:
    pattern = re.compile(rf'"([^"]{{0,1000}})"(?!\S)|({cell})')
    for number, line in enumerate(io.StringIO(text, newline=None), start=1):
        yield number, [quoted or bare for quoted, bare in pattern.findall(line)]


def _sheet_with_commented_header(text: str, source: str) -> Sheet | None:
    """The sheet of a file that names its columns in a comment, or else None.

    Simulators write such titles with commas, and then the values with spaces between them.
    """
    rows = _split_at_spaces(text, r"\S+")
    header: Row | None = None
    lines = io.StringIO(text, newline=None)
    for (number, cells), line in itertools.islice(zip(rows, lines, strict=True), 100):
        if comment := re.match(r"\s*(?:/\*|//|#|%)(.*)", line):
            titles = [title.strip() for title in comment[1].removesuffix("*/").split(",")]
            if len(titles) > 1:
                header = number, titles
        elif cells and "=" not in line:
            if not header or len(header[1]) != len(cells) or re.search(r"[,;|]", line):
                return None
            table = itertools.chain([header, (number, cells)], rows)
            return Sheet(source, limited(table, source), " ")
    return None


def text_sheets(text: str, source: str) -> list[Sheet]:
    """A sheet for every way to cut a text into cells."""
    if sheet := _sheet_with_commented_header(text, source):
        return [sheet]
    sheets = [
        Sheet(source, limited(_split_at_delimiter(text, mark, source), source), mark)
        for mark in ",;\t|"
    ]
    return sheets + [
        Sheet(source, limited(_split_at_spaces(text, cell), source), mark) for mark, cell in _SPACED
    ]


def _worksheet_text(cell: Any, formula: Any) -> str:
    """The text of a workbook's cell.

    A formula that was never calculated has no value, and must not pass for an empty cell.
    """
    if cell.value is None and formula.data_type == "f" and cell.data_type != "str":
        return str(formula.value)
    return cell_text(cell.value, cell.number_format or "")


def _worksheet_rows(values: Any, formulas: Any, source: str) -> Iterator[Row]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs write wrong ones
    try:
        rows = zip(values.iter_rows(), formulas.iter_rows(), strict=True)
        for number, both in enumerate(rows, start=1):
            yield number, [_worksheet_text(*pair) for pair in zip(*both, strict=True)]
    except (SyntaxError, zipfile.BadZipFile, KeyError, IndexError) as error:
        raise InputError(f"{source} is a damaged workbook: {error}") from None


def _workbook_sheets(raw: bytes, source: str) -> list[Sheet]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            books = [
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=v)
                for v in (True, False)
            ]
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError, ValueError):
        raise InputError(
            f"{source} is not an .xlsx workbook, or is damaged; save it as .xlsx or CSV"
        ) from None
    return [
        Sheet(
            source, limited(_worksheet_rows(values, formulas, source), source), title=values.title
        )
        for values, formulas in zip(books[0].worksheets, books[1].worksheets, strict=True)
    ]


def zipped_kml(raw: bytes, source: str) -> bytes | None:
    """The document of a KMZ file, or None if the archive has none."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(raw))
        fits = sum(member.file_size for member in archive.infolist()) <= MAX_UNPACKED_BYTES
        documents = [
            archive.read(name)
            for name in archive.namelist()
            if fits and name.lower().endswith(".kml")
        ]
    except (zipfile.BadZipFile, zlib.error, RuntimeError, ValueError, EOFError, OSError):
        raise InputError(
            f"{source} is not an .xlsx workbook, or is damaged; save it as .xlsx or CSV"
        ) from None
    if not fits:
        raise InputError(f"{source} unpacks to more than {MAX_UNPACKED_BYTES // 10**6} MB")
    if len(documents) > 1:
        raise InputError(
            f"{source} holds {len(documents)} KML files; unzip it, and give one of them"
        )
    return documents[0] if documents else None


def _archive_sheets(raw: bytes, source: str) -> list[Sheet]:
    """The sheets of a zip file, which is a workbook or KMZ."""
    if (document := zipped_kml(raw, source)) is not None:
        return [_kml_sheet(decode_document(document, source, None), source)]
    return _workbook_sheets(raw, source)


def decode_document(raw: bytes, source: str, encoding: str | None) -> str:
    """Decode text, by the encoding that its XML declaration states unless one is given."""
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']((?!(?i:utf))[\w-]+)""", raw)
    return decode(raw, source, encoding or (declared[1].decode() if declared else None))


def _frame_sheet(frame: pd.DataFrame) -> Sheet:
    """A DataFrame as a sheet. An index with a name, or one that names the rows, is a column."""
    is_text = pd.api.types.is_string_dtype
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    elif is_text(frame.index) and not any(map(is_text, frame.dtypes)):
        frame = frame.rename_axis("name").reset_index()
    records = frame.itertuples(index=False, name=None)
    rows = (
        (number, [cell_text(value) for value in record])
        for number, record in enumerate(records, start=1)
    )
    titles = [" ".join(map(str, c)) if isinstance(c, tuple) else str(c) for c in frame.columns]
    header = (0, [re.sub(r"Unnamed: \d+(_level_\d+)?", "", title) for title in titles])
    source = frame.attrs.get(READ_FROM, "the DataFrame")
    return Sheet(source, limited(itertools.chain([header], rows), source))


def open_sheets(table: PlainSource, encoding: str | None) -> list[Sheet]:
    """Every way to read a file or a DataFrame as rows of cells."""
    if isinstance(table, pd.DataFrame):
        return [_frame_sheet(table)]
    if not isinstance(table, str | os.PathLike):
        raise InputError(f"a table is a path or a DataFrame, not a {type(table).__name__}")
    source, raw = read_small_file(table)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an .xls or a protected workbook; save it as .xlsx or CSV")
    if raw.startswith(b"PK\x03\x04"):
        if encoding:
            warn(f"the encoding is not used, because {source} states its own", InputWarning)
        return _archive_sheets(raw, source)
    text = decode_document(raw, source, encoding)
    if re.match(r'\s*(\{\s*["}]|\[\s*[{\]])', text):
        return _json_sheets(text, source)
    if re.match(r"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?kml)", text):
        return [_kml_sheet(text, source)]
    return text_sheets(text, source)
