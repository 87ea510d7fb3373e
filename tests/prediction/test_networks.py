import numpy as np
import pytest
from scipy import stats

import tropo_xr as tx
from tropo_xr.base.probability import bivariate_q, q_inverse
from tropo_xr.prediction.networks import joint_tail


def margins(links, percent):
    return tx.predict(links, percent)["rain"].drop_vars("percent")


@pytest.mark.parametrize(
    ("count", "needed", "each"), [(11, 4, 1e-3), (30, 2, 1e-4), (100, 7, 3e-3), (10, 2, 0.2)]
)
def test_independent_sites_follow_the_binomial_law(count, needed, each):
    found, error = joint_tail(np.eye(count), np.full(count, q_inverse(each)), needed, 0.02, 0)
    assert found == pytest.approx(stats.binom.sf(needed - 1, count, each), abs=4 * error)
    assert error <= 0.02 * found


@pytest.mark.slow
def test_two_sites_meet_the_bivariate_integral_and_intervals_cover():
    pair = tx.links(lat=[43.6, 44.5], lon=1.44, frequency=20, elevation=35)
    km = 0.9 * 111.195
    exact = 100 * bivariate_q(
        q_inverse(1e-4), q_inverse(1e-4), 0.59 * np.exp(-km / 31) + 0.41 * np.exp(-km / 800)
    )
    found = tx.network_outage(pair, margins(pair, 0.01), 1, impairment="rain", confidence=99.99)
    assert found["lower"] < exact < found["upper"] < 1.1 * exact
    # Four sites that all correlate at one half are independent given what they share.
    shared, weights = np.polynomial.hermite_e.hermegauss(150)
    exact = weights @ stats.binom.sf(2, 4, stats.norm.sf(3.5 * np.sqrt(2) - shared)) / weights.sum()
    runs = np.array(
        [joint_tail((np.eye(4) + 1) / 2, np.full(4, 3.5), 3, 0.05, seed) for seed in range(100)]
    )
    assert 88 <= (np.abs(runs[:, 0] - exact) < 1.96 * runs[:, 1]).sum() <= 99


def test_rows_at_one_place_fade_together():
    links = tx.links(lat=[43.6, 43.6, 43.6, -30], lon=1.44, frequency=20, elevation=35)
    found = tx.network_outage(links, [3, 8, 8, 5], [0, 1, 2], impairment="rain")
    first, second, _, far = found["link_outage"].values
    np.testing.assert_allclose(found["outage"], [first + far, second, second], rtol=0.08)


@pytest.mark.slow
def test_long_series_agree():
    links = tx.links(
        lat=[48.5, 49.7, 47.9, 47.5, 46.3],
        lon=[1.8, 6.3, 11.1, 15.2, 7.6],
        frequency=20,
        elevation=35,
    )
    margin = margins(links, 1)
    rain = tx.synthesize(links, "300y", step="1h", seed=1, impairment="rain", distribution="exact")[
        "rain"
    ]
    counted = 100 - tx.stats.gateway_diversity(rain, margin, [0, 1, 2])["availability"].compute()
    found = tx.network_outage(links, margin, [0, 1, 2], impairment="rain", error=1)["outage"]
    assert (
        abs(counted - found)
        < 4 * np.hypot(np.sqrt(2 * found * 100 / rain.sizes["time"]), 0.01 * found)
    ).all()


def test_refusals(three_links):
    with pytest.raises(tx.InputError, match="from 0 to 2"):
        tx.network_outage(three_links, 10, 3)
    with pytest.raises(tx.InputError, match="one for each link"):
        tx.network_outage(three_links, [10, 12], 1)


def test_links_of_different_bands_are_no_spares(three_links):
    with pytest.warns(tx.InputWarning, match="spares for each other, but they lie in different"):
        tx.network_outage(three_links, 10, 1, error=10)
