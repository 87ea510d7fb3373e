"""What the reader knows of a record is not kept in, or read from, text on the arrays."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx
from tropo_xr.records.hourly import HourlyRecord
from tropo_xr.records.reader import find_variables

LINK = tx.links(lat=46.2, lon=6.1, frequency=20, elevation=35)


def test_the_reader_adds_no_attribute_to_the_users_arrays():
    attrs = {"units": "mm/day", "source": "our gauge"}
    months = pd.date_range("2001", periods=24, freq="MS")
    record = xr.Dataset({"pr": ("time", np.full(24, 3.0), attrs)}, {"time": months})
    halves = [record.isel(time=slice(12)), record.isel(time=slice(12, None))]
    rainfall = find_variables(halves)[()]["monthly_rainfall"]
    assert rainfall.title == "pr in the Dataset and 1 more"
    assert rainfall.data.attrs == attrs


def test_joined_tables_name_those_without_a_zone(tmp_path):
    hours = pd.date_range("2016", periods=72, freq="h")
    for day, notes in enumerate(["# UTC\n", "", ""]):
        table = pd.DataFrame({"time": hours[24 * day : 24 * day + 24], "rain_mm": 0.0})
        (tmp_path / f"{day}.csv").write_text(notes + table.to_csv(index=False))
    with pytest.warns(
        tx.InputWarning, match="^1.csv, like 1 more of the files, names no time zone"
    ):
        HourlyRecord.of(tmp_path / "*.csv")


def test_the_long_name_of_our_own_result_does_not_refuse_it_as_a_map():
    height = (tx.climate(LINK)["rain_height"] * 0 + 4).assign_attrs(
        tx.climate(LINK)["rain_height"].attrs, long_name="rain height, with its error corrected"
    )
    assert tx.climate(LINK, maps={"rain_height": height})["rain_height"].item() == 4
    foreign = height.drop_attrs(deep=False).assign_attrs(units="km", long_name="standard error")
    with pytest.raises(tx.InputError, match="not the quantity itself"):
        tx.climate(LINK, maps={"rain_height": foreign})
    with pytest.raises(tx.InputError, match="not the quantity itself"):
        tx.climate(LINK, maps={"rain_height": foreign.assign_attrs(quantity="height error")})
