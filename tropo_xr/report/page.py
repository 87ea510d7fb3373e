"""The report as one HTML file that needs no network and runs no script."""

import functools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..base.durations import Duration, describe
from ..base.files import PathLike, new_file, refuse_existing
from ..base.labels import is_grid
from ..base.timeaxis import regular_axis
from ..cluster.progress import Report
from ..cluster.study import compute, discard_other_study
from ..errors import warns_once
from ..prediction.limits import BEYOND, BEYOND_MEANS
from ..sites.edits.seals import warn_of_stale_results
from ..sites.link_rules import complete_links, has_moving_links, has_terrestrial_links
from . import curves, survey, two_hops
from .cautions import cautions
from .day import outline, plot_day
from .geography import plot_sites
from .members import Members
from .months import draw_months
from .passes import draw_elevations, draw_passes
from .replays import draw_hours, draw_storm
from .showpiece import Showpiece, choose_fade
from .style import series_name
from .tables import refuse_store, table_files, write_tables
from .templates import new_environment, panel_image, wide_images

_LISTED_SITES = 2000


def _panels(found: survey.Survey, key: str, draw: Callable[..., Axes]) -> list[tuple[str, str]]:
    def panel(site: str) -> str:
        data = found.found[key]
        own = (
            {name: v.sel(site=site) for name, v in data.items()}
            if isinstance(data, dict)
            else data.sel(site=site)
        )
        return panel_image(lambda ax: draw(ax, found.links.sel(site=site), own))

    return [(site, panel(site)) for site in found.plotted] if key in found.found else []


def _pair_panels(found: survey.Survey) -> list[tuple[str, str]]:
    def panel(pair: list[str], data: dict[str, xr.DataArray]) -> str:
        return panel_image(lambda ax: curves.draw_pair(ax, found.links.sel(site=pair), data))

    return [
        (" and ".join(pair), panel(pair, data))
        for pair, data in zip(found.pairs, found.found["pairs"], strict=True)
    ]


def _records(dataset: xr.Dataset) -> list[dict[str, Any]]:
    """One for each listed site."""
    listed = dataset.isel(site=slice(_LISTED_SITES)).reset_coords()
    columns = {
        str(name): v.transpose("site", ...).values
        for name, v in listed.variables.items()
        if "site" in v.dims
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _site_rows(found: survey.Survey) -> list[dict[str, Any]]:
    links, deepest = complete_links(found.run), found.found["deepest"]
    columns: dict[str, Any] = {
        key: links[key] for key in ("altitude", "frequency", "elevation", "rain_probability")
    }
    columns["limit"] = found.limits
    columns["lowest"] = links.get("min_elevation", np.nan)
    columns["peak_time"] = deepest["peak_time"].dt.strftime("%Y-%m-%d %H:%M")
    table = xr.Dataset({"level": found.found["levels"], "peak": deepest["peak"]})
    return _records(
        table.assign(
            {
                k: xr.DataArray(v).reset_coords(drop=True).broadcast_like(table["site"])
                for k, v in columns.items()
            }
        )
    )


def _moving_panels(
    found: survey.Survey, draw: Callable[[Axes, xr.Dataset], Axes]
) -> list[tuple[str, str]]:
    links = {site: found.links.sel(site=site) for site in found.plotted}
    movers = [site for site, link in links.items() if has_moving_links(link)][:3]
    return [(site, panel_image(functools.partial(draw, link=links[site]))) for site in movers]  # type: ignore[call-arg]


def _storm_panels(found: survey.Survey) -> list[tuple[str, str]]:
    def panel(site: str, peak_time: np.datetime64) -> str:
        link = found.run.sel(site=site)
        return panel_image(lambda ax: draw_storm(ax, link, peak_time), is_fitted=True)

    if "hours" not in found.found:
        return []
    times = found.found["deepest"]["peak_time"].sel(site=found.plotted).values
    peaks = zip(found.plotted, times, strict=True)
    return [(site, panel(site, time)) for site, time in peaks if not np.isnat(time)]


def _network_rows(found: survey.Survey) -> list[dict[str, Any]]:
    return [
        {"rule": rule, "spares": spares, "ideal": ideal["availability"].sel(spares=spares).item()}
        | {str(name): values.item() for name, values in real.sel(spares=spares).items()}
        for rule, (ideal, real) in found.found["networks"].items()
        for spares in ideal["spares"].values.tolist()
    ]


def _day_of(found: survey.Survey, fade: Showpiece | None) -> dict[str, str]:
    site = found.plotted[0]
    around = np.datetime64(regular_axis(found.run).origin)
    if fade is not None:
        site, around = fade.site, fade.time
    return wide_images(lambda ax: outline(plot_day(found.run, site, around=around, ax=ax)))


_ACM_DEFAULTS = {"modcods": "dvb-s2x", "margin": 0.5, "delay": 0, "implementation_loss": 0}


@warns_once
def write(
    run: xr.Dataset,
    path: PathLike,
    *,
    sites: Sequence[str] | None = None,
    margin: float | None = None,
    overwrite: bool = False,
    acm: Mapping[str, Any] | None = None,
    switch_delay: Duration = survey.DELAY,
    tables: PathLike | None = None,
    progress: bool | Report = False,
    checkpoint: PathLike | None = None,
) -> None:
    """Describe a run from `synthesize` or `open_dataset` on one self-contained HTML page.

    `sites` are those to plot; by default up to six, from the wettest to the driest. `margin` (dB) adds each
    site's availability, and is that of the diversity table, which otherwise takes the levels predicted for 1 % and
    0.1 %. `acm` holds keywords of `tx.acm`, for links with a budget; by default a margin of 0.5 dB.
    `switch_delay` is the time that a switch between gateways takes, as text or in seconds. `tables` is a
    `.nc` file, or a folder for CSV files, for the page's figures. `progress` and `checkpoint` are as for `tx.compute`;
    `overwrite` also replaces the checkpoint of another study.

    A run with members gets a section on their spread, and the rest describes the middle one.

    >>> tx.report.write(run, "report.html", sites=["Paris"], margin=6)
    """
    for file in (
        Path(path).expanduser(),
        *(table_files(Path(tables).expanduser()) if tables else ()),
    ):
        refuse_store(file)
        refuse_existing(file, overwrite)
    members = Members.of(run, margin)
    whole, run = run, run.isel(members.middle) if members else run
    series_name(run)
    warn_of_stale_results(whole, with_cnr=False)
    delay = survey.Delay.of(switch_delay, run)
    adaptation = _ACM_DEFAULTS | dict(acm or {})

    def measure(lazy: dict[str, Any]) -> dict[str, Any]:
        if members:
            lazy = lazy | {"members": members.measure()}
        if overwrite and checkpoint is not None:
            discard_other_study(lazy, checkpoint)
        return compute(lazy, progress=progress, checkpoint=checkpoint)[0]

    found = survey.survey(run, sites, margin, adaptation, delay, measure)
    axis, count = regular_axis(run), found.run.sizes["site"]
    fade = choose_fade(found.found["fades"], found.limits)
    template = new_environment().get_template("page.html")
    page = template.render(
        attrs=run.attrs,
        members=members and members.section(found.found["members"], wide_images),
        name=found.name,
        units=run[found.name].attrs.get("units", ""),
        has_rain="rain" in run,
        terrestrial=has_terrestrial_links(run),
        grid=(run.sizes.get("lat", 1), run.sizes.get("lon", 1)) if is_grid(run) else None,
        count=count,
        length=describe(axis.size * axis.step),
        step=describe(axis.step),
        origin=axis.origin.replace("T", " "),
        percents=survey.PERCENT,
        fit_error=found.run["rain_fit_error"].max().item(),
        rows=_site_rows(found),
        cautions=list(cautions(found)),
        margin=margin,
        availability=_records(found.found["availability"]) if "availability" in found.found else [],
        throughput=_records(found.found["throughput"]) if "throughput" in found.found else [],
        throughput_percents=survey.THROUGHPUT_PERCENT,
        adaptation=adaptation,
        directions=found.directions,
        all_move="min_elevation" in run
        and has_moving_links(run)
        and bool(run["min_elevation"].notnull().all()),
        has_models=curves.has_models(run),
        months=_panels(found, "months", draw_months),
        storms=_storm_panels(found),
        hours=_panels(found, "hours", draw_hours),
        passes=_moving_panels(found, draw_passes),
        elevations=_moving_panels(found, draw_elevations),
        map=wide_images(
            lambda ax: plot_sites(found.run, named=found.plotted if count > 16 else None, ax=ax)
        ),
        day=_day_of(found, fade),
        fade=fade,
        beyond=BEYOND,
        beyond_means=BEYOND_MEANS,
        has_level_beyond=bool((found.found["levels"] > found.limits).any()),
        has_peak_beyond=bool((found.found["deepest"]["peak"] > found.limits).any()),
        two_hops=two_hops.two_hop_rows(found.found.get("end_to_end")),
        headroom=two_hops.HEADROOM,
        feed_hysteresis=two_hops.HYSTERESIS,
        exceedance=_panels(found, "exceedance", curves.draw_exceedance),
        durations=_panels(found, "durations", curves.draw_durations),
        slopes=_panels(found, "slopes", curves.draw_slopes),
        pairs=_pair_panels(found),
        networks=_network_rows(found),
        delay=f"{delay.taken:g}",
        gateways=found.gateways,
        hysteresis=survey.HYSTERESIS.get(found.name),
        long_outage=survey.LONG_OUTAGE,
    )
    with new_file(path, overwrite) as draft:
        draft.write_text(page, encoding="utf-8")
    if tables:
        write_tables(found, Path(tables).expanduser(), overwrite)
