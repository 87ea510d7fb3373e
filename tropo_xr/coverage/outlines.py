"""A grid over regions: its axes, and the coordinates that say which region each cell is in.

The coordinate `region` names the region with most of each cell, and `region_share` is the
percentage that all cover. The exact outlines are packed into an attribute of `region`, from which
`Outlines.kept_in` reads them. Attributes are easily lost, and `LostOutlines` then stands in.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from numpy.typing import NDArray
from shapely import Geometry

from ..base.arrays import Floats, Integers
from ..base.glossary import TERMS
from ..errors import InputError, InputWarning, warn
from .packing import as_text, pack, unpack
from .polygons import extent, union
from .regions import Areas
from .shares import CellCover, CellEdges, area_of_cells, cover, cover_of_grid

OUTLINES = "outlines"  # the attribute of `region` that holds them
RESTORE_OUTLINES = (
    "restore them with assign_coords(region=cells.region), from one grid over all the regions"
)
_ROUNDING = 1e-6  # of a cell, since a store may keep the shares in single precision
_KEPT_VERTICES = 100_000
_DETAIL = 0.005  # of a cell, that simplifying may move an outline


def axes_over(shapes: list[Geometry], resolution: float, most_cells: int) -> dict[str, Floats]:
    """The `lat` and `lon` of a grid with every cell that the shapes reach into.

    The centres lie at whole multiples of the resolution.
    """
    if not 1e-6 <= resolution <= 90:
        raise InputError(f"the resolution must be from 1e-6 to 90°, not {resolution:g}")
    west, south, east, north = np.divide(extent(shapes), resolution).round(6)
    pole, round_the_earth = int(90 / resolution + 1e-9), int(360 / resolution + 1e-9)
    rows = range(max(int(np.floor(south + 0.5)), -pole), min(int(np.ceil(north + 0.5)), pole + 1))
    columns = range(int(np.floor(west + 0.5)), int(np.ceil(east + 0.5)))[:round_the_earth]
    if (cells := len(rows) * len(columns)) > most_cells:
        raise InputError(f"the grid has {cells:,} cells, and the limit is {most_cells:,}")
    return {
        name: (resolution * np.array(_at_least_two(steps, pole))).round(9)
        for name, steps in (("lat", rows), ("lon", columns))
    }


def _at_least_two(steps: range, highest: int) -> range:
    """Extend an axis to two centres, since one alone would not say how large its cell is."""
    if len(steps) > 1:
        return steps
    first = steps.start - (steps.start == highest)
    return range(first, first + 2)


@dataclass(frozen=True)
class Outlines:
    """Regions, and the grid that was made for them. A result may hold only some of its cells."""

    lat: Floats
    lon: Floats
    _kept_areas: Areas

    @classmethod
    def kept_in(cls, data: xr.Dataset | xr.DataArray) -> "Outlines | None":
        """The regions of a grid or of any of its results, or None if it has none.

        If the packed outlines are gone, or are those of another grid that this one was joined to,
        the result is a `LostOutlines`.
        """
        coords = data.coords
        text = coords["region"].attrs.get(OUTLINES) if "region" in coords else None
        kept = None if text is None else _unpacked(text)
        if not all(name in coords for name in ("lat", "lon", "region_share")):
            return kept
        cells = _RegionCells.of(data)
        return kept if kept is not None and cells.agree_with(kept) else cells.as_outlines()

    @property
    def areas(self) -> Areas:
        """Each region's shape, by its name."""
        return self._kept_areas

    @property
    def edges(self) -> CellEdges:
        return CellEdges.around(self.lat, self.lon)

    @functools.cached_property
    def whole(self) -> Geometry:
        """All the regions as one area."""
        return union(self.areas.values())

    @functools.cached_property
    def covers(self) -> dict[str, CellCover]:
        """Each region's cells, and the part of each that it covers."""
        return {name: cover(area, self.edges) for name, area in self.areas.items()}

    @functools.cached_property
    def shares(self) -> Floats:
        """The part of each cell that the regions cover together, from 0 to 1, on (lat, lon)."""
        shares = cover_of_grid(self.whole, self.edges)
        touched = np.zeros(shares.shape, bool)
        for cells, own in self.covers.values():  # which rounding may have parted from their union
            shares.flat[cells] = np.maximum(shares.flat[cells], own)
            touched.flat[cells] = True
        return np.where(touched, shares, 0)


@dataclass(frozen=True)
class LostOutlines(Outlines):
    """What the coordinates `region` and `region_share` still tell of the regions.

    The part of each cell that they cover together is exact, and so are all totals by area. Whoever
    needs a region's own shape gets the whole cells that are named for it, and a warning.
    """

    names: NDArray[np.object_]  # on (lat, lon)
    cell_shares: Floats  # on (lat, lon), from 0 to 1

    # What warns is not cached, so that the warning points at the user's own line.
    @property
    def areas(self) -> Areas:
        _warn_of_loss("each region is taken to be the whole cells that are named for it")
        return self._cells_by_name

    @property
    def whole(self) -> Geometry:
        return union(self.areas.values())

    @functools.cached_property
    def _cells_by_name(self) -> Areas:
        edges = CellEdges.around(self.lat, self.lon)
        return {name: area_of_cells(self.names == name, edges) for name in self.covers}

    @property
    def edges(self) -> CellEdges:
        if not _has_one_resolution(self.lat, self.lon):
            _warn_of_loss("the size of the cells is guessed from those that are left")
        return CellEdges.around(self.lat, self.lon)

    @functools.cached_property
    def covers(self) -> dict[str, CellCover]:
        inside = np.flatnonzero(self.cell_shares > 0)
        by_name = pd.Series(inside).groupby(self.names.flat[inside], sort=False)
        found = {str(name): cells.to_numpy() for name, cells in by_name}
        return {
            name: CellCover(cells, self.cell_shares.flat[cells]) for name, cells in found.items()
        }

    @functools.cached_property
    def shares(self) -> Floats:
        return self.cell_shares


def _has_one_resolution(lat: Floats, lon: Floats) -> bool:
    """Whether all steps are equal. If not, rows or columns may have been left out between them."""
    steps = np.append(np.diff(lat), np.diff(lon))
    return min(len(lat), len(lon)) > 1 and np.allclose(steps, steps[0], rtol=1e-3, atol=0)


def _warn_of_loss(consequence: str) -> None:
    warn(
        f"the outlines of the regions were lost, as by drop_attrs or concat, so {consequence}; "
        f"{RESTORE_OUTLINES}",
        InputWarning,
    )


class _RegionCells(NamedTuple):
    """The coordinates of a result's cells, broadcast against each other."""

    lat: Floats
    lon: Floats
    shares: Floats  # from 0 to 1
    names: xr.Variable  # not computed until they are needed

    @classmethod
    def of(cls, data: xr.Dataset | xr.DataArray) -> "_RegionCells":
        given = data.coords.variables
        variables = [given[name].to_base_variable() for name in ("lat", "lon", "region_share")]
        variables.append(given.get("region", xr.Variable((), "")).to_base_variable())
        sizes = {dim: size for variable in variables for dim, size in variable.sizes.items()}
        lat, lon, percent, names = (variable.set_dims(sizes) for variable in variables)
        return cls(lat.values, lon.values, np.nan_to_num(percent.values / 100), names)

    def _positions(self, lat: Floats, lon: Floats) -> tuple[Integers, Integers]:
        """The row and the column of each cell on the axes of a grid, or −1."""
        rows = pd.Index(lat).get_indexer(pd.Index(self.lat.ravel()))
        columns = pd.Index(lon).get_indexer(pd.Index(self.lon.ravel()))
        return rows.reshape(self.lat.shape), columns.reshape(self.lon.shape)

    def agree_with(self, outlines: Outlines) -> bool:
        """Whether the cells have the shares that the outlines give, and no other regions beyond."""
        row, column = self._positions(outlines.lat, outlines.lon)
        is_on_grid = (row >= 0) & (column >= 0)
        if (is_on_grid & (np.abs(outlines.shares[row, column] - self.shares) > _ROUNDING)).any():
            return False
        is_beyond = ~is_on_grid & (self.shares > 0)
        return not is_beyond.any() or set(self.names.values[is_beyond]) <= set(outlines.areas)

    def as_outlines(self) -> LostOutlines:
        lat, lon = np.unique(self.lat), np.unique(self.lon)
        is_inside = self.shares > 0
        row, column = (positions[is_inside] for positions in self._positions(lat, lon))
        names = np.full((len(lat), len(lon)), "", object)
        shares = np.zeros(names.shape)
        given = self.names.values[is_inside].astype(str)
        # If any cell has no name, the names are a user's own, and all count as one region.
        names[row, column] = given if (given != "").all() else "region"
        shares[row, column] = self.shares[is_inside]
        return LostOutlines(lat, lon, {}, names=names, cell_shares=shares)


@functools.lru_cache(maxsize=2)
def _unpacked(text: str) -> Outlines:
    document = unpack(text, "the outlines of the regions")
    areas = {name: shapely.from_wkt(shape) for name, shape in document["areas"].items()}
    return Outlines(np.array(document["lat"]), np.array(document["lon"]), areas)


def _packed(areas: Areas, lat: Floats, lon: Floats) -> str:
    """The outlines and the grid's axes as text. Very detailed outlines are simplified first."""
    if shapely.get_num_coordinates(list(areas.values())).sum() > _KEPT_VERTICES:
        cell = min(np.abs(np.diff(edges)).min() for edges in CellEdges.around(lat, lon))
        areas = {name: area.simplify(_DETAIL * cell).buffer(0) for name, area in areas.items()}
    texts = {name: as_text(area, decimals=6) for name, area in areas.items()}
    return pack({"areas": texts, "lat": lat.tolist(), "lon": lon.tolist()})


def region_coordinates(areas: Areas, lat: Floats, lon: Floats) -> dict[str, xr.Variable]:
    """The coordinates `region` and `region_share` of a grid over these areas."""
    text = _packed(areas, lat, lon)
    outlines = _unpacked(text)
    names = np.full(outlines.edges.shape, "", object)
    largest = np.zeros(outlines.edges.shape)
    for name, (cells, shares) in outlines.covers.items():
        is_larger = shares > largest.flat[cells]
        names.flat[cells[is_larger]] = name
        largest.flat[cells[is_larger]] = shares[is_larger]
    absent = [name for name, found in outlines.covers.items() if not found.cells.size]
    if len(absent) == len(areas):
        raise InputError(f"no cell of the grid lies in {', '.join(absent[:5])}")
    if absent:
        warn(
            f"{len(absent):,} of the regions lie outside the grid: {', '.join(absent[:5])}",
            InputWarning,
        )
    dims = "lat", "lon"
    return {
        "region": xr.Variable(dims, names, {"long_name": "region", OUTLINES: text}),
        "region_share": xr.Variable(dims, 100 * outlines.shares, TERMS["region_share"].attrs),
    }
