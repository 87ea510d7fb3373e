"""Recognises the titles of columns: their synonyms, and the units written in them.

A title is read in every way that a `Vocabulary` allows, and counts only if all of them agree. The
titles of latitudes and longitudes vary too much to be listed, so `read_position` reads them word by
word.
"""

import functools
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..base.glossary import PER_LINK
from ..base.text import plain, unaccented, vocabulary, words
from ..base.units import AXIS_OF, DEGREES, RADIANS, SIDES, find_unit, spelt, units_for

# The words of the title of a position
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

# The other titles, as spellings between spaces under our names
_SITE = (
    "name site station sitename stationname gateway gatewayname link linkname location label "
    "city id siteid"
)
_LINK_SYNONYMS = {
    "name": _SITE + " stationid",
    "altitude": (
        "altitudes alt height hs hasl amsl siteheight stationheight sitealtitude stationaltitude "
        "heightamsl altitudeamsl heightasl altitudeasl heightabovesealevel altitudeabovesealevel "
        "groundelevation siteelevation stationelevation elevationamsl elevationasl "
        "elevationabovesealevel"
    ),
    "frequency": "frequencies freq freqs f carrier carrierfrequency",
    "elevation": "el elev elevationangle elevangle",
    "tilt": "tau tiltangle polarisation polarization pol polarisationtilt polarizationtilt "
    "polarisationtiltangle polarizationtiltangle",
    "antenna_diameter": "diameter dish dishdiameter dishsize antennasize antdiameter",
    "antenna_efficiency": "efficiency eta antefficiency",
    "path_length": "hoplength linklength",
    "min_elevation": (
        "minimumelevation minel minelev elevationmask maskangle minelevationangle "
        "minimumelevationangle"
    ),
    "eirp": "carriereirp",
    "eirp_density": "eirpdensity eirpspectraldensity eirpsd",
    "figure_of_merit": "gt govert gtclearsky",
    "symbol_rate": "baudrate baud rs",
    "distance": "range slantrange",
    "losses": "fixedlosses otherlosses misclosses additionallosses",
    "interference": "ci cir coveri",
    "clear_sky_cnr": "clearskycn clearskyesn0 clearskyesno clearskysnr cnr cn esn0 esno",
    "uplink": "isuplink updown upordown uplinkdownlink uldl linkdirection",
    "system_temperature": "tsys systemnoisetemperature noisetemperature systemtemp",
    "power_control": "upc aupc ulpc uplinkpowercontrol",
    "rain_rate": "r001 rainrate001 rainfallrate",
    "point_rain_probability": "p0",
    "temperature": "temp",
    "vapour_density": "vapordensity watervapourdensity watervapordensity",
    "wet_refractivity": "nwet",
}
# These mean something only where links have two ends.
_HOP_SYNONYMS = {
    "name": "cmlid linkid hop hopid hopname",
    "path_length": "length distance pathdistance",
}
_EXCEEDANCE_SYNONYMS = {
    "name": _SITE,
    "percent": (
        "percentage p pct probability exceedance timepercentage percentoftime percentageoftime "
        "time % %oftime %time ccdf prob exceedanceprobability probabilityofexceedance "
        "exceedancepercentage timeexceeded %oftimeexceeded percentoftimeexceeded "
        "percentageoftimeexceeded %exceeded percentexceeded %ofyear percentofyear outage "
        "unavailability"
    ),
    "availability": "",
    "attenuation": (
        "a att atten fade loss rain cloud vapour vapor rainattenuation cloudattenuation "
        "vapourattenuation attenuationexceeded excessattenuation measuredattenuation fadedepth "
        "rainfade threshold attenuationthreshold attrain attcloud attvapour attvapor rainatt "
        "cloudatt vapouratt vaporatt arain acloud"
    ),
}
# Columns that are read as text, and so have no unit
TEXTS = (
    "name",
    "time",
    "date",
    "year",
    "month",
    "day",
    "hour",
    "minute",
    "second",
    "serving",
    "modulation",
    "code_rate",
    "colour",
    "pattern",
)
# The units that may follow "time"
_COUNTS = ("s", "sec", "secs", "seconds", "ms", "us", "ns", "min", "minutes", "h", "hours", "utc")
_UNIT_WORDS = ("unit", "units", "uom")
# A range such as 0-1, a symbol, or Horizons' mark of an apparent angle stands where a unit would
# and says nothing.
_NO_UNIT = re.compile(
    r"\W*(?:[\d.]+ ?(?:-|–|to|\.\.\.?|…|,) ?[+-]?[\d.]+|[^\W\d]|[ar]-app)\W*|[^\w%°]*"
)
# A unit can show that a title means another quantity than it usually does.
_BY_UNIT = {"elevation": "altitude", "eirp": "eirp_density"}


# The titles of positions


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


# Vocabularies


@dataclass(frozen=True)
class Heading:
    """What a column's title means: our name for the quantity, and its unit."""

    name: str
    unit: str = ""  # as it is written
    holds_units: bool = False  # the column gives the unit of another
    position: Position | None = None
    # Of the spelling in the vocabulary: "name" comes before "id".
    rank: int = field(default=0, compare=False)
    is_weak: bool = field(default=False, compare=False)


class ColumnAdvice(NamedTuple):
    """What the advice about one kind of table's columns says."""

    flag: str  # empty if the commands have none
    names: tuple[str, ...]  # of a table without a header
    title: str  # of a column to rename
    call: str = "tx.table(..., columns={})"
    takes_any: bool = False  # whether a column may have any name

    def giving(self, columns: Sequence[str] | Mapping[str, str]) -> str:
        """The advice that says how to give these columns, in Python and in the command."""
        if not self.flag:
            is_renaming = isinstance(columns, Mapping)
            return self.call.format(columns) + " (or edit the file's titles)" * is_renaming
        if isinstance(columns, Mapping):
            pairs = (shlex.quote(f"{title}={name}") for title, name in columns.items())
            typed = " " + " ".join(pairs)
        else:
            typed = "=" + ",".join(columns)
        return f"{self.call.format(columns)} ({self.flag}{typed})"


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """The titles that one kind of table may have."""

    names: Mapping[str, str]  # a spelling as `plain` gives it → our name
    kind: ColumnAdvice
    has_positions: bool = False
    # Spellings that count only if no other column has their meaning
    weak: frozenset[str] = frozenset()
    # Our name → words that give it in any longer title
    patterns: Mapping[str, str] = field(default_factory=dict)
    asides: str = ""  # a pattern of further words that may stand in the title of a position

    @classmethod
    def of(
        cls,
        names: list[str],
        *synonyms: Mapping[str, str],
        kind: ColumnAdvice,
        has_positions: bool = False,
        weak: Mapping[str, str] | None = None,
        patterns: Mapping[str, str] | None = None,
        asides: str = "",
    ) -> "Vocabulary":
        """Build a vocabulary from our names, and dicts from a name to its spaced synonyms."""
        entries = [(name.replace("_", ""), name) for name in names]
        for table in (*synonyms, weak or {}):
            entries += [(spellings, name) for name, spellings in table.items()]
        weak_spellings = frozenset(" ".join((weak or {}).values()).split())
        return cls(vocabulary(entries), kind, has_positions, weak_spellings, patterns or {}, asides)


_LINKS = ColumnAdvice("--columns", ("-", "name", "lat", "lon"), title="Y", call="columns={}")
_LINK_NAMES = [
    name for name in PER_LINK if not name.endswith(("_error", "filled")) and name not in AXIS_OF
]
LINK_WORDS = Vocabulary.of(_LINK_NAMES, _LINK_SYNONYMS, kind=_LINKS, has_positions=True)
HOP_WORDS = Vocabulary.of(
    [n for n in _LINK_NAMES if n != "distance"],
    _LINK_SYNONYMS,
    _HOP_SYNONYMS,
    kind=_LINKS,
    has_positions=True,
)
EXCEEDANCE_WORDS = Vocabulary.of(
    ["percent", "attenuation", "availability"],
    _EXCEEDANCE_SYNONYMS,
    kind=ColumnAdvice("--measured-columns", ("percent", "attenuation"), title="P", takes_any=True),
)


# Reading a title


def is_unit(name: str, text: str) -> bool:
    """Whether a text is a unit of the named quantity."""
    meanings = (name, _BY_UNIT[name]) if name in _BY_UNIT else (name,)
    return (
        name not in TEXTS
        and bool(plain(text))
        and any(find_unit(meaning, text) for meaning in meanings)
    )


def says_nothing(text: str) -> bool:
    """Whether a text in the place of a unit is only a range, a symbol or punctuation."""
    return _NO_UNIT.fullmatch(text) is not None


def _name_and_unit_splits(title: str) -> Iterator[tuple[str, str, bool]]:
    """Each way to cut a title into a name and a unit, and whether brackets mark the unit as one."""
    yield plain(title), "", False
    if bracketed := re.fullmatch(r"(.*?)[(\[](.*)[)\]]\W*", title, flags=re.DOTALL):
        yield plain(bracketed[1]), bracketed[2].strip(), True
        # A unit outside the brackets, and a remark inside: `Freq MHz (approx)`
        if says_nothing(bracketed[2]) and bracketed[2] != "W":
            title = bracketed[1]
    parts, joined = words(title), plain(title)
    yield from (("".join(parts[:at]), " ".join(parts[at:]), False) for at in range(1, len(parts)))
    for at in range(1, len(joined)):
        # One letter and a unit is more often another word: "Am" or "pm".
        if at > 1 or len(joined) > 2 or not joined[1].isalpha():
            unit = joined[at:].removeprefix("in")
            if len(unit) > 1 or unit not in "nsew":  # a hemisphere must stand alone
                yield joined[:at], unit, False


def readings(title: str, known: Vocabulary) -> set[Heading]:
    """Every meaning that a title can have."""
    title = re.sub(r"(?<=[^\W\d]{3})[¹²³⁴⁵⁶⁷⁸⁹ᵃᵇᶜ]+(?=\W|$)", "", title)  # marks of footnotes
    if len(title) > 100:
        return set()
    found = set()
    if known.has_positions:
        bare = re.sub(known.asides, " ", title, flags=re.IGNORECASE) if known.asides else title
        found = {
            Heading(position.name, position=position)
            for position in read_position(bare)
            if position.name
        }
    doubtful = set()
    for stem, unit, bracketed in _name_and_unit_splits(title):
        if (name := known.names.get(stem)) is None:
            continue
        rank = list(known.names).index(stem)
        is_weak = stem in known.weak
        if name in TEXTS:
            is_counted = name == "time" and unit in _COUNTS
            if bracketed or not unit or is_counted:
                found.add(Heading(name, rank=rank, is_weak=is_weak))
        elif plain(unit) in _UNIT_WORDS:
            found.add(Heading(name, holds_units=True))
        elif is_unit(name, unit):
            if name in _BY_UNIT and spelt(unit) in units_for(_BY_UNIT[name]):
                name = _BY_UNIT[name]
            found.add(Heading(name, spelt(unit), is_weak=is_weak))
        elif not unit or (bracketed and says_nothing(unit) and unit != "W"):
            doubtful.add(Heading(name, is_weak=is_weak))
        elif bracketed:  # kept, so that the unit is refused by its name
            doubtful.add(Heading(name, unit, is_weak=is_weak))
    return found or _by_pattern(title, known) or doubtful


def _by_pattern(title: str, known: Vocabulary) -> set[Heading]:
    """The meaning of a long title, such as `Ideal Es/No (dB) for FECFRAME length = 64 800`.

    The vocabulary's patterns are searched for in what stands before any brackets.
    """
    stem = " ".join(words(re.split(r"[(\[]", title)[0]))
    name = next(
        (name for name, pattern in known.patterns.items() if re.search(pattern, stem)), None
    )
    if name is None:
        return set()
    remarks = re.findall(r"[(\[]([^)\]]*)", title)
    is_ratio = any(plain(remark) in ("linear", "lin", "ratio", "%") for remark in remarks)
    return {Heading(name, remarks[0] if is_ratio else "")}


@functools.lru_cache(maxsize=4096)
def recognise(title: str, known: Vocabulary) -> Heading | None:
    """A title's only meaning, as of `Altitude (m)`, `alt_km` or `FreqGHz`, or else None."""
    found = readings(title, known)
    return found.pop() if len(found) == 1 else None
