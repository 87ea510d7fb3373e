"""Reads durations and dates in their usual spellings, as whole microseconds."""

import datetime
import numbers
import re
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..errors import InputError, suggestion

Duration: TypeAlias = str | float | datetime.timedelta | np.timedelta64  # "30d", or seconds
Date: TypeAlias = str | datetime.date | np.datetime64

SECOND = 10**6
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
YEAR = DAY * 1461 // 4
_SPELLINGS = {
    1: "us µs μs microsecond",
    1000: "ms msec millisecond",
    SECOND: "s sec second",
    MINUTE: "min mn minute",
    HOUR: "h hr hour",
    DAY: "d day",
    7 * DAY: "w wk week",
    YEAR: "y a yr year",
}
_UNITS = {
    word + s: size
    for size, words in _SPELLINGS.items()
    for word in words.split()
    for s in ("", "s")
}
_MONTHS_IN = {"Y": 12, "Q": 3, "M": 1}  # by pandas' names of periods
_MICROSECONDS_IN = {"D": DAY, "h": HOUR, "min": MINUTE, "s": SECOND, "ms": 1000}
_ZONE = re.compile(r"(?i)(?<=\d\d:\d\d)(?<!\+\d\d:\d\d) ?(?:z|utc|gmt|[+-]\d\d?(?::?\d\d)?)$")
_NUMBER = r"(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[+-]?\d{1,2})?"


def _words(text: str) -> str:
    """Rewrite an ISO 8601 duration or a clock time such as 01:30:00 as amounts with units."""
    if iso := re.fullmatch(r"p([\d.,ymwd]*)(?:t([\d.,hms]+))?", text):
        return iso[1].replace("m", " months ") + (iso[2] or "").replace("m", " min ")
    text = re.sub(r"(\d+):(\d\d):(\d\d(?:\.\d+)?)$", r"\1 h \2 min \3 s", text)
    return re.sub(r"(h ?\d+ ?)m\b|(h ?\d+)m(?=\d)", lambda m: (m[1] or m[2]) + "min", text)  # 1h30m


def _from_text(name: str, original: str) -> Fraction:
    """Return the exact microseconds of a text such as '1h 30min'."""
    text = _words(" ".join(original.casefold().split()))
    part = rf"({_NUMBER}) ?([^\W\d]+)(?:,? (?:and )?)?"
    if len(text) > 100 or not re.fullmatch(rf"(?:{part})+", text):
        if re.fullmatch(_NUMBER, text):
            cause = "has no unit"
        elif text.startswith("-"):
            cause = "must be above zero"
        else:
            cause = "cannot be read"
        raise InputError(
            f"{name} {original!r} {cause}; write it like 30d, 1y, 90 min, 0.1 s or PT1H"
        )
    total = Fraction(0)
    for amount, unit in re.findall(part, text):
        if unit == "m":
            raise InputError(
                f"{name} {original!r} is ambiguous: write 'min' for minutes, and months in days"
            )
        if unit in ("mo", "mon", "month", "months"):
            raise InputError(
                f"{name} {original!r} is ambiguous, since months differ in length: give it in days"
            )
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", amount):
            raise InputError(
                f"{name} {original!r} is ambiguous: the comma may mark decimals or thousands"
            )
        if unit not in _UNITS:
            raise InputError(
                f"{name} {original!r} has the unknown unit {unit!r}{suggestion(unit, _UNITS)}"
            )
        total += Fraction(amount.replace(",", ".")) * _UNITS[unit]
    return total


def _from_timedelta64(name: str, value: np.timedelta64) -> Fraction:
    unit, count = np.datetime_data(value.dtype)
    amount = int(value.astype(np.int64)) * count
    if unit == "ns":
        return Fraction(amount, 1000)
    words = {"m": "min", "M": "months", "generic": ""}
    return _from_text(name, f"{amount} {words.get(unit, unit)}")


def parse_duration(name: str, value: object, *, allow_zero: bool = False) -> int:
    """Return the microseconds of a text, a timedelta, or a number of seconds.

    A year is 365.25 days. `name` is the argument's, for messages.
    """
    if isinstance(value, np.timedelta64) and not np.isnat(value):
        exact = _from_timedelta64(name, value)
    elif isinstance(value, datetime.timedelta):
        exact = Fraction(value // datetime.timedelta(microseconds=1))
    elif isinstance(value, str):
        exact = Fraction(0) if value.strip() == "0" else _from_text(name, value)
    elif (
        isinstance(value, numbers.Real)
        and not isinstance(value, bool)
        and np.isfinite(float(value))
    ):
        exact = Fraction(f"{float(value):.15g}") * SECOND
    else:
        raise InputError(
            f"{name} must be text such as '30d', a timedelta or a number of seconds, not {value!r}"
        )
    if exact < 0 or (exact == 0 and not allow_zero):
        raise InputError(f"{name} {value!r} must be above zero")
    if exact.denominator != 1:
        raise InputError(f"{name} {value!r} is not a whole number of microseconds")
    return int(exact)


def as_seconds(name: str, values: Any) -> Any:
    """Convert texts and timedeltas, alone or in a list, to seconds. Numbers stay as they are."""
    if isinstance(values, str | datetime.timedelta | np.timedelta64):
        return parse_duration(name, values, allow_zero=True) / SECOND
    if (
        isinstance(values, list | tuple | pd.Index)
        or getattr(values, "dtype", np.dtype(float)).kind in "mOU"
    ):
        return [as_seconds(name, value) for value in getattr(values, "values", values)]
    return values


def _iso_date(name: str, text: str) -> str:
    """Rewrite a date such as 31/12/2030 with the year first, and refuse an ambiguous one."""
    if numeric := re.match(r"(\d{1,2})[/.-](\d{1,2})[/.-](\d{4})(.*)", text):
        first, second = int(numeric[1]), int(numeric[2])
        if first != second and max(first, second) <= 12:
            raise InputError(
                f"{name} {text!r} is ambiguous: day and month could be either way; write YYYY-MM-DD"
            )
        text = f"{numeric[3]}-{min(first, second):02}-{max(first, second):02}{numeric[4]}"
    elif not re.search(r"\d{4}", text):
        raise InputError(f"{name} {text!r} has no year of four digits; write YYYY-MM-DD")
    # dateutil would reverse the sign of UTC+2.
    return re.sub(r"(?i) ?(?:utc|gmt)(?=[+-])", "", text)


def parse_time(name: str, value: object) -> int:
    """Return a date as microseconds since 1970. A time with a zone is converted to UTC."""
    if not isinstance(value, str | datetime.date | np.datetime64):
        raise InputError(f"{name} must be a date such as '2030-01-01', not {value!r}")
    readable = _iso_date(name, value.strip()) if isinstance(value, str) else value
    try:
        moment = pd.Timestamp(readable)
        return int(moment.as_unit("us", round_ok=False).asm8.view(np.int64))
    except (ValueError, AttributeError, OverflowError):
        raise InputError(
            f"{name} {value!r} is not a date; write it like 2030-01-01 or 2030-01-01T12:00+02:00"
        ) from None


def parse_end(name: str, value: Date) -> int:
    """Return the first microsecond after a date.

    As in xarray's `sel`, "2100" lasts a year, and "2100-07-14" a day.
    """
    moment = parse_time(name, value)
    if isinstance(value, str):
        text = _ZONE.sub("", _iso_date(name, value.strip()))
        try:
            precision = pd.Period(text).freqstr.partition("-")[0]
        except ValueError:
            raise InputError(
                f"{name} {value!r} is unclear; write it like 2100, 2100-07 or 2100-07-14T12:00"
            ) from None
    else:
        precision = "D" if type(value) is datetime.date else "us"
    if precision in _MONTHS_IN:
        month = np.datetime64(moment, "us").astype("M8[M]") + _MONTHS_IN[precision]
        return int(month.astype("M8[us]").astype(np.int64))
    return moment + _MICROSECONDS_IN.get(precision, 1)


def describe(microseconds: float) -> str:
    """Write a duration for a message, in the largest unit that fits: '1.5 hours'."""
    units = {YEAR: "year", DAY: "day", HOUR: "hour", MINUTE: "minute"}
    for size, unit in units.items():
        if microseconds >= size:
            return f"{microseconds / size:.4g} {unit}{'' if microseconds == size else 's'}"
    return f"{microseconds / SECOND:.4g} s"
