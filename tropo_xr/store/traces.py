"""`export`: series as CSV, and as traces for the OpenSAND and SNS3 simulators."""

import contextlib
import csv
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..base.durations import SECOND, describe, parse_duration
from ..base.files import (
    PathLike,
    describe_size,
    file_stem,
    new_file,
    refuse_existing,
    spreadsheet_text,
)
from ..base.glossary import GEOMETRY_SERIES
from ..base.lazy import CHUNK_VALUES
from ..base.timeaxis import TimeAxis, regular_axis
from ..errors import InputError, InputWarning, check_choice, warn
from ..maps.interpolation import wrap_longitude
from ..sites.edits.seals import warn_of_stale_results

FORMATS = ("csv", "opensand", "sns3", "sns3-forward", "sns3-terminal")
MAX_VALUES = 2_000_000_000
_TEXT_ROWS = 2**14
_BLOCKED = 200  # dB


class _Trace(NamedTuple):
    name: str  # of its file
    site: int
    listed_in: str | None = None
    columns: int = 2


def _on_sites(dataset: xr.Dataset, variable: str) -> xr.DataArray:
    check_choice(
        "the variable",
        variable,
        [str(name) for name, v in dataset.data_vars.items() if "time" in v.dims],
    )
    series = dataset[variable]
    if series.dims == ("time",):
        series = (
            series.expand_dims("site")
            if "site" in series.coords
            else series.expand_dims(site=[variable])
        )
    if set(series.dims) != {"site", "time"}:
        raise InputError(
            f"export takes sites or one cell of a grid, and {variable} is on {series.dims}"
        )
    if series.size == 0 or series.size > MAX_VALUES:
        raise InputError(
            f"the selection has {series.size:,} values (about {describe_size(8 * series.size)} as text), "
            f"and export takes 1 to {MAX_VALUES:,}; choose sites and a time window"
        )
    return series.transpose("site", "time")


def _slabs(series: xr.DataArray, *, allow_gaps: bool) -> Iterator[tuple[int, Any]]:
    """Whole Dask chunks at a time, so that none is computed twice."""
    total, least = series.sizes["time"], max(CHUNK_VALUES // series.sizes["site"], 1)
    borders = (
        np.cumsum(series.variable.chunksizes["time"]) if series.chunks else np.arange(total) + 1
    )
    start, hidden, is_loss = 0, 0, series.attrs.get("units") == "dB" and series.name != "cnr"
    while start < total:
        stop = int(borders[min(int(np.searchsorted(borders, start + least)), len(borders) - 1)])
        values = series.variable[:, start:stop].values
        if "gaps" in series.attrs and (unseen := np.isnan(values)).any():
            hidden += int(unseen.sum())
            values = values if allow_gaps or not is_loss else np.where(unseen, _BLOCKED, values)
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


def _text(row_format: str, labels: Any, values: Any) -> Iterator[str]:
    for at in range(0, len(labels), _TEXT_ROWS):
        rows = zip(
            labels[at : at + _TEXT_ROWS].tolist(),
            *values[:, at : at + _TEXT_ROWS].tolist(),
            strict=True,
        )
        yield "".join([row_format % row for row in rows])


def _write_csv(series: xr.DataArray, axis: TimeAxis, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        names = [spreadsheet_text(str(name)) for name in series["site"].values]
        csv.writer(file, lineterminator="\n").writerow(["time", *names])
        for start, values in _slabs(series, allow_gaps=True):
            times = np.datetime_as_string(axis.window(start, start + values.shape[1]))
            file.writelines(
                text.replace("nan", "")
                for text in _text("%s" + ",%.4f" * len(names) + "\n", times, values)
            )


def _ticks_per_sample(axis: TimeAxis, tick: Any) -> int:
    period = parse_duration("tick", tick)
    if axis.step % period:
        raise InputError(
            f"the step of {describe(axis.step)} is not a whole number of ticks of {describe(period)}; "
            "set OpenSAND's refresh period to the step, and give it as the tick"
        )
    if axis.size * (axis.step // period) >= 2**31:
        raise InputError(
            "the window has more ticks than OpenSAND's 32-bit counter holds; shorten it"
        )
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


def _places(dataset: xr.Dataset, count: int) -> list[str]:
    """Each site's, as an SNS3 index gives it."""
    if absent := [name for name in ("lat", "lon", "altitude") if name not in dataset.variables]:
        raise InputError(f"an SNS3 index needs the sites' {' and '.join(absent)}")
    places = zip(
        *(np.broadcast_to(dataset[key].values, count) for key in ("lat", "lon", "altitude")),
        strict=True,
    )
    return [f"{lat:.6f} {wrap_longitude(lon):.6f} {1000 * km:.1f}" for lat, lon, km in places]


def _terminals(
    sites: list[str], places: list[str], uplinks: str | Sequence[str] | None
) -> list[tuple[int, int]]:
    """The sites of each terminal's downlink and uplink."""
    if uplinks is None:
        if shared := [
            site for site, place in zip(sites, places, strict=True) if places.count(place) > 1
        ]:
            warn(
                f"{shared[0]!r} shares its place with another site, and each becomes a terminal; "
                "if they are one terminal's two directions, name the uplink with --uplinks (uplinks=)",
                InputWarning,
            )
        return [(site, site) for site in range(len(sites))]
    named = [uplinks] if isinstance(uplinks, str) else [str(name) for name in uplinks]
    for name in named:
        check_choice("the uplink", name, sites)
    down, up = dict[str, list[int]](), dict[str, list[int]]()
    for site, place in enumerate(places):
        (up if sites[site] in named else down).setdefault(place, []).append(site)
    for name, place in zip(sites, places, strict=True):
        if (counts := (len(down.get(place, ())), len(up.get(place, ())))) != (1, 1):
            raise InputError(
                f"a terminal is one downlink and one uplink at one place and altitude, and that of {name!r} has "
                f"{counts[0]} and {counts[1]}; choose the sites so, and name each uplink"
            )
    return [(site, up[place][0]) for place, (site,) in down.items()]


def _traces(
    format: str, sites: list[str], places: list[str], uplinks: str | Sequence[str] | None
) -> list[_Trace]:
    if format != "sns3-terminal":
        suffix, index = (".txt", None) if format == "opensand" else (".dat", "index.txt")
        columns = 3 if format == "sns3-forward" else 2
        return [
            _Trace(f"{n + 1}_{file_stem(site)}{suffix}", n, index, columns)
            for n, site in enumerate(sites)
        ]
    return [  # the indexes have the names that SNS3 looks for
        _Trace(
            f"{number}_{file_stem(sites[site])}_{way}.dat",
            site,
            f"UT_fading_{way}_traces.txt",
            columns,
        )
        for number, (down, up) in enumerate(_terminals(sites, places, uplinks), start=1)
        for site, way, columns in ((down, "fwddwn", 3), (up, "rtnup", 2))
    ]


def _sns3_rows(seconds: Any, loss: Any, columns: int) -> bytes:
    return np.column_stack([seconds, loss, np.zeros_like(loss)][:columns]).astype("<f4").tobytes()


def export(
    dataset: xr.Dataset,
    path: PathLike,
    *,
    format: str = "csv",
    variable: str = "total",
    tick: Any = "1s",
    uplinks: str | Sequence[str] | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write one variable for other programs, and return the files. Choose sites and times with `sel` first.

    "csv" writes the file `path`, with a column per site. The others write a file per site into the folder `path`:
    "opensand" counts time in refresh periods of `tick`; "sns3" adds `index.txt`; and "sns3-forward" has the third
    column that a terminal's forward downlink needs.

    "sns3-terminal" writes both directions of each terminal, with their indexes and the row that SNS3 reads ahead.
    `uplinks` names the sites that are return uplinks, each at the place of its forward downlink. Without it, every
    site is a terminal with the same series both ways.

    >>> [path.name for path in tx.export(run.sel(time="2000-01-05"), "day.csv")]
    ['day.csv']
    """
    check_choice("format", format, FORMATS)
    if uplinks is not None and format != "sns3-terminal":
        raise InputError(f"uplinks are for the format sns3-terminal, not {format}")
    if format != "opensand" and parse_duration("tick", tick) != SECOND:
        warn(f"tick is for the format opensand, and is not used for {format}", InputWarning)
    if not isinstance(dataset, xr.Dataset):
        raise InputError(
            f"export takes a Dataset and the name of a variable, not a {type(dataset).__name__}"
        )
    warn_of_stale_results(dataset)
    series, target = _on_sites(dataset, variable), Path(path).expanduser()
    axis = regular_axis(series.assign_attrs(step=dataset.attrs.get("step", 1)))
    if format == "csv":
        with new_file(target, overwrite) as draft:
            _write_csv(series, axis, draft)
        return [target]

    if variable in ("cnr", "efficiency", "bit_rate", "modcod", *GEOMETRY_SERIES):
        warn(f"a simulator reads its trace as a loss in dB, and {variable} is none", InputWarning)
    sites, reads_ahead = [str(site) for site in series["site"].values], format == "sns3-terminal"
    if format == "opensand":
        ticks, places = _ticks_per_sample(axis, tick), []
    else:
        _check_float32_times(replace(axis, size=axis.size + reads_ahead))
        places = _places(dataset, len(sites))
    traces = _traces(format, sites, places, uplinks)
    indexes = {
        name: [t for t in traces if t.listed_in == name]
        for name in dict.fromkeys(t.listed_in for t in traces)
        if name
    }
    paths = [target / name for name in (*(trace.name for trace in traces), *indexes)]
    for file in paths:
        refuse_existing(file, overwrite)
    with contextlib.ExitStack() as stack:
        drafts = {file.name: stack.enter_context(new_file(file, overwrite)) for file in paths}
        for start, values in _slabs(series, allow_gaps=False):
            if (
                reads_ahead and start + values.shape[1] == axis.size
            ):  # the last sample holds to the window's end
                values = np.column_stack([values, values[:, -1]])
            positions = np.arange(start, start + values.shape[1])
            for trace in traces:
                loss = values[trace.site]
                with drafts[trace.name].open("ab") as out:
                    if format == "opensand":
                        out.writelines(
                            text.encode()
                            for text in _text("%d %.4f\n", positions * ticks, loss[None])
                        )
                    else:
                        out.write(_sns3_rows(positions * axis.seconds, loss, trace.columns))
        for name, listed in indexes.items():
            lines = (
                f"{number} {trace.name} {places[trace.site]}\n"
                for number, trace in enumerate(listed, start=1)
            )
            drafts[name].write_bytes("".join(lines).encode())
    if stale := [
        file.name
        for pattern in ("index.txt", "UT_fading_*")
        for file in target.glob(pattern)
        if file not in paths
    ]:
        warn(
            f"{target} still has {', '.join(stale)} of another export, and the traces listed there",
            InputWarning,
        )
    return paths
