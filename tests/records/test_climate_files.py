"""Three millimetres a day, in every form that a file may have."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx

MONTHS, DAYS, HOURS = (
    pd.date_range("2021-01-01", "2021-12-31T23", freq=freq) for freq in ("MS", "D", "h")
)


@pytest.fixture(scope="module")
def site():
    return tx.links(lat=45.1, lon=5.1, frequency=20, elevation=30)


def field(times, values, units, name="v", **attrs):
    values = np.broadcast_to(np.reshape(values, (-1, 1, 1)), (len(times), 2, 2)).astype(float)
    coords = {"time": times, "lat": [45, 46], "lon": [5, 6]}
    return xr.DataArray(values, coords, name=name, attrs={"units": units, **attrs})


def assert_control(climate):
    assert climate["rain_rate"].item() == pytest.approx(33.96, abs=0.005)
    assert climate["point_rain_probability"].item() == pytest.approx(10.159, abs=0.0005)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "b0_control",
        "b1_mean_of_daily_mm",
        "b4_integer_dates",
        "b5_coast",
        "b6_stations",
        "b7_mm_per_m",
    ],
)
def test_the_hard_cases(shared, site, name):
    path = shared / f"cases/inputs/{name}.nc"
    for maps in ({"monthly_rainfall": xr.load_dataset(path)["v"]}, path):
        climate = tx.climate(site, maps=maps)
        assert_control(climate)
        assert climate["filled"].item() == (name == "b5_coast")
        assert ("within 50 km" in climate["rain_rate"].attrs["source"]) == (name == "b6_stations")


def test_the_hard_cases_that_are_refused(shared, site):
    hourly = xr.load_dataset(shared / "cases/inputs/b2_hourly_amount_each_month.nc")["v"]
    with pytest.raises(tx.InputError, match="set units such as 'm h-1'"):
        tx.climate(site, maps={"monthly_rainfall": hourly})
    assert_control(tx.climate(site, maps={"monthly_rainfall": hourly.assign_attrs(units="m h-1")}))
    january = xr.load_dataset(shared / "cases/inputs/b3_one_month_temperature.nc")["v"]
    for data in (january, january.isel(time=0)):
        with pytest.raises(tx.InputError, match="all twelve months"):
            tx.climate(site, maps={"temperature": data})
    assert (
        tx.climate(site, maps={"temperature": january.isel(time=0, drop=True)})["temperature"]
        == 275.65
    )


def two_versions():
    final = field(MONTHS, 0.003, "m")
    return xr.concat(
        [final.where(final.time.dt.month < 10), final.where(final.time.dt.month >= 10)], "expver"
    )


def forecasts():
    starts, steps = (
        pd.date_range("2020-12-31T18", "2021-12-31T18", freq="12h"),
        pd.to_timedelta(range(1, 13), "h"),
    )
    data = field(starts, 0.000125, "m", GRIB_stepType="accum").expand_dims(step=steps)
    return data.assign_coords(valid_time=data["time"] + data["step"])


TOTALS = 3 * MONTHS.days_in_month.to_numpy()
PENTADS = DAYS[DAYS.day.isin(range(1, 27, 5))]
FORMS = {
    "monthly sums in metres": lambda: field(
        MONTHS, TOTALS / 1000, "m", cell_methods="area: mean time: sum"
    ),
    "means with an interval": lambda: field(
        MONTHS, 3, "mm", cell_methods="time: mean (interval: 1 day)"
    ),
    "normals": lambda: field(
        MONTHS, TOTALS, "mm", cell_methods="time: sum within years time: mean over years"
    ),
    "avgad in mm": lambda: field(MONTHS, 3, "mm", GRIB_stepType="avgad"),
    "ERA5 hourly": lambda: field(HOURS, 0.000125, "m", GRIB_stepType="accum"),
    "ERA5 daily sums": lambda: field(DAYS, 0.003, "m", GRIB_stepType="accum"),
    "ERA5-Land": lambda: field(
        HOURS, 0.000125 * ((HOURS.hour - 1) % 24 + 1), "m", GRIB_stepType="accum"
    ),
    "ERA5-Land, thinned": lambda: FORMS["ERA5-Land"]()[::6],
    "by hour of day": lambda: field(HOURS[HOURS.day == 1], 0.000125, "m", GRIB_stepType="avgas"),
    "ERA5-Land by hour of day": lambda: FORMS["ERA5-Land"]()[HOURS.day == 1].assign_attrs(
        GRIB_stepType="avgas"
    ),
    "ERA5 merged with its temperature": lambda: field(MONTHS.shift(6, "h"), 0.003, "m").reindex(
        time=MONTHS.union(MONTHS.shift(6, "h"))
    ),
    "ERA5 dated at two hours in turn": lambda: field(
        MONTHS[:6].union(MONTHS[6:].shift(6, "h")), 0.003, "m"
    ),
    "pentads": lambda: field(DAYS[::5], 15, "mm/5day"),
    "CHIRPS pentads": lambda: field(
        PENTADS, 3 * np.diff(PENTADS.day_of_year, append=366), "mm/pentad"
    ),
    "named months": lambda: (
        field(MONTHS.strftime("%b"), 3, "mm/day").rename(time="month").sortby("month")
    ),
    "GRIB steps": forecasts,
    "six-hour sums": lambda: field(HOURS[::6], 0.75, "kg m**-2", cell_methods="time: sum"),
    "per three hours": lambda: field(HOURS[::3], 0.375, "mm/3hr"),
    "inches": lambda: field(DAYS, 3 / 25.4, "inches"),
    "expver": two_versions,
    "number": lambda: field(MONTHS, 0.003, "m").expand_dims(number=[0]),
    "packed": lambda: field(MONTHS, 1000, "m", scale_factor=2e-6, add_offset=1e-3).astype("i2"),
    "YYYYMM": lambda: field(202101 + np.arange(12), 3, "mm/day"),
    "text dates": lambda: field(MONTHS.strftime("%Y-%m"), 3, "millimetres per day"),
    "months since": lambda: field(MONTHS, TOTALS, "mm").assign_coords(
        time=("time", np.arange(12) + 0.5, {"units": "months since 2021-01-01"})
    ),
    "numbered months": lambda: field(np.arange(1, 13), 3, "mm d-1"),
    "one station": lambda: field(MONTHS, 3, "mm/day").isel(lat=0, lon=0),
    "curvilinear": lambda: (
        field(MONTHS, 3, "mm/day")
        .rename(lat="y", lon="x")
        .assign_coords(
            lat=(("y", "x"), [[45, 45.2], [46, 46.2]]), lon=(("y", "x"), [[5, 6], [4.9, 5.9]])
        )
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(site, form):
    assert_control(tx.climate(site, maps={"monthly_rainfall": FORMS[form]()}))


def test_bounds_give_the_period_and_the_month(site, tmp_path):
    edges = pd.date_range("2021-01-01", periods=74, freq="5D")
    pentads = field(edges[1:], 15, "mm", "precip").to_dataset()
    with pytest.raises(tx.InputError, match="step of 5 days.*'mm/5day'"):
        tx.climate(site, maps=pentads)
    edges = pd.date_range("2021-01-01", periods=13, freq="MS")
    stamped_at_the_end = field(edges[1:], TOTALS, "mm", "precip").to_dataset()
    for dataset, step in (
        (pentads, pd.Timedelta("5D")),
        (stamped_at_the_end, pd.DateOffset(months=1)),
    ):
        ends = dataset.indexes["time"]
        dataset["time_bnds"] = ("time", "nv"), np.stack([ends - step, ends], axis=1)
        dataset["time"].attrs["bounds"] = "time_bnds"
        dataset.to_netcdf(
            tmp_path / "rain.nc", encoding={"time": {"units": "days since 2021-01-01"}}
        )
        assert_control(tx.climate(site, maps=dataset))
        assert_control(
            tx.climate(
                site, maps={"monthly_rainfall": xr.load_dataset(tmp_path / "rain.nc")["precip"]}
            )
        )


def test_rainfall_far_from_itu_names_the_likely_period(site):
    with pytest.warns(tx.InputWarning, match="36 mm a year.*likely per day.*'day-1'"):
        tx.climate(site, maps={"monthly_rainfall": field(MONTHS, 3, "mm")})
    assert_control(tx.climate(site, maps={"monthly_rainfall": field(MONTHS, 3, "mm day-1")}))
    with pytest.warns(tx.InputWarning, match="likely per month"):
        tx.climate(
            tx.grid(lat=[45, 46], lon=[5, 6], frequency=20, elevation=30),
            maps=field(MONTHS, 0.09, "m").to_dataset(),
        )
    with pytest.raises(tx.InputError, match="likely per hour.*'accum'"):
        tx.climate(
            site, maps={"monthly_rainfall": field(DAYS, 0.000125, "m", GRIB_stepType="accum")}
        )
    with pytest.raises(tx.InputError, match="holds a maximum"):
        tx.climate(
            site, maps={"monthly_rainfall": field(MONTHS, 30, "mm", cell_methods="time: maximum")}
        )


def test_an_annual_mean_counts_each_season_once(site):
    times = pd.date_range("2021-01-01", periods=15, freq="MS")
    winter_twice = field(times, np.where(times.month <= 3, 0, 20), "degC")
    found = tx.climate(site, maps={"temperature": winter_twice})["temperature"].item()
    assert found == pytest.approx(273.15 + 20 * (1 - 90.25 / 365.25))
    years = pd.date_range("2021-01-01", periods=3, freq="YS")
    with pytest.raises(tx.InputError, match="in January, and that month's values"):
        tx.climate(site, maps={"temperature": field(years, 2.5, "degC")})
    with pytest.warns(tx.InputWarning, match="taken to hold annual means"):
        assert (
            tx.climate(site, maps={"temperature": field(years, 11, "degC")})["temperature"]
            == 284.15
        )
    with pytest.raises(tx.InputError, match=r"lacks all or most of \[12\]"):
        tx.climate(site, maps={"monthly_rainfall": field(DAYS[:-25], 3, "mm")})


def test_gaps_ensembles_and_far_stations(site):
    gauge = field(DAYS, np.where(DAYS.day == 5, np.nan, 3), "mm").isel(lat=0, lon=0)
    climate = tx.climate(site, maps={"monthly_rainfall": gauge})
    assert_control(climate)
    assert climate["filled"] == 1
    with pytest.raises(tx.InputError, match="no value within 50 km.*the nearest is 100 km away"):
        tx.climate(site, maps={"monthly_rainfall": gauge.assign_coords(lat=46, lon=5.1)})
    members = xr.concat([field(MONTHS, mm, "mm/day") for mm in (2, 4)], "number")
    with pytest.warns(tx.InputWarning, match="2 members"):
        assert_control(tx.climate(site, maps={"monthly_rainfall": members}))
    with pytest.warns(tx.InputWarning, match="rain_height map is not used"):
        tx.climate(site.assign(rain_height=3.0), maps={"rain_height": field(MONTHS, 4, "km")})


def test_variables_are_found_in_files(site, tmp_path):
    both = xr.merge(
        [
            field(MONTHS, 0.003, "m", "tp"),
            field(MONTHS, 290, "K", "t2m"),
            field(MONTHS, 9, "K", "d2m"),
        ]
    )
    both.drop_attrs(deep=False).to_netcdf(tmp_path / "era5.nc")
    climate = tx.climate(site, maps=tmp_path / "era5.nc")
    assert climate["temperature"].item() == pytest.approx(290)
    assert "rainfall (user's map: tp in era5.nc" in climate["rain_rate"].attrs["source"]
    both.rename(tp="wet", t2m="warm").to_netcdf(tmp_path / "odd.nc")
    with pytest.raises(tx.InputError, match="wet, warm, d2m.*FILE:VARIABLE"):
        tx.climate(site, maps=tmp_path / "odd.nc")
    assert_control(tx.climate(site, maps=f"{tmp_path}/odd.nc:wet"))
    with pytest.raises(tx.InputError, match="twice"):
        tx.climate(site, maps=[tmp_path / "era5.nc"] * 2)


@pytest.mark.parametrize(
    ("maps", "message"),
    [
        (
            {"monthly_rainfall": field(DAYS, np.where(DAYS.day_of_year == 99, -99.9, 3), "mm")},
            "-99.9 mm a day",
        ),
        (
            {"monthly_temperature": field(DAYS, np.where(DAYS.day_of_year == 99, -999, 9), "degC")},
            "missing values NaN",
        ),
        (
            {"monthly_temperature": field(MONTHS, 0.6, "degC", long_name="Temperature Anomaly")},
            "not the quantity",
        ),
        (
            {"monthly_rainfall": field(HOURS[12::24], 0.001, "m", GRIB_stepType="accum")},
            "those at 00:00",
        ),
        ({"rain_rate": field(MONTHS, 3e-5, "kg m-2 s-1")}, "is it monthly_rainfall"),
        (
            [
                field(MONTHS, 90, "mm", "pr").to_dataset(),
                field(DAYS.shift(365), 3, "mm", "pr").to_dataset(),
            ],
            "steps differ",
        ),
    ],
)
def test_what_would_give_a_wrong_mean(site, maps, message):
    with pytest.raises(tx.InputError, match=message):
        tx.climate(site, maps=maps)


def test_dates_that_have_lost_their_bounds(site):
    edges = pd.date_range("2021-01-01", periods=13, freq="MS")
    dataset = field(edges[1:], TOTALS, "mm", "pr").to_dataset()
    dataset["time_bnds"] = ("time", "nv"), np.stack([edges[:-1], edges[1:]], axis=1)
    dataset["time"].attrs["bounds"] = "time_bnds"
    for maps in (
        {"monthly_rainfall": dataset["pr"].copy(data=2 * dataset["pr"].values)},
        dataset[["pr"]],
    ):
        with pytest.warns(tx.InputWarning, match="lacks its time_bnds.*whole Dataset"):
            tx.climate(site, maps=maps)
    np.testing.assert_allclose(
        tx.climate(site, maps=dataset)["monthly_rainfall"][0], 3 * tx.itu.p837.DAYS
    )


def test_a_sea_that_was_summed_to_zero(site):
    daily = field(DAYS, 3, "mm", "rr")
    coast = daily.where(daily["lat"] < 46).resample(time="MS")
    for use in (
        lambda m: tx.climate(site, maps=m),
        lambda m: tx.synthesize(site, "1d", start="2021", seasons=m),
    ):
        with pytest.warns(
            tx.InputWarning, match=r"is 0 for a whole year at \(46, [56]\).*min_count=1"
        ):
            use(coast.sum(keep_attrs=True).to_dataset())
        cured = use(coast.sum(keep_attrs=True, min_count=1).to_dataset())
        assert cured["filled"] == 1
    np.testing.assert_allclose(cured["record_rainfall"][0], 3 * tx.itu.p837.DAYS)


def test_temperatures_that_are_not_what_they_seem(site):
    highs, lows = field(MONTHS, 15, "degC", "tmax"), field(MONTHS, 5, "degC", "tmin")
    for data, message in (
        (highs, "average the highs and lows"),
        (field(MONTHS, 50, "degC"), r"\+\d\d K from ITU's"),
    ):
        with pytest.warns(tx.InputWarning, match=message):
            tx.climate(site, maps={"monthly_temperature": data})
        with pytest.warns(tx.InputWarning, match=message):
            tx.synthesize(site, "1d", start="2021", seasons={"monthly_temperature": data})
    mean = ((highs + lows) / 2).assign_attrs(units="degC")
    np.testing.assert_allclose(
        tx.climate(site, maps={"monthly_temperature": mean})["monthly_temperature"], 283.15
    )


def test_files_that_are_one_record_and_files_that_are_not(site, tmp_path):
    old, new = (
        field(MONTHS[:6], 0.003, "m", "tp"),
        field(MONTHS[6:], 0.003, "m", "tp", GRIB_stepType="avgad"),
    )
    assert_control(tx.climate(site, maps=[old.to_dataset(), new.to_dataset()]))
    field(MONTHS, 0.125, "mm/hr", "precipitation").to_netcdf(tmp_path / "imerg.nc", group="Grid")
    assert_control(tx.climate(site, maps=tmp_path / "imerg.nc"))
    for other, message in (
        (old.assign_coords(time=MONTHS[:6].shift(15, "D")), "share months"),
        (new.assign_attrs(units="mm"), "differ in units, with m and mm"),
    ):
        with pytest.raises(tx.InputError, match=message):
            tx.climate(site, maps=[old.to_dataset(), other.to_dataset()])


def test_era5_lands_midnight_sums_belong_to_the_day_before(site):
    storm = np.where(DAYS == "2021-07-01", 0.103, 0.003)
    sums = field(DAYS, storm, "m", "tp", GRIB_stepType="accum").assign_coords(lat=[45.05, 45.15])
    with pytest.warns(
        tx.InputWarning, match="move such dates back a day, and set units of 'm day-1'"
    ):
        tx.synthesize(site, "1d", start="2021-06", seasons=sums.to_dataset())
    moved = sums.assign_coords(time=DAYS.shift(-1)).assign_attrs(units="m day-1")
    run = tx.synthesize(site, "1d", start="2021-06", seasons=moved.to_dataset())
    np.testing.assert_allclose(
        run["record_rainfall"].sel(record_month=slice("2021-06", "2021-07")), [[190, 93]]
    )
