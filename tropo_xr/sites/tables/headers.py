"""Column names: their synonyms, and the units written in them.

A title is read in every way that the vocabulary allows, and counts only if all of them agree.
"""

import functools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from ...base.glossary import PER_LINK
from ...base.spelling import plain, vocabulary, words
from ...base.units import AXIS_OF, find_unit, spelt, units_for
from .positions import Position, read_position

_SITE = "name site station sitename stationname gateway gatewayname link linkname location label city id siteid"
_LINK_SYNONYMS = {
    "name": _SITE + " stationid",
    "altitude": "altitudes alt height hs hasl amsl siteheight stationheight sitealtitude stationaltitude heightamsl "
    "altitudeamsl heightasl altitudeasl heightabovesealevel altitudeabovesealevel groundelevation siteelevation "
    "stationelevation elevationamsl elevationasl elevationabovesealevel",
    "frequency": "frequencies freq freqs f carrier carrierfrequency",
    "elevation": "el elev elevationangle elevangle",
    "tilt": "tau tiltangle polarisation polarization pol polarisationtilt polarizationtilt "
    "polarisationtiltangle polarizationtiltangle",
    "antenna_diameter": "diameter dish dishdiameter dishsize antennasize antdiameter",
    "antenna_efficiency": "efficiency eta antefficiency",
    "path_length": "hoplength linklength",
    "min_elevation": "minimumelevation minel minelev elevationmask maskangle minelevationangle minimumelevationangle",
    "eirp": "carriereirp",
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
_HOP_SYNONYMS = {"name": "cmlid linkid hop hopid hopname", "path_length": "length distance pathdistance"}
_EXCEEDANCE_SYNONYMS = {
    "name": _SITE,
    "percent": "percentage p pct probability exceedance timepercentage percentoftime percentageoftime time % %oftime "
    "%time ccdf prob exceedanceprobability probabilityofexceedance exceedancepercentage timeexceeded %oftimeexceeded "
    "percentoftimeexceeded percentageoftimeexceeded %exceeded percentexceeded %ofyear percentofyear outage "
    "unavailability",
    "availability": "",
    "attenuation": "a att atten fade loss rain cloud vapour vapor rainattenuation cloudattenuation "
    "vapourattenuation attenuationexceeded excessattenuation measuredattenuation fadedepth rainfade threshold "
    "attenuationthreshold",
}
_TEXTS = ("name", "time")
_UNIT_WORDS = ("unit", "units", "uom")
# A range such as 0-1, or a symbol, stands where a unit would and says nothing.
_NO_UNIT = re.compile(r"\W*(?:[\d.]+ ?(?:-|–|to|\.\.\.?|…|,) ?[+-]?[\d.]+|[^\W\d])\W*|[^\w%°]*")


@dataclass(frozen=True)
class Heading:
    name: str
    unit: str = ""  # as it is written
    holds_units: bool = False  # the column gives the unit of another
    position: Position | None = None
    rank: int = field(default=0, compare=False)  # of the spelling in the vocabulary: "name" comes before "id"


@dataclass(frozen=True, eq=False)
class Vocabulary:
    names: Mapping[str, str]  # a spelling as `plain` gives it → our name
    has_positions: bool = False

    @classmethod
    def of(cls, names: list[str], *synonyms: Mapping[str, str], has_positions: bool = False) -> "Vocabulary":
        entries = [(name.replace("_", ""), name) for name in names]
        entries += [(spellings, name) for table in synonyms for name, spellings in table.items()]
        return cls(vocabulary(entries), has_positions)


_LINK_NAMES = [name for name in PER_LINK if not name.endswith(("_error", "filled")) and name not in AXIS_OF]
LINK_WORDS = Vocabulary.of(_LINK_NAMES, _LINK_SYNONYMS, has_positions=True)
HOP_WORDS = Vocabulary.of(
    [n for n in _LINK_NAMES if n != "distance"], _LINK_SYNONYMS, _HOP_SYNONYMS, has_positions=True
)
EXCEEDANCE_WORDS = Vocabulary.of(["percent", "attenuation", "availability"], _EXCEEDANCE_SYNONYMS)


def is_unit(name: str, text: str) -> bool:
    """`elevation` takes a length too, and is then an altitude."""
    return (
        name not in _TEXTS
        and bool(plain(text))
        and any(find_unit(n, text) for n in (name, *["altitude"] * (name == "elevation")))
    )


def says_nothing(text: str) -> bool:
    return _NO_UNIT.fullmatch(text) is not None


def _splits(title: str) -> Iterator[tuple[str, str, bool]]:
    """Each way to cut a title into a name and a unit, and whether brackets mark the unit as one."""
    yield plain(title), "", False
    if bracketed := re.fullmatch(r"(.*?)[(\[](.*)[)\]]\W*", title, flags=re.DOTALL):
        yield plain(bracketed[1]), bracketed[2].strip(), True
        # A unit outside the brackets, and a remark inside: `Freq MHz (approx)`
        title = bracketed[1] if says_nothing(bracketed[2]) and bracketed[2] != "W" else title
    parts, joined = words(title), plain(title)
    yield from (("".join(parts[:at]), " ".join(parts[at:]), False) for at in range(1, len(parts)))
    for at in range(1, len(joined)):
        # One letter and a unit is more often another word: "Am" or "pm".
        if at > 1 or len(joined) > 2 or not joined[1].isalpha():
            unit = joined[at:].removeprefix("in")
            if len(unit) > 1 or unit not in "nsew":  # a hemisphere must stand alone
                yield joined[:at], unit, False


def readings(title: str, known: Vocabulary) -> set[Heading]:
    """All that a title can mean."""
    title = re.sub(r"(?<=[^\W\d]{3})[¹²³⁴⁵⁶⁷⁸⁹ᵃᵇᶜ]+(?=\W|$)", "", title)  # marks of footnotes
    if len(title) > 100:
        return set()
    found = set()
    if known.has_positions:
        found = {Heading(position.name, position=position) for position in read_position(title) if position.name}
    doubtful = set()
    for stem, unit, bracketed in _splits(title):
        if (name := known.names.get(stem)) is None:
            continue
        rank = list(known.names).index(stem)
        if name in _TEXTS:
            found |= {Heading(name, rank=rank)} if bracketed or not unit else set()
        elif plain(unit) in _UNIT_WORDS:
            found.add(Heading(name, holds_units=True))
        elif is_unit(name, unit):
            name = "altitude" if name == "elevation" and spelt(unit) in units_for("altitude") else name
            found.add(Heading(name, spelt(unit)))
        elif not unit:
            doubtful.add(Heading(name))
        elif bracketed:  # kept, so that the unit is refused by its name
            doubtful.add(Heading(name, "" if says_nothing(unit) and unit != "W" else unit))
    return found or doubtful


@functools.lru_cache(maxsize=4096)
def recognise(title: str, known: Vocabulary) -> Heading | None:
    """Reads `Altitude (m)`, `alt_km`, `FreqGHz` and `Latitude Minutes`."""
    found = readings(title, known)
    return found.pop() if len(found) == 1 else None
