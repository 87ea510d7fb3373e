"""The places of a result in groups, such as regions or beams, each place with its weight.

A `Weighting` holds them as one sparse matrix, so that a sum over each group is a product.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import KDTree

from ..base.arrays import Flags, Floats, Integers, Samples
from ..base.glossary import as_floats
from ..base.labels import by_site
from ..coverage.features import HasGeoInterface
from ..coverage.outlines import Outlines
from ..coverage.payload import NO_BEAM, Payload
from ..coverage.raster_weights import raster_weights
from ..coverage.rasters import Raster, has_axes
from ..coverage.shares import CellEdges, cell_areas
from ..coverage.tally import CellWeights, area_weights, in_space, share_among_regions
from ..coverage.weight_units import WeightUnits, assumed_counts, units_of
from ..coverage.weights import Census, Terminals, census_weights, terminal_weights
from ..errors import InputError, InputWarning, suggestion, warn
from ..tables.sources import TableLike
from .reduction import Numbers
from .weight_totals import WeightTotals

Weights: TypeAlias = Numbers | TableLike | xr.Dataset | HasGeoInterface
_SLAB_VALUES = 2**18
_SAME_PLACE = 0.02  # km, since a table may have rounded the coordinates


class WeightChoice(NamedTuple):
    """The weights of a call, as `read_located_weights` gives them, and what is said of them."""

    weights: object
    units: WeightUnits | None  # as the user stated them
    are_carried: bool = False  # whether they are the links' own variable `weight`


@dataclass(frozen=True)
class _Places:
    """The coordinates of a result, on its dimensions of places."""

    coords: xr.Dataset
    sizes: dict[Hashable, int]

    def flat(self, values: xr.DataArray) -> NDArray[np.generic]:
        """Return a value for each place, in one dimension."""
        return values.variable.to_base_variable().set_dims(self.sizes).values.ravel()

    def each(self, given: object) -> Floats:
        """Return each place's weight, from a number, a list in their order, or labelled values."""
        values = by_site(given)
        if not isinstance(values, xr.DataArray):
            shape, is_mask = tuple(self.sizes.values()), np.asarray(values).dtype == bool
            numbers = as_floats("weights", np.asarray(values, float if is_mask else None))
            if numbers.shape not in ((), shape):
                raise InputError(
                    f"weights has the shape {numbers.shape}, for sites of shape {shape}"
                )
            values = xr.DataArray(np.broadcast_to(numbers, shape), dims=list(self.sizes))
        if others := [dim for dim in values.dims if dim not in self.sizes]:
            raise InputError(
                f"weights must be one number, or one for each site, and is on {others} as well"
            )
        if values.dtype.kind in "OSUT":
            values = values.copy(data=as_floats("weights", values))
        labelled = [dim for dim in values.indexes if dim in self.coords.indexes]
        try:
            return np.nan_to_num(
                self.flat(values.sel({dim: self.coords[dim] for dim in labelled})).astype(float)
            )
        except (KeyError, ValueError) as error:
            raise InputError(f"weights cannot be matched with the series: {error}") from None

    def is_own_grid(self, weights: xr.DataArray) -> bool:
        """Whether an array has these very cells, and perhaps more around them."""
        for dim in ("lat", "lon"):
            if dim not in weights.indexes:
                return False
            found = weights.indexes[dim].get_indexer(np.unique(self.coords[dim]))
            if (found < 0).any() or np.ptp(found) >= len(found):
                return False
        return True

    def on_grid(self) -> tuple[CellEdges, Outlines | None, Integers] | None:
        """Return the edges and outlines of the places' grid and their positions in it, if any."""
        outlines = Outlines.kept_in(self.coords)
        if outlines is not None:
            row, column = (
                pd.Index(getattr(outlines, dim)).get_indexer(self.flat(self.coords[dim]))
                for dim in ("lat", "lon")
            )
            if min(row.min(), column.min()) < 0:
                raise InputError(
                    "the grid's lat or lon were changed, and no longer fit its regions"
                )
            return outlines.edges, outlines, row * len(outlines.lon) + column
        if set(self.sizes) != {"lat", "lon"} or not {"lat", "lon"} <= set(self.coords.coords):
            return None
        edges = CellEdges.around(self.coords["lat"].values, self.coords["lon"].values)
        order = xr.DataArray(
            np.arange(np.prod(edges.shape)).reshape(edges.shape), dims=("lat", "lon")
        )
        return edges, None, self.flat(order).astype(int)


def _refuse_density(units: WeightUnits | None, owners: str) -> None:
    if units and units.per_km2:
        raise InputError(f"{owners} have no area, so their weights cannot be a density")


def _matched_rows(places: _Places, table: Terminals) -> Floats:
    """Return each site's weight from the row of a table that has the site's position."""
    if {"lat", "lon"} <= set(places.coords.variables):
        lat, lon = (places.flat(places.coords[name]).astype(float) for name in ("lat", "lon"))
        sites, rows = in_space(lat, lon), in_space(table.lat, table.lon)
        if len(sites) == len(rows) and np.abs(sites - rows).max() <= _SAME_PLACE:
            return table.weight
        found = np.asarray(KDTree(rows).query_ball_point(sites, _SAME_PLACE))
        if all(len(set(table.weight[own])) == 1 for own in found):
            return table.weight[[own[0] for own in found]]
    raise InputError(
        f"{table.source} does not have one weight at the position of each site; other tables of "
        "points weigh a grid, so give sites one number each"
    )


def _describe_points(points: Terminals) -> str:
    each = f"weighs its {points.column}" if points.column else "counts 1"
    return f"Each point of {points.source} {each}"


def _weigh_sites(places: _Places, choice: WeightChoice) -> tuple[CellWeights, str]:
    """Return the weight of each site, and the words for what was taken."""
    weights = choice.weights
    if isinstance(weights, Raster | Census):
        raise InputError("a raster or polygons weigh a grid; give sites one number each")
    _refuse_density(choice.units, "sites")
    if isinstance(weights, Terminals):
        return CellWeights(_matched_rows(places, weights), None), _describe_points(weights)
    return CellWeights(places.each(weights), None), "Each site has the weight that was given"


def _weigh_cells(
    places: _Places, choice: WeightChoice, edges: CellEdges, outlines: Outlines | None, at: Integers
) -> tuple[CellWeights, str]:
    """Return the weights of the whole grid, in which the places lie `at`, and the words."""
    weights = choice.weights
    if isinstance(weights, xr.DataArray) and has_axes(weights) and not places.is_own_grid(weights):
        weights = Raster.of(weights, "the raster of weights")
    if isinstance(weights, Terminals):
        _refuse_density(choice.units, "points")
        return terminal_weights(weights, edges, outlines), _describe_points(weights)
    if isinstance(weights, Raster):
        units = units_of(weights.data, weights.source, choice.units)
        found = raster_weights(weights, units.per_km2, edges, outlines)
        return found, f"The pixels of {weights.source} were taken as {units}"
    if isinstance(weights, Census):
        units = choice.units or assumed_counts(f"{weights.column} of {weights.source}")
        found = census_weights(weights, units.per_km2, edges, outlines)
        return found, f"The polygons of {weights.source} weigh {weights.column}, taken as {units}"
    labelled = weights if isinstance(weights, xr.DataArray) else xr.DataArray()
    units = units_of(labelled, "the array of weights", choice.units)
    own = np.zeros(edges.shape)
    own.flat[at] = places.each(weights)
    if units.per_km2:
        own *= units.per_km2 * cell_areas(edges)
    elif outlines:  # the whole value goes to the part of the cell that the regions cover
        own = np.divide(own, outlines.shares, out=np.zeros(own.shape), where=outlines.shares > 0)
    return share_among_regions(own, outlines), f"The cells' own weights were taken as {units}"


def _of_places(found: CellWeights, positions: Integers) -> CellWeights:
    by_region = None if found.by_region is None else found.by_region[:, positions]
    return CellWeights(found.total[positions], by_region, found.account)


def _default_weights(places: _Places) -> CellWeights:
    """Return the area of each cell, or 1 for each site."""
    grid = places.on_grid()
    if grid is None:
        return CellWeights(places.each(1), None)
    edges, outlines, positions = grid
    return _of_places(area_weights(edges, outlines), positions)


def _weights_of(places: _Places, choice: WeightChoice) -> tuple[CellWeights, WeightTotals | None]:
    """Return the weight of each place, in all and within each region, and what they add up to."""
    if choice.weights is None:
        return _default_weights(places), None
    grid = places.on_grid()
    if grid is None:
        found, taken = _weigh_sites(places, choice)
    else:
        found, taken = _weigh_cells(places, choice, *grid)
        found = _of_places(found, grid[2])
    if choice.are_carried:
        taken = "Each link counts by its variable weight (weights=1 counts all alike)"
    totals = WeightTotals(taken, float(found.total.sum()), found.account)
    if not isinstance(choice.weights, Terminals):  # which have had a warning of their own
        totals.warn_of_outlines()
    return found, totals


def _by_label(
    places: _Places, by: str, weights: CellWeights
) -> tuple[np.ndarray, sparse.csr_array]:
    """Return the groups that have a place, and their weights on (group, place)."""
    names = [
        str(name)
        for name, one in places.coords.coords.items()
        if set(one.dims) <= set(places.sizes)
    ]
    if by not in names:
        raise InputError(
            f"the places have no coordinate {by!r}{suggestion(by, names)}; give them region= or "
            "beams=, or any labels with assign_coords"
        )
    labels = places.flat(places.coords[by])
    outlines = Outlines.kept_in(places.coords) if by == "region" else None
    if outlines and weights.by_region is not None and set(labels) <= {"", *outlines.areas}:
        area = _default_weights(places).by_region
        assert area is not None
        present = np.flatnonzero(area.sum(axis=1))
        return np.array(list(outlines.areas), object)[present], weights.by_region[present]
    own = pd.Index(labels.tolist())
    groups = own.unique().dropna().drop(["", NO_BEAM] if by == "beam" else [""], errors="ignore")
    if by == "beam" and (payload := Payload.kept_in(places.coords)):  # in the beams' own order
        groups = groups[np.argsort(pd.Index(payload.names).get_indexer(groups), kind="stable")]
    group = groups.get_indexer(own)
    place = np.flatnonzero(group >= 0)
    shape = len(groups), len(labels)
    return np.asarray(groups), sparse.csr_array(
        (weights.total[place], (group[place], place)), shape
    )


@dataclass(frozen=True)
class Weighting:
    """The weight that each place has in each group."""

    dims: tuple[Hashable, ...]  # of the places
    matrix: sparse.csr_array  # on (group, place)
    unreached: Flags  # the places that have no beam
    labels: xr.Coordinates  # of the groups; none if all places are one
    by: str | None
    totals: WeightTotals | None  # None for the default weights

    @classmethod
    def of(
        cls, data: xr.DataArray, dims: list[Hashable], choice: WeightChoice, by: str | None
    ) -> "Weighting":
        """Weigh and group the places on `dims`."""
        coords = data.coords.to_dataset().drop_dims(set(data.dims) - set(dims), errors="ignore")
        places = _Places(coords, {dim: data.sizes[dim] for dim in dims})
        found, totals = _weights_of(places, choice)
        if (found.total < 0).any() or not found.total.any():
            raise InputError(
                "weights must not be negative, and some must be above 0; do all lie elsewhere?"
            )
        unreached = np.zeros(len(found.total), bool)
        if "beam" in coords:
            unreached = places.flat(coords["beam"]) == NO_BEAM
        if by is None:
            whole = sparse.csr_array(found.total[None])
            return cls(tuple(dims), whole, unreached, xr.Coordinates(), by, totals)
        groups, matrix = _by_label(places, by, found)
        if (empty := groups[matrix.sum(axis=1) == 0]).size:
            warn(
                f"{len(empty):,} of the groups by {by}, such as {empty[0]!r}, have no weight, "
                "and their results are NaN",
                InputWarning,
            )
        labels = xr.Coordinates({by: (by, groups, coords[by].attrs)})
        return cls(tuple(dims), matrix, unreached, labels, by, totals)

    def sums(self, values: Samples | Flags) -> Floats:
        """Return the weighted sums on (any, group) of values on (any, place)."""
        return (self.matrix @ np.ascontiguousarray(values.T, float)).T

    def reduce(self, function: Callable[[Samples], Floats], data: xr.DataArray) -> xr.DataArray:
        """Apply a function from (any, place) to (any, group). The result is lazy if `data` is."""
        others = [dim for dim in data.dims if dim not in self.dims]
        ordered = data.variable.transpose(*others, *self.dims)
        count, width = self.matrix.shape

        def of_block(block: Samples) -> Floats:
            rows = block.reshape(-1, width)
            slabs = np.array_split(rows, min(rows.size // _SLAB_VALUES + 1, len(rows)))
            found = np.concatenate([function(slab) for slab in slabs])
            return found.reshape(*block.shape[: len(others)], count)

        if ordered.chunks is None:
            values = of_block(ordered.values)
        else:
            whole = ordered.chunk(dict.fromkeys(self.dims, -1)).data
            axes = tuple(range(whole.ndim))
            values = da.blockwise(
                of_block,
                (*axes[: len(others)], whole.ndim),
                whole,
                axes,
                new_axes={whole.ndim: count},
                concatenate=True,
                meta=np.empty((0,) * (len(others) + 1)),
            )
        coords = (
            data.coords.to_dataset()
            .drop_dims(self.dims, errors="ignore")
            .drop_vars([self.by, "weight"], errors="ignore")
            .coords
        )
        if self.by is None:
            return xr.DataArray(values[..., 0], coords, others)
        result = xr.DataArray(values, coords, [*others, self.by]).assign_coords(self.labels)
        return result.transpose(self.by, ...)
