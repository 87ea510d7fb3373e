"""One invented climate in the forms that docs/maps.md and docs/climate.md list, and what links take from each."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import tropo_xr as tx

from ..rules.surface import outcome
from ..store.freeze import monthly_maps, pair
from .references import by_name

CHANGE = {"period": (2003, 2004), "baseline": (2001, 2002)}


def record():
    return monthly_maps(1.3, 2.5)


def saved(dataset, name="climate.nc", **options):
    dataset.to_netcdf(name, **options)
    return name


def converted(variable, factor, units, offset=0, **attrs):
    return (variable * factor + offset).drop_attrs(deep=False).assign_attrs(units=units, **attrs)


def era5():
    """Monthly means of daily sums in metres, packed, with latitudes that fall."""
    maps = record().isel(lat=slice(None, None, -1))
    dataset = xr.Dataset({"tp": converted(maps["pr"], 1e-3, "m"), "t2m": maps["tas"]})
    packing = {"dtype": "int16", "scale_factor": 1e-6, "_FillValue": -32767}
    names = {"time": "valid_time", "lat": "latitude", "lon": "longitude"}
    return saved(dataset.rename(names), encoding={"tp": packing})


def cmip(model="one", wetter=1.3, scenario="ssp585", calendar="360_day"):
    """A flux in mid-month, on a model's own calendar."""
    maps = monthly_maps(wetter, 2.5)
    months = xr.date_range("2001", periods=48, freq="MS", calendar=calendar, use_cftime=True)
    maps = maps.assign(pr=converted(maps["pr"], 1 / 86400, "kg m-2 s-1"))
    maps = maps.assign_coords(time=months.shift(14, "D"))
    maps.attrs = {"source_id": model, "experiment_id": scenario}
    return saved(maps, f"{model}-{scenario}.nc")


def daily():
    days = record().reindex(time=pd.date_range("2001", "2004-12-31"), method="ffill")
    return saved(
        xr.Dataset(
            {
                "precip": converted(days["pr"], 1, "mm"),
                "tas": converted(days["tas"], 1, "degC", -273.15),
            }
        )
    )


def climatology():
    months = record().groupby("time.month").mean()
    return saved(months.assign(pr=converted(months["pr"], 30, "mm")))


def stations():
    points = record().interp(lat=("station", [10.1, 10.5]), lon=("station", [20.1, 20.5]))
    return saved(points)


def with_a_hole():
    maps = record()
    return saved(maps.where((maps["lat"] != 12) | (maps["lon"] != 22)))


def table():
    place = record().sel(lat=10, lon=20, drop=True).to_dataframe()
    place.rename(columns={"pr": "rain (mm/day)", "tas": "temperature (K)"}).to_csv("place.csv")
    return "place.csv"


def zipped():
    with zipfile.ZipFile("download.zip", "w") as archive:
        for name, variable in record().items():
            archive.write(saved(variable, f"{name}.nc"))
    return "download.zip"


def yearly_files():
    for year, part in record().groupby("time.year"):
        saved(part, f"year-{year}.nc")
    return "year-*.nc"


def zarr():
    record().to_zarr("climate.zarr", zarr_format=2)
    return "climate.zarr"


def geotiff():
    import rioxarray  # noqa: F401 (it adds .rio)

    months = 30 * record()["pr"].groupby("time.month").mean().drop_attrs()
    months = months.interp(lat=np.arange(12.0, 8, -1), lon=np.arange(19.0, 23))
    months.rename(month="band", lat="y", lon="x").rio.write_crs(4326).rio.to_raster("a.tif")
    return "a.tif:pr"


def two_models():
    cmip("one"), cmip("two", 0.9, calendar="noleap")
    return sorted(map(str, Path().glob("*.nc")))


def two_scenarios():
    return [cmip(scenario="ssp126", wetter=1.1), cmip(scenario="ssp585")]


# Case → what makes `maps=`, and the other arguments of `tx.climate`
CASES = {
    "ERA5": (era5, {}),
    "CMIP": (cmip, {}),
    "daily": (daily, {}),
    "climatology": (climatology, {}),
    "stations": (stations, {}),
    "hole": (with_a_hole, {}),
    "table": (table, {}),
    "zip": (zipped, {}),
    "yearly files": (yearly_files, {}),
    "Zarr": (zarr, {}),
    "GeoTIFF": (geotiff, {}),
    "dict": (lambda: {"monthly_rainfall": record()["pr"]}, {}),
    "period": (era5, {"period": (2003, 2004)}),
    "change": (cmip, CHANGE),
    "change at the same height": (daily, CHANGE | {"lapse_rate": None}),
    "change in a table": (table, CHANGE),
    "models": (two_models, CHANGE),
    "scenarios": (two_scenarios, CHANGE),
    "named members": (lambda: {"A": cmip("one"), "B": cmip("two", 0.9)}, {"period": (2003, 2004)}),
}
ANNUAL = ("rain_rate", "point_rain_probability", "temperature")


def result_of(case):
    """The climate of two links, with January and July for the months. Whatever the file lacks is invented too."""
    make, options = CASES[case]
    months = np.arange(1, 13)
    links = pair(() if "baseline" in options else ANNUAL).assign_coords(month=months)
    if "baseline" in options or case in ("GeoTIFF", "dict"):
        links["monthly_temperature"] = "month", 284.0 + months
    if "baseline" in options:
        links["monthly_rainfall"] = "month", 60.0 + 8 * months
    if case in ("GeoTIFF", "dict"):
        links["temperature"] = 290.0
    found, said = outcome(tx.climate, links, maps=make(), **options)
    assert found is not None, said
    names = [*ANNUAL, "rain_height", "monthly_rainfall", "monthly_temperature", "filled"]
    return by_name(found[names].sel(month=[1, 7]))
