"""`tropo-xr coverage`: turns the options into a coverage study, and prints and writes its results."""

from argparse import Namespace
from pathlib import Path

import xarray as xr

import tropo_xr as tx

from ..base import defaults
from ..base.files import new_file, refuse_existing
from ..base.text import printable
from ..errors import InputError
from ..report import geography
from ..report.coverage import tables as texts
from ..report.coverage.page import render_page, save_page
from ..store.location import Location
from ..store.writing import check_destination
from ..studies.coverage import (
    CoverageQuestion,
    CoverageStudy,
    Storms,
    measure_storms,
    storm_variables,
    study_coverage,
)
from . import inputs, tables
from .notes import Notes

_SHOWN_ROWS = 40


def coverage(options: Namespace, notes: Notes) -> None:
    """Run the command."""
    _check_outputs(options)
    if options.weights is None:
        inputs.warn_if_given(options, ("weights_columns", "weight_units"), "without --weights")
    with inputs.cluster(options):
        cells = tx.parameters(inputs.links(options, notes))
        question = _question(options, cells)
        study = study_coverage(cells, question, remark=notes.add)
        storms = _storms(options, study.of_middle_member(cells), question)
    notes.add_interpretations(study.interpretations)
    _show(study, storms)
    _write(options, study, storms, notes)


def _is_page(output: str | None) -> bool:
    return str(output).lower().endswith((".html", ".htm"))


def _picture_path(options: Namespace) -> Path | None:
    """Return where the picture goes: to --png, or beside a store, or nowhere."""
    if options.png:
        return Path(options.png).expanduser()
    if options.output is None or _is_page(options.output):
        return None
    is_local = Location.parse(options.output, None).is_local
    beside = Path(options.output) if is_local else Path(Path(options.output).name)
    return beside.expanduser().with_suffix(".png")


def _check_outputs(options: Namespace) -> None:
    if _is_page(options.output):
        refuse_existing(Path(options.output).expanduser(), options.overwrite)
    elif options.output is not None:
        if not options.output.lower().rstrip("/").endswith((".zarr", ".nc", ".nc4")):
            raise InputError(
                f"the name of {options.output} must end in .zarr, .nc or .html; "
                "tropo-xr export makes GIS files from a store"
            )
        check_destination(Location.parse(options.output, None))
    if picture := _picture_path(options):
        refuse_existing(picture, options.overwrite)


def _question(options: Namespace, cells: xr.Dataset) -> CoverageQuestion:
    acm = inputs.acm(options, cells)
    asked = [name for name in ("weights", "target", "duration") if getattr(options, name)]
    if not acm and not options.margin and (asked or not (options.output or options.png)):
        wanting = f"--{asked[0]}" if asked else "the table of who is served"
        raise InputError(f"{wanting} needs --margin, or a budget with --eirp and --figure-of-merit")
    weights = None
    if options.weights:
        weights = inputs.with_options(options, options.weights, "weights_columns")
    # A store keeps one layout whatever the target, and only a page's map follows that.
    usual_percent = None if _is_page(options.output) else defaults.COVERAGE_PERCENT
    return CoverageQuestion.checked(
        target=options.target,
        margin=options.margin,
        percent=options.percent or usual_percent,
        by=options.by,
        weights=weights,
        weight_units=options.weight_units if options.weights else None,
        acm=acm,
        sky=inputs.sky(options),
    )


def _storms(options: Namespace, cells: xr.Dataset, question: CoverageQuestion) -> Storms | None:
    if options.duration is None:
        inputs.warn_if_given(options, ("step", "seed"), "without --duration")
        return None
    run = tx.synthesize(
        cells,
        options.duration,
        step=options.step or defaults.COVERAGE_STEP,
        seed=options.seed,
        variables=storm_variables(cells, question),
        distribution="exact",
        **question.sky,
    )
    return measure_storms(run, question, progress=not options.quiet)


def _show(study: CoverageStudy, storms: Storms | None) -> None:
    if comparison := study.comparison:
        if climate := texts.describe_climate(comparison):
            tables.say(printable(climate))
        for title, spread in texts.spreads(comparison, study.question):
            tables.say(title)
            tables.show(spread.table(texts.figure)[:_SHOWN_ROWS])
        if comparison.middle:
            tables.say(f"\nAll else is of the middle member: {printable(comparison.middle_name)}")
    served = study.served
    if served is None:
        return
    frames = texts.served_tables(served)
    if storms:
        frames.append(texts.storm_table(storms, texts.rate_unit(served.whole)))
    for frame in frames:
        tables.show(frame[:_SHOWN_ROWS])
        if len(frame) > _SHOWN_ROWS:
            tables.say(f"and {len(frame) - _SHOWN_ROWS:,} more, which an .html output lists")
        tables.say("")
    if served.margin is not None:
        tables.say(f"Service is with a margin of {served.margin:g} dB.")
    if period := texts.describe_period(study.question):
        tables.say(period)
    shares = (f"{share} % {title}" for title, share in texts.time_percentages(served.time).items())
    tables.say(f"The time, as a mean over the {served.counted}: {', '.join(shares)}.")
    if served.unreached:
        tables.say(f"No beam reaches {texts.percentage(served.unreached)} % of the whole.")
    if storms:
        tables.say(f"The storms are those of seed {storms.seed}; * rests on only a few.")


def _write(options: Namespace, study: CoverageStudy, storms: Storms | None, notes: Notes) -> None:
    output, overwrite = options.output, options.overwrite
    if _is_page(output):
        save_page(render_page(study, storms, notes.texts()), output, overwrite)
    elif output:
        if storms:
            notes.add(
                "the store has the cells' predictions; the storms' table goes into an .html page"
            )
        tx.write(study.predictions, output, overwrite=overwrite, verify=options.verify)
    if picture := _picture_path(options):
        figure = geography.coverage_figure(study.of_middle_member(study.predictions))
        with new_file(picture, overwrite) as draft:
            figure.savefig(draft, format="png", dpi=130)
    if written := [path for path in (output, picture) if path]:
        tables.wrote(*written)
