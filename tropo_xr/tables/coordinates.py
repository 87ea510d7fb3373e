"""Latitudes and longitudes from the columns of a table.

An angle may stand in one column, or be spread over degrees, minutes, seconds and a hemisphere.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..base.arrays import Floats
from ..base.glossary import check_values
from ..base.text import words
from ..base.units import AXIS_OF, Side, find_unit, unknown_unit
from ..errors import InputError, InputWarning, warn
from . import numbers
from .headers import Position, read_position
from .table import Column, Table

_AGREEMENT = 1 / 60  # degrees, between two columns that give the same angle


@dataclass
class _AngleColumns:
    """The columns that make up one angle."""

    position: Position
    degrees: Column
    parts: dict[str, Column] = field(default_factory=dict)  # minutes, seconds, hemisphere

    @property
    def columns(self) -> list[Column]:
        return [self.degrees, *self.parts.values()]

    @property
    def is_whole(self) -> bool:
        """Whether all the degrees are whole numbers, so that minutes could follow."""
        return all(
            c.rstrip("°").lstrip("+-−").removesuffix(".0").isdigit() for c in self.degrees.filled
        )


def hemisphere_axis(column: Column) -> str | None:
    """ "lat" or "lon" if a column holds nothing but that axis's hemispheres, or else None."""
    sides = {numbers.hemisphere(cell) for cell in set(column.cells) if not numbers.is_blank(cell)}
    axes = {side.axis if side else None for side in sides}
    return axes.pop() if len(axes) == 1 else None


def _position(column: Column) -> Position | None:
    """What a column's title says of an angle, if it has one clear meaning."""
    if column.heading:
        return column.heading.position
    bare = read_position(column.title) if column.title else {Position("")}
    return bare.pop() if len(bare) == 1 else None


def _part_of_angle(position: Position, column: Column, siblings: list[Position]) -> str:
    """The lesser part of an angle that a column holds, or "" if it holds the degrees."""
    if hemisphere_axis(column):
        return "hemisphere"
    if position.may_be_seconds and any(other.part in ("degrees", "minutes") for other in siblings):
        return "seconds"
    if position.part in ("minutes", "seconds", "hemisphere", "units"):
        return position.part
    return ""


def _owning_angle(
    part: str, position: Position, column: Column, angles: list[_AngleColumns]
) -> _AngleColumns | None:
    """The angle that a column of minutes, seconds or hemispheres belongs to."""
    free = [angle for angle in angles if part not in angle.parts]
    if part == "hemisphere" and not position.name:
        free = [angle for angle in free if AXIS_OF[angle.position.name] == hemisphere_axis(column)]
    beside = [angle for angle in free if any(c.index == column.index - 1 for c in angle.columns)]
    if position.name:

        def doubt(angle: _AngleColumns) -> tuple[bool, bool, int]:
            distance = abs(angle.degrees.index - column.index)
            return not angle.is_whole, angle.position.part != "degrees", distance

        own = [angle for angle in free if _is_one_angle(angle.position, position)]
        return min(own, key=doubt, default=None)
    if part != "hemisphere":
        return beside[0] if beside and beside[0].is_whole else None
    if beside:
        return beside[0]
    # An antenna has a direction too.
    is_vague = not column.title or {"direction", "dir", "ref", "h"} & set(words(column.title))
    return free[0] if len(free) == 1 and not is_vague else None


def _is_one_angle(first: Position, second: Position) -> bool:
    return (first.name, first.end) == (second.name, second.end)


def _gather_angles(table: Table) -> list[_AngleColumns]:
    """Take the columns of all angles from a table, grouped by angle."""
    found = [
        (position, column) for column in table.unread.values() if (position := _position(column))
    ]
    angles, parts = [], []
    for position, column in found:
        siblings = [p for p, c in found if c is not column and _is_one_angle(p, position)]
        if part := _part_of_angle(position, column, siblings):
            parts.append((part, position, column))
        elif position.name:
            angles.append(_AngleColumns(position, table.take(column)))
    for part, position, column in parts:
        if (
            part != "units"
            and column.filled
            and (angle := _owning_angle(part, position, column, angles))
        ):
            angle.parts[part] = table.take(column)
    return angles


def _sign_of(side: Side, name: str) -> int:
    if side.axis != AXIS_OF[name]:
        raise ValueError("are latitude and longitude swapped?")
    return side.sign


def _read_degrees(table: Table, angle: _AngleColumns) -> tuple[Floats, Floats]:
    """The numbers as they are written, and the sign of the hemisphere in each cell, or 0."""
    name, part = angle.position.name, angle.position.part
    signs = []

    def read(cell: str) -> float:
        if found := numbers.angle(cell):
            value, side, parts = found
            if part == "sexagesimal" and parts == 1 and value % 1:
                raise ValueError(
                    "the title says degrees and minutes, and this may be decimal degrees or DD.MMSS"
                )
            signs.append(_sign_of(side, name) if side else 0)
            if part == "radians" and parts == 1 and "°" not in cell:
                return math.degrees(value)
            return value
        value, text = numbers.quantity(cell, table.signs)
        column_unit = "rad" if part == "radians" else ""
        if (unit := find_unit(name, text or column_unit)) is None:
            raise ValueError(unknown_unit(name, text))
        signs.append(-1 if unit.scale < 0 else 0)
        return value * abs(unit.scale)

    values = table.parse(angle.degrees, read, optional=name == "satellite_lon")
    in_cells = np.zeros(len(values))
    in_cells[~np.isnan(values)] = signs
    return values, in_cells


def _add_minutes(table: Table, angle: _AngleColumns, degrees: Floats) -> Floats:
    """Add the columns of minutes and seconds to the degrees."""

    def read(cell: str) -> float:
        if cell[-1].isalpha():
            return float(cell)
        return numbers.quantity(cell.rstrip("'\"′″’”"), table.signs)[0]

    given = ~np.isnan(degrees)
    minutes = np.zeros(len(degrees))
    if column := angle.parts.get("minutes"):
        minutes = table.parse(column, read, optional=True)
        if (missing := np.isnan(minutes) & given).any():
            raise InputError(f"{table.where(int(missing.argmax()), column)}the value is missing")
    parts = [degrees, np.nan_to_num(minutes)]
    if column := angle.parts.get("seconds"):
        parts.append(np.nan_to_num(table.parse(column, read, optional=True)))
    total = degrees.copy()
    for index in np.flatnonzero(given).tolist():
        row = [float(values[index]) for values in parts]
        first = next((value for value in row if value), 0)
        # 0° has no sign of its own in most programs, so the minutes may carry it.
        sign = -1 if first < 0 or math.copysign(1, row[0]) < 0 else 1
        try:
            if sign > 0 and min(row) < 0:
                raise ValueError("the parts differ in sign")
            while len(row) > 1 and not row[-1]:
                row.pop()
            total[index] = sign * numbers.from_parts([abs(value) for value in row])
        except ValueError as reason:
            raise InputError(f"{table.where(index, angle.columns[1])}{reason}") from None
    return total


def _with_hemispheres(table: Table, angle: _AngleColumns, values: Floats, sides: Floats) -> Floats:
    """Fill in `sides` with the signs that the column of hemispheres states."""
    column = angle.parts["hemisphere"]

    def read(cell: str) -> float:
        if (side := numbers.hemisphere(cell)) is None:
            raise ValueError("it is not N, S, E or W")
        return _sign_of(side, angle.position.name)

    stated = table.parse(column, read, optional=True)
    missing = np.isnan(stated) & (sides == 0) & (values > 0)
    wrong = missing | (stated * sides < 0) | ((stated > 0) & (values < 0))
    if wrong.any():
        at = int(wrong.argmax())
        if missing[at]:
            raise InputError(f"{table.where(at, column)}the hemisphere is missing")
        raise InputError(f"{table.where(at, column)}it contradicts {angle.degrees.cells[at]!r}")
    return np.where(np.isnan(stated), sides, stated)


def _check_negatives(table: Table, angle: _AngleColumns, bare: Floats) -> None:
    """Refuse or warn of negative values under a title that names the south or the west.

    The minus sign may say the same again, or mean the other hemisphere.
    """
    if bare.min(initial=0) >= 0:
        return
    twice = f"{table.source}, column {angle.degrees} names a hemisphere and has negative values"
    if bare.max() <= 0:
        raise InputError(
            f"{twice}, which may give it twice; if the signs alone count, "
            f"name the column {angle.position.name!r}"
        )
    warn(f"{twice}, which were read as lying in the other one", InputWarning)


def _read_angle(table: Table, angle: _AngleColumns) -> Floats:
    """One angle's signed degrees, from all its columns."""
    name = angle.position.name
    values, sides = _read_degrees(table, angle)
    if {"minutes", "seconds"} & set(angle.parts):
        values = _add_minutes(table, angle, values)
    if "hemisphere" in angle.parts:
        sides = _with_hemispheres(table, angle, values, sides)
    elif angle.position.sign < 0:
        _check_negatives(table, angle, values[(sides == 0) & ~np.isnan(values)])
    values = np.where(sides == 0, values * angle.position.sign, sides * np.abs(values)) + 0.0
    check_values(
        name, values, optional=True, locate=lambda index: table.where(index, angle.degrees)
    )
    return values


def read_coordinates(table: Table) -> dict[tuple[str, str], Floats]:
    """The degrees of each angle, by its name and its end of a hop, such as ("lat", "a").

    Columns that give one angle twice must agree.
    """
    found: dict[tuple[str, str], tuple[_AngleColumns, Floats]] = {}
    for angle in _gather_angles(table):
        name, end = angle.position.name, angle.position.end
        if not angle.degrees.filled and (name, end) in found:
            continue
        values = _read_angle(table, angle)
        first, earlier = found.setdefault((name, end), (angle, values))
        if (apart := np.abs((values - earlier + 180) % 360 - 180) > _AGREEMENT).any():
            raise InputError(
                f"{table.source}: columns {first.degrees} and {angle.degrees} both give {name}, "
                "and differ in row "
                f"{table.row_numbers[int(apart.argmax())]}{table.skipping(angle.degrees)}"
            )
    for (name, end), (angle, _) in found.items():
        table.columns.setdefault(name, replace(angle.degrees, heading=None))
        if angle.parts or angle.degrees.title != name:
            reading = " + ".join(map(str, angle.columns))
            if angle.position.sign < 0:
                reading += {"lat": " (south)", "lon": " (west)"}[AXIS_OF[name]]
            table.readings[f"{name} {end}".strip()] = reading
    return {key: values for key, (_, values) in found.items()}
