"""`read_beams`: beams from GXT, tables of spots or gains, and contours or grids of GIS programs."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..base import gis
from ..base.files import PathLike
from ..base.foreign import open_foreign
from ..base.interpretation import interpretations, with_interpretation
from ..base.labels import one_number
from ..base.text import split_part
from ..errors import InputError, InputWarning, check_choice, warn, warns_once
from ..maps.interpolation import wrap_longitude
from ..tables.sources import TableLike, TableSource
from . import gxt
from .beam_datasets import BeamKeywords, shaped_dataset, summary
from .beam_tables import read_beam_table
from .contour_files import published_contours
from .eirp_maps import (
    LEVEL_KINDS,
    PeakLevel,
    ShapedBeam,
    beam_from_contours,
    beam_from_raster,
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
from .payload import Payload
from .rasters import NETCDF_SUFFIXES, Raster
from .view import SatelliteView

_SHAPE_SUFFIXES = (".geojson", ".json", ".kml", ".kmz", *gis.LAYER_SUFFIXES)
BeamSource = TableLike | HasGeoInterface | xr.Dataset | xr.DataArray


def _read_gxt(path: Path, given: BeamKeywords) -> xr.Dataset:
    given.warn_if_given(("group_by",), f"each diagram of {path.name} is a beam")
    diagrams = gxt.gain_contours(path, has_stated_levels="levels" in given.values)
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
        peak = PeakLevel.of(diagram.highest, given.values.get("levels", "gain"), path.name)
        beams.append(
            ShapedBeam(diagram.name, seen[0], peak, Contours.around(seen[0], areas, peaks))
        )
    dataset = shaped_dataset(beams, view, path.name, given)
    if diagrams[0].is_cross_polar:
        sentence = f"{path.name} is marked as cross-polar, and was read since levels= was given."
        return with_interpretation(dataset, sentence)
    return dataset


def _read_array(
    data: xr.Dataset | xr.DataArray, given: BeamKeywords, path: Path | None = None
) -> xr.Dataset:
    """The beams that a result keeps, a Dataset of beams, or else a grid of EIRP."""
    source = f"the {type(data).__name__}" if path is None else path.name
    is_beams = isinstance(data, xr.Dataset) and "beamwidth" in data
    kept = Payload.kept_in(data, if_lost="" if is_beams else f"{source} cannot give them back")
    if kept is None and is_beams:
        kept = Payload.of(data)
    if kept is not None:
        given.warn_if_given([*given.values, "colours"], f"{source} holds whole beams")
        beams = kept.as_dataset()
        return with_interpretation(beams, *kept.sentences, f"{summary(beams, 'whole', source)}.")
    return _read_raster(Raster.of(data, source, path=path), given)


def _read_raster(raster: Raster, given: BeamKeywords) -> xr.Dataset:
    given.warn_if_given(("group_by",), f"{raster.source} has no contours")
    view = given.view(raster.source)
    beam = beam_from_raster(raster, view, given.values.get("levels"))
    return shaped_dataset([beam], view, raster.source, given)


def _read_file(name: PathLike, given: BeamKeywords) -> xr.Dataset:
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
    return read_beam_table(name, given)


def _is_list_of_records(path: Path) -> bool:
    """Whether a .json file is a plain table, and not GeoJSON."""
    if path.suffix.lower() != ".json" or not path.is_file():
        return False
    with path.open("rb") as file:
        return re.search(rb'"(coordinates|features)"', file.read(2**16)) is None


def _read_features(features: GisFeatures, given: BeamKeywords) -> xr.Dataset:
    """Shaped beams from contours, or round ones from points."""
    if not has_contours(features):
        return read_beam_table(features.as_table(), given)
    view = given.view(features.source)
    if any(item.properties.get("colour") for item in features.items):
        warn(
            f"{features.source} has colours, but contours give no C/I, so no beam interferes with "
            "another; round beams keep theirs in a table, such as tx.export writes to .csv",
            InputWarning,
        )
    contours = published_contours(
        features,
        has_stated_levels="levels" in given.values,
        group_by=given.values.get("group_by"),
        edge=given.values.get("edge"),
    )
    kind = given.values.get("levels", "gain" if contours.are_gains else None)
    beams = [
        beam_from_contours(name, items, kind=kind, features=features, view=view)
        for name, items in contours.beams.items()
    ]
    dataset = shaped_dataset(beams, view, features.source, given)
    return with_interpretation(dataset, *contours.sentences)


def _read_source(source: object, given: BeamKeywords) -> xr.Dataset:
    if isinstance(source, xr.Dataset | xr.DataArray):
        return _read_array(source, given)
    if is_geographic(source):
        return _read_features(features_in_memory(source), given)
    if isinstance(source, str | os.PathLike):
        return _read_file(source, given)
    if isinstance(source, pd.DataFrame | TableSource):
        return read_beam_table(source, given)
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
    levels: str | None = None,
    group_by: str | None = None,
) -> xr.Dataset:
    """Read the beams of a geostationary satellite, to give to `links` or `grid`.

    The keywords fill in what the source lacks. Contours and grids give no C/I.

    Parameters
    ----------
    source : path, table, shapes, xarray object, or a list of those
        A list joins the beams of its sources. Each is one of these:

        - GXT, with the contours of transmitting, co-polar beams.
        - A table with a row for each round beam: lat, lon and maybe name, beamwidth, eirp and
          colour.
        - GeoJSON, KML, a shapefile or a GeoPackage, with contours as lines or polygons. Each has
          its level in a property or in its name. A point at a level that no contour has is a peak.
        - GeoTIFF, NetCDF or a DataArray with a grid of levels, or a table with lat, lon and eirp
          or gain at evenly spaced points.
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
        shaped one reaches as far as its levels do. An outline without a level is the contour at
        `edge`, by default at 3 dB.
    levels : {"eirp", "gain"}, optional
        What the levels of contours or of a grid are: EIRP in dBW, or gains in dBi or in dB from the
        peak, which `eirp` gives. By default they are gains if none is positive, if they are called
        so or if they are in GXT, and else EIRP. Stating them also reads levels that lack a unit,
        and GXT in which every beam is marked as cross-polar.
    group_by : str, optional
        What tells the contours of several beams apart: the name of a property, "folder" for the
        folders of KML, or "file" for one beam. By default it is a property `beam`, or else folders.

    Returns
    -------
    xarray.Dataset
        The beams on `beam`, as from `beams`, with angles in degrees and `eirp` in dBW. Shaped
        beams also have their packed contours or gains in `shape`. The attribute `interpretation`
        says how the source was read, and links under the beams carry it on.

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
    if levels is not None:
        check_choice("levels", levels, LEVEL_KINDS)
        values["levels"] = levels
    if group_by is not None:
        values["group_by"] = group_by
    sources = source if isinstance(source, list | tuple) else [source]
    parts = [_read_source(one, BeamKeywords(values, colours)) for one in sources]
    if len(parts) == 1:
        return parts[0]
    if not parts:
        raise InputError("the list of beams is empty")
    joined = xr.concat(parts, "beam", data_vars="all")
    names = list(_unique_names(joined["beam"].values.tolist()))
    beams = Payload.of(joined.assign_coords(beam=np.array(names, object))).as_dataset()
    return with_interpretation(beams, *interpretations(*parts))
