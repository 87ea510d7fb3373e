"""Reading what `region=` takes, such as countries, files and shapes, into named areas.

The countries are Natural Earth's at 1:50 million, which `data/pack_countries.py` packs.
"""

import functools
import json
import lzma
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import shapely
from shapely import Geometry

from ..base.files import PathLike
from ..base.text import plain, split_part, words
from ..errors import InputError, InputWarning, suggestion, warn
from . import gxt
from .features import (
    GisFeatures,
    HasGeoInterface,
    features_in_memory,
    is_geographic,
    read_features,
)
from .polygons import parts_of, union

MAX_REGIONS = 5_000
_NAME_WORDS = re.compile(r".*name.*|nom|nombre|nome|naam|navn|label|title|admin|region|libelle")

OneRegion: TypeAlias = PathLike | HasGeoInterface | Mapping[str, Any]
Region: TypeAlias = OneRegion | Sequence[OneRegion]
Areas: TypeAlias = dict[str, Geometry]  # by name, each valid and within ±180°
_NamedArea: TypeAlias = tuple[str, Geometry]


# Countries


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


# Regions in any form


def _text(value: object) -> str:
    """A property as a name, which is empty if the value is missing."""
    if value is None or value != value:
        return ""
    return str(value).replace("\0", "").strip()


def _naming_key(features: GisFeatures) -> str | None:
    """The property that tells most features apart, of those that sound like a name."""

    def distinct(key: str) -> int:
        return len({_text(item.properties.get(key)) for item in features.items} - {""})

    def is_text(key: str) -> bool:
        return any(isinstance(item.properties.get(key), str) for item in features.items)

    likely = [key for key in features.keys if any(map(_NAME_WORDS.fullmatch, words(key)))]
    likely.sort(key=lambda key: key.lower() != "name")
    if best := max(filter(distinct, likely), key=distinct, default=None):
        return best
    unique = (key for key in features.keys if distinct(key) == len(features.items) > 1)
    return next(filter(is_text, unique), None)


def _closed_lines(shape: Geometry) -> Geometry:
    """The polygons within a shape's closed lines, since an outline may be drawn as a path."""
    lines = parts_of(shape, "LineString")
    rings = [line.coords for line in lines if line.is_closed and len(line.coords) > 3]
    return shapely.GeometryCollection([shapely.Polygon(ring) for ring in rings])


def _areas_of_features(
    features: GisFeatures, default: str, sentences: list[str]
) -> Iterator[_NamedArea]:
    """Each feature's name and area. Features without a name get the `default`."""
    key = features.key or _naming_key(features)
    if not any(parts_of(item.shape, "Polygon") for item in features.items):
        closed = [item._replace(shape=_closed_lines(item.shape)) for item in features.items]
        features = replace(features, items=closed)
    names = [_text(item.properties.get(key or "")) or default for item in features.items]
    areas, choices = features.areas(names)
    sentences += choices
    if key and not features.key and (count := len(set(names))) < len(names):
        sentences.append(
            f"The {len(names):,} features of {features.source} were named by {key!r}, and those of "
            f"one name were joined, which leaves {count:,}. FILE:PROPERTY chooses the names."
        )
    yield from ((name, area) for name, area in zip(names, areas, strict=True) if not area.is_empty)
    others = sum(area.is_empty for area in areas)
    if others == len(features.items):
        raise InputError(f"{features.source} has no polygons, and so encloses no region")
    if others:
        warn(f"{features.source}: ignored {others:,} features that have no area", InputWarning)


def _position(point: Geometry) -> str:
    return f"{abs(point.y):.0f}° {'SN'[point.y >= 0]} {abs(point.x):.0f}° {'WE'[point.x >= 0]}"


def _country_area(country: Country, is_whole: bool) -> Geometry:
    """A country's area, with its distant territories if it `is_whole`, or else a warning."""
    distant = parts_of(country.distant, "Polygon")
    if is_whole:
        return union([country.home, *distant])
    if distant:
        largest = max(distant, key=shapely.area)
        warn(
            f"left out the distant territories of {country.name}, such as that at "
            f"{_position(largest.centroid)}; a grid with its own lat and lon (--bbox) "
            "takes all that lies on it",
            InputWarning,
        )
    return country.home


def _areas_of_country_or_file(
    given: PathLike, is_whole: bool, sentences: list[str]
) -> Iterator[_NamedArea]:
    path, _ = split_part(given)
    country = find_country(given) if isinstance(given, str) else None
    if country and not os.path.isfile(path):  # noqa: PTH113, which takes any text
        yield country.name, _country_area(country, is_whole)
    elif path.suffix.lower() == ".gxt":
        yield from gxt.service_areas(path)
    elif isinstance(given, Path) or re.search(r"\.\w{2,8}(:|$)|/", str(given)):
        yield from _areas_of_features(read_features(given), path.stem, sentences)
    else:
        raise InputError(f"there is no country or file {given!r}{similar_country(str(given))}")


def _named_areas(region: Any, is_whole: bool, sentences: list[str]) -> Iterator[_NamedArea]:
    """The name and the area of each part of a region. How they were read joins the `sentences`."""
    if isinstance(region, str | os.PathLike):
        yield from _areas_of_country_or_file(region, is_whole, sentences)
    elif is_geographic(region):
        yield from _areas_of_features(features_in_memory(region), "", sentences)
    elif isinstance(region, Mapping):
        for name, part in region.items():
            yield _text(name), union(area for _, area in _named_areas(part, is_whole, sentences))
    elif isinstance(region, Sequence | np.ndarray) and not isinstance(region, bytes):
        for part in region:
            yield from _named_areas(part, is_whole, sentences)
    else:
        raise InputError(
            "a region is a country's name or code, a file, or a shape with __geo_interface__, "
            f"not {region!r:.60}"
        )


def read_regions(region: Region, *, is_whole: bool = False) -> tuple[Areas, list[str]]:
    """Read a region into its areas by name, and the sentences for a result's `interpretation`.

    Shapes of one name are joined. A country has its distant territories only if it `is_whole`.
    """
    sentences: list[str] = []
    parts: dict[str, list[Geometry]] = {}
    unnamed = 0
    for name, area in _named_areas(region, is_whole, sentences):
        unnamed += not name
        parts.setdefault(name or f"region-{unnamed}", []).append(area)
    if not 0 < len(parts) <= MAX_REGIONS:
        raise InputError(
            f"there are {len(parts):,} regions, and there must be 1 to {MAX_REGIONS:,}; "
            "region={'all': FILE} joins those of a file"
        )
    return {name: union(areas) for name, areas in parts.items()}, sentences


def areas_of(region: Region, *, is_whole: bool = False) -> Areas:
    """The areas of `read_regions` alone."""
    return read_regions(region, is_whole=is_whole)[0]
