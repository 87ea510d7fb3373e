"""Clocks, memory gauges, test networks, and the list of cases."""

import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import tropo_xr as tx

DAY, YEAR = 86_400, 31_557_600
Rows = Iterator[tuple[str, str, str, str, str]]
CASES: dict[str, Callable[[], Rows]] = {}
ONE_THREAD: dict[str, Any] = {"scheduler": "synchronous"}


def case(function: Callable[[], Rows]) -> Callable[[], Rows]:
    CASES[function.__name__] = function
    return function


def series(links: Any, duration: Any, name: str | list[str] = "total", **options: Any) -> Any:
    return tx.synthesize(links, duration, seed=1, variables=name, **options)


def into_memory(
    links: Any, duration: Any, name: str = "total", **options: Any
) -> Callable[[], Any]:
    """The values, from the links on: map look-ups, fits and the graph are all inside the time."""
    return lambda: series(links, duration, name, **options)[name].data.compute(**ONE_THREAD)


def ns(seconds: float, samples: float) -> str:
    return f"{1e9 * seconds / samples:,.1f} ns"


def thrown_away(series: xr.DataArray, threads: int = 1) -> None:
    corners = series.data.map_blocks(
        lambda chunk: chunk.flat[:1].reshape((1,) * chunk.ndim), chunks=(1,) * series.ndim
    )
    corners.compute(**ONE_THREAD if threads == 1 else {"num_workers": threads})


def versus(
    name: str, seconds: float, baseline: float, samples: float, target: str
) -> tuple[str, str, str, str, str]:
    return name, ns(seconds, samples), ns(baseline, samples), f"{seconds / baseline:.2f} ×", target


def itur() -> Any:
    import itur.models.itu1853

    warnings.simplefilter("ignore")
    return itur


def fastest(*functions: Callable[[], Any], rounds: int = 5) -> list[float]:
    """The least seconds of each. They take turns, so that a busy moment slows them alike, after a warm-up."""
    seconds = np.empty((rounds + 1, len(functions)))
    for turn, index in np.ndindex(seconds.shape):
        start = time.perf_counter()
        functions[index]()
        seconds[turn, index] = time.perf_counter() - start
    return list(seconds[1:].min(axis=0))


def peak_megabytes() -> float:
    """Of this process. getrusage would also count the process that started it."""
    with open("/proc/self/status") as status:  # noqa: PTH123
        return (
            next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e6
        )


def apart(function: Callable[..., Any], *arguments: Any) -> list[float]:
    """The numbers that a function returns in a new process, and that process's peak memory in MB."""
    call = f"c.{function.__name__}(*{arguments!r})"
    script = f"import {function.__module__} as c, {__name__} as m; print(*{call} or (), m.peak_megabytes())"
    output = subprocess.run(
        [sys.executable, "-c", script], check=True, stdout=subprocess.PIPE, text=True
    ).stdout
    return [float(word) for word in output.split()]


def europe(sites: int) -> xr.Dataset:
    generator = np.random.default_rng(0)
    return tx.links(
        lat=generator.uniform(37, 58, sites),
        lon=generator.uniform(-8, 28, sites),
        frequency=20,
        elevation=35,
    )


def command_run(*arguments: str) -> Callable[[], Any]:
    """The command in a process of its own, beside a table `one.csv` of one link."""
    folder = tempfile.TemporaryDirectory()
    Path(folder.name, "one.csv").write_text(
        "name,lat,lon,frequency,elevation\nToulouse,43.6,1.44,20,35\n"
    )
    program = shutil.which("tropo-xr", path=Path(sys.executable).parent) or "tropo-xr"
    return lambda: subprocess.run(
        [program, *arguments], cwd=folder.name, check=True, capture_output=True
    )
