"""The cases. All go through the public interface with warm caches, and use one thread unless they say otherwise."""

import contextlib
import functools
import logging
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import dask
import numpy as np

import tropo_xr as tx

from .measuring import apart, europe, fastest, peak_megabytes

Rows = Iterator[tuple[str, str, str, str, str]]
CASES: dict[str, Callable[[], Rows]] = {}
DAY, YEAR = 86_400, 31_557_600
ONE_THREAD: dict[str, Any] = {"scheduler": "synchronous"}


def case(function: Callable[[], Rows]) -> Callable[[], Rows]:
    CASES[function.__name__] = function
    return function


def series(links: Any, duration: Any, name: str = "total", **options: Any) -> Any:
    return tx.synthesize(links, duration, seed=1, variables=name, **options)


def into_memory(links: Any, duration: Any, name: str = "total", **options: Any) -> Callable[[], Any]:
    """The values, from the links on: map look-ups, fits and the graph are all inside the time."""
    return lambda: series(links, duration, name, **options)[name].data.compute(**ONE_THREAD)


def ns(seconds: float, samples: float) -> str:
    return f"{1e9 * seconds / samples:,.1f} ns"


def itur() -> Any:
    import itur.models.itu1853

    warnings.simplefilter("ignore")
    return itur


@case
def kernel() -> Rows:
    from tests.synthesis import literal

    links, samples, generator = europe(10), 10 * 30 * DAY, np.random.default_rng(0)
    ours, noise = fastest(into_memory(links, "30d"), lambda: generator.standard_normal((2, 10, 30 * DAY)))
    yield (
        "`total`, 10 sites × 30 days, against NumPy drawing two normals",
        ns(ours, samples),
        ns(noise, samples),
        f"{ours / noise:.2f} ×",
        "≤ 0.8 ×, aim 0.4 ×",
    )
    columns, km = literal.columns(tx.parameters(links)), literal.great_circle(links["lat"].values, links["lon"].values)
    (plain,) = fastest(lambda: literal.annex_2_from_noise(columns, km, 30 * DAY, generator), rounds=1)
    yield (
        "the same, against the literal transcription",
        ns(ours, samples),
        ns(plain, samples),
        f"{plain / ours:.0f} × faster",
        "≥ 40 ×",
    )
    synthesis = itur().models.itu1853.total_attenuation_synthesis
    (theirs,) = fastest(lambda: synthesis(43.6, 1.44, 20, 35, 0.1, 1, DAY), rounds=1)
    yield (
        "the same, against `itur` on one site-day",
        ns(ours, samples),
        ns(theirs, DAY),
        f"{theirs / DAY / (ours / samples):,.0f} × faster",
        "≥ 1,000 ×",
    )


@case
def rain() -> Rows:
    synthesis = itur().models.itu1853.rain_attenuation_synthesis
    link = tx.links(lat=43.6, lon=1.44, frequency=20, elevation=35)
    ours, theirs = fastest(
        into_memory(link, "1y", "rain", impairment="rain"), lambda: synthesis(43.6, 1.44, 20, 35, 0.15, YEAR), rounds=3
    )
    yield (
        "`rain` alone, one site-year, against `itur`",
        ns(ours, YEAR),
        ns(theirs, YEAR),
        f"{theirs / ours:.1f} × faster",
        "≥ 5 ×, aim 10 ×",
    )


@case
def sites() -> Rows:
    samples, targets = 3000 * DAY // 4, {1: 1.3, 100: 1.5, 1000: 4}
    ten, *others = fastest(*(into_memory(europe(count), samples // count) for count in (10, *targets)), rounds=3)
    for (count, target), seconds in zip(targets.items(), others, strict=True):
        yield (
            f"{count:,} site{'s' * (count > 1)}, against 10",
            ns(seconds, samples),
            ns(ten, samples),
            f"{seconds / ten:.2f} ×",
            f"≤ {target} ×",
        )
    runs = (series(europe(count), samples // count)["total"] for count in (1, 10))
    one, ten = fastest(*(functools.partial(run.compute, **ONE_THREAD) for run in runs), rounds=3)
    yield "1 site against 10, loading the time labels too", ns(one, samples), ns(ten, samples), f"{one / ten:.2f} ×", ""


@case
def threads() -> Rows:
    total, samples = series(europe(10), "120d")["total"].data, 1200 * DAY
    for name, load in (
        ("two threads against one, chunks kept in memory", total.persist),
        ("the same, joined into one array", total.compute),
    ):
        one, two = fastest(lambda load=load: load(**ONE_THREAD), lambda load=load: load(num_workers=2), rounds=9)
        yield name, ns(two, samples), ns(one, samples), f"{one / two:.2f} × faster", "≥ 1.7 ×, aim 1.9 ×"


@case
def exact() -> Rows:
    for name in ("total", "rain"):
        own, default = fastest(
            *(into_memory(europe(10), "60d", name, impairment=name, distribution=d) for d in ("exact", "lognormal"))
        )
        yield (
            f'`{name}` with `distribution="exact"`, against the default',
            ns(own, 600 * DAY),
            ns(default, 600 * DAY),
            f"{own / default:.2f} ×",
            "≤ 1.2 ×",
        )


@contextlib.contextmanager
def writer(links: Any, duration: str, **options: Any) -> Iterator[Callable[[], None]]:
    """Each call writes a new store."""
    with tempfile.TemporaryDirectory() as folder:
        yield lambda: tx.write(series(links, duration), Path(tempfile.mkdtemp(dir=folder), "run.zarr"), **options)


@case
def zarr() -> Rows:
    links, samples = europe(10), 10 * 30 * DAY
    with dask.config.set(**ONE_THREAD), writer(links, "30d") as write:
        writing, computing = fastest(write, into_memory(links, "30d"))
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
            sizes.append(sum(file.stat().st_size for file in Path(folder).rglob("*") if file.is_file()) / samples)
    yield (
        "its size at a precision of 0.001 dB, against lossless",
        f"{sizes[0]:.2f} bytes",
        f"{sizes[1]:.2f} bytes",
        f"{sizes[0] / sizes[1]:.2f} ×",
        "",
    )


def _lazy_run() -> list[float]:
    series(europe(1), "1h")["total"].compute()
    links, before, start = europe(100), peak_megabytes(), time.perf_counter()
    run = tx.synthesize(links, "10y", seed=1)
    built, grown = time.perf_counter(), peak_megabytes() - before
    run.sel(time="2009-07-14T12").compute()
    return [built - start, grown, time.perf_counter() - built]


@case
def windows() -> Rows:
    run = series(europe(10), "100y")["total"]
    first, late = fastest(
        *(lambda hour=hour: run.sel(time=hour).compute(**ONE_THREAD) for hour in ("2000-01-01T00", "2099-07-14T12"))
    )
    yield (
        "one hour in year 100, against the first",
        f"{1000 * late:.0f} ms",
        f"{1000 * first:.0f} ms",
        f"{late / first:.2f} ×",
        "≤ 2 ×",
    )
    building, grown, hour, _ = apart(_lazy_run)
    yield "`synthesize` for 100 sites × 10 years returns in", f"{building:.2f} s", "", "", "< 2 s"
    yield "and adds", f"{grown:.0f} MB", "", "", "< 100 MB"
    yield "and an hour of its last year takes", f"{hour:.2f} s", "", "", "< 1 s"


def _write_years(years: int) -> None:
    with writer(europe(10), f"{years}y") as write:
        write()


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
    program = shutil.which("tropo-xr", path=Path(sys.executable).parent) or "tropo-xr"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "one.csv").write_text("name,lat,lon,frequency,elevation\nToulouse,43.6,1.44,20,35\n")
        run = functools.partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        synth = [program, "synth", "one.csv", "--duration", "1d", "-o", "run.zarr", "--overwrite"]
        day, usage = fastest(lambda: run(synth), lambda: run([program, "--help"]))
    yield "`tropo-xr synth` for one site-day, whole process", f"{day:.2f} s", "", "", "< 3 s"
    yield "`tropo-xr --help`", f"{usage:.2f} s", "", "", "< 0.3 s"


def _client(workers: int) -> Any:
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
    with _client(2), tempfile.TemporaryDirectory() as folder, contextlib.suppress(InterruptedError):
        tx.write(run, Path(folder, "run.zarr"), precision=0.001, progress=stop)


@case
def cluster() -> Rows:
    seconds = []
    for workers in (1, 2):
        with _client(workers), writer(europe(10), "1y") as write:
            seconds += fastest(write, rounds=2)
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


def _statistics() -> list[float]:
    total = series(europe(10), "1y")["total"]

    def both() -> None:
        dask.compute(
            tx.stats.exceedance(total, np.arange(1, 31)), tx.stats.fade_duration(total, [3, 6, 10]), **ONE_THREAD
        )

    alone = total.data.map_blocks(lambda chunk: chunk[:1, :1].copy(), chunks=(1, 1))
    return fastest(both, lambda: alone.compute(**ONE_THREAD), rounds=2)


@case
def statistics() -> Rows:
    both, alone, peak = apart(_statistics)
    name = "exceedance at 30 thresholds and durations at 3, 10 sites × 1 year, against the synthesis alone"
    yield name, ns(both, 10 * YEAR), ns(alone, 10 * YEAR), f"{both / alone:.2f} ×", "≤ 1.6 ×"
    yield "its peak memory", f"{peak:.0f} MB", "", "", "< 700 MB"


def _predict_region(lat: Any, lon: Any) -> Any:
    return tx.predict(tx.grid(lat=lat, lon=lon, frequency=20, elevation=35), 0.1).compute()


def _world() -> list[float]:
    return fastest(lambda: _predict_region(np.linspace(-90, 90, 721), np.arange(-180, 180, 0.25)), rounds=2)


@case
def prediction() -> Rows:
    lat, lon = np.linspace(35, 60, 140), np.linspace(-10, 30, 200)
    points, slant_path = np.meshgrid(lat, lon, indexing="ij"), itur().atmospheric_attenuation_slant_path
    ours, theirs = fastest(lambda: _predict_region(lat, lon), lambda: slant_path(*points, 20, 35, 0.1, 1), rounds=2)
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


def _field(rows: int, compute: bool) -> list[float]:
    series(europe(2001), "1h", step=60)["total"].compute()
    cells = tx.grid(lat=35 + 0.125 * np.arange(rows), lon=0.125 * np.arange(200), frequency=20, elevation=35)
    start = time.perf_counter()
    total = series(cells, "7d", step=60)["total"]
    ready = time.perf_counter() - start
    return [ready, *(fastest(lambda: total.mean("time").compute(**ONE_THREAD), rounds=1) if compute else ())]


@case
def field() -> Rows:
    (ready, seconds, peak), (quarter, _) = apart(_field, 100, True), apart(_field, 25, False)
    (ten,), samples = fastest(into_memory(europe(10), "30d")), 20_000 * 7 * 1440
    ratio = seconds / samples / (ten / (300 * DAY))
    yield (
        "20,000 cells × 7 days at 60 s, against 10 sites",
        ns(seconds, samples),
        ns(ten, 300 * DAY),
        f"{ratio:.1f} ×",
        "≤ 6 ×",
    )
    yield "its peak memory", f"{peak:.0f} MB", "", "", "< 2,000 MB"
    yield (
        "its set-up, against 5,000 cells",
        f"{ready:.1f} s",
        f"{quarter:.1f} s",
        f"{ready / quarter:.1f} ×",
        "about 4 ×",
    )
