"""The commands and their options.

Nothing heavy is imported here, so that --help answers at once. A default that a function has too
comes from `base.defaults`. An option that is None unless given leaves the default to its function,
and can be named in a warning where it has no effect.
"""

import argparse
import re
from typing import Any, NoReturn

from ..base import defaults
from ..version import __version__
from .notes import one_line

# Each value of a link that has an option of its own name, with its unit and its help
LINK_OPTIONS = {
    "frequency": ("GHZ", "frequency"),
    "elevation": ("DEG", "elevation angle"),
    "satellite_lon": ("DEG", "longitude of a geostationary satellite: 13, -30 or 30W"),
    "path_length": ("KM", "length of a terrestrial link"),
    "min_elevation": (
        "DEG",
        "makes links move; on a grid with --satellite-lon, masks lower cells (default: 5)",
    ),
    "altitude": ("KM", "station altitude (default: the terrain)"),
    "tilt": ("DEG", "polarisation tilt (default: 45, circular)"),
    "antenna_diameter": ("M", "default: 1"),
    "antenna_efficiency": ("FRACTION", "default: 0.5"),
}
BUDGET_OPTIONS = {
    "eirp": ("DBW", None),
    "figure_of_merit": ("DB/K", "G/T in clear sky"),
    "symbol_rate": ("MBD", None),
    "distance": ("KM", "default: from the geometry"),
    "losses": ("DB", "fixed losses"),
    "interference": ("DB", "C/I"),
    "clear_sky_cnr": ("DB", "Es/N0 of a fixed link, instead of working it out"),
    "system_temperature": ("K", "of a downlink, in clear sky"),
    "power_control": ("DB", "how much fade an uplink makes up"),
}
_TRACE_FORMATS = ("csv", "opensand", "sns3", "sns3-forward", "sns3-terminal")


class _Parser(argparse.ArgumentParser):
    """A parser whose errors take one line."""

    def __init__(self, **options: Any) -> None:
        # An abbreviation would break when an option is added.
        super().__init__(allow_abbrev=False, **options)

    def _parse_optional(self, arg_string: str) -> Any:
        # A list of columns may start with the "-" that skips one.
        return None if arg_string.startswith(("-,", "- ")) else super()._parse_optional(arg_string)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {one_line(message)} (see --help)\n")


# argparse quotes these functions' names, as in "invalid number value".


def number(text: str) -> float:
    value = float(text)
    if value != value:  # in Python, NaN asks for the default
        raise ValueError
    return value


def longitude(text: str) -> float:
    if side := re.fullmatch(r"([\d.]+) ?°? ?([ew])", text, flags=re.IGNORECASE):
        return number(side[1]) * (1 if side[2] in "eE" else -1)
    return number(text)


def clear_sky(text: str) -> float | str:
    return "median" if text.lower() == "median" else number(text)


def lapse_rate(text: str) -> float | str:
    return "none" if text.lower() == "none" else number(text)


def _add_columns(group: "argparse._ActionsContainer", flag: str, meaning: str) -> None:
    group.add_argument(flag, nargs="+", action="extend", metavar="NAMES", help=meaning)


def _add_links(
    command: argparse.ArgumentParser, *, table: bool, grid: bool, meaning: str = ""
) -> None:
    """Add all that describes links, from a `table`, a `grid` or either. `meaning` is the table's help."""
    group = command.add_argument_group(
        "links", "These fill in what the table lacks." if table else None
    )
    if table:
        command.add_argument(
            "table",
            nargs="?" if grid else None,
            help=meaning or "link table: text, xlsx, JSON, GeoJSON, KML or KMZ",
        )
        group.add_argument("--encoding", help="of tables that are neither Unicode nor Windows-1252")
        group.add_argument(
            "--sheet",
            help="worksheet of an xlsx table; for any table, FILE.xlsx:SHEET does the same",
        )
        _add_columns(
            group,
            "--columns",
            "of a table without a header, as in -,name,lat,lon; or TITLE=NAME for each column to rename. "
            "- skips a column",
        )
    if grid:
        corners = "WEST", "SOUTH", "EAST", "NORTH"
        group.add_argument(
            "--bbox",
            nargs=4,
            type=number,
            metavar=corners,
            help="a grid, in degrees; WEST above EAST crosses 180",
        )
        group.add_argument(
            "--region",
            nargs="+",
            metavar="NAME",
            help="a grid over countries, or over the polygons of GeoJSON, KML, a shapefile or a GeoPackage",
        )
        group.add_argument(
            "--resolution",
            type=number,
            metavar="DEG",
            help=f"of the grid (default: {defaults.RESOLUTION})",
        )
    for name, (unit, text) in LINK_OPTIONS.items():
        kind = longitude if name == "satellite_lon" else number
        group.add_argument("--" + name.replace("_", "-"), type=kind, metavar=unit, help=text)
    _add_climate(group)
    _add_budget(command)
    _add_beams(command)
    _add_moving_links(command)


def _add_climate(group: "argparse._ActionsContainer") -> None:
    group.add_argument(
        "--models",
        choices=("2019", "2025"),
        default=defaults.MODELS,
        help=f"the editions: 2025 has those in force (default: {defaults.MODELS})",
    )
    group.add_argument(
        "--climate",
        nargs="+",
        metavar="FILE",
        help="files or patterns with rainfall or temperature; FILE:VARIABLE names one, and MEMBER=FILE a member",
    )
    years = "FIRST", "LAST"
    group.add_argument(
        "--period", nargs=2, type=int, metavar=years, help="the years of --climate to take"
    )
    group.add_argument(
        "--baseline",
        nargs=2,
        type=int,
        metavar=years,
        help="years that stand for today: --climate or --record then gives only its change from them",
    )
    group.add_argument(
        "--lapse-rate",
        type=lapse_rate,
        metavar="K/KM|none",
        help=f"by which the rain height rises (default: {defaults.LAPSE_RATE})",
    )
    group.add_argument(
        "--rain-rate-method",
        choices=("map", "annex1"),
        default=defaults.RAIN_RATE_METHOD,
        help=f"P.837's map or its Annex 1 (default: {defaults.RAIN_RATE_METHOD})",
    )


def _add_budget(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("budget")
    for name, (unit, note) in BUDGET_OPTIONS.items():
        group.add_argument("--" + name.replace("_", "-"), type=number, metavar=unit, help=note)
    way = group.add_mutually_exclusive_group()
    way.add_argument(
        "--uplink",
        action="store_const",
        const=True,
        help="default: links without a system temperature",
    )
    way.add_argument(
        "--downlink",
        action="store_const",
        const=False,
        dest="uplink",
        help="only these gain sky noise",
    )


def _add_moving_links(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("moving links", "For links with a minimum elevation.")
    sky = group.add_mutually_exclusive_group()
    sky.add_argument("--orbits", metavar="FILE", help="TLE, or OMM as CSV, JSON, XML or KVN")
    sky.add_argument(
        "--walker",
        nargs="+",
        metavar="SHELL",
        help="such as 53:1584/72/39@550, or star:87.9:588/12/1@1200",
    )
    group.add_argument(
        "--no-drag", action="store_true", default=None, help="keep --orbits flying beyond 30 days"
    )
    group.add_argument("--handover", choices=("highest", "hold"), help="default: highest")
    group.add_argument(
        "--interval", help=f"between handovers (default: {defaults.HANDOVER_INTERVAL})"
    )


def _add_beams(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("beams", "With beams, --eirp is their peak.")
    group.add_argument(
        "--beams",
        nargs="+",
        metavar="FILE",
        help="GXT, a table of spots, or contours or a grid of EIRP or gain",
    )
    _add_columns(group, "--beams-columns", "as --columns, for --beams")
    group.add_argument(
        "--beam-levels",
        choices=("eirp", "gain"),
        help="what the levels of --beams are: EIRP in dBW, or gain, whose peak is --eirp",
    )
    group.add_argument(
        "--group-beams-by",
        metavar="NAME",
        help="what tells the contours of beams apart: a property, folder or file",
    )
    group.add_argument(
        "--beamwidth",
        type=number,
        metavar="DEG",
        help="at 3 dB; without --beams, a lattice tiles the grid",
    )
    group.add_argument("--colours", type=int, metavar="N", help="default: 4 for a lattice")
    group.add_argument("--pattern", choices=("bessel", "s672"), help="default: bessel")
    group.add_argument(
        "--edge",
        type=number,
        metavar="DB",
        help="below its peak, where a round beam ends (default: 6), or an outline without a level lies (default: 3)",
    )


def _add_acm(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--modcods",
        metavar="TABLE",
        help="for links with a budget: dvb-s2, dvb-s2x (default) or a table",
    )
    _add_columns(command, "--modcods-columns", "as --columns, for --modcods")
    command.add_argument(
        "--acm-margin", type=number, metavar="DB", help=f"default: {defaults.ACM_MARGIN}"
    )
    command.add_argument(
        "--implementation-loss", type=number, metavar="DB", help="added to every MODCOD's threshold"
    )


def _add_output(
    command: argparse.ArgumentParser, meaning: str, *, required: bool = True, is_store: bool = False
) -> None:
    command.add_argument("-o", "--output", required=required, metavar="PATH", help=meaning)
    command.add_argument("--overwrite", action="store_true", help="replace what is there")
    if is_store:
        command.add_argument(
            "--verify",
            action="store_true",
            help="check a store's chunks, and compute the bad ones again",
        )


def _add_cluster(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group(
        "where to compute", "By default, on threads."
    ).add_mutually_exclusive_group()
    group.add_argument("--workers", type=int, metavar="N", help="start N worker processes")
    group.add_argument("--scheduler", metavar="ADDRESS", help="use a running Dask scheduler")


def _add_synth(command: argparse.ArgumentParser) -> None:
    _add_links(command, table=True, grid=True)
    _add_output(
        command, "a .zarr path or URL, or a .nc file; the same command resumes it", is_store=True
    )
    command.add_argument(
        "--precision",
        type=number,
        metavar="DB",
        help="round for a smaller store (default: lossless)",
    )
    command.add_argument(
        "-q", "--quiet", action="store_true", help="no progress bar and no closing table"
    )
    _add_series(command)


def _add_series(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("series")
    length = group.add_mutually_exclusive_group()
    length.add_argument("--duration", help="such as 30d or 10y")
    length.add_argument("--end", help="the last date, which is included: 2100 is all of that year")
    group.add_argument(
        "--step", default=defaults.STEP, help=f"from 0.01s to 1h (default: {defaults.STEP})"
    )
    group.add_argument(
        "--start", help="default: 2000-01-01, or the start of --replay, orbits or a track"
    )
    group.add_argument(
        "--seed", type=int, help="default: that of the stored run, or else a new one"
    )
    group.add_argument(
        "--variables", nargs="+", metavar="NAME", help="default: the total and its components"
    )
    group.add_argument(
        "--impairment",
        default=defaults.IMPAIRMENT,
        help="total (default), rain, cloud, vapour, scintillation or oxygen",
    )
    group.add_argument("--edition", default=defaults.EDITION, help="P.1853-2 (default) or P.1853-1")
    group.add_argument(
        "--distribution",
        default=defaults.DISTRIBUTION,
        help="of rain: lognormal (default) or exact",
    )
    group.add_argument(
        "--seasons", action="store_true", help="give rain and cloud the months of the climate"
    )
    group.add_argument(
        "--record",
        nargs="+",
        metavar="FILE",
        help="give each month the rainfall and temperature of a record",
    )
    group.add_argument(
        "--replay",
        nargs="+",
        metavar="FILE",
        help="fade when it rains in a record with steps of 3 h or less; by default over all of it",
    )
    group.add_argument(
        "--trust",
        type=number,
        help=f"in that record: 1 for a gauge at the site (default: {defaults.TRUST})",
    )
    group.add_argument(
        "--track",
        metavar="TABLE",
        help="look angles of moving links: time, elevation and maybe more; by default over all of it",
    )
    _add_columns(group, "--track-columns", "as --columns, for --track")
    for component in ("rain", "cloud", "vapour"):
        group.add_argument(
            f"--measured-{component}",
            metavar="TABLE",
            help="columns percent, attenuation and maybe site",
        )
    _add_columns(group, "--measured-columns", "as --columns, for the measured curves")
    _add_cluster(command)


def _add_predict(command: argparse.ArgumentParser) -> None:
    _add_links(command, table=True, grid=False)
    _add_output(
        command, "a .csv, .nc or .zarr path (default: print a table)", required=False, is_store=True
    )
    group = command.add_mutually_exclusive_group()
    group.add_argument(
        "--percent", nargs="+", type=number, default=[1, 0.1, 0.01], help="default: 1 0.1 0.01"
    )
    group.add_argument(
        "--margin", nargs="+", type=number, metavar="DB", help="give the availability instead"
    )
    command.add_argument("--impairment", help="what the margin is for: total (default) or rain")
    command.add_argument("--worst-month", action="store_true", help="instead of an average year")
    command.add_argument("--by", choices=("month",), help="give each month")
    _add_acm(command)


def _add_coverage(command: argparse.ArgumentParser) -> None:
    _add_links(command, table=False, grid=True)
    _add_output(
        command,
        "an .html page, or a .nc or .zarr path (default: only print)",
        required=False,
        is_store=True,
    )
    group = command.add_argument_group("who is served", "By a budget, or else by --margin.")
    group.add_argument(
        "--target",
        type=number,
        metavar="PERCENT",
        help=f"the availability (default: {defaults.COVERAGE_TARGET})",
    )
    group.add_argument(
        "--weights",
        metavar="FILE",
        help="a table of terminals, polygons with a population, or a raster (default: area)",
    )
    group.add_argument(
        "--weight-units",
        metavar="UNITS",
        help="of --weights: count, or a density such as km-2 or ha-1 (default: the file's, or count)",
    )
    _add_columns(group, "--weights-columns", "as --columns, for --weights")
    group.add_argument("--duration", help="add what this much correlated weather does, such as 1y")
    group.add_argument("--step", help=f"of that weather (default: {defaults.COVERAGE_STEP})")
    group.add_argument("--seed", type=int, help="default: a new one")
    command.add_argument("-q", "--quiet", action="store_true", help="no progress bar")
    command.add_argument(
        "--percent",
        nargs="+",
        type=number,
        help=f"default: {defaults.COVERAGE_PERCENT}; a page maps 100 less the target",
    )
    command.add_argument(
        "--margin", nargs="+", type=number, metavar="DB", help="add the availability"
    )
    command.add_argument(
        "--by",
        choices=("month",),
        help="give each month; the map shows the worst, and a budget's service stays the year's",
    )
    _add_acm(command)
    command.add_argument(
        "--png", metavar="PATH", help="a picture of the maps (default: beside a store)"
    )
    _add_cluster(command)


def _add_report(command: argparse.ArgumentParser) -> None:
    _add_links(
        command,
        table=True,
        grid=True,
        meaning="a store from tropo-xr synth, or with --duration or --end a link table",
    )
    _add_output(command, "an .html file")
    command.add_argument(
        "--tables",
        metavar="PATH",
        help="save the page's tables too: a .nc file, or a folder for CSV",
    )
    command.add_argument(
        "--sites", nargs="+", metavar="NAME", help="those to plot (default: up to six, wet to dry)"
    )
    command.add_argument(
        "--margin", type=number, metavar="DB", help="give the availability at this margin"
    )
    command.add_argument(
        "--switch-delay",
        default=f"{defaults.SWITCH_DELAY}s",
        metavar="TIME",
        help=f"between gateways (default: {defaults.SWITCH_DELAY}s)",
    )
    command.add_argument("-q", "--quiet", action="store_true", help="no progress bar")
    _add_acm(command)
    _add_series(command)


def _add_fades(command: argparse.ArgumentParser) -> None:
    _add_links(
        command,
        table=True,
        grid=True,
        meaning="a store, a measured log, or with --duration or --end a link table",
    )
    _add_output(command, "a folder")
    _add_member(command)
    group = command.add_argument_group("fades")
    group.add_argument(
        "--above", type=number, required=True, metavar="DB", help="the level at which a fade starts"
    )
    group.add_argument(
        "--clear-sky",
        type=clear_sky,
        metavar="DB|median",
        help="for a series of levels, such as Es/N0: the level without a fade, which turns them into attenuation",
    )
    group.add_argument(
        "--gaps",
        choices=("unknown", "out"),
        help="out counts the gaps of a log as outage, as when a modem loses lock (default: unknown)",
    )
    group.add_argument("--peak", nargs=2, type=number, metavar=("LEAST", "MOST"), help="in dB")
    group.add_argument("--lasting", nargs=2, metavar=("LEAST", "MOST"), help="such as 10min 1h")
    group.add_argument(
        "--count", type=int, default=defaults.FADE_COUNT, help=f"default: {defaults.FADE_COUNT}"
    )
    group.add_argument(
        "--padding", default="5min", help="on either side of a trace (default: 5min)"
    )
    group.add_argument("--variable", help="default: total, or the only series")
    group.add_argument("--sites", nargs="+", metavar="NAME", help="default: all")
    group.add_argument("--format", choices=_TRACE_FORMATS, default="csv")
    _add_tick(group)
    command.add_argument("-q", "--quiet", action="store_true", help="no progress bar")
    _add_series(command)


def _add_tick(group: "argparse._ActionsContainer") -> None:
    meaning = f"OpenSAND's refresh period (default: {defaults.TICK})"
    group.add_argument("--tick", default=defaults.TICK, help=meaning)


def _add_member(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--member", nargs="+", metavar="DIMENSION=NAME", help="one of an ensemble or a sweep"
    )


def _add_export(command: argparse.ArgumentParser) -> None:
    command.add_argument("run", help="a store from tropo-xr synth, coverage or predict")
    _add_output(command, "a .csv, .tif, .geojson, .kml or .gpkg file, or a folder for traces")
    command.add_argument(
        "--format",
        choices=(*_TRACE_FORMATS, "geotiff", "geojson", "kml", "geopackage"),
        help="default: by the name, or csv",
    )
    command.add_argument(
        "--levels",
        nargs="+",
        type=number,
        metavar="LEVEL",
        help="for GeoJSON, KML and GeoPackage: the areas that reach these",
    )
    command.add_argument(
        "--uplinks",
        nargs="+",
        metavar="NAME",
        help="for sns3-terminal: the sites that are return uplinks",
    )
    command.add_argument("--variable", help="default: a run's total, or else the availability")
    _add_member(command)
    places = command.add_mutually_exclusive_group()
    places.add_argument("--sites", nargs="+", metavar="NAME", help="default: all")
    places.add_argument(
        "--cell", nargs=2, type=number, metavar=("LAT", "LON"), help="the nearest cell of a grid"
    )
    command.add_argument("--start", help="default: that of the run")
    window = command.add_mutually_exclusive_group()
    window.add_argument("--duration", help="default: to the end of the run")
    window.add_argument("--end", help="the first moment that is left out")
    _add_tick(command)


def _add_maps(command: argparse.ArgumentParser) -> None:
    actions = command.add_subparsers(dest="action", required=True, metavar="ACTION")
    actions.add_parser("list", help="each map's edition, source and state")
    importing = actions.add_parser(
        "import", help="add the files of P.840-9, P.676-13, P.2145 or P.1853-2"
    )
    importing.add_argument(
        "archive", nargs="+", metavar="FILE", help="ITU's zip files and P.676-13's two tables"
    )
    fetching = actions.add_parser("download", help="fetch the maps of --models 2025 from ITU")
    fetching.add_argument(
        "names", nargs="*", metavar="NAME", help="default: all that the cache lacks"
    )
    fetching.add_argument("--mirror", metavar="URL", help="an address that stands for ITU's")


def _add_example(command: argparse.ArgumentParser) -> None:
    _add_output(command, "default: print it", required=False)


def parser() -> argparse.ArgumentParser:
    root = _Parser(
        prog="tropo-xr",
        description="Attenuation series after ITU-R P.1853, and predictions after P.618.",
    )
    root.add_argument("--version", action="version", version=f"tropo-xr {__version__}")
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, meaning, add_options in (
        ("synth", "synthesise series into a store", _add_synth),
        ("predict", "attenuation exceeded, or availability, at each link", _add_predict),
        ("coverage", "who is served in a region, with maps", _add_coverage),
        ("report", "describe a run, stored or made on the way, on one HTML page", _add_report),
        ("export", "write CSV, simulator traces or GIS files", _add_export),
        ("fades", "find fades of a given depth and length, and write them as traces", _add_fades),
        ("maps", "list, download or import ITU's maps", _add_maps),
        ("example", "write an example link table", _add_example),
    ):
        sentence = meaning[0].upper() + meaning[1:] + "."
        add_options(commands.add_parser(name, help=meaning, description=sentence))
    return root
