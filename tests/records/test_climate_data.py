"""ITU's monthly maps, rewritten as ERA5 and CMIP6 deliver such data, must give ITU's result again."""

import numpy as np
import pytest
import xarray as xr

import tropo_xr as tx

DAYS = xr.DataArray([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31], dims="month")


@pytest.fixture(scope="module")
def monthly():
    region = {"lat": slice(-10, 62), "lon": slice(-12, 110)}
    rainfall = tx.maps.open_dataset("p837_monthly")["monthly_rainfall"].sel(region)
    return rainfall / DAYS, tx.maps.open_dataset("p1510")["monthly_temperature"].sel(region)


@pytest.fixture(scope="module")
def links():
    return tx.links(
        lat=[43.6, 51.5, 1.35, 28.6, 24.09],
        lon=[1.44, -0.14, 103.82, 77.2, 32.9],
        frequency=20,
        elevation=35,
    )


def two_years(field, calendar, swing):
    """Years that differ, and average to the field."""
    years = xr.concat([field * (1 + swing), field * (1 - swing)], "month").drop_attrs()
    times = xr.date_range(
        "2001-01-01", periods=24, freq="MS", calendar=calendar, use_cftime=calendar != "standard"
    )
    return (
        years.rename(month="time").assign_coords(time=times, lon=years["lon"] % 360).sortby("lon")
    )


def era5(field, units, swing):
    data = two_years(field, "standard", swing).rename(
        time="valid_time", lat="latitude", lon="longitude"
    )
    return (
        data.isel(latitude=slice(None, None, -1))
        .astype("f4")
        .assign_attrs(units=units, long_name="ERA5-like")
    )


def cmip6(field, units, swing, calendar):
    return (
        two_years(field, calendar, swing)
        .chunk(time=12)
        .assign_coords(height=2.0)
        .assign_attrs(units=units, source="A model")
    )


@pytest.mark.slow
@pytest.mark.parametrize("form", ["ERA5", "360_day", "noleap", "monthly totals"])
def test_rewritten_maps_give_annex_1_again(monthly, links, form, tmp_path):
    per_day, kelvin = monthly
    if form == "ERA5":
        maps = era5(per_day / 1000, "m", 0.3), era5(kelvin, "K", 0.004)
    elif form == "monthly totals":
        maps = (per_day * DAYS).assign_attrs(units="mm"), (kelvin - 273.15).assign_attrs(units="°C")
    else:
        cmip6(per_day / 86_400, "kg m-2 s-1", 0.3, form).to_dataset(name="pr").to_netcdf(
            tmp_path / "pr.nc"
        )
        maps = (
            xr.open_dataset(tmp_path / "pr.nc", chunks={})["pr"],
            cmip6(kelvin - 273.15, "degC", 0.1, form),
        )
    found = tx.climate(
        links, maps=dict(zip(("monthly_rainfall", "monthly_temperature"), maps, strict=True))
    )
    expected = tx.climate(links, rain_rate_method="annex1")
    for name in ("rain_rate", "point_rain_probability"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-3)
    assert (
        "rain_rate: P.837-7 Annex 1, from rainfall (user's map"
        in tx.synthesize(found, "1h").attrs["map_sources"]
    )
    assert "user's map" in tx.predict(found, 0.1).attrs["map_sources"]


def test_any_map_can_be_replaced_also_across_the_180_meridian():
    heights = xr.DataArray(
        [[1000, 3000]] * 2,
        coords={"latitude": [10, -10], "longitude": [170, -170]},
        attrs={"units": "m"},
    )
    links = tx.links(
        lat=0, lon=[175, 180, -175], frequency=20, elevation=35, rain_height=[np.nan, np.nan, 4]
    )
    found = tx.climate(
        links, maps={"rain_height": heights, "altitude": (heights / 10).assign_attrs(units="m")}
    )
    np.testing.assert_allclose(found["rain_height"], [1.5, 2, 4])
    np.testing.assert_allclose(found["altitude"], [0.15, 0.2, 0.25])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.assign_attrs(units="furlongs"), "unknown units 'furlongs'"),
        (lambda data: data.drop_attrs(deep=False), "no 'units' attribute"),
        (lambda data: data.sel(latitude=slice(60, 40)), r"\(1.35, 103.82\) is outside"),
        (lambda data: data.isel(valid_time=slice(6)), "all twelve months"),
        (lambda data: data.where(data["longitude"] > 5), "has no value"),
        (lambda data: data.expand_dims(level=2), "select or average"),
        (lambda data: data.to_dataset(name="tp"), "must be a DataArray"),
    ],
)
def test_refusals(monthly, links, spoil, message):
    with pytest.raises(tx.InputError, match=message):
        tx.climate(links, maps={"monthly_rainfall": spoil(era5(monthly[0] / 1000, "m", 0))})
