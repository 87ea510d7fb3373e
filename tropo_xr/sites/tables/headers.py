"""Column names: their synonyms, and the units written in them."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

from ...base.glossary import PER_LINK, TERMS

Vocabulary = Mapping[str, str]  # a spelling in lower case without separators → our name

_SITE = "name site station sitename stationname gateway gatewayname link linkname location label city id siteid"
_LINK_SYNONYMS = {
    "name": _SITE + " stationid",
    "lat": "latitude",
    "lon": "longitude long lng",
    "altitude": "alt height hs hasl amsl siteheight stationheight sitealtitude stationaltitude heightamsl "
    "altitudeamsl heightasl altitudeasl heightabovesealevel altitudeabovesealevel",
    "frequency": "freq f carrier carrierfrequency",
    "elevation": "el elev elevationangle elevangle",
    "satellite_lon": "satlon satlong satellitelongitude satellitelong satlongitude orbitalslot orbitalposition slot",
    "tilt": "tau tiltangle polarisation polarization pol polarisationtilt polarizationtilt "
    "polarisationtiltangle polarizationtiltangle",
    "antenna_diameter": "diameter dish dishdiameter dishsize antennasize antdiameter",
    "antenna_efficiency": "efficiency eta antefficiency",
    "path_length": "hoplength linklength",
    "rain_rate": "r001 rainrate001 rainfallrate",
    "point_rain_probability": "p0",
    "temperature": "temp",
    "vapour_density": "vapordensity watervapourdensity watervapordensity",
    "wet_refractivity": "nwet",
}
_EXCEEDANCE_SYNONYMS = {
    "name": _SITE,
    "percent": "percentage p pct probability exceedance timepercentage percentoftime percentageoftime time",
    "attenuation": "a att atten fade loss rain cloud vapour vapor rainattenuation cloudattenuation "
    "vapourattenuation attenuationexceeded",
}


def _vocabulary(names: list[str], synonyms: dict[str, str]) -> dict[str, str]:
    own = {name.replace("_", ""): name for name in names}
    return own | {word: name for name, words in synonyms.items() for word in words.split()}


LINK_WORDS = _vocabulary([name for name in PER_LINK if not name.endswith(("_error", "filled"))], _LINK_SYNONYMS)
EXCEEDANCE_WORDS = _vocabulary(["percent", "attenuation"], _EXCEEDANCE_SYNONYMS)

_METRES = {"m": 1, "meter": 1, "meters": 1, "metre": 1, "metres": 1, "masl": 1, "mamsl": 1, "km": 1000}
_METRES_PER = _METRES | {"kilometres": 1000, "kilometers": 1000, "cm": 0.01, "ft": 0.3048, "feet": 0.3048}
_DEGREES = ("°", "deg", "degree", "degrees", "dd", "decimaldegrees", "dms")
_ANGLE = dict.fromkeys(_DEGREES, 1.0) | {"rad": 57.29577951308232}


def _hemispheres(positive: str, negative: str) -> dict[str, float]:
    sides = {positive: 1.0, positive[0]: 1.0, negative: -1.0, negative[0]: -1.0}
    return _ANGLE | {prefix + side: sign for prefix in ("", *_DEGREES) for side, sign in sides.items()}


# Our unit → {a unit as `plain` spells it: its size in ours}
_SIZES: dict[str, Mapping[str, float]] = {
    "km": {unit: metres / 1000 for unit, metres in _METRES_PER.items()},
    "m": _METRES_PER,
    "GHz": {"ghz": 1, "mhz": 1e-3, "khz": 1e-6, "hz": 1e-9},
    "degree": _ANGLE,
    "degrees_north": _hemispheres("north", "south"),
    "degrees_east": _hemispheres("east", "west"),
    "mm h-1": {"mmh": 1, "mmhr": 1, "mmh1": 1, "mmperh": 1},
    "%": {"%": 1, "percent": 1, "pct": 1, "%oftime": 1, "fraction": 100},
    "K": {"k": 1, "kelvin": 1, "°c": 1, "c": 1, "degc": 1, "celsius": 1},
    "hPa": {"hpa": 1, "mbar": 1, "mb": 1, "pa": 0.01, "kpa": 10},
    "g m-3": {"gm3": 1},
    "kg m-2": {"kgm2": 1, "mm": 1},
    "dB": {"db": 1},
    "1": {"1": 1, "nunits": 1},
}
CELSIUS = ("°c", "c", "degc", "celsius")


def units_for(name: str) -> Mapping[str, float]:
    if name == "antenna_efficiency":
        return {"1": 1, "%": 0.01, "percent": 0.01}
    return {} if name == "name" else _SIZES["degrees_east" if name == "satellite_lon" else TERMS[name].units]


def plain(text: str) -> str:
    """Lower case, without accents, spaces or punctuation."""
    decomposed = unicodedata.normalize("NFKD", re.sub("[º˚]", "°", text)).casefold()
    return "".join(c for c in decomposed if c.isalnum() or c in "°%")


@dataclass(frozen=True)
class Heading:
    name: str
    unit: str  # as `plain` spells it; empty if the heading has none
    rank: int  # of the spelling in the vocabulary: "name" comes before "id"


def recognise(text: str, vocabulary: Vocabulary) -> Heading | None:
    """Reads `Altitude (m)`, `alt_km` and `FreqGHz`. A unit in brackets is kept even if it is unknown."""
    if len(text) > 100:
        return None
    bracketed = re.fullmatch(r"(.*?)[(\[](.*)[)\]]\W*", text, flags=re.DOTALL)
    word, unit = (plain(bracketed[1]), plain(bracketed[2])) if bracketed else (plain(text), "")
    if word in ("%", "%oftime") and "percent" in vocabulary:
        word = "percent"
    readings = [(word, unit)]
    if not unit:
        splits = [(word[:at], word[at:].removeprefix("in")) for at in range(len(word) - 1, 0, -1)]
        # One letter and a unit is more often another word: "Am" or "pm".
        readings += [(a, b) for a, b in splits if len(a) > 1 or len(b) > 1 or not b.isalpha()]
    for index, (word, unit) in enumerate(readings):
        name = vocabulary.get(word)
        if name == "elevation" and unit in _METRES_PER:
            name = "altitude"
        if name and (index == 0 or unit in units_for(name)):
            return Heading(name, "" if name == "name" else unit, list(vocabulary).index(word))
    return None
