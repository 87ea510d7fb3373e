import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from scipy import special

import tropo_xr as tx
from tropo_xr.synthesis import engine

from .random_series import labelled, percent, series

# The gaps are random, and test_gaps.py tests the warning about them.
pytestmark = pytest.mark.filterwarnings("ignore:gaps of the series begin in a fade")

THRESHOLDS, PERCENT, DAY = [3, -5, 0, 5.5], [50, 0.1, 100, 10, 25], 86_400


def above(row, threshold):
    return percent((row > threshold).sum(), np.isfinite(row).sum())


def level(row, wanted):
    return min((x for x in row[np.isfinite(row)] if above(row, x) <= wanted + 1e-9), default=np.nan)


@given(series())
def test_exceedance_and_its_inverse(case):
    values, data = case
    np.testing.assert_allclose(
        tx.stats.exceedance(data, THRESHOLDS),
        [[above(row, t) for row in values] for t in THRESHOLDS],
    )
    np.testing.assert_allclose(
        tx.stats.exceeded(data, PERCENT), [[level(row, p) for row in values] for p in PERCENT]
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the series has only")
@given(series(step=9 * DAY, start="2031-11-20"))
def test_by_year_and_month(case):
    values, data = case
    for by, unit in (("year", "M8[Y]"), ("month", "M8[M]")):
        periods = data["time"].values.astype(unit)
        parts = [values[:, periods == period] for period in np.unique(periods)]
        found = tx.stats.exceedance(data, 3, by=by, confidence=90)
        np.testing.assert_allclose(found, [[above(row, 3) for row in part] for part in parts])
        np.testing.assert_allclose(
            tx.stats.exceeded(data, 100, by=by),
            [[level(row, 100) for row in part] for part in parts],
        )
        np.testing.assert_allclose(
            tx.stats.exceeded(data, 25, by=by), [[level(row, 25) for row in part] for part in parts]
        )
    assert tx.stats.exceedance(data, 3, by="year")["year"][0] == 2031


def worst_month(row, times, threshold):
    months = times.astype("M8[M]")
    labels = np.unique(months)
    full = ((labels + np.timedelta64(1, "M")).astype("M8[D]") - labels.astype("M8[D]")).astype(
        int
    ) / 4
    first = next(i for i, month in enumerate(labels) if (months == month).sum() >= 0.75 * full[i])
    years = {}
    for i in range(first, len(labels)):
        if np.isfinite(row[months == labels[i]]).sum() >= 0.75 * full[i]:
            years.setdefault((i - first) // 12, []).append(
                above(row[months == labels[i]], threshold)
            )
    needed = min(max(map(len, years.values()), default=0), 9)
    return (
        np.mean([max(year) for year in years.values() if len(year) >= needed]) if years else np.nan
    )


@pytest.mark.slow
@given(
    series(step=4 * DAY, start="2030-03-19", longest=300).filter(lambda case: case[0].shape[1] > 15)
)
def test_worst_month(case):
    values, data = case
    times = data["time"].values
    np.testing.assert_allclose(
        tx.stats.exceedance(data, 3, by="worst_month"),
        [worst_month(row, times, 3) for row in values],
    )
    for row, found in zip(
        values, tx.stats.exceeded(data, 30, by="worst_month").values, strict=True
    ):
        within = [
            x for x in np.unique(row) if np.isfinite(x) and worst_month(row, times, x) <= 30 + 1e-9
        ]
        np.testing.assert_equal(found, min(within, default=np.nan))


def test_levels_are_within_half_a_hundredth_over_any_range():
    values = np.exp(3 * np.random.default_rng(0).normal(size=(2, 100_001))) - 700
    wanted = np.array([90, 50, 1, 0.01])
    expected = np.quantile(values, 1 - wanted / 100, axis=1, method="inverted_cdf")
    np.testing.assert_allclose(
        tx.stats.exceeded(labelled(values).chunk(time=7777), wanted), expected, atol=0.005
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "duration", "wanted"),
    [("rain_gaussian", "1y", 1), ("vapour_gaussian", "1y", 30), ("rain_gaussian", "30d", 10)],
)
def test_confidence_intervals_cover_the_truth_despite_correlation(toulouse, name, duration, wanted):
    """400 independent stretches of one run. An interval that took samples as independent would cover under 25 %."""
    samples = int({"1y": 365.25, "30d": 30}[duration] * 144)
    run = tx.synthesize(toulouse, 400 * samples * 600, step=600, seed=1, variables=name)[name]
    stretches, truth = labelled(run.values.reshape(400, samples), 600), -special.ndtri(wanted / 100)
    for found, true in (
        (tx.stats.exceedance(stretches, truth, confidence=90), wanted),
        (tx.stats.exceeded(stretches, wanted, confidence=90), truth),
    ):
        covered = ((found["lower"] <= true) & (true <= found["upper"])).mean()
        assert abs(covered - 0.9) < 4 * np.sqrt(0.9 * 0.1 / 400)


def test_what_is_too_rare_is_flagged():
    data = labelled(np.random.default_rng(0).normal(size=(2, 100_000)), step=60)
    data[1, 1000:] = np.nan
    assert (
        tx.stats.exceeded(data, [10, 1, 0.1, 99.9])["resolved"].values.tolist()
        == [[True, False]] * 2 + [[False, False]] * 2
    )
    never = tx.stats.exceedance(data[0], 9, confidence=95)
    assert (never, never["lower"], never["resolved"]) == (0, 0, False)
    assert never["upper"] > 0
    assert tx.stats.exceeded(data[0], 1e-4, confidence=95)["upper"] == np.inf


def test_thresholds_for_each_site_follow_their_labels():
    data, own = (
        labelled([[1, 2, 3, 4], [1, 2, 3, 4]]),
        xr.DataArray([3, 1], coords={"site": ["s1", "s0"]}),
    )
    assert tx.stats.exceedance(data, own).values.tolist() == [75, 25]
    with pytest.raises(tx.InputError, match="cannot be matched"):
        tx.stats.exceedance(data, own[:1])
    assert tx.stats.exceedance(labelled(np.float32([0.1, 0.2])), 0.1) == 50


def test_statistics_are_lazy_and_share_one_pass(three_links, no_compute, monkeypatch):
    run = tx.synthesize(three_links, "2d", seed=1, chunks={"time": 20_000})
    with no_compute():
        lazy = [
            tx.stats.exceedance(run["total"], [3, 10], confidence=95),
            tx.stats.exceeded(run["rain"], 1),
            tx.stats.fade_duration(run["total"], 3),
            tx.stats.fade_slope(run["total"], 3),
            tx.stats.deepest_events(run["total"], 3),
            tx.stats.diversity_gain(run["total"].isel(site=[0, 1]), 1),
            tx.stats.joint_exceedance(run["total"], run["oxygen"]),
            tx.stats.differential_attenuation(
                run["rain"][0], run["rain"][1], between=(1, 3), difference=1
            ),
            tx.stats.gateway_diversity(run["total"], 3),
            tx.stats.exceeded(tx.stats.outage_share(run["total"], 3), 1),
        ]
    starts, generate = [], engine.generate
    monkeypatch.setattr(engine, "generate", lambda *a: starts.append(a[-2]) or generate(*a))
    dask.compute(lazy)
    assert sorted(starts) == list(range(0, 172_800, 20_000))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: tx.stats.exceedance(data.to_dataset(name="a"), 1), "takes a DataArray"),
        (lambda data: tx.stats.exceedance(data, np.nan), "missing"),
        (lambda data: tx.stats.exceedance(data, 1, confidence=0.95), "in percent"),
        (lambda data: tx.stats.exceedance(data, 1, by="worst_month"), "three quarters"),
        (lambda data: tx.stats.exceeded(data, 0), "above 0"),
        (lambda data: tx.stats.exceeded(data * 1e36, 1), "make them NaN"),
        (lambda data: tx.stats.fade_slope(data, 1, interval=2.5), "whole number of steps"),
        (lambda data: tx.stats.fade_slope(data, 1, cutoff=2), "cutoff must be"),
        (lambda data: tx.stats.gateway_diversity(data, 1, 2), "from 0 to 1"),
        (lambda data: tx.stats.gateway_diversity(data, [1, 2, 3]), "shape"),
        (lambda data: tx.stats.outage_share(data, 1, weights=[1, -1]), "negative"),
        (lambda data: tx.stats.joint_exceedance(data[0], 1), "several sites"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(tx.InputError, match=message):
        call(labelled(np.ones((2, 9))))
