"""`read_links`: from a table to links, with checks for what looks misread.

`tables/` finds the table's columns and reads their cells. This module says what they mean for a
link.
"""

import itertools
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ..base.arrays import Floats
from ..base.geometry import distance, midpoint
from ..base.glossary import BUDGET, check_values
from ..base.interpretation import with_interpretation
from ..base.text import plain, words
from ..base.units import DIRECTIONS, units_for
from ..coverage.regions import Region
from ..errors import InputError, InputWarning, warn, warns_once
from ..tables import numbers
from ..tables.coordinates import hemisphere_axis, read_coordinates
from ..tables.headers import HOP_WORDS, LINK_WORDS, Heading, read_position, recognise
from ..tables.layout import Columns
from ..tables.sources import TableLike, TableSource
from ..tables.table import Column, Table
from .batch import Batch
from .construction import (
    LINK_KEYWORDS,
    MAX_SITES,
    PATHS,
    check_keywords,
    in_one_order,
    link_values,
    links,
)
from .roles import GATEWAY, TERMINAL, as_roles, role_of
from .rules.geometry import terrain


def _unique_names(table: Table) -> list[str]:
    """The rows' names, with repeated and empty ones numbered."""
    names = table.item_names()
    counts = Counter(names)
    numbers = Counter[str]()
    changed = []
    for index, name in enumerate(names):
        if counts[name] > 1 or not name:
            while names[index] in counts:
                numbers[name] += 1
                names[index] = f"{name or 'unnamed'} ({numbers[name]})"
            changed.append(names[index])
    if changed:
        examples = ", ".join(map(repr, changed[:2]))
        if len(changed) > 2:
            examples += ", …"
        warn(
            f"{table.source}: numbered {len(changed)} repeated or empty names: {examples}",
            InputWarning,
        )
    return names


def _hop_lengths(table: Table, between_ends: Floats) -> Floats:
    """Each hop's length in km. The table's own counts, since published ends are often rounded."""
    if "path_length" not in table.columns:
        table.readings["path_length"] = "the distance between the ends"
        table.columns["path_length"] = table.columns["lat"]
        lengths = between_ends
    else:
        lengths, is_bare = table.unchecked("path_length", optional=True)
        if is_bare and np.allclose(lengths / 1000, between_ends, rtol=0.5):
            warn(
                f"{table.source}: "
                "the lengths have no unit, and were read as metres to fit the ends",
                InputWarning,
            )
            lengths = lengths / 1000
        lengths = np.where(np.isnan(lengths), between_ends, lengths)
    check_values("path_length", lengths, locate=lambda index: table.where(index, "path_length"))
    apart = np.abs(lengths - between_ends) > 0.1 * lengths + 0.2
    if apart.any():
        at = int(apart.argmax())
        others = f" (and {apart.sum() - 1} more rows)" if apart.sum() > 1 else ""
        warn(
            f"{table.where(at, 'path_length')}the length of {lengths[at]:g} km is used, "
            f"though the ends are {between_ends[at]:.3g} km apart{others}",
            InputWarning,
        )
    return lengths


def _doubtful_elevation(table: Table) -> Column | None:
    """The column of elevations, if no unit says that they are angles and not heights."""
    column = table.columns.get("elevation")
    return column if column and column.heading == Heading("elevation") else None


def _places(table: Table) -> dict[str, Floats]:
    """The positions of the links. A hop that is given by its two ends lies at their middle."""
    angles = read_coordinates(table)
    found = {name: values for (name, _), values in angles.items() if name == "satellite_lon"}
    ends = sorted({end for name, end in angles if name != "satellite_lon"})
    is_whole = all((name, end) in angles for name in ("lat", "lon") for end in ends)
    if (
        not is_whole
        or len(ends) > 2
        or (len(ends) == 2 and "" in ends)
        or len(angles) > 2 * len(ends) + 1
    ):
        raise InputError(
            f"{table.source} needs one latitude and one longitude, or one of each for both ends "
            f"of a hop, and has {', '.join(f'{name} {end}'.strip() for name, end in angles)}; "
            "rename or skip columns with columns="
        )
    points = [angles[name, end] for end in ends for name in ("lat", "lon")]
    if len(ends) == 1:
        return found | {"lat": points[0], "lon": points[1]}
    if angle := _doubtful_elevation(table):
        raise InputError(
            f"{table.source}: in a table of hops, {angle} may be a height or an angle; add its unit"
        )
    lat, lon = midpoint(*points)
    return found | {"lat": lat, "lon": lon, "path_length": _hop_lengths(table, distance(*points))}


def _fill(columns: dict[str, Any], defaults: dict[str, Any], table: Table) -> dict[str, Any]:
    """The columns with absent ones and empty cells filled from the keywords.

    A row with a path of its own takes no other from them.
    """
    rows = len(table.row_numbers)
    filled = dict(columns)
    # A table's lowest elevations do not keep a keyword from fixing its links.
    own_paths = PATHS[:-1] if set(PATHS[:-1]) & set(defaults) else PATHS
    has_path = np.zeros(rows, bool)
    for name in own_paths:
        if name in columns:
            has_path |= ~np.isnan(columns[name])
    for name, default in defaults.items():
        values = link_values(name, default)
        own = columns.get(name, np.full(rows, np.nan))
        if values.shape not in ((), (1,), (rows,)):
            raise InputError(
                f"{name} has {values.size} values for the {rows} rows of {table.source}"
            )
        empty = np.isnan(own)
        if name in PATHS:
            empty &= ~has_path
        if empty.any():
            filled[name] = np.where(empty, values, own)
        elif not np.array_equal(np.broadcast_to(values, rows), own):
            reason = f"every row of {table.source} has its own"
            if name in PATHS:
                reason += " path"
                if angle := _doubtful_elevation(table):
                    reason += (
                        f". Column {angle} was read as an angle; "
                        "if it is a height, name it 'altitude_m'"
                    )
            warn(f"the given {name} is not used, because {reason}", InputWarning)
    return filled


def _check_required(columns: dict[str, Any], table: Table, *, has_path: bool) -> None:
    needs = [("frequency",)] if has_path else [("frequency",), PATHS]
    for names in needs:
        present = [name for name in names if name in columns]
        if not present:
            ignored = f"; ignored were {table.ignored}" if table.ignored else ""
            raise InputError(
                f"{table.source} has no column for {' or '.join(names)}, "
                f"and none was given{ignored}"
            )
        empty = np.all([np.isnan(columns[name]) for name in present], axis=0)
        if empty.any() and present[0] in table.columns:
            raise InputError(f"{table.where(int(empty.argmax()), present[0])}the value is missing")


def _take_directions(table: Table) -> None:
    """Takes a column of "up" and "down" as the links' directions, whatever its title."""
    for column in list(table.unread.values()):
        if (
            "uplink" not in table.columns
            and column.filled
            and all(plain(cell) in DIRECTIONS for cell in column.filled)
        ):
            table.columns["uplink"] = replace(table.take(column), heading=Heading("uplink"))
            table.readings["uplink"] = str(column)


def _titled(table: Table, *titles: str) -> Column | None:
    """The unread column with the first of these titles that the table has, if it has it once.

    A remark in brackets, such as the year of a census, does not count.
    """
    for title in titles:
        found = [c for c in table.unread.values() if plain(re.split(r"[(\[]", c.title)[0]) == title]
        if found:
            return found[0] if len(found) == 1 and found[0].filled else None
    return None


def _weights(table: Table) -> dict[str, Floats]:
    """The column `weight` or `population`. One that holds no counts is left out, with a warning."""
    column = _titled(table, "weight", "population")
    if column is None or re.search(r"(?i)[(\[](?!\d{4}[)\]]|-[)\]])", column.title):
        return {}  # with a unit, it may be a mass or a density
    try:
        weights, _ = table.unchecked("weight", optional=True, column=column)
        check_values("weight", weights, optional=True, locate=lambda at: table.where(at, column))
    except InputError as error:
        warn(f"{error}; no link takes its weight from the table", InputWarning)
        return {}
    table.readings["weight"] = f"{table.take(column)} ({np.nansum(weights):,.10g} in all)"
    return {"weight": weights}


def _roles(table: Table, default: ArrayLike | None) -> ArrayLike | None:
    """The column `role`, with empty cells filled from the keyword.

    A column with other words, such as "backup", is left out whole, with a warning.
    """
    if (column := _titled(table, "role")) is None:
        return default
    found = ["" if numbers.is_blank(cell) else role_of(cell) for cell in column.cells]
    if None in found:
        at = found.index(None)
        warn(
            f"{table.where(at, table.take(column))}{column.cells[at]!r:.60} is neither {GATEWAY!r} "
            f"nor {TERMINAL!r}, so the column is ignored",
            InputWarning,
        )
        return default
    if table.take(column).title != "role":
        table.readings["role"] = str(column)
    roles: NDArray[np.object_] = np.array(found, object)
    if default is None:
        return roles
    given = as_roles(default)
    if given.shape not in ((), (1,), roles.shape):
        raise InputError(
            f"role has {given.size} values for the {len(roles)} rows of {table.source}"
        )
    if (roles != "").all() and (roles != given).any():
        warn(
            f"the given role is not used, because every row of {table.source} has its own",
            InputWarning,
        )
    return np.where(roles == "", given, roles)


def _other_columns(table: Table, names: list[str]) -> dict[str, Floats]:
    """The values of these columns.

    A budget column that cannot be read is left out with a warning, since most work needs none.
    """
    values = {}
    for name in names:
        try:
            values[name] = table.values(name, optional=True)
        except InputError as error:
            if name not in (*BUDGET, "eirp_density", "min_elevation"):
                raise
            table.readings.pop(name, None)
            warn(
                f"{error}; no link takes its {name} from the table, and the column is not used",
                InputWarning,
            )
    return values


def _with_eirp_of_density(
    columns: dict[str, Floats], defaults: Mapping[str, Any], table: Table
) -> dict[str, Floats]:
    """The columns with an EIRP density turned into an EIRP, for a carrier of 1 MHz for each MBd."""
    if "eirp_density" not in columns:
        return columns
    others = {name: values for name, values in columns.items() if name != "eirp_density"}
    rates = columns.get("symbol_rate", np.nan)
    rates = np.where(
        np.isnan(rates), link_values("symbol_rate", defaults.get("symbol_rate", np.nan)), rates
    )
    with np.errstate(divide="ignore", invalid="ignore"):  # an impossible rate is refused later
        eirp = columns["eirp_density"] + 10 * np.log10(rates)
    own = columns.get("eirp", np.full(len(eirp), np.nan))
    if (np.isnan(own) & np.isnan(eirp) & ~np.isnan(columns["eirp_density"])).any():
        warn(
            f"{table.source}: {table.columns['eirp_density']} gives no eirp without a symbol_rate",
            InputWarning,
        )
    eirp = np.where(np.isnan(own), eirp, own)
    return others if np.isnan(eirp).all() else others | {"eirp": eirp}


def _open(table: TableLike, encoding: str | None, sheet: str | None, columns: Columns) -> Table:
    source = TableSource.of(table, columns=columns, sheet=sheet, encoding=encoding)
    layout = source.layout(LINK_WORDS, (("lat",), ("lon",)))
    if len(layout.rows) > MAX_SITES:
        raise InputError(
            f"{layout.source} has {len(layout.rows):,} links, and the limit is {MAX_SITES:,}"
        )
    headings = [recognise(title, LINK_WORDS) for title in layout.header]
    ends = {h.position.end for h in headings if h and h.position and h.name == "lat"}
    return Table(layout, HOP_WORDS if len(ends) > 1 else LINK_WORDS)


@warns_once
def read_links(
    table: TableLike,
    *,
    encoding: str | None = None,
    sheet: str | None = None,
    columns: Sequence[str] | Mapping[str, str] | None = None,
    beams: xr.Dataset | None = None,
    region: Region | None = None,
    **defaults: ArrayLike | xr.DataArray | None,
) -> xr.Dataset:
    """Links from a table, in most of the forms in which people save one.

    Parameters
    ----------
    table : path or pandas.DataFrame
        A text table, an xlsx, JSON, GeoJSON, KML or KMZ file, a DataFrame, or the result of
        `table`.
    encoding : str, optional
        The encoding of text that is neither Unicode nor Windows-1252.
    sheet : str, optional
        A worksheet, or the key of a list in a JSON file.
    columns : list or dict of str, optional
        For a file without a header, a list of names such as `["-", "name", "lat", "lon",
        "altitude_m"]`. For one with a header, a dict that renames titles. "-" skips a column.
    beams : xarray.Dataset, optional
        As for `links`.
    region : str, path, shape, list or dict, optional
        As for `links`.
    **defaults : float or array_like
        Values of `links`, in its units, which fill absent columns and empty cells.

    Returns
    -------
    xarray.Dataset
        The links on the dimension `site`, as from `links`. The attribute `interpretation` names
        the columns that were not read literally.

    Examples
    --------
    >>> table = pd.DataFrame(
    ...     {"Station": ["Lima"], "Latitude": ["12°03'S"], "Longitude": ["77.04 W"]}
    ... )
    >>> tx.read_links(table, frequency=20, satellite_lon=-61).lat.item()
    -12.05
    """
    given = check_keywords(defaults, LINK_KEYWORDS)
    found = _open(table, encoding, sheet, columns)
    _take_directions(found)
    values = _places(found)
    refuse_leftovers(found, values["lat"], values["lon"])
    values |= _other_columns(
        found, [name for name in found.columns if name not in ("name", *values)]
    )
    names = _unique_names(found) if "name" in found.columns else None
    given = in_one_order(given, names)
    role = _roles(found, given.pop("role", None))
    values |= _weights(found)
    values = _fill(_with_eirp_of_density(values, given, found), given, found)
    _check_required(values, found, has_path=beams is not None)
    warn_of_remarks(found, values["lat"], values["lon"])
    warn_if_at_sea(values["lat"], values["lon"], found.source)
    dataset = links(name=names, beams=beams, region=region, role=role, **values)
    found.report_ignored()
    if "altitude" in found.columns:
        warn_if_off_the_ground(values["lat"], values["lon"], dataset["altitude"].values, found)
    readings = ", ".join(f"{name} from {reading}" for name, reading in found.readings.items())
    return with_interpretation(dataset, readings and f"{found.source}: took {readings}")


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
    """What an unread column seems to be a part of, such as "a coordinate", or else None."""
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
    """Refuses an unread column whose loss would give a wrong number, such as a latitude's minutes."""
    for column in table.unread.values():
        if what := _belongs_to(column, table, {"lat": lat, "lon": lon}):
            named = f"column {column}" if column.title else str(column)
            raise InputError(
                f"{table.source}: {named} looks as if it belongs to {what}, and "
                f"cannot be read as one. Give it the name of what it holds{table.skipping(column)}"
            )


def warn_of_remarks(table: Table, lat: Floats, lon: Floats) -> None:
    """Warns of a title or a footnote that names a hemisphere which the numbers lack."""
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
