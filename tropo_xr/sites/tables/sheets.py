"""From a file or a DataFrame to rows of text cells."""

import csv
import io
import os
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from ...base.text import decode
from ...errors import InputError

MAX_FILE_BYTES = 50_000_000
MAX_UNPACKED_BYTES = 300_000_000
MAX_ROWS = 250_000
MAX_COLUMNS = 500
Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Row = tuple[int, list[str]]  # the row's number as a spreadsheet shows it, and its cells


class Number(str):
    """The text of a cell that its source stores as a number, so that its point is a decimal point."""


@dataclass(frozen=True)
class Sheet:
    """One way to read the source: a worksheet, or the text split at one delimiter."""

    source: str
    rows: Iterator[Row]
    delimiter: str = ""
    title: str = ""


def _limited(rows: Iterable[Row], source: str) -> Iterator[Row]:
    """Without empty rows, and with each cell trimmed."""
    count = 0
    for number, cells in rows:
        if any(cells[MAX_COLUMNS:]):
            raise InputError(f"{source}, row {number} has more than {MAX_COLUMNS} columns")
        trimmed = [c if isinstance(c, Number) else c.strip().strip("\ufeff\u200b\x1a") for c in cells[:MAX_COLUMNS]]
        if any(trimmed):
            count += 1
            if count > MAX_ROWS:
                raise InputError(f"{source} has more than {MAX_ROWS:,} rows")
            yield number, trimmed


def _split(text: str, delimiter: str, source: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, row {number}: {error}; is a quotation mark left open?") from None


def _cell_text(value: Any, number_format: str = "") -> str:
    if isinstance(value, str):
        return value
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if not (pd.api.types.is_float(value) or pd.api.types.is_integer(value)):
        return str(value)
    if "%" in re.sub(r'"[^"]*"|\\.', "", number_format):  # shown as 65 %, stored as 0.65
        return Number(f"{100 * value:.15g}%")
    if pd.api.types.is_integer(value) or float(value).is_integer():
        return Number(str(int(value)).zfill(len(number_format) if set(number_format) == {"0"} else 0))
    return Number(repr(float(value)))


def _worksheet_rows(values: Any, formulas: Any, source: str) -> Iterator[Row]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs write wrong ones
    try:
        for number, pairs in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), start=1):
            # A formula that was never calculated has no value, and must not pass for an empty cell.
            yield (
                number,
                [
                    str(formula.value)
                    if cell.value is None and formula.data_type == "f" and cell.data_type != "str"
                    else _cell_text(cell.value, cell.number_format or "")
                    for cell, formula in zip(*pairs, strict=True)
                ],
            )
    except (SyntaxError, zipfile.BadZipFile, KeyError, IndexError) as error:
        raise InputError(f"{source} is a damaged workbook: {error}") from None


def _workbook(raw: bytes, source: str) -> list[Sheet]:
    import openpyxl

    try:
        if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(raw)).infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"{source} unpacks to more than {MAX_UNPACKED_BYTES // 10**6} MB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            books = [openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=v) for v in (True, False)]
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError):
        raise InputError(f"{source} is not an .xlsx workbook, or is damaged; save it as .xlsx or CSV") from None
    return [
        Sheet(source, _limited(_worksheet_rows(values, formulas, source), source), title=values.title)
        for values, formulas in zip(books[0].worksheets, books[1].worksheets, strict=True)
    ]


def _frame(frame: pd.DataFrame) -> Sheet:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    elif pd.api.types.is_string_dtype(frame.index) and not any(map(pd.api.types.is_string_dtype, frame.dtypes)):
        frame = frame.rename_axis("name").reset_index()
    records = frame.itertuples(index=False, name=None)
    rows = ((number, [_cell_text(value) for value in record]) for number, record in enumerate(records, start=1))
    header = (0, [str(column) for column in frame.columns])
    return Sheet("the DataFrame", _limited([header, *rows], "the DataFrame"))


def open_sheets(table: Source, encoding: str | None) -> list[Sheet]:
    if isinstance(table, pd.DataFrame):
        return [_frame(table)]
    if not isinstance(table, str | os.PathLike):
        raise InputError(f"a table is a path or a DataFrame, not a {type(table).__name__}")
    path = Path(table).expanduser()
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"{path.name} is larger than {MAX_FILE_BYTES // 10**6} MB")
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path.name} is an .xls or a protected workbook; save it as .xlsx or CSV")
    if raw.startswith(b"PK\x03\x04"):
        return _workbook(raw, path.name)
    text = decode(raw, path.name, encoding)
    return [Sheet(path.name, _limited(_split(text, mark, path.name), path.name), mark) for mark in ",;\t| "]
