"""The forms in which scientists have their climate."""

import zipfile
from pathlib import Path

import dask.callbacks
import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401 (it adds .rio)
import xarray as xr

import tropo_xr as tx

from .making import MONTHS, field, links, record, yearly_mm

YEAR = 3 * 365.25
LINK = {"lat": 45.1}


def mm(maps, **options):
    return yearly_mm(tx.climate(links(**LINK), maps=maps, **options)).item()


def bands(values, system=4326):
    axes = {"y": [45.25, 45.0], "x": [5.0, 5.25]}
    if system != 4326:  # around the link, in Europe's equal-area projection
        axes = {"y": [2_460_000, 2_440_000], "x": [3_920_000, 3_940_000]}
    data = np.reshape(values, (-1, 1, 1)) + np.zeros((1, 2, 2))
    return xr.DataArray(data, {"band": np.arange(len(data)) + 1, **axes}).rio.write_crs(system)


@pytest.mark.slow
def test_geotiffs():
    twelve = bands([90] * 12)
    assert mm({"monthly_rainfall": twelve.assign_attrs(units="mm")}) == pytest.approx(1080)
    twelve.rio.to_raster("a.tif")
    with pytest.raises(tx.InputError, match="FILE:pr for mm"):
        mm("a.tif")
    assert mm("a.tif:pr") == pytest.approx(1080)
    bands([90] * 12, 3035).rio.to_raster("rainfall.tif")
    with pytest.warns(tx.InputWarning, match="without units was read as mm"):
        assert mm("rainfall.tif") == pytest.approx(1080)
    for month in range(1, 13):
        bands(10 * month).rio.to_raster(f"wc2.1_10m_prec_{month:02}.tif")
        bands(month).rio.to_raster(f"wc2.1_10m_tavg_{month}.tif")
        bands(90).where(lambda b: b["x"] < 5.2, -9999).rio.to_raster(
            f"chirps-v2.0.2021.{month:02}.tif"
        )
    worldclim = tx.climate(links(**LINK), maps="wc2.1_*.tif")
    np.testing.assert_allclose(worldclim["monthly_rainfall"][0], 10 * np.arange(1, 13))
    np.testing.assert_allclose(worldclim["monthly_temperature"][0], 273.15 + np.arange(1, 13))
    assert mm("chirps*", period=2021) == pytest.approx(1080, rel=1e-3)


def test_a_zip_that_is_named_as_netcdf():
    with zipfile.ZipFile("download.nc", "w") as archive:
        for name, data in record().items():
            data.to_netcdf(f"{name}.nc")
            archive.write(f"{name}.nc", f"../data_stream-{name}.nc")
    found = tx.climate(links(**LINK), maps="download.nc")
    assert (yearly_mm(found).item(), found["temperature"].item()) == pytest.approx((YEAR, 283))
    Path("cut.nc").write_bytes(Path("download.nc").read_bytes()[:999])
    with pytest.raises(tx.InputError, match="damaged zip"):
        mm("cut.nc")


def test_one_place():
    assert mm(field(3, "mm/day").isel(lat=0, lon=0, drop=True)) == pytest.approx(YEAR)
    with pytest.warns(tx.InputWarning, match="one cell alone"):
        assert mm(field(3, "mm/day", lat=[46.25], lon=[6.25])) == pytest.approx(YEAR)
    with pytest.raises(tx.InputError, match="within 300 km"):
        mm(field(3, "mm/day", lat=[50], lon=[6.25]))


def test_a_bad_value_counts_only_where_it_is_used():
    rain = field(3, "mm/day", lat=(45.0, 45.25, 45.5))
    rain[5, 2, 0] = -1
    assert mm(rain) == pytest.approx(YEAR)
    rain[5, 1, 0] = -1
    with pytest.raises(tx.InputError, match="negative rainfall, down to -1 mm"):
        mm(rain)


def test_a_gauge_with_a_missing_month():
    gauge = field(np.repeat([2.0, 9, 3, 4], 12), "mm/day", lat=[45.1], lon=[5.1]).drop_isel(time=14)
    assert tx.climate(links(**LINK), maps=gauge, period=(2001, 2004))["filled"] == 1
    with pytest.warns(
        tx.InputWarning, match="lacks all or most of 2002-03 .* takes the record's mean"
    ):
        run = tx.synthesize(links(**LINK), start="2001", end="2004", step="1h", seasons=gauge)
    assert run["filled"] == 1
    assert run["record_rainfall"].sel(record_month="2002-03-01") == pytest.approx(93)


def test_models_that_were_joined_on_different_dates():
    each = [
        field(rain, "mm/day", MONTHS + pd.Timedelta(days=day)) for rain, day in ((3, 14), (4, 15))
    ]
    both = xr.concat(each, "model", join="outer")
    assert mm(both.isel(model=0)) == pytest.approx(YEAR)
    np.testing.assert_allclose(yearly_mm(tx.climate(links(**LINK), maps=both))[:, 0], [YEAR, 1461])


def test_files_that_were_opened_together():
    for year in (2001, 2002):
        one = field(3, "mm/day").sel(time=str(year)).rename(lat="y", lon="x")
        lat, lon = (axis.variable for axis in xr.broadcast(one["y"], one["x"]))
        xr.Dataset({"pr": one.drop_vars(["y", "x"]), "lat": lat, "lon": lon}).to_netcdf(
            f"{year}.nc"
        )
    with xr.open_mfdataset("200?.nc", data_vars="all") as both:
        assert mm(both) == pytest.approx(YEAR)


def test_times_that_are_no_dates():
    with pytest.raises(tx.InputError, match="are no dates"):
        mm(field(90, "mm", np.zeros(24)))


def test_a_file_with_a_chunk_for_each_step_takes_few_tasks():
    days = pd.date_range("2001", periods=3650)
    field(3, "mm/day", days).to_dataset(name="pr").to_netcdf(
        "a.nc", encoding={"pr": {"chunksizes": (1, 2, 2)}}
    )
    tasks = []
    with dask.callbacks.Callback(pretask=lambda key, *_: tasks.append(key)):
        assert mm("a.nc") == pytest.approx(YEAR)
    assert len(tasks) < 50


def test_only_the_chunks_around_a_link_are_read():
    def guarded(block, block_id):
        assert block_id == (0, 4, 0)
        return block

    rain = field(3, "mm/day", lat=np.arange(50.0), lon=np.arange(50.0)).chunk(lat=10, lon=10)
    assert mm(
        rain.copy(data=rain.data.map_blocks(guarded, meta=np.empty((0, 0, 0))))
    ) == pytest.approx(YEAR)
