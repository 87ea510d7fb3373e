"""`read_beams`: GXT, tables of spots, and the contours or grids of GIS programs."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..base import gis
from ..base.files import PathLike
from ..base.foreign import open_foreign
from ..base.labels import one_number
from ..base.text import split_part
from ..errors import InputError, InputWarning, check_choice, warn, warns_once
from ..maps.interpolation import wrap_longitude
from ..tables.sources import Source, TableSource
from . import gxt
from .contour_lines import areas_within, in_view
from .eirp_maps import ShapedBeam, from_features, from_raster, has_contours
from .features import (
    Features,
    HasGeoInterface,
    features_of,
    is_geographic,
    read_features,
)
from .patterns import ROUND_PATTERNS
from .payload import DEFAULT_EDGE, Payload, beam_dataset
from .rasters import NETCDF_SUFFIXES, Raster
from .shaped import Contours, Peak
from .spot_tables import read_spots
from .spots import spread_colours
from .view import View

_SHAPE_SUFFIXES = (".geojson", ".json", ".kml", ".kmz", *gis.LAYER_SUFFIXES)
BeamSource = Source | HasGeoInterface | xr.Dataset | xr.DataArray


@dataclass(frozen=True)
class _Given:
    """The keywords, which fill in what a file lacks."""

    values: dict[str, Any]
    colours: int | None

    def needed(self, name: str, source: str) -> Any:
        if name not in self.values:
            flag = name.replace("_", "-")
            raise InputError(f"{source} does not give the beams' {name}; give {name}= (--{flag})")
        return self.values[name]

    def view(self, source: str) -> View:
        return View(self.needed("satellite_lon", source))

    def warn_of(self, names: Sequence[str], reason: str) -> None:
        given = [*self.values, *(["colours"] if self.colours is not None else [])]
        if unused := [name for name in names if name in given]:
            warn(f"the given {', '.join(unused)} is not used, because {reason}", InputWarning)


def _of_shaped(beams: Sequence[ShapedBeam], view: View, source: str, given: _Given) -> xr.Dataset:
    given.warn_of(("beamwidth", "pattern", "colours"), f"the beams of {source} are not round")
    if all(beam.eirp is not None for beam in beams):
        given.warn_of(("eirp",), f"{source} has levels in dBW, and not from the peak")
    lat, lon = view.places(np.array([beam.centre for beam in beams]))
    columns: dict[str, ArrayLike] = {
        "lat": lat,
        "lon": wrap_longitude(lon),
        "beamwidth": np.nan,
        "eirp": [given.needed("eirp", source) if b.eirp is None else b.eirp for b in beams],
        "colour": "",
        "pattern": ["contours" if isinstance(b.shape, Contours) else "grid" for b in beams],
        "edge": given.values.get("edge", np.nan),
        "satellite_lon": view.satellite_lon,
        "shape": np.array([beam.shape.packed() for beam in beams], object),
    }
    return beam_dataset([beam.name for beam in beams], columns)


def _of_gxt(path: Path, given: _Given) -> xr.Dataset:
    diagrams = gxt.gain_contours(path)
    view = View(diagrams[0].satellite_lon)
    if wrap_longitude(given.values.get("satellite_lon", view.satellite_lon) - view.satellite_lon):
        raise InputError(
            f"{path.name} is of a satellite at {view.satellite_lon:g}°, "
            f"not at the given {given.values['satellite_lon']:g}°"
        )
    beams = []
    for diagram in diagrams:
        points, gains = zip(*diagram.peaks, strict=True)
        seen = in_view(view, np.array(points), f"{path.name}: the boresight")
        peaks = [Peak(u, v, gain) for (u, v), gain in zip(seen.tolist(), gains, strict=True)]
        areas = areas_within(diagram.lines, seen[0], view, path.name)
        beams.append(
            ShapedBeam(diagram.name, seen[0], None, Contours.around(seen[0], areas, peaks))
        )
    return _of_shaped(beams, view, path.name, given)


def _of_table(table: Source, given: _Given) -> xr.Dataset:
    source, names, columns = read_spots(table)
    defaults: dict[str, Any] = {"edge": DEFAULT_EDGE, "pattern": ROUND_PATTERNS[0]}
    for name in ("beamwidth", "eirp", "satellite_lon", *defaults):
        absent = pd.isna(columns.get(name, np.nan))
        if not np.any(absent):
            given.warn_of((name,), f"every row of {source} has its own")
            continue
        value = (defaults | given.values).get(name)
        value = given.needed(name, source) if value is None else value
        columns[name] = np.where(absent, value, columns.get(name, value))
    if "colour" in columns:
        given.warn_of(("colours",), f"{source} has a column of them")
    elif given.colours is not None:
        view = View(np.ravel(columns["satellite_lon"])[0])
        columns["colour"] = spread_colours(
            view.of_places(columns["lat"], columns["lon"]), given.colours
        )
    elif len(columns["lat"]) > 1:
        warn(
            f"{source} has no column 'colour', so no beam interferes with another; "
            "colours= (--colours) deals that many out",
            InputWarning,
        )
    return beam_dataset(names, {"colour": ""} | columns)


def _of_array(
    data: xr.Dataset | xr.DataArray, given: _Given, path: Path | None = None
) -> xr.Dataset:
    source = f"the {type(data).__name__}" if path is None else path.name
    is_beams = isinstance(data, xr.Dataset) and "beamwidth" in data
    kept = Payload.kept_in(data, if_lost="" if is_beams else f"{source} cannot give them back")
    if kept is None and is_beams:
        kept = Payload.of(data)
    if kept is not None:
        given.warn_of([*given.values, "colours"], f"{source} holds whole beams")
        return kept.as_dataset()
    return _of_raster(Raster.of(data, source, path=path), given)


def _of_raster(raster: Raster, given: _Given) -> xr.Dataset:
    view = given.view(raster.source)
    return _of_shaped([from_raster(raster, view)], view, raster.source, given)


def _of_file(name: PathLike, given: _Given) -> xr.Dataset:
    path, part = split_part(name)
    suffix = path.suffix.lower()
    if suffix == ".gxt":
        return _of_gxt(path, given)
    if suffix in NETCDF_SUFFIXES and path.exists() and not part:
        with open_foreign(path, decode_times=False) as dataset:
            return _of_array(dataset, given, path)
    if suffix in (*gis.RASTER_SUFFIXES, *NETCDF_SUFFIXES):
        return _of_raster(Raster.read(name), given)
    if suffix in _SHAPE_SUFFIXES and not _is_list_of_records(path):
        return _of_shapes(read_features(name), given)
    return _of_table(name, given)


def _is_list_of_records(path: Path) -> bool:
    if path.suffix.lower() != ".json" or not path.is_file():
        return False
    with path.open("rb") as file:
        return re.search(rb'"(coordinates|features)"', file.read(2**16)) is None


def _of_shapes(features: Features, given: _Given) -> xr.Dataset:
    if not has_contours(features):
        return _of_table(features.as_table(), given)
    view = given.view(features.source)
    if any(item.properties.get("colour") for item in features.items):
        warn(
            f"{features.source} has colours, but contours give no C/I, so no beam interferes with "
            "another; round beams keep theirs in a table, such as tx.export writes to .csv",
            InputWarning,
        )
    return _of_shaped(from_features(features, view), view, features.source, given)


def _of_one(source: object, given: _Given) -> xr.Dataset:
    if isinstance(source, xr.Dataset | xr.DataArray):
        return _of_array(source, given)
    if is_geographic(source):
        return _of_shapes(features_of(source), given)
    if isinstance(source, str | os.PathLike):
        return _of_file(source, given)
    if isinstance(source, pd.DataFrame | TableSource):
        return _of_table(source, given)
    raise InputError(f"beams are read from a file, a table or shapes, not from {source!r:.60}")


def _unique(names: Sequence[str]) -> Iterator[str]:
    """Files often give all their beams one name."""
    seen: set[str] = set()
    for name in names:
        candidates = (name, *(f"{name} ({number})" for number in range(2, len(names) + 1)))
        seen.add(unique := next(one for one in candidates if one not in seen))
        yield unique


@warns_once
def read_beams(
    source: BeamSource | Sequence[BeamSource],
    *,
    eirp: float | None = None,
    satellite_lon: float | None = None,
    beamwidth: float | None = None,
    colours: int | None = None,
    pattern: str | None = None,
    edge: float | None = None,
) -> xr.Dataset:
    """Beams as from `beams`, whose keywords fill in what the source lacks. A list joins sources.

    GXT
        Transmitting, co-polar contours. They are relative to the peak, which `eirp` gives.
    A table
        A row for each round beam, with lat, lon and maybe name, beamwidth, eirp and colour.
    GeoJSON, KML, a shapefile or a GeoPackage
        Contours as lines or polygons, each with its EIRP in dBW or its dB from the peak.
    GeoTIFF, NetCDF or a DataArray
        A grid of the same.
    Links, a grid or any of their results
        The beams that they were given.

    Contours and grids give no C/I, and without an `edge` they reach as far as their levels do.

    >>> spots = pd.DataFrame({"lat": [43.6, 48.9], "lon": [1.4, 2.3], "colour": ["red", "blue"]})
    >>> tx.read_beams(spots, satellite_lon=13, beamwidth=0.5, eirp=62).beam.values
    array(['beam-1', 'beam-2'], dtype=object)
    """
    numbers = {"eirp": eirp, "satellite_lon": satellite_lon, "beamwidth": beamwidth, "edge": edge}
    values: dict[str, Any] = {
        name: one_number(name, value) for name, value in numbers.items() if value is not None
    }
    if pattern is not None:
        check_choice("pattern", pattern, ROUND_PATTERNS)
        values["pattern"] = pattern
    sources = source if isinstance(source, list | tuple) else [source]
    parts = [_of_one(one, _Given(values, colours)) for one in sources]
    if len(parts) == 1:
        return parts[0]
    if not parts:
        raise InputError("the list of beams is empty")
    joined = xr.concat(parts, "beam", data_vars="all")
    names = list(_unique(joined["beam"].values.tolist()))
    return Payload.of(joined.assign_coords(beam=np.array(names, object))).as_dataset()
