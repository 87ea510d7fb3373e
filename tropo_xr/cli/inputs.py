"""From options to links, clusters and parts of a run."""

import contextlib
import logging
from argparse import Namespace
from collections.abc import Iterator

import dask
import numpy as np
import xarray as xr

import tropo_xr as tx

from ..base.durations import parse_duration, parse_time
from ..base.glossary import Floats, check_values
from ..base.labels import choose_sites, is_grid
from ..base.timeaxis import regular_axis
from ..errors import InputError, InputWarning, warn
from ..maps.interpolation import wrap_longitude
from ..maps.user.files import find_maps
from ..sites.construction import MAX_CELLS
from ..sites.tables.link_table import read_and_describe
from .arguments import LINK_OPTIONS
from .notes import Notes

_MOST_WORKERS = 1024


def _grid_axes(bbox: list[float], resolution: float) -> dict[str, Floats]:
    west, south, east, north = bbox
    check_values("lat", np.array([south, north]), locate=lambda _: "--bbox is WEST SOUTH EAST NORTH: ")
    check_values("lon", np.array([west, east]), locate=lambda _: "--bbox is WEST SOUTH EAST NORTH: ")
    if south > north or east - west > 360:
        raise InputError("--bbox is WEST SOUTH EAST NORTH, with SOUTH below NORTH and at most 360° of longitude")
    if not 1e-6 <= resolution <= 90:
        raise InputError(f"--resolution must be from 1e-6 to 90°, not {resolution:g}")
    width = east - west if east >= west else (east - west) % 360
    rows, columns = (int(span / resolution + 1e-9) + 1 for span in (north - south, width))
    columns -= (columns - 1) * resolution > 360 - 1e-9  # the last would be the first again
    if rows * columns > MAX_CELLS:
        raise InputError(f"the grid has {rows * columns:,} cells, and the limit is {MAX_CELLS:,}")
    west -= 360 * (west + width > 360)
    axes = {"lat": south + resolution * np.arange(rows), "lon": west + resolution * np.arange(columns)}
    return {name: np.round(values, 9).astype(float) for name, values in axes.items()}


def warn_if_given(options: Namespace, names: tuple[str, ...], reason: str) -> None:
    for name in names:
        if getattr(options, name, None) is not None:
            warn(f"--{name.replace('_', '-')} is not used {reason}", InputWarning)


def _columns(entries: list[str] | None) -> list[str] | dict[str, str] | None:
    if entries is None:
        return None
    if all("=" in entry for entry in entries):
        return {title: name for title, _, name in (entry.rpartition("=") for entry in entries)}
    return [name for entry in entries for name in (entry.split(",") if "," in entry else entry.split()) if name]


def _places(options: Namespace, notes: Notes) -> xr.Dataset:
    values = {name: getattr(options, name) for name in LINK_OPTIONS if getattr(options, name) is not None}
    table, bbox = getattr(options, "table", None), getattr(options, "bbox", None)
    if (table is None) == (bbox is None):
        raise InputError("give either a link table or --bbox")
    if table is not None:
        warn_if_given(options, ("resolution", "min_elevation"), "with a link table")
        dataset, reading = read_and_describe(table, options.encoding, options.sheet, _columns(options.columns), values)
        notes.add(reading)
        return dataset
    if "frequency" not in values:
        raise InputError("a grid needs --frequency")
    warn_if_given(options, ("encoding", "sheet", "columns"), "with --bbox")
    if "satellite_lon" not in values:
        warn_if_given(options, ("min_elevation",), "without --satellite-lon")
    elif options.min_elevation is not None:
        values["min_elevation"] = options.min_elevation
    axes = _grid_axes(options.bbox, 0.25 if options.resolution is None else options.resolution)
    return tx.grid(lat=axes["lat"], lon=axes["lon"], **values)


def links(options: Namespace, notes: Notes) -> xr.Dataset:
    dataset = _places(options, notes).assign_attrs(models=options.models)
    if options.climate:
        maps = find_maps(options.climate)
        taken = (f"{name.removeprefix('monthly_')} from {data.attrs['source']}" for name, data in maps.items())
        notes.add(f"took {', and '.join(taken)}")
        return tx.climate(dataset, maps=options.climate, rain_rate_method=options.rain_rate_method)
    if options.rain_rate_method == "map":
        return dataset
    return dataset.assign(rain_rate=tx.climate(dataset, rain_rate_method=options.rain_rate_method)["rain_rate"])


def _worker_environment() -> dict[str, int]:
    """Dask makes glibc hand back every freed array, and each new one then costs its page faults again."""
    allocator = {"MALLOC_TRIM_THRESHOLD_": 2**28, "MALLOC_MMAP_THRESHOLD_": 2**25}
    return dask.config.get("distributed.nanny.pre-spawn-environ") | allocator


@contextlib.contextmanager
def cluster(options: Namespace) -> Iterator[None]:
    if options.workers is None and options.scheduler is None:
        with dask.config.set(scheduler=dask.config.get("scheduler", "threads")):  # spares the search for a client
            yield
        return
    from distributed import Client, LocalCluster

    with contextlib.ExitStack() as stack:
        address = options.scheduler
        if address is None:
            if not 1 <= options.workers <= _MOST_WORKERS:
                raise InputError(f"--workers must be from 1 to {_MOST_WORKERS}, not {options.workers}")
            stack.enter_context(dask.config.set({"distributed.nanny.pre-spawn-environ": _worker_environment()}))
            local = LocalCluster(
                n_workers=options.workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,  # a failed task is reported once, by us
            )
            address = stack.enter_context(local)
        try:
            stack.enter_context(Client(address))
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
        yield


def _nearest_cell(run: xr.Dataset, lat: float, lon: float) -> xr.Dataset:
    if not is_grid(run):
        raise InputError("--cell is for a run on a grid; choose among sites with --sites")
    offsets = {"lat": np.abs(run["lat"].values - lat), "lon": np.abs(wrap_longitude(run["lon"].values - lon))}
    for name, offset in offsets.items():
        if not offset.min() <= np.abs(np.diff(run[name].values)).max(initial=1e-6):
            raise InputError(f"({lat:g}, {lon:g}) is outside the run's grid")
    return run.isel({name: offset.argmin() for name, offset in offsets.items()})


def selection(run: xr.Dataset, options: Namespace) -> xr.Dataset:
    """The sites or the cell, and the time window. A window that leaves the run is refused, not cut."""
    axis = regular_axis(run)
    run_end = axis.start + axis.size * axis.step
    start = axis.start if options.start is None else parse_time("--start", options.start)
    end = run_end if options.end is None else parse_time("--end", options.end)
    if options.duration is not None:
        end = start + parse_duration("--duration", options.duration)
    if not axis.start <= start < end <= run_end or axis.first_from(start) == axis.first_from(end):
        raise InputError(
            f"the window must hold samples and lie within the run, {axis.origin} to {axis.times(axis.size)}"
        )
    run = run.isel(time=slice(axis.first_from(start), axis.first_from(end)))
    if options.cell:
        return _nearest_cell(run, *options.cell)
    return choose_sites(run, options.sites) if options.sites else run
