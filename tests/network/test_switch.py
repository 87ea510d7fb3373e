import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import tropo_xr as tx

from .conftest import GATEWAYS, signal

# The gaps and the delays here are random.
pytestmark = pytest.mark.filterwarnings(
    "ignore:gaps of the series begin in a fade", "ignore:the delay .*is rounded up"
)
RULE = {"threshold": 14, "spares": 1, "delay": "10min", "hysteresis": 1}


def plain_carriers(cnr, threshold, spares, hysteresis, delay, most_gaps=0):
    """Sample by sample: each feed's gateway, and whether the clock ran."""
    carriers, moves, usable = list(range(len(cnr) - spares)), {}, np.ones(len(cnr), bool)
    history, ran, clock = [], [], 0
    for sample in cnr.T:
        ran.append(np.isnan(sample).sum() <= most_gaps)
        if ran[-1]:
            faded = ~(sample >= threshold)
            usable = ~faded & (usable | (sample >= threshold + hysteresis))
            for _ in range(2):  # a switch without delay ends at once
                for feed in [feed for feed, (_, due) in moves.items() if due == clock]:
                    carriers[feed] = moves.pop(feed)[0]
                for feed, gateway in enumerate(carriers):
                    busy = {*carriers, *(target for target, _ in moves.values())}
                    free = [spare for spare in np.flatnonzero(usable) if spare not in busy]
                    if faded[gateway] and feed not in moves and free:
                        moves[feed] = free[0], clock + delay
            clock += 1
        history.append(list(carriers))
    return np.array(history).T, np.array(ran)


def check(feeds, cnr, threshold, spares, hysteresis, steps, delay):
    most_gaps = spares if "gaps" in cnr.attrs else 0
    values = cnr.values
    carriers, ran = plain_carriers(values, threshold, spares, hysteresis, steps, most_gaps)
    feeds = feeds.compute()
    np.testing.assert_array_equal(feeds["gateway"], carriers)
    np.testing.assert_array_equal(feeds["cnr"], np.take_along_axis(values, carriers, 0))
    if not ran.any():
        return
    options = {"hysteresis": hysteresis, "delay": delay, "below": True}
    summary = tx.stats.gateway_diversity(cnr, threshold, spares, **options).compute()
    served = feeds["cnr"].values[:, ran] >= threshold
    assert summary["availability"] == pytest.approx(100 * served.all(axis=0).mean())
    assert summary["traffic_availability"] == pytest.approx(100 * served.mean())


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.integers(0, 3), st.integers(0, 4), st.sampled_from([3, 17, 60]))
def test_feeds_agree_with_brute_force_and_the_statistic(seed, spares, delay, chunk):
    random = np.random.default_rng(seed)
    levels = random.choice([1, 4, 5, 6, 9, np.nan], (4, 60), p=[0.2, 0.1, 0.1, 0.1, 0.45, 0.05])
    values = levels.repeat(random.integers(1, 4), axis=1)[:, :60].astype(np.float32)
    labels = {"site": list("abcd"), "time": pd.date_range("2030", periods=60, freq="s")}
    cnr = xr.DataArray(values, labels, name="cnr").chunk(time=chunk)
    if seed % 2:
        cnr.attrs["gaps"] = "no satellite is in view"
    hysteresis = int(random.integers(0, 3))
    feeds = tx.switch(cnr, 5, spares, hysteresis=hysteresis, delay=delay)
    check(feeds, cnr, 5, spares, hysteresis, delay, delay)


@pytest.mark.slow
def test_a_run_in_any_chunks_and_in_memory(run):
    gateways = run.sel(site=GATEWAYS)
    feeds = tx.switch(gateways, **RULE)
    assert feeds["cnr"].chunks == ((2,), run["cnr"].chunks[1])
    check(feeds, gateways["cnr"], 14, 1, 1, 2, "10min")
    assert feeds["switches"] == (feeds["gateway"].diff("time") != 0).sum() > 5
    assert feeds["site"].values.tolist() == GATEWAYS
    for other in (signal(chunk=999).sel(site=GATEWAYS), gateways.compute()):
        xr.testing.assert_equal(tx.switch(other, **RULE), feeds)


def test_moving_links():
    budget = {"eirp": 50, "figure_of_merit": 10, "symbol_rate": 200}
    links = tx.links(lat=[1, 25, 44], lon=[104, 60, 1], frequency=30, min_elevation=25, **budget)
    orbits = tx.walker(altitude=4000, inclination=50, satellites=16, planes=4)
    options = {"step": "2min", "seed": 1, "chunks": {"time": 500}, "orbits": orbits}
    run = tx.budget(tx.synthesize(links, "3d", **options))
    threshold = round(float(run["cnr"].compute().quantile(0.2)), 1)
    feeds = tx.switch(run, threshold, 1, delay="2min")
    check(feeds, run["cnr"], threshold, 1, 0, 1, "2min")
    hidden = feeds["cnr"].isnull().values
    assert hidden.any()
    assert (tx.acm(feeds["cnr"])["efficiency"].values[hidden] == 0).all()
    assert abs(feeds["residual_fade"].compute().median()) < 0.5


@pytest.mark.slow
def test_thresholds_go_by_name_and_members_stay_apart(run):
    each = [one.sel(site=GATEWAYS) for one in (run, signal(seed=2))]
    both = xr.concat(each, pd.Index([1, 2], name="member"), data_vars="all")
    by_name = {"Madrid": 15, "Paris": 11, "Rome": 13}
    feeds = tx.switch(both, by_name, 1)
    assert feeds["cnr"].dims == ("member", "feed", "time")
    for member, alone in zip((1, 2), each, strict=True):
        expected = tx.switch(alone, [11, 13, 15], 1)
        xr.testing.assert_equal(feeds.sel(member=member, drop=True), expected)


def test_refusals(run):
    gateways = run.sel(site=GATEWAYS)
    rates = gateways.assign_coords(symbol_rate=("site", [100, 200, 200]))
    cases = [
        (gateways, 3, "from 0 to 2"),
        (gateways, 0.5, "whole number"),
        (gateways, [0, 1], "one number"),
        (gateways.isel(site=0), 0, "on one dimension"),
        (rates["cnr"], 1, "100, 200 MBd"),
    ]
    for subject, spares, words in cases:
        with pytest.raises(tx.InputError, match=words):
            tx.switch(subject, 10, spares)
