import numpy as np
import pytest
import xarray as xr

import tropo_xr as tx
from tropo_xr.stats.confidence import AnnualCycle

SEEDS = 200


@pytest.fixture(scope="module")
def seeds():
    """Thirty years in a monsoon and in a temperate climate."""
    links = tx.links(
        name=["Mumbai", "Berlin"], lat=[19.1, 52.5], lon=[72.9, 13.4], frequency=20, elevation=35
    )
    options = {
        "start": "2001",
        "end": "2030",
        "step": "1h",
        "seasons": True,
        "distribution": "exact",
        "variables": "total",
    }
    first = tx.synthesize(links, seed=0, **options)
    others = (
        tx.synthesize(first, seed=seed, **options)["total"].values for seed in range(1, SEEDS)
    )
    return (
        first["total"].expand_dims(seed=SEEDS).copy(data=np.stack([first["total"].values, *others]))
    )


@pytest.fixture(scope="module")
def truth(seeds):
    """The long-term percentage of levels that vapour, cloud and rain decide, from all 6,000 years."""
    levels = tx.stats.exceeded(seeds[0], [20, 2, 0.2]).reset_coords(drop=True)
    return levels, tx.stats.exceedance(seeds, levels).mean("seed")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("last", "by"), [("2001", None), ("2003", None), ("2030", None), ("2004", "year")]
)
def test_limits_cover_the_truth_and_are_no_wider_than_they_need_be(seeds, truth, last, by):
    levels, percent = truth
    found = tx.stats.exceedance(seeds.sel(time=slice(last)), levels, confidence=95, by=by)
    trials = ["seed", by] if by else ["seed"]
    assert ((found["lower"] <= percent) & (percent <= found["upper"])).mean(trials).min() >= 0.9
    widths = (found["upper"] - found["lower"]).median(trials) / (
        2 * 1.96 * found.std(trials, ddof=1)
    )
    assert widths.max() <= (1.5 if by is None and last != "2001" else 2)


@pytest.mark.slow
def test_the_limits_of_a_level_cover_it_too(seeds, truth):
    levels, percent = truth
    for site in ("Mumbai", "Berlin"):
        own = percent.sel(site=site, percent=2).item()
        found = tx.stats.exceeded(seeds.sel(site=site, time=slice("2003")), own, confidence=95)
        level = levels.sel(site=site, percent=2)
        assert ((found["lower"] <= level) & (level <= found["upper"])).mean() >= 0.9


def test_a_series_that_cannot_tell_says_so(seeds):
    quiet = xr.zeros_like(seeds[0, 0].sel(time=slice("2003")))
    quiet[5000:5040] = 9  # forty hours, but a single storm
    assert not tx.stats.exceedance(quiet, 5, confidence=95)["resolved"]
    assert tx.stats.exceedance(seeds[0, 0], 5, confidence=95)["resolved"]


@pytest.mark.parametrize("years", [0.5, 1, 1.7, 2, 2.5, 30, 100.4, 192, 500, 7999])
def test_parts_are_few_and_cover_any_length(years):
    cycle = AnnualCycle.of(years)
    assert 12 <= cycle.parts <= 200
    assert cycle.parts * cycle.years_each == pytest.approx(years, abs=cycle.years_each)


def test_a_stub_of_a_year_is_named_and_end_avoids_it(toulouse):
    options = {"step": "1h", "start": "2071", "seed": 1, "variables": "rain"}
    with pytest.warns(tx.InputWarning, match="only 12 hours of 2101.*end="):
        years = tx.stats.exceedance(tx.synthesize(toulouse, "30y", **options)["rain"], 1, by="year")
    np.testing.assert_allclose(years["covered"].values.ravel(), [*[100] * 30, 100 * 12 / 8760])
    whole = tx.stats.exceedance(
        tx.synthesize(toulouse, end="2100", **options)["rain"], 1, by="year"
    )
    xr.testing.assert_equal(whole, years[:-1])
