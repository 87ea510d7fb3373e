"""One function for each command, which turns its options into calls and prints the result."""

from argparse import Namespace
from importlib import resources
from pathlib import Path

import xarray as xr

import tropo_xr as tx

from ..base import defaults
from ..base.durations import describe
from ..base.files import describe_size, new_file
from ..base.glossary import main_series
from ..base.interpretation import interpretations
from ..base.labels import is_grid
from ..base.text import printable
from ..base.timeaxis import regular_axis
from ..cluster.progress import reporter
from ..errors import InputError
from ..maps import cache
from ..service.link_budget import has_budget
from ..sites.change import has_changed_climate
from ..store.location import Location
from ..store.reading import is_netcdf
from ..store.writing import check_destination
from ..studies import summary
from ..studies.networks import describe_roles
from ..studies.prediction import describe_editions, study_prediction
from . import inputs, tables
from .fades import fades as fades
from .notes import Notes

_SHOWN_SITES = 30


def synth(options: Namespace, notes: Notes) -> None:
    location = Location.parse(options.output, None)
    check_destination(location)
    run = inputs.series(options, notes)
    with inputs.cluster(options):
        with reporter(not options.quiet, "written") as advance:

            def progress(done: int, total: int) -> None:
                notes.show()  # the input has been accepted by now
                advance(done, total)

            tx.write(
                run,
                options.output,
                overwrite=options.overwrite,
                verify=options.verify,
                precision=options.precision,
                progress=progress,
            )
        if options.quiet:
            return
        with tx.open_dataset(options.output) as stored:
            _sum_up(stored, options, seed=run.attrs["seed"])
    _show_fits(run, options)
    size = location.path.stat().st_size if is_netcdf(location) else sum(location.sizes().values())
    axis = regular_axis(run)
    length = f"{describe(axis.size * axis.step)} every {describe(axis.step)}"
    tables.wrote(f"{options.output}: {length}, seed {run.attrs['seed']}, {describe_size(size)}")


def _sum_up(run: xr.Dataset, options: Namespace, seed: int) -> None:
    """Print the levels that a stored run exceeds at its sites, and what to look out for."""
    name = None if is_grid(run) else main_series(run)
    has_members = name is not None and run[name].ndim > 2  # beyond site and time
    if has_members or has_changed_climate(run):
        if name:
            synthesize = inputs.synthesis(options, seed, record=None)
            tables.show_member_levels(name, summary.member_levels(run, name, synthesize))
        return
    if name:
        shown = run.isel(site=slice(_SHOWN_SITES))
        left_out = run.sizes["site"] - shown.sizes["site"]
        tables.show_site_levels(shown, name, summary.site_levels(shown, name), left_out=left_out)
    tables.show_cautions(run)


def _show_fits(run: xr.Dataset, options: Namespace) -> None:
    """Say how closely the run follows each measured curve."""
    for component in inputs.measured(options):
        if options.impairment not in ("total", component):
            continue
        if component == "rain" and options.distribution == "exact":
            tables.say("The rain goes through the measured points.")
        elif (error := summary.largest_fit_error(run, component)) is not None:
            tables.say(
                f"The fitted {component} law is within {error:.1f} % of the measured points."
            )


def predict(options: Namespace, notes: Notes) -> None:
    output = options.output
    if output and not output.lower().endswith((".csv", ".nc", ".zarr")):
        raise InputError(f"the name of {output} must end in .csv, .nc or .zarr")
    is_store = bool(output) and not output.lower().endswith(".csv")
    links = inputs.links(options, notes)
    sky = inputs.sky(options)
    if not options.margin:
        inputs.warn_if_given(options, ("impairment",), "without --margin")
    study = study_prediction(
        links,
        percent=options.percent,
        margin=options.margin,
        impairment=options.impairment or defaults.IMPAIRMENT,
        worst_month=options.worst_month,
        by=options.by,
        acm=inputs.acm(options, links),
        sky=sky,
        with_today=not is_store,
    )
    if study.why_no_service:
        lacking = "mean rate" if "cnr" in study.result else "C/N"
        notes.add(f"there is no {lacking}, because {study.why_no_service}")
    notes.add_interpretations(interpretations(links, study.result))
    notes.add(study.directions)
    notes.add(describe_editions(study.result))
    if not output:
        tables.show_prediction(study)
        return
    if is_store:
        tx.write(study.result, output, overwrite=options.overwrite, verify=options.verify)
    else:
        tables.write_prediction(study, output, options.overwrite)
    tables.wrote(output)


def coverage(options: Namespace, notes: Notes) -> None:
    from .coverage import coverage as run_command  # only now, since it loads matplotlib

    run_command(options, notes)


def report(options: Namespace, notes: Notes) -> None:
    if inputs.asks_for_series(options):
        run = inputs.series(options, notes)
    elif options.table is None or not inputs.names_a_store(options.table):
        raise InputError("give a store (.zarr or .nc), or a link table or --bbox with --duration")
    else:
        inputs.refuse_synthesis_options(options)
        run = tx.open_dataset(options.table)
        if main_series(run) is None:
            raise InputError(f"{options.table} has no series of attenuation, which a report needs")
    acm = inputs.acm(options, run)
    seed = run.attrs.get("seed")
    notes.add_interpretations([*interpretations(run), *describe_roles(run)])
    notes.show()
    with inputs.cluster(options), run:
        tx.report.write(
            run,
            options.output,
            sites=options.sites,
            margin=options.margin,
            overwrite=options.overwrite,
            acm=acm or {},
            switch_delay=options.switch_delay,
            tables=options.tables,
            progress=not options.quiet,
            checkpoint=inputs.checkpoint(options, seed),
        )
    written = " and ".join(filter(None, [options.output, options.tables]))
    tables.wrote(f"{written}, seed {seed}")


def _exported_by_default(run: xr.Dataset) -> str:
    """Return a run's main series or its C/N, or else a prediction's availability."""
    names = ["cnr"] if "time" in run.dims else ["service_availability", "availability"]
    return main_series(run) or next((name for name in names if name in run), "total")


def export(options: Namespace, notes: Notes) -> None:
    with tx.open_dataset(options.run) as run:
        variable = options.variable or _exported_by_default(run)
        chosen = inputs.selection(run, options)
        if variable == "cnr" and "cnr" not in run and has_budget(run):
            chosen = tx.budget(chosen)
        notes.add_interpretations(interpretations(run, chosen))
        paths = tx.export(
            chosen,
            options.output,
            format=options.format,
            variable=variable,
            levels=options.levels,
            tick=options.tick,
            uplinks=options.uplinks,
            overwrite=options.overwrite,
        )
    is_folder = Path(options.output).expanduser().is_dir()
    tables.wrote(f"{len(paths)} files into {options.output}" if is_folder else paths[0])


def maps(options: Namespace, notes: Notes) -> None:
    if options.action == "import":
        tx.maps.import_archive(*options.archive)
    elif options.action == "download":
        tx.maps.download(options.names, mirror=options.mirror)
    tables.show(tx.maps.status().reset_index())
    tables.say(f"The cache is {printable(cache.folder())}")


def example(options: Namespace, notes: Notes) -> None:
    table = resources.files(__package__).joinpath("gateways.csv").read_text(encoding="utf-8")
    if not options.output:
        print(table, end="")
        return
    with new_file(options.output, options.overwrite) as draft:
        draft.write_text(table, encoding="utf-8")
    tables.wrote(options.output)
