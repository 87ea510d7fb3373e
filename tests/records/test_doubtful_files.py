import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx

MONTHS, HOURS = (
    pd.date_range("2001", periods=24, freq="MS"),
    pd.date_range("2001", periods=8760, freq="h"),
)


def link(lat=45.1, lon=5.1):
    return tx.links(lat=lat, lon=lon, frequency=20, elevation=35)


def field(values, times, lat=(45.0, 45.25), lon=(5.0, 5.25), **attrs):
    data = np.asarray(values, float).reshape(-1, 1, 1) + np.zeros((len(times), 2, 2))
    return xr.DataArray(data, {"time": times, "lat": list(lat), "lon": list(lon)}, attrs=attrs)


@pytest.mark.parametrize(
    ("rain", "warmth", "has_standard_names"),
    [
        ("prAdjust", "tas", False),
        ("PRECT", "TREFHT", False),
        ("pr", "temperature_2m", False),
        ("x", "tas", True),
        ("pr", "y", True),
    ],
)
def test_both_halves_of_a_file_are_read(rain, warmth, has_standard_names):
    file = xr.Dataset(
        {rain: field(6, MONTHS, units="mm/day"), warmth: field(290, MONTHS, units="K")}
    )
    if has_standard_names:
        file[rain].attrs["standard_name"], file[warmth].attrs["standard_name"] = (
            "lwe_precipitation_rate",
            "air_temperature",
        )
        file["tasmax"] = file[warmth] + 5
    assert tx.climate(link(), maps=file)["rain_rate"] == pytest.approx(56.88, abs=0.005)


def test_edited_months_give_the_outage_of_that_climate():
    def climate(rain, warmth):
        return tx.climate(
            link(),
            maps=xr.Dataset(
                {"pr": field(rain, MONTHS, units="mm/day"), "tas": field(warmth, MONTHS, units="K")}
            ),
        )

    now = climate(3, 283)
    later = now.assign(
        monthly_rainfall=now["monthly_rainfall"] * 1.5,
        monthly_temperature=now["monthly_temperature"] + 4,
    )
    expected = tx.availability(climate(4.5, 287), 10)["outage"].item()
    assert expected > 1.5 * tx.availability(now, 10)["outage"]
    for links in (later, later.drop_vars(["rain_rate", "point_rain_probability"])):
        assert tx.availability(links, 10)["outage"] == pytest.approx(expected)


def test_months_that_are_set_by_hand_give_the_rain_rate_on_request():
    months = field(200, MONTHS[:12], units="mm").groupby("time.month").mean()
    links = tx.parameters(link()).assign(monthly_rainfall=months.isel(lat=0, lon=0, drop=True))
    with pytest.warns(tx.InputWarning, match="rain_rate from ITU's map.*annex1"):
        tx.predict(links, 0.1)
    found, expected = (
        tx.climate(links, rain_rate_method="annex1"),
        tx.climate(link(), maps={"monthly_rainfall": months}),
    )
    assert tx.predict(found, 0.1)["rain"] == pytest.approx(tx.predict(expected, 0.1)["rain"].item())


@pytest.mark.parametrize("hours", [[12], [0], range(6, 24)])
def test_part_of_each_day_is_not_its_mean(hours):
    whole = field(
        283 + 6 * np.cos((HOURS.hour - 14) * np.pi / 12), HOURS, units="K", GRIB_stepType="instant"
    ).rename("t2m")
    with pytest.warns(tx.InputWarning) as caught:
        tx.climate(link(), maps=whole.isel(time=HOURS.hour.isin(hours)).to_dataset())
    assert "one part of the day" in str(caught[0].message)
    daily = whole.resample(time="1D").mean().assign_attrs(cell_methods="time: mean")
    for means in (whole[::6], whole.resample(time="MS").mean(), daily):
        assert tx.climate(link(), maps=means.to_dataset())["temperature"] == pytest.approx(283)


@pytest.mark.parametrize("units", ["m", "m day-1"])
def test_running_sums_that_begin_dry(units):
    rain = pd.Series(np.where(HOURS.month.isin([6, 7, 8, 9]), 0.75e-3, 0), HOURS)
    sums = rain.groupby((HOURS - pd.Timedelta("1h")).floor("D")).cumsum()
    file = field(
        sums, HOURS, (19.0, 19.1), (72.9, 73.0), units=units, GRIB_stepType="accum"
    ).to_dataset(name="tp")
    assert tx.climate(link(19.1, 72.9), maps=file)["monthly_rainfall"].sum() == pytest.approx(
        2196, abs=0.5
    )


def test_positions_that_repeat_at_every_time():
    warmth = (283 - 10 * np.cos((MONTHS.month.values - 1) * np.pi / 6))[:, None, None] + np.zeros(
        (2, 2)
    )
    dims = "Time", "south_north", "west_east"
    lat, lon = (
        np.broadcast_to(v, warmth.shape)
        for v in np.meshgrid([45.0, 45.25], [5.0, 5.25], indexing="ij")
    )
    wrf = xr.Dataset(
        {"T2": (dims, warmth, {"units": "K"})},
        {"XLAT": (dims, lat), "XLONG": (dims, lon), "XTIME": ("Time", MONTHS)},
    )
    for maps in (wrf, {"temperature": wrf["T2"]}):
        assert tx.climate(link(), maps=maps)["temperature"] == pytest.approx(283.04, abs=0.005)
    with pytest.raises(tx.InputError, match="positions .* change with time"):
        tx.climate(
            link(),
            maps=wrf.assign_coords(
                XLAT=wrf["XLAT"] + xr.DataArray(np.arange(24) / 100, dims="Time")
            ),
        )


@pytest.mark.slow
def test_a_file_with_text_that_is_open_already_can_be_read_again_and_again(tmp_path):
    coords = {
        "time": pd.date_range("2001", periods=365),
        "lat": ("station", [45.1, 46.1]),
        "lon": ("station", [5.1, 6.1]),
    }
    rain = xr.Dataset(
        {"pr": (("time", "station"), np.full((365, 2), 3.0), {"units": "mm/day"})}, coords
    )
    rain.assign_coords(station=np.array(["a", "b"], object)).to_netcdf(tmp_path / "stations.nc")
    script = """
import gc, xarray as xr, tropo_xr as tx
look, link = xr.open_dataset("stations.nc"), tx.links(lat=45.1, lon=5.1, frequency=20, elevation=35)
for _ in range(3):
    print(tx.climate(link, maps="stations.nc").monthly_rainfall.sum().item())
    tx.synthesize(link, "9d", start="2001", seasons="stations.nc")
    gc.collect()
"""
    assert (
        subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
        == "1095.75\n" * 3
    )
