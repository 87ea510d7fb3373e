"""A coverage study's answers as tables of text, for the terminal and for the page."""

import numpy as np
import pandas as pd
import xarray as xr

from ...studies.coverage import (
    KEPT_FOR,
    WHOLE,
    ClimateComparison,
    CoverageQuestion,
    Storms,
    TimeShares,
    WhoIsServed,
    rate_name,
)
from ...studies.spread import Spread

_RATE_UNITS = {"mean_bit_rate": "Mbit/s", "mean_efficiency": "bit/symbol"}


def figure(value: float) -> str:
    """Format a number with three or more digits."""
    if np.isnan(value):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 99.95 or value % 1 == 0 else f"{value:.3g}"


def percentage(value: float) -> str:
    """Format a percentage to one decimal, without rounding it to 0 or to 100."""
    if np.isnan(value):
        return "–"
    if 1e-9 < value < 0.05:
        return "< 0.1"
    return "> 99.9" if 99.95 <= value < 100 - 1e-9 else f"{value:.1f}"


def rate_unit(data: xr.Dataset) -> str:
    """Return the unit of a result's mean rate, or "" if it has none."""
    name = rate_name(data)
    return _RATE_UNITS[name] if name else ""


def time_percentages(time: TimeShares) -> dict[str, str]:
    """Format the shares of time by their titles, so that the rounded ones add up to 100 too."""
    served, in_view = (round(1000 * share) for share in (time.served, time.served + time.faded))
    parts = {"served": served, "faded": in_view - served, "out of view": 100_000 - in_view}
    return {title: f"{part / 1000:g}" for title, part in parts.items()}


def describe_period(question: CoverageQuestion) -> str:
    """Say which time the share served is of, where the maps are of the worst month."""
    if question.by is None:
        return ""
    if question.acm is None:
        return "The share served is that of each cell's worst month."
    return (
        "The share served and the rates are those of the whole year. Only the attenuation is by "
        "month, and fewer may be served in the worst month."
    )


def describe_climate(comparison: ClimateComparison) -> str:
    """Say which scenarios, record and years a comparison is of."""
    sentences = []
    if names := comparison.scenarios:
        subject = "scenario is" if len(names) == 1 else "scenarios are"
        sentences.append(f"The {subject} {', '.join(names)}.")
    if comparison.origin:
        sentences.append(f"The changed climate: {comparison.origin}.")
    return " ".join(sentences)


def spreads(comparison: ClimateComparison, question: CoverageQuestion) -> list[tuple[str, Spread]]:
    """Return each figure of a comparison of climates, with its title."""
    changed, today = comparison.changed, comparison.today
    figures = [
        (f"% served at {question.target:g} %", changed.served, today.served),
        ("Mean Mbit/s", changed.mean_bit_rate, today.mean_bit_rate),
        (f"Mean dB exceeded for {question.percent[0]:g} %", changed.attenuation, today.attenuation),
    ]
    return [
        (title, Spread.of(values, comparison.members, todays))
        for title, values, todays in figures
        if values is not None
    ]


def served_tables(served: WhoIsServed) -> list[pd.DataFrame]:
    """Return a table of the whole and its regions and, under beams, one of the beams."""

    def rows(key: str, groups: xr.Dataset) -> list[dict[str, str]]:
        return [
            {key: str(name)} | _served_row(groups.isel({key: at}), served)
            for at, name in enumerate(groups[key].values)
        ]

    regions = [] if served.by_region is None else rows("region", served.by_region)
    if len(regions) != 1:
        regions.insert(0, {"region": WHOLE} | _served_row(served.whole, served))
    tables = [pd.DataFrame(regions)]
    if served.by_beam is not None:
        tables.append(pd.DataFrame(rows("beam", served.by_beam)))
    return tables


def _served_row(group: xr.Dataset, served: WhoIsServed) -> dict[str, str]:
    weight = "km²" if served.counted == "area" else served.counted
    row = {
        weight: figure(group["weight"].item()),
        f"% served at {served.target:g} %": percentage(group["served"].item()),
    }
    if rate := rate_name(group):
        row[f"mean {rate_unit(group)}"] = figure(group[rate].item())
    return row


def storm_table(storms: Storms, unit: str) -> pd.DataFrame:
    """Return a row for the whole, and then one for each beam or region."""
    key, whole, groups = storms.by or "region", storms.whole, storms.groups
    rate = whole.rate.levels if whole.rate else None
    rows = [{key: WHOLE} | _storm_row(whole.out.levels, rate, unit)]
    if groups:
        for name in groups.out.levels[key].values:
            out = groups.out.levels.sel({key: name})
            rate = groups.rate.levels.sel({key: name}) if groups.rate else None
            rows.append({key: str(name)} | _storm_row(out, rate, unit))
    return pd.DataFrame(rows)


def stars(out: xr.Dataset) -> list[str]:
    """Return a mark for each of KEPT_FOR: "*" if its level rests on only a few storms."""
    return ["" if is_resolved else "*" for is_resolved in out["resolved"].values]


def _storm_row(out: xr.Dataset, rate: xr.Dataset | None, unit: str) -> dict[str, str]:
    row, marks = {}, stars(out)
    if rate is not None:
        row[f"mean {unit}"] = figure(rate["mean"].item())
        for percent, level, mark in zip(KEPT_FOR, rate["kept"].values, marks, strict=True):
            row[f"for {percent:g} %"] = figure(level) + mark
        row["lowest"] = figure(rate["worst"].item())
    row["mean % out"] = f"{out['mean'].item():.3g}"
    row[f"% out for {100 - KEPT_FOR[-1]:.3g} %"] = percentage(out["kept"].values[-1]) + marks[-1]
    row["most % out"] = percentage(out["worst"].item())
    return row
