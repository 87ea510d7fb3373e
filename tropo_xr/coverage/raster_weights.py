"""Weighing a raster onto regions and cells, a window at a time.

A small pixel goes whole to where its centre lies, which is how rasters are cut to a country. A
larger one is shared by area: exactly if the raster is in degrees, and in parts if it is projected.
"""

import weakref
from collections.abc import Iterator

import numpy as np
import shapely

from ..base.arrays import Flags, Floats, Integers
from ..base.geometry import EARTH_RADIUS, cell_edges
from ..errors import InputError, InputWarning, warn
from .outlines import Outlines
from .polygons import TURNS, union
from .rasters import Raster
from .shares import CellEdges, cell_areas, cells_of, cover, cover_of_grid, intervals_of
from .tally import REACH, CellWeights, Tally, in_space

_WINDOW = 2**20  # pixels, or parts of pixels, that are held at once
_WIDEST = 2**14  # columns of a window, so that a tiled file is not read a few rows at a time
_ALWAYS_READ = 2**24  # pixels; a larger raster is read only around the grid
_SMALL_COUNT, _SMALL_DENSITY = 2.5, 0.25  # km across a pixel that goes whole
_SPLIT = 4  # parts of a projected pixel along a cell's side, at least
_GOLDEN = (5**0.5 - 1) / 2
_KM = EARTH_RADIUS * np.pi / 180  # in a degree

# A study asks several questions of one raster, which is then weighed only once.
_weighed: weakref.WeakKeyDictionary[Raster, tuple[object, CellWeights]] = (
    weakref.WeakKeyDictionary()
)


def _windows(rows: Flags, columns: Flags, most: int) -> Iterator[tuple[slice, slice]]:
    """Cut the chosen rows and columns into windows of at most so many pixels."""

    def runs(chosen: Flags, longest: int) -> Iterator[slice]:
        ends = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
        for start, stop in ends.tolist():
            yield from (slice(at, min(at + longest, stop)) for at in range(start, stop, longest))

    width = min(max(int(columns.sum()), 1), most, _WIDEST)
    for down in runs(rows, most // width):
        for across in runs(columns, width):
            yield down, across


def _around(edges: CellEdges) -> CellEdges:
    """A grid's edges, with one more on each side for what lies within reach of it."""
    lat, lon = np.sort(edges.lat), np.sort(edges.lon)
    north = 2 * REACH / _KM
    lat = np.clip(np.r_[lat[0] - north, lat, lat[-1] + north], -90, 90)
    east = min(north / max(np.cos(np.radians(np.abs(lat).max())), 1e-3), 10)
    return CellEdges(lat, np.r_[lon[0] - east, lon, lon[-1] + east])


def _meets(edges: Floats, reached: Floats) -> Flags:
    """Whether each interval between edges meets the range of some values."""
    finite = reached[np.isfinite(reached)]
    low, high = np.minimum(edges[:-1], edges[1:]), np.maximum(edges[:-1], edges[1:])
    return (high > finite.min(initial=np.inf)) & (low < finite.max(initial=-np.inf))


def _pieces(pixels: Floats, cells: Floats) -> tuple[Floats, Integers, Floats]:
    """Cut pixels at the cells' edges: the cuts, and each piece's pixel and its part of that."""
    cuts = np.union1d(pixels, cells[(cells > pixels.min()) & (cells < pixels.max())])
    pixel = intervals_of(_middles(cuts), pixels)
    return cuts, pixel, np.diff(cuts) / np.abs(np.diff(pixels))[pixel]


def _middles(edges: Floats) -> Floats:
    return (edges[:-1] + edges[1:]) / 2


class _Weighing:
    """One raster on its way onto one grid."""

    def __init__(self, raster: Raster, per_km2: float | None, tally: Tally) -> None:
        self.raster, self.per_km2, self.tally = raster, per_km2, tally
        self.x, self.y = map(cell_edges, raster.axes)
        around = _around(tally.edges)
        if raster.system:
            x, y = raster.from_degrees(*np.meshgrid(around.lon, around.lat))
            self.rows, self.columns = _meets(self.y, y), _meets(self.x, x)
            # A cylindrical map that runs on across 180° has an x that no longitude is turned into.
            if np.abs(self.x).max() > 2e7:
                self.columns[:] = True
        else:
            self.y = np.clip(self.y, -90, 90)
            self.rows = _meets(self.y, around.lat)
            self.columns = np.any([_meets(self.x + turn, around.lon) for turn in TURNS], axis=0)
        self._outlines_of_land: tuple[shapely.Geometry, ...] = ()

    def _edges(self, rows: slice, columns: slice) -> tuple[Floats, Floats]:
        return self.x[columns.start : columns.stop + 1], self.y[rows.start : rows.stop + 1]

    def _corners(self, x: Floats, y: Floats) -> Floats:
        """The corners of pixels in space, or NaN where they lie off the Earth."""
        lon, lat = self.raster.to_degrees(*np.meshgrid(x, y))
        with np.errstate(invalid="ignore"):
            return in_space(lat, lon)

    def _areas(self, x: Floats, y: Floats) -> Floats:
        """The true km² of the pixels between these edges."""
        if not self.raster.system:
            return cell_areas(CellEdges(y, x))
        corners = self._corners(x, y)
        diagonals = corners[1:, 1:] - corners[:-1, :-1], corners[1:, :-1] - corners[:-1, 1:]
        return np.nan_to_num(np.linalg.norm(np.cross(*diagonals), axis=-1) / 2)

    def _pixel_size(self) -> float:
        """The km along the longer side of a typical pixel near the grid."""
        if not self.raster.system:
            return _KM * max(np.abs(np.diff(edges)).max() for edges in (self.x, self.y))
        sizes = []
        rows, columns = np.flatnonzero(self.rows), np.flatnonzero(self.columns)
        for part in (0.25, 0.5, 0.75):
            row, column = rows[int(part * len(rows))], columns[int(part * len(columns))]
            corners = self._corners(self.x[column : column + 2], self.y[row : row + 2])
            sizes.append(np.linalg.norm(corners[[0, 1], [1, 0]] - corners[0, 0], axis=-1).max())
        known = [size for size in sizes if np.isfinite(size)]
        return float(np.median(known)) if known else abs(self.x[1] - self.x[0]) / 1000

    def _amounts(self, rows: slice, columns: slice) -> Floats:
        """The weight in each pixel of a window, with 0 for missing ones."""
        values = self.raster.window(rows, columns)
        x, y = self._edges(rows, columns)
        values[np.isnan(values)] = 0
        if (is_bad := (values < 0) | np.isinf(values)).any():
            row, column = np.nonzero(is_bad)
            lon, lat = self.raster.to_degrees(_middles(x)[column], _middles(y)[row])
            if (on_grid := cells_of(lat, np.nan_to_num(lon), self.tally.edges) >= 0).any():
                raise InputError(
                    f"{self.raster.source} has a weight of {values[is_bad][on_grid].min():g}; "
                    "make its missing values NaN or 0"
                )
            values[is_bad] = 0
        if self.per_km2 and values.any():
            values *= self.per_km2 * self._areas(x, y)
        return values

    def _add_as_points(self, rows: slice, columns: slice, split: int) -> None:
        """Add the pixels of a window, each as split × split points."""
        amounts = self._amounts(rows, columns)
        x, y = self._edges(rows, columns)
        row, column = np.nonzero(amounts)
        if not row.size:
            return
        # No two points share a row or a column, so a straight border cuts a pixel finely.
        first, second = np.divmod(np.arange(split**2), split)
        across = (first + (second + 0.5) / split) / split
        down = (second + (first + 0.5) / split) / split
        if split > 1:  # They shift from pixel to pixel, so that errors along it cancel.
            shifts = _GOLDEN * (rows.start + row + columns.start + column)[:, None] % 1 - 0.5
            across, down = across + shifts / split**2, down + shifts / split**2
        lon, lat = self.raster.to_degrees(
            (x[column, None] + np.diff(x)[column, None] * across).ravel(),
            (y[row, None] + np.diff(y)[row, None] * down).ravel(),
        )
        weights = np.repeat(amounts[row, column] / split**2, split**2)
        if not (is_placed := np.isfinite(lon) & np.isfinite(lat)).all():
            self.tally.given += weights[~is_placed].sum()
            lat, lon, weights = lat[is_placed], lon[is_placed], weights[is_placed]
        self.tally.add_points(lat, lon, weights, are_pixels=True)

    def _shares_of_land(self, pixels: CellEdges) -> tuple[Floats, Floats, Floats]:
        """The part of each pixel that is in the regions, in a country, and in either."""
        if not self._outlines_of_land:
            regions, countries = union(self.tally.areas.values()), union(self.tally.land)
            self._outlines_of_land = regions, countries, union([regions, countries])
        inside, ashore, either = (cover_of_grid(one, pixels) for one in self._outlines_of_land)
        return inside, ashore, np.maximum(inside, either)

    def _add_by_area(self, rows: slice, columns: slice) -> None:
        """Add the pixels of a window in degrees, each spread evenly over its land."""
        tally, amounts = self.tally, self._amounts(rows, columns)
        if not amounts.any():
            return
        x, y = self._edges(rows, columns)
        tally.given += amounts.sum()
        lat, row, height = _pieces(y, tally.edges.lat)
        lon, column, width = _pieces(x, np.add.outer(TURNS, tally.edges.lon).ravel())
        pieces = CellEdges(lat, lon)
        cells = cells_of(_middles(lat)[:, None], _middles(lon), tally.edges).ravel()
        if tally.regions:
            inside, ashore, either = self._shares_of_land(CellEdges(y, x))
            amounts /= np.where((ashore > 0) & (either > 0), either, 1)
            for on_land, rest in ((True, either - inside), (False, 1 - inside)):
                down, across = np.nonzero((amounts * rest > 0) & ((ashore > 0) == on_land))
                left = amounts[down, across] * rest[down, across]
                places = _middles(y)[down], _middles(x)[across]
                tally.add_outside(*places, left, are_pixels=True, on_land=on_land)
        weights = (amounts[np.ix_(row, column)] * np.outer(height, width)).ravel() * (cells >= 0)
        for region in tally.regions:
            own, shares = cover(region.area, pieces)
            tally.add_to_region(region, cells[own], weights[own] * shares)
        if tally.regions:
            weights *= cover_of_grid(self._outlines_of_land[0], pieces).ravel()
        tally.total += np.bincount(np.maximum(cells, 0), weights, len(tally.total))

    def add_near_the_grid(self) -> None:
        """Add the pixels on and around the grid to the tally."""
        count = int(self.rows.sum()) * int(self.columns.sum())
        if not count:
            return
        pixel = self._pixel_size()
        cell = _KM * min(np.abs(np.diff(edges)).min() for edges in self.tally.edges)
        is_small = pixel <= min(_SMALL_DENSITY if self.per_km2 else _SMALL_COUNT, cell)
        if not self.raster.system and not (is_small and self.tally.regions):
            finer = max(pixel / cell, 1) ** 2
            for window in _windows(self.rows, self.columns, max(int(_WINDOW / finer), 1)):
                self._add_by_area(*window)
            return
        affordable = min(np.sqrt(_WINDOW / 4 / count), 16)
        split = 1 if is_small else int(np.clip(max(_SPLIT * pixel / cell + 1, affordable), 1, 64))
        for window in _windows(self.rows, self.columns, _WINDOW // split**2):
            self._add_as_points(*window, split)

    def add_the_rest(self) -> bool:
        """Add up the pixels far from the grid, unless they are too many, and say if it did."""
        near = int(self.rows.sum()) * int(self.columns.sum())
        if self.raster.data.size > max(_ALWAYS_READ, 4 * near):
            return False
        for chosen in ((~self.rows, np.ones_like(self.columns)), (self.rows, ~self.columns)):
            for window in _windows(*chosen, _WINDOW):
                self.tally.given += self._amounts(*window).sum()
        return True


def _warn_of_cells_beyond(raster: Raster, edges: CellEdges, outlines: Outlines | None) -> None:
    """Warn if the raster ends before the grid or its regions do."""
    lat, lon = np.meshgrid(_middles(edges.lat), _middles(edges.lon), indexing="ij")
    own_x, own_y = map(cell_edges, raster.axes)
    if raster.system:
        steps = np.abs(np.diff(edges.lon)).max() / 2, np.abs(np.diff(edges.lat)).max() / 2
        is_reached = np.zeros(edges.shape, bool)
        for east, north in ((0, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)):
            x, y = raster.from_degrees(lon + east * steps[0], lat + north * steps[1])
            is_within = (intervals_of(x, own_x) >= 0) | (np.abs(own_x).max() > 2e7)
            is_reached |= is_within & (intervals_of(y, own_y) >= 0)
    else:
        columns = np.any([_meets(edges.lon + turn, own_x) for turn in TURNS], axis=0)
        is_reached = np.outer(_meets(edges.lat, own_y), columns)
    is_wanted = np.ones(edges.shape, bool) if outlines is None else outlines.shares > 0
    if 0 < (beyond := 1 - is_reached[is_wanted].mean()) < 1:
        warn(
            f"{raster.source} does not reach {beyond:.1%} of the cells, which weigh 0", InputWarning
        )


def raster_weights(
    raster: Raster, per_km2: float | None, edges: CellEdges, outlines: Outlines | None
) -> CellWeights:
    """Add up a raster by region and cell. `per_km2` turns a density into one per km²."""
    _warn_of_cells_beyond(raster, edges, outlines)
    areas = outlines.areas if outlines else None
    question = per_km2, edges.lat.tolist(), edges.lon.tolist(), areas
    if raster not in _weighed or _weighed[raster][0] != question:
        weighing = _Weighing(raster, per_km2, Tally(edges, outlines))
        weighing.add_near_the_grid()
        is_all_read = weighing.add_the_rest()
        _weighed[raster] = question, weighing.tally.result(is_all_read=is_all_read)
    return _weighed[raster][1]
