"""Weights at points, from a table, a GIS file or links."""

import os
from typing import NamedTuple, cast

import numpy as np
import xarray as xr

from ..base import gis
from ..base.arrays import Floats
from ..base.glossary import check_values
from ..base.text import split_part
from ..errors import InputError, InputWarning, warn
from ..tables.coordinates import read_coordinates
from ..tables.headers import Kind, Vocabulary
from ..tables.sources import Source, TableSource
from ..tables.table import Table
from .features import Geographic, features_in_memory, is_geographic, read_features

_WORDS = Vocabulary.of(
    ["weight"],
    {
        "name": "name site station id label city town place terminal terminalid",
        "weight": (
            "weights terminals numberofterminals nterminals terminalcount count users subscribers "
            "customers households population pop inhabitants demand traffic"
        ),
    },
    kind=Kind("--weights-columns", ("lat", "lon", "weight"), title="N"),
    has_positions=True,
)


class Terminals(NamedTuple):
    """Points with a weight each, and what messages call their source."""

    lat: Floats
    lon: Floats
    weight: Floats
    source: str


def terminals_of_links(links: xr.Dataset) -> Terminals:
    """Links as points, which each count 1 unless they have a `weight`."""
    columns = links["lat"], links["lon"], links.get("weight", xr.DataArray(1.0))
    lat, lon, weight = (np.ravel(column).astype(float) for column in xr.broadcast(*columns))
    for name, values in (("lat", lat), ("lon", lon), ("weight", weight)):
        check_values(name, values)
    return Terminals(lat, lon, weight, "the Dataset")


def _as_table(given: Source | Geographic) -> Source:
    """Turn shapes and GDAL's layers into a table of points. Any other table stays as it is."""
    if is_geographic(given):
        return features_in_memory(given).as_table()
    source = TableSource.of(cast(Source, given))
    if not isinstance(source.source, str | os.PathLike):
        return source
    if split_part(source.source)[0].suffix.lower() in gis.LAYER_SUFFIXES:
        return TableSource(read_features(source.source).as_table(), source.columns)
    return source


def read_terminals(given: Source | Geographic) -> Terminals:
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
