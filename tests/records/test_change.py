import numpy as np
import pytest
import xarray as xr

import tropo_xr as tx

from .making import CHANGE, MONTHS, field, links, record, yearly_mm

DECADES = {"period": (2070, 2099), "baseline": (1990, 2019)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lapse_rate", "expected"),
    [
        (6.5, [[1.599, 1.964, 2.397], [1.655, 2.058, 2.544]]),
        (None, [[1.268, 1.436, 1.574], [1.273, 1.446, 1.587]]),
    ],
)
def test_a_real_ensemble(lapse_rate, expected, shared):
    towns = links(lat=[49.1, 45.5], lon=[-123.1, -122.7])
    file = shared / "climate/cmip5_northwest_annual.nc"
    future = tx.climate(towns, maps=file, **DECADES, lapse_rate=lapse_rate)
    factor = tx.availability(future, 15)["outage"] / tx.availability(towns, 15)["outage"]
    assert factor.sizes == {"model": 38, "site": 2}
    np.testing.assert_allclose(factor.quantile([0.1, 0.5, 0.9], "model").T, expected, rtol=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*the days' extremes")
def test_a_model_without_leap_days(shared):
    file, town = shared / "climate/CanESM2_1950-2100.nc", links(lat=49.1, lon=-123.1)
    future = tx.climate(town, maps=[f"{file}:pr", f"{file}:tasmax"], **DECADES)
    with xr.open_dataset(file) as model:
        own = model.sel(location="Vancouver")
        after, before = (
            own.sel(time=slice(*map(str, years))).groupby("time.month").mean()
            for years in DECADES.values()
        )
    usual = tx.synthesize(town, "1s", seasons=True)
    expected = usual["monthly_rainfall"][0] * after["pr"] / before["pr"]
    np.testing.assert_allclose(future["monthly_rainfall"][0], expected, rtol=1e-5)
    rise = (after - before)["tasmax"].mean().item() / 6.5
    assert (future["rain_height"] - usual["rain_height"]).item() == pytest.approx(rise, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("models", ["2019", "2025"])
def test_no_change_gives_the_links_own_results(models, in_force):
    own = links(rain_rate=[np.nan, 50]).assign_attrs(models=models)
    same = tx.climate(own, maps=record(2, 3), period=(2002, 2003), baseline=(2002, 2003))
    xr.testing.assert_equal(
        tx.predict(same, [1, 0.01])["total"], tx.predict(own, [1, 0.01])["total"]
    )
    run = {"duration": "20d", "step": "1h", "seed": 1, "seasons": True, "distribution": "exact"}
    xr.testing.assert_equal(tx.synthesize(same, **run)["total"], tx.synthesize(own, **run)["total"])


def test_the_change_goes_onto_the_links_own_climate():
    own = tx.parameters(links(rain_rate=[np.nan, 50]))
    future = tx.climate(own, maps=record(1.5, 3.25), **CHANGE)
    months = tx.synthesize(own, "1s", seasons=True)
    before = {name: months[name] for name in ("monthly_rainfall", "monthly_temperature")}
    after = {
        "monthly_rainfall": 1.5 * months["monthly_rainfall"],
        "monthly_temperature": months["monthly_temperature"] + 3.25,
    }
    rate, probability = tx.itu.p837.rain_rate, tx.itu.p837.rain_probability
    expected = {
        "rain_rate": own["rain_rate"] * rate(percent=0.01, **after) / rate(percent=0.01, **before),
        "point_rain_probability": probability(**after),
        "temperature": own["temperature"] + 3.25,
        "rain_height": own["rain_height"] + 0.5,
    }
    fitted = tx.parameters(links(**{name: values.values for name, values in expected.items()}))
    for name in (*expected, "rain_m", "oxygen", "cloud_m"):
        np.testing.assert_allclose(future[name], fitted[name], rtol=1e-9, err_msg=name)
    with pytest.warns(tx.InputWarning, match="changed already"):
        tx.climate(future, maps=record(), **CHANGE)
    with pytest.warns(tx.InputWarning, match="rain_rate.* may be stale"):
        tx.predict(future.assign(monthly_rainfall=2 * future["monthly_rainfall"]), 1)


def test_a_period_alone_is_the_records_own_climate():
    late = tx.climate(links(), maps=record(1.5, 2), period="2003-2004")
    np.testing.assert_allclose(yearly_mm(late), 4.5 * 365.25)
    np.testing.assert_allclose(late["temperature"], 285)
    with pytest.raises(
        tx.InputError, match="runs from 2001 to 2004, and does not cover 2003 to 2005"
    ):
        tx.climate(links(), maps=record(), period=(2003, 2005))


@pytest.mark.slow
def test_a_change_on_a_dry_month_is_bounded():
    dry = record()
    dry["pr"][6] = dry["pr"][18] = 0.001
    dry["pr"][7] = dry["pr"][19] = 0
    dry["pr"][31] = dry["pr"][43] = 1 / 31
    with pytest.warns(tx.InputWarning, match="bounded at 'site-1' \\(Jul, Aug\\) and 1 more"):
        future = tx.climate(links(), maps=dry, **CHANGE)
    ratio = (
        future["monthly_rainfall"] / tx.synthesize(links(), "1s", seasons=True)["monthly_rainfall"]
    )
    np.testing.assert_allclose(ratio[0], [1] * 6 + [4, 1.2] + [1] * 4)


def test_a_record_is_scaled_to_the_links_climate():
    wet = record(2, 3)
    wet["pr"] = wet["pr"] * field(np.tile([5, 9], 24) * np.repeat([0.5, 1.5, 1, 1], 12), "")
    wet["pr"].attrs["units"] = "mm/day"
    run = tx.synthesize(
        links(), start="2001", end="2004", step="1h", seasons=wet, baseline=(2001, 2002)
    )
    years = (
        run["record_rainfall"].values.reshape(2, 4, 12) / run["monthly_rainfall"].values[:, None]
    )
    np.testing.assert_allclose(
        years, np.broadcast_to([[0.5], [1.5], [2], [2]], years.shape), rtol=1e-6
    )
    np.testing.assert_allclose(run["record_temperature"][:, -12:], run["monthly_temperature"] + 3)


def test_what_is_missing_is_named():
    for arguments, advice in (
        (CHANGE, "give maps="),
        ({"maps": record(), "baseline": 2001}, "give period="),
        ({"maps": record(), "period": (2004, 2001)}, "a first and a last whole year"),
    ):
        with pytest.raises(tx.InputError, match=advice):
            tx.climate(links(), **arguments)
    with pytest.raises(tx.InputError, match="give that as seasons="):
        tx.synthesize(links(), "1d", baseline=2001)
    with pytest.warns(tx.InputWarning, match="no temperature.* rain height does not rise"):
        rain_alone = tx.climate(links(), maps=field(3, "mm/day", MONTHS), **CHANGE)
    xr.testing.assert_equal(rain_alone["rain_height"], tx.climate(links())["rain_height"])
