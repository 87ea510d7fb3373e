"""`read_orbits`: two- and three-line element sets, and OMM as CSV, JSON, XML and KVN.

`sgp4` would accept any garbage, so every field is checked here.
"""

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..base.files import PathLike, read_small_file
from ..base.text import decode, outermost, parse_xml
from ..errors import InputError, InputWarning, warn
from .elements import DRAGLESS, SGP4, as_orbits

# Of planes and of satellites in each, as network simulators write first
_COUNTS = r"\d{1,4}[ \t,]+\d{1,4}"
_NO_NUMBERS = ("", "0", "99999")  # which planners give to every satellite
_NO_NAME = re.compile(r"(?i)\d*|tba.*|unknown|object \w+")  # of a new satellite, until it is known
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
_SECOND_LINE = {
    "inclination": (8, 16),
    "right_ascension": (17, 25),
    "argument_of_perigee": (34, 42),
    "mean_anomaly": (43, 51),
    "mean_motion": (52, 63),
}


class _ElementSet(NamedTuple):
    """One satellite's elements at one epoch, under our names."""

    name: str
    number: str  # in the catalogue, if it has one
    epoch: np.datetime64
    elements: dict[str, float]


def _check_line(line: str, where: str) -> None:
    """Refuse a line of a TLE that has the wrong length or checksum."""
    total = (sum(int(c) for c in line[:68] if c in "0123456789") + line[:68].count("-")) % 10
    cure = f"if the rest of the line is right, end it with {total}"
    if len(line) == 68:
        raise InputError(
            f"{where} has 68 characters, not 69; is it cut? It may lack its checksum: {cure}"
        )
    if len(line) != 69:
        raise InputError(
            f"{where} has {len(line)} characters, not 69; is it cut, or were its spaces changed?"
        )
    if line[68] != str(total):
        raise InputError(
            f"{where} has the checksum {line[68]}, and its digits give {total}; {cure}"
        )


def _parse_two_lines(name: str, first: str, second: str, where: str) -> _ElementSet:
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
        year += 2000 if year < 57 else 1900
        epoch = np.datetime64(str(year), "us") + round((day - 1) * 86_400e6)
        elements = {key: float(second[low:high]) for key, (low, high) in _SECOND_LINE.items()}
        elements["eccentricity"] = float("." + second[26:33].replace(" ", "0"))
        mantissa = first[54:59].replace(" ", "0")
        exponent = first[59:61].strip() or 0
        elements["drag_term"] = float(f"{first[53]}.{mantissa}e{exponent}")
    except ValueError as error:
        raise InputError(f"{where} cannot be read: {error}") from None
    return _ElementSet(name or number, number, epoch, elements)


def _read_tle(text: str, source: str) -> Iterator[_ElementSet]:
    """Each element set of a text, with or without a line for its name."""
    # The number of sets may stand above the first one's name.
    if re.match(r"\s*\d+[ \t]*\r?\n\s*(?![12] )\S", text):
        text = re.sub(r"\d+", "", text, count=1)
    lines = (
        (n, line.strip())
        for n, line in enumerate(text.splitlines(), start=1)
        if line.strip(" \t\x1a")
    )
    name = ""
    without_comments = (entry for entry in lines if not entry[1].startswith("#"))
    for position, (number, line) in enumerate(without_comments):
        if position == 0 and re.fullmatch(_COUNTS, line):
            continue
        if not re.match(r"[12] [ \w]{4}\d", line):
            if name:
                raise InputError(
                    f"{source}, line {number}: {name[:40]!r} is not followed by an element set"
                )
            name = line.removeprefix("0 ")
            continue
        who = f"({name or line[2:7].strip()})"
        where = f"{source}, line {number} {who}"
        following, second = next(lines, (number + 1, ""))
        if line[0] != "1":
            raise InputError(f"{where} lacks its first line")
        if not second.startswith("2 "):
            raise InputError(f"{where} lacks its second line")
        _check_line(line, where)
        _check_line(second, f"{source}, line {following} {who}")
        yield _parse_two_lines(name, line, second, where)
        name = ""
    if name:
        raise InputError(
            f"{source} ends after {name[:40]!r}, without an element set; is it TLE or OMM?"
        )


def _parse_omm(record: object, source: str, position: int) -> _ElementSet:
    where = f"{source}, record {position}"
    if not isinstance(record, Mapping):
        raise InputError(f"{where} is not an OMM record")
    fields = {
        str(key).strip().upper(): str(value).strip()
        for key, value in record.items()
        if value is not None
    }
    number = fields.get("NORAD_CAT_ID", "").removesuffix(".0").lstrip("0")
    name = fields.get("OBJECT_NAME") or number or f"record {position}"
    where = f"{where} ({name})"
    for key, pattern in _SGP4_ONLY.items():
        if fields.get(key) and not re.fullmatch(pattern, fields[key].upper()):
            raise InputError(
                f"{where} has the {key} {fields[key]!r}, and only SGP4's elements can be used"
            )
    elements = {}
    for key, ours in _OMM.items():
        try:
            elements[ours] = float(fields[key].replace(",", "."))
        except (KeyError, ValueError):
            raise InputError(f"{where} has no number for {key}: {fields.get(key)!r}") from None
    try:
        epoch = _epoch(fields.get("EPOCH", ""))
    except (ValueError, OverflowError):
        raise InputError(
            f"{where} has the EPOCH {fields.get('EPOCH')!r}, not one like 2026-04-22T22:27:53"
        ) from None
    return _ElementSet(name, number, epoch, elements)


def _epoch(text: str) -> np.datetime64:
    """Parse an OMM's epoch, whose date CCSDS gives by its month or by its day of the year."""
    if by_day := re.fullmatch(r"(\d{4})-(\d{3})([T ].*)", text):
        date = np.datetime64(by_day[1], "D") + (int(by_day[2]) - 1)
        text = f"{date}{by_day[3]}" if str(date).startswith(by_day[1]) else ""
    if not re.match(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d", text):
        raise ValueError
    return pd.Timestamp(text).asm8.astype("M8[us]")


def _kvn_records(text: str) -> list[dict[str, str]]:
    """The records in lines of `KEY = value [unit]`. A key that comes again starts the next."""
    records: list[dict[str, str]] = [{}]
    for line in text.splitlines():
        key, mark, value = (part.strip() for part in line.partition("="))
        key = key.upper()
        if not mark or key.startswith(("COMMENT", "USER_DEFINED")):
            continue
        if key in records[-1]:
            records.append({})
        records[-1][key] = value.partition("[")[0] if key in _OMM else value
    return records


def _xml_records(text: str, source: str) -> list[dict[str, str | None]]:
    segments = outermost(parse_xml(text, source), "segment", source)
    return [
        {field.tag.rpartition("}")[2]: field.text for field in segment.iter()}
        for segment in segments
    ]


def _csv_records(text: str, header: str, source: str) -> list[dict[str, str]]:
    lines = (line for line in io.StringIO(text, newline=None) if line.strip())
    delimiter = max(",;\t", key=header.count)
    try:
        rows = list(csv.DictReader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{source} is not valid CSV: {error}") from None
    for number, row in enumerate(rows, start=1):
        if any(row.get(None) or ()) or None in row.values():
            raise InputError(
                f"{source}, record {number} has more or fewer cells than the header; is it cut?"
            )
    return [row for row in rows if any(row.values())]


def _omm_records(text: str, source: str) -> Sequence[object] | None:
    """The records of an OMM file in any of its formats, or None for any other file."""
    if text.lstrip().startswith("<"):
        return _xml_records(text, source)
    if re.match(r"\s*(\[\s*[{\]]|\{)", text):
        try:
            document = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{source} is not valid JSON: {error}") from None
        return document if isinstance(document, list) else [document]
    header = re.search(r"(?im)^.*\bMEAN_MOTION\b.*$", text)
    if not header:
        return None
    if "=" in header[0]:
        return _kvn_records(text)
    return _csv_records(text[header.start() :], header[0], source)


def _orbit_fingerprint(one: _ElementSet) -> tuple[object, ...]:
    """The epoch and the rounded orbit, in which two issues of one set agree."""
    along = one.elements["argument_of_perigee"] + one.elements["mean_anomaly"]
    angles = one.elements["inclination"], one.elements["right_ascension"], along % 360
    return one.epoch, *np.round([*angles, 100 * one.elements["mean_motion"]]).tolist()


def _satellites_with_one_number(sets: list[_ElementSet]) -> list[_ElementSet]:
    """One set for each satellite, of the sets that share a catalogue number.

    They are usually one satellite's, of which the latest counts. But designers of constellations
    use one number for many.
    """
    if len(sets) == 1:
        return sets
    distinct = list({_orbit_fingerprint(one): one for one in reversed(sets)}.values())
    inclinations = [one.elements["inclination"] for one in sets]
    shares_epochs = len({one.epoch for one in distinct}) < len(distinct)
    if sets[0].number in _NO_NUMBERS or shares_epochs or max(inclinations) - min(inclinations) > 5:
        return list({(one.epoch, *one.elements.values()): one for one in reversed(sets)}.values())
    named = {one.name for one in sets if not _NO_NAME.fullmatch(one.name)}
    if len(named) < 2:
        return [max(sets, key=lambda one: one.epoch)]
    by_age = sorted(sets, key=lambda one: one.epoch)
    latest = {one.name: one for one in by_age if one.name in named}
    return list(latest.values())


def _latest_sets(sets: list[_ElementSet], source: str) -> list[_ElementSet]:
    """Each satellite's latest set, in the order in which the satellites first appear."""
    by_number: dict[str, list[_ElementSet]] = {}
    for one in sets:
        by_number.setdefault(one.number, []).append(one)
    positions = {id(one): at for at, one in enumerate(sets)}
    kept: dict[int, _ElementSet] = {}
    for same_number in by_number.values():
        satellites = _satellites_with_one_number(same_number)
        firsts = same_number[:1] if len(satellites) == 1 else satellites
        kept |= {positions[id(first)]: one for first, one in zip(firsts, satellites, strict=True)}
    if len(kept) < len(sets):
        warn(
            f"{source} has {len(sets) - len(kept)} earlier sets of its satellites, "
            "which are not used",
            InputWarning,
        )
    return [kept[at] for at in sorted(kept)]


def _unique_names(sets: list[_ElementSet]) -> list[str]:
    """The sets' names, with a catalogue number or a position after those that repeat."""
    names = Counter(one.name for one in sets)
    numbers = Counter(one.number for one in sets)
    unique = []
    for position, one in enumerate(sets, start=1):
        if names[one.name] == 1:
            unique.append(one.name)
        elif one.number and numbers[one.number] == 1:
            unique.append(f"{one.name} ({one.number})")
        else:
            unique.append(f"{one.name} ({position})")
    return unique


def read_orbits(path: PathLike, *, drag: bool = True) -> xr.Dataset:
    """Read a constellation from TLE or OMM, to be flown by SGP4.

    Parameters
    ----------
    path : str or path
        A file of element sets with two or three lines (Alpha-5 too), or of OMM as CSV, JSON, XML
        or KVN.
    drag : bool, default True
        With drag, elements last for 30 days from their epoch, and a satellite that decays before
        then leaves service. Without it the orbits do not decay, and serve for any date as a
        constellation of that shape, though not as a forecast of where each satellite is.
        Geostationary satellites then keep station, and high ellipses keep their shape.

    Returns
    -------
    xarray.Dataset
        The latest mean elements of each satellite and their `epoch`, on `satellite`. Angles are in
        degrees, and `mean_motion` is in revolutions a day.

    Examples
    --------
    >>> elements = {"OBJECT_NAME": "MEO", "NORAD_CAT_ID": 99999, "EPOCH": "2030-01-01T00:00:00"}
    >>> elements |= {"MEAN_MOTION": 5, "ECCENTRICITY": 0.0003, "INCLINATION": 0.1, "BSTAR": 0}
    >>> elements |= {"RA_OF_ASC_NODE": 0, "ARG_OF_PERICENTER": 0, "MEAN_ANOMALY": 0}
    >>> pd.DataFrame([elements]).to_csv("meo.csv", index=False)
    >>> tx.read_orbits("meo.csv").mean_motion.item()  # turns a day
    5.0
    """
    source, raw = read_small_file(path)
    text = decode(raw, source)
    records = _omm_records(text, source)
    if records is None:
        sets = list(_read_tle(text, source))
    else:
        sets = [_parse_omm(record, source, n) for n, record in enumerate(records, start=1)]
    if not sets:
        raise InputError(f"{source} holds no element sets")
    sets = _latest_sets(sets, source)
    columns = {key: [one.elements[key] for one in sets] for key in _OMM.values()}
    epochs = np.array([one.epoch for one in sets])
    return as_orbits(_unique_names(sets), epochs, SGP4 if drag else DRAGLESS, columns)
