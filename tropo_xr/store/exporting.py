"""`export`: results as tables, simulators' traces and GIS files."""

from collections.abc import Hashable, Sequence
from pathlib import Path

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..base import defaults
from ..base.durations import Duration, parse_duration
from ..base.files import PathLike, new_file, write_csv
from ..coverage import gis_export
from ..coverage.gis_export import FEATURE_WRITERS, GIS_FORMATS
from ..coverage.unserved import with_unserved_cells
from ..errors import InputError, InputWarning, check_choice, warn
from ..sites.seals import warn_of_stale_results
from .traces import TRACE_FORMATS, write_traces

MAX_ROWS = 5_000_000
_FIRST_COLUMNS = ("site", "region", "beam", "lat", "lon")
_ANSWERS = ("total", "served", "service_availability", "availability", "rain", "outage", "eirp")
_NOT_WRITTEN = (".shp", ".kmz", ".nc", ".zarr", ".xlsx")
FORMATS = (*TRACE_FORMATS, *dict.fromkeys(GIS_FORMATS.values()))


def _field(data: xr.Dataset | xr.DataArray, variable: str) -> xr.DataArray:
    """Return the variable to export. Without a `total`, the default is the result's main answer."""
    if isinstance(data, xr.DataArray):
        return data
    if variable == "total":
        variable = next((name for name in _ANSWERS if name in data.data_vars), variable)
    names = [str(name) for name, values in data.variables.items() if name not in values.dims]
    check_choice("the variable", variable, names)
    return data[variable]


def _as_dataset(data: xr.Dataset | xr.DataArray) -> xr.Dataset:
    if isinstance(data, xr.Dataset):
        return data
    name = str(data.name or "values")
    return data.drop_vars(name, errors="ignore").to_dataset(name=name)


def _as_table(dataset: xr.Dataset, main: Hashable) -> pd.DataFrame:
    """Return a row for each value of `main` with all that is known of it, but no masked cell."""
    dims = sorted(dataset[main].dims, key=lambda dim: dim not in _FIRST_COLUMNS)
    if (rows := dataset[main].size) > MAX_ROWS:
        raise InputError(f"the table would have {rows:,} rows, and the limit is {MAX_ROWS:,}")
    dataset = dataset.drop_dims(set(dataset.dims) - set(dims))
    if dims:
        table = dataset.to_dataframe(dims).reset_index()
    else:
        table = dataset.expand_dims("row").to_dataframe()
    if {"lat", "lon"} <= set(dims):
        is_unreached = table["beam"] != "" if "beam" in table else False
        table = table[table[main].notna() | is_unreached]
    return table


def _write_gis(
    data: xr.Dataset | xr.DataArray,
    path: Path,
    format: str,
    variable: str,
    levels: ArrayLike | None,
) -> None:
    if format == "geotiff":
        return gis_export.write_geotiff(with_unserved_cells(_field(data, variable), data), path)
    if isinstance(data, xr.Dataset) and "beamwidth" in data:
        features = gis_export.footprints(data)
    elif dim := gis_export.group_of(data):
        features = gis_export.group_features(_as_dataset(data), dim)
    else:
        features = gis_export.features_in(with_unserved_cells(_field(data, variable), data), levels)
    if levels is not None and "level" not in features[0].properties:
        warn("levels are for the numbers of a grid, and are not used", InputWarning)
    return FEATURE_WRITERS[format](features, path)


def export(
    dataset: xr.Dataset | xr.DataArray,
    path: PathLike,
    *,
    format: str | None = None,
    variable: str = "total",
    tick: Duration = defaults.TICK,
    uplinks: str | Sequence[str] | None = None,
    levels: ArrayLike | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write a result as a table, as traces for a simulator, or as a GIS file.

    Choose places and times with `sel` first. Values keep their units.

    Parameters
    ----------
    dataset : xarray.Dataset or xarray.DataArray
        Series, or any other result.
    path : str or path
        The file, or for a simulator the folder of its traces.
    format : str, optional
        By default that of a name that ends in .tif, .geojson, .gpkg or .kml, and otherwise "csv".

        "csv"
            Series, with a column for each site. Any other result is a table of all its variables.
        "opensand", "sns3", "sns3-forward"
            A file for each site. SNS3 gets an `index.txt`, and for a terminal's forward downlink a
            third column.
        "sns3-terminal"
            Both directions of each terminal, with their indexes and the row that SNS3 reads ahead.
        "geotiff"
            A grid, with a band for each label of its other dimensions. It needs the extra `gis`.
            In a whole Dataset, a cell that no beam reaches has an availability and a rate of 0, and
            so has a region's cell that does not see the satellite. Other land has no data.
        "geojson", "geopackage", "kml"
            The area of a grid at or above each of the `levels`, or that of each name in its `beam`.
            Sites become points, the Dataset of `beams` their contours, and an answer by region or
            by beam those outlines. GeoPackage needs the extra `gis`.
    variable : str, default "total"
        Which variable of a Dataset to write. A result without series that has no total gives its
        main answer, such as `availability`.
    tick : str, timedelta or float, default "1s"
        For "opensand": the refresh period in which it counts time. A number is in seconds.
    uplinks : str or sequence of str, optional
        For "sns3-terminal": the sites that are return uplinks, each at the place of its forward
        downlink. By default every site is a terminal with the same series both ways.
    levels : array_like, optional
        For "geojson", "geopackage" and "kml": the levels of a grid's areas, in the units of the
        variable.
    overwrite : bool, default False
        Replace files that exist.

    Returns
    -------
    list of pathlib.Path
        The files that were written.

    Examples
    --------
    >>> [path.name for path in tx.export(run.sel(time="2000-01-05"), "day.csv")]
    ['day.csv']
    """
    target = Path(path).expanduser()
    if (
        format is None
        and "time" not in getattr(dataset, "dims", ())
        and target.suffix.lower() in _NOT_WRITTEN
    ):
        raise InputError(
            f"export writes .csv, .tif, .geojson, .gpkg and .kml, and not {target.suffix}"
        )
    if format is None:
        format = GIS_FORMATS.get(target.suffix.lower(), "csv")
    check_choice("format", format, FORMATS)
    if uplinks is not None and format != "sns3-terminal":
        raise InputError(f"uplinks are for the format sns3-terminal, not {format}")
    if format != "opensand" and parse_duration("tick", tick) != parse_duration(
        "tick", defaults.TICK
    ):
        warn(f"tick is for the format opensand, and is not used for {format}", InputWarning)
    if levels is not None and format not in FEATURE_WRITERS:
        warn(
            f"levels are for GeoJSON, GeoPackage and KML, and are not used for {format}",
            InputWarning,
        )
    if isinstance(dataset, xr.Dataset):
        warn_of_stale_results(dataset)
    elif not isinstance(dataset, xr.DataArray):
        raise InputError(f"export takes a Dataset or a DataArray, not a {type(dataset).__name__}")
    elif variable not in ("total", dataset.name):
        warn("variable chooses in a Dataset, and is not used for a DataArray", InputWarning)
    if format not in TRACE_FORMATS:
        with new_file(target, overwrite) as draft:
            _write_gis(dataset, draft, format, variable, levels)
        return [target]
    if isinstance(dataset, xr.DataArray):
        variable = str(dataset.name or "values")
    dataset = _as_dataset(dataset)
    if "time" in dataset.dims:
        return write_traces(
            dataset,
            target,
            format=format,
            variable=variable,
            tick=tick,
            uplinks=uplinks,
            overwrite=overwrite,
        )
    if format != "csv":
        raise InputError(f"the format {format} is for series, and this has no dimension of time")
    if variable == "total" and dataset.data_vars and not set(_ANSWERS) & set(dataset.data_vars):
        variable = str(max(dataset.data_vars, key=lambda name: dataset[name].size))
    table = _as_table(dataset, _field(dataset, variable).name)
    write_csv(table, target, overwrite=overwrite, float_format="%.10g")
    return [target]
