"""The report's figures as files: one NetCDF file, or a folder of CSV files."""

from pathlib import Path

import xarray as xr

from ..base.files import new_file, write_csv
from ..base.foreign import netcdf_header
from ..base.interpretation import with_interpretation
from ..errors import InputError
from ..studies.survey import RunSurvey

_NAMES = (
    "levels",
    "availability",
    "months",
    "hours",
    "durations",
    "networks",
    "throughput",
    "end_to_end",
    "return_link",
    "members",
)


def _is_netcdf(path: Path) -> bool:
    return path.suffix.lower() == ".nc"


def table_files(path: Path) -> list[Path]:
    """Return every file that `write_tables` may write or remove."""
    return [path] if _is_netcdf(path) else [path / f"{name}.csv" for name in _NAMES]


def refuse_store(path: Path) -> None:
    """Refuse to replace a file of series, even with `overwrite`: it may be the run being described."""
    if path.is_file() and "time" in netcdf_header(path).dims:
        raise InputError(f"{path} holds series, which a report never replaces; choose another name")


def _networks(survey: RunSurvey) -> xr.Dataset:
    """Return one table of spare gateways for all rules of the margin."""
    choices = survey.measured.spares
    rows = [one.real.assign(instant_availability=one.instant["availability"]) for one in choices]
    rules = xr.Variable("margin_rule", [one.margin_rule for one in choices])
    table = xr.concat(rows, rules, data_vars="all").rename(duration="longer_than_s")
    return table.assign(delay_s=survey.scope.delay.taken)


def _tables(survey: RunSurvey) -> dict[str, xr.Dataset]:
    """Return the tables that this survey has, by name."""
    measured, service = survey.measured, survey.measured.service
    tables = {"levels": measured.levels.to_dataset().reset_coords()}
    if measured.availability is not None:
        tables["availability"] = measured.availability
    if measured.months is not None:
        tables["months"] = measured.months
    if measured.hours is not None:
        tables["hours"] = measured.hours
    if measured.durations is not None:
        tables["durations"] = measured.durations.rename(level="percent")
    if service.throughput is not None:
        tables["throughput"] = service.throughput.drop_dims("mode")
    if service.end_to_end is not None:
        tables["end_to_end"] = service.end_to_end
    if service.return_link is not None:
        tables["return_link"] = service.return_link
    if measured.members is not None:
        tables["members"] = measured.members.reset_coords("resolved").reset_coords(drop=True)
    if measured.spares:
        tables["networks"] = _networks(survey)
    return tables


def write_tables(survey: RunSurvey, path: Path, overwrite: bool) -> None:
    """Write a NetCDF file with a group for each table, or a folder with a CSV file for each."""
    tables, attrs = _tables(survey), survey.scope.sites.attrs
    root = with_interpretation(xr.Dataset(attrs=attrs), *survey.scope.interpretations)
    if _is_netcdf(path):
        groups = {name: table.drop_encoding() for name, table in tables.items()}
        tree = xr.DataTree.from_dict({"/": root} | groups)
        with new_file(path, overwrite) as draft:
            tree.to_netcdf(draft, engine="netcdf4")
        return
    if overwrite:
        for name in set(_NAMES) - set(tables):  # those of another study
            (path / f"{name}.csv").unlink(missing_ok=True)
    for name, table in tables.items():
        site_first = sorted(table.dims, key=lambda dim: dim != "site")
        frame = table.to_dataframe(dim_order=site_first).reset_index().assign(seed=attrs["seed"])
        write_csv(frame, path / f"{name}.csv", overwrite=overwrite, float_format="%.8g")
