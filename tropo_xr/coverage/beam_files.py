"""`read_beams`: beams from GXT, tables of spots, and the contours or grids of GIS programs."""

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
from ..base.text import plain, split_part
from ..errors import InputError, InputWarning, check_choice, warn, warns_once
from ..maps.interpolation import wrap_longitude
from ..tables import numbers
from ..tables.coordinates import read_coordinates
from ..tables.headers import ColumnAdvice, Vocabulary
from ..tables.sources import TableLike, TableSource
from ..tables.table import Table
from . import gxt
from .eirp_maps import (
    ShapedBeam,
    beam_from_raster,
    beams_from_contours,
    enclosed_areas,
    has_contours,
    visible_uv,
)
from .features import (
    GisFeatures,
    HasGeoInterface,
    features_in_memory,
    is_geographic,
    read_features,
)
from .patterns import ROUND_PATTERNS, BeamPeak, Contours
from .payload import DEFAULT_EDGE, MAX_BEAMS, Payload, beam_dataset
from .rasters import NETCDF_SUFFIXES, Raster
from .spots import spread_colours
from .view import SatelliteView

_SPOT_NUMBERS = ("beamwidth", "eirp", "edge")
_SPOT_WORDS = Vocabulary.of(
    [*_SPOT_NUMBERS, "colour", "pattern"],
    {
        "name": "beam beamname beamid spot spotname spotid name label id beamnumber beamno",
        "beamwidth": "hpbw halfpowerbeamwidth 3dbbeamwidth beamwidth3db theta3db fwhm width",
        "eirp": "peakeirp eirppeak maxeirp eirpmax maximumeirp boresighteirp",
        "colour": "color colourid colorid beamcolour beamcolor reusecolour reusecolor",
    },
    kind=ColumnAdvice("--beams-columns", ("name", "lat", "lon"), title="Y"),
    has_positions=True,
    asides="beam|spot|centre|center|boresight|aim",
)

_SHAPE_SUFFIXES = (".geojson", ".json", ".kml", ".kmz", *gis.LAYER_SUFFIXES)
BeamSource = TableLike | HasGeoInterface | xr.Dataset | xr.DataArray


def _texts(table: Table, name: str) -> list[str]:
    """The cells of a column as text, with "" for blank ones."""
    cells = table.columns[name].cells
    return ["" if numbers.is_blank(cell) else str(numbers.as_typed(cell)) for cell in cells]


def _read_spot_columns(source: TableLike) -> tuple[str, list[str] | None, dict[str, Any]]:
    """Read a table of round beams into its name, any names of beams, and its columns."""
    layout = TableSource.of(source).layout(
        _SPOT_WORDS, (("lat",), ("lon",)), most_rows=2 * MAX_BEAMS
    )
    table = Table(layout, _SPOT_WORDS)
    angles = read_coordinates(table)
    columns: dict[str, Any] = {name: values for (name, end), values in angles.items() if not end}
    if len(columns) < len(angles):
        raise InputError(f"{table.source} needs one latitude and one longitude for each beam")
    for name in _SPOT_NUMBERS:
        if name in table.columns:
            columns[name] = table.values(name, optional=True)
    if "colour" in table.columns:
        columns["colour"] = np.array(_texts(table, "colour"), object)
    if "pattern" in table.columns:
        patterns = [plain(text) or np.nan for text in _texts(table, "pattern")]
        columns["pattern"] = np.array(patterns, object)
    names = table.item_names() if "name" in table.columns else None
    table.report_ignored()
    return table.source, names, columns


@dataclass(frozen=True)
class _BeamKeywords:
    """The keywords of `read_beams`, which fill in what a file lacks."""

    values: dict[str, Any]
    colours: int | None

    def needed(self, name: str, source: str) -> Any:
        """The value of a keyword that `source` cannot do without."""
        if name not in self.values:
            flag = name.replace("_", "-")
            raise InputError(f"{source} does not give the beams' {name}; give {name}= (--{flag})")
        return self.values[name]

    def view(self, source: str) -> SatelliteView:
        return SatelliteView(self.needed("satellite_lon", source))

    def warn_if_given(self, names: Sequence[str], reason: str) -> None:
        """Warn of any of these keywords that was given, and is unused for the `reason`."""
        given = [*self.values, *(["colours"] if self.colours is not None else [])]
        if unused := [name for name in names if name in given]:
            warn(f"the given {', '.join(unused)} is not used, because {reason}", InputWarning)


def _shaped_dataset(
    beams: Sequence[ShapedBeam], view: SatelliteView, source: str, given: _BeamKeywords
) -> xr.Dataset:
    """The Dataset of beams that are given by contours or by grids of gains."""
    given.warn_if_given(("beamwidth", "pattern", "colours"), f"the beams of {source} are not round")
    if all(beam.eirp is not None for beam in beams):
        given.warn_if_given(("eirp",), f"{source} has levels in dBW, and not from the peak")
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


def _read_gxt(path: Path, given: _BeamKeywords) -> xr.Dataset:
    diagrams = gxt.gain_contours(path)
    view = SatelliteView(diagrams[0].satellite_lon)
    if wrap_longitude(given.values.get("satellite_lon", view.satellite_lon) - view.satellite_lon):
        raise InputError(
            f"{path.name} is of a satellite at {view.satellite_lon:g}°, "
            f"not at the given {given.values['satellite_lon']:g}°"
        )
    beams = []
    for diagram in diagrams:
        points, gains = zip(*diagram.peaks, strict=True)
        seen = visible_uv(view, np.array(points), f"{path.name}: the boresight")
        peaks = [BeamPeak(u, v, gain) for (u, v), gain in zip(seen.tolist(), gains, strict=True)]
        areas = enclosed_areas(diagram.lines, seen[0], view, path.name)
        beams.append(
            ShapedBeam(diagram.name, seen[0], None, Contours.around(seen[0], areas, peaks))
        )
    return _shaped_dataset(beams, view, path.name, given)


def _read_table(table: TableLike, given: _BeamKeywords) -> xr.Dataset:
    source, names, columns = _read_spot_columns(table)
    defaults: dict[str, Any] = {"edge": DEFAULT_EDGE, "pattern": ROUND_PATTERNS[0]}
    for name in ("beamwidth", "eirp", "satellite_lon", *defaults):
        absent = pd.isna(columns.get(name, np.nan))
        if not np.any(absent):
            given.warn_if_given((name,), f"every row of {source} has its own")
            continue
        value = (defaults | given.values).get(name)
        value = given.needed(name, source) if value is None else value
        columns[name] = np.where(absent, value, columns.get(name, value))
    if "colour" in columns:
        given.warn_if_given(("colours",), f"{source} has a column of them")
    elif given.colours is not None:
        view = SatelliteView(np.ravel(columns["satellite_lon"])[0])
        columns["colour"] = spread_colours(
            view.uv_of_places(columns["lat"], columns["lon"]), given.colours
        )
    elif len(columns["lat"]) > 1:
        warn(
            f"{source} has no column 'colour', so no beam interferes with another; "
            "colours= (--colours) deals that many out",
            InputWarning,
        )
    return beam_dataset(names, {"colour": ""} | columns)


def _read_array(
    data: xr.Dataset | xr.DataArray, given: _BeamKeywords, path: Path | None = None
) -> xr.Dataset:
    """The beams that a result keeps, a Dataset of beams, or else a grid of EIRP."""
    source = f"the {type(data).__name__}" if path is None else path.name
    is_beams = isinstance(data, xr.Dataset) and "beamwidth" in data
    kept = Payload.kept_in(data, if_lost="" if is_beams else f"{source} cannot give them back")
    if kept is None and is_beams:
        kept = Payload.of(data)
    if kept is not None:
        given.warn_if_given([*given.values, "colours"], f"{source} holds whole beams")
        return kept.as_dataset()
    return _read_raster(Raster.of(data, source, path=path), given)


def _read_raster(raster: Raster, given: _BeamKeywords) -> xr.Dataset:
    view = given.view(raster.source)
    return _shaped_dataset([beam_from_raster(raster, view)], view, raster.source, given)


def _read_file(name: PathLike, given: _BeamKeywords) -> xr.Dataset:
    path, part = split_part(name)
    suffix = path.suffix.lower()
    if suffix == ".gxt":
        return _read_gxt(path, given)
    if suffix in NETCDF_SUFFIXES and path.exists() and not part:
        with open_foreign(path, decode_times=False) as dataset:
            return _read_array(dataset, given, path)
    if suffix in (*gis.RASTER_SUFFIXES, *NETCDF_SUFFIXES):
        return _read_raster(Raster.read(name), given)
    if suffix in _SHAPE_SUFFIXES and not _is_list_of_records(path):
        return _read_features(read_features(name), given)
    return _read_table(name, given)


def _is_list_of_records(path: Path) -> bool:
    """Whether a .json file is a plain table, and not GeoJSON."""
    if path.suffix.lower() != ".json" or not path.is_file():
        return False
    with path.open("rb") as file:
        return re.search(rb'"(coordinates|features)"', file.read(2**16)) is None


def _read_features(features: GisFeatures, given: _BeamKeywords) -> xr.Dataset:
    """Shaped beams from contours, or round ones from points."""
    if not has_contours(features):
        return _read_table(features.as_table(), given)
    view = given.view(features.source)
    if any(item.properties.get("colour") for item in features.items):
        warn(
            f"{features.source} has colours, but contours give no C/I, so no beam interferes with "
            "another; round beams keep theirs in a table, such as tx.export writes to .csv",
            InputWarning,
        )
    return _shaped_dataset(beams_from_contours(features, view), view, features.source, given)


def _read_source(source: object, given: _BeamKeywords) -> xr.Dataset:
    if isinstance(source, xr.Dataset | xr.DataArray):
        return _read_array(source, given)
    if is_geographic(source):
        return _read_features(features_in_memory(source), given)
    if isinstance(source, str | os.PathLike):
        return _read_file(source, given)
    if isinstance(source, pd.DataFrame | TableSource):
        return _read_table(source, given)
    raise InputError(f"beams are read from a file, a table or shapes, not from {source!r:.60}")


def _unique_names(names: Sequence[str]) -> Iterator[str]:
    """Number the names that repeat, since files often give all their beams one name."""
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
    """Read the beams of a geostationary satellite, to give to `links` or `grid`.

    The keywords fill in what the source lacks. Contours and grids give no C/I.

    Parameters
    ----------
    source : path, table, shapes, xarray object, or a list of those
        A list joins the beams of its sources. Each is one of these:

        - GXT, with transmitting, co-polar contours in dB from the peak, which `eirp` gives.
        - A table with a row for each round beam: lat, lon and maybe name, beamwidth, eirp and
          colour.
        - GeoJSON, KML, a shapefile or a GeoPackage, with contours as lines or polygons. Each has
          its EIRP in dBW, or its dB from the peak.
        - GeoTIFF, NetCDF or a DataArray, with a grid of the same levels.
        - Links, a grid or any of their results, which give back the beams that they were given.
    eirp : float, optional
        The peak EIRP in dBW.
    satellite_lon : float, optional
        The satellite's longitude, in degrees east.
    beamwidth : float, optional
        The full width of round beams at 3 dB, in degrees.
    colours : int, optional
        How many colours to deal out among round beams. By default they share none.
    pattern : {"bessel", "s672"}, optional
        The pattern of round beams, as for `beams`. By default it is "bessel".
    edge : float, optional
        The dB below its peak at which a beam ends. By default a round beam ends at 6 dB, and a
        shaped one reaches as far as its levels do.

    Returns
    -------
    xarray.Dataset
        The beams on `beam`, as from `beams`, with angles in degrees and `eirp` in dBW. Shaped
        beams also have their packed contours or gains in `shape`.

    Examples
    --------
    >>> spots = pd.DataFrame({"lat": [43.6, 48.9], "lon": [1.4, 2.3], "colour": ["red", "blue"]})
    >>> tx.read_beams(spots, satellite_lon=13, beamwidth=0.5, eirp=62).beam.values
    array(['beam-1', 'beam-2'], dtype=object)
    """
    scalars = {"eirp": eirp, "satellite_lon": satellite_lon, "beamwidth": beamwidth, "edge": edge}
    values: dict[str, Any] = {
        name: one_number(name, value) for name, value in scalars.items() if value is not None
    }
    if pattern is not None:
        check_choice("pattern", pattern, ROUND_PATTERNS)
        values["pattern"] = pattern
    sources = source if isinstance(source, list | tuple) else [source]
    parts = [_read_source(one, _BeamKeywords(values, colours)) for one in sources]
    if len(parts) == 1:
        return parts[0]
    if not parts:
        raise InputError("the list of beams is empty")
    joined = xr.concat(parts, "beam", data_vars="all")
    names = list(_unique_names(joined["beam"].values.tolist()))
    return Payload.of(joined.assign_coords(beam=np.array(names, object))).as_dataset()
