"""`tropo-xr fades`: the fades of a store, a lazy run or a measured log, as traces."""

from argparse import Namespace
from pathlib import Path

import xarray as xr

import tropo_xr as tx

from ..base.durations import parse_duration
from ..base.files import file_stem, refuse_existing, write_csv
from ..base.foreign import netcdf_header, open_foreign
from ..base.glossary import main_series
from ..base.interpretation import interpretations
from ..base.labels import choose_sites, place_dims
from ..base.members import refuse_members
from ..base.series import is_attenuation, names_attenuation
from ..errors import InputError, check_choice
from ..stats.levels import is_level
from ..store.reading import open_if_store
from ..studies.fades import FoundFades
from . import inputs, tables
from .notes import Notes

_RENAME = "if it holds levels, name the column 'level' with --columns"
_USUAL_FADE = 3.0  # dB
_LOG_OPTIONS = ("columns", "sheet", "encoding", "start")


def fades(options: Namespace, notes: Notes) -> None:
    listing = Path(options.output).expanduser() / "fades.csv"
    padding = parse_duration("--padding", options.padding, allow_zero=True)
    refuse_existing(listing, options.overwrite)
    run = inputs.member(_source(options, notes), options)
    if options.sites:
        run = choose_sites(run, options.sites)
    series = _chosen_series(run, options)
    if options.above < 0:
        raise InputError(
            "--above is an attenuation, and cannot be negative; "
            "for a received level, add --clear-sky"
        )
    if place_dims(series):
        refuse_members(series)
    with inputs.cluster(options):
        series = tx.stats.snap(series)
        if options.clear_sky is None:
            _check_is_attenuation(series, notes)
        else:
            series = tx.stats.as_attenuation(series, _clear_sky(series, options, notes))
        events = tx.stats.find_fades(
            series,
            above=options.above,
            peak=options.peak,
            lasting=options.lasting,
            count=options.count,
            below=False,
            gaps=options.gaps,
            progress=not options.quiet,
        )
    notes.add_interpretations(interpretations(run, series, events))
    found = FoundFades(run=run, series=series, fades=events)
    if len(found):
        _write(found, listing, padding, options)
    else:
        tables.say("Found no such fade, and wrote nothing")


def _source(options: Namespace, notes: Notes) -> xr.Dataset:
    """Return the run of a link table, a measured log, one of our stores, or a foreign file."""
    if inputs.asks_for_series(options):
        run = inputs.series(options, notes)
        inputs.warn_of_budget(run, "in a search for fades")
        return run
    is_log = options.table is not None and not inputs.names_a_store(options.table)
    inputs.refuse_synthesis_options(options, but=_LOG_OPTIONS if is_log else ())
    if options.table is None:
        raise InputError("give a store, a measured log, or a link table with --duration")
    if is_log:
        return inputs.log(options)
    if (store := open_if_store(options.table)) is not None:
        return store
    path = Path(options.table).expanduser()
    if path.is_dir() or netcdf_header(path).dims:
        return open_foreign(path)
    return tx.open_dataset(path)  # which says what is wrong


def _chosen_series(run: xr.Dataset, options: Namespace) -> xr.DataArray:
    """Return the series that --variable names, or else a run's main one or a log's only one."""
    names = [str(name) for name, values in run.data_vars.items() if values.ndim]
    name = options.variable or main_series(run)
    if not name:
        if not names:
            raise InputError("the file has no series")
        if len(names) > 1:
            raise InputError(f"choose a series with --variable: {', '.join(names)}")
        name = names[0]
    check_choice("--variable", name, names)
    return run[name]


def _medians(series: xr.DataArray) -> xr.DataArray:
    return tx.stats.exceeded(series, 50, gaps="unknown").reset_coords(drop=True).compute()


def _check_is_attenuation(series: xr.DataArray, notes: Notes) -> None:
    """Refuse a series of levels that has no --clear-sky, and name one that looks like levels."""
    cure = "give its level in clear sky with --clear-sky DB, or --clear-sky median"
    if is_level(series):
        raise InputError(f"{series.name!r} is a level, which falls in a fade; {cure}")
    if not is_attenuation(series) and (usual := float(abs(_medians(series)).max())) > _USUAL_FADE:
        doubt = f"took {series.name!r} as attenuation, though it is usually {usual:g} dB from 0"
        notes.add(f"{doubt}; if it is a level, {cure}")
    elif series.chunks is None and float(series.max()) < 0:
        notes.add(f"{series.name!r} is never above 0; {_RENAME}, and {cure}")


def _clear_sky(levels: xr.DataArray, options: Namespace, notes: Notes) -> xr.DataArray:
    """Return --clear-sky for each site. Say what the median is, or if a given level is far from it."""
    if is_attenuation(levels) and names_attenuation(levels.name):
        raise InputError(
            f"--clear-sky is for a series of levels, and {levels.name!r} is an attenuation; "
            f"leave it out, or {_RENAME}"
        )
    medians = _medians(levels)
    if options.clear_sky == "median":
        listed = ", ".join(f"{level:g}" for level in medians.values.ravel()[:10])
        notes.add(f"took a clear sky of {listed}")
        return medians
    given = xr.full_like(medians, options.clear_sky)
    offset = float(abs(medians - given).max())
    if offset > max(options.above, _USUAL_FADE):
        notes.add(
            f"--clear-sky is {offset:g} dB from the median of {levels.name!r}; "
            "check its sign and its unit"
        )
    return given


def _write(found: FoundFades, listing: Path, padding: int, options: Namespace) -> None:
    """Write each fade's trace beside the listing, then the listing, and print that."""
    suffix = ".csv" if options.format == "csv" else ""
    for trace in found.traces(padding):
        tx.export(
            trace.run,
            listing.with_name(f"{trace.number}_{file_stem(trace.place)}{suffix}"),
            format=options.format,
            variable=str(found.series.name),
            tick=options.tick,
            overwrite=options.overwrite,
        )
    table, is_beyond, seed = found.table(), found.is_beyond_model(), found.run.attrs.get("seed")
    saved = table.assign(seed=seed)
    if is_beyond is not None:
        saved = saved.assign(beyond_model=is_beyond)
    write_csv(saved, listing, overwrite=options.overwrite)
    tables.show_fades(table, is_beyond)
    of_seed = "" if seed is None else f", seed {seed}"
    tables.wrote(f"{len(table)} traces and fades.csv into {options.output}{of_seed}")
