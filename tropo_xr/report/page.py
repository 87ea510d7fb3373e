"""The report of a run, as one HTML file that needs no network and runs no script.

`studies.survey` computes all that it shows. This module turns that into the rows, images and
cautions of the template `page.html`.
"""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..base import defaults
from ..base.durations import SECOND, Duration, describe
from ..base.files import PathLike, new_file, refuse_existing
from ..base.labels import is_grid
from ..base.text import first_few
from ..base.timeaxis import regular_axis
from ..cluster.progress import Report
from ..errors import warns_once
from ..prediction.attenuation import BEYOND, BEYOND_MEANS
from ..service.modcods import STANDARDS
from ..sites.provenance import lacks_p2145
from ..sites.rules.geometry import has_moving_links
from ..stats.periods import RESOLVING_SECONDS
from ..studies import networks
from ..studies.curves import has_fixed_slant_paths, rain_model
from ..studies.members import MEMBER_PERCENT
from ..studies.survey import PERCENT, RunSurvey, SurveyScope, survey_run
from ..synthesis.misfit import describe_misfit
from ..synthesis.options import options_of
from . import curves, day
from .geography import plot_sites
from .tables import refuse_store, table_files, write_tables
from .templates import new_environment, panel_image, wide_images

_Row = dict[str, Any]
_LISTED_SITES = 2000  # in a table
_NAMED_SITES = 6  # in a caution
_LABELLED_SITES = 16  # on the map; of more, only the plotted ones get their names


@warns_once
def write(
    run: xr.Dataset,
    path: PathLike,
    *,
    sites: Sequence[str] | None = None,
    margin: float | None = None,
    overwrite: bool = False,
    acm: Mapping[str, Any] | None = None,
    switch_delay: Duration = defaults.SWITCH_DELAY,
    tables: PathLike | None = None,
    progress: bool | Report = False,
    checkpoint: PathLike | None = None,
) -> None:
    """Describe a run on one self-contained HTML page.

    A run with members gets a section on their spread, and the rest describes the middle one.

    Parameters
    ----------
    run : xarray.Dataset
        A run from `synthesize` or `open_dataset`. A few cells stand for a grid.
    path : str or path-like
        The HTML file to write.
    sites : sequence of str, optional
        The sites to plot. By default there are up to six, from the wettest to the driest.
    margin : float, optional
        A fade margin in dB. It adds each site's availability, and is the margin of the table of
        gateway diversity, which otherwise takes the levels predicted for 1 % and 0.1 %.
    overwrite : bool, default False
        Whether to replace existing files, and the checkpoint of another study.
    acm : mapping, optional
        Keywords of `tx.acm`, for links with a budget. Unless given here, its margin is 0.5 dB.
    switch_delay : str or float, default 30
        The time that a switch between gateways takes, as text or in seconds.
    tables : str or path-like, optional
        Where to save the page's figures as well: a `.nc` file, or a folder for CSV files.
    progress : bool or callable, default False
        Whether to show a progress bar, or a function to call, as for `tx.compute`.
    checkpoint : str or path-like, optional
        A file from which the same call goes on after an interrupt, as for `tx.compute`.

    Returns
    -------
    None

    Examples
    --------
    >>> tx.report.write(run, "report.html", sites=["Paris"], margin=6)
    """
    tables_path = Path(tables).expanduser() if tables else None
    for file in (Path(path).expanduser(), *(table_files(tables_path) if tables_path else ())):
        refuse_store(file)
        refuse_existing(file, overwrite)
    survey = survey_run(
        run,
        sites=sites,
        margin=margin,
        acm=acm,
        switch_delay=switch_delay,
        progress=progress,
        checkpoint=checkpoint,
        overwrite=overwrite,
    )
    template = new_environment().get_template("page.html")
    page = template.render(
        **_facts(survey),
        **_tables(survey),
        **_images(survey),
        members=_members(survey),
        cautions=list(_cautions(survey)),
    )
    with new_file(path, overwrite) as draft:
        draft.write_text(page, encoding="utf-8")
    if tables_path:
        write_tables(survey, tables_path, overwrite)


def _facts(survey: RunSurvey) -> dict[str, Any]:
    """Return what the page's sentences quote, and what decides which of them appear."""
    run, scope, measured = survey.run, survey.scope, survey.measured
    axis, modcods = regular_axis(run), scope.adaptation["modcods"]
    is_standard = isinstance(modcods, str) and modcods in STANDARDS
    return {
        "attrs": run.attrs,
        "name": scope.name,
        "units": run[scope.name].attrs.get("units", ""),
        "length": describe(axis.size * axis.step),
        "step": describe(axis.step),
        "origin": axis.origin.replace("T", " "),
        "grid": (run.sizes.get("lat", 1), run.sizes.get("lon", 1)) if is_grid(run) else None,
        "count": scope.sites.sizes["site"],
        # The models
        "model": rain_model(run),
        "has_rain": "rain" in run,
        "has_models": has_fixed_slant_paths(run),
        "all_move": has_moving_links(run) and bool(run["min_elevation"].notnull().all()),
        "independent": scope.has_independent_sites,
        "fit_error": scope.sites["rain_fit_error"].max().item(),
        # Levels and fades
        "percents": PERCENT,
        "margin": scope.margin,
        "fade": survey.fade,
        "beyond": BEYOND,
        "beyond_means": BEYOND_MEANS,
        "has_level_beyond": bool((measured.levels > survey.limits).any()),
        "has_peak_beyond": bool((measured.deepest.peak > survey.limits).any()),
        # Service and switching
        "throughput_percents": networks.THROUGHPUT_PERCENT,
        "adaptation": scope.adaptation,
        "modcods": modcods.upper() if is_standard else "your MODCODs",
        "directions": measured.service.directions,
        "gateways": scope.gateway_count,
        "gateway_names": first_few(
            scope.sites["site"].values[scope.hops.spares].tolist(), _NAMED_SITES
        ),
        "gateway_kind": "uplinks"
        if scope.hops.spares is scope.hops.gateway_uplinks
        else "downlinks",
        "interpretations": scope.interpretations,
        "delay": f"{scope.delay.taken:g}",
        "hysteresis": networks.HYSTERESIS.get(scope.name),
        "long_outage": networks.LONG_OUTAGE,
        "headroom": networks.HEADROOM,
        "feed_hysteresis": networks.FEED_HYSTERESIS,
    }


# Tables


def _tables(survey: RunSurvey) -> dict[str, list[_Row]]:
    measured = survey.measured
    return {
        "rows": _rows_by_site(_site_table(survey)),
        "availability": _rows_by_site(measured.availability),
        "throughput": _rows_by_site(measured.service.throughput),
        "two_hops": _end_to_end_rows(measured.service.end_to_end),
        "return_link": _end_to_end_rows(measured.service.return_link),
        "time_at_margin": _rows_by_site(survey.time_at_margin),
        "time_in_service": _rows_by_site(survey.time_in_service),
        "networks": _spare_rows(measured.spares),
    }


def _rows_by_site(table: xr.Dataset | None) -> list[_Row]:
    """Return a dict for each listed site, with those variables of a table that vary by site."""
    if table is None:
        return []
    listed = table.isel(site=slice(_LISTED_SITES)).reset_coords()
    columns = {
        str(name): values.transpose("site", ...).values
        for name, values in listed.variables.items()
        if "site" in values.dims
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _site_table(survey: RunSurvey) -> xr.Dataset:
    """Return each site's link, levels and deepest fade."""
    links, deepest = survey.links, survey.measured.deepest
    table = xr.Dataset({"level": survey.measured.levels, "peak": deepest.peak})
    columns = {
        **{key: links[key] for key in ("altitude", "frequency", "elevation", "rain_probability")},
        "limit": survey.limits,
        "lowest": links.get("min_elevation", xr.DataArray(np.nan)),
        "peak_time": deepest.peak_time.dt.strftime("%Y-%m-%d %H:%M"),
    }
    return table.assign(
        {
            name: values.reset_coords(drop=True).broadcast_like(table["site"])
            for name, values in columns.items()
        }
    )


def _end_to_end_rows(table: xr.Dataset | None) -> list[_Row]:
    if table is None:
        return []
    rows = []
    for spares in table["spares"].values:
        for at in range(table.sizes["site"]):
            own = table.sel(spares=spares).isel(site=at).reset_coords()
            row = {str(name): values.values.tolist() for name, values in own.items()}
            rows.append(row | {"is_first": at == 0})
    return rows


def _spare_rows(choices: Iterable[networks.SpareGateways]) -> list[_Row]:
    return [
        {
            "margin_rule": choice.margin_rule,
            "spares": spares,
            "instant": choice.instant["availability"].sel(spares=spares).item(),
            **{str(name): values.item() for name, values in choice.real.sel(spares=spares).items()},
        }
        for choice in choices
        for spares in choice.instant["spares"].values.tolist()
    ]


# Images


def _panels(
    draw: Callable[[Axes, Any], Axes], plots: Iterable[Any], *, is_fitted: bool = False
) -> list[tuple[str, str]]:
    """Return the name of the site, and the image, for each of the plots."""

    def image(plot: Any) -> str:
        return panel_image(lambda ax: draw(ax, plot), is_fitted=is_fitted)

    return [(plot.site, image(plot)) for plot in plots]


def _images(survey: RunSurvey) -> dict[str, object]:
    scope, plots = survey.scope, survey.plots
    labelled = scope.plotted if scope.sites.sizes["site"] > _LABELLED_SITES else None
    return {
        "map": wide_images(lambda ax: plot_sites(scope.sites, named=labelled, ax=ax)),
        "day": wide_images(lambda ax: day.thin_lines(day.draw_day(ax, plots.day))),
        "storms": _panels(day.draw_storm, plots.storms, is_fitted=True),
        "passes": _panels(day.draw_passes, plots.passes),
        "elevations": _panels(day.draw_elevations, plots.passes),
        "hours": _panels(curves.draw_hours, plots.hours),
        "exceedance": _panels(curves.draw_exceedance, plots.exceedance),
        "months": _panels(curves.draw_months, plots.months),
        "durations": _panels(curves.draw_durations, plots.durations),
        "slopes": _panels(curves.draw_slopes, plots.slopes),
        "pairs": [
            (
                f"{pair.first_site} and {pair.second_site}",
                panel_image(functools.partial(curves.draw_pair, data=pair)),
            )
            for pair in plots.pairs
        ],
    }


def _members(survey: RunSurvey) -> dict[str, object] | None:
    """Return the section on the members, or on a changed climate, if the run has either."""
    members, margin = survey.members, survey.scope.margin
    if members is None:
        return None
    if margin is None:
        title = f"dB exceeded for {MEMBER_PERCENT:g} % of the time"
    else:
        title = f"% of the time beyond {margin:g} dB"
    plotted = members.predicted if members.has_own_laws else members.measured
    as_text = "{:.3g}".format
    return {
        "count": max(members.predicted.count, members.measured.count),
        "has_today": members.predicted.today is not None,
        "title": title,
        "is_grid": is_grid(survey.run),
        "is_resolved": members.is_resolved,
        "plot": wide_images(lambda ax: curves.draw_spread(ax, plotted, title)),
        "predicted": members.predicted.table(as_text) if members.has_own_laws else None,
        "series": members.measured.table(as_text),
        "middle": members.middle_name,
    }


# Cautions


def _seldom_rain(scope: SurveyScope) -> Iterator[str]:
    """Yield a caution if it rains too seldom at some sites for the table's highest percentage."""
    run = scope.sites
    if not scope.has_fades or "rain_probability" not in run:
        return
    probability = run["rain_probability"].broadcast_like(run["site"])
    is_dry = (probability > 0) & (probability < max(PERCENT))
    if names := run["site"].values[is_dry.values].tolist():
        yield (
            f"At {first_few(names, _NAMED_SITES)} it rains for under {max(PERCENT):g} % of the time, "
            "so the series has no rain at that percentage, where P.618's curve still has some."
        )


def _cautions(survey: RunSurvey) -> Iterator[str]:
    """Yield each thing that a reader of the report should look out for."""
    scope, measured = survey.scope, survey.measured
    run, levels, delay = scope.sites, measured.levels, scope.delay
    for option in options_of(run):
        yield from option.cautions(run)
    if scope.unseen:
        yield f"Left out, since they never see a satellite: {', '.join(scope.unseen)}."
    if not levels["resolved"].all():
        enough = describe(RESOLVING_SECONDS * SECOND * 100 / min(PERCENT))
        yield (
            "A * marks few storms, or under ten hours of fading. "
            f"Resolving {min(PERCENT):g} % takes {enough}."
        )
    if misfit := describe_misfit(run):
        yield misfit
    yield from _seldom_rain(scope)
    if measured.spares and delay.taken > delay.asked + 1:
        yield (
            f"A switch between gateways takes whole steps, so {delay.taken:g} s here and not "
            f"{delay.asked:g} s, which understates what spares give; use a finer step."
        )
    if "in_view" in levels.coords and (least := levels["in_view"].min().item()) < 99.995:
        yield (
            "Percentages are of the time with a satellite in view, "
            f"which is as little as {least:.2f} %."
        )
    if cause := measured.service.why_no_throughput:
        yield f"There is no throughput, because {cause}."
    if cause := measured.service.why_no_end_to_end:
        yield f"The hops are not joined from end to end, because {cause}."
    yield from (f"{caution}." for caution in measured.service.other_satellites)
    if run.attrs.get("models") != "2025":
        yield (
            "The laws are those of P.618-13 and its time. "
            "The editions in force, with --models 2025, give less cloud."
        )
    elif lacks_p2145(run):
        yield "P.835, P.836 and P.1510 stood in for the maps of P.2145."
    has_seasons = "seasons" in run.attrs or "replay" in run.attrs
    if scope.has_fades and not has_seasons and regular_axis(run).size > 1:
        yield "All months have the same weather; --seasons gives each its own."
    if "filled" in run and (filled := int((run["filled"] == 1).sum())):
        yield f"At {filled:,} of the sites, a hole in a map or a record was filled."
