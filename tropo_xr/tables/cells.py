"""Rows of text cells: what every kind of file is turned into."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from ..base.units import find_unit
from ..errors import InputError

MAX_ROWS = 250_000
MAX_COLUMNS = 500
Row = tuple[int, list[str]]  # the row's number as a spreadsheet shows it, and its cells


class StoredNumber(str):
    """The text of a cell that its source stores as a number, so its point marks decimals."""


@dataclass(frozen=True)
class Sheet:
    """One way to read the source: a worksheet, or the text split at one delimiter."""

    source: str
    rows: Iterator[Row]
    delimiter: str = ""
    title: str = ""
    is_records: bool = False  # the first row is the header, and every other one is data
    text: list[Row] = field(default_factory=list)  # the rows that have been read so far

    def remembering(self) -> "Sheet":
        """The same sheet, which now keeps each row in `text` as it is read."""

        def rows() -> Iterator[Row]:
            for row in self.rows:
                self.text.append(row)
                yield row

        return replace(self, rows=rows())


def limited(rows: Iterable[Row], source: str) -> Iterator[Row]:
    """The rows that are not empty, with each cell trimmed. Too many rows or columns are refused."""
    count = 0
    for number, cells in rows:
        if any(cells[MAX_COLUMNS:]):
            raise InputError(f"{source}, row {number} has more than {MAX_COLUMNS} columns")
        trimmed = [
            c if isinstance(c, StoredNumber) else c.strip().strip("\ufeff\u200b\x1a")
            for c in cells[:MAX_COLUMNS]
        ]
        if any(trimmed):
            count += 1
            if count > MAX_ROWS:
                raise InputError(f"{source} has more than {MAX_ROWS:,} rows")
            yield number, trimmed


def at_most(sheet: Sheet, count: int) -> Sheet:
    """The same sheet with a lower limit of rows, which is refused as soon as it is passed."""

    def rows() -> Iterator[Row]:
        for read, row in enumerate(sheet.rows):
            if read > count:
                raise InputError(f"{sheet.source} has more than {count:,} rows")
            yield row

    return replace(sheet, rows=rows())


def _shown_unit(value: float, number_format: str) -> str:
    """The unit that a cell's format puts after its number, as in 105.3°W or 2100 ft, or ""."""
    shown = re.search(r'[0#?] ?((?:"[^"]*"|\\.|°)+)$', number_format.partition(";")[0])
    if not shown or (value < 0 and ";" in number_format):
        return ""
    unit = re.sub(r'["\\]', "", shown[1]).strip()
    names = ("lat", "lon", "altitude", "frequency")
    if unit.strip("°") and any(find_unit(name, unit) for name in names):
        return unit
    return ""


def cell_text(value: Any, number_format: str = "") -> str:
    """The text for a value of a workbook, a DataFrame or JSON, with the unit that it shows."""
    if isinstance(value, str):
        return value
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if pd.api.types.is_float(value) or pd.api.types.is_integer(value):
        return StoredNumber(_number_text(value, number_format))
    return str(value)


def _number_text(value: Any, number_format: str) -> str:
    if "%" in re.sub(r'"[^"]*"|\\.', "", number_format):  # shown as 65 %, stored as 0.65
        return f"{100 * value:.15g}%"
    if unit := _shown_unit(value, number_format):
        return f"{value:.15g} {unit}"
    if value == 0 and str(value).startswith("-"):
        return "-0"  # the degrees of a place just south of the equator
    if pd.api.types.is_integer(value) or float(value).is_integer():
        width = len(number_format) if set(number_format) == {"0"} else 0
        return str(int(value)).zfill(width)
    return repr(float(value))


def cell_at(cells: list[str], index: int) -> str:
    """A row's cell, or "" if the row is shorter."""
    return cells[index] if index < len(cells) else ""
