"""The units that values may come in, and their conversion to those of the glossary.

Tables, DataArrays and maps all use them. Words that stand for numbers, such as hemispheres and
polarisations, are here too.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..errors import InputError, InputWarning, warn
from .glossary import TERMS
from .text import plain, vocabulary, words


class Unit(NamedTuple):
    """The conversion from a user's unit to ours: values · scale + offset, or through decibels."""

    scale: float
    offset: float = 0.0
    decibels: int = 0  # 1 if ours is in dB and this is not, and -1 the other way round

    def convert(self, values: Any) -> Any:
        """Convert values to our unit.

        It divides by 1,000 rather than multiply by 0.001, so that 1609 m is the same number as
        1.609 km.
        """
        if self == OURS:
            return values
        if self.decibels:
            # What is impossible is refused later.
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                if self.decibels > 0:
                    return 10 * np.log10(values * self.scale)
                return np.power(10.0, values / 10)
        divisor = round(1 / self.scale)
        if divisor and 1 / divisor == self.scale:
            return values / divisor + self.offset
        return values * self.scale + self.offset


class Side(NamedTuple):
    """A hemisphere: the axis that it belongs to, and the sign that it gives a value."""

    axis: str
    sign: int


OURS = Unit(1)
# km: a distance without a unit that is greater may be a low orbit's, in metres
FARTHEST_BARE = 100_000
SIDES = vocabulary(
    [
        ("n north northern", Side("lat", 1)),
        ("s south southern", Side("lat", -1)),
        ("e east eastern", Side("lon", 1)),
        ("w west western", Side("lon", -1)),
    ]
)
AXIS_OF = {"lat": "lat", "lon": "lon", "satellite_lon": "lon"}
DEGREES = "° deg degs degree degrees dd decdeg decimaldegree decimaldegrees arcdeg"
RADIANS = "rad rads radian radians"
POLARISATIONS = vocabulary(
    [
        ("h hor horiz horizontal hpol linearhorizontal horizontallinear", 0),
        ("v ver vert vertical vpol linearvertical verticallinear", 90),
        (
            "c circ circular rhcp lhcp rhc lhc righthandcircular lefthandcircular rightcircular "
            "leftcircular",
            45,
        ),
    ]
)
DIRECTIONS = vocabulary([("up uplink ul earthtospace", 1), ("down downlink dl spacetoearth", 0)])
WORDS = {  # that stand for a number
    "tilt": POLARISATIONS,
    "uplink": DIRECTIONS | vocabulary([("true yes y", 1), ("false no n", 0)]),
}
_METRES = [
    ("m meter meters metre metres masl mamsl mmsl", 1),
    ("km kms kilometer kilometers kilometre kilometres", 1000),
    ("cm", 0.01),
    ("ft foot feet", 0.3048),
    ("mi mile miles", 1609.344),
    ("nmi", 1852),
]
_CELSIUS = "°c c degc degreec degreesc celsius degcelsius degreecelsius degreescelsius °celsius"
_FAHRENHEIT = "°f f degf degreef degreesf fahrenheit degreesfahrenheit"
_ANGLES = [(DEGREES, OURS), (RADIANS, Unit(180 / np.pi))]
# Our unit → their spellings, as `spelt` gives them
_UNITS: dict[str, list[tuple[str, Unit]]] = {
    "km": [(spellings, Unit(metres / 1000)) for spellings, metres in _METRES],
    "m": [
        (spellings, Unit(metres)) for spellings, metres in (*_METRES, ("in inch inches", 0.0254))
    ],
    "GHz": [
        ("ghz gigahertz", OURS),
        ("mhz megahertz", Unit(1e-3)),
        ("khz", Unit(1e-6)),
        ("hz hertz s1", Unit(1e-9)),
    ],
    "degree": _ANGLES,
    "degrees_north": _ANGLES,
    "degrees_east": _ANGLES,
    "mm h-1": [
        ("mmh mmhr mmhour mmh1 mmhr1 mmhour1 mmperh mmperhour", OURS),
        ("kgm2s kgm2s1", Unit(3600)),
    ],
    "%": [("% percent pct %time", OURS), ("fraction 1", Unit(100))],
    "K": [
        ("k kelvin kelvins degk °k degreek degreesk degreeskelvin", OURS),
        (_CELSIUS, Unit(1, 273.15)),
        (_FAHRENHEIT, Unit(5 / 9, 459.67 * 5 / 9)),
    ],
    "hPa": [
        ("hpa mbar mb millibar millibars", OURS),
        ("pa pascal pascals", Unit(0.01)),
        ("kpa", Unit(10)),
    ],
    "g m-3": [("gm3", OURS), ("kgm3", Unit(1000))],
    "kg m-2": [("kgm2 mm", OURS), ("gm2", Unit(1e-3))],
    "dB": [("db decibel decibels", OURS)],
    "dBW": [
        ("dbw", OURS),
        ("dbm", Unit(1, -30)),
        ("w watt watts", Unit(1, decibels=1)),
        ("kw kilowatt kilowatts", Unit(1000, decibels=1)),
    ],
    "dBW MHz-1": [
        ("dbwmhz dbwmhz1 dbwpermhz dbw1mhz", OURS),
        ("dbmmhz", Unit(1, -30)),
        ("dbwhz dbwhz1 dbwperhz", Unit(1, 60)),
        ("dbw4khz", Unit(1, 10 * np.log10(250))),
        ("dbw40khz", Unit(1, 10 * np.log10(25))),
    ],
    "dB K-1": [("dbk dbk1 dbik db°k dbperk", OURS)],
    "MBd": [
        ("mbd mbaud msps msyms msymps msymbolss msymbols mss", OURS),
        ("kbd kbaud ksps ksyms ksymps ksymbolss ksymbols kss", Unit(1e-3)),
        ("bd baud sps syms symps symbolss", Unit(1e-6)),
        ("gbd gbaud gsps gsyms", Unit(1e3)),
    ],
    "mm": [("mm kgm2 mmmonth mmmonth1", OURS)],
    "1": [("1 nunits unitless dimensionless", OURS)],
}
_KNOWN = {ours: vocabulary(entries) for ours, entries in _UNITS.items()}
_EFFICIENCY = vocabulary(
    [("1 fraction ratio unitless dimensionless", OURS), ("% percent", Unit(0.01))]
)
_BITS = vocabulary(
    [
        (
            "bit bits bitsymbol bitssymbol bitsym bitssym bsym bsymbol bitpersymbol bitspersymbol "
            "infobitssymbol",
            OURS,
        )
    ]
)
_OWN_UNITS = {
    "antenna_efficiency": _EFFICIENCY,
    "efficiency": _BITS
    | vocabulary([("bpshz bshz bitshz bitsshz bitsechz bitssechz bithz", OURS)]),
    "bits": _BITS,
    "system_temperature": _KNOWN["K"] | vocabulary([("dbk", Unit(1, decibels=-1))]),
}
# Words that say what a value is measured from, and not in what
_ASIDES = re.compile(
    r"\b(?:in|of|above|mean|sea|level|a?msl|asl|a m s l|a s l|wgs 84|projection|decimal)\b"
)
# Where a value usually lies. xarray keeps `units` through arithmetic, so `length / 1000` still says
# "m".
_USUAL = {
    "frequency": (1, 100),
    "path_length": (0.06, 1000),
    "temperature": (150, 350),
    "pressure": (200, 1200),
}


def units_for(name: str) -> Mapping[str, Unit]:
    """Return the known units of a quantity, by their spellings as `spelt` gives them."""
    return _OWN_UNITS.get(name) or _KNOWN.get(TERMS[name].units, {})


def spelt(text: str) -> str:
    """Reduce a unit to one word: `metres above sea level` to "metres", `kg m**-2` to "kgm2"."""
    spaced = " ".join(words(text))
    return (_ASIDES.sub("", spaced).strip() or spaced).replace(" ", "")


def find_unit(name: str, text: str) -> Unit | None:
    """Return the conversion for the quantity `name` in the unit `text`, or None if it is unknown.

    A hemisphere counts only as a word or a letter of its own: `degrees S` has one, and `degrees`
    has none.
    """
    known, parts = units_for(name), words(text)
    if not parts:
        return OURS
    if TERMS[name].units.startswith("degree") and (side := SIDES.get(parts[-1])):
        unit = known.get(spelt(" ".join(parts[:-1])) or "deg")
        fits = side.axis == AXIS_OF[name] if name in AXIS_OF else side.sign > 0
        return Unit(side.sign * unit.scale) if unit and fits else None
    return known.get(spelt(text))


def unknown_unit(name: str, text: str) -> str:
    """Word the refusal of a unit, with its likely cause or the units that are known."""
    if name == "elevation" and find_unit("altitude", text):
        return f"{text!r} is a height, which goes in 'altitude'; 'elevation' is an angle"
    if name in ("lat", "lon") and find_unit("lon" if name == "lat" else "lat", text):
        return f"{text!r} is not a unit of {name}: are latitude and longitude swapped?"
    examples = {unit: spelling for spelling, unit in reversed(list(units_for(name).items()))}
    return f"{text!r} is not a unit of {name}; known are {', '.join(reversed(examples.values()))}"


def _check_stated_unit(name: str, given: xr.DataArray, converted: xr.DataArray) -> None:
    """Refuse a stated unit if a value is usual as it stands, and unusual once it is converted."""
    text = given.attrs["units"]
    ours = TERMS[name].units
    low, high = _USUAL.get(name, (np.nan, np.nan))
    if ((given >= low) & (given <= high) & ((converted < low) | (converted > high))).any():
        raise InputError(
            f"{name} has the units {text!r}, but its values would suit {ours}; convert them to "
            f"{ours} if they are not, and give it .assign_attrs(units={ours!r})"
        )
    if name == "altitude" and abs(given).max() < 9 and (given % 1).any():
        warn(
            f"altitude was read in {text!r}, as its units say, though its values would suit km",
            InputWarning,
        )


def in_our_units(name: str, values: object, *, strict: bool = True) -> Any:
    """Convert a DataArray from the units that it states, and return anything else as it is.

    Unless `strict`, unknown units only give a warning.
    """
    if not isinstance(values, xr.DataArray) or values.dtype.kind not in "fiu":
        return values
    text = str(values.attrs.get("units", ""))
    ours = TERMS[name].units
    # A logarithm keeps its argument's units.
    if text == ours or (ours == "1" and name != "antenna_efficiency"):
        return values
    unit = find_unit(name, text)
    if unit is None and strict:
        raise InputError(f"{name} has units, and {unknown_unit(name, text)}")
    converted = (unit or OURS).convert(values.astype(float))
    if unit is None:
        warn(
            f"{name} was taken to be in {ours}, since its units {text!r} do not fit; correct them",
            InputWarning,
        )
    elif unit != OURS and values.chunks is None:
        _check_stated_unit(name, values, converted)
    return converted.assign_attrs(units=ours)


def from_words(name: str, values: ArrayLike) -> ArrayLike:
    """Convert polarisations or directions to their numbers, and return anything else as it is."""
    kinds = "bOUT" if name == "uplink" else "OUT"
    if name not in WORDS or np.asarray(values).dtype.kind not in kinds:
        return values
    given = np.asarray(values, dtype=object)
    numbers = [
        np.nan if value is None else WORDS[name].get(plain(str(value)), value)
        for value in given.ravel()
    ]
    if name == "uplink" and (unknown := [value for value in numbers if isinstance(value, str)]):
        raise InputError(f"uplink is True or False, or 'up' or 'down', and not {unknown[0]!r}")
    return np.reshape(numbers, given.shape)
