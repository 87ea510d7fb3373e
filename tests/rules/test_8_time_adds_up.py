"""Time is served, faded, out of view or unknown, and those make 100 %.

Each share is counted here from the plain samples, or from the links' tracks.
"""

import re

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx

NEED = 5.05  # dB, for the only MODCOD
MODCOD = pd.DataFrame({"threshold": [NEED], "efficiency": [2]})
SIZE = 1200
pytestmark = pytest.mark.filterwarnings("ignore:gaps of the series begin in a fade")


def random_cnr(seed, *, moves):
    """Samples on (site, time) with gaps of any length, and a series of them that may be lazy."""
    random = np.random.default_rng(seed)
    values = np.round(7 + 5 * np.sin(random.normal(0, 0.2, (3, SIZE)).cumsum(axis=1)), 1)
    for row in values:
        for start in random.integers(0, SIZE, random.integers(1, 20)):
            row[start : start + random.integers(1, 60)] = np.nan
    coords = {"site": list("abc"), "time": pd.date_range("2030", periods=SIZE, freq="min")}
    attrs = {"units": "dB"} | ({"gaps": "out of view"} if moves else {})
    series = xr.DataArray(
        values.astype("f4" if seed % 3 else "f8"), coords, attrs=attrs, name="snr"
    )
    series = series.T if random.integers(2) else series
    return values, series.chunk(time=int(random.integers(200, 900))) if seed % 2 else series


def percent(flags):
    return 100 * np.mean(flags, axis=-1)


def shares(found):
    """What `throughput` says is served, faded, out of view and unknown, in % of all time."""
    known = 1 - found["unknown"] / 100
    out_of_view = (100 - found["in_view"]) * known
    return np.array([found["availability"] * known, found["faded"], out_of_view, found["unknown"]])


@pytest.mark.parametrize("gaps", [None, "unknown", "out"])
@pytest.mark.parametrize("moves", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_shares_of_a_service(seed, moves, gaps):
    values, cnr = random_cnr(seed, moves=moves)
    found = tx.stats.throughput(tx.acm(cnr, modcods=MODCOD, gaps=gaps))
    assert bool(found.chunks) == bool(cnr.chunks)
    expected = np.array([percent(values > NEED), percent(values < NEED), [0] * 3, [0] * 3])
    is_out = gaps == "out" or (moves and gaps is None)
    expected[3 if not is_out else 2 if moves else 1] += percent(np.isnan(values))
    np.testing.assert_allclose(shares(found.compute()), expected, atol=1e-9)
    np.testing.assert_allclose(expected.sum(axis=0), 100)

    said = found.attrs["interpretation"]
    assert ("count as outage" in said, "are left out" in said) == (is_out, not is_out)
    if not cnr.chunks:
        (total,) = re.findall(r"([\d.]+) % of the time", said)
        assert float(total) == pytest.approx(100 * np.isnan(values).mean(), rel=1e-3)


@pytest.mark.parametrize("moves", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_every_statistic_counts_the_same_outage(seed, moves):
    values, cnr = random_cnr(seed, moves=moves)
    is_gap, is_out = np.isnan(values), ~(values > NEED)
    options = {"below": True, "gaps": "out"}
    fades = tx.stats.fade_duration(cnr, NEED, 0, **options)
    network = tx.stats.gateway_diversity(cnr, NEED, 2, **options)
    outage = tx.stats.exceedance(cnr, NEED, **options)
    joint = tx.stats.joint_exceedance(cnr, NEED, **options)
    levels = tx.stats.exceeded(cnr, [0.01, 70], **options)
    for result in (fades, network, outage, joint, levels):
        assert "count as outage" in result.attrs["interpretation"]
        assert dask.is_dask_collection(result) == bool(cnr.chunks)
    np.testing.assert_allclose(outage, percent(is_out))
    np.testing.assert_allclose(fades["total_time"], 60 * is_out.sum(axis=1))
    np.testing.assert_allclose([joint, 100 - network["availability"]], percent(is_out.all(axis=0)))
    ranked = np.sort(np.where(is_gap, -np.inf, values))
    np.testing.assert_allclose(levels.transpose("site", ...), ranked[:, [0, SIZE * 7 // 10]])
    for side in (1, -1):  # the time above a level is the rest, and an attenuation mirrors it
        name, rest = ("snr", 100 - percent(is_out)) if side > 0 else ("loss", percent(is_out))
        above = tx.stats.exceedance((side * cnr).rename(name), side * NEED, gaps="out")
        np.testing.assert_allclose(above, rest)

    of_known = tx.stats.exceedance(cnr, NEED, below=True, gaps="unknown").compute()
    np.testing.assert_allclose(of_known["unknown"], percent(is_gap))
    np.testing.assert_allclose(of_known * (1 - of_known["unknown"] / 100), percent(values < NEED))


@pytest.mark.parametrize("moves", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_time_in_gaps_survives_resampling(seed, moves):
    values, cnr = random_cnr(seed, moves=moves)
    in_gaps, how = percent(np.isnan(values)), ("min", "mean", "max", "min")[seed]
    coarse = tx.stats.resample(tx.stats.resample(cnr, "2min", how=how), "10min", how=how)
    assert bool(coarse.chunks) == bool(cnr.chunks)
    of_periods = percent(np.isnan(values).reshape(3, -1, 10))
    kept = 100 - coarse["in_view"] if moves else coarse["unknown"]
    np.testing.assert_allclose(kept.transpose("site", "time"), of_periods, atol=1e-4)

    found = shares(tx.stats.throughput(tx.acm(coarse, modcods=MODCOD)).compute())
    one_period = 100 * 10 / SIZE if moves else 0
    np.testing.assert_allclose(found.sum(axis=0), 100)
    assert (
        np.abs(found[2 if moves else 3] - in_gaps - one_period / 2) < one_period / 2 + 1e-4
    ).all()

    gaps = None if moves else "unknown"
    for statistic in (tx.stats.exceedance, tx.stats.exceeded):
        result = statistic(coarse, 5, gaps=gaps)
        left_out = 100 - result["in_view"] if moves else result["unknown"]
        np.testing.assert_allclose(left_out, in_gaps, atol=1e-4)
    never = tx.stats.exceedance(coarse, -99, below=True, gaps="out").values
    assert ((never > in_gaps - 1e-4) & (never < in_gaps + 100 * 10 / SIZE)).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_shares_of_moving_links(seed):
    random = np.random.default_rng(seed)
    place = {"lat": random.uniform(-50, 50, 2), "lon": random.uniform(-180, 180, 2)}
    links = tx.links(**place, frequency=30, min_elevation=random.uniform(15, 30))
    orbits = tx.walker(altitude=random.uniform(900, 1500), inclination=55, satellites=24, planes=4)
    equipped = links.assign(eirp=38, figure_of_merit=12, symbol_rate=100, system_temperature=200)
    run = tx.budget(tx.synthesize(equipped, "6d", step=60, orbits=orbits, seed=seed)).compute()
    unseen = percent(np.isnan(run["elevation"].values))
    assert (unseen > 5).all()

    service = tx.capacity(equipped, modcods=MODCOD, orbits=orbits)
    margins = tx.availability(links, 4, orbits=orbits)
    of_all_time = margins["availability"] * margins["in_view"] / 100
    for found, served in ((service, service["availability"]), (margins, of_all_time)):
        np.testing.assert_allclose(served + found["faded"] + 100 - found["in_view"], 100)
        np.testing.assert_allclose(100 - found["in_view"], unseen, atol=1.5)
        (total,) = re.findall(r"in view for ([\d.]+) %", found.attrs["interpretation"])
        assert float(total) == pytest.approx(unseen.mean(), abs=1.5)

    cnr = run["cnr"].values
    found = shares(tx.stats.throughput(tx.acm(run["cnr"], modcods=MODCOD)))
    expected = [percent(cnr > NEED), percent(cnr < NEED), unseen, [0, 0]]
    np.testing.assert_allclose(found, expected, atol=1e-9)
    coarse = tx.stats.resample(run, "5min", how="min")
    found = shares(tx.stats.throughput(tx.acm(coarse["cnr"], modcods=MODCOD)))
    np.testing.assert_allclose(found[2], unseen, atol=0.06)
    assert (found[0] <= expected[0]).all()
