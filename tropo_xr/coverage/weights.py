"""How much each cell of a grid counts, in all and for each region.

A cell weighs its area, the terminals within it, or its part of a raster such as a population's.
"""

import os
import re
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse
from shapely import Geometry

from ..base import gis
from ..base.arrays import Floats, Integers
from ..base.geometry import EARTH_RADIUS, cell_edges
from ..base.glossary import check_values
from ..base.text import split_part
from ..errors import InputError, InputWarning, warn
from ..tables.coordinates import read_coordinates
from ..tables.headers import ColumnAdvice, Vocabulary
from ..tables.sources import TableLike, TableSource
from ..tables.table import Table
from .features import Geographic, features_in_memory, is_geographic, read_features
from .outlines import Outlines
from .polygons import TURNS, union
from .rasters import NETCDF_SUFFIXES, Raster
from .regions import land
from .shares import CellEdges, cover_of_grid

_SLAB = 2**22  # pixels
_SPLIT = 4  # parts of a projected pixel along a cell's side, at least
_PER_AREA = re.compile(r"(?i)(km|kilomet\w+|m|ha)\W*-[12]|(/|per )\s*(sq|km|m\W*2|m²|ha)|dens")
_WORDS = Vocabulary.of(
    ["weight"],
    {
        "name": "name site station id label city town place terminal terminalid",
        "weight": (
            "weights terminals numberofterminals nterminals terminalcount count users subscribers "
            "customers households population pop inhabitants demand traffic"
        ),
    },
    kind=ColumnAdvice("--weights-columns", ("lat", "lon", "weight"), title="N"),
    has_positions=True,
)


class CellWeights(NamedTuple):
    """The weight of each cell, and how the regions share it if the grid has any."""

    total: Floats  # for each cell of the flat grid
    by_region: sparse.csr_array | None  # on (region, cell)


class Terminals(NamedTuple):
    """Points with a weight each, and what messages call their source."""

    lat: Floats
    lon: Floats
    weight: Floats
    source: str


# Reading weights


def terminals_of_links(links: xr.Dataset) -> Terminals:
    """Links as points, which each count 1 unless they have a `weight`."""
    columns = links["lat"], links["lon"], links.get("weight", xr.DataArray(1.0))
    lat, lon, weight = (np.ravel(column).astype(float) for column in xr.broadcast(*columns))
    for name, values in (("lat", lat), ("lon", lon), ("weight", weight)):
        check_values(name, values)
    return Terminals(lat, lon, weight, "the Dataset")


def _as_table(given: TableLike | Geographic) -> TableLike:
    """Turn shapes and GDAL's layers into a table of points. Any other table stays as it is."""
    if is_geographic(given):
        return features_in_memory(given).as_table()
    source = TableSource.of(cast(TableLike, given))
    if not isinstance(source.source, str | os.PathLike):
        return source
    if split_part(source.source)[0].suffix.lower() in gis.LAYER_SUFFIXES:
        return TableSource(read_features(source.source).as_table(), source.columns)
    return source


def read_terminals(given: TableLike | Geographic) -> Terminals:
    """Read a table or a GIS file of points. Each counts 1, unless a column gives its weight."""
    table = Table(TableSource.of(_as_table(given)).layout(_WORDS, (("lat",), ("lon",))), _WORDS)
    angles = read_coordinates(table)
    if not {("lat", ""), ("lon", "")} <= angles.keys():
        raise InputError(f"{table.source} needs one latitude and one longitude for each point")
    lat, lon = angles["lat", ""], angles["lon", ""]
    if "weight" in table.columns:
        weight = table.values("weight", optional=True)
        if (empty := np.flatnonzero(np.isnan(weight))).size:
            where = table.where(int(empty[0]), "weight")
            warn(
                f"{where}this and {empty.size - 1:,} more rows have no weight, and do not count",
                InputWarning,
            )
        return Terminals(lat, lon, np.nan_to_num(weight), table.source)
    table.report_ignored(f", so each row counts as one{table.renaming('weight')}")
    return Terminals(lat, lon, np.ones(len(lat)), table.source)


def read_located_weights(weights: object) -> object:
    """Read weights that have places of their own into a `Raster` or `Terminals`.

    These are files, tables, shapes and Datasets. Numbers and arrays are returned as they are.
    """
    if isinstance(weights, xr.Dataset):
        has_points = {"lat", "lon"} <= set(weights.variables) and "lat" not in weights.dims
        return terminals_of_links(weights) if has_points else Raster.of(weights, "the weights")
    if isinstance(weights, str | os.PathLike):
        is_raster = split_part(weights)[0].suffix.lower() in (
            *gis.RASTER_SUFFIXES,
            *NETCDF_SUFFIXES,
        )
        return Raster.read(weights) if is_raster else read_terminals(weights)
    if isinstance(weights, pd.DataFrame | TableSource) or is_geographic(weights):
        return read_terminals(weights)
    return weights


# Weights by area


def cell_areas(edges: CellEdges) -> Floats:
    """The area of each cell in km², on (lat, lon)."""
    heights = np.diff(np.sin(np.radians(edges.lat)))
    return EARTH_RADIUS**2 * np.abs(np.outer(heights, np.radians(np.diff(edges.lon))))


def share_among_regions(per_whole_cell: Floats, outlines: Outlines | None) -> CellWeights:
    """Give each region the part of a cell's weight that it covers of the cell."""
    weights = per_whole_cell.ravel()
    if outlines is None:
        return CellWeights(weights, None)
    covers = outlines.covers.values()
    cells = np.concatenate([cover.cells for cover in covers])
    shares = np.concatenate([cover.shares for cover in covers])
    regions = np.repeat(np.arange(len(covers)), [len(cover.cells) for cover in covers])
    by_region = sparse.csr_array(
        (weights[cells] * shares, (regions, cells)), shape=(len(covers), len(weights))
    )
    return CellWeights(weights * outlines.shares.ravel(), by_region)


def per_whole_cell_weights(weights: Floats, shares: Floats) -> Floats:
    """What whole cells would weigh, if these parts of them hold the weights."""
    return np.divide(weights, shares, out=np.zeros(shares.shape), where=shares > 0)


# Weights of points


def _positions(values: Floats, edges: Floats) -> Integers:
    """The interval between edges that each value lies in, or −1 if it is outside."""
    count = len(edges) - 1
    found = np.searchsorted(np.sort(edges), values, "right") - 1
    is_inside = (found >= 0) & (found < count)
    return np.where(is_inside, found if edges[0] < edges[-1] else count - 1 - found, -1)


def _cells_of(lat: Floats, lon: Floats, edges: CellEdges) -> Integers:
    """The position in the flat grid of each point's cell, or −1 if it is outside."""
    west = edges.lon.min()
    row, column = _positions(lat, edges.lat), _positions(west + (lon - west) % 360, edges.lon)
    return np.where((row < 0) | (column < 0), -1, row * edges.shape[1] + column)


def regions_of(
    lat: Floats, lon: Floats, areas: list[Geometry], reach: float | None = None
) -> tuple[Integers, Integers]:
    """The indices of regions and of the points within them, as pairs.

    Coasts are coarse, so a point that the maps put at sea goes to the nearest region within `reach`
    degrees.
    """
    shapes = np.asarray(shapely.points((lon + 180) % 360 - 180, lat))
    region, point = shapely.STRtree(shapes).query(areas, "intersects")
    outside = np.setdiff1d(np.arange(len(shapes)), point)
    _, ashore = shapely.STRtree(shapes[outside]).query(land().geometries, "intersects")
    at_sea = np.delete(outside, ashore)
    which, nearest = shapely.STRtree(areas).query_nearest(shapes[at_sea], reach, all_matches=False)
    return np.append(region, nearest), np.append(point, at_sea[which])


def terminal_weights(points: Terminals, edges: CellEdges, outlines: Outlines | None) -> CellWeights:
    """Add up the points in each cell and region, and warn of those that lie outside."""
    cells = _cells_of(points.lat, points.lon, edges)
    count, by_region = np.prod(edges.shape), None
    counted = np.flatnonzero(cells >= 0)
    if outlines is not None:
        near = np.flatnonzero((cells >= 0) & (outlines.shares.flat[cells] > 0))
        region, among = regions_of(
            points.lat[near], points.lon[near], list(outlines.areas.values())
        )
        point = near[among]
        shape = len(outlines.areas), count
        by_region = sparse.csr_array((points.weight[point], (region, cells[point])), shape=shape)
        counted = np.unique(point)
    if (outside := len(cells) - len(counted)) and len(counted):
        share = 1 - points.weight[counted].sum() / max(points.weight.sum(), 1e-300)
        warn(
            f"{outside:,} of the {len(cells):,} points of {points.source}, with {share:.1%} of the "
            f"weight, lie outside the {'regions' if outlines else 'grid'} and do not count",
            InputWarning,
        )
    total = np.bincount(cells[counted], points.weight[counted], count).astype(float)
    return CellWeights(total, by_region)


# Weights of a raster


def _overlaps(pixels: Floats, cells: Floats) -> sparse.csr_array:
    """The part of each pixel that lies in each cell along one axis, on (cell, pixel)."""
    cuts = np.union1d(pixels, cells)
    middles = (cuts[:-1] + cuts[1:]) / 2
    pixel, cell = _positions(middles, pixels), _positions(middles, cells)
    meet = (pixel >= 0) & (cell >= 0)
    parts = np.diff(cuts)[meet] / np.abs(np.diff(pixels))[pixel[meet]]
    return sparse.csr_array((parts, (cell[meet], pixel[meet])), (len(cells) - 1, len(pixels) - 1))


def _amounts(raster: Raster, rows: slice, columns: slice) -> Floats:
    """The values in a window of the raster, with 0 for missing ones."""
    values = np.nan_to_num(raster.data[rows, columns].values.astype(float), posinf=-np.inf)
    if (values < 0).any():
        raise InputError(
            f"{raster.source} has a weight of {values.min():g}; make its missing values NaN or 0"
        )
    return values


def _span(used: NDArray[np.integer]) -> slice:
    """The shortest slice that holds all the indices."""
    return slice(used.min(), used.max() + 1) if used.size else slice(0, 0)


def _slabs(rows: slice, columns: slice, most: int = _SLAB) -> list[slice]:
    """Cut the rows of a window into slices with at most so many pixels."""
    length = max(most // max(columns.stop - columns.start, 1), 1)
    return [slice(at, min(at + length, rows.stop)) for at in range(rows.start, rows.stop, length)]


def _is_density(raster: Raster) -> bool:
    """Whether a raster holds values per area, by its units or, failing those, by its name."""
    attrs = raster.data.attrs
    described = attrs.get("units") or f"{raster.source} {raster.data.name} {attrs.get('long_name')}"
    return _PER_AREA.search(str(described)) is not None


def _sums_in_degrees(raster: Raster, edges: CellEdges) -> Floats:
    """Each cell's sum of a raster in degrees, or NaN where the raster does not reach."""
    pixels = CellEdges.around(*raster.axes[::-1])
    down = _overlaps(pixels.lat, edges.lat)
    west, middle, east = (_overlaps(pixels.lon + turn, edges.lon) for turn in TURNS)
    across = west + middle + east
    columns = _span(across.indices)
    sums = np.zeros(edges.shape)
    for rows in _slabs(_span(down.indices), columns):
        amounts = _amounts(raster, rows, columns)
        if _is_density(raster):
            own = (
                pixels.lat[rows.start : rows.stop + 1],
                pixels.lon[columns.start : columns.stop + 1],
            )
            amounts *= cell_areas(CellEdges(*own))
        sums += down[:, rows] @ (amounts @ across[:, columns].T)
    reached = np.outer(
        down @ np.abs(np.diff(pixels.lat)) / np.abs(np.diff(edges.lat)),
        across @ np.abs(np.diff(pixels.lon)) / np.abs(np.diff(edges.lon)),
    )
    return np.where(reached > 0, sums, np.nan)


def _sums_of_projected(raster: Raster, edges: CellEdges) -> Floats:
    """Each cell's sum of a projected raster.

    Each pixel is split into parts much smaller than a cell, which count where their middles lie.
    """
    x, y = raster.axes
    corners = raster.from_degrees(*np.meshgrid(edges.lon, edges.lat))
    windows = []
    for axis, reach in zip((x, y), corners, strict=True):
        low, high = np.sort(np.stack([cell_edges(axis)[:-1], cell_edges(axis)[1:]]), axis=0)
        finite = reach[np.isfinite(reach)]
        is_used = (high >= finite.min(initial=np.inf)) & (low <= finite.max(initial=-np.inf))
        windows.append(_span(np.flatnonzero(is_used)))
    columns, all_rows = windows
    width, height = abs(x[1] - x[0]), abs(y[1] - y[0])
    with np.errstate(invalid="ignore"):
        cell = np.nanmedian(np.hypot(*np.diff(corners, axis=2)))
    split = int(np.clip(np.ceil(_SPLIT * max(width, height) / cell), 1, 64))
    offsets = (np.arange(split) + 0.5) / split - 0.5
    east, north = (part.ravel() for part in np.meshgrid(offsets * width, offsets * height))
    sums = np.zeros(np.prod(edges.shape))
    for rows in _slabs(all_rows, columns, _SLAB // split**2):
        amounts = _amounts(raster, rows, columns)
        row, column = np.nonzero(amounts)
        lon, lat = raster.to_degrees(x[columns][column, None] + east, y[rows][row, None] + north)
        cells = _cells_of(lat, np.nan_to_num(lon, posinf=0), edges)
        parts = np.broadcast_to(amounts[row, column, None] / split**2, cells.shape)
        sums += np.bincount(cells[cells >= 0], parts[cells >= 0], len(sums))
    per_pixel = width * height / 1e6 if _is_density(raster) else 1
    return per_pixel * sums.reshape(edges.shape)


def _land_shares(outlines: Outlines) -> Floats:
    """The part of each cell that is land. The regions themselves count as land."""
    west, south, east, north = outlines.whole.bounds
    cell = max(np.abs(np.diff(edges)).max() for edges in outlines.edges)
    nearby = land().query(shapely.box(west - cell, south - cell, east + cell, north + cell))
    return cover_of_grid(union([outlines.whole, *land().geometries[nearby]]), outlines.edges)


def raster_weights(raster: Raster, edges: CellEdges, outlines: Outlines | None) -> CellWeights:
    """Add up a raster in each cell, and share that among the regions.

    People live on land, so a region gets the part of a cell's sum that it has of the cell's land.
    """
    sums = (_sums_of_projected if raster.system else _sums_in_degrees)(raster, edges)
    is_wanted = np.ones(edges.shape, bool) if outlines is None else outlines.shares > 0
    if 0 < (beyond := np.isnan(sums[is_wanted]).mean()) < 1:
        warn(
            f"{raster.source} does not reach {beyond:.1%} of the cells, which weigh 0", InputWarning
        )
    sums = np.nan_to_num(sums)
    return share_among_regions(
        sums if outlines is None else per_whole_cell_weights(sums, _land_shares(outlines)), outlines
    )
