"""Clocks, memory gauges and test networks."""

import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

import tropo_xr as tx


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
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e6


def apart(function: Callable[..., Any], *arguments: Any) -> list[float]:
    """The numbers that a function of `cases` returns in a new process, and that process's peak memory in MB."""
    call = f"c.{function.__name__}(*{arguments!r})"
    script = f"import benchmarks.cases as c; print(*{call} or (), c.peak_megabytes())"
    output = subprocess.run([sys.executable, "-c", script], check=True, stdout=subprocess.PIPE, text=True).stdout
    return [float(word) for word in output.split()]


def europe(sites: int) -> xr.Dataset:
    generator = np.random.default_rng(0)
    return tx.links(
        lat=generator.uniform(37, 58, sites), lon=generator.uniform(-8, 28, sites), frequency=20, elevation=35
    )
