"""`export`: series as CSV, and as traces for the OpenSAND and SNS3 simulators."""

import contextlib
import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..base.durations import describe, parse_duration
from ..base.files import PathLike, describe_size, file_stem, new_file, refuse_existing, spreadsheet_text
from ..base.lazy import CHUNK_VALUES
from ..base.timeaxis import TimeAxis, regular_axis
from ..errors import InputError, check_choice
from ..maps.interpolation import wrap_longitude

FORMATS = ("csv", "opensand", "sns3", "sns3-forward")
MAX_VALUES = 2_000_000_000
_TEXT_ROWS = 2**14


def _on_sites(dataset: xr.Dataset, variable: str) -> xr.DataArray:
    check_choice("the variable", variable, [str(name) for name, v in dataset.data_vars.items() if "time" in v.dims])
    series = dataset[variable]
    if series.dims == ("time",):
        series = series.expand_dims("site") if "site" in series.coords else series.expand_dims(site=[variable])
    if set(series.dims) != {"site", "time"}:
        raise InputError(f"export takes sites or one cell of a grid, and {variable} is on {series.dims}")
    if series.size == 0 or series.size > MAX_VALUES:
        raise InputError(
            f"the selection has {series.size:,} values (about {describe_size(8 * series.size)} as text), "
            f"and export takes 1 to {MAX_VALUES:,}; choose sites and a time window"
        )
    return series.transpose("site", "time")


def _slabs(series: xr.DataArray, *, allow_gaps: bool) -> Iterator[tuple[int, Any]]:
    """Whole Dask chunks at a time, so that none is computed twice."""
    total, least = series.sizes["time"], max(CHUNK_VALUES // series.sizes["site"], 1)
    borders = np.cumsum(series.variable.chunksizes["time"]) if series.chunks else np.arange(total) + 1
    start = 0
    while start < total:
        stop = int(borders[min(int(np.searchsorted(borders, start + least)), len(borders) - 1)])
        values = series.variable[:, start:stop].values
        if not allow_gaps and not np.isfinite(values).all():
            site = series["site"].values[np.isfinite(values).all(axis=1).argmin()]
            raise InputError(f"site {site!r} has gaps (NaN), which a simulator's trace cannot hold")
        yield start, values
        start = stop


def _text(row_format: str, labels: Any, values: Any) -> Iterator[str]:
    for at in range(0, len(labels), _TEXT_ROWS):
        rows = zip(labels[at : at + _TEXT_ROWS].tolist(), *values[:, at : at + _TEXT_ROWS].tolist(), strict=True)
        yield "".join([row_format % row for row in rows])


def _write_csv(series: xr.DataArray, axis: TimeAxis, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        names = [spreadsheet_text(str(name)) for name in series["site"].values]
        csv.writer(file, lineterminator="\n").writerow(["time", *names])
        for start, values in _slabs(series, allow_gaps=True):
            times = np.datetime_as_string(axis.window(start, start + values.shape[1]))
            file.writelines(
                text.replace("nan", "") for text in _text("%s" + ",%.4f" * len(names) + "\n", times, values)
            )


def _ticks_per_sample(axis: TimeAxis, tick: Any) -> int:
    period = parse_duration("tick", tick)
    if axis.step % period:
        raise InputError(
            f"the step of {describe(axis.step)} is not a whole number of ticks of {describe(period)}; "
            "set OpenSAND's refresh period to the step, and give it as the tick"
        )
    if axis.size * (axis.step // period) >= 2**31:
        raise InputError("the window has more ticks than OpenSAND's 32-bit counter holds; shorten it")
    return axis.step // period


def _check_float32_times(axis: TimeAxis) -> None:
    """Every time must be exact, or within 1 % of a step where the step itself has no exact float32."""
    end = (axis.size - 1) * axis.seconds
    spacing = float(np.spacing(np.nextafter(np.float32(end), np.float32(0))))
    if axis.seconds % spacing and spacing / 2 > 0.01 * axis.seconds:
        raise InputError(
            f"SNS3 stores time as float32, which cannot hold steps of {describe(axis.step)} "
            f"over {describe(end * 1e6)}; export a shorter window"
        )


def _sns3_index(dataset: xr.Dataset, names: list[str]) -> str:
    if absent := [name for name in ("lat", "lon", "altitude") if name not in dataset.variables]:
        raise InputError(f"an SNS3 index needs the sites' {' and '.join(absent)}")
    places = zip(*(np.broadcast_to(dataset[key].values, len(names)) for key in ("lat", "lon", "altitude")), strict=True)
    return "".join(
        f"{number} {name} {lat:.6f} {wrap_longitude(lon):.6f} {1000 * km:.1f}\n"
        for number, (name, (lat, lon, km)) in enumerate(zip(names, places, strict=True), start=1)
    )


def export(
    dataset: xr.Dataset,
    path: PathLike,
    *,
    format: str = "csv",
    variable: str = "total",
    tick: Any = "1s",
    overwrite: bool = False,
) -> list[Path]:
    """Write one variable for other programs, and return the files. Choose sites and times with `sel` first.

    "csv" writes the file `path`, with a column per site. The others write a file per site into the folder `path`:
    "opensand" counts time in refresh periods of `tick`; "sns3" adds `index.txt`; and "sns3-forward" has the third
    column that a terminal's forward downlink needs.
    """
    check_choice("format", format, FORMATS)
    if not isinstance(dataset, xr.Dataset):
        raise InputError(f"export takes a Dataset and the name of a variable, not a {type(dataset).__name__}")
    series, target = _on_sites(dataset, variable), Path(path).expanduser()
    axis = regular_axis(series.assign_attrs(step=dataset.attrs.get("step", 1)))
    if format == "csv":
        with new_file(target, overwrite) as draft:
            _write_csv(series, axis, draft)
        return [target]

    suffix = ".txt" if format == "opensand" else ".dat"
    names = [f"{number}_{file_stem(str(site))}{suffix}" for number, site in enumerate(series["site"].values, start=1)]
    if format == "opensand":
        ticks, index = _ticks_per_sample(axis, tick), None
    else:
        _check_float32_times(axis)
        index = _sns3_index(dataset, names)
    paths = [target / name for name in (*names, *(["index.txt"] if index else []))]
    for file in paths:
        refuse_existing(file, overwrite)
    with contextlib.ExitStack() as stack:
        drafts = [stack.enter_context(new_file(file, overwrite)) for file in paths]
        for start, values in _slabs(series, allow_gaps=False):
            positions = np.arange(start, start + values.shape[1])
            for draft, loss in zip(drafts, values, strict=False):
                with draft.open("ab") as out:
                    if format == "opensand":
                        out.writelines(text.encode() for text in _text("%d %.4f\n", positions * ticks, loss[None]))
                    else:
                        unused = [np.zeros_like(loss)] if format == "sns3-forward" else []
                        out.write(np.column_stack([positions * axis.seconds, loss, *unused]).astype("<f4").tobytes())
        if index:
            drafts[-1].write_bytes(index.encode())
    return paths
