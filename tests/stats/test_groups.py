import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import tropo_xr as tx

from .random_series import labelled, percent, runs, series
from .test_distribution import level

# The gaps and the delays are random, and tests/stats/test_gaps.py tests the warnings about them.
pytestmark = pytest.mark.filterwarnings(
    "ignore:gaps of the series begin in a fade", "ignore:the delay .*is rounded up"
)


@pytest.mark.slow
@given(series(sites=(2, 4)))
def test_joint_differential_and_gain(case):
    values, data = case
    common, margins = values[:, np.isfinite(values).all(axis=0)], np.arange(len(values))
    expected = [
        percent((common > threshold).all(axis=0).sum(), common.shape[1]) for threshold in (0, 2)
    ]
    np.testing.assert_allclose(tx.stats.joint_exceedance(data, [0, 2]), expected)
    own = xr.DataArray(margins, coords={"site": data["site"]})[::-1]
    expected = percent((common > margins[:, None]).all(axis=0).sum(), common.shape[1])
    np.testing.assert_allclose(tx.stats.joint_exceedance(data, own), expected)

    gains = [level(row, 20) - level(common.min(axis=0), 20) for row in common]
    np.testing.assert_allclose(tx.stats.diversity_gain(data, 20), gains)

    a, b = values[:2, np.isfinite(values[:2]).all(axis=0)]
    found = tx.stats.differential_attenuation(
        data.isel(site=0), data.isel(site=1), between=(1, 4), difference=[0, 1.5]
    )
    np.testing.assert_allclose(
        found, [percent(((a > 1) & (a <= 4) & (b <= a - c)).sum(), len(a)) for c in (0, 1.5)]
    )


def plain_network(values, margins, spares, hysteresis, delay):
    """Sample by sample: the shares of traffic that are lost at each, and the number of switches."""
    carriers, moves, usable = list(range(len(values) - spares)), {}, np.ones(len(values), bool)
    lost, switches, clock = [], 0, 0
    for sample in values.T:
        if np.isnan(sample).any():
            lost.append(np.nan)
            continue
        faded = sample > margins
        usable = ~faded & (usable | (sample <= margins - hysteresis))
        for slot in [slot for slot, (_, due) in moves.items() if due == clock]:
            carriers[slot] = moves.pop(slot)[0]
        for slot, gateway in enumerate(carriers):
            free = [
                g
                for g in np.flatnonzero(usable)
                if g not in carriers and g not in [t for t, _ in moves.values()]
            ]
            if faded[gateway] and slot not in moves and free:
                switches += 1
                if delay:
                    moves[slot] = free[0], clock + delay
                else:
                    carriers[slot] = free[0]
        lost.append(faded[carriers].sum())
        clock += 1
    return np.array(lost, dtype=float), switches


@given(series(sites=(2, 5), step=2), st.sampled_from([0, 1, 3]), st.integers(0, 9))
def test_gateway_diversity(case, hysteresis, delay):
    values, data = case
    margins = 3 + np.arange(len(values)) / 2
    result = tx.stats.gateway_diversity(
        data, margins, hysteresis=hysteresis, delay=delay, durations=[0, 4]
    ).compute()
    for spares in range(len(values)):
        lost, switches = plain_network(values, margins, spares, hysteresis, -(-delay // 2))
        seen, outages = (
            np.isfinite(lost).sum(),
            np.array([2 * n for kind, _, n in runs(lost, 0) if kind == "above"]),
        )
        per_year = 365.25 * 86_400 / (2 * seen) if seen else np.nan
        expected = {
            "availability": percent((lost == 0).sum(), seen),
            "traffic_availability": 100 - percent(np.nansum(lost), seen * (len(values) - spares)),
            "switches_per_year": switches * per_year,
            "outages_per_year": np.array([(outages > limit).sum() for limit in (0, 4)]) * per_year,
            "longest": outages.max(initial=0),
        }
        for name, value in expected.items():
            np.testing.assert_allclose(
                result[name].sel(spares=spares), value, atol=1e-9, err_msg=name
            )


def test_ideal_switching_fails_only_when_more_gateways_fade_than_there_are_spares():
    values = np.random.default_rng(1).normal(size=(6, 5000)).cumsum(axis=1) % 7
    found = tx.stats.gateway_diversity(labelled(values).chunk(time=333), 4)["availability"]
    np.testing.assert_allclose(
        found, [100 * ((values > 4).sum(axis=0) <= spares).mean() for spares in range(6)]
    )


@pytest.mark.slow
@given(series(sites=(2, 4)))
def test_outage_share_of_sites(case):
    values, data = case
    weights = np.arange(len(values)) + 1.0
    expected = [
        percent(weights[moment > 2].sum(), weights[np.isfinite(moment)].sum())
        for moment in values.T
    ]
    found = tx.stats.outage_share(data, 2, weights=weights)
    np.testing.assert_allclose(found, expected)
    xr.testing.assert_equal(found["time"], data["time"])


def test_outage_share_weighs_cells_by_area_and_leaves_out_masked_ones():
    lat, time = np.array([0.0, 30, 60]), labelled(np.zeros(3))["time"]
    field = xr.DataArray(np.zeros((3, 3, 2)), coords={"time": time, "lat": lat, "lon": [179, 181]})
    field[:, 2, 1], field[1, 0, 0], field[2, 2, 0] = np.nan, 9, 9
    area = np.cos(np.radians(lat))
    expected = 100 * np.array([0, area[0], area[2]]) / (2 * area.sum() - area[2])
    np.testing.assert_allclose(tx.stats.outage_share(field.chunk(time=2), 3), expected)
    np.testing.assert_allclose(tx.stats.outage_share(field, field[0] + 3), expected)
    with pytest.raises(tx.InputError, match="at a place that has a series"):
        tx.stats.exceedance(field, field[0].where(field["lat"] > 0))
    assert tx.stats.exceedance(tx.stats.outage_share(field, 3), [15])["threshold"].units == "%"


def test_margins_by_name():
    data = labelled([[1, 2, 3, 4], [1, 2, 3, 4]])
    for margins in ({"s1": 9, "s0": 1}, pd.Series({"s1": 9, "s0": 1})):
        assert tx.stats.outage_share(data, margins, weights=[1, 3]).values.tolist() == [
            0,
            25,
            25,
            25,
        ]


def test_weights_must_be_numbers_or_a_mask():
    values = xr.DataArray([1.0, 3.0], {"site": ["a", "b"]})
    assert tx.stats.area_mean(values, weights=[False, True]) == 3
    for weights in (object(), {1, 2}, {"a": "many", "b": "few"}):
        with pytest.raises(tx.InputError, match="weights must be a number"):
            tx.stats.area_mean(values, weights=weights)
