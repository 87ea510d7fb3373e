"""Tables with a row for each time, such as logs and tracks, which may be very long."""

import functools
import gzip
import io
import itertools
import os
import re
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ..base.arrays import Dates, Floats
from ..base.durations import Date, parse_time
from ..base.text import decode
from ..base.units import find_unit
from ..errors import InputError, InputWarning, warn
from . import numbers, times
from .cells import Row, cell_at
from .headers import ColumnAdvice, Vocabulary, recognise
from .layout import Needs, TableLayout, find_layout
from .sheets import text_sheets
from .sources import TableLike, TableSource
from .table import Column, Table
from .times import RowTimes, TimeColumn

_LONG = 2_000_000  # bytes
_HEAD = 300  # lines, which show the layout of a long file
_END_OF_ROWS = "$$EOE"  # of JPL's Horizons
_LOG_WORDS = Vocabulary.of(
    [],
    times.SYNONYMS,
    weak=times.WEAK_SYNONYMS,
    patterns=times.PATTERNS,
    kind=ColumnAdvice(
        "--columns", ("time", "attenuation"), title="Zeit", call="columns={}", takes_any=True
    ),
)


def _may_be_time(cell: str) -> bool:
    """Whether a cell starts like a time, unlike the titles and notes around a report's rows."""
    names_month = re.match(r"(\w{3},? )?[A-Za-z]{3,9}\.? \d\d?,? \d{4}", cell)
    return bool(names_month or re.match(r"[\s=\"']*[+-]?[.,]?\d", cell))


def _only_timed_rows(layout: TableLayout, known: Vocabulary) -> TableLayout:
    """The layout with the rows that have no time moved among its asides."""
    at = _time_column(layout, known)
    rows: list[Row] = []
    others: list[Row] = []
    for number, cells in layout.rows:
        if cells[0].strip() == _END_OF_ROWS:
            break
        if _may_be_time(cell_at(cells, at)):
            rows.append((number, cells))
        else:
            others.append((number, cells))
    if not rows:
        raise InputError(f"{layout.source} has no rows with times such as 2026-04-27T01:07:00")
    return replace(layout, rows=rows, asides=sorted([*layout.asides, *others]))


def _long_path(source: TableSource) -> Path | None:
    """The path of a text file that is too long to be read cell by cell, or else None."""
    if not isinstance(source.source, str | os.PathLike):
        return None
    path = Path(source.source).expanduser()
    if not path.is_file():
        return None
    is_text = path.suffix.lower() not in (".xlsx", ".xlsm", ".json")
    if path.suffix.lower() == ".gz" or (is_text and path.stat().st_size > _LONG):
        return path
    return None


def read_text(path: Path, encoding: str | None) -> str:
    """Read a text file of any length, which may be compressed with gzip."""
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            return decode(file.read(), path.name, encoding)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} cannot be read: {error}") from None


def _read_body(text: str, layout: TableLayout) -> pd.DataFrame:
    """The cells from the first row of data on, by their row numbers."""
    first = layout.rows[0][0]
    try:
        body = pd.read_csv(
            io.StringIO(text, newline=None),
            sep=layout.delimiter,
            header=None,
            names=range(len(layout.header) + 1),
            dtype=str,
            keep_default_na=False,
            skiprows=first - 1,
            skip_blank_lines=False,
            skipinitialspace=True,
        ).fillna("")
    except ValueError as error:
        raise InputError(
            f"{layout.source} is not laid out as in its first rows: {str(error).strip()}"
        ) from None
    body.index += first
    return body[(body != "").any(axis=1) & ~body[0].str.startswith("#")]


def _time_column(layout: TableLayout, known: Vocabulary) -> int:
    headings = (recognise(title, known) for title in layout.header)
    names = [heading and heading.name for heading in headings]
    return next(names.index(name) for name in times.NEEDED if name in names)


def _split_off_titles(body: pd.DataFrame, at: int) -> tuple[pd.DataFrame, list[Row]]:
    """Separate the rows of data, with times in column `at`, from the titles among them."""
    doubtful = body[~body[at].str.match(r"\d")]
    is_title = (doubtful[at] != "") | (doubtful.iloc[:, 1:] == "").all(axis=1)
    asides = doubtful[is_title & ~doubtful[at].map(_may_be_time).astype(bool)]
    return body.drop(asides.index), list(zip(asides.index, asides.to_numpy().tolist(), strict=True))


class TimedTable:
    """A table with a time in each row.

    If the file is long, `table` holds only its first rows, which give the layout, and pandas reads
    the whole. The methods here give whole columns either way.
    """

    def __init__(self, source: TableLike, known: Vocabulary, needs: Needs) -> None:
        given = TableSource.of(source)
        self._body: pd.DataFrame | None = None
        layout = self._read_long(given, known, needs) or given.layout(known, needs)
        self.layout = _only_timed_rows(layout, known)
        self.table = Table(self.layout, known)

    def _read_long(self, given: TableSource, known: Vocabulary, needs: Needs) -> TableLayout | None:
        if (path := _long_path(given)) is None:
            return None
        text = read_text(path, given.encoding).partition(_END_OF_ROWS)[0]
        lines = io.StringIO(text, newline=None)
        head = "".join(itertools.islice(lines, _HEAD))
        layout = find_layout(text_sheets(head, path.name), known, needs, None, given.columns)
        if layout.delimiter.startswith(" ") or not lines.read(1):
            return find_layout(text_sheets(text, path.name), known, needs, None, given.columns)
        body = _read_body(text, layout)
        self._body, asides = _split_off_titles(body, _time_column(layout, known))
        return replace(layout, asides=sorted(dict([*layout.asides, *asides]).items()))

    @property
    def row_numbers(self) -> list[int]:
        return self.table.row_numbers if self._body is None else self._body.index.tolist()

    def where(self, row: int, column: Column) -> str:
        number = self.table.row_numbers[row] if self._body is None else self._body.index[row]
        return f"{self.table.source}, row {number}, column {column.title!r}: "

    def _cells(self, column: Column) -> "pd.Series[str]":
        if self._body is None:
            return pd.Series(column.cells, dtype=str)
        return self._body[column.index]

    def texts(self, column: Column) -> "pd.Series[str]":
        """A column's cells as trimmed text."""
        cells = self._cells(column)
        if '="' in "".join(cells.tolist()):  # as spreadsheets keep text from becoming a number
            cells = cells.str.replace(r'^="(.*)"$', r"\1", regex=True)
        return cells.str.strip().reset_index(drop=True)

    def _plain_numbers(self, column: Column) -> Floats:
        """A column of a long file as numbers. Its cells cannot hold units."""
        cells = self.texts(column)
        has_commas = self.table.signs == {","} or (not self.table.signs and column.heading is None)
        with_points = cells.str.replace(",", ".") if has_commas else cells
        values = pd.to_numeric(with_points, errors="coerce").to_numpy(float)
        for row in np.flatnonzero(np.isnan(values) & (cells != "").to_numpy()).tolist():
            if not numbers.is_blank(cells[row]):
                raise InputError(
                    f"{self.where(row, column)}cannot read {cells[row]!r:.60}: it is not a number"
                )
        return values

    def quantity(self, name: str) -> tuple[Floats, bool]:
        """A known column in our units, and whether the file leaves its unit unsaid."""
        values, is_bare = self.table.unchecked(name, optional=True)
        if self._body is None:
            return values, is_bare
        column = self.table.columns[name]
        unit = find_unit(name, column.heading.unit if column.heading else "")
        assert unit is not None
        return unit.convert(self._plain_numbers(column)), is_bare

    def numbers(self, column: Column) -> Floats:
        """Any column as numbers, without converting units."""
        if self._body is not None:
            return self._plain_numbers(column)
        return self.table.parse(column, _number, optional=True)

    def times(self) -> RowTimes:
        columns = {}
        for name, column in self.table.columns.items():
            if name in times.SYNONYMS:
                locate = functools.partial(self.where, column=column)
                columns[name] = TimeColumn(column.title, self.texts(column), locate)
        return times.read_times(columns)


def _number(cell: str) -> float:
    return numbers.quantity(cell, numbers.decimal_signs([(cell, True)]))[0]


def dates(found: RowTimes, start: Date | None, source: str) -> Dates:
    """The rows' times as dates. Counted times run from `start`."""
    if found.are_counted and start is None:
        warn(
            f"{source} counts its times, which were taken from 2000-01-01; "
            "give their start (--start)",
            InputWarning,
        )
    origin = parse_time("start", start or "2000-01-01") if found.are_counted else 0
    return (found.microseconds + origin).view("M8[us]")


def read_log(source: TableLike, start: Date | None = None) -> xr.Dataset:
    """Read a log into a Dataset on `time`, with a variable for each column of numbers."""
    log = TimedTable(source, _LOG_WORDS, (times.NEEDED,))
    found = log.times()
    if start is not None and not found.are_counted:
        warn(
            f"the start (--start) is not used, since {log.table.source} has dates of its own",
            InputWarning,
        )
    columns = {}
    for column in log.table.unread.values():
        is_numeric = 2 * sum(map(numbers.is_numeric, column.filled)) >= len(column.filled)
        if is_numeric and column.title not in ("", "time"):
            columns[column.title] = log.numbers(column)
    variables = {
        title: ("time", values) for title, values in columns.items() if not np.isnan(values).all()
    }
    return xr.Dataset(variables, {"time": dates(found, start, log.table.source)})
