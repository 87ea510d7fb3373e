import numpy as np
import pytest

from . import replays

ALL = [(step, trust) for step in ("30min", "1h", "3h") for trust in replays.TRUSTS]


@pytest.fixture(scope="module")
def rain(shared):
    return replays.gauges(shared / "measured")


@pytest.mark.slow
@pytest.mark.parametrize(("step", "trust"), ALL)
def test_the_percentages_and_slopes_stay_the_recommendations(rain, step, trust):
    record = replays.at_step(rain[:, ::2], step)
    run = replays.replay(record, trust=trust, step="23min")
    np.testing.assert_allclose(replays.time_over_target(run), 1, atol=0.1)
    some = record[:, :3].sel(time=slice("2010", "2014"))
    assert replays.slopes_over_plain(some, trust, "120d") == pytest.approx(1, abs=0.05)


def test_a_trusted_gauge_sets_the_hours_and_the_daily_cycle(rain):
    run = replays.replay(rain, trust=1, step="15min").compute()
    assert replays.dry_share(run, rain) <= 3
    measured, ours = replays.summer_cycles(run, rain)
    np.testing.assert_allclose(ours, measured, rtol=0.15)
    assert np.ptp(measured) > 0.4  # which a flat day would miss


@pytest.mark.slow
def test_the_reanalysis_has_skill_at_the_airport(shared):
    assert replays.skill(shared / "measured") >= 0.15


@pytest.mark.slow
def test_the_gauges_favour_the_synthesisers_law_of_distance(shared):
    table = replays.two_sites(shared / "measured")
    for percent in replays.PERCENT:
        measured, ours, p618 = (
            table[f"{law} {percent}"] for law in ("measured", "P.1853", "P.618")
        )
        assert (abs(ours - measured) < abs(p618 - measured)).all()
