"""The titles of columns that hold a latitude or a longitude, or a part of one."""

import functools
import re
from dataclasses import dataclass

from ..base.spelling import unaccented, vocabulary, words
from ..base.units import AXIS_OF, DEGREES, RADIANS, SIDES

_SLOT = "slot orbitalslot orbitalposition"
_ASIDES = (
    "site station gateway gw es earth ground antenna location loc position pos geometry geo "
    "geodetic geographic gps coordinate coordinates coord coords point value va in of decimal dec "
    "approx signed datum"
)
_ENDS = "a b tx rx start end from to near far transmitter receiver"
# Each word's kind, and what it means as one
WORDS = vocabulary(
    [
        ("lat lats latitude latitudes", ("axis", "lat")),
        ("lon lons long longs lng longitude longitudes", ("axis", "lon")),
        (_SLOT, ("axis", "satellite_lon")),
        ("sat satellite orbit orbital", ("satellite", "")),
        (DEGREES + " d ddd", ("part", "degrees")),
        (RADIANS, ("part", "radians")),
        ("m mm min mins minute minutes arcmin arcminute arcminutes", ("part", "minutes")),
        ("ss sec secs second seconds arcsec arcsecond arcseconds", ("part", "seconds")),
        ("dms dm ddm ddmm dddmm ddmmss dddmmss sexagesimal", ("part", "sexagesimal")),
        ("h hem hemi hemis hemisphere dir direction ref cardinal ns ew", ("part", "hemisphere")),
        ("unit units uom", ("part", "units")),
        (" ".join(SIDES), ("side", "")),
        (_ENDS, ("end", "")),
        (_ASIDES, ("aside", "")),
    ]
)
_SIDE = r"(?<![a-z])(north|south|east|west|[nsew])(?![a-z])"
_SIGNED_SIDES = (
    (rf"(?:\+|positive) ?(?:=|is|for|to the)? ?{_SIDE}", 1),
    (rf"{_SIDE} ?(?:=|is)? ?(?:\+(?! ?[a-z])|positive)", 1),
    (rf"(?:(?<=[(\[/,])-|(?<=[/,] )-|negative ?(?:=|is|for|to the)? ?){_SIDE}", -1),
    (rf"{_SIDE} ?(?:=|is)? ?(?:-(?= ?[)\]/,]|$)|negative)", -1),
)
_DATUMS_AND_RANGES = (
    r"(?i)(?:wgs|nad|etrs|gda|itrf|epsg)\W?\d+|[+-]?\d+°? ?(?:-|to|\.\.\.?) ?[+-]?(?:90|180|360)\b"
)


@dataclass(frozen=True)
class Position:
    """What a title says of an angle: which it is, which part of it, and its sign."""

    name: str  # empty for a title such as "Minutes", which belongs to the column before it
    part: str = ""  # empty for a whole angle without a unit
    sign: int = 1
    end: str = ""  # which end of a hop
    may_be_seconds: bool = False  # `lat_s` and `LATS`, if they stand beside `lat_m`


@functools.cache
def _word_splits(word: str, first: bool = True) -> list[tuple[str, ...]]:
    """The ways to split known words that are written as one, as in `sitelatdeg`.

    An "s" among them is never the south.
    """
    if first and (word in WORDS or word.isdigit()):
        return [(word,)]
    found: list[tuple[str, ...]] = [] if word else [()]
    for at in range(1, len(word) + 1):
        head, rest = word[:at], word[at:]
        # A single letter counts only at the end, or nearly any word could be spelt.
        if head in WORDS and head != "s" and (at > 1 or not rest):
            found += [(head, *tail) for tail in _word_splits(rest, False)]
    return found


def _stated_signs(title: str) -> tuple[str, set[tuple[str, int]]]:
    """Take remarks such as "west is negative" out of a title.

    The result is the rest of the title, and the axis and the sign that each remark gives the
    numbers.
    """
    signs = set()
    for pattern, polarity in _SIGNED_SIDES:
        sides = [SIDES[word.lower()] for word in re.findall(pattern, title, flags=re.IGNORECASE)]
        signs |= {(side.axis, side.sign * polarity) for side in sides}
        title = re.sub(pattern, " ", title, flags=re.IGNORECASE)
    return title, signs


def _position_of_words(found: tuple[str, ...], stated: set[tuple[str, int]]) -> Position | None:
    """The meaning of a title's words, or None if they contradict each other."""

    def of_kind(kind: str) -> list[str]:
        return [word for word in found if WORDS.get(word, ("end",))[0] == kind]

    axes, parts = ({WORDS[word][1] for word in of_kind(kind)} for kind in ("axis", "part"))
    if of_kind("satellite"):
        is_longitude = axes <= {"lon", "satellite_lon"} and (
            axes or {"position", "pos", "location"} & set(found)
        )
        axes = {"satellite_lon"} if is_longitude else {"lat", "lon"}
    side_words = of_kind("side")
    if {"degrees", "minutes"} <= parts or "sexagesimal" in parts:
        parts = {"sexagesimal"}
        if "m" in found:  # d m s
            side_words = [word for word in side_words if word != "s"]
    sides = stated or {(SIDES[word].axis, SIDES[word].sign) for word in side_words}
    if len(axes) > 1 or len(parts) > 1 or not (axes or parts or sides):
        return None
    name, part = next(iter(axes), ""), next(iter(parts), "")
    is_letter_s = not part and side_words == ["s"]
    wrong_axis = name and {axis for axis, _ in sides} - {AXIS_OF[name]}
    if len(stated) > 1 or (wrong_axis and not is_letter_s):
        return None
    if wrong_axis:  # a longitude has no south
        return Position(name, "seconds", end="".join(of_kind("end")))
    if len(sides) > 1 and not name:
        part = "hemisphere"
    sign = next(iter(sides))[1] if len(sides) == 1 else 1
    is_plural = not part and not sides and bool({"lats", "lons", "longs"} & set(found))
    return Position(name, part, sign, "".join(of_kind("end")), is_letter_s or is_plural)


def read_position(title: str) -> set[Position]:
    """Every angle that a title can mean. There is none if it has a word that is not known."""
    text = re.sub(_DATUMS_AND_RANGES, " ", unaccented(title))
    text, stated = _stated_signs(re.sub(r"\"|''", " sec ", text).replace("'", " min "))
    for spelling in (text, text.lower()):  # capitals may start words, or stand anywhere
        readings: list[tuple[str, ...]] = [()]
        for word in words(spelling):
            readings = [(*before, *cut) for before in readings for cut in _word_splits(word[:40])][
                :64
            ]
        if positions := {
            position for found in readings if (position := _position_of_words(found, stated))
        }:
            return positions
    return set()
