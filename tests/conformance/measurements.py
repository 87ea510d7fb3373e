"""The synthesiser beside public measurements. `folder` holds their files; docs/validation.md credits their makers."""

import re

import numpy as np
import pandas as pd
import xarray as xr

import tropo_xr as tx

RAIN = {"seed": 1, "impairment": "rain"}


def beacon(folder):
    """The levels in dB of the Alphasat beacon at Louvain-la-Neuve, and of either rain law."""
    rows = re.findall(
        r"^\| (?:%|dB) \|(.*)\|$", (folder / "README.md").read_text("utf-8"), flags=re.MULTILINE
    )
    percent, measured = ([float(cell) for cell in row.split("|")] for row in rows)
    link = tx.links(lat=50.67, lon=4.61, altitude=0.16, elevation=30, frequency=19.7)
    runs = {
        law: tx.synthesize(link, "500y", step="30min", distribution=law, **RAIN)
        for law in ("lognormal", "exact")
    }
    levels = {law: tx.stats.exceeded(run["rain"][0], percent).values for law, run in runs.items()}
    return pd.DataFrame({"measured": measured, **levels}, percent)


def rms_error(levels):
    """In percent, of P.311's test variable: the log of the ratio, which counts less below 10 dB."""
    errors = np.log(levels.drop(columns="measured").div(levels["measured"], axis=0))
    return 100 * np.sqrt(
        (errors.mul(np.minimum(levels["measured"] / 10, 1) ** 0.2, axis=0) ** 2).mean()
    )


def link_fades(folder):
    """Fades a year above the 1 % level of a microwave link, and of rain that is given that link's distribution."""
    level = pd.read_csv(folder / "gap0_gap4_2012.csv.gz", index_col=0, parse_dates=True).iloc[:, 0]
    loss = tx.stats.snap(level.median() - level, step="1min").rename("attenuation")
    curve = tx.stats.exceeded(loss, [3, 2, 1, 0.5, 0.2, 0.1, 0.05], gaps="unknown").reset_coords(
        drop=True
    )
    link = tx.parameters(
        tx.links(lat=47.5, lon=11, frequency=20, path_length=5), measured={"rain": curve}
    )
    ours = tx.synthesize(link, "50y", step="1min", distribution="exact", **RAIN)["rain"][0]
    counts = {}
    for name, series in (("measured", loss), ("synthesised", ours)):
        fades = tx.stats.fade_duration(
            series, curve.sel(percent=1).item(), [0, 300], gaps="unknown"
        ).compute()
        counts[name] = (fades["fades"] / fades["observed_time"] * 31_557_600).values
    return pd.DataFrame(counts, ["all", "over 5 min"])


def _summer_share(series):
    """Of the time above the 0.1 % level, with each month counted by its length however much of it was observed."""
    rates = (series > series.quantile(0.999)).where(series.notnull()).groupby("time.month").mean()
    time = rates * xr.DataArray(tx.itu.p837.DAYS, dims="month")
    return (100 * time.sel(month=[6, 7, 8]).sum() / time.sum()).item()


def gauge_seasons(folder):
    """June to August's share in percent of the heaviest rain at Falkensee."""
    rain = pd.read_csv(folder / "falkensee_hourly.csv.gz", index_col=0, parse_dates=True).iloc[:, 0]
    link = tx.links(lat=52.56, lon=13.09, frequency=20, elevation=35)
    runs = {
        name: tx.synthesize(link, "200y", step="1h", seasons=seasons, distribution="exact", **RAIN)[
            "rain"
        ][0].compute()
        for name, seasons in (("with seasons", True), ("without", False))
    }
    return pd.Series(
        {
            k: _summer_share(v)
            for k, v in {"measured": rain.rename_axis("time").to_xarray(), **runs}.items()
        }
    )


def table(folder):
    levels, fades, shares = beacon(folder), link_fades(folder), gauge_seasons(folder)
    errors, deepest = rms_error(levels), levels.loc[0.01]
    yield "| what | measured | synthesised |\n|---|--:|---|"
    yield (
        f"| Alphasat beacon, rain at 0.01 % | {deepest['measured']:.1f} dB "
        f"| {deepest['lognormal']:.1f} dB by default, {deepest['exact']:.1f} dB with `exact` |"
    )
    yield (
        "| its curve from 3 to 0.01 %, RMS of P.311's test variable | "
        f"| {errors['lognormal']:.0f} % and {errors['exact']:.0f} % |"
    )
    for name, row in fades.iterrows():
        yield f"| microwave link, fades a year at its 1 % level: {name} | {row.iloc[0]:.0f} | {row.iloc[1]:.0f} |"
    yield (
        f"| gauge, June to August's share of the time above the 0.1 % level | {shares['measured']:.0f} % "
        f"| {shares['with seasons']:.0f} % with seasons, {shares['without']:.0f} % without |"
    )
