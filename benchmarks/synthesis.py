"""The synthesiser alone: its kernel, many sites, threads, windows and fields."""

import functools
import time

import numpy as np

import tropo_xr as tx

from .measuring import (
    DAY,
    ONE_THREAD,
    YEAR,
    Rows,
    apart,
    case,
    europe,
    fastest,
    into_memory,
    itur,
    ns,
    peak_megabytes,
    series,
)


@case
def kernel() -> Rows:
    from tests.synthesis import literal

    links, samples, generator = europe(10), 10 * 30 * DAY, np.random.default_rng(0)
    ours, noise = fastest(
        into_memory(links, "30d"), lambda: generator.standard_normal((2, 10, 30 * DAY))
    )
    yield (
        "`total`, 10 sites × 30 days, against NumPy drawing two normals",
        ns(ours, samples),
        ns(noise, samples),
        f"{ours / noise:.2f} ×",
        "≤ 0.8 ×, aim 0.4 ×",
    )
    columns, km = (
        literal.columns(tx.parameters(links)),
        literal.great_circle(links["lat"].values, links["lon"].values),
    )
    (plain,) = fastest(
        lambda: literal.annex_2_from_noise(columns, km, 30 * DAY, generator), rounds=1
    )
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
        into_memory(link, "1y", "rain", impairment="rain"),
        lambda: synthesis(43.6, 1.44, 20, 35, 0.15, YEAR),
        rounds=3,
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
    ten, *others = fastest(
        *(into_memory(europe(count), samples // count) for count in (10, *targets)), rounds=3
    )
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
    yield (
        "1 site against 10, loading the time labels too",
        ns(one, samples),
        ns(ten, samples),
        f"{one / ten:.2f} ×",
        "",
    )


@case
def threads() -> Rows:
    total, samples = series(europe(10), "120d")["total"].data, 1200 * DAY
    for name, load in (
        ("two threads against one, chunks kept in memory", total.persist),
        ("the same, joined into one array", total.compute),
    ):
        one, two = fastest(
            lambda load=load: load(**ONE_THREAD), lambda load=load: load(num_workers=2), rounds=9
        )
        yield (
            name,
            ns(two, samples),
            ns(one, samples),
            f"{one / two:.2f} × faster",
            "≥ 1.7 ×, aim 1.9 ×",
        )


@case
def exact() -> Rows:
    for name in ("total", "rain"):
        own, default = fastest(
            *(
                into_memory(europe(10), "60d", name, impairment=name, distribution=d)
                for d in ("exact", "lognormal")
            )
        )
        yield (
            f'`{name}` with `distribution="exact"`, against the default',
            ns(own, 600 * DAY),
            ns(default, 600 * DAY),
            f"{own / default:.2f} ×",
            "≤ 1.2 ×",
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
        *(
            lambda hour=hour: run.sel(time=hour).compute(**ONE_THREAD)
            for hour in ("2000-01-01T00", "2099-07-14T12")
        )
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
