"""Predictions on many points."""

import functools
from typing import Any

import numpy as np

import tropo_xr as tx

from .measuring import Rows, apart, case, command_run, fastest, itur


def _predict_region(lat: Any, lon: Any, models: str = "2019") -> Any:
    return tx.predict(
        tx.grid(lat=lat, lon=lon, frequency=20, elevation=35), 0.1, models=models
    ).compute()


def _world() -> list[float]:
    return fastest(
        lambda: _predict_region(np.linspace(-90, 90, 721), np.arange(-180, 180, 0.25)), rounds=2
    )


@case
def prediction() -> Rows:
    lat, lon = np.linspace(35, 60, 140), np.linspace(-10, 30, 200)
    points, slant_path = (
        np.meshgrid(lat, lon, indexing="ij"),
        itur().atmospheric_attenuation_slant_path,
    )
    ours, theirs = fastest(
        lambda: _predict_region(lat, lon), lambda: slant_path(*points, 20, 35, 0.1, 1), rounds=2
    )
    yield (
        "`predict` on 28,000 points, against `itur`",
        f"{ours:.2f} s",
        f"{theirs:.2f} s",
        f"{theirs / ours:.0f} × faster",
        "≥ 20 ×",
    )
    world, peak = apart(_world)
    each, small = world / (721 * 1440), ours / 28_000
    yield (
        "a point of the 0.25° world on all cores, against those",
        f"{1e6 * each:.1f} µs",
        f"{1e6 * small:.1f} µs",
        f"{each / small:.2f} ×",
        "≤ 1 ×",
    )
    yield "its peak memory", f"{peak:.0f} MB", "", "", "< 2,000 MB"


@case
def editions() -> Rows:
    """Needs the maps of "2025" in the cache."""
    if tx.maps.status().loc["p840_9", "state"] != "ready":
        return
    lat, lon = np.linspace(35, 60, 140), np.linspace(-10, 30, 200)
    new, old = fastest(
        *(functools.partial(_predict_region, lat, lon, models) for models in ("2025", "2019"))
    )
    yield (
        '`predict` on 28,000 points with "2025", against "2019"',
        f"{new:.2f} s",
        f"{old:.2f} s",
        f"{new / old:.2f} ×",
        "≤ 1.5 ×",
    )
    (day,) = fastest(
        command_run(
            "synth",
            "one.csv",
            "--duration",
            "1d",
            "--models",
            "2025",
            "-o",
            "run.zarr",
            "--overwrite",
        )
    )
    yield (
        "`tropo-xr synth --models 2025` for one site-day, whole process",
        f"{day:.2f} s",
        "",
        "",
        "< 3 s",
    )
