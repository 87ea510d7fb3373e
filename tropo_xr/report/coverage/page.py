"""`write_coverage`: a coverage study as one HTML file that needs no network."""

import base64
import functools
import hashlib
import re
import warnings
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ...base.durations import Duration, describe
from ...base.files import PathLike, new_file, refuse_existing
from ...base.text import printable
from ...base.timeaxis import regular_axis
from ...cluster.progress import Report
from ...coverage.payload import Payload
from ...errors import InputError, InputWarning, warn
from ...stats.weighting import Weights
from ...studies.coverage import (
    KEPT_FOR,
    ClimateComparison,
    CoverageQuestion,
    CoverageStudy,
    Storms,
    attenuation_name,
    measure_storms,
    rate_name,
    study_coverage,
)
from ...studies.coverage_inputs import acm_keywords, check_cells, check_run, with_parameters
from ..curves import draw_spread
from ..style import COLOURS, SEQUENCE, plain_log
from ..tables import refuse_store
from ..templates import new_environment, wide_images
from . import tables
from .maps import NOT_SERVED, SERVED, SHARES_GRADIENT, MapField, MapFrame

_MAPPED_PERCENTAGES = 2
_SCRIPTS = ("pointer.js", "sorting.js")
_ADVICE = re.compile(r";[^;]*(tx\.|--|=).*")  # is for the page's maker, and not for its reader
_TERMINAL = {
    "figure_of_merit": "a G/T of {:g} dB/K",
    "system_temperature": "{:g} K of noise",
    "symbol_rate": "{:g} MBd",
    "antenna_diameter": "a {:g} m dish",
}


def write_coverage(
    cells: xr.Dataset,
    path: PathLike,
    *,
    target: float | None = None,
    margin: ArrayLike | None = None,
    weights: Weights | None = None,
    weight_units: str | None = None,
    acm: Mapping[str, Any] | None = None,
    run: xr.Dataset | None = None,
    percent: ArrayLike | None = None,
    by: str | None = None,
    orbits: xr.Dataset | None = None,
    handover: str | None = None,
    interval: Duration | None = None,
    overwrite: bool = False,
    progress: bool | Report = False,
) -> None:
    """Write the page of `tropo-xr coverage`: who is served, what storms do, and maps.

    Service goes by the cells' budget, or else by `margin`. With neither, the page has only maps,
    and `target`, `weights` and `run` are refused. Cells with a changed climate or an ensemble get
    a comparison with today, and the rest of the page describes the middle member. The page also
    lists how the regions, the beams and the weights were read, and the warnings of the study.

    Parameters
    ----------
    cells : xarray.Dataset
        An evenly spaced grid from `tx.grid`, or any result that holds one. The editions are those
        of the cells, which `tx.parameters(cells, models="2025")` chooses.
    path : str or path-like
        The HTML file to write. Missing folders are made.
    target : float, optional
        The availability that counts as served, from 50 to 99.999 %. By default 99.7 %.
    margin : float, optional
        The fade margin in dB, for cells without a budget. Of a list, the smallest counts.
    weights : path, table, xarray.DataArray or array, optional
        What is counted, as for `tx.stats.served`: terminals, or a raster. By default the area.
    weight_units : str, optional
        "count", or a density such as "km-2" or "ha-1", as for `tx.stats.served`. The page says
        which was taken, and how much weight was counted and left out.
    acm : dict, optional
        The keywords `modcods`, `margin` (dB) and `implementation_loss` (dB) of `tx.capacity` and
        `tx.acm`, for cells with a budget. By default DVB-S2X with a margin of 0.5 dB, as in the
        command and in `tx.report.write`.
    run : xarray.Dataset, optional
        A field of these cells from `tx.synthesize` or `tx.open_dataset`, which adds what storms
        do. The command makes its own with `step="10min", distribution="exact"`.
    percent : float or list of float, optional
        One or two percentages of the time, for which the attenuation exceeded is mapped. By default
        it is 100 % less the target, or 0.1 % on a page that has only maps.
    by : {None, "month"}, default None
        With "month", the attenuation and the service by `margin` are those of each cell's worst
        month. The service of a budget stays that of the year.
    orbits : xarray.Dataset, optional
        The satellites of moving links, as for `tx.predict`. By default those of `cells` or `run`.
    handover : {"highest", "hold"}, optional
        Which satellite a moving link takes, as for `tx.predict`.
    interval : str, timedelta or float, optional
        The time between handovers, as for `tx.predict`. A number is in seconds.
    overwrite : bool, default False
        Whether to replace a file at `path`. A file that holds series is never replaced.
    progress : bool or callable, default False
        Shows the progress through `run`, as for `tx.compute`.

    Returns
    -------
    None
        The page is at `path`. `tx.stats.served` gives its figures as data.

    Examples
    --------
    >>> cells = tx.grid(region="Belgium", resolution=0.5, frequency=20, satellite_lon=13)
    >>> field = tx.synthesize(cells, "30d", step="10min", seed=1, distribution="exact")
    >>> tx.report.write_coverage(cells, "coverage.html", target=99.7, margin=4, run=field)
    """
    file = Path(path).expanduser()
    refuse_store(file)
    refuse_existing(file, overwrite)
    check_cells(cells)
    with _PageNotes() as notes:
        question = CoverageQuestion.checked(
            target=target,
            margin=margin,
            percent=percent,
            by=by,
            weights=weights,
            weight_units=weight_units,
            acm=acm_keywords(cells, acm),
            sky={"orbits": orbits, "handover": handover, "interval": interval},
        )
        of_service = {
            "target": target,
            "weights": weights,
            "weight_units": weight_units,
            "run": run,
        }
        for name, given in of_service.items():
            if given is not None and not question.defines_service:
                raise InputError(
                    f"{name} needs margin=, or cells with a budget: eirp and figure_of_merit"
                )
        cells = with_parameters(cells, run)
        if run is not None:
            check_run(run, cells, question)
        study, storms = study_coverage(cells, question, remark=notes.add), None
        if run is not None:
            storms = measure_storms(study.of_middle_member(run), question, progress=progress)
    _warn_of_unshown(question)
    save_page(render_page(study, storms, notes.texts()), file, overwrite)


class _PageNotes:
    """The warnings and the remarks of a study, in the order in which they came.

    Within its `with` block it collects warnings, whatever the caller's filters. If the block ends
    well, it passes each on once.
    """

    def __init__(self) -> None:
        self._notes: list[Warning | str] = []
        self._catcher = warnings.catch_warnings()

    def __enter__(self) -> Self:
        self._catcher.__enter__()
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_, **__: self.add(message)
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        self._catcher.__exit__(None, None, None)
        if error_type is None:
            raised = {str(note): type(note) for note in self._notes if isinstance(note, Warning)}
            for message, category in raised.items():
                warn(message, category)

    def add(self, note: Warning | str) -> None:
        self._notes.append(note)

    def texts(self) -> list[str]:
        """Return each remark and each warning for users once, on one line."""
        ours = (note for note in self._notes if isinstance(note, str | UserWarning))
        return list(dict.fromkeys(printable(" ".join(str(note).split())) for note in ours))


def _warn_of_unshown(question: CoverageQuestion) -> None:
    """Name the margins and the percentages that the page has no place for."""
    if question.margins and question.acm is not None:
        warn(
            "margin is not used, since the cells' budget says who is served; "
            "that of ACM is acm={'margin': ...}",
            InputWarning,
        )
    elif len(question.margins) > 1:
        warn(f"only the smallest margin is used, {question.margins[0]:g} dB", InputWarning)
    if len(question.percent) > _MAPPED_PERCENTAGES:
        warn(f"only the {_MAPPED_PERCENTAGES} largest values of percent are mapped", InputWarning)


def save_page(page: str, path: PathLike, overwrite: bool) -> None:
    """Write a page with its line ends as they are, since the hash of its script depends on them."""
    with new_file(path, overwrite) as draft:
        draft.write_text(page, encoding="utf-8", newline="\n")


def render_page(study: CoverageStudy, storms: Storms | None, notes: Sequence[str]) -> str:
    """Return the HTML of a study, with `notes` as the list of what to look out for."""
    coverage, served = study.of_middle_member(study.predictions), study.served
    frame, fields = MapFrame.of(coverage), _map_fields(study, storms)
    files = resources.files(__package__)
    script = "".join(files.joinpath(name).read_text("utf-8") for name in _SCRIPTS)
    payload = Payload.kept_in(coverage)
    by_region = served.by_region if served else None
    unit = tables.rate_unit(coverage)
    environment = new_environment()
    environment.filters |= {"figure": tables.figure, "percentage": tables.percentage}
    return environment.get_template("coverage/page.html").render(
        subject=_subject(study.regions),
        coverage=coverage,
        payload=payload,
        outline_level=_outline_level(payload) if payload else "",
        served=served,
        unit=unit,
        served_tables=tables.served_tables(served) if served else [],
        time=tables.time_percentages(served.time) if served else {},
        period=tables.describe_period(study.question),
        interpretations=study.interpretations,
        shaded=[] if by_region is None else frame.shaded_regions(by_region["served"]),
        colours={"served": SERVED, "not_served": NOT_SERVED, "shares": SHARES_GRADIENT},
        storms=_storm_section(storms, unit) if storms else None,
        change=_change_section(study.comparison, study.question) if study.comparison else None,
        kept_for=KEPT_FOR,
        maps=frame,
        pictures=[frame.picture(field) for field in fields],
        cell_values=frame.cell_values(fields),
        notes=[_ADVICE.sub("", note) for note in notes if note not in study.interpretations],
        terminal=_terminal(coverage),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _outline_level(payload: Payload) -> str:
    """Return how many dB the beams' outlines lie below their peaks, as one number or a range."""
    depths = payload.footprint_depths
    least, most = (f"{round(depth, 1):g}" for depth in (min(depths), max(depths)))
    return least if least == most else f"{least} to {most}"


def _subject(names: list[str]) -> str:
    """Return what the page covers, for its title: up to three regions by name."""
    if 0 < len(names) <= 3:
        return ", ".join(sorted(names))
    return f"{len(names):,} regions" if names else "an area"


def _terminal(coverage: xr.Dataset) -> list[str]:
    """Return a phrase for each property that the terminals of all cells share."""
    alike = [name for name in _TERMINAL if name in coverage and not coverage[name].ndim]
    if "figure_of_merit" in alike and "antenna_diameter" in alike:  # the dish may be the default
        alike.remove("antenna_diameter")
    return [_TERMINAL[name].format(coverage[name].item()) for name in alike]


def _map_fields(study: CoverageStudy, storms: Storms | None) -> list[MapField]:
    coverage, fields = study.of_middle_member(study.predictions), []
    if served := study.served:
        title, cut_off = f"Served for {served.target:g} % of the time", served.is_cut_off
        fields.append(MapField(title, "yes or no", served.is_served, is_yes_or_no=True))
        outage = 100 - served.availability
        fields.append(MapField("Time out of service", "%", outage, is_cut_off=cut_off))
        if name := rate_name(coverage):
            rate, unit = coverage[name].where(~cut_off, 0), tables.rate_unit(coverage)
            fields.append(
                MapField("Mean rate", unit, rate, more_is_better=True, is_cut_off=cut_off)
            )
    for name, title, unit in (("eirp", "EIRP", "dBW"), ("interference", "C/I", "dB")):
        if name in coverage and coverage[name].ndim:
            fields.append(MapField(title, unit, coverage[name], more_is_better=True))
    levels, period = coverage[attenuation_name(coverage)], "the year"
    if "month" in levels.dims:
        levels, period = levels.max("month"), "the worst month"
    if "in_view" in coverage:
        period = f"the time in view in {period}"
    for level in levels.sel(percent=study.question.mapped_percent[:_MAPPED_PERCENTAGES]):
        title = f"Attenuation exceeded for {level['percent'].item():g} % of {period}"
        fields.append(MapField(title, "dB", level))
    if storms:
        fields.append(MapField("Attenuation at the worst moment", "dB", storms.worst_field))
    return fields


def _change_section(comparison: ClimateComparison, question: CoverageQuestion) -> dict[str, object]:
    spreads = tables.spreads(comparison, question)
    first_title, first = spreads[0]
    return {
        "count": first.count,
        "middle": comparison.middle_name,
        "climate": tables.describe_climate(comparison),
        "plot": wide_images(lambda ax: draw_spread(ax, first, first_title)),
        "tables": [(title, spread.table(tables.figure)) for title, spread in spreads],
    }


def _storm_section(storms: Storms, unit: str) -> dict[str, object]:
    out, rate = storms.whole.out, storms.whole.rate
    axis = regular_axis(out.values)
    rows = [storms.whole, storms.groups] if storms.groups else [storms.whole]
    return {
        "table": tables.storm_table(storms, unit),
        "out": out.levels,
        "rate": rate.levels if rate else None,
        "star": tables.stars(out.levels)[-1],
        "is_by_beam": storms.by == "beam",
        "is_short": not all(effects.out.levels["resolved"].all() for effects in rows),
        "plot": wide_images(functools.partial(_draw_storms, storms, unit)),
        "length": describe(axis.size * axis.step),
        "step": describe(axis.step),
        "seed": storms.seed,
    }


def _draw_storms(storms: Storms, unit: str, ax: Axes) -> None:
    """Plot the whole system's rate, or the share that is out, against the percentage of time."""
    out, rate = storms.whole.out, storms.whole.rate
    rarest = max(100 / out.values.size, 0.001)
    percent = np.geomspace(min(rarest, 1), 50, 120)
    if rate is None:
        ax.plot(percent, out.reached_for(percent), color=SEQUENCE[0])
        ax.set(ylabel="% out at once", xlabel="% of the time in which more are out")
    else:
        whole = rate.reached_for(percent)
        ax.plot(percent, whole, color=COLOURS["total"], label="the whole system")
        if storms.by == "beam" and storms.groups and storms.groups.rate:
            at_once = storms.groups.rate.reached_for(percent)
            ax.plot(percent, at_once, "--", color=SEQUENCE[1], label="if all beams faded at once")
            ax.legend(frameon=False, loc="lower right")
        ax.set(ylabel=unit, xlabel="% of the time in which it is lower")
    plain_log(ax, "x")
