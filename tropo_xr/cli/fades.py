"""`tropo-xr fades`: fades of a store, a lazy run or a measured log, as traces."""

from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import tropo_xr as tx

from ..base.durations import parse_duration
from ..base.files import file_stem, new_file, refuse_existing, spreadsheet_text
from ..base.glossary import main_series
from ..base.labels import choose_sites
from ..base.timeaxis import regular_axis
from ..errors import InputError, check_choice
from ..sites.tables.time_tables import read_log
from ..store.job import NotAStoreError
from . import inputs, tables
from .notes import Notes


def _source(options: Namespace, notes: Notes) -> xr.Dataset:
    if options.duration is not None:
        return inputs.series(options, notes, options.seed)
    inputs.refuse_synthesis_options(options)
    if options.table is None:
        raise InputError("give a store, a measured log, or a link table with --duration")
    if not inputs.names_a_store(options.table):
        return read_log(options.table)
    try:
        return tx.open_dataset(options.table)
    except NotAStoreError:
        return xr.open_dataset(options.table, chunks={})


def _table(found: xr.Dataset, places: list[str]) -> pd.DataFrame:
    return (
        found[["start", "duration", "peak", "peak_time"]]
        .reset_coords(drop=True)
        .to_dataframe()
        .reset_index()
        .assign(site=places)
    )


def fades(options: Namespace, notes: Notes) -> None:
    folder, padding = Path(options.output).expanduser(), parse_duration("--padding", options.padding, allow_zero=True)
    refuse_existing(folder / "fades.csv", options.overwrite)
    run = _source(options, notes)
    run = choose_sites(run, options.sites) if options.sites else run
    names = [str(name) for name, values in run.data_vars.items() if values.ndim]
    name = options.variable or main_series(run) or (names[0] if len(names) == 1 else "")
    if not name:
        raise InputError(f"choose a series with --variable: {', '.join(names)}" if names else "the file has no series")
    check_choice("--variable", name, names)
    if options.above < 0:
        raise InputError("--above is an attenuation, and cannot be negative; take a received level from its usual one")
    series = tx.stats.snap(run[name])
    with inputs.cluster(options):
        limits = {key: getattr(options, key) for key in ("above", "peak", "lasting", "count")}
        found = tx.stats.find_fades(series, **limits, progress=not options.quiet)
    axis, places = regular_axis(series), []
    for _, fade in found.groupby("fade") if found.sizes["fade"] else ():
        place = {dim: fade[dim].item() for dim in series.dims if dim != "time"}
        places.append(" ".join(map(str, place.values())) or name)
        start = int(fade["start"].values[0].view(np.int64))
        window = slice(
            axis.first_from(start - padding), axis.first_from(start + round(fade["duration"].item() * 1e6) + padding)
        )
        trace = run.drop_dims("time", errors="ignore").assign({name: series}).sel(place).isel(time=window)
        stem = f"{fade['fade'].item()}_{file_stem(places[-1])}" + ".csv" * (options.format == "csv")
        tx.export(
            trace, folder / stem, format=options.format, variable=name, tick=options.tick, overwrite=options.overwrite
        )
    if not places:
        return tables.say("Found no such fade, and wrote nothing")
    table = _table(found, places)
    with new_file(folder / "fades.csv", options.overwrite) as draft:
        table.assign(site=table["site"].map(spreadsheet_text), seed=run.attrs.get("seed")).to_csv(draft, index=False)
    tables.show(table.assign(peak=table["peak"].map("{:.2f}".format), duration=table["duration"].map("{:g} s".format)))
    return tables.wrote(
        f"{len(table)} traces and fades.csv into {options.output}"
        + (f", seed {run.attrs['seed']}" if "seed" in run.attrs else "")
    )
