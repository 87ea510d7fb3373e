"""Series as CSV, and as traces for the OpenSAND and SNS3 simulators."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..base.durations import Duration, describe, parse_duration
from ..base.files import describe_size, file_stem, new_file, refuse_existing, write_csv
from ..base.glossary import GEOMETRY_SERIES
from ..base.lazy import CHUNK_VALUES
from ..base.members import refuse_members
from ..base.series import held_quantity
from ..base.timeaxis import TimeAxis, regular_axis
from ..errors import InputError, InputWarning, check_choice, warn
from ..maps.interpolation import wrap_longitude

TRACE_FORMATS = ("csv", "opensand", "sns3", "sns3-forward", "sns3-terminal")
MAX_VALUES = 2_000_000_000
_TEXT_ROWS = 2**14
_BLOCKED = 200  # dB: the loss that a trace has while no satellite is in view
_NOT_LOSSES = ("cnr", "efficiency", "bit_rate", "modcod", *GEOMETRY_SERIES)


class _Trace(NamedTuple):
    """One file for a simulator."""

    name: str  # of its file
    site: int  # the row of the series
    listed_in: str | None = None  # the name of SNS3's index
    columns: int = 2


def _on_sites(dataset: xr.Dataset, variable: str) -> xr.DataArray:
    """Return a variable on (site, time), where regions, beams or a lone series count as sites."""
    names = [str(name) for name, values in dataset.data_vars.items() if "time" in values.dims]
    check_choice("the variable", variable, names)
    series = dataset[variable]
    if series.dims == ("time",) and "site" in series.coords:
        series = series.expand_dims("site")
    elif series.dims == ("time",):
        series = series.expand_dims(site=[variable])
    elif series.ndim == 2 and (groups := {"beam", "region"} & set(series.dims)):
        series = series.rename({groups.pop(): "site"})
    if set(series.dims) != {"site", "time"}:
        refuse_members(series)
        raise InputError(
            f"export takes sites or one cell of a grid, and {variable} is on {series.dims}"
        )
    if series.size == 0 or series.size > MAX_VALUES:
        raise InputError(
            f"the selection has {series.size:,} values (about {describe_size(8 * series.size)} as "
            f"text), and export takes 1 to {MAX_VALUES:,}; choose sites and a time window"
        )
    return series.transpose("site", "time")


def _slabs(series: xr.DataArray, *, allow_gaps: bool) -> Iterator[tuple[int, NDArray[np.number]]]:
    """Yield each piece's first sample and values, in whole chunks so that none is computed twice.

    With `allow_gaps`, NaN is kept. Otherwise it is an error, except that a loss is `_BLOCKED` while
    no satellite is in view.
    """
    total = series.sizes["time"]
    least = max(CHUNK_VALUES // series.sizes["site"], 1)
    lengths = series.variable.chunksizes.get("time")
    borders = np.cumsum(lengths) if lengths else np.arange(total) + 1
    in_decibels = series.attrs.get("units") == "dB"
    is_loss = not allow_gaps and in_decibels and held_quantity(series) != "cnr"
    start = hidden = 0
    while start < total:
        stop = int(borders[min(int(np.searchsorted(borders, start + least)), len(borders) - 1)])
        values = series.variable[:, start:stop].values
        if "gaps" in series.attrs and (unseen := np.isnan(values)).any():
            hidden += int(unseen.sum())
            if is_loss:
                values = np.where(unseen, _BLOCKED, values)
        if not allow_gaps and not np.isfinite(values).all():
            site = series["site"].values[np.isfinite(values).all(axis=1).argmin()]
            raise InputError(f"site {site!r} has gaps (NaN), which a simulator's trace cannot hold")
        yield start, values
        start = stop
    if hidden:
        written = "empty cells" if allow_gaps else f"a loss of {_BLOCKED} dB"
        warn(
            f"{hidden:,} samples have no satellite in view, and were written as {written}",
            InputWarning,
        )


def _text(
    row_format: str, labels: NDArray[np.str_ | np.integer], values: NDArray[np.number]
) -> Iterator[str]:
    """Yield the formatted rows of a label and its values, many rows at a time."""
    for at in range(0, len(labels), _TEXT_ROWS):
        rows = zip(
            labels[at : at + _TEXT_ROWS].tolist(),
            *values[:, at : at + _TEXT_ROWS].tolist(),
            strict=True,
        )
        yield "".join([row_format % row for row in rows])


def _csv_rows(series: xr.DataArray, axis: TimeAxis) -> Iterator[str]:
    """Yield the rows below the titles, in which a gap is an empty cell."""
    row_format = "%s" + ",%.4f" * series.sizes["site"] + "\n"
    for start, values in _slabs(series, allow_gaps=True):
        times = np.datetime_as_string(axis.window(start, start + values.shape[1]))
        yield from (text.replace("nan", "") for text in _text(row_format, times, values))


def _ticks_per_sample(axis: TimeAxis, tick: Duration) -> int:
    """Return the step in OpenSAND's refresh periods, which must be a whole number."""
    period = parse_duration("tick", tick)
    if axis.step % period:
        raise InputError(
            f"the step of {describe(axis.step)} is not a whole number of ticks of "
            f"{describe(period)}; "
            "set OpenSAND's refresh period to the step, and give it as the tick"
        )
    if axis.size * (axis.step // period) >= 2**31:
        raise InputError(
            "the window has more ticks than OpenSAND's 32-bit counter holds; shorten it"
        )
    return axis.step // period


def _check_float32_times(axis: TimeAxis) -> None:
    """Refuse times that float32 holds neither exactly nor to 1 % of a step."""
    end = (axis.size - 1) * axis.seconds
    spacing = float(np.spacing(np.nextafter(np.float32(end), np.float32(0))))
    if axis.seconds % spacing and spacing / 2 > 0.01 * axis.seconds:
        raise InputError(
            f"SNS3 stores time as float32, which cannot hold steps of {describe(axis.step)} "
            f"over {describe(end * 1e6)}; export a shorter window"
        )


def _places(dataset: xr.Dataset, count: int) -> list[str]:
    """Return each site's latitude, longitude and altitude in metres, as an SNS3 index has them."""
    if absent := [name for name in ("lat", "lon", "altitude") if name not in dataset.variables]:
        raise InputError(f"an SNS3 index needs the sites' {' and '.join(absent)}")
    columns = [np.broadcast_to(dataset[key].values, count) for key in ("lat", "lon", "altitude")]
    places = zip(*columns, strict=True)
    return [f"{lat:.6f} {wrap_longitude(lon):.6f} {1000 * km:.1f}" for lat, lon, km in places]


def _terminals(
    sites: list[str], places: list[str], uplinks: str | Sequence[str] | None
) -> list[tuple[int, int]]:
    """Return the rows of each terminal's downlink and uplink."""
    if uplinks is None:
        shared = [
            site for site, place in zip(sites, places, strict=True) if places.count(place) > 1
        ]
        if shared:
            warn(
                f"{shared[0]!r} shares its place with another site, and each becomes a terminal; "
                "if they are one terminal's two directions, "
                "name the uplink with --uplinks (uplinks=)",
                InputWarning,
            )
        return [(site, site) for site in range(len(sites))]
    named = [uplinks] if isinstance(uplinks, str) else [str(name) for name in uplinks]
    for name in named:
        check_choice("the uplink", name, sites)
    down: dict[str, list[int]] = {}
    up: dict[str, list[int]] = {}
    for site, place in enumerate(places):
        direction = up if sites[site] in named else down
        direction.setdefault(place, []).append(site)
    for name, place in zip(sites, places, strict=True):
        downs, ups = len(down.get(place, ())), len(up.get(place, ()))
        if (downs, ups) != (1, 1):
            raise InputError(
                "a terminal is one downlink and one uplink at one place and altitude, and that "
                f"of {name!r} has {downs} and {ups}; choose the sites so, and name each uplink"
            )
    return [(site, up[place][0]) for place, (site,) in down.items()]


def _traces(
    format: str, sites: list[str], places: list[str], uplinks: str | Sequence[str] | None
) -> list[_Trace]:
    """Return the files that a simulator's format has for these sites."""
    if format != "sns3-terminal":
        suffix, index = (".txt", None) if format == "opensand" else (".dat", "index.txt")
        columns = 3 if format == "sns3-forward" else 2
        return [
            _Trace(f"{n + 1}_{file_stem(site)}{suffix}", n, index, columns)
            for n, site in enumerate(sites)
        ]
    traces = []
    for number, (down, up) in enumerate(_terminals(sites, places, uplinks), start=1):
        for site, way, columns in ((down, "fwddwn", 3), (up, "rtnup", 2)):
            name = f"{number}_{file_stem(sites[site])}_{way}.dat"
            index = f"UT_fading_{way}_traces.txt"  # the name that SNS3 looks for
            traces.append(_Trace(name, site, index, columns))
    return traces


def _sns3_rows(seconds: NDArray[np.number], loss: NDArray[np.number], columns: int) -> bytes:
    """Pack times and losses as float32, with zeros in a third column if there is one."""
    return np.column_stack([seconds, loss, np.zeros_like(loss)][:columns]).astype("<f4").tobytes()


def _indexes(traces: list[_Trace], places: list[str]) -> dict[str, str]:
    """Return the text of each SNS3 index, by its name."""
    indexes: dict[str, list[str]] = {}
    for trace in traces:
        if trace.listed_in:
            lines = indexes.setdefault(trace.listed_in, [])
            lines.append(f"{len(lines) + 1} {trace.name} {places[trace.site]}\n")
    return {name: "".join(lines) for name, lines in indexes.items()}


def _warn_of_other_exports(folder: Path, written: list[Path]) -> None:
    indexes = [*folder.glob("index.txt"), *folder.glob("UT_fading_*")]
    if stale := [file.name for file in indexes if file not in written]:
        warn(
            f"{folder} still has {', '.join(stale)} of another export, and the traces listed there",
            InputWarning,
        )


def write_traces(
    dataset: xr.Dataset,
    target: Path,
    *,
    format: str,
    variable: str,
    tick: Duration,
    uplinks: str | Sequence[str] | None,
    overwrite: bool,
) -> list[Path]:
    """Write one series as a CSV file or as a folder of traces, and return the files."""
    series = _on_sites(dataset, variable)
    axis = regular_axis(series.assign_attrs(step=dataset.attrs.get("step", 1)))
    if format == "csv":
        titles = pd.DataFrame(columns=["time", *map(str, series["site"].values)], dtype=float)
        write_csv(titles, target, overwrite=overwrite, more_rows=_csv_rows(series, axis))
        return [target]

    if held_quantity(series) in _NOT_LOSSES:
        warn(f"a simulator reads its trace as a loss in dB, and {variable} is none", InputWarning)
    sites = [str(site) for site in series["site"].values]
    reads_ahead = format == "sns3-terminal"
    if format == "opensand":
        ticks = _ticks_per_sample(axis, tick)
        places = []
    else:
        _check_float32_times(replace(axis, size=axis.size + reads_ahead))
        places = _places(dataset, len(sites))
    traces = _traces(format, sites, places, uplinks)
    indexes = _indexes(traces, places)
    paths = [target / name for name in (*(trace.name for trace in traces), *indexes)]
    for file in paths:
        refuse_existing(file, overwrite)
    with contextlib.ExitStack() as stack:
        drafts = {file.name: stack.enter_context(new_file(file, overwrite)) for file in paths}
        for start, values in _slabs(series, allow_gaps=False):
            if reads_ahead and start + values.shape[1] == axis.size:
                # The last sample holds to the window's end.
                values = np.column_stack([values, values[:, -1]])
            positions = np.arange(start, start + values.shape[1])
            for trace in traces:
                loss = values[trace.site]
                with drafts[trace.name].open("ab") as out:
                    if format == "opensand":
                        texts = _text("%d %.4f\n", positions * ticks, loss[None])
                        out.writelines(text.encode() for text in texts)
                    else:
                        out.write(_sns3_rows(positions * axis.seconds, loss, trace.columns))
        for name, text in indexes.items():
            drafts[name].write_bytes(text.encode())
    _warn_of_other_exports(target, paths)
    return paths
