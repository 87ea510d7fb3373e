"""The runs that are frozen under released/. Their climate is invented, so that they hold none of ITU's data.

`python -m tests.store.freeze` adds the files of a new store format or generator. It never replaces any.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import tropo_xr as tx
from tropo_xr.maps.catalogue import LEVELS
from tropo_xr.store.job import STORE_FORMAT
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
    if not (path := FOLDER / f"generator-{GENERATOR_VERSION}.npz").exists():
        np.savez_compressed(path, **samples())
