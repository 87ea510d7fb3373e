"""Weights that have places of their own: points, census polygons and rasters.

They are read here. `tally.py` adds them up by region and by cell, and `raster_weights.py` takes a
raster there.
"""

import os
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from shapely import Geometry

from ..base import gis
from ..base.arrays import Floats, Integers
from ..base.glossary import check_values
from ..base.text import first_few, split_part
from ..errors import InputError, InputWarning, warn
from ..tables.coordinates import read_coordinates
from ..tables.headers import ColumnAdvice, Vocabulary, recognise
from ..tables.sources import TableLike, TableSource
from ..tables.table import Table
from .features import (
    Geographic,
    GisFeature,
    GisFeatures,
    features_in_memory,
    is_geographic,
    read_features,
)
from .outlines import Outlines
from .polygons import cut_at_180, parts_of, square_km, union
from .rasters import NETCDF_SUFFIXES, Raster
from .regions import land
from .shares import CellEdges, cell_areas, cover
from .tally import CellWeights, Tally

_DOCUMENT_SUFFIXES = (".geojson", ".json", ".kml", ".kmz")
_SAMPLES = 32  # along each side of the part of a polygon that lies outside the regions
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


class Terminals(NamedTuple):
    """Points with a weight each, and what messages call their source."""

    lat: Floats
    lon: Floats
    weight: Floats
    source: str
    column: str | None = None  # the title of their weights; None if each counts 1


class Census(NamedTuple):
    """Areas with a weight each, which is spread evenly over them."""

    areas: list[Geometry]
    weight: Floats
    source: str
    column: str
    repairs: list[str]  # sentences on how the polygons were read


# Reading weights


def terminals_of_links(links: xr.Dataset) -> Terminals:
    """Links as points, which each count 1 unless they have a `weight`."""
    columns = links["lat"], links["lon"], links.get("weight", xr.DataArray(1.0))
    lat, lon, weight = (np.ravel(column).astype(float) for column in xr.broadcast(*columns))
    for name, values in (("lat", lat), ("lon", lon), ("weight", weight)):
        check_values(name, values)
    return Terminals(lat, lon, weight, "the Dataset", "weight" if "weight" in links else None)


def _read_points(given: TableSource) -> Terminals:
    """Read a table of points. Each counts 1, unless a column gives its weight."""
    table = Table(given.layout(_WORDS, (("lat",), ("lon",))), _WORDS)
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
        column = str(table.columns["weight"])
        return Terminals(lat, lon, np.nan_to_num(weight), table.source, column)
    table.report_ignored(f", so each row counts as one{table.renaming('weight')}")
    return Terminals(lat, lon, np.ones(len(lat)), table.source)


def _is_census(features: GisFeatures) -> bool:
    """Whether the features are polygons, and not points that may have an outline beside them."""
    dimensions = shapely.get_dimensions([item.shape for item in features.items])
    return 2 in dimensions and 0 not in dimensions


def _read_census(features: GisFeatures, table: TableSource | None) -> Census:
    """Read polygons. Their properties are read as a table of points would be."""
    areas, repairs = features.areas()
    if (empty := np.flatnonzero(shapely.is_empty(areas))).size:
        raise InputError(f"{features.where(empty[0])} has no area, unlike the other features")
    # A polygon may list its own centre, which would rival the point that stands for it here.
    headings = {key: recognise(str(key), _WORDS) for key in features.keys}
    kept = [
        key for key, one in headings.items() if key == features.key or not (one and one.position)
    ]
    points = [
        GisFeature(area.representative_point(), {key: item.properties.get(key) for key in kept})
        for item, area in zip(features.items, areas, strict=True)
    ]
    found = _read_points(_as_table(replace(features, items=points), table))
    if found.column is None or len(found.weight) != len(areas):
        raise InputError(
            f"the polygons of {features.source} need a weight each, such as a population; "
            f"choose its property with FILE:PROPERTY, from {first_few(features.keys, 20) or 'none'}"
        )
    column = found.column if features.key is None else repr(features.key)
    return Census(areas, found.weight, features.source, column, repairs)


def _as_table(features: GisFeatures, options: TableSource | None) -> TableSource:
    points = features.as_table()
    return TableSource.of(points) if options is None else TableSource(points, options.columns)


def _read_features(features: GisFeatures, options: TableSource | None) -> Terminals | Census:
    if _is_census(features):
        return _read_census(features, options)
    return _read_points(_as_table(features, options))


def _read_table_or_shapes(given: TableLike | Geographic) -> Terminals | Census:
    """Read points from a table or a GIS file, or polygons from a GIS file."""
    if is_geographic(given):
        return _read_features(features_in_memory(given), None)
    table = TableSource.of(cast(TableLike, given))
    if not isinstance(table.source, str | os.PathLike):
        return _read_points(table)
    suffix = split_part(table.source)[0].suffix.lower()
    if suffix in gis.LAYER_SUFFIXES:
        return _read_features(read_features(table.source), table)
    if suffix in _DOCUMENT_SUFFIXES:
        try:  # in a GeoJSON file, what a table takes for its sheet is a property
            features = read_features(
                f"{table.source}:{table.sheet}" if table.sheet else table.source
            )
        except InputError:  # it may still be a table, whose reader says what is wrong
            return _read_points(table)
        if _is_census(features) or features.key:
            return _read_features(features, table)
    return _read_points(table)


def read_located_weights(weights: object) -> object:
    """Read weights that have places of their own into a `Raster`, `Terminals` or a `Census`.

    These are files, tables, shapes and Datasets. Numbers and arrays are returned as they are.
    """
    if isinstance(weights, xr.Dataset):
        has_points = {"lat", "lon"} <= set(weights.variables) and "lat" not in weights.dims
        return terminals_of_links(weights) if has_points else Raster.of(weights, "the weights")
    if isinstance(weights, str | os.PathLike):
        suffix = split_part(weights)[0].suffix.lower()
        is_raster = suffix in (*gis.RASTER_SUFFIXES, *NETCDF_SUFFIXES)
        return Raster.read(weights) if is_raster else _read_table_or_shapes(weights)
    if isinstance(weights, pd.DataFrame | TableSource) or is_geographic(weights):
        return _read_table_or_shapes(weights)
    return weights


# Weights of points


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
    tally = Tally(edges, outlines)
    counts = tally.add_points(points.lat, points.lon, points.weight, are_pixels=False)
    found = tally.result()
    if counts.any() and not counts.all():
        assert found.account is not None
        share = points.weight[~counts].sum() / max(points.weight.sum(), 1e-300)
        warn(
            f"{(~counts).sum():,} of the {len(counts):,} points of {points.source}, with "
            f"{share:.1%} of the weight, lie outside the {'regions' if outlines else 'grid'} and "
            f"do not count{found.account.describe_nearby()}",
            InputWarning,
        )
    return found


# Weights of polygons


def _spread(area: Geometry, edges: CellEdges, sizes: Floats) -> tuple[Integers, Floats]:
    """The cells that an area touches, and its km² in each. `sizes` are those of whole cells."""
    cells, shares = cover(area, edges)
    within = shares * sizes.flat[cells]
    return cells, within * square_km(area) / max(within.sum(), 1e-300)


def _as_points(area: Geometry) -> Floats:
    """The latitudes, longitudes and km² of small pieces of a polygon, as three rows."""
    west, south, east, north = area.bounds
    edges = CellEdges(
        np.linspace(south, north, _SAMPLES + 1), np.linspace(west, east, _SAMPLES + 1)
    )
    cells, km2 = _spread(area, edges, cell_areas(edges))
    row, column = np.divmod(cells, _SAMPLES)
    lat, lon = ((own[:-1] + own[1:]) / 2 for own in edges)
    return np.array([lat[row], lon[column], km2])


def census_weights(
    census: Census, per_km2: float | None, edges: CellEdges, outlines: Outlines | None
) -> CellWeights:
    """Spread each polygon's weight evenly over it. `per_km2` turns a density into one per km²."""
    tally, sizes = Tally(edges, outlines), cell_areas(edges)
    grid = cut_at_180(
        shapely.box(edges.lon.min(), edges.lat.min(), edges.lon.max(), edges.lat.max())
    )
    regions = shapely.STRtree([union([region.area & grid]) for region in tally.regions])
    outside = [np.empty((3, 0))]
    for area, weight in zip(census.areas, census.weight, strict=True):
        size = square_km(area)
        density = weight * per_km2 if per_km2 else weight / size
        tally.given += density * size
        parts = {at: union([area & regions.geometries[at]]) for at in regions.query(area)}
        for at, part in parts.items():
            cells, km2 = _spread(part, edges, sizes)
            tally.add_to_region(tally.regions[at], cells, density * km2)
        inside = union(parts.values() if outlines else [area & grid])
        cells, km2 = _spread(inside, edges, sizes)
        tally.total[cells] += density * km2
        if parts:
            rest = parts_of(area - inside, "Polygon")
            # Slivers from the rounding of outlines hold next to nothing.
            rest = [part for part in rest if part.area > 1e-5 * area.area]
        else:
            rest = parts_of(area, "Polygon") if outlines and area.dwithin(grid, 1) else []
        outside += [_as_points(part) * [[1], [1], [density]] for part in rest]
    lat, lon, weights = np.concatenate(outside, axis=1)
    tally.add_outside(lat, lon, weights, are_pixels=False)
    return tally.result()
