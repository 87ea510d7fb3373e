"""`read_links`, and the reader of measured exceedance tables."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...base.glossary import as_floats
from ...errors import InputError, InputWarning, warn
from ...prediction.batch import Batch
from ...prediction.link_rules import terrain
from ..construction import MAX_SITES, check_keywords, links
from .headers import EXCEEDANCE_WORDS, LINK_WORDS, plain
from .sheets import Source
from .table import Table, read_table

_FAR_FROM_TERRAIN = 1.5  # km
_PATHS = ("elevation", "satellite_lon", "path_length")


def _unique_names(table: Table) -> list[str]:
    names, first_seen = table.names(), dict[str, int]()
    if len(names) > 2 and plain(names[-1]) in ("total", "totals", "sum", "average", "mean"):
        raise InputError(
            f"{table.where(len(names) - 1, 'name')}{names[-1]!r} looks like a summary; delete or rename it"
        )
    for index, name in enumerate(names):
        if first_seen.setdefault(name, index) != index:
            earlier = table.row_numbers[first_seen[name]]
            raise InputError(f"{table.where(index, 'name')}{name!r} is in row {earlier} too; names must be unique")
    return names


def _fill(columns: dict[str, Any], defaults: dict[str, Any], table: Table) -> dict[str, Any]:
    """Keywords fill absent columns and empty cells. A row with a path of its own takes none from them."""
    rows, filled = len(table.row_numbers), dict(columns)
    has_path = np.any([~np.isnan(columns[name]) for name in _PATHS if name in columns] or [[False] * rows], axis=0)
    for name, default in defaults.items():
        values, own = as_floats(name, default), columns.get(name, np.full(rows, np.nan))
        if values.shape not in ((), (1,), (rows,)):
            raise InputError(f"{name} has {values.size} values for the {rows} rows of {table.source}")
        empty = ~has_path if name in _PATHS else np.isnan(own)
        if empty.any():
            filled[name] = np.where(empty, values, own)
        elif not np.array_equal(np.broadcast_to(values, rows), own):
            warn(f"the given {name} is not used, because every row of {table.source} has its own", InputWarning)
    return filled


def _check_required(columns: dict[str, Any], table: Table) -> None:
    for names in (("frequency",), _PATHS):
        present = [name for name in names if name in columns]
        if not present:
            ignored = f"; ignored were {', '.join(table.ignored)}" if table.ignored else ""
            raise InputError(f"{table.source} has no column for {' or '.join(names)}, and none was given{ignored}")
        empty = np.all([np.isnan(columns[name]) for name in present], axis=0)
        if empty.any() and present[0] in table.columns:
            raise InputError(f"{table.where(int(empty.argmax()), present[0])}the value is missing")


def _warn_if_far_from_terrain(dataset: xr.Dataset, table: Table) -> None:
    ground = terrain(Batch({name: dataset[name].values for name in ("lat", "lon")}, {}))
    far = np.flatnonzero(np.abs(dataset["altitude"].values - ground) > _FAR_FROM_TERRAIN)
    if far.size:
        others = f" (and {far.size - 1} more rows)" if far.size > 1 else ""
        warn(
            f"{table.where(far[0], 'altitude')}{dataset['altitude'].values[far[0]]:g} km is far from the terrain "
            f"at {ground[far[0]]:.2f} km{others}; check the unit and the coordinates",
            InputWarning,
        )


def read_links(table: Source, *, encoding: str | None = None, sheet: str | None = None, **defaults: Any) -> xr.Dataset:
    """Links from a CSV, TSV or xlsx file, or from a DataFrame. Keywords fill absent columns and empty cells.

    `encoding` is for text that is neither Unicode nor Windows-1252, and `sheet` names a worksheet.
    """
    defaults = check_keywords(defaults)
    found = read_table(table, LINK_WORDS, ("lat", "lon"), encoding, sheet)
    if len(found.row_numbers) > MAX_SITES:
        raise InputError(f"{found.source} has {len(found.row_numbers):,} links, and the limit is {MAX_SITES:,}")
    names = _unique_names(found) if "name" in found.columns else None
    columns = {n: found.values(n, optional=n not in ("lat", "lon")) for n in found.columns if n != "name"}
    columns = _fill(columns, defaults, found)
    _check_required(columns, found)
    dataset = links(name=names, **columns)
    found.report_ignored()
    if "altitude" in found.columns:
        _warn_if_far_from_terrain(dataset, found)
    return dataset


def read_exceedance(table: Source) -> xr.DataArray:
    """Attenuation in dB on `percent`, and on `site` if the table has names, from one row per point."""
    found = read_table(table, EXCEEDANCE_WORDS, ("percent", "attenuation"), None, None)
    keys = {"site": np.array(found.names(), dtype=object)} if "name" in found.columns else {}
    keys["percent"] = found.values("percent", optional=False)
    points = pd.DataFrame(keys | {"attenuation": found.values("attenuation", optional=False)})
    repeated = points.duplicated(list(keys)).to_numpy()
    if repeated.any():
        raise InputError(f"{found.where(int(repeated.argmax()), 'percent')}this percentage is given twice")
    if points["percent"].nunique() > 1000:
        raise InputError(f"{found.source} has more than 1,000 different percentages")
    found.report_ignored()
    return points.set_index(list(keys))["attenuation"].to_xarray()
