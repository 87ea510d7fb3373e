"""`read_orbits`: two- and three-line element sets, and OMM as CSV, JSON and XML.

`sgp4` would accept any garbage, so every field is checked here.
"""

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..base.files import PathLike, read_small_file
from ..base.text import decode, parse_xml
from ..errors import InputError, InputWarning, warn
from .elements import DRAGLESS, SGP4, as_orbits

_ALPHA_5 = "0123456789ABCDEFGHJKLMNPQRSTUVWXYZ"
_OMM = {
    "INCLINATION": "inclination",
    "RA_OF_ASC_NODE": "right_ascension",
    "ECCENTRICITY": "eccentricity",
    "ARG_OF_PERICENTER": "argument_of_perigee",
    "MEAN_ANOMALY": "mean_anomaly",
    "MEAN_MOTION": "mean_motion",
    "BSTAR": "drag_term",
}
_SGP4_ONLY = {
    "MEAN_ELEMENT_THEORY": "SGP4?|SGP/SGP4",
    "REF_FRAME": "TEME",
    "TIME_SYSTEM": "UTC",
    "EPHEMERIS_TYPE": r"[023](\.0)?",
}
_SECOND_LINE = {"inclination": (8, 16), "right_ascension": (17, 25), "argument_of_perigee": (34, 42)}
_SECOND_LINE |= {"mean_anomaly": (43, 51), "mean_motion": (52, 63)}


class _Set(NamedTuple):
    name: str
    number: str  # in the catalogue, if it has one
    epoch: np.datetime64
    elements: dict[str, float]


def _check_line(line: str, where: str) -> None:
    if len(line) != 69:
        raise InputError(f"{where} has {len(line)} characters, not 69; is it cut, or were its spaces changed?")
    total = sum(int(c) if c in "0123456789" else c == "-" for c in line[:68]) % 10
    if line[68] != str(total):
        raise InputError(f"{where} has the checksum {line[68]}, and its digits give {total}")


def _two_lines(name: str, first: str, second: str, where: str) -> _Set:
    if first[2:7] != second[2:7]:
        raise InputError(f"{where}: its lines are those of {first[2:7]!r} and {second[2:7]!r}")
    if first[62] not in " 023":
        raise InputError(f"{where} has the ephemeris type {first[62]}, which is not SGP4's")
    try:
        digits = first[2:7].replace(" ", "0")
        number = str(_ALPHA_5.index(digits[0]) * 10_000 + int(digits[1:]))
        year, day = int(first[18:20]), float(first[20:32])
        if not 0 <= day < 367:
            raise ValueError(f"there is no day {day:g}")
        epoch = np.datetime64(str(year + (2000 if year < 57 else 1900)), "us") + round((day - 1) * 86_400e6)
        elements = {key: float(second[low:high]) for key, (low, high) in _SECOND_LINE.items()}
        elements["eccentricity"] = float("." + second[26:33].replace(" ", "0"))
        elements["drag_term"] = float(f"{first[53]}.{first[54:59].replace(' ', '0')}e{first[59:61].strip() or 0}")
    except ValueError as error:
        raise InputError(f"{where} cannot be read: {error}") from None
    return _Set(name or number, number, epoch, elements)


def _tle(text: str, source: str) -> Iterator[_Set]:
    lines = ((n, line.strip()) for n, line in enumerate(text.splitlines(), start=1) if line.strip(" \t\x1a"))
    name = ""
    for number, line in (entry for entry in lines if not entry[1].startswith("#")):
        if not re.match(r"[12] [ \w]{4}\d", line):
            if name:
                raise InputError(f"{source}, line {number}: {name[:40]!r} is not followed by an element set")
            name = line.removeprefix("0 ")
            continue
        who = f"({name or line[2:7].strip()})"
        following, second = next(lines, (number + 1, ""))
        if line[0] != "1" or not second.startswith("2 "):
            raise InputError(f"{source}, line {number} {who} lacks its {'second' if line[0] == '1' else 'first'} line")
        _check_line(line, f"{source}, line {number} {who}")
        _check_line(second, f"{source}, line {following} {who}")
        yield _two_lines(name, line, second, f"{source}, line {number} {who}")
        name = ""
    if name:
        raise InputError(f"{source} ends after {name[:40]!r}, without an element set; is it TLE or OMM?")


def _omm(record: Any, where: str) -> _Set:
    if not isinstance(record, Mapping):
        raise InputError(f"{where} is not an OMM record")
    fields = {str(key).strip().upper(): str(value).strip() for key, value in record.items() if value is not None}
    number = fields.get("NORAD_CAT_ID", "").removesuffix(".0").lstrip("0")
    name = fields.get("OBJECT_NAME") or number or where.rpartition(", ")[2]
    where = f"{where} ({name})"
    for key, pattern in _SGP4_ONLY.items():
        if fields.get(key) and not re.fullmatch(pattern, fields[key].upper()):
            raise InputError(f"{where} has the {key} {fields[key]!r}, and only SGP4's elements can be used")
    elements = {}
    for key, ours in _OMM.items():
        try:
            elements[ours] = float(fields[key].replace(",", "."))
        except (KeyError, ValueError):
            raise InputError(f"{where} has no number for {key}: {fields.get(key)!r}") from None
    try:
        if not re.match(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d", fields.get("EPOCH", "")):
            raise ValueError
        epoch = pd.Timestamp(fields["EPOCH"]).asm8.astype("M8[us]")
    except ValueError:
        raise InputError(f"{where} has the EPOCH {fields.get('EPOCH')!r}, not one like 2026-04-22T22:27:53") from None
    return _Set(name, number, epoch, elements)


def _records(text: str, source: str) -> list[Any] | None:
    """Those of an OMM file, or None for any other."""
    if text.lstrip().startswith("<"):
        segments = parse_xml(text, source).findall(".//{*}segment")
        return [{field.tag.rpartition("}")[2]: field.text for field in segment.iter()} for segment in segments]
    if re.match(r"\s*(\[\s*[{\]]|\{)", text):
        try:
            document = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{source} is not valid JSON: {error}") from None
        return document if isinstance(document, list) else [document]
    header = re.search(r"(?im)^.*\bMEAN_MOTION\b.*$", text)
    if not header or "=" in header[0]:
        return None
    try:
        table = (line for line in io.StringIO(text[header.start() :], newline=None) if line.strip())
        rows = list(csv.DictReader(table, delimiter=max(",;\t", key=header[0].count), skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{source} is not valid CSV: {error}") from None
    for number, row in enumerate(rows, start=1):
        if any(row.get(None) or ()) or None in row.values():
            raise InputError(f"{source}, record {number} has more or fewer cells than the header; is it cut?")
    return [row for row in rows if any(row.values())]


def _latest(sets: list[_Set], source: str) -> list[_Set]:
    latest: dict[Any, _Set] = {}
    for at, one in enumerate(sets):
        if latest.setdefault(one.number or at, one).epoch < one.epoch:
            latest[one.number] = one
    if len(latest) < len(sets):
        warn(f"{source} has {len(sets) - len(latest)} earlier sets of its satellites, which are not used", InputWarning)
    return list(latest.values())


def read_orbits(path: PathLike, *, drag: bool = True) -> xr.Dataset:
    """A constellation from TLE (two or three lines, Alpha-5 too) or OMM (CSV, JSON or XML), to be flown by SGP4.

    Elements last for 30 days from their epoch. With `drag=False` the orbits do not decay, and serve for any date as
    a constellation of that shape, though not as a forecast of where each satellite is.

    >>> elements = {"OBJECT_NAME": "MEO", "NORAD_CAT_ID": 99999, "EPOCH": "2030-01-01T00:00:00", "BSTAR": 0}
    >>> elements |= {"MEAN_MOTION": 5, "ECCENTRICITY": 0.0003, "INCLINATION": 0.1}
    >>> elements |= {"RA_OF_ASC_NODE": 0, "ARG_OF_PERICENTER": 0, "MEAN_ANOMALY": 0}
    >>> pd.DataFrame([elements]).to_csv("meo.csv", index=False)
    >>> tx.read_orbits("meo.csv").mean_motion.item()  # turns a day
    5.0
    """
    source, raw = read_small_file(path)
    text = decode(raw, source)
    records = _records(text, source)
    if records is None:
        sets = list(_tle(text, source))
    else:
        sets = [_omm(record, f"{source}, record {n}") for n, record in enumerate(records, start=1)]
    if not sets:
        raise InputError(f"{source} holds no element sets")
    sets = _latest(sets, source)
    counts = Counter(one.name for one in sets)
    names = [one.name if counts[one.name] == 1 else f"{one.name} ({one.number or n})" for n, one in enumerate(sets, 1)]
    columns = {key: [one.elements[key] for one in sets] for key in _OMM.values()}
    return as_orbits(names, np.array([one.epoch for one in sets]), SGP4 if drag else DRAGLESS, columns)
