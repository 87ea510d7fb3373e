"""The places of a result in groups, such as regions or beams, each place with its weight.

A `Weighting` holds them as one sparse matrix, so that a sum over each group is a product.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TypeAlias

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from ..base.arrays import Flags, Floats, Integers, Samples
from ..base.glossary import as_floats
from ..base.labels import by_site
from ..coverage import weights as cells
from ..coverage.features import HasGeoInterface
from ..coverage.outlines import Outlines
from ..coverage.payload import NO_BEAM, Payload
from ..coverage.rasters import Raster, has_axes
from ..coverage.shares import CellEdges
from ..coverage.weights import CellWeights, Terminals
from ..errors import InputError, InputWarning, suggestion, warn
from ..tables.sources import TableLike
from .reduction import Numbers

Weights: TypeAlias = Numbers | TableLike | xr.Dataset | HasGeoInterface
_SLAB_VALUES = 2**18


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


def _weights_of(places: _Places, weights: object) -> CellWeights:
    """Return the weight of each place, in all and within each region."""
    grid = places.on_grid()
    if grid is None:
        if isinstance(weights, Raster | Terminals):
            raise InputError(
                "a raster or a table of points weighs a grid; give sites one number each"
            )
        return CellWeights(places.each(1 if weights is None else weights), None)
    edges, outlines, positions = grid
    if isinstance(weights, xr.DataArray) and has_axes(weights) and not places.is_own_grid(weights):
        weights = Raster.of(weights, "the raster of weights")
    if weights is None:
        found = cells.share_among_regions(cells.cell_areas(edges), outlines)
    elif isinstance(weights, Raster):
        found = cells.raster_weights(weights, edges, outlines)
    elif isinstance(weights, Terminals):
        found = cells.terminal_weights(weights, edges, outlines)
    else:
        own = np.zeros(edges.shape)
        own.flat[positions] = places.each(weights)
        found = cells.share_among_regions(
            cells.per_whole_cell_weights(own, outlines.shares) if outlines else own, outlines
        )
    by_region = None if found.by_region is None else found.by_region[:, positions]
    return CellWeights(found.total[positions], by_region)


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
        area = _weights_of(places, None).by_region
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

    @classmethod
    def of(
        cls, data: xr.DataArray, dims: list[Hashable], weights: object, by: str | None
    ) -> "Weighting":
        """Weigh and group the places on `dims`. `weights` are as `located` gives them."""
        coords = data.coords.to_dataset().drop_dims(set(data.dims) - set(dims), errors="ignore")
        places = _Places(coords, {dim: data.sizes[dim] for dim in dims})
        found = _weights_of(places, weights)
        if (found.total < 0).any() or not found.total.any():
            raise InputError(
                "weights must not be negative, and some must be above 0; do all lie elsewhere?"
            )
        unreached = np.zeros(len(found.total), bool)
        if "beam" in coords:
            unreached = places.flat(coords["beam"]) == NO_BEAM
        if by is None:
            return cls(
                tuple(dims), sparse.csr_array(found.total[None]), unreached, xr.Coordinates(), by
            )
        groups, matrix = _by_label(places, by, found)
        if (empty := groups[matrix.sum(axis=1) == 0]).size:
            warn(
                f"{len(empty):,} of the groups by {by}, such as {empty[0]!r}, have no weight, "
                "and their results are NaN",
                InputWarning,
            )
        return cls(
            tuple(dims), matrix, unreached, xr.Coordinates({by: (by, groups, coords[by].attrs)}), by
        )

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
            .drop_vars(self.by or [], errors="ignore")
            .coords
        )
        if self.by is None:
            return xr.DataArray(values[..., 0], coords, others)
        result = xr.DataArray(values, coords, [*others, self.by]).assign_coords(self.labels)
        return result.transpose(self.by, ...)
