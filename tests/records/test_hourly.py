"""One weather in the forms that its makers publish: the same rain falls at the same moments."""

import gzip

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx
from tropo_xr.records.hourly import HourlyRecord
from tropo_xr.records.one_place import read_one_place

from ..synthesis.weather import gauges

HOUR = np.timedelta64(1, "h")
RAIN = gauges(days=40, lat=[46.2], lon=[6.1])[:, 0]
POWER = """-BEGIN HEADER-
NASA/POWER Source Native Resolution Data
Dates (month/day/year): 01/01/2016 through 12/31/2016{}
Location: Latitude  46.2   Longitude {}
The value for missing source data: -999
Parameter(s):
T2M             Temperature at 2 Meters (C)
PRECTOTCORR     Precipitation Corrected ({})
-END HEADER-
"""
OPEN_METEO = """latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation
46.2,6.1,400.0,{},Europe/Zurich,CEST

"""


def read(source, lon=6.1):
    rain = HourlyRecord.of(source).at(np.array([46.2]), np.array([lon]))
    return pd.Series(rain.rates[0], rain.axis.window(0, rain.axis.size))


def assert_is_the_weather(found, expected=RAIN, step=HOUR):
    np.testing.assert_array_equal(found.index, expected["time"].values - step)
    np.testing.assert_allclose(found, expected, atol=1e-3)


def with_bounds(rain, stamps, starts, ends):
    dataset = rain.assign_coords(time=("time", stamps, {"bounds": "time_bnds"})).to_dataset()
    return dataset.assign(time_bnds=(("time", "nv"), np.stack([starts, ends], axis=1)))


def era5(metres):
    return metres.assign_attrs(units="m", GRIB_stepType="accum").rename(time="valid_time")


def test_era5_ends_at_its_stamps(tmp_path):
    whole = era5(RAIN / 1000).rename("tp")
    whole[:500].to_netcdf(tmp_path / "a.nc")
    whole[500:].to_netcdf(tmp_path / "b.nc")
    assert_is_the_weather(read([tmp_path / "b.nc", tmp_path / "a.nc"]))
    with pytest.warns(tx.InputWarning, match="of ERA5, give all the hours"):
        read(whole[::3])


@pytest.mark.parametrize("restart", [0, 9])
def test_running_sums_are_undone(restart):
    days = (RAIN["time"] - (1 + restart) * HOUR).dt.floor("D").values
    sums = RAIN.copy(data=RAIN.to_series().groupby(days).cumsum())
    assert_is_the_weather(read(era5(sums / 1000))[1:], RAIN[1:])


def test_imerg_starts_at_its_stamps_on_a_julian_calendar(tmp_path):
    rain = gauges(days=40, step="30min", lat=[46.2], lon=[6.1])[:, 0]
    starts = rain["time"].values - np.timedelta64(30, "m")
    dataset = with_bounds(rain, starts, starts, starts + np.timedelta64(1799, "s"))
    seconds = {n: dataset[n].values.astype("M8[s]").astype(int) for n in ("time", "time_bnds")}
    attrs = {"units": "seconds since 1970-01-01", "calendar": "julian", "bounds": "time_bnds"}
    dataset["time"] = "time", seconds["time"], attrs
    dataset["time_bnds"] = ("time", "nv"), seconds["time_bnds"]
    dataset.to_netcdf(tmp_path / "imerg.nc")
    assert_is_the_weather(read(tmp_path / "imerg.nc"), rain, np.timedelta64(30, "m"))


def test_bounds_win_and_their_loss_is_named():
    ends = RAIN["time"].values
    dataset = with_bounds(RAIN, ends - HOUR, ends - HOUR, ends)
    assert_is_the_weather(read(dataset))
    with pytest.warns(tx.InputWarning, match="lacks its time_bnds"):
        read(dataset["pr"])


def test_a_zone_and_a_rate_at_an_instant():
    zoned = RAIN.indexes["time"].tz_localize("UTC").tz_convert("Asia/Kolkata")
    assert_is_the_weather(read(RAIN.assign_coords(time=zoned)))
    assert_is_the_weather(read(RAIN.assign_coords(time=zoned).to_dataset()))
    middles = RAIN.assign_coords(time=RAIN["time"] - np.timedelta64(30, "m"))
    assert_is_the_weather(read(middles.assign_attrs(cell_methods="time: point")))


def test_a_radars_minutes_are_summed_to_half_hours():
    rain = gauges(days=9, step="5min", lat=[46.2], lon=[6.1])[:, 0]
    lat, lon = np.meshgrid([46.1, 46.19], [6.0, 6.11])
    field = rain.drop_vars(["lat", "lon"]) / 12 * xr.DataArray([[9, 9], [9, 1]], dims=("y", "x"))
    field = field.assign_coords(lat=(("y", "x"), lat), lon=(("y", "x"), lon))
    expected = rain.coarsen(time=6, coord_func="max").mean()
    found = read(field.assign_attrs(units="mm")[2:])
    assert_is_the_weather(found[1:], expected[1:], np.timedelta64(30, "m"))


def test_missing_times_are_gaps_and_stray_ones_are_refused():
    found = read(RAIN.drop_isel(time=[5, 6]))
    assert np.flatnonzero(found.isna()).tolist() == [5, 6]
    stamps = RAIN["time"].values.copy()
    stamps[5] += np.timedelta64(20, "m")
    with pytest.raises(tx.InputError, match="which 2016-01-01T06:20:00 does not keep"):
        read(RAIN.assign_coords(time=stamps))


def saved(path, head, columns, **options):
    text = head + pd.DataFrame(columns).to_csv(index=False, **options)
    path.write_bytes(gzip.compress(text.encode()) if path.suffix == ".gz" else text.encode())
    return path


def test_open_meteos_hours_end_at_their_local_stamps(tmp_path):
    local = (RAIN.indexes["time"] + 2 * HOUR).strftime("%Y-%m-%dT%H:%M")
    columns = {"time": local, "temperature_2m (°C)": 9, "precipitation (mm)": RAIN}
    assert_is_the_weather(read(saved(tmp_path / "a.csv", OPEN_METEO.format(7200), columns)))


@pytest.mark.parametrize(("zone", "ahead"), [(" in LST", -5), (" in UTC", 0)])
def test_powers_hours_start_at_their_stamps(tmp_path, zone, ahead):
    starts = RAIN.indexes["time"] + (ahead - 1) * HOUR
    columns = {"YEAR": starts.year, "MO": starts.month, "DY": starts.day, "HR": starts.hour}
    columns |= {"T2M": 9, "PRECTOTCORR": RAIN.where(RAIN < 5, -999)}
    path = saved(tmp_path / "a.csv", POWER.format(zone, -74.0, "mm/hour"), columns)
    assert_is_the_weather(read(path, -74), RAIN.where(RAIN < 5))
    with pytest.raises(tx.InputError, match="how far its clock is from UTC"):
        read(saved(path, POWER.format("", -74.0, "mm/hour"), columns))


@pytest.mark.parametrize(
    ("name", "head", "shift", "form"),
    [
        ("a.csv.gz", "# UTC\n", 0, "%Y-%m-%d %H:%M"),
        ("a.txt", "# UTC+9\n", 9, "%Y%m%d%H"),
        ("a.csv", "", 2, "%Y-%m-%dT%H:%M+02:00"),
        ("a.txt", "# times in UTC-3\n", -3, "%d.%m.%Y %H:%M"),
    ],
)
def test_a_gauges_table_without_a_position(tmp_path, name, head, shift, form):
    columns = {"time": (RAIN.indexes["time"] + shift * HOUR).strftime(form), "rain_mm": RAIN}
    path = saved(tmp_path / name, head, columns, sep=";", decimal=",")
    assert not {"lat", "lon"} & set(read_one_place(path).dataset.variables)
    assert_is_the_weather(read(path))


def test_open_meteos_default_zone_is_no_title(tmp_path):
    head = OPEN_METEO.format(0).replace("Europe/Zurich,CEST", "GMT,GMT")
    columns = {"time": RAIN.indexes["time"], "precipitation (mm)": RAIN}
    columns["sunrise (iso8601)"] = "2016-01-01T05:55"
    assert_is_the_weather(read(saved(tmp_path / "a.csv", head, columns)))


def test_a_table_with_titles_of_its_own_and_no_zone(tmp_path):
    path = saved(tmp_path / "a.txt", "", {"MESS_DATUM": RAIN.indexes["time"], "R1": RAIN})
    with pytest.raises(tx.InputError, match=r"tx.table\(\.\.\., columns="):
        read(path)
    table = tx.table(path, columns={"MESS_DATUM": "time", "R1": "rain (mm)"})
    with pytest.warns(tx.InputWarning, match="a.txt names no time zone"):
        assert_is_the_weather(read(table))


def test_tables_of_several_places_are_gauges(tmp_path):
    parts = {"a": (6.1, RAIN[:500]), "b": (6.1, RAIN[500:]), "c": (9, 2 * RAIN[100:])}
    for name, (lon, rain) in parts.items():
        columns = {"time": rain.indexes["time"], "rain_mm": rain}
        saved(tmp_path / f"{name}.csv", f"# lat: 46.2, lon: {lon}, UTC\n", columns)
    assert_is_the_weather(read(tmp_path / "*.csv"))
    other = read(tmp_path / "*.csv", lon=9)
    assert other[:100].isna().all()
    assert_is_the_weather(other[100:], 2 * RAIN[100:])
    saved(tmp_path / "d.csv", "# lat: 46.2, lon: 12, UTC+5:30\n", columns)
    with pytest.raises(tx.InputError, match="their steps start at different times"):
        read(tmp_path / "*.csv")


def tables_of_3_mm_a_day():
    days = pd.date_range("2016", "2017-12-31")
    months = pd.date_range("2016", periods=24, freq="MS")
    power = POWER.format("", 6.1, "mm/day")
    wide = dict.fromkeys(months[:12].strftime("%b").str.upper(), 3.0) | {"ANN": 3.0}
    sixths = pd.date_range("2016-01-01T06", "2017", freq="6h")
    yield OPEN_METEO.format(3600), {"time": days, "precipitation_sum (mm)": 3}
    yield power, {"YEAR": days.year, "DOY": days.day_of_year, "PRECTOTCORR": 3}
    yield power, {"PARAMETER": "PRECTOTCORR", "YEAR": [2016, 2017]} | wide
    yield power, {"PARAMETER": ["PRECTOTCORR"]} | wide
    yield "", {"time": sixths, "lat": 46.2, "lon": 6.1, "Rain [mm]": 0.75}
    note = "# lat: 46.2 N, lon: 6.1 E\n"
    yield note, {"date": months.strftime("%Y-%m"), "rain (mm)": 3 * months.days_in_month}
    yield note, {"year": months.year, "month": months.month, "rain_mm_day": 3}


@pytest.mark.parametrize(("head", "columns"), list(tables_of_3_mm_a_day()))
def test_a_table_is_a_climate(tmp_path, head, columns):
    link = tx.links(lat=46.2, lon=6.1, frequency=20, elevation=35)
    climate = tx.climate(link, maps=saved(tmp_path / "a.csv", head, columns))
    assert climate["monthly_rainfall"].sum() == pytest.approx(3 * 365.25)


def test_a_table_is_a_record_of_seasons(tmp_path):
    columns = {"time": pd.date_range("2016", "2016-12-31"), "precipitation_sum (mm)": 3}
    path = saved(
        tmp_path / "a.csv", OPEN_METEO.format(0), columns | {"temperature_2m_mean (°F)": 50}
    )
    link = tx.links(lat=46.2, lon=6.1, frequency=20, elevation=35)
    run = tx.synthesize(link, "1d", start="2016-07", seasons=path).sel(record_month="2016-07-01")
    assert (run["record_rainfall"], run["record_temperature"]) == pytest.approx((93, 283.15))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,rain\n2016-01-01,1\n2016-01-02,1\n", "no column of numbers with a unit"),
        ("time,rain_mm\n2016-01-01,1\n2016-01-01,1\n", "row 3 repeats the time"),
        ("time,lat,lon,rain_mm\n2016-01-01,1,1,1\n2016-01-02,2,1,1\n", "2 values of lat"),
        ("# local time\ntime,rain_mm\n2016-01-01 01:00,1\n2016-01-01 02:00,1\n", "from UTC"),
        (OPEN_METEO.format("3.600") + "time,rain (mm)\n2016-01-01,1\n", "no time zone has"),
        ("time (s),rain_mm\n0,1\n60,1\n", "a record needs dates"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(tx.InputError, match=message):
        read_one_place(tmp_path / "a.csv")
