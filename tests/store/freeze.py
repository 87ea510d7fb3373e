"""The runs that are frozen under released/. Their climate is invented, so that they hold none of ITU's data.

`python -m tests.store.freeze` adds the files of a new store format or generator. It never replaces any.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np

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
    return links.assign_coords(map_percent=list(LEVELS)).assign(vapour_content_exceeded=("map_percent", content))


def sites():
    return invented(tx.links(name=["Ås", "B", "C"], lat=[10, 10.1, -40], lon=[20, 20.1, 170], **CLIMATE))


def samples():
    """A few values of every series of every method, early and late, at several steps and with both mixings."""
    runs = {
        f"{edition} {name}": (sites(), {"edition": edition, "impairment": name})
        for edition in METHODS
        for name in METHODS[edition]
    }
    runs |= {f"step {step}": (sites(), {"step": step}) for step in (0.05, 60, 3600)}
    runs["exact"] = sites(), {"distribution": "exact"}
    runs["sparse"] = invented(tx.grid(lat=np.arange(41) / 4, lon=np.arange(50) / 4, **CLIMATE)), {"step": 60}
    found = {}
    for label, (links, options) in runs.items():
        method = METHODS[options.get("edition", "P.1853-2")][options.get("impairment", "total")]
        names = [*method.default, *method.on_request] or None
        run = tx.synthesize(
            links, 10**7 * options.get("step", 1), seed=2026, variables=names, chunks={"time": 1000}, **options
        )
        run = (
            run.isel(time=[0, 999, 1024, 5_000_001, 9_999_999])
            .isel(lat=[0, 23], lon=[7, 49], missing_dims="ignore")
            .compute()
        )
        found |= {f"{label} {name}": run[name].values for name in names or ()}
    return found


if __name__ == "__main__":
    run = tx.synthesize(sites(), "2500 min", step="1min", start="2030-01-01", seed=2026, chunks={"time": 1024})
    stem = FOLDER / f"format-{STORE_FORMAT}"
    if not stem.with_suffix(".nc").exists():
        tx.write(run, stem.with_suffix(".nc"))
        with tempfile.TemporaryDirectory() as folder:
            tx.write(run, Path(folder, "run.zarr"))
            shutil.make_archive(f"{stem}.zarr", "zip", Path(folder, "run.zarr"))
    if not (path := FOLDER / f"generator-{GENERATOR_VERSION}.npz").exists():
        np.savez_compressed(path, **samples())
