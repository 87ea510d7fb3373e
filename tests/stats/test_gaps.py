"""The warnings and sentences about gaps. Any warning that a test does not expect is an error."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx


def modem_log(*gaps):
    """1,000 minutes at 11 dB, with a fade to 2 dB from minute 400 to 440."""
    values = np.interp(np.arange(1000), [400, 410, 430, 440], [11, 2, 2, 11])
    for start, stop in gaps:
        values[start:stop] = np.nan
    return pd.Series(values, pd.date_range("2030", periods=1000, freq="min"), name="SNR (dB)")


STATISTICS = {
    "acm": tx.acm,
    "exceedance": lambda log, **gaps: tx.stats.exceedance(log, 3, below=True, **gaps),
    "exceeded": lambda log, **gaps: tx.stats.exceeded(log, 1, below=True, **gaps),
    "fades": lambda log, **gaps: tx.stats.fade_duration(log, 3, below=True, **gaps),
    "loss": lambda log, **gaps: tx.stats.exceedance((11 - log).rename("loss"), 8, **gaps),
}


@pytest.mark.parametrize("statistic", STATISTICS.values(), ids=STATISTICS)
def test_only_gaps_that_begin_in_a_fade_are_a_warning(statistic, no_compute):
    unlocked, unplugged = modem_log((408, 432)), modem_log((0, 5), (600, 800))
    with pytest.warns(tx.InputWarning, match="begin in a fade.*gaps='out'"):
        assert "Gaps are 2.4 % of the time" in statistic(unlocked).attrs["interpretation"]
    assert "20.5 % of the time, and are left out" in statistic(unplugged).attrs["interpretation"]
    assert "are left out" in statistic(unlocked, gaps="unknown").attrs["interpretation"]
    assert "interpretation" not in statistic(modem_log()).attrs

    series = tx.stats.snap(unlocked).chunk(time=500)
    with no_compute():
        lazy = statistic(series)
    assert "are left out" in lazy.attrs["interpretation"]
    with pytest.warns(tx.InputWarning, match="begin in a fade"):
        lazy.compute()


def test_a_long_power_cut_does_not_hide_a_lost_lock():
    with pytest.warns(tx.InputWarning, match="begin in a fade"):
        tx.acm(modem_log((408, 432), (600, 800)))


def test_a_run_that_is_masked_lazily_is_watched(toulouse):
    cnr = tx.budget(tx.synthesize(toulouse.assign(clear_sky_cnr=12), "60d", step=600, seed=1))[
        "cnr"
    ]
    assert "interpretation" not in tx.acm(cnr).attrs
    with pytest.warns(tx.InputWarning, match="begin in a fade"):
        tx.acm(cnr.where(cnr > cnr.median("time").compute() - 2)).compute()


def test_a_fade_goes_on_through_a_gap_that_counts():
    log = modem_log((408, 432))
    fades = tx.stats.find_fades(log, above=10.5, count=1, below=True, gaps="out")
    assert (fades["duration"].item(), fades["peak"].item()) == (39 * 60, -np.inf)
    assert "count as outage" in fades.attrs["interpretation"]


def test_cells_outside_the_regions_have_no_outage():
    log = tx.stats.snap(modem_log((600, 800)))
    cells = xr.concat([log, log * np.nan], "lat").assign_coords(region_share=("lat", [1, 0]))
    found = tx.stats.exceedance(cells, 1, below=True, gaps="out")
    np.testing.assert_allclose(found, [20, np.nan])
    assert "20 % of the time" in found.attrs["interpretation"]


@pytest.mark.parametrize("statistic", [tx.stats.joint_exceedance, tx.stats.gateway_diversity])
def test_resampling_hides_whether_gaps_coincide(statistic):
    logs = xr.concat([tx.stats.snap(modem_log((600, stop))) for stop in (605, 700)], "site")
    with pytest.warns(tx.InputWarning, match="hides whether the sites' gaps coincide"):
        statistic(tx.stats.resample(logs, "10min"), 1, below=True, gaps="out")


def test_another_word_for_gaps_is_refused():
    with pytest.raises(tx.InputError, match="gaps 'outage' is not one of unknown, out"):
        tx.acm(modem_log(), gaps="outage")


@pytest.mark.parametrize(
    ("delay", "is_much"), [(0.6, True), (1.5, True), (0.9, False), (7.2, False)]
)
def test_a_delay_that_rounding_lengthens_much_is_a_warning(delay, is_much, recwarn):
    times = pd.date_range("2030", periods=20, freq="s")
    cnr = xr.DataArray(np.full((2, 20), 9.0), {"site": ["a", "b"], "time": times}, name="cnr")
    tx.acm(cnr, delay=delay)
    tx.stats.gateway_diversity(cnr, 5, 1, delay=delay, below=True)
    assert sum("rounded up" in str(warning.message) for warning in recwarn) == 2 * is_much


@pytest.mark.slow
def test_the_modem_that_loses_lock(shared):
    path = shared / "cases/network/modem_unlock.csv"
    log = pd.read_csv(path, index_col=0, parse_dates=True)["SNR (dB)"]
    found = tx.stats.throughput(tx.acm(log, gaps="out"))
    assert found["availability"].item() == pytest.approx(85.83, abs=0.005)
