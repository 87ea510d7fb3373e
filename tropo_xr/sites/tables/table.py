"""A table with recognised columns, whose errors name the row, the column and the cause."""

import itertools
import re
from dataclasses import dataclass

import numpy as np

from ...base.glossary import TERMS, Floats, check_values
from ...errors import InputError, InputWarning, suggestion, warn
from . import numbers
from .headers import CELSIUS, Heading, Vocabulary, plain, recognise, units_for
from .sheets import Row, Sheet, Source, open_sheets

_HEADER_SEARCH = 50  # rows that are not empty
_POLARISATIONS = {"h": 0, "horizontal": 0, "v": 90, "vertical": 90} | dict.fromkeys(
    ("c", "circular", "rhcp", "lhcp", "rhc", "lhc"), 45
)
_HIGHEST_KM = 9


@dataclass(frozen=True)
class Column:
    title: str
    heading: Heading
    cells: list[str]


def _is_angle(name: str) -> bool:
    return TERMS[name].units.startswith("degree")


class Table:
    def __init__(self, sheet: Sheet, header: list[str], vocabulary: Vocabulary) -> None:
        self.source = sheet.source
        rows = [row for row in sheet.rows if not _is_comment(row[1]) and row[1] != header]
        if rows and _is_row_of_units(rows[0][1], header, vocabulary):
            units = itertools.zip_longest(header, rows.pop(0)[1][: len(header)], fillvalue="")
            header = [f"{title} ({unit.strip('()[]')})" if plain(unit) else title for title, unit in units]
        if not rows:
            raise InputError(f"{self.source} has a header but no rows")
        self.row_numbers = [number for number, _ in rows]
        chosen = self._choose_columns(header, vocabulary)
        self._check_widths(rows, header, max(index for index, _ in chosen.values()), sheet.delimiter)
        self.columns = {
            name: Column(header[index], heading, [cells[index] if index < len(cells) else "" for _, cells in rows])
            for name, (index, heading) in chosen.items()
        }
        self._signs = numbers.decimal_signs(
            (cell, name in ("percent", "attenuation") or _is_angle(name))
            for name, column in self.columns.items()
            if name != "name"
            for cell in column.cells
        ) or ({"."} if sheet.delimiter == "," else set())
        used = {index for index, _ in chosen.values()}
        self.ignored = [
            f"{title!r}{'' if recognise(title, vocabulary) else _misspelling(title, vocabulary)}"
            if title
            else f"column {index + 1}, which has no name"
            for index, title in enumerate(header)
            if index not in used and (title or any(cells[index : index + 1] not in ([], [""]) for _, cells in rows))
        ]

    def _choose_columns(self, header: list[str], vocabulary: Vocabulary) -> dict[str, tuple[int, Heading]]:
        chosen: dict[str, tuple[int, Heading]] = {}
        for index, title in enumerate(header):
            if (heading := recognise(title, vocabulary)) is None:
                continue
            first, rival = chosen.setdefault(heading.name, (index, heading))
            if first != index and (heading.name != "name" or heading.rank == rival.rank):
                raise InputError(f"{self.source}: columns {header[first]!r} and {title!r} both give {heading.name}")
            if heading.rank < rival.rank:
                chosen[heading.name] = index, heading
        return chosen

    def _check_widths(self, rows: list[Row], header: list[str], last_used: int, delimiter: str) -> None:
        # With commas between cells, a value under no heading is the trace of a decimal comma further left.
        width = max(index for index, title in enumerate(header) if title) + 1 if delimiter == "," else len(header)
        for number, cells in rows if delimiter else ():
            if any(cells[width:]) or len(cells) > len(header) + 1 or len(cells) <= last_used:
                cause = "is a cell left out?" if len(cells) < width else f"does a cell hold a {delimiter!r}?"
                raise InputError(f"{self.source}, row {number} has {len(cells)} cells for {width} columns; {cause}")

    def report_ignored(self) -> None:
        if self.ignored:
            warn(f"{self.source}: ignored {', '.join(self.ignored)}", InputWarning)

    def where(self, index: int, name: str) -> str:
        return f"{self.source}, row {self.row_numbers[index]}, column {self.columns[name].title!r}: "

    def names(self) -> list[str]:
        cells = [str(numbers.as_typed(cell)) for cell in self.columns["name"].cells]
        for index, cell in enumerate(cells):
            if not cell:
                raise InputError(f"{self.where(index, 'name')}the name is empty")
        return cells

    def values(self, name: str, *, optional: bool) -> Floats:
        """The column in our units. An empty cell is NaN if `optional`."""
        column, sizes = self.columns[name], units_for(name)
        if column.heading.unit and column.heading.unit not in sizes:
            raise InputError(f"{self.source}, column {column.title!r}: {_unknown_unit(column.heading.unit, name)}")
        values, unitless = np.full(len(column.cells), np.nan), np.zeros(len(column.cells), bool)
        for index, cell in enumerate(column.cells):
            if numbers.tidy(cell) in numbers.BLANKS:
                if not optional:
                    raise InputError(f"{self.where(index, name)}the value is missing ({cell!r})")
                continue
            try:
                value, unit = self._read(cell, name, column.heading.unit)
            except ValueError as reason:
                raise InputError(f"{self.where(index, name)}cannot read {cell[:60]!r}: {reason}") from None
            offset = 273.15 if name == "temperature" and unit in CELSIUS else 0
            values[index], unitless[index] = _scaled(value, sizes.get(unit, 1)) + offset, not unit
        if name == "altitude":
            values[unitless] = self._guess_altitude_unit(values[unitless])
        check_values(name, values, optional=optional, locate=lambda index: self.where(index, name))
        return values

    def _read(self, cell: str, name: str, column_unit: str) -> tuple[float, str]:
        if name == "tilt" and plain(cell) in _POLARISATIONS:
            return _POLARISATIONS[plain(cell)], "deg"
        value, unit = (_is_angle(name) and numbers.angle(cell)) or numbers.quantity(cell, self._signs)
        if unit and unit not in units_for(name):
            swapped = name in ("lat", "lon") and unit in "nsew"
            raise ValueError("are latitude and longitude swapped?" if swapped else _unknown_unit(unit, name))
        return value, unit or column_unit

    def _guess_altitude_unit(self, values: Floats) -> Floats:
        title = self.columns["altitude"].title
        if (np.abs(values) > _HIGHEST_KM).any():
            message = f"{self.source}: column {title!r} has no unit and values above 9, so it was read as metres"
            warn(message, InputWarning)
            return values / 1000
        if np.nan_to_num(values).any():
            raise InputError(
                f"{self.source}, column {title!r}: the values could be metres or kilometres; "
                "name the column 'altitude_m' or 'altitude_km'"
            )
        return values


def _scaled(value: float, size: float) -> float:
    """Rounded to 15 digits, so that 1609 m is the same number as 1.609 km."""
    return value if size == 1 else float(f"{value * size:.15g}")


def _unknown_unit(unit: str, name: str) -> str:
    return f"{unit!r} is not a unit of {name}; known are {', '.join(list(units_for(name))[:8])}"


def _misspelling(title: str, vocabulary: Vocabulary) -> str:
    stem = re.split(r"[(\[]", title)[0]
    words = [word for word in vocabulary if len(word) > 2]
    return suggestion(plain(stem), words) or suggestion(plain(re.sub(r"[_ ]\w{1,3}$", "", stem.strip())), words)


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not any(re.match(r"[+-]?\d", cell) for cell in cells[1:])


def _is_row_of_units(cells: list[str], header: list[str], vocabulary: Vocabulary) -> bool:
    headings = [(recognise(title, vocabulary), plain(cell)) for title, cell in zip(header, cells, strict=False)]
    units = [(h.name, unit) for h, unit in headings if h and h.name != "name" and unit]
    known = [unit in units_for(name) or (name == "elevation" and unit in units_for("altitude")) for name, unit in units]
    return all(known) and any(not unit.isdigit() for _, unit in units)


def read_table(
    table: Source, vocabulary: Vocabulary, required: tuple[str, ...], encoding: str | None, sheet: str | None
) -> Table:
    """Find the header: the first row, under any delimiter or on any worksheet, that has the required columns."""
    candidates = open_sheets(table, encoding)
    source = candidates[0].source
    if sheet is not None:
        titles = [candidate.title for candidate in candidates if candidate.title]
        candidates = [candidate for candidate in candidates if candidate.title == sheet]
        if not candidates:
            raise InputError(f"{source} has no worksheet {sheet!r}; its worksheets are {titles}")
    found: list[tuple[int, Sheet, list[str]]] = []
    closest: tuple[set[str], list[str]] | None = None
    for candidate in candidates:
        if found and candidate.delimiter == " ":  # the last resort, since any title has words between spaces
            break
        for _, cells in itertools.islice(candidate.rows, _HEADER_SEARCH):
            names = {heading.name for cell in cells if (heading := recognise(cell, vocabulary))}
            if names.issuperset(required):
                found.append((len(names), candidate, cells))
                break
            if closest is None or (len(names) > len(closest[0]) and candidate.delimiter != " "):
                closest = names, cells
    if len(found) > 1 and found[0][1].title:
        raise InputError(f"{source} has tables on {[s.title for _, s, _ in found]}; choose one as the sheet")
    if found:
        return Table(*max(found, key=lambda entry: entry[0])[1:], vocabulary)
    if closest is None:
        raise InputError(f"{source} is empty")
    absent = " and ".join(name for name in required if name not in closest[0])
    titles = [f"{c[:40]!r}{'' if recognise(c, vocabulary) else _misspelling(c, vocabulary)}" for c in closest[1] if c]
    raise InputError(f"{source} has no column for {absent}; the closest row to a header is {', '.join(titles[:12])}")
