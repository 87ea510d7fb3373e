"""The exact part of each cell of a grid that an area covers, by Green's theorem."""

from typing import NamedTuple

import numpy as np
import shapely
from shapely import Geometry

from ..base.arrays import Flags, Floats, Integers
from ..base.geometry import EARTH_RADIUS, cell_edges
from .polygons import TURNS, cut_at_180, parts_of

_NOTHING = 1e-9  # of a cell: rounding


class CellEdges(NamedTuple):
    """The borders between a grid's cells in degrees, in the order of its axes."""

    lat: Floats
    lon: Floats

    @classmethod
    def around(cls, lat: Floats, lon: Floats) -> "CellEdges":
        """The edges of the cells with these centres."""
        return cls(np.clip(cell_edges(lat), -90, 90), cell_edges(np.unwrap(lon, period=360)))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.lat) - 1, len(self.lon) - 1


class CellCover(NamedTuple):
    """The cells that an area touches, and the part of each that it covers."""

    cells: Integers  # positions in the flat grid
    shares: Floats  # from 0 to 1


def cell_areas(edges: CellEdges) -> Floats:
    """The area of each cell in km², on (lat, lon)."""
    heights = np.diff(np.sin(np.radians(edges.lat)))
    return EARTH_RADIUS**2 * np.abs(np.outer(heights, np.radians(np.diff(edges.lon))))


def intervals_of(values: Floats, edges: Floats) -> Integers:
    """The interval between edges that each value lies in, or −1 if it is outside."""
    count = len(edges) - 1
    found = np.searchsorted(np.sort(edges), values, "right") - 1
    is_inside = (found >= 0) & (found < count)
    return np.where(is_inside, found if edges[0] < edges[-1] else count - 1 - found, -1)


def cells_of(lat: Floats, lon: Floats, edges: CellEdges) -> Integers:
    """The position in the flat grid of each point's cell, or −1 if it is outside."""
    west = edges.lon.min()
    row, column = intervals_of(lat, edges.lat), intervals_of(west + (lon - west) % 360, edges.lon)
    return np.where((row < 0) | (column < 0), -1, row * edges.shape[1] + column)


def _segments(area: Geometry) -> tuple[Floats, Floats]:
    """The starts and ends of an area's edges, with the inside on their left."""
    rings = shapely.get_rings(shapely.orient_polygons(parts_of(area, "Polygon")))
    points, ring = shapely.get_coordinates(rings, return_index=True)
    is_edge = ring[:-1] == ring[1:]
    return points[:-1][is_edge], points[1:][is_edge]


def _crossings(start: Floats, end: Floats, lines: Floats) -> tuple[Integers, Floats]:
    """The segment of each crossing of a grid line, and how far along the segment it lies."""
    first = np.searchsorted(lines, np.minimum(start, end), "right")
    counts = np.maximum(np.searchsorted(lines, np.maximum(start, end), "left") - first, 0)
    segment = np.repeat(np.arange(len(start)), counts)
    nth = np.arange(len(segment)) - np.repeat(np.cumsum(counts) - counts, counts)
    return segment, (lines[first[segment] + nth] - start[segment]) / (end - start)[segment]


def _pieces(start: Floats, end: Floats, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
    """Cut segments at the grid's lines, and give each piece's middle and how far it rises."""
    every = np.arange(len(start))
    cuts = [
        (every, np.zeros(len(start))),
        (every, np.ones(len(start))),
        _crossings(start[:, 0], end[:, 0], lon),
        _crossings(start[:, 1], end[:, 1], lat),
    ]
    segment, along = (np.concatenate(column) for column in zip(*cuts, strict=True))
    order = np.lexsort((along, segment))
    segment, along = segment[order], along[order]
    points = start[segment] + along[:, None] * (end - start)[segment]
    is_piece = segment[:-1] == segment[1:]
    return ((points[:-1] + points[1:]) / 2)[is_piece], np.diff(points[:, 1])[is_piece]


def _shares_within(start: Floats, end: Floats, lat: Floats, lon: Floats) -> Floats:
    """The covered part of each cell between rising edges.

    The area is ∮ x dy, with x counted within each cell.
    """
    middles, rises = _pieces(start, end, lat, lon)
    row = np.searchsorted(lat, middles[:, 1]) - 1
    column = np.searchsorted(lon, middles[:, 0]) - 1  # the last lies east of the grid
    counts = (row >= 0) & (row < len(lat) - 1) & (column >= 0)
    row, column, rises, x = row[counts], column[counts], rises[counts], middles[counts, 0]
    own, rise = np.zeros((2, len(lat) - 1, len(lon)))
    np.add.at(own, (row, column), (x - lon[column]) * rises)
    np.add.at(rise, (row, column), rises)
    further_east = np.cumsum(rise[:, ::-1], axis=1)[:, ::-1][:, 1:]
    return (own[:, :-1] / np.diff(lon) + further_east) / np.diff(lat)[:, None]


def _window(edges: Floats, low: float, high: float) -> tuple[Floats, Integers]:
    """The rising edges of the cells between two values, and those cells' positions."""
    positions = np.arange(len(edges) - 1)
    if edges[0] > edges[-1]:
        edges, positions = edges[::-1], positions[::-1]
    first = max(int(np.searchsorted(edges, low, "right")) - 1, 0)
    last = int(np.searchsorted(edges, high, "left"))
    return edges[first : last + 1], positions[first:last]


def cover(area: Geometry, edges: CellEdges) -> CellCover:
    """The cells of a grid that an area touches, with the exact part of each that it covers."""
    cells, shares = [np.empty(0, np.int64)], [np.empty(0)]
    if area.is_empty:
        return CellCover(cells[0], shares[0])
    start, end = _segments(area)
    west, south, east, north = area.bounds
    lat, rows = _window(edges.lat, south, north)
    for turn in TURNS:
        lon, columns = _window(edges.lon + turn, west, east)
        if rows.size and columns.size:
            found = _shares_within(start, end, lat, lon)
            row, column = np.nonzero(found > _NOTHING)
            cells.append(rows[row] * edges.shape[1] + columns[column])
            shares.append(found[row, column])
    # A cell that lies across 180° is met from both sides.
    distinct, which = np.unique(np.concatenate(cells), return_inverse=True)
    summed = np.bincount(which, np.concatenate(shares), len(distinct))
    return CellCover(distinct, np.minimum(summed.round(9), 1))


def cover_of_grid(area: Geometry, edges: CellEdges) -> Floats:
    """The part of every cell that an area covers, from 0 to 1, on (lat, lon)."""
    cells, shares = cover(area, edges)
    whole = np.zeros(edges.shape)
    whole.flat[cells] = shares
    return whole


def area_of_cells(chosen: Flags, edges: CellEdges) -> Geometry:
    """The area of the chosen cells, joined from their runs along each row."""
    row, column = np.nonzero(np.diff(chosen, axis=1, prepend=False, append=False))
    lat, lon = edges.lat.round(9), edges.lon.round(9)
    runs = shapely.box(lon[column[::2]], lat[row[::2]], lon[column[1::2]], lat[row[::2] + 1])
    return cut_at_180(shapely.union_all(runs).simplify(0))
