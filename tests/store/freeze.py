"""The runs and results that are frozen under released/. Their climate is invented, so they hold none of ITU's data.

`python -m tests.store.freeze` adds the files of a new store format or generator. It never replaces any.
"""

import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import xarray as xr

import tropo_xr as tx
from tropo_xr.maps.catalogue import LEVELS
from tropo_xr.store.encoding import STORE_FORMAT
from tropo_xr.synthesis.methods import METHODS
from tropo_xr.synthesis.plan import GENERATOR_VERSION

FOLDER = Path(__file__).with_name("released")
CLIMATE = {
    "altitude": 0.2, "rain_rate": 60, "point_rain_probability": 60, "rain_height": 4, "temperature": 290,
    "pressure": 990, "vapour_density": 10, "wet_refractivity": 70, "liquid_water_m": -0.5, "liquid_water_sigma": 0.8,
    "liquid_water_probability": 80, "filled": 0, "frequency": 20, "elevation": 35,
}  # fmt: skip


def invented(links):
    content = 30 * (-np.log(np.array(LEVELS) / 100)) ** 0.4
    return links.assign_coords(map_percent=list(LEVELS)).assign(
        vapour_content_exceeded=("map_percent", content)
    )


def sites():
    return invented(
        tx.links(name=["Ås", "B", "C"], lat=[10, 10.1, -40], lon=[20, 20.1, 170], **CLIMATE)
    )


def samples():
    """A few values of every series of every method, early and late, at several steps and with both mixings."""
    runs = {
        f"{edition} {name}": (sites(), {"edition": edition, "impairment": name})
        for edition in METHODS
        for name in METHODS[edition]
    }
    runs |= {f"step {step}": (sites(), {"step": step}) for step in (0.05, 60, 3600)}
    runs["exact"] = sites(), {"distribution": "exact"}
    runs["sparse"] = (
        invented(tx.grid(lat=np.arange(41) / 4, lon=np.arange(50) / 4, **CLIMATE)),
        {"step": 60},
    )
    found = {}
    for label, (links, options) in runs.items():
        method = METHODS[options.get("edition", "P.1853-2")][options.get("impairment", "total")]
        names = [*method.default, *method.on_request] or None
        run = tx.synthesize(
            links,
            10**7 * options.get("step", 1),
            seed=2026,
            variables=names,
            chunks={"time": 1000},
            **options,
        )
        run = (
            run.isel(time=[0, 999, 1024, 5_000_001, 9_999_999])
            .isel(lat=[0, 23], lon=[7, 49], missing_dims="ignore")
            .compute()
        )
        found |= {f"{label} {name}": run[name].values for name in names or ()}
    return found


def record():
    months = pd.date_range("2029-12", periods=14, freq="MS")
    rain = (2.0 + np.arange(14) % 3)[:, None, None] * np.ones((2, 2))
    return xr.Dataset(
        {"pr": (("time", "lat", "lon"), rain, {"units": "mm/day"})},
        {"time": months, "lat": [9, 11], "lon": [19, 21]},
    )


def with_options(option, duration="1000 min"):
    """A moving link and a fixed one, with a budget, across the border of two months."""
    paths = {"elevation": [np.nan, 35], "min_elevation": [10, np.nan], "distance": [np.nan, 38_000]}
    budget = {"eirp": 55, "figure_of_merit": 15, "symbol_rate": 100, "system_temperature": 250}
    links = invented(
        tx.links(name=["LEO", "GEO"], lat=[10, 10.1], lon=[20, 20.1], **CLIMATE | paths | budget)
    )
    months = np.arange(1, 13)
    links = links.assign_coords(month=months).assign(
        monthly_rainfall=("month", 20.0 * months), monthly_temperature=("month", 280.0 + months)
    )
    times = pd.date_range("2030-01-31T12", periods=200, freq="10min")
    options = {
        "orbits": {
            "orbits": tx.walker(altitude=1200, inclination=30, satellites=24, planes=4),
            "seasons": True,
        },
        "record": {
            "track": xr.DataArray(np.linspace(5, 80, 200), {"time": times}),
            "seasons": record(),
        },
    }
    return tx.synthesize(
        links,
        duration,
        step="1min",
        start="2030-01-31T12",
        seed=2026,
        distribution="exact",
        **options[option],
    )


def gauges():
    """A year of showers at two gauges, every three hours."""
    times = pd.date_range("2030-01-01T03", "2031-01-02", freq="3h")
    steps = np.arange(len(times))[:, None]
    rain = np.maximum(0, (steps * [7, 11] + steps // 5) % 23 - 19) * 1.5
    return xr.DataArray(
        rain,
        {"time": times, "lat": ("gauge", [10, 10.1]), "lon": ("gauge", [20, 20.1])},
        dims=("time", "gauge"),
        name="pr",
        attrs={"units": "mm/h"},
    )


def dishes(frequency=20):
    """Two links, each with two dishes as members."""
    values = CLIMATE | {"frequency": frequency}
    links = invented(tx.links(name=["A", "B"], lat=[10, 10.1], lon=[20, 20.1], **values))
    return links.assign(antenna_diameter=xr.DataArray([1.0, 6.0], {"dish": ["small", "large"]}))


def replayed(links, duration="300 min", replay=None):
    options = {"replay": gauges(), "trust": 0.9} if replay is None else {"replay": replay}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*years", tx.InputWarning)  # a short record is small
        return tx.synthesize(links, duration, step="1min", start="2030-06-01", seed=2026, **options)


def cells(frequency=20):
    """A grid over two regions. Two beams light a part of it, and no beam reaches the rest."""
    regions = {
        "West": shapely.Polygon([(18.7, 8.8), (20.2, 8.8), (20.2, 11.3), (19.6, 11.3)]),
        "East": shapely.box(20.2, 8.8, 23.3, 10.4),
    }
    beams = tx.beams(
        satellite_lon=0, beamwidth=0.3, eirp=50, lat=[10, 9.5], lon=[19.5, 21], colours=1
    )
    budget = {"figure_of_merit": 17, "symbol_rate": 200, "system_temperature": 200}
    values = {name: value for name, value in CLIMATE.items() if name != "elevation"}
    values |= budget | {"frequency": frequency}
    return invented(tx.grid(region=regions, resolution=1, beams=beams, **values))


def field(links, duration="100 h"):
    return tx.synthesize(links, duration, step="1h", start="2030-01-01", seed=2026)


def monthly_maps(wetter=1.0, warmer=0.0):
    """Four years of a user's maps, which vary with the month and the place. The last two may be changed."""
    axes = {
        "time": pd.date_range("2001", periods=48, freq="MS"),
        "lat": [9.0, 10.0, 12.0],
        "lon": [19.0, 20.0, 22.0],
    }
    month, north, east = np.ix_(np.arange(48), np.arange(3), np.arange(3))
    season, is_late = np.cos(month * np.pi / 6), month >= 24
    rain = (3 + season + 0.5 * north + 0.2 * east) * np.where(is_late, wetter, 1)
    temperature = 295 - 4 * season - north + 0.5 * east + warmer * is_late
    return xr.Dataset(
        {
            "pr": (tuple(axes), rain, {"units": "mm/day"}),
            "tas": (tuple(axes), temperature, {"units": "K"}),
        },
        axes,
    )


def pair(without=(), **values):
    """Two links within `monthly_maps`."""
    values = {"lat": [10, 10.4], "lon": [20, 20.6]} | CLIMATE | values
    return invented(
        tx.links(name=["A", "B"], **{k: v for k, v in values.items() if k not in without})
    )


def with_tables(links):
    """Adds the two tables that a prediction would otherwise take from ITU's maps."""
    content = links["vapour_content_exceeded"].variable
    return links.assign(vapour_density_exceeded=content / 3, liquid_water_exceeded=content / 40)


def for_predictions(links):
    """Keeps the part of the invented climate that predictions read."""
    laws = [name for name in CLIMATE if name.startswith("liquid_water")]
    unread = ["point_rain_probability", "pressure", "vapour_density", *laws]
    return with_tables(links).drop_vars(unread)


def own_climate(maps=None, **values):
    """Links whose rain and temperature come from a user's maps, unless `values` give them."""
    mapped = {"rain_rate", "point_rain_probability", "temperature"} - values.keys()
    links = with_tables(pair(mapped, **values))
    return tx.climate(links, maps=monthly_maps() if maps is None else maps)


def changed_climate(**values):
    months = np.arange(1, 13)
    links = with_tables(pair(**values)).assign_coords(month=months)
    links = links.assign(
        monthly_rainfall=("month", 60.0 + 8 * months), monthly_temperature=("month", 284.0 + months)
    )
    return tx.climate(
        links, maps=monthly_maps(1.3, 2.5), period=(2003, 2004), baseline=(2001, 2002)
    )


def budget_with_default_dish(**values):
    budget = {"eirp": 58, "figure_of_merit": 17, "symbol_rate": 200, "system_temperature": 200}
    return tx.budget(
        tx.predict(for_predictions(pair(distance=38_000, **budget | values)), [1, 0.1])
    )


# Users save these with xarray's own `to_netcdf`.
RESULTS = {
    "own-climate": own_climate,
    "changed-climate": changed_climate,
    "parameters": lambda: tx.parameters(pair()),
    "budget": budget_with_default_dish,
    "budgeted-run": lambda: tx.budget(field(cells(), "20 h")).compute(),
    "capacity": lambda: tx.capacity(for_predictions(cells())),
}


def freeze_results():
    """In one archive, since most of a small NetCDF file is padding."""
    if not (FOLDER / "results-1.zip").exists():
        with tempfile.TemporaryDirectory() as folder:
            for name, make in RESULTS.items():
                make().to_netcdf(Path(folder, f"{name}.nc"))
            shutil.make_archive(FOLDER / "results-1", "zip", folder)


def freeze(run, name):
    stem = FOLDER / name
    if not stem.with_suffix(".nc").exists():
        tx.write(run, stem.with_suffix(".nc"))
        with tempfile.TemporaryDirectory() as folder:
            tx.write(run, Path(folder, "run.zarr"))
            shutil.make_archive(f"{stem}.zarr", "zip", Path(folder, "run.zarr"))


if __name__ == "__main__":
    run = tx.synthesize(
        sites(), "2500 min", step="1min", start="2030-01-01", seed=2026, chunks={"time": 1024}
    )
    freeze(run, f"format-{STORE_FORMAT}")
    for option in ("orbits", "record"):
        freeze(with_options(option), f"format-{STORE_FORMAT}-{option}")
    freeze(replayed(dishes()), f"format-{STORE_FORMAT}-replay")
    freeze(field(cells()), f"format-{STORE_FORMAT}-beams")
    freeze_results()
    if not (path := FOLDER / f"generator-{GENERATOR_VERSION}.npz").exists():
        np.savez_compressed(path, **samples())
