"""What looks misread in a link table: columns that were left over, and sites in the sea or off the
ground.
"""

import itertools
import re

import numpy as np

from ..base.glossary import Floats
from ..base.spelling import plain, words
from ..base.units import units_for
from ..errors import InputError, InputWarning, warn
from ..tables import numbers
from ..tables.coordinates import hemisphere_axis
from ..tables.positions import read_position
from ..tables.table import Column, Table
from .batch import Batch
from .link_rules import terrain

_COORDINATE = re.compile(
    r"lat|lon|long|lng|.*(latitud|longitud).*|(lat|lon|long)(deg|min|sec|dir|hem|dms|dec).*"
)
_FREQUENCY = re.compile(r"freq.*|.*frequency|[gmk]hz")
# Columns about a value, which cannot change it
_ABOUT = {
    "accuracy",
    "uncertainty",
    "error",
    "err",
    "precision",
    "std",
    "sigma",
    "source",
    "method",
    "datum",
}
_ABOUT |= {"bandwidth", "bw", "width", "spacing", "tolerance", "band", "name", "term"}
_FAR_FROM_TERRAIN = 1.5  # km
_SHORE = 0.001  # km: the terrain map is flat at 0 over the sea
_ANTARCTICA = -60


def _belongs_to(column: Column, table: Table, places: dict[str, Floats]) -> str | None:
    title, cells = words(column.title), column.filled[:1000]
    if not cells or _ABOUT & set(title):
        return None
    before = next((name for name, c in table.columns.items() if c.index == column.index - 1), "")
    is_numeric = 2 * sum(map(numbers.is_numeric, cells)) > len(cells)
    is_letters = all(len(cell) <= 2 or numbers.hemisphere(cell) for cell in cells)
    is_units = all(
        any(plain(cell) in units_for(name) for name in ("altitude", "frequency", "elevation"))
        for cell in cells
    )
    if (column.heading and column.heading.holds_units) or (
        is_units and {"unit", "units", "uom"} & set(title)
    ):
        return "a unit"
    if is_units and before not in ("", "name") and not is_numeric:
        return "a unit"
    if any(map(_COORDINATE.fullmatch, title)) or (column.heading and column.heading.position):
        return "a coordinate" if is_numeric or is_letters or is_units else None
    if any(
        _FREQUENCY.fullmatch(word) for word in (*title, *map("".join, itertools.pairwise(title)))
    ):
        return "a frequency" if is_numeric or is_units else None
    parts = {position.part for position in read_position(column.title)}
    if axis := hemisphere_axis(column):  # it matters if it could turn a sign
        turns = any(side.sign < 0 for cell in cells if (side := numbers.hemisphere(cell)))
        return "a coordinate" if turns and (places[axis] >= 0).all() else None
    if {"hemisphere", "hem", "ns", "ew"} & {*title, plain(column.title)} and is_letters:
        return "a coordinate"
    if before in places and is_letters and not is_numeric and (parts or not title):
        return "a coordinate"
    is_coarse = any(not (values % 1).any() for values in places.values())
    is_minutes = parts & {"minutes", "seconds"} or (not title and before in places)
    return "a coordinate" if is_coarse and is_numeric and is_minutes else None


def refuse_leftovers(table: Table, lat: Floats, lon: Floats) -> None:
    """To ignore the minutes of a latitude, or the unit of a height, would give a wrong number."""
    for column in table.unread.values():
        if what := _belongs_to(column, table, {"lat": lat, "lon": lon}):
            named = f"column {column}" if column.title else str(column)
            raise InputError(
                f"{table.source}: {named} looks as if it belongs to {what}, and "
                f"cannot be read as one. Give it the name of what it holds{table.skipping(column)}"
            )


def warn_of_remarks(table: Table, lat: Floats, lon: Floats) -> None:
    """A title or a footnote may hold the hemisphere that the numbers lack."""
    for side, values in (("south", lat), ("west", lon)):
        after = rf"(degrees?|deg|°|positive|itudes?( are| is)?) ({side}|{side[0]})|°{side[0]}"
        stated = rf"(?i)({after}|{side} (is )?(positive|l\w+itude))\b"
        if (found := re.search(stated, table.remarks)) and (values > 0).any():
            warn(
                f"{table.source} says {found[0]!r} outside its table, "
                f"and its numbers were read as they stand; if positive ones lie to the {side}, "
                f"add ({side[0].upper()}) to the column's title",
                InputWarning,
            )


def _on_land(lat: Floats, lon: Floats) -> float:
    """The share of places with land within about 15 km."""
    stencil, arrays = Batch({"lat": lat, "lon": lon}, {}).on_map("p1511", cubic=True)
    return float((np.abs(stencil.gather(arrays["altitude"])) > _SHORE).any(axis=0).mean())


def warn_if_at_sea(lat: Floats, lon: Floats, source: str) -> None:
    if (share := _on_land(lat, lon)) >= 0.5:
        return
    changes = {
        "the longitudes had the other sign": (lat, -lon),
        "the latitudes had the other sign": (-lat, lon),
        "latitude and longitude were swapped": (lon, lat),
        "both had the other sign": (-lat, -lon),
    }
    possible = {text: (y, x) for text, (y, x) in changes.items() if np.abs(y).max() <= 90}
    shares = {
        text: _on_land(y, x) for text, (y, x) in possible.items() if np.median(y) > _ANTARCTICA
    }
    best = max(shares.values(), default=0)
    if best >= 0.75:
        warn(
            f"{source}: {round((1 - share) * len(lat))} of {len(lat)} sites lie in the sea, "
            "and would lie on land if "
            + ", or if ".join(text for text, on_land in shares.items() if on_land == best),
            InputWarning,
        )


def warn_if_off_the_ground(lat: Floats, lon: Floats, altitude: Floats, table: Table) -> None:
    ground = terrain(Batch({"lat": lat, "lon": lon}, {}))
    far = np.flatnonzero(np.abs(altitude - ground) > _FAR_FROM_TERRAIN)
    if far.size:
        others = f" (and {far.size - 1} more rows)" if far.size > 1 else ""
        warn(
            f"{table.where(far[0], 'altitude')}{altitude[far[0]]:g} km is far from the terrain "
            f"at {ground[far[0]]:.2f} km{others}; check the unit and the coordinates",
            InputWarning,
        )
