"""A table with recognised columns, whose errors name the row, the column and the cause."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Floats
from ..base.files import spreadsheet_text
from ..base.glossary import BUDGET, TERMS, check_values
from ..base.text import plain
from ..base.units import FARTHEST_BARE, OURS, WORDS, find_unit, unknown_unit
from ..errors import InputError, InputWarning, warn
from . import numbers
from .cells import cell_at
from .headers import TEXTS, Heading, Vocabulary, is_unit, recognise
from .layout import SKIP, TableLayout, misspelling

_HIGHEST_KM = 9
_ROUNDING = 1e-6
_FOR_EITHER_WAY = (*BUDGET, "eirp_density", "min_elevation")  # may stand twice, for up and for down
_RESULTS = {"percent", "bound"}
_OUR_LINKS = {"site", "lat", "lon", "altitude", "tilt", "antenna_diameter", "antenna_efficiency"}
_SMALL = ("percent", "attenuation", "availability", "threshold", "threshold_per_bit", "efficiency")


@dataclass(frozen=True)
class Column:
    """A column's cells, with its title and what that was recognised as."""

    index: int
    title: str
    heading: Heading | None
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if not numbers.is_blank(cell)]

    def __str__(self) -> str:
        return repr(self.title) if self.title else f"column {self.index + 1}, which has no name"


def _is_angle(name: str) -> bool:
    return TERMS[name].units.startswith("degree")


def _decimal_signs(columns: list[Column]) -> set[str]:
    cells = []
    for column in columns:
        if column.heading and column.heading.name not in TEXTS:
            is_small = column.heading.name in _SMALL or _is_angle(column.heading.name)
            cells += [(cell, is_small) for cell in column.cells]
    return numbers.decimal_signs(cells)


def _with_unit(cell: str, unit: str) -> str:
    if numbers.is_blank(cell):
        return cell
    return type(cell)(f"{cell} {unit if plain(unit) else '(no unit)'}")


def _holds_units_of(heading: Heading, units: Column) -> bool:
    """Whether a column gives the units of the quantity under another heading."""
    if heading.name == "name" or heading.position or not units.filled:
        return False
    if not units.title and any(map(numbers.is_numeric, units.filled)):
        return False
    return bool(units.heading) or all(is_unit(heading.name, unit) for unit in units.filled)


class Table:
    """A table whose columns have been recognised by a vocabulary.

    `columns` holds the plain columns by our names. `unread` holds all others, until a reader takes
    them or reports them as ignored.
    """

    def __init__(self, layout: TableLayout, known: Vocabulary) -> None:
        self._layout = layout
        self._known = known
        self.source = layout.source
        self.remarks = layout.remarks
        self.row_numbers = [number for number, _ in layout.rows]
        self.unread: dict[int, Column] = {}
        for index, title in enumerate(layout.header):
            if title != SKIP:
                cells = [cell_at(row, index) for _, row in layout.rows]
                self.unread[index] = Column(index, title, recognise(title, known), cells)
        recognised = [column for column in self.unread.values() if column.heading]
        self._check_widths(max(column.index for column in recognised))
        self.signs = _decimal_signs(recognised)
        if not self.signs and layout.delimiter == ",":
            self.signs = {"."}
        self.columns: dict[str, Column] = {}
        self.readings: dict[str, str] = {}  # how each name was read, unless literally
        self._add_unit_columns()
        self._choose_columns()

    @property
    def _is_ours(self) -> bool:
        """Whether the table has the columns that we write for links, or for a prediction."""
        titles = set(self._layout.header)
        if titles >= _OUR_LINKS:
            return True
        return {"site", "altitude", "antenna_efficiency"} < titles and bool(_RESULTS & titles)

    def take(self, column: Column) -> Column:
        """Mark a column as read, so that it is not reported as ignored."""
        return self.unread.pop(column.index)

    def _owner_of(self, units: Column) -> Column | None:
        """The column that `Frequency unit` names, or the one straight before `Unit`."""
        if units.heading and units.heading.holds_units:
            owners = [c for c in self.unread.values() if c.heading == Heading(units.heading.name)]
            return owners[0] if len(owners) == 1 else None
        if plain(units.title).rstrip("0123456789") in ("unit", "units", "uom", ""):
            return self.unread.get(units.index - 1)
        return None

    def _add_unit_columns(self) -> None:
        """Append each column of units to the cells of the column that it belongs to."""
        for units in list(self.unread.values()):
            owner = self._owner_of(units)
            if not owner or not owner.heading or not _holds_units_of(owner.heading, units):
                continue
            heading = owner.heading
            if heading.name == "elevation" and all(is_unit("altitude", u) for u in units.filled):
                heading = Heading("altitude")
            self.take(units)
            cells = [_with_unit(*pair) for pair in zip(owner.cells, units.cells, strict=True)]
            title = f"{owner.title} + {units.title}"
            self.unread[owner.index] = replace(owner, title=title, heading=heading, cells=cells)

    def _plain_columns(self) -> Iterator[tuple[Column, Heading]]:
        """The columns that may give a quantity by themselves, with their headings."""
        found = [
            (column, column.heading)
            for column in self.unread.values()
            if column.heading and not (column.heading.position or column.heading.holds_units)
        ]
        meant = {heading.name for _, heading in found if not heading.is_weak}
        for column, heading in found:
            if heading.is_weak and heading.name in meant:
                continue
            if column.title == "cnr" and _RESULTS & set(self._layout.header):
                continue  # faded, and so not that of clear sky
            yield column, heading

    def _choose_columns(self) -> None:
        """Give each name its one column, and refuse a quantity that is given twice."""
        ranks: dict[str, int] = {}
        doubtful = set()
        for column, heading in self._plain_columns():
            name = heading.name
            first = self.columns.setdefault(name, column)
            rank = ranks.setdefault(name, heading.rank)
            if first is column:
                continue
            if name in _FOR_EITHER_WAY and self._known.has_positions:
                doubtful.add(name)
            elif name not in ("name", "time") or heading.rank == rank:
                raise InputError(
                    f"{self.source}: "
                    f"columns {first} and {column} both give {name}{self.skipping(column)}"
                )
            if heading.rank < rank:
                self.columns[name] = column
                ranks[name] = heading.rank
        for name in doubtful:
            del self.columns[name]
        for name, column in self.columns.items():
            if self.take(column).title != name:
                self.readings[name] = str(column)

    def skipping(self, column: Column) -> str:
        """The end of a message that says how to do without a column."""
        if not column.title or self._layout.header.count(column.title) > 1:
            return "; delete the column, or give it another name"
        return f"; to do without {column}, give {self._known.kind.giving({column.title: SKIP})}"

    def renaming(self, name: str) -> str:
        """The end of a message that says how to give a column one of our names."""
        return f"; to rename one, give {self._known.kind.giving({'TITLE': name})}"

    def _check_widths(self, last_used: int) -> None:
        """Refuse a row with more or fewer cells than the header allows."""
        header, delimiter = self._layout.header, self._layout.delimiter
        if not delimiter:
            return
        width = len(header)
        if delimiter == ",":
            # A value under no heading is the trace of a decimal comma further left.
            width = max(index for index, title in enumerate(header) if title) + 1
        fewest = last_used + 1
        if delimiter.startswith(" "):  # spaces cannot mark an empty cell
            fewest = len(header) - 1 if header[-1] == SKIP else len(header)
        for number, cells in self._layout.rows:
            has_extra = any(cell and not numbers.hemisphere(cell) for cell in cells[width:])
            is_too_long = any(cells[len(header) :]) or len(cells) > len(header) + 1
            if has_extra or is_too_long or len(cells) < fewest:
                cause = f"does a cell hold a {delimiter!r}?"
                if len(cells) < width:
                    cause = "is a cell left out?"
                raise InputError(
                    f"{self.source}, row {number} has {len(cells)} cells for {width} columns; "
                    f"{cause}"
                )

    @property
    def ignored(self) -> str:
        """The columns that no reader has taken, as text for a message."""
        names = []
        for column in self.unread.values():
            if column.title or any(column.cells):
                hint = "" if column.heading else misspelling(column.title, self._known)
                names.append(f"{column}{hint}")
        return ", ".join(names)

    def report_ignored(self, consequence: str = "") -> None:
        if self.ignored:
            warn(f"{self.source}: ignored {self.ignored}{consequence}", InputWarning)

    def where(self, index: int, column: str | Column) -> str:
        """The start of a message about one cell."""
        if isinstance(column, str):
            column = self.columns[column]
        return f"{self.source}, row {self.row_numbers[index]}, column {column.title!r}: "

    def names(self) -> list[str]:
        """The names, without the apostrophe by which we keep one from passing for a formula."""
        typed = (str(numbers.as_typed(cell)) for cell in self.columns["name"].cells)
        return [
            name[1:] if name[:1] == "'" and spreadsheet_text(name[1:]) == name else name
            for name in typed
        ]

    def item_names(self) -> list[str]:
        """The names, for a table in which each row is one thing. A row of sums is refused."""
        names = self.names()
        if len(names) > 2 and plain(names[-1]) in ("total", "totals", "sum", "average", "mean"):
            where = self.where(len(names) - 1, "name")
            raise InputError(f"{where}{names[-1]!r} looks like a summary; delete or rename it")
        return names

    def parse(self, column: Column, read: Callable[[str], float], *, optional: bool) -> Floats:
        """Turn each cell into a number with `read`. An empty one is NaN if `optional`."""
        values = np.full(len(column.cells), np.nan)
        for index, cell in enumerate(column.cells):
            try:
                if not numbers.is_blank(cell):
                    values[index] = read(cell)
            except ValueError as reason:
                raise InputError(
                    f"{self.where(index, column)}cannot read {cell[:60]!r}: {reason}"
                ) from None
            if not optional and np.isnan(values[index]):
                raise InputError(f"{self.where(index, column)}the value is missing ({cell!r})")
        return values

    def unchecked(
        self, name: str, *, optional: bool, column: Column | None = None
    ) -> tuple[Floats, bool]:
        """The column in our units, and whether the file leaves the unit of any value unsaid."""
        column = column or self.columns[name]
        unitless = []
        column_unit = column.heading.unit if column.heading else ""
        if find_unit(name, column_unit) is None:
            raise InputError(f"{self.source}, column {column}: {unknown_unit(name, column_unit)}")

        def read(cell: str) -> float:
            if plain(cell) in WORDS.get(name, ()):
                return WORDS[name][plain(cell)]
            if _is_angle(name) and (angle := numbers.angle(cell)):
                degrees, side, parts = angle
                if parts > 1 and not side:
                    return degrees
            value, text = numbers.quantity(cell, self.signs)
            if (unit := find_unit(name, text or column_unit)) is None or unit.scale < 0:
                raise ValueError(unknown_unit(name, text))
            unitless.append(not (text or column_unit))
            # Rounded, so that 0.3 ft is the same number however it is worked out.
            return value if unit == OURS else float(f"{unit.convert(value):.15g}")

        values = self.parse(column, read, optional=optional)
        if name == "altitude" and any(unitless):
            bare = np.flatnonzero(~np.isnan(values))[unitless]
            values[bare] = self._guess_altitude_unit(values[bare])
        return values, any(unitless)

    def values(self, name: str, *, optional: bool) -> Floats:
        """A column in our units, checked against the limits of its quantity."""
        values, is_bare = self.unchecked(name, optional=optional)
        if name == "distance" and is_bare and np.nanmax(values) > FARTHEST_BARE:
            where = self.where(int(np.nanargmax(values)), name)
            raise InputError(
                f"{where}the distance may be in metres or in km; add (m) or (km) to the title"
            )
        check_values(
            name,
            values,
            optional=optional,
            has_unit=not is_bare,
            locate=lambda index: self.where(index, name),
        )
        return values

    def _guess_altitude_unit(self, values: Floats) -> Floats:
        """Altitudes without a unit in km. Those that could be m or km are refused."""
        title = self.columns["altitude"].title
        if self._is_ours:
            return values
        if (np.abs(values) > _HIGHEST_KM).any():
            warn(
                f"{self.source}: column {title!r} has no unit and values above 9, "
                "so it was read as metres",
                InputWarning,
            )
            return values / 1000
        if (np.abs(values) > _ROUNDING).any():
            raise InputError(
                f"{self.source}, column {title!r}: the values could be metres or kilometres; "
                "name the column 'altitude_m' or 'altitude_km'"
            )
        return np.zeros_like(values)
