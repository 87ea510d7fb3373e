"""Results as tables, for the terminal and for CSV."""

import sys
from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from ..base.arrays import Flags
from ..base.files import PathLike, write_csv
from ..base.glossary import MONTHLY_TABLES, PREDICTED
from ..base.text import printable
from ..prediction.attenuation import BEYOND, BEYOND_MEANS
from ..prediction.curves import RAREST
from ..sites.provenance import uses_standard_pressure
from ..studies.prediction import PredictionStudy, describe_editions
from ..studies.spread import Spread
from ..studies.summary import MemberLevels, SiteLevels
from ..synthesis.misfit import describe_misfit

_SHOWN_ROWS = 60  # of a run's spread
# The results of a prediction whose spread is shown, with their titles and formats
_SPREADS = {
    "availability": ("Availability, %", ".4f"),
    "total": ("Total attenuation, dB", ".2f"),
    "rain": ("Rain attenuation, dB", ".2f"),
    "cnr": ("Es/N0, dB", ".2f"),
    "service_availability": ("Time in service, %", ".4f"),
    "mean_bit_rate": ("Mean Mbit/s", ".1f"),
}


def say(text: str) -> None:
    """Print a line. A name that the terminal cannot encode is escaped, and is no error."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def wrote(*paths: object) -> None:
    say("Wrote " + " and ".join(map(printable, paths)))


def show(table: pd.DataFrame) -> None:
    """Print a table of text, with its first column to the left and the others to the right."""
    rows: list[Iterable[object]] = [table.columns, *table.itertuples(index=False)]
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for first, *others in cells:
        padded = [cell.rjust(width) for cell, width in zip(others, widths[1:], strict=True)]
        say("  ".join([first.ljust(widths[0]), *padded]).rstrip())


def formatted(values: Iterable[float], form: str) -> list[str]:
    """Format each value, with a dash for one that a link does not have."""
    return ["-" if pd.isna(value) else format(value, form) for value in values]


def _marked(texts: Iterable[str], where: Flags, mark: str) -> list[str]:
    """Append a mark to some of the texts, and then a space to the others to keep them aligned."""
    if not where.any():
        return list(texts)
    return [text + (mark if one else " ") for text, one in zip(texts, where, strict=True)]


def _positions(sites: pd.DataFrame | xr.Dataset) -> dict[str, list[str]]:
    return {name: [f"{degrees:.4f}" for degrees in sites[name].values] for name in ("lat", "lon")}


def _show_spread(spread: Spread, title: str, form: str, most: int | None = None) -> None:
    members = f", over {spread.count} members" if spread.pooled else ""
    say(f"{title}{members}")
    table = spread.table(lambda value: format(value, form))
    show(table[:most])
    if most and len(table) > most:
        say(f"and {len(table) - most:,} more rows")


# Predictions


def _is_worst_month(result: xr.Dataset) -> bool:
    return any("period" in values.attrs for values in result.values())


def _by_site(result: xr.Dataset) -> pd.DataFrame:
    """Return a row for each site and percentage or margin, without the links' own tables."""
    main = next(values for values in result.values() if "site" in values.dims)
    result = result.drop_dims([dim for dim in result.dims if dim not in main.dims])
    result = result.drop_vars(MONTHLY_TABLES, errors="ignore")
    order = ["site", *(dim for dim in result.dims if dim != "site")]
    return result.to_dataframe(dim_order=order).reset_index()


def write_prediction(study: PredictionStudy, path: PathLike, overwrite: bool) -> None:
    """Write a CSV file, which can be read back as a link table."""
    result = study.beside_today()
    table = _by_site(result)
    if result.attrs["models"] == "2025":
        table = table.assign(models="2025")
    if _is_worst_month(result):
        table = table.assign(period="worst month")
    first = ["site", "lat", "lon"]
    table = table[[*first, *(name for name in table if name not in first)]]
    write_csv(table, path, overwrite=overwrite, float_format="%.10g")


def show_prediction(study: PredictionStudy) -> None:
    """Print each link's results or, for a changed climate, their spread beside today's."""
    if study.today is not None:
        _show_change(study, study.today)
        return
    _show_links(study.result)
    if "service_availability" in study.result:
        _show_service(study.result)


def _show_links(result: xr.Dataset) -> None:
    table = _by_site(result)
    columns: dict[str, object] = {"site": table["site"]}
    if "month" in table:
        columns["month"] = table["month"]
    is_beyond = np.zeros(len(table), bool)
    if "margin" in table:
        signs = table["bound"].map({1: "> ", 0: "", -1: "< "})
        columns["margin dB"] = table["margin"].map("{:g}".format)
        columns["availability %"] = signs + table["availability"].map("{:.4f}".format)
    else:
        is_beyond = table["percent"].to_numpy() < RAREST
        columns["percent"] = _marked(table["percent"].map("{:g}".format), is_beyond, BEYOND)
        for name in PREDICTED:
            if name in result:
                columns[f"{name} dB"] = table[name].map("{:.2f}".format)
    if "cnr" in table:
        columns["Es/N0 dB"] = table["cnr"].map("{:.2f}".format)
    if "bit_rate" in table:
        columns["Mbit/s"] = formatted(table["bit_rate"], ".1f")
    elif "bits_carried" in table:
        columns["bit/symbol"] = formatted(table["bits_carried"], ".2f")
    if "in_view" in table:
        columns["in view %"] = table["in_view"].map("{:.2f}".format)
    show(pd.DataFrame(columns | _positions(table)))
    if "in_view" in table:
        say("The percentages are of the time in which a satellite is in view.")
    if is_beyond.any():
        say(BEYOND_MEANS)
    if _is_worst_month(result):
        say("The percentages are those of the worst month.")


def _show_service(result: xr.Dataset) -> None:
    names = ("service_availability", "service_bound", "mean_efficiency", "mean_bit_rate")
    service = result[[name for name in names if name in result]].reset_coords(drop=True)
    dims = sorted(service.dims, key=lambda dim: dim != "site")
    rows = service.to_dataframe(dim_order=dims).reset_index()
    signs = np.where(rows["service_bound"] > 0, "> ", "").astype(object)
    shares = formatted(rows["service_availability"], ".4f")
    shown = rows[dims].astype(str)
    shown["availability %"] = signs + np.array(shares, object)
    shown["mean bit/symbol"] = formatted(rows["mean_efficiency"], ".2f")
    if "mean_bit_rate" in rows:
        shown["mean Mbit/s"] = formatted(rows["mean_bit_rate"], ".1f")
    say("\nUnder ACM, over the whole year:")
    show(shown)


def _show_change(study: PredictionStudy, today: xr.Dataset) -> None:
    """Print the spread of each main result, beside today's."""
    result = study.result
    for name, (title, form) in _SPREADS.items():
        if name in result and not (name == "rain" and "total" in result):
            period = " in the worst month" if "period" in result[name].attrs else ""
            _show_spread(study.spread(name), title + period, form)
    if "percent" in result.coords and (result["percent"] < RAREST).any():
        say(f"Levels for under {RAREST} % are beyond the model's range.")
    if any((one["bound"] != 0).any() for one in (result, today) if "bound" in one):
        say("99.9990 % is the end of the model's range, and the true value may be higher.")


# Runs


def show_site_levels(sites: xr.Dataset, name: str, summary: SiteLevels, *, left_out: int) -> None:
    """Print each site's rain probability, and the levels that its series `name` exceeds."""
    levels = summary.levels
    columns = {
        "site": sites["site"].values,
        "rain probability %": [f"{percent:.2f}" for percent in sites["rain_probability"].values],
    }
    title = f"{name} dB" if levels.attrs["units"] == "dB" else name
    for percent in levels["percent"].values:
        level = levels.sel(percent=percent)
        texts = _marked(map("{:.2f}".format, level.values), ~level["resolved"].values, "*")
        is_beyond = summary.is_beyond_model.sel(percent=percent).values
        columns[f"{title} at {percent:g} %"] = _marked(texts, is_beyond, BEYOND)
    if "in_view" in levels.coords:
        columns["in view %"] = [f"{percent:.2f}" for percent in levels["in_view"].values]
    show(pd.DataFrame(columns | _positions(sites)))
    if left_out:
        say(f"and {left_out:,} more sites")
    if not levels["resolved"].all():
        say("* true of this run, which is too short for a long-term value")
    if summary.is_beyond_model.any():
        say(BEYOND_MEANS)


def show_member_levels(name: str, summary: MemberLevels) -> None:
    title = f"{name.capitalize()} exceeded, {summary.spread.values.attrs['units']}"
    _show_spread(summary.spread, title, ".2f", most=_SHOWN_ROWS)
    if not summary.is_resolved:
        say("These are true of this run, which is too short for long-term values.")


def show_cautions(run: xr.Dataset) -> None:
    """Print where a run's laws fit poorly, and where its maps were replaced or filled."""
    if misfit := describe_misfit(run):
        say(printable(misfit))
    if run.attrs.get("models") == "2025":
        if line := describe_editions(run):
            say(line)
    elif run.attrs["impairment"] in ("total", "oxygen") and uses_standard_pressure(run):
        say(
            "Oxygen rests on P.835 pressure and P.836 vapour density; "
            "`tropo-xr maps import` adds P.1853-2's own maps."
        )
    if "filled" in run and (filled := int((run["filled"] == 1).sum())):
        say(
            f"At {filled:,} of the links, "
            "a hole in a map or a record was filled (see the variable 'filled')."
        )


def show_fades(table: pd.DataFrame, is_beyond_model: Flags | None) -> None:
    is_beyond = np.zeros(len(table), bool) if is_beyond_model is None else is_beyond_model
    peaks = _marked(formatted(table["peak"], ".2f"), is_beyond, BEYOND)
    show(table.assign(peak=peaks, duration=table["duration"].map("{:g} s".format)))
    if is_beyond.any():
        say(BEYOND_MEANS)
