"""Writing: Zarr, memory, the command and clusters."""

import contextlib
import logging
import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dask

import tropo_xr as tx

from .measuring import (
    DAY,
    ONE_THREAD,
    YEAR,
    Rows,
    apart,
    case,
    command_run,
    europe,
    fastest,
    into_memory,
    ns,
    series,
)


def writer(links: Any, duration: str, **options: Any) -> Callable[[], None]:
    """Each call writes a new store, and deletes it."""

    def write() -> None:
        with tempfile.TemporaryDirectory() as folder:
            tx.write(series(links, duration), Path(folder, "run.zarr"), **options)

    return write


@case
def zarr() -> Rows:
    links, samples = europe(10), 10 * 30 * DAY
    with dask.config.set(**ONE_THREAD):
        writing, computing = fastest(writer(links, "30d"), into_memory(links, "30d"))
    yield (
        "writing `total` to Zarr, against computing it",
        ns(writing, samples),
        ns(computing, samples),
        f"{writing / computing:.2f} ×",
        "≤ 2 ×, aim 1.3 ×",
    )
    sizes = []
    for precision in (0.001, None):
        with tempfile.TemporaryDirectory() as folder:
            tx.write(series(links, "30d"), Path(folder, "run.zarr"), precision=precision)
            sizes.append(
                sum(file.stat().st_size for file in Path(folder).rglob("*") if file.is_file())
                / samples
            )
    yield (
        "its size at a precision of 0.001 dB, against lossless",
        f"{sizes[0]:.2f} bytes",
        f"{sizes[1]:.2f} bytes",
        f"{sizes[0] / sizes[1]:.2f} ×",
        "",
    )


@case
def verify() -> Rows:
    run = series(europe(10), "30d")
    with dask.config.set(**ONE_THREAD), tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.zarr")
        tx.write(run, path)
        checking, writing = fastest(
            lambda: tx.write(run, path, verify=True), writer(europe(10), "30d")
        )
    samples = 10 * 30 * DAY
    yield (
        "verifying that store, against writing it",
        ns(checking, samples),
        ns(writing, samples),
        f"{checking / writing:.2f} ×",
        "",
    )


def _write_years(years: int) -> None:
    writer(europe(10), f"{years}y")()


@case
def memory() -> Rows:
    (ten,), (hundred,) = apart(_write_years, 1), apart(_write_years, 10)
    yield (
        "peak memory writing 100 site-years on all cores, against 10",
        f"{hundred:.0f} MB",
        f"{ten:.0f} MB",
        f"{hundred / ten:.2f} ×",
        "< 700 MB, ≤ 1.2 ×",
    )


@case
def command() -> Rows:
    synth = command_run("synth", "one.csv", "--duration", "1d", "-o", "run.zarr", "--overwrite")
    day, usage = fastest(synth, command_run("--help"))
    yield "`tropo-xr synth` for one site-day, whole process", f"{day:.2f} s", "", "", "< 3 s"
    yield "`tropo-xr --help`", f"{usage:.2f} s", "", "", "< 0.3 s"


def client(workers: int) -> Any:
    from distributed import Client

    return Client(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=logging.ERROR,
    )


def _first_batches() -> None:
    def stop(done: int, total: int) -> None:
        if done == 200:
            raise InterruptedError

    run = series(europe(1000), "10y", "rain")
    with client(2), tempfile.TemporaryDirectory() as folder, contextlib.suppress(InterruptedError):
        tx.write(run, Path(folder, "run.zarr"), precision=0.001, progress=stop)


def _seconds_per_task(variable: str) -> float:
    """The median of the first tasks of 1,000 site-years."""
    from distributed import get_task_stream

    def stop(done: int, total: int) -> None:
        if done >= 120:
            raise InterruptedError

    run = series(europe(100), "10y", variable)
    with (
        client(1),
        tempfile.TemporaryDirectory() as folder,
        get_task_stream() as stream,
        contextlib.suppress(InterruptedError),
    ):
        tx.write(run, Path(folder, "run.zarr"), precision=0.001, progress=stop)
    spans = (
        span for task in stream.data if "write" in str(task["key"]) for span in task["startstops"]
    )
    return statistics.median(
        span["stop"] - span["start"] for span in spans if span["action"] == "compute"
    )


@case
def tasks() -> Rows:
    for variable in ("total", "rain"):
        yield (
            f"a task of 100 sites × 10 years of `{variable}` on a cluster",
            f"{_seconds_per_task(variable):.1f} s",
            "",
            "",
            "≥ 0.5 s",
        )


@case
def cluster() -> Rows:
    seconds = []
    for workers in (1, 2):
        with client(workers):
            seconds += fastest(writer(europe(10), "1y"), rounds=2)
    one, two = seconds
    yield (
        "two workers writing 10 site-years, against one",
        ns(two, 10 * YEAR),
        ns(one, 10 * YEAR),
        f"{one / two:.2f} × faster",
        "≥ 1.6 ×",
    )
    yield (
        "the client's peak in the first 200 chunks of 1,000 sites × 10 years",
        f"{apart(_first_batches)[0]:.0f} MB",
        "",
        "",
        "< 1,000 MB",
    )
