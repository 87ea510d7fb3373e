"""Natural Earth's countries at 1:50 million, which `data/pack_countries.py` packs."""

import functools
import json
import lzma
from importlib import resources
from typing import NamedTuple

import shapely
from shapely import Geometry

from ..base.spelling import plain
from ..errors import suggestion


class Country(NamedTuple):
    """A country, whose shapes stay as text until they are needed."""

    name: str
    aliases: list[str]  # other names, and ISO codes
    home_text: str  # WKT
    distant_text: str  # of the territories that would make a grid huge

    @property
    def home(self) -> Geometry:
        return shapely.from_wkt(self.home_text)

    @property
    def distant(self) -> Geometry:
        return shapely.from_wkt(self.distant_text)


@functools.cache
def _countries() -> list[Country]:
    packed = resources.files(__package__).joinpath("countries.json.xz").read_bytes()
    return [Country(*entry) for entry in json.loads(lzma.decompress(packed))]


def find_country(name: str) -> Country | None:
    """The country with a name or an ISO code, whatever its case and accents."""
    for country in _countries():
        if plain(name) in map(plain, (country.name, *country.aliases)):
            return country
    return None


def similar_country(name: str) -> str:
    """A suggestion of a country with a similar name, to append to a message, or ""."""
    names = (text for country in _countries() for text in (country.name, *country.aliases))
    return suggestion(name.title(), names)


@functools.cache
def land() -> shapely.STRtree:
    """A spatial index of the polygons of all countries."""
    shapes = [shape for country in _countries() for shape in (country.home, country.distant)]
    return shapely.STRtree(shapely.get_parts([shape for shape in shapes if not shape.is_empty]))
