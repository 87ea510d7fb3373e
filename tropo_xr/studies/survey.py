"""The survey of a run: all that its report shows, as data.

`survey_run` chooses the sites (`selection`), builds every statistic lazily (`curves`, `days`,
`networks` and `members`), and computes them together in one pass over the series. It then puts
each plotted site's statistics beside the models.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from .. import stats
from ..base import defaults
from ..base.durations import Duration
from ..base.files import PathLike
from ..base.interpretation import interpretations
from ..base.labels import choose_sites
from ..base.timeaxis import regular_axis
from ..cluster.progress import Report
from ..cluster.study import compute, discard_other_study
from ..prediction.attenuation import deepest_modelled
from ..service.link_budget import has_budget
from ..sites.preparation import prepare_geometry
from ..sites.rules.geometry import has_moving_links
from ..sites.seals import warn_of_stale_results
from ..synthesis.methods import METHODS
from ..synthesis.replay.kept import keeps_a_record
from ..synthesis.run import narrowed
from . import curves, days, networks, selection
from .hops import NetworkHops
from .members import MemberComparison, MemberSpreads
from .selection import FADING

_Plot = TypeVar("_Plot")

PERCENT = [1, 0.1, 0.01]  # of the time, in the table of levels
_PLOTTED_SITES, _PLOTTED_PAIRS, _PLOTTED_MOVING_SITES = 6, 3, 3
_ADAPTATION = {
    "modcods": defaults.MODCODS,
    "margin": defaults.ACM_MARGIN,
    "delay": 0,
    "implementation_loss": 0,
}


@dataclass(frozen=True)
class SurveyScope:
    """What a survey looks at, with every default filled in."""

    sites: xr.Dataset  # the run on (site, time), without the sites that are `unseen`
    name: str  # of its main series
    unseen: list[str]  # the sites that never see a satellite
    plotted: list[str]
    pairs: list[list[str]]
    margin: float | None  # dB
    adaptation: Mapping[str, Any]  # keywords of `acm`
    delay: networks.SwitchDelay
    hops: NetworkHops

    @property
    def has_fades(self) -> bool:
        return self.name in FADING

    @property
    def gateway_count(self) -> int:
        return len(self.hops.spares)

    @property
    def interpretations(self) -> list[str]:
        """What was chosen where the input left a choice, by the run's readers or by the survey."""
        return [*interpretations(self.sites), *networks.describe_roles(self.sites)]

    @property
    def has_independent_sites(self) -> bool:
        """Whether the run's method has no law of distance, as in P.1853-1."""
        method = METHODS[self.sites.attrs["edition"]][self.sites.attrs["impairment"]]
        return not any(process.law for process in method.processes.values())


@dataclass(frozen=True)
class DeepestFades:
    """Each site's deepest fade. A site without a fade has NaN and NaT."""

    peak: xr.DataArray  # dB
    peak_time: xr.DataArray


@dataclass(frozen=True)
class RunStatistics:
    """All that is measured in the pass over the series. What does not apply is None or empty."""

    # Of all sites
    levels: xr.DataArray  # exceeded for PERCENT
    deepest: DeepestFades
    availability: xr.Dataset | None
    outage: xr.DataArray | None  # at the margin, with the share of gaps
    spares: list[networks.SpareGateways]
    service: networks.ServiceTables
    # Of the plotted sites and pairs
    candidates: xr.Dataset  # for the fade that is shown
    exceedance: Mapping[str, xr.DataArray]  # by series
    durations: xr.Dataset | None
    slopes: xr.Dataset | None
    months: xr.Dataset | None
    hours: xr.Dataset | None
    pairs: list[curves.PairOutage]
    # Of all members
    members: xr.DataArray | None = None


@dataclass(frozen=True)
class SurveyPlots:
    """The data of the plots. Each list has an entry for each plotted site or pair that has one."""

    day: days.SiteDay
    exceedance: list[curves.ExceedanceCurves]
    durations: list[curves.FadeCurves]
    slopes: list[curves.FadeCurves]
    months: list[curves.MonthlyOutage]
    hours: list[days.DailyCycle]
    storms: list[days.StormDay]
    passes: list[days.LinkPasses]
    pairs: list[curves.PairCurves]


@dataclass(frozen=True)
class RunSurvey:
    """All that the report of a run shows."""

    run: xr.Dataset  # as it was given, or its middle member
    scope: SurveyScope
    links: xr.Dataset  # the scope's sites, with all that they lacked worked out
    limits: xr.DataArray  # each site's deepest level within the model's range in dB, or NaN
    measured: RunStatistics
    fade: days.ShownFade | None  # that of `plots.day`; without one, that is the first day
    plots: SurveyPlots
    members: MemberSpreads | None

    @property
    def time_at_margin(self) -> xr.Dataset | None:
        """Each site's shares of all time in percent, if it is served within the margin."""
        outage = self.measured.outage
        return None if outage is None else curves.time_shares(self.scope.sites, outage)

    @property
    def time_in_service(self) -> xr.Dataset | None:
        """The same, if it is served while a MODCOD closes the link."""
        if (service := self.measured.service.throughput) is None:
            return None
        known = 1 - service["unknown"] / 100  # the time of which the other two are percentages
        return service[["faded", "unknown"]].assign(
            served=known * service["availability"], out_of_view=known * (100 - service["in_view"])
        )


def survey_run(
    run: xr.Dataset,
    *,
    sites: Sequence[str] | None = None,
    margin: float | None = None,
    acm: Mapping[str, Any] | None = None,
    switch_delay: Duration = defaults.SWITCH_DELAY,
    progress: bool | Report = False,
    checkpoint: PathLike | None = None,
    overwrite: bool = False,
) -> RunSurvey:
    """Measure all that the report shows. The arguments are those of `tx.report.write`.

    Of a run with members, the survey has their spread, and otherwise describes the middle one.
    """
    members = MemberComparison.of(run, margin)
    described = run.isel(members.middle) if members else run
    name = selection.series_name(described)
    warn_of_stale_results(run, with_cnr=False)
    delay = networks.SwitchDelay.of(switch_delay, described)

    in_view, unseen = selection.sites_in_view(selection.as_sites(described))
    links = _without_series(in_view)
    chosen = choose_sites(links, sites or selection.wet_to_dry(links, _PLOTTED_SITES))
    pairs = selection.closest_pairs(chosen if sites else links, _PLOTTED_PAIRS)
    scope = SurveyScope(
        sites=in_view,
        name=name,
        unseen=unseen,
        plotted=list(chosen["site"].values),
        pairs=pairs if name in FADING else [],
        margin=margin,
        adaptation=_ADAPTATION | dict(acm or {}),
        delay=delay,
        hops=NetworkHops.of(in_view),
    )

    lazy = replace(_measure(scope), members=members.measure() if members else None)
    if overwrite and checkpoint is not None:
        discard_other_study(lazy, checkpoint)
    (measured,) = compute(lazy, progress=progress, checkpoint=checkpoint)
    if measured.months is not None:
        measured = replace(measured, months=curves.by_calendar_month(in_view, measured.months))

    limits = _limits(scope)
    fade = days.choose_fade(measured.candidates, limits)
    return RunSurvey(
        run=described,
        scope=scope,
        links=prepare_geometry(in_view),
        limits=limits,
        measured=measured,
        fade=fade,
        plots=_compare(scope, measured, fade),
        members=members.spreads(measured.members) if members else None,
    )


def _without_series(run: xr.Dataset) -> xr.Dataset:
    """Cut a run short for work on its links, since choosing a site takes a task for each chunk."""
    needs_dates = has_moving_links(run) or keeps_a_record(run)
    return run if needs_dates else run.isel(time=slice(2))


def _with_needed_series(scope: SurveyScope) -> xr.Dataset:
    """Spare a lazy run the making of series that no statistic reads."""
    if "scintillation" not in scope.sites:
        return scope.sites
    needed = {scope.name, "rain"}
    if has_budget(scope.sites):
        needed |= {"scintillation", "elevation", "distance", "serving"}
    return narrowed(scope.sites, needed)


def _predicted_level(levels: xr.DataArray, percent: float, run: xr.Dataset) -> xr.DataArray:
    """Return the level predicted for a percentage of the time at the sites of `run`."""
    return levels["predicted"].sel(percent=percent, site=run["site"].values).reset_coords(drop=True)


def _measure_spares(
    scope: SurveyScope, gateways: xr.Dataset, levels: xr.DataArray
) -> list[networks.SpareGateways]:
    """Try spares at the given margin, or else at the levels predicted for 1 % and 0.1 %."""
    if not scope.has_fades or gateways.sizes["site"] < 2:
        return []
    margins: dict[str, float | xr.DataArray]
    if scope.margin is not None:
        margins = {f"{scope.margin:g} dB": scope.margin}
    else:
        margins = {
            f"each site's prediction for {percent:g} %": _predicted_level(levels, percent, gateways)
            for percent in PERCENT[:2]
        }
    return networks.measure_spares(gateways, scope.name, margins, scope.delay)


def _measure(scope: SurveyScope) -> RunStatistics:
    """Build every statistic lazily."""
    run, name, margin = _with_needed_series(scope), scope.name, scope.margin
    plotted = choose_sites(run, scope.plotted)

    percent = curves.curve_percent(run)
    levels = curves.measure_levels(run, name, np.union1d(percent, PERCENT))
    exceedance = {name: levels.sel(percent=percent, site=scope.plotted)}
    if name == "total" and "rain" in run:
        exceedance["rain"] = curves.measure_levels(plotted, "rain", percent)

    floor: xr.DataArray | float = 0  # only fades above it are searched, so a high one is cheap
    durations = slopes = availability = outage = months = hours = None
    service = networks.ServiceTables()
    if scope.has_fades:
        thresholds = curves.fade_thresholds(run)
        floor = thresholds.isel(level=0, drop=True)
        durations = curves.measure_durations(plotted, thresholds.sel(site=scope.plotted))
        if curves.resolves_slopes(run):
            slopes = curves.measure_slopes(plotted, thresholds.sel(site=scope.plotted))
        if margin is not None:
            availability = curves.measure_availability(run, margin)
            outage = curves.measure_outage_and_gaps(run, margin)
        if "seasons" in run.attrs:
            level = _predicted_level(levels, 0.1, plotted)
            level = level if margin is None else xr.full_like(level, margin)
            months = curves.measure_months(plotted, level)
        if keeps_a_record(run):
            hours = days.measure_hours(plotted, _predicted_level(levels, 1, plotted))
        if has_budget(run):
            service = networks.measure_service(
                run,
                scope.hops,
                preferred=scope.plotted,
                adaptation=scope.adaptation,
                delay=scope.delay,
            )

    deepest = stats.deepest_events(run[name], floor, count=1).isel(rank=0)
    return RunStatistics(
        levels=levels.sel(percent=PERCENT),
        deepest=DeepestFades(peak=deepest["peak"], peak_time=deepest["peak_time"]),
        availability=availability,
        outage=outage,
        spares=_measure_spares(scope, run.isel(site=scope.hops.spares), levels),
        service=service,
        candidates=days.measure_candidates(plotted[name], floor),
        exceedance=exceedance,
        durations=durations,
        slopes=slopes,
        months=months,
        hours=hours,
        pairs=[curves.measure_pair(run.sel(site=pair)) for pair in scope.pairs],
    )


def _limits(scope: SurveyScope) -> xr.DataArray:
    """Return each site's deepest level within the model's range, or NaN if it has no prediction."""
    limits = deepest_modelled(scope.sites, scope.name)
    if limits is None:
        return xr.full_like(scope.sites["site"], np.nan, float).reset_coords(drop=True)
    return limits


def _day(scope: SurveyScope, fade: days.ShownFade | None) -> days.SiteDay:
    """Return the day of the fade, or without one the first day of the first plotted site."""
    if fade is not None:
        return days.day_of(selection.one_site(scope.sites, fade.site), fade.time)
    start = np.datetime64(regular_axis(scope.sites).origin)
    return days.day_of(selection.one_site(scope.sites, scope.plotted[0]), start)


def _storms(scope: SurveyScope, measured: RunStatistics) -> list[days.StormDay]:
    """Return the day of each plotted site's deepest fade, if the run is a replay."""
    if measured.hours is None:
        return []
    times = measured.deepest.peak_time.sel(site=scope.plotted).values
    return [
        days.storm_day_of(scope.sites.sel(site=site), time)
        for site, time in zip(scope.plotted, times, strict=True)
        if not np.isnat(time)
    ]


def _compare(
    scope: SurveyScope, measured: RunStatistics, fade: days.ShownFade | None
) -> SurveyPlots:
    """Put the computed statistics of each plotted site and pair beside the models."""
    links = _without_series(scope.sites)
    plotted = {site: links.sel(site=site) for site in scope.plotted}

    def at_each_site(
        compare: Callable[[xr.Dataset, xr.Dataset], _Plot], statistic: xr.Dataset | None
    ) -> list[_Plot]:
        if statistic is None:
            return []
        return [compare(link, statistic.sel(site=site)) for site, link in plotted.items()]

    def levels_at(site: str) -> dict[str, xr.DataArray]:
        return {name: levels.sel(site=site) for name, levels in measured.exceedance.items()}

    moving = [link for link in plotted.values() if has_moving_links(link)]
    return SurveyPlots(
        day=_day(scope, fade),
        exceedance=[
            curves.compare_exceedance(link, levels_at(site)) for site, link in plotted.items()
        ],
        durations=at_each_site(curves.compare_durations, measured.durations),
        slopes=at_each_site(curves.compare_slopes, measured.slopes),
        months=at_each_site(curves.compare_months, measured.months),
        hours=at_each_site(days.compare_hours, measured.hours),
        storms=_storms(scope, measured),
        passes=[days.passes_of(link) for link in moving[:_PLOTTED_MOVING_SITES]],
        pairs=[
            curves.compare_pair(links.sel(site=pair), outage)
            for pair, outage in zip(scope.pairs, measured.pairs, strict=True)
        ],
    )
