"""A coverage study, from its regions to who is served."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import shapely
import xarray as xr

import tropo_xr as tx

from .measuring import Rows, apart, case, fastest

EUROPE = (
    "AL AT BA BE BG BY CH CZ DE DK EE ES FI FR GB GR HR HU IE IT LT LU LV MD ME MK NL PL PT RO RS SE "
    "SI SK UA"
)
TERMINAL = {"frequency": 20, "figure_of_merit": 17, "symbol_rate": 200, "system_temperature": 200}


def _beams_and_cells() -> tuple[xr.Dataset, xr.Dataset]:
    warnings.simplefilter("ignore", tx.InputWarning)  # of distant territories
    beams = tx.beams(satellite_lon=13, beamwidth=0.275, eirp=62, region=EUROPE.split())
    return beams, tx.grid(region=EUROPE.split(), resolution=0.1, beams=beams, **TERMINAL)


def _study() -> None:
    service = tx.capacity(_beams_and_cells()[1])
    tx.stats.served(service, 99.7, by="region").compute()


def _plain_box(lat: np.ndarray, lon: np.ndarray) -> None:
    tx.capacity(tx.grid(lat=lat, lon=lon, satellite_lon=13, eirp=62, **TERMINAL)).compute()


@case
def coverage() -> Rows:
    beams, cells = _beams_and_cells()
    lat, lon = cells["lat"].values, cells["lon"].values
    study, box = fastest(_study, lambda: _plain_box(lat, lon), rounds=1)
    name = f"Europe at 0.1° under {beams.sizes['beam']} beams to `served`, against `capacity` on its box"
    yield name, f"{study:.1f} s", f"{box:.1f} s", f"{study / box:.2f} ×", "≤ 3 ×"
    yield "its peak memory", f"{apart(_study)[0]:.0f} MB", "", "", "< 1,500 MB"


def _provinces() -> dict[str, shapely.Geometry]:
    """Forty provinces with winding borders, in a round country within 0 to 10° E, 42 to 52° N."""
    seeds = np.random.default_rng(0).uniform((2, 44), (8, 50), (40, 2))
    country = shapely.Point(5, 47).buffer(4.8)
    parts = shapely.voronoi_polygons(shapely.multipoints(seeds), extend_to=country).geoms
    detailed = shapely.segmentize([part & country for part in parts], 0.005)
    winding = shapely.transform(detailed, lambda xy: xy + 0.02 * np.sin(20 * xy[:, ::-1]))
    return {f"province-{k}": shape.buffer(0) for k, shape in enumerate(winding)}


def _write_people(path: Path, side: int) -> None:
    """A compressed GeoTIFF of side × side pixels over the provinces, all of them populated."""
    import rasterio

    place = rasterio.transform.from_origin(0, 52, 10 / side, 10 / side)
    layout = {"height": side, "width": side, "count": 1, "dtype": "float32", "compress": "lzw"}
    with rasterio.open(path, "w", "GTiff", crs=4326, transform=place, tiled=True, **layout) as out:
        for _, window in out.block_windows():
            out.write(np.ones((window.height, window.width), "f4"), 1, window=window)


def _weigh(path: str) -> list[float]:
    warnings.simplefilter("ignore")
    cells = tx.grid(region=_provinces(), resolution=0.25, frequency=20, elevation=40)
    service = tx.availability(cells, 10)
    start = time.perf_counter()
    tx.stats.served(service, 99.7, weights=path, by="region").compute()
    return [time.perf_counter() - start]


@case
def weights() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        found = []
        for side in (5_000, 10_000):
            _write_people(path := Path(folder, f"{side}.tif"), side)
            found.append(apart(_weigh, str(path)))
    (quarter, _), (whole, megabytes) = found
    name = "A raster of 100 million pixels onto 40 provinces, against one of 25 million"
    yield name, f"{whole:.1f} s", f"{quarter:.1f} s", f"{whole / quarter:.2f} ×", "≤ 4.4 ×"
    yield "its peak memory", f"{megabytes:.0f} MB", "", "", "< 1,000 MB"
