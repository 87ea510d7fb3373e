"""The times of a table's rows: dates as text, in one column or in several, or counted."""

import re
import warnings
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Flags, Floats, Integers
from ..base.durations import DAY, SECOND, parse_duration, parse_time
from ..base.text import plain
from ..errors import InputError

PARTS = ("year", "month", "day", "hour", "minute", "second")
SYNONYMS = {
    "time": (
        "time timeutc timeutcg timegmt utc utcg gmt utctime datetime datetimeutc dateandtime "
        "timestamp timestamputc epoch unixtime unixtimestamp unix posixtime epochtime epsec "
        "elapsed elapsedtime timeofday jd juliandate mjd modifiedjuliandate"
    ),
    "date": "date dateutc utcdate",
    "year": "year yyyy",
    "month": "month",
    "day": "day",
    "hour": "hour hr",
    "minute": "minute min",
    "second": "second sec",
}
WEAK_SYNONYMS = {"time": "t ts"}
PATTERNS = {"time": r"^(s|seconds|minutes|hours|days) since |^date$"}
NEEDED = ("time", "date", "year")

_ISO = r"\d{4}-\d\d-\d\d[T ][\d:.+-]{5,25}Z?"
_YEAR_FIRST = r"\d{4}[-/.](?:\d\d?|[A-Za-z]{3})[-/.]\d\d?|\d{8}[T ]\d"
_NAMED_MONTH = (
    r"\d{1,2}[ -][A-Za-z]{3,9}[ -]\d{4}|(?:[A-Za-z]{3},? )?[A-Za-z]{3,9}\.? \d{1,2},? \d{4}"
)
_YEAR_LAST = r"^(\d\d?)[-/.](\d\d?)[-/.](\d{4})"
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_UTC = re.compile(r"(?i)(?:utcg?|ut|gmt|z|zulu|iso(?: ?8601)?|[ymdhs.:/T -]|[, ])*")
_UNIX = re.compile("unix|posix")
_DAYS_BEFORE_1970 = {
    "mjd": 40_587,
    "modifiedjulian": 40_587,
    "jd": 2_440_587.5,
    "julian": 2_440_587.5,
}
_FIRST_UNIX, _LAST_UNIX = 3e8, 1e10  # s, from 1979 to 2286: fewer seconds count from something else
_MOST_MICROSECONDS = 2.5e17  # the year 9892


class TimeColumn(NamedTuple):
    """A column that holds times, or one part of them."""

    title: str
    cells: "pd.Series[str]"
    locate: Callable[[int], str]  # the start of a message about one of its rows


class RowTimes(NamedTuple):
    """The time of each row, in microseconds since 1970 unless they `are_counted`."""

    microseconds: Integers
    are_counted: bool = False  # from a start that the table does not give
    are_spelt: bool = False  # in digits alone, as in 2018020913, and so by the table's own clock


def _refuse_rows(column: TimeColumn, wrong: "pd.Series[bool] | Flags", reason: str) -> None:
    """Refuse the first of the rows that are `wrong`, if there is any."""
    if wrong.any():
        row = int(np.argmax(wrong))
        raise InputError(f"{column.locate(row)}{column.cells.iloc[row]!r:.60} {reason}")


def _bracketed(title: str) -> str:
    """What stands in a title's brackets."""
    found = re.search(r"[(\[](.*)[)\]]", title[:200])
    return found[1].strip() if found else ""


def _in_iso_order(column: TimeColumn, cells: "pd.Series[str]") -> "pd.Series[str]":
    """Put the year first in dates that have it last.

    Day and month are told apart by a number above 12, or by a title such as `Date (dd/mm/yyyy)`.
    """
    parts = cells.str.extract(_YEAR_LAST).astype(float)
    if parts[0].isna().all():
        return cells
    stated = re.match(r"(d|m)+\W?[dm]+\W?y", _bracketed(column.title).lower())
    is_day_first = parts[0].max() > 12 or cells.str.match(r"\d+\.").all()
    if stated:
        is_day_first = stated[1] == "d"
    if not (stated or is_day_first or parts[1].max() > 12):
        reason = (
            "could have its day or its month first; "
            "add (dd/mm/yyyy) or (mm/dd/yyyy) to the column's title"
        )
        _refuse_rows(column, parts[0].notna() & (parts[0] != parts[1]), reason)
    month, order = (parts[1], r"\3-\2-\1") if is_day_first else (parts[0], r"\3-\1-\2")
    _refuse_rows(column, month > 12, "has no such month")
    return cells.str.replace(_YEAR_LAST, order, regex=True)


def _in_plain_notation(column: TimeColumn, cells: "pd.Series[str]") -> "pd.Series[str]":
    """Rewrite dates so that pandas cannot misread them, and refuse those that it could."""
    cells = _in_iso_order(column, cells)
    # dateutil would reverse the sign of UTC+2, and ignore a zone's name.
    cells = cells.str.replace(r"(?i) ?(?:utcg?|gmt)(?=[+-]|$)", "", regex=True)
    is_dated = cells.str.match(f"{_YEAR_FIRST}|{_NAMED_MONTH}") & (cells.str.len() < 60)
    _refuse_rows(column, ~is_dated, "is not a time such as 2026-04-27T01:07:00")
    has_zone = cells.str.contains(r"\d ?(?![AP]M$)[A-Z]{2,5}$")
    _refuse_rows(column, has_zone, "names a zone; give UTC, or an offset such as +02:00")
    return cells


def _from_text(column: TimeColumn, cells: "pd.Series[str]") -> RowTimes:
    if not cells.str.fullmatch(_ISO).all():
        cells = _in_plain_notation(column, cells)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about what cannot be read, which is refused below
        times = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
        if times.isna().any():
            times = pd.to_datetime(cells, format="mixed", utc=True, errors="coerce")
    _refuse_rows(column, times.isna(), "is not a time such as 2026-04-27T01:07:00")
    return RowTimes(pd.DatetimeIndex(times).as_unit("us").asi8)


def _length_of_unit(text: str) -> int | None:
    """The microseconds in a unit of time, or None if the text is no such unit."""
    try:
        return SECOND if plain(text) == "epsec" else parse_duration("unit", f"1 {text}")
    except InputError:
        return None


def _unix_unit(typical: float) -> float | None:
    """The unit, in microseconds, that would make a count a likely Unix time, if any."""
    for unit in (SECOND, 1000, 1, 1e-3):
        if _FIRST_UNIX <= typical * unit / SECOND < _LAST_UNIX:
            return unit
    return None


def _from_numbers(column: TimeColumn, counts: Floats) -> RowTimes:
    """Times from counts, whose title or size gives their unit and their origin."""
    name = plain(column.title)
    unit_text, _, origin = (_bracketed(column.title) or column.title).partition(" since ")
    unit = _length_of_unit(unit_text) or _length_of_unit(re.split(r"[_ ]", column.title)[-1])
    julian = next((days for word, days in _DAYS_BEFORE_1970.items() if word in name), None)
    unix = _unix_unit(float(np.median(counts)))
    start = 0
    are_counted = False
    if origin and unit:
        start = parse_time(f"{column.locate(0)}its origin", origin)
        microseconds = counts * unit
    elif julian is not None:  # whose digits hold no more than a tenth of a millisecond
        microseconds = np.round((counts - julian) * DAY, -3)
    elif _UNIX.search(name) or (unix is not None and unit in (None, unix) and "epsec" not in name):
        microseconds = counts * (unit or unix or SECOND)
    elif unit:
        microseconds = counts * unit
        are_counted = True
    else:
        raise InputError(
            f"{column.locate(0)}its numbers have no unit; give it a title such as 'time (s)', or "
            "'time (s since 2026-04-27)'"
        )
    _refuse_rows(column, ~(abs(microseconds + start) < _MOST_MICROSECONDS), "is not a time")
    return RowTimes(np.round(microseconds).astype(np.int64) + start, are_counted)


def _from_parts(columns: Mapping[str, TimeColumn]) -> "pd.Series[str]":
    """Dates as text, from columns of the year, the month, the day and maybe the time of day."""
    year = columns["year"]
    if absent := [part for part in PARTS[:3] if part not in columns]:
        raise InputError(f"{year.locate(0)}there is a year but no {absent[0]}")
    month, day = (columns[part].cells.str.zfill(2) for part in ("month", "day"))
    date = year.cells + "-" + month + "-" + day
    if "hour" not in columns:
        return date

    def two_digits(part: str) -> "pd.Series[str] | str":
        if part not in columns:
            return "00"
        return columns[part].cells.str.replace(r"^(\d)\b", r"0\1", regex=True)

    return date + " " + two_digits("hour") + ":" + two_digits("minute") + ":" + two_digits("second")


def _check_zone(column: TimeColumn) -> None:
    """Refuse a title that names local time, or a zone other than UTC."""
    if not _UTC.fullmatch(_bracketed(column.title)[:30]) or re.search(
        r"(?i)local|lclg", column.title
    ):
        raise InputError(
            f"{column.locate(0)}give times in UTC, or with offsets as in 2026-04-27T03:07+02:00"
        )


def _counts(cells: "pd.Series[str]") -> Floats:
    """The cells as numbers, with NaN for those that are none."""
    if ":" in cells.iloc[0]:
        return np.full(len(cells), np.nan)
    return pd.to_numeric(cells.str.replace(",", "."), errors="coerce").to_numpy(float)


def _from_digits(column: TimeColumn) -> RowTimes | None:
    """Times such as 2018020913, or None if the cells are of another form.

    Weather services write these, and they would otherwise pass for Unix times.
    """
    form = _COMPACT.get(len(column.cells.iloc[0]))
    says_count = _UNIX.search(plain(column.title)) or _length_of_unit(_bracketed(column.title))
    if form is None or says_count or not column.cells.str.fullmatch(r"(19|20)\d+").all():
        return None
    times = pd.to_datetime(column.cells, format=form, errors="coerce")
    if times.isna().any():
        return None
    _check_zone(column)
    return RowTimes(pd.DatetimeIndex(times).as_unit("us").asi8, are_spelt=True)


def read_times(columns: Mapping[str, TimeColumn]) -> RowTimes:
    """Read each row's time from the columns that have one of the names of `SYNONYMS`."""
    main = next(columns[name] for name in NEEDED if name in columns)
    counts = _counts(main.cells)
    is_only_column = "year" not in columns and len(columns.keys() & {"time", "date"}) == 1
    if np.isfinite(counts).all() and (
        is_only_column or ("time" in columns and np.median(counts) > _FIRST_UNIX)
    ):
        return _from_digits(main) or _from_numbers(main, counts)

    for column in columns.values():
        _check_zone(column)
    is_clock = "time" in columns and all(
        re.match(r"\d\d?:\d\d", cell) for cell in columns["time"].cells
    )
    if "time" in columns and not is_clock:
        return _from_text(main, main.cells)
    if "date" in columns:
        main = columns["date"]
        dates = main.cells.str.removesuffix(" 00:00:00")  # as a workbook has them
    elif "year" in columns:
        main = columns["year"]
        dates = _from_parts(columns)
    else:
        raise InputError(
            f"{main.locate(0)}{main.cells.iloc[0]!r:.60} has no date; add a column 'date'"
        )
    if is_clock:
        dates = dates + " " + columns["time"].cells
    return _from_text(main, dates)
