"""A table with recognised columns, whose errors name the row, the column and the cause."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..base.glossary import BUDGET, TERMS, Floats, check_values
from ..base.spelling import plain
from ..base.units import FARTHEST_BARE, OURS, WORDS, find_unit, unknown_unit
from ..errors import InputError, InputWarning, warn
from . import numbers
from .cells import cell_at
from .headers import TEXTS, Heading, Vocabulary, is_unit, recognise
from .layout import SKIP, Layout, misspelling

_HIGHEST_KM = 9
_ROUNDING = 1e-6
_FOR_EITHER_WAY = (*BUDGET, "eirp_density", "min_elevation")  # may stand twice, for up and for down
_RESULTS = {"percent", "bound"}


@dataclass(frozen=True)
class Column:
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


class Table:
    """`columns` holds the plain columns by our names. `unread` holds all others, until a reader takes them."""

    def __init__(self, layout: Layout, known: Vocabulary) -> None:
        self.source, self._layout, self._known = layout.source, layout, known
        self.remarks = layout.remarks
        self.row_numbers = [number for number, _ in layout.rows]
        self.unread = {
            index: Column(
                index,
                title,
                recognise(title, known),
                [cell_at(cells, index) for _, cells in layout.rows],
            )
            for index, title in enumerate(layout.header)
            if title != SKIP
        }
        recognised = [column for column in self.unread.values() if column.heading]
        self._check_widths(max(column.index for column in recognised))
        self.signs = numbers.decimal_signs(
            (
                cell,
                name
                in (
                    "percent",
                    "attenuation",
                    "availability",
                    "threshold",
                    "threshold_per_bit",
                    "efficiency",
                )
                or _is_angle(name),
            )
            for column in recognised
            if column.heading and (name := column.heading.name) not in TEXTS
            for cell in column.cells
        ) or ({"."} if layout.delimiter == "," else set())
        self.columns: dict[str, Column] = {}
        self.readings: dict[
            str, str
        ] = {}  # for each of our names that was not read literally, how it was
        self._add_unit_columns()
        self._choose_columns()

    @property
    def _is_our_prediction(self) -> bool:
        """Whether `tropo-xr predict` wrote it."""
        titles = set(self._layout.header)
        return {"site", "altitude", "antenna_efficiency"} < titles and bool(_RESULTS & titles)

    def take(self, column: Column) -> Column:
        return self.unread.pop(column.index)

    def _add_unit_columns(self) -> None:
        """`Frequency unit`, or `Unit` straight after a column, joins that column's cells."""
        for units in list(self.unread.values()):
            if units.heading and units.heading.holds_units:
                owners = [
                    c for c in self.unread.values() if c.heading == Heading(units.heading.name)
                ]
            elif plain(units.title).rstrip("0123456789") in ("unit", "units", "uom", ""):
                owners = [c for c in self.unread.values() if c.index == units.index - 1]
            else:
                continue
            if (
                len(owners) != 1
                or not (heading := owners[0].heading)
                or heading.name == "name"
                or heading.position
            ):
                continue
            if not units.filled or not (
                units.heading or all(is_unit(heading.name, u) for u in units.filled)
            ):
                continue
            if not units.title and any(map(numbers.is_numeric, units.filled)):
                continue
            if heading.name == "elevation" and all(
                is_unit("altitude", unit) for unit in units.filled
            ):
                heading = Heading("altitude")
            cells = [
                cell
                if numbers.is_blank(cell)
                else type(cell)(f"{cell} {unit if plain(unit) else '(no unit)'}")
                for cell, unit in zip(owners[0].cells, self.take(units).cells, strict=True)
            ]
            title = f"{owners[0].title} + {units.title}"
            self.unread[owners[0].index] = replace(
                owners[0], title=title, heading=heading, cells=cells
            )

    def _choose_columns(self) -> None:
        ranks, doubtful = dict[str, int](), set[str]()
        plain_ones = [
            c
            for c in self.unread.values()
            if c.heading and not (c.heading.position or c.heading.holds_units)
        ]
        meant = {
            column.heading.name
            for column in plain_ones
            if column.heading and not column.heading.is_weak
        }
        for column in plain_ones:
            if not (heading := column.heading) or (heading.is_weak and heading.name in meant):
                continue
            if column.title == "cnr" and _RESULTS & set(
                self._layout.header
            ):  # faded, and so not that of clear sky
                continue
            first = self.columns.setdefault(heading.name, column)
            rank = ranks.setdefault(heading.name, heading.rank)
            if (
                first is not column
                and heading.name in _FOR_EITHER_WAY
                and self._known.has_positions
            ):
                doubtful.add(heading.name)
            elif first is not column and (
                heading.name not in ("name", "time") or heading.rank == rank
            ):
                raise InputError(
                    f"{self.source}: columns {first} and {column} both give {heading.name}{self.skipping(column)}"
                )
            if heading.rank < rank:
                self.columns[heading.name], ranks[heading.name] = column, heading.rank
        self.columns = {
            name: column for name, column in self.columns.items() if name not in doubtful
        }
        for name, column in self.columns.items():
            if self.take(column).title != name:
                self.readings[name] = str(column)

    def skipping(self, column: Column) -> str:
        """The end of a message: how to do without a column."""
        if not column.title or self._layout.header.count(column.title) > 1:
            return "; delete the column, or give it another name"
        return f"; to do without {column}, give {self._known.kind.giving({column.title: SKIP})}"

    def renaming(self, name: str) -> str:
        """The end of a message: how to say which column has a name."""
        return f"; to rename one, give {self._known.kind.giving({'TITLE': name})}"

    def _check_widths(self, last_used: int) -> None:
        header, delimiter = self._layout.header, self._layout.delimiter
        # With commas between cells, a value under no heading is the trace of a decimal comma further left.
        width = (
            max(index for index, title in enumerate(header) if title) + 1
            if delimiter == ","
            else len(header)
        )
        fewest = (
            len(header) if delimiter.startswith(" ") else last_used + 1
        )  # spaces cannot mark an empty cell
        if delimiter.startswith(" ") and header[-1] == SKIP:
            fewest -= 1
        for number, cells in self._layout.rows if delimiter else ():
            extra = [cell for cell in cells[width:] if cell and not numbers.hemisphere(cell)]
            if (
                extra
                or any(cells[len(header) :])
                or len(cells) > len(header) + 1
                or len(cells) < fewest
            ):
                cause = (
                    "is a cell left out?"
                    if len(cells) < width
                    else f"does a cell hold a {delimiter!r}?"
                )
                raise InputError(
                    f"{self.source}, row {number} has {len(cells)} cells for {width} columns; {cause}"
                )

    @property
    def ignored(self) -> str:
        return ", ".join(
            f"{column}{'' if column.heading else misspelling(column.title, self._known)}"
            for column in self.unread.values()
            if column.title or any(column.cells)
        )

    def report_ignored(self) -> None:
        if self.ignored:
            warn(f"{self.source}: ignored {self.ignored}", InputWarning)

    def where(self, index: int, column: str | Column) -> str:
        title = (self.columns[column] if isinstance(column, str) else column).title
        return f"{self.source}, row {self.row_numbers[index]}, column {title!r}: "

    def names(self) -> list[str]:
        return [str(numbers.as_typed(cell)) for cell in self.columns["name"].cells]

    def item_names(self) -> list[str]:
        """Where each row is one thing, so that a last row of sums would pass as another."""
        names = self.names()
        if len(names) > 2 and plain(names[-1]) in ("total", "totals", "sum", "average", "mean"):
            where = self.where(len(names) - 1, "name")
            raise InputError(f"{where}{names[-1]!r} looks like a summary; delete or rename it")
        return names

    def parse(self, column: Column, read: Callable[[str], float], *, optional: bool) -> Floats:
        """Each cell through `read`. An empty one is NaN if `optional`."""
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
        column, unitless = column or self.columns[name], []
        column_unit = column.heading.unit if column.heading else ""
        if find_unit(name, column_unit) is None:
            raise InputError(f"{self.source}, column {column}: {unknown_unit(name, column_unit)}")

        def read(cell: str) -> float:
            if plain(cell) in WORDS.get(name, ()):
                return WORDS[name][plain(cell)]
            angle = numbers.angle(cell) if _is_angle(name) else None
            if angle and angle[2] > 1 and not angle[1]:
                return angle[0]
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
        title = self.columns["altitude"].title
        if self._is_our_prediction:
            return values
        if (np.abs(values) > _HIGHEST_KM).any():
            message = f"{self.source}: column {title!r} has no unit and values above 9, so it was read as metres"
            warn(message, InputWarning)
            return values / 1000
        if (np.abs(values) > _ROUNDING).any():
            raise InputError(
                f"{self.source}, column {title!r}: the values could be metres or kilometres; "
                "name the column 'altitude_m' or 'altitude_km'"
            )
        return np.zeros_like(values)
