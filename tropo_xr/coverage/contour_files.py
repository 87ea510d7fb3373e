"""Which features of a GIS file are the contours of which beam, and at what level.

People publish levels in a property, in a name or in the name of a KML folder. They keep beams apart
by a property or by folders, and add points that mark a peak or merely label a contour.
"""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import shapely
from shapely import Geometry

from ..base.text import first_few, plain, words
from ..errors import InputError, check_choice
from .features import GisFeature, GisFeatures

_LEVEL_WORDS = ("eirp", "dbw", "gain", "dbi", "level", "contour", "db", "value", "elev", "name")
_BEAM_KEYS = ("beam", "beamid", "beamname")
_FOLDER, _FILE = "folder", "file"
_NUMBER = r"([+-]?\d+(?:[.,]\d+)?)"
_LEVEL = re.compile(rf"(?i)(?:eirp\W*?\s*)?{_NUMBER}\s*(?:dB[Wi]?)?")
_LEVEL_IN_TEXT = re.compile(rf"(?i)(?<![\w.,-]){_NUMBER}\s*dB[Wi]?\b(?!\s*/)")
_NUMBER_IN_TEXT = re.compile(rf"(?<![\w.,-]){_NUMBER}(?![\w.,]|\s*(?:°|deg))")
_OTHER_QUANTITY = re.compile(r"(?i)dB[Wm]?\s*/\s*\w+|\d\s*dB[Km]\b|\bG/T\b")
_FARTHEST_BARE = 15.0  # dB from a level with a unit; any other number in a name is no level
_OUTLINE_DEPTH = 3.0  # dB below the peak


class LevelledShape(NamedTuple):
    """A contour or a point, with the level that its file gives it."""

    level: float
    shape: Geometry


class PublishedContours(NamedTuple):
    """The contours and points of each beam, by its name, and what was assumed to find them."""

    beams: dict[str, list[LevelledShape]]
    are_gains: bool  # whether the levels are stated in dBi
    sentences: list[str]


def is_contour(shape: Geometry) -> bool:
    """Whether a shape has a line or a polygon, and not only points."""
    return bool(shapely.get_dimensions(shape) > 0)


def _text(value: object) -> str:
    return ("" if value is None else str(value)).strip().replace("−", "-")


def _only_number(pattern: re.Pattern[str], value: object) -> float | None:
    found = pattern.findall(_text(value))
    return float(found[0].replace(",", ".")) if len(found) == 1 else None


def _stated_level(value: object, key: str) -> float | None:
    """The level that the value of a property states, if any.

    A name states a level only with its unit, since beams are numbered too.
    """
    if "name" not in words(key) and (bare := _LEVEL.fullmatch(_text(value))):
        return float(bare[1].replace(",", "."))
    return _only_number(_LEVEL_IN_TEXT, value)


def _folders(features: GisFeatures) -> Sequence[tuple[str, ...]]:
    return features.folders or [()] * len(features.items)


class _LevelColumn(NamedTuple):
    """The level of each feature according to one property, or None where it gives none."""

    key: str
    texts: list[str]
    levels: list[float | None]
    bare: list[str]  # the texts whose number was taken as a level without a unit


def _are_near(number: float, level: float) -> bool:
    return abs(number - level) <= _FARTHEST_BARE and (number > 0) == (level > 0)


def _level_column(features: GisFeatures, key: str, *, takes_bare: bool) -> _LevelColumn:
    """Read a property as levels. The name of a feature's folder stands in for its own.

    A contour's number without a unit counts if it is near one that has a unit. If none has one, it
    counts if `takes_bare`.
    """
    texts = [_text(item.properties.get(key)) for item in features.items]
    for at, folders in enumerate(_folders(features)):
        if key == "name" and _stated_level(texts[at], key) is None:
            titles = (title for title in folders[:0:-1] if _stated_level(title, key) is not None)
            texts[at] = next(titles, texts[at])
    levels = [_stated_level(text, key) for text in texts]
    stated, bare = {level for level in levels if level is not None}, []
    for at, text in enumerate(texts):
        if levels[at] is not None or not is_contour(features.items[at].shape):
            continue
        number = None if _OTHER_QUANTITY.search(text) else _only_number(_NUMBER_IN_TEXT, text)
        if number is None:
            continue
        if any(_are_near(number, level) for level in stated) or (takes_bare and not stated):
            levels[at] = number
            bare.append(text)
    return _LevelColumn(key, texts, levels, bare)


def _level_columns(features: GisFeatures, *, takes_bare: bool) -> list[_LevelColumn]:
    """The property that the user chose as levels, or else every property."""
    if features.key:
        return [_level_column(features, features.key, takes_bare=True)]
    return [
        _level_column(features, key, takes_bare=takes_bare and "name" in words(key))
        for key in features.keys
    ]


def _likeliest(columns: list[_LevelColumn], features: GisFeatures) -> _LevelColumn | None:
    """The column whose title sounds most like levels, if any does. A tie is refused."""
    if features.key and columns:
        return columns[0]
    for word in _LEVEL_WORDS:
        likely = [one for one in columns if word in (*words(one.key), plain(one.key))]
        if len(likely) > 1:
            raise InputError(
                f"{features.source} needs one property with each contour's dBW or dB, and has "
                f"{', '.join(one.key for one in likely[:30])}; choose one: FILE:PROPERTY"
            )
        if likely:
            return likely[0]
    return None


def _find_levels(features: GisFeatures, *, has_stated_levels: bool) -> _LevelColumn | None:
    """The property that gives the contours their levels, or None if no contour has a level.

    Every contour needs one, unless the user has stated what the levels are.
    """
    contours = [at for at, item in enumerate(features.items) if is_contour(item.shape)]
    columns = _level_columns(features, takes_bare=has_stated_levels)
    whole = [one for one in columns if all(one.levels[at] is not None for at in contours)]
    if found := _likeliest(whole, features):
        return found
    partial = [one for one in columns if any(one.levels[at] is not None for at in contours)]
    if found := _likeliest(partial, features):
        if has_stated_levels:
            return found
        text = next(found.texts[at] for at in contours if found.levels[at] is None)
        raise InputError(
            f"{features.source} has a contour whose {found.key}, {text!r:.60}, gives no level in "
            "dBW or dB; to leave out such contours, give levels='eirp' (--beam-levels eirp) or "
            "'gain'"
        )
    for column, at in itertools.product(columns, contours):
        if features.key or _OTHER_QUANTITY.search(f"{column.key} {column.texts[at]}"):
            raise InputError(
                f"{features.source} has a contour whose {column.key}, {column.texts[at]!r:.60}, "
                "is neither EIRP in dBW nor gain"
            )
    return None


def _are_nested(shapes: Iterable[Geometry]) -> bool:
    """Whether any shape lies within another, as the contours of one beam do."""
    hulls = shapely.convex_hull(list(shapes))
    hulls = hulls[shapely.area(hulls) > 0]
    outer, inner = shapely.STRtree(hulls).query(hulls, predicate="covers")
    return bool((outer != inner).any())


def _folders_of_beams(features: GisFeatures, levels: list[float | None]) -> list[tuple[str, ...]]:
    """The folders around each feature, without those that only gather the level in their name."""
    held: dict[str, set[float | None]] = {}
    for path, level in zip(_folders(features), levels, strict=True):
        for title in path if level is not None else ():
            held.setdefault(title, set()).add(level)
    of_levels = {title for title, own in held.items() if own == {_stated_level(title, "name")}}
    return [tuple(title for title in path if title not in of_levels) for path in _folders(features)]


def _names_by_folder(features: GisFeatures, levels: list[float | None]) -> list[str]:
    """The beam of each feature, named after the innermost folder that holds a beam's contours.

    A point in a folder without contours, such as one of labels, goes to the nearest related beam.
    """
    paths = _folders_of_beams(features, levels)
    contours: dict[tuple[str, ...], list[Geometry]] = {}
    for path, item in zip(paths, features.items, strict=True):
        if is_contour(item.shape):
            contours.setdefault(path, []).append(item.shape)
    if len(contours) == 1:
        return [features.stem] * len(paths)
    middles = {path: shapely.GeometryCollection(own).centroid for path, own in contours.items()}

    def shared_depth(*some: tuple[str, ...]) -> int:
        depths = itertools.takewhile(lambda titles: len(set(titles)) == 1, zip(*some, strict=False))
        return len(list(depths))

    def home(path: tuple[str, ...], shape: Geometry) -> tuple[str, ...]:
        if path in contours:
            return path
        return min(
            middles, key=lambda own: (-shared_depth(own, path), shape.distance(middles[own]))
        )

    start, end = shared_depth(*contours), shared_depth(*(path[::-1] for path in contours))
    homes = (home(path, item.shape) for path, item in zip(paths, features.items, strict=True))
    return [" / ".join(path[start : len(path) - end]) or features.stem for path in homes]


def _are_levels_of_one_beam(
    names: list[str], levels: list[float | None], features: GisFeatures
) -> bool:
    """Whether each group has one level of its own, and they lie within each other."""
    rows = [row for row in zip(names, levels, features.items, strict=True) if is_contour(row[2][0])]
    pairs = {(name, level) for name, level, _ in rows}
    is_one_each = len(pairs) == len(dict(pairs)) == len({level for _, level in pairs})
    return is_one_each and _are_nested(item.shape for *_, item in rows)


def _beam_names(
    features: GisFeatures, column: _LevelColumn, group_by: str | None
) -> tuple[list[str], str]:
    """The beam of each feature, and the value of `group_by` that states that grouping."""
    if group_by is None:
        keys = (key for key in features.keys if plain(key) in _BEAM_KEYS and key != column.key)
        group_by = next(keys, None)
    if group_by is None:
        names = _names_by_folder(features, column.levels)
        if len(set(names)) > 1 and not _are_levels_of_one_beam(names, column.levels, features):
            return names, _FOLDER
        group_by = _FILE
    check_choice("group_by", group_by, [*features.keys, _FOLDER, _FILE])
    if group_by == _FOLDER and group_by not in features.keys:
        return _names_by_folder(features, column.levels), group_by
    values = (item.properties.get(group_by) for item in features.items)
    return [features.stem if value is None else str(value) for value in values], group_by


def _may_be_levels(items: list[GisFeature]) -> bool:
    """Whether outlines are named by bare numbers, or lie within each other, whole or in pieces."""
    pieces: dict[str, list[Geometry]] = {}
    for item in items:
        pieces.setdefault(str(item.properties), []).append(item.shape)
    return (
        any(_LEVEL.fullmatch(_text(item.properties.get("name"))) for item in items)
        or _are_nested(item.shape for item in items)
        or _are_nested(map(shapely.GeometryCollection, pieces.values()))
    )


def _bare_outlines(
    features: GisFeatures, group_by: str | None, edge: float | None
) -> PublishedContours:
    """Beams that have only an outline each, which is taken to lie `edge` below the peak."""
    depth = _OUTLINE_DEPTH if edge is None else edge
    column = _LevelColumn("", [], [-depth] * len(features.items), [])
    names, grouping = _beam_names(features, column, group_by)
    groups: dict[str, list[GisFeature]] = {}
    for name, item in zip(names, features.items, strict=True):
        if is_contour(item.shape):
            groups.setdefault(name, []).append(item)
    if group_by is None and any(map(_may_be_levels, groups.values())):
        raise InputError(
            f"{features.source} has no property or name with dBW or dB, and its outlines may be "
            "one beam's contours. If their names are levels, give levels='eirp' (--beam-levels "
            "eirp) or 'gain'; if another property has those, choose one: FILE:PROPERTY; if they "
            "are beams, give group_by='name' (--group-beams-by name)"
        )
    if group_by is None and grouping == _FILE:  # then each outline is a beam, unless namesakes
        items, groups = groups[features.stem], {}
        for number, item in enumerate(items, start=1):
            groups.setdefault(str(item.properties.get("name") or f"beam-{number}"), []).append(item)
    beams = {name: [LevelledShape(-depth, item.shape) for item in groups[name]] for name in groups}
    sentence = (
        f"{features.source} gives no levels, so each outline was taken as a beam's contour at "
        f"{depth:g} dB below its peak; edge= (--edge) states that."
    )
    return PublishedContours(beams, False, [sentence])


def published_contours(
    features: GisFeatures, *, has_stated_levels: bool, group_by: str | None, edge: float | None
) -> PublishedContours:
    """Sort a file's features into beams, and give each feature its level.

    `has_stated_levels` is whether the user has said what the levels are, so that a name needs no
    unit. `group_by` and `edge` are those of `read_beams`.
    """
    column = _find_levels(features, has_stated_levels=has_stated_levels)
    if column is None:
        return _bare_outlines(features, group_by, edge)
    names, grouping = _beam_names(features, column, group_by)
    beams: dict[str, list[LevelledShape]] = {}
    for name, level, item in zip(names, column.levels, features.items, strict=True):
        if level is not None:
            beams.setdefault(name, []).append(LevelledShape(level, item.shape))
    told = {_FOLDER: "each folder is a beam", _FILE: "all its contours are one beam"}
    sentences = [
        f"In {features.source}, the levels are those of {column.key!r} (FILE:PROPERTY chooses "
        f"another), and {told.get(grouping, f'{grouping!r} tells the beams apart')}; "
        "group_by= (--group-beams-by) states that."
    ]
    if bare := list(dict.fromkeys(map(repr, column.bare))):
        sentences.append(
            f"In {features.source}, the number without a unit in {first_few(bare, 3)} was taken "
            "as a level."
        )
    rows = zip(column.texts, column.levels, strict=True)
    if unread := [repr(text[:60]) for text, level in rows if level is None]:
        sentences.append(
            f"In {features.source}, what has no level was left out: {first_few(unread, 3)}."
        )
    are_gains = any("dbi" in text.casefold() for text in (column.key, *column.texts))
    return PublishedContours(beams, are_gains, sentences)
