import itertools

import numba
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special

import tropo_xr as tx
from tropo_xr.itu import p837
from tropo_xr.prediction.seasons import Months, Year

SITES = {
    "Berlin": (52.56, 13.09),
    "Mumbai": (19.1, 72.9),
    "Cape Town": (-33.9, 18.5),
    "Riyadh": (24.7, 46.7),
}
RAIN = {"step": "1h", "seed": 1, "impairment": "rain", "distribution": "exact"}


@pytest.fixture(scope="module")
def sites():
    lat, lon = zip(*SITES.values(), strict=True)
    links = tx.links(name=list(SITES), lat=lat, lon=lon, frequency=20, elevation=35)
    months = tx.synthesize(links, "1h", seasons=True)[["monthly_rainfall", "monthly_temperature"]]
    months["monthly_rainfall"].loc[{"site": "Riyadh", "month": 7}] = 0
    return links.assign(months.data_vars)


def by_month(series, level):
    return 100 * (series > level).groupby("time.month").mean()


def closed_form(links, percent):
    """The percentage of each month above the level of `percent` of the year."""
    climate = {name: links[name] for name in ("monthly_rainfall", "monthly_temperature")}
    law = p837.monthly_rain(days=xr.DataArray(p837.DAYS, dims="month"), **climate)
    return law.probability * special.ndtr(
        (law.m - np.log(p837.rain_rate(percent=percent, **climate))) / 1.26
    )


@pytest.mark.slow
def test_the_year_stays_and_each_month_meets_the_closed_form(sites):
    seasonal, plain = (
        tx.synthesize(sites, "500y", seasons=seasons, **RAIN)["rain"].compute()
        for seasons in (True, False)
    )
    for percent in (0.3, 0.1, 0.01):
        level = tx.predict(sites, percent)["rain"].drop_vars("percent")
        # Events last an hour or two, so half of the samples are independent. The limit is four standard errors.
        error = 4 * np.sqrt(2 * percent * 100 / plain.sizes["time"])
        np.testing.assert_allclose(
            *(tx.stats.exceedance(x, level) for x in (seasonal, plain)), atol=np.sqrt(2) * error
        )
    level = tx.predict(sites, 0.1)["rain"].drop_vars("percent")
    expected = closed_form(sites, 0.1)
    # The day around each border is shared with the neighbours.
    inner = seasonal.isel(time=(seasonal["time"].dt.day > 1) & (seasonal["time"].dt.day < 28))
    error = 4 * np.sqrt(2 * (expected + 1e-3) * 100 * 12 / inner.sizes["time"])
    assert (abs(by_month(inner, level) - expected) < error).all()
    assert expected.sel(site="Riyadh", month=7) == 0
    with pytest.warns(tx.RangeWarning):
        predicted = tx.availability(sites, level, impairment="rain", by="month")
    inside = predicted["bound"] == 0
    assert inside.sum() > 30
    xr.testing.assert_allclose(
        predicted["outage"].where(inside).variable,
        expected.where(inside).T.variable,
        rtol=2e-3,
        atol=2e-5,
    )


def test_monthly_levels_and_availabilities_are_inverses(sites):
    levels = tx.predict(sites, 0.1, by="month")
    assert (levels["gas"] == tx.predict(sites, 0.1)["gas"]).all()
    with pytest.warns(tx.RangeWarning, match="beyond the model"):  # in the dry months
        back = tx.availability(sites, levels["total"].sel(month=8, drop=True), by="month")
    np.testing.assert_allclose(back["outage"].sel(month=8), 0.1, rtol=1e-6)


def test_the_kernel_is_the_exact_map_and_fades_between_months(sites):
    """With a law of 1 dB · e^score that always holds, rain shows the seasonal score itself."""
    links = sites.assign(rain_m=0.0, rain_sigma=1.0, rain_probability=100.0)
    options = {
        "step": "10min",
        "seed": 2,
        "impairment": "rain",
        "variables": ["rain", "rain_gaussian"],
    }
    run = tx.synthesize(links, "1y", start="2031-01-01T05:00", seasons=True, **options).compute()
    np.testing.assert_array_equal(
        run["rain_gaussian"], tx.synthesize(links, "1y", **options)["rain_gaussian"]
    )
    months = Months.of(links["monthly_rainfall"].values, links["monthly_temperature"].values)
    scores = [
        Year(months).score(
            run["rain_gaussian"].values.astype(float), Months(*(v[:, [m]] for v in months))
        )
        for m in range(12)
    ]
    borders, days = (
        pd.date_range("2030-12", "2032-03", freq="MS"),
        (run.indexes["time"] - pd.Timestamp("2031")) / pd.Timedelta("1D"),
    )
    edges = (borders - pd.Timestamp("2031")).days.to_numpy()
    weights = [
        np.clip(days - a + 0.5, 0, 1) - np.clip(days - b + 0.5, 0, 1)
        for a, b in itertools.pairwise(edges)
    ]
    expected = sum(
        np.asarray(weight) * scores[start.month - 1]
        for weight, start in zip(weights, borders, strict=False)
    )
    np.testing.assert_allclose(np.log(run["rain"]), expected, atol=0.01)


def test_no_bit_depends_on_chunks_and_stores_extend(sites, tmp_path):
    options = {"start": "2031-01-29", "step": "7s", "seed": 3, "seasons": True}
    whole = tx.synthesize(sites, "5d", **options).compute()
    xr.testing.assert_equal(
        tx.synthesize(sites, "5d", chunks={"time": 7001}, **options).compute(), whole
    )
    for duration in ("2d", "5d"):
        tx.write(tx.synthesize(sites, duration, **options), tmp_path / "run.zarr")
    np.testing.assert_array_equal(tx.open_dataset(tmp_path / "run.zarr")["total"], whole["total"])
    with pytest.raises(tx.StoreError, match="its seasons is climatology"):
        tx.write(tx.synthesize(sites, "5d", **options | {"seasons": False}), tmp_path / "run.zarr")
    plain = tx.synthesize(sites, "5d", **options | {"seasons": False})
    np.testing.assert_array_equal(plain["vapour"], whole["vapour"])
    assert (plain["cloud"] != whole["cloud"]).any()


def record(years, calendar="standard", freq="MS", scale=1):
    rainfall = tx.maps.open_dataset("p837_monthly")["monthly_rainfall"].sel(
        lat=slice(52, 53), lon=slice(12.5, 13.5)
    )
    times = xr.date_range(
        "2030",
        str(2030 + years),
        freq=freq,
        calendar=calendar,
        inclusive="left",
        use_cftime=calendar != "standard",
    )
    daily = (rainfall / xr.DataArray(p837.DAYS, dims="month")).sel(
        month=xr.DataArray(times.month, {"time": times})
    )
    return (daily * scale / 86_400).drop_vars("month").assign_attrs(units="kg m-2 s-1").rename("pr")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("calendar", "freq"), [("standard", "MS"), ("360_day", "D"), ("noleap", "MS")]
)
def test_a_record_of_the_climatology_gives_its_seasons(sites, calendar, freq, tmp_path):
    record(4, calendar, freq).to_netcdf(tmp_path / "pr.nc")
    berlin, options = sites.isel(site=[0]), {"start": "2030-06-01", **RAIN}
    tx.write(
        tx.synthesize(berlin, "1y", seasons=tmp_path / "pr.nc", **options), tmp_path / "run.zarr"
    )
    longer = tx.synthesize(berlin, "3y", seasons=tmp_path / "pr.nc", **options)
    (tmp_path / "pr.nc").unlink()
    tx.write(longer, tmp_path / "run.zarr")
    expected = tx.synthesize(berlin, "3y", seasons=True, **options)["rain"]
    np.testing.assert_allclose(
        tx.open_dataset(tmp_path / "run.zarr")["rain"], expected, rtol=1e-3, atol=1e-3
    )


def test_twice_the_rainfall_doubles_the_deep_fades(sites):
    berlin = sites.isel(site=[0])
    level = tx.predict(berlin, 0.1)["rain"].item()
    runs = (
        tx.synthesize(
            berlin, "199y", start="2030", seasons={"monthly_rainfall": record(200, scale=s)}, **RAIN
        )
        for s in (1, 2)
    )
    once, twice = (tx.stats.exceedance(run["rain"], level).compute().item() for run in runs)
    assert twice / once == pytest.approx(2, rel=0.1)


def test_refusals(sites):
    berlin, rain = sites.isel(site=[0]), record(3)
    for seasons, duration, message in (
        (rain, "4y", "runs from 2030-01 to 2032-12, and the run from 2030-01 to 2033-12"),
        (rain.drop_isel(time=range(14, 20)), "2y", "lacks all or most of 2031-03 and of 5 more"),
        (rain.groupby("time.month").mean(), "1y", "for a climatology"),
    ):
        with pytest.raises(tx.InputError, match=message):
            tx.synthesize(
                berlin, duration, start="2030", seasons={"monthly_rainfall": seasons}, **RAIN
            )
    with pytest.raises(tx.InputError, match="seasons are for the total or the rain"):
        tx.synthesize(berlin, "1d", seasons=True, impairment="cloud")


def test_grids_hops_measured_curves_and_the_users_months():
    winter = record(1).where(lambda rain: rain["time"].dt.month < 3, 0) * 5
    curve = xr.DataArray([2.0, 6, 15], {"percent": [1, 0.1, 0.01]})
    hop = tx.links(lat=52.5, lon=13, frequency=25, path_length=5)
    cells = tx.grid(lat=[52.25, 52.5], lon=[13, 13.25], frequency=20, satellite_lon=13)
    for links in (hop, cells, hop.drop_vars(["path_length", "elevation"]).assign(elevation=35.0)):
        wet = tx.parameters(
            tx.climate(links, maps={"monthly_rainfall": winter}), measured={"rain": curve}
        )
        fades = tx.synthesize(wet, "5y", seasons=True, **RAIN)["rain"] > 3
        months = (
            fades.sum([dim for dim in fades.dims if dim != "time"])
            .compute()
            .groupby("time.month")
            .sum()
        )
        assert months.sel(month=[1, 2]).sum() > 0.95 * months.sum() > 0


@pytest.mark.slow
def test_a_record_is_never_lost_or_misapplied_in_silence(sites, tmp_path):
    berlin, wet, options = (
        sites.isel(site=[0]),
        {"monthly_rainfall": record(2, scale=2)},
        {"start": "2030", **RAIN},
    )
    run = tx.synthesize(berlin, "90d", seasons=wet, **options)
    np.testing.assert_array_equal(
        tx.synthesize(run, "90d", seasons=run, **options)["rain"], run["rain"]
    )
    with pytest.warns(tx.InputWarning, match="give that run as seasons"):
        tx.synthesize(run, "90d", **options)
    curve = xr.DataArray([2.0, 6, 15], {"percent": [1, 0.1, 0.01]})
    for links, message in (
        (tx.parameters(berlin, measured={"rain": curve}), "scales their measured curves"),
        (
            berlin.assign(rain_rate=0.0, monthly_rainfall=0 * berlin["monthly_rainfall"]),
            "never have rain",
        ),
    ):
        with pytest.warns(tx.InputWarning, match=message):
            tx.synthesize(links, "90d", seasons=wet, **options)
    plain = tx.links(lat=52.56, lon=13.09, frequency=20, elevation=35)
    cured = tx.synthesize(
        tx.parameters(tx.climate(plain, maps=wet), measured={"rain": curve}),
        "1d",
        seasons=wet,
        **options,
    )
    assert cured.attrs["seasons"] == "record"
    tx.report.write(run, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "does not cover whole years" in page
    assert float(page.partition("The record has ")[2].split()[0]) == pytest.approx(2, abs=0.05)


@pytest.mark.slow
def test_the_kernel_counts_no_references():
    """They doubled its cost, and only a private option of Numba's keeps them out."""
    from tropo_xr.synthesis.kernels.tables import seasonal

    [signature] = seasonal.signatures
    body = (
        numba.njit(signature, error_model="numpy")(seasonal.py_func)
        .inspect_llvm(signature)
        .partition("\n}\n")[0]
    )
    assert "x float>" in body
    assert "@NRT_incref" not in body


@pytest.mark.slow
@pytest.mark.parametrize("name", ["run.zarr", "run.nc"])
def test_a_stored_run_serves_as_the_record(sites, name, tmp_path):
    berlin, options = sites.isel(site=[0]), {"start": "2030", **RAIN}
    run = tx.synthesize(berlin, "90d", seasons={"monthly_rainfall": record(2, scale=2)}, **options)
    tx.write(run, tmp_path / name)
    for links, seasons in (
        (berlin, tmp_path / name),
        (berlin, [str(tmp_path / name)]),
        (berlin.isel(site=0), run.isel(site=0)),
    ):
        xr.testing.assert_equal(tx.synthesize(links, "90d", seasons=seasons, **options), run)
    with pytest.raises(tx.InputError, match="is a run, not a climate"):
        tx.climate(berlin, maps=tmp_path / name)
    tx.write(tx.synthesize(berlin, "1d", **options), tmp_path / name, overwrite=True)
    with pytest.raises(tx.InputError, match="has no record"):
        tx.synthesize(berlin, "1d", seasons=tmp_path / name, **options)


def test_the_months_of_a_users_climate_are_not_replaced_in_silence():
    climate = tx.climate(
        tx.links(lat=52.5, lon=13, frequency=20, elevation=35), maps=record(1, scale=2).to_dataset()
    )
    for use in (
        lambda links: tx.predict(links, 0.1, by="month"),
        lambda links: tx.synthesize(links, "1d", seasons=True),
    ):
        with pytest.warns(
            tx.InputWarning, match="not its monthly_rainfall, so the months are ITU's"
        ):
            use(tx.synthesize(climate, "1d"))
        assert use(climate)["monthly_rainfall"].attrs["source"].startswith("user's map")


def test_a_months_rain_ends_where_the_years_does(sites):
    mumbai = sites.sel(site=["Mumbai"])
    level = tx.predict(mumbai, 20, by="month")["rain"].sel(month=7).item()
    with pytest.warns(tx.RangeWarning, match="beyond the model"):
        months, shallow = (
            tx.availability(mumbai, margin, impairment="rain", by="month")
            for margin in (level, 0.01)
        )
    assert months["outage"].sel(month=7).item() == pytest.approx(20)
    year = tx.availability(mumbai, level, impairment="rain")["outage"].item()
    assert np.average(months["outage"].values.ravel(), weights=p837.DAYS) == pytest.approx(
        year, rel=1e-3
    )
    assert (shallow["bound"].sel(month=[5, 6, 7, 8, 9, 10]) == -1).all()


def test_a_stored_record_that_has_lost_its_values_is_refused(sites, tmp_path):
    berlin, options = sites.isel(site=[0]), {"start": "2030", **RAIN}
    tx.write(
        tx.synthesize(berlin, "90d", seasons={"monthly_rainfall": record(2)}, **options),
        tmp_path / "run.zarr",
    )
    (tmp_path / "run.zarr/record_rainfall/c/0/0").unlink()
    with pytest.raises(tx.StoreError, match="record_rainfall/c/0/0 is missing"):
        tx.synthesize(berlin, "90d", seasons=tmp_path / "run.zarr", **options)
    with pytest.raises(tx.InputError, match="record_rainfall has gaps"):
        tx.synthesize(berlin, "90d", seasons=xr.open_zarr(tmp_path / "run.zarr"), **options)
