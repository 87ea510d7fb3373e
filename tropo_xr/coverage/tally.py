"""Adding up weights by region and by cell, with an account of all that is left out.

A point belongs to the regions that it lies in, and then to its cell. Coasts are drawn coarsely, so
a point at sea goes to the nearest region within `REACH`, unless other land is nearer.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from scipy import ndimage, sparse
from scipy.spatial import KDTree
from shapely import Geometry

from ..base.arrays import Flags, Floats, Integers
from ..base.geometry import EARTH_RADIUS
from ..base.text import first_few
from .outlines import Outlines
from .regions import land
from .shares import CellEdges, cell_areas, cells_of

REACH = 20.0  # km
_COAST_ERROR = 5.0  # km by which two outlines of one coast may differ
_NOTABLE = 0.05  # of a region's weight
_SPACING = 0.01  # degrees between the points that stand for an outline
_NUDGE = 1e-9  # degrees, so that a point on a shared border lies on one side of it
_BINS = 4  # to a degree, in the map of what is near an outline


def amount(weight: float) -> str:
    """A weight as text: in whole numbers, unless it is small."""
    return f"{weight:,.0f}" if weight >= 1000 else f"{weight:.4g}"


class Account(NamedTuple):
    """What became of the weight that was read."""

    given: float
    offshore: float  # which lay at sea, and went to the nearest region
    nearby: dict[str, float]  # left out within REACH of a region, by the nearest one
    coastal: dict[str, float]  # left out between a region and the sea, where that is notable
    is_all_read: bool = True  # False if a large raster goes on far beyond the grid

    def describe_nearby(self) -> str:
        """A clause that names the regions beside which weight is left out, or ""."""
        least = 1e-6 * self.given
        named = self.nearby.items()
        texts = [f"{amount(weight)} beside {name}" for name, weight in named if weight > least]
        if not texts:
            return ""
        return f"; left out within {REACH:g} km of a region: {first_few(texts, 8)}"


class CellWeights(NamedTuple):
    """The weight of each cell, and how the regions share it if the grid has any."""

    total: Floats  # for each cell of the flat grid
    by_region: sparse.csr_array | None  # on (region, cell)
    account: Account | None = None  # for weights that have places of their own


def in_space(lat: Floats, lon: Floats) -> Floats:
    """Places as x, y and z in km, along a last axis."""
    lat, lon = np.radians(lat), np.radians(lon)
    across = np.cos(lat)
    return EARTH_RADIUS * np.stack([across * np.cos(lon), across * np.sin(lon), np.sin(lat)], -1)


def _bins(lat: Floats, lon: Floats) -> tuple[Integers, Integers]:
    row = np.clip(((lat + 90) * _BINS).astype(int), 0, 180 * _BINS - 1)
    return row, ((lon + 180) * _BINS).astype(int) % (360 * _BINS)


class _Borders:
    """The outlines of some areas as close points, to find the nearest in km."""

    def __init__(self, areas: list[Geometry]) -> None:
        lines = shapely.segmentize(shapely.boundary(areas), _SPACING)
        points, self.owner = shapely.get_coordinates(lines, return_index=True)
        self.lon, self.lat = points.T
        self.tree = KDTree(in_space(self.lat, self.lon), balanced_tree=False)

    def nearest(self, places: Floats, within: float) -> tuple[Floats, Integers]:
        """The km to the nearest outline and the index of its area, or infinity and −1."""
        distance, found = self.tree.query(places, distance_upper_bound=within)
        return np.asarray(distance), np.append(self.owner, -1)[found]

    def feet(self, places: Floats) -> Floats:
        """The nearest points of the outlines, in space."""
        return self.tree.data[self.tree.query(places)[1]]

    def surroundings(self) -> Flags:
        """A coarse map of the Earth that marks all within REACH of the outlines, and some more."""
        marked = np.zeros((180 * _BINS, 360 * _BINS), bool)
        marked[_bins(self.lat, self.lon)] = True
        rows = np.degrees(REACH / EARTH_RADIUS) * _BINS
        columns = rows / np.cos(np.radians(min(np.abs(self.lat).max() + 0.5, 89.9)))
        size = 2 * np.ceil([rows, columns]).astype(int) + 1
        return ndimage.maximum_filter(marked, size, mode=("nearest", "wrap"))


def _ranges(starts: Integers, stops: Integers) -> Integers:
    """The integers of all the ranges, one after another."""
    counts = stops - starts
    return np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts)


@dataclass
class _RegionSums:
    """One region, and its weight so far in each cell that it touches."""

    area: Geometry
    cells: Integers  # rising
    is_partial: Flags
    weights: Floats


class Tally:
    """The running sums of weights on a grid, which may have regions."""

    def __init__(self, edges: CellEdges, outlines: Outlines | None) -> None:
        self.edges, self.outlines = edges, outlines
        self.given = self.offshore = 0.0
        self.total = np.zeros(np.prod(edges.shape))
        self.areas = outlines.areas if outlines else {}
        covers = outlines.covers if outlines else {}
        self.regions = [
            _RegionSums(self.areas[name], cells, shares < 1, np.zeros(len(cells)))
            for name, (cells, shares) in covers.items()
        ]
        self._nearby, self._coastal = np.zeros((2, len(self.regions)))
        # Each has one more entry, for the cell −1 of all that is off the grid.
        self._is_covered, self._is_cut = np.zeros((2, len(self.total) + 1), bool)
        self._is_covered[:-1] = outlines is None
        for region in self.regions:
            shapely.prepare(region.area)
            self._is_covered[region.cells[~region.is_partial]] = True
            self._is_cut[region.cells[region.is_partial]] = True

    def add_points(self, lat: Floats, lon: Floats, weights: Floats, *, are_pixels: bool) -> Flags:
        """Add points to their regions and cells, and return which of them count."""
        lat, lon = np.minimum(lat + _NUDGE, 90 - _NUDGE), (lon + 2 * _NUDGE + 180) % 360 - 180
        cells = cells_of(lat, lon, self.edges)
        counts = self._is_covered[cells]
        sums = np.bincount(cells[counts], weights[counts], len(self.total))
        # Only the points in cells that an outline cuts need to be tested against it.
        doubtful = np.flatnonzero(self._is_cut[cells])
        doubtful = doubtful[np.argsort(cells[doubtful], kind="stable")]
        their_cells = cells[doubtful]
        for region in self.regions:
            region.weights += np.where(region.is_partial, 0, sums[region.cells])
            cut = region.cells[region.is_partial]
            starts, stops = (np.searchsorted(their_cells, cut, side) for side in ("left", "right"))
            tested = doubtful[_ranges(starts, stops)]
            inside = tested[shapely.intersects_xy(region.area, lon[tested], lat[tested])]
            self.add_to_region(region, cells[inside], weights[inside])
            counts[inside] = True
        self.total += np.bincount(cells[counts], weights[counts], len(self.total))
        self.given += weights.sum()
        rest = np.flatnonzero(~counts)
        counts[rest] = self.add_outside(lat[rest], lon[rest], weights[rest], are_pixels=are_pixels)
        return counts

    def add_to_region(self, region: _RegionSums, cells: Integers, weights: Floats) -> None:
        """Add weights to cells of one region, but not to the total, since regions may overlap."""
        if region.cells.size:
            at = np.minimum(np.searchsorted(region.cells, cells), len(region.cells) - 1)
            region.weights += np.bincount(at, weights, len(region.cells))

    def add_outside(
        self, lat: Floats, lon: Floats, weights: Floats, *, are_pixels: bool, on_land: bool = False
    ) -> Flags:
        """Give points outside all regions to the one whose coast they are off; return which."""
        counts = np.zeros(len(lat), bool)
        if not (self.regions and len(lat)):
            return counts
        lon = (lon + 180) % 360 - 180
        near = np.flatnonzero(self._surroundings[_bins(lat, lon)])
        distance, owner = self._borders.nearest(in_space(lat[near], lon[near]), REACH)
        near, distance, owner = near[owner >= 0], distance[owner >= 0], owner[owner >= 0]
        if near.size and not on_land:
            is_offshore = self._is_offshore(lat[near], lon[near], distance, are_pixels)
            for index in np.unique(owner[is_offshore]):
                own = near[is_offshore & (owner == index)]
                counts[own] = self._bring_ashore(
                    self.regions[index], in_space(lat[own], lon[own]), weights[own]
                )
            is_close = ~counts[near] & (distance <= _COAST_ERROR)
            close = near[is_close]
            is_coastal = self._has_sea_behind(lat[close], lon[close])
            np.add.at(self._coastal, owner[is_close], weights[close] * is_coastal)
        self._nearby += np.bincount(owner, weights[near] * ~counts[near], len(self.regions))
        return counts

    @functools.cached_property
    def _borders(self) -> _Borders:
        return _Borders([region.area for region in self.regions])

    @functools.cached_property
    def _surroundings(self) -> Flags:
        return self._borders.surroundings()

    @functools.cached_property
    def land(self) -> list[Geometry]:
        """The polygons of the countries around the regions."""
        parts = shapely.get_parts([region.area for region in self.regions])
        west, south, east, north = shapely.bounds(parts[~shapely.is_empty(parts)]).T
        boxes = [
            shapely.box(west - 2 + turn, south - 1, east + 2 + turn, north + 1)
            for turn in (-360, 0, 360)
        ]
        found = land().geometries[np.unique(land().query(np.concatenate(boxes))[1])]
        shapely.prepare(found)
        return list(found)

    @functools.cached_property
    def _shores(self) -> _Borders:
        return _Borders(self.land)

    def _is_at_sea(self, lat: Floats, lon: Floats) -> Flags:
        at_sea = np.ones(len(lat), bool)
        for polygon in self.land:
            west, south, east, north = polygon.bounds
            maybe = np.flatnonzero((west <= lon) & (lon <= east) & (south <= lat) & (lat <= north))
            at_sea[maybe[shapely.contains_xy(polygon, lon[maybe], lat[maybe])]] = False
        return at_sea

    def _has_sea_behind(self, lat: Floats, lon: Floats) -> Flags:
        """Whether points lie on a strip of land between the nearest region and the sea.

        Such land may be the region's own, cut off by a coarse outline, or else a neighbour's.
        """
        places = in_space(lat, lon)
        away = places - self._borders.feet(places)
        away /= np.maximum(np.linalg.norm(away, axis=-1, keepdims=True), 1e-9)
        x, y, z = (places + 2 * _COAST_ERROR * away).T
        behind = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
        return self._is_at_sea(*behind) & ~self._is_at_sea(lat, lon)

    def _is_offshore(self, lat: Floats, lon: Floats, distance: Floats, are_pixels: bool) -> Flags:
        """Whether points that are `distance` km from a region lie at sea off its own coast.

        A raster may have values all over the ocean, so there its pixels need a coast nearby.
        """
        if not self.land:
            return np.full(len(lat), not are_pixels)
        at_sea = self._is_at_sea(lat, lon)
        places, distance = in_space(lat[at_sea], lon[at_sea]), distance[at_sea]
        to_land, nearest_land = self._shores.nearest(places, REACH)
        feet = self._borders.feet(places)
        is_same_land = self._shores.nearest(feet, REACH)[1] == nearest_land
        is_own = distance <= to_land + np.where(is_same_land, _COAST_ERROR, 0.1)
        at_sea[at_sea] = is_own & np.isfinite(to_land) if are_pixels else is_own
        return at_sea

    def _bring_ashore(self, region: _RegionSums, places: Floats, weights: Floats) -> Flags:
        """Add points to a region's nearest cell, unless that part of it is off the grid."""
        if not region.cells.size:
            return np.zeros(len(places), bool)
        row, column = np.divmod(region.cells, self.edges.shape[1])
        lat, lon = ((edges[:-1] + edges[1:]) / 2 for edges in self.edges)
        distance, at = KDTree(in_space(lat[row], lon[column])).query(places)
        half_diagonal = np.hypot(*(np.abs(np.diff(edges)).max() for edges in self.edges)) / 2
        counts = distance <= REACH + EARTH_RADIUS * np.radians(half_diagonal)
        added = np.bincount(np.asarray(at)[counts], weights[counts], len(region.cells))
        region.weights += added
        self.total[region.cells] += added
        self.offshore += added.sum()
        return counts

    def result(self, *, is_all_read: bool = True) -> CellWeights:
        """The sums, with their account."""
        names, own = list(self.areas), np.array([one.weights.sum() for one in self.regions])
        # The regions come first for which the loss matters most.
        order = np.argsort(-self._nearby / np.maximum(own + self._nearby, 1e-300), kind="stable")
        nearby = {names[at]: float(self._nearby[at]) for at in order}
        notable = np.flatnonzero(self._coastal > _NOTABLE * own)
        coastal = {names[at]: float(self._coastal[at]) for at in notable}
        account = Account(float(self.given), float(self.offshore), nearby, coastal, is_all_read)
        if self.outlines is None:
            return CellWeights(self.total, None, account)
        cells, weights = zip(*((one.cells, one.weights) for one in self.regions), strict=True)
        return CellWeights(self.total, _by_region(cells, weights, len(self.total)), account)


def _by_region(
    cells: tuple[Integers, ...], weights: tuple[Floats, ...], count: int
) -> sparse.csr_array:
    """Each region's weights in its cells, as a matrix on (region, cell)."""
    regions = np.repeat(np.arange(len(cells)), [len(own) for own in cells])
    entries = np.concatenate(weights), (regions, np.concatenate(cells))
    return sparse.csr_array(entries, shape=(len(cells), count))


def share_among_regions(per_whole_cell: Floats, outlines: Outlines | None) -> CellWeights:
    """Give each region the part of a cell's weight that it covers of the cell."""
    weights = per_whole_cell.ravel()
    if outlines is None:
        return CellWeights(weights, None)
    covers = outlines.covers.values()
    own = tuple(weights[cover.cells] * cover.shares for cover in covers)
    by_region = _by_region(tuple(cover.cells for cover in covers), own, len(weights))
    return CellWeights(weights * outlines.shares.ravel(), by_region)


def area_weights(edges: CellEdges, outlines: Outlines | None) -> CellWeights:
    """The km² that the regions cover of each cell."""
    return share_among_regions(cell_areas(edges), outlines)
