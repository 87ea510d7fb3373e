"""From a command's options to the arguments of the public functions.

In order, the parts make tables, links, the keywords for moving links and ACM, a run and its seed,
a cluster, and a selection from a stored run. An option that has no effect is named in a warning.
"""

import contextlib
import functools
import logging
import re
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import dask.threaded
import numpy as np
import shapely
import xarray as xr

import tropo_xr as tx

from ..base import defaults
from ..base.arrays import Floats
from ..base.durations import parse_duration, parse_time
from ..base.geometry import cell_edges
from ..base.glossary import BUDGET, check_values
from ..base.interpretation import interpretations
from ..base.labels import choose_sites, is_grid, place_dims
from ..base.timeaxis import regular_axis
from ..coverage.polygons import cut_at_180, union
from ..coverage.regions import Region, areas_of
from ..errors import InputError, InputWarning, check_choice, suggestion, warn
from ..maps.interpolation import wrap_longitude
from ..records.reader import Climate, find_variables
from ..service.link_budget import has_budget
from ..sites.grids import MAX_CELLS
from ..sites.preparation import as_links
from ..store.reading import open_if_run, stored_seed
from ..tables.sources import TableLike
from ..tables.time_tables import read_log
from .arguments import BUDGET_OPTIONS, LINK_OPTIONS, parser
from .notes import Notes

_WITHOUT_BUDGET = "without a budget: give --eirp and --figure-of-merit, or --clear-sky-cnr"
_MOST_WORKERS = 1024
# These take any number of values, and so swallow a table that is named after them.
_LIST_OPTIONS = (
    "record",
    "region",
    "beams",
    "beams_columns",
    "replay",
    "climate",
    "orbits",
    "walker",
    "variables",
    "columns",
    "track_columns",
    "modcods_columns",
    "measured_columns",
    "sites",
)


def warn_if_given(options: Namespace, names: tuple[str, ...], reason: str) -> None:
    """Warn that each of these options is not used, if it was given. `reason` ends the sentence."""
    for name in names:
        if getattr(options, name, None) is not None:
            warn(f"--{name.replace('_', '-')} is not used {reason}", InputWarning)


# Tables


def _columns(entries: list[str] | None) -> list[str] | dict[str, str] | None:
    """Parse --columns: TITLE=NAME for each column to rename, or else the names of all columns."""
    if entries is None:
        return None
    if all("=" in entry for entry in entries):
        return {title: name for title, _, name in (entry.rpartition("=") for entry in entries)}
    names = []
    for entry in entries:
        names += entry.split(",") if "," in entry else entry.split()
    return [name for name in names if name]


def with_options(options: Namespace, path: str, flag: str) -> TableLike:
    """Return a table other than that of the links, with --encoding and its columns' option `flag`.

    A store, or the name of a standard, is returned as it is.
    """
    columns = _columns(getattr(options, flag))
    encoding = getattr(options, "encoding", None)
    is_text = Path(path).is_file() and Path(path).suffix.lower() not in (".nc", ".xlsx")
    if columns is None and not (encoding and is_text):
        return path
    return tx.table(path, columns=columns, encoding=encoding if is_text else None)


def log(options: Namespace) -> xr.Dataset:
    """Read the command's table as a measured log."""
    source = tx.table(
        options.table,
        columns=_columns(options.columns),
        sheet=options.sheet,
        encoding=options.encoding,
    )
    return read_log(source, options.start)


# Links


def _advice_on_lists(options: Namespace) -> str:
    """Return a hint for a missing table that an option may have swallowed, or ""."""
    for name in _LIST_OPTIONS:
        if len(getattr(options, name, None) or ()) > 1:
            return f"; --{name} takes all the names after it, so put the table first"
    return ""


def _resolution(options: Namespace) -> float:
    return defaults.RESOLUTION if options.resolution is None else options.resolution


def _grid_axes(bbox: list[float], resolution: float) -> dict[str, Floats]:
    """Return the latitudes and longitudes of the cells of --bbox, which may cross 180°."""
    west, south, east, north = bbox
    for name, limits in (("lat", [south, north]), ("lon", [west, east])):
        check_values(name, np.array(limits), locate=lambda _: "--bbox is WEST SOUTH EAST NORTH: ")
    if south > north or east - west > 360:
        raise InputError(
            "--bbox is WEST SOUTH EAST NORTH, with SOUTH below NORTH and at most 360° of longitude"
        )
    if not 1e-6 <= resolution <= 90:
        raise InputError(f"--resolution must be from 1e-6 to 90°, not {resolution:g}")
    width = east - west if east >= west else (east - west) % 360
    rows, columns = (int(span / resolution + 1e-9) + 1 for span in (north - south, width))
    if (columns - 1) * resolution > 360 - 1e-9:  # the last would be the first again
        columns -= 1
    if rows * columns > MAX_CELLS:
        raise InputError(f"the grid has {rows * columns:,} cells, and the limit is {MAX_CELLS:,}")
    if west + width > 360:
        west -= 360
    axes = {
        "lat": south + resolution * np.arange(rows),
        "lon": west + resolution * np.arange(columns),
    }
    return {name: np.round(values, 9).astype(float) for name, values in axes.items()}


def _lattice_region(options: Namespace) -> Region:
    """Return the area that a lattice of beams tiles: --region, --bbox, or what they share."""
    region, bbox = getattr(options, "region", None), getattr(options, "bbox", None)
    if not region and not bbox:
        raise InputError("--beamwidth tiles --region or --bbox; a link table needs --beams")
    if not bbox:
        return options.region
    axes = _grid_axes(bbox, _resolution(options))
    (west, east), (south, north) = (cell_edges(axes[name])[[0, -1]] for name in ("lon", "lat"))
    box = cut_at_180(shapely.box(west, max(south, -90), east, min(north, 90)))
    inside = box & union(areas_of(region, is_whole=True).values()) if region else box
    return (box if inside.is_empty else inside).segmentize(90)  # the grid names what lies outside


def _beams(options: Namespace) -> xr.Dataset | None:
    """Return the beams of --beams, or the lattice of --beamwidth, or None."""
    names = ("eirp", "satellite_lon", "beamwidth", "colours", "pattern", "edge")
    given = {name: getattr(options, name) for name in names if getattr(options, name) is not None}
    if options.beams:
        sources = [with_options(options, path, "beams_columns") for path in options.beams]
        reading = {"levels": options.beam_levels, "group_by": options.group_beams_by}
        return tx.read_beams(sources, **reading, **given)
    warn_if_given(options, ("beams_columns", "beam_levels", "group_beams_by"), "without --beams")
    if options.beamwidth is None:
        warn_if_given(options, ("colours", "pattern", "edge"), "without --beams or --beamwidth")
        return None
    if not {"eirp", "satellite_lon"} <= given.keys():
        raise InputError("a lattice of --beamwidth needs --eirp and --satellite-lon")
    return tx.beams(region=_lattice_region(options), **given)


def _grid(options: Namespace, beams: xr.Dataset | None, values: dict[str, Any]) -> xr.Dataset:
    if "frequency" not in values:
        raise InputError("a grid needs --frequency")
    warn_if_given(options, ("sheet", "columns"), "with a grid")
    if {"elevation", "path_length"} & set(values):
        warn_if_given(options, ("min_elevation",), "with a fixed elevation or length")
    extent: dict[str, Any] = {"resolution": options.resolution}
    if options.bbox:
        extent = _grid_axes(options.bbox, _resolution(options))
    return tx.grid(region=options.region, beams=beams, **extent, **values)


def _places(options: Namespace, notes: Notes) -> xr.Dataset:
    """Return the links of the table or of the grid, before any change of their climate."""
    given = {name: getattr(options, name) for name in (*LINK_OPTIONS, *BUDGET_OPTIONS, "uplink")}
    values = {name: value for name, value in given.items() if value is not None}
    table = getattr(options, "table", None)
    has_area = any(getattr(options, name, None) for name in ("bbox", "region"))
    spans_beams = options.beams and not hasattr(options, "table")
    if (table is not None) == bool(has_area or spans_beams):
        advice = _advice_on_lists(options) if table is None else ""
        raise InputError(f"give either a link table or --bbox or --region{advice}")
    if (beams := _beams(options)) is not None:
        values.pop("eirp", None)
        notes.add_interpretations(interpretations(beams))
    if table is None:
        return _grid(options, beams, values)
    warn_if_given(options, ("resolution",), "with a link table")
    layout = {"encoding": options.encoding, "sheet": options.sheet}
    return tx.read_links(table, columns=_columns(options.columns), beams=beams, **layout, **values)


def _record(entries: list[str]) -> Climate:
    """Parse a list of climate files, in which MEMBER=FILE gives each member its own."""
    named = [re.fullmatch(r"([^=/]+)=(.+)", entry) for entry in entries]
    pairs = [found.groups() for found in named if found and not Path(found[0]).exists()]
    if not pairs:
        return entries
    if len(pairs) < len(entries):
        raise InputError("give every file of an ensemble as MEMBER=FILE, or none")
    return {name: [file for own, file in pairs if own == name] for name, _ in pairs}


def _say_what_was_taken(record: Climate, notes: Notes) -> None:
    first, *others = find_variables(record).values()
    taken = (
        f"{name.removeprefix('monthly_')} from {variable.title}" for name, variable in first.items()
    )
    lead = f"found {len(others) + 1} members; the first has" if others else "took"
    notes.add(f"{lead} {', and '.join(taken)}")


def _change(options: Namespace) -> dict[str, Any]:
    """Return the keywords of `climate` for a change. Without --period, --baseline is for --record."""
    is_for_record = getattr(options, "record", None) and options.period is None
    keywords = {"period": options.period, "baseline": None if is_for_record else options.baseline}
    if options.lapse_rate is not None:
        keywords["lapse_rate"] = None if options.lapse_rate == "none" else options.lapse_rate
    return {name: value for name, value in keywords.items() if value or name == "lapse_rate"}


def links(options: Namespace, notes: Notes) -> xr.Dataset:
    """Return the links that the options describe, with their models and their climate."""
    dataset = _places(options, notes).assign_attrs(models=options.models)
    notes.add_interpretations(interpretations(dataset))
    record = options.climate and _record(options.climate)
    if record:
        _say_what_was_taken(record, notes)
    if record or _change(options):
        method = options.rain_rate_method
        return tx.climate(dataset, maps=record, rain_rate_method=method, **_change(options))
    if options.rain_rate_method == defaults.RAIN_RATE_METHOD:
        return dataset
    climate = tx.climate(dataset, rain_rate_method=options.rain_rate_method)
    return dataset.assign(rain_rate=climate["rain_rate"])


# Moving links and ACM


def _shell(text: str) -> xr.Dataset:
    """Parse one shell of --walker."""
    found = re.fullmatch(
        r"(?:(delta|star):)?(\d+\.?\d*):(\d+)/(\d+)(?:/(\d+))?@(\d+\.?\d*)", text.lower()
    )
    if not found:
        raise InputError(
            f"--walker {text!r} must be INCLINATION:SATELLITES/PLANES/PHASING@KM, "
            "as in 53:1584/72/39@550"
        )
    pattern, inclination, satellites, planes, phasing, altitude = found.groups()
    return tx.walker(
        altitude=float(altitude),
        inclination=float(inclination),
        satellites=int(satellites),
        planes=int(planes),
        phasing=int(phasing or 0),
        pattern=pattern or "delta",
    )


def sky(options: Namespace) -> dict[str, Any]:
    """Return the keywords for moving links."""
    orbits = None
    if options.orbits:
        orbits = tx.read_orbits(options.orbits, drag=not options.no_drag)
    else:
        warn_if_given(options, ("no_drag",), "without --orbits")
    if options.walker:
        orbits = xr.concat([_shell(text) for text in dict.fromkeys(options.walker)], "satellite")
    return {"orbits": orbits, "handover": options.handover, "interval": options.interval}


def warn_of_budget(links: xr.Dataset, reason: str) -> None:
    """Warn that the links' budget is not used, if they have any part of one."""
    given = as_links(links).variables  # the series `distance` of a moving run was not given
    if names := [name for name in BUDGET if name in given]:
        verb = "is" if len(names) == 1 else "are"
        warn(f"the given {', '.join(names)} {verb} not used {reason}", InputWarning)


def acm(options: Namespace, links: xr.Dataset) -> dict[str, Any] | None:
    """Return the keywords for ACM, or None if the links have no budget."""
    if not has_budget(links):
        warn_if_given(
            options,
            ("modcods", "modcods_columns", "acm_margin", "implementation_loss"),
            _WITHOUT_BUDGET,
        )
        warn_of_budget(links, _WITHOUT_BUDGET)
        return None
    if options.modcods is None:
        warn_if_given(options, ("modcods_columns",), "without --modcods")
    modcods: TableLike = defaults.MODCODS
    if options.modcods:
        modcods = with_options(options, options.modcods, "modcods_columns")
    return {
        "modcods": modcods,
        "margin": defaults.ACM_MARGIN if options.acm_margin is None else options.acm_margin,
        "implementation_loss": options.implementation_loss or 0,
    }


# Runs


def asks_for_series(options: Namespace) -> bool:
    lengths = options.duration, options.end, options.replay, options.track
    return any(given is not None for given in lengths)


def measured(options: Namespace) -> dict[str, TableLike]:
    """Return the table of each component that has a measured curve."""
    paths = {part: getattr(options, f"measured_{part}") for part in ("rain", "cloud", "vapour")}
    return {
        part: with_options(options, path, "measured_columns")
        for part, path in paths.items()
        if path
    }


def checkpoint(options: Namespace, seed: object) -> Path | None:
    """Return the file from which an interrupted report goes on. Its name keeps the run's seed."""
    page = Path(options.output).expanduser()
    return page.with_name(f"{page.name}.seed-{seed}.checkpoint") if str(seed).isdigit() else None


def _checkpointed_seed(page: Path) -> int | None:
    """Return the seed in the name of a page's latest `checkpoint`, if it has any."""
    pattern = re.compile(re.escape(page.name) + r"\.seed-(\d+)\.checkpoint")
    files = sorted(page.parent.glob("*.checkpoint"), key=lambda file: -file.stat().st_mtime)
    return next((int(found[1]) for file in files if (found := pattern.fullmatch(file.name))), None)


def _seed(options: Namespace, notes: Notes) -> int | None:
    """Return --seed, or else the seed of the work that the command goes on with, or None for a new one.

    `report` goes on from its checkpoint, and `synth` with its store, unless that is finished and
    is to be overwritten. `fades` leaves nothing to go on from.
    """
    if options.seed is not None or options.command == "fades":
        return options.seed
    if options.command == "report":
        return _checkpointed_seed(Path(options.output).expanduser())
    replaces = options.overwrite and not options.verify
    seed = stored_seed(options.output, unfinished_only=replaces)
    if seed is None and replaces:
        earlier = stored_seed(options.output, unfinished_only=False)
        if earlier is not None:
            notes.add(
                f"drew a new seed; --seed {earlier} keeps the weather of the store that is replaced"
            )
    return seed


def series(options: Namespace, notes: Notes) -> xr.Dataset:
    """Return the lazy run that the options describe."""
    seed = _seed(options, notes)
    dataset = links(options, notes)
    curves = measured(options)
    if options.record and open_if_run(options.record) is None:
        _say_what_was_taken(_record(options.record), notes)
    if not curves:
        warn_if_given(options, ("measured_columns",), "without a measured curve")
    if options.track is None:
        warn_if_given(options, ("track_columns",), "without --track")
    if curves:
        dataset = tx.parameters(dataset, edition=options.edition, measured=curves)
    run = synthesis(options, seed, options.record)(dataset)
    notes.add_interpretations(interpretations(dataset, run))
    return run


def synthesis(
    options: Namespace, seed: int | None, record: list[str] | None
) -> Callable[[xr.Dataset], xr.Dataset]:
    """Return `synthesize` with all its options set, as a function of the links.

    If `record` is None though --record was given, the run has the seasons of its links.
    """
    variables = options.variables
    if variables:
        variables = [name for entry in variables for name in entry.split(",") if name]
    plain = ("duration", "step", "start", "end", "impairment", "edition", "distribution")
    return functools.partial(
        tx.synthesize,
        seed=seed,
        variables=variables,
        seasons=_record(record) if record else bool(options.record or options.seasons),
        baseline=options.baseline if record and options.period is None else None,
        track=options.track and with_options(options, options.track, "track_columns"),
        replay=options.replay,
        trust=options.trust,
        **sky(options),
        **{key: getattr(options, key) for key in plain},
    )


def names_a_store(path: str) -> bool:
    return path.lower().rstrip("/").endswith((".zarr", ".nc", ".nc4"))


def refuse_synthesis_options(options: Namespace, but: tuple[str, ...] = ()) -> None:
    """Refuse the options that describe a new run, other than `but`, where the series exist already."""
    unset = vars(parser().parse_args(["synth", "--duration=1", "--output=1"]))
    shared = (
        "command",
        "table",
        "duration",
        "output",
        "overwrite",
        "quiet",
        "workers",
        "scheduler",
    )
    for name, default in unset.items():
        if name not in (*shared, *but) and getattr(options, name, default) != default:
            flag = "downlink" if name == "uplink" and not options.uplink else name.replace("_", "-")
            raise InputError(f"--{flag} is for a link table, which needs --duration too")


# Where to compute


def _worker_environment() -> dict[str, int]:
    """Return settings that let workers keep freed memory.

    Dask makes glibc hand back every freed array, and each new one then costs its page faults again.
    """
    allocator = {"MALLOC_TRIM_THRESHOLD_": 2**28, "MALLOC_MMAP_THRESHOLD_": 2**25}
    return dask.config.get("distributed.nanny.pre-spawn-environ") | allocator


@contextlib.contextmanager
def cluster(options: Namespace) -> Iterator[None]:
    """Compute on the processes of --workers or --scheduler, or else on threads."""
    if options.workers is None and options.scheduler is None:
        # A function, unlike its name, spares the search for a client.
        with dask.config.set(scheduler=dask.config.get("scheduler", dask.threaded.get)):
            yield
        return
    from distributed import Client, LocalCluster

    with contextlib.ExitStack() as stack:
        address = options.scheduler
        if address is None:
            if not 1 <= options.workers <= _MOST_WORKERS:
                raise InputError(
                    f"--workers must be from 1 to {_MOST_WORKERS}, not {options.workers}"
                )
            stack.enter_context(
                dask.config.set({"distributed.nanny.pre-spawn-environ": _worker_environment()})
            )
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


# Parts of a run


def _nearest_cell(run: xr.Dataset, lat: float, lon: float) -> xr.Dataset:
    if not is_grid(run):
        raise InputError("--cell is for a run on a grid; choose among sites with --sites")
    offsets = {
        "lat": np.abs(run["lat"].values - lat),
        "lon": np.abs(wrap_longitude(run["lon"].values - lon)),
    }
    for name, offset in offsets.items():
        if not offset.min() <= np.abs(np.diff(run[name].values)).max(initial=1e-6):
            raise InputError(f"({lat:g}, {lon:g}) is outside the run's grid")
    return run.isel({name: offset.argmin() for name, offset in offsets.items()})


def _position_of(name: str, labels: xr.DataArray) -> int:
    """Return the position of the label that is typed as `name`."""
    is_numeric = labels.dtype.kind in "iuf"
    names = [f"{label:g}" if is_numeric else str(label) for label in labels.values.tolist()]
    if is_numeric:
        name = name.removesuffix(".0")
    check_choice(f"the {labels.name}", name, names)
    return names.index(name)


def member(run: xr.Dataset, options: Namespace) -> xr.Dataset:
    """Return the member that --member names, or the whole run without that option."""
    further = [str(dim) for dim in run.dims if dim not in ("time", *place_dims(run))]
    for choice in options.member or ():
        dim, _, name = choice.partition("=")
        if not name or dim not in further:
            hint = suggestion(dim, further)
            raise InputError(f"--member {choice!r} must be DIMENSION=NAME, as in model=A{hint}")
        run = run.isel({dim: _position_of(name, run[dim])})
        further.remove(dim)
    return run


def selection(run: xr.Dataset, options: Namespace) -> xr.Dataset:
    """Return the member, the sites or the cell, and the time window that the options name."""
    run = member(run, options)
    if "time" in run.dims:
        run = _window(run, options)
    else:
        warn_if_given(options, ("start", "duration", "end"), "for a store without series")
    if options.cell:
        return _nearest_cell(run, *options.cell)
    return choose_sites(run, options.sites) if options.sites else run


def _window(run: xr.Dataset, options: Namespace) -> xr.Dataset:
    """Return the samples from --start to --end. A window that leaves the run is refused, not cut."""
    axis = regular_axis(run)
    run_end = axis.start + axis.size * axis.step
    start = axis.start if options.start is None else parse_time("--start", options.start)
    end = run_end if options.end is None else parse_time("--end", options.end)
    if options.duration is not None:
        end = start + parse_duration("--duration", options.duration)
    if not axis.start <= start < end <= run_end or axis.first_from(start) == axis.first_from(end):
        raise InputError(
            "the window must hold samples and lie within the run, "
            f"{axis.origin} to {axis.times(axis.size)}"
        )
    return run.isel(time=slice(axis.first_from(start), axis.first_from(end)))
